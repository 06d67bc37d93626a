"""The parameters of the built-in models of the mass function, and the checks on their priors."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpyro.distributions import Distribution, LogUniform, Uniform

from jaxcluster._core.parameters import FRACTION, NOT_NEGATIVE, Parameter, Priors
from jaxcluster.imf._kernels.batches import Model
from jaxcluster.imf.attachment import MAX_GAMMA, PreferentialAttachment
from jaxcluster.imf.effects import Effect, Shift
from jaxcluster.imf.model import Simulator
from jaxcluster.imf.parametric import Chabrier, Kroupa, PowerLaw
from jaxcluster.inference.priors import Prior, as_priors

BUILT_IN: dict[str, Model] = {model.__name__: model for model in (PreferentialAttachment, PowerLaw, Kroupa, Chabrier)}

_TOTAL_MASS = (0.5, 10.0)  # its prior's ends, over the observed total


def _mass(name: str, default: Prior, label: str) -> Parameter:
    return Parameter(name, default, rf"{label} ($M_\odot$)", "solMass", NOT_NEGATIVE)


def parameters(model: Model) -> list[Parameter]:
    """Those of a built-in model, but for the size of the cluster."""
    if model is PreferentialAttachment:
        return [
            _mass("mean_piece", Uniform(0.01, 2.0), "Mean piece"),
            Parameter("alpha", Uniform(0.0, 1.0), r"$\alpha$", limits=FRACTION),
            Parameter("gamma", Uniform(0.0, 2.0), r"$\gamma$", limits=(0.0, MAX_GAMMA)),
        ]
    shapes: dict[Model, list[Parameter]] = {
        PowerLaw: [Parameter("index", Uniform(-6.0, 0.0))],
        Kroupa: [
            Parameter("index_low", -0.3),
            Parameter("index_mid", Uniform(-3.0, 1.0)),
            Parameter("index_high", Uniform(-4.0, -1.0)),
        ],
        Chabrier: [
            _mass("centre", Uniform(0.01, 1.0), "Centre"),
            Parameter("width", Uniform(0.2, 1.2), "Width (dex)", "dex", NOT_NEGATIVE),
            Parameter("index", Uniform(-4.0, -1.0)),
        ],
    }
    return [*shapes[model], _mass("low", 0.08, "Lowest mass"), _mass("high", 120.0, "Highest mass")]


def checked_priors(
    model: Model, given: Mapping[str, Any] | None, masses: np.ndarray, effects: tuple[Effect, ...], exact: bool
) -> Priors:
    """The user's priors, with the defaults for the rest. `exact` says that they are for the likelihood."""
    given = as_priors(given)
    if isinstance(model, Simulator | Distribution) or not callable(model):
        raise TypeError(f"model must be a class such as Kroupa, or a function that returns a simulator: not {model!r}.")
    if model not in BUILT_IN.values():
        try:
            inspect.signature(model).bind(**given)
        except TypeError as error:
            raise ValueError(f"A model of your own needs a prior or a value for each parameter: {error}.") from None
        return Priors([Parameter(name, prior) for name, prior in given.items()], given)

    if exact and model is PreferentialAttachment:
        raise ValueError("PreferentialAttachment has no exact likelihood. Give fit the masses, not a Likelihood.")
    size = _size(model, given, masses, bool(effects), exact)
    declared = [*parameters(model), *size]
    priors = Priors(declared, given)
    fixed = priors.fixed
    for parameter in declared:
        if parameter.limits == NOT_NEGATIVE and fixed.get(parameter.name) in (0, np.inf):
            raise ValueError(f"{model.__name__}'s {parameter.name} must be positive and finite.")
    _require_masses_within(model, fixed, masses, effects)
    _require_enough_born(fixed, masses, effects)
    return priors


def _size(
    model: Model, given: Mapping[str, Any], masses: np.ndarray, has_effects: bool, exact: bool
) -> list[Parameter]:
    """What sets the size of the cluster: `n_stars`, `total_mass` or, for the likelihood, perhaps neither."""
    if exact and "total_mass" in given:
        raise ValueError("The exact likelihood cannot use total_mass. Give n_stars, or neither.")
    if "n_stars" in given and model is not PreferentialAttachment:
        if "total_mass" in given:
            raise ValueError("Give either n_stars or total_mass, not both.")
        return [Parameter("n_stars", len(masses), "Stars born", limits=NOT_NEGATIVE)]
    if exact:
        return []
    total = masses.sum()
    return [_mass("total_mass", LogUniform(*np.multiply(total, _TOTAL_MASS)) if has_effects else total, "Total mass")]


def _require_masses_within(model: Model, fixed: Mapping[str, Any], masses: np.ndarray, effects: tuple) -> None:
    low = np.asarray(fixed.get("low", 0))
    high = np.asarray(fixed.get("high", np.inf))
    if low >= high:
        raise ValueError(f"low must be less than high, but they are {low:g} and {high:g}.")
    stored = masses.astype(low.dtype if low else float)  # a star on a limit must round as the limit did
    outside = (stored < low) | (stored > high)
    if outside.any() and not any(isinstance(effect, Shift) for effect in effects):
        raise ValueError(
            f"{outside.sum()} masses lie outside {model.__name__}'s limits of {low:g} to {high:g}. They run from "
            f'{masses.min():g} to {masses.max():g}: set priors={{"low": ..., "high": ...}}, or add errors.'
        )


def _require_enough_born(fixed: Mapping[str, Any], masses: np.ndarray, effects: tuple) -> None:
    if "n_stars" not in fixed:
        return
    born = float(fixed["n_stars"])
    if born < len(masses):
        raise ValueError(f"n_stars counts the stars born, and {born:g} is fewer than the {len(masses)} observed.")
    if born > len(masses) and all(isinstance(effect, Shift) for effect in effects):
        raise ValueError(f"{born:g} stars were born and {len(masses)} observed, but no effect loses any.")
