"""The priors of what is fitted beside the history."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import Distribution

from jaxcluster.inference.priors import Restricted, describe, merge, typical_draws
from jaxcluster.sfh._kernels.cmd_table import PARAMETERS
from jaxcluster.sfh.likelihood import Likelihood

_SPILL = 1e-3  # the share of a prior that may lie outside the likelihood's range


class Extras(eqx.Module):
    free: dict[str, Distribution]
    fixed: dict[str, Array]

    def fractions(self, values: Mapping[str, Any]) -> tuple[Any, Any]:
        """Of field stars and of outliers."""
        values = {"field_fraction": 0.0, **self.fixed, **values}
        return values["field_fraction"], values["outlier_fraction"]


def resolve(
    like: Likelihood, given: Mapping[str, Any] | None, history: dict[str, Distribution]
) -> tuple[Extras, dict[str, Any], dict[str, Any]]:
    """The other parameters' priors, those of the history, and a record of both."""
    if not isinstance(like, Likelihood):
        raise TypeError(f"A fit takes a random key and then a Likelihood, not {type(like).__name__}.")
    ranges = {name: np.asarray(axis, dtype=float)[[0, -1]] for name, axis in like._table.axes.items()}
    if fixed := [name for name in given or {} if name in PARAMETERS and name not in ranges]:
        raise ValueError(f"To fit {fixed[0]}, build the Likelihood with a range for it, such as {fixed[0]}=(0.1, 0.5).")
    defaults = {name: dist.Uniform(*ends) for name, ends in ranges.items()} | {"outlier_fraction": dist.Beta(1.0, 20.0)}
    if like._field is not None:
        defaults["field_fraction"] = dist.Uniform(0.0, 1.0)
    priors: dict[str, Any] = merge(defaults | history, given)
    record = {"priors": {name: describe(prior) for name, prior in priors.items()}}
    limits = dict.fromkeys(defaults, (0.0, 1.0)) | ranges
    if "time" in history:
        limits["time"] = np.asarray(like.age_edges, dtype=float)[[0, -1]]
    for name, (low, high) in limits.items():
        draws, slack = typical_draws(priors[name]), 1e-6 * (high - low)
        outside = np.mean((draws < low - slack) | (draws > high + slack))
        if outside > (0.0 if name == "time" else _SPILL if name in ranges else 0.99):
            raise ValueError(
                f"{outside:.1%} of the prior on {name} lies outside its range, {low:.5g} to {high:.5g}. "
                "Narrow or truncate the prior, or widen the likelihood's range."
            )
    free = {
        name: Restricted(priors[name], *limits[name]) for name in defaults if isinstance(priors[name], Distribution)
    }
    extras = Extras(dict(free), {name: priors[name] for name in defaults if name not in free})
    record["fixed"] = {name: describe(value) for name, value in extras.fixed.items()}
    return extras, {name: priors[name] for name in history}, record
