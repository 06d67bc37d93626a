"""The share of a cluster's stars that enter the catalogue."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtr

from jaxcluster._resolved.kernel import Pieces
from jaxcluster._util import as_float, safe_log
from jaxcluster.completeness import Completeness
from jaxcluster.distributions.power_law import log_exprel
from jaxcluster.stellar.interpolate import multilinear

_MARGIN = 2.0  # magnitudes tabulated beyond the catalogue's range
_CELLS = {1: 2048, 2: 512}  # along each axis of a table, by its number of axes
_SAMPLES = {1: 32, 2: 4}  # along each axis of a cell
_PARTS = {1: 4, 2: 16}  # of a piece
_SCATTERS = (0.0, 0.03, 0.06, 0.1, 0.2, 0.4, 0.8, 1.6)  # fitted scatter at which new tables are made
_DEVIATES, _DEVIATE_WEIGHTS = np.array([-1.0, 0.0, 1.0]) * 3**0.5, np.array([1, 4, 1]) / 6  # Gauss and Hermite's rule
_LEAST_VARIANCE = 0.25  # that selection leaves of a deviate's; three points can't resolve less

Blur = Literal["rising", "held", "none"]


class SelectionTable(eqx.Module):
    """The chance that a star of given true magnitudes, in one or two columns, passes some completeness functions.

    It is smooth in those magnitudes even if the functions have steps, so that the likelihood has a gradient.
    """

    columns: tuple[int, ...] = eqx.field(static=True)
    observed: bool = eqx.field(static=True)
    scatters: tuple[float, ...] = eqx.field(static=True)  # in magnitudes, one for each row of `values`
    origin: Float[Array, " axes"]
    cell: Float[Array, " axes"]
    values: Float[Array, "scatters *cells"]
    below: Float[Array, "scatters cells"] | None  # for one axis, the running sum of the values

    def __init__(
        self,
        functions: list[Completeness],
        names: list[str],
        columns: list[int],
        mag: np.ndarray,
        err: np.ndarray,
        blur: Blur,
    ) -> None:
        self.columns, self.observed = tuple(columns), functions[0].on == "observed"
        self.scatters = _SCATTERS if self.observed else (0.0,)
        cells, samples = _CELLS[len(columns)], _SAMPLES[len(columns)]
        margin = _MARGIN + 4 * np.nanpercentile(err[:, columns], 99, axis=0)
        low, high = np.nanmin(mag[:, columns], axis=0) - margin, np.nanmax(mag[:, columns], axis=0) + margin
        cell = (high - low) / cells
        fine = (np.arange(cells * samples) + 0.5) / samples
        where = dict(zip(names, np.meshgrid(*(low + np.outer(fine, cell)).T, indexing="ij"), strict=True))
        chance = np.prod([probability(f, [where[band] for band in f.bands]) for f in functions], axis=0)
        tables = [chance.reshape((cells, samples) * len(columns)).mean(axis=tuple(range(1, 2 * len(columns), 2)))]
        if self.observed:
            centres = low + np.outer(np.arange(cells) + 0.5, cell)
            errors = [
                typical_error(mag[:, k], err[:, k], x, blur == "rising")
                for k, x in zip(columns, centres.T, strict=True)
            ]
            tables = [
                _blur(
                    tables[0],
                    [
                        np.hypot(e * (1e-3 if blur == "none" else 1), extra) / c
                        for e, c in zip(errors, cell, strict=True)
                    ],
                )
                for extra in self.scatters
            ]
        values = np.array(tables)
        self.origin, self.cell, self.values = as_float(low), as_float(cell), as_float(values)
        # Summed from the faint end, so that float32 keeps its digits where few stars are seen.
        self.below = as_float(-values[:, ::-1].cumsum(axis=1)[:, ::-1]) if len(columns) == 1 else None

    def __call__(self, pieces: Pieces, error_floor: Array, parts: int) -> Float[Array, "parts pieces"]:
        """The mean chance along each of a piece's equal parts. Each piece may have its own `error_floor`."""
        index = np.array(self.columns)
        step = pieces.step[:, index] / self.cell / parts
        centre = (pieces.start[:, index] - self.origin) / self.cell + (jnp.arange(parts)[:, None, None] + 0.5) * step
        variance = error_floor[..., index] ** 2 + sum(shift[:, index] ** 2 for shift in pieces.scatters)
        levels, variance = as_float(np.square(self.scatters)), variance.mean(axis=-1)
        cells = self.values.shape[1]
        if self.below is None:
            axis = jnp.arange(cells) + 0.5
            return multilinear([levels, axis, axis], self.values, [variance, centre[..., 0], centre[..., 1]])
        level = jnp.interp(variance, levels, jnp.arange(len(levels), dtype=float)) if self.observed else jnp.zeros(())
        lower = jnp.clip(level.astype(int), 0, max(len(levels) - 2, 0))
        half = jnp.maximum(jnp.abs(step[:, 0]) / 2, 0.25)
        ends = centre[..., 0] - half, centre[..., 0] + half
        # Each cell carries its own edge. XLA may compute an end twice, and round it to both sides of an edge.
        table = jnp.stack(jnp.broadcast_arrays(self.below, self.values, as_float(jnp.arange(cells))), axis=-1)
        places = jnp.clip(jnp.stack(ends).astype(int), 0, cells - 1)
        # Between the ends as they were rounded. Any error in the share seen is multiplied by the number of stars.
        width = jnp.maximum(ends[1] - ends[0], 0.25)

        def mean(row: Array) -> Array:
            below, value, edge = jnp.unstack(table[row, places], axis=-1)
            within = (ends[1] - edge[1]) * value[1] - (ends[0] - edge[0]) * value[0]
            return (below[1] - below[0] + within) / width

        return mean(lower) + (level - lower) * (mean(lower + 1) - mean(lower)) if self.observed else mean(lower)


def probability(function: Completeness, mags: Sequence[np.ndarray]) -> np.ndarray:
    chance = np.asarray(eqx.filter_jit(function)(*map(as_float, mags)), dtype=float)
    if not ((chance >= 0) & (chance <= 1 + 1e-6)).all():
        raise ValueError(f"The completeness in {', '.join(function.bands)} must lie between 0 and 1 everywhere.")
    return chance


def typical_error(mag: np.ndarray, err: np.ndarray, at: np.ndarray, rising: bool) -> np.ndarray:
    """The catalogue's median error at some magnitudes. If `rising`, its trend goes on for a magnitude past the end."""
    order = np.argsort(mag)[: np.isfinite(mag).sum()]
    bins = np.array_split(order, max(1, min(20, len(order) // 30)))
    centres, log_errors = (np.array([np.median(x[rows]) for rows in bins]) for x in (mag, np.log(err)))
    slope = np.polyfit(centres[-4:], log_errors[-4:], 1)[0] if len(bins) > 2 and np.ptp(centres[-4:]) > 0 else 0.0
    beyond = np.clip(at - centres[-1], 0, mag[order[-1]] + 1 - centres[-1])
    return np.exp(np.interp(at, centres, log_errors) + np.clip(slope, 0, 1) * beyond * rising)


def _blur(table: np.ndarray, sigmas: list[np.ndarray]) -> np.ndarray:
    """Average over Gaussian errors, given in cells for each true magnitude. Beyond the table its edge holds."""
    for axis, sigma in enumerate(sigmas):
        table = np.moveaxis(table, axis, 0)
        changes = np.diff(table, axis=0)
        edges = np.flatnonzero(np.abs(changes).reshape(len(changes), -1).max(axis=1) > 1e-12)
        passed = ndtr((np.arange(len(table))[:, None] - edges - 0.5) / sigma[:, None])
        table = np.moveaxis(table[0] + np.tensordot(passed, changes[edges], 1), 0, axis)
    return np.clip(table, 0.0, 1.0)


def tabulate(
    functions: list[Completeness], names: Sequence[str], mag: np.ndarray, err: np.ndarray, blur: Blur = "rising"
) -> list[SelectionTable]:
    """One table for each set of functions that share a column, since they share that column's error too.

    Cuts on observed magnitudes are blurred by the catalogue's errors, which past its faint end are "rising" or
    "held". With "none" the caller gives the whole errors.
    """
    tables = []
    for on in ("true", "observed"):
        groups: list[set[str]] = []
        for function in (f for f in functions if f.on == on):
            joined = set(function.bands).union(*(group for group in groups if group & set(function.bands)))
            groups = [group for group in groups if not group & joined] + [joined]
        for group in groups:
            if len(group) > 2:
                raise ValueError(
                    f"The completeness ties {', '.join(sorted(group))} together, and at most two bands can be. "
                    "Give it as a list of independent factors."
                )
            bands = [name for name in names if name in group]
            members = [f for f in functions if f.on == on and f.bands[0] in group]
            tables.append(SelectionTable(members, bands, [names.index(band) for band in bands], mag, err, blur))
    return tables


def part_counts(pieces: Pieces, parts: int) -> Float[Array, "parts pieces"]:
    """The stars in each of a piece's equal parts."""
    starts = jnp.arange(parts)[:, None] / parts
    return jnp.exp(pieces.log_density + pieces.tilt * starts + log_exprel(pieces.tilt / parts)) / parts


def thin(pieces: Pieces, chance_of: Callable[[Pieces], Float[Array, "parts pieces"]]) -> Pieces:
    """The pieces that a completeness on true magnitudes leaves. `chance_of` gives it along any pieces.

    It favours stars that the model's scatter brightens, so each piece takes the mean and variance of those kept.
    """
    shift = pieces.model_scatter
    if shift is None:
        return _thin_along(pieces, chance_of(pieces))
    deviates, weights = as_float(_DEVIATES)[:, None], as_float(_DEVIATE_WEIGHTS)[:, None, None]
    chances = weights * jax.vmap(lambda x: chance_of(pieces._replace(start=pieces.start + x * shift)))(deviates)
    kept = chances.mean(axis=1) + 1e-6 * weights[:, 0]  # where none is kept, the deviate is left as it was
    mean, square = (jnp.sum(kept * deviates**power, axis=0) / kept.sum(axis=0) for power in (1, 2))
    sd = jnp.sqrt(jnp.maximum(square - mean**2, _LEAST_VARIANCE))
    moved = pieces._replace(start=pieces.start + mean[:, None] * shift, model_scatter=sd[:, None] * shift)
    return _thin_along(moved, chances.sum(axis=0))


def _thin_along(pieces: Pieces, chance: Float[Array, "parts pieces"]) -> Pieces:
    """The chance joins each piece's exponential profile, keeping its count and, nearly, its centre."""
    parts = len(chance)
    middles = (jnp.arange(parts)[:, None] + 0.5) / parts
    kept, before = chance + 1e-15, jax.nn.softmax(pieces.tilt * middles, axis=0)
    tilt = pieces.tilt + 12 / (1 - 1 / parts**2) * (jnp.sum(kept * middles, axis=0) / kept.sum(axis=0) - 0.5)
    log_share = safe_log(jnp.sum(before * kept, axis=0)) + log_exprel(pieces.tilt) - log_exprel(tilt)
    return pieces._replace(log_density=pieces.log_density + log_share, tilt=tilt)


def select(
    pieces: Pieces, tables: Sequence[SelectionTable], error_floor: Array
) -> tuple[Pieces, Float[Array, " pieces"]]:
    """The pieces thinned by completeness on true magnitudes, and how many stars of each are catalogued."""
    parts = max((_PARTS[len(table.columns)] for table in tables), default=1)

    def chance(pieces: Pieces, observed: bool) -> Array:
        factors = [table(pieces, error_floor, parts) for table in tables if table.observed == observed]
        return jnp.maximum(jnp.prod(jnp.array(factors), axis=0), 0.0)

    if any(not table.observed for table in tables):
        pieces = thin(pieces, partial(chance, observed=False))
    counts = part_counts(pieces, parts)
    return pieces, jnp.sum(counts * chance(pieces, True) if any(table.observed for table in tables) else counts, axis=0)
