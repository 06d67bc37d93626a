"""Fit a star formation history, as bursts or as a histogram, and take its best model."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack

from jaxtyping import ArrayLike

from jaxcluster._core.driver import require_likelihood, solve
from jaxcluster._util import Key
from jaxcluster.inference import Fit
from jaxcluster.inference.options import ChainOptions, PosteriorOptions, takes
from jaxcluster.sfh.history import Bursts, Histogram
from jaxcluster.sfh.likelihood import Likelihood
from jaxcluster.sfh.problem import BurstsProblem, HistogramProblem, HistoryProblem


@takes(ChainOptions)
def fit(
    key: Key,
    like: Likelihood,
    *,
    max_bursts: int = 10,
    shapes: str | Iterable[str] = "gaussian",
    priors: Mapping[str, Any] | None = None,
    prior_only: bool = False,
    temperatures: int | None = None,
    **options: Unpack[ChainOptions],
) -> Fit:
    """Sample the number of bursts and their parameters, by reversible jump. It needs no starting values.

    Args:
        key: A JAX random key, or a whole number.
        like: The stars, with their isochrones and their selection.
        max_bursts: The number of bursts is uniform from 1 to this.
        shapes: Any of "gaussian", "exponential" and "rectangle". All bursts of a draw have the same one.
        priors: NumPyro distributions for a burst's `time` and `width` in years. Distributions, or numbers to fix
            them, for `outlier_fraction`, `field_fraction` and whatever the likelihood has a range for. The grid's
            `modes` are standard normal by default; a list gives each its own.
        prior_only: Ignore the data.
        temperatures: Walkers in each chain. By default enough that the hottest feels 300 stars.

    Returns:
        Draws, (chain, draw), of `n_bursts`; of `shape`, an index into `shapes`; of `log_mass`, the log10 of the solar
        masses that formed; and of that mass's `median_age` in years. Each burst's `time`, `width` and `weight` have a
        last axis of `max_bursts`, youngest first and padded with NaN.

    Example:
        ```python
        like = sfh.Likelihood(grid, phot, distance_modulus=24.5, max_age=2e8, completeness=cut)
        fit = sfh.fit(0, like)
        print(sfh.burst_probabilities(fit))
        ```
    """
    require_likelihood(like, Likelihood)
    if prior_only and temperatures is None:
        temperatures = 1
    problem = BurstsProblem.pose(like, max_bursts, shapes, priors, temperatures)
    return solve(key, like, problem, prior_only, options)


@takes(PosteriorOptions)
def fit_histogram(
    key: Key,
    like: Likelihood,
    bins: ArrayLike = 0.1,
    *,
    priors: Mapping[str, Any] | None = None,
    prior_only: bool = False,
    **options: Unpack[PosteriorOptions],
) -> Fit:
    """Sample a history that is constant within bins of age, by NUTS from the best of 4 starts.

    Args:
        key: A JAX random key, or a whole number.
        like: The stars, with their isochrones and their selection.
        bins: A step in log10 age, or the edges in years.
        priors: For `weight`, a distribution on the simplex: by default a flat Dirichlet. Distributions, or numbers to
            fix them, for `outlier_fraction`, `field_fraction` and whatever the likelihood has a range for. The grid's
            `modes` are standard normal by default; a list gives each its own.
        prior_only: Ignore the data.

    Returns:
        Draws of each bin's share of the mass, `weight`, (chain, draw, bins); of `log_mass`, the log10 of the solar
        masses that formed; and of that mass's `median_age` in years.
    """
    require_likelihood(like, Likelihood)
    return solve(key, like, HistogramProblem.pose(like, bins, priors), prior_only, options)


def best(fit: Fit) -> Bursts | Histogram:
    """The history at a fit's most probable draw.

    Args:
        fit: From `fit` or `fit_histogram`, new or loaded.

    Returns:
        `Bursts` of the most probable number and shape, or a `Histogram`. It is in solar masses, or forms a mass of 1
        if the fit had no data.
    """
    return HistoryProblem.of(fit).best(fit)
