"""The stars that one solar mass of star formation leaves at each age."""

import math
from collections.abc import Sequence

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._resolved.curves import Curve, Recipe, Spread, curve, recipe, spread, straighten
from jaxcluster._resolved.kernel import Pieces
from jaxcluster._util import as_float, positive_int
from jaxcluster.distributions import Kroupa
from jaxcluster.sfh.history import check_edges
from jaxcluster.stellar import IsochroneGrid

_NEWBORN = 1e6  # years; a grid that starts by then stands for all younger stars too
_LEAST_BIN, _BIN_SHARE = 1e6, 0.01  # a bin of age is 1 Myr wide, or 1% of its age


class Stars(eqx.Module):
    """Everything about a population but its history, distance and mean extinction."""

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
            raise TypeError(f"imf must be a NumPyro distribution of one mass, such as Kroupa(), not {imf!r}.")
        if not 0 <= binary_fraction <= 1:
            raise ValueError(f"binary_fraction lies between 0 and 1, not {binary_fraction}.")
        if not 0 <= a_v_scatter < np.inf:
            raise ValueError(f"a_v_scatter must be a magnitude of 0 or more, not {a_v_scatter}.")
        if not 0 < (mean := float(_mean(self.imf))) < np.inf:
            raise ValueError("The mass function needs a finite mean mass. Give it an upper limit.")
        self.ratios = positive_int("mass_ratios", mass_ratios) if binary_fraction else 0
        self.binary_fraction = as_float(binary_fraction)
        self.a_v_scatter = as_float(a_v_scatter) if a_v_scatter else None
        self.log_per_mass = as_float(-math.log(mean * (1 + binary_fraction / 2)))

    def singles(self, log_age: Array, distance_modulus: ArrayLike, a_v: ArrayLike) -> tuple[Curve, Spread]:
        where = {"log_age": log_age, "distance_modulus": as_float(distance_modulus), "a_v": as_float(a_v)}
        single = curve(self.grid, self.composition | where)
        stars = spread(single, self.imf)
        return single, stars._replace(log_density=stars.log_density + self.log_per_mass)

    def pieces(self, log_age: Array, distance_modulus: ArrayLike, a_v: ArrayLike) -> Pieces:
        single, stars = self.singles(log_age, distance_modulus, a_v)
        return straighten(single, stars, self.recipe, self.ratios, self.binary_fraction, self.a_v_scatter)


@eqx.filter_jit
def _mean(imf: Distribution) -> Array:
    return as_float(imf.mean)


def age_range(grid: IsochroneGrid, min_age: float | None, max_age: float | None) -> np.ndarray:
    """In years, checked against the grid."""
    youngest, oldest = 10 ** np.asarray(grid.log_age, dtype=float)[[0, -1]]
    youngest = 0.0 if youngest <= _NEWBORN * 1.001 else youngest
    ends = np.array([youngest if min_age is None else min_age, min(oldest, 13.8e9) if max_age is None else max_age])
    if not ends[0] < ends[1]:
        raise ValueError(
            f"min_age must lie below max_age, but they are {ends[0]:.4g} and {ends[1]:.4g} yr. The grid covers "
            f"{youngest:.4g} to {oldest:.4g} yr."
        )
    if check_edges(ends)[0] < youngest * (1 - 1e-4) or ends[1] > oldest * (1 + 1e-4):
        raise ValueError(
            f"The ages {ends[0]:.4g} to {ends[1]:.4g} yr reach outside the grid, which covers {youngest:.4g} to "
            f"{oldest:.4g} yr. Change min_age or max_age."
        )
    return ends


def fine_edges(youngest: float, oldest: float) -> np.ndarray:
    edges = [youngest]
    while (following := edges[-1] + (width := max(_LEAST_BIN, _BIN_SHARE * edges[-1]))) < oldest - width / 2:
        edges.append(following)
    return np.array([*edges, oldest])


def subdivide(grid: IsochroneGrid, edges: np.ndarray, step: float) -> tuple[np.ndarray, ...]:
    """Isochrones at most `step` apart in ln(age + 1 Myr): each one's log age, its bin, and its share of that bin."""
    clock = np.log(edges + _NEWBORN)
    counts = np.ceil(np.diff(clock) / step - 0.01).astype(int).clip(1)
    bins = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(bins)) - np.repeat(counts.cumsum() - counts, counts) + np.array([[0], [1]])
    low, high = np.exp(clock[bins] + np.diff(clock)[bins] * place / counts[bins]) - _NEWBORN
    log_age = np.log10((low + high) / 2).clip(*np.asarray(grid.log_age)[[0, -1]])
    return log_age, bins, (high - low) / np.diff(edges)[bins]
