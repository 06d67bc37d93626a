"""Where each star comes from: a burst or a bin of age, the field, or nowhere."""

import math
from typing import TYPE_CHECKING

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcluster._core.driver import require_likelihood
from jaxcluster._core.records import require_method
from jaxcluster._util import as_float, positive_int
from jaxcluster.inference import Fit
from jaxcluster.sfh._kernels.padding import padded
from jaxcluster.sfh.bursts import relabel
from jaxcluster.sfh.draws import each_bin, each_burst, flat, matching_rows, others, take
from jaxcluster.sfh.likelihood import Likelihood

if TYPE_CHECKING:
    import pandas as pd

_SURE = 0.75  # the probability above which a star is given an origin


@eqx.filter_jit
def _origins(like: Likelihood, mass: Array, values: dict[str, Array]) -> Array:
    """Each star's probability of coming from each row of `mass`, from the field, and from nowhere."""
    outliers = jnp.maximum(values["outlier_fraction"], 1e-10)
    members, rest = like._parts(like._model(values), mass, values["field_fraction"], outliers)
    parts = jnp.vstack([members, jnp.broadcast_to(rest - outliers, len(like)), jnp.full(len(like), outliers)])
    return parts / parts.sum(axis=0)


def classify(
    like: Likelihood, fit: Fit, *, n_bursts: int | None = None, shape: str | None = None, draws: int = 200
) -> "pd.DataFrame":
    """Each star's origin, averaged over some of a fit's draws.

    Args:
        like: The stars, in a likelihood of an unbinned kind.
        fit: From `fit` or `fit_histogram`, new or loaded.
        n_bursts, shape: Use only such draws. By default those of the most probable number and shape.
        draws: The most over which to average.

    Returns:
        A row for each star, with its `id`. `p_burst_0` and so on are the probabilities of the relabelled bursts, or
        `p_bin_0` and so on those of a histogram's bins; `p_field` and `p_outlier` are the rest. `origin` names the one
        that is above 0.75, such as "burst_1", or is "unclear".
    """
    import pandas as pd

    require_likelihood(like, Likelihood)
    require_method(fit, "sfh")
    if like._observed is not None:
        raise ValueError("A binned likelihood has no stars to classify. Build one with kind='l2' for this.")
    own_edges = fit.settings["age_edges"]
    if len(own_edges) != len(like.age_edges) or not np.allclose(like.age_edges, own_edges, rtol=1e-6):
        raise ValueError("The fit was made with other bins of age than this likelihood's.")

    has_bursts = fit.settings["history"] == "bursts"
    if has_bursts:
        found = relabel(fit, n_bursts=n_bursts, shape=shape)
    else:
        found = take(flat(fit), matching_rows(fit, n_bursts, shape))
    step = math.ceil(len(found["weight"]) / positive_int("draws", draws))
    found = take(found, slice(None, None, step))
    masses = each_burst(fit, found) if has_bursts else each_bin(fit, found)
    values = others(found)

    total = np.zeros((masses.shape[1] + 2, len(like)))
    rows = padded(like)
    for k, mass in enumerate(masses):
        own = {name: as_float(column[k]) for name, column in values.items()}
        total += np.asarray(_origins(rows, as_float(mass), own))[:, : len(like)] / len(masses)
    part = "burst" if has_bursts else "bin"
    names = np.array([*(f"{part}_{k}" for k in range(masses.shape[1])), "field", "outlier"])
    table = pd.DataFrame(total.T, columns=[f"p_{name}" for name in names])
    origin = np.where(total.max(axis=0) > _SURE, names[total.argmax(axis=0)], "unclear")
    return table.assign(origin=origin, id=like.ids)
