"""The band in which a catalogue is cut."""

import math
from collections.abc import Sequence

from jaxcluster.bands import meanings, usual_meaning
from jaxcluster.stellar.corrections import pivot_wavelength

_V = 5500.0  # Angstrom


def bands_meant(bands: Sequence[str], name: str | None) -> list[str]:
    """Those that the name could mean, with or without its camera; or else the nearest to V."""
    if name is None:
        return [min(bands, key=lambda band: abs(math.log((pivot_wavelength(band) or math.inf) / _V)))]
    meant = meanings(name) or [usual_meaning(name)]
    return [band for band in bands if usual_meaning(band) in meant or band.upper().endswith(name.upper())]
