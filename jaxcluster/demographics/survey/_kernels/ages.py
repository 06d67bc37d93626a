"""Sampling the age distribution, which is a population's trend plus a residual at each knot.

The data fix only the sum. So the sum is what is sampled, and the trend's parameters follow from it. Those of a broken
power law have several optima, between which no chain would move; they are summed over on a grid instead.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.scipy.special import logsumexp, ndtr
from jaxtyping import Array, Float

from jaxcluster._util import as_float
from jaxcluster.demographics.model import MassIndependent, Population
from jaxcluster.demographics.survey.galaxy import AGE_KNOTS, age_trend
from jaxcluster.inference.priors import Prior, draw, typical_draws

BROKEN_POWER_LAW = ("alpha_t", "log_t_mid")
_CELLS = (64, 40)  # of equal prior probability, in each of those
_BROAD = 3.0  # dex; any distribution of the sum will do to start from, since it is divided out again


class Trends(NamedTuple):
    """The age trends of a broken power law, on a grid over its parameters' priors."""

    slope_edges: Float[Array, " slopes+1"]
    break_edges: Float[Array, " breaks+1"]
    trend: Float[Array, "knots breaks slopes"]

    @classmethod
    def over(cls, priors: Mapping[str, Prior]) -> "Trends":
        def edges(name: str, cells: int) -> np.ndarray:
            free = isinstance(priors[name], dist.Distribution)
            return np.quantile(typical_draws(priors[name]), np.linspace(0, 1, 1 + (cells if free else 1)))

        slopes, breaks = map(edges, BROKEN_POWER_LAW, _CELLS)
        middles = np.meshgrid((slopes[1:] + slopes[:-1]) / 2, (breaks[1:] + breaks[:-1]) / 2)
        return cls(as_float(slopes), as_float(breaks), _trend(*map(as_float, middles)))


@jax.jit
def _trend(slope: Array, log_break: Array) -> Float[Array, "knots ..."]:
    population = MassIndependent(as_float(-2.0), as_float(np.inf), slope, log_break, extinction=None)
    return age_trend(population, as_float(AGE_KNOTS).reshape(-1, *[1] * slope.ndim))


def draw_broken_power_law(trends: Trends, priors: Mapping[str, Prior]) -> dict[str, Array]:
    """Inside a NumPyro model: `alpha_t`, `log_t_mid` and `age_residual`, whose prior is a Normal."""
    residual: dist.Normal = priors["age_residual"]  # type: ignore[assignment]
    broad = dist.Normal(_trend(as_float(-0.7), as_float(7.0)), _BROAD)
    total = draw("_age_total", broad)
    deviation = ((total - residual.loc)[:, None, None] - trends.trend) / jnp.reshape(residual.scale, (-1, 1, 1))
    log_weight = -0.5 * jnp.sum(deviation**2, axis=0)
    numpyro.factor("_age_prior", logsumexp(log_weight) - jnp.sum(broad.log_prob(total)))

    # Given the sum, the parameters are the quantiles of their posterior at two independent random numbers.
    chance = ndtr(draw("_age_quantiles", dist.Normal(jnp.zeros(2))))
    log_weight, chance = jax.lax.stop_gradient((log_weight, chance))
    row, log_break = _quantile(logsumexp(log_weight, axis=1), trends.break_edges, chance[0])
    _, slope = _quantile(log_weight[row], trends.slope_edges, chance[1])
    values = {"alpha_t": slope, "log_t_mid": log_break, "age_residual": total - _trend(slope, log_break)}
    for name, value in values.items():
        if isinstance(priors[name], dist.Distribution):
            numpyro.deterministic(name, value)
    return values


def _quantile(log_weight: Array, edges: Array, chance: Array) -> tuple[Array, Array]:
    """The cell, and the place in it."""
    below = jnp.cumsum(jnp.append(0.0, jax.nn.softmax(log_weight)))
    return jnp.sum(below[1:-1] < chance), jnp.interp(chance, below, edges)


def draw_age_residual(prior: Prior, population: Population) -> Array:
    """Inside a NumPyro model: the residual about a population whose parameters have been drawn."""
    if not isinstance(prior, dist.Normal):
        return draw("age_residual", prior)
    trend = age_trend(population, as_float(AGE_KNOTS))
    total = draw("_age_total", dist.Normal(prior.loc + trend, prior.scale))
    return as_float(numpyro.deterministic("age_residual", total - trend))
