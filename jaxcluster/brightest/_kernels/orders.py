"""The distribution of the k-th brightest cluster (eq. 4-7 and 22, and appendix A)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr, logsumexp, ndtr
from jaxtyping import Array, Float

from jaxcluster._util import as_float, safe_log
from jaxcluster.brightest._kernels import luminosity
from jaxcluster.brightest._kernels.bounds import at_least, at_most
from jaxcluster.brightest._kernels.errors import LEAST_ERROR, log_blurred, log_fewer, log_moment
from jaxcluster.brightest._kernels.interpolation import STRETCH, cubics, fractions, interpolate, tabulated
from jaxcluster.brightest._kernels.luminosity import NOTHING, Tail
from jaxcluster.brightest.parameters import LARGEST_ERR_L, LARGEST_ERR_SFR, LN10, Parameters, elementwise
from jaxcluster.distributions._base import clamp

_CHUNK = 2**14  # points times terms in the sum over counts; each takes some kB with errors
_ROUNDING = 1 + 1e-6  # of an error at its limit, once a scatter of 0 is added in quadrature
_ERRORS_BEYOND = 9.0  # how far outside the span a quantile is sought


class Curves(NamedTuple):
    """A density per dex of luminosity, and its cumulative distribution."""

    pdf: Array
    cdf: Array


class Galaxy(NamedTuple):
    """What the order statistics need to know of a galaxy. Errors are in natural logs, and None is no error."""

    log_number: Array
    err_l: Array | None
    err_sfr: Array | None
    valid: Array


def galaxy(model: Parameters, valid: Array, sfr: Array, err_l: Array | None, err_sfr: Array | None) -> Galaxy:
    valid &= (sfr > 0) & (sfr < jnp.inf)
    for err, largest in (err_l, LARGEST_ERR_L), (err_sfr, LARGEST_ERR_SFR):
        if err is not None:
            valid &= (err >= 0) & (err <= largest * _ROUNDING)
    sfr, err_l, err_sfr = jax.tree.map(lambda x: jnp.where(valid, x, 1.0), (sfr, err_l, err_sfr))
    err_l, err_sfr = jax.tree.map(lambda x: LN10 * x, (err_l, err_sfr))
    return Galaxy(luminosity.log_number(model) + jnp.log(sfr), err_l, err_sfr, valid)


def tail_for(model: Parameters, err_l: Array | None) -> Tail:
    return luminosity.exact(model) if err_l is None else tabulated(model)


def _log_density(tail: Tail, depth: Array, g: Galaxy, k: int, rough: bool) -> Array:
    """Eq. 4 without its point at zero luminosity, per unit depth."""
    brighter, density = tail(depth)
    log_mean = g.log_number + at_least(brighter, NOTHING)
    return g.log_number + density + (k - 1) * log_mean - math.lgamma(k) + log_moment(k, log_mean, g.err_sfr, rough)


def with_ends(within: Array, log_none: Array, depth: Array, err: Array, span: Array) -> Array:
    """Add to a blurred CDF its parts from beyond the span, where it is 1 and exp(log_none)."""
    err = at_least(err, LEAST_ERROR)
    above, below = log_ndtr(clamp(jnp.stack(jnp.broadcast_arrays(-depth / err, (depth - span) / err)), -1e4, 1e4))
    terms = jnp.broadcast_arrays(at_least(within, -1e30), above, below + log_none)
    return at_most(logsumexp(jnp.stack(terms), axis=0), 0.0)


def _in_chunks(function: Callable[[Array, Galaxy], Array], depth: Array, g: Galaxy, terms: int) -> Array:
    """Evaluate over the broadcast arguments, in pieces if the nodes of all would fill the memory."""
    shape = np.broadcast_shapes(*(x.shape for x in jax.tree.leaves((depth, g))))
    points, size = math.prod(shape), max(_CHUNK // terms, 1)
    if points <= size:
        return function(jnp.broadcast_to(depth, shape), g)
    chunks = jax.tree.map(lambda x: jnp.resize(jnp.broadcast_to(x, shape), (-(-points // size), size)), (depth, g))
    return jax.lax.map(jax.checkpoint(lambda chunk: function(*chunk)), chunks).ravel()[:points].reshape(shape)


def _log_cdf(model: Parameters, tail: Tail, depth: Array, g: Galaxy, k: int) -> Array:
    if g.err_l is None:
        return log_fewer(k, g.log_number + tail(depth)[0], g.err_sfr, False)

    def blurred(depth: Array, g: Galaxy) -> Array:
        def log_f(d: Array, rough: bool) -> Array:
            return log_fewer(k, g.log_number + tail(d)[0], g.err_sfr, rough)

        assert g.err_l is not None
        span, log_none = luminosity.span(model), log_fewer(k, g.log_number, g.err_sfr, False)
        return with_ends(log_blurred(log_f, depth, g.err_l, span), log_none, depth, g.err_l, span)

    return _in_chunks(blurred, depth, g, k)


@elementwise
def log_pdf(model: Parameters, valid: Array, log_l: Array, *given: Array, k: int, atom: bool) -> Array:
    """With `atom`, a luminosity of zero gets the log of its probability. `given` is sfr, err_l and err_sfr."""
    g = galaxy(model, valid, *given)
    depth, tail = luminosity.to_depth(model, log_l), tail_for(model, g.err_l)

    def blurred(depth: Array, g: Galaxy) -> Array:
        assert g.err_l is not None
        return log_blurred(lambda d, rough: _log_density(tail, d, g, k, rough), depth, g.err_l, luminosity.span(model))

    value = _log_density(tail, depth, g, k, False) if g.err_l is None else _in_chunks(blurred, depth, g, 1)
    at_zero = log_fewer(k, g.log_number, g.err_sfr, False) if atom else -jnp.inf
    value = jnp.where(jnp.isinf(log_l), jnp.where(log_l < 0, at_zero, -jnp.inf), value + math.log(LN10))
    return jnp.where(jnp.isnan(log_l), jnp.nan, jnp.where(g.valid, value, -jnp.inf))


@elementwise
def cdf(model: Parameters, valid: Array, log_l: Array, *given: Array, k: int) -> Array:
    g = galaxy(model, valid, *given)
    value = _log_cdf(model, tail_for(model, g.err_l), luminosity.to_depth(model, log_l), g, k)
    return jnp.where(g.valid & ~jnp.isnan(log_l), jnp.exp(value), jnp.nan)


@elementwise
def prob_fewer(model: Parameters, valid: Array, sfr: Array, err_sfr: Array | None, *, k: int) -> Array:
    g = galaxy(model, valid, sfr, None, err_sfr)
    return jnp.where(g.valid, jnp.exp(log_fewer(k, g.log_number, g.err_sfr, False)), jnp.nan)


def solve(rising: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The root of each element of an increasing function, by bisection, with the gradient of the exact root."""

    def bisect(function: Callable[[Array], Array], middle: Array) -> Array:
        def halve(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            x, step = state
            return x + jnp.where(function(x) < 0, step, -step), step / 2

        return jax.lax.fori_loop(0, jnp.finfo(middle.dtype).nmant + 2, halve, (middle, (high - low) / 4))[0]

    def divide(linear: Callable[[Array], Array], y: Array) -> Array:
        slope = linear(jnp.ones_like(y))
        return y * jnp.where(slope > 0, 1 / jnp.where(slope > 0, slope, 1.0), 0.0)

    low, high = jax.lax.stop_gradient((low, high))
    return jax.lax.custom_root(rising, (low + high) / 2, bisect, divide)


@elementwise
def quantile(model: Parameters, valid: Array, q: Array, *given: Array, k: int) -> Array:
    g = galaxy(model, valid, *given)
    tail, log_q = tail_for(model, g.err_l), at_least(safe_log(q), -1e30)
    margin = jnp.zeros(np.broadcast_shapes(q.shape, g.valid.shape))
    if g.err_l is not None:
        margin += _ERRORS_BEYOND * g.err_l
    depth = solve(lambda d: log_q - _log_cdf(model, tail, d, g, k), -margin, luminosity.span(model) + margin)
    endless = (margin > 0) | jnp.isinf(model.m_max)
    log_l = jnp.where((q == 1) & endless, jnp.inf, luminosity.from_depth(model, jnp.where(q == 1, 0.0, depth)))
    log_l = jnp.where((q < 1) & (log_q <= log_fewer(k, g.log_number, g.err_sfr, False)), -jnp.inf, log_l)
    return jnp.where(g.valid & (q >= 0) & (q <= 1), log_l, jnp.nan)


def table_nodes(err_l: float, k: int) -> int:
    """How many nodes resolve both the error (in dex) and the k-th cluster's distribution, for a span up to 13 dex."""
    step = min(0.125, 0.7 * err_l * STRETCH / 13, 0.25 / math.sqrt(k))
    return 128 * math.ceil((STRETCH + 32) / step / 128)


@elementwise
def table(model: Parameters, valid: Array, log_l: Array, *given: Array, k: int, nodes: int) -> Curves:
    """With one set of nodes for all, the error in luminosity is a matrix product. The rates are a column."""
    g = galaxy(model, valid, *given)
    t, step = np.linspace(-22, STRETCH + 10, nodes, retstep=True)
    depth, length = (luminosity.span(model) * as_float(x) for x in fractions(t))
    brighter, density = tabulated(model)(depth)
    log_mean = g.log_number + at_least(brighter, NOTHING)
    if g.err_sfr is None:
        moment = log_moment(k, log_mean, None)
    else:
        # Every entry needs the same function of its expected number, so that too comes from a table.
        knots, spacing = np.linspace(-60, 40, 4096, retstep=True)
        moments = cubics(at_least(log_moment(k, as_float(knots), LN10 * given[2]), NOTHING * k))
        (moment,) = interpolate(moments, (log_mean - float(knots[1])) / float(spacing))
    chance = float(step) * length * jnp.exp(g.log_number + density + (k - 1) * log_mean - math.lgamma(k) + moment)
    err = LN10 * given[1]
    x = (depth[:, None] - luminosity.to_depth(model, log_l)) / err
    pdf = jnp.matmul(chance, jnp.exp(-(x**2) / 2) * (LN10 / math.sqrt(2 * math.pi) / err), precision="highest")
    none = jnp.exp(log_fewer(k, g.log_number, g.err_sfr, False))
    # Scaling out the quadrature's error makes the CDF end at 1.
    scale = (1 - none) / at_least(chance.sum(axis=1, keepdims=True), 1e-15)
    cumulative = at_most(none + scale * jnp.matmul(chance, ndtr(x), precision="highest"), 1.0)
    return Curves(jnp.where(g.valid, pdf, 0.0), jnp.where(g.valid, cumulative, jnp.nan))


@elementwise
def for_counts(
    model: Parameters, valid: Array, log_l: Array, *, counts: Float[Array, " n"], chances: Float[Array, " n"], k: int
) -> Curves:
    """Eq. A2 and A4, averaged over the possible counts (eq. A6 and A7)."""
    tails = luminosity.both_tails(model, luminosity.to_depth(model, log_l))
    fainter, brighter, density = (x[..., None, None] for x in tails)
    rare = brighter < 0.5
    log_fainter = jnp.where(rare, jnp.log1p(-jnp.where(rare, brighter, 0.0)), safe_log(fainter))
    log_fainter, log_brighter = at_least(log_fainter, NOTHING), at_least(safe_log(brighter), NOTHING)
    m = as_float(np.arange(k)[:, None])
    # A running sum, since a difference of two large log factorials would lose its digits.
    log_falling = jnp.cumsum(jnp.log(at_least(counts - m, 1.0)), axis=0) - jnp.log(at_least(counts - m, 1.0))
    log_ways = jnp.where(counts >= m, log_falling - gammaln(m + 1) + m * log_brighter, -jnp.inf)
    cumulative = jnp.sum(chances * jnp.exp(log_ways + at_least(counts - m, 0) * log_fainter), axis=(-2, -1))
    others = at_least(counts - k + 1, 0) * jnp.exp(log_ways[..., -1:, :] + at_least(counts - k, 0) * log_fainter)
    pdf = LN10 * jnp.sum(chances * others * density, axis=(-2, -1))
    known = ~jnp.isnan(log_l)
    return Curves(jnp.where(known, jnp.where(valid, pdf, 0.0), jnp.nan), jnp.where(valid & known, cumulative, jnp.nan))
