"""Dartmouth isochrones (Dotter et al. 2008)."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxcluster.io.isochrones.table import IsochroneRows, blocks, check_length, find, named, number

SIGNATURE = re.compile(r"^\s*#\s*MIX-LEN", re.IGNORECASE | re.MULTILINE)
_NAMES = {"eep": "eep", "m/mo": "mass", "logteff": "log_teff", "logg": "log_g", "logl/lo": "log_l"}
_DWARFS = 0.25  # solar masses


def read(path: Path, lines: list[str]) -> list[IsochroneRows]:
    tables = []
    for index, (header, parse) in enumerate(blocks(path, lines)):
        if index == 0 or SIGNATURE.search(header):
            composition = find(r"MIX-LEN.*\n+#" + r"\s*{n}" * 6, header, path, "the composition")
            helium, feh, alpha = (number(composition[k]) for k in (2, 5, 6))
            system = find(r"PHOTOMETRIC SYSTEM\W*(.*)", header, path, "the photometric system")[1]
        age, length = find(r"^#\s*AGE=\s*{n}\s+EEPS=\s*(\d+)", header, path, "an age").groups()
        names = find(r"^#\s*(EEP\s.*)", header, path, "the columns' names")[1].split()
        columns = named(names, parse(len(names)), _NAMES)
        check_length(path, len(columns["mass"]), length, f"rows at {age} Gyr")
        tables.append(
            IsochroneRows(path, np.log10(number(age)) + 9, feh, alpha, helium, columns.pop("eep"), columns, system)
        )
    if declared := re.findall(r"NUMBER OF AGES=\s*(\d+)", "\n".join(lines), re.IGNORECASE):
        check_length(path, len(tables), str(sum(map(int, declared))), "ages")
    return _without_corrupt_dwarfs(tables)


def _without_corrupt_dwarfs(tables: list[IsochroneRows]) -> list[IsochroneRows]:
    """In some files the faintest dwarfs' magnitudes jump about while their luminosities don't. Blank those."""
    bands = [name for name in tables[0].columns if name not in _NAMES.values()]
    limit = 0.0
    for table in tables:
        mass, log_l = table.columns["mass"][:-1], table.columns["log_l"]
        fading = np.any([np.diff(table.columns[band]) > 0.01 for band in bands if band in table.columns], axis=0)
        limit = mass[fading & (np.diff(log_l) > 0) & (mass < _DWARFS)].max(initial=limit)

    def blank(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {n: np.where(columns["mass"] > limit, x, np.nan) if n in bands else x for n, x in columns.items()}

    return [replace(table, columns=blank(table.columns)) for table in tables]
