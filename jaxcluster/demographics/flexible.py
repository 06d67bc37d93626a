"""A mass-age distribution of any smooth form, as a check on the parametric ones."""

import math

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._util import as_float, is_concrete
from jaxcluster.demographics.model import Separable, number
from jaxcluster.stellar.interpolate import multilinear

_SPACING = 0.5  # dex between knots


class Flexible(Separable):
    """A density that is bilinear between knots, and held at its edge beyond them.

    Attributes:
        log_mass: The knots in log10 solar masses, increasing, (masses,).
        log_age: The knots in log10 years, increasing, (ages,).
        log_density: log10 of dN / (dlog M dlog T) at each pair of them, up to a constant, (masses, ages).
        extinction: Any NumPyro distribution of A_V in magnitudes, or None for a flat one.
    """

    log_mass: Float[Array, " masses"] = number("log_mass", "dex(solMass)")
    log_age: Float[Array, " ages"] = number("log_age", "dex(yr)")
    log_density: Float[Array, "masses ages"] = number("log_density", "dex")

    def __check_init__(self) -> None:
        knots = self.log_mass, self.log_age
        if any(x.ndim != 1 or (is_concrete(x) and not (np.diff(x) > 0).all()) for x in knots):
            raise ValueError("Flexible needs increasing knots in log mass and in log age.")
        if self.log_density.shape != tuple(map(len, knots)):
            raise ValueError(f"log_density needs the shape {tuple(map(len, knots))}, not {self.log_density.shape}.")

    def _mass_age(self, log_mass: Array, log_age: Array) -> Array:
        return math.log(10) * multilinear([self.log_mass, self.log_age], self.log_density, [log_mass, log_age])


class Surface(eqx.Module):
    """The prior: a plane, plus a thin plate whose squared curvature has the mean `curvature` squared."""

    log_mass: Array
    log_age: Array
    modes: Float[Array, "modes masses ages"]

    def __init__(self, ranges: dict[str, tuple[float, float]]) -> None:
        mass, age = (
            np.linspace(*ranges[n], max(3, round(np.ptp(ranges[n]) / _SPACING) + 1)) for n in ("log_mass", "log_age")
        )

        def derivative(knots: np.ndarray, order: int) -> np.ndarray:
            return np.diff(np.eye(len(knots)), order, axis=0) / (knots[1] - knots[0]) ** order

        bends = [math.comb(2, k) ** 0.5 * np.kron(derivative(mass, k), derivative(age, 2 - k)) for k in range(3)]
        stiffness, shapes = np.linalg.eigh(sum(bend.T @ bend for bend in bends))
        modes = (shapes[:, 3:] / np.sqrt(stiffness[3:])).T  # the first three are the plane's
        self.log_mass, self.log_age, self.modes = map(as_float, (mass, age, modes.reshape(-1, len(mass), len(age))))

    def log_density(self, alpha_m: Array, alpha_t: Array, amplitudes: Array) -> Array:
        """It is 0 at the knot nearest to 10^4 solar masses and 10^8 years."""
        values = (alpha_m + 1) * self.log_mass[:, None] + (alpha_t + 1) * self.log_age
        values += jnp.tensordot(amplitudes, self.modes, 1, precision="highest")
        return values - values[jnp.abs(self.log_mass - 4).argmin(), jnp.abs(self.log_age - 8).argmin()]
