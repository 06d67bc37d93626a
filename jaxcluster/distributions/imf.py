"""Stellar initial mass functions: densities dN/dm in solar masses."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jaxtyping import Array, ArrayLike
from numpyro.distributions import constraints

from jaxcluster._util import as_float, has_namesake, is_concrete, safe_log
from jaxcluster.distributions._base import Bounded, clamp
from jaxcluster.distributions.power_law import BrokenPowerLaw, exponential_quantile, log_exprel

_WHICH_KROUPA = (
    "distributions.Kroupa(low, high) takes the limits in solar masses. "
    "To set the slopes, use jaxcluster.imf.Kroupa(index_low, index_mid, index_high)."
)


def _limits(low: ArrayLike, high: ArrayLike) -> list[Array]:
    return jnp.broadcast_arrays(as_float(low, "solMass", "low"), as_float(high, "solMass", "high"))


class Kroupa(BrokenPowerLaw):
    """Kroupa (2001): slopes -0.3, -1.3 and -2.3, with breaks at 0.08 and 0.5 solar masses.

    For other slopes, see `imf.Kroupa` or `BrokenPowerLaw`.

    Args:
        low: The least mass, in solar masses. An array gives a batch of distributions.
        high: The greatest mass, in solar masses.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.

    Example:
        `Kroupa(0.1, 100).sample(0, (1000,))` gives the masses of 1000 stars.
    """

    _UNIT = "solMass"

    @has_namesake(_WHICH_KROUPA)
    def __init__(self, low: ArrayLike = 0.08, high: ArrayLike = 120.0, *, validate_args: bool | None = None) -> None:
        low, high = _limits(low, high)
        if is_concrete(low, high) and np.any(np.minimum(low, high) < 0):
            raise ValueError(f"Kroupa needs positive limits, not {low} and {high}. {_WHICH_KROUPA}")
        breaks = [jnp.where(m <= low, low, jnp.where(m >= high, high, m)) for m in (0.08, 0.5)]
        edges = jnp.stack([low, *breaks, high], axis=-1)
        super().__init__(jnp.array([-0.3, -1.3, -2.3]), edges, validate_args=validate_args)


class ChabrierForm(Bounded):
    """A lognormal up to one solar mass, joined to a power law: dN/dln m is exp(-z^2 / 2), then times m^(index + 1).

    It is normalised in logs, since a fit may try a lognormal's far tail.
    """

    arg_constraints: ClassVar = {  # type: ignore[misc]
        **dict.fromkeys(("centre", "width", "index"), constraints.real),
        **dict.fromkeys(("low", "high"), constraints.positive),
    }
    reparametrized_params: ClassVar = ["low", "high"]  # type: ignore[misc]
    _UNIT = "solMass"

    def __init__(self, *parameters: ArrayLike, validate_args: bool | None = None) -> None:
        self.centre, self.width, self.index, self.low, self.high = jnp.broadcast_arrays(*map(as_float, parameters))
        needs = "finite limits with 0 < low < high, and a positive centre and width"
        self._finish(self.low.shape, needs, validate_args)

    def _valid(self) -> Array:
        finite = jnp.isfinite(self.centre + self.width + self.index + self.high)
        return finite & (self.centre > 0) & (self.width > 0) & (self.low > 0) & (self.low < self.high)

    def _z(self, mass: ArrayLike) -> Array:
        """The lognormal's standard score, which stays at that of one solar mass above it."""
        return (jnp.log10(jnp.where(jnp.less(mass, 1), mass, 1.0)) - jnp.log10(self.centre)) / self.width

    def _body(self, shift: ArrayLike = 0.0) -> tuple[Array, Array, Array]:
        """The scores of the limits, mirrored if need be to where `ndtr` is precise, and the mirror's sign."""
        a, b = self._z(self.low) - shift, self._z(self.high) - shift
        mirror = a + b > 0
        return jnp.where(mirror, -b, a), jnp.where(mirror, -a, b), jnp.where(mirror, -1.0, 1.0)

    def _log_areas(self, power: int = 0) -> tuple[Array, Array]:
        """The integrals of m^power over the lognormal and over the power law."""
        sigma, slope = self.width * math.log(10), self.index + 1 + power
        a, b, _ = self._body(power * sigma)
        scale = jnp.log(sigma * math.sqrt(2 * math.pi)) + power * jnp.log(self.centre) + (power * sigma) ** 2 / 2
        start, span = _above(self.low), _above(self.high) - _above(self.low)
        tail = slope * start + safe_log(span) + log_exprel(slope * span)
        return scale + log_ndtr(b) + safe_log(-jnp.expm1(log_ndtr(a) - log_ndtr(b))), tail - self._z(1.0) ** 2 / 2

    def _log_prob(self, x: Array) -> Array:
        return (self.index + 1) * _above(x) - self._z(x) ** 2 / 2 - jnp.log(x) - jnp.logaddexp(*self._log_areas())

    def _cdf(self, x: Array) -> Array:
        total, sign, slope = jnp.logaddexp(*self._log_areas()), self._body()[2], self.index + 1
        start, span = _above(self.low), _above(x) - _above(self.low)
        ends = [jnp.exp(log_ndtr(sign * self._z(mass)) - total) for mass in (self.low, x)]
        tail = span * jnp.exp(slope * start + log_exprel(slope * span) - self._z(1.0) ** 2 / 2 - total)
        return sign * (ends[1] - ends[0]) * self.width * math.log(10) * math.sqrt(2 * math.pi) + tail

    def icdf(self, q: ArrayLike) -> Array:
        """The value below which lies each probability `q`."""
        q = as_float(q, name="q")
        body, tail = self._log_areas()
        a, b, sign = self._body()
        share = jax.nn.sigmoid(body - tail)
        in_body = clamp(q / jnp.where(share > 0, share, 1.0), 0.0, 1.0)
        in_tail = clamp((q - share) / jnp.where(share < 1, 1 - share, 1.0), 0.0, 1.0)
        z = sign * ndtri(ndtr(a) + jnp.where(sign > 0, in_body, 1 - in_body) * (ndtr(b) - ndtr(a)))
        start, span = _above(self.low), _above(self.high) - _above(self.low)
        t = start + span * exponential_quantile(in_tail, (self.index + 1) * span)
        mass = jnp.where((q < share) | (share == 1), self.centre * 10 ** (self.width * z), jnp.exp(t))
        return clamp(mass, self.low, self.high)

    @property
    def mean(self) -> Array:
        return jnp.exp(jnp.logaddexp(*self._log_areas(1)) - jnp.logaddexp(*self._log_areas()))


def _above(mass: Array) -> Array:
    return jnp.log(jnp.where(mass < 1, 1.0, mass))


class Chabrier2003(ChabrierForm):
    """Chabrier (2003), single stars: centre 0.079 solar masses, width 0.69 dex, slope -2.3 above 1.

    Args:
        low: The least mass, in solar masses. An array gives a batch of distributions.
        high: The greatest mass, in solar masses.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.
    """

    def __init__(self, low: ArrayLike = 0.08, high: ArrayLike = 120.0, *, validate_args: bool | None = None) -> None:
        super().__init__(0.079, 0.69, -2.3, *_limits(low, high), validate_args=validate_args)


class Chabrier2005(ChabrierForm):
    """Chabrier (2005), single stars: centre 0.2 solar masses, width 0.55 dex, slope -2.35 above 1.

    Args:
        low: The least mass, in solar masses. An array gives a batch of distributions.
        high: The greatest mass, in solar masses.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.
    """

    def __init__(self, low: ArrayLike = 0.08, high: ArrayLike = 120.0, *, validate_args: bool | None = None) -> None:
        super().__init__(0.2, 0.55, -2.35, *_limits(low, high), validate_args=validate_args)


class MillerScalo(Bounded):
    """Miller & Scalo (1979): a lognormal about 0.095 solar masses, 0.677 dex wide. BASE-9 ends it at 8.

    Args:
        low: The least mass, in solar masses. An array gives a batch of distributions.
        high: The greatest mass, in solar masses.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.
    """

    arg_constraints: ClassVar = {"low": constraints.positive, "high": constraints.positive}  # type: ignore[misc]
    reparametrized_params: ClassVar = ["low", "high"]  # type: ignore[misc]
    _UNIT = "solMass"
    _mu = -1.02 * math.log(10)
    _sigma = 0.67729 * math.log(10)

    def __init__(self, low: ArrayLike = 0.1, high: ArrayLike = 300.0, *, validate_args: bool | None = None) -> None:
        self.low, self.high = _limits(low, high)
        self._finish(self.low.shape, "finite limits with 0 < low < high", validate_args)

    def _valid(self) -> Array:
        return (self.low > 0) & (self.low < self.high) & jnp.isfinite(self.high)

    def _above(self, x: Array, power: int = 0) -> Array:
        return ndtr((self._mu - jnp.log(x)) / self._sigma + power * self._sigma)

    def _total(self, power: int = 0) -> Array:
        return self._above(self.low, power) - self._above(self.high, power)

    def _log_prob(self, x: Array) -> Array:
        z = (jnp.log(x) - self._mu) / self._sigma
        return -(z**2) / 2 - jnp.log(math.sqrt(2 * math.pi) * self._sigma * x * self._total())

    def _cdf(self, x: Array) -> Array:
        return (self._above(self.low) - self._above(x)) / self._total()

    def icdf(self, q: ArrayLike) -> Array:
        """The value below which lies each probability `q`."""
        above = self._above(self.high) + (1 - as_float(q, name="q")) * self._total()
        return clamp(jnp.exp(self._mu - self._sigma * ndtri(above)), self.low, self.high)

    @property
    def mean(self) -> Array:
        return math.exp(self._mu + self._sigma**2 / 2) * self._total(1) / self._total()
