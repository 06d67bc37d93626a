"""Fit a galaxy's clusters, and take the best model."""

from collections.abc import Mapping
from typing import Any, Unpack

from jaxtyping import ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._core.driver import require_likelihood, solve
from jaxcluster._core.problem import Problem
from jaxcluster._util import Key
from jaxcluster.demographics.family import Disruption
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassIndependent
from jaxcluster.demographics.problem import PopulationProblem
from jaxcluster.demographics.survey.problem import SurveyProblem
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit
from jaxcluster.inference.options import PosteriorOptions, takes
from jaxcluster.inference.priors import Prior


@takes(PosteriorOptions)
def fit(
    key: Key,
    like: Survey | Likelihood,
    *,
    model: Disruption = MassIndependent,
    priors: Mapping[str, Prior] | None = None,
    extinction: ArrayLike | Distribution | None = None,
    prior_only: bool = False,
    **options: Unpack[PosteriorOptions],
) -> Fit:
    """Sample the posterior of a population's parameters.

    For a `Survey` they are fitted together with every attribute of a `Galaxy`, and any of those may have a prior.
    A survey has one start, and is sampled by NUTS.

    Args:
        key: A JAX random key, or a whole number.
        like: A `Survey` of real catalogues, or a `Likelihood` whose library and completeness are exact.
        model: The class `MassIndependent`, `MassDependent` or `Flexible`.
        priors: NumPyro distributions to replace the default priors, or numbers to fix parameters. Besides
            the model's own there are `a_v_density` (a value for each knot), `outlier_fraction` (fixed at 0
            by default) and `log_n_expected` (the Poisson mean of the catalogue's size). Fields with
            `fit_completeness` add a sigmoid's `completeness_half` and `completeness_width`, with a value for each.
        extinction: Not for a survey. Knots in A_V at which to fit the dust distribution, by default every 0.5 mag;
            or a distribution to hold fixed.
        prior_only: Ignore the data.

    Returns:
        The draws of every free parameter, (chain, draw, ...).

    Example:
        ```python
        survey = dg.Survey(0, dg.Field(phot, cut, distance_modulus=29.98))
        fit = dg.fit(1, survey, priors={"alpha_m": dist.Normal(-2.0, 0.5)})
        ```
    """
    require_likelihood(like, Survey, Likelihood)
    problem: Problem
    if isinstance(like, Likelihood):
        problem = PopulationProblem.pose(like, model, priors, extinction)
    elif extinction is None:
        problem = SurveyProblem.pose(like, model, priors)
    else:
        raise ValueError("A Survey's dust has no knots. Give priors for a_v_scale and a_v_shape instead.")
    return solve(key, like, problem, prior_only, options)


def best(fit: Fit, *, extinction: Distribution | None = None) -> Any:
    """The most probable model of a fit.

    Args:
        fit: From `fit`, new or loaded.
        extinction: Needed only for a loaded fit that held a distribution of a class of your own fixed.

    Returns:
        For the fit of a `Survey`, a `Galaxy`. For that of a `Likelihood`, the population with its dust.
    """
    if isinstance(fit, Fit) and fit.settings.get("survey"):
        return SurveyProblem.of(fit).best(fit)
    return PopulationProblem.of(fit, extinction=extinction).best(fit)
