"""Poisson draws that stay right in float32.

`jax.random.poisson` compares k ln(mean) with ln k! in float32, which leaves no digits by a mean of 10^6. It also
takes seconds to compile. This is the same method, Hörmann's (1993) transformed rejection, without the cancellation.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import gammaln

from jaxcluster._util import as_float

TRIES = 16  # each succeeds at least 3 times in 4, so all fail less than once in 10^9
_SMALL = 10  # below this mean, invert the cumulative distribution instead
_TABLE = 48


def poisson(u: Float[Array, "2 tries"], mean: Array) -> Array:
    """A whole number, as a float, from `u`, which is uniform between 0 and 1."""
    counts = np.arange(_TABLE)
    log_factorial = as_float(gammaln(counts + 1))
    chances = jnp.exp(as_float(counts) * jnp.log(jnp.maximum(mean, 1e-30)) - mean - log_factorial)
    # Summed from the far end, so that rounding cannot leave a gap there.
    by_inversion = jnp.sum(jnp.cumsum(chances[:0:-1]) > 1 - u[0, 0])

    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a = -0.059 + 0.02483 * b
    x = u[0] - 0.5
    edge = 0.5 - jnp.abs(x)
    k = jnp.floor(mean) + jnp.floor((2 * a / edge + b) * x + mean % 1 + 0.43)
    envelope = (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
    stirling = (k - mean) - k * jnp.log1p((k - mean) / mean) - jnp.log(2 * math.pi * k) / 2 - 1 / (12 * k)
    exact = k * jnp.log(mean) - mean - log_factorial[jnp.clip(k, 0, _TABLE - 1).astype(int)]
    accepted = (k >= 0) & (jnp.log(u[1] * envelope) <= jnp.where(k < _TABLE, exact, stirling))
    return jnp.where(mean < _SMALL, by_inversion, k[jnp.argmax(accepted)])
