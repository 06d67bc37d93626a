"""Quadratic B-splines in (log mass, log age, A_V), through which the fast path sees a population.

The basis and its coefficients are never negative, so neither is any density made from them.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.interpolate import BSpline

from jaxcluster._util import as_float

_REFINEMENTS = 2


class Axis(NamedTuple):
    """The splines along one axis. Each has a node, at which the population is evaluated."""

    knots: Float[Array, " nodes+3"]
    nodes: Float[Array, " nodes"]
    stencil: Float[Array, "3 nodes"]  # the previous, own and next spline's value at each node
    doubled: Array  # nodes whose neighbours are both exact, where a refinement may go twice as far


Splines = tuple[Axis, Axis, Axis]


def _axis(low: float, high: float, inner_knots: np.ndarray) -> Axis:
    knots = np.concatenate([[low] * 3, inner_knots, [high] * 3])
    # The nodes are Greville's, where a straight line is its own coefficient. Those on a break or
    # an end move a hair into their piece, so that they take the value from the right side of a jump.
    nodes = (knots[1:-2] + knots[2:-1]) / 2
    nodes += 1e-5 * np.sign(knots[:-3] + knots[3:] - 2 * nodes) * (knots[1:-2] == knots[2:-1])
    values = np.pad(BSpline.design_matrix(nodes, knots, 2).toarray(), ((0, 0), (1, 1)))
    stencil = np.array([np.diagonal(values, k) for k in range(3)])
    exact = np.pad(stencil[1] > 0.9, 1)
    return Axis(*map(as_float, (knots, nodes, stencil)), jnp.asarray(exact[:-2] & exact[2:] & ~exact[1:-1]))


def make_splines(ranges: dict[str, tuple[float, float]], spacing: tuple[float, float, float]) -> Splines:
    """Smooth splines in mass and age. In A_V, separate pieces that start at multiples of the spacing:
    these are exact for a piecewise-linear distribution with its knots there, even one that ends in a jump.
    """
    axes = []
    for (name, (low, high)), step in zip(ranges.items(), spacing, strict=True):
        high = max(high, low + 1e-3)
        if name == "a_v":
            breaks = step * np.arange(math.ceil(low / step + 0.01), math.floor(high / step - 0.01) + 1)
            axes.append(_axis(low, high, np.repeat(breaks, 3)))
        else:
            axes.append(_axis(low, high, np.linspace(low, high, math.ceil((high - low) / step) + 1)[1:-1]))
    return axes[0], axes[1], axes[2]


def shape(splines: Splines) -> tuple[int, ...]:
    return tuple(axis.nodes.size for axis in splines)


def nodes(splines: Splines) -> tuple[Array, ...]:
    """log mass, log age and A_V at the nodes, shaped to broadcast."""
    return jnp.ix_(*(axis.nodes for axis in splines))


def _basis(axis: Axis, x: Array) -> tuple[Array, Float[Array, "points 3"]]:
    """The first of the three splines that cover each point, and their values there."""
    first = jnp.searchsorted(axis.knots[3:-3], x, side="right", method="scan_unrolled")
    a, b, c, d = (axis.knots[first + k] for k in range(1, 5))
    x = jnp.clip(x, b, c)
    falling, rising = (c - x) ** 2 / ((c - a) * (c - b)), (x - b) ** 2 / ((d - b) * (c - b))
    return first, jnp.stack([falling, jnp.maximum(1 - falling - rising, 0.0), rising], axis=-1)


def project(
    splines: Splines, total: Float[Array, "*nodes k"], points: Float[Array, "points 3"], values: Float[Array, "points k"]
) -> Float[Array, "*nodes k"]:
    """Add each point's values to `total`, shared among the 27 splines that cover it."""
    first, (mass, age, dust) = zip(*(_basis(axis, x) for axis, x in zip(splines, points.T, strict=True)), strict=True)
    shares = mass[:, :, None, None] * age[:, None, :, None] * dust[:, None, None, :]
    window = jax.lax.ScatterDimensionNumbers((1, 2, 3, 4), (), (0, 1, 2))
    updates = shares[..., None] * values[:, None, None, None]
    return jax.lax.scatter_add(total, jnp.stack(first, axis=-1), updates, window, mode="promise_in_bounds")


@jax.custom_jvp
def _ratio(a: Array, b: Array) -> Array:
    return a / b


@_ratio.defjvp
def _ratio_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # JAX's own rule squares the divisor, which underflows in a population's far tail.
    ratio = _ratio(*primals)
    return ratio, (tangents[0] - ratio * tangents[1]) / primals[1]


def coefficients(splines: Splines, density: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
    """Coefficients whose spline passes through `density` at the nodes.

    Solving for them linearly would ring and go negative beyond a steep cut-off. Instead each is scaled
    by the ratio of the wanted value to the present one, which for an exponential is right in one step.
    """
    for dimension, axis in enumerate(splines):
        along = (slice(None),) + (None,) * (2 - dimension)
        before, own, after = (weights[along] for weights in axis.stencil)
        wanted = density
        for _ in range(_REFINEMENTS):
            present = before * jnp.roll(density, 1, dimension) + own * density + after * jnp.roll(density, -1, dimension)
            ratio = jnp.maximum(_ratio(wanted, present + 1e-33), 0.1)
            density *= jnp.where(axis.doubled[along], ratio**2, ratio)
    return density
