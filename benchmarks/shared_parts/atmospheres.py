"""Compare the uncalibrated bolometric corrections and ionising rates with other authors'.

    python -m benchmarks shared_parts/atmospheres ATMOSPHERES_FOLDER

The folder holds mist_bc.h5, marcs_bc/ and hot_spectra.tar.xz.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.interpolate import interpn

from benchmarks.shared_parts import published_corrections as published
from jaxcluster.stellar import _tables
from jaxcluster.stellar._atmospheres.hot import read_archive
from jaxcluster.stellar._atmospheres.resample import at_teff
from jaxcluster.stellar.corrections import Corrections
from jaxcluster.stellar.synthetic import Spectra, ionising_photons

# Temperatures that both other tables have, and gravities.
KINDS = {
    "giants": (np.array([3000.0, 3200.0, 3500.0, 4000.0]), (0.0, 0.5, 1.0, 1.5)),
    "M dwarfs": (np.array([2800.0, 3000.0, 3200.0, 3500.0]), (4.5, 5.0)),
    "K dwarfs": (np.arange(4000.0, 5001.0, 250.0), (4.5,)),
    "F and G dwarfs": (np.arange(5250.0, 7001.0, 250.0), (4.5,)),
}


def _range(values: np.ndarray) -> str:
    return f"{values.min():+.2f} to {values.max():+.2f}" if np.isfinite(values).all() else ""


def compare_corrections(folder: Path) -> None:
    print("Stars | Band | Ours - MARCS | Ours - MIST | MARCS - MIST (the least and the greatest of each)")
    for kind, (teff, gravities) in KINDS.items():
        for band in ("U", "V", "I", "Ks"):
            table = Corrections(band)
            ours = np.array([table(0.0, np.log10(teff), log_g)[:, 0, 0] for log_g in gravities])
            mist = np.array([published.mist(folder / "mist_bc.h5", table.bands[0], teff, log_g) for log_g in gravities])
            path = folder / f"marcs_bc/ubvri12/jc_{band}.data"
            marcs = np.array([published.marcs(path, teff, log_g) for log_g in gravities]) if path.exists() else np.nan
            ranges = (_range(x) for x in (ours - marcs, ours - mist, marcs - mist))
            print(kind, band, *ranges, sep=" | ")


def compare_ionising_rates(folder: Path) -> None:
    teff, log_l, log_q = published.O_DWARFS.T
    star = np.log10(teff), published.O_DWARF_LOG_G
    ours = interpn(_tables.axes(), _tables.ionising_photons(), (0.0, *star))

    archive = folder / "hot_spectra.tar.xz"
    wavelength, *f_nu = read_archive(archive, "WMBASIC_z0.0140.spec").T
    log_teff, log_g = read_archive(archive, "WMBASIC.teff"), np.array([3.5, 4.0, 4.5])
    f_lambda = (np.array(f_nu) / wavelength**2).reshape(1, log_g.size, log_teff.size, -1).swapaxes(1, 2)
    flux = at_teff(wavelength, f_lambda, 10 ** log_teff[:, None])
    rates = ionising_photons(Spectra(np.zeros(1), 10**log_teff, log_g, wavelength, flux, vega=np.empty((2, 0))))
    wm_basic = interpn((log_teff, log_g), rates[0], star)
    for name, rate in {"ours": ours, "WM-Basic": wm_basic}.items():
        print(f"log Q of O dwarfs, {name} - Martins et al.:", _range(rate + log_l - log_q))


if __name__ == "__main__":
    compare_corrections(Path(sys.argv[1]))
    compare_ionising_rates(Path(sys.argv[1]))
