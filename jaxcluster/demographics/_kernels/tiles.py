"""Sums of Gaussian kernels over the library, visiting only the tiles that matter.

This is appendix A of Krumholz et al. (2019) with the tree flattened, so that all the work is dense.
The library is cut into tiles of neighbours in magnitude, and the catalogue into groups. A tile can add
no more to a cluster's sum than its whole weight times the kernel at the nearest point of its bounding box.
Each group visits the tiles in order of these bounds, until what remains is below the tolerance.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, logsumexp
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int

from jaxcluster._compile import often_running
from jaxcluster._devices import at_once, each
from jaxcluster._util import as_float, is_concrete, is_spread, safe_log, threaded_map

TILE = 128  # library clusters in a tile
GROUP = 32  # observed clusters in a group

State = TypeVar("State")


class Tiles(NamedTuple):
    mag: Float[Array, "tiles TILE bands"]
    lower: Float[Array, "tiles bands"]
    upper: Float[Array, "tiles bands"]


class Group(NamedTuple):
    """Observed clusters, or with a leading axis several groups of them. A missing band has zeros."""

    mag: Float[Array, "*groups bands GROUP"]
    inverse_width: Float[Array, "*groups bands GROUP"]
    limit: tuple[Bool[Array, "*groups GROUP"] | None, ...]  # for each band, where `mag` is only a bright limit

    def each(self) -> list["Group"]:
        host = jax.device_get(self)
        return [jax.tree.map(lambda x, k=k: x[k], host) for k in range(len(self.mag))]


def tiles_at_once(tiles: int) -> int:
    """How many of so many `tiles` are visited in one step. Each pair of clusters may be shared among 27 splines."""
    return at_once(8, TILE * GROUP * 27 * 4, most=tiles)


def _for_each(function: Callable[[Group], Array], groups: Group, mesh: Mesh | None) -> np.ndarray:
    """A compiled function's results for one group at a time, which takes all cores and suits any number of groups."""
    return np.array(list(threaded_map(lambda group: np.asarray(function(group)), groups.each(), is_spread(mesh))))


def _neighbour_order(points: np.ndarray, size: int) -> np.ndarray:
    """An order in which each run of `size` points is compact: the leaves of a k-d tree."""
    order, pending = np.arange(len(points)), [(0, len(points))]
    points = points.T.copy()
    while pending:
        start, stop = pending.pop()
        if stop - start > size:
            part = points[:, start:stop]
            half = size * (-(-(stop - start) // size) // 2)
            widest = part[:, :: 1 + (stop - start) // 512].std(axis=1).argmax()
            split = np.argpartition(part[widest], half)
            points[:, start:stop], order[start:stop] = part.take(split, axis=1), order[start:stop][split]
            pending += [(start, start + half), (start + half, stop)]
    return order


def make_tiles(mag: np.ndarray) -> tuple[Tiles, Int[np.ndarray, "tiles TILE"], np.ndarray]:
    """The tiles, on the host; the row of `mag` in each of their places; and which places are not padding."""
    order = _neighbour_order(mag, TILE)
    rows = np.pad(order, (0, -order.size % TILE), mode="edge").reshape(-1, TILE)
    tiled: Any = mag.take(rows, axis=0)
    by_band = np.ascontiguousarray(tiled.mT)  # NumPy is slow to reduce over any axis but the last
    real = np.arange(rows.size).reshape(rows.shape) < order.size
    return Tiles(tiled, by_band.min(axis=2), by_band.max(axis=2)), rows, real


def make_groups(mag: np.ndarray, width: np.ndarray, limit: np.ndarray) -> tuple[Group, Int[np.ndarray, " clusters"]]:
    """The groups, and each cluster's place in them, counted through all groups."""
    missing = np.isnan(mag)
    filled = np.where(missing, np.nanmean(mag, axis=1, keepdims=True), mag)
    # Clusters with wide kernels reach many tiles, so keep them together.
    reach = np.where(missing | limit, 2.0, np.minimum(width, 2.0))
    order = _neighbour_order(np.hstack([filled, 3 * reach]), GROUP)
    rows = np.pad(order, (0, -order.size % GROUP), mode="edge").reshape(-1, GROUP)
    values, scales = (as_float(np.where(missing, 0.0, x)[rows].mT) for x in (mag, 1 / width))
    limits = tuple(jax.device_put(x[rows]) if x.any() else None for x in limit.T)
    return Group(values, scales, limits), np.argsort(order)


def _log_kernel(model: Callable[[int], Array], group: Group) -> Array:
    """For the models' magnitudes in each band. A limit gives the chance of being measured fainter than it."""

    def term(k: int) -> Array:
        z = (model(k) - group.mag[k]) * group.inverse_width[k]
        return -0.5 * z**2 if (limit := group.limit[k]) is None else jnp.where(limit, log_ndtr(z), -0.5 * z**2)

    # A Python sum over the few bands fuses into one loop, where a reduction would not.
    return as_float(sum(map(term, range(len(group.limit)))))


def sweep(
    tiles: Tiles,
    group: Group,
    log_tile_weight: Float[Array, " tiles"],
    tolerance: float,
    visit: Callable[[State, Array, Array], tuple[State, Array]],
    state: State,
    factors: Float[Array, "tiles sums"] | None = None,
) -> tuple[State, Float[Array, "sums GROUP"]]:
    """Visit tiles until each cluster's sum is within `tolerance`, and return the state and the log sums.

    `visit(state, index, log_kernel)` gets some tiles' indices and -chi^2 / 2 of shape (points, GROUP).
    It returns the new state and the log of what those tiles add to the sums. To converge several sums
    at once, give the `factors` by which each one's tile weights differ from `log_tile_weight`.
    """

    def closest(k: int) -> Array:
        wanted = group.mag[k] if (limit := group.limit[k]) is None else jnp.where(limit, jnp.inf, group.mag[k])
        return jnp.clip(wanted, tiles.lower[:, k, None], tiles.upper[:, k, None])

    factors = jnp.ones((len(tiles.mag), 1)) if factors is None else factors
    log_bound = log_tile_weight[:, None] + _log_kernel(closest, group)
    top = log_bound.max(axis=0)
    possible = top > -jnp.inf
    bound = jnp.exp(log_bound - jnp.where(possible, top, 0.0))
    underflow = jnp.finfo(bound.dtype).tiny * factors.sum(axis=0)[:, None]
    urgency = jnp.sum(factors * (bound @ (1 / (factors.T @ bound + underflow)).T), axis=1)
    steps = jnp.argsort(-urgency).reshape(-1, math.gcd(tiles_at_once(len(urgency)), len(urgency)))
    per_step = jnp.einsum("nts,ntc->nsc", factors[steps], bound[steps], precision="highest")
    remaining = jax.lax.scan(lambda total, more: (total + more,) * 2, 0 * per_step[0], per_step, reverse=True)[1]

    def unfinished(loop: tuple[Array, State, Array]) -> Array:
        step, _, total = loop
        too_much = top + jnp.log(remaining[step] + underflow) > total + jnp.log(tolerance)
        return (step < len(steps)) & jnp.any(possible & too_much)

    def advance(loop: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
        step, state, total = loop
        mag = tiles.mag[steps[step]].reshape(-1, tiles.mag.shape[-1])
        state, added = visit(state, steps[step], _log_kernel(lambda k: mag[:, k, None], group))
        return step + 1, state, jnp.logaddexp(total, added)

    return jax.lax.while_loop(unfinished, advance, (jnp.array(0), state, jnp.full_like(per_step[0], -jnp.inf)))[1:]


def nearest_chi2(tiles: Tiles, groups: Group, mesh: Mesh | None) -> Float[np.ndarray, "groups GROUP"]:
    """The chi-squared between each cluster and its nearest neighbour in the library."""
    return _for_each(_nearest_chi2.given(tiles, mesh), groups, mesh)


@often_running
def _nearest_chi2(tiles: Tiles, mesh: Mesh | None, group: Group) -> Float[Array, " GROUP"]:
    def visit(best: Array, index: Array, log_kernel: Array) -> tuple[Array, Array]:
        better = jnp.maximum(best, log_kernel.max(axis=0))
        # Adding only the gain keeps the sum equal to the best kernel, which no tile left out can then beat.
        return better, (better + jnp.log(-jnp.expm1(best - better)))[None]

    def nearest(tiles: Tiles, group: Group) -> Array:
        return -2 * sweep(tiles, group, jnp.zeros(len(tiles.mag)), 1.0, visit, jnp.full(GROUP, -jnp.inf))[0]

    return each(mesh, nearest, tiles, group).min(axis=0)


def log_kernel_sum(
    log_weight: Float[Array, "tiles TILE"], tiles: Tiles, groups: Group, tolerance: float, mesh: Mesh | None
) -> Float[Array, "groups GROUP"]:
    """ln of sum_j exp(log_weight_j - chi^2_ij / 2) for each cluster i, too low by at most `tolerance`."""
    if mesh is None and jax.default_backend() == "cpu" and is_concrete(log_weight, tiles, groups):
        one_group = partial(_group_sum, log_weight, _per_tile(log_weight), tiles, tolerance)
        return as_float(_for_each(one_group, groups, mesh))
    return _log_sum_at_once(log_weight, tiles, groups, tolerance, mesh)


@partial(jax.jit, static_argnums=(3, 4))
def _log_sum_at_once(log_weight: Array, tiles: Tiles, groups: Group, tolerance: float, mesh: Mesh | None) -> Array:
    parts = each(mesh, lambda own, groups: _log_sum(*own, groups, tolerance), (log_weight, tiles), groups)
    if len(parts) == 1:
        return parts[0]
    top = jax.lax.stop_gradient(jnp.nan_to_num(parts.max(axis=0), neginf=0.0))
    return top + safe_log(jnp.exp(parts - top).sum(axis=0))


@jax.jit
def _per_tile(log_weight: Float[Array, "tiles TILE"]) -> Float[Array, " tiles"]:
    return logsumexp(log_weight, axis=1)


@partial(jax.jit, static_argnums=3)
def _group_sum(log_weight: Array, per_tile: Array, tiles: Tiles, tolerance: float, group: Group) -> Array:
    def visit(state: None, index: Array, log_kernel: Array) -> tuple[None, Array]:
        return state, logsumexp(log_weight[index].reshape(-1, 1) + log_kernel, axis=0, keepdims=True)

    return sweep(tiles, group, per_tile, tolerance, visit, None)[1][0]


@partial(jax.custom_vjp, nondiff_argnums=(3,))
def _log_sum(
    log_weight: Float[Array, "tiles TILE"], tiles: Tiles, groups: Group, tolerance: float
) -> Float[Array, "groups GROUP"]:
    return jax.lax.map(partial(_group_sum, log_weight, _per_tile(log_weight), tiles, tolerance), groups)


def _forward(log_weight: Array, tiles: Tiles, groups: Group, tolerance: float) -> tuple[Array, tuple]:
    log_sum = _log_sum(log_weight, tiles, groups, tolerance)
    return log_sum, (log_weight, tiles, groups, log_sum)


def _backward(tolerance: float, saved: tuple, cotangent: Array) -> tuple[Array, None, None]:
    """A second sweep, so that no kernel need be stored."""
    log_weight, tiles, groups, log_sum = saved
    per_tile = _per_tile(log_weight)

    def add_group(gradient: Array, inputs: tuple[Group, Array, Array]) -> tuple[Array, None]:
        group, log_total, scale = inputs

        def visit(gradient: Array, index: Array, log_kernel: Array) -> tuple[Array, Array]:
            share = jnp.exp(log_weight[index].reshape(-1, 1) + log_kernel - log_total)
            added = jnp.matmul(share, scale, precision="highest").reshape(-1, TILE)
            return gradient.at[index].add(added), log_total + jnp.log(share.sum(axis=0, keepdims=True))

        return sweep(tiles, group, per_tile, tolerance, visit, gradient)[0], None

    inputs = groups, jnp.where(log_sum > -jnp.inf, log_sum, 0.0), cotangent
    return jax.lax.scan(add_group, jnp.zeros_like(log_weight), inputs)[0], None, None


_log_sum.defvjp(_forward, _backward)
