"""Each cluster's own mass, age and extinction, with the fitted population as its prior."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jax.sharding import Mesh
from jaxtyping import Array
from numpyro.distributions import Distribution

from jaxcluster._core.driver import require_likelihood
from jaxcluster._devices import each
from jaxcluster._util import as_float, positive_int, threaded_map
from jaxcluster.demographics._kernels.observe import Draw
from jaxcluster.demographics._kernels.tiles import GROUP, Group, Tiles, log_kernel_sum, sweep
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import Population
from jaxcluster.demographics.problem import draws as fit_draws
from jaxcluster.demographics.survey.classify import classify_survey
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.problem import galaxies
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit

if TYPE_CHECKING:
    import pandas as pd

_BINS = 256
_TOLERANCE = 1e-3
_PERCENTILES = (2.5, 16, 50, 84, 97.5)


class Posteriors(NamedTuple):
    """For `log_mass`, `log_age` and `a_v`, and for every cluster in the likelihood's order.

    Attributes:
        table: Percentiles such as `log_age_50`; `effective`, the library clusters that they rest on; and each
            cluster's `id` and its `field`, counted from 1.
            A cluster that a `Likelihood` cannot explain has NaN. A `Survey` adds `p_old`, the probability of belonging
            to the old component, and `p_outlier`; distrust a row where that is large.
        edges: Each quantity's bins.
        probability: Each cluster's probability in each of them, (clusters, bins).
    """

    table: "pd.DataFrame"
    edges: dict[str, np.ndarray]
    probability: dict[str, np.ndarray]


@partial(jax.jit, static_argnums=0)
def _histograms(mesh: Mesh | None, tiles: Tiles, log_weight: Array, bins: Array, group: Group) -> tuple[Array, Array]:
    """`bins` has each library cluster's bin in each quantity, counted through all three."""
    level = log_kernel_sum(log_weight, tiles, jax.tree.map(lambda x: x[None], group), 0.3, mesh)[0]
    totals, squares = each(mesh, _own_histograms, (tiles, log_weight, bins), group, level)
    return totals.sum(axis=0), squares.sum(axis=0)


def _own_histograms(library: tuple[Tiles, Array, Array], group: Group, level: Array) -> tuple[Array, Array]:
    tiles, log_weight, bins = library

    def visit(state: tuple[Array, Array], index: Array, log_kernel: Array) -> tuple[tuple[Array, Array], Array]:
        share, rows = jnp.exp(log_weight[index].reshape(-1, 1) + log_kernel - level), bins[index].reshape(-1, 3)
        total = state[0].at[rows[:, 0]].add(share).at[rows[:, 1]].add(share).at[rows[:, 2]].add(share)
        return (total, state[1] + jnp.sum(share**2, axis=0)), level + jnp.log(share.sum(axis=0, keepdims=True))

    empty = jnp.zeros((3 * _BINS, GROUP)), jnp.zeros(GROUP)
    return sweep(tiles, group, logsumexp(log_weight, axis=1), _TOLERANCE, visit, empty)[0]


def classify(
    like: Survey | Likelihood,
    fit: Fit | Galaxy | Population,
    *,
    draws: int = 20,
    extinction: Distribution | None = None,
) -> Posteriors:
    """Each cluster's posterior in mass, age and extinction, with the fitted population as its prior.

    Args:
        like: The `Survey` or the `Likelihood` that was fitted.
        fit: Its fit, new or loaded. Or one model: a `Galaxy` for a `Survey`, and a population for a `Likelihood`.
        draws: Of the fit, over which to average.
        extinction: Needed only for a loaded fit that held a distribution of a class of your own fixed.

    Returns:
        A table of percentiles with a row for each cluster, and the histograms behind it.

    Example:
        ```python
        clusters = dg.classify(like, fit).table
        young = clusters[clusters["log_age_84"] < 7]
        ```
    """
    import pandas as pd

    require_likelihood(like, Survey, Likelihood)
    count = positive_int("draws", draws)
    edges = {name: np.linspace(low, max(high, low + 1e-3), _BINS + 1) for name, (low, high) in like.ranges.items()}
    if isinstance(like, Survey):
        probability, others = classify_survey(like, galaxies(like, fit, count), edges)  # type: ignore[arg-type]
    else:
        probability, others = _sum_over_library(like, fit_draws(like, fit, count, extinction), edges)  # type: ignore[arg-type]

    table: dict[str, np.ndarray] = {}
    for name, shares in probability.items():
        below = np.pad(shares.cumsum(axis=1), ((0, 0), (1, 0)))
        points = np.array([np.interp(np.divide(_PERCENTILES, 100), row, edges[name]) for row in below])
        points[~(below[:, -1] > 0)] = np.nan
        table |= {f"{name}_{q:g}": x for q, x in zip(_PERCENTILES, points.T, strict=True)}
    sizes = [len(field.photometry) for field in like.fields]
    identities = {"id": like.ids, "field": np.repeat(np.arange(1, len(sizes) + 1), sizes)}
    return Posteriors(pd.DataFrame(table | others | identities), edges, probability)


@jax.jit
def _add_draw(total: Array, log_weight: Array, ln_density: Array, seen: Array | None) -> tuple[Array, Array]:
    """The library's log weights with one more population's added, and the log of how much of that would be seen."""
    one = log_weight + ln_density
    level = logsumexp(one if seen is None else one + jnp.log(seen[..., 0]))
    return jnp.logaddexp(total, one - level), level


@jax.jit
def _bins(points: Array, low: Array, bins_per_unit: Array) -> Array:
    """Each library cluster's bin in each quantity, counted through all three."""
    own = ((points - low) * bins_per_unit).astype(jnp.int32).clip(0, _BINS - 1)
    return own + _BINS * jnp.arange(3, dtype=jnp.int32)


def _sum_over_library(
    like: Likelihood, chosen: list[Draw], edges: dict[str, np.ndarray]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each cluster's probability in each quantity's bins, and the table's further columns."""
    low, span = np.transpose([(x[0], np.ptp(x)) for x in edges.values()])
    found = []
    for field in like._prepared:
        exact = field.exact
        mean = jnp.full_like(exact.log_weight, -np.inf)
        for draw in chosen:
            mean, level = _add_draw(mean, exact.log_weight, exact.log_density(draw.population), exact.seen)
            if not np.isfinite(level):
                raise ValueError("This population has no cluster that could be seen.")
        bins = _bins(exact.points, as_float(low), as_float(_BINS / span))
        histograms = partial(_histograms, like._mesh, exact.tiles, mean, bins)
        parts = map(jax.device_get, threaded_map(histograms, exact.groups.each()))
        totals, squares = (
            np.concatenate(x, axis=-1).T[np.asarray(field.clusters.place)] for x in zip(*parts, strict=True)
        )
        found.append(
            np.where(np.asarray(field.clusters.explained)[:, None], np.column_stack([totals, squares]), np.nan)
        )
    values = np.concatenate(found).astype(float)
    total = values[:, :_BINS].sum(axis=1)
    with np.errstate(invalid="ignore"):
        probability = dict(zip(edges, np.split(values[:, :-1] / total[:, None], 3, axis=1), strict=True))
        return probability, {"effective": total**2 / values[:, -1]}
