"""Every significant cluster in a frame, each fitted against the field and the others."""

import numpy as np

from jaxcluster.populations.membership import _search
from jaxcluster.populations.membership._cluster import first_guess
from jaxcluster.populations.membership._field import Field
from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._group import Group
from jaxcluster.populations.membership._mixture import Background, Mixture
from jaxcluster.populations.membership._posterior import climb
from jaxcluster.populations.membership._stars import Stars

OPEN_CLUSTER_SPEED = 5.0  # km/s: the dispersion of an open cluster or an association is below this
_GLOBULAR_SPEED = 25.0  # and that of any cluster below this
_GLOBULAR_SHARE = 2 / 3  # of the stars in its core
_COLD_SPEED = 2.0  # km/s
_LARGE_SHARE = 0.15  # of the stars in the frame
_FEWEST_MEMBERS = 5.0
_MANY_MEMBERS = 30.0  # chance makes cold groups of up to about ten
_SIGNIFICANT = 12.0  # a log-likelihood ratio, for a group that was not searched for
_MOST_TRIALS = 8
_MOST_FAILURES = 3
_MOST_ROUNDS = 5
_SETTLED = 1.0  # a gain in log posterior that is not worth another round


class Census:
    """Search a frame, fit each candidate, and keep those that are significant.

    Attributes:
        groups: The clusters, the most significant first, unless one is most of the table.
        rejected: The candidates that were fitted and failed.
        threshold: The significance that a cluster needs.
    """

    def __init__(self, stars: Stars, frame: Frame, near: np.ndarray | None, rng: np.random.Generator) -> None:
        self.stars = stars
        self.frame = frame
        self.groups: list[Group] = []
        self.rejected: list[Group] = []
        # The best chance group gains about the log of the number of places where it could have been.
        self.threshold = _SIGNIFICANT + np.log(stars.size)

        seeds = _search.seeds(stars, frame, rng, None)
        if (common := _search.median_motion(stars)).size:
            seeds.insert(0, common)
        seeds_near = [] if near is None else _search.seeds(stars, frame, rng, near)
        filling = [fullest] if (fullest := _search.fullest_motion(stars, rng)).size else []
        if not (every_seed := seeds + seeds_near + filling):
            return

        in_field = np.ones(stars.size)
        in_field[every_seed[0]] = 0
        self._field = Field(stars, in_field, rng)
        self._field.learn(in_field, steps=12)
        self._motion = self._field.density(stars)
        self._sky = np.full(stars.size, 1 / frame.area)
        for batch in (seeds, seeds_near, filling):
            self._try(batch)
        self._refine()
        if sum(self._split(group) for group in list(self.groups)):
            self._refine()

    def mixture(self, group: Group, final: bool = False) -> Mixture:
        """The likelihood of one group, with the field and the other clusters as they stand.

        The `final` one gives the probabilities: it has every star, and the same prior odds at every magnitude.
        """
        others = [other for other in self.groups if other is not group]
        density = sum((other.density(self.stars) for other in others), np.zeros(self.stars.size))
        others_share = sum(other.values.share for other in others)
        field_share = max(1 - others_share - group.values.share, 1 / self.stars.size)
        background = Background(self._field, self._sky, self._motion, density, field_share, others_share)
        brightness = np.ones(self.stars.size) if final else group.brightness
        return Mixture(group.cluster, group.values, self.stars, background, brightness, everyone=final)

    def _try(self, seeds: list[np.ndarray]) -> None:
        """Fit the seeds in turn, passing over those whose stars an earlier fit has explained."""
        explained = sum((group.probability for group in self.groups), np.zeros(self.stars.size))
        trials = failures = 0
        for seed in seeds:
            if trials == _MOST_TRIALS or failures == _MOST_FAILURES:
                break
            if not self._is_new(seed, explained):
                continue
            group = self._guess(seed)
            for _ in range(_MOST_ROUNDS):
                if self._fit(group) < _SETTLED:
                    break
            trials += 1
            explained += group.probability
            explained[seed] = 1
            if self._passes(group):
                self.groups.append(group)
                self._learn_field(steps=4)
            else:
                self.rejected.append(group)
                failures += 1

    def _guess(self, seed: np.ndarray) -> Group:
        cluster, values = first_guess(self.frame, self.stars.select(seed), self.stars.size)
        return Group(cluster, values, probability=np.zeros(self.stars.size), brightness=np.ones(self.stars.size))

    def _split(self, group: Group) -> bool:
        """Put two clusters in the place of one, if they fit far better. One wide profile can cover a double cluster."""
        before = self.groups
        needed = self._log_likelihood() + self.threshold
        for halves in group.halves(self.stars):
            pair = [self._guess(half) for half in halves]
            self.groups = [other for other in before if other is not group] + pair
            for _ in range(2 * _MOST_ROUNDS):
                if sum(map(self._fit, pair)) < _SETTLED:
                    break
            if all(map(self._passes, pair)) and self._log_likelihood() > needed:
                return True
        self.groups = before
        return False

    def _log_likelihood(self) -> float:
        field_share = max(1 - sum(group.values.share for group in self.groups), 1 / self.stars.size)
        clusters = sum(group.density(self.stars) for group in self.groups)
        return float(np.sum(np.log(field_share * self._sky * self._motion + clusters)))

    def _is_new(self, seed: np.ndarray, explained: np.ndarray) -> bool:
        return bool(np.minimum(explained[seed], 1).mean() < 0.15)

    def _refine(self) -> None:
        """Fit the field and the clusters in turn, until they agree."""
        for _ in range(_MOST_ROUNDS):
            if not self.groups:
                return
            self._learn_field(steps=6)
            gain = sum(self._fit(group) for group in self.groups)
            failed = [group for group in self.groups if not self._passes(group)]
            self.rejected += failed
            self.groups = [group for group in self.groups if group not in failed]
            self.groups.sort(key=lambda group: (group.is_majority, group.significance), reverse=True)
            if gain < _SETTLED and not failed:
                return

    def _learn_field(self, steps: int) -> None:
        in_field = np.clip(1 - np.sum([group.probability for group in self.groups], axis=0), 0, 1)
        self._field.learn(in_field, steps)
        self._motion = self._field.density(self.stars)
        # In a table that is mostly members, a map of the rest would be one of the cluster's own stray stars.
        self._sky = self.frame.density(self.stars.xy, in_field * (in_field.mean() > 0.5))

    def _fit(self, group: Group) -> float:
        """Move a group to its mode, and return the gain in log posterior."""
        mixture = self.mixture(group)
        values, gain = climb(mixture, group.values)
        probability = mixture.probability(values)
        group.probability = np.zeros(self.stars.size)
        group.probability[mixture.indices] = probability
        group.significance = mixture.concentration(values, against_even=group.is_majority)
        if probability.sum() > 1:
            group.learn_brightness(self.stars)
            group.cluster, group.values = group.cluster.recentred(values, mixture.stars, probability)
        return gain

    def _passes(self, group: Group) -> bool:
        if group.probability.sum() < _FEWEST_MEMBERS or group.speed > _GLOBULAR_SPEED:
            return False
        # A globular cluster outnumbers the field in its core. Distant stars seen through thinner dust seldom do.
        if group.speed > OPEN_CLUSTER_SPEED and group.central_share(self.stars) < _GLOBULAR_SHARE:
            return False
        stronger = [other for other in self.groups if other.significance > group.significance]
        if not all(group.is_apart_from(other, self.stars) for other in stronger):
            return False
        if group.significance > self.threshold:
            return True
        # So many stars with one velocity stand out without a search of the sky.
        if group.speed < _COLD_SPEED and group.probability.sum() > _MANY_MEMBERS and group.significance > _SIGNIFICANT:
            return True
        # A cluster that fills its frame is not concentrated in it, but no field has so many stars with one velocity.
        is_cold_and_many = group.speed < _COLD_SPEED and group.probability.mean() > _LARGE_SHARE
        return is_cold_and_many or (group.is_majority and group.speed < OPEN_CLUSTER_SPEED)
