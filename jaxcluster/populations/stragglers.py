"""Blue stragglers: three groups that carry the main sequence on past the turn-off, to ten times its luminosity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxcluster._util import as_float
from jaxcluster.stellar.extinction import dimming
from jaxcluster.stellar.synthetic import M_BOL_SUN
from jaxcluster.stellar.thinning import ThinGrid

NEED_TEMPERATURES = "Blue stragglers need isochrones that have temperatures. Leave straggler_fraction out."
SHARES = np.array([0.55, 0.3, 0.15])  # of the groups
_PARENTS = 0.7  # `straggler_fraction` counts the stars above this share of the greatest mass
_BRIGHTER = np.array([0.15, 0.5, 0.9])  # each group's log L, less the turn-off's
_HOTTER = 0.06  # in log Teff, at the turn-off's luminosity
_TEFF_SLOPE = 0.14  # d log Teff / d log L along the main sequence
_MASS_SLOPE = 0.25  # d log m / d log L
_SPREAD_IN_L = 0.18  # within a group, in dex
_SPREAD_IN_TEFF = 0.035


class Stragglers(NamedTuple):
    """Each group is a Gaussian in the grid's bands.

    Attributes:
        mag: Its mean apparent magnitudes.
        shifts: Two independent shifts by one standard deviation: along the main sequence, and across it.
        dust: The change of `mag` with A_V.
        mass: In solar masses.
        mass_shift: The change of that with the first of `shifts`.
    """

    mag: Float[Array, "groups bands"]
    shifts: Float[Array, "2 groups bands"]
    dust: Float[Array, "groups bands"]
    mass: Float[Array, " groups"]
    mass_shift: Float[Array, " groups"]


def stragglers(thin: ThinGrid, population: dict[str, Array]) -> Stragglers:
    """Those of one population. The grid must have temperatures."""
    assert thin.grid._corrections is not None
    mass, log_teff, log_g, log_l = thin.turn_off(population["log_age"], population["feh"], population.get("helium"))

    # Each group's centre, a step along the main sequence from it, and a step across.
    brighter = as_float(_BRIGHTER + np.array([[0.0], [_SPREAD_IN_L], [0.0]]))
    hotter = _HOTTER + _TEFF_SLOPE * brighter + as_float(np.array([[0.0], [0.0], [_SPREAD_IN_TEFF]]))
    corrections = thin.grid._corrections(population["feh"], log_teff + hotter, log_g)
    mag = (M_BOL_SUN - 2.5 * (log_l + brighter))[..., None] - corrections[..., 0, :]

    ratios = jnp.where(thin.grid._fixed_ratios > 0, thin.grid._fixed_ratios, corrections[0, :, 1:])
    dust = dimming(ratios[:, 0], ratios[:, 1], population["a_v"])
    masses = mass * 10 ** (_MASS_SLOPE * brighter)
    apparent = mag[0] + population["distance_modulus"] + dust
    return Stragglers(apparent, mag[1:] - mag[0], ratios[:, 0], masses[0], masses[1] - masses[0])


def parents(mass: Float[Array, " points"], counts: Float[Array, " points-1"], greatest: Array) -> Array:
    """The number of stars of which `straggler_fraction` is a share.

    Args:
        mass: Along an isochrone.
        counts: The stars between each mass and the next.
        greatest: The mass of the last giant.
    """
    above = (mass[1:] - _PARENTS * greatest) / jnp.maximum(jnp.diff(mass), 1e-6)
    return jnp.sum(counts * jnp.clip(above, 0.0, 1.0), where=mass[:-1] <= greatest)


def draw(key: PRNGKeyArray, groups: Stragglers, count: int, a_v_scatter: Array) -> tuple[Array, Array]:
    """The magnitudes and masses of so many."""
    group_key, deviate_key = jax.random.split(key)
    group = jax.random.choice(group_key, len(SHARES), (count,), p=as_float(SHARES))
    along, across, dust = jax.random.normal(deviate_key, (3, count, 1))
    mag = groups.mag[group] + along * groups.shifts[0, group] + across * groups.shifts[1, group]
    return mag + dust * a_v_scatter * groups.dust[group], groups.mass[group] + along[:, 0] * groups.mass_shift[group]
