"""A few sizes for arrays whose length follows the data, so that a second catalogue reuses the compiled programs."""

import math

import numpy as np

LEAST_SIZE = 64


def padded_size(count: int, least: int = LEAST_SIZE) -> int:
    """The smallest size that holds `count` rows, among `least`, 1.5, 2, 3, 4, 6, 8... times `least`.

    Beyond `least`, under a third of the rows are then padding.
    """
    size = least
    while size < count:
        half_again = size + math.ceil(size / 2)
        if half_again >= count:
            return half_again
        size *= 2
    return size


def repeat_last(rows: np.ndarray, size: int, axis: int = 0) -> np.ndarray:
    """`rows`, lengthened to `size` by copies of the last. Unlike zeros, copies are sure to give finite terms."""
    rows = np.asarray(rows)
    return rows.take(np.minimum(np.arange(size), rows.shape[axis] - 1), axis)


def fill(rows: np.ndarray, size: int, value: float = 0, axis: int = 0) -> np.ndarray:
    """`rows`, lengthened to `size` by rows of one value."""
    rows = np.asarray(rows)
    widths = [(0, 0)] * rows.ndim
    widths[axis] = (0, size - rows.shape[axis])
    return np.pad(rows, widths, constant_values=value)
