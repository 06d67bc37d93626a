"""Where a catalogue is cut, if the user doesn't say."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

_PEAK_STEP = 0.05  # mag
_PEAK_SMOOTHING = 0.25


def peak(mag: np.ndarray) -> float:
    """The magnitude at which objects are commonest. Beyond it the counts tell only of the completeness."""
    mag = mag[np.isfinite(mag)]
    edges = _PEAK_STEP * np.arange(np.floor(mag.min() / _PEAK_STEP) - 1, np.ceil(mag.max() / _PEAK_STEP) + 1)
    counts = gaussian_filter1d(np.histogram(mag, edges)[0].astype(float), _PEAK_SMOOTHING / _PEAK_STEP)
    return round(float(edges[1:][counts.argmax()]), 2)
