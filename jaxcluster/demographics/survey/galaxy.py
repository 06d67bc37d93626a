"""A galaxy's clusters as a real survey sees them: the population, and all else that shapes its photometry."""

import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid
from jax.scipy.special import logit
from jax.scipy.stats import norm
from jaxtyping import Array

from jaxcluster._units import DIMENSIONLESS
from jaxcluster._util import as_float
from jaxcluster.demographics.model import MassIndependent, Separable, number

AGE_KNOTS = np.linspace(5.8, 10.2, 12)  # log age of each `age_residual`
DUST_KNOTS = np.array([6.5, 7.5, 8.5, 9.5])  # log age of each `a_v_scale`

_LN10 = math.log(10)
_PIVOT_LOG_MASS = 4.0
_PIVOT_LOG_AGE = 8.0
_DUST_EDGE = 0.03  # mag over which the dust distribution ends at A_V = 0, since the foreground's is not known better
_METAL_LINE_SCATTER = 0.8  # in the natural log, from cluster to cluster
_OLD_AGE_SPREAD = 0.4  # dex; wide, since integrated light dates globular clusters poorly
_OLD_FEH_SPREAD = 0.5
_FRACTIONS = ("covering_fraction", "old_fraction", "outlier_fraction", "error_correlation")
_POSITIVE = ("a_v_scale", "a_v_shape", "feh_spread", "covering_spread", "metal_lines", "old_log_mass_spread")
_POSITIVE_TOO = ("completeness_width", "share_half", "share_width", "log_mass_width", "error_scale")


def _keyword(name: str, default: float, unit: str = DIMENSIONLESS) -> Any:
    return number(name, unit, default=default, kw_only=True)


class Galaxy(eqx.Module):
    """All that a `Survey` fits. Each attribute but the first has the same name in a fit's summary and its priors.

    The defaults are a galaxy of solar metallicity, with a little gas, whose photometry and selection are as stated.

    Attributes:
        population: The young clusters' masses and ages: `MassIndependent`, `MassDependent` or `Flexible` with
            `extinction=None`, or a function of (log_mass, log_age) that gives ln dN / dlog M dlog T.
        age_residual: Dex added to the population at log ages 5.8, 6.2, ... 10.2, between which the age
            distribution is then linear. It takes up bursts of star formation, and the stellar models' errors in
            timing. One number leaves the population as it is.
        a_v_scale: In magnitudes, of a Weibull distribution of A_V: one value, or those at log ages 6.5, 7.5, 8.5, 9.5.
        a_v_shape: Of that distribution. 1 is an exponential, and larger values peak above zero.
        feh, feh_spread: The mean and standard deviation of the young clusters' [Fe/H], in dex.
        covering_fraction: The median share of a cluster's ionising photons that make light in its aperture.
        covering_spread: The standard deviation of that share's logit.
        metal_lines: The median strength of the gas's metal lines, relative to Cloudy's.
        old_fraction: The share of the catalogue in the old component, which has no break and is not disrupted.
        old_log_mass, old_log_mass_spread: The mean and standard deviation of its log10 solar masses.
        old_log_age, old_feh: Its mean log10 age in years, and its mean [Fe/H].
        completeness_half, completeness_width: A sigmoid in the observed magnitude that selects a field, in the field's
            own magnitudes. Each is one value, or one for each field.
        share_half, share_width: A sigmoid in the natural log of the brightest star's share of the light, above
            which clusters are lost.
        log_mass_half, log_mass_width: A sigmoid in log10 mass, below which clusters of 100 Myr are lost.
        log_mass_half_slope: How far that rises for each dex in age.
        zero_point: Observed minus model, in magnitudes: one value, one for each of the survey's bands, or
            (fields, bands).
        error_scale, scatter: The true errors are hypot(error_scale * quoted, scatter), in magnitudes. Each is one
            value, or one for each of the survey's bands.
        error_correlation: Between the errors of each band and the next.
        outlier_fraction: The share of the catalogue that is no single cluster, or was badly measured.

    Example:
        ```python
        galaxy = dg.Galaxy(dg.MassIndependent(-2, 5.5, -1, 8, extinction=None), feh=-0.3, a_v_scale=0.4)
        ```
    """

    population: Separable | Callable[[Array, Array], Array]
    age_residual: Array = _keyword("age_residual", 0.0, "dex")
    a_v_scale: Array = _keyword("a_v_scale", 0.5, "mag")
    a_v_shape: Array = _keyword("a_v_shape", 1.3)
    feh: Array = _keyword("feh", 0.0, "dex")
    feh_spread: Array = _keyword("feh_spread", 0.2, "dex")
    covering_fraction: Array = _keyword("covering_fraction", 0.15)
    covering_spread: Array = _keyword("covering_spread", 2.0)
    metal_lines: Array = _keyword("metal_lines", 1.0)
    old_fraction: Array = _keyword("old_fraction", 0.0)
    old_log_mass: Array = _keyword("old_log_mass", 5.3, "dex(solMass)")
    old_log_mass_spread: Array = _keyword("old_log_mass_spread", 0.6, "dex")
    old_log_age: Array = _keyword("old_log_age", 10.0, "dex(yr)")
    old_feh: Array = _keyword("old_feh", -1.0, "dex")
    completeness_half: Array = _keyword("completeness_half", 100.0, "mag")
    completeness_width: Array = _keyword("completeness_width", 0.2, "mag")
    share_half: Array = _keyword("share_half", 100.0)
    share_width: Array = _keyword("share_width", 0.25)
    log_mass_half: Array = _keyword("log_mass_half", -10.0, "dex(solMass)")
    log_mass_width: Array = _keyword("log_mass_width", 0.2, "dex")
    log_mass_half_slope: Array = _keyword("log_mass_half_slope", 0.3)
    zero_point: Array = _keyword("zero_point", 0.0, "mag")
    error_scale: Array = _keyword("error_scale", 1.0)
    scatter: Array = _keyword("scatter", 0.0, "mag")
    error_correlation: Array = _keyword("error_correlation", 0.0)
    outlier_fraction: Array = _keyword("outlier_fraction", 0.0)

    def __check_init__(self) -> None:
        if not callable(self.population):
            raise TypeError(f"A Galaxy needs a population, such as MassIndependent(...), not {self.population!r}.")
        if getattr(self.population, "extinction", None) is not None:
            raise ValueError("A Galaxy's dust is set by a_v_scale and a_v_shape. Give its population extinction=None.")
        for name, knots in (("age_residual", AGE_KNOTS), ("a_v_scale", DUST_KNOTS)):
            if (shape := getattr(self, name).shape) not in ((), knots.shape):
                raise ValueError(
                    f"{name} takes one value, or one for each of {knots.size} ages, not the shape {shape}."
                )

    def _valid(self) -> Array:
        """False if any parameter is impossible."""
        fractions = [(getattr(self, name) >= 0) & (getattr(self, name) < 1) for name in _FRACTIONS]
        positive = [jnp.all(getattr(self, name) > 0) for name in (*_POSITIVE, *_POSITIVE_TOO)]
        return jnp.stack([*fractions, *positive]).all()

    # Each of the following gives a natural log. Densities may lack a constant.

    def _young_mass_age(self, log_mass: Array, log_age: Array) -> Array:
        density = population_density(self.population, log_mass, log_age)
        if self.age_residual.ndim == 0:
            return density
        at_knots = age_trend(self.population, as_float(AGE_KNOTS)) + self.age_residual
        return density + _LN10 * (_between_knots(log_age, AGE_KNOTS, at_knots) - age_trend(self.population, log_age))

    def _old_mass_age(self, log_mass: Array, log_age: Array) -> Array:
        mass = norm.logpdf(log_mass, self.old_log_mass, self.old_log_mass_spread)
        return mass + norm.logpdf(log_age, self.old_log_age, _OLD_AGE_SPREAD)

    def _dust(self, a_v: Array, log_age: Array) -> Array:
        ln_scale = _between_knots(log_age, DUST_KNOTS, jnp.log(self.a_v_scale))
        ln_depth = 0.5 * jnp.log(a_v**2 + _DUST_EDGE**2) - ln_scale
        weibull = (self.a_v_shape - 1) * ln_depth - jnp.exp(self.a_v_shape * ln_depth)
        return weibull + log_sigmoid(2 * a_v / _DUST_EDGE)

    def _metallicity(self, feh: Array, is_old: bool) -> Array:
        if is_old:
            return norm.logpdf(feh, self.old_feh, _OLD_FEH_SPREAD)
        return norm.logpdf(feh, self.feh, self.feh_spread)

    def _gas(self, logit_covering: Array, ln_metal_lines: Array) -> Array:
        covering = norm.logpdf(logit_covering, logit(jnp.maximum(self.covering_fraction, 1e-6)), self.covering_spread)
        return covering + norm.logpdf(ln_metal_lines, jnp.log(self.metal_lines), _METAL_LINE_SCATTER)

    def _found_by_mass(self, log_mass: Array, log_age: Array) -> Array:
        half = self.log_mass_half + self.log_mass_half_slope * (log_age - _PIVOT_LOG_AGE)
        return log_sigmoid((log_mass - half) / self.log_mass_width)

    def _found_by_share(self, brightest_share: Array) -> Array:
        return log_sigmoid(jnp.log(self.share_half / brightest_share) / self.share_width)

    def _found_by_magnitude(self, mag: Array, field: int) -> Array:
        half, width = (x[field] if x.ndim else x for x in (self.completeness_half, self.completeness_width))
        return log_sigmoid((half - mag) / width)


def broad_population() -> MassIndependent:
    """A usual one, but with no break, so that it has clusters wherever another population may."""
    return MassIndependent(*map(as_float, (-2.0, np.inf, -0.7, 7.0)), extinction=None)


def population_density(population: Separable | Callable[..., Array], log_mass: Array, log_age: Array) -> Array:
    """ln dN / dlog M dlog T, up to a constant."""
    if isinstance(population, Separable):
        return population._mass_age(log_mass, log_age)
    return as_float(population(*jnp.broadcast_arrays(log_mass, log_age)))


def age_trend(population: Separable | Callable[..., Array], log_age: Array) -> Array:
    """log10 dN / dlog T at 10^4 solar masses, relative to its value at 100 Myr."""
    mass = as_float(_PIVOT_LOG_MASS)
    pivot = population_density(population, mass, as_float(_PIVOT_LOG_AGE))
    return (population_density(population, mass, log_age) - pivot) / _LN10


def _between_knots(log_age: Array, knots: np.ndarray, values: Array) -> Array:
    """Linear between the knots, and constant beyond them. One value stands for all."""
    if values.ndim == 0:
        return jnp.broadcast_to(values, log_age.shape)
    distance = jnp.abs(jnp.clip(log_age, knots[0], knots[-1])[..., None] - as_float(knots))
    return jnp.sum(jnp.maximum(1 - distance / float(knots[1] - knots[0]), 0.0) * values, axis=-1)
