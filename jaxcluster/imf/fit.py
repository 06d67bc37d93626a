"""Fit a cluster's masses, by simulation or with the exact likelihood, and take its best model."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import jax
from jaxtyping import ArrayLike

from jaxcluster._core.driver import recorded, safely, solve, with_warnings
from jaxcluster._core.masses import SelectedMasses
from jaxcluster._util import Key, as_key
from jaxcluster.imf._kernels.batches import Model
from jaxcluster.imf.attachment import PreferentialAttachment
from jaxcluster.imf.effects import Effects, as_effects
from jaxcluster.imf.likelihood import Likelihood
from jaxcluster.imf.problem import MassFunctionProblem, SimulatedProblem
from jaxcluster.inference import Fit, ModelChoice
from jaxcluster.inference.abc import announce_choice, choose
from jaxcluster.inference.options import AbcOptions, PosteriorOrAbcOptions, takes
from jaxcluster.inference.priors import Prior


@takes(PosteriorOrAbcOptions)
def fit(
    key: Key,
    masses: ArrayLike | Likelihood | SelectedMasses,
    *,
    model: Model | None = None,
    effects: Effects = (),
    priors: Mapping[str, Prior] | None = None,
    distances: Sequence[str] | None = None,
    prior_only: bool = False,
    **options: Unpack[PosteriorOrAbcOptions],
) -> Fit:
    """Sample the posterior of an initial mass function: with ABC-SMC given masses, with NUTS given a `Likelihood`.

    In ABC, the `tolerance` of "count" and "centre", and with effects that of "mass", falls no lower than half a
    sampling error unless you set it.

    Args:
        key: A JAX random key, or a whole number.
        masses: Each observed star's, in solar masses, (stars,); or a `Likelihood`; or the result of
            `populations.mass_function`, which gets the likelihood unless the model is `PreferentialAttachment`.
        model: The class `PreferentialAttachment` (ABC's default), `Kroupa` (the likelihood's), `PowerLaw` or
            `Chabrier`. Or any function that takes the parameters by name and returns a `Simulator`.
        effects: What lies between the stars' birth and the catalogue, in order. A `Likelihood` has its own.
        priors: NumPyro distributions to replace the default priors, or numbers to fix parameters. In ABC,
            `total_mass` is fixed at the observed total if there are no effects, and otherwise fitted.
            A parametric model may be given `n_stars` in its place.
        distances: Any of those in `Distances`. By default "shape" and "count", and "mass" if `total_mass` is fitted.
        prior_only: Ignore the data.

    Returns:
        The draws of every free parameter, (chain, draw). ABC gives one chain, and its weighted `particles` too.

    Example:
        ```python
        effects = [imf.Ramp(0.1, 0.3), imf.LognormalErrors(0.1)]
        by_simulation = imf.fit(0, masses, effects=effects)
        exact = imf.fit(0, imf.Likelihood(masses, effects), model=imf.Chabrier)
        ```
    """
    if isinstance(masses, SelectedMasses) and model is not PreferentialAttachment:
        masses = Likelihood(masses, effects)
    if not isinstance(masses, Likelihood):
        (posed,) = SimulatedProblem.pose_several(masses, {"": model}, effects, {"": priors}, distances).values()
        return solve(key, *posed, prior_only, options)
    if as_effects(effects) or distances is not None:
        raise ValueError("A Likelihood holds its own effects and needs no distances. Leave them out.")
    return solve(key, masses, MassFunctionProblem.pose(masses, model, priors), prior_only, options)


@takes(AbcOptions)
def compare(
    key: Key,
    masses: ArrayLike | SelectedMasses,
    models: Mapping[str, Model],
    *,
    effects: Effects = (),
    priors: Mapping[str, Mapping[str, Prior]] | None = None,
    distances: Sequence[str] | None = None,
    **options: Unpack[AbcOptions],
) -> ModelChoice:
    """Choose between models with ABC-SMC.

    Args:
        key: A JAX random key, or a whole number.
        masses: Each observed star's, in solar masses, (stars,); or the result of `populations.mass_function`.
        models: Each under a name of your choosing, such as `{"attachment": PreferentialAttachment, "kroupa": Kroupa}`.
        effects: What lies between the stars' birth and the catalogue, in order.
        priors: For any of those names, that model's priors.
        distances: Any of those in `Distances`. By default "shape" and "count", and "mass" if `total_mass` is fitted.

    Returns:
        Each model's probability, and its fit.
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError(
            'models must be a dictionary, such as {"attachment": PreferentialAttachment, "kroupa": Kroupa}.'
        )
    if unknown := [name for name in priors or {} if name not in models]:
        raise ValueError(
            f"priors must be grouped by model, and {', '.join(unknown)} is not one of {', '.join(models)}."
        )
    key = as_key(key)
    posed = SimulatedProblem.pose_several(masses, models, effects, priors, distances)
    trials = {name: catalogue.trial for name, (catalogue, _) in posed.items()}
    first_catalogue = next(iter(posed.values()))[0]
    choice = choose(key, trials, **first_catalogue.with_tolerance(options))
    fits = {name: recorded(own, posed[name][1], prior_only=False) for name, own in choice.fits.items()}

    winner = max(fits, key=choice.probabilities.__getitem__)
    catalogue, problem = posed[winner]
    unwarned = dataclasses.replace(fits[winner], warnings=())
    check_key = jax.random.fold_in(key, 1)
    notes = safely(unwarned, lambda own: with_warnings(own, *problem.checks(check_key, catalogue, own))).warnings
    return announce_choice(dataclasses.replace(choice, fits=fits), *(f"{winner}, the best model: {n}" for n in notes))


def best(fit: Fit, *, model: Model | None = None) -> Any:
    """The model at a fit's most probable draw. In ABC, that is where the draws lie closest together.

    Args:
        fit: From `fit`, new or loaded.
        model: Needed only for a loaded fit whose model was your own.

    Returns:
        What the model returns for those parameters, such as a `Kroupa` or a `PreferentialAttachment`.
    """
    return MassFunctionProblem.of(fit, model=model).best(fit)
