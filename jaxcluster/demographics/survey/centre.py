"""Find a survey's best galaxy, and a likelihood that is precise around it.

A likelihood is precise only near the galaxies that it was drawn for. So each round draws one around the best galaxy so
far, and climbs as far as that likelihood can be trusted.
"""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, PRNGKeyArray

from jaxcluster._util import as_float, numpy_rng, progress_bar
from jaxcluster.demographics.likelihood import log_poisson
from jaxcluster.demographics.survey.galaxy import Galaxy, broad_population
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood, with_fixed_errors
from jaxcluster.demographics.survey.likelihood import evaluate as terms_and_noise
from jaxcluster.demographics.survey.parameters import ERROR_PARAMETERS
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference.optimise import Mode, evaluate, refine
from jaxcluster.inference.posterior import describe
from jaxcluster.inference.target import Target, Tilt

if TYPE_CHECKING:
    from jaxcluster.demographics.survey.problem import SurveyProblem

_FIRST_CAUTION = 0.3  # the penalty for each unit of the likelihood's noise
_CAUTION = 0.05
_SETTLED = 0.3  # gain in the log posterior for each parameter, about as much as a new draw of the likelihood gives
_SPANNING = 8  # galaxies that span the posterior, for the final likelihood to suit
_TILT_RANGE = 4.0  # standard deviations, over which a tilt is taken out
_SAFETY_SHARE = 0.2  # of the simulated clusters follow a broad galaxy, so that no region is left empty
_FIRST_STEP = 0.1  # in the unconstrained parameters
_PHOTOMETRY = ("zero_point", *ERROR_PARAMETERS)


def cautious_model(like: SurveyLikelihood | None, problem: "SurveyProblem", caution: Array | None = None) -> None:
    """The NumPyro model. Without a likelihood it is the prior. `caution` weighs a penalty on the likelihood's noise."""
    values = problem.draw(like)
    if like is None:
        return
    log_prob, noise = terms_and_noise(like, problem.model(values))
    numpyro.factor(problem.objects, log_prob)
    # Hidden, so that ArviZ finds one log-likelihood: that of each cluster.
    numpyro.factor("_count", log_poisson(10 ** values["log_n_expected"], np.array(float(len(like)))))
    if caution is not None:
        numpyro.factor("_caution", -caution * noise)


class Centre(NamedTuple):
    """The best galaxy found, in the unconstrained parameters of `prior`."""

    prior: Target
    problem: "SurveyProblem"
    mode: Mode
    safe: Galaxy  # a broad one, about the prior's centre
    bounded: frozenset[str]  # the parameters whose priors have two limits

    def values(self, positions: np.ndarray) -> list[dict[str, Any]]:
        """Every parameter at each position, the fixed ones too."""
        free = describe(self.prior, positions)[0]
        return [self.problem.priors.fixed | {name: x[k] for name, x in free.items()} for k in range(len(positions))]

    def galaxies(self, positions: np.ndarray) -> list[Galaxy]:
        return [self.problem.model(values) for values in self.values(positions)]

    def tilt(self, gradient: np.ndarray) -> Tilt:
        """That which takes out an error with this gradient at the mode."""
        bounded = self.prior.join({name: np.full(shape, name in self.bounded) for name, shape in self.prior.shapes})
        reach = _TILT_RANGE * np.sqrt(np.diag(self.mode.covariance))
        return Tilt(as_float(self.mode.position), as_float(gradient), jnp.asarray(bounded), as_float(reach))

    def scattered(self, key: PRNGKeyArray, count: int) -> np.ndarray:
        """Positions drawn from the Gaussian that fits the mode, in opposite pairs."""
        noise = numpy_rng(key).standard_normal((count // 2, len(self.mode.position)))
        steps = noise @ np.linalg.cholesky(self.mode.covariance).T
        return self.mode.position + np.vstack([steps, -steps])


def start(problem: "SurveyProblem", mode: Mode | None = None) -> Centre:
    """From the prior's centre, or from a mode that is known."""
    prior = Target(cautious_model, (None, problem))
    middle = np.asarray(eqx.filter_jit(Target.prior_centre)(prior), dtype=float)
    values, _, places = describe(prior, middle[None])
    safe = problem.model(problem.priors.fixed | {name: x[0] for name, x in values.items()})
    # With the prior's central break, a galaxy without one would have heavy clusters that no normalisation counts.
    safe = dataclasses.replace(safe, population=broad_population())
    mode = mode or Mode(middle, np.inf, _FIRST_STEP**2 * np.eye(middle.size), starts=1, converged=False)
    return Centre(prior, problem, mode, safe, frozenset(places))


def _target(key: PRNGKeyArray, survey: Survey, centre: Centre, positions: np.ndarray, caution: float) -> Target:
    """The posterior, with a likelihood that suits the galaxies at these positions. The first counts most."""
    best, *others = centre.galaxies(positions)
    safe = dataclasses.replace(centre.safe, **{name: getattr(best, name) for name in _PHOTOMETRY})
    shares = np.array([max(len(others) / 2, 1), *np.ones(len(others))])
    shares = np.append((1 - _SAFETY_SHARE) * shares / shares.sum(), _SAFETY_SHARE)
    like = survey._likelihood(key, [best, *others, safe], shares)
    if not any(centre.problem.priors.is_free(name) for name in ERROR_PARAMETERS):
        like = with_fixed_errors(like, best)
    # With a tilt of zero, all targets share one compiled program.
    parts = (like, centre.problem, as_float(caution)), centre.tilt(np.zeros(positions.shape[1]))
    return eqx.tree_at(lambda target: (target.args, target.tilt), centre.prior, parts, is_leaf=lambda x: x is None)


def climb(key: PRNGKeyArray, survey: Survey, centre: Centre, rounds: int, progress: bool) -> Centre:
    """Climb until a round gains little, or for so many rounds. The mode's `converged` says which."""
    for number in progress_bar(range(rounds), "Optimising", progress):
        here = centre.mode.position[None]
        caution = _CAUTION if np.isfinite(centre.mode.potential) else _FIRST_CAUTION
        target = _target(jax.random.fold_in(key, number), survey, centre, here, caution)
        if not np.isfinite(before := evaluate(target, here)[0][0]):
            raise ValueError("The posterior is not finite where the search starts. Do the priors allow the data?")
        mode = refine(target, centre.mode)
        settled = bool(before - mode.potential < _SETTLED * mode.position.size)
        centre = centre._replace(mode=mode._replace(converged=settled))
        if settled:
            break
    return centre


def polish(key: PRNGKeyArray, survey: Survey, centre: Centre, repeats: int) -> tuple[Centre, Target]:
    """The optimum, and a posterior that is precise over its whole width.

    Most of a likelihood's noise is a tilt. That is measured against the mean of `repeats` independent draws of the
    likelihood, and taken out, so that one small draw serves as well as all of them together.
    """
    span_key, *keys = jax.random.split(key, 1 + repeats)
    here = centre.mode.position[None]
    positions = np.vstack([here, centre.scattered(span_key, _SPANNING)])
    gradients = []
    for own_key in keys:
        target = _target(own_key, survey, centre, positions, caution=0.0)
        gradients.append(evaluate(target, here)[1][0])
    target = eqx.tree_at(lambda t: t.tilt, target, centre.tilt(gradients[-1] - np.mean(gradients, axis=0)))
    mode = refine(target, centre.mode)._replace(converged=centre.mode.converged)
    return centre._replace(mode=mode), target


def holding(centre: Centre, names: Sequence[str]) -> Centre:
    """The same point, with these parameters fixed at their values there."""
    (values,) = centre.values(centre.mode.position[None])
    problem = centre.problem.holding({name: values[name] for name in names})
    prior = Target(cautious_model, (None, problem))
    kept = prior.join(centre.prior.split(np.arange(centre.mode.position.size)))
    covariance = np.linalg.inv(np.linalg.inv(centre.mode.covariance)[np.ix_(kept, kept)])
    mode = centre.mode._replace(position=centre.mode.position[kept], covariance=covariance)
    return Centre(prior, problem, mode, centre.safe, centre.bounded)
