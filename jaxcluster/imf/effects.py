"""What happens between a star's birth and its entry in a catalogue (section 3.2).

An effect is any function `effect(key, masses)` that returns as many masses, with 0 for each star that is lost.
A list of effects acts in order. Those here either lose stars or shift them in ln m, and also give the chances
of that, from which the exact likelihood is built.
"""

import abc
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray
from scipy.special import ndtr

from jaxcluster._core.masses import SelectedMasses
from jaxcluster._units import DIMENSIONLESS, has_unit, in_unit
from jaxcluster._util import Key, as_float, as_key, is_concrete, warn
from jaxcluster.imf.model import known
from jaxcluster.stellar import IsochroneGrid

Effect: TypeAlias = Callable[[PRNGKeyArray, Array], Array]
Effects: TypeAlias = Effect | Sequence[Effect]

_WHITE_DWARF_LOG_G = 7.0
_YOUNGEST = 2e4  # in years: more than any age given in Myr by mistake
_LIKE_MAGNITUDES = 16.0, 32.0  # the usual depths of surveys, and rare as masses at which stars are first found
_OTHER_RAMP = "imf.Ramp(zero, full) takes solar masses. For magnitudes there is completeness.Ramp(band, full, zero)."


class Selection(eqx.Module):
    """An effect that keeps or loses each star, by its mass alone."""

    @abc.abstractmethod
    def probability(self, mass: ArrayLike) -> Array:
        """The chance that a star is kept.

        Args:
            mass: Solar masses, of any shape.

        Returns:
            Probabilities, in the shape of `mass`.
        """

    def _corners(self) -> tuple[Array, ...]:
        """The masses at which that chance jumps or bends."""
        return ()

    def __call__(self, key: Key, masses: Array) -> Array:
        """Apply the effect.

        Args:
            key: A JAX random key, or a whole number.
            masses: Solar masses, padded with 0, (size,).

        Returns:
            The masses as they are seen, with 0 for each star that is lost, (size,).
        """
        key = as_key(key)
        masses = in_unit(masses, "solMass", "masses")
        return jnp.where(jax.random.uniform(key, masses.shape) < self.probability(masses), masses, 0.0)


class Ageing(Selection):
    """Stars above `max_mass` have died.

    Args:
        age: In years.
        grid: Take lifetimes from these isochrones: a star lives until it leaves the isochrone or becomes a white
            dwarf. By default it lives for 10^10 / m^3 years (eq. 3.6).
        feh: The isochrone's [Fe/H], in dex.
        helium: Its mass fraction Y, if the grid has that axis.

    Attributes:
        max_mass: Of a living star, in solar masses.
    """

    max_mass: Array

    def __init__(
        self, age: ArrayLike, grid: IsochroneGrid | None = None, *, feh: float = 0.0, helium: float | None = None
    ) -> None:
        age = in_unit(age, "yr", "age")
        feh = in_unit(feh, "dex", "feh")
        helium = in_unit(helium, DIMENSIONLESS, "helium")
        if (years := known("Ageing", "age", age)) and years < _YOUNGEST:
            raise ValueError(f"Ageing takes an age in years, such as 30e6, and {years:g} is too young for a star.")
        if grid is None:
            self.max_mass = as_float((1e10 / (years or as_float(age))) ** (1 / 3))
        else:
            stars = grid.isochrone(jnp.log10(as_float(age)), feh, helium)
            self.max_mass = jnp.max(jnp.where(stars.log_g < _WHITE_DWARF_LOG_G, stars.mass, 0.0))

    def probability(self, mass: ArrayLike) -> Array:
        """The chance that a star is kept.

        Args:
            mass: Solar masses, of any shape.

        Returns:
            Probabilities, in the shape of `mass`.
        """
        return as_float(as_float(mass, "solMass", "mass") <= self.max_mass)

    def _corners(self) -> tuple[Array, ...]:
        return (self.max_mass,)

    def _identity(self) -> str:
        """Rounded, since a mass from isochrones is worked out on a device, and its last bits depend on which."""
        return f"Ageing up to {float(self.max_mass):.3g}"

    def __call__(self, key: Key, masses: Array) -> Array:
        """Apply the effect.

        Args:
            key: A JAX random key, or a whole number.
            masses: Solar masses, padded with 0, (size,).

        Returns:
            The masses as they are seen, with 0 for each star that is lost, (size,).
        """
        masses = in_unit(masses, "solMass", "masses")
        return jnp.where(masses <= self.max_mass, masses, 0.0)


class Ramp(Selection):
    """Completeness that rises linearly in mass (eq. 3.4). For one in magnitude, see `completeness.Ramp`.

    Args:
        zero: The solar masses at and below which no star is found.
        full: The solar masses at and above which all are. If it equals `zero`, this is a hard cut, which keeps a star
            that lies on it.
    """

    zero: Array
    full: Array

    def __init__(self, zero: ArrayLike, full: ArrayLike) -> None:
        if isinstance(zero, str):
            raise TypeError(f"{zero!r} is no mass. {_OTHER_RAMP}")
        says_masses = has_unit((zero, full))
        zero = in_unit(zero, "solMass", "zero")
        full = in_unit(full, "solMass", "full")
        low = known("Ramp", "zero", zero, 0, np.inf)
        high = known("Ramp", "full", full)
        if low is not None and high is not None:
            if low > high:
                raise ValueError(
                    f"Ramp needs two masses with zero no greater than full, but got {low:g} and {high:g}. {_OTHER_RAMP}"
                )
            if not says_masses and _LIKE_MAGNITUDES[0] <= low < high <= _LIKE_MAGNITUDES[1]:
                message = f"{low:g} and {high:g} look like magnitudes. {_OTHER_RAMP} If they are masses, give a unit."
                warn(message)
        self.zero = as_float(zero)
        self.full = as_float(full)

    def probability(self, mass: ArrayLike) -> Array:
        """The chance that a star is kept.

        Args:
            mass: Solar masses, of any shape.

        Returns:
            Probabilities, in the shape of `mass`.
        """
        mass, width = as_float(mass, "solMass", "mass"), jnp.where(self.full > self.zero, self.full - self.zero, 1.0)
        return jnp.where(mass >= self.full, 1.0, jnp.maximum(mass - self.zero, 0.0) / width)

    def _corners(self) -> tuple[Array, ...]:
        return self.zero, self.full


class Completeness(Selection):
    """Any completeness in mass.

    Args:
        function: From an array of solar masses to values from 0 to 1, written with `jax.numpy`.

    Example:
        ```python
        from_table = imf.Completeness(lambda m: jnp.interp(m, masses, fractions))
        ```
    """

    function: Callable[[Array], ArrayLike] = eqx.field(static=True)

    def __init__(self, function: Callable[[Array], ArrayLike]) -> None:
        if not callable(function):
            raise TypeError(f"Completeness takes a function of mass, not {function!r}.")
        self.function = function
        trial = self.probability(np.geomspace(0.01, 100, 64))
        if is_concrete(trial) and not np.all((np.asarray(trial) >= 0) & (np.asarray(trial) <= 1)):
            raise ValueError("Completeness needs a function with values from 0 to 1. Divide percentages by 100.")

    def probability(self, mass: ArrayLike) -> Array:
        """The chance that a star is kept.

        Args:
            mass: Solar masses, of any shape.

        Returns:
            Probabilities, in the shape of `mass`.
        """
        return jnp.broadcast_to(as_float(self.function(as_float(mass, "solMass", "mass"))), np.shape(mass))


class CompletenessSteps(Selection):
    """A completeness that is constant between some masses, and 0 outside them. An isochrone fit hands one over.

    Attributes:
        edges: Rising, in solar masses, (steps + 1,).
        fraction: From each edge to the next, (steps,).
    """

    edges: Array
    fraction: Array

    def probability(self, mass: ArrayLike) -> Array:
        """The chance that a star is kept.

        Args:
            mass: Solar masses, of any shape.

        Returns:
            Probabilities, in the shape of `mass`.
        """
        return jnp.pad(self.fraction, 1)[jnp.searchsorted(self.edges, as_float(mass, "solMass", "mass"))]

    def _corners(self) -> tuple[Array, ...]:
        return tuple(np.asarray(self.edges))

    def _identity(self) -> str:
        """Rounded, since the steps are worked out on a device, and their last bits depend on which."""
        edges = np.asarray(self.edges)
        return f"Completeness from {edges[0]:.2g} to {edges[-1]:.2g}"


class Shift(eqx.Module):
    """An effect that moves stars in ln m, by amounts that do not depend on their masses."""

    @abc.abstractmethod
    def _share(self) -> float:
        """Of the stars, that move at all."""

    @abc.abstractmethod
    def _cdf(self, shift: np.ndarray) -> np.ndarray:
        """The chance that a star that moves does so by no more than `shift`."""


class LognormalErrors(Shift):
    """ln m is measured with a Gaussian error (eq. 3.5).

    Args:
        sigma: In natural log, so about the fractional error: 0.1 dex is 0.23. One number, or one for each
            observed star. A simulated star then takes one of them at random.
    """

    sigma: Array

    def __init__(self, sigma: ArrayLike) -> None:
        sigma = in_unit(sigma, DIMENSIONLESS, "sigma")
        if is_concrete(sigma):
            sigma = np.ma.filled(np.ma.asarray(sigma, dtype=float), np.nan)
            if np.ndim(sigma) > 1 or not (np.isfinite(sigma) & ((sigma > 0) if np.ndim(sigma) else sigma >= 0)).all():
                raise ValueError("LognormalErrors needs one sigma of 0 or more, or a positive one for each star.")
        self.sigma = as_float(sigma)

    def __call__(self, key: Key, masses: Array) -> Array:
        """Apply the effect.

        Args:
            key: A JAX random key, or a whole number.
            masses: Solar masses, padded with 0, (size,).

        Returns:
            The masses as they are seen, with 0 for each star that is lost, (size,).
        """
        key = as_key(key)
        masses = in_unit(masses, "solMass", "masses")
        sigma = self.sigma
        if sigma.ndim:
            key, choice_key = jax.random.split(key)
            sigma = jax.random.choice(choice_key, sigma, masses.shape)
        return masses * jnp.exp(sigma * jax.random.normal(key, masses.shape))

    def _share(self) -> float:
        return float(np.any(np.asarray(self.sigma)))

    def _cdf(self, shift: np.ndarray) -> np.ndarray:
        return ndtr(shift / np.asarray(self.sigma, dtype=float)[..., None])


class Binaries(Shift):
    """Some stars have an unresolved companion, and the pair is taken for one star of their combined light.

    Companions are extra: the mass function, the number of stars and the total mass are those of the primaries.

    Args:
        fraction: Of the stars, that have a companion.
        min_ratio: The companion's mass over the primary's is uniform from this to 1.
        luminosity_index: Light goes as this power of mass. With 1, the pair is given its total mass.
    """

    fraction: Array
    min_ratio: Array
    luminosity_index: Array

    def __init__(self, fraction: ArrayLike, min_ratio: ArrayLike = 0.0, luminosity_index: ArrayLike = 3.5) -> None:
        known("Binaries", "fraction", fraction, 0, 1)
        known("Binaries", "min_ratio", min_ratio, 0, 0.99)
        known("Binaries", "luminosity_index", luminosity_index)
        self.fraction, self.min_ratio, self.luminosity_index = map(as_float, (fraction, min_ratio, luminosity_index))

    def __call__(self, key: Key, masses: Array) -> Array:
        """Apply the effect.

        Args:
            key: A JAX random key, or a whole number.
            masses: Solar masses, padded with 0, (size,).

        Returns:
            The masses as they are seen, with 0 for each star that is lost, (size,).
        """
        key = as_key(key)
        masses = in_unit(masses, "solMass", "masses")
        u = jax.random.uniform(key, masses.shape)
        ratio = self.min_ratio + (1 - self.min_ratio) * u / self.fraction
        return masses * jnp.where(u < self.fraction, 1 + ratio**self.luminosity_index, 1) ** (1 / self.luminosity_index)

    def _share(self) -> float:
        return float(self.fraction)

    def _cdf(self, shift: np.ndarray) -> np.ndarray:
        index, least = float(self.luminosity_index), float(self.min_ratio)
        ratio = np.expm1(np.clip(index * shift, 0, np.log(2))) ** (1 / index)
        return np.clip((ratio - least) / (1 - least), 0, 1)


def as_effects(effects: Effects, observed: int | None = None) -> tuple[Effect, ...]:
    """One effect or several, as a tuple. Errors given star by star are checked against the number `observed`."""
    effects = (effects,) if callable(effects) else tuple(effects)
    for number, effect in enumerate(effects, start=1):
        if not callable(effect) or isinstance(effect, type):
            raise TypeError(f"An effect is an object such as Ageing(30e6), or a function(key, masses): not {effect!r}.")
        if observed is not None and isinstance(effect, LognormalErrors) and effect.sigma.ndim:
            if len(effect.sigma) != observed:
                raise ValueError(f"There are {len(effect.sigma)} errors for {observed} masses.")
            if number < len(effects):
                raise ValueError("Errors given star by star must be the last effect. Before another, give one sigma.")
    return effects


def with_selection(masses: Any, effects: Effects) -> tuple[Any, Effects]:
    """Masses and their effects. The result of `populations.mass_function` holds both; others pass unchanged."""
    if not isinstance(masses, SelectedMasses):
        return masses, effects
    if as_effects(effects):
        raise ValueError(
            "These masses come with their selection and turn-off, and are corrected for binaries. Leave effects out, "
            "or give them with the plain array `.masses`."
        )
    return masses.masses, (CompletenessSteps(*map(as_float, masses.completeness)),)


def observe(key: Key, masses: ArrayLike, effects: Effects) -> Float[Array, " size"]:
    """A cluster's stars as they would be catalogued.

    Args:
        key: A JAX random key, or a whole number.
        masses: Birth masses in solar masses, padded with 0, (size,).
        effects: One effect or a list, in the order in which they act. Each may be a `function(key, masses)`.

    Returns:
        The observed solar masses, (size,). Lost stars become 0, like the padding.

    Example:
        ```python
        seen = imf.observe(1, imf.Kroupa(n_stars=500).sample(0), [imf.Ageing(30e6), imf.Ramp(0.1, 0.5)])
        ```
    """
    return _observe(as_key(key), as_float(masses, "solMass", "masses"), as_effects(effects))


@eqx.filter_jit
def _observe(key: PRNGKeyArray, masses: Array, effects: tuple[Effect, ...]) -> Array:
    for effect, own_key in zip(effects, jax.random.split(key, len(effects)), strict=True):
        seen = as_float(effect(own_key, masses))
        if seen.shape != masses.shape:
            raise ValueError(f"An effect must return as many masses as it takes, but {effect!r} did not.")
        masses = jnp.where(masses > 0, seen, masses)  # padding stays 0, and a failed cluster NaN
    return masses


def describe(effects: Sequence[Effect]) -> list[dict[str, Any]]:
    """The effects as JSON can hold them, for the record."""
    described = []
    for effect in effects:
        fields: dict[str, Any] = dict(vars(effect)) if isinstance(effect, eqx.Module) else {}
        numbers = {name: np.asarray(value).tolist() for name, value in fields.items() if eqx.is_array_like(value)}
        described.append({"effect": getattr(effect, "__name__", type(effect).__name__), **numbers})
    return described
