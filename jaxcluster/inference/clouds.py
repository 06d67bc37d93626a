"""From a rough cloud of points to a proposal for each of its modes."""

import numpy as np

from jaxcluster.inference.importance import Blend
from jaxcluster.inference.proposal import Points, Proposal

_ALIKE = 4  # points of a cloud that count as one, since they are steps of one walker
_CLOUD_WIDENING = 1.3
_APART = 2.5  # the distance between two groups, over the sum of their standard deviations; 1.7 for a uniform cloud
_FEWEST_IN_GROUP = 8
_MOST_SPLITS = 3  # one within another


def around_cloud(points: Points) -> Blend:
    """A start from rough, equally weighted draws. Each group that stands apart is taken for a mode."""
    groups = _groups(points)
    within = np.sum([len(group) * np.atleast_2d(np.cov(group.T)) for group in groups], axis=0) / len(points)
    parts = []
    for group in groups:
        borrowed = len(within) / (len(within) + len(group) / _ALIKE)
        covariance = (1 - borrowed) * np.atleast_2d(np.cov(group.T)) + borrowed * np.diag(np.diag(within))
        covariance += 1e-12 * np.eye(len(within))
        parts.append(Proposal.around(group.mean(axis=0), covariance).widened(_CLOUD_WIDENING))
    return Blend.of(np.array([len(group) for group in groups]), parts)


def _groups(points: Points, splits: int = _MOST_SPLITS) -> list[Points]:
    """The points, split at the widest gap along any coordinate, for as long as there is one."""
    count = len(points)
    if not splits or count < 2 * _FEWEST_IN_GROUP:
        return [points]
    ordered = np.sort(points - points.mean(axis=0), axis=0)
    below = np.arange(_FEWEST_IN_GROUP, count - _FEWEST_IN_GROUP + 1)

    def mean_and_sd(values: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, square = (np.cumsum(values**power, axis=0)[sizes - 1] / sizes[:, None] for power in (1, 2))
        return mean, np.sqrt(np.maximum(square - mean**2, 1e-24))

    (low, low_sd), (high, high_sd) = mean_and_sd(ordered, below), mean_and_sd(ordered[::-1], count - below)
    gap = ordered[below] - ordered[below - 1]
    distance = np.where(gap > np.maximum(low_sd, high_sd), (high - low) / (low_sd + high_sd), 0.0)
    place, axis = np.unravel_index(distance.argmax(), distance.shape)
    if distance[place, axis] < _APART:
        return [points]
    sides = np.split(points[np.argsort(points[:, axis])], [below[place]])
    return [group for side in sides for group in _groups(side, splits - 1)]
