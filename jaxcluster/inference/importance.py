"""Adaptive importance sampling, from a rough description of each of a posterior's modes.

Each round draws fresh points, and fits the next proposal to the weighted points so far. A point's weight is the
posterior over the proposal that drew it, so the result is right however poor the start was, provided that the weights
have no long tail. Pareto smoothing tests that.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, softmax

from jaxcluster.inference import pareto
from jaxcluster.inference.batches import Evaluated, joined
from jaxcluster.inference.proposal import Points, Proposal

_FIRST_ROUND = 256  # points
_GROWTH = 1.2  # from one round to the next
_LARGEST_ROUND = 1024
_USUAL_ESS = 500  # beyond which all rounds are larger in proportion
MOST_ROUNDS = 36
_FEWEST_FITTED = 40  # the greatest weights are cut to a level that so many points share, before a proposal is fitted
_WIDENING = 1.05  # of a fitted proposal
_GOOD_EFFICIENCY = 0.5  # the effective size over the number of points, above which a proposal is kept
_LEAST_SHARE = 0.05  # of the points, for each mode
_PATIENCE = 5  # rounds
_LEAST_TAIL_SHARE = 0.125  # of the effective size
_TAIL = 0.05  # as ArviZ has it
_NEGLIGIBLE = 1e-3  # of the mean weight


class Tails(NamedTuple):
    """The share of the effective size that the tails must have too: for `_PATIENCE` rounds, and after those."""

    at_first: float
    later: float


WHOLE_TAILS = Tails(1.0, _LEAST_TAIL_SHARE)
ROUGH_TAILS = Tails(_LEAST_TAIL_SHARE, _LEAST_TAIL_SHARE)  # where each point is costly
NO_TAILS = Tails(0.0, 0.0)


class Blend(NamedTuple):
    """A proposal for each mode, with its share of the points."""

    shares: Float[np.ndarray, " modes"]
    parts: Sequence[Proposal]

    @classmethod
    def of(cls, weights: np.ndarray, parts: Sequence[Proposal]) -> "Blend":
        shares = np.maximum(weights / weights.sum(), _LEAST_SHARE)
        return cls(shares / shares.sum(), parts)

    def sample(self, rng: np.random.Generator, count: int) -> Points:
        counts = rng.multinomial(count, self.shares)
        return rng.permutation(
            np.concatenate([part.sample(rng, n) for part, n in zip(self.parts, counts, strict=True)])
        )

    def log_terms(self, points: Points) -> Float[np.ndarray, "modes points"]:
        return np.log(self.shares)[:, None] + [part.log_prob(points) for part in self.parts]

    def widened(self, factor: float) -> "Blend":
        return self._replace(parts=[part.widened(factor) for part in self.parts])


class _Round(NamedTuple):
    points: Evaluated
    log_weight: Float[np.ndarray, " points"]
    mode: np.ndarray  # to which each point belongs


class Weighted(NamedTuple):
    """The end of a run.

    Attributes:
        points: Of the rounds that count, in the order in which they were drawn.
        weight: Smoothed. They sum to 1.
        shape: Pareto's k, of the weights' tail.
        mode_weight: Each mode's share of the posterior.
        log_integral: Of the prior times the likelihood.
        log_integral_sd: Its standard error.
        proposal: The last.
        evaluations: Of the model, in all rounds.
    """

    points: Evaluated
    weight: Float[np.ndarray, " points"]
    shape: float
    mode_weight: Float[np.ndarray, " modes"]
    log_integral: float
    log_integral_sd: float
    proposal: Blend
    evaluations: int

    def ess(self, draws: int) -> float:
        """The effective size of so many equally weighted draws, some of which are repeats."""
        return float(draws**2 / self._squared_copies(draws).sum())

    def ess_tail(self, draws: int) -> float:
        """The same for the tails, where the weights are the most uneven: the least, over both of every coordinate."""
        order = np.argsort(self.points.position, axis=0)
        below = np.cumsum(self.weight[order], axis=0)
        in_tails = np.hstack([below - self.weight[order] < _TAIL, below > 1 - _TAIL])
        squares = np.tile(self._squared_copies(draws)[order], 2)
        return float(draws**2 * _TAIL * (1 - _TAIL) / np.sum(squares * (in_tails - _TAIL) ** 2, axis=0).max())

    def _squared_copies(self, draws: int) -> np.ndarray:
        """The mean square of each point's whole number of copies."""
        copies = draws * self.weight
        return copies**2 + copies % 1 * (1 - copies % 1)

    def is_enough(self, draws: int, ess: float, tail_share: float = _LEAST_TAIL_SHARE) -> bool:
        """Whether Pareto's k is low, and the draws have this effective size, and a share of it in the tails."""
        return (
            self.shape < pareto.GREATEST_SHAPE and self.ess(draws) >= ess and self.ess_tail(draws) >= tail_share * ess
        )

    def modes_of(self, positions: Points) -> np.ndarray:
        """The number of the mode to which each belongs."""
        return self.proposal.log_terms(positions).argmax(axis=0)

    def rows(self, rng: np.random.Generator, draws: int) -> np.ndarray:
        """Those of equally weighted draws. Repeats are neighbours, so that a chain's diagnostics allow for them."""
        cumulative = np.cumsum(self.weight)
        return np.searchsorted(cumulative, (rng.random() + np.arange(draws)) / draws * cumulative[-1])


def sample(
    rng: np.random.Generator,
    evaluate: Callable[[Points], Evaluated],
    start: Blend,
    draws: int,
    ess: float,
    most_rounds: int = MOST_ROUNDS,
    tails: Tails = WHOLE_TAILS,
) -> Weighted:
    """Rounds, until so many `draws` would have the effective size `ess` and the weights' tail is short.

    If that doesn't happen in `most_rounds`, the result says so by its `is_enough`.
    """
    proposal = start
    rounds: list[_Round] = []
    evaluations = 0
    for number in range(most_rounds):
        size = _FIRST_ROUND * min(_GROWTH**number, _LARGEST_ROUND / _FIRST_ROUND) * max(ess / _USUAL_ESS, 1)
        rounds.append(_round(rng, evaluate, proposal, 16 * round(size / 16)))
        evaluations += len(rounds[-1].log_weight)
        is_good = _efficiency(rounds) > _GOOD_EFFICIENCY
        if not is_good:
            rounds = rounds[-(number // 2 + 1) :]  # the earlier half had poorer proposals
        result = _weighted(rounds, proposal, evaluations)
        if result.is_enough(draws, ess, tails.at_first if number < _PATIENCE else tails.later):
            break
        if not is_good:
            proposal = _refitted(proposal, rounds)
    has_details = all(each.points.details is not None for each in rounds)
    return result._replace(points=joined([each.points for each in rounds])) if has_details else result


def _round(rng: np.random.Generator, evaluate: Callable[[Points], Evaluated], proposal: Blend, size: int) -> _Round:
    points = evaluate(proposal.sample(rng, size))
    log_terms = proposal.log_terms(points.position)
    return _Round(points, points.log_posterior - np.logaddexp.reduce(log_terms), log_terms.argmax(axis=0))


def _log_weights(rounds: list[_Round]) -> np.ndarray:
    log_weight = np.concatenate([each.log_weight for each in rounds])
    if not np.isfinite(log_weight).any():
        raise ValueError("The posterior is not finite anywhere around its mode. Check that the priors allow the data.")
    return log_weight


def _efficiency(rounds: list[_Round]) -> float:
    weight = softmax(_log_weights(rounds))
    return pareto.effective_size(weight) / len(weight)


def _weighted(rounds: list[_Round], proposal: Blend, evaluations: int) -> Weighted:
    """Without the points' details, which are costly to join."""
    log_weight = _log_weights(rounds)
    weight, shape = pareto.smoothed(log_weight)
    mode_weight = np.bincount(np.concatenate([each.mode for each in rounds]), weight, len(proposal.parts))
    log_integral = float(logsumexp(log_weight) - np.log(len(weight)))
    error = float(np.sqrt(max(1 / _efficiency(rounds) - 1, 0.0) / len(weight)))
    points = joined([each.points._replace(details=None) for each in rounds])
    return Weighted(points, weight, shape, mode_weight, log_integral, error, proposal, evaluations)


def _refitted(proposal: Blend, rounds: list[_Round]) -> Blend:
    """Each mode's part is fitted to its own points. One that has too few is left as it was."""
    position = np.concatenate([each.points.position for each in rounds])
    mode = np.concatenate([each.mode for each in rounds])
    log_weight = _log_weights(rounds)
    parts = list(proposal.parts)
    for number in range(len(parts)):
        own = (mode == number) & np.isfinite(log_weight)
        if own.sum() > 2 * _FEWEST_FITTED:
            weight = _levelled(log_weight[own])
            counts = weight > _NEGLIGIBLE * weight.mean()
            parts[number] = Proposal.fit(position[own][counts], weight[counts]).widened(_WIDENING)
    return Blend.of(np.bincount(mode, softmax(log_weight), len(parts)), parts)


def _levelled(log_weight: np.ndarray) -> np.ndarray:
    """The weights, with the greatest cut down if a few of them would rule."""
    weight = softmax(log_weight)
    if pareto.effective_size(weight) > 1.5 * _FEWEST_FITTED:
        return weight
    return np.exp(np.minimum(log_weight - np.sort(log_weight)[-_FEWEST_FITTED], 0.0))
