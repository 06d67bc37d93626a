"""The histogram of greatest likelihood."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from scipy.optimize import minimize

from jaxcluster._core.draws import Values
from jaxcluster._core.driver import require_likelihood
from jaxcluster._util import as_float, warn
from jaxcluster.inference.priors import as_priors, ends
from jaxcluster.sfh.bins import coarse_edges, spread_over
from jaxcluster.sfh.history import Histogram
from jaxcluster.sfh.likelihood import Likelihood
from jaxcluster.sfh.problem import checked_priors, fractions, histogram_terms, others_free

_UNSEEN = 1e-6  # a bin's stars per solar mass, over the greatest, below which its rate isn't fitted


class BestHistogram(NamedTuple):
    """The most likely histogram.

    Attributes:
        history: In solar masses per year. A bin from which no star could be seen has the rate 0.
        parameters: Whatever else was fitted.
        log_likelihood: The sum of `log_prob`.
        aic, bic: Akaike's and the Bayesian information criterion. Lower is better.
    """

    history: Histogram
    parameters: dict[str, float]
    log_likelihood: float
    aic: float
    bic: float


@eqx.filter_jit
def _value_and_gradient(
    like: Likelihood, fixed: Values, names: tuple[str, ...], spread: Array, x: Array
) -> tuple[Array, Array]:
    """Each term, and the gradient of their sum. `x` holds the bins' weights, and then the values of `names`."""

    def each(x: Array) -> Array:
        free = dict(zip(names, x[len(spread) :], strict=True))
        return histogram_terms(like, spread, fixed | free | {"weight": x[: len(spread)]})

    values, pull = jax.vjp(each, x)
    return values, pull(jnp.ones_like(values))[0]


def best_histogram(
    like: Likelihood, bins: ArrayLike = 0.1, *, fixed: Mapping[str, float] | None = None
) -> BestHistogram:
    """Maximise the likelihood over a histogram's rates, and over the fractions and ranges that are not `fixed`.

    The grid's modes are not fitted, since only their priors bound them. They are 0, or the middle of their ranges.

    Args:
        like: The stars, with their isochrones and their selection.
        bins: A step in log10 age, or the edges in years.
        fixed: Values for any of `outlier_fraction`, `field_fraction`, `modes` and what the likelihood has a range for.

    Returns:
        The histogram, the other parameters, and the criteria by which to compare it with others.
    """
    require_likelihood(like, Likelihood)
    held = {} if like._modes is None else {"modes": np.asarray(like._modes.limits).mean(axis=0)}
    priors = checked_priors(like, held | as_priors(fixed))
    if distributions := [name for name in fixed or {} if name in priors and priors.is_free(name)]:
        raise TypeError(f"fixed takes a number for {distributions[0]}. For priors, use fit_histogram.")
    free = others_free(like, priors)
    names = tuple(sorted(free))
    low, high = np.array([ends(free[name]) for name in names], float).reshape(-1, 2).T
    span = high - low
    edges = coarse_edges(like.age_edges, bins)
    spread = spread_over(edges, np.asarray(like.age_edges, dtype=float))

    def stars_per_mass(values: Any) -> np.ndarray:
        return spread @ np.asarray(like._model(priors.fixed | dict(zip(names, values, strict=True))).counts[0])

    # The variables are the square roots of each bin's share of the stars, which are all about equally well known.
    seen = stars_per_mass(low + span / 2)
    used = seen > _UNSEEN * seen.max()
    count = int(used.sum())
    per_star = as_float(spread[used] * (seen.max() / seen[used, None]))

    def unpack(u: np.ndarray) -> np.ndarray:
        return np.append(u[:count] ** 2, low + span * np.sin(u[count:]) ** 2)

    def evaluate(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, gradient = _value_and_gradient(like, priors.fixed, names, per_star, as_float(unpack(u)))
        return np.array(terms, float), np.array(gradient, float)

    def loss(u: np.ndarray) -> tuple[float, np.ndarray]:
        terms, gradient = evaluate(u)
        excess = u[:count] @ u[:count] - 1  # the likelihood leaves the scale free
        gradient[:count] -= 2 * excess * like._stars
        slope = np.append(2 * u[:count], span * np.sin(2 * u[count:]))
        return excess**2 - terms.sum() / like._stars, -gradient * slope / like._stars

    start = np.append(np.full(count, count**-0.5), [0.2 if name == "outlier_fraction" else np.pi / 4 for name in names])
    found = minimize(loss, start, jac=True, method="BFGS", options={"gtol": 1e-6, "maxiter": 2000})
    if np.abs(found.jac).max() ** 2 * like._stars > 0.1:
        warn("The optimiser stopped short of the maximum.")

    shares, others = np.split(unpack(found.x), [count])
    values = dict(zip(names, map(float, others), strict=True))
    weight = np.zeros(len(used))
    weight[used] = shares / seen[used]
    field, outliers = fractions(priors.fixed | values)
    members = like._stars * float((1 - field) * (1 - outliers))
    mass = weight * members / (weight @ stars_per_mass(others))

    total = float(np.sum(evaluate(found.x)[0] + np.asarray(like._constant())))
    dimensions = count - 1 + len(names)
    aic = 2 * dimensions - 2 * total
    bic = float(dimensions * np.log(len(like)) - 2 * total)
    return BestHistogram(Histogram(edges, mass / np.diff(edges)), values, total, aic, bic)
