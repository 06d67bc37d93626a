"""A likelihood on fewer points of its isochrones and fewer mass ratios, as far as the stars' errors allow."""

import heapq
from collections.abc import Sequence

import jax
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import Distribution

from jaxcluster._compile import long_running, short_running
from jaxcluster._core.driver import require_likelihood
from jaxcluster._resolved.curves import Recipe, curve, in_columns
from jaxcluster._resolved.predict import ErrorCurve
from jaxcluster._util import real_number
from jaxcluster.inference import Fit
from jaxcluster.populations.likelihood import Likelihood, for_padded, log_prob
from jaxcluster.populations.model import Cluster
from jaxcluster.stellar import IsochroneGrid

TOLERANCE = 0.1
PROBES = 24  # clusters at which the error is measured
_LADDER = ((128, 6), (192, 12), (384, 20))  # the numbers of points and of mass ratios that are tried
_MOST_MATCHED = 2000  # stars, which stand for a larger catalogue
_UNSEEN_SHARE = 0.05  # of the stars, for companions by their mass, and as many for phases that the catalogue lacks
_GREATEST_ERROR = 0.1  # mag, that is allowed for


def thinned(like: Likelihood, fit: Fit, *, tolerance: float = TOLERANCE, imf: Distribution | None = None) -> Likelihood:
    """A quicker likelihood that is as good near a fit. With binaries it may be twenty times quicker.

    It keeps the points of the isochrones that lie among the stars, and as few mass ratios as their errors allow.
    Far from the fit's age, nothing is promised.

    Args:
        like: The stars.
        fit: Any of them, such as one by `sampler="optimum"`.
        tolerance: The most by which the error in the total log-likelihood may scatter over the fit's draws. No
            parameter's mean can then shift by more than about so many standard deviations.
        imf: Needed only for a loaded fit whose mass function was of a class of your own.

    Returns:
        The coarsest that was measured to be within the tolerance, which may be `like` itself.

    Example:
        ```python
        quick = pop.thinned(like, pop.fit(0, like, sampler="optimum"))
        ```
    """
    from jaxcluster.populations.problem import clusters  # here, since that module imports this one

    require_likelihood(like, Likelihood)
    if not real_number("tolerance", tolerance) > 0:
        raise ValueError(f"tolerance must be above 0, not {tolerance}.")
    probes = clusters(fit, PROBES, imf)
    if len(probes) < PROBES:
        raise ValueError(f"The error is measured at {PROBES} draws, so this takes a Fit that has so many.")
    like._check(probes[0])
    return coarsest(like, probes, tolerance)[0]


def coarsest(like: Likelihood, probes: Sequence[Cluster], tolerance: float = TOLERANCE) -> tuple[Likelihood, float]:
    """The first on the ladder whose error scatters by no more than the tolerance over the probes; and that scatter."""
    exact = _log_likelihoods(like, probes)
    ranked = _ranked_points(like, probes[0])
    for points, mass_ratios in _LADDER:
        candidate = like._coarser(np.sort(ranked[:points]), mass_ratios)
        error = float(np.std(_log_likelihoods(candidate, probes) - exact))
        if error <= tolerance:
            return candidate, error
    return like, 0.0


def _log_likelihoods(like: Likelihood, probes: Sequence[Cluster]) -> np.ndarray:
    padded = like._padded()
    terms = [_log_prob(padded, for_padded(cluster, padded), np.array(len(like))) for cluster in probes]
    return np.array(jax.device_get(terms))[:, : len(like)].sum(axis=1, dtype=float)


_log_prob = long_running(log_prob)


def _ranked_points(like: Likelihood, cluster: Cluster) -> np.ndarray:
    """All of the grid's points: the two ends, and then each that does most to mend the line through those before."""
    mass_step, mag = (np.asarray(x, dtype=float) for x in _isochrones(like.grid, cluster, like._recipe))
    mass = np.cumsum(np.pad(mass_step, ((0, 0), (1, 0))), axis=1)  # above the first point's
    stars, errors = like._photometry()
    error_at = ErrorCurve(like.bands, stars, errors)
    sigma = np.minimum(np.hypot([error_at(one) for one in mag], np.asarray(cluster.error_floor)), _GREATEST_ERROR)
    weight = np.array([_stars_near(stars, *each) for each in zip(mass, mag, sigma, strict=True)])

    def stretch(first: int, last: int) -> tuple[float, int, int, int]:
        """Minus the harm of a straight line between two points, the worst point between, and the two."""
        within = slice(first, last + 1)
        miss = _misses(mass[:, within], mag[:, within], sigma[:, within])[:, 1:-1]
        harm = np.sum(weight[:, first + 1 : last] * miss)
        return -harm, first + 1 + int(miss.sum(axis=0).argmax()), first, last

    ranked = [0, mass.shape[1] - 1]
    stretches = [stretch(*ranked)] if ranked[1] > 1 else []
    while stretches:
        _, worst, first, last = heapq.heappop(stretches)
        ranked.append(worst)
        for ends in ((first, worst), (worst, last)):
            if ends[1] - ends[0] > 1:
                heapq.heappush(stretches, stretch(*ends))
    return np.array(ranked)


@short_running
def _isochrones(grid: IsochroneGrid, cluster: Cluster, recipe: Recipe) -> tuple[Array, Array]:
    """For each population, the steps in mass between the points, and the points in the catalogue's columns."""

    def of_population(population: dict[str, Array]) -> tuple[Array, Array]:
        single = curve(grid, population)
        return single.mass_step, in_columns(single.mag, recipe)

    return jax.vmap(of_population)(cluster._populations())


def _stars_near(
    stars: np.ndarray, mass: np.ndarray, mag: np.ndarray, sigma: np.ndarray
) -> Float[np.ndarray, " points"]:
    """The share of the stars that lie nearest to each point, with a little for those that are not seen."""
    some = stars[:: -(-len(stars) // _MOST_MATCHED)]
    nearest = np.nansum(((some[:, None] - mag) / sigma.mean(axis=0)) ** 2, axis=-1).argmin(axis=1)
    by_mass = np.gradient(mass) / mass[-1]
    return np.bincount(nearest, minlength=len(mass)) / len(some) + _UNSEEN_SHARE * (by_mass + 1 / len(mass))


def _misses(mass: np.ndarray, mag: np.ndarray, sigma: np.ndarray) -> Float[np.ndarray, "populations points"]:
    """How far each point lies from the line between the first and the last, along which mass rises evenly.

    Across the line it is in units of the errors. Along it, where only the density of stars is wrong, it is a share of
    the line's length.
    """
    rise = mass - mass[:, :1]
    along = (rise / np.maximum(rise[:, -1:], 1e-300))[..., None]
    line = (mag[:, -1:] - mag[:, :1]) / sigma
    miss = (mag - mag[:, :1]) / sigma - along * line
    length = np.maximum(np.linalg.norm(line, axis=-1), 1.0)
    parallel = np.sum(miss * line, axis=-1) / length**2
    return np.linalg.norm(miss - parallel[..., None] * line, axis=-1) + np.abs(parallel)
