"""A model at many points at once. One compiled program gives its values, and another its gradients.

Each takes a fixed number of rows and skips those that are padding, so it serves for any number of points.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import jaxprs_in_params
from jax.sharding import Mesh
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster import _devices
from jaxcluster._compile import Program, barely_running, often_running, short_running
from jaxcluster._util import as_float, host_threads, is_spread, threaded_map
from jaxcluster.inference.target import Target

PRIOR_DRAWS = 1024  # the fewest that are drawn at once, so that one program serves most uses
_STEPS_PER_CALL = 16  # on a CPU
_MOST_VALUES = 256  # that a sampler asks for at once
_MOST_GRADIENTS = 32  # that the optimiser does
_LIVE_ARRAYS = 16  # as large as the largest, that a program is taken to hold at once
_MARKER = 1009  # a batch's size, by which its arrays can be told from all others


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

    @property
    def log_posterior(self) -> Float[np.ndarray, " points"]:
        return self.log_prior + self.log_likelihood

    def rows(self, index: Any) -> "Evaluated":
        return jax.tree.map(lambda x: x[index], self)

    def replaced(self, where: np.ndarray, other: "Evaluated") -> "Evaluated":
        """These points, with the other's in the rows that are marked."""
        return jax.tree.map(lambda a, b: np.where(where.reshape(-1, *[1] * (a.ndim - 1)), b, a), self, other)


def joined(parts: list[Evaluated]) -> Evaluated:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


class _Calls:
    """Deals points out to the calls of a program, which share the host's cores."""

    def __init__(self, program: Program, one: Callable[..., Any], target: Target, mesh: Mesh | None, most: int) -> None:
        if _devices.device_memory() is None:
            self._in_step = target.in_step
            self._rows = _STEPS_PER_CALL * self._in_step
            self._threads = host_threads()
        else:
            self._in_step = _devices.at_once(1, _bytes_per_point(one, target), most)
            self._rows = most
            self._threads = 1
        self._call = program.given(target, self._in_step, mesh)
        self._is_spread: bool | None = None

    def __call__(self, points: np.ndarray, keep: Callable[[Any], Any] = lambda result: result) -> Any:
        """Each point's results. `keep` chooses those that are brought to the host."""
        share = self._in_step * math.ceil(len(points) / self._threads / self._in_step)
        size = min(share, self._rows)
        chunks = [points[first : first + size] for first in range(0, len(points), size)]

        def one_call(chunk: np.ndarray) -> Any:
            is_real = np.arange(self._rows) < len(chunk)
            padded = chunk[np.arange(self._rows) * is_real].astype(jax.dtypes.canonicalize_dtype(float))
            result = self._call(padded, is_real)
            if self._is_spread is None:
                self._is_spread = is_spread(result)
            return jax.tree.map(lambda x: x[: len(chunk)], jax.device_get(keep(result)))

        def parts() -> Iterator[Any]:
            # The first call goes alone. It compiles the program, and shows whether that uses several devices.
            if self._is_spread is None:
                yield one_call(chunks.pop(0))
            is_serial = len(chunks) < 2 or self._threads == 1 or self._is_spread
            yield from map(one_call, chunks) if is_serial else threaded_map(one_call, chunks)

        return _stacked(parts(), len(points))


def _stacked(parts: Iterator[Any], count: int) -> Any:
    """The parts' rows, one after another. They are filled in place, since a large catalogue's take gigabytes."""
    whole = None
    done = 0
    for part in parts:
        if whole is None:
            whole = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
        for store, rows in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            store[done : done + len(rows)] = rows
        done += len(rows)
    return whole


class Values:
    """Called with positions, it gives them `Evaluated`. `mesh` holds any devices that share each batch."""

    def __init__(self, target: Target, mesh: Mesh | None = None) -> None:
        self._calls = _Calls(_values, Target.in_parts, target, mesh, _MOST_VALUES)

    def __call__(self, position: np.ndarray) -> Evaluated:
        return self._evaluated(position, lambda described: None)

    def with_details(self, position: np.ndarray) -> Evaluated:
        return self._evaluated(position, lambda described: described)

    def with_variables(self, position: np.ndarray) -> Evaluated:
        """The details are only the model's variables."""
        return self._evaluated(position, lambda described: described[0])

    def _evaluated(self, position: np.ndarray, keep: Callable[[Any], Any]) -> Evaluated:
        *logs, details = self._calls(position, lambda result: (*result[:2], keep(result[2])))
        log_prior, log_likelihood = (x.astype(float) for x in logs)
        usable = np.isfinite(log_prior) & np.isfinite(log_likelihood)
        return Evaluated(position, np.where(usable, log_prior, 0.0), np.where(usable, log_likelihood, -np.inf), details)


class Gradients:
    """Called with positions, it gives the potential and its gradient at each; +inf where either is not finite."""

    def __init__(self, target: Target) -> None:
        self._calls = _Calls(_gradients, _gradient, target, None, _MOST_GRADIENTS)

    def __call__(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = (x.astype(float) for x in self._calls(position))
        usable = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(usable, values, np.inf), np.where(usable[:, None], gradients, 0.0)


def _gradient(target: Target, z: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(target.potential)(z)


@often_running
def _values(target: Target, in_step: int, mesh: Mesh | None, points: Array, is_real: Array) -> Any:
    return _devices.over(mesh, partial(_each_point, Target.in_parts, in_step), (points, is_real), target)


@short_running
def _gradients(target: Target, in_step: int, mesh: Mesh | None, points: Array, is_real: Array) -> Any:
    return _devices.over(mesh, partial(_each_point, _gradient, in_step), (points, is_real), target)


def _each_point(one: Callable[..., Any], in_step: int, rows: tuple[Array, Array], target: Target) -> Any:
    """`one(target, point)` for each, with so many in step at a time. Steps that hold only padding give zeros."""
    points, is_real = rows
    in_step = math.gcd(in_step, len(points))
    shape = (-1, in_step) if in_step > 1 else (-1,)
    steps = points.reshape(*shape, points.shape[1])
    step = jax.jit(jax.vmap(partial(one, target)) if in_step > 1 else partial(one, target))
    form = jax.eval_shape(step, steps[0])

    def nothing(_: Array) -> Any:
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), form)

    results = jax.lax.map(lambda x: jax.lax.cond(x[0], step, nothing, x[1]), (is_real[::in_step], steps))
    return jax.tree.map(lambda x: x.reshape(len(points), *x.shape[len(shape) :]), results)


def _bytes_per_point(one: Callable[..., Any], target: Target) -> float:
    """An estimate of the memory that each point of a batch needs, from the largest array that is made for it."""

    def sizes(jaxpr: Any) -> Iterator[int]:
        for equation in jaxpr.eqns:
            shapes = [getattr(result.aval, "shape", ()) for result in equation.outvars]
            yield from (math.prod(shape) // _MARKER for shape in shapes if _MARKER in shape)
            for inner in jaxprs_in_params(equation.params):
                yield from sizes(inner)

    points = jax.ShapeDtypeStruct((_MARKER, target.dimensions), jax.dtypes.canonicalize_dtype(float))
    traced = jax.make_jaxpr(jax.vmap(partial(one, target)))(points)
    return _LIVE_ARRAYS * points.dtype.itemsize * max(sizes(traced.jaxpr))


def prior_draws(
    key: PRNGKeyArray, target: Target, count: int, given: Mapping[str, Any] | None = None, often: bool = False
) -> np.ndarray:
    """Unconstrained positions, (count, dimensions).

    The sites that are `given` have those values. If such a model is fitted `often`, the program is worth optimising.
    """
    program = _optimised_draws if often else _plain_draws
    return np.asarray(program(key, target, count, dict(given or {})), dtype=float)


def _prior_draws(key: PRNGKeyArray, target: Target, count: int, given: dict[str, Array]) -> Array:
    return jax.vmap(partial(target.prior_draw, given=given))(jax.random.split(key, count))


_plain_draws = barely_running(_prior_draws)
_optimised_draws = short_running(_prior_draws)


def log_priors(target: Target, position: np.ndarray) -> np.ndarray:
    """The prior density at each position, without the likelihood's cost."""
    return np.asarray(_log_priors(target, as_float(position)), dtype=float)


@barely_running
def _log_priors(target: Target, points: Array) -> Array:
    return jax.vmap(lambda z: target.in_parts(z)[0])(points)


def variables(target: Target, position: np.ndarray) -> dict[str, np.ndarray]:
    """The model's at each position, without the likelihood's cost."""
    return jax.device_get(_variables(target, as_float(position)))


@barely_running
def _variables(target: Target, points: Array) -> dict[str, Array]:
    return jax.vmap(lambda z: target.describe(z)[0])(points)


def describe(target: Target, positions: np.ndarray, mesh: Mesh | None = None) -> tuple[dict[str, np.ndarray], ...]:
    """`Target.describe` for any array of positions."""
    details = Values(target, mesh).with_details(positions.reshape(-1, positions.shape[-1])).details
    leading = positions.shape[:-1]
    return tuple({name: x.reshape(leading + x.shape[1:]) for name, x in group.items()} for group in details)
