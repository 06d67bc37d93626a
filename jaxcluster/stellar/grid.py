"""Isochrones, interpolated at equal evolutionary points."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcluster._util import as_float, is_concrete
from jaxcluster.stellar.corrections import TABLE_R_V, Bands, Corrections
from jaxcluster.stellar.extinction import dimming
from jaxcluster.stellar.interpolate import multilinear
from jaxcluster.stellar.synthetic import M_BOL_SUN


class Isochrone(eqx.Module):
    """Stars of one age and composition, in order of initial mass.

    Every isochrone of a grid has the same number of points; those it doesn't need repeat its ends.

    Attributes:
        mass: Initial mass in solar masses.
        log_mass_step: The difference in log10 mass from each point to the next. Weight by this:
            in late phases the masses themselves are equal in float32.
        mag: Absolute magnitudes without dust.
        inside: False if the parameters, being traced, lay outside the grid. The nearest isochrone
            is then returned, and a likelihood should give -inf.
    """

    mass: Float[Array, " points"]
    log_mass_step: Float[Array, " points-1"]
    log_teff: Float[Array, " points"]
    log_g: Float[Array, " points"]
    log_l: Float[Array, " points"]
    mag: Float[Array, "points bands"]
    inside: Bool[Array, ""]
    _extinction_ratios: Float[Array, "points 2 bands"]

    def extinction(self, a_v: ArrayLike) -> Float[Array, "points bands"]:
        """The magnitudes by which dust of the given A_V dims each star."""
        return dimming(self._extinction_ratios[..., 0, :], self._extinction_ratios[..., 1, :], a_v)


class IsochroneGrid(eqx.Module):
    """Isochrones on a rectangular grid, with magnitudes from model atmospheres.

    Args:
        bands: Names, or `Band`s with their curves.
        log_age, feh, helium: The increasing axes. Leave `helium` out if the grid has no such axis.
        mass, log_teff, log_g, log_l: Initial mass and surface properties in solar and cgs units,
            (feh, helium, log_age, points) or (feh, log_age, points). Equal indices on the last axis
            are equal evolutionary points. NaN marks a point that an isochrone lacks.
        r_v: A_V / E(B-V) of the extinction law.
    """

    log_age: Array
    feh: Array
    helium: Array | None
    _stars: Float[Array, "*axes points 5"]
    _corrections: Corrections

    def __init__(
        self,
        bands: Bands,
        *,
        log_age: ArrayLike,
        feh: ArrayLike,
        helium: ArrayLike | None = None,
        mass: ArrayLike,
        log_teff: ArrayLike,
        log_g: ArrayLike,
        log_l: ArrayLike,
        r_v: float = TABLE_R_V,
    ) -> None:
        self._corrections = Corrections(bands, r_v)
        self.log_age, self.feh = as_float(log_age), as_float(feh)
        self.helium = None if helium is None else as_float(helium)
        for name, axis in self._axes().items():
            if axis.ndim != 1 or not np.isfinite(axis).all() or (np.diff(axis) <= 0).any():
                raise ValueError(f"The grid's {name} must be a list of increasing values.")
        lowest, highest = np.asarray(self._corrections.axes[0])[[0, -1]]
        if self.feh[0] < lowest or self.feh[-1] > highest:
            raise ValueError(f"The model atmospheres cover [Fe/H] from {lowest} to {highest} only. Trim the grid.")
        shape = tuple(axis.size for axis in self._axes().values())
        if any(np.shape(x) != (*shape, np.shape(mass)[-1]) for x in (mass, log_teff, log_g, log_l)):
            raise ValueError(f"The grid's mass, log_teff, log_g and log_l need the shape {shape} + (points,).")
        if np.any(np.less_equal(mass, 0)):
            raise ValueError("The grid has a mass that is not positive. Mark missing points with NaN.")
        stars = np.empty((*np.shape(mass), 5), dtype=self.feh.dtype)
        arrays = [np.asarray(x) for x in (mass, log_teff, log_g, log_l)]
        for index in np.ndindex(shape):
            stars[index] = _filled(np.array([x[index] for x in arrays], dtype=float), index)
        self._stars = as_float(stars)

    @property
    def bands(self) -> tuple[str, ...]:
        return self._corrections.bands

    def _axes(self) -> dict[str, Array]:
        axes = {"feh": self.feh, "helium": self.helium, "log_age": self.log_age}
        return {name: axis for name, axis in axes.items() if axis is not None}

    def isochrone(self, log_age: ArrayLike, feh: ArrayLike = 0.0, helium: ArrayLike | None = None) -> Isochrone:
        """The isochrone of one age (log10 yr) and composition, differentiable in each. Use `vmap` for many."""
        if (helium is None) != (self.helium is None):
            raise ValueError(
                "This grid has a helium axis, so give helium."
                if helium is None
                else "This grid has no helium axis: its helium follows from [Fe/H]. Leave helium out."
            )
        given = {"feh": feh, "helium": helium, "log_age": log_age}
        point = {}
        for name, axis in self._axes().items():
            x = as_float(given[name])
            if x.ndim:
                raise ValueError(f"An isochrone has one {name}, not an array of them. Use jax.vmap for many.")
            if is_concrete(x, axis) and not _within(np.asarray(x), np.asarray(axis)):
                low, high = np.asarray(axis)[[0, -1]]
                raise ValueError(f"{name} = {x:g} is outside the grid, which covers {low:g} to {high:g}.")
            point[name] = x
        return _interpolate(self, point)


def _within(x: Any, axis: Any) -> Any:
    return (x >= axis[0] - 1e-5) & (x <= axis[-1] + 1e-5)


@jax.jit
def _interpolate(grid: IsochroneGrid, point: dict[str, Array]) -> Isochrone:
    axes, where = list(grid._axes().values()), [point[name] for name in grid._axes()]
    log_mass, step, log_teff, log_g, log_l = multilinear(axes, grid._stars, where).T
    values = grid._corrections(point["feh"], log_teff, log_g)
    mag = (M_BOL_SUN - 2.5 * log_l)[:, None] - values[:, 0]
    inside = jnp.array(list(map(_within, where, axes))).all()
    return Isochrone(10**log_mass, step[:-1], log_teff, log_g, log_l, mag, inside, values[:, 1:])


def _filled(columns: Float[np.ndarray, "4 points"], index: tuple[int, ...]) -> Float[np.ndarray, "points 5"]:
    """One isochrone with its gaps bridged and its ends repeated, and with its steps in log mass."""
    (known,) = np.nonzero(np.isfinite(columns).all(axis=0))
    if known.size < 2 or (np.diff(columns[0, known]) < 0).any():
        raise ValueError(f"The grid's isochrone {index} needs at least two points, in order of initial mass.")
    points = np.arange(columns.shape[1])
    log_mass, *surface = (np.interp(points, known, x[known]) for x in (np.log10(columns[0]), *columns[1:]))
    return np.column_stack([log_mass, np.diff(log_mass, append=log_mass[-1]), *surface])
