"""Where the stars lie that a list calls members, but that don't follow the cluster's isochrone.

Many are field stars that share its parallax, and so lie in a broad band about its main sequence. Taken for members
they would pass for pre-main-sequence stars, binaries or dust. Others, such as white dwarfs, may lie anywhere.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from jaxcluster._resolved import field as fields

_IN_BAND = 0.7  # the share of strays in the band
_BLUR_IN_BRIGHTNESS = 0.7  # mag
_BLUR_IN_COLOUR = 0.2
_COMMONER = 0.7  # the rise per magnitude in the natural log of their share: faint stars have poor astrometry
_MOST_KERNELS = 1000
_AT_ONCE = 500  # stars


def stray_density(
    mag: np.ndarray,
    err: np.ndarray,
    is_magnitude: np.ndarray,
    limit_column: int,
    limits: tuple[float, float],
    weight: np.ndarray,
    within: np.ndarray,
) -> np.ndarray:
    """At each star, per magnitude in each of its measured columns. The band is the other members, much blurred.

    Args:
        mag: The stars, (stars, columns), with NaN where a column is missing.
        err: Their errors.
        is_magnitude: 1 for each column that is a magnitude, and 0 for a colour.
        limit_column: The column in which the catalogue is cut.
        limits: The bright and the faint limit.
        weight: Each star's in the band: its probability of membership, or 0.
        within: Which stars lie within the limits.
    """
    # A colour between two magnitudes takes half of its variance from each.
    own = np.where(is_magnitude, _BLUR_IN_COLOUR**2 / 2, _BLUR_IN_COLOUR**2)
    covariance = _BLUR_IN_BRIGHTNESS**2 * np.outer(is_magnitude, is_magnitude) + np.diag(own)
    density = np.exp(fields.uniform(mag, err, extent=mag[within]))
    weight = weight * np.exp(-_COMMONER * np.nan_to_num(limits[1] - mag[:, limit_column]).clip(0, 20))

    patterns, pattern = np.unique(np.isfinite(mag), axis=0, return_inverse=True)
    for number, measured in enumerate(patterns):
        kernels = np.flatnonzero((weight > 0) & np.isfinite(mag[:, measured]).all(axis=1))
        kernels = kernels[:: -(-len(kernels) // _MOST_KERNELS) or 1]
        if len(kernels) < 2 or not measured.any():
            continue
        width = np.sqrt(covariance[limit_column, limit_column])
        inside = np.diff(ndtr((np.array(limits) - mag[kernels, limit_column, None]) / width))[:, 0]
        factor = np.linalg.cholesky(covariance[np.ix_(measured, measured)])
        whitened = np.nan_to_num(mag[:, measured]) @ np.linalg.inv(factor).T
        height = 1 / np.prod(np.sqrt(2 * np.pi) * np.diag(factor))

        stars = np.flatnonzero(pattern.ravel() == number)
        for rows in np.array_split(stars, -(-len(stars) // _AT_ONCE)):
            others = weight[kernels] * (rows[:, None] != kernels)
            nearness = np.exp(-cdist(whitened[rows], whitened[kernels], "sqeuclidean") / 2)
            band = height * (others * nearness).sum(axis=1) / (others @ inside)
            density[rows] += _IN_BAND * (band - density[rows])
    return density
