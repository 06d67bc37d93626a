"""BaSTI-IAC isochrones (Hidalgo et al. 2018), one to a file. Equal rows are equal evolutionary points."""

import re
from pathlib import Path

import numpy as np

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
        columns = named([name.replace("G_", "") for name in names], parse(len(names)), _NAMES)
        check_length(path, len(columns["mass"]), length, "rows")
        log_radius = columns["log_l"] / 2 - 2 * (columns["log_teff"] - np.log10(5772))
        columns["log_g"] = 4.438 + np.log10(columns.pop("mass_now")) - 2 * log_radius
        tables.append(
            IsochroneRows(path, np.log10(number(age)) + 6, feh, alpha, None, np.arange(int(length)), columns, system)
        )
    return tables
