"""From a raw Gaia cone to a cluster and its members."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcluster._units import in_unit
from jaxcluster._util import Key, numpy_rng, warn
from jaxcluster.photometry import Photometry
from jaxcluster.populations.membership import _checks, _sphere
from jaxcluster.populations.membership._census import Census
from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._group import Group
from jaxcluster.populations.membership._posterior import sample
from jaxcluster.populations.membership._quantities import quantities
from jaxcluster.populations.membership._stars import prepare
from jaxcluster.populations.membership.result import Membership

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

_AVERAGED_DRAWS = 50
_NEAR_ENOUGH = 0.1  # radii of the frame, if that is more than the radius that holds half of the cluster


class NoClusterError(ValueError):
    """The frame holds no significant cluster, or none near the place that was given."""


def find_members(
    photometry: Photometry, *, near: "tuple[float, float] | SkyCoord | None" = None, key: Key = 0
) -> Membership:
    """Find a cluster among the stars of a Gaia cone or box, and give each star's probability of belonging to it.

    The stars are fitted as a mixture of the cluster and a field that is learned from the same frame, in position,
    parallax and proper motion, through each star's errors. Colours are not used, and magnitudes only to describe the
    field. Other clusters in the frame are fitted too, count as field, and are named in a warning.

    Args:
        photometry: The stars, with positions, parallaxes and proper motions, and the errors of the last two. Give every
            star of a cone or box a few times wider than the cluster. A table that is nearly all members also works.
        near: Roughly where the cluster is: (RA, Dec) in degrees, or a `SkyCoord`. By default the most significant
            cluster in the frame is taken.
        key: A JAX random key, or a whole number, for the search and the posterior draws.

    Returns:
        A `Membership`: each star's probability, and the cluster's centre, motion, parallax and King profile.

    Raises:
        NoClusterError: If no stars are significantly together both on the sky and in their motions.

    Example:
        ```python
        phot = jc.read_photometry("cone.csv")
        membership = populations.find_members(phot, near=(6.31, 61.33))
        print(membership.summary())
        members = phot.select(membership.probability > 0.5)
        ```
    """
    stars, frame = prepare(photometry)
    target = None if near is None else _target(near, frame)
    rng = numpy_rng(key)
    census = Census(stars, frame, target, rng)
    group = _chosen(census, target)

    draws = sample(census.mixture(group), group.values, rng)
    everyone = census.mixture(group, final=True)
    probability = np.full(len(photometry), np.nan)
    some = draws[:: len(draws) // _AVERAGED_DRAWS]
    probability[stars.row] = sum(everyone.probability(values) for values in some) / len(some)
    probability.flags.writeable = False

    samples = quantities(group.cluster, draws, stars.size)
    warnings = tuple(_checks.warnings(census, group, samples))
    for message in warnings:
        warn(message)
    others = [_sphere.ra_dec(other.centre) for other in census.groups if other is not group]
    return Membership(probability, samples, group.significance, np.reshape(others, (-1, 2)), warnings)


def _target(near: Any, frame: Frame) -> np.ndarray:
    """The user's place as a direction."""
    given = (near.icrs.ra.deg, near.icrs.dec.deg) if hasattr(near, "icrs") else in_unit(near, "deg", "near")
    try:
        angles = np.array(given, dtype=float)
    except (TypeError, ValueError):
        angles = np.array([])
    if angles.shape != (2,) or not (np.abs(angles) <= (360, 90)).all():
        raise ValueError(f"near must be one (RA, Dec) in degrees, or one SkyCoord; not {near!r}.")
    target = _sphere.direction(*angles)
    if target @ frame.plane.origin < 0 or not frame.contains(frame.plane.project(target) / (1 + _NEAR_ENOUGH)):
        raise ValueError(
            f"near is at {_sphere.place(target)}, outside these stars, which lie within about "
            f"{_sphere.degrees(frame.radius):.2g} degrees of {_sphere.place(frame.plane.origin)}. "
            "Give RA and then Dec, both in degrees."
        )
    return target


def _chosen(census: Census, target: np.ndarray | None) -> Group:
    """The most significant cluster, or the nearest to the target."""
    if not census.groups:
        raise NoClusterError(
            f"There is no significant cluster among these {census.stars.size:,} stars: none are closer together, both "
            "on the sky and in parallax and proper motion, than chance allows. If a cluster fills the whole frame, "
            "take a wider one. If it is poor, take a narrower one or go fainter."
        )
    if target is None:
        return census.groups[0]

    def separation(group: Group) -> float:
        return float(np.sqrt(_sphere.chord_squared(target, group.centre)))

    least_reach = _NEAR_ENOUGH * census.frame.radius
    if nearby := [group for group in census.groups if separation(group) < max(group.cluster.radius, least_reach)]:
        return min(nearby, key=separation)
    raise NoClusterError(
        f"There is no significant cluster near {_sphere.place(target)}. "
        f"Elsewhere in the frame: {'; '.join(map(_checks.described, census.groups))}."
    )
