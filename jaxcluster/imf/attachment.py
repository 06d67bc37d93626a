"""Star formation by preferential attachment (Cisewski-Kehe, Weller & Schafer 2019, section 3.1)."""

import math
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jaxtyping import Array, ArrayLike, Float

from jaxcluster._units import in_unit
from jaxcluster._util import Key, as_float, as_key
from jaxcluster.imf._kernels.poisson import TRIES, poisson
from jaxcluster.imf.model import Census, Simulator, known, round_up

MAX_GAMMA = 10.0  # beyond it, M^gamma spans more than float32 holds
_LOG_LARGEST = 80.0


class PreferentialAttachment(Simulator):
    """Mass arrives in exponential pieces, until their total first passes `total_mass`.

    Args:
        mean_piece: In solar masses; the paper's 1 / lambda.
        alpha: The chance that a piece starts a new star.
        gamma: Otherwise it joins a star of mass M with a chance proportional to M^gamma. From 0 to 10.
        total_mass: In solar masses. The piece that passes it is kept.

    Example:
        ```python
        masses = imf.PreferentialAttachment(mean_piece=0.25, alpha=0.3, gamma=1.0, total_mass=1000.0).sample(0)
        ```
    """

    mean_piece: Array
    alpha: Array
    gamma: Array
    total_mass: Array
    _size: int | None = eqx.field(static=True, repr=False)
    _is_sequential: ClassVar[bool] = True

    def __init__(self, mean_piece: ArrayLike, alpha: ArrayLike, gamma: ArrayLike, total_mass: ArrayLike) -> None:
        mean_piece = in_unit(mean_piece, "solMass", "mean_piece")
        total_mass = in_unit(total_mass, "solMass", "total_mass")
        check = partial(known, "PreferentialAttachment")
        check("alpha", alpha, 0, 1)
        check("gamma", gamma, 0, MAX_GAMMA)
        piece, total = check("mean_piece", mean_piece), check("total_mass", total_mass)
        self._size = round_up(total / piece + 8 * math.sqrt(total / piece) + 16) if piece and total else None
        self.mean_piece, self.alpha = as_float(mean_piece), as_float(alpha)
        self.gamma, self.total_mass = as_float(gamma), as_float(total_mass)

    def _capacity(self) -> int | None:
        return self._size

    def census(self, key: Key) -> Census:
        """The cheap part of one cluster.

        Args:
            key: A JAX random key, or a whole number.

        Returns:
            A `Census`: the array length that it needs, and what is already known of its stars.
        """
        # The pieces' running total is a Poisson process. So the founders and the joiners after the first piece are
        # independent Poisson counts, and the total overshoots by one more exponential.
        u = jax.random.uniform(as_key(key), (4 * TRIES + 1,))
        means = self.total_mass / self.mean_piece * jnp.stack([self.alpha, 1 - self.alpha])
        founders, joiners = jax.vmap(poisson)(u[1:].reshape(2, 2, TRIES), means)
        valid = (self.mean_piece > 0) & (self.total_mass > 0) & (self.alpha >= 0) & (self.alpha <= 1)
        valid &= (self.gamma >= 0) & (self.gamma <= MAX_GAMMA)
        mass = self.total_mass - self.mean_piece * jnp.log1p(-u[0])
        return Census(jnp.where(valid, 1 + founders + joiners, 0), 1 + founders, mass)

    def form(self, key: Key, census: Census, size: int) -> Float[Array, " size"]:
        """The masses of the cluster that `census` describes.

        Args:
            key: A JAX random key, or a whole number.
            census: What `census` gave for this cluster.
            size: The length of the array, which is at least `census.slots`.

        Returns:
            Birth masses in solar masses, padded with 0, (size,).
        """
        pieces, stars = (jnp.clip(as_float(n), 1, size).astype(jnp.int32) for n in (census.slots, census.stars))
        u = jax.random.uniform(as_key(key), (2 * size,)).reshape(2, size)
        # Given their number, the pieces cut total_mass at uniform points, and the last adds the overshoot.
        step = jnp.arange(size)
        gaps = jnp.where(step < pieces, -jnp.log(jnp.maximum(u[0], jnp.finfo(u.dtype).epsneg)), 0.0)
        piece = gaps * (self.total_mass / gaps.sum()) + jnp.where(step == pieces - 1, census.mass - self.total_mass, 0)
        # Weights are in units of a mean piece's, unless the largest would then overflow.
        log_unit = self.gamma * jnp.log(self.mean_piece)
        log_unit = jnp.maximum(log_unit, self.gamma * jnp.log(census.mass) - _LOG_LARGEST)
        # A CPU compiles one cluster's loop to native code and can stop it early; a GPU runs many in step.
        return lax.platform_dependent(
            *(piece, u[1], pieces, stars, self.gamma, log_unit),
            cpu=sequential_vmap(partial(attach, whole=False)),
            default=partial(attach, whole=True),
        )


def attach(
    piece: Float[Array, " size"],
    u: Float[Array, " size"],
    pieces: Array,
    stars: Array,
    gamma: Array,
    log_unit: Array,
    *,
    whole: bool,
) -> Float[Array, " size"]:
    """Share out the first `pieces` pieces among exactly `stars` stars, using one uniform number for each.

    A star's weight M^gamma never falls. So each step appends its gain in weight to a ledger of running totals,
    beside the star that gained it. A uniform point in the ledger then belongs to each star in proportion to its
    weight, and finding it is a search of a sorted array in which nothing is ever updated.

    With `whole`, the loop is a scan over all of the array, whose later pieces must be 0.
    """
    size = len(piece)
    get = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
    put = partial(lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)

    def weight(mass: Array) -> Array:
        return jnp.where(mass > 0, jnp.exp(gamma * jnp.log(mass) - log_unit), 0.0)

    def find(ledger: Array, point: Array) -> Array:
        entry = jnp.int32(0)
        for level in reversed(range(-(-(size - 1).bit_length() // 2))):  # four ways, whose reads overlap
            ends = [way * 4**level - 1 for way in (1, 2, 3) if way * 4**level < size]
            entry += 4**level * sum(jnp.int32(get(ledger, entry + end) <= point) for end in ends)
        return entry

    def step(t: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        ledger, owner, masses, weights, total, star, mass, own, born = state
        # Write the step before's result first. If a step wrote after reading, XLA would copy the arrays.
        ledger, owner = put(ledger, total, t - 1), put(owner, star, t - 1)
        masses, weights = put(masses, mass, star), put(weights, own, star)

        # A founder with the chance that leaves all orders of founders and joiners equally likely.
        left, unborn = as_float(jnp.maximum(pieces - t, 1)), as_float(stars - born)
        place = get(u, t) * left
        founds = place < unborn
        point = (place - unborn) / jnp.maximum(left - unborn, 1) * total

        def joined() -> Array:
            return get(owner, jnp.minimum(find(ledger, point), t - 1))

        star = jnp.where(founds, born, joined()) if whole else lax.cond(founds, lambda: born, joined)
        own = weight(mass := get(masses, star) + get(piece, t))
        total += jnp.maximum(own - get(weights, star), 0)
        return ledger, owner, masses, weights, total, star, mass, own, born + founds

    arrays = jnp.full(size, jnp.inf, piece.dtype), jnp.zeros(size, jnp.int32), *[jnp.zeros_like(piece)] * 2
    first = weight(piece[0]), jnp.int32(0), piece[0], weight(piece[0]), jnp.int32(1)
    _, _, masses, _, _, star, mass, _, _ = lax.fori_loop(1, size if whole else pieces, step, (*arrays, *first))
    return put(masses, mass, star)
