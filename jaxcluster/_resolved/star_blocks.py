"""Stars in small blocks, sorted so that each piece of isochrone meets only a short run of them.

For any weights u, chi-squared is at least (u . residual)^2 / variance(u . magnitudes). So a piece whose
weighted mean magnitude is far from a star's can be skipped, on whichever branch either of them lies.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int
from scipy.ndimage import median_filter

from jaxcluster._padding import fill, padded_size, repeat_last, replaced
from jaxcluster._resolved.kernel import Pieces
from jaxcluster._util import as_float

_LEAST_ERROR = 0.01  # in choosing u, so that one very precise band doesn't take all the weight
_FEWEST_GROUPS = 2  # as a catalogue has if no band is missing


class Pairs(NamedTuple):
    """A list of (block, piece), stored as one run of blocks for each group and piece."""

    ends: Int[Array, " groups*pieces"]  # of each run, in the list
    shifts: Int[Array, " groups*pieces"]  # from a place in the list to its block


class StarBlocks(eqx.Module):
    """Stars with the same missing bands and similar errors form a group, which has its own weights u."""

    mag: Float[Array, "blocks columns stars"]
    variance: Float[Array, "blocks columns stars"]  # 0 where not measured
    rows: Int[Array, "blocks stars"]  # in the catalogue; a group's last block repeats its last star
    places: Int[Array, " catalogue"]  # of each row, in the flattened blocks
    _u: Float[Array, "groups columns"]
    _group: Int[Array, " blocks"]
    _members: Int[Array, "groups longest"]  # each group's blocks, padded with -1
    _mean: Float[Array, "blocks stars"]
    _mesh: Mesh | None = eqx.field(static=True, default=None)

    def __init__(self, mag: np.ndarray, err: np.ndarray, mesh: Mesh | None = None) -> None:
        self._mesh = mesh
        size = 16 if len(mag) < 20_000 else 64
        mag, variance = np.nan_to_num(mag), np.nan_to_num(err**2)
        groups = _groups(mag, variance)
        rows = [np.append(order, order[-1:].repeat(-len(order) % size)).reshape(-1, size) for order, _ in groups]
        counts, index = np.array([len(part) for part in rows]), np.concatenate(rows)
        # Spare blocks, which no group lists, make the shapes the same for catalogues of one size.
        slots = np.arange(len(mag) // size + len(groups))
        spare = 0, len(slots) - len(index)
        index, u = np.pad(index, (spare, (0, 0)), mode="edge"), np.array([u for _, u in groups])
        group = np.pad(np.repeat(np.arange(len(groups)), counts), spare)
        self.mag, self.variance = (as_float(x[index].transpose(0, 2, 1)) for x in (mag, variance))
        self.rows, self._group = jax.device_put((index, group))
        self.places = jax.device_put(np.unique(index, return_index=True)[1])
        self._u, self._mean = as_float(u), as_float(np.einsum("bsc,bc->bs", mag[index], u[group]))
        self._members = jax.device_put(
            np.where(slots < counts[:, None], (counts.cumsum() - counts)[:, None] + slots, -1)
        )

    def padded(self, stars: int) -> "StarBlocks":
        """With the shapes that any catalogue of up to so many stars would get. The further blocks cost no pairs."""
        groups = padded_size(len(self._u), least=_FEWEST_GROUPS)
        blocks = stars // self.rows.shape[1] + groups
        by_block = {
            name: repeat_last(getattr(self, name), blocks) for name in ("mag", "variance", "rows", "_group", "_mean")
        }
        members = fill(fill(self._members, blocks, -1, axis=1), groups, -1)
        others = {"places": repeat_last(self.places, stars), "_u": repeat_last(self._u, groups), "_members": members}
        return replaced(self, **jax.device_put(by_block | others))

    def pairs(self, pieces: Pieces, error_floor: Array, reach: Float[Array, "blocks stars"]) -> Pairs:
        """Every block and piece that may come within `reach` standard deviations of each other.

        `error_floor` has a value for each column. If it has a row for each piece, it replaces the stars' errors.
        """

        def mean(values: Array) -> Float[Array, "groups pieces"]:
            return jnp.sum(self._u[:, None] * values, axis=-1)

        dust = jnp.zeros((len(self._u), 1)) if pieces.scatter is None else mean(pieces.scatter) ** 2
        model = 0.0 if pieces.model_scatter is None else mean(pieces.model_scatter) ** 2
        if error_floor.ndim == 2:
            own = jnp.sum((self._u[:, None] * error_floor) ** 2, axis=-1) + dust + model
            margin, wider = jnp.zeros_like(reach), reach.max() * jnp.sqrt(own)
        else:
            variance = self._u[self._group, :, None] ** 2 * (self.variance + error_floor[:, None] ** 2)
            margin, wider = reach * jnp.sqrt(variance.sum(axis=1) + dust.max(axis=1)[self._group, None]), jnp.zeros(())
        real = self._members >= 0
        if pieces.model_scatter is not None and error_floor.ndim == 1:
            # It differs widely among pieces, so each brings its own. In quadrature it adds most to the least margin.
            least = jnp.min(jnp.where(reach > 0, margin, jnp.inf), axis=1)[self._members]
            least = jnp.nan_to_num(jnp.min(jnp.where(real, least, jnp.inf), axis=1, keepdims=True), posinf=0.0)
            wider = jnp.sqrt(least**2 + reach.max() ** 2 * model) - least
        faintest = jnp.where(real, jnp.max(self._mean + margin, axis=1)[self._members], -jnp.inf)
        brightest = jnp.where(real, jnp.min(self._mean - margin, axis=1)[self._members], jnp.inf)
        start, step = mean(pieces.start), mean(pieces.step)
        search = jax.vmap(lambda edges, x: jnp.searchsorted(edges, x))
        first = search(jax.lax.cummax(faintest, axis=1), start + jnp.minimum(step, 0) - wider)
        last = search(jax.lax.cummin(brightest, axis=1, reverse=True), start + jnp.maximum(step, 0) + wider)
        ends = jnp.cumsum(jnp.where(jnp.isfinite(pieces.log_density), jnp.maximum(last - first, 0), 0).ravel())
        return Pairs(ends, (self._members[:, :1] + last).ravel() - ends)


def _groups(mag: np.ndarray, variance: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each group's rows in order, and its weights."""
    patterns, pattern = np.unique(variance > 0, axis=0, return_inverse=True)
    groups = []
    for number, measured in enumerate(patterns):
        rows = np.flatnonzero(pattern.ravel() == number)
        weights = measured / (variance[rows] + _LEAST_ERROR**2)
        u = np.mean(weights / weights.sum(axis=1, keepdims=True), axis=0)
        rows = rows[np.argsort(mag[rows] @ u)]
        # One star with far larger errors than its neighbours would widen the search for all of them.
        spread = np.sqrt((variance[rows] + _LEAST_ERROR**2) @ u**2)
        noisy = spread > 3 * median_filter(spread, size=min(31, len(rows)), mode="nearest")
        groups += [(rows[part], u) for part in (~noisy, noisy)]
    return groups
