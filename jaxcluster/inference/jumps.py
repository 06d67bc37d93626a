"""The proposals of a reversible-jump sampler for mixtures (Green 1995; Richardson & Green 1997).

Given their number M, which is uniform, the components have independent priors and flat Dirichlet weights.
Each proposal returns the new mixture and the log of its acceptance ratio, less the likelihoods' ratio.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int
from numpyro.distributions import Distribution

_SPLIT_SCALES = 0.7  # the standard deviation of the log of the ratio between two children's scales


class Mixture(NamedTuple):
    """The state of `reversible_jump`, as its `log_likelihood` receives it.

    The first `count` slots hold components. The others have no weight, and values that the priors allow.

    Attributes:
        count: The number of components, an integer from 1 to `max_components`.
        kind: The form that all components share, as an index into `kinds`.
        weight: Each slot's share of the mixture, (max_components,). They sum to 1.
        location: Each slot's location, in the unit of its prior, (max_components,).
        scale: Each slot's scale, in the unit of its prior, (max_components,).
    """

    count: Int[Array, ""]  # type: ignore[assignment]
    kind: Int[Array, ""]
    weight: Float[Array, " slots"]
    location: Float[Array, " slots"]
    scale: Float[Array, " slots"]

    @property
    def active(self) -> Array:
        """Whether each slot holds a component, (max_components,)."""
        return jnp.arange(len(self.weight)) < self.count

    def _get(self, slot: Array) -> tuple[Array, ...]:
        return tuple(x[slot] for x in self[2:])

    def _set(self, slot: Array, *component: Array) -> "Mixture":
        here = jnp.arange(len(self.weight)) == slot
        return Mixture(*self[:2], *(jnp.where(here, new, old) for new, old in zip(component, self[2:], strict=True)))

    def _add(self, *component: Array) -> "Mixture":
        return self._set(self.count, *component)._replace(count=self.count + 1)

    def _remove(self, slot: Array) -> "Mixture":
        last = self._get(self.count - 1)
        return self._set(slot, *last)._set(self.count - 1, 0 * last[0], *last[1:])._replace(count=self.count - 1)

    def _normalised(self) -> "Mixture":
        return self._replace(weight=self.weight / self.weight.sum())


class Noise(NamedTuple):
    """The random numbers for one proposal."""

    uniform: Float[Array, " 5"]  # inside (0, 1)
    normal: Array
    location: Array  # from the priors
    scale: Array


def log_prior(prior: Distribution, value: Array) -> Array:
    inside = prior.support(value)
    return jnp.where(inside, prior.log_prob(jnp.where(inside, value, prior.support.feasible_like(value))), -jnp.inf)


class Space(eqx.Module):
    """The priors. A component of kind k has the mean location + offsets[k] scale, and the sd spreads[k] scale."""

    location: Distribution
    scale: Distribution
    offsets: Float[Array, " kinds"]
    spreads: Float[Array, " kinds"]
    extent: Array  # of the prior on locations

    def _identity(self) -> Any:
        """What a checkpoint compares. The extent follows from a prior, by way of a device's random numbers."""
        return self.location, self.scale, self.offsets, self.spreads

    def log_prior(self, location: Array, scale: Array) -> Array:
        return log_prior(self.location, location) + jnp.where(scale > 0, log_prior(self.scale, scale), -jnp.inf)

    def moments(self, kind: Array, location: Array, scale: Array) -> tuple[Array, Array]:
        return location + self.offsets[kind] * scale, self.spreads[kind] * scale

    def from_moments(self, kind: Array, mean: Array, sd: Array) -> tuple[Array, Array]:
        return mean - self.offsets[kind] * sd / self.spreads[kind], sd / self.spreads[kind]


Proposal = tuple[Mixture, Array]


def _choose(uniform: Array, count: Array | int) -> Array:
    return jnp.minimum((uniform * count).astype(int), jnp.maximum(count - 1, 0))


def _either(first: Array, one: Proposal, other: Proposal) -> Proposal:
    mixture = Mixture(*(jnp.where(first, a, b) for a, b in zip(one[0], other[0], strict=True)))
    return mixture, jnp.where(first, one[1], other[1])


def _moved(space: Space, old: Mixture, slot: Array, location: Array, scale: Array) -> Proposal:
    weight, *before = old._get(slot)
    ratio = space.log_prior(location, scale) - space.log_prior(*before) + jnp.log(scale / before[1])
    return old._set(slot, weight, location, scale), ratio


def shift_location(space: Space, old: Mixture, noise: Noise, step: Array) -> Proposal:
    slot = _choose(noise.uniform[0], old.count)
    _, location, scale = old._get(slot)
    return _moved(space, old, slot, location + step * jnp.sqrt(scale * space.extent), scale)


def shift_scale(space: Space, old: Mixture, noise: Noise, step: Array) -> Proposal:
    """Half of the time one flank stays where it is, since data may fix one flank and not the other."""
    slot = _choose(noise.uniform[0], old.count)
    _, location, scale = old._get(slot)
    flank = jnp.where(noise.uniform[1] < 0.25, -1, noise.uniform[1] > 0.75)
    return _moved(space, old, slot, location + flank * scale * jnp.expm1(step), scale * jnp.exp(step))


def shift_weight(space: Space, old: Mixture, noise: Noise, step: Array) -> Proposal:
    """A step in the logit of one weight, whose prior is Beta(1, M - 1)."""
    slot = _choose(noise.uniform[0], old.count)
    weight, *rest = old._get(slot)
    new = old._set(slot, weight * jnp.exp(step), *rest)
    return new._normalised(), step - old.count * jnp.log(new.weight.sum())


def birth_or_death(space: Space, old: Mixture, noise: Noise, step: Array) -> Proposal:
    """A new component is drawn from its prior, with a Beta(1, M) weight, so only the likelihood is left."""
    born = old._add(jnp.expm1(-jnp.log(noise.uniform[1]) / old.count), noise.location, noise.scale)
    dead = old._remove(_choose(noise.uniform[1], old.count))
    return _either(
        noise.uniform[0] < 0.5,
        (born._normalised(), jnp.where(old.count < len(old.weight), 0.0, -jnp.inf)),
        (dead._normalised(), jnp.where(old.count > 1, 0.0, -jnp.inf)),
    )


def _split_ratio(space: Space, kind: Array, count: Array, parent: tuple, first: tuple, second: tuple) -> Array:
    """For a split of one among `count` components. A merge has its negative.

    The split draws the first child's share of the weight, its distance from the second (uniform over what the
    variance allows) and the log of their scales' ratio.
    """
    variances = [weight * (scale / parent[2]) ** 2 for weight, _, scale in (first, second)]
    shares = first[0] / parent[0] * second[0] / parent[0]
    jacobian = parent[0] / shares * jnp.sqrt(variances[0] * variances[1]) / sum(variances) * space.spreads[kind]
    priors = space.log_prior(*first[1:]) + space.log_prior(*second[1:]) - space.log_prior(*parent[1:])
    proposal = norm.logpdf(jnp.log(first[2] / second[2]), scale=_SPLIT_SCALES) - jnp.log(2.0)
    return priors + jnp.log(count * jacobian) + 2 * jnp.log(parent[2]) - proposal


def split_or_merge(space: Space, old: Mixture, noise: Noise, step: Array) -> Proposal:
    """Both keep the mixture's mean and variance, so they are accepted where births are not."""
    kind, (_, pick, share, apart, other) = old.kind, noise.uniform
    slot = _choose(pick, old.count)
    one = old._get(slot)
    mean, sd = space.moments(kind, *one[1:])

    gap, ratio = (2 * apart - 1) * sd / jnp.sqrt(share * (1 - share)), jnp.exp(_SPLIT_SCALES * noise.normal)
    second_sd = sd * jnp.sqrt(4 * apart * (1 - apart) / (share * ratio**2 + 1 - share))
    first = one[0] * share, *space.from_moments(kind, mean - (1 - share) * gap, ratio * second_sd)
    second = one[0] * (1 - share), *space.from_moments(kind, mean + share * gap, second_sd)
    split = _split_ratio(space, kind, old.count, one, first, second)

    partner = (slot + 1 + _choose(other, old.count - 1)) % old.count
    two = old._get(partner)
    (mean_2, sd_2), part = space.moments(kind, *two[1:]), two[0] / (one[0] + two[0])
    variance = (1 - part) * sd**2 + part * sd_2**2 + part * (1 - part) * (mean_2 - mean) ** 2
    both = one[0] + two[0], *space.from_moments(kind, mean + part * (mean_2 - mean), jnp.sqrt(variance))
    merge = -_split_ratio(space, kind, old.count - 1, both, one, two)
    return _either(
        noise.uniform[0] < 0.5,
        (old._set(slot, *first)._add(*second), jnp.where(old.count < len(old.weight), split, -jnp.inf)),
        (old._set(slot, *both)._remove(partner), jnp.where(old.count > 1, merge, -jnp.inf)),
    )


def switch_kind(space: Space, old: Mixture, noise: Noise, step: Array) -> Proposal:
    """Every component keeps its mean and variance, or half of the time its location and scale."""
    kinds = len(space.offsets)
    kind = (old.kind + 1 + _choose(noise.uniform[0], kinds - 1)) % kinds
    matched = space.from_moments(kind, *space.moments(old.kind, old.location, old.scale))
    change = old.active & (noise.uniform[1] < 0.5)
    location, scale = jnp.where(change, matched[0], old.location), jnp.where(change, matched[1], old.scale)
    ratios = space.log_prior(location, scale) - space.log_prior(old.location, old.scale) + jnp.log(scale / old.scale)
    return old._replace(kind=kind, location=location, scale=scale), jnp.sum(ratios, where=change)


Move = Callable[[Space, Mixture, Noise, Array], Proposal]
SHIFTS: tuple[Move, ...] = (shift_location, shift_scale, shift_weight)
