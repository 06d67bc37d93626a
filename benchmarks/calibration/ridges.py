"""Where a cluster's single stars lie: the peak of their colours about a model's main sequence."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from benchmarks.calibration.observations import Cluster
from jaxcluster.stellar import IsochroneGrid

EDGES = np.arange(3.0, 13.1, 0.5)  # in absolute G, of the bins that are fitted; brighter stars are not calibrated
_FEWEST_STARS = 5
_ERROR_FLOOR = 0.007  # in BP-RP
_KERNEL = (0.012, 0.04)  # the width in BP-RP with which the peak is found, at these absolute magnitudes:
_KERNEL_ABSOLUTE_G = (6.0, 10.0)
_FARTHEST = 0.7  # in BP-RP; beyond it lie white dwarfs, giants and field stars
_MEAN_SHIFTS = 30
_HIGHEST_FEH = 0.49  # just inside the grids
_STEP = 0.02  # of a parameter's error, for derivatives
_DEPTH_OF_TURN_OFF = 0.5  # magnitudes below the end of the main sequence, from which it is used


class Sequence(NamedTuple):
    """A model's main sequence as it is seen through dust, brightest first."""

    absolute_g: np.ndarray
    bp_rp: np.ndarray
    log_teff: np.ndarray
    log_g: np.ndarray
    log_l: np.ndarray
    points: np.ndarray  # their places in the isochrone

    def at(self, absolute_g: np.ndarray, name: str = "bp_rp") -> np.ndarray:
        return np.interp(absolute_g, self.absolute_g, getattr(self, name))


class Ridge(NamedTuple):
    """For each bin in absolute G: its median, the peak's BP-RP minus the model's, and the number of stars."""

    absolute_g: np.ndarray
    miss: np.ndarray
    stars: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.hypot(2 * kernel(self.absolute_g) / np.sqrt(self.stars), _ERROR_FLOOR)


def main_sequence(grid: IsochroneGrid, log_age: float, feh: float, a_v: float) -> Sequence:
    """From the lightest star to just below the turn-off. The grid has Gaia's G, BP and RP."""
    isochrone = grid.isochrone(log_age, feh)
    g, bp, rp = np.asarray(isochrone.mag + isochrone.extinction(a_v)).T
    log_teff, log_g, log_l = np.array([isochrone.log_teff, isochrone.log_g, isochrone.log_l])
    # The turn-off is the hottest star before the first giant.
    first_giant = np.argmax((log_g < 3.0) & (np.asarray(isochrone.mass) > 0.7))
    turn_off = log_teff[:first_giant].argmax()
    is_brightest_yet = g < np.minimum.accumulate(np.append(np.inf, g[:-1]))
    (points,) = np.nonzero(is_brightest_yet[: turn_off + 1])
    points = points[::-1]
    return Sequence(g[points], (bp - rp)[points], log_teff[points], log_g[points], log_l[points], points)


def misses(cluster: Cluster, sequence: Sequence) -> np.ndarray:
    """Each star's BP-RP minus the model's at its magnitude. NaN for a star that is not near the main sequence."""
    miss = cluster.bp_rp - sequence.at(cluster.absolute_g)
    beside = (cluster.absolute_g > sequence.absolute_g[0]) & (cluster.absolute_g < sequence.absolute_g[-1])
    return np.where(beside & (np.abs(miss) < _FARTHEST), miss, np.nan)


def ridge(cluster: Cluster, sequence: Sequence, edges: np.ndarray) -> Ridge:
    """The bins between `edges` that have enough stars."""
    miss = misses(cluster, sequence)
    miss[cluster.absolute_g < sequence.absolute_g[0] + _DEPTH_OF_TURN_OFF] = np.nan
    rows = []
    for bright, faint in pairwise(edges):
        here = (cluster.absolute_g >= bright) & (cluster.absolute_g < faint) & np.isfinite(miss)
        if here.sum() >= _FEWEST_STARS:
            absolute_g = np.median(cluster.absolute_g[here])
            rows.append((absolute_g, peak(miss[here], kernel(absolute_g)), here.sum()))
    return Ridge(*np.reshape(rows, (-1, 3)).T)


def best_parameters(grid: IsochroneGrid, cluster: Cluster) -> np.ndarray:
    """The log age, [Fe/H] and A_V that fit the ridge best, with the published ones as priors."""
    start = main_sequence(grid, *cluster.published)
    observed = ridge(cluster, start, EDGES)
    bp_rp = start.at(observed.absolute_g) + observed.miss

    def misfits(departure: np.ndarray) -> np.ndarray:
        model = main_sequence(grid, *(cluster.published + cluster.errors * departure))
        return np.append((model.at(observed.absolute_g) - bp_rp) / observed.error, departure)

    limits = np.array([(-np.inf, -np.inf, 0.0), (np.inf, _HIGHEST_FEH, np.inf)])
    bounds = (limits - cluster.published) / cluster.errors
    slopes = partial(approx_fprime, f=misfits, epsilon=_STEP)
    best = least_squares(misfits, np.zeros(3), slopes, tuple(bounds), ftol=1e-4, loss="soft_l1", f_scale=2.0)
    return cluster.published + cluster.errors * best.x


def kernel(absolute_g: np.ndarray) -> np.ndarray:
    """About the width of the single stars' sequence."""
    return np.interp(absolute_g, _KERNEL_ABSOLUTE_G, _KERNEL)


def peak(values: np.ndarray, width: float) -> float:
    """The mode that is nearest to the blue third of the stars. Binaries, which are redder, barely move it."""
    centre = np.quantile(values, 1 / 3, method="nearest")
    for _ in range(_MEAN_SHIFTS):
        centre = np.average(values, weights=np.exp(-0.5 * ((values - centre) / width) ** 2))
    return float(centre)
