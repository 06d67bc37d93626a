"""Tempered sequential Monte Carlo, in its waste-free form (Dau & Chopin 2022).

A cloud of points starts as the prior, and the likelihood is switched on in stages. At each, some points are drawn by
their weights and take a few Metropolis steps, and every point that they visit joins the next cloud. At the end those
walkers step on through the posterior itself, until their draws are as good as enough independent ones.

It needs no gradient and no starting point, and it weighs modes that a chain would not cross between. The loop runs on
the host, between batches of points, so that the model is compiled once and the sampler not at all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import brentq

from jaxcluster.inference.batches import Evaluated, joined
from jaxcluster.inference.proposal import Points, StudentMixture

Evaluate = Callable[..., Evaluated]  # of positions, and of the keyword `details`

MOST_STAGES = 200
_KEPT = 0.4  # of the cloud's effective size, at each stage
_STEPS = 5  # at each stage
_ACCEPTANCE = 0.35  # that the steps' length is tuned to
_FRESH = 0.3  # the share of proposals that forget the walker's place
_FEWEST_STEPS = 8  # in the posterior
_MOST_STEPS = 128


class Cloud(NamedTuple):
    """Equally weighted points from the start's density times (posterior / start)^power.

    Attributes:
        points: Those of each walker's steps.
        power: From 0 to 1.
        length: Of a step, from 0 to 1.
    """

    points: Evaluated
    power: float
    length: float


class Draws(NamedTuple):
    """The end of a run.

    Attributes:
        points: With their details. Each walker's follow one another.
        ess: The effective sample size of each dimension.
        steps: Those that each walker took in the posterior.
    """

    points: Evaluated
    ess: Float[np.ndarray, " dimensions"]
    steps: int


class Sampler(NamedTuple):
    """The steps of a run.

    Attributes:
        evaluate: The model.
        walkers: How many points step at once.
        start: The density that the first cloud was drawn from. None means the prior.
    """

    evaluate: Evaluate
    walkers: int
    start: StudentMixture | None = None

    def first_cloud(self, positions: Points) -> Cloud:
        """From draws of the start."""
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
        gain = self._gain(cloud.points)
        rise = _largest_rise(gain, 1 - cloud.power)
        weight = np.exp(rise * (gain - gain.max()))
        power = 1.0 if rise == 1 - cloud.power else cloud.power + rise
        proposal = StudentMixture.fit(cloud.points.position, weight, self._log_target(cloud.points, power))
        walkers = cloud.points.rows(_resample(rng, weight, self.walkers))

        length = cloud.length
        visited = []
        for _ in range(_STEPS):
            walkers, acceptance = self._step(rng, walkers, proposal, power, length)
            length = float(np.clip(length * np.exp(1.5 * (acceptance - _ACCEPTANCE)), 0.02, 0.95))
            visited.append(walkers)
        return Cloud(joined(visited), power, length)

    def draws(self, rng: np.random.Generator, cloud: Cloud, each: int, ess: float) -> Draws:
        """Steps in the posterior, until their draws have this effective sample size or the limit is reached.

        Args:
            rng: For the steps.
            cloud: At the power 1.
            each: The draws to keep from each walker.
            ess: That is wanted.
        """
        proposal = _fitted_to([cloud.points])
        walkers = self.evaluate(cloud.points.position[-self.walkers :], details=True)
        kept: list[Evaluated] = []
        thin = 1
        for step in range(1, max(_MOST_STEPS, each) + 1):
            walkers, _ = self._step(rng, walkers, proposal, 1.0, cloud.length)
            if step % thin == 0:
                kept.append(walkers)
            if len(kept) < each:
                continue
            chosen = [kept[k] for k in np.linspace(len(kept) - 1, 0, each).round().astype(int)[::-1]]
            reached = _effective_size(np.stack([points.position for points in chosen], axis=1))
            if step >= _FEWEST_STEPS and reached.min() >= ess:
                break
            if len(kept) == 2 * each:  # so that the memory is bounded, and the proposal learns ever more rarely
                proposal = _fitted_to(kept)
                kept = kept[1::2]
                thin *= 2
        by_walker = np.arange(each * self.walkers).reshape(each, -1).T.ravel()
        return Draws(joined(chosen).rows(by_walker), reached, step)

    def _log_start(self, points: Evaluated) -> np.ndarray:
        return points.log_prior if self.start is None else self.start.log_prob(points.position)

    def _gain(self, points: Evaluated) -> np.ndarray:
        """The log of the posterior over the start."""
        return points.log_prior + points.log_likelihood - self._log_start(points)

    def _log_target(self, points: Evaluated, power: float) -> np.ndarray:
        return self._log_start(points) + power * self._gain(points)

    def _step(
        self, rng: np.random.Generator, walkers: Evaluated, proposal: StudentMixture, power: float, length: float
    ) -> tuple[Evaluated, float]:
        """A Metropolis step of each walker, and the share accepted of those that had this length."""
        is_fresh = rng.random(self.walkers) < _FRESH
        positions = proposal.step(rng, walkers.position, np.where(is_fresh, 1.0, length))
        trials = self.evaluate(positions, details=walkers.details is not None)

        def log_ratio(points: Evaluated) -> np.ndarray:
            return self._log_target(points, power) - proposal.log_prob(points.position)

        accepted = -rng.exponential(size=self.walkers) < log_ratio(trials) - log_ratio(walkers)
        return walkers.replaced(accepted, trials), float(accepted[~is_fresh].mean())


def _fitted_to(clouds: list[Evaluated]) -> StudentMixture:
    positions = np.concatenate([points.position for points in clouds])
    log_posterior = np.concatenate([points.log_prior + points.log_likelihood for points in clouds])
    return StudentMixture.fit(positions, np.ones(len(positions)), log_posterior)


def _largest_rise(gain: np.ndarray, most: float) -> float:
    """The rise in the power that leaves the share `_KEPT` of the possible points' effective number."""
    possible = gain[np.isfinite(gain)] - gain.max()

    def surplus(log_rise: float) -> float:
        weight = np.exp(np.exp(log_rise) * possible)
        return weight.sum() ** 2 / (weight @ weight) - _KEPT * len(possible)

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, -100, np.log(most), xtol=1e-3)))


def _resample(rng: np.random.Generator, weight: np.ndarray, count: int) -> np.ndarray:
    """Systematic resampling, in random order."""
    order = rng.permutation(np.flatnonzero(weight > 0))
    cumulative = np.cumsum(weight[order])
    chosen = np.searchsorted(cumulative, (rng.random() + np.arange(count)) / count * cumulative[-1])
    return order[rng.permutation(chosen)]


def _effective_size(paths: Float[np.ndarray, "walkers draws dimensions"]) -> Float[np.ndarray, " dimensions"]:
    """From the scatter of the walkers' means. Walkers that never moved count as one draw each."""
    between = paths.mean(axis=1).var(axis=0, ddof=1)
    return len(paths) * paths.var(axis=(0, 1)) / np.maximum(between, 1e-300)
