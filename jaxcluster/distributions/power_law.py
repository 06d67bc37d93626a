"""Power laws whose values and gradients stay right through index -1."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike
from numpyro.distributions import constraints

from jaxcluster._util import as_float, safe_log
from jaxcluster.distributions._base import Bounded, clamp, in_one_unit, in_piece, pick, running_total


def log_exprel(x: Array) -> Array:
    """ln[(e^x - 1) / x], smooth through 0 and free of overflow."""
    small = jnp.abs(x) < 0.1
    near, far = jnp.where(small, x, 0.0), jnp.abs(jnp.where(small, 1.0, x))
    series = near / 2 + near**2 / 24 - near**4 / 2880 + near**6 / 181440
    return jnp.where(small, series, jnp.maximum(x, 0.0) + jnp.log(-jnp.expm1(-far) / far))


def exponential_quantile(q: Array, rate: Array) -> Array:
    """The quantile of a density proportional to exp(rate t) for t between 0 and 1."""
    small = jnp.abs(rate) < 1e-3
    r = jnp.where(small, 1.0, rate)
    # Measure from the dense end, so that nothing overflows.
    argument = jnp.where(r > 0, 1 - q, q) * jnp.expm1(-jnp.abs(r))
    distance = -jnp.log1p(jnp.maximum(argument, jnp.finfo(q.dtype).epsneg - 1)) / jnp.abs(r)
    series = q + q * (1 - q) * rate * (0.5 + (1 - 2 * q) * rate / 6)
    return jnp.where(small, series, jnp.where(r > 0, 1 - distance, distance))


class BrokenPowerLaw(Bounded):
    """A continuous density that goes as x^indices[k] between edges[k] and edges[k + 1].

    The variable may be any quantity. With astropy's units, masses become solar masses and times become years.

    Args:
        indices: Slopes of dN/dx, (..., pieces). Salpeter's is -2.35.
        edges: The lower limit, the breaks and the upper limit, (..., pieces + 1).
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.

    Example:
        `BrokenPowerLaw([-1.3, -2.3], [0.08, 0.5, 120.0]).mean` is a mean stellar mass.
    """

    arg_constraints: ClassVar = {"indices": constraints.real_vector, "edges": constraints.real_vector}  # type: ignore[misc]
    reparametrized_params: ClassVar = ["indices", "edges"]  # type: ignore[misc]

    def __init__(self, indices: ArrayLike, edges: ArrayLike, *, validate_args: bool | None = None) -> None:
        self.indices, self.edges = jnp.atleast_1d(as_float(indices, name="indices"), *in_one_unit(edges=edges))
        if self.edges.shape[-1] != self.indices.shape[-1] + 1:
            raise ValueError("BrokenPowerLaw needs one more edge than indices: both limits and every break.")
        batch_shape = jnp.broadcast_shapes(self.indices.shape[:-1], self.edges.shape[:-1])
        self._finish(batch_shape, "finite slopes, and positive, finite, increasing limits", validate_args)

    @property
    def low(self) -> Array:  # type: ignore[override]
        return self.edges[..., 0]

    @property
    def high(self) -> Array:  # type: ignore[override]
        return self.edges[..., -1]

    def _valid(self) -> Array:
        pieces = (jnp.diff(self.edges) >= 0) & jnp.isfinite(self.indices)
        return pieces.all(axis=-1) & (self.low > 0) & (self.low < self.high) & jnp.isfinite(self.high)

    def _spans(self, x: Array) -> Array:
        """How much of each piece lies below `x`, in ln x."""
        start = self.edges[..., :-1]
        return jnp.log(clamp(x[..., None], start, self.edges[..., 1:]) / start)

    def _log_pieces(self, spans: Array, power: int = 0) -> Array:
        """The log of each piece's integral of (x / low)^power over `spans`, not normalised."""
        slope = self.indices + 1 + power
        start = running_total(slope * self._spans(self.high))[..., :-1]
        return start + safe_log(spans) + log_exprel(slope * spans)

    def _log_moment(self, power: int = 0) -> Array:
        return logsumexp(self._log_pieces(self._spans(self.high), power), axis=-1)

    def _log_prob(self, x: Array) -> Array:
        rise = sum(jnp.moveaxis(self.indices * self._spans(x), -1, 0))  # unrolled, since XLA is slow on a short axis
        return rise - jnp.log(self.low) - self._log_moment()

    def _cdf(self, x: Array) -> Array:
        return jnp.exp(self._log_pieces(self._spans(x)) - self._log_moment()[..., None]).sum(axis=-1)

    def icdf(self, q: ArrayLike) -> Array:
        """The value below which lies each probability `q`."""
        q = as_float(q, name="q")
        widths = self._spans(self.high)
        shares = jax.nn.softmax(self._log_pieces(widths), axis=-1)
        below = running_total(shares)
        piece = in_piece(q, below)
        share, width = pick(piece, shares), pick(piece, widths)
        within = clamp((q - pick(piece, below[..., :-1])) / jnp.where(share > 0, share, 1.0), 0.0, 1.0)
        t = exponential_quantile(within, (pick(piece, self.indices) + 1) * width)
        x = pick(piece, self.edges[..., :-1]) * jnp.exp(t * width)
        return jnp.where(q >= 1, self.high, clamp(x, self.low, self.high))

    @property
    def mean(self) -> Array:
        return self.low * jnp.exp(self._log_moment(1) - self._log_moment())


class PowerLaw(BrokenPowerLaw):
    """dN/dx proportional to x^index between `low` and `high`.

    The variable may be any quantity. With astropy's units, masses become solar masses and times become years.

    Args:
        index: The slope of dN/dx. Salpeter's is -2.35. An array gives a batch of distributions.
        low: The lower limit, which is positive.
        high: The upper limit, which is finite.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.

    Example:
        `PowerLaw(-2.35, 0.5, 100.0).sample(0, (1000,))` gives 1000 masses.
    """

    def __init__(self, index: ArrayLike, low: ArrayLike, high: ArrayLike, *, validate_args: bool | None = None) -> None:
        edges = jnp.stack(jnp.broadcast_arrays(*in_one_unit(low=low, high=high)), axis=-1)
        super().__init__(as_float(index, name="index")[..., None], edges, validate_args=validate_args)
