"""Reasons to distrust a fit of brightest clusters that has converged."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster._compile import short_running
from jaxcluster._core.draws import Values
from jaxcluster._core.parameters import Priors
from jaxcluster._padding import repeat_last
from jaxcluster._util import as_float, numpy_rng
from jaxcluster.brightest._kernels import orders
from jaxcluster.brightest.likelihood import Likelihood, padded_galaxies
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import galaxy_values
from jaxcluster.inference import Fit
from jaxcluster.inference.priors import ends

_LEAST_RATE = 0.01  # solar masses a year; section 3.2
_FALSE_ALARM = 0.005  # for each check, over the whole sample
_LISTED = 10  # galaxies in a warning


def total_errors(like: Likelihood, values: Values) -> dict[str, np.ndarray]:
    """Each galaxy's `err_l` and `err_sfr`, with a fit's scatter."""
    return {
        "err_l": np.hypot(np.asarray(like.err_l), values.get("scatter_l", 0)),
        "err_sfr": np.hypot(np.asarray(like.err_sfr), values.get("scatter_sfr", 0)),
    }


def quantiles(like: Likelihood, model: Model, values: Values) -> Float[np.ndarray, " galaxies"]:
    """The chance of a brightest cluster that is fainter than each galaxy's, or than its upper limit."""
    size = len(like) if model.batch_shape else padded_galaxies(len(like))  # an array of models has the galaxies' length
    log_l = repeat_last(np.asarray(like.log_l)[:, 0], size)
    # A plain 0 spares the integral over that error.
    errors = [repeat_last(x, size) if x.any() else 0.0 for x in total_errors(like, values).values()]
    galaxies = galaxy_values(repeat_last(like.sfr, size), *errors)
    return np.asarray(_cdf(model, as_float(log_l), *galaxies))[..., : len(like)]


@short_running
def _cdf(model: Model, log_l: Array, *galaxies: Array | None) -> Array:
    return orders.cdf(model, log_l, *galaxies, k=1)


def unbounded_masses(fit: Fit, priors: Priors) -> Iterator[str]:
    """If no galaxy nears the greatest mass, the posterior runs on to the prior's end without piling up there."""
    for name in ("log_m_max", "log_m_cutoff"):
        if name not in fit.samples:
            continue
        low, high = ends(priors[name])
        if np.isfinite(high - low) and np.mean(fit.samples[name] > high - (high - low) / 20) > 0.005:
            yield f"The data set no upper limit on {name}: its posterior reaches the prior's end, and depends on it."


def misfits(key: PRNGKeyArray, like: Likelihood, model: Model, values: Values) -> Iterator[str]:
    """Under a good model, the galaxies' quantiles are uniform."""
    from scipy import stats  # here, since it is slow to import

    quantile = quantiles(like, model, values)
    is_limit = np.asarray(like.upper_limit)[:, 0]
    outliers = float(values.get("outlier_fraction", 0))

    # A galaxy with only a limit may lie anywhere below it.
    test = stats.kstest(np.where(is_limit, quantile * numpy_rng(key).random(len(like)), quantile), "uniform")
    if test.pvalue < _FALSE_ALARM and test.statistic > 0.05 + outliers:
        yield (
            f"The best model does not reproduce the brightest clusters (Kolmogorov-Smirnov chance {test.pvalue:.0e}). "
            "Free more parameters, or scatter_l and scatter_sfr."
        )

    tail = np.where(is_limit, quantile, np.minimum(quantile, 1 - quantile))
    strays = np.flatnonzero(tail < max(_FALSE_ALARM / len(like), 1e-6))
    if strays.size and not outliers:
        listing = ", ".join(map(str, strays[:_LISTED])) + " and more" * (strays.size > _LISTED)
        yield (
            f"The model can hardly make the galaxies at index {listing}, and they pull on the fit. "
            "Give outlier_fraction a prior."
        )


def low_rates(like: Likelihood) -> Iterator[str]:
    """The model takes each cluster's light as fixed by its mass and age."""
    if count := int(np.sum(np.asarray(like.sfr) < _LEAST_RATE * 0.999)):
        yield (
            f"{count} of the galaxies form under {_LEAST_RATE} solar masses a year. Their brightest clusters have so "
            "few stars that their light scatters more than the model allows."
        )
