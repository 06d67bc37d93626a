"""One cluster's stars: where they lie, how they move, and the priors on both."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from jaxcluster.populations.membership import _king, _matrices
from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._sphere import Plane, chord_squared
from jaxcluster.populations.membership._stars import KM_S, Stars

_LEAST_PARALLAX = 0.1  # mas: a smaller one gives no distance, so sizes and speeds are scaled as if it were this


class Parameters(NamedTuple):
    """What is fitted, each on a scale where its prior is normal."""

    x: float  # the centre in the anchor's plane, in radians
    y: float
    log_core: float  # King's core radius, in radians
    log_envelope: float  # the tidal radius less the core radius
    logit_corona: float  # the share of the members that are spread evenly over the frame, beside the King profile
    logit_share: float  # of the frame's stars that are members
    log_field_excess: float  # corrects the field's density at the cluster's own parallax and motion
    parallax: float  # mas
    motion_x: float  # at the anchor, in mas/yr
    motion_y: float
    radial_velocity: float  # km/s: it makes the proper motions converge
    log_dispersion: float  # of the proper motions along one axis, in mas/yr
    log_depth: float  # the scatter of distances at the centre, as a share of the distance
    log_parallax_floor: float  # the scatter of parallaxes that neither errors nor depth explain, in mas
    log_error_scale: float  # multiplies the catalogue's errors
    log_tail: float  # Student's degrees of freedom, less 2

    @property
    def radii(self) -> tuple[float, float]:
        """King's core and tidal radius."""
        core = math.exp(self.log_core)
        return core, core + math.exp(self.log_envelope)

    @property
    def share(self) -> float:
        return expit(self.logit_share)

    @property
    def corona(self) -> float:
        return expit(self.logit_corona)

    @property
    def freedom(self) -> float:
        return 2 + math.exp(self.log_tail)


# The parameters that set the positions and numbers, and those that set the astrometry.
SKY = slice(0, Parameters._fields.index("parallax"))
MOTION = slice(SKY.stop, len(Parameters._fields))
RADII = [Parameters._fields.index(name) for name in ("log_core", "log_envelope")]


class Cluster:
    """A cluster near a first guess, which sets the axes of its parameters and the scale of their priors.

    Args:
        frame: The footprint over which its profile is normalised.
        centre: A direction near its centre: the anchor.
        radius: About the radius that holds half of its stars, in radians.
        parallax: About its parallax, in mas.

    Attributes:
        prior_mean, prior_sd: Of the `Parameters`, as arrays.
    """

    def __init__(self, frame: Frame, centre: np.ndarray, radius: float, parallax: float) -> None:
        self.frame = frame
        self.anchor = Plane(centre)
        self.radius = radius
        scale = max(parallax, _LEAST_PARALLAX)
        self.km_s = scale / KM_S  # in mas/yr
        parsec = scale / 1000  # in radians
        priors = {
            "x": (0.0, frame.radius),
            "y": (0.0, frame.radius),
            "log_core": (np.log(1.5 * parsec), 1.0),
            "log_envelope": (np.log(12 * parsec), 1.0),
            "logit_corona": (-4.0, 1.5),
            "logit_share": (-2.0, 3.0),
            "log_field_excess": (0.0, 0.2),
            "parallax": (parallax, 10.0),
            "motion_x": (0.0, 1000.0),
            "motion_y": (0.0, 1000.0),
            "radial_velocity": (0.0, 100.0),
            "log_dispersion": (np.log(np.hypot(0.6 * self.km_s, 0.03)), 1.0),
            "log_depth": (np.log(radius / 2), 0.5),  # as in a Plummer sphere
            "log_parallax_floor": (np.log(0.01), 0.7),
            "log_error_scale": (0.05, 0.15),
            "log_tail": (np.log(6.0), 1.0),
        }
        self.prior_mean, self.prior_sd = np.array([priors[name] for name in Parameters._fields]).T

    def centre(self, values: Parameters) -> np.ndarray:
        """As a direction."""
        return self.anchor.direction(np.array([values.x, values.y]))

    def velocity(self, values: Parameters) -> np.ndarray:
        """The space velocity over the distance, as a vector in mas/yr."""
        across = np.array([values.motion_x, values.motion_y]) @ self.anchor.axes
        return across + values.radial_velocity * self.km_s * self.anchor.origin

    def in_frame(self, values: Parameters) -> float:
        """The integral of the unnormalised King profile over the footprint."""
        squared, turns = self.frame.edge_from(self.centre(values))
        return max(float(turns @ _king.enclosed(squared, *values.radii)), 1e-30)

    def sky_density(self, values: Parameters, stars: Stars) -> np.ndarray:
        """The probability density of a member's position, per steradian."""
        squared = chord_squared(self.centre(values), stars.direction)
        king = _king.density(squared, *values.radii) / self.in_frame(values)
        return (1 - values.corona) * king + values.corona / self.frame.area

    def expected(self, values: Parameters, stars: Stars) -> tuple[np.ndarray, np.ndarray]:
        """The mean astrometry of a member at each star's place, (3, stars), and its scale matrix, (3, 3, stars)."""
        mean = np.empty((3, stars.size))
        mean[0] = values.parallax
        mean[1:] = self.velocity(values) @ stars.axes

        # A nearer member has a larger parallax and a larger proper motion, in proportion.
        # Lines of sight far from the centre are the deeper ones, as in a Plummer sphere.
        deepening = 1 + chord_squared(self.anchor.origin, stars.direction) / self.radius**2
        depth = math.exp(values.log_depth) * np.sqrt(np.minimum(deepening, 25)) * mean
        scale = depth[:, None] * depth
        scale += math.exp(2 * values.log_error_scale) * stars.covariance
        scale[0, 0] += math.exp(2 * values.log_parallax_floor)
        scale[1, 1] += math.exp(2 * values.log_dispersion)
        scale[2, 2] += math.exp(2 * values.log_dispersion)
        return mean, scale

    def motion_density(self, values: Parameters, stars: Stars) -> np.ndarray:
        """The probability density of a member's astrometry: Student's t, with tails for binaries and bad fits."""
        mean, scale = self.expected(values, stars)
        squared, determinant = _matrices.chi_squared(scale, stars.astrometry - mean)
        freedom = values.freedom
        power = (freedom + 3) / 2
        log_constant = math.lgamma(power) - math.lgamma(freedom / 2) - 1.5 * math.log(freedom * math.pi)
        return np.exp(log_constant - power * np.log(1 + squared / freedom)) / np.sqrt(determinant)

    def recentred(self, values: Parameters, members: Stars, weights: np.ndarray) -> tuple["Cluster", Parameters]:
        """The same cluster, anchored at its fitted centre and scaled to its members."""
        centre = self.centre(values)
        squared = chord_squared(centre, members.direction)
        radius = np.sqrt(np.quantile(squared, 0.5, weights=weights + 1e-12, method="inverted_cdf"))
        moved = Cluster(self.frame, centre, max(radius, 1e-6), values.parallax)
        velocity = self.velocity(values)
        motion_x, motion_y = moved.anchor.axes @ velocity
        radial = velocity @ centre / moved.km_s
        return moved, values._replace(x=0.0, y=0.0, motion_x=motion_x, motion_y=motion_y, radial_velocity=radial)


def first_guess(frame: Frame, seed: Stars, total: int) -> tuple[Cluster, Parameters]:
    """A cluster like a few of its stars, in a frame of `total`."""
    centre = frame.plane.direction(np.median(seed.xy, axis=1))
    radius = max(np.sqrt(np.median(chord_squared(centre, seed.direction))), 1e-6)
    cluster = Cluster(frame, centre, radius, float(np.median(seed.astrometry[0])))
    velocities = np.einsum("acn,an->cn", seed.axes, seed.astrometry[1:])
    motions = cluster.anchor.axes @ velocities
    motion = np.median(motions, axis=1)
    scatter = np.median(np.abs(motions.T - motion))
    values = Parameters(*cluster.prior_mean)
    return cluster, values._replace(
        log_core=np.log(radius),
        log_envelope=np.log(10 * radius),
        logit_share=np.log(seed.size / (total - seed.size + 1)),
        motion_x=motion[0],
        motion_y=motion[1],
        log_dispersion=max(values.log_dispersion, np.log(scatter + 1e-9)),
    )
