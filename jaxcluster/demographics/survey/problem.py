"""What a survey's fit is of: a whole `Galaxy`. Its likelihood is drawn anew around the best one."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray

from jaxcluster._core.draws import Values, fixed_values, free_values, spread_rows
from jaxcluster._core.driver import require_likelihood, safely, with_settings, with_warnings
from jaxcluster._core.parameters import Priors
from jaxcluster._core.problem import Problem
from jaxcluster._core.records import OwnCode, WrongFit, alike, rebuilt
from jaxcluster._util import as_float, positive_int
from jaxcluster.demographics.comparison import ks_distances, misfit_warning
from jaxcluster.demographics.family import Disruption, Family, count_parameter
from jaxcluster.demographics.flexible import Flexible
from jaxcluster.demographics.model import MassIndependent
from jaxcluster.demographics.survey import centre as centring
from jaxcluster.demographics.survey import checks
from jaxcluster.demographics.survey._kernels.ages import Trends, draw_age_residual, draw_broken_power_law
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood
from jaxcluster.demographics.survey.parameters import ERROR_PARAMETERS, PLAIN, parameters
from jaxcluster.demographics.survey.predict import predict_survey
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import sample_posterior
from jaxcluster.inference.priors import Prior, as_priors, describe, draw, is_free, shape_of

_MOST_ROUNDS = 12
_REPEATS = 6  # draws of the likelihood, whose mean gradient the sampled one is given
_SAMPLER = {"warmup": 300, "draws": 1600}
_CHECKED_DRAWS = 40
_PREDICTED_DRAWS = 8
_PREDICTED = 20_000  # clusters for each field
_DUST_SHOWN = (np.linspace(0.0, 3.0, 7), 8.0)  # the A_V and the log age at which `a_v_density` is recorded


class SurveyProblem(Problem):
    """A population, with all that is unknown about its light and its selection.

    Attributes:
        family: The kind of population.
        trends: For a broken power law with a residual: the grid over which its parameters are summed.
        free_rows: For a parameter with a row for each field, which of its elements the data can tell. The others are
            held at the default of a `Galaxy`.
        given: The parameters whose priors are the user's.
    """

    method: ClassVar[str] = "demographics"
    objects: ClassVar[str] = "clusters"
    family: Family
    trends: Trends | None = None
    free_rows: tuple[tuple[str, tuple], ...] = eqx.field(static=True, default=())
    given: tuple[str, ...] = eqx.field(static=True, default=())

    @classmethod
    def pose(cls, survey: Survey, model: Disruption = MassIndependent, priors: Mapping[str, Any] | None = None) -> Self:
        """From the arguments of `fit`, which are checked."""
        given = as_priors(priors)
        family = Family(model, survey.ranges)
        residual = given.get("age_residual", dist.Normal())
        smooth_ages = model is Flexible or not (is_free(residual) or np.ndim(residual))
        declared = [
            *family.parameters(survey.ranges, given),
            *parameters(survey, given, smooth_ages),
            count_parameter(),
        ]
        for parameter in declared:
            if parameter.name in given:
                given[parameter.name] = _broadcast(given[parameter.name], shape_of(parameter.default))
        checked = Priors(declared, given)

        is_summed = model is MassIndependent and isinstance(checked["age_residual"], dist.Normal)
        has_band = [tuple(band in view.bands for band in range(len(survey.bands))) for view in survey._views]
        free_rows: dict[str, tuple] = {"zero_point": tuple(has_band)}
        if "completeness_half" not in given:
            unmeasured = tuple(field.measured_completeness is None for field in survey.fields)
            free_rows |= dict.fromkeys(("completeness_half", "completeness_width"), unmeasured)
        trends = Trends.over(checked.stated) if is_summed else None
        return cls(checked, family, trends, tuple(free_rows.items()), tuple(given))

    @classmethod
    def again(cls, survey: Survey, fit: Fit, priors: Mapping[str, Any] | None) -> Self:
        """A fit's problem with all of its priors, for refits. `priors` are the user's, if they were passed again."""
        model = _problem_of(survey, fit).family.model
        recorded = fit.settings["priors"]
        if priors is None:
            priors = fit._originals.get("priors")
        if priors is None:
            try:
                priors = {name: rebuilt(recorded[name]) for name in fit.settings.get("given_priors", ())}
            except OwnCode as error:
                raise ValueError(f"A file can't hold your own {error}. Pass the same priors= as to fit.") from None
        problem = cls.pose(survey, model, priors)
        if not alike(problem.settings()["priors"], recorded):
            raise ValueError("This fit had other priors, or another survey. Pass the same priors= as to fit.")
        return problem

    def holding(self, values: Mapping[str, Any]) -> Self:
        """The same, with these parameters fixed."""
        return eqx.tree_at(lambda problem: problem.priors, self, self.priors.holding(values))

    def model(self, values: Values) -> Galaxy:
        return Galaxy(self.family.population(values, None), **{name: values[name] for name in PLAIN})

    def log_prob(self, like: SurveyLikelihood, values: Values) -> Array:
        return like.log_prob(self.model(values))

    def draw(self, like: Any) -> Values:
        if self.trends is not None:
            values = {name: self.priors.draw(name) for name in ("alpha_m", "log_m_break")}
            values |= draw_broken_power_law(self.trends, self.priors.stated)
        else:
            values = self.family.draw(self.priors)
            population = self.family.population(values, None)
            values["age_residual"] = draw_age_residual(self.priors["age_residual"], population)
        free_rows = dict(self.free_rows)
        for name in (*PLAIN, "log_n_expected"):
            if name not in values:
                values[name] = _draw_partly(name, self.priors.sampled(name), np.array(free_rows.get(name, True)))
        if self.priors.is_free("a_v_scale"):
            _record_dust(self.model(values))
        return values

    def record(self) -> dict[str, Any]:
        return {"survey": True, "model": self.family.model.__name__, "given_priors": list(self.given)}

    def originals(self) -> dict[str, Any]:
        return {"priors": {name: self.priors[name] for name in self.given}}

    @classmethod
    def from_record(cls, priors: Priors, fit: Fit, **given: Any) -> Self:
        if not fit.settings.get("survey"):
            raise WrongFit("This needs the result of jaxcluster.demographics.fit for a Survey, or a Galaxy.")
        return cls(priors, Family.of(fit))

    def best_values(self, fit: Fit) -> Values:
        """At the optimum, since among so many parameters no draw comes near it."""
        return fixed_values(fit) | {name: fit.modes[name][0] for name in fit.samples}

    def sample(self, key: PRNGKeyArray, like: Survey, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        if options.get("sampler") == "metropolis":
            raise ValueError("A Survey has too many parameters for Metropolis. Leave sampler out.")
        options = {**_SAMPLER, **options, "unbounded": tuple(PLAIN)}
        if prior_only:
            fit = sample_posterior(key, centring.cautious_model, (None, self), **options)
        else:
            fit = self._sample_about_the_best(key, like, options)
        ranges = {name: list(limits) for name, limits in like.ranges.items()}
        return with_settings(fit, bands=list(like.bands), library_ranges=ranges)

    def _sample_about_the_best(self, key: PRNGKeyArray, survey: Survey, options: dict[str, Any]) -> Fit:
        climb_key, errors_key, polish_key, sample_key, _ = jax.random.split(key, 5)
        rough = centring.climb(climb_key, survey, centring.start(self), _MOST_ROUNDS, options.get("progress", True))
        # The errors are settled first, and then held: that makes each of the sampler's steps several times quicker.
        rough = centring.polish(errors_key, survey, rough, _REPEATS // 2)[0]
        best, target = centring.polish(polish_key, survey, centring.holding(rough, ERROR_PARAMETERS), _REPEATS)
        fit = sample_posterior(sample_key, target.model, target.args, start=best.mode, tilt=target.tilt, **options)

        held = best.problem.priors.fixed
        optimum = {"position": best.mode.position.tolist(), "covariance": best.mode.covariance.tolist()}
        fit = with_settings(fit, optimum=optimum, held={name: describe(held[name]) for name in ERROR_PARAMETERS})

        def check_precision(fit: Fit) -> Fit:
            """Now, while the likelihood that was sampled is at hand."""
            (galaxy,) = best.galaxies(best.mode.position[None])
            draws = [self.model(held | free_values(fit, row)) for row in spread_rows(fit, _CHECKED_DRAWS)]
            return with_warnings(fit, *checks.imprecision(target.args[0], galaxy, draws))

        return safely(fit, check_precision)

    def finish(self, key: PRNGKeyArray, like: Survey, fit: Fit) -> Fit:
        """Add the catalogues' distances from their prediction, and any warning of a misfit."""
        if fit.settings["prior_only"]:
            return fit
        predictions = predict_survey(key, like, galaxies(like, fit, 1 + _PREDICTED_DRAWS)[1:], _PREDICTED)
        distances = {label: test.distance for label, test in ks_distances(like.fields, predictions).items()}
        return with_warnings(with_settings(fit, ks=distances), *misfit_warning(like.fields, predictions))

    def checks(self, key: PRNGKeyArray, like: Survey, fit: Fit) -> Iterator[str]:
        yield from like._lacks.values()
        yield from checks.strains(self.best(fit))


def galaxies(survey: Survey, fit: Fit | Galaxy, count: int = 20) -> list[Galaxy]:
    """Some galaxies that span a survey's fit.

    Args:
        survey: That which was fitted.
        fit: From `fit(key, survey)`, new or loaded; or one `Galaxy`.
        count: How many.

    Returns:
        The most probable galaxy, and then draws that are spread over the chains.
    """
    if isinstance(fit, Galaxy):
        return [fit]
    problem = _problem_of(survey, fit)
    return [problem.model(values) for values in problem.some_values(fit, positive_int("count", count))]


def _problem_of(survey: Survey, fit: Fit) -> SurveyProblem:
    """Raises unless the fit is of a survey like this one."""
    require_likelihood(survey, Survey)
    problem = SurveyProblem.of(fit)
    if tuple(fit.settings["bands"]) != survey.bands:
        raise ValueError(f"This fit is of another survey, with the bands {', '.join(fit.settings['bands'])}.")
    return problem


def _broadcast(prior: Any, shape: tuple[int, ...]) -> Any:
    """One number, or a distribution of one, stands for every element."""
    if is_free(prior):
        return prior.expand(shape) if shape and not prior.shape() else prior
    is_number = isinstance(prior, int | float) or getattr(prior, "shape", None) == ()
    return prior * np.ones(shape) if is_number else prior


def _draw_partly(name: str, prior: Prior, free: np.ndarray) -> Array:
    """Elements that are not free are held at the default, and cost the sampler only a dimension that is all prior."""
    if free.all() or not is_free(prior):
        return draw(name, prior)
    drawn = draw(f"_{name}", prior) if free.any() else PLAIN[name]
    return as_float(numpyro.deterministic(name, jnp.where(free, drawn, PLAIN[name])))


def _record_dust(galaxy: Galaxy) -> None:
    """`a_v_density`, as a fit of a plain `Likelihood` has it."""
    knots, log_age = map(as_float, _DUST_SHOWN)
    density = jnp.exp(galaxy._dust(knots.clip(0.05), log_age))
    numpyro.deterministic("a_v_density", density / jnp.trapezoid(density, knots))
