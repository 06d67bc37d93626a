"""Proposals from a mixture of Student distributions that is fitted to a cloud of points.

Importance sampling draws from it, once the points' skew is removed. A Metropolis step is preconditioned Crank-Nicolson
within one component (Cotter et al. 2013; Karamanis et al. 2022). It leaves the mixture unchanged, so it is accepted as
often as the mixture resembles the target, in any number of dimensions.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammaln

Points = Float[np.ndarray, "points dimensions"]

_TAILS = 12.0  # degrees of freedom
_POINTS_PER_DIMENSION = 8  # that each component needs
_MOST_COMPONENTS = 4
_ROUNDS = 4  # of expectation and maximisation, before the last component is added and after
_NEIGHBOURS = 0.01  # the share of the points that the last component starts with
_LEAST_SHARE = 0.02  # so that every component is tried
_POWERS = np.linspace(0.2, 1.8, 9)  # of a coordinate above its centre; 1 leaves it as it is
_POWER_PRIOR = 0.4  # their standard deviation about 1, so that a few points give little skew
_MOST_SKEW_POINTS = 600


class Unskewing(NamedTuple):
    """Yeo & Johnson's (2000) map of each coordinate. It shortens one tail, and lengthens the other."""

    centre: Float[np.ndarray, " dimensions"]
    unit: Float[np.ndarray, " dimensions"]
    power: Float[np.ndarray, "... dimensions"]

    @classmethod
    def fit(cls, points: Points, weight: np.ndarray) -> "Unskewing":
        """The powers under which some weighted points are most like a normal distribution."""
        weight = weight / weight.sum()
        centre = weight @ points
        unit = np.sqrt(weight @ (points - centre) ** 2) + 1e-12
        effective = 1 / (weight @ weight)

        some = np.flatnonzero(weight > 0)
        some = some[:: -(-len(some) // _MOST_SKEW_POINTS)]
        weight = weight[some] / weight[some].sum()
        mapped, log_slope = cls(centre, unit, _POWERS[:, None, None]).forward(points[some])
        variance = weight @ (mapped - (weight @ mapped)[:, None]) ** 2
        log_likelihood = effective * (weight @ log_slope - np.log(variance + 1e-30) / 2)
        log_prior = -(((_POWERS[:, None] - 1) / _POWER_PRIOR) ** 2) / 2
        return cls(centre, unit, _POWERS[np.argmax(log_likelihood + log_prior, axis=0)])

    def forward(self, points: Points) -> tuple[Points, Points]:
        """The mapped points, and the log of the map's slope in each of their coordinates."""
        standard = (points - self.centre) / self.unit
        power = np.where(standard > 0, self.power, 2 - self.power)
        log_size = np.log1p(np.abs(standard))
        return np.sign(standard) * np.expm1(power * log_size) / power, (power - 1) * log_size - np.log(self.unit)

    def back(self, mapped: Points) -> Points:
        power = np.where(mapped > 0, self.power, 2 - self.power)
        return self.centre + self.unit * np.sign(mapped) * np.expm1(np.log1p(power * np.abs(mapped)) / power)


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
        count = int(
            np.clip(
                effective / (_POINTS_PER_DIMENSION * points.shape[1]), 1 if log_target is None else 2, _MOST_COMPONENTS
            )
        )
        mixture, belonging = cls._refined(points, effective * weight, _first_split(points, weight, count))
        if log_target is not None:
            neglected = np.argmax(log_target - mixture.log_prob(points))
            whiten = mixture.whiten[belonging[:, neglected].argmax()]
            distance = np.linalg.norm((points - points[neglected]) @ whiten.T, axis=1)
            is_near = distance <= np.quantile(distance, _NEIGHBOURS)
            belonging = np.vstack([belonging * ~is_near, is_near])
            mixture, _ = cls._refined(points, effective * weight, belonging)
        return mixture

    @classmethod
    def of(cls, share: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> "StudentMixture":
        """With these components. A share that is too small to be tried is raised."""
        scale = np.linalg.cholesky(covariance)
        share = np.maximum(share / share.sum(), _LEAST_SHARE)
        return cls(share / share.sum(), mean, scale, np.linalg.inv(scale))

    @classmethod
    def _refined(cls, points: Points, counts: np.ndarray, belonging: np.ndarray) -> tuple["StudentMixture", np.ndarray]:
        """A better mixture, and each component's share of each point."""
        for _ in range(_ROUNDS if len(belonging) > 1 else 1):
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
        return cls.of(totals, mean, (scatter + borrowed * pooled) / (totals + borrowed)[:, None, None])

    def widened(self, factor: float) -> "StudentMixture":
        return self._replace(scale=self.scale * factor, whiten=self.whiten / factor)

    def log_prob(self, points: Points) -> np.ndarray:
        half = points.shape[1] / 2
        log_norm = gammaln(_TAILS / 2 + half) - gammaln(_TAILS / 2) - half * np.log(_TAILS * np.pi)
        return log_norm + np.logaddexp.reduce(self._log_terms(points)[0], axis=0)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        component = rng.choice(len(self.share), count, p=self.share)
        return self.mean[component] + self._noise(rng, component, _TAILS / rng.chisquare(_TAILS, count))

    def _noise(self, rng: np.random.Generator, component: np.ndarray, variance: np.ndarray) -> Points:
        """A normal draw about zero with each of these components' shapes, scaled by a variance."""
        normal = rng.standard_normal((len(component), self.mean.shape[1])) * np.sqrt(variance)[:, None]
        return (normal @ self.scale.transpose(0, 2, 1))[component, np.arange(len(component))]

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
        centre = self.mean[component]
        kept = np.sqrt(1 - length**2)[:, None] * (points - centre)
        return centre + kept + self._noise(rng, component, length**2 * variance)

    def _log_terms(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        """Each component's term in the density, and its squared distance from each point: (components, points)."""
        whitened = (points - self.mean[:, None]) @ self.whiten.transpose(0, 2, 1)
        distances = np.einsum("knd,knd->kn", whitened, whitened)
        log_height = np.log(self.share) + np.log(np.diagonal(self.whiten, axis1=1, axis2=2)).sum(axis=1)
        return log_height[:, None] - (_TAILS + points.shape[1]) / 2 * np.log1p(distances / _TAILS), distances


class Proposal(NamedTuple):
    """A mixture in unskewed coordinates. Its methods take and give points in the sampler's own."""

    unskewing: Unskewing
    mixture: StudentMixture

    @classmethod
    def fit(cls, points: Points, weight: np.ndarray) -> "Proposal":
        """The one that resembles some weighted points."""
        unskewing = Unskewing.fit(points, weight)
        return cls(unskewing, StudentMixture.fit(unskewing.forward(points)[0], weight))

    @classmethod
    def around(cls, mean: np.ndarray, covariance: np.ndarray) -> "Proposal":
        """With one component, and no skew."""
        ones = np.ones(len(mean))
        return cls(Unskewing(0 * ones, ones, ones), StudentMixture.of(np.ones(1), mean[None], covariance[None]))

    def widened(self, factor: float) -> "Proposal":
        return self._replace(mixture=self.mixture.widened(factor))

    def log_prob(self, points: Points) -> np.ndarray:
        mapped, log_slope = self.unskewing.forward(points)
        return self.mixture.log_prob(mapped) + log_slope.sum(axis=1)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        return self.unskewing.back(self.mixture.sample(rng, count))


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
