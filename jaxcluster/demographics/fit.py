"""Fit a catalogue, and check the fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster.demographics.checks import check_fit
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassIndependent
from jaxcluster.demographics.priors import Disruption, Setup, numpyro_model
from jaxcluster.demographics.survey.fit import fit_survey
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import announce, sample_posterior
from jaxcluster.inference.priors import Prior


def fit(
    key: PRNGKeyArray,
    like: Survey | Likelihood,
    *,
    model: Disruption = MassIndependent,
    priors: Mapping[str, Prior] | None = None,
    extinction: ArrayLike | Distribution | None = None,
    prior_only: bool = False,
    **options: Any,
) -> Fit:
    """Sample the posterior of a population's parameters.

    For a `Survey` they are fitted together with every attribute of a `Galaxy`, and any of those may have a prior.

    Args:
        key: A JAX random key.
        like: A `Survey` of real catalogues, or a `Likelihood` whose library and completeness are exact.
        model: The class `MassIndependent`, `MassDependent` or `Flexible`.
        priors: NumPyro distributions to replace the default priors, or numbers to fix parameters. Besides
            the model's own there are `a_v_density` (a value for each knot), `outlier_fraction` (fixed at 0
            by default) and `log_n_expected` (the Poisson mean of the catalogue's size). Fields with
            `fit_completeness` add a sigmoid's `completeness_half` and `completeness_width`, with a value for each.
        extinction: Not for a survey. Knots in A_V at which to fit the dust distribution, by default every 0.5 mag;
            or a distribution to hold fixed.
        prior_only: Ignore the data.
        options: As for `jaxcluster.inference.fit`. A survey has one start, and is sampled by NUTS.
    """
    if isinstance(like, Survey):
        if extinction is not None:
            raise ValueError("A Survey's dust has no knots. Give priors for a_v_scale and a_v_shape instead.")
        result, notes = fit_survey(key, like, model, priors, prior_only, options)
        return announce(result, *notes)
    if not isinstance(like, Likelihood):
        raise TypeError(f"fit takes a random key and then a Survey or a Likelihood, not {type(like).__name__}.")
    setup = Setup(like, model, priors, extinction)
    result = sample_posterior(key, numpyro_model, (like, setup, prior_only), **options)
    record = {
        **setup.describe(),
        "prior_only": prior_only,
        "bandwidth": list(like.bandwidth),
        "library_ranges": {name: list(limits) for name, limits in like.ranges.items()},
        "unexplained": np.flatnonzero(like.unexplained).tolist(),
    }
    result = dataclasses.replace(result, settings=result.settings | record)
    if prior_only:
        return announce(result)
    return announce(result, *check_fit(jax.random.fold_in(key, 1), like, setup, result))
