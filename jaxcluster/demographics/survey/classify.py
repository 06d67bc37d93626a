"""Each cluster's own posterior in a survey."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float
from scipy.special import expit, logsumexp

from jaxcluster.demographics.survey._kernels.sampler import Sampler
from jaxcluster.demographics.survey._kernels.view import TINY
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.survey import Survey

_NEIGHBOURS = (128, 1024)  # the fewest and the most for each cluster
_ALL_NEIGHBOURS = 1_500_000  # of a field, which bounds the memory


class Memberships(NamedTuple):
    """Each cluster's posterior.

    Attributes:
        probability: For each quantity, each cluster's probability in its bins.
        columns: `effective`, `p_old` and `p_outlier`.
    """

    probability: dict[str, Float[np.ndarray, "clusters bins"]]
    columns: dict[str, Float[np.ndarray, " clusters"]]


def classify_survey(survey: Survey, galaxies: Sequence[Galaxy], edges: dict[str, np.ndarray]) -> Memberships:
    """Under the mean of the galaxies, and given that the cluster is no outlier."""
    outlier_fraction = float(np.mean([galaxy.outlier_fraction for galaxy in galaxies]))
    samplers = survey._samplers(jax.random.key(0), galaxies, np.full(len(galaxies), 1 / len(galaxies)))
    each = [_classify_field(sampler, outlier_fraction, edges) for sampler in samplers]
    joined = [{name: np.concatenate([x[name] for x in part]) for name in part[0]} for part in zip(*each, strict=True)]
    return Memberships(*joined)


def _classify_field(sampler: Sampler, outlier_fraction: float, edges: dict[str, np.ndarray]) -> Memberships:
    view = sampler.view
    near = sampler.neighbours(int(np.clip(_ALL_NEIGHBOURS // len(view.mag), *_NEIGHBOURS)))
    log_terms = sampler.log_terms(np.arange(len(view.mag)), near, sampler.calibration)
    log_density = logsumexp(log_terms, axis=1)
    share = np.exp(log_terms - log_density[:, None])

    def histograms(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
        bins = len(edges) - 1
        cell = np.searchsorted(edges[1:-1], values) + bins * np.arange(len(values))[:, None]
        return np.bincount(cell.ravel(), share.ravel(), bins * len(values)).reshape(-1, bins)

    log_outlier = np.log(outlier_fraction + TINY) + view.log_outlier
    columns = {
        "effective": np.array(list(map(_effective, near.clusters.log_age, share))),
        "p_old": np.sum(share * near.clusters.is_old, axis=1),
        "p_outlier": expit(log_outlier - log_density - np.log1p(-outlier_fraction)),
    }
    return Memberships({name: histograms(getattr(near.clusters, name), x) for name, x in edges.items()}, columns)


def _effective(log_age: np.ndarray, share: np.ndarray) -> float:
    """How many library clusters the shares rest on. One may be drawn many times, and is known by its age."""
    return 1 / np.sum(np.bincount(np.unique(log_age, return_inverse=True)[1], share) ** 2)
