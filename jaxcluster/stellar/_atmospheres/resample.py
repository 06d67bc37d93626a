"""Moving spectra onto other wavelengths, temperatures and totals."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

from jaxcluster.stellar.synthetic import STEFAN_BOLTZMANN

DARK = 1e-30  # erg / s / cm2 / Angstrom: stands for no light, so that logarithms are finite


def along(axis: int, nodes: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Interpolate one axis linearly, holding the edges' values beyond them."""
    return make_interp_spline(nodes, values, k=1, axis=axis)(np.clip(wanted, nodes[0], nodes[-1]))


def rebinned(wavelength: np.ndarray, flux: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The mean flux, along the last axis, in bins around other wavelengths. Beyond the spectrum it is dark."""
    edges = np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])
    wavelength, distinct = np.unique(wavelength, return_index=True)
    from_blue = cumulative_trapezoid(flux[..., distinct], wavelength, initial=0)
    return np.maximum(np.diff(along(-1, wavelength, from_blue, edges)) / np.diff(edges), DARK)


def at_teff(wavelength: np.ndarray, flux: np.ndarray, teff: np.ndarray) -> np.ndarray:
    """Spectra scaled to a total of sigma T^4. `teff` broadcasts against all axes but the last."""
    return flux * (STEFAN_BOLTZMANN * teff**4 / np.trapezoid(flux, wavelength))[..., None]
