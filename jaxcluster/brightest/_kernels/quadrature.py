"""The luminosity function for a Schechter mass function or a tabulated mass-to-light ratio, by quadrature.

A cluster's depth is u + y, where u = ln(greatest mass / mass) and y is its dimming by age and dust. The density of y
is taken as linear within each of some cells, from its CDF. Each cell is then integrated against the mass function
over just the part where that isn't zero, so the sharp limits in mass cost no accuracy.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxcluster._util import as_float, safe_log
from jaxcluster.brightest._kernels.bounds import at_least, at_most, highest, lowest
from jaxcluster.brightest.parameters import LN10, Parameters
from jaxcluster.distributions._base import clamp
from jaxcluster.distributions.power_law import log_exprel

_CELLS = np.linspace(0, 1, 65) ** 2  # narrow at the bright end, where the tail is made
_AGES = np.linspace(0, 1, 193) ** 1.5
_IN_CELL = np.polynomial.legendre.leggauss(2)
_IN_PIECE = np.polynomial.legendre.leggauss(12)
_IN_MASS = np.polynomial.legendre.leggauss(48)
_LEAST_RANGE = 1e-5  # of the dimming, in ln L
_LEAST_SPREAD = 3e-4  # of it in `log_density`, whose gradient divides by this


def ln_ratio(high: Array, low: Array) -> Array:
    """ln(high / low), accurate when they are close."""
    return jnp.log1p((high - low) / low)


def greatest_mass(model: Parameters) -> Array:
    """m_max, or if less the mass where a cut-off has left under e^-45 of the clusters."""
    if model.m_cutoff is None:
        return model.m_max
    end = model.m_min + model.m_cutoff * (45 + 3 * at_least(model.beta, 0.0))
    return jnp.where(model.m_max < end, model.m_max, end)


def _fading(model: Parameters) -> tuple[Float[Array, " ages"], Float[Array, " ages"]]:
    """Steps in ln(age / t_min), and ln(1e20 mass / light) at each. Steps outside the model's ages have no length."""
    span = ln_ratio(model.t_max, model.t_min)
    if (history := model.mass_to_light) is None:
        age = span * as_float(_AGES)
        return age, jnp.log(1e20 * model.upsilon) + model.zeta * (age + jnp.log(model.t_min / 1e7))
    knots = LN10 * (history.log_age - 7) - jnp.log(model.t_min / 1e7)
    age = jnp.concatenate([jnp.zeros(1), clamp(knots[1:-1], 0.0, span), span[None]])
    return age, jnp.interp(age, knots, LN10 * (history.log_upsilon + 20))


def dimming_range(model: Parameters) -> tuple[Array, Array]:
    """The least of ln(1e20 mass / light) + tau, and how much greater it can be."""
    ratio = _fading(model)[1]
    least = lowest(ratio) + lowest(model.tau_min)
    return least, at_least(highest(ratio) + highest(model.tau_max) - least, _LEAST_RANGE)


def _dimming_cdf(model: Parameters, y: Float[Array, " points"]) -> Float[Array, " points"]:
    """Within one step of age and one range of dust, the dimming is the sum of two uniform variables."""
    age, ratio = _fading(model)
    step, slope = jnp.diff(age), model.gamma + 1
    log_share = slope * age[:-1] + log_exprel(slope * step)
    share = step * jnp.exp(log_share - jax.lax.stop_gradient(log_share.max()))
    share = share[:, None] * (1.0 if model.dust_weights is None else model.dust_weights)
    centre = (ratio[1:] + ratio[:-1])[:, None] / 2 + (model.tau_min + model.tau_max) / 2 - dimming_range(model)[0]
    fade, dust = jnp.abs(jnp.diff(ratio))[:, None], model.tau_max - model.tau_min
    wide, narrow = jnp.where(fade > dust, fade, dust), jnp.where(fade > dust, dust, fade)
    wide = at_least(wide, _LEAST_RANGE)

    x = y[:, None, None] - centre
    corner = (wide + narrow) / 2 - jnp.abs(x)  # the distance from the nearer end
    bent = (corner > 0) & (corner < narrow)
    tail = jnp.where(bent, corner**2 / (2 * wide * jnp.where(bent, narrow, 1.0)), 0.0)
    cdf = jnp.where(corner <= narrow, jnp.where(x < 0, tail, 1 - tail), 0.5 + x / wide)
    return jnp.sum(share * cdf, axis=(1, 2)) / share.sum()


def _log_mass_function(model: Parameters, u: Array) -> Array:
    """ln dN/du, not normalised."""
    power = -(model.beta + 1) * u
    if model.m_cutoff is None:
        return power
    return power - model.m_min / model.m_cutoff * jnp.expm1(ln_ratio(greatest_mass(model), model.m_min) - u)


def _log_heavier(model: Parameters, u: Array) -> Array:
    """ln of that function's integral from 0 to u."""
    if model.m_cutoff is None:
        return safe_log(u) + log_exprel(-(model.beta + 1) * u)
    nodes, weights = map(as_float, _IN_MASS)
    terms = _log_mass_function(model, u[..., None] * (nodes + 1) / 2) + jnp.log(weights / 2)
    return safe_log(u) + logsumexp(terms, axis=-1)


def _against_masses(
    model: Parameters, past: Float[Array, "cells points"], width: Float[Array, "cells 1"], rule: tuple[np.ndarray, ...]
) -> tuple[Float[Array, "nodes cells points"], Float[Array, "nodes cells points"], Float[Array, " points"]]:
    """Nodes, from 0 to 1 across each cell, and weights that include the mass function, with ln of their scale.

    `past` is how far each depth lies beyond the start of each cell of dimming.
    """
    masses = ln_ratio(greatest_mass(model), model.m_min)
    nodes, weights = as_float((rule[0][:, None, None] + 1) / 2), as_float(rule[1][:, None, None] / 2)
    low, high = clamp(past - width, 0.0, masses), clamp(past, 0.0, masses)
    whole = (past > width) & (past < masses)
    length = jnp.where(whole, width, high - low)  # a narrow cell's length would be lost in the subtraction
    per_width = 1 / jnp.where(width > 1e-12, width, 1.0)
    s = clamp((past - high) * per_width, 0.0, 1.0) + jnp.where(whole, 1.0, length * per_width) * nodes
    log_mass = jnp.where(whole | (length > 0), _log_mass_function(model, high - length * nodes), -1e30)
    top = jax.lax.stop_gradient(at_least(log_mass[0], log_mass[-1]).max(axis=0))
    return s, length * weights * jnp.exp(log_mass - top), top


def log_tail(model: Parameters, depth: Float[Array, " points"]) -> tuple[Array, Array]:
    """ln of the chance that a cluster's depth is less than `depth`, and ln of its density there."""
    masses, reach = ln_ratio(greatest_mass(model), model.m_min), dimming_range(model)[1]
    halves = np.interp(np.arange(0.5, _CELLS.size - 1, 0.5), np.arange(_CELLS.size), _CELLS)
    cdf = jnp.concatenate([jnp.zeros(1), _dimming_cdf(model, reach * as_float(halves)), jnp.ones(1)])[:, None]
    before, share = cdf[:-1:2], at_least(cdf[2::2] - cdf[:-1:2], 0.0)
    tilt = clamp(2 * share - 4 * (cdf[1::2] - before), -share, share)  # the density stays positive
    start, width = reach * as_float(_CELLS[:-1, None]), reach * as_float(np.diff(_CELLS)[:, None])

    s, weight, top = _against_masses(model, depth - start, width, _IN_CELL)
    density = top + safe_log(jnp.sum(weight * (share + tilt * (2 * s - 1)) / width, axis=(0, 1)))
    some = top + safe_log(jnp.sum(weight * (before + s * (share + tilt * (s - 1))), axis=(0, 1)))

    # Clusters that are heavy enough are brighter whatever their dimming.
    every, log_norm = _log_heavier(model, clamp(depth - reach, 0.0, masses)), _log_heavier(model, masses)
    brighter = jnp.logaddexp(at_least(some, -1e30), at_least(every, -1e30)) - log_norm
    brighter = jnp.where(depth < masses + reach, at_most(brighter, 0.0), 0.0)
    return jnp.where(depth > 0, brighter, -jnp.inf), density - log_norm


def log_density(model: Parameters, depth: Float[Array, " points"]) -> Float[Array, " points"]:
    """ln of the density alone, up to a constant near 0.

    Fading as a power law and one range of dust give a dimming that is smooth in each of three cells: it rises, holds
    and falls. Integrating those agrees with the closed form to about 1e-6, and compiles several times faster.
    """
    if not model._has_closed_form:
        return log_tail(model, depth)[1]
    ages = ln_ratio(model.t_max, model.t_min)
    tau_min, tau_max = (jnp.reshape(x, (-1, 1, 1)) for x in (model.tau_min, model.tau_max))
    fade, dust = model.zeta * ages, tau_max - tau_min
    dust += jax.lax.stop_gradient(at_least(_LEAST_SPREAD - fade - dust, 0.0))
    wide, narrow = jnp.where(fade > dust, fade, dust), jnp.where(fade > dust, dust, fade)
    rises, holds, _ = np.eye(3, dtype=bool)[..., None]
    start = tau_min - lowest(tau_min) + jnp.where(rises, 0.0, jnp.where(holds, narrow, wide))
    width = jnp.where(holds, wide - narrow, narrow)
    s, weight, top = _against_masses(model, depth - start.reshape(-1, 1), width.reshape(-1, 1), _IN_PIECE)
    s, weight = (x.reshape(len(s), -1, 3, depth.size) for x in (s, weight))

    # At each dimming the ages that some dust allows are a stretch of their range, here in fractions of it.
    height, most = jnp.where(rises, s, jnp.where(holds, 1.0, 1 - s)), dust / wide
    youngest = jnp.where(rises, 0.0, jnp.where(holds, s * (1 - most), 1 - most * height))
    slope = (model.gamma + 1) * ages
    share = 1.0 if model.dust_weights is None else (model.dust_weights / model.dust_weights.sum())[:, None, None]
    dimming = share * height / wide * jnp.exp(slope * youngest + log_exprel(slope * most * height))
    steepest = at_least(-(model.beta + 1) * ln_ratio(model.m_max, model.m_min), 0.0) + at_least(slope, 0.0)
    return top + safe_log(jnp.sum(weight * dimming, axis=(0, 1, 2))) - jax.lax.stop_gradient(steepest)
