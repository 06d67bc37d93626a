"""Synthetic photometry: from model spectra and a filter curve to corrections and extinction."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from jaxcluster.stellar.extinction import ANCHORS, Law
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.zero_points import magnitude_of_vega

_SIGMA = 5.670374419e-5  # erg / s / cm2 / K4
_HC_OVER_K = 1.438776877e8  # Angstrom K
_C = 2.99792458e18  # Angstrom / s
_SUN_AT_10_PC = 3.828e33 / (4 * np.pi * 3.0856775814913673e19**2)  # erg / s / cm2
M_BOL_SUN = 4.74
_LYMAN_LIMIT = 911.75  # Angstrom

# Where the extension is tabulated. MIST's stars lie between 2300 K and 500,000 K.
_COOL = np.arange(1500.0, 3500.0, 125.0)
_BANDS_SATURATE = 2500.0  # K
_HOT = np.geomspace(5e4, 1e6, 17)[1:]


@dataclass(frozen=True)
class Spectra:
    """Surface fluxes in erg/s/cm2/A on a full grid of stars, and the flux of Vega at the Earth."""

    feh: np.ndarray
    teff: np.ndarray
    log_g: np.ndarray
    wavelength: np.ndarray
    flux: Float[np.ndarray, "feh teff log_g wavelength"]
    vega: Float[np.ndarray, "2 points"]  # wavelength and flux

    def extended(self) -> "Spectra":
        """With hotter and cooler stars: the last model, changed as a blackbody would change.

        In cooler ones the molecular bands also keep deepening, at their rate between the two coolest models.
        """

        def blackbody(edge: int, teff: np.ndarray) -> np.ndarray:
            change = _log_planck(self.wavelength, teff[:, None]) - _log_planck(self.wavelength, self.teff[edge])
            return self.flux[:, edge, None] * np.exp(change)[:, None]

        cool, hot = _COOL[self.teff[0] > _COOL], _HOT[self.teff[-1] < _HOT]
        deepening = np.clip(np.log(self.flux[:, :1] / blackbody(1, self.teff[:1])), -1.5, 0.3)
        steps = (self.teff[0] - np.maximum(cool, _BANDS_SATURATE)) / (self.teff[1] - self.teff[0])
        cooler = blackbody(0, cool) * np.exp(steps[:, None, None] * deepening)
        # Keep the total flux in step with T^4.
        wanted = np.trapezoid(self.flux[:, :1], self.wavelength) * (cool[:, None] / self.teff[0]) ** 4
        cooler *= (wanted / np.trapezoid(cooler, self.wavelength))[..., None]
        flux = np.concatenate([cooler, self.flux, blackbody(-1, hot)], axis=1)
        return replace(self, teff=np.concatenate([cool, self.teff, hot]), flux=flux)


def _log_planck(wavelength: np.ndarray, teff: np.ndarray) -> np.ndarray:
    x = _HC_OVER_K / (wavelength * teff)
    return -x - np.log(-np.expm1(-x))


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


def _zero_point_flux(spectra: Spectra, band: Band) -> float:
    """The band's mean flux at magnitude 0."""
    vega = photon_weights(band, spectra.vega[0]) @ spectra.vega[1]
    return float(vega * 10 ** (0.4 * magnitude_of_vega(band.name)))


def bolometric_corrections(spectra: Spectra, band: Band) -> Float[np.ndarray, "feh teff log_g"]:
    """BC = M_bol - M_X, in Vega magnitudes, or for NIRCam in Vega-Sirius ones."""
    dilution = _SUN_AT_10_PC / (_SIGMA * spectra.teff[:, None] ** 4)
    flux = spectra.flux @ photon_weights(band, spectra.wavelength) * dilution
    return M_BOL_SUN + 2.5 * np.log10(flux / _zero_point_flux(spectra, band))


def extinction_ratios(spectra: Spectra, weights: np.ndarray, law: Law) -> Float[np.ndarray, "feh teff log_g 2"]:
    """A_X / A_V at the two anchors, for a band with the given `photon_weights`."""
    transmitted = 10 ** (-0.4 * np.outer(law(spectra.wavelength), (0.0, *ANCHORS)))
    flux = spectra.flux @ (weights[:, None] * transmitted)
    return -2.5 * np.log10(flux[..., 1:] / flux[..., :1]) / ANCHORS


def ionising_photons(spectra: Spectra) -> Float[np.ndarray, "feh teff log_g"]:
    """log10 of the photons per second that ionise hydrogen, for each solar luminosity."""
    short = spectra.wavelength < _LYMAN_LIMIT
    wavelength, flux = np.append(spectra.wavelength[short], _LYMAN_LIMIT), spectra.flux[..., short]
    flux = np.concatenate([flux, flux[..., -1:]], axis=-1)  # held up to the jump
    rate = (
        np.trapezoid(flux * wavelength, wavelength)
        / (6.62607015e-27 * _C)
        * 3.828e33
        / (_SIGMA * spectra.teff[:, None] ** 4)
    )
    return np.log10(np.clip(rate, 1e25, 3.828e33 / 2.18e-11))  # at most, all the light is at the limit


def vega_ab_magnitude(spectra: Spectra, band: Band) -> float:
    """m_AB - m_Vega in the band."""
    wavelength = spectra.vega[0]
    flat = photon_weights(band, wavelength) @ (3631e-23 * _C / wavelength**2)
    return float(-2.5 * np.log10(_zero_point_flux(spectra, band) / flat))
