"""Cluster populations: how many clusters there are at each mass, age and extinction.

A population is any callable `population(log_mass, log_age, a_v)` that takes broadcastable arrays and
returns the natural log of dN / (dlog M dlog T dA_V), up to a constant. It extends over the library's range.
"""

import math
from collections.abc import Callable

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._util import as_float

Population = Callable[[Array, Array, Array], Array]

_LN10 = math.log(10)


class MassIndependent(eqx.Module):
    """dN/dM dT = M^alpha_m exp(-M / M_break) max(T, T_mid)^alpha_t (Krumholz et al. 2019, eq. 18).

    Attributes:
        log_m_break: log10 solar masses; `inf` gives a pure power law.
        log_t_mid: log10 of the age in years at which disruption sets in.
        extinction: Any NumPyro distribution of A_V, or None for a flat one.
    """

    alpha_m: Array = eqx.field(converter=as_float)
    log_m_break: Array = eqx.field(converter=as_float)
    alpha_t: Array = eqx.field(converter=as_float)
    log_t_mid: Array = eqx.field(converter=as_float)
    extinction: Distribution | None = eqx.field(kw_only=True)

    def __call__(self, log_mass: ArrayLike, log_age: ArrayLike, a_v: ArrayLike) -> Array:
        # Ages are counted from 100 Myr only to keep the terms small in float32.
        age = _LN10 * (self.alpha_t * (jnp.maximum(log_age, self.log_t_mid) - 8) + (as_float(log_age) - 8))
        return _schechter(as_float(log_mass), self.alpha_m, self.log_m_break) + age + _dust(self.extinction, a_v)


class MassDependent(eqx.Module):
    """Clusters born with a Schechter function that lose mass as dM/dT ~ -M^(1 - gamma) (eq. 22).

    Attributes:
        log_m_break: log10 solar masses; `inf` gives a pure power law.
        gamma: The disruption time goes as M^gamma. Not negative.
        log_t_min: log10 of M / |dM/dT| in years, for a cluster of mass 10^log_m_min.
        extinction: Any NumPyro distribution of A_V, or None for a flat one.
    """

    alpha_m: Array = eqx.field(converter=as_float)
    log_m_break: Array = eqx.field(converter=as_float)
    gamma: Array = eqx.field(converter=as_float)
    log_t_min: Array = eqx.field(converter=as_float)
    extinction: Distribution | None = eqx.field(kw_only=True)
    log_m_min: Array = eqx.field(converter=as_float, default=2.0, kw_only=True)

    def __call__(self, log_mass: ArrayLike, log_age: ArrayLike, a_v: ArrayLike) -> Array:
        log_mass, log_age = as_float(log_mass), as_float(log_age)
        gamma = jnp.where(self.gamma < 0, 0.0, self.gamma)
        lifetimes = 10 ** (gamma * (self.log_m_min - log_mass) + log_age - self.log_t_min)
        ln_eta = lifetimes * _log1p_over_x(gamma * lifetimes)  # ln(birth mass / present mass)
        born = _schechter(log_mass + ln_eta / _LN10, self.alpha_m, self.log_m_break)
        density = born - gamma * ln_eta + _LN10 * (log_age - 8)
        return jnp.where(self.gamma < 0, -jnp.inf, density) + _dust(self.extinction, a_v)


def _schechter(log_mass: Array, alpha: Array, log_break: Array) -> Array:
    """ln dN/dlog M. The cut-off is held far beyond any use, before it can overflow."""
    return _LN10 * (alpha + 1) * (log_mass - 4) - jnp.exp(_LN10 * jnp.clip(log_mass - log_break, -30, 15))


def _log1p_over_x(x: Array) -> Array:
    small = x < 1e-2
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    return jnp.where(small, jnp.polyval(1 / jnp.array([7.0, -6, 5, -4, 3, -2, 1]), near), jnp.log1p(far) / far)


def _dust(extinction: Distribution | None, a_v: ArrayLike) -> Array:
    a_v = as_float(a_v)
    if extinction is None:
        return jnp.zeros_like(a_v)
    # Outside their support NumPyro's distributions return arbitrary numbers.
    support = extinction.support
    inside = support(a_v)  # type: ignore[misc]
    return jnp.where(inside, extinction.log_prob(jnp.where(inside, a_v, support.feasible_like(a_v))), -jnp.inf)  # type: ignore[union-attr]


def log_density(population: Population, log_mass: Array, log_age: Array, a_v: Array) -> Array:
    """The population at the given points. NaN or +inf anywhere makes the whole population impossible."""
    if not callable(population):
        raise TypeError(
            "A population is MassIndependent(...), MassDependent(...) or a function of "
            f"(log_mass, log_age, a_v), not {type(population).__name__}."
        )
    shape = jnp.broadcast_shapes(log_mass.shape, log_age.shape, a_v.shape)
    values = jnp.broadcast_to(population(log_mass, log_age, a_v), shape)
    return jnp.where(jnp.all(values < jnp.inf), values, -jnp.inf)
