"""Find a posterior's modes by L-BFGS from many starts, and the Gaussian that fits each."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster._util import as_float, progress_bar, threaded_map
from jaxcluster.inference.target import Target

_MAX_STEPS = 300
_CANDIDATES = 4  # prior draws for each start, of which the best is used
_SETTLED = 0.01  # the fall in potential, over _PATIENCE steps, below which a start has converged
_PATIENCE = 10
_BARRIER = 2.0  # optima are one mode unless the potential rises this much between them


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


@eqx.filter_jit
def _prior_draws(key: PRNGKeyArray, target: Target, count: int) -> Array:
    return jax.vmap(target.prior_draw)(jax.random.split(key, count))


_lbfgs = optax.scale_by_lbfgs(memory_size=20)
_direction = jax.jit(_lbfgs.update)


def _descend(target: Target, z: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """L-BFGS from one start. Returns the end, its potential, and whether it settled within the steps allowed.

    The line search runs on the host, so that the model is compiled once for all of this module.
    """
    state = _lbfgs.init(as_float(z))
    (value,), (gradient,) = evaluate(target, z[None])
    history, fresh = [value], True
    for _ in range(_MAX_STEPS):
        direction, state = _direction(as_float(gradient), state, as_float(z))
        step = -np.asarray(direction, dtype=float)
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


def _covariance(target: Target, z: np.ndarray) -> np.ndarray:
    """The inverse Hessian, from gradients about one standard deviation apart.

    Differences that wide see the curvature that kinks add, which automatic differentiation misses.
    """
    axes = 0.05 * np.eye(z.size)
    for _ in range(4):
        (up, ahead), (down, behind) = evaluate(target, z + axes.T), evaluate(target, z - axes.T)
        if not (inside := np.isfinite(up + down)).all():
            axes = axes * np.where(inside, 1.0, 0.1)
            continue
        hessian = (ahead - behind) @ axes / 2  # in the units of `axes`
        values, vectors = np.linalg.eigh(hessian + hessian.T)
        axes = axes @ vectors / np.sqrt(np.maximum(np.abs(values) / 2, 1 / 30**2))
    return axes @ axes.T


def _connected(target: Target, mode: Mode, z: np.ndarray, value: float) -> bool:
    """Whether `z`, which is no better than the mode, belongs to it."""
    offset = z - mode.position
    if offset @ np.linalg.solve(mode.covariance, offset) < 1:
        return True
    between = evaluate(target, mode.position + np.linspace(0.1, 0.9, 9)[:, None] * offset)[0]
    return bool(between.max() < value + _BARRIER)


def find_modes(key: PRNGKeyArray, target: Target, starts: int, progress: bool) -> list[Mode]:
    """The distinct optima reached from draws of the prior, the one with most posterior mass first."""
    candidates = np.asarray(_prior_draws(key, target, starts * _CANDIDATES), dtype=float)
    values = evaluate(target, candidates)[0].reshape(starts, _CANDIDATES)
    chosen = (np.arange(starts) * _CANDIDATES + values.argmin(axis=1))[np.isfinite(values.min(axis=1))]
    if not chosen.size:
        raise ValueError(
            f"The posterior or its gradient is not finite at any of {len(candidates)} draws from the prior. "
            "Check that the priors allow the data."
        )
    descents = threaded_map(lambda z: _descend(target, z), candidates[chosen])
    ends = list(progress_bar(descents, "Optimising", progress, chosen.size))
    modes: list[Mode] = []
    for z, value, converged in sorted(ends, key=lambda end: end[1]):
        for number, mode in enumerate(modes):
            if _connected(target, mode, z, value):
                modes[number] = mode._replace(starts=mode.starts + 1)
                break
        else:
            modes.append(Mode(z, value, _covariance(target, z), 1, converged))
    return sorted(modes, key=lambda mode: -mode.log_mass)
