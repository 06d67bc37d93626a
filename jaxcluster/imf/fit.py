"""Fit a cluster's masses, by simulation or with the exact likelihood, and check the fit."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import numpyro
from jaxtyping import ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._util import numpy_rng
from jaxcluster.imf._kernels.batches import Model, Trial
from jaxcluster.imf.attachment import PreferentialAttachment
from jaxcluster.imf.checks import misfit
from jaxcluster.imf.distances import NAMES, Distances
from jaxcluster.imf.effects import Effect, Effects, as_effects, describe
from jaxcluster.imf.likelihood import Likelihood
from jaxcluster.imf.masses import checked
from jaxcluster.imf.parametric import Kroupa
from jaxcluster.imf.predict import Prediction, predict, redraw, simulated
from jaxcluster.imf.priors import complete
from jaxcluster.inference import Fit, ModelChoice
from jaxcluster.inference import priors as prior_tools
from jaxcluster.inference.abc import announce_choice, choose, sample_abc
from jaxcluster.inference.posterior import announce, sample_posterior
from jaxcluster.inference.priors import Prior

_LABELS = {
    "mean_piece": r"Mean piece ($M_\odot$)",
    "alpha": r"$\alpha$",
    "gamma": r"$\gamma$",
    "total_mass": r"Total mass ($M_\odot$)",
    "centre": r"Centre ($M_\odot$)",
    "width": "Width (dex)",
}
_CHECKED = 500  # predicted clusters, with which a fit's catalogue is compared


def fit(
    key: PRNGKeyArray,
    masses: ArrayLike | Likelihood,
    *,
    model: Model | None = None,
    effects: Effects = (),
    priors: Mapping[str, Prior] | None = None,
    distances: Sequence[str] | None = None,
    **options: Any,
) -> Fit:
    """Sample the posterior of an initial mass function: with ABC-SMC given masses, with NUTS given a `Likelihood`.

    Args:
        masses: Each observed star's, in solar masses.
        model: The class `PreferentialAttachment` (ABC's default), `Kroupa` (the likelihood's), `PowerLaw` or
            `Chabrier`. Or any function that takes the parameters by name and returns a `Simulator`.
        effects: What lies between the stars' birth and the catalogue, in order. A `Likelihood` has its own.
        priors: NumPyro distributions to replace the default priors, or numbers to fix parameters. In ABC,
            `total_mass` is fixed at the observed total if there are no effects, and otherwise fitted.
            A parametric model may be given `n_stars` in its place.
        distances: Any of those in `Distances`. By default "shape" and "count", and "mass" if `total_mass` is fitted.
        options: As for `jaxcluster.inference.fit_abc` or `jaxcluster.inference.fit`. The `tolerance` of "count" and
            "centre", and with effects that of "mass", falls no lower than half a sampling error unless you set it.
    """
    if isinstance(masses, Likelihood):
        if as_effects(effects) or distances is not None:
            raise ValueError("A Likelihood holds its own effects and needs no distances. Leave them out.")
        like, model, values = masses, model or Kroupa, np.asarray(masses.masses, dtype=float)
        priors = complete(model, priors, values, like.effects, exact=True)
        result = sample_posterior(key, _numpyro_model, (like, model, tuple(priors.items())), **options)
        result = _recorded(result, model, priors, like.effects, values)
        try:
            prediction = predict(jax.random.fold_in(key, 1), result, model=model, effects=like.effects, draws=_CHECKED)
        except (ValueError, NotImplementedError) as problem:  # a check that cannot run must not cost the user the fit
            return announce(result, f"The fit could not be compared with the catalogue: {problem!r}")
    else:
        values, trials = _trials(masses, {"": model or PreferentialAttachment}, effects, {"": priors}, distances)
        trial = trials[""]
        result = _recorded_trial(sample_abc(key, trial, **_with_tolerance(options, trial, values)), trial, values)
        prediction = _prediction(key, result, trial)
    return announce(result, *misfit(prediction, values))


def compare(
    key: PRNGKeyArray,
    masses: ArrayLike,
    models: Mapping[str, Model],
    *,
    effects: Effects = (),
    priors: Mapping[str, Mapping[str, Prior]] | None = None,
    distances: Sequence[str] | None = None,
    **options: Any,
) -> ModelChoice:
    """Choose between models with ABC-SMC.

    Args:
        models: Each under a name of your choosing.
        priors: For any of those names, that model's priors. The rest is as for `fit`.
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError(
            'models must be a dictionary, such as {"attachment": PreferentialAttachment, "kroupa": Kroupa}.'
        )
    if unknown := [name for name in priors or {} if name not in models]:
        raise ValueError(
            f"priors must be grouped by model, and {', '.join(unknown)} is not one of {', '.join(models)}."
        )
    values, trials = _trials(masses, models, effects, priors or {}, distances)
    choice = choose(key, trials, **_with_tolerance(options, next(iter(trials.values())), values))
    fits = {name: _recorded_trial(result, trials[name], values) for name, result in choice.fits.items()}
    best = max(fits, key=choice.probabilities.__getitem__)
    notes = misfit(_prediction(key, fits[best], trials[best]), values)
    return announce_choice(dataclasses.replace(choice, fits=fits), *(f"{best}, the best model: {n}" for n in notes))


def _trials(
    masses: ArrayLike,
    models: Mapping[str, Model],
    effects: Effects,
    given: Mapping[str, Mapping[str, Prior] | None],
    distances: Sequence[str] | None,
) -> tuple[np.ndarray, dict[str, Trial]]:
    target, values = Distances(masses), checked(masses, 0)
    effects = as_effects(effects, len(values))
    priors = {name: complete(model, given.get(name), values, effects, exact=False) for name, model in models.items()}
    if distances is None:
        fitted = any(isinstance(each.get("total_mass"), Distribution) for each in priors.values())
        distances = ("shape", "count", "mass") if fitted else ("shape", "count")
    names = (distances,) if isinstance(distances, str) else tuple(dict.fromkeys(distances))
    if not names or set(names) - set(NAMES):
        raise ValueError(f"distances must be one or more of {', '.join(NAMES)}, not {distances!r}.")
    return values, {name: Trial(model, priors[name], effects, target, names) for name, model in models.items()}


def _with_tolerance(options: dict[str, Any], trial: Trial, masses: np.ndarray) -> dict[str, Any]:
    """Unless told otherwise, match each number to half its own sampling error. Closer costs much and adds little."""
    share = 0.5 / len(masses) ** 0.5
    least = {"shape": 0.0, "count": share, "centre": share * np.log10(masses).std()}
    # A total of stellar masses is about twice as noisy as their count, unless nothing is lost or mismeasured.
    least["mass"] = 2 * share * masses.sum() if trial.clusters.forward.effects else 0.0
    given = options.get("tolerance", {})
    if not isinstance(given, Mapping):
        return options
    return options | {"tolerance": {name: least[name] for name in trial.names} | dict(given)}


def _numpyro_model(like: Likelihood, model: Model, priors: tuple[tuple[str, Prior], ...]) -> None:
    values = {name: prior_tools.draw(name, prior) for name, prior in priors}
    imf = model(**values)
    numpyro.factor("masses", like.log_prob(imf))
    if "n_stars" in values:
        numpyro.factor("_count", like.log_prob_count(imf, values["n_stars"]))
    elif like.effects:
        numpyro.deterministic("observed_fraction", like.observed_fraction(imf))


def _prediction(key: PRNGKeyArray, result: Fit, trial: Trial) -> Prediction:
    """As from `predict`, in the lengths of array that the fit has compiled."""
    rng = numpy_rng(jax.random.fold_in(key, 1))
    return simulated(rng, trial.clusters, redraw(rng, result, _CHECKED), _CHECKED)


def _recorded_trial(result: Fit, trial: Trial, masses: np.ndarray) -> Fit:
    return _recorded(result, trial.clusters.forward.model, trial.priors, trial.clusters.forward.effects, masses)


def _recorded(
    result: Fit, model: Model, priors: Mapping[str, Prior], effects: Sequence[Effect], masses: np.ndarray
) -> Fit:
    record = {
        "model": getattr(model, "__name__", type(model).__name__),
        "effects": describe(effects),
        "priors": {name: prior_tools.describe(prior) for name, prior in priors.items()},
        "n_observed": len(masses),
        # A user's own parameters may have the same names and other units.
        "labels": _LABELS if str(getattr(model, "__module__", "")).startswith("jaxcluster.") else {},
    }
    return dataclasses.replace(result, settings=result.settings | record)
