"""Fit a catalogue, and check the fit."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassIndependent
from jaxcluster.demographics.priors import Disruption, Setup, numpyro_model
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import announce, sample_posterior
from jaxcluster.inference.priors import Prior

_FAST_PATH_ERROR = 0.3  # in one cluster's log density
_STRAY = 10.0  # a cluster this far below the outliers' log density has no likely explanation


def fit(
    key: PRNGKeyArray,
    like: Likelihood,
    *,
    model: Disruption = MassIndependent,
    priors: Mapping[str, Prior] | None = None,
    extinction: ArrayLike | Distribution | None = None,
    prior_only: bool = False,
    **options: Any,
) -> Fit:
    """Sample the posterior of a population's parameters.

    Args:
        model: The class `MassIndependent` or `MassDependent`.
        priors: NumPyro distributions to replace the default priors, or numbers to fix parameters. Besides
            the model's own there are `a_v_density` (a value for each knot), `outlier_fraction` (fixed at 0
            by default) and `log_n_expected` (the Poisson mean of the catalogue's size).
        extinction: Knots in A_V at which to fit the dust distribution, by default every 0.5 mag;
            or a distribution to hold fixed.
        prior_only: Ignore the data.
        options: As for `jaxcluster.inference.fit`.
    """
    if not isinstance(like, Likelihood):
        raise TypeError(f"fit takes a random key and then a Likelihood, not {type(like).__name__}.")
    setup = Setup(like, model, priors, extinction)
    result = sample_posterior(key, numpyro_model, (like, setup, prior_only), **options)
    record = {
        **setup.describe(),
        "prior_only": prior_only,
        "bandwidth": list(like.bandwidth),
        "library_ranges": {name: list(limits) for name, limits in like.ranges.items()},
        "unexplained": np.flatnonzero(like.unexplained).tolist(),
    }
    result = dataclasses.replace(result, settings=result.settings | record)
    return announce(result, *(() if prior_only else _checks(like, setup, result)))


def _best_draw(result: Fit) -> tuple[tuple[np.intp, ...], dict[str, np.ndarray]]:
    best = np.unravel_index(result.sample_stats["lp"].argmax(), result.sample_stats["lp"].shape)
    return best, {name: draws[best] for name, draws in result.samples.items()}


def _checks(like: Likelihood, setup: Setup, result: Fit) -> Iterator[str]:
    if like.unexplained.any():
        yield like._unexplained_note()
    if any(field.completeness is None for field in like.fields):
        yield "No completeness was given, so the fit assumes that even the faintest clusters were all found."
    best, values = _best_draw(result)
    fraction = values.get("outlier_fraction", setup.priors["outlier_fraction"])
    fitted = result.log_likelihood["clusters"][best]
    if like.method == "fast":
        error = np.abs(
            fitted - np.asarray(like.exact().log_prob(setup.population(values), outlier_fraction=fraction))
        )
        if (wrong := error > _FAST_PATH_ERROR).any():
            yield (
                f"At the best draw, the fast path's log density is off by up to {error.max():.2f} for "
                f"{wrong.sum()} cluster(s). Build the Likelihood with resolution=2 and compare."
            )
    outlier = np.asarray(jnp.concatenate([field.clusters.log_outlier for field in like._prepared]))
    if fraction == 0 and (strays := np.flatnonzero(fitted < outlier - _STRAY)).size:
        yield (
            f"{strays.size} cluster(s) (rows {', '.join(map(str, strays[:10]))}) are very improbable under the best "
            'fit and may steer it. Compare a fit with priors={"outlier_fraction": Beta(1, 20)}.'
        )
