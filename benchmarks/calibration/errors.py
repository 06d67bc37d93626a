"""The third step: measure how far real stars still lie from the calibrated models, in log Teff at fixed luminosity."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from benchmarks.calibration import ridges
from benchmarks.calibration.observations import Cluster, robust_spread
from jaxcluster.stellar import IsochroneGrid
from jaxcluster.stellar.model_error import COOL_DWARFS, HOT_STARS, TURN_OFF, ErrorSizes

_TEFF_EDGES = (2900.0, 3400.0, 3800.0, 4500.0, 5500.0, 6500.0, 7500.0, 10_000.0, 20_000.0)  # of the scatter's bins
_FEWEST_STARS = 10
_MEDIAN_OF_HALF_NORMAL = 0.6745
_STEP = 0.005  # in log Teff
# Giants of the red clump, as they are seen through little dust:
_CLUMP_ABSOLUTE_G = (-1.0, 1.5)
_CLUMP_BP_RP = (0.95, 1.6)
_CLUMP_LOG_AGE = 8.6  # and older
_FEWEST_GIANTS = 5
# Where two stellar models' hot stars are compared:
_COMPARED_LOG_AGES = np.arange(7.0, 9.01, 0.25)


def measure(
    grid: IsochroneGrid, published: IsochroneGrid, rival: IsochroneGrid, near: list[Cluster], every: list[Cluster]
) -> ErrorSizes:
    """The sizes of the scatter and the modes.

    Args:
        grid: A calibrated grid, in Gaia's bands.
        published: The same, uncalibrated.
        rival: Another stellar model, calibrated.
        near: The clusters whose main sequences are used.
        every: Those whose giants are.
    """
    fitted = [_Stars(grid, cluster, ridges.best_parameters(grid, cluster)) for cluster in near]
    by_teff = [_scatter(fitted, teff, (np.mean(TURN_OFF), np.inf)) for teff in pairwise(_TEFF_EDGES)]
    at_turn_off = _scatter(fitted, (HOT_STARS[0], _TEFF_EDGES[-1]), (0.0, np.mean(TURN_OFF)))
    giant_offsets, giant_spreads = np.transpose(list(_clumps(grid, every)))

    # The offsets include the errors of the published parameters, which are least where [Fe/H] is from spectra.
    anchored = [cluster for cluster in near if cluster.spectroscopic_feh is not None]
    cool, warm = (_TEFF_EDGES[0], np.mean(COOL_DWARFS)), (np.mean(COOL_DWARFS), HOT_STARS[0])
    return ErrorSizes(
        scatter_log_teff=np.log10(np.sqrt(np.multiply(_TEFF_EDGES[1:], _TEFF_EDGES[:-1]))),
        scatter=np.array(by_teff),
        turn_off_scatter=at_turn_off,
        giant_scatter=float(np.median(giant_spreads)),
        hot_stars=_disagreement(grid, rival),
        dwarfs=_offset(grid, anchored, warm),
        cool_dwarfs=_offset(grid, anchored, cool),
        uncalibrated_cool_dwarfs=_offset(published, anchored, cool),
        giants=_root_mean_square(giant_offsets),
    )


class _Stars:
    """A cluster's stars beside a main sequence, with their misses and errors in log Teff."""

    def __init__(self, grid: IsochroneGrid, cluster: Cluster, parameters: np.ndarray) -> None:
        sequence = ridges.main_sequence(grid, *parameters)
        g, bp_rp = _cooling(grid, parameters[1], sequence.log_teff, sequence.log_g)
        at_fixed_g = bp_rp - g * np.gradient(sequence.bp_rp, sequence.absolute_g)
        response = np.interp(cluster.absolute_g, sequence.absolute_g, at_fixed_g)
        self.teff = 10 ** sequence.at(cluster.absolute_g, "log_teff")
        self.log_g = sequence.at(cluster.absolute_g, "log_g")
        self.too_cool = ridges.misses(cluster, sequence) / response
        self.error = cluster.colour_error / response
        self.kernel = ridges.kernel(cluster.absolute_g) / response

    def of_kind(self, teff: tuple[float, float], log_g: tuple[float, float] = (0.0, np.inf)) -> np.ndarray:
        in_teff = (self.teff > teff[0]) & (self.teff < teff[1])
        return in_teff & (self.log_g > log_g[0]) & (self.log_g < log_g[1]) & np.isfinite(self.too_cool)

    def peak(self, kind: np.ndarray) -> float:
        return ridges.peak(self.too_cool[kind], np.median(self.kernel[kind]))


def _cooling(grid: IsochroneGrid, feh: float, log_teff: np.ndarray, log_g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise of G and of BP-RP for each dex by which stars cool at fixed luminosity."""
    hotter, cooler = (np.asarray(grid._corrections(feh, log_teff + x, log_g))[:, 0] for x in (_STEP, -_STEP))
    g, bp, rp = (hotter - cooler).T / (2 * _STEP)
    return g, bp - rp


def _scatter(clusters: list[_Stars], teff: tuple[float, float], log_g: tuple[float, float]) -> float:
    """The width of the blue side of each cluster's ridge, which binaries don't reach, less the photometric errors."""
    blue, errors = [], []
    for stars in clusters:
        if (kind := stars.of_kind(teff, log_g)).sum() >= _FEWEST_STARS:
            too_hot = stars.peak(kind) - stars.too_cool[kind]
            blue.extend(too_hot[too_hot > 0])
            errors.extend(stars.error[kind])
    return float(np.sqrt((np.median(blue) / _MEDIAN_OF_HALF_NORMAL) ** 2 - np.median(errors) ** 2))


def _offset(grid: IsochroneGrid, clusters: list[Cluster], teff: tuple[float, float]) -> float:
    """The typical offset of a cluster's ridge, at its published parameters."""
    every = (_Stars(grid, cluster, cluster.published) for cluster in clusters)
    return _root_mean_square([x.peak(x.of_kind(teff)) for x in every if x.of_kind(teff).sum() >= _FEWEST_STARS])


def _clumps(grid: IsochroneGrid, clusters: list[Cluster]) -> Iterator[tuple[float, float]]:
    """The offset and the spread of each red clump, at its cluster's published parameters."""

    def in_clump(absolute_g: np.ndarray, bp_rp: np.ndarray) -> np.ndarray:
        in_g = (absolute_g > _CLUMP_ABSOLUTE_G[0]) & (absolute_g < _CLUMP_ABSOLUTE_G[1])
        return in_g & (bp_rp > _CLUMP_BP_RP[0]) & (bp_rp < _CLUMP_BP_RP[1])

    for cluster in clusters:
        seen = cluster.bp_rp[in_clump(cluster.absolute_g, cluster.bp_rp)]
        if cluster.log_age < _CLUMP_LOG_AGE or seen.size < _FEWEST_GIANTS:
            continue
        isochrone = grid.isochrone(cluster.log_age, cluster.feh)
        g, bp, rp = np.asarray(isochrone.mag + isochrone.extinction(cluster.a_v)).T
        numbers = np.append(isochrone.log_mass_step, 0.0) * in_clump(g, bp - rp)
        typical = np.quantile(bp - rp, 0.5, weights=numbers, method="inverted_cdf")
        _, response = _cooling(grid, cluster.feh, isochrone.log_teff, isochrone.log_g)
        response = np.average(response, weights=numbers)
        yield (np.median(seen) - typical) / response, robust_spread(seen) / response


def _disagreement(grid: IsochroneGrid, rival: IsochroneGrid) -> float:
    """Between two models' hot main sequences. Clusters can't tell this error from that of their dust."""
    differences = []
    for log_age in _COMPARED_LOG_AGES:
        ours, theirs = (ridges.main_sequence(model, log_age, 0.0, 0.0) for model in (grid, rival))
        log_l = np.arange(0.0, min(ours.log_l[0], theirs.log_l[0]), 0.05)
        one, other = (np.interp(log_l, x.log_l[::-1], x.log_teff[::-1]) for x in (ours, theirs))
        differences.extend((one - other)[one > np.log10(HOT_STARS[1])])
    return _root_mean_square(differences)


def _root_mean_square(values: list[float] | np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
