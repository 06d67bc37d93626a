"""The systematic error of a survey's fit, from refits under other assumptions."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster._units import in_unit
from jaxcluster._util import Key, as_key, progress_bar
from jaxcluster.demographics.family import MODELS
from jaxcluster.demographics.survey import centre as centring
from jaxcluster.demographics.survey._inputs import FEWEST_CLUSTERS, STELLAR_MODELS, name_problems
from jaxcluster.demographics.survey.parameters import ERROR_PARAMETERS
from jaxcluster.demographics.survey.problem import SurveyProblem
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit
from jaxcluster.inference.optimise import Mode
from jaxcluster.inference.priors import Prior, typical_draws

if TYPE_CHECKING:
    import pandas as pd

SOURCES = ("library", "cut", "stellar_model")
_FEWEST_KEPT = 60  # clusters, for a brighter cut to be tried
_MOST_SEEDS = 1000
_ROUNDS = 4
_REPEATS = 2  # draws of each refit's likelihood
_DRAWS = 1000  # from each refit's Gaussian
# Each in standard deviations: of a refit from the fit, of the median from a limit, and of the median from the optimum.
_DISAGREEMENT, _NEAR_LIMIT, _ELSEWHERE = 3.0, 1.5, 2.0
_UNINFORMED = 0.6  # a whole error of this share of the prior's width is no measurement


class Systematics(NamedTuple):
    """How a fit's population changes with what had to be assumed.

    Attributes:
        table: A row for each parameter. `value` and `sd` are the posterior's median and standard deviation. `library`,
            `cut` and `stellar_model` are the rms shifts of those refits, or NaN where there were none. `systematic` is
            their sum in quadrature, and `total` includes `sd`. `verdict` says if it is "not measured", and why.
        refits: A row for each refit, the unchanged one first: its `source`, `clusters`, and each parameter under the
            Gaussian about its optimum, with the standard deviation as `NAME_sd`.
    """

    table: "pd.DataFrame"
    refits: "pd.DataFrame"


class _Variant(NamedTuple):
    source: str
    label: str
    build: Callable[[PRNGKeyArray], Survey]


def systematics(
    key: Key,
    survey: Survey,
    fit: Fit,
    *,
    seeds: int = 2,
    brighter: Sequence[float] = (0.5, 1.0),
    stellar_models: Sequence[str] | None = None,
    priors: Mapping[str, Prior] | None = None,
    progress: bool = True,
) -> Systematics:
    """Refit a survey with other libraries, magnitude cuts and stellar models, and report the spread.

    Each refit is an optimisation that starts from the fit's own optimum, and takes some tens of seconds.

    Args:
        key: A JAX random key, or a whole number.
        survey: That which was fitted.
        fit: From `fit(key, survey)`, new or loaded.
        seeds: How many new libraries to simulate. A library of your own is split in two instead.
        brighter: Magnitudes by which to brighten every field's cut. One that leaves under 60 clusters is skipped.
        stellar_models: From "mist" and "parsec". By default the other one, unless the survey has your own.
        priors: Needed only for a loaded fit that had a prior of a class of your own.
        progress: Whether to show a progress bar.

    Returns:
        The table of whole errors, and that of the refits.

    Example:
        ```python
        print(dg.systematics(0, survey, fit).table[["value", "total", "verdict"]])
        ```
    """
    import pandas as pd

    key = as_key(key)
    problem = SurveyProblem.again(survey, fit, priors)
    if "optimum" not in fit.settings:
        raise ValueError("This fit ignored the data, so it has no systematic error.")
    names = [name for name in MODELS[problem.family.model] if name in fit.samples]
    variants = list(_variants(survey, seeds, in_unit(brighter, "mag", "brighter"), stellar_models))

    # The errors are a property of the catalogue, so they are held.
    problem = problem.holding({name: np.array(fit.settings["held"][name]) for name in ERROR_PARAMETERS})
    position, covariance = (np.array(fit.settings["optimum"][name]) for name in ("position", "covariance"))
    centre = centring.start(problem, Mode(position, 0.0, covariance, starts=1, converged=True))

    def refit(number: int) -> dict[str, Any]:
        build_key, climb_key, polish_key = jax.random.split(jax.random.fold_in(key, number), 3)
        varied = variants[number].build(build_key)
        rough = centring.climb(climb_key, varied, centre, _ROUNDS, progress=False)
        best = centring.polish(polish_key, varied, rough, _REPEATS)[0]
        return {"source": variants[number].source, "clusters": len(varied), **_summarise(best, names)}

    rows = [{"source": "", "clusters": len(survey), **_summarise(centre, names)}]
    rows += progress_bar(map(refit, range(len(variants))), "Refitting", progress, len(variants))
    refits = pd.DataFrame(rows, ["as fitted", *(variant.label for variant in variants)])
    table = {name: _spread(name, fit.samples[name], refits, problem.priors[name]) for name in names}
    return Systematics(pd.DataFrame.from_dict(table, orient="index"), refits)


def _summarise(best: centring.Centre, names: Sequence[str]) -> dict[str, float]:
    """The median and standard deviation of each parameter, under the Gaussian about the optimum."""
    draws = best.values(best.scattered(jax.random.key(0), _DRAWS))
    summary: dict[str, float] = {}
    for name in names:
        values = [draw[name] for draw in draws]
        summary |= {name: float(np.median(values)), f"{name}_sd": float(np.std(values))}
    return summary


def _variants(
    survey: Survey, seeds: int, brighter: Sequence[float], stellar_models: Sequence[str] | None
) -> Iterator[_Variant]:
    simulated, own = survey._design is not None, survey._stellar_model
    if not 0 <= seeds <= _MOST_SEEDS:
        raise ValueError(f"seeds must lie between 0 and {_MOST_SEEDS}, not {seeds}.")
    if not all(0 < step < np.inf for step in brighter):
        raise ValueError(f"brighter takes positive steps in magnitudes, such as (0.5, 1.0), not {brighter}.")
    if stellar_models is None:
        stellar_models = [name for name in STELLAR_MODELS if name != own] if simulated and isinstance(own, str) else []
    if problems := [problem for name in stellar_models for problem in name_problems(name)]:
        raise ValueError("\n".join(problems))
    if stellar_models and not simulated:
        raise ValueError("This survey has your own library, so its stellar model cannot be changed.")

    for number in range(seeds if simulated else min(seeds, 2)):
        build = survey._simulated_again if simulated else partial(_with_half_library, survey, number)
        yield _Variant("library", f"library {number + 1}", build)
    for step in brighter:
        kept = [view.mag <= view.faintest - step for view in survey._views]
        if sum(map(np.sum, kept)) >= _FEWEST_KEPT and min(map(np.sum, kept)) >= FEWEST_CLUSTERS:
            each = zip(survey.fields, kept, strict=True)
            fields = [dataclasses.replace(field, photometry=field.photometry.select(rows)) for field, rows in each]
            yield _Variant("cut", f"cut {step:g} mag brighter", partial(survey._with_fields, fields=fields))
    for name in stellar_models:
        yield _Variant("stellar_model", name, partial(survey._simulated_again, stellar_model=name))


def _with_half_library(survey: Survey, half: int, key: PRNGKeyArray) -> Survey:
    return survey._with_library(key, survey.library.select(np.arange(half, len(survey.library), 2)))


def _spread(name: str, draws: np.ndarray, refits: "pd.DataFrame", prior: Prior) -> dict[str, float | str]:
    sd, shift = float(draws.std()), refits[name] - refits[name].iloc[0]
    parts = {source: float(np.sqrt((shift[refits["source"] == source] ** 2).mean())) for source in SOURCES}
    systematic = float(np.sqrt(np.nansum(np.square(list(parts.values())))))
    total = float(np.hypot(sd, systematic))

    allowed = typical_draws(prior)
    strain = shift.abs() / np.maximum(refits[f"{name}_sd"], sd)
    verdict = "measured"
    if strain.max() > _DISAGREEMENT:
        verdict = f"not measured: it moves by {shift[strain.idxmax()]:+.2f} with {strain.idxmax()}"
    elif total > _UNINFORMED * allowed.std():
        verdict = "not measured: it is nearly as wide as its prior"
    elif np.median(draws) - allowed.min() < _NEAR_LIMIT * sd or allowed.max() - np.median(draws) < _NEAR_LIMIT * sd:
        verdict = "not measured: it rests on its prior's limit"
    elif abs(np.median(draws) - refits[name].iloc[0]) > _ELSEWHERE * sd:
        verdict = "not measured: it has several optima"
    return {
        "value": float(np.median(draws)),
        "sd": sd,
        **parts,
        "systematic": systematic,
        "total": total,
        "verdict": verdict,
    }
