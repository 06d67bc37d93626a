"""Spectra of stars above 50,000 K: Rauch's non-LTE models of hot compact stars, and beyond them blackbodies."""

import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcluster.stellar._atmospheres.resample import along, at_teff, rebinned
from jaxcluster.stellar.synthetic import LYMAN_LIMIT, STEFAN_BOLTZMANN, Spectra

_HC_OVER_K = 1.438776877e8  # Angstrom K
_RAUCH_FEH = {"halo": -1.0, "solar": 0.0}
_BEYOND = np.geomspace(2.2e5, 1e6, 8)  # K. MIST's stars reach 500,000 K.


def read_archive(archive: Path, name: str) -> np.ndarray:
    """The numbers in one of the archive's text files."""
    with tarfile.open(archive) as tar:
        file = tar.extractfile(f"hot/{name}")
        assert file is not None  # it is a plain file
        return np.loadtxt(file)


def added(spectra: Spectra, archive: Path) -> Spectra:
    """The spectra, continued to a million K. Gravity has no effect there."""
    teff = read_archive(archive, "ipagb.teff")
    ln_flux = np.log([_rauch(archive, name, teff, spectra.wavelength) for name in _RAUCH_FEH])
    flux = np.exp(along(0, np.array(list(_RAUCH_FEH.values())), ln_flux, spectra.feh))
    flux = np.concatenate([flux, _hotter(spectra.wavelength, flux[:, -1], teff[-1])], axis=1)
    teff = np.concatenate([teff, _BEYOND])

    is_new = teff > spectra.teff[-1]
    flux = np.repeat(flux[:, is_new, None], spectra.log_g.size, axis=2)
    return replace(spectra, teff=np.append(spectra.teff, teff[is_new]), flux=np.concatenate([spectra.flux, flux], 1))


def _rauch(archive: Path, composition: str, teff: np.ndarray, wavelength: np.ndarray) -> np.ndarray:
    """Surface fluxes, (teff, wavelength)."""
    their_wavelength, *f_nu = read_archive(archive, f"ipagb_{composition}.spec").T
    return at_teff(wavelength, rebinned(their_wavelength, np.array(f_nu) / their_wavelength**2, wavelength), teff)


def _hotter(wavelength: np.ndarray, flux: np.ndarray, teff: float) -> np.ndarray:
    """Spectra (feh, wavelength) at each temperature `_BEYOND` theirs.

    Past the Lyman limit each changes as a blackbody would. The rest of its light has a blackbody's shape.
    """
    planck = _planck(wavelength, _BEYOND[:, None])
    ionises = wavelength < LYMAN_LIMIT
    soft = np.where(ionises, 0.0, flux[:, None] * planck / _planck(wavelength, np.array(teff)))
    hard = np.where(ionises, planck, 0.0)
    rest = STEFAN_BOLTZMANN * _BEYOND**4 - np.trapezoid(soft, wavelength)
    return soft + hard * (rest / np.trapezoid(hard, wavelength))[..., None]


def _planck(wavelength: np.ndarray, teff: np.ndarray) -> np.ndarray:
    """A blackbody's f_lambda, but for a constant factor."""
    return wavelength**-5.0 / np.expm1(_HC_OVER_K / (wavelength * teff))
