"""Sample a survey's posterior, and check it."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster._util import positive_int
from jaxcluster.demographics.comparison import ks_distances, misfit_warning
from jaxcluster.demographics.priors import MODELS, Disruption, Family
from jaxcluster.demographics.survey import centre as centring
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood
from jaxcluster.demographics.survey.parameters import (
    ERROR_PARAMETERS,
    GALAXY_PARAMETERS,
    Setup,
    galaxy_of,
    numpyro_model,
)
from jaxcluster.demographics.survey.predict import predict_survey
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import sample_posterior
from jaxcluster.inference.priors import Prior

_MOST_ROUNDS = 12
_REPEATS = 6  # draws of the likelihood, whose mean gradient the sampled one is given
_CHECKED_DRAWS = 40
_PREDICTED = 20_000  # clusters for each field
_MANY_OUTLIERS = 0.1
_LARGE_ZERO_POINT = 0.2  # mag
_NOISIER = 3.0  # a draw with this many times the best galaxy's noise is beyond the likelihood's reach
_SAMPLER = {"warmup": 300, "draws": 1600}


def fit_survey(
    key: PRNGKeyArray,
    survey: Survey,
    model: Disruption,
    priors: Mapping[str, Prior] | None,
    prior_only: bool,
    options: dict[str, Any],
) -> tuple[Fit, list[str]]:
    """The fit, and the warnings that are the survey's own."""
    setup = Setup(survey, model, priors)
    options = _SAMPLER | {name: value for name, value in options.items() if value is not None}
    if options.get("sampler") == "metropolis":
        raise ValueError("A Survey has too many parameters for Metropolis. Leave sampler out.")
    for name in ("chains", "warmup", "draws"):  # now, and not after the search
        positive_int(name, options.get(name, 1))
    record = {"survey": True, "bands": list(survey.bands), "library_ranges": survey.ranges, "prior_only": prior_only}
    record |= setup.describe()
    if prior_only:
        result = sample_posterior(key, numpyro_model, (None, setup), unbounded=GALAXY_PARAMETERS, **options)
        return _recording(result, record), []

    climb_key, errors_key, polish_key, sample_key, check_key = jax.random.split(key, 5)
    rough = centring.climb(climb_key, survey, centring.start(setup), _MOST_ROUNDS, options.get("progress", True))
    # The errors are settled first, and then held: that makes each of the sampler's steps several times quicker.
    rough = centring.polish(errors_key, survey, rough, _REPEATS // 2)[0]
    best, target = centring.polish(polish_key, survey, centring.holding(rough, ERROR_PARAMETERS), _REPEATS)
    options |= {"start": best.mode, "tilt": target.tilt, "unbounded": GALAXY_PARAMETERS}
    result = sample_posterior(sample_key, numpyro_model, target.args, **options)

    (galaxy,) = best.galaxies(best.mode.position[None])
    record["optimum"] = {"position": best.mode.position.tolist(), "covariance": best.mode.covariance.tolist()}
    record["held"] = {name: np.asarray(getattr(galaxy, name)).tolist() for name in ERROR_PARAMETERS}
    return _checked(check_key, survey, target.args[0], _recording(result, record))


def _recording(fit: Fit, record: dict[str, Any]) -> Fit:
    return dataclasses.replace(fit, settings=fit.settings | record)


def _checked(key: PRNGKeyArray, survey: Survey, like: SurveyLikelihood, fit: Fit) -> tuple[Fit, list[str]]:
    """The fit with its distances from the catalogue, and the reasons to distrust it."""
    best, *draws = galaxies(survey, fit, _CHECKED_DRAWS)
    predictions = predict_survey(key, survey, draws[::5], _PREDICTED)
    distances = {label: test.distance for label, test in ks_distances(survey.fields, predictions).items()}
    notes = [
        *survey._lacks.values(),
        *_imprecision(like, best, draws),
        *misfit_warning(survey.fields, predictions),
        *_strains(best),
    ]
    return _recording(fit, {"ks": distances}), notes


def _imprecision(like: SurveyLikelihood, best: Galaxy, draws: list[Galaxy]) -> Iterator[str]:
    noise = np.array([like.noise(galaxy) for galaxy in draws]) / float(like.noise(best))
    if (share := np.mean(noise > _NOISIER)) > 0.1:
        yield (
            f"{share:.0%} of the draws lie where too few simulated clusters were kept to give a precise likelihood. "
            "Repeat the fit with another key, or with narrower priors, and compare."
        )


def _strains(best: Galaxy) -> Iterator[str]:
    """Signs that the fit has absorbed a mistake in its input."""
    if best.outlier_fraction > _MANY_OUTLIERS:
        yield f"{best.outlier_fraction:.0%} of the clusters are outliers. Check the bands, and the classes kept."
    if (largest := float(np.abs(best.zero_point).max())) > _LARGE_ZERO_POINT:
        yield (
            f"A zero point is off by {largest:.2f} mag. Check that the magnitudes are Vega and corrected for "
            "foreground dust, and that each band has its right camera."
        )


def family_of(survey: Survey, fit: Fit) -> Family:
    """Raises unless the fit is of a survey like this one."""
    if not isinstance(fit, Fit) or not fit.settings.get("survey"):
        raise TypeError("This needs the result of jaxcluster.demographics.fit for a Survey, or a Galaxy.")
    if tuple(fit.settings["bands"]) != survey.bands:
        raise ValueError(f"This fit is of another survey, with the bands {', '.join(fit.settings['bands'])}.")
    models = {model.__name__: model for model in MODELS}
    return Family(models[fit.settings["model"]], survey.ranges)


def galaxies(survey: Survey, fit: Fit | Galaxy, count: int = 20) -> list[Galaxy]:
    """Some galaxies that span a survey's fit.

    Args:
        fit: From `fit(key, survey)`.
        count: How many. The first is the most probable, and the others are draws.
    """
    if isinstance(fit, Galaxy):
        return [fit]
    family = family_of(survey, fit)
    fixed = {name: np.asarray(x) for name, x in fit.settings["priors"].items() if not isinstance(x, dict)}
    fixed |= {name: np.asarray(x) for name, x in fit.settings.get("held", {}).items()}
    draws = {name: x.reshape(-1, *x.shape[2:]) for name, x in fit.samples.items()}
    rows = np.linspace(0, fit.sample_stats["lp"].size - 1, positive_int("count", count) - 1).astype(int)
    each = [{name: fit.modes[name][0] for name in draws}]
    each += [{name: x[row] for name, x in draws.items()} for row in rows]
    return [galaxy_of(family, fixed | values) for values in each]
