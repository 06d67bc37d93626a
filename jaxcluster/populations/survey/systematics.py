"""The systematic error of a fit: how far its answer moves with the other built-in stellar models."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from jaxcluster._core.driver import with_settings
from jaxcluster._core.problem import Problem, numpyro_model
from jaxcluster.inference import Fit, smc_fit
from jaxcluster.inference.names import scalars
from jaxcluster.inference.target import Target
from jaxcluster.populations.survey.likelihood import Survey

_ALL_AGES = ("mist", "parsec")
_OLD_AGES = ("basti", "dartmouth")
_OLD = 9.3  # log age. Those two start at 9, and their first steps are wide.
_WALKERS = 128


def other_models(survey: Survey, fit: Fit) -> list[str]:
    """The built-in models that cover the fit's age, besides its own. There are none for a user's own grid."""
    own = survey._inputs.value["stellar_model"]
    if own is None:
        return []
    is_old = "log_age" in fit.samples and np.percentile(fit.samples["log_age"], 2.5) > _OLD
    return [name for name in (*_ALL_AGES, *_OLD_AGES * bool(is_old)) if name != own]


def with_systematics(
    key: PRNGKeyArray,
    survey: Survey,
    problem: Problem,
    fit: Fit,
    positions: np.ndarray,
    others: list[str],
    mesh: Mesh | None,
) -> Fit:
    """The fit, with each parameter's errors in `settings["systematics"]`.

    Args:
        key: A JAX random key.
        survey: The stars.
        problem: What was fitted.
        fit: Its draws.
        positions: Those as the sampler sees them, from which each refit starts.
        others: The stellar models to fit with.
        mesh: The devices that share the work.
    """
    medians = {}
    for number, name in enumerate(others):
        target = Target(numpyro_model, (survey._with_stellar_model(name)._diagram, problem, False))
        draws = smc_fit.sample_near(jax.random.fold_in(key, number), target, positions, _WALKERS, mesh)
        medians[name] = {row: float(np.median(values)) for row, values in scalars(draws, 1)}
    table = {
        row: _errors(draws, {name: values[row] for name, values in medians.items()})
        for row, draws in scalars(fit.samples, 2)
    }
    return with_settings(fit, systematics=table)


def _errors(draws: np.ndarray, refits: dict[str, float]) -> dict[str, Any]:
    """`stellar_model` is the root mean square of the refits' shifts, and `total` adds that to the posterior's width."""
    value = float(np.median(draws))
    sd = float(draws.std())
    systematic = float(np.sqrt(np.mean([(other - value) ** 2 for other in refits.values()] or [0.0])))
    return {"value": value, "sd": sd, "stellar_model": systematic, "total": float(np.hypot(sd, systematic)), **refits}
