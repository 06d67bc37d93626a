"""Where the curve of each shipped band comes from. Nothing here runs when a grid is built."""

import tarfile
from collections.abc import Iterator
from importlib import resources
from pathlib import Path, PurePosixPath

import numpy as np

from jaxcluster.stellar.filters import Band

SEDPY_CURVES = {
    **{f"WFC3_UVIS_F{n}W": f"wfc3_uvis_f{n}w" for n in (275, 336, 475, 555, 606, 814)},
    **{f"WFC3_IR_F{n}W": f"wfc3_ir_f{n}w" for n in (105, 110, 125, 140, 160)},
    **{f"ACS_WFC_F{n}W": f"acs_wfc_f{n}w" for n in (435, 475, 555, 606, 814)},
    **{f"Bessell_{x}": f"bessell_{x}" for x in "UBVRI"},
    **{f"2MASS_{x}": f"twomass_{x}" for x in ("J", "H", "Ks")},
    **{f"Gaia_{x}_DR2Rev": f"gaia_{x.lower()}_dr2rev" for x in ("G", "BP", "RP")},
    **{f"Gaia_{x}_EDR3": f"gaia_{x.lower()}" for x in ("G", "BP", "RP")},
    **{f"PS_{x}": f"panstarrs_{x}" for x in "grizy"},
    **{f"SDSS_{x}": f"sdss_{x}0" for x in "ugriz"},
    **{f"NIRCAM_F{n:03}W": f"jwst_f{n:03}w" for n in (70, 90, 115, 150, 200, 277, 356, 444)},
    **{f"NIRCAM_F{n}W2": f"jwst_f{n}w2" for n in (150, 322)},
    **{f"NIRCAM_F{n}M": f"jwst_f{n}m" for n in (140, 162, 182, 210, 250, 300, 335, 360, 410, 430, 460, 480)},
    **{f"Roman_F{n:03}": f"roman_wfi_f{n:03}" for n in (62, 87, 106, 129, 146, 158, 184, 213)},
    **{f"DECam_{x}": f"decam_{x}" for x in "ugrizY"},
    **{f"GALEX_{x}": f"galex_{x}" for x in ("FUV", "NUV")},
    **{f"WISE_W{n}": f"wise_w{n}" for n in (1, 2)},
}
SPECLITE_CURVES = {
    **{f"LSST_{x}": f"lsst2023-{x}" for x in "ugrizy"},
    **{f"Euclid_{x}": f"Euclid-{x}" for x in ("VIS", "Y", "J", "H")},
}
_ANGSTROM_PER_MICRON = 1e4


def shipped_bands(archive: Path) -> list[Band]:
    """Every band, in order of name. Those that neither package has come from the archive of STScI's curves."""
    bands = {band.name: band for band in _from_archive(archive)}
    bands |= {name: Band.from_sedpy(curve, name) for name, curve in SEDPY_CURVES.items()}
    bands |= {name: _from_speclite(curve, name) for name, curve in SPECLITE_CURVES.items()}
    return [bands[name] for name in sorted(bands)]


def _from_speclite(curve: str, name: str) -> Band:
    from astropy.table import QTable

    table = QTable.read(str(resources.files("speclite") / "data" / "filters" / f"{curve}.ecsv"))
    return Band(name, table["wavelength"], table["response"])


def _from_archive(archive: Path) -> Iterator[Band]:
    with tarfile.open(archive) as tar:
        for member in tar:
            file = tar.extractfile(member)
            if file is None:
                continue
            path = PurePosixPath(member.name)
            name = path.stem.split("_")[0]
            if path.parent.name == "acs_wfc":
                yield Band(f"ACS_WFC_{name}", *np.loadtxt(file, unpack=True))
            elif path.parent.name == "wfc3_svo":
                channel = "IR" if name[1] in "01" else "UVIS"  # infrared filters are numbered in hundredths of a micron
                yield Band(f"WFC3_{channel}_{name}", *np.loadtxt(file, delimiter=",", skiprows=1, unpack=True))
            elif path.parent.name == "nircam_preflight":
                micron, throughput = np.loadtxt(file, skiprows=1, unpack=True)
                yield Band(f"NIRCAM_{name}", micron * _ANGSTROM_PER_MICRON, throughput)
