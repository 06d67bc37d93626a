"""Where a catalogue is cut, if the user doesn't say."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from jaxcluster.bands import meanings, usual_meaning
from jaxcluster.stellar.corrections import pivot_wavelength

_V = 5500.0  # Angstrom
_PEAK_STEP = 0.05  # mag
_PEAK_SMOOTHING = 0.25


def bands_meant(bands: Sequence[str], name: str | None) -> list[str]:
    """Those that the name could mean, with or without its camera; or else the nearest to V."""
    if name is None:
        return [min(bands, key=lambda band: abs(math.log((pivot_wavelength(band) or math.inf) / _V)))]
    meant = meanings(name) or [usual_meaning(name)]
    return [band for band in bands if usual_meaning(band) in meant or band.upper().endswith(name.upper())]


def peak(mag: np.ndarray) -> float:
    """The magnitude at which objects are commonest. Beyond it the counts tell only of the completeness."""
    mag = mag[np.isfinite(mag)]
    edges = _PEAK_STEP * np.arange(np.floor(mag.min() / _PEAK_STEP) - 1, np.ceil(mag.max() / _PEAK_STEP) + 1)
    counts = gaussian_filter1d(np.histogram(mag, edges)[0].astype(float), _PEAK_SMOOTHING / _PEAK_STEP)
    return round(float(edges[1:][counts.argmax()]), 2)
