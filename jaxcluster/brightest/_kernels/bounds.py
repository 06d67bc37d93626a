"""Minima and maxima whose gradients survive compilation.

JAX differentiates `max` by testing its result for equality with each argument. XLA may compute an argument twice and
round the copies differently; the test then fails, and the gradient is zero or NaN. These compare, and never equate.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


def at_least(x: Array, floor: ArrayLike) -> Array:
    return jnp.where(x < floor, floor, x)


def at_most(x: Array, ceiling: ArrayLike) -> Array:
    return jnp.where(x > ceiling, ceiling, x)


def lowest(x: Array) -> Array:
    return x.ravel()[x.argmin()] if x.size > 1 else x.reshape(())


def highest(x: Array) -> Array:
    return -lowest(-x)
