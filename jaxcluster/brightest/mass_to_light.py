"""How a cluster's mass-to-light ratio changes with age, as a table."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import Distribution

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float
from jaxcluster.bands import canonical
from jaxcluster.brightest.magnitudes import from_vega_magnitude
from jaxcluster.distributions import Kroupa
from jaxcluster.stellar import Band, IsochroneGrid

# The quadrature takes ages to be spread evenly in log over a step, so steps are short in both age and ratio (dex).
_AGE_STEP, _RATIO_STEP = 0.025, 0.0125
UPSILON = "solMass s Hz / erg"  # the unit of a mass-to-light ratio
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class MassToLight(eqx.Module):
    """A mass-to-light ratio that is a power law in age between tabulated points. It need not be monotonic.

    Args:
        log_age: log10 years, increasing, (ages,).
        log_upsilon: log10 of mass over luminosity at each age, in solar masses per erg/s/Hz, (ages,).
    """

    log_age: Float[Array, " ages"]
    log_upsilon: Float[Array, " ages"]

    def __init__(self, log_age: ArrayLike, log_upsilon: ArrayLike) -> None:
        age = np.asarray(in_unit(log_age, "dex(yr)", "log_age"), dtype=float)
        ratio = np.asarray(in_unit(log_upsilon, f"dex({UPSILON})", "log_upsilon"), dtype=float)
        if age.ndim != 1 or age.size < 2 or age.shape != ratio.shape:
            raise ValueError("MassToLight needs log_age and log_upsilon of one length, at least 2.")
        if not ((np.diff(age) > 0).all() and age[0] > 0 and age[-1] < 11):
            raise ValueError("MassToLight needs increasing ages, as log10 of years.")
        if not (np.abs(ratio + 20) < 10).all():
            raise ValueError("log_upsilon must be log10 of solar masses per erg/s/Hz, which is near -20.")
        parts = np.maximum(np.diff(age) / _AGE_STEP, np.abs(np.diff(ratio)) / _RATIO_STEP)
        parts = (
            np.ceil(np.minimum(parts - 1e-3, np.diff(age) / 1e-4)).clip(1).astype(int)
        )  # float32 must tell them apart
        steps = [np.linspace(*piece, endpoint=False) for piece in zip(age[:-1], age[1:], parts, strict=True)]
        fine = np.concatenate([*steps, age[-1:]])
        self.log_age, self.log_upsilon = as_float(fine), as_float(np.interp(fine, age, ratio))

    @classmethod
    def from_grid(
        cls,
        grid: IsochroneGrid,
        band: str | Band,
        *,
        feh: float = 0.0,
        helium: float | None = None,
        imf: Distribution | None = None,
    ) -> "MassToLight":
        """Mass at birth over the light of a fully sampled cluster, at each of the grid's ages.

        Args:
            grid: The isochrones.
            band: One of the grid's bands. If you gave the grid a `Band`, give that here too.
            feh: [Fe/H] in dex.
            helium: Its mass fraction Y, if the grid has that axis.
            imf: A distribution of stellar mass with a `mean`, by default `Kroupa()`.

        Returns:
            The table, for `Model(mass_to_light=...)`.
        """
        feh = in_unit(feh, "dex", "feh")
        helium = in_unit(helium, DIMENSIONLESS, "helium")
        name = band.name if isinstance(band, Band) else canonical(band)
        if name not in grid.bands:
            raise ValueError(f"The grid has no band {name}. It has {', '.join(grid.bands)}.")
        imf = Kroupa() if imf is None else imf
        if not isinstance(imf, Distribution) or imf.batch_shape or imf.event_shape:
            raise TypeError("The IMF must be one NumPyro distribution of stellar mass, such as Kroupa().")
        grid.isochrone(grid.log_age[0], feh, helium)  # raises outside the grid
        mag = np.asarray(_magnitude_of_a_solar_mass(grid, grid.bands.index(name), feh, helium, imf), dtype=float)
        if not np.isfinite(mag).all():
            raise ValueError("At some of the grid's ages the IMF has no living star. Lower its least mass.")
        return cls(grid.log_age, -from_vega_magnitude(mag, band))


@jax.jit
def _magnitude_of_a_solar_mass(
    grid: IsochroneGrid, column: int, feh: float, helium: float | None, imf: Distribution
) -> Float[Array, " ages"]:
    along, weight = as_float((_NODES[:, None] + 1) / 2), as_float(_WEIGHTS[:, None] / 2)

    def flux(log_age: Array) -> Array:
        stars = grid.isochrone(log_age, feh, helium)
        mass = stars.mass[:-1] * 10 ** (along * stars.log_mass_step)
        mag = stars.mag[:-1, column] + along * jnp.diff(stars.mag[:, column])
        number = jnp.exp(imf.log_prob(mass)) * mass * math.log(10) * stars.log_mass_step * weight
        return jnp.sum(jnp.where(imf.support(mass), number, 0.0) * 10 ** (-0.4 * mag))  # type: ignore[misc]

    return -2.5 * jnp.log10(jax.lax.map(flux, grid.log_age) / imf.mean)
