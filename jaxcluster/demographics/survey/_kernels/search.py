"""Draw library clusters in proportion to their weight times a Gaussian about an observed cluster."""

import numpy as np
from jaxtyping import Float, Int

_DEPTH = 14.0  # a cluster whose log weight is this far below the greatest is never drawn
_ROWS_AT_ONCE = 8  # their log weights over the library should stay in the processor's cache


def resample(rng: np.random.Generator, log_weight: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Systematic resampling: `count` rows, and the natural log of how many rows each of them stands for."""
    log_weight = log_weight - log_weight.max()
    below = np.cumsum(np.exp(log_weight), dtype=float)
    rows = np.searchsorted(below, (np.arange(count) + rng.random()) * (below[-1] / count), side="right")
    rows = np.minimum(rows, len(below) - 1)
    return rows, np.log(below[-1] / count) - log_weight[rows]


class Search:
    """A chi-squared is linear in the library's magnitudes and their products, so all of them are one matrix product.

    Args:
        mag: The library's, sorted in `band`.
        reach: Only clusters within so many magnitudes in that band are tried.
    """

    def __init__(self, mag: Float[np.ndarray, "library bands"], band: int, reach: float) -> None:
        self._band, self._reach = band, reach
        self._sorted = np.ascontiguousarray(mag[:, band])
        # One magnitude and colours, each about its mean, are small enough for their products to suit float32.
        bands = np.eye(mag.shape[1])
        self._to_colours = bands - np.outer(1 - bands[band], bands[band])
        self._centre = mag.mean(axis=0, dtype=float)
        colours = self._to_colours.astype(np.float32) @ (mag - self._centre.astype(np.float32)).T
        self._pairs = np.triu_indices(mag.shape[1])
        self._features = np.vstack([colours, *(colours[a] * colours[b] for a, b in zip(*self._pairs, strict=True))])

    def draw(
        self,
        rng: np.random.Generator,
        mag: Float[np.ndarray, "clusters bands"],
        precision: Float[np.ndarray, "clusters bands bands"],
        log_weight: Float[np.ndarray, " library"],
        count: int,
    ) -> tuple[Int[np.ndarray, "clusters count"], Float[np.ndarray, "clusters count"]]:
        """Rows of the library for each cluster, and the log of how many each stands for. Clusters are best sorted."""
        from_colours = np.linalg.inv(self._to_colours)
        precision = from_colours.T @ precision @ from_colours
        colours = np.nan_to_num(mag - self._centre) @ self._to_colours.T
        quadratic = (precision * (np.eye(mag.shape[1]) / 2 - 1))[:, *self._pairs]
        coefficients = np.hstack([np.einsum("nab,nb->na", precision, colours), quadratic]).astype(np.float32)

        drawn = []
        for start in range(0, len(mag), _ROWS_AT_ONCE):
            own = mag[start : start + _ROWS_AT_ONCE, self._band]
            window = np.array([own.min() - self._reach, own.max() + self._reach], np.float32)
            first, last = np.searchsorted(self._sorted, window)
            first, last = max(min(first, last - count), 0), max(last, count)  # never empty, even beyond the library
            log_terms = coefficients[start : start + _ROWS_AT_ONCE] @ self._features[:, first:last]
            log_terms += log_weight[first:last]
            for terms in log_terms:
                (near,) = np.nonzero(terms > terms.max() - _DEPTH)
                rows, log_count = resample(rng, terms[near], count)
                drawn.append((first + near[rows], log_count))
        rows, log_counts = zip(*drawn, strict=True)
        return np.array(rows), np.array(log_counts)
