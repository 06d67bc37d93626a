"""Compute the tables of corrections that ship with jaxcluster.

    python -m jaxcluster.stellar.tabulate SPECTRA.h5 [--alpha 0.4]

docs/stellar.md describes the inputs. Needs the extra `tables`.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcluster.stellar import _tables, curves, synthetic
from jaxcluster.stellar._atmospheres import read_spectra
from jaxcluster.stellar._passbands import shipped_bands
from jaxcluster.stellar.extinction import Law
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.synthetic import Spectra

CREDITS = (
    "Computed by jaxcluster from the model atmospheres of Castelli & Kurucz (2003), Allard et al. (2012), "
    "Husser et al. (2013) and Rauch (2003); the filter curves of STScI and those collected in astro-sedpy and "
    "speclite; the CALSPEC spectrum of Vega alpha_lyr_stis_011; and the extinction law of Cardelli, Clayton & "
    "Mathis (1989). Each band has its own system's zero point."
)
_NARROW_BANDS = np.geomspace(1300.0, 56000.0, 256)  # centres in Angstrom, 1.5% apart
_COMPONENTS = 48
_LARGEST_SHARPENING = 0.3  # in ln flux
_FAINTEST = 1e-9  # of a star's peak: the far ultraviolet of cool stars spans many decades, and carries no light
_ULTRAVIOLET = 2600.0  # Angstrom: shorter wavelengths count for less in the components


def tabulate(spectra: Spectra, bands: list[Band]) -> dict[str, np.ndarray]:
    """The arrays that `_tables` reads. Each band's corrections and extinction ratios are under its own name."""
    narrow = _in_narrow_bands(spectra)
    scores, components = _principal_components(narrow)
    return {
        "credits": np.array(CREDITS),
        "bands": np.array([band.name for band in bands]),
        "feh": spectra.feh,
        "teff": spectra.teff,
        "log_g": spectra.log_g,
        "ab_offset": np.array([synthetic.vega_ab_magnitude(spectra, band) for band in bands]),
        "ionising": _tables.pack(synthetic.ionising_photons(spectra)),
        "narrow_wavelength": narrow.wavelength,
        "narrow_scores": _tables.pack(scores),
        "narrow_components": components.astype(np.float32),
        "narrow_weights": np.array([synthetic.photon_weights(b, narrow.wavelength) for b in bands], np.float32),
        "curves": np.array([curves.compact(band) for band in bands], np.float32),
        "vega": _within_narrow_bands(spectra.vega).astype(np.float32),
        **{band.name: _tables.pack(_band_values(spectra, band)) for band in bands},
    }


def _band_values(spectra: Spectra, band: Band) -> np.ndarray:
    """The bolometric correction, and A_X / A_V at the two anchors: (3, feh, teff, log_g)."""
    ratios = synthetic.extinction_ratios(spectra, synthetic.photon_weights(band, spectra.wavelength), Law())
    return np.array([synthetic.bolometric_corrections(spectra, band), *np.moveaxis(ratios, -1, 0)])


def _in_narrow_bands(spectra: Spectra) -> Spectra:
    ratio = _NARROW_BANDS[1] / _NARROW_BANDS[0]
    bands = [Band("narrow", centre * ratio ** np.arange(-1, 2), np.array([0, 1, 0])) for centre in _NARROW_BANDS]
    weights = np.transpose([synthetic.photon_weights(band, spectra.wavelength) for band in bands])
    flux = spectra.flux @ weights
    # Light is smoothed twice: by these triangles, and by interpolating between them. Undo that, to second order.
    curvature = np.diff(flux, 2) / flux[..., 1:-1]
    flux[..., 1:-1] *= np.exp(np.clip(-curvature / 6, -_LARGEST_SHARPENING, _LARGEST_SHARPENING))
    return replace(spectra, wavelength=_NARROW_BANDS, flux=flux)


def _principal_components(narrow: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Scores (components, feh, teff, log_g) and components of log10 flux. They serve for new bands and other laws."""
    log_flux = np.log10(np.maximum(narrow.flux, _FAINTEST * narrow.flux.max(axis=-1, keepdims=True)))
    importance = np.clip((narrow.wavelength / _ULTRAVIOLET) ** 4, 0.0, 1.0)
    left, strength, right = np.linalg.svd((log_flux * importance).reshape(-1, importance.size), full_matrices=False)
    scores = (left * strength)[:, :_COMPONENTS].T.reshape(-1, *log_flux.shape[:-1])
    return scores, right[:_COMPONENTS] / importance


def _within_narrow_bands(spectrum: np.ndarray) -> np.ndarray:
    """The part of a spectrum (wavelength and flux) that a user's band may cover, at its full resolution."""
    first, last = np.searchsorted(spectrum[0], _NARROW_BANDS[[0, -1]])
    return spectrum[:, first - 1 : last + 1]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Compute jaxcluster's table of bolometric corrections.")
    parser.add_argument("spectra", type=Path, help="the Castelli & Kurucz spectra, with the other models beside them")
    parser.add_argument("f438w", type=Path, nargs="?", help="a curve in place of STScI's for WFC3/UVIS F438W")
    parser.add_argument("--curves", type=Path, help="STScI's curves; by default filters/curves.tar.xz, a folder up")
    parser.add_argument("--alpha", type=float, choices=_tables.PATHS, default=0.0, help="[alpha/Fe]")
    parser.add_argument("--out", type=Path)
    args = parser.parse_args(argv)
    bands = shipped_bands(args.curves or args.spectra.parent.parent / "filters" / "curves.tar.xz")
    if args.f438w:
        f438w = Band("WFC3_UVIS_F438W", *np.loadtxt(args.f438w, unpack=True))
        bands = [f438w if band.name == f438w.name else band for band in bands]
    table = tabulate(read_spectra(args.spectra, args.alpha), bands)
    np.savez_compressed(args.out or _tables.PATHS[args.alpha], allow_pickle=False, **table)


if __name__ == "__main__":
    main()
