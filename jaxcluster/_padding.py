"""A few sizes for arrays whose length follows the data, so that a second catalogue reuses the compiled programs."""

import copy
import dataclasses
import math
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from jaxcluster._opaque import Opaque

Module = TypeVar("Module", bound=eqx.Module)
Result = TypeVar("Result", bound=Any)

LEAST_SIZE = 64
_MANY = 1024  # rows, beyond which a third more work would cost more than a compilation
_SIZES_PER_DOUBLING = 8  # of so many rows


def padded_size(count: int, least: int = LEAST_SIZE) -> int:
    """The smallest size that holds `count` rows, among `least`, 1.5, 2, 3, 4, 6, 8... times `least`.

    Beyond `least`, under a third of the rows are then padding.
    """
    size = least
    while size < count:
        half_again = size + math.ceil(size / 2)
        if half_again >= count:
            return half_again
        size *= 2
    return size


def padded_rows(count: int, many: int = _MANY) -> int:
    """`padded_size` up to `many` rows. Beyond, the sizes lie closer: under a ninth of the rows are padding."""
    if count <= many:
        return padded_size(count)
    step = 2 ** (int(count).bit_length() - 1) // _SIZES_PER_DOUBLING
    return step * math.ceil(count / step)


def repeat_last(rows: ArrayLike, size: int, axis: int = 0) -> np.ndarray:
    """`rows`, lengthened to `size` by copies of the last. Unlike zeros, copies are sure to give finite terms."""
    return np.take(np.asarray(rows), np.minimum(np.arange(size), np.shape(rows)[axis] - 1), axis)


def fill(rows: ArrayLike, size: int, value: float = 0, axis: int = 0) -> np.ndarray:
    """`rows`, lengthened to `size` by rows of one value."""
    widths = [(0, 0)] * np.ndim(rows)
    widths[axis] = (0, size - np.shape(rows)[axis])
    return np.pad(np.asarray(rows), widths, constant_values=value)


def replaced(module: Module, **fields: Any) -> Module:
    """A copy of a module with other values in some fields. They may be static, and are not checked."""
    twin = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(twin, name, value)
    return twin


class Padded(eqx.Module):
    """What a sampler is given in a likelihood's place. Nothing in its shapes or static fields tells the true size.

    Attributes:
        like: A copy of the likelihood that has further rows, and none of what only the host uses.
        real: Which of its rows are the catalogue's.
    """

    like: Any
    real: Bool[Array, " rows"]
    _inputs: Opaque

    def __init__(self, original: Any, like: Any, real: np.ndarray) -> None:
        self.like = like
        self.real = jax.device_put(real)
        self._inputs = Opaque(original._identity())

    def _identity(self) -> Any:
        """A checkpoint knows it as the original."""
        return self._inputs.value

    def log_prob(self, *args: Any, **kwargs: Any) -> Array:
        """The likelihood's terms, with 0 in the further rows."""
        return jnp.where(self.real, self.like.log_prob(*args, **kwargs), 0.0)

    def trimmed(self, terms: ArrayLike) -> np.ndarray:
        """The catalogue's own terms, from an array with all rows along its last axis."""
        real = np.asarray(self.real)
        if real[: real.sum()].all():  # then a view serves, where a copy could take gigabytes
            return np.asarray(terms)[..., : real.sum()]
        return np.asarray(terms)[..., real]

    def trimmed_fit(self, fit: Result) -> Result:
        """A `Fit` with only the catalogue's own terms."""
        terms = {name: self.trimmed(values) for name, values in fit.log_likelihood.items()}
        return dataclasses.replace(fit, log_likelihood=terms)
