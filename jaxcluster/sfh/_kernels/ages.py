"""The bins of age, and the isochrones that stand for each."""

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._units import in_unit
from jaxcluster.sfh.history import check_edges
from jaxcluster.stellar import IsochroneGrid

_NEWBORN = 1e6  # years; a grid that starts by then stands for all younger stars too
_MOST_BINS = 100_000  # each takes an isochrone
_LEAST_BIN = 1e6  # years
_BIN_SHARE = 0.01  # of its age: a bin's width, where that is more


def age_bins(
    grid: IsochroneGrid, min_age: float | None, max_age: float | None, age_edges: ArrayLike | None = None
) -> np.ndarray:
    """The edges in years: those given, or fine ones between two ages. They are checked against the grid."""
    min_age = in_unit(min_age, "yr", "min_age")
    max_age = in_unit(max_age, "yr", "max_age")
    if age_edges is None:
        return _fine_edges(*_age_range(grid, min_age, max_age))
    if min_age is not None or max_age is not None:
        raise ValueError("Give either age_edges, or min_age and max_age.")
    edges = check_edges(age_edges)
    if len(edges) > _MOST_BINS:
        raise ValueError(f"age_edges can have at most {_MOST_BINS:,} entries, not {len(edges):,}.")
    _age_range(grid, edges[0], edges[-1])
    return edges


def _age_range(grid: IsochroneGrid, min_age: float | None, max_age: float | None) -> np.ndarray:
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


def _fine_edges(youngest: float, oldest: float) -> np.ndarray:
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
