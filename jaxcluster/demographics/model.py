"""Cluster populations: how many clusters there are at each mass, age and extinction.

A population is any callable `population(log_mass, log_age, a_v)` that takes arrays of one shape and
returns the natural log of dN / (dlog M dlog T dA_V), up to a constant. It extends over the library's range.
"""

import abc
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._units import DIMENSIONLESS
from jaxcluster._util import as_float

Population = Callable[[Array, Array, Array], Array]

_LN10 = math.log(10)
UNITS = {"log_mass": "dex(solMass)", "log_age": "dex(yr)", "a_v": "mag"}


def number(name: str, unit: str = DIMENSIONLESS, **options: Any) -> Any:
    """A module's field, whose value becomes an array in `unit`. `options` are those of `equinox.field`."""
    return eqx.field(converter=lambda value: as_float(value, unit, name), **options)


class Separable(eqx.Module):
    """A population whose dust doesn't depend on mass or age."""

    extinction: Distribution | None = eqx.field(kw_only=True)

    def __check_init__(self) -> None:
        dust = self.extinction
        if dust is not None and (not isinstance(dust, Distribution) or dust.event_shape):
            raise TypeError(f"extinction must be a NumPyro distribution of A_V, or None, not {dust!r}.")

    @abc.abstractmethod
    def _mass_age(self, log_mass: Array, log_age: Array) -> Array: ...

    def __call__(self, log_mass: ArrayLike, log_age: ArrayLike, a_v: ArrayLike) -> Array:
        """The population's log density.

        Args:
            log_mass: log10 solar masses.
            log_age: log10 years.
            a_v: The extinction in V, in magnitudes.

        Returns:
            ln of dN / (dlog M dlog T dA_V) up to a constant, in the arguments' broadcast shape.
        """
        given = {"log_mass": log_mass, "log_age": log_age, "a_v": a_v}
        return jnp.add(*_separate(self, *(as_float(x, UNITS[name], name) for name, x in given.items())))


class MassIndependent(Separable):
    """dN/dM dT = M^alpha_m exp(-M / M_break) max(T, T_mid)^alpha_t (Krumholz et al. 2019, eq. 18).

    Attributes:
        alpha_m: The index of the mass function, dN/dM.
        log_m_break: log10 of its cut-off in solar masses; `inf` gives a pure power law.
        alpha_t: The index of dN/dT once disruption has set in.
        log_t_mid: log10 of the age in years at which disruption sets in.
        extinction: Any NumPyro distribution of A_V in magnitudes, or None for a flat one.

    Example:
        ```python
        population = dg.MassIndependent(alpha_m=-2, log_m_break=5.5, alpha_t=-1, log_t_mid=8, extinction=None)
        ```
    """

    alpha_m: Array = number("alpha_m")
    log_m_break: Array = number("log_m_break", "dex(solMass)")
    alpha_t: Array = number("alpha_t")
    log_t_mid: Array = number("log_t_mid", "dex(yr)")

    def _mass_age(self, log_mass: Array, log_age: Array) -> Array:
        # Ages are counted from 100 Myr only to keep the terms small in float32.
        age = self.alpha_t * (jnp.maximum(log_age, self.log_t_mid) - 8) + (log_age - 8)
        return _schechter(log_mass, self.alpha_m, self.log_m_break) + _LN10 * age


class MassDependent(Separable):
    """Clusters born with a Schechter function that lose mass as dM/dT ~ -M^(1 - gamma) (eq. 22).

    Attributes:
        alpha_m: The index of the mass function, dN/dM.
        log_m_break: log10 of its cut-off in solar masses; `inf` gives a pure power law.
        gamma: The disruption time goes as M^gamma. Not negative.
        log_t_min: log10 of M / |dM/dT| in years, for a cluster of mass 10^log_m_min.
        log_m_min: log10 of that reference mass, in solar masses.
        extinction: Any NumPyro distribution of A_V in magnitudes, or None for a flat one.
    """

    alpha_m: Array = number("alpha_m")
    log_m_break: Array = number("log_m_break", "dex(solMass)")
    gamma: Array = number("gamma")
    log_t_min: Array = number("log_t_min", "dex(yr)")
    log_m_min: Array = number("log_m_min", "dex(solMass)", default=2.0, kw_only=True)

    def _mass_age(self, log_mass: Array, log_age: Array) -> Array:
        gamma = jnp.where(self.gamma < 0, 0.0, self.gamma)
        lifetimes = 10 ** (gamma * (self.log_m_min - log_mass) + log_age - self.log_t_min)
        ln_eta = lifetimes * _log1p_over_x(gamma * lifetimes)  # ln(birth mass / present mass)
        born = _schechter(log_mass + ln_eta / _LN10, self.alpha_m, self.log_m_break)
        density = born - gamma * ln_eta + _LN10 * (log_age - 8)
        return jnp.where(self.gamma < 0, -jnp.inf, density)


def _schechter(log_mass: Array, alpha: Array, log_break: Array) -> Array:
    """ln dN/dlog M. The cut-off is held far beyond any use, before it can overflow."""
    return _LN10 * (alpha + 1) * (log_mass - 4) - jnp.exp(_LN10 * jnp.clip(log_mass - log_break, -30, 15))


def _log1p_over_x(x: Array) -> Array:
    small = x < 1e-2
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    return jnp.where(small, jnp.polyval(1 / jnp.array([7.0, -6, 5, -4, 3, -2, 1]), near), jnp.log1p(far) / far)


def _dust(extinction: Distribution | None, a_v: Array) -> Array:
    if extinction is None:
        return jnp.zeros_like(a_v)
    # Outside their support NumPyro's distributions return arbitrary numbers.
    support = extinction.support
    inside = support(a_v)  # type: ignore[misc]
    return jnp.where(inside, extinction.log_prob(jnp.where(inside, a_v, support.feasible_like(a_v))), -jnp.inf)  # type: ignore[union-attr]


def _possible(values: Array) -> Array:
    """NaN or +inf anywhere makes the whole population impossible."""
    return jnp.where(jnp.all(values < jnp.inf), values, -jnp.inf)


@eqx.filter_jit
def _separate(population: Separable, log_mass: Array, log_age: Array, a_v: Array) -> tuple[Array, Array]:
    parametric = isinstance(population, MassIndependent | MassDependent)
    parameters = [x for x in vars(population).values() if eqx.is_array(x) and parametric]
    dust = population.extinction
    if any(x.ndim for x in parameters) or (dust is not None and dust.batch_shape):
        raise ValueError("A population has one value of each parameter. Use jax.vmap for many populations.")
    return _possible(population._mass_age(log_mass, log_age)), _possible(_dust(dust, a_v))


def log_factors(population: Population, log_mass: Array, log_age: Array, a_v: Array) -> tuple[Array, Array]:
    """Two terms that add up to the population's log density. The second depends on A_V alone."""
    # A subclass may have changed what a call returns, so it counts as a user's function.
    if isinstance(population, Separable) and type(population).__module__.startswith("jaxcluster."):
        return _separate(population, log_mass, log_age, a_v)
    if not callable(population):
        raise TypeError(
            "A population is MassIndependent(...), MassDependent(...) or a function of "
            f"(log_mass, log_age, a_v), not {type(population).__name__}."
        )
    # Users' functions get whole arrays of one shape, so that they may stack or index them.
    points = jnp.broadcast_arrays(log_mass, log_age, a_v)
    return _possible(jnp.broadcast_to(as_float(population(*points)), points[0].shape)), jnp.zeros_like(a_v)


def log_density(population: Population, log_mass: Array, log_age: Array, a_v: Array) -> Array:
    """The population's log density at the given points."""
    return jnp.add(*log_factors(population, log_mass, log_age, a_v))
