"""Find a posterior's modes by L-BFGS from many starts, and the Gaussian that fits each."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster._util import as_float, is_spread, progress_bar, threaded_map
from jaxcluster.inference.batches import prior_draws
from jaxcluster.inference.target import Target

_MAX_STEPS = 300
_CANDIDATES = 4  # prior draws for each start, of which the best is used
_SETTLED = 0.01  # the fall in potential, over _PATIENCE steps, below which a start has converged
_PATIENCE = 10
_ROUNDS = 8
_BARRIER = 2.0  # optima are one mode unless the potential rises this much between them
_HOPELESS = 200.0  # a rough optimum that is this far above the best, on the target too, is not followed further


class Mode(NamedTuple):
    position: Float[np.ndarray, " dimensions"]
    potential: float
    covariance: Float[np.ndarray, "dimensions dimensions"]
    starts: int  # how many ended here
    converged: bool

    @property
    def log_mass(self) -> float:
        """Laplace's estimate, up to a constant."""
        return float(np.linalg.slogdet(self.covariance)[1] / 2 - self.potential)


@eqx.filter_jit
def _value_and_grad(target: Target, z: Array) -> tuple[Array, Array]:
    value, gradient = jax.value_and_grad(target.potential)(z)
    usable = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    return jnp.where(usable, value, jnp.inf), jnp.where(usable, gradient, 0.0)


def evaluate(target: Target, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The potential and its gradient at each point; +inf where either is not finite."""
    values, gradients = zip(*jax.device_get([_value_and_grad(target, as_float(z)) for z in points]), strict=True)
    return np.array(values, dtype=float), np.array(gradients, dtype=float)


_lbfgs = optax.scale_by_lbfgs(memory_size=20)
_direction = jax.jit(_lbfgs.update)


def _descend(target: Target, z: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """L-BFGS from one start, in coordinates whose unit vectors are the columns of `scale`.

    Returns the end, its potential, and whether it settled within the steps allowed.
    The line search runs on the host, so that the model is compiled once for all of this module.
    """
    state, origin = _lbfgs.init(as_float(z)), z
    (value,), (gradient,) = evaluate(target, z[None])
    history, fresh = [value], True
    for _ in range(_MAX_STEPS):
        direction, state = _direction(as_float(gradient @ scale), state, as_float(np.linalg.solve(scale, z - origin)))
        step = -scale @ np.asarray(direction, dtype=float)
        step /= max(1.0, np.abs(step).max() / 2)  # a long step would saturate a bounded parameter
        for _ in range(10 if gradient @ step < 0 else 0):
            (trial,), (trial_gradient,) = evaluate(target, (z + step)[None])
            if trial < value + 1e-4 * gradient @ step:
                z, value, gradient, fresh = z + step, trial, trial_gradient, False
                break
            step *= 0.3
        else:
            if fresh:  # not even the gradient leads down
                return z, value, True
            state, fresh = _lbfgs.init(as_float(z)), True
        history.append(value)
        if len(history) > _PATIENCE and history[-1 - _PATIENCE] - value < _SETTLED:
            return z, value, True
    return z, value, False


def _covariance(target: Target, z: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
    """The inverse Hessian, from gradients about one standard deviation apart.

    Differences that wide see the curvature that kinks add, which automatic differentiation misses.
    Given a `guess` at the result, one pass is enough to find that distance.
    """
    axes = 0.05 * np.eye(z.size) if guess is None else np.linalg.cholesky(guess)
    for _ in range(4 if guess is None else 1):
        (up, ahead), (down, behind) = evaluate(target, z + axes.T), evaluate(target, z - axes.T)
        if not (inside := np.isfinite(up + down)).all():
            axes = axes * np.where(inside, 1.0, 0.1)
            continue
        hessian = (ahead - behind) @ axes / 2  # in the units of `axes`
        values, vectors = np.linalg.eigh(hessian + hessian.T)
        axes = axes @ vectors / np.sqrt(np.maximum(np.abs(values) / 2, 1 / 30**2))
    return axes @ axes.T


def refine(target: Target, mode: Mode) -> Mode:
    """The optimum nearest to a similar target's mode, and the Gaussian that fits it."""
    z, value, settled = _descend(target, mode.position, np.linalg.cholesky(mode.covariance))
    return Mode(z, value, _covariance(target, z, mode.covariance), mode.starts, settled)


def _connected(target: Target, mode: Mode, z: np.ndarray, value: float) -> bool:
    """Whether `z`, which is no better than the mode, belongs to it."""
    offset = z - mode.position
    if offset @ np.linalg.solve(mode.covariance, offset) < 1:
        return True
    between = evaluate(target, mode.position + np.linspace(0.1, 0.9, 9)[:, None] * offset)[0]
    return bool(between.max() < value + _BARRIER)


class _End(NamedTuple):
    position: np.ndarray
    potential: float
    converged: bool
    starts: int


def _polish(target: Target, z: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """Descend again and again, scaled by the local curvature, since L-BFGS alone stalls in a narrow, kinked valley."""
    value = evaluate(target, z[None])[0][0]
    for _ in range(_ROUNDS if np.isfinite(value) else 0):
        z, lower, settled = _descend(target, z, np.linalg.cholesky(_covariance(target, z)))
        if value - lower < 0.5:
            return z, lower, settled
        value = lower
    return z, value, False


def _descend_all(target: Target, points: list[tuple[np.ndarray, int]], polish: bool, progress: bool) -> list[_End]:
    """Where each point, which stands for some starts, descends to. The best comes first."""

    def descend(z: np.ndarray) -> tuple[np.ndarray, float, bool]:
        return _polish(target, z) if polish else _descend(target, z, np.eye(z.size))

    # Only a result shows whether the model uses several devices, since it may have captured a likelihood that does.
    spread = any(is_spread(_value_and_grad(target, as_float(z))) for z, _ in points[:1])
    descents = progress_bar(threaded_map(descend, [z for z, _ in points], spread), "Optimising", progress, len(points))
    ends = [_End._make((*end, starts)) for end, (_, starts) in zip(descents, points, strict=True)]
    return sorted(ends, key=lambda end: end.potential)


def _distinct(target: Target, ends: list[_End]) -> list[tuple[np.ndarray, int]]:
    """One point for each optimum, so that the next stage doesn't repeat a descent."""
    kept: list[_End] = []
    for end in ends:
        for number, other in enumerate(kept):
            level = end.potential - other.potential < _BARRIER
            if level and evaluate(target, (end.position + other.position)[None] / 2)[0] < end.potential + _BARRIER:
                kept[number] = other._replace(starts=other.starts + end.starts)
                break
        else:
            kept.append(end)
    return [(end.position, end.starts) for end in kept]


def _promising(target: Target, rough: Target, points: list[tuple[np.ndarray, int]]) -> list[tuple[np.ndarray, int]]:
    """The first point, and those that may yet beat it. On much data, a hopeless descent can outlast the whole fit."""
    positions = np.array([z for z, _ in points])
    with np.errstate(invalid="ignore"):
        behind = [values - values[0] for values in (evaluate(stage, positions)[0] for stage in (rough, target))]
    return [point for point, gap in zip(points, np.minimum(*behind), strict=True) if not gap > _HOPELESS]


def find_modes(
    key: PRNGKeyArray, target: Target, starts: int, progress: bool, rough: Sequence[Target] = ()
) -> list[Mode]:
    """The distinct optima reached from draws of the prior, the one with most posterior mass first.

    `rough` are smoother or cheaper versions of the target, down each of which the starts first descend in turn.
    Only the best few optima of the last go on to the target itself.
    """
    candidates = np.asarray(prior_draws(key, target, starts * _CANDIDATES), dtype=float)
    values = evaluate([*rough, target][0], candidates)[0].reshape(starts, _CANDIDATES)
    chosen = (np.arange(starts) * _CANDIDATES + values.argmin(axis=1))[np.isfinite(values.min(axis=1))]
    points = [(z, 1) for z in candidates[chosen]]
    for number, stage in enumerate(rough):
        points = _distinct(stage, _descend_all(stage, points, number > 0, progress))
    if rough and points:
        points = _promising(target, rough[-1], points[: max(2, starts // 4)])
    ends = [end for end in _descend_all(target, points, bool(rough), progress) if np.isfinite(end.potential)]
    if not ends:
        raise ValueError(
            f"The posterior or its gradient is not finite at any of {len(candidates)} draws from the prior. "
            "Check that the priors allow the data."
        )
    modes: list[Mode] = []
    for z, value, converged, count in ends:
        for number, mode in enumerate(modes):
            if _connected(target, mode, z, value):
                modes[number] = mode._replace(starts=mode.starts + count)
                break
        else:
            modes.append(Mode(z, value, _covariance(target, z), count, converged))
    return sorted(modes, key=lambda mode: -mode.log_mass)
