"""A fit's whole error: the posterior's, the spread over the built-in stellar models, and what those have in common."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from jaxcluster._core.driver import with_settings
from jaxcluster._core.problem import Problem, numpyro_model
from jaxcluster.inference import Fit, importance_fit
from jaxcluster.inference.importance import Blend
from jaxcluster.inference.names import scalars
from jaxcluster.inference.target import Target
from jaxcluster.populations.survey.likelihood import DEFAULT_MODEL, Survey

_ALL_AGES = ("mist", "parsec")
_OLD_AGES = ("basti", "dartmouth")
_OLD = 9.3  # log age. Those two start at 9, and their first steps are wide.

# Errors that no refit shows. `python -m benchmarks populations/scales` measures them.
# The built-in models are calibrated on the same clusters, so they share the errors of those clusters' scales.
SCALE_ERRORS = {"log_age": 0.045, "feh": 0.04, "a_v": 0.054}
LAW_ERROR = 0.05  # of A_V: the difference that another of the Milky Way's laws makes
UNEVEN_DUST_ERROR = 0.2  # of the scatter in A_V: the shift if an error floor made the sequence's width instead
CENTRE_ERROR = 0.2  # of a cluster's depth: how far its centre moves with the choice of members


def other_models(survey: Survey, fit: Fit) -> list[str]:
    """The built-in models that cover the fit's age, besides its own. There are none for a user's own grid."""
    if survey.stellar_model is None:
        return []
    is_old = "log_age" in fit.samples and np.percentile(fit.samples["log_age"], 2.5) > _OLD
    return [name for name in (*_ALL_AGES, *_OLD_AGES * bool(is_old)) if name != survey.stellar_model]


def refits(
    key: PRNGKeyArray, survey: Survey, problem: Problem, proposal: Blend, models: list[str], mesh: Mesh | None
) -> dict[str, dict[str, float]]:
    """For each stellar model, the median of each parameter.

    Args:
        key: A JAX random key.
        survey: The stars.
        problem: What was fitted.
        proposal: The fit's last, from which each refit starts.
        models: The names of the built-in ones to fit with.
        mesh: The devices that share the work.
    """
    medians = {}
    for number, name in enumerate(models):
        target = Target(numpyro_model, (survey._diagram_with(name), problem, False))
        found = importance_fit.medians_near(jax.random.fold_in(key, number), target, proposal, mesh)
        medians[name] = {row: float(value) for row, value in scalars(found, 0)}
    return medians


def with_errors(survey: Survey, fit: Fit, others: dict[str, dict[str, float]]) -> Fit:
    """The fit, with each parameter's adopted value and its errors in `settings["systematics"]`.

    If the user chose no stellar model, the value is the mean over the models, and otherwise the chosen one's. The
    modes are left out, since they mean something else in each model.
    """
    is_averaged = survey._inputs.value["stellar_model"] == DEFAULT_MODEL
    table: dict[str, dict[str, Any]] = {}
    for row, draws in scalars(fit.samples, 2):
        if row.startswith("modes["):
            continue
        own = float(np.median(draws))
        medians = {survey.stellar_model or "own grid": own} | {name: values[row] for name, values in others.items()}
        each = np.array(list(medians.values()))
        value = float(each.mean()) if is_averaged else own
        errors = {
            "sd": float(draws.std()),
            "stellar_model": float(np.sqrt(np.sum((each - value) ** 2) / max(len(others), 1))),
            "calibration": _shared_error(survey, fit, row, value),
        }
        table[row] = {"value": value, **errors, "total": float(np.linalg.norm(list(errors.values()))), **medians}
    return with_settings(fit, systematics=table)


def _shared_error(survey: Survey, fit: Fit, name: str, value: float) -> float:
    is_calibrated = bool(survey.grid.modes)
    error = SCALE_ERRORS.get(name, 0.0) * is_calibrated
    if name == "a_v":
        scatter = np.median(fit.samples.get("a_v_scatter", 0.0))
        return float(np.linalg.norm([error, LAW_ERROR * value, UNEVEN_DUST_ERROR * scatter]))
    if name == "distance_modulus" and (distances := survey._catalogue.parallaxes) is not None:
        distance = 10 ** (1 + value / 5)
        return float(5 * np.log10(1 + CENTRE_ERROR * distances.depth / distance))
    return error
