"""A likelihood on fewer points of its isochrones and fewer mass ratios, as far as the stars' errors allow."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import Distribution
from scipy.special import softmax

from jaxcluster._compile import barely_running, short_running
from jaxcluster._core.driver import require_likelihood
from jaxcluster._resolved.curves import Recipe, curve, in_columns
from jaxcluster._resolved.predict import ErrorCurve
from jaxcluster._util import is_spread, real_number, threaded_map
from jaxcluster.inference import Fit
from jaxcluster.populations.likelihood import Likelihood, for_padded, log_prob
from jaxcluster.populations.model import Cluster
from jaxcluster.stellar import IsochroneGrid

TOLERANCE = 0.1  # standard deviations of a parameter
PROBES = 64  # clusters at which the error is measured
_LADDER = ((128, 8), (192, 16), (320, 32), (640, 10_000))  # the numbers of points and of mass ratios that are tried
_SCATTER_PER_SHIFT = (
    5  # the error's scatter counts as a shift that is so many times smaller, since it may change a width
)
_MOST_MATCHED = 2000  # stars, which stand for a larger catalogue
_UNSEEN_SHARE = 0.1  # of the stars: the weight of companions, and of stars that chance has left out
_RARE_SHARE = 1e-4  # and that of phases which hold no mass
_LENGTH_HARM = 3e-5  # times a line's squared length in errors, for what changes along it: binaries, the models' scatter
_SPREAD = 3.0  # errors
_WORST_MISS = 3.0  # errors, beyond which a line is no worse
_GREATEST_ERROR = 0.1  # mag, that is allowed for


class Thinned(NamedTuple):
    """A coarser likelihood, as it was measured.

    Attributes:
        like: It.
        error: The most that it shifts a parameter's mean, in standard deviations.
        offset: The mean of its total log-likelihood, less the whole one's.
    """

    like: Likelihood
    error: float = 0.0
    offset: float = 0.0


def thinned(like: Likelihood, fit: Fit, *, tolerance: float = TOLERANCE, imf: Distribution | None = None) -> Likelihood:
    """A quicker likelihood that is as good near a fit. It gains most with binaries.

    It keeps the points of the isochrones that lie among the stars, and as few mass ratios as their errors allow.
    Far from the fit's age, nothing is promised.

    Args:
        like: The stars.
        fit: Any of them, such as one by `sampler="optimum"`.
        tolerance: The most by which the error in the log-likelihood may shift any parameter's mean, in standard
            deviations. Over the fit's draws that error may scatter by no more than five times this.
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
    if len(probes) < PROBES / 2:
        raise ValueError(
            f"The error is measured over a posterior, so this takes a Fit of at least {PROBES // 2} draws."
        )
    like._check(probes[0])
    return coarsest(like, probes, tolerance).like


def may_gain(like: Likelihood) -> bool:
    """Whether it has so many pieces that thinning repays its own compilation."""
    return like.binaries or like.grid._stars.shape[-2] > _LADDER[-1][0]


def coarsest(like: Likelihood, probes: Sequence[Cluster], tolerance: float = TOLERANCE) -> Thinned:
    """The first on the ladder whose error is within the tolerance at the probes; or else the whole likelihood."""
    exact = _log_likelihoods(like, probes)
    ranked = _ranked_points(like, probes[0])
    for points, mass_ratios in _LADDER if like.binaries else _LADDER[1:]:
        if points >= len(ranked) and (mass_ratios >= like.mass_ratios or not like.binaries):
            break
        candidate = like._coarser(np.sort(ranked[:points]), mass_ratios)
        errors = _log_likelihoods(candidate, probes) - exact
        if (shift := _shift(probes, errors)) <= tolerance:
            return Thinned(candidate, shift, float(errors.mean()))
    return Thinned(like)


def _shift(probes: Sequence[Cluster], error: Float[np.ndarray, " probes"]) -> float:
    """The most that an error in the log-likelihood moves a parameter's mean, in standard deviations."""
    values = np.array([np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(cluster)]) for cluster in probes])
    values = values[:, values.min(axis=0) < values.max(axis=0)].astype(float)
    shifts = error @ ((values - values.mean(axis=0)) / values.std(axis=0)) / len(probes)
    return float(np.max(np.abs(shifts), initial=error.std() / _SCATTER_PER_SHIFT))


def _log_likelihoods(like: Likelihood, probes: Sequence[Cluster]) -> np.ndarray:
    padded = like._padded()

    def total(cluster: Cluster) -> float:
        terms = _log_prob(padded, for_padded(cluster, padded), np.array(len(like)))
        return np.asarray(terms)[: len(like)].sum(dtype=float)

    first = total(probes[0])  # alone, since it compiles
    return np.array([first, *threaded_map(total, probes[1:], is_spread(like._blocks._mesh))])


_log_prob = short_running(log_prob)


def _ranked_points(like: Likelihood, cluster: Cluster) -> np.ndarray:
    """All of the grid's points: the two ends, and then each that does most to mend the line through those before."""
    mass_step, mag, is_living = (np.asarray(x, dtype=float) for x in _isochrones(like.grid, cluster, like._recipe))
    mass = np.cumsum(np.pad(mass_step, ((0, 0), (1, 0))), axis=1)  # above the first point's
    stars, errors = like._photometry()
    error_at = ErrorCurve(like.bands, stars, errors)
    sigma = np.minimum(np.hypot([error_at(one) for one in mag], np.asarray(cluster.error_floor)), _GREATEST_ERROR)
    living_mass = np.gradient(mass, axis=1) * is_living
    weight = np.array([_stars_near(stars, *each) for each in zip(mag, sigma, strict=True)])
    weight += _UNSEEN_SHARE * living_mass / living_mass.sum(axis=1, keepdims=True) + _RARE_SHARE / mass.shape[1]

    def stretch(first: int, last: int) -> tuple[float, int, int, int]:
        """Minus the harm of a straight line between two points, the worst point between, and the two."""
        within = slice(first, last + 1)
        miss = _misses(mass[:, within], mag[:, within], sigma[:, within])[:, 1:-1]
        harm = np.sum(weight[:, first + 1 : last] * np.minimum(miss, _WORST_MISS) ** 2)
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


@barely_running
def _isochrones(grid: IsochroneGrid, cluster: Cluster, recipe: Recipe) -> tuple[Array, ...]:
    """For each population: the steps in mass, the points in the catalogue's columns, and which are no white dwarfs."""

    def of_population(population: dict[str, Array]) -> tuple[Array, ...]:
        single = curve(grid, population)
        return single.mass_step, in_columns(single.mag, recipe), single.mass < single.living

    return jax.vmap(of_population)(cluster._populations())


def _stars_near(stars: np.ndarray, mag: np.ndarray, sigma: np.ndarray) -> Float[np.ndarray, " points"]:
    """The share of the stars at each point. Each is spread over the points near it, as another draw might place it."""
    some = stars[:: -(-len(stars) // _MOST_MATCHED)]
    distance = np.nansum(((some[:, None] - mag) / (_SPREAD * sigma.mean(axis=0))) ** 2, axis=-1)
    return softmax(-distance / 2, axis=1).mean(axis=0)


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
    bend = 4 * along[..., 0] * (1 - along[..., 0]) * _LENGTH_HARM * length**2
    return np.linalg.norm(miss - parallel[..., None] * line, axis=-1) + np.abs(parallel) + bend
