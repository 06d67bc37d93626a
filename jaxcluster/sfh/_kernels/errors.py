"""Errors as a function of true magnitudes: those of the nearest star, or those of artificial stars."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from jaxcluster._resolved.curves import Recipe
from jaxcluster.bands import columns, components
from jaxcluster.photometry import ArtificialStars, Photometry

_NEIGHBOURS = 200  # the fewest artificial stars behind each local estimate
_BLENDED = 4  # anchors between which completeness is interpolated
_LEAST_RECOVERED = 20
_LEAST_ERROR = 0.003  # residuals are often rounded to 0.01
_ROUNDS = 15


class Gaussians(NamedTuple):
    """For each anchor a mixture of Gaussians. A covariance is diagonal, plus one shift that all columns share."""

    share: np.ndarray  # (anchors, components)
    bias: np.ndarray  # (anchors, components, columns), like the next two
    sigma: np.ndarray
    common: np.ndarray


class ErrorMap:
    """Errors at some anchors. Every point takes those of the nearest."""

    def __init__(self, anchors: np.ndarray, errors: Gaussians, recovered: np.ndarray | None = None) -> None:
        self._tree, self._errors, self._recovered = KDTree(anchors), errors, recovered

    def _query(self, mag: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        # Points far outside are slow to search for, and their answer is the edge's.
        return self._tree.query(mag.clip(self._tree.mins - 1, self._tree.maxes + 1), np.arange(count) + 1)

    def errors(self, mag: np.ndarray) -> Gaussians:
        nearest = self._query(mag, 1)[1][..., 0]
        return Gaussians(*(x[nearest] for x in self._errors))

    def completeness(self, mag: np.ndarray) -> np.ndarray:
        if self._recovered is None:
            return np.ones(mag.shape[:-1])
        distance, nearest = self._query(mag, min(_BLENDED, self._tree.n))
        weight = 1 / (distance**2 + 1e-3)
        share = np.sum(weight * self._recovered[nearest], axis=-1) / weight.sum(axis=-1)
        # Nothing is known of stars fainter in every band than all that were tried, and there are very many.
        return np.where((mag > self._tree.maxes + 0.5).all(axis=-1), 0.0, share)


def from_catalogue(phot: Photometry, err: np.ndarray) -> ErrorMap:
    """The paper's Voronoi tessellation."""
    whole = ~np.isnan(phot.mag).any(axis=1)
    if not whole.any():
        raise ValueError("No star is measured in every band, so none can lend its errors. Use kind='l2'.")
    sigma = err[whole][:, None]
    return ErrorMap(phot.mag[whole], Gaussians(np.ones((len(sigma), 1)), 0 * sigma, sigma, 0 * sigma))


def in_catalogue_columns(stars: ArtificialStars, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Their input magnitudes and residuals in these columns, some of which may be colours."""
    recipe: Recipe = tuple(tuple(columns(components(name), stars.bands, "artificial stars' table")) for name in names)

    def combined(values: np.ndarray) -> np.ndarray:
        return np.column_stack([values[:, k] - values[:, other[0]] if other else values[:, k] for k, *other in recipe])

    return combined(stars.mag), combined(stars.residual)


def from_artificial(stars: ArtificialStars, names: tuple[str, ...]) -> ErrorMap:
    """Around each anchor, the share recovered and two Gaussians: a core, and the tail that blending makes."""
    if not isinstance(stars, ArtificialStars):
        raise TypeError(f"artificial_stars takes ArtificialStars, not {type(stars).__name__}.")
    if len(stars) < 5 * _NEIGHBOURS:
        raise ValueError(f"{len(stars)} artificial stars are too few to map the errors: {5 * _NEIGHBOURS} are needed.")
    mag, residual = in_catalogue_columns(stars, names)
    found = ~np.isnan(residual).any(axis=1)
    if found.sum() < _NEIGHBOURS:
        raise ValueError(f"Only {found.sum()} artificial stars were recovered in every band: {_NEIGHBOURS} are needed.")
    count = max(_NEIGHBOURS, min(int(1.5 * len(mag) ** 0.5), int(found.sum())))
    anchors = _anchors(mag, count // 4)
    near = KDTree(mag).query(anchors, count)[1]
    weight, values = found[near].astype(float), np.nan_to_num(residual[near])
    if (few := weight.sum(axis=1) < _LEAST_RECOVERED).any():
        weight[few] = np.arange(count) < _LEAST_RECOVERED
        values[few] = residual[found][KDTree(mag[found]).query(anchors[few], count)[1]]
    return ErrorMap(anchors, _two_gaussians(values, weight), found[near].mean(axis=1))


def _anchors(mag: np.ndarray, most: int) -> np.ndarray:
    """The centres of cells of at most so many stars, made by halving along the longest side."""
    if len(mag) <= most:
        return mag.mean(axis=0, keepdims=True)
    ordered = mag[np.argsort(mag[:, np.ptp(mag, axis=0).argmax()], kind="stable")]
    return np.concatenate([_anchors(half, most) for half in np.array_split(ordered, 2)])


def _two_gaussians(values: np.ndarray, weight: np.ndarray) -> Gaussians:
    """Expectation-maximisation at all anchors at once. `values` are (anchors, stars, columns)."""
    distance = np.linalg.norm(values - np.median(values, axis=1, keepdims=True), axis=-1)
    tail = 0.02 + 0.96 * (distance > np.sum(weight * distance, axis=1, keepdims=True) / weight.sum(1, keepdims=True))
    belong, unit = np.stack([1 - tail, tail], axis=1), np.eye(values.shape[-1])
    for _ in range(_ROUNDS):
        mass = belong * weight[:, None] + 1e-9
        total = mass.sum(axis=-1)
        bias = mass @ values / total[..., None]
        offset = values[:, None] - bias[:, :, None]
        covariance = (mass[..., None] * offset).swapaxes(-1, -2) @ offset / total[..., None, None]
        covariance += _LEAST_ERROR**2 * unit
        chi2 = np.sum(offset @ np.linalg.inv(covariance) * offset, axis=-1)
        belong = softmax((np.log(total) - np.linalg.slogdet(covariance)[1] / 2)[..., None] - chi2 / 2, axis=1)
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    # The correlations' leading eigenvector gives the shared shift. For two columns that is exact.
    strength, direction = np.linalg.eigh(covariance / sd[..., None] / sd[..., None, :])
    size = len(unit)
    loading = np.sqrt((strength[..., -1:] - 1).clip(0) * size / max(size - 1, 1)) * direction[..., -1]
    loading = loading.clip(-0.99, 0.99)
    return Gaussians(total / total.sum(axis=1, keepdims=True), bias, sd * np.sqrt(1 - loading**2), sd * loading)
