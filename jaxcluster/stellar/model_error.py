"""How far real stars may lie from a calibrated grid."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import expit

from jaxcluster._util import as_float
from jaxcluster.stellar.interpolate import multilinear


class ModelError(eqx.Module):
    """Errors of log Teff at fixed luminosity, by the kind of star.

    Attributes:
        modes: The names of the smooth errors, each of which all the stars of a cluster or galaxy share.
        axes: [Fe/H], log age, and the published models' log Teff and log g.
        values: The standard deviation from star to star, and then the shift by one standard deviation of each mode.
    """

    modes: tuple[str, ...] = eqx.field(static=True)
    axes: tuple[Array, Array, Array, Array]
    values: Float[Array, "feh log_age teff log_g modes+1"]

    def __call__(self, feh: Array, log_age: Array, log_teff: Array, log_g: Array) -> Float[Array, "points modes+1"]:
        plane = multilinear(self.axes[:2], self.values, (feh, log_age))
        return multilinear(self.axes[2:], plane, (log_teff, log_g))

    @classmethod
    def provisional(cls) -> "ModelError":
        t, g = np.meshgrid(np.linspace(3.4, 4.6, 49), np.linspace(0, 5.5, 23), indexing="ij")
        giant = expit((3.4 - g) / 0.2) * expit((3.8 - t) / 0.02)
        hot = (1 - giant) * expit((t - 3.84) / 0.02)
        cool = (1 - giant) * expit((3.62 - t) / 0.02)
        rest = 1 - giant - hot - cool
        scatter = 0.012 * hot + 0.003 * rest + 0.004 * cool + 0.006 * giant
        values = np.stack([scatter, 0.01 * hot, 0.003 * (rest + cool), 0.003 * cool, 0.01 * giant], axis=-1)
        axes = jnp.zeros(1), jnp.zeros(1), as_float(t[:, 0]), as_float(g[0])
        return cls(("hot_stars", "dwarfs", "cool_dwarfs", "giants"), axes, as_float(values[None, None]))
