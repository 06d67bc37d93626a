"""The luminosity function from a table, for the many depths that an integral over errors needs.

The table is even in t = 16 f + ln[f / (1 - f)], where f is depth over span. Near its ends the luminosity function is
a power of the distance from them, and so a straight line in t, which can be continued beyond the table.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import expit

from jaxcluster._util import as_float
from jaxcluster.brightest._kernels import luminosity, quadrature
from jaxcluster.brightest._kernels.bounds import at_least, at_most
from jaxcluster.brightest._kernels.luminosity import Tail
from jaxcluster.brightest.parameters import Parameters
from jaxcluster.distributions._base import clamp

STRETCH = 16.0
_T, _STEP = np.linspace(-11.0, STRETCH + 10.0, 256, retstep=True)
_FLOOR, _SCALE = -120.0, 50.0  # logs; with this scale every term of the running sum fits float32

# From four neighbouring values to the coefficients of a Catmull-Rom cubic, of a line, and to two second differences.
_FROM_NEIGHBOURS = np.array(
    [
        *([0, 1, 0, 0], [-0.5, 0, 0.5, 0], [1, -2.5, 2, -0.5], [-0.5, 1.5, -1.5, 0.5]),
        *([0, 1, 0, 0], [0, -1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]),
        *([1, -2, 1, 0], [0, 1, -2, 1]),
    ]
).T
_WILD = 3.0  # a second difference at which a cubic would overshoot, as at a gap in a mixture


def fractions(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f and df/dt at each t."""
    logit = t - STRETCH / 2
    for halving in range(2, 50):
        logit += np.sign(t - logit - STRETCH * expit(logit)) * STRETCH / 2**halving
    return expit(logit), 1 / (STRETCH + 1 / (expit(logit) * expit(-logit)))


def cubics(values: Float[Array, " knots"]) -> Float[Array, "knots-3 4"]:
    """Coefficients, from the constant up, for each cell between even knots but the first and the last."""
    neighbours = values[np.arange(values.size - 3)[:, None] + np.arange(4)]
    c = jnp.matmul(neighbours, as_float(_FROM_NEIGHBOURS), precision="highest")
    return jnp.where(jnp.abs(c[:, 8:9]) + jnp.abs(c[:, 9:]) < _WILD, c[:, :4], c[:, 4:8])


def interpolate(table: Float[Array, "cells 4*functions"], place: Array) -> list[Array]:
    """The functions whose `cubics` stand side by side, `place` cells from the start. Beyond, they go on as lines."""
    cell = jnp.clip(place, 0, len(table) - 1).astype(int)
    # Each cell carries its own edge. XLA may compute a place twice, and round it to both sides of an edge.
    rows = jnp.column_stack([table, jnp.arange(len(table), dtype=table.dtype)])
    c = rows.at[cell].get(mode="clip", wrap_negative_indices=False)
    x = place - c[..., -1]
    s = clamp(x, 0.0, 1.0)
    return [
        c[..., i] + x * c[..., i + 1] + s**2 * (c[..., i + 2] + s * c[..., i + 3]) for i in range(0, table.shape[1], 4)
    ]


# The density has one more knot at each end than its integral, whose cells then all have cubics.
_AT_KNOTS = fractions(_T)[0]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_POWERS = ((_NODES + 1) / 2) ** np.arange(4)[:, None]
_LOG_ENDS = np.log([_AT_KNOTS[1], 1 - _AT_KNOTS[-2]])
_LOG_LENGTHS = np.log(_STEP * _WEIGHTS / 2 * fractions(_T[1:-2, None] + _STEP * _POWERS[1])[1])


def tabulated(model: Parameters) -> Tail:
    """Only the density is worked out. Its running integral gives the tail, so the two agree and are normalised."""
    span = luminosity.span(model)
    log_density = at_least(quadrature.log_density(model, span * as_float(_AT_KNOTS)), _FLOOR)
    densities = cubics(log_density)
    at_nodes = jnp.matmul(densities, as_float(_POWERS), precision="highest")
    cells = jnp.exp(at_nodes + as_float(_LOG_LENGTHS + _SCALE)).sum(axis=1)
    # Beyond each end of the table the density goes on as a power of the distance from that end.
    slopes = jnp.stack([densities[0, 1], log_density[-3] - log_density[-2]]) / float(_STEP)
    ends = jnp.exp(log_density[np.array([1, -2])] + as_float(_LOG_ENDS + _SCALE)) / (1 + at_least(slopes, 0.0))
    total = jnp.log(jnp.cumsum(jnp.concatenate([ends[:1], cells, ends[1:]])))
    table = jnp.concatenate([cubics(total[:-1] - total[-1]), densities[1:-1]], axis=1)
    shift = _SCALE - total[-1] - jnp.log(span)

    def tail(depth: Array) -> tuple[Array, Array]:
        inside = (depth > 1e-15) & (depth < span)
        d = jnp.where(inside, depth, span / 2)
        t = STRETCH / span * d + jnp.log(d / (span - d))
        brighter, density = interpolate(table, (t - float(_T[2])) / float(_STEP))
        outside = jnp.where(depth < span, -jnp.inf, 0.0)
        return jnp.where(inside, at_most(brighter, 0.0), outside), jnp.where(inside, density + shift, -jnp.inf)

    return tail
