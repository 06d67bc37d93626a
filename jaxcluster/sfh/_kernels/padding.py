"""A likelihood with further rows of no weight, so that a second catalogue reuses the first one's programs."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcluster._padding import fill, padded_rows, repeat_last, replaced
from jaxcluster._util import as_float
from jaxcluster.sfh._kernels.cmd_table import CmdTable
from jaxcluster.sfh._kernels.comparisons import Comparison
from jaxcluster.sfh.likelihood import Likelihood

_MOST_COPIED = 2**26  # numbers in the tables; a fit with more takes far longer than its compilation


class _PaddedComparison(eqx.Module):
    """A `Comparison` whose further rows give terms of 0."""

    rows: Comparison
    real: Bool[Array, " rows"]

    @property
    def log_uniform(self) -> Float[Array, " rows"]:
        return self.rows.log_uniform

    @property
    def field(self) -> Float[Array, " rows"] | None:
        return self.rows.field

    def terms(self, ratio: Array, count: Array | None) -> Float[Array, " rows"]:
        return jnp.where(self.real, self.rows.terms(ratio, count), 0.0)

    def constant(self) -> Float[Array, " rows"]:
        return jnp.where(self.real, self.rows.constant(), 0.0)


def padded(like: Likelihood) -> Likelihood:
    """A copy for compiled functions alone. Its first `len(like)` terms are the likelihood's, and the others are 0.

    Tables that are large, or spread over devices, are not copied: the likelihood then comes back as it is.
    """
    tables = [like._table, *(like._modes.tables if like._modes else ())]
    if like._mesh is not None or sum(table.density.size for table in tables) > _MOST_COPIED:
        return like
    size = padded_rows(len(like))

    def longer(values: Array, axis: int = 0) -> Array:
        return as_float(repeat_last(values, size, axis))

    def longer_table(table: CmdTable) -> CmdTable:
        return replaced(table, density=longer(table.density, axis=-2))

    rows = jax.tree.map(longer, like._comparison)
    if like._observed is not None:  # the further cells hold no stars
        rows = replaced(rows, observed=as_float(fill(like._observed, size)))
    changed: dict[str, Any] = {
        "_table": longer_table(like._table),
        "_comparison": _PaddedComparison(rows, jax.device_put(np.arange(size) < len(like))),
    }
    if (modes := like._modes) is not None:
        sides = [longer_table(table) for table in modes.tables]
        changed["_modes"] = replaced(modes, directions=longer(modes.directions, axis=1), tables=sides)
    return replaced(like, _mag=None, _far=None, **changed)
