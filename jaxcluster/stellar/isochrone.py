"""One isochrone."""

import equinox as eqx
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxcluster._units import in_unit
from jaxcluster.stellar.extinction import at_r_v, check_r_v, dimming

FIXED_R_V = (
    "R_V can't vary in this grid. It needs the Milky Way's law and no fixed extinction ratios; "
    "a grid that an older release saved must be built again."
)


class Isochrone(eqx.Module):
    """Stars of one age and composition, in order of initial mass.

    Every isochrone of a grid has the same number of points; those it doesn't need repeat its ends.

    Attributes:
        mass: Initial mass in solar masses, (points,).
        log_mass_step: The difference in log10 mass from each point to the next, (points - 1,). Weight by this:
            in late phases the masses themselves are equal in float32.
        log_teff: log10 of the effective temperature in K, (points,). NaN if the grid has magnitudes only.
        log_g: log10 of the surface gravity in cm/s², (points,), or NaN likewise.
        log_l: log10 of the luminosity in solar units, (points,), or NaN likewise.
        mag: Absolute Vega magnitudes without dust, (points, bands).
        inside: False if the parameters, being traced, lay outside the grid. The nearest isochrone
            is then returned, and a likelihood should give -inf.
        scatter: How far real stars lie from each point, (points, bands): a star has the magnitudes
            `mag + x * scatter`, for one standard normal x of its own. None if the grid has no model error.
    """

    mass: Float[Array, " points"]
    log_mass_step: Float[Array, " points-1"]
    log_teff: Float[Array, " points"]
    log_g: Float[Array, " points"]
    log_l: Float[Array, " points"]
    mag: Float[Array, "points bands"]
    inside: Bool[Array, ""]
    _extinction_ratios: Float[Array, "points 2 bands"]
    scatter: Float[Array, "points bands"] | None = None
    _r_v_response: Float[Array, "points 3 2 bands"] | None = None  # the coefficients that `at_r_v` takes

    def extinction(self, a_v: ArrayLike, r_v: ArrayLike | None = None) -> Float[Array, "points bands"]:
        """How much dust dims each star.

        Args:
            a_v: The extinction in V, in magnitudes: one number.
            r_v: A_V / E(B-V), from 2 to 6, in place of the grid's own. The grid's law must be the Milky Way's.

        Returns:
            The magnitudes to add to `mag`, (points, bands).
        """
        a_v = in_unit(a_v, "mag", "a_v")
        ratios = self._extinction_ratios
        if r_v is not None:
            if self._r_v_response is None:
                raise ValueError(FIXED_R_V)
            ratios += at_r_v(self._r_v_response, check_r_v(r_v))
        return dimming(ratios[..., 0, :], ratios[..., 1, :], a_v)
