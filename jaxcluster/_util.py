"""Small helpers that every layer needs."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from tqdm.auto import tqdm


class JaxclusterWarning(UserWarning):
    """A result needs a second look before it is published."""


def as_float(x: Any) -> Array:
    """`x` as a JAX array of the working precision."""
    return jnp.asarray(x, dtype=float)


def is_concrete(*trees: Any) -> bool:
    """Whether the values are known now, so that they can be checked, rather than traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def safe_log(x: ArrayLike) -> Array:
    """Natural log that gives -inf, and a zero gradient, wherever `x` is not positive."""
    positive = jnp.greater(x, 0)
    return jnp.where(positive, jnp.log(jnp.where(positive, x, 1.0)), -jnp.inf)


def numpy_rng(key: PRNGKeyArray) -> np.random.Generator:
    """A NumPy generator seeded by a JAX key, for set-up that needs float64 in either precision."""
    return np.random.default_rng(np.asarray(jax.random.bits(key, (4,), jnp.uint32)))


def progress_bar(steps: Iterable[Any], label: str, show: bool) -> tqdm:
    """A bar that appears in terminals and notebooks, and stays out of logs."""
    return tqdm(steps, desc=label, disable=None if show else True, leave=False)


def positive_int(name: str, value: Any) -> int:
    """A count, which may be written as a float such as 1e7."""
    if not (value >= 1 and float(value).is_integer()):
        raise ValueError(f"{name} must be a positive whole number, not {value}.")
    return int(value)
