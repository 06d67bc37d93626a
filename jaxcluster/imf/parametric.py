"""Clusters whose stars are independent draws from a mass function."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution

from jaxcluster import distributions
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import Key, as_float, as_key, is_concrete, warn
from jaxcluster.distributions._base import Bounded
from jaxcluster.distributions.imf import ChabrierForm
from jaxcluster.imf.model import Census, Simulator, known, round_up

_LOG_RISK = 30.0  # minus the natural log of the chance that a cluster overflows its array
_UNLIKELY_WIDTH = 1.5  # dex
_ABSURD = 5.0  # as the index of a mass function, or its width in dex, but usual as its upper limit


class Independent(Simulator):
    """Independent draws from any NumPyro distribution of mass.

    To be simulated, it needs one of `n_stars` and `total_mass`. The exact `Likelihood` needs neither.

    Args:
        distribution: Of one star's mass, in solar masses.
        n_stars: The number born, rounded to a whole one.
        total_mass: Or draw until the total first passes this many solar masses, and keep the last star. It
            needs the distribution's `icdf`.
    """

    distribution: Distribution
    n_stars: Array | None
    total_mass: Array | None
    _size: int | None = eqx.field(static=True, repr=False)

    def __init__(
        self, distribution: Distribution, *, n_stars: ArrayLike | None = None, total_mass: ArrayLike | None = None
    ) -> None:
        total_mass = in_unit(total_mass, "solMass", "total_mass")
        name = type(self).__name__
        if not isinstance(distribution, Distribution):
            raise TypeError(f"{name} takes a NumPyro distribution, not {type(distribution).__name__}.")
        if distribution.shape():
            raise ValueError(f"{name} takes one mass function, not an array of them. Use jax.vmap for many.")
        if n_stars is not None and total_mass is not None:
            raise ValueError(f"Give {name} either n_stars or total_mass, not both.")
        self._size = None
        if n_stars is not None and (count := known(name, "n_stars", n_stars)):
            self._size = max(round(count), 1)
        if total_mass is not None and known(name, "total_mass", total_mass):
            slots = _enough(distribution, as_float(total_mass))
            self._size = round_up(float(slots)) if is_concrete(slots) and np.isfinite(slots) else None
        self.distribution = distribution
        self.n_stars, self.total_mass = (None if x is None else as_float(x) for x in (n_stars, total_mass))

    def _capacity(self) -> int | None:
        return self._size

    def census(self, key: Key) -> Census:
        """The cheap part of one cluster.

        Args:
            key: A JAX random key, or a whole number.

        Returns:
            A `Census`: the array length that it needs, and what is already known of its stars.
        """
        valid = self.distribution._valid() if isinstance(self.distribution, Bounded) else True
        if self.n_stars is not None:
            return Census(jnp.where(valid, jnp.round(self.n_stars), 0), jnp.round(self.n_stars))
        if self.total_mass is None:
            raise ValueError(f"To be simulated, {type(self).__name__} needs n_stars or total_mass.")
        return Census(jnp.where(valid & (self.total_mass > 0), _enough(self.distribution, self.total_mass), 0))

    def form(self, key: Key, census: Census, size: int) -> Float[Array, " size"]:
        """The masses of the cluster that `census` describes.

        Args:
            key: A JAX random key, or a whole number.
            census: What `census` gave for this cluster.
            size: The length of the array, which is at least `census.slots`.

        Returns:
            Birth masses in solar masses, padded with 0, (size,).
        """
        masses = as_float(self.distribution.sample(as_key(key), (size,)))
        if self.total_mass is None:
            return jnp.where(jnp.arange(size) < census.stars, masses, 0.0)
        short = jnp.cumsum(masses) <= self.total_mass
        return jnp.where(short[-1], jnp.nan, jnp.where(jnp.arange(size) <= jnp.argmin(short), masses, 0.0))


@eqx.filter_jit
def _enough(distribution: Distribution, total_mass: Array) -> Array:
    """A number of stars whose total is practically sure to pass `total_mass`.

    Rounding each mass down to a quantile only lowers the total, and tames the tail. The sum of n positive numbers
    then falls t below its mean with a chance under exp(-t^2 / (2 n E[x^2])) (Maurer 2003).
    """
    rounded = as_float(distribution.icdf(as_float(np.arange(256) / 256)))
    mean, margin = rounded.mean(), jnp.sqrt(2 * _LOG_RISK * jnp.mean(rounded**2))
    return jnp.ceil(((margin + jnp.sqrt(margin**2 + 4 * mean * total_mass)) / (2 * mean)) ** 2)


def _looks_like_limits(first: ArrayLike, second: ArrayLike, least: float, *others: tuple[ArrayLike, float]) -> bool:
    """Whether two arguments are increasing masses that reach `least`, while `others` keep their defaults."""
    values = first, second, *(value for value, _ in others)
    if not is_concrete(values) or any(map(np.ndim, values)):
        return False
    return bool(0 < first < second and second >= least and all(value == default for value, default in others))  # type: ignore[operator]


def _mistaken(model: str, sets: str, other: str) -> str:
    return (
        f"The first two arguments of imf.{model} are {sets}, but these look like limits in mass, which "
        f"distributions.{other} takes. Give them here as low= and high=."
    )


class PowerLaw(Independent):
    """dN/dm proportional to m^index.

    Args:
        index: Of dN/dm. Salpeter's is -2.35.
        low, high: The limits in solar masses.
        n_stars: For a simulation: the number of stars born.
        total_mass: Or the solar masses after which no more are born.
    """

    def __init__(
        self,
        index: ArrayLike = -2.35,
        low: ArrayLike = 0.08,
        high: ArrayLike = 120.0,
        *,
        n_stars: ArrayLike | None = None,
        total_mass: ArrayLike | None = None,
    ) -> None:
        index = in_unit(index, DIMENSIONLESS, "index")
        low = in_unit(low, "solMass", "low")
        high = in_unit(high, "solMass", "high")
        if _looks_like_limits(index, low, _ABSURD, (high, 120.0)):
            message = _mistaken("PowerLaw", "the index and the lower limit", "Kroupa(low, high)")
            warn(message)
        super().__init__(distributions.PowerLaw(index, low, high), n_stars=n_stars, total_mass=total_mass)


class Kroupa(Independent):
    """Three power laws in dN/dm that join at 0.08 and 0.5 solar masses. The defaults are Kroupa's (2001).

    The slopes come first here, whereas `distributions.Kroupa` takes only the limits.

    Args:
        index_low, index_mid, index_high: Of dN/dm below 0.08, from there to 0.5, and above 0.5 solar masses.
        low, high: The limits in solar masses.
        n_stars: For a simulation: the number of stars born.
        total_mass: Or the solar masses after which no more are born.

    Example:
        ```python
        model = imf.Kroupa(index_high=-2.0, low=0.1, high=100.0, n_stars=500)
        ```
    """

    def __init__(
        self,
        index_low: ArrayLike = -0.3,
        index_mid: ArrayLike = -1.3,
        index_high: ArrayLike = -2.3,
        low: ArrayLike = 0.08,
        high: ArrayLike = 120.0,
        *,
        n_stars: ArrayLike | None = None,
        total_mass: ArrayLike | None = None,
    ) -> None:
        index_low = in_unit(index_low, DIMENSIONLESS, "index_low")
        index_mid = in_unit(index_mid, DIMENSIONLESS, "index_mid")
        index_high = in_unit(index_high, DIMENSIONLESS, "index_high")
        low = in_unit(low, "solMass", "low")
        high = in_unit(high, "solMass", "high")
        message = _mistaken("Kroupa", "slopes", "Kroupa(low, high)")
        if _looks_like_limits(index_low, index_mid, _ABSURD):
            raise ValueError(message)
        if _looks_like_limits(index_low, index_mid, 0.0, (index_high, -2.3), (low, 0.08), (high, 120.0)):
            warn(message)
        indices = jnp.stack([as_float(index) for index in (index_low, index_mid, index_high)], axis=-1)
        broken = distributions.BrokenPowerLaw(indices, distributions.Kroupa(low, high).edges)
        super().__init__(broken, n_stars=n_stars, total_mass=total_mass)


class Chabrier(Independent):
    """A lognormal up to one solar mass, and a power law above. The defaults are Chabrier's (2003) for single stars.

    Args:
        centre: The peak of dN/dlog m, in solar masses.
        width: In dex.
        index: Of dN/dm above one solar mass.
        low, high: The limits in solar masses.
        n_stars: For a simulation: the number of stars born.
        total_mass: Or the solar masses after which no more are born.
    """

    def __init__(
        self,
        centre: ArrayLike = 0.079,
        width: ArrayLike = 0.69,
        index: ArrayLike = -2.3,
        low: ArrayLike = 0.08,
        high: ArrayLike = 120.0,
        *,
        n_stars: ArrayLike | None = None,
        total_mass: ArrayLike | None = None,
    ) -> None:
        centre = in_unit(centre, "solMass", "centre")
        width = in_unit(width, "dex", "width")
        index = in_unit(index, DIMENSIONLESS, "index")
        low = in_unit(low, "solMass", "low")
        high = in_unit(high, "solMass", "high")
        message = _mistaken("Chabrier", "the lognormal's centre and width", "Chabrier2003(low, high)")
        if _looks_like_limits(centre, width, _ABSURD):
            raise ValueError(message)
        if _looks_like_limits(centre, width, _UNLIKELY_WIDTH, (index, -2.3), (low, 0.08), (high, 120.0)):
            warn(message)
        super().__init__(ChabrierForm(centre, width, index, low, high), n_stars=n_stars, total_mass=total_mass)
