"""A power law with an exponential cut-off."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike
from numpyro.distributions import constraints

from jaxcluster._util import as_float, is_concrete, safe_log
from jaxcluster.distributions._base import Bounded, clamp, in_one_unit

# JAX's incomplete gamma function is NaN for the indices that matter here, so integrate in ln x.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_BISECTIONS = 24


class Schechter(Bounded):
    """dN/dx proportional to x^index exp(-x / cutoff) between `low` and `high`.

    The variable may be any quantity. With astropy's units, masses become solar masses and times become years.

    Args:
        index: The slope of dN/dx below the cut-off. An array gives a batch of distributions.
        cutoff: The scale of the exponential, in the variable's unit.
        low: The lower limit, which is positive.
        high: The upper limit, which may be infinite.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.

    Example:
        `Schechter(-2.0, 2e5, 100.0).sample(0, (1000,))` gives the masses of 1000 clusters.
    """

    arg_constraints: ClassVar = {  # type: ignore[misc]
        "index": constraints.real,
        "cutoff": constraints.positive,
        "low": constraints.positive,
        "high": constraints.positive,
    }
    reparametrized_params: ClassVar = ["index", "cutoff", "low", "high"]  # type: ignore[misc]
    pytree_aux_fields = ("_open_ended",)

    def __init__(
        self,
        index: ArrayLike,
        cutoff: ArrayLike,
        low: ArrayLike,
        high: ArrayLike = np.inf,
        *,
        validate_args: bool | None = None,
    ) -> None:
        self._open_ended = is_concrete(high) and bool(np.isinf(high).all())
        self.index = as_float(index, name="index")
        self.cutoff, self.low, self.high = in_one_unit(cutoff=cutoff, low=low, high=high)
        batch_shape = jnp.broadcast_shapes(*map(jnp.shape, (self.index, self.cutoff, self.low, self.high)))
        self._finish(batch_shape, "a finite index, a positive finite cutoff and 0 < low < high", validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        if self._open_ended:
            return constraints.greater_than_eq(self.low)
        return constraints.interval(self.low, self.high)

    def _valid(self) -> Array:
        finite = jnp.isfinite(self.index) & jnp.isfinite(self.cutoff)
        return finite & (self.cutoff > 0) & (self.low > 0) & (self.low < self.high)

    def _span(self, x: Array) -> Array:
        """ln(x / low), stopping where the cut-off has left nothing to integrate."""
        end = self.low + self.cutoff * (45 + 3 * jnp.maximum(self.index, 0.0))
        return jnp.log(jnp.where(x > end, end, x) / self.low)

    def _log_integral(self, span: Array, power: int = 0) -> Array:
        t = span[..., None] * (_NODES + 1) / 2
        slope, start = (self.index + 1 + power)[..., None], (self.low / self.cutoff)[..., None]
        return safe_log(span) + logsumexp(slope * t - start * jnp.expm1(t) + np.log(_WEIGHTS / 2), axis=-1)

    def _log_norm(self) -> Array:
        return self._log_integral(self._span(self.high))

    def _log_prob(self, x: Array) -> Array:
        shape = self.index * jnp.log(x / self.low) - (x - self.low) / self.cutoff
        return shape - jnp.log(self.low) - self._log_norm()

    def _cdf(self, x: Array) -> Array:
        return jnp.exp(self._log_integral(self._span(x)) - self._log_norm())

    def icdf(self, q: ArrayLike) -> Array:
        """The value below which lies each probability `q`."""
        q, width = jnp.broadcast_arrays(as_float(q, name="q"), self._span(self.high))
        target = safe_log(q) + self._log_norm()

        def halve(step: Array, t: Array) -> Array:
            return t + jnp.where(self._log_integral(t) < target, width, -width) * 0.5 ** (step + 2.0)

        x = jax.lax.stop_gradient(self.low * jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, halve, width / 2)))
        # One Newton step polishes the root and carries the gradient. Far in the tail its value is
        # rounding error over a tiny density, so only the gradient is kept whole.
        step = (q - self._cdf(x)) * jax.lax.stop_gradient(jnp.exp(-jnp.maximum(self._log_prob(x), -60.0)))
        limit = x * width * 0.5**_BISECTIONS
        step += jax.lax.stop_gradient(jnp.clip(step, -limit, limit) - step)
        return jnp.where(q >= 1, self.high, clamp(x + step, self.low, self.high))

    @property
    def mean(self) -> Array:
        return self.low * jnp.exp(self._log_integral(self._span(self.high), 1) - self._log_norm())
