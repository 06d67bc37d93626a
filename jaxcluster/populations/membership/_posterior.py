"""The mode of a mixture's posterior, and draws from it."""

import numpy as np

from jaxcluster.populations.membership._cluster import MOTION, SKY, Parameters
from jaxcluster.populations.membership._mixture import Mixture

_MOST_STEPS = 25
_CONVERGED = 0.02  # the gain in log posterior at which the climb stops
_LONGEST_STEP = 0.7  # in standard deviations of the prior
_FARTHEST = 8.0  # from the prior's mean, in its standard deviations: beyond that, numbers could overflow
_PROPOSAL_FREEDOM = 6
_WORK = 5e6  # sweeps times stars. With many stars the posterior is nearly normal, and few sweeps are needed.
_SWEEPS = (500, 1500)


def _log_posterior(mixture: Mixture, point: np.ndarray) -> float:
    if not _is_allowed(mixture, point):
        return -np.inf
    values = Parameters(*point)
    return mixture.log_posterior(values, mixture.sky(values), mixture.motion(values))


def _is_allowed(mixture: Mixture, point: np.ndarray) -> bool:
    cluster = mixture.cluster
    return (
        np.hypot(point[0], point[1]) < 1 and (np.abs(point - cluster.prior_mean) < _FARTHEST * cluster.prior_sd).all()
    )


def _slope_and_information(mixture: Mixture, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log posterior's gradient, and its curvature as the sum of the stars' squared gradients plus the prior's."""
    mean, sd = mixture.cluster.prior_mean, mixture.cluster.prior_sd
    values = Parameters(*point)
    sky, motion = mixture.sky(values), mixture.motion(values)
    terms = mixture.terms(values, sky, motion)
    steps = 1e-5 * np.minimum(sd, 1)
    steps[:2] = 1e-3 * values.radii[0]

    scores = np.empty((len(point), len(terms)))
    for index, shift in enumerate(np.diag(steps)):
        moved = Parameters(*point + shift)
        densities = (mixture.sky(moved), motion) if index < SKY.stop else (sky, mixture.motion(moved))
        scores[index] = (mixture.terms(moved, *densities) - terms) / steps[index]
    return scores @ mixture.counts - (point - mean) / sd**2, (scores * mixture.counts) @ scores.T + np.diag(sd**-2)


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a positive matrix whose parameters have very different scales."""
    scale = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
    return np.linalg.inv(matrix / scale + 1e-10 * np.eye(len(matrix))) / scale


def climb(mixture: Mixture, start: Parameters) -> tuple[Parameters, float]:
    """The mode near `start`, by Fisher scoring (Berndt, Hall, Hall & Hausman 1974), and the gain in log posterior."""
    mean, sd = mixture.cluster.prior_mean, mixture.cluster.prior_sd
    point = np.clip(start, mean - (_FARTHEST - 1) * sd, mean + (_FARTHEST - 1) * sd)
    height = first = _log_posterior(mixture, point)
    for _ in range(_MOST_STEPS):
        slope, information = _slope_and_information(mixture, point)
        step = _inverse(information) @ slope
        step /= max(np.abs(step / sd).max() / _LONGEST_STEP, 1)
        before = height
        origin = point
        for length in (1.0, 2.0, 0.5, 0.2, 0.05, 0.01):
            if length < 0.5 and height > before:
                break
            if (tried := _log_posterior(mixture, origin + length * step)) > height:
                point, height = origin + length * step, tried
        if height - before < _CONVERGED:
            break
    return Parameters(*point), height - first


class _Proposal:
    """Moves of one block of parameters, shaped by a normal approximation to its posterior."""

    def __init__(self, block: slice, mean: np.ndarray, covariance: np.ndarray) -> None:
        self.block = block
        self._mean = mean[block]
        self._root = np.linalg.cholesky(covariance[block, block])
        self._whiten = np.linalg.inv(self._root)

    def move(self, point: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """A random step or a fresh draw from Student's t, and the log of its Hastings ratio."""
        moved = point.copy()
        jump = self._root @ rng.standard_normal(len(self._mean))
        if rng.random() < 0.4:
            moved[self.block] += 2 / np.sqrt(len(jump)) * jump
            return moved, 0.0
        moved[self.block] = self._mean + jump / np.sqrt(rng.chisquare(_PROPOSAL_FREEDOM) / _PROPOSAL_FREEDOM)
        return moved, self._log_density(point) - self._log_density(moved)

    def _log_density(self, point: np.ndarray) -> float:
        white = self._whiten @ (point[self.block] - self._mean)
        return -(_PROPOSAL_FREEDOM + len(white)) / 2 * np.log1p(white @ white / _PROPOSAL_FREEDOM)


def sample(mixture: Mixture, mode: Parameters, rng: np.random.Generator) -> list[Parameters]:
    """Draws by Metropolis-Hastings. The posterior of a tidal radius is too skewed for a normal approximation."""
    sweeps = int(np.clip(_WORK / max(mixture.stars.size, 1), *_SWEEPS))
    point = mean = np.array(mode)
    covariance = _inverse(_slope_and_information(mixture, point)[1])
    for _ in range(2):
        warmup = _chain(mixture, point, mean, covariance, sweeps // 5, rng)
        point = warmup[-1]
        trust = len(warmup) / (len(warmup) + 150)
        mean = trust * warmup.mean(axis=0) + (1 - trust) * mean
        covariance = trust * np.cov(warmup.T) + (1 - trust) * covariance
    return [Parameters(*draw) for draw in _chain(mixture, point, mean, covariance, sweeps, rng)]


def _chain(
    mixture: Mixture, point: np.ndarray, mean: np.ndarray, covariance: np.ndarray, sweeps: int, rng: np.random.Generator
) -> np.ndarray:
    """Move the two blocks in turn, so that each step works out only one of the two densities."""
    proposals = [_Proposal(block, mean, covariance) for block in (SKY, MOTION)]
    values = Parameters(*point)
    densities = (mixture.sky(values), mixture.motion(values))
    height = mixture.log_posterior(values, *densities)
    draws = np.empty((sweeps, len(point)))
    for sweep in range(sweeps):
        for proposal in proposals:
            moved, hastings = proposal.move(point, rng)
            if not _is_allowed(mixture, moved):
                continue
            values = Parameters(*moved.tolist())
            sky, motion = densities
            tried = (mixture.sky(values), motion) if proposal.block == SKY else (sky, mixture.motion(values))
            reached = mixture.log_posterior(values, *tried)
            if -rng.exponential() < reached - height + hastings:
                point, densities, height = moved, tried, reached
        draws[sweep] = point
    return draws
