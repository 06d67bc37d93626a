"""What the distributions share: limits, checks, and sampling through the inverse CDF."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution, constraints

from jaxcluster._units import usual_unit
from jaxcluster._util import Key, as_float, as_key, is_concrete


class Bounded(Distribution):
    """A distribution of one variable between `low` and `high`.

    Subclasses give `_log_prob` and `_cdf` inside the limits, `icdf`, and `_valid`. Parameters that are
    not valid raise if they are known at construction, and give a log density of -inf if they are traced.
    """

    low: Array
    high: Array
    _UNIT: ClassVar[str | None] = None  # of the variable. None where it may be a mass, an age or a magnitude.
    _log_prob: Callable[..., Array]
    _cdf: Callable[..., Array]
    _valid: Callable[..., Array]

    def _finish(self, batch_shape: tuple[int, ...], needs: str, validate_args: bool | None) -> None:
        valid = self._valid()
        if is_concrete(valid) and not valid.all():
            raise ValueError(f"{type(self).__name__} needs {needs}.")
        super().__init__(batch_shape=batch_shape, validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.interval(self.low, self.high)

    def _value(self, value: ArrayLike) -> Array:
        return as_float(value, self._UNIT or usual_unit(value), "value")

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        """Random draws.

        Args:
            key: A JAX random key, or a whole number as a seed.
            sample_shape: Such as `(1000,)`.

        Returns:
            An array of the shape `sample_shape + batch_shape`.
        """
        return as_float(self.icdf(jax.random.uniform(as_key(key), sample_shape + self.batch_shape)))

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        """The natural log of the normalised density at each value, which is -inf outside the limits."""
        x = self._value(value)
        inside = (x >= self.low) & (x <= self.high) & jnp.isfinite(x) & self._valid()
        return jnp.where(inside, self._log_prob(jnp.where(inside, x, self.low)), -jnp.inf)

    def cdf(self, value: ArrayLike) -> Array:
        """The probability below each value."""
        return jnp.clip(self._cdf(clamp(self._value(value), self.low, self.high)), 0.0, 1.0)


def in_one_unit(**values: ArrayLike) -> list[Array]:
    """Values of the variable. With astropy's units, masses become solar masses and times become years."""
    unit = usual_unit(list(values.values()))
    return [as_float(value, unit, name) for name, value in values.items()]


def clamp(x: Array, low: ArrayLike, high: ArrayLike) -> Array:
    """Like `jnp.clip`, which halves the gradient at the limits; this keeps it whole."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def in_piece(x: Array, edges: Array) -> Array:
    """A mask (..., pieces) that marks the one piece between `edges` to which each `x` belongs."""
    piece = jnp.sum(x[..., None] >= edges[..., 1:-1], axis=-1, keepdims=True)
    return piece == jnp.arange(edges.shape[-1] - 1)


def pick(mask: Array, values: Array) -> Array:
    """The value, along the last axis, that `mask` marks."""
    return jnp.sum(jnp.where(mask, values, 0.0), axis=-1)


def running_total(parts: Array) -> Array:
    """Cumulative sums along the last axis, starting with zero."""
    return jnp.concatenate([jnp.zeros_like(parts[..., :1]), jnp.cumsum(parts, axis=-1)], axis=-1)
