"""How far a simulated catalogue is from the real one (eq. 4.1 to 4.3)."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxcluster._padding import fill, padded_size
from jaxcluster._util import as_float
from jaxcluster.imf.masses import checked

NAMES = ("shape", "count", "mass", "centre")
_FEWEST = 10
_BINS = 512
_LEAST_PADDED = 4096  # stars
_MARGIN = 1.5  # dex beyond the observed masses
_ROUNDING = 1e-4  # by which two sums of the same masses may differ


class Distances(eqx.Module):
    """Distances from an observed catalogue. Call it with simulated masses.

    Args:
        masses: The observed solar masses, (stars,). There must be at least 10.
    """

    _start: Array
    _step: Array
    _spectrum: Complex[Array, " frequencies"]
    _count: Array
    _mass: Array
    _centre: Array

    def __init__(self, masses: ArrayLike) -> None:
        masses = checked(masses, _FEWEST)
        if np.ptp(np.percentile(masses, [25, 75])) == 0:
            raise ValueError("Half of the masses or more are equal, so their distribution has no width to compare.")
        low, high = np.log10([masses.min(), masses.max()])
        self._start, self._step = as_float(low - _MARGIN), as_float((high - low + 2 * _MARGIN) / (_BINS - 1))
        padded = as_float(fill(masses, padded_size(len(masses), least=_LEAST_PADDED)))
        self._spectrum = _spectrum(padded, self._start, self._step)
        self._count, self._mass = as_float(len(masses)), as_float(masses.sum())
        self._centre = as_float(np.log10(masses).mean())

    def __call__(self, masses: Float[Array, " size"]) -> dict[str, Array]:
        """How far a simulated catalogue is from the observed one.

        Args:
            masses: Simulated solar masses, padded with 0, (size,).

        Returns:
            A dictionary of numbers, which are all infinite if no star was observed.

            - shape: The L2 distance between Gaussian kernel density estimates of log10 mass.
            - count: The larger number of stars over the smaller, minus 1.
            - mass: The difference in total mass, in solar masses.
            - centre: The difference in mean log10 mass. It is not the paper's, and says more of a slope than "shape".
        """
        return self._distances(as_float(masses, "solMass", "masses"))

    @eqx.filter_jit
    def _distances(self, masses: Float[Array, " size"]) -> dict[str, Array]:
        count, mass = jnp.sum(masses > 0), masses.sum()
        difference = _spectrum(masses, self._start, self._step) - self._spectrum
        shape = jnp.sqrt(2 * jnp.sum(jnp.abs(difference) ** 2) / (_BINS * self._step))  # by Parseval's theorem
        centre = jnp.sum(jnp.where(masses > 0, jnp.log10(masses) - self._centre, 0.0)) / count
        found = shape, self._count_distance(count), jnp.abs(mass - self._mass), jnp.abs(centre)
        broken = jnp.isnan(mass) | (masses < 0).any()
        return {
            n: jnp.where(broken, jnp.nan, jnp.where(count > 0, d, jnp.inf)) for n, d in zip(NAMES, found, strict=True)
        }

    def _count_distance(self, count: Array) -> Array:
        return jnp.abs(count - self._count) / jnp.minimum(count, self._count)

    def _floor(self, stars: tuple[Array, Array], mass: tuple[Array, Array]) -> dict[str, Array]:
        """The least distances of a catalogue whose count and total mass lie in these ranges. NaN means unknown."""
        count = self._count_distance(jnp.clip(self._count, *stars)) * (1 - _ROUNDING)
        gap = jnp.abs(jnp.clip(self._mass, *mass) - self._mass) - _ROUNDING * self._mass
        return {
            name: jnp.where(d > 0, d, 0.0) for name, d in zip(NAMES, (0 * count, count, gap, 0 * count), strict=True)
        }


@jax.jit
def _spectrum(masses: Array, start: Array, step: Array) -> Array:
    """The Fourier series of the kernel density estimate, from masses shared linearly between bins.

    The bandwidth is the authors', 1.06 min(sd, IQR / 1.34) n^(-1/5). The quartiles come from the bins, since a
    sort would cost more than all the rest. Stars beyond the bins count as lying in the last one.
    """
    real = masses > 0
    n = as_float(real.sum())
    x = jnp.where(real, (jnp.log10(jnp.where(real, masses, 1.0)) - start) / step, 0.0)
    sd = jnp.sqrt(jnp.sum(jnp.where(real, x - x.sum() / n, 0.0) ** 2) / jnp.maximum(n - 1, 1))

    x = jnp.clip(x, 0, _BINS - 1)
    left = jnp.where(real, jnp.minimum(x.astype(jnp.int32), _BINS - 2), _BINS)
    left, shares = jax.lax.optimization_barrier((left, jnp.stack([real, x - left], axis=1)))
    whole, onward = jnp.zeros((_BINS, 2), x.dtype).at[left].add(shares, mode="drop").T
    counts = whole - onward + jnp.roll(onward, 1)

    # Each quartile lies between two order statistics, and each of those where the running count passes its rank.
    ranks = (n - 1) * jnp.array([0.25, 0.75])
    beyond = (jnp.floor(ranks)[:, None] + jnp.array([0.5, 1.5]))[..., None] - (jnp.cumsum(counts) - counts)
    lower, upper = jnp.clip(beyond / jnp.maximum(counts, 1e-6), 0, 1).sum(axis=-1).T
    first, third = lower + ranks % 1 * (upper - lower)
    bandwidth = 1.06 * jnp.minimum(sd, (third - first) / 1.34) * n**-0.2

    variance = jnp.maximum(bandwidth**2 - 1 / 6, 0)  # the bins have smoothed a little already
    return jnp.fft.rfft(counts) / n * jnp.exp(-2 * math.pi**2 * variance * as_float(np.fft.rfftfreq(_BINS)) ** 2)
