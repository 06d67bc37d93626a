"""Readers of other authors' bolometric corrections, at solar metallicity and without dust."""

from pathlib import Path

import h5py
import numpy as np

_MARCS_TEFF = np.concatenate([np.arange(2600, 4000, 100), np.arange(4000, 8001, 250)])
_MARCS_LOG_G = np.arange(-0.5, 6, 0.5)
_MARCS_COUNTS = [16, 19, 21, 23, 25, 26, 30, 31, 31, 31, 31, 31, 19]  # of temperatures, at each gravity
_MARCS_WIDTH = 8
_MARCS_M_BOL_SUN = 4.75
_OUR_M_BOL_SUN = 4.74

# Martins, Schaerer & Hillier (2005), table 1: Teff, log L and log of the ionising photons per second, O3 V to O9.5 V.
O_DWARFS = np.array(
    [
        (44616, 5.83, 49.63),
        (41540, 5.51, 49.26),
        (38151, 5.30, 48.96),
        (35531, 5.10, 48.63),
        (33383, 4.90, 48.29),
        (31524, 4.72, 47.90),
        (30488, 4.62, 47.56),
    ]
)
O_DWARF_LOG_G = 3.92


def marcs(path: Path, teff: np.ndarray, log_g: float) -> np.ndarray:
    """Casagrande & VandenBerg's (2014), from one band's file, moved to our M_bol. NaN beyond their temperatures."""
    block = path.read_text().split("[Fe/H] =  0.00")[1].split("[Fe/H]")[0].splitlines()[1:]
    values = [float(line[k : k + _MARCS_WIDTH]) for line in block for k in range(0, len(line.rstrip()), _MARCS_WIDTH)]
    rows = dict(zip(_MARCS_LOG_G, np.split(values, np.cumsum(_MARCS_COUNTS)[:-1]), strict=True))
    row = rows[log_g] + _OUR_M_BOL_SUN - _MARCS_M_BOL_SUN
    return np.interp(teff, _MARCS_TEFF[: row.size], row, left=np.nan, right=np.nan)


def mist(path: Path, band: str, teff: np.ndarray, log_g: float) -> np.ndarray:
    """MIST's (Choi et al. 2016). Those of SDSS, Pan-STARRS and GALEX are for AB magnitudes."""
    with h5py.File(path) as file:
        for system in file.values():
            names = [name.decode() for name in system["band_names"]]
            if band in names:
                rows = system["data"][list(system["feh_values"]).index(0.0)]
                rows = rows[(rows[:, 1] == log_g) & (rows[:, 3] == 0)]
                return np.interp(np.log(teff), np.log(rows[:, 0]), rows[:, 5 + names.index(band)])
    raise ValueError(f"MIST's table lacks {band}.")
