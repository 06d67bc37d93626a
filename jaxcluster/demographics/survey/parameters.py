"""The attributes of a `Galaxy` as parameters of a fit, with their default priors."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxcluster._core.parameters import FRACTION, NOT_NEGATIVE, Parameter
from jaxcluster._util import as_float
from jaxcluster.demographics.survey.galaxy import AGE_KNOTS, DUST_KNOTS, Galaxy
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference.priors import Prior, is_free

# These are fitted by optimisation, and then held while the rest are sampled.
ERROR_PARAMETERS = ("error_scale", "scatter", "error_correlation")
# Each attribute's value in a galaxy to which nothing is given.
PLAIN: dict[str, Any] = {
    field.name: field.default for field in dataclasses.fields(Galaxy) if field.name != "population"
}
# What a library must be able to vary, for each of these to be fitted.
_NEEDS = {
    "metallicity": ("feh",),
    "gas": ("covering_fraction", "covering_spread", "metal_lines"),
    "old": ("old_fraction", "old_log_mass", "old_log_mass_spread", "old_log_age", "old_feh"),
    "share": ("share_half", "share_width"),
}

_AGE_RESIDUAL = 0.3  # dex
_FEH_MARGIN = 0.1
_ZERO_POINT = 0.05  # mag; it stands for errors of the stellar models too


def _declared(survey: Survey) -> list[Parameter]:
    """Were the library able to vary them all."""
    bands = len(survey.bands)
    fields = len(survey.fields)
    faintest = as_float(np.array([view.faintest + view.field.distance_modulus for view in survey._views]))
    covering = dist.TransformedDistribution(dist.Normal(-2.0, 1.2), dist.transforms.SigmoidTransform())
    return [
        Parameter("age_residual", dist.Normal(jnp.zeros(AGE_KNOTS.size), _AGE_RESIDUAL), unit="dex"),
        Parameter("a_v_scale", _dust_prior(), unit="mag", limits=NOT_NEGATIVE),
        Parameter("a_v_shape", dist.Uniform(0.8, 3.0), limits=NOT_NEGATIVE),
        Parameter("feh", _metallicity_prior(survey), "[Fe/H]", "dex"),
        Parameter("feh_spread", 0.2, unit="dex", limits=NOT_NEGATIVE),
        Parameter("covering_fraction", covering, limits=FRACTION),
        Parameter("covering_spread", dist.Uniform(1.0, 3.0), limits=NOT_NEGATIVE),
        Parameter("metal_lines", dist.LogNormal(-0.3, 0.5), limits=NOT_NEGATIVE),
        Parameter("old_fraction", dist.Beta(1.0, 10.0), limits=FRACTION),
        Parameter("old_log_mass", dist.Normal(5.3, 0.4), unit="dex(solMass)"),
        Parameter("old_log_mass_spread", dist.Uniform(0.3, 0.9), unit="dex", limits=NOT_NEGATIVE),
        Parameter("old_log_age", dist.Normal(10.0, 0.2), unit="dex(yr)"),
        Parameter("old_feh", dist.Normal(-1.0, 0.4), unit="dex"),
        Parameter("completeness_half", dist.Normal(faintest + 0.3, 0.7), unit="mag"),
        Parameter("completeness_width", dist.Uniform(jnp.full(fields, 0.08), 0.5), unit="mag", limits=NOT_NEGATIVE),
        # A cluster whose brightest star gives under a quarter of its light does not look like one star.
        Parameter("share_half", dist.Uniform(0.25, 1.5), limits=NOT_NEGATIVE),
        Parameter("share_width", dist.LogNormal(math.log(0.25), 0.4), limits=NOT_NEGATIVE),
        # A heavier cluster has too many bright stars to be overlooked, and a limit there would mimic any slope.
        Parameter("log_mass_half", dist.Uniform(1.0, 3.0), unit="dex(solMass)"),
        Parameter("log_mass_width", dist.Uniform(0.1, 0.4), unit="dex", limits=NOT_NEGATIVE),
        Parameter("log_mass_half_slope", dist.Uniform(0.0, 0.7)),
        Parameter("zero_point", dist.Normal(jnp.zeros((fields, bands)), _ZERO_POINT), unit="mag"),
        Parameter("error_scale", dist.LogNormal(jnp.zeros(bands), 0.2), limits=NOT_NEGATIVE),
        Parameter("scatter", dist.HalfNormal(jnp.full(bands, 0.05)), unit="mag", limits=NOT_NEGATIVE),
        Parameter("error_correlation", dist.Uniform(0.0, 0.9), limits=FRACTION),
        Parameter("outlier_fraction", dist.Beta(1.0, 20.0), "Outlier fraction", limits=FRACTION),
    ]


def parameters(survey: Survey, given: Mapping[str, Any], smooth_ages: bool) -> list[Parameter]:
    """One for each attribute of a `Galaxy`. What this survey's library cannot vary is fixed.

    Args:
        survey: The catalogues, with their library.
        given: The user's priors.
        smooth_ages: Whether the age distribution has no residual.
    """
    fixed = {"age_residual"} if smooth_ages else set()
    for ability, names in _NEEDS.items():
        if getattr(survey._cells.abilities, ability):
            continue
        if asked := [name for name in names if is_free(given.get(name))]:
            raise ValueError(f"{', '.join(asked)} cannot be fitted. {survey._lacks[ability]}")
        fixed.update(names)
    return [
        dataclasses.replace(parameter, default=PLAIN[parameter.name]) if parameter.name in fixed else parameter
        for parameter in _declared(survey)
    ]


def _dust_prior() -> Prior:
    """The dust of all ages shares most of its uncertainty."""
    covariance = 0.6**2 + 0.5**2 * 0.6 ** np.abs(DUST_KNOTS - DUST_KNOTS[:, None])
    log_scale = dist.MultivariateNormal(jnp.full(len(covariance), math.log(0.5)), as_float(covariance))
    return dist.TransformedDistribution(log_scale, dist.transforms.ExpTransform())


def _metallicity_prior(survey: Survey) -> Prior:
    """It stops short of the library's ends, so that the spread about it is still there to be had."""
    feh = survey.library.feh
    if feh is None or not survey._cells.abilities.metallicity:
        return survey.feh
    low = round(float(feh.min() + _FEH_MARGIN), 1)
    high = round(float(feh.max() - _FEH_MARGIN), 1)
    return dist.TruncatedNormal(survey.feh, 0.3, low=low, high=high)
