"""Quadratic B-splines in (log mass, log age, A_V), through which the fast path sees a population.

The basis and its coefficients are never negative, so neither is any density made from them. In mass and
age each spline is multiplied by a typical power law, which leaves only the departures from it to be fitted.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline

from jaxcluster._util import as_float

# Knot spacings in dex, and where they apply. They are wider where light says little: about the mass
# of a small cluster, which a few stars dominate, and about ages before the first stars evolve.
_SPACING = {"log_mass": ((2.5, 4.5), (0.5, 0.2)), "log_age": ((5.5, 6.5), (0.3, 0.12))}
_A_V_SPACING = 0.5
_TILT = {"log_mass": -math.log(10), "log_age": 0.5 * math.log(10), "a_v": 0.0}  # M^-2 and T^-0.5


class Axis(NamedTuple):
    """The splines along one axis. Each has a node, at which the population is evaluated."""

    knots: Float[Array, " nodes+3"]
    nodes: Float[Array, " nodes"]
    values: Float[Array, "nodes nodes"]  # at each node, of each spline
    inverse: Float[Array, "nodes nodes"]
    tilt: Float[Array, ""]  # each spline is multiplied by exp(tilt (x - its node))


Splines = tuple[Axis, Axis, Axis]


def _axis(low: float, high: float, inner_knots: np.ndarray, tilt: float) -> Axis:
    knots = np.concatenate([[low] * 3, inner_knots, [high] * 3])
    # The nodes are Greville's, where a straight line is its own coefficient. Those on a break or
    # an end move a hair into their piece, so that they take the value from the right side of a jump.
    nodes = (knots[1:-2] + knots[2:-1]) / 2
    nodes += 1e-5 * np.sign(knots[:-3] + knots[3:] - 2 * nodes) * (knots[1:-2] == knots[2:-1])
    values = BSpline.design_matrix(nodes, knots, 2).toarray() * np.exp(tilt * (nodes[:, None] - nodes))
    return Axis(*map(as_float, (knots, nodes, values, np.linalg.inv(values), tilt)))


def make_splines(ranges: dict[str, tuple[float, float]], resolution: int) -> Splines:
    """Smooth splines in mass and age. In A_V, separate pieces that start at multiples of the spacing:
    these are exact for a piecewise-linear distribution with its knots there, even one that ends in a jump.
    """
    axes = []
    for name, (low, high) in ranges.items():
        high = max(high, low + 1e-3)
        if name == "a_v":
            step = _A_V_SPACING / resolution
            inner = np.repeat(step * np.arange(math.ceil(low / step + 0.01), math.floor(high / step - 0.01) + 1), 3)
        else:
            x = np.linspace(low, high, 1000)
            count = cumulative_trapezoid(resolution / np.interp(x, *_SPACING[name]), x, initial=0)
            inner = np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1)[1:-1], count, x)
        axes.append(_axis(low, high, inner, _TILT[name]))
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
    values = jnp.stack([falling, jnp.maximum(1 - falling - rising, 0.0), rising], axis=-1)
    return first, values * jnp.exp(axis.tilt * (x[:, None] - axis.nodes[first[:, None] + jnp.arange(3)]))


def project(
    splines: Splines,
    total: Float[Array, "*nodes k"],
    points: Float[Array, "points 3"],
    values: Float[Array, "points k"],
) -> Float[Array, "*nodes k"]:
    """Add each point's values to `total`, shared among the 27 splines that cover it."""
    first, (mass, age, dust) = zip(*(_basis(axis, x) for axis, x in zip(splines, points.T, strict=True)), strict=True)
    shares = mass[:, :, None, None] * age[:, None, :, None] * dust[:, None, None, :]
    window = jax.lax.ScatterDimensionNumbers((1, 2, 3, 4), (), (0, 1, 2))
    # The barrier stops XLA from recomputing both factors for every element of their product.
    shares, values = jax.lax.optimization_barrier((shares, values))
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


def _solve_dust(axis: Axis, density: Array) -> Array:
    """In A_V each piece is a parabola of its own, so the linear solution is local."""
    return jnp.maximum(jnp.matmul(density, axis.inverse.T, precision="highest"), 0.1 * density)


def _solve_mass_age(mass: Axis, age: Axis, wanted: Array) -> Array:
    """The linear solution would ring, and go negative beyond a steep cut-off. Instead each coefficient is
    scaled by the ratio of the wanted value to the present one, which for an exponential is right at once.
    """
    solution = wanted
    for _ in range(3):
        present = jnp.einsum("im,jt,mta->ija", mass.values, age.values, solution, precision="highest")
        solution *= jnp.maximum(_ratio(wanted, present + 1e-33), 0.2)
    return solution


def _squeezed_exp(x: Array, start: float, room: float) -> Array:
    """exp(x), with all below -`start` squeezed into `room` more: within float32's range, yet still sloping."""
    possible = x > -jnp.inf  # false for NaN too
    x = jnp.minimum(jnp.where(possible, x, 0.0), 30.0)
    depth = jnp.maximum(-start - x, 0.0)
    return jnp.where(possible, jnp.exp(jnp.maximum(x, -start) - room * depth / (room + depth)), 0.0)


@jax.jit
def coefficients(splines: Splines, ln_density: Array, ln_dust: Array, integrals: Array) -> Float[Array, " splines"]:
    """The coefficients of the spline through exp(ln_density + ln_dust), both given at the nodes.

    `ln_dust` depends on A_V alone. If `ln_density` has length 1 along that axis, there is little to solve.
    The scale is such that the coefficients' mean, weighted by `integrals`, is about 1.
    """
    mass, age, dust = splines
    in_dust = _solve_dust(dust, _squeezed_exp(ln_dust - jax.lax.stop_gradient(ln_dust.max()), 20.0, 5.0))
    weight = integrals.reshape(shape(splines)) * in_dust
    separable = ln_density.shape[-1] == 1
    weight = weight.sum(axis=-1, keepdims=True) if separable else weight
    level = jax.lax.stop_gradient(logsumexp(ln_density + jnp.log(weight / integrals.sum())))
    density = _squeezed_exp(ln_density - level, 40.0, 12.0)
    solution = _solve_mass_age(mass, age, density if separable else _solve_dust(dust, density))
    return (solution * in_dust).ravel()
