"""The sum of three truncated exponential variables, in closed form.

A cluster's ln L lies below the greatest possible by three such terms: one each for its mass, age and dust. The chance
that they add up to less than d is the integral of exp(linear function) over the part of a box under a plane.

Written out, as in appendices C and D of da Silva et al. (2014), that integral is a sum of terms of both signs over
differences of slopes. It cancels to nothing wherever two slopes meet, a side of the box is short, or d is small.
Here the solid is cut into tetrahedra instead. The mean of the exponential over each is a divided difference of exp
(the Hermite-Genocchi formula), so every term is positive and no parameter value is special.
"""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._util import safe_log
from jaxcluster.distributions.power_law import log_exprel

# Each path along the edges of a cube, from one corner to the opposite one, spans one of six equal tetrahedra.
_PATHS = np.array([np.tri(4, 3, -1, dtype=bool)[:, order] for order in itertools.permutations(range(3))])


def _divided_exp(nodes: list[Array]) -> Array:
    """The divided difference of exp at nodes that are not positive. They may be close or equal."""
    z = list(nodes)
    for end in range(len(z) - 1, 0, -1):
        for i in range(end):
            z[i], z[i + 1] = jnp.maximum(z[i], z[i + 1]), jnp.minimum(z[i], z[i + 1])
    terms = len(z) + (7 if z[0].dtype == jnp.float32 else 16)
    row = height = [jnp.exp(x) for x in z]
    series: list[list] = [[1 / math.factorial(n) for n in range(terms + 1)]] * len(z)
    for order in range(1, len(z)):
        previous, row = row, []
        for i in range(len(z) - order):
            # The recurrence cancels for close nodes. There, divide exp's Taylor series by each in turn.
            step = z[i + order] - z[i]
            quotient = [series[i][-1]]
            for coefficient in series[i][-2:0:-1]:
                quotient.append(coefficient + step * quotient[-1])
            series[i] = quotient[::-1]
            row.append(jnp.where(step > -1, height[i] * series[i][0], (previous[i + 1] - previous[i]) / step))
    return row[0]


@jax.custom_jvp
def _simplex(z: Float[Array, "corners ..."]) -> Array:
    """The integral of exp(f) over the unit simplex, where the linear f is z at the corners."""
    return _divided_exp(list(z))


@_simplex.defjvp
def _simplex_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The derivative in one node is the divided difference with that node twice, and together they add up to the value.
    (z,), (dz,) = primals, tangents
    slopes = jax.vmap(lambda again: _simplex(jnp.concatenate([z, again[None]])))(z)
    return slopes.sum(axis=0), (slopes * dz).sum(axis=0)


def _log_total(*simplices: tuple[Array, Array, list[Array]]) -> Array:
    """ln of the integral over simplices, each given as (whether it exists, size, f at its corners)."""
    exists, size = jnp.stack([s[0] for s in simplices]), jnp.stack([s[1] for s in simplices])
    z = jnp.where(exists, jnp.stack([jnp.stack(simplex[2]) for simplex in simplices], axis=1), -1e4)
    top = jax.lax.stop_gradient(z.max(axis=(0, 1, 2)))
    return top + safe_log(jnp.sum(jnp.where(exists, size * _simplex(z - top), 0.0), axis=(0, 1)))


def log_box(
    d: Float[Array, " points"], widths: Float[Array, "3 #points"], slopes: Float[Array, "3 #points"]
) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
    """ln P(sum < d) and ln of the density at d, for the sum of widths[i] s[i].

    Each s[i] lies between 0 and 1, with a density proportional to exp(slopes[i] s[i]). Widths may be zero.
    """
    h: list[Any]
    f: list[Any]
    h, f = ([sum(_PATHS[:, corner, i, None] * x[i] for i in range(3)) for corner in range(4)] for x in (widths, slopes))
    under = [x < d for x in h]  # the corners of each tetrahedron are in order of height
    gap, t, rest, p = {}, {}, {}, {}
    for i, j in itertools.combinations(range(4), 2):
        # The plane cuts the edge from i to j at the fraction t of its length, where f is p.
        cut = under[i] & ~under[j]
        gap[i, j] = jnp.where(cut, h[j] - h[i], 1.0)
        t[i, j] = jnp.where(cut, (d - h[i]) / gap[i, j], under[j])
        rest[i, j] = jnp.where(cut, (h[j] - d) / gap[i, j], ~under[j])
        p[i, j] = f[i] + t[i, j] * (f[j] - f[i])
    one, two, three = (under[i] & ~under[i + 1] for i in range(3))  # how many corners are under the plane
    f = [jnp.broadcast_to(x, one.shape) for x in f]

    # The section is one or two triangles, and what lies under it is one or three tetrahedra.
    first = [p[0, 2], p[0, 3], jnp.where(one, p[0, 1], p[1, 3])]
    second = [p[1, 3], jnp.where(two, p[0, 2], p[0, 3]), jnp.where(two, p[1, 2], p[2, 3])]
    base = jnp.where(two, rest[0, 2] * t[1, 2], rest[0, 3] * rest[1, 3])
    volume = _log_total(
        (under[0], t[0, 1] * t[0, 2] * t[0, 3], [f[0], p[0, 1], p[0, 2], p[0, 3]]),
        (two | three, t[0, 2] * rest[0, 3] * t[1, 3], [f[1], *first]),
        (two | three, base * jnp.where(two, t[1, 3], t[2, 3]), [jnp.where(two, f[1], f[2]), *second]),
    )
    area = _log_total(
        (one | two, t[0, 2] * jnp.where(one, t[0, 1] / gap[0, 3], rest[0, 3] / gap[1, 3]), first),
        (two | three, base / jnp.where(two, gap[1, 3], gap[2, 3]), second),
    )
    log_norm = log_exprel(slopes).sum(axis=0)
    return jnp.where(under[3][0], 0.0, volume - log_norm), area - log_norm
