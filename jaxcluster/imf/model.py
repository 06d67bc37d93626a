"""What all simulators of a cluster's birth masses share."""

import abc
import math
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import Key, as_float, as_key, is_concrete, positive_int
from jaxcluster.inference.sequential import on_device, spare_cpu

MAX_SLOTS = 2**22  # with this many pieces, float32 sums lose 0.06% of a runaway star


class Census(NamedTuple):
    """What is known of one cluster before its stars are formed.

    Attributes:
        slots: The least length of array that forming it takes. 0 says that the parameters are impossible.
        stars, mass: Its number of stars and their total in solar masses, or NaN if they are not known yet. ABC
            refuses a proposal without simulating it when these already rule it out.
    """

    slots: ArrayLike
    stars: ArrayLike = math.nan
    mass: ArrayLike = math.nan


class Simulator(eqx.Module):
    """Makes the stars of a cluster, in two steps, so that each cluster can be given an array of its own length.

    For one of your own, make the parameters its fields and write `census` and `form` with JAX.
    Mark any other field with `equinox.field(static=True)`.
    """

    _is_sequential: ClassVar[bool] = False  # whether `form` is a long loop, which suits a CPU

    @abc.abstractmethod
    def census(self, key: PRNGKeyArray) -> Census:
        """The cheap part of one cluster.

        Args:
            key: A JAX random key, or a whole number.

        Returns:
            A `Census`: the array length that it needs, and what is already known of its stars.
        """

    @abc.abstractmethod
    def form(self, key: PRNGKeyArray, census: Census, size: int) -> Float[Array, " size"]:
        """The masses of the cluster that `census` describes.

        Args:
            key: A JAX random key, or a whole number.
            census: What `census` gave for this cluster.
            size: The length of the array, which is at least `census.slots`.

        Returns:
            Birth masses in solar masses, padded with 0, (size,).
        """

    def _capacity(self) -> int | None:
        """A size that holds practically any cluster, if one is known without drawing it."""
        return None

    def sample(self, key: Key, *, size: int | None = None) -> Float[Array, " size"]:
        """One cluster's birth masses. Use `vmap` for many.

        A cluster is never cut short. One that does not fit raises an error, or is all NaN if it is traced,
        as is one with impossible parameters.

        Args:
            key: A JAX random key, or a whole number.
            size: The length of the array, needed only if the parameters that set it are traced. Preferential
                attachment takes an element for each piece, not for each star.

        Returns:
            Solar masses, padded with 0, (size,).

        Example:
            ```python
            masses = imf.Kroupa(total_mass=1000.0).sample(0)
            masses = masses[masses > 0]
            ```
        """
        key = as_key(key)
        size = self._capacity() if size is None else positive_int("size", size)
        if size is None:
            if not is_concrete(slots := _slots(self, key)):
                raise ValueError(f"The size of this {type(self).__name__} is traced. Give sample a size that holds it.")
            size = max(round_up(float(slots)), 1)
        if size > MAX_SLOTS:
            raise ValueError(f"This cluster takes an array of {size:.3g} elements, and the limit is {MAX_SLOTS}.")
        with on_device(spare_cpu() if self._is_sequential and is_concrete(self, key) else None):
            masses, slots = _sample(self, key, size)
        if is_concrete(slots) and not 0 < (needed := float(slots)) <= size:
            raise ValueError(
                f"This cluster needs a size of {needed:.0f}, not {size}."
                if needed
                else "The parameters are impossible."
            )
        return masses


def take_census(simulator: Simulator, key: PRNGKeyArray) -> Census:
    """`simulator.census` as arrays of the working precision, with 0 for slots that make no sense."""
    slots, stars, mass = map(as_float, simulator.census(key))
    return Census(jnp.where(slots >= 1, slots, 0.0), stars, mass)


@jax.jit
def _slots(simulator: Simulator, key: PRNGKeyArray) -> Array:
    return as_float(take_census(simulator, jax.random.split(key)[0]).slots)


@partial(jax.jit, static_argnames="size")  # Equinox's own jit would add a third to the cost of a cluster
def _sample(simulator: Simulator, key: PRNGKeyArray, size: int) -> tuple[Array, Array]:
    census_key, form_key = jax.random.split(key)
    census = take_census(simulator, census_key)
    slots = as_float(census.slots)
    return jnp.where((slots > 0) & (slots <= size), simulator.form(form_key, census, size), jnp.nan), slots


def round_up(slots: float) -> int:
    """To one of four sizes in each factor of two, so that similar clusters share a compiled program."""
    step = 2 ** max(int(slots).bit_length() - 3, 0)
    return step * math.ceil(slots / step)


def known(model: str, name: str, value: Any, low: float = 0.0, high: float | None = None) -> float | None:
    """A parameter's value once checked, or None if it is traced. With no `high`, it must be positive."""
    value = in_unit(value, DIMENSIONLESS, f"{model}'s {name}")
    if np.ndim(value):
        raise ValueError(f"{model} takes one {name}, not an array of them. Use jax.vmap for many.")
    if not is_concrete(value):
        return None
    if not (low < float(value) < math.inf if high is None else low <= float(value) <= high):
        wanted = "positive and finite" if high is None else f"between {low:g} and {high:g}"
        raise ValueError(f"{model}'s {name} must be {wanted}, not {float(value):g}.")
    return float(value)
