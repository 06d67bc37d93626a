"""The parameters of a fit, their default priors, and the NumPyro model that uses them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.mass_to_light import MassToLight
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import one_model
from jaxcluster.inference.priors import Prior, describe, draw, merge

_IN_LOG = ("m_min", "m_max", "m_cutoff", "t_min", "t_max", "cluster_fraction", "upsilon")
# Those of `Likelihood.log_prob`.
NUISANCES = ("outlier_fraction", "scatter_l", "scatter_sfr")
_ALLOWED = {
    "log_cluster_fraction": (-np.inf, 0),
    "zeta": (0, np.inf),
    "dust_weights": (0, np.inf),
    "outlier_fraction": (0, 1),
    "scatter_l": (0, np.inf),
    "scatter_sfr": (0, np.inf),
} | {f"log_{name}": (-30, 30) for name in ("m_min", "m_cutoff", "t_min", "t_max", "upsilon")}


def build(values: Mapping[str, Any], history: MassToLight | None) -> Model:
    """The model for some values of a fit's parameters."""
    own = {name: x for name, x in values.items() if name not in NUISANCES}
    fields = {name.removeprefix("log_"): 10**x if name.startswith("log_") else x for name, x in own.items()}
    return Model(**fields, mass_to_light=history)


def limits(prior: Prior) -> tuple[Any, Any]:
    """The least and the greatest value that a prior allows."""
    if not isinstance(prior, dist.Distribution):
        return np.asarray(prior), np.asarray(prior)
    support = getattr(prior.support, "base_constraint", prior.support)
    if support is dist.constraints.simplex:
        return 0.0, 1.0
    return np.asarray(getattr(support, "lower_bound", -np.inf)), np.asarray(getattr(support, "upper_bound", np.inf))


class Setup(eqx.Module):
    """Each parameter's prior or fixed value. Nuisances that are fixed at zero are left out, and cost nothing."""

    priors: dict[str, Any]
    names: tuple[str, ...] = eqx.field(static=True)  # JAX sorts a dict's keys
    history: MassToLight | None

    def __init__(self, model: Model, priors: Mapping[str, Prior] | None) -> None:
        one_model(model, "fit")
        priors = priors or {}
        values = {name: np.broadcast_to(x, model._own_axes(name)).astype(float) for name, x in model._values().items()}
        defaults: dict[str, Any] = {
            f"log_{name}" if name in _IN_LOG else name: np.log10(x) if name in _IN_LOG else x
            for name, x in values.items()
        }
        if model.mass_to_light is not None:
            del defaults["log_upsilon"], defaults["zeta"]
        schechter = model.m_cutoff is not None or "log_m_cutoff" in priors
        defaults["log_m_cutoff" if schechter else "log_m_max"] = dist.Uniform(4.0, 9.0)
        defaults |= {"log_cluster_fraction": dist.Uniform(-4.0, 0.0)} | dict.fromkeys(NUISANCES, 0.0)
        merged = merge(defaults, priors)
        _check(merged, model.mass_to_light)
        self.priors = {name: p for name, p in merged.items() if name not in NUISANCES or np.any(limits(p))}
        self.names, self.history = tuple(self.priors), model.mass_to_light

    def describe(self) -> dict[str, Any]:
        history = self.history and [describe(self.history.log_age), describe(self.history.log_upsilon)]
        priors = {name: describe(prior) for name, prior in self.priors.items()}
        return {"model": "brightest", "priors": priors, "mass_to_light": history}


def _check(priors: Mapping[str, Prior], history: MassToLight | None) -> None:
    """Refuse priors that are impossible throughout, or that would put a wall in the sampler's way."""
    ranges = {name: limits(prior) for name, prior in priors.items()}
    allowed = _ALLOWED | {"log_m_max": (-30, np.inf if "log_m_cutoff" in priors else 30)}
    for name, (low, high) in ranges.items():
        least, most = allowed.get(name, (-np.inf, np.inf))
        if least == -30:  # a log: an endless tail is harmless, but the number itself is a mistake
            if np.any(low > most) or np.any(high < least):
                raise ValueError(f"The prior for {name} must be for log10 of the value, not for the value itself.")
        elif np.any(low < least) or np.any(high > most):
            raise ValueError(f"The prior for {name} must stay between {least} and {most}. Truncate it.")
    for lower, upper in ("log_m_min", "log_m_max"), ("log_t_min", "log_t_max"), ("tau_min", "tau_max"):
        room = ranges[upper][1] - ranges[lower][0]
        if np.any(room < 0) or (lower != "tau_min" and room == 0):
            raise ValueError(f"The priors put {lower} above {upper}. Swap or widen them.")
    if history is not None:
        first, last = np.asarray(history.log_age)[[0, -1]]
        if ranges["log_t_min"][0] < first - 1e-4 or ranges["log_t_max"][1] > last + 1e-4:
            raise ValueError(f"The priors for the ages must stay within mass_to_light's, {first:g} to {last:g}.")


def numpyro_model(like: Likelihood, setup: Setup, prior_only: bool) -> None:
    values = {name: draw(name, setup.priors[name]) for name in setup.names}
    if not prior_only:
        nuisances = {name: values[name] for name in NUISANCES if name in values}
        numpyro.factor("galaxies", like.log_prob(build(values, setup.history), **nuisances))
