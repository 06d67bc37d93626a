"""The kinds of population that can be fitted, with their default priors (after Krumholz et al. 2019, section 3.3)."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxcluster._core.draws import Values
from jaxcluster._core.parameters import NOT_NEGATIVE, Coverage, Parameter, Priors
from jaxcluster._util import as_float
from jaxcluster.demographics.flexible import Flexible, Surface
from jaxcluster.demographics.model import MassDependent, MassIndependent
from jaxcluster.inference import Fit
from jaxcluster.inference.priors import draw

Disruption = type[MassIndependent] | type[MassDependent] | type[Flexible]
Ranges = Mapping[str, tuple[float, float]]

MODELS: dict[Any, tuple[str, ...]] = {
    MassIndependent: ("alpha_m", "log_m_break", "alpha_t", "log_t_mid"),
    MassDependent: ("alpha_m", "log_m_break", "gamma", "log_t_min"),
    Flexible: ("alpha_m", "alpha_t", "curvature"),
}
_CURVATURE = 2.0  # dex per dex squared, about that of a Schechter function at its break
_MARGIN = 0.02  # of a library's range; its extreme clusters fall a little short of its limits


def count_parameter() -> Parameter:
    """log10 of the Poisson mean of the catalogue's size."""
    return Parameter("log_n_expected", dist.Uniform(-2.0, 8.0), r"$\log_{10} N$", "dex")


def _over_library(name: str, limits: tuple[float, float], label: str, unit: str) -> Parameter:
    """By default it is uniform over the library."""
    low, high = limits
    covered = Coverage("the library", low, high, _MARGIN * (high - low) + 1e-6)
    return Parameter(name, dist.Uniform(low, high), label, unit, covered=covered)


class Family(eqx.Module):
    """A kind of population: its parameters, and the population for their values.

    Args:
        model: The class of the populations.
        ranges: The library's limits.
    """

    model: Disruption = eqx.field(static=True)
    surface: Surface | None

    def __init__(self, model: Disruption, ranges: Ranges) -> None:
        if not isinstance(model, type) or model not in MODELS:
            raise TypeError(
                "model must be the class MassIndependent, MassDependent or Flexible. For a population of your own, "
                "write a NumPyro model and pass it to jaxcluster.inference.fit."
            )
        self.model = model
        self.surface = Surface(dict(ranges)) if model is Flexible else None

    @classmethod
    def of(cls, fit: Fit) -> Self:
        """That which was fitted."""
        models = {model.__name__: model for model in MODELS}
        return cls(models[fit.settings["model"]], fit.settings["library_ranges"])

    def parameters(self, ranges: Ranges, given: Mapping[str, Any]) -> list[Parameter]:
        """The model's own. `given` holds the user's priors."""
        break_label = r"$\log_{10}(M_\mathrm{break} / M_\odot)$"
        log_m_break = _over_library("log_m_break", ranges["log_mass"], break_label, "dex(solMass)")
        if np.array_equal(given.get("log_m_break", 0.0), np.inf):  # a pure power law, which any library covers
            log_m_break = Parameter("log_m_break", np.inf)
        declared = [
            Parameter("alpha_m", dist.Uniform(-4.0, 0.0), r"$\alpha_M$"),
            log_m_break,
            Parameter("alpha_t", dist.Uniform(-3.0, 0.0), r"$\alpha_T$"),
            _over_library("log_t_mid", ranges["log_age"], r"$\log_{10}(T_\mathrm{mid} / \mathrm{yr})$", "dex(yr)"),
            Parameter("gamma", dist.Uniform(0.0, 1.0), r"$\gamma$", limits=NOT_NEGATIVE),
            _over_library("log_t_min", ranges["log_age"], r"$\log_{10}(T_\mathrm{min} / \mathrm{yr})$", "dex(yr)"),
            Parameter("curvature", _CURVATURE, limits=NOT_NEGATIVE),
        ]
        return [parameter for parameter in declared if parameter.name in MODELS[self.model]]

    def draw(self, priors: Priors) -> Values:
        """Inside a NumPyro model: all that `population` needs."""
        values = {name: priors.draw(name) for name in MODELS[self.model]}
        if self.surface is not None:
            bends = values["curvature"] * draw("_bends", dist.Normal().expand([len(self.surface.modes)]).to_event(1))
            density = self.surface.log_density(values["alpha_m"], values["alpha_t"], bends)
            values["log_density"] = as_float(numpyro.deterministic("log_density", density))
        return values

    def population(self, values: Values, dust: dist.Distribution | None) -> MassIndependent | MassDependent | Flexible:
        """For these values, with this distribution of A_V."""
        if self.surface is not None:
            return Flexible(self.surface.log_mass, self.surface.log_age, values["log_density"], extinction=dust)
        return self.model(*(values[name] for name in MODELS[self.model]), extinction=dust)
