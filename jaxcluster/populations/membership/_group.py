"""A fitted candidate for a cluster, and how to tell whether two candidates are two clusters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jaxcluster.populations.membership import _matrices
from jaxcluster.populations.membership._cluster import Cluster, Parameters
from jaxcluster.populations.membership._sphere import chord_squared
from jaxcluster.populations.membership._stars import Stars, knot_weights

_APART = 3.0  # in standard deviations of the astrometry of well-measured members
_KNOTS = (0.005, 0.04, 0.15, 0.45, 0.9)  # quantiles of magnitude
_EVEN_MEMBERS = 15.0  # imagined members with the field's magnitudes, so that a few real ones don't make a pattern
_FEWEST_TO_SPLIT = 40
_ELONGATED = 1.4  # a ratio of variances below which it is not worth fitting two clusters


@dataclass(eq=False)
class Group:
    """A fitted candidate for a cluster.

    Attributes:
        cluster, values: The model, and the mode of its parameters.
        probability: That each star of the frame belongs to it.
        brightness: For each star, how much commoner its magnitude is among members than in the field. Without this, the
            fit would give bright members to the field and take faint field stars for members.
        significance: The log-likelihood ratio for its being concentrated on the sky.
    """

    cluster: Cluster
    values: Parameters
    probability: np.ndarray
    brightness: np.ndarray
    significance: float = 0.0

    @property
    def centre(self) -> np.ndarray:
        return self.cluster.centre(self.values)

    @property
    def speed(self) -> float:
        """Its velocity dispersion in km/s."""
        return float(np.exp(self.values.log_dispersion) / self.cluster.km_s)

    @property
    def is_majority(self) -> bool:
        """Whether it is most of the table, which then has too little field to compare it with."""
        return bool(self.probability.mean() > 0.5)

    def central_share(self, stars: Stars) -> float:
        """The members' share of all the stars in the circle that holds the innermost fifth of them."""
        outwards = self.probability[np.argsort(chord_squared(self.centre, stars.direction))]
        inner = np.searchsorted(np.cumsum(outwards), outwards.sum() / 5) + 1
        return float(outwards[:inner].mean())

    def density(self, stars: Stars) -> np.ndarray:
        """Of each star's position and astrometry if it is a member, times the members' share at its magnitude."""
        sky = self.cluster.sky_density(self.values, stars)
        return self.values.share * self.brightness * sky * self.cluster.motion_density(self.values, stars)

    def learn_brightness(self, stars: Stars) -> None:
        """Refit `brightness` to the probabilities, as a broken line in magnitude, by expectation-maximisation."""
        self.brightness = np.ones(stars.size)
        if self.is_majority:
            return
        hats = knot_weights(stars.magnitude, np.quantile(stars.magnitude, _KNOTS))
        field = hats @ (1 - self.probability) + _EVEN_MEMBERS / len(_KNOTS)
        field /= field.sum()
        ratios = np.ones(len(_KNOTS))
        for _ in range(5):
            members = ratios * (hats @ (self.probability / self.brightness)) + _EVEN_MEMBERS * field
            ratios = members / members.sum() / field
            self.brightness = ratios @ hats

    def is_apart_from(self, other: "Group", stars: Stars) -> bool:
        """Whether the two are separate on the sky or in astrometry, and not a cluster and its own corona or tail."""
        if np.sqrt(chord_squared(self.centre, other.centre)) > self.cluster.radius + other.cluster.radius:
            return True
        likely = stars.select(np.argsort(-self.probability - other.probability)[:200])
        mean, scale = self.cluster.expected(self.values, likely)
        other_mean, other_scale = other.cluster.expected(other.values, likely)
        squared, _ = _matrices.chi_squared((scale + other_scale) / 2, mean - other_mean)
        return bool(np.quantile(squared, 0.75) > _APART**2)

    def halves(self, stars: Stars) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The members' indices in two parts: cut on the sky, and then in proper motion."""
        members = np.flatnonzero(self.probability > 0.5)
        if len(members) < _FEWEST_TO_SPLIT:
            return
        some = stars.select(members)
        for points in (some.xy, some.astrometry[1:] - self.cluster.expected(self.values, some)[0][1:]):
            if (side := _two_lumps(points)) is not None:
                yield members[side], members[~side]


def _two_lumps(points: np.ndarray) -> np.ndarray | None:
    """Which side of their best cut each of some points, (2, points), is on; or None if they are one round lump."""
    offsets = points - np.median(points, axis=1, keepdims=True)
    distance = np.hypot(*offsets)
    inner = distance < np.quantile(distance, 0.9)
    variances, axes = np.linalg.eigh(np.cov(offsets[:, inner]))
    if not variances[1] > _ELONGATED * variances[0]:
        return None
    along = axes[:, 1] @ offsets
    cut = along[inner].mean()
    for _ in range(10):
        cut = (along[inner & (along > cut)].mean() + along[inner & (along <= cut)].mean()) / 2
    side = along > cut
    return side if min(side.sum(), (~side).sum()) >= _FEWEST_TO_SPLIT / 4 else None
