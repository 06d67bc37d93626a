"""Metropolis proposals from a mixture of Student distributions that is fitted to a cloud of points.

A step is preconditioned Crank-Nicolson within one component (Cotter et al. 2013; Karamanis et al. 2022). It leaves the
mixture unchanged, so it is accepted as often as the mixture resembles the target, in any number of dimensions.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "points dimensions"]

_TAILS = 12.0  # degrees of freedom
_POINTS_PER_DIMENSION = 12  # that each component needs
_MOST_COMPONENTS = 4
_ROUNDS = 4  # of expectation and maximisation, before the last component is added and after
_NEIGHBOURS = 0.01  # the share of the points that the last component starts with
_LEAST_SHARE = 0.02  # so that every component is tried


class StudentMixture(NamedTuple):
    """`whiten` is the inverse of `scale`, each component's Cholesky factor."""

    share: Float[np.ndarray, " components"]
    mean: Float[np.ndarray, "components dimensions"]
    scale: Float[np.ndarray, "components dimensions dimensions"]
    whiten: Float[np.ndarray, "components dimensions dimensions"]

    @classmethod
    def fit(cls, points: Points, weight: np.ndarray, log_target: np.ndarray | None = None) -> "StudentMixture":
        """The mixture that resembles some weighted points. It has as many components as they can support.

        Given the target's log density at the points, one more component starts where the others fall furthest short of
        it. A narrow mode may hold only a few points, and would otherwise get none.
        """
        weight = weight / weight.sum()
        effective = 1 / (weight @ weight)
        count = int(np.clip(effective / (_POINTS_PER_DIMENSION * points.shape[1]), 2, _MOST_COMPONENTS))
        mixture, belonging = cls._refined(points, effective * weight, _first_split(points, weight, count))
        if log_target is not None:
            neglected = np.argmax(log_target - mixture.log_prob(points))
            whiten = mixture.whiten[belonging[:, neglected].argmax()]
            distance = np.linalg.norm((points - points[neglected]) @ whiten.T, axis=1)
            is_near = distance <= np.quantile(distance, _NEIGHBOURS)
            belonging = np.vstack([belonging * ~is_near, is_near])
        return cls._refined(points, effective * weight, belonging)[0]

    @classmethod
    def _refined(cls, points: Points, counts: np.ndarray, belonging: np.ndarray) -> tuple["StudentMixture", np.ndarray]:
        """A better mixture, and each component's share of each point."""
        for _ in range(_ROUNDS):
            mixture = cls._matching(points, counts * belonging)
            belonging = _normalised(mixture._log_terms(points)[0])
        return mixture, belonging

    @classmethod
    def _matching(cls, points: Points, counts: Float[np.ndarray, "components points"]) -> "StudentMixture":
        """A component with few points borrows its shape from the others."""
        counts = counts + 1e-12
        totals = counts.sum(axis=1)
        mean = counts @ points / totals[:, None]
        offsets = points - mean[:, None]
        scatter = (offsets * counts[..., None]).transpose(0, 2, 1) @ offsets
        pooled = scatter.sum(axis=0) / totals.sum()
        pooled += 1e-3 * np.diag(np.diag(pooled)) + 1e-12 * np.eye(len(pooled))
        borrowed = len(pooled) + 2
        scale = np.linalg.cholesky((scatter + borrowed * pooled) / (totals + borrowed)[:, None, None])
        share = np.maximum(totals / totals.sum(), _LEAST_SHARE)
        return cls(share / share.sum(), mean, scale, np.linalg.inv(scale))

    def widened(self, factor: float) -> "StudentMixture":
        return self._replace(scale=self.scale * factor, whiten=self.whiten / factor)

    def log_prob(self, points: Points) -> np.ndarray:
        """Up to a constant that depends only on the number of dimensions."""
        return np.logaddexp.reduce(self._log_terms(points)[0], axis=0)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        return self.step(rng, np.tile(self.mean[0], (count, 1)), np.ones(count))

    def step(self, rng: np.random.Generator, points: Points, length: np.ndarray) -> Points:
        """A proposal from each point. A `length` of 1 forgets the point, and draws afresh from the whole mixture."""
        count, dimensions = points.shape
        log_terms, distances = self._log_terms(points)
        is_fresh = length >= 1
        chances = np.where(is_fresh, self.share[:, None], _normalised(log_terms))
        component = (rng.random(count) > np.cumsum(chances, axis=0)[:-1]).sum(axis=0)

        # A Student variable is a normal one with a random variance, which is drawn given the point.
        distance = np.where(is_fresh, 0.0, distances[component, np.arange(count)])
        variance = (_TAILS + distance) / rng.chisquare(_TAILS + np.where(is_fresh, 0, dimensions))
        noise = np.einsum("nij,nj->ni", self.scale[component], rng.standard_normal(points.shape))
        centre = self.mean[component]
        kept = np.sqrt(1 - length**2)[:, None] * (points - centre)
        return centre + kept + (length * np.sqrt(variance))[:, None] * noise

    def _log_terms(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Each component's term in the density, and its squared distance from each point: (components, points)."""
        whitened = (points - self.mean[:, None]) @ self.whiten.transpose(0, 2, 1)
        distances = np.einsum("knd,knd->kn", whitened, whitened)
        log_height = np.log(self.share) + np.log(np.diagonal(self.whiten, axis1=1, axis2=2)).sum(axis=1)
        return log_height[:, None] - (_TAILS + points.shape[1]) / 2 * np.log1p(distances / _TAILS), distances


def _normalised(log_terms: np.ndarray) -> np.ndarray:
    terms = np.exp(log_terms - log_terms.max(axis=0))
    return terms / terms.sum(axis=0)


def _first_split(points: Points, weight: np.ndarray, count: int) -> Float[np.ndarray, "components points"]:
    """Equal parts along the coordinate that is least like a normal distribution, for its skew or its two humps."""
    offsets = points - weight @ points
    standard = offsets / np.sqrt(weight @ offsets**2 + 1e-30)
    squared = standard * standard
    skew = weight @ (squared * standard)
    kurtosis = weight @ (squared * squared) - 3
    along = points[:, np.argmax(skew**2 + kurtosis**2 / 4)]
    edges = np.quantile(along, np.arange(1, count) / count, weights=weight, method="inverted_cdf")
    return (np.searchsorted(edges, along) == np.arange(count)[:, None]).astype(float)
