"""The stars that one solar mass of star formation leaves at each age."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro.distributions import Distribution

from jaxcluster._resolved.curves import Curve, Recipe, Spread, curve, in_columns, node_count, recipe, spread, straighten
from jaxcluster._resolved.kernel import Pieces
from jaxcluster._util import as_float
from jaxcluster.distributions import Kroupa
from jaxcluster.stellar import IsochroneGrid
from jaxcluster.stellar.extinction import check_r_v

Place: TypeAlias = dict[str, Array]  # the distance modulus and A_V, and any R_V and modes


class Stars(eqx.Module):
    """Everything about a population but its history and its `Place`."""

    grid: IsochroneGrid
    recipe: Recipe = eqx.field(static=True)
    ratios: int = eqx.field(static=True)  # 0 without binaries
    composition: dict[str, Array]
    imf: Distribution
    binary_fraction: Array
    a_v_scatter: Array | None
    log_per_mass: Array  # the natural log of the primaries per solar mass formed

    def __init__(
        self,
        grid: IsochroneGrid,
        bands: Sequence[str],
        feh: float,
        helium: float | None,
        imf: Distribution | None,
        binary_fraction: float,
        a_v_scatter: float,
        mass_ratios: int = 1,
    ) -> None:
        self.grid, self.recipe, self.imf = grid, recipe(bands, grid), Kroupa() if imf is None else imf
        self.composition = grid._check(grid.log_age[0], feh, helium)
        if not isinstance(self.imf, Distribution) or self.imf.shape():
            raise TypeError(
                f"imf must be a NumPyro distribution of one mass, such as distributions.Kroupa(), not {imf!r}."
            )
        if not 0 <= binary_fraction <= 1:
            raise ValueError(f"binary_fraction lies between 0 and 1, not {binary_fraction}.")
        if not 0 <= a_v_scatter < np.inf:
            raise ValueError(f"a_v_scatter must be a magnitude of 0 or more, not {a_v_scatter}.")
        if not 0 < (mean := float(_mean(self.imf))) < np.inf:
            raise ValueError("The mass function needs a finite mean mass. Give it an upper limit.")
        self.ratios = node_count("mass_ratios", mass_ratios) if binary_fraction else 0
        self.binary_fraction = as_float(binary_fraction)
        self.a_v_scatter = as_float(a_v_scatter) if a_v_scatter else None
        self.log_per_mass = as_float(-math.log(mean * (1 + binary_fraction / 2)))

    def singles(self, log_age: Array, place: Place) -> tuple[Curve, Spread]:
        single = curve(self.grid, self.composition | place | {"log_age": log_age})
        stars = spread(single, self.imf)
        return single, stars._replace(log_density=stars.log_density + self.log_per_mass)

    def pieces(self, log_age: Array, place: Place) -> Pieces:
        single, stars = self.singles(log_age, place)
        return straighten(single, stars, self.recipe, self.ratios, self.binary_fraction, self.a_v_scatter)

    def place(self, distance_modulus: float, a_v: float, r_v: float | None = None, modes: Any = None) -> Place:
        """Those that are given, checked against the grid."""
        place = {"distance_modulus": as_float(distance_modulus), "a_v": as_float(a_v)}
        if r_v is not None:
            self.grid._require_r_v()
            place["r_v"] = check_r_v(r_v)
        if (checked := self.grid._check_modes(modes)) is not None:
            place["modes"] = checked
        return place

    def dimming_per_r_v(self, a_v: float, r_v: float) -> float:
        """How many magnitudes a typical star moves by, in the column where it moves most, as R_V grows by 1."""
        return float(_dimming_per_r_v(self, self.place(0.0, a_v, r_v)))


@eqx.filter_jit
def _dimming_per_r_v(stars: Stars, place: Place) -> Array:
    def mag(r_v: Array) -> Array:
        return in_columns(stars.singles(stars.grid.log_age.mean(), place | {"r_v": r_v})[0].mag, stars.recipe)

    return jnp.median(jnp.abs(jax.jacfwd(mag)(place["r_v"])), axis=0).max()


@eqx.filter_jit
def _mean(imf: Distribution) -> Array:
    return as_float(imf.mean)
