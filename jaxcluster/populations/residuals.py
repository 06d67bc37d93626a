"""Stars' colours less the isochrone's, and how their run with magnitude differs from the one that a fit predicts."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxcluster._resolved.diagram import Diagram
from jaxcluster.populations.expected import Expected

_FIRST_BIN = 8  # members; the bins double from the bright end, since the few bright stars set the age
_EVEN_BINS = 8  # no bin holds more than this share of the members, once that is over _FULL_BIN
_FULL_BIN = 24
_FEWEST_EXPECTED = 10  # points of the model's sample, for a bin to be compared


class Trend(NamedTuple):
    """Colour residuals in bins of magnitude, from the brightest. Each array has a value for each bin.

    Attributes:
        magnitude: The members' median.
        members: Their number.
        observed: Their median residual, in magnitudes.
        expected: The 16th, 50th and 84th percentiles of the residuals that the fit predicts, (3, bins).
        significance: Of the difference, in standard deviations, by the members' ranks among the predicted stars.
    """

    magnitude: np.ndarray
    members: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    significance: np.ndarray

    @property
    def offset(self) -> np.ndarray:
        """How much redder the members are than predicted, in magnitudes."""
        return self.observed - self.expected[1]


def residuals(diagram: Diagram, model: Expected, mag: Float[np.ndarray, "... columns"]) -> Float[np.ndarray, "..."]:
    """Each star's colour less that of the nearest branch of an isochrone at its magnitude.

    A star that is brighter or fainter than all of an isochrone is compared with the brightest or faintest point.
    """
    colour, magnitude = diagram.project(mag)
    order = np.argsort(magnitude, axis=None)
    colour, sorted_magnitude = colour.ravel()[order], magnitude.ravel()[order]

    nearest = np.full(len(order), np.inf)
    for x, y in isochrone_lines(diagram, model):
        sorted_magnitude_here = sorted_magnitude.clip(y.min(), y.max())
        for branch in _branches(y):
            rows = slice(
                np.searchsorted(sorted_magnitude_here, y[branch[0]], "left"),
                np.searchsorted(sorted_magnitude_here, y[branch[-1]], "right"),
            )
            miss = colour[rows] - np.interp(sorted_magnitude_here[rows], y[branch], x[branch])
            nearest[rows] = np.where(np.abs(miss) < np.abs(nearest[rows]), miss, nearest[rows])

    found = np.empty(len(order))
    found[order] = np.where(np.isfinite(nearest), nearest, np.nan)
    return found.reshape(magnitude.shape)


def isochrone_lines(diagram: Diagram, model: Expected) -> list[tuple[np.ndarray, ...]]:
    """Each population's colours and magnitudes, without the dash from the giants to the white dwarfs."""
    return [diagram.project(mag[:end]) for mag, end in zip(model.isochrone_mag, model.isochrone_end, strict=True)]


def _branches(magnitude: np.ndarray) -> list[np.ndarray]:
    """The indices of each stretch of a line along which the magnitude keeps its direction, from bright to faint."""
    rising = np.diff(magnitude) > 0
    turns = np.concatenate([[0], np.flatnonzero(np.diff(rising)) + 1, [len(rising)]])
    return [np.arange(a, b + 1)[:: 1 if rising[a] else -1] for a, b in itertools.pairwise(turns)]


def trend(diagram: Diagram, model: Expected, mag: np.ndarray, weight: np.ndarray) -> Trend:
    """Compare the members' residuals with those of the model's own stars, whose binaries make them lopsided.

    Args:
        diagram: Which colour and magnitude.
        model: The fitted cluster's stars.
        mag: The catalogue, (stars, columns).
        weight: Each star's chance of being one of the model's, (stars,).
    """
    members = _Sample.of(diagram, model, mag, weight)
    predicted = _Sample.of(diagram, model, model.mag.reshape(-1, mag.shape[1]), model.seen.ravel())
    edges = _edges(members)
    rows = []
    for bright, faint in itertools.pairwise(edges):
        own, theirs = members.between(bright, faint), predicted.between(bright, faint)
        if len(theirs.weight) < _FEWEST_EXPECTED or not len(own.weight):
            continue
        centre = _percentiles(own.magnitude, own.weight, 50)
        expected = _percentiles(theirs.residual, theirs.weight, [16, 50, 84])
        observed = _percentiles(own.residual, own.weight, 50)
        rows.append([centre, own.weight.sum(), observed, *expected, _rank_test(own, theirs)])
    columns = np.array(rows).reshape(-1, 7).T
    return Trend(columns[0], columns[1], columns[2], columns[3:6], columns[6])


class _Sample(NamedTuple):
    """Weighted stars, from the brightest."""

    magnitude: np.ndarray
    residual: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, diagram: Diagram, model: Expected, mag: np.ndarray, weight: np.ndarray) -> "_Sample":
        colour, magnitude = diagram.project(mag)
        rows = np.flatnonzero(np.isfinite(colour + magnitude) & (weight > 0))
        rows = rows[np.argsort(magnitude[rows])]
        return cls(magnitude[rows], residuals(diagram, model, mag[rows]), weight[rows])

    def between(self, bright: float, faint: float) -> "_Sample":
        rows = slice(*np.searchsorted(self.magnitude, [bright, faint]))
        return _Sample(*(values[rows] for values in self))

    @property
    def effective_size(self) -> float:
        return self.weight.sum() ** 2 / np.sum(self.weight**2)


def _edges(members: _Sample) -> np.ndarray:
    """Of the bins in magnitude. There are none if the members can't fill one."""
    total = members.weight.sum()
    if total < _FIRST_BIN:
        return np.empty(0)
    counts = [0.0]
    size: float = _FIRST_BIN
    while total - counts[-1] >= 1.5 * size:
        counts.append(counts[-1] + size)
        size = min(2 * size, max(total / _EVEN_BINS, _FULL_BIN))
    inner = np.interp(counts[1:], np.cumsum(members.weight) - members.weight / 2, members.magnitude)
    return np.array([-np.inf, *inner, members.magnitude[-1] + 1e-6])


def _percentiles(values: np.ndarray, weight: np.ndarray, percent: Any) -> np.ndarray:
    order = np.argsort(values)
    below = np.cumsum(weight[order]) - weight[order] / 2
    return np.interp(np.asarray(percent) / 100 * weight.sum(), below, values[order])


def _rank_test(own: _Sample, theirs: _Sample) -> float:
    """Mann and Whitney's statistic, in standard deviations. It is positive if the first stars are the redder."""
    order = np.argsort(theirs.residual)
    below = (np.cumsum(theirs.weight[order]) - theirs.weight[order] / 2) / theirs.weight.sum()
    mean_rank = np.average(np.interp(own.residual, theirs.residual[order], below, 0.0, 1.0), weights=own.weight)
    return (mean_rank - 0.5) / np.sqrt((1 / own.effective_size + 1 / theirs.effective_size) / 12)
