"""The built-in models' default priors."""

import inspect
from collections.abc import Mapping

import numpy as np
from numpyro.distributions import Distribution, LogUniform, Uniform

from jaxcluster.imf._kernels.batches import Model
from jaxcluster.imf.attachment import MAX_GAMMA, PreferentialAttachment
from jaxcluster.imf.effects import Effect, Shift
from jaxcluster.imf.model import Simulator, known
from jaxcluster.imf.parametric import Chabrier, Kroupa, PowerLaw
from jaxcluster.inference.priors import Prior, merge

_LIMITS = {"low": 0.08, "high": 120.0}
# A pair is the range of a uniform prior.
DEFAULTS: dict[Model, dict[str, float | tuple[float, float]]] = {
    PreferentialAttachment: {"mean_piece": (0.01, 2.0), "alpha": (0.0, 1.0), "gamma": (0.0, 2.0)},
    PowerLaw: {"index": (-6.0, 0.0), **_LIMITS},
    Kroupa: {"index_low": -0.3, "index_mid": (-3.0, 1.0), "index_high": (-4.0, -1.0), **_LIMITS},
    Chabrier: {"centre": (0.01, 1.0), "width": (0.2, 1.2), "index": (-4.0, -1.0), **_LIMITS},
}
_TOTAL_MASS = 0.5, 10.0  # times the observed total


def complete(
    model: Model, given: Mapping[str, Prior] | None, masses: np.ndarray, effects: tuple[Effect, ...], exact: bool
) -> dict[str, Prior]:
    """The user's priors, with the defaults for the rest. `exact` says that they are for the likelihood."""
    given = dict(given or {})
    if isinstance(model, Simulator | Distribution) or not callable(model):
        raise TypeError(f"model must be a class such as Kroupa, or a function that returns a simulator: not {model!r}.")
    if model not in DEFAULTS:
        try:
            inspect.signature(model).bind(**given)
        except TypeError as error:
            raise ValueError(f"A model of your own needs a prior or a value for each parameter: {error}.") from None
        return merge(given, given)

    if exact and model is PreferentialAttachment:
        raise ValueError("PreferentialAttachment has no exact likelihood. Give fit the masses, not a Likelihood.")
    if exact and "total_mass" in given:
        raise ValueError("The exact likelihood cannot use total_mass. Give n_stars, or neither.")
    defaults: dict[str, Prior] = {n: Uniform(*p) if isinstance(p, tuple) else p for n, p in DEFAULTS[model].items()}
    if "n_stars" in given and model is not PreferentialAttachment:
        if "total_mass" in given:
            raise ValueError("Give either n_stars or total_mass, not both.")
        defaults["n_stars"] = len(masses)
    elif not exact:
        defaults["total_mass"] = LogUniform(*(masses.sum() * x for x in _TOTAL_MASS)) if effects else masses.sum()
    priors = merge(defaults, given)
    _check_fixed(model, {n: p for n, p in priors.items() if not isinstance(p, Distribution)}, masses, effects)
    return priors


def _check_fixed(model: Model, fixed: Mapping[str, Prior], masses: np.ndarray, effects: tuple[Effect, ...]) -> None:
    """Refuse fixed values that are impossible, or could not have given these stars."""
    for name, value in fixed.items():
        if not name.startswith("index"):
            known(model.__name__, name, value, *{"alpha": (0, 1), "gamma": (0, MAX_GAMMA)}.get(name, ()))
    low, high, born = (np.asarray(fixed.get(*end)) for end in (("low", 0), ("high", np.inf), ("n_stars", np.inf)))
    if low >= high:
        raise ValueError(f"low must be less than high, but they are {low:g} and {high:g}.")
    stored = masses.astype(low.dtype if low else float)  # a star on a limit must round as the limit did
    if not any(isinstance(effect, Shift) for effect in effects) and (outside := (stored < low) | (stored > high)).any():
        raise ValueError(
            f"{outside.sum()} masses lie outside {model.__name__}'s limits of {low:g} to {high:g}. They run from "
            f'{masses.min():g} to {masses.max():g}: set priors={{"low": ..., "high": ...}}, or add errors.'
        )
    if born < len(masses):
        raise ValueError(f"n_stars counts the stars born, and {born:g} is fewer than the {len(masses)} observed.")
    if np.isfinite(born) and born > len(masses) and all(isinstance(effect, Shift) for effect in effects):
        raise ValueError(f"{born:g} stars were born and {len(masses)} observed, but no effect loses any.")
