"""From a fit's draws back to populations and completeness functions."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions import Distribution

from jaxcluster.completeness import Completeness
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import Population
from jaxcluster.demographics.priors import MODELS, Setup
from jaxcluster.inference import Fit


class Draw(NamedTuple):
    """What `Likelihood.log_prob` takes."""

    population: Population
    completeness: list[Completeness | None] | None = None
    outlier_fraction: Any = 0.0


def _setup(like: Likelihood, fit: Fit, extinction: Distribution | None) -> tuple[Setup, Mapping[str, Any]]:
    if fit.settings.get("model") not in (models := {model.__name__: model for model in MODELS}):
        raise TypeError("This needs the result of jaxcluster.demographics.fit, or a population.")
    if fit.settings.get("survey"):
        raise TypeError("This is the fit of a Survey. Give that, and not a Likelihood.")
    if isinstance(dust := fit.settings["extinction"], dict) and extinction is None:
        raise ValueError("This fit held a distribution of A_V fixed. Pass the same one as extinction=.")
    fixed = {name: np.asarray(x) for name, x in fit.settings["priors"].items() if not isinstance(x, dict)}
    return Setup(like, models[fit.settings["model"]], None, extinction if isinstance(dust, dict) else dust), fixed


def draws(like: Likelihood, result: Fit | Population, count: int, extinction: Distribution | None) -> list[Draw]:
    """Some draws spread through a fit, of which the first is the most probable; or the one population."""
    if not isinstance(result, Fit):
        return [result if isinstance(result, Draw) else Draw(result)]
    (setup, fixed), lp = _setup(like, result, extinction), result.sample_stats["lp"]
    rows = [lp.argmax(), *np.linspace(0, lp.size - 1, count - 1).astype(int)]
    each = [
        {**fixed, **{name: x[np.unravel_index(row, lp.shape)] for name, x in result.samples.items()}} for row in rows
    ]
    return [Draw(setup.population(values), setup.completeness(values), values["outlier_fraction"]) for values in each]
