"""The default priors of a survey's fit, and the NumPyro model that uses them."""

import math
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array

from jaxcluster._util import as_float
from jaxcluster.demographics.flexible import Flexible
from jaxcluster.demographics.likelihood import log_poisson
from jaxcluster.demographics.model import MassIndependent
from jaxcluster.demographics.priors import LABELS, Disruption, Family, check_prior
from jaxcluster.demographics.survey._kernels.ages import Trends, draw_age_residual, draw_broken_power_law
from jaxcluster.demographics.survey.galaxy import AGE_KNOTS, DUST_KNOTS, Galaxy
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood, evaluate
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference.priors import Prior, describe, draw, merge

# These are fitted by optimisation, and then held while the rest are sampled.
ERROR_PARAMETERS = ("error_scale", "scatter", "error_correlation")
GALAXY_PARAMETERS = tuple(name for name in Galaxy.__dataclass_fields__ if name != "population")
# What a library must be able to vary, for each of these to be fitted.
NEEDS = {
    "metallicity": ("feh",),
    "gas": ("covering_fraction", "covering_spread", "metal_lines"),
    "old": ("old_fraction", "old_log_mass", "old_log_mass_spread", "old_log_age", "old_feh"),
    "share": ("share_half", "share_width"),
}

_AGE_RESIDUAL = 0.3  # dex
_FEH_MARGIN = 0.1
_ZERO_POINT = 0.05  # mag; it stands for errors of the stellar models too
_DUST_SHOWN = (np.linspace(0.0, 3.0, 7), 8.0)  # the A_V and the log age at which `a_v_density` is recorded


def default_priors(survey: Survey) -> dict[str, Prior]:
    """For each attribute of a `Galaxy`, were the library able to vary them all."""
    bands = len(survey.bands)
    faintest = np.array([view.faintest + view.field.distance_modulus for view in survey._views])
    # The dust of all ages shares most of its uncertainty.
    dust = 0.6**2 + 0.5**2 * 0.6 ** np.abs(DUST_KNOTS - DUST_KNOTS[:, None])
    return {
        "age_residual": dist.Normal(jnp.zeros(AGE_KNOTS.size), _AGE_RESIDUAL),
        "a_v_scale": _log_normal(dist.MultivariateNormal(jnp.full(len(dust), math.log(0.5)), as_float(dust))),
        "a_v_shape": dist.Uniform(0.8, 3.0),
        "feh": _metallicity_prior(survey),
        "feh_spread": 0.2,
        "covering_fraction": dist.TransformedDistribution(dist.Normal(-2.0, 1.2), dist.transforms.SigmoidTransform()),
        "covering_spread": dist.Uniform(1.0, 3.0),
        "metal_lines": dist.LogNormal(-0.3, 0.5),
        "old_fraction": dist.Beta(1.0, 10.0),
        "old_log_mass": dist.Normal(5.3, 0.4),
        "old_log_mass_spread": dist.Uniform(0.3, 0.9),
        "old_log_age": dist.Normal(10.0, 0.2),
        "old_feh": dist.Normal(-1.0, 0.4),
        "completeness_half": dist.Normal(as_float(faintest + 0.3), 0.7),
        "completeness_width": dist.Uniform(jnp.full(len(faintest), 0.08), 0.5),
        # A cluster whose brightest star gives under a quarter of its light does not look like one star.
        "share_half": dist.Uniform(0.25, 1.5),
        "share_width": dist.LogNormal(math.log(0.25), 0.4),
        # A heavier cluster has too many bright stars to be overlooked, and a limit there would mimic any slope.
        "log_mass_half": dist.Uniform(1.0, 3.0),
        "log_mass_width": dist.Uniform(0.1, 0.4),
        "log_mass_half_slope": dist.Uniform(0.0, 0.7),
        "zero_point": dist.Normal(jnp.zeros((len(faintest), bands)), _ZERO_POINT),
        "error_scale": dist.LogNormal(jnp.zeros(bands), 0.2),
        "scatter": dist.HalfNormal(jnp.full(bands, 0.05)),
        "error_correlation": dist.Uniform(0.0, 0.9),
        "outlier_fraction": dist.Beta(1.0, 20.0),
    }


def _metallicity_prior(survey: Survey) -> Prior:
    """It stops short of the library's ends, so that the spread about it is still there to be had."""
    feh = survey.library.feh
    if feh is None or not survey._cells.abilities.metallicity:
        return survey.feh
    low, high = (round(float(end), 1) for end in (feh.min() + _FEH_MARGIN, feh.max() - _FEH_MARGIN))
    return dist.TruncatedNormal(survey.feh, 0.3, low=low, high=high)


def _log_normal(normal: dist.Distribution) -> dist.Distribution:
    return dist.TransformedDistribution(normal, dist.transforms.ExpTransform())


class Setup(eqx.Module):
    """What is fitted: the family of populations, and each parameter's prior or fixed value.

    Attributes:
        free_rows: For a parameter with a row for each field, which of its elements the data can tell. The others are
            held at the default of a `Galaxy`.
    """

    family: Family
    priors: dict[str, Any]
    trends: Trends | None
    free_rows: tuple[tuple[str, tuple], ...] = eqx.field(static=True)

    def __init__(self, survey: Survey, model: Disruption, priors: Mapping[str, Prior] | None) -> None:
        given, plain = dict(priors or {}), Galaxy(jnp.add)
        self.family = Family(model, survey.ranges)
        defaults = self.family.default_priors(survey.ranges) | default_priors(survey)
        defaults["log_n_expected"] = dist.Uniform(-2.0, 8.0)
        for ability, names in NEEDS.items():
            if not getattr(survey._cells.abilities, ability):
                if asked := [name for name in names if isinstance(given.get(name), dist.Distribution)]:
                    raise ValueError(f"{', '.join(asked)} cannot be fitted. {survey._lacks[ability]}")
                defaults |= {name: getattr(plain, name) for name in names}
        if model is Flexible or isinstance(given.get("age_residual"), int | float):
            defaults["age_residual"] = 0.0
        for name in given.keys() & defaults.keys():
            given[name] = _broadcast(given[name], defaults[name])
        self.priors = merge(defaults, given)
        for name in given:
            check_prior(name, self.priors[name], survey.ranges)
        summed = model is MassIndependent and isinstance(self.priors["age_residual"], dist.Normal)
        self.trends = Trends.over(self.priors) if summed else None

        has_band = [[band in view.bands for band in range(len(survey.bands))] for view in survey._views]
        unmeasured = [field.measured_completeness is None for field in survey.fields]
        free: dict[str, tuple] = {"zero_point": tuple(map(tuple, has_band))}
        if "completeness_half" not in given:
            free |= dict.fromkeys(("completeness_half", "completeness_width"), tuple(unmeasured))
        self.free_rows = tuple(free.items())

    def holding(self, values: Mapping[str, Any]) -> "Setup":
        """The same, with these parameters fixed."""
        return eqx.tree_at(lambda setup: setup.priors, self, self.priors | jax.tree.map(as_float, dict(values)))

    def describe(self) -> dict[str, Any]:
        priors = {name: describe(prior) for name, prior in self.priors.items()}
        return {"model": self.family.model.__name__, "priors": priors, "labels": LABELS}


def _broadcast(prior: Prior, default: Prior) -> Prior:
    """One number, or a distribution of one, stands for every element."""
    shape = default.shape() if isinstance(default, dist.Distribution) else np.shape(default)
    if isinstance(prior, dist.Distribution):
        return prior.expand(shape) if shape and not prior.shape() else prior
    return np.full(shape, prior) if isinstance(prior, int | float) else prior


def galaxy_of(family: Family, values: Mapping[str, Any]) -> Galaxy:
    """From a value for every parameter."""
    return Galaxy(family.population(values, None), **{name: values[name] for name in GALAXY_PARAMETERS})


def _draw_partly(name: str, prior: Prior, free: np.ndarray) -> Array:
    """Elements that are not free are held at the default, and cost the sampler only a dimension that is all prior."""
    if free.all() or not isinstance(prior, dist.Distribution):
        return draw(name, prior)
    default = Galaxy.__dataclass_fields__[name].default
    drawn = draw(f"_{name}", prior) if free.any() else default
    return as_float(numpyro.deterministic(name, jnp.where(free, drawn, default)))


def draw_galaxy(setup: Setup) -> Galaxy:
    """Inside a NumPyro model."""
    if setup.trends is not None:
        values = {name: draw(name, setup.priors[name]) for name in ("alpha_m", "log_m_break")}
        values |= draw_broken_power_law(setup.trends, setup.priors)
    else:
        values = setup.family.draw(setup.priors)
        values["age_residual"] = draw_age_residual(setup.priors["age_residual"], setup.family.population(values, None))
    free = dict(setup.free_rows)
    for name in GALAXY_PARAMETERS:
        if name not in values:
            values[name] = _draw_partly(name, setup.priors[name], np.array(free.get(name, True)))
    return galaxy_of(setup.family, values)


def _record_dust(galaxy: Galaxy) -> None:
    """`a_v_density`, as a fit of a plain `Likelihood` has it."""
    knots, log_age = map(as_float, _DUST_SHOWN)
    density = jnp.exp(galaxy._dust(knots.clip(0.05), log_age))
    numpyro.deterministic("a_v_density", density / jnp.trapezoid(density, knots))


def numpyro_model(like: SurveyLikelihood | None, setup: Setup, caution: Array | None = None) -> None:
    """Without a likelihood, this is the prior. `caution` weighs a penalty on the likelihood's noise."""
    galaxy = draw_galaxy(setup)
    log_n_expected = draw("log_n_expected", setup.priors["log_n_expected"])
    if isinstance(setup.priors["a_v_scale"], dist.Distribution):
        _record_dust(galaxy)
    if like is None:
        return
    log_prob, noise = evaluate(like, galaxy)
    numpyro.factor("clusters", log_prob)
    # Hidden, so that ArviZ finds one log-likelihood: that of each cluster.
    numpyro.factor("_count", log_poisson(10**log_n_expected, np.array(float(len(like)))))
    if caution is not None:
        numpyro.factor("_caution", -caution * noise)
