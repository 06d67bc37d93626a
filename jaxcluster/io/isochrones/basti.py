"""BaSTI-IAC isochrones (Hidalgo et al. 2018), one to a file. Equal rows are equal evolutionary points."""

import re
from pathlib import Path

import numpy as np

from jaxcluster.io.isochrones.points import log_gravity
from jaxcluster.io.isochrones.table import IsochroneRows, blocks, check_length, find, named, number

SIGNATURE = re.compile(r"^\s*#.*BaSTI", re.IGNORECASE | re.MULTILINE)
_NAMES = {"m/mo(ini)": "mass", "m/mo(fin)": "mass_now", "log(l/lo)": "log_l", "logte": "log_teff"}
_ALPHA = {"enhanced": 0.4, "depleted": -0.2}


def read(path: Path, lines: list[str]) -> list[IsochroneRows]:
    tables = []
    for header, parse in blocks(path, lines):
        pattern = r"Np\s*=\s*(\d+)\s+\[M/H\]\s*=\s*{n}.*Age \(Myr\)\s*=\s*{n}"
        length, metals, age = find(pattern, header, path, "[M/H] and the age").groups()
        mixture, system = find(r"^#(.*)transformations\W*(.*)", header, path, "the photometric system").groups()
        alpha = next((value for word, value in _ALPHA.items() if word in mixture.lower()), 0.0)
        feh = number(metals) - np.log10(0.638 * 10**alpha + 0.362)  # Salaris, Chieffi & Straniero (1993)
        names = find(r"^#\s*(M/Mo\(ini\).*)", header, path, "the columns' names")[1].split()
        columns = named(names, parse(len(names)), _NAMES)
        check_length(path, len(columns["mass"]), length, "rows")
        columns["log_g"] = log_gravity(columns.pop("mass_now"), columns["log_teff"], columns["log_l"])
        if "sirius" in path.name.lower():
            system += " (Vega-Sirius)"
        log_age = np.log10(number(age)) + 6
        points = np.arange(int(length))
        tables.append(IsochroneRows(path, log_age, feh, alpha, None, points, columns, system, settings=_settings(path)))
    return tables


def _settings(path: Path) -> dict[str, str]:
    """BaSTI gives these only in a file's name, which ends like O1D1E1.isc_gaia-dr3."""
    found = re.search(r"o(\d)d(\d)e(\d)\.isc", path.name, re.IGNORECASE)
    return dict(zip(("overshooting", "diffusion", "mass loss"), found.groups(), strict=True)) if found else {}
