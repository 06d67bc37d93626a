"""The density of field stars at each star of a catalogue."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

_MOST_CONTROL = 4000  # stars used, spread evenly through the control field's catalogue
_LEAST_CONTROL = 10
_SCALES = 2.0 ** np.arange(-3, 1.5, 0.5)  # the bandwidths tried, in units of Scott's
_DRAWS = 20_000


def uniform(mag: np.ndarray, err: np.ndarray, extent: np.ndarray | None = None) -> np.ndarray:
    """The log density of magnitudes that are uniform in each measured column.

    Their range is that of the stars `extent`, which by default are the catalogue's.
    """
    measured = ~np.isnan(mag)
    extent = mag if extent is None else extent
    high = np.nan_to_num(extent, nan=-np.inf).max(axis=0)
    low = np.nan_to_num(extent, nan=np.inf).min(axis=0)
    # A column with one star has no range, so it is at least as wide as the errors.
    widths = np.maximum(high - low, 2 * np.where(measured, err, np.inf).min(axis=0))
    return -np.where(measured, np.log(widths), 0.0).sum(axis=1)


def from_control(
    mag: np.ndarray, err: np.ndarray, control: np.ndarray, allowed: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A Gaussian kernel estimate from a control field, normalised over the region that `allowed` marks.

    The uniform model counts as one more control star, so that no star is impossible in the field.
    """
    result = uniform(mag, err)
    patterns, pattern = np.unique(~np.isnan(mag), axis=0, return_inverse=True)
    for number, measured in enumerate(patterns):
        rows = np.flatnonzero(pattern.ravel() == number)
        stars = control[:, measured][~np.isnan(control[:, measured]).any(axis=1)]
        if len(stars) < _LEAST_CONTROL:
            raise ValueError(
                f"The control field has {len(stars)} selected stars with the bands of row {rows[0]}, and needs "
                f"{_LEAST_CONTROL}. Use a larger one, or leave it out for the uniform model."
            )
        stars = _spread(stars, _MOST_CONTROL)
        kernel, log_inside = _kernel(stars, np.median(err[rows][:, measured], axis=0), measured, allowed)
        log_sum = _log_sum(mag[rows][:, measured], stars, kernel) - log_inside
        result[rows] = np.logaddexp(log_sum, result[rows]) - np.log(len(stars) + 1)
    return result


def _log_sum(points: np.ndarray, stars: np.ndarray, kernel: np.ndarray, own: bool = False) -> np.ndarray:
    """The log of the sum of kernels at each point. With `own`, the points are stars, and each leaves itself out."""
    points, stars = (np.linalg.solve(kernel, x.T).T for x in (points, stars))
    sums = []
    for chunk in np.array_split(points, -(-len(points) // 500)):
        distances = cdist(chunk, stars, "sqeuclidean")
        sums.append(logsumexp(np.where(own & (distances == 0), -np.inf, -distances / 2), axis=1))
    return np.concatenate(sums) - np.log(np.sqrt(2 * np.pi) * np.diag(kernel)).sum()


def _spread(stars: np.ndarray, most: int) -> np.ndarray:
    return stars[np.linspace(0, len(stars) - 1, min(most, len(stars))).astype(int)]


def _kernel(
    stars: np.ndarray, errors: np.ndarray, measured: np.ndarray, allowed: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, float]:
    """The stars' own covariance, scaled to predict left-out stars best.

    Returns its Cholesky factor, and the log of the share of the estimate that is allowed.
    """
    covariance = np.atleast_2d(np.cov(stars.T)) * len(stars) ** (-2 / (stars.shape[1] + 4))
    anywhere = -np.log(np.maximum(np.ptp(stars, axis=0), errors)).sum()
    draws = np.full((_DRAWS, len(measured)), np.nan)
    noise = np.random.default_rng(0).standard_normal((_DRAWS, stars.shape[1]))
    tried = []
    for scale in _SCALES:
        kernel = np.linalg.cholesky(scale**2 * covariance + np.diag(errors**2) / 4)
        draws[:, measured] = stars[np.arange(_DRAWS) % len(stars)] + noise @ kernel.T
        log_inside = float(np.log(np.mean(allowed(draws))))
        left_out = _log_sum(_spread(stars, 500), stars, kernel, own=True) - log_inside
        tried.append((np.logaddexp(left_out, anywhere).sum(), kernel, log_inside))
    return max(tried, key=lambda trial: trial[0])[1:]
