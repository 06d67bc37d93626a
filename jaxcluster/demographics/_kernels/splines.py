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
_SAMPLES = {"log_age": 4, "a_v": 8}  # between neighbouring knots
_TILT = {"log_mass": -math.log(10), "log_age": 0.5 * math.log(10), "a_v": 0.0}  # M^-2 and T^-0.5


class SplineAxis(NamedTuple):
    """The splines along one axis. Each is matched to a local average of the population's samples."""

    knots: Float[Array, " splines+3"]
    nodes: Float[Array, " splines"]  # Greville's points, at which a straight line is its own coefficient
    tilt: Float[Array, ""]  # each spline is multiplied by exp(tilt (x - its node))
    samples: Float[Array, " samples"]
    average: Float[Array, "splines samples"]
    overlap: Float[Array, "splines splines"]  # each average of each spline
    inverse: Float[Array, "splines splines"]


Splines = tuple[SplineAxis, SplineAxis, SplineAxis]


def _axis(name: str, low: float, high: float, inner_knots: np.ndarray) -> SplineAxis:
    knots = np.concatenate([[low] * 3, inner_knots, [high] * 3])
    nodes, tilt = (knots[1:-2] + knots[2:-1]) / 2, _TILT[name]
    if name in _SAMPLES:
        # Averages under the splines themselves make this a least-squares fit, which keeps the weight
        # of a kink or a step wherever it falls between the knots.
        edges = np.unique(knots)[:, None]
        x, weight = np.polynomial.legendre.leggauss(_SAMPLES[name])
        half = np.diff(edges, axis=0) / 2
        samples = (edges[:-1] + half * (x + 1)).ravel()
        average = BSpline.design_matrix(samples, knots, 2).toarray().T * (half * weight).ravel()
        average *= np.exp(tilt * (nodes[:, None] - samples)) / average.sum(axis=1, keepdims=True)
    else:
        # Single values follow a steep cut-off better. The ends move a hair inside the population's limits.
        samples, average = np.clip(nodes, low + 1e-5, high - 1e-5), np.eye(nodes.size)
    overlap = average @ (BSpline.design_matrix(samples, knots, 2).toarray() * np.exp(tilt * (samples[:, None] - nodes)))
    return SplineAxis(*map(as_float, (knots, nodes, tilt, samples, average, overlap, np.linalg.inv(overlap))))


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
        axes.append(_axis(name, low, high, inner))
    return axes[0], axes[1], axes[2]


def shape(splines: Splines) -> tuple[int, ...]:
    return tuple(axis.nodes.size for axis in splines)


def samples(splines: Splines) -> tuple[Array, ...]:
    """log mass, log age and A_V where `coefficients` needs the population, shaped to broadcast."""
    return jnp.ix_(*(axis.samples for axis in splines))


def _basis(axis: SplineAxis, x: Array) -> tuple[Array, Float[Array, "points 3"]]:
    """The first of the three splines that cover each point, and their values there."""
    first = jnp.searchsorted(axis.knots[3:-3], x, side="right", method="compare_all")
    # One table of all that a cell needs, since each look-up takes long to compile.
    cells = axis.nodes.size - 2
    table = jnp.stack(
        [*(axis.knots[k : k + cells] for k in range(1, 5)), *(axis.nodes[k : k + cells] for k in range(3))], 1
    )
    row = table.at[first].get(mode="promise_in_bounds", wrap_negative_indices=False)
    a, b, c, d = row[:, :4].T
    x = jnp.clip(x, b, c)
    falling, rising = (c - x) ** 2 / ((c - a) * (c - b)), (x - b) ** 2 / ((d - b) * (c - b))
    values = jnp.stack([falling, jnp.maximum(1 - falling - rising, 0.0), rising], axis=-1)
    return first, values * jnp.exp(axis.tilt * (x[:, None] - row[:, 4:]))


def project(
    splines: Splines,
    total: Float[Array, "*nodes k"],
    points: Float[Array, "points 3"],
    values: Float[Array, "points k"],
    column: Array | None = None,
) -> Float[Array, "*nodes k"]:
    """Add each point's values to `total`, shared among the 27 splines that cover it. They may start at a `column`."""
    first, (mass, age, dust) = zip(*(_basis(axis, x) for axis, x in zip(splines, points.T, strict=True)), strict=True)
    shares = mass[:, :, None, None] * age[:, None, :, None] * dust[:, None, None, :]
    window = jax.lax.ScatterDimensionNumbers((1, 2, 3, 4), (), (0, 1, 2) if column is None else (0, 1, 2, 3))
    first = first if column is None else (*first, column.astype(first[0].dtype))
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


def _along(matrix: Array, values: Array, axis: int) -> Array:
    return jnp.moveaxis(jnp.tensordot(matrix, values, (1, axis), precision="highest"), 0, axis)


def _solve_dust(axis: SplineAxis, density: Array) -> Array:
    """In A_V each piece is a parabola of its own. One that would dip below zero is lifted, keeping its area."""
    averages = _along(axis.average, density, 2)
    pieces = _along(axis.inverse, averages, 2).reshape(*density.shape[:2], -1, 3)
    lifted = jnp.maximum(pieces, 0.0)
    scale = _ratio(pieces.sum(axis=-1, keepdims=True), lifted.sum(axis=-1, keepdims=True) + 1e-33)
    return (lifted * jnp.maximum(scale, 0.0)).reshape(averages.shape)


def _solve_mass_age(mass: SplineAxis, age: SplineAxis, wanted: Array) -> Array:
    """The linear solution would ring, and go negative beyond a steep cut-off. Instead each coefficient is
    scaled by the ratio of the wanted average to the present one, which for an exponential is right at once.
    """
    solution = wanted
    for _ in range(4):
        present = _along(mass.overlap, _along(age.overlap, solution, 1), 0)
        solution *= jnp.maximum(_ratio(wanted, present + 1e-33), 0.3)
    return solution


def _squeezed_exp(x: Array, start: float, room: float) -> Array:
    """exp(x), with all below -`start` squeezed into `room` more: within float32's range, yet still sloping."""
    possible = x > -jnp.inf  # false for NaN too
    x = jnp.minimum(jnp.where(possible, x, 0.0), 30.0)
    depth = jnp.maximum(-start - x, 0.0)
    return jnp.where(possible, jnp.exp(jnp.maximum(x, -start) - room * depth / (room + depth)), 0.0)


@jax.jit
def coefficients(splines: Splines, ln_density: Array, ln_dust: Array, integrals: Array) -> Float[Array, " splines"]:
    """The coefficients of the spline through exp(ln_density + ln_dust), both given at the `samples`.

    `ln_dust` depends on A_V alone. If `ln_density` has length 1 along that axis, there is little to solve.
    The scale is such that the coefficients' mean, weighted by `integrals`, is about 1.
    """
    mass, age, dust = splines
    in_dust = _solve_dust(dust, _squeezed_exp(ln_dust - jax.lax.stop_gradient(ln_dust.max()), 20.0, 5.0))
    separable = ln_density.shape[-1] == 1
    weight = integrals.reshape(shape(splines)) * in_dust / integrals.sum()
    weight = weight.sum(axis=-1, keepdims=True) if separable else _along(dust.average.T, weight, 2)
    level = jax.lax.stop_gradient(logsumexp(ln_density + jnp.log(_along(age.average.T, weight, 1))))
    density = _along(age.average, _squeezed_exp(ln_density - level, 40.0, 12.0), 1)
    return (_solve_mass_age(mass, age, density if separable else _solve_dust(dust, density)) * in_dust).ravel()
