"""Filter curves in a compact form that a grid can carry, for light that is too sharp to smooth: emission lines."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcluster.stellar.filters import Band

POINTS = 256  # the same for all bands, so that their curves stack into one array
SPEED_OF_LIGHT = 2.99792458e18  # Angstrom / s

Curve = Float[np.ndarray, "2 points"]  # wavelength in Angstrom, and throughput; linear between points


def compact(band: Band) -> Curve:
    """The `POINTS` points of a band's curve that best keep its shape, scaled to a peak of 1.

    Starting from the two ends, each step adds the point that lies farthest from the curve so far.
    So the points gather where the curve bends, however narrow the band and however long its tails.
    A curve with fewer points is kept whole, and its last point is repeated.
    """
    wavelength = band.wavelength
    throughput = band.throughput / band.throughput.max()
    kept = np.zeros(wavelength.size, bool)
    kept[[0, -1]] = True
    for _ in range(min(POINTS, wavelength.size) - 2):
        error = np.abs(np.interp(wavelength, wavelength[kept], throughput[kept]) - throughput)
        kept[np.where(kept, -1.0, error).argmax()] = True
    curve = np.array([wavelength[kept], throughput[kept]])
    return np.pad(curve, [(0, 0), (0, POINTS - kept.sum())], mode="edge")


def _moment(curve: Curve, power: int) -> float:
    """The integral of throughput * wavelength**power over wavelength."""
    knots, throughput = curve
    centres = (knots[1:] + knots[:-1]) / 2
    half_widths = np.diff(knots) / 2
    nodes, weights = np.polynomial.legendre.leggauss(4)
    wavelength = centres + half_widths * nodes[:, None]
    between = throughput[:-1] + np.diff(throughput) * (nodes[:, None] + 1) / 2
    return float(weights @ (between * wavelength**power) @ half_widths)


def pivot(curve: Curve) -> float:
    """The pivot wavelength in Angstrom, which converts the band's mean f_lambda into its mean f_nu."""
    return float(np.sqrt(_moment(curve, 1) / _moment(curve, -1)))


def line_response(curve: Curve, wavelength: ArrayLike) -> np.ndarray:
    """The band's photon-weighted mean f_nu, per Hz, from a line of unit flux at each wavelength."""
    wavelength = np.asarray(wavelength, float)
    if not curve[1].any():  # the band's curve is not known
        return np.zeros_like(wavelength)
    throughput = np.interp(wavelength, curve[0], curve[1], left=0.0, right=0.0)
    return throughput * wavelength / (SPEED_OF_LIGHT * _moment(curve, -1))
