"""Fit a sample of galaxies, and take its models."""

from collections.abc import Mapping
from typing import Unpack

from jaxcluster._core.draws import spread_rows, values_at
from jaxcluster._core.driver import require_likelihood, solve
from jaxcluster._util import Key
from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.problem import BrightestProblem
from jaxcluster.inference import Fit
from jaxcluster.inference.options import PosteriorOptions, takes
from jaxcluster.inference.priors import Prior


@takes(PosteriorOptions)
def fit(
    key: Key,
    like: Likelihood,
    *,
    model: Model | None = None,
    priors: Mapping[str, Prior] | None = None,
    prior_only: bool = False,
    **options: Unpack[PosteriorOptions],
) -> Fit:
    """Sample the posterior of a model's parameters.

    By default `log_cluster_fraction` is uniform from -4 to 0, and `log_m_max` from 4 to 9. With a Schechter function,
    `log_m_cutoff` is free in the latter's place.

    Args:
        key: A JAX random key, or a whole number.
        like: The galaxies.
        model: The values of all other parameters, by default the paper's.
        priors: NumPyro distributions to free parameters, or numbers to fix them. Masses, ages, `cluster_fraction`
            and `upsilon` are named and given in log10, as `log_m_min`. A prior for `log_m_cutoff` makes the mass
            function Schechter's. `outlier_fraction`, `scatter_l` and `scatter_sfr` are 0 unless given here.
        prior_only: Ignore the data.

    Returns:
        The draws of every free parameter, (chain, draw).

    Example:
        ```python
        like = br.Likelihood(**jc.read_galaxies("galaxies.csv"))
        fit = br.fit(0, like, priors={"scatter_l": dist.HalfNormal(0.3)})
        ```
    """
    require_likelihood(like, Likelihood)
    return solve(key, like, BrightestProblem.pose(model, priors), prior_only, options)


def best(fit: Fit) -> Model:
    """The model at a fit's draw of greatest likelihood.

    Args:
        fit: From `fit`, new or loaded.

    Returns:
        The model, with the fit's fixed parameters.
    """
    return BrightestProblem.of(fit).best(fit)


def fitted_model(fit: Fit, draws: int | None = None) -> Model:
    """An array of models from a fit's posterior, or its best.

    Args:
        fit: From `fit`, new or loaded.
        draws: How many, spread over the chains. None gives `best(fit)`.

    Returns:
        One `Model`, whose free parameters have the shape (draws,).
    """
    if draws is None:
        return best(fit)
    return BrightestProblem.of(fit).model(values_at(fit, spread_rows(fit, draws)))
