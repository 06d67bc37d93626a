"""Multilinear interpolation on a rectangular grid."""

import itertools
import math
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxcluster._util import as_float


def multilinear(axes: Sequence[Array], values: Array, point: Sequence[ArrayLike]) -> Array:
    """Interpolate the leading axes of `values` at `point`, holding the edge's value beyond it.

    On a node the gradient is that of the interval above it, and on the last node that of the one below.
    """
    neighbours = []
    for axis, x in zip(axes, jnp.broadcast_arrays(*map(as_float, point)), strict=True):
        if axis.size == 1:
            neighbours.append([(jnp.zeros(x.shape, int), jnp.ones(x.shape))])
            continue
        i = jnp.searchsorted(axis[1:-1], x, side="right", method="scan_unrolled")
        t = (x - axis[i]) / (axis[i + 1] - axis[i])
        t = jnp.where(x < axis[0], 0.0, jnp.where(x > axis[-1], 1.0, t))
        neighbours.append([(i, 1 - t), (i + 1, t)])
    trailing = (...,) + (None,) * (values.ndim - len(axes))
    total = jnp.zeros(())
    for corner in itertools.product(*neighbours):
        index, weights = zip(*corner, strict=True)
        total += math.prod(weights)[trailing] * values[index]  # type: ignore[index]
    return total
