"""The fast path: the kernel sum, done once for every spline, kept as a block-sparse matrix.

Each group of clusters keeps only the splines that matter to it. What matters depends on the population,
so it is judged by a set of probes that span far more than any galaxy has shown.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float, Int

from jaxcluster._devices import each, over, place, size
from jaxcluster._padding import padded_rows
from jaxcluster._util import as_float, progress_bar, threaded_map
from jaxcluster.demographics._kernels import splines as spl
from jaxcluster.demographics._kernels.tiles import GROUP, Group, Tiles, sweep

_BLOCK = 128  # splines in a block
_MANY_BLOCKS = 512  # beyond which empty ones would slow a fit more than a compilation does
_TOLERANCE = 3e-3  # of each cluster's sum under each probe: once for tiles left out, once for splines

# Each probe is exp(slopes . (log mass, log age, A_V)). They are the corners of a box: dN/dM from
# M^-3.5 to M^-1, dN/dT from T^-2 to flat, and dust from flat to exp(-3 A_V).
_PROBES = np.array(list(itertools.product((-2.5 * math.log(10), 0), (-math.log(10), math.log(10)), (-3, 0))))
_CENTRE = np.array([4.0, 7.5, 1.0])


class KernelSums(NamedTuple):
    values: Float[Array, "blocks BLOCK GROUP"]
    spline: Int[Array, "blocks BLOCK"]
    group: Int[Array, " blocks"]
    log_scale: Float[Array, "groups GROUP"]  # of each cluster's values, whose largest is stored as 1


def _log_probes(points: Float[Array, "... 3"]) -> Float[Array, "... probes"]:
    return jnp.matmul(points - as_float(_CENTRE), as_float(_PROBES.T), precision="highest")


@partial(jax.jit, static_argnums=2)
def _probe_weights(points: Array, log_weight: Array, mesh: Mesh | None) -> Float[Array, "tiles probes"]:
    def total(tile: tuple[Array, Array]) -> Array:
        return jnp.exp(_log_probes(tile[0]) + tile[1][:, None]).sum(axis=0)

    return over(mesh, partial(jax.lax.map, total, batch_size=8), (points, log_weight))


@partial(jax.jit, static_argnums=3)
def _group_matrix(
    library: tuple[Tiles, Array, Array, Array], splines: spl.Splines, group: Group, mesh: Mesh | None
) -> Float[Array, "splines GROUP"]:
    return each(mesh, _own_matrix, library, splines, group).sum(axis=0)


def _own_matrix(library: tuple[Tiles, Array, Array, Array], splines: spl.Splines, group: Group) -> Array:
    tiles, points, log_weight, probe_weights = library

    def visit(matrix: Array, index: Array, log_kernel: Array) -> tuple[Array, Array]:
        here = points[index].reshape(-1, 3)
        terms = jnp.exp(log_weight[index].reshape(-1, 1) + log_kernel)
        added = jnp.matmul(jnp.exp(_log_probes(here)).T, terms, precision="highest")
        return spl.project(splines, matrix, here, terms), jnp.log(added)

    empty = jnp.zeros((*spl.shape(splines), GROUP))
    return sweep(tiles, group, jnp.zeros(len(points)), _TOLERANCE, visit, empty, probe_weights)[0].reshape(-1, GROUP)


def _splines_that_matter(matrix: np.ndarray, probes: np.ndarray) -> np.ndarray:
    (touched,) = np.nonzero(matrix.any(axis=1))
    matrix, probes = matrix[touched].astype(float), probes[touched]
    # einsum, because a threaded BLAS would fight with JAX for the cores.
    shares = (probes[:, :, None] * matrix[:, None] / np.einsum("sp,sc->pc", probes, matrix)).reshape(touched.size, -1)
    order = np.argsort(shares.max(axis=1))
    dropped = np.sum(np.cumsum(shares[order], axis=0).max(axis=1) <= _TOLERANCE)
    kept = _BLOCK * math.ceil((touched.size - dropped) / _BLOCK)  # the last block may as well be full
    return np.sort(touched[order[-kept:]])


def make_blocks(
    splines: spl.Splines,
    tiles: Tiles,
    points: Float[Array, "tiles TILE 3"],
    log_weight: Float[Array, "tiles TILE"],
    groups: Group,
    mesh: Mesh | None,
    progress: bool,
) -> KernelSums:
    """Run the tiled sum once, with each library cluster's own weight and no population."""
    at_nodes = np.stack(np.meshgrid(*(np.asarray(axis.nodes) for axis in splines), indexing="ij"), axis=-1)
    probes = np.exp((at_nodes.reshape(-1, 3) - _CENTRE) @ _PROBES.T)
    library = tiles, points, log_weight, _probe_weights(points, log_weight, mesh)

    def rows(group: Group) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        matrix = np.asarray(_group_matrix(library, splines, group, mesh))
        kept = _splines_that_matter(matrix, probes)
        scale, padding = matrix[kept].max(axis=0), -kept.size % _BLOCK
        return np.pad(matrix[kept] / scale, ((0, padding), (0, 0))), np.pad(kept, (0, padding)), scale

    bar = progress_bar(threaded_map(rows, groups.each()), "Summing kernels", progress, len(groups.mag))
    values, indices, scales = zip(*bar, strict=True)
    group = np.repeat(np.arange(len(indices), dtype=np.int32), [index.size // _BLOCK for index in indices])
    # Empty blocks round their number up, so that a similar catalogue usually needs no new compilation.
    count = padded_rows(len(group), _MANY_BLOCKS)
    spare = count + -count % size(mesh) - len(group)
    empty = np.zeros((spare * _BLOCK, GROUP), values[0].dtype)
    return KernelSums(
        place(mesh, np.concatenate([*values, empty]).reshape(-1, _BLOCK, GROUP)),
        place(mesh, np.pad(np.concatenate(indices).reshape(-1, _BLOCK), ((0, spare), (0, 0))).astype(np.int32)),
        place(mesh, np.pad(group, (0, spare), mode="edge")),
        as_float(np.log(scales)),
    )


def multiply(
    blocks: KernelSums, coefficients: Float[Array, " splines"], mesh: Mesh | None
) -> Float[Array, "groups GROUP"]:
    """Each cluster's kernel sum, short of its `log_scale`."""

    def own(rows: tuple[Array, ...], coefficients: Array) -> Array:
        values, spline, group = rows
        # Without the barrier, XLA recomputes a coefficient each time that it is gathered.
        coefficients = jax.lax.optimization_barrier(coefficients)
        gathered = coefficients.at[spline].get(mode="promise_in_bounds", wrap_negative_indices=False)
        sums = jnp.einsum("ns,nsc->nc", gathered, values, precision="highest")
        return jax.ops.segment_sum(sums, group, len(blocks.log_scale), indices_are_sorted=True)

    return each(mesh, own, (blocks.values, blocks.spline, blocks.group), coefficients).sum(axis=0)
