"""Fit a sample of galaxies, and check the fit."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import stats

from jaxcluster._util import numpy_rng, positive_int
from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.mass_to_light import MassToLight
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.priors import Setup, build, limits, numpyro_model
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import announce, sample_posterior
from jaxcluster.inference.priors import Prior

_LABELS = {
    **{f"log_m_{x}": rf"$\log_{{10}}(M_\mathrm{{{x}}} / M_\odot)$" for x in ("min", "max", "cutoff")},
    **{f"log_t_{x}": rf"$\log_{{10}}(t_\mathrm{{{x}}} / \mathrm{{yr}})$" for x in ("min", "max")},
    "log_cluster_fraction": r"$\log_{10} F_c$",
    "beta": r"$\beta$",
    "gamma": r"$\gamma$",
    "scatter_l": "Scatter in luminosity (dex)",
    "scatter_sfr": "Scatter in rate (dex)",
}
_LEAST_RATE = 0.01  # section 3.2
_FALSE_ALARM = 0.005  # for each check, over the whole sample


def fit(
    key: PRNGKeyArray,
    like: Likelihood,
    *,
    model: Model | None = None,
    priors: Mapping[str, Prior] | None = None,
    prior_only: bool = False,
    **options: Any,
) -> Fit:
    """Sample the posterior of a model's parameters.

    By default `log_cluster_fraction` is uniform from -4 to 0, and `log_m_max` from 4 to 9. With a Schechter function,
    `log_m_cutoff` is free in the latter's place.

    Args:
        model: The values of all other parameters, by default the paper's.
        priors: NumPyro distributions to free parameters, or numbers to fix them. Masses, ages, `cluster_fraction`
            and `upsilon` are named and given in log10, as `log_m_min`. A prior for `log_m_cutoff` makes the mass
            function Schechter's. `outlier_fraction`, `scatter_l` and `scatter_sfr` are 0 unless given here.
        prior_only: Ignore the data.
        options: As for `jaxcluster.inference.fit`.
    """
    if not isinstance(like, Likelihood):
        raise TypeError(f"fit takes a random key and then a brightest.Likelihood, not {type(like).__name__}.")
    setup = Setup(Model() if model is None else model, priors)
    result = sample_posterior(key, numpyro_model, (like, setup, prior_only), **options)
    record = setup.describe() | {"prior_only": prior_only, "outlier_range": np.asarray(like.outlier_range).tolist()}
    result = dataclasses.replace(result, settings=result.settings | record | {"labels": _LABELS})
    if prior_only:
        return announce(result)
    misfits = _misfits(jax.random.fold_in(key, 1), like, result)
    return announce(result, *_lower_limits(setup, result), *misfits, *_low_rates(like))


def fitted_values(result: Fit, draws: int | None = None) -> dict[str, np.ndarray]:
    """Every parameter, fixed or free: at the draw of greatest likelihood, or at some draws spread over the chains."""
    if not isinstance(result, Fit) or result.settings.get("model") != "brightest":
        raise ValueError("This needs a fit made by jaxcluster.brightest.fit.")
    score = result.log_likelihood["galaxies"].sum(axis=-1) if result.log_likelihood else result.sample_stats["lp"]
    chosen = (
        score.argmax() if draws is None else np.linspace(0, score.size - 1, positive_int("draws", draws), dtype=int)
    )
    free = {name: x.reshape(-1, *x.shape[2:])[chosen] for name, x in result.samples.items()}
    return {name: np.asarray(x, dtype=float) for name, x in (result.settings["priors"] | free).items()}


def fitted_model(fit: Fit, draws: int | None = None) -> Model:
    """The model at a fit's draw of greatest likelihood; or with `draws`, an array of that many from its posterior."""
    values, history = fitted_values(fit, draws), fit.settings["mass_to_light"]
    return build(values, history and MassToLight(*history))


def total_errors(like: Likelihood, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each galaxy's errors, with a fit's scatter."""
    return {
        f"err_{x}": np.hypot(np.asarray(getattr(like, f"err_{x}")), values.get(f"scatter_{x}", 0)) for x in ("l", "sfr")
    }


def _lower_limits(setup: Setup, result: Fit) -> Iterator[str]:
    """If no galaxy nears the greatest mass, the posterior runs on to the prior's end without piling up there."""
    for name in {"log_m_max", "log_m_cutoff"} & result.samples.keys():
        low, high = limits(setup.priors[name])
        if np.isfinite(high - low) and np.mean(result.samples[name] > high - (high - low) / 20) > 0.005:
            yield f"The data set no upper limit on {name}: its posterior reaches the prior's end, and depends on it."


def _misfits(key: PRNGKeyArray, like: Likelihood, result: Fit) -> Iterator[str]:
    """Under a good model, the CDF at each galaxy's brightest cluster is uniform."""
    values, limit = fitted_values(result), np.asarray(like.upper_limit)[:, 0]
    errors: dict[str, Any] = {name: x if x.any() else 0.0 for name, x in total_errors(like, values).items()}
    cdf = np.asarray(fitted_model(result).cdf(np.asarray(like.log_l)[:, 0], like.sfr, **errors))
    # A galaxy with only a limit may lie anywhere below it.
    test = stats.kstest(np.where(limit, cdf * numpy_rng(key).random(len(like)), cdf), "uniform")
    outliers = float(values.get("outlier_fraction", 0))
    if test.pvalue < _FALSE_ALARM and test.statistic > 0.05 + outliers:
        yield (
            f"The best model does not reproduce the brightest clusters (Kolmogorov-Smirnov chance {test.pvalue:.0e}). "
            "Free more parameters, or scatter_l and scatter_sfr."
        )
    tail = np.where(limit, cdf, np.minimum(cdf, 1 - cdf))
    if not outliers and (rows := np.flatnonzero(tail < max(_FALSE_ALARM / len(like), 1e-6))).size:
        yield (
            f"The model can hardly make the galaxies at index {', '.join(map(str, rows[:10]))}"
            f"{' and more' if rows.size > 10 else ''}, and they pull on the fit. Give outlier_fraction a prior."
        )


def _low_rates(like: Likelihood) -> Iterator[str]:
    if low := int(np.sum(np.asarray(like.sfr) < _LEAST_RATE * 0.999)):
        yield (
            f"{low} of the galaxies form under {_LEAST_RATE} solar masses a year. Their brightest clusters have so "
            "few stars that their light scatters more than the model allows."
        )
