"""Compute the table of corrections that ships with jaxcluster.

    python -m jaxcluster.stellar.tabulate SPECTRA.h5 F438W.par [--alpha 0.4]

docs/stellar.md describes the two inputs. Needs the extra `filters`.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from jaxcluster.stellar import corrections, curves, synthetic
from jaxcluster.stellar.extinction import Law
from jaxcluster.stellar.filters import Band, sedpy_data
from jaxcluster.stellar.synthetic import Spectra

# Each band's curve in astro-sedpy, which lacks only WFC3's F438W.
SEDPY_CURVES = {
    **{f"WFC3_UVIS_F{n}W": f"wfc3_uvis_f{n}w" for n in (275, 336, 555, 606, 814)},
    **{f"ACS_WFC_F{n}W": f"acs_wfc_f{n}w" for n in (435, 475, 555, 606, 814)},
    **{f"Bessell_{x}": f"bessell_{x}" for x in "UBVRI"},
    **{f"2MASS_{x}": f"twomass_{x}" for x in ("J", "H", "Ks")},
    **{f"Gaia_{x}_DR2Rev": f"gaia_{x.lower()}_dr2rev" for x in ("G", "BP", "RP")},
    **{f"Gaia_{x}_EDR3": f"gaia_{x.lower()}" for x in ("G", "BP", "RP")},
    **{f"PS_{x}": f"panstarrs_{x}" for x in "grizy"},
    **{f"SDSS_{x}": f"sdss_{x}0" for x in "ugriz"},
    **{f"NIRCAM_F{n:03}W": f"jwst_f{n:03}w" for n in (70, 90, 115, 150, 200, 277, 356, 444)},
    "WFC3_UVIS_F475W": "wfc3_uvis_f475w",
    **{f"WFC3_IR_F{n}W": f"wfc3_ir_f{n}w" for n in (105, 110, 125, 140, 160)},
}
CREDITS = (
    "Computed by jaxcluster from the model spectra of Castelli & Kurucz (2003), the filter curves collected in "
    "astro-sedpy (B. Johnson), the CALSPEC spectrum of Vega alpha_lyr_stis_011, and the extinction law of "
    "Cardelli, Clayton & Mathis (1989). The curve of WFC3_UVIS_F438W is a reconstruction. "
    "NIRCam's bands have STScI's Vega-Sirius zero points."
)
_NARROW_BANDS = np.geomspace(1300.0, 56000.0, 256)  # centres in Angstrom, 1.5% apart
_COMPONENTS = 32
_LOWEST_FEH = -2.5  # below it there are alpha-enhanced models only


def read_spectra(path: Path, alpha: float = 0.0) -> Spectra:
    """The models of one [alpha/Fe]. Where a gravity is missing, the nearest at that temperature stands in."""
    from astropy.io import fits

    with h5py.File(path) as file:
        rows = np.isclose(file["afe"][:], alpha) & (file["feh"][:] >= _LOWEST_FEH)
        stars = [file[name][:][rows] for name in ("feh", "teff", "logg")]
        wavelength, log_flux = file["wave_A"][:], file["log10_flam"][:][rows]
    feh, teff, log_g = (np.unique(values) for values in stars)
    flux = np.empty((feh.size, teff.size, log_g.size, wavelength.size))
    for i, j in np.ndindex(flux.shape[:2]):
        (models,) = np.nonzero((stars[0] == feh[i]) & (stars[1] == teff[j]))
        nearest = np.abs(stars[2][models] - log_g[:, None]).argmin(axis=1)
        flux[i, j] = 10.0 ** log_flux[models[nearest]].astype(float)
    vega = fits.getdata(sedpy_data() / "alpha_lyr_stis_011.fits")
    return Spectra(feh, teff, log_g, wavelength, flux, np.array([vega["WAVELENGTH"], vega["FLUX"]], float))


def _in_narrow_bands(spectra: Spectra) -> Spectra:
    ratio = _NARROW_BANDS[1] / _NARROW_BANDS[0]
    bands = [Band("narrow", centre * ratio ** np.arange(-1, 2), np.array([0, 1, 0])) for centre in _NARROW_BANDS]

    def mean_flux(wavelength: np.ndarray, flux: np.ndarray) -> np.ndarray:
        return flux @ np.transpose([synthetic.photon_weights(band, wavelength) for band in bands])

    vega = np.array([_NARROW_BANDS, mean_flux(*spectra.vega)])
    return replace(spectra, wavelength=_NARROW_BANDS, flux=mean_flux(spectra.wavelength, spectra.flux), vega=vega)


def _within_narrow_bands(spectrum: np.ndarray) -> np.ndarray:
    """The part of a spectrum (wavelength and flux) that a user's band may cover, at its full resolution."""
    first, last = np.searchsorted(spectrum[0], _NARROW_BANDS[[0, -1]])
    return spectrum[:, first - 1 : last + 1]


def tabulate(spectra: Spectra, bands: list[Band]) -> dict[str, np.ndarray]:
    """The arrays that `corrections` reads."""
    extended, narrow = spectra.extended(), _in_narrow_bands(spectra)
    values = [
        np.concatenate(
            [
                synthetic.bolometric_corrections(extended, band)[..., None],
                synthetic.extinction_ratios(extended, synthetic.photon_weights(band, extended.wavelength), Law()),
            ],
            axis=-1,
        )
        for band in bands
    ]
    # A few principal components of the narrow-band photometry serve for new bands and other R_V.
    # The far ultraviolet of cool stars spans many decades and carries no light, so it is floored.
    log_flux = np.log10(np.maximum(narrow.flux, 1e-9 * narrow.flux.max(axis=-1, keepdims=True)))
    importance = np.clip((narrow.wavelength / 2600) ** 4, 0.0, 1.0)
    left, strength, right = np.linalg.svd((log_flux * importance).reshape(-1, importance.size), full_matrices=False)
    scores = (left * strength)[:, :_COMPONENTS].T.reshape(-1, *log_flux.shape[:-1])
    return {
        "credits": np.array(CREDITS),
        "bands": np.array([band.name for band in bands]),
        "feh": extended.feh,
        "teff": extended.teff,
        "log_g": extended.log_g,
        "values": corrections.pack(np.moveaxis(np.array(values), -1, 1)),
        "ab_offset": np.array([synthetic.vega_ab_magnitude(spectra, band) for band in bands]),
        "narrow_teff": narrow.teff,
        "narrow_vega": narrow.vega,
        "narrow_scores": corrections.pack(scores),
        "narrow_components": (right[:_COMPONENTS] / importance).astype(np.float32),
        "narrow_weights": np.array([synthetic.photon_weights(b, narrow.wavelength) for b in bands], np.float32),
        "curves": np.array([curves.compact(band) for band in bands], np.float32),
        "vega": _within_narrow_bands(spectra.vega).astype(np.float32),
    }


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Compute jaxcluster's table of bolometric corrections.")
    parser.add_argument("spectra", type=Path, help="the Castelli & Kurucz spectra, as HDF5")
    parser.add_argument("f438w", type=Path, help="the WFC3/UVIS F438W curve: Angstrom and throughput")
    parser.add_argument("--alpha", type=float, choices=corrections.TABLE_PATHS, default=0.0, help="[alpha/Fe]")
    parser.add_argument("--out", type=Path)
    args = parser.parse_args(argv)
    bands = [Band.from_sedpy(curve, name) for name, curve in SEDPY_CURVES.items()]
    bands.insert(2, Band("WFC3_UVIS_F438W", *np.loadtxt(args.f438w, unpack=True)))
    table = tabulate(spectra := read_spectra(args.spectra, args.alpha), bands)
    if args.alpha == 0 and args.out is None:
        np.save(corrections.IONISING_PATH, synthetic.ionising_photons(spectra.extended()).astype(np.float32))
    np.savez_compressed(args.out or corrections.TABLE_PATHS[args.alpha], allow_pickle=False, **table)


if __name__ == "__main__":
    main()
