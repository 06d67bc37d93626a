"""What a fit of brightest clusters is of: a `Model`, outliers, and scatter beyond the stated errors."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self

import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, PRNGKeyArray

from jaxcluster._core.draws import Values
from jaxcluster._core.driver import with_settings
from jaxcluster._core.parameters import FRACTION, NOT_NEGATIVE, Coverage, Parameter, Priors
from jaxcluster._core.problem import Problem
from jaxcluster._padding import Padded
from jaxcluster.brightest import checks
from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.mass_to_light import MassToLight
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import LARGEST_ERR_L, LARGEST_ERR_SFR, one_model
from jaxcluster.inference import Fit
from jaxcluster.inference.priors import as_priors, describe, ends

_OF_THE_LIKELIHOOD = ("outlier_fraction", "scatter_l", "scatter_sfr")  # the others are the model's
_ORDERED = (("log_m_min", "log_m_max"), ("log_t_min", "log_t_max"), ("tau_min", "tau_max"))
_LARGEST_LOG = 30.0


def parameters(model: Model, schechter: bool) -> list[Parameter]:
    """All that can be fitted. Most are fixed by default, at the model's values."""
    own = {name: np.broadcast_to(x, model._own_axes(name)).astype(float) for name, x in model._values().items()}
    log = {name: np.log10(own[name]) for name in ("m_min", "m_max", "t_min", "t_max", "upsilon")}
    heaviest = dist.Uniform(4.0, 9.0)
    ages = None
    if model.mass_to_light is not None:
        first, last = map(float, np.asarray(model.mass_to_light.log_age)[[0, -1]])
        ages = Coverage("mass_to_light", first, last, margin=1e-4)

    declared = [
        Parameter("log_m_min", log["m_min"], _mass_label("min"), "dex(solMass)"),
        Parameter("log_m_max", log["m_max"] if schechter else heaviest, _mass_label("max"), "dex(solMass)"),
        Parameter("beta", own["beta"], r"$\beta$"),
        Parameter("gamma", own["gamma"], r"$\gamma$"),
        _age("min", log["t_min"], ages),
        _age("max", log["t_max"], ages),
        Parameter("tau_min", own["tau_min"], r"$\tau_\mathrm{min}$"),
        Parameter("tau_max", own["tau_max"], r"$\tau_\mathrm{max}$"),
        Parameter("log_cluster_fraction", dist.Uniform(-4.0, 0.0), r"$\log_{10} F_c$", "dex", (-np.inf, 0.0)),
    ]
    if model.mass_to_light is None:
        declared.append(Parameter("log_upsilon", log["upsilon"], r"$\log_{10} \Upsilon$", "dex(solMass s Hz / erg)"))
        declared.append(Parameter("zeta", own["zeta"], r"$\zeta$", limits=NOT_NEGATIVE))
    if model.dust_weights is not None:
        declared.append(Parameter("dust_weights", own["dust_weights"], limits=NOT_NEGATIVE))
    if schechter:
        declared.append(Parameter("log_m_cutoff", heaviest, _mass_label("cutoff"), "dex(solMass)"))
    return [
        *declared,
        Parameter("outlier_fraction", 0.0, "Outlier fraction", limits=FRACTION, optional=True),
        Parameter("scatter_l", 0.0, "Scatter in luminosity (dex)", "dex", (0.0, LARGEST_ERR_L), optional=True),
        Parameter("scatter_sfr", 0.0, "Scatter in rate (dex)", "dex", (0.0, LARGEST_ERR_SFR), optional=True),
    ]


def _mass_label(which: str) -> str:
    return rf"$\log_{{10}}(M_\mathrm{{{which}}} / M_\odot)$"


def _age(which: str, default: np.ndarray, covered: Coverage | None) -> Parameter:
    label = rf"$\log_{{10}}(t_\mathrm{{{which}}} / \mathrm{{yr}})$"
    limits = (-np.inf, np.inf) if covered is None else (covered.low - covered.margin, covered.high + covered.margin)
    return Parameter(f"log_t_{which}", default, label, "dex(yr)", limits, covered)


class BrightestProblem(Problem):
    """The clusters of a sample of galaxies. Masses, ages and ratios are fitted in their logs.

    Attributes:
        mass_to_light: The model's, if it has a table of them.
    """

    method: ClassVar[str] = "brightest"
    objects: ClassVar[str] = "galaxies"
    has_quick_route: ClassVar[bool] = True
    mass_to_light: MassToLight | None

    @classmethod
    def pose(cls, model: Model | None = None, priors: Mapping[str, Any] | None = None) -> Self:
        """From the arguments of `fit`, which are checked."""
        model = Model() if model is None else model
        one_model(model, "fit")
        given = as_priors(priors)
        schechter = model.m_cutoff is not None or "log_m_cutoff" in given
        checked = Priors(parameters(model, schechter), given)
        _require_logs(checked, schechter)
        _require_order(checked)
        return cls(checked, model.mass_to_light)

    def model(self, values: Values) -> Model:
        own = {name: x for name, x in values.items() if name not in _OF_THE_LIKELIHOOD}
        linear = {name.removeprefix("log_"): 10**x if name.startswith("log_") else x for name, x in own.items()}
        return Model(**linear, mass_to_light=self.mass_to_light)

    def log_prob(self, like: Likelihood | Padded, values: Values) -> Array:
        others = {name: values[name] for name in _OF_THE_LIKELIHOOD if name in values}
        return like.log_prob(self.model(values), **others)

    def record(self) -> dict[str, Any]:
        table = self.mass_to_light
        return {"model": "brightest", "mass_to_light": table and [describe(table.log_age), describe(table.log_upsilon)]}

    @classmethod
    def from_record(cls, priors: Priors, fit: Fit, **given: Any) -> Self:
        table = fit.settings["mass_to_light"]
        return cls(priors, table and MassToLight(*table))

    def best_row(self, fit: Fit) -> int:
        """The draw of greatest likelihood, if the fit had data."""
        if not fit.log_likelihood:
            return super().best_row(fit)
        return int(fit.log_likelihood[self.objects].sum(axis=-1).argmax())

    def sample(self, key: PRNGKeyArray, like: Likelihood, prior_only: bool, options: Mapping[str, Any]) -> Fit:
        padded = like._padded()
        return padded.trimmed_fit(super().sample(key, padded, prior_only, options))

    def finish(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Fit:
        return with_settings(fit, outlier_range=describe(like.outlier_range))

    def checks(self, key: PRNGKeyArray, like: Likelihood, fit: Fit) -> Iterator[str]:
        values = self.best_values(fit)
        yield from checks.unbounded_masses(fit, self.priors)
        yield from checks.misfits(key, like, self.model(values), values)
        yield from checks.low_rates(like)


def _require_logs(priors: Priors, schechter: bool) -> None:
    """An endless tail in a log is harmless, but the number itself in its place is a mistake."""
    for name in priors:
        low, high = ends(priors[name])
        is_endless = name == "log_m_max" and schechter and np.all(np.isinf(low))
        if name.startswith("log_") and not is_endless and (np.any(low > _LARGEST_LOG) or np.any(high < -_LARGEST_LOG)):
            raise ValueError(f"The prior for {name} must be for log10 of the value, not for the value itself.")


def _require_order(priors: Priors) -> None:
    for lower, upper in _ORDERED:
        room = ends(priors[upper])[1] - ends(priors[lower])[0]
        may_be_equal = lower == "tau_min"
        if np.any(room < 0) or (not may_be_equal and room == 0):
            raise ValueError(f"The priors put {lower} above {upper}. Swap or widen them.")
