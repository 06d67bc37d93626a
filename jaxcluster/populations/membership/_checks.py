"""The reasons to look twice at a cluster that was found."""

from collections.abc import Iterator

import numpy as np

from jaxcluster.populations.membership import _sphere
from jaxcluster.populations.membership._census import OPEN_CLUSTER_SPEED, Census
from jaxcluster.populations.membership._group import Group

_LEAST_IN_FRAME = 0.8
_MOST_CORONA = 0.25
_MOST_EMPTY = 0.03
_SURE = 1.5  # times the threshold of significance


def described(group: Group) -> str:
    """A cluster in words."""
    values = group.values
    return (
        f"about {group.probability.sum():,.0f} stars at {_sphere.place(group.centre)} "
        f"(parallax {values.parallax:.2f} mas, proper motion {values.motion_x:.2f}, {values.motion_y:.2f} mas/yr)"
    )


def warnings(census: Census, group: Group, samples: dict[str, np.ndarray]) -> Iterator[str]:
    """Each reason, for the chosen one of a frame's clusters."""
    if others := [other for other in census.groups if other is not group]:
        yield (
            f"The frame holds more than one cluster. The result is for that of {described(group)}. Also found, and "
            f"counted as field: {'; '.join(map(described, others))}. To choose another, give its place as near=."
        )
    if group.significance < census.threshold:
        yield (
            "Many of these stars share one parallax and motion, and are taken for a cluster. But they are not "
            "significantly concentrated on the sky, so its centre and radii are poorly measured. If the table was cut "
            "in parallax or proper motion, they may be field stars that passed the cut."
        )
    elif group.significance < _SURE * census.threshold and not group.is_majority:
        yield (
            f"The cluster is only just significant: {group.significance:.0f}, where {census.threshold:.0f} is needed. "
            "Check that its members lie along an isochrone."
        )
    if group.speed > OPEN_CLUSTER_SPEED:
        yield (
            f"The members' velocities scatter by {group.speed:.0f} km/s, which is too much for an open cluster. Unless "
            "this is a globular cluster, they may be distant field stars seen through a gap in the dust."
        )
    if (inside := np.median(samples["share_in_frame"])) < _LEAST_IN_FRAME:
        yield (
            f"The cluster overfills the frame, which holds about {inside:.0%} of its King profile. The tidal radius is "
            "an extrapolation, and the number of members is of those in the frame. A wider frame would measure both."
        )
    if (corona := np.median(samples["corona_share"])) > _MOST_CORONA:
        yield (
            f"{corona:.0%} of the members are spread evenly over the frame, beside the King profile. They may be a "
            "corona or an association. If the table was cut in parallax or proper motion, they may be field stars."
        )
    if not group.is_majority and (empty := census.frame.empty_share(census.stars.xy)) > _MOST_EMPTY:
        yield (
            f"{empty:.0%} of the frame has no stars. The King profile takes the frame for one whole cone, box or "
            "convex polygon, so its radii are biased if the gaps reach the cluster."
        )
