"""Synthetic photometry: from model spectra and a filter curve to corrections and extinction."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from jaxcluster.stellar.extinction import ANCHORS, Law
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.zero_points import PUBLISHED_AB_OFFSETS, magnitude_of_vega

STEFAN_BOLTZMANN = 5.670374419e-5  # erg / s / cm2 / K4
_C = 2.99792458e18  # Angstrom / s
_SUN_AT_10_PC = 3.828e33 / (4 * np.pi * 3.0856775814913673e19**2)  # erg / s / cm2
_AB_ZERO = 3631e-23  # erg / s / cm2 / Hz
M_BOL_SUN = 4.74
LYMAN_LIMIT = 911.75  # Angstrom
COOLEST_MODEL = 2300.0  # K. The tables go lower, but by extrapolation.


@dataclass(frozen=True)
class Spectra:
    """Surface fluxes in erg/s/cm2/A on a full grid of stars, and the flux of Vega at the Earth."""

    feh: np.ndarray
    teff: np.ndarray
    log_g: np.ndarray
    wavelength: np.ndarray
    flux: Float[np.ndarray, "feh teff log_g wavelength"]
    vega: Float[np.ndarray, "2 points"]  # wavelength and flux


def photon_weights(band: Band, wavelength: np.ndarray) -> np.ndarray:
    """Weights w such that w @ flux is the band's photon-weighted mean of a flux sampled at `wavelength`.

    The flux is taken as linear between its samples and integrated on a grid that resolves the curve.
    """
    fine = np.union1d(np.geomspace(band.wavelength[0], band.wavelength[-1], 8192), band.wavelength)
    photons = np.interp(fine, band.wavelength, band.throughput) * fine
    photons *= np.diff(fine, prepend=fine[0]) + np.diff(fine, append=fine[-1])
    photons /= photons.sum()
    if (outside := photons[(fine < wavelength[0]) | (fine > wavelength[-1])].sum()) > 1e-3:
        raise ValueError(
            f"{outside:.1%} of the band {band.name} lies outside the model spectra, which run from "
            f"{wavelength[0]:.0f} to {wavelength[-1]:.0f} Angstrom. Is its curve in Angstrom?"
        )
    position = np.interp(fine, wavelength, np.arange(wavelength.size))
    left = np.minimum(position.astype(int), wavelength.size - 2)
    share = position - left
    return sum(np.bincount(left + k, photons * w, wavelength.size) for k, w in enumerate((1 - share, share)))  # type: ignore[return-value]


def _ab_flux(spectra: Spectra, band: Band) -> float:
    """The band's mean flux at AB magnitude 0."""
    wavelength = spectra.vega[0]
    return float(photon_weights(band, wavelength) @ (_AB_ZERO * _C / wavelength**2))


def _zero_point_flux(spectra: Spectra, band: Band) -> float:
    """The band's mean flux at Vega magnitude 0."""
    if band.name in PUBLISHED_AB_OFFSETS:
        return _ab_flux(spectra, band) * 10 ** (-0.4 * PUBLISHED_AB_OFFSETS[band.name])
    vega = photon_weights(band, spectra.vega[0]) @ spectra.vega[1]
    return float(vega * 10 ** (0.4 * magnitude_of_vega(band.name)))


def bolometric_corrections(spectra: Spectra, band: Band) -> Float[np.ndarray, "feh teff log_g"]:
    """BC = M_bol - M_X, in the Vega magnitudes of the band's own system."""
    dilution = _SUN_AT_10_PC / (STEFAN_BOLTZMANN * spectra.teff[:, None] ** 4)
    flux = spectra.flux @ photon_weights(band, spectra.wavelength) * dilution
    return M_BOL_SUN + 2.5 * np.log10(flux / _zero_point_flux(spectra, band))


def extinction_ratios(spectra: Spectra, weights: np.ndarray, law: Law) -> Float[np.ndarray, "feh teff log_g 2"]:
    """A_X / A_V at the two anchors, for a band with the given `photon_weights`."""
    first, last = np.flatnonzero(weights)[[0, -1]]
    seen = slice(first, last + 1)
    transmitted = 10 ** (-0.4 * np.outer(law(spectra.wavelength[seen]), (0.0, *ANCHORS)))
    flux = spectra.flux[..., seen] @ (weights[seen, None] * transmitted)
    return -2.5 * np.log10(flux[..., 1:] / flux[..., :1]) / ANCHORS


def ionising_photons(spectra: Spectra) -> Float[np.ndarray, "feh teff log_g"]:
    """log10 of the photons per second that ionise hydrogen, for each solar luminosity."""
    short = spectra.wavelength < LYMAN_LIMIT
    wavelength, flux = np.append(spectra.wavelength[short], LYMAN_LIMIT), spectra.flux[..., short]
    flux = np.concatenate([flux, flux[..., -1:]], axis=-1)  # held up to the jump
    rate = (
        np.trapezoid(flux * wavelength, wavelength)
        / (6.62607015e-27 * _C)
        * 3.828e33
        / (STEFAN_BOLTZMANN * spectra.teff[:, None] ** 4)
    )
    return np.log10(np.clip(rate, 1e25, 3.828e33 / 2.18e-11))  # at most, all the light is at the limit


def vega_ab_magnitude(spectra: Spectra, band: Band) -> float:
    """m_AB - m_Vega in the band."""
    return float(-2.5 * np.log10(_zero_point_flux(spectra, band) / _ab_flux(spectra, band)))
