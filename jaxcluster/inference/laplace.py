"""Fits from the Gaussians at a posterior's modes: as they stand, or corrected by importance sampling."""

import dataclasses
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray
from scipy.special import softmax

from jaxcluster._util import numpy_rng
from jaxcluster.inference import diagnostics, importance_fit
from jaxcluster.inference.batches import PRIOR_DRAWS, Values, describe, prior_draws
from jaxcluster.inference.checkpoint import Checkpoint
from jaxcluster.inference.importance import Blend, Tails
from jaxcluster.inference.optimise import Mode
from jaxcluster.inference.proposal import Proposal
from jaxcluster.inference.result import Fit
from jaxcluster.inference.target import Target

MOST_DIMENSIONS = 30  # beyond which importance sampling seldom passes its test
_MOST_ROUNDS = 24  # which cost about a quarter of what NUTS does
_LEAST_WEIGHT = 1e-5  # of a mode that is sampled. It is low, because Laplace's estimate is rough.
_NOTABLE_WEIGHT = 0.01
_ROUGH_PAIRS = 32  # of draws on opposite sides of an optimum


def corrected(
    key: PRNGKeyArray,
    target: Target,
    modes: list[Mode],
    settings: importance_fit.Settings,
    mesh: Mesh | None,
    progress: bool,
    saved: Checkpoint,
    unbounded: Collection[str],
    tails: Tails,
) -> Fit | None:
    """The fit by importance sampling from all modes that count; or None if that fails its test."""
    weights = softmax([mode.log_mass for mode in modes])
    sampled = weights > _LEAST_WEIGHT
    parts = [Proposal.around(mode.position, mode.covariance) for mode in modes[: sampled.sum()]]
    rng = numpy_rng(key)
    values = Values(target, mesh)
    start = Blend.of(weights[sampled], parts)
    weighted = importance_fit.weigh(
        rng, values, start, settings, saved, progress, _MOST_ROUNDS, may_be_short=True, tails=tails
    )
    if not weighted.is_enough(settings.total, settings.ess):
        return None

    weights[sampled] = weighted.mode_weight
    record = {"sampler": "laplace", **settings._asdict(), "starts": saved.settings["starts"]}
    record |= importance_fit.evidence(rng, target, weighted, prior_draws(key, target, PRIOR_DRAWS))
    fit, positions, _ = importance_fit.as_fit(key, rng, values, weighted, settings, record, unbounded)
    modes, weights = merged(modes, weights, positions[weighted.modes_of(positions) == 0])
    fit = dataclasses.replace(fit, modes=table(target, modes, weights, mesh))
    doubts = *diagnostics.search(fit, modes[0].converged), *_several_modes(weights)
    return dataclasses.replace(fit, warnings=(*fit.warnings, *doubts))


def _several_modes(weights: np.ndarray) -> Iterator[str]:
    if (count := np.sum(weights > _NOTABLE_WEIGHT)) > 1:
        yield (
            f"The posterior has {count} separate modes, of which the greatest holds {weights.max():.0%}. The draws "
            "cover them all, so a mean and a standard deviation describe it poorly. See Fit.mode_summary()."
        )


def around(key: PRNGKeyArray, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The centre of a Gaussian, and then a few pairs of its draws that lie on opposite sides."""
    offsets = numpy_rng(key).standard_normal((_ROUGH_PAIRS, len(centre))) @ np.linalg.cholesky(covariance).T
    return centre + np.vstack([0 * offsets[:1], offsets, -offsets])


def uncorrected(
    key: PRNGKeyArray, target: Target, modes: list[Mode], record: dict[str, Any], unbounded: Collection[str]
) -> Fit:
    """The best optimum as the first draw, followed by a few from the Gaussian that fits it."""
    best = modes[0]
    points = Values(target).with_details(around(key, best.position, best.covariance))
    points = points.rows(np.flatnonzero(np.isfinite(points.log_likelihood))[None])
    record = record | {"sampler": "optimum", "chains": 1, "draws": points.position.shape[1]}
    fit = importance_fit.from_points(key, points, record, unbounded)
    fit = dataclasses.replace(fit, modes=table(target, modes, softmax([mode.log_mass for mode in modes])))
    rough = (
        'This is an optimum, with errors from its curvature that nothing has checked. To publish, use sampler="auto".'
    )
    return dataclasses.replace(fit, warnings=(rough, *fit.warnings, *diagnostics.modes(fit, best.converged)))


def merged(modes: list[Mode], weights: np.ndarray, draws: np.ndarray) -> tuple[list[Mode], np.ndarray]:
    """The modes and their weights, with any optimum that lies among the first mode's draws counted as part of it."""
    if len(draws) < 2:
        return modes, weights
    precision = np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
    centre = draws.mean(axis=0)

    def distance(z: np.ndarray) -> np.ndarray:
        return np.sum((z - centre) @ precision * (z - centre), axis=-1)

    is_apart = distance(np.array([mode.position for mode in modes])) > distance(draws).max()
    is_apart[0] = False
    others = [mode for mode, apart in zip(modes, is_apart, strict=True) if apart]
    first = modes[0]._replace(starts=sum(m.starts for m in modes) - sum(m.starts for m in others))
    return [first, *others], np.append(weights[~is_apart].sum(), weights[is_apart])


def table(target: Target, modes: list[Mode], weights: np.ndarray, mesh: Mesh | None = None) -> dict[str, np.ndarray]:
    """A fit's `modes`."""
    values, terms, _ = describe(target, np.array([mode.position for mode in modes]), mesh)
    log_likelihood = np.zeros(len(modes))
    for term in terms.values():
        log_likelihood += term.reshape(len(modes), -1).sum(axis=1, dtype=float)
    starts = np.array([mode.starts for mode in modes])
    return {**values, "mode_log_likelihood": log_likelihood, "mode_weight": weights, "mode_starts": starts}
