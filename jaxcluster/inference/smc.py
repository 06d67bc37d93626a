"""Tempered sequential Monte Carlo, in its waste-free form (Dau & Chopin 2022).

A cloud of points starts as the prior, and the likelihood is switched on in stages. At each, some points are drawn by
their weights and take a few Metropolis steps, and every point that they visit joins the next cloud.

It needs no gradient and no starting point, and it finds modes that a chain would not cross between. Its steps are
fitted to the very points that take them, which leaves the last cloud too narrow. So that is only the start of
importance sampling. The loop runs on the host, between batches of points, so that the model is compiled once and the
sampler not at all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxcluster.inference.batches import Evaluated, joined
from jaxcluster.inference.pareto import effective_size
from jaxcluster.inference.proposal import Points, StudentMixture

MOST_STAGES = 200
_KEPT = 0.4  # of the cloud's effective size, at each stage
_STEPS = 4  # at each stage
_ACCEPTANCE = 0.35  # that the steps' length is tuned to
_FRESH = 0.3  # the share of proposals that forget the walker's place


class Cloud(NamedTuple):
    """Equally weighted points from the prior times the likelihood to a power.

    Attributes:
        points: Those of each walker's steps.
        power: From 0 to 1.
        length: Of a step, from 0 to 1.
    """

    points: Evaluated
    power: float
    length: float


class Sampler(NamedTuple):
    """The steps of a run.

    Attributes:
        evaluate: The model.
        walkers: How many points step at once.
    """

    evaluate: Callable[[Points], Evaluated]
    walkers: int

    def first_cloud(self, positions: Points) -> Cloud:
        """From draws of the prior."""
        is_inside = np.isfinite(positions).all(axis=1)  # a draw that rounds onto its prior's edge is at infinity
        points = self.evaluate(positions).rows(is_inside)
        if not np.isfinite(points.log_likelihood).any():
            raise ValueError(
                f"The posterior is not finite at any of {len(positions)} draws from the prior. "
                "Check that the priors allow the data."
            )
        return Cloud(points, 0.0, 0.8)

    def next_cloud(self, rng: np.random.Generator, cloud: Cloud) -> Cloud:
        """One stage."""
        gain = cloud.points.log_likelihood
        rise = _largest_rise(gain, 1 - cloud.power)
        weight = np.exp(rise * (gain - gain.max()))
        power = 1.0 if rise == 1 - cloud.power else cloud.power + rise
        proposal = StudentMixture.fit(cloud.points.position, weight, _log_target(cloud.points, power))
        walkers = cloud.points.rows(_resample(rng, weight, self.walkers))

        length = cloud.length
        visited = []
        for _ in range(_STEPS):
            walkers, acceptance = self._step(rng, walkers, proposal, power, length)
            length = float(np.clip(length * np.exp(1.5 * (acceptance - _ACCEPTANCE)), 0.02, 0.95))
            visited.append(walkers)
        return Cloud(joined(visited), power, length)

    def _step(
        self, rng: np.random.Generator, walkers: Evaluated, proposal: StudentMixture, power: float, length: float
    ) -> tuple[Evaluated, float]:
        """A Metropolis step of each walker, and the share accepted of those that had this length."""
        is_fresh = rng.random(self.walkers) < _FRESH
        trials = self.evaluate(proposal.step(rng, walkers.position, np.where(is_fresh, 1.0, length)))

        before, after = (
            _log_target(points, power) - proposal.log_prob(points.position) for points in (walkers, trials)
        )
        accepted = -rng.exponential(size=self.walkers) < after - before
        return walkers.replaced(accepted, trials), float(accepted[~is_fresh].mean())


def _log_target(points: Evaluated, power: float) -> np.ndarray:
    return points.log_prior + power * points.log_likelihood


def _largest_rise(gain: np.ndarray, most: float) -> float:
    """The rise in the power that leaves the share `_KEPT` of the possible points' effective number."""
    from scipy.optimize import brentq  # here, since it is slow to import

    possible = gain[np.isfinite(gain)] - gain.max()

    def surplus(log_rise: float) -> float:
        return effective_size(np.exp(np.exp(log_rise) * possible)) - _KEPT * len(possible)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, -100, np.log(most), xtol=1e-3)))


def _resample(rng: np.random.Generator, weight: np.ndarray, count: int) -> np.ndarray:
    """Systematic resampling, in random order."""
    order = rng.permutation(np.flatnonzero(weight > 0))
    cumulative = np.cumsum(weight[order])
    chosen = np.searchsorted(cumulative, (rng.random() + np.arange(count)) / count * cumulative[-1])
    return order[rng.permutation(chosen)]
