"""Castelli & Kurucz's spectra, of 3500 to 50,000 K."""

from pathlib import Path

import h5py
import numpy as np

from jaxcluster.stellar._atmospheres.resample import DARK
from jaxcluster.stellar.filters import sedpy_data
from jaxcluster.stellar.synthetic import Spectra

_LOWEST_FEH = -2.5  # below it there are alpha-enhanced models only
_LOG_G = np.arange(0.0, 5.6, 0.5)  # the last is for the lightest dwarfs
_X_RAYS = np.geomspace(10.0, 140.0, 60)  # Angstrom: room for the light of stars hotter than these models


def nearest_gravities(models: np.ndarray, log_g: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted gravity, the row of the nearest among the `models`, a mask of the rows of `log_g`."""
    (rows,) = np.nonzero(models)
    return rows[np.abs(log_g[rows] - wanted[:, None]).argmin(axis=1)]


def read(path: Path, alpha: float = 0.0) -> Spectra:
    """The models of one [alpha/Fe]. Where a gravity is missing, the nearest at that temperature stands in."""
    from astropy.io import fits

    with h5py.File(path) as file:
        rows = np.isclose(file["afe"][:], alpha) & (file["feh"][:] >= _LOWEST_FEH)
        their_feh, their_teff, their_log_g = (file[name][:][rows] for name in ("feh", "teff", "logg"))
        wavelength = np.concatenate([_X_RAYS, file["wave_A"][:]])
        log_flux = file["log10_flam"][:][rows]
    feh, teff = np.unique(their_feh), np.unique(their_teff)
    flux = np.full((feh.size, teff.size, _LOG_G.size, wavelength.size), DARK)
    for i, j in np.ndindex(flux.shape[:2]):
        nearest = nearest_gravities((their_feh == feh[i]) & (their_teff == teff[j]), their_log_g, _LOG_G)
        flux[i, j, :, _X_RAYS.size :] = 10.0 ** log_flux[nearest].astype(float)
    vega = fits.getdata(sedpy_data() / "alpha_lyr_stis_011.fits")
    return Spectra(feh, teff, _LOG_G, wavelength, flux, np.array([vega["WAVELENGTH"], vega["FLUX"]], float))
