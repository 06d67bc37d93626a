"""The two integrals of eq. 22: over the error in star formation rate, and over that in luminosity.

Either integrand can be far narrower than its error, or lie many errors away. So each integral first finds where its
integrand is, and then puts its nodes there. Errors here are in natural logs, and None is no error.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp
from jaxtyping import Array, ArrayLike

from jaxcluster._util import as_float
from jaxcluster.brightest._kernels.bounds import at_least, at_most
from jaxcluster.brightest._kernels.luminosity import NOTHING
from jaxcluster.distributions._base import clamp

LEAST_ERROR = 1e-6
_RATE_NODES = 16
_LIGHT_NODES = np.polynomial.legendre.leggauss(32)
_REACH = 40.0  # errors; a term from farther away is below e^-800
_MOST_ZOOMS, _PROBES = 8, 16
_DROP = 14.0  # an integrand ends where its log has fallen by this much


def _along_new_axis(values: ArrayLike, ndim: int) -> Array:
    return as_float(np.reshape(values, (-1,) + (1,) * ndim))


def _lambert_w_of_exp(a: Array) -> Array:
    """The w for which w + ln w = a: a first guess, and one Newton step. e^a itself may be far too large to hold."""
    a = at_least(a, -60.0)
    power = jnp.exp(at_most(a, 30.0))
    w = jnp.where(a < -5, power, jnp.where(a > 30, a, jnp.log(1 + power)))
    w *= 1 - jnp.log(1 + w) / (2 + w)
    return w * ((1 + a - jnp.log(w)) / (1 + w))


def _about_peak(m: Array, log_mean: Array, err: Array, count: int) -> tuple[Array, Array, Array]:
    """Gauss-Hermite nodes x = ln(r) / err about the peak of `log_moment`'s integrand, with (factor, exponent)."""
    err = at_least(err, LEAST_ERROR)
    log_mean_variance = log_mean + 2 * jnp.log(err)
    w = _lambert_w_of_exp(log_mean_variance + m * err**2)
    # Two forms of the peak's place. Each is a difference of large numbers where the other is used.
    centre = jnp.where(w < 1, m * err**2 - w, jnp.log(w) - log_mean_variance) / err
    width = jax.lax.rsqrt(1 + w)
    exponent = (m * err - centre / 2) * centre - w / err**2
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    log_weights = _along_new_axis(np.log(weights / weights.sum()) + nodes**2 / 2, w.ndim)
    x = centre + width * _along_new_axis(nodes, w.ndim)
    # Where the log is huge, its rounding alone would overflow the sum.
    log_term = jnp.clip((m * err - x / 2) * x - jnp.exp(log_mean + err * x) + log_weights - exponent, -60.0, 20.0)
    return x, width * jnp.exp(log_term), exponent


def log_moment(m: ArrayLike, log_mean: Array, err: Array | None, rough: bool = False) -> Array:
    """ln of the mean of r^m exp(-mean r), where ln r is normal about 0 with the deviation `err`.

    If `rough`, this is only the height of the integrand's peak, and is not to be differentiated.
    """
    if err is None:
        return -jnp.exp(log_mean) + jnp.zeros(jnp.shape(m))
    if rough:
        return _about_peak(as_float(m), log_mean, err, 1)[2]
    # One long axis, kept apart from what made it, fills the processor's vectors.
    given = jnp.broadcast_arrays(as_float(m), log_mean, err)
    return _log_moment(*jax.lax.optimization_barrier([x.ravel() for x in given])).reshape(given[0].shape)


def _total(terms: Array) -> Array:
    """The sum over nodes. XLA's own reduction along so short an axis takes longer than making the terms."""
    return functools.reduce(jnp.add, jnp.unstack(jax.lax.optimization_barrier(terms)))


@jax.custom_jvp
def _log_moment(m: Array, log_mean: Array, err: Array) -> Array:
    _, terms, exponent = _about_peak(m, log_mean, err, _RATE_NODES)
    return exponent + jnp.log(_total(terms))


@_log_moment.defjvp
def _log_moment_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Both derivatives are means over the same nodes, which is far cheaper than going back through them.
    (m, log_mean, err), (_, d_mean, d_err) = primals, tangents
    x, terms, exponent = _about_peak(m, log_mean, err, _RATE_NODES)
    total, pull = _total(terms), terms * jnp.exp(log_mean + err * x)
    by_mean, by_err = -_total(pull) / total, _total(x * (m * terms - pull)) / total
    return exponent + jnp.log(total), by_mean * d_mean + by_err * d_err


def log_poisson(m: ArrayLike, log_mean: Array, err: Array | None, rough: bool = False) -> Array:
    """ln of the chance of exactly m clusters (eq. 2), when their expected number has a lognormal error."""
    log_mean = at_least(log_mean, NOTHING)
    return m * log_mean - gammaln(m + 1.0) + log_moment(m, log_mean, err, rough)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 3))
def log_fewer(k: int, log_mean: Array, err: Array | None, rough: bool) -> Array:
    """ln of the chance of fewer than k clusters (eq. 6)."""
    counts = _along_new_axis(np.arange(k), max(log_mean.ndim, jnp.ndim(0 if err is None else err)))
    return at_most(logsumexp(log_poisson(counts, log_mean, err, rough), axis=0), 0.0)


@log_fewer.defjvp
def _log_fewer_jvp(k: int, rough: bool, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The derivatives of the sum's terms cancel in pairs, which would leave only rounding in the bright tail.
    (log_mean, err), (d_mean, d_err) = primals, tangents
    value = log_fewer(k, log_mean, err, rough)
    if err is None:
        mean, counts = at_least(log_mean, NOTHING), _along_new_axis(np.arange(k), log_mean.ndim)
        return value, -jnp.exp(k * mean - math.lgamma(k) - logsumexp(counts * mean - gammaln(counts + 1), 0)) * d_mean
    counts = _along_new_axis(np.array([k, k + 1]), value.ndim)
    first, second = counts * jnp.exp(at_most(log_poisson(counts, log_mean, err, rough) - value, 30.0))
    return value, -first * d_mean - k * err * (first - second) * d_err


def log_blurred(log_f: Callable[[Array, bool], Array], depth: Array, err: Array, end: Array) -> Array:
    """ln of the integral from 0 to `end` of f(d) times the normal density of d about `depth`.

    `log_f(d, rough)` gets depths with a leading axis of nodes. The other arguments broadcast to the shape of `depth`.
    """
    err = at_least(err, LEAST_ERROR)
    nearest = clamp(depth, 0.0, end)
    offset = (nearest - depth) / err
    before, after = at_most(nearest / err, _REACH), at_most((end - nearest) / err, _REACH)
    start = jnp.where(before < _REACH, 0.0, nearest - _REACH * err)

    def log_integrand(fraction: Array, rough: bool) -> Array:
        steps = fraction * (before + after)
        return log_f(start + err * steps, rough) - (steps - before) * ((steps - before) / 2 + offset)

    def zoom(state: tuple[Array, ...]) -> tuple[Array, ...]:
        zooms, low, width, unsettled = state
        probes = _along_new_axis((np.arange(_PROBES) + 0.5) / _PROBES, depth.ndim)
        values = jax.lax.stop_gradient(log_integrand(low + width * probes, True))
        high = (values >= values.max(axis=0) - _DROP) | ~unsettled
        first = at_least(jnp.where(high, probes, 1.0).min(axis=0) - 1 / _PROBES, 0.0)
        last = at_most(jnp.where(high, probes, 0.0).max(axis=0) + 1 / _PROBES, 1.0)
        return zooms + 1, low + width * first, width * (last - first), last - first < 0.5

    whole: tuple[Array, ...] = (
        jnp.array(0),
        jnp.zeros_like(offset),
        jnp.ones_like(offset),
        jnp.ones_like(offset, dtype=bool),
    )
    _, low, width, _ = jax.lax.while_loop(lambda state: (state[0] < _MOST_ZOOMS) & state[3].any(), zoom, whole)
    nodes, weights = (_along_new_axis(x, depth.ndim) for x in _LIGHT_NODES)
    terms = at_least(log_integrand(low + width * (nodes + 1) / 2, False), -1e30) + jnp.log(weights / 2)
    total = logsumexp(terms, axis=0) + jnp.log(width * (before + after)) - offset**2 / 2 - math.log(2 * math.pi) / 2
    # With no error, nothing is seen outside the range.
    return jnp.where((err > LEAST_ERROR) | (jnp.abs(offset) < 1), total, -jnp.inf)
