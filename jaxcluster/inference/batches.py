"""A model at many points at once, by one compiled program."""

from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster import _devices
from jaxcluster._util import as_float, is_spread, threaded_map
from jaxcluster.inference.target import Target

_IN_STEP = 16  # points whose work is interleaved, on a CPU
_BYTES_PER_POINT = 2e6  # a guess, by which an accelerator takes more
_STEPS_PER_CALL = 8


class Evaluated(NamedTuple):
    """Points and all that the model says of them. Every array has a row for each point.

    Attributes:
        position: Unconstrained.
        log_prior: The density of the position.
        log_likelihood: -inf where it is not finite.
        details: What `Target.describe` gives; or None if that was not asked for.
    """

    position: Float[np.ndarray, "points dimensions"]
    log_prior: Float[np.ndarray, " points"]
    log_likelihood: Float[np.ndarray, " points"]
    details: Any = None

    def rows(self, index: Any) -> "Evaluated":
        return jax.tree.map(lambda x: x[index], self)

    def replaced(self, where: np.ndarray, other: "Evaluated") -> "Evaluated":
        """These points, with the other's in the rows that are marked."""
        return jax.tree.map(lambda a, b: np.where(where.reshape(-1, *[1] * (a.ndim - 1)), b, a), self, other)


def joined(parts: list[Evaluated]) -> Evaluated:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def evaluate(target: Target, position: np.ndarray, mesh: Mesh | None, details: bool = False) -> Evaluated:
    """The model at any number of points, in calls of one size that share the host's cores."""
    in_step = _devices.at_once(_IN_STEP, _BYTES_PER_POINT)
    size = max(_IN_STEP * _STEPS_PER_CALL, min(in_step, 2 ** int(np.ceil(np.log2(len(position))))))
    padded = position[np.arange(len(position) + -len(position) % size) % len(position)]

    def one_call(chunk: np.ndarray) -> Evaluated:
        *logs, described = _evaluate(target, as_float(chunk), min(in_step, size), mesh)
        log_prior, log_likelihood = (np.asarray(x, dtype=float) for x in logs)
        usable = np.isfinite(log_prior + log_likelihood)
        kept = jax.device_get(described) if details else None
        return Evaluated(chunk, np.where(usable, log_prior, 0.0), np.where(usable, log_likelihood, -np.inf), kept)

    chunks = np.split(padded, len(padded) // size)
    return joined(list(threaded_map(one_call, chunks, is_spread((mesh, target))))).rows(slice(len(position)))


@eqx.filter_jit
def _evaluate(target: Target, points: Array, in_step: int, mesh: Mesh | None) -> tuple[Array, Array, Any]:
    return _devices.over(mesh, partial(_each_point, in_step=in_step), points, target)


def _each_point(points: Array, target: Target, in_step: int) -> tuple[Array, Array, Any]:
    def one(z: Array) -> tuple[Array, Array, Any]:
        log_prior, described = target.prior_and_description(z)
        return log_prior, sum((terms.sum() for terms in described[1].values()), jnp.zeros(())), described

    return jax.lax.map(one, points, batch_size=in_step)


@eqx.filter_jit
def prior_draws(key: PRNGKeyArray, target: Target, count: int) -> Array:
    """Unconstrained positions, (count, dimensions)."""
    return jax.vmap(target.prior_draw)(jax.random.split(key, count))
