"""One cluster's luminosity function, and the number of clusters.

Everything here is for a single, possible model. Luminosities are held as a depth: ln(greatest possible L / L).
It runs from 0 to the model's span, and keeps its precision far into the bright tail.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float

from jaxcluster.brightest._kernels import quadrature
from jaxcluster.brightest._kernels.bounds import at_least, highest, lowest
from jaxcluster.brightest._kernels.boxes import log_box
from jaxcluster.brightest._kernels.quadrature import dimming_range, greatest_mass, ln_ratio
from jaxcluster.brightest.parameters import LN10, Parameters
from jaxcluster.distributions import Schechter
from jaxcluster.distributions._base import clamp
from jaxcluster.distributions.power_law import log_exprel

# From a depth to ln of the chance that a cluster is brighter, and ln of the density per unit depth.
Tail = Callable[[Array], tuple[Array, Array]]

NOTHING = -1e4  # stands for ln 0 where -inf would put NaN into a product or a gradient


def log_number(model: Parameters) -> Array:
    """ln of the expected number of clusters at one solar mass a year (eq. 9)."""
    return jnp.log(model.cluster_fraction * (model.t_max - model.t_min) / mean_mass(model))


def mean_mass(model: Parameters) -> Array:
    if model.m_cutoff is not None:
        return Schechter(model.beta, model.m_cutoff, model.m_min, greatest_mass(model), validate_args=False).mean
    masses = ln_ratio(model.m_max, model.m_min)
    return model.m_min * jnp.exp(log_exprel((model.beta + 2) * masses) - log_exprel((model.beta + 1) * masses))


def _extent(model: Parameters) -> tuple[Array, Array]:
    """ln(greatest L / 1e20 erg/s/Hz), and the span."""
    if model._has_closed_form:
        least = jnp.log(1e20 * model.upsilon) + model.zeta * jnp.log(model.t_min / 1e7) + lowest(model.tau_min)
        reach = model.zeta * ln_ratio(model.t_max, model.t_min) + (highest(model.tau_max) - lowest(model.tau_min))
    else:
        least, reach = dimming_range(model)
    return jnp.log(greatest_mass(model)) - least, ln_ratio(greatest_mass(model), model.m_min) + reach


def span(model: Parameters) -> Array:
    """The depth of the faintest possible cluster."""
    return _extent(model)[1]


def to_depth(model: Parameters, log_l: Array) -> Array:
    """Infinite luminosities get a depth that is merely far outside the span."""
    return _extent(model)[0] - LN10 * clamp(log_l - 20, -400.0, 400.0)


def from_depth(model: Parameters, depth: Array) -> Array:
    return 20 + (_extent(model)[0] - depth) / LN10


def _closed_form(model: Parameters, depth: Float[Array, " points"], faint: Array | bool) -> tuple[Array, Array]:
    """Where `faint`, the chance is that of being fainter, from the box turned end for end."""
    masses, ages = ln_ratio(model.m_max, model.m_min), ln_ratio(model.t_max, model.t_min)
    tau_min, tau_max = jnp.atleast_1d(model.tau_min, model.tau_max)
    shape = tau_min.size, depth.size
    widths = [masses, model.zeta * ages, (tau_max - tau_min)[:, None]]
    slopes = [jnp.where(faint, -x, x) for x in (-(model.beta + 1) * masses, (model.gamma + 1) * ages, 0.0)]
    depth = depth - (tau_min - lowest(tau_min))[:, None]
    depth = jnp.where(faint, sum(widths) - depth, depth)
    sides = (jnp.stack([jnp.broadcast_to(x, shape).ravel() for x in side]) for side in (widths, slopes))
    tail, density = log_box(depth.ravel(), *sides)
    if model.dust_weights is None:
        return tail, density

    def mixed(parts: Array, weights: Array) -> Array:
        total = logsumexp(at_least(parts.reshape(shape), NOTHING), axis=0, b=weights[:, None] / weights.sum())
        return jnp.where(total > NOTHING / 2, total, -jnp.inf)

    return mixed(tail, model.dust_weights), mixed(density, model.dust_weights)


def exact(model: Parameters) -> Tail:
    """The tail, worked out afresh at each depth."""

    def tail(depth: Array) -> tuple[Array, Array]:
        flat = depth.ravel()
        brighter, density = (
            _closed_form(model, flat, False) if model._has_closed_form else quadrature.log_tail(model, flat)
        )
        return brighter.reshape(depth.shape), density.reshape(depth.shape)

    return tail


def both_tails(model: Parameters, depth: Array) -> tuple[Array, Array, Array]:
    """The chances that a cluster is fainter and brighter, each from the smaller of the two, and the density."""
    if not model._has_closed_form:
        brighter, density = exact(model)(depth)
        return -jnp.expm1(brighter), jnp.exp(brighter), jnp.exp(density)
    twice = _closed_form(model, jnp.tile(depth.ravel(), 2), jnp.arange(2 * depth.size) >= depth.size)
    (above, below), densities = (jnp.exp(x).reshape(2, *depth.shape) for x in twice)
    return jnp.where(above < 0.5, 1 - above, below), jnp.where(above < 0.5, above, 1 - below), densities[0]
