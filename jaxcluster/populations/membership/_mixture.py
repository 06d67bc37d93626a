"""The likelihood of one cluster against all else in its frame."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from jaxcluster.populations.membership import _matrices
from jaxcluster.populations.membership._cluster import RADII, Cluster, Parameters
from jaxcluster.populations.membership._field import Field
from jaxcluster.populations.membership._stars import Stars

_LEAST_ODDS = 1e-3  # a star below this, even if it were moved into the cluster's outskirts, is not fitted
_NEIGHBOURHOOD = 2.0  # the variance over which the field's density is corrected, in units of the cluster's
_AVERAGED_STARS = 4000


class Background(NamedTuple):
    """All that is not this cluster. Each array has a value for every star of the frame.

    Attributes:
        field: The model of the field's astrometry.
        sky: The probability density of a field star's position.
        motion: That of its astrometry.
        others: The other clusters' density in both, times their share of the frame's stars.
        field_share: The field's share of the frame's stars.
        others_share: The other clusters'.
    """

    field: Field
    sky: np.ndarray
    motion: np.ndarray
    others: np.ndarray
    field_share: float
    others_share: float


class Mixture:
    """A cluster and its background, over the stars that could be members or over all of them.

    A smooth model of the field is a little wrong at any one parallax and motion, and that error would pass for members
    in the cluster's outskirts. So the field's density there has a fitted correction, which the far stars measure.

    Args:
        cluster: The model.
        values: A fair guess at its parameters, which says where the field is corrected and who could be a member.
        stars: All of the frame's.
        background: Their density if they are not members.
        brightness: For each star, how much commoner its magnitude is among members than in the field.
        everyone: Whether to keep every star, and not just those that could be members.

    Attributes:
        indices: Of the stars that are kept.
        counts: How many stars each of `terms` stands for.
    """

    def __init__(
        self,
        cluster: Cluster,
        values: Parameters,
        stars: Stars,
        background: Background,
        brightness: np.ndarray,
        everyone: bool = False,
    ) -> None:
        whole = background.field_share + background.others_share
        field = background.field_share / whole * background.sky * background.motion
        rest = field + background.others / whole

        mean, scale = cluster.expected(values, stars)
        scale *= _NEIGHBOURHOOD
        squared, determinant = _matrices.chi_squared(scale, stars.astrometry - mean)
        closeness = np.exp(-0.5 * np.minimum(squared, 600))
        # The field's mean closeness is its density at the cluster's astrometry, as seen through the same kernel.
        some = np.arange(0, stars.size, max(stars.size // _AVERAGED_STARS, 1))
        blurred = stars._replace(astrometry=mean, covariance=stars.covariance + scale).select(some)
        expected = background.field.density(blurred) / _matrices.normal(np.zeros(1), determinant[some])
        self._mean_closeness = background.field_share / whole * expected.mean()

        sky = cluster.sky_density(values, stars) + 1 / cluster.frame.area
        odds = math.exp(values.logit_share) * sky * cluster.motion_density(values, stars) * brightness / rest
        self.indices = np.flatnonzero(everyone | (odds > _LEAST_ODDS) | (closeness > 0.01))
        self.counts = np.append(np.ones(len(self.indices)), stars.size - len(self.indices))
        self.cluster = cluster
        self.stars = stars.select(self.indices)
        self._brightness = brightness[self.indices]
        self._over_rest = (brightness / rest)[self.indices]
        self._corrected = (closeness * field / rest)[self.indices]
        self._field_sky = background.sky[self.indices]

    def sky(self, values: Parameters) -> np.ndarray:
        """The density of each star's position if it is a member."""
        return self.cluster.sky_density(values, self.stars)

    def motion(self, values: Parameters) -> np.ndarray:
        """The density of each star's astrometry if it is a member, over that of all its data if it is not."""
        return self.cluster.motion_density(values, self.stars) * self._over_rest

    def _parts(self, values: Parameters, sky: np.ndarray, motion: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each star's density as a member and otherwise, and that of a star not kept; all over the background's."""
        excess = math.expm1(values.log_field_excess)
        elsewhere = 1 / (1 + math.exp(values.logit_share)) / (1 + excess * self._mean_closeness)
        return values.share * sky * motion, elsewhere * (1 + excess * self._corrected), elsewhere

    def terms(self, values: Parameters, sky: np.ndarray, motion: np.ndarray) -> np.ndarray:
        """Each kept star's log likelihood, up to a constant, and last that of any other star."""
        member, other, elsewhere = self._parts(values, sky, motion)
        return np.log(np.append(member + other, elsewhere))

    def log_posterior(self, values: Parameters, sky: np.ndarray, motion: np.ndarray) -> float:
        """Up to a constant."""
        deviations = (np.array(values) - self.cluster.prior_mean) / self.cluster.prior_sd
        return float(self.terms(values, sky, motion) @ self.counts - 0.5 * deviations @ deviations)

    def probability(self, values: Parameters) -> np.ndarray:
        """That each kept star is a member."""
        member, other, _ = self._parts(values, self.sky(values), self.motion(values))
        return member / (member + other)

    def concentration(self, values: Parameters, against_even: bool = False) -> float:
        """The log-likelihood ratio of the cluster against stars that move alike but lie as the field does.

        Radii that the prior finds odd count against it, or a multiple star would pass for a cluster.
        With `against_even` the stars lie evenly, which is all that can be asked where there is hardly a field.
        """
        motion = self.motion(values) / self._brightness  # which a chance group would have fitted to itself
        spread = np.full(self.stars.size, 1 / self.cluster.frame.area) if against_even else self._field_sky

        def cost(logit_share: float, log_field_excess: float) -> float:
            unclustered = values._replace(logit_share=logit_share, log_field_excess=log_field_excess)
            return -float(self.terms(unclustered, spread, motion) @ self.counts)

        least = min(
            minimize_scalar(cost, args=(excess,), bounds=(-15, 15), options={"xatol": 0.01}).fun
            for excess in (values.log_field_excess, 0.0)
        )
        ratio = self.terms(values, self.sky(values), motion) @ self.counts + least
        oddity = ((np.array(values) - self.cluster.prior_mean) / self.cluster.prior_sd)[RADII]
        return float(ratio - 0.5 * oddity @ oddity)
