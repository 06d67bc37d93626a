"""MIST's .iso and .iso.cmd files (Dotter 2016; Choi et al. 2016)."""

import re
from pathlib import Path

import numpy as np

from jaxcluster.io.isochrones.headers import photometric_system, refuse_dust, settings_in
from jaxcluster.io.isochrones.table import IsochroneRows, blocks, check_length, find, named, number

SIGNATURE = re.compile(r"MIST version number", re.IGNORECASE)
_NAMES = {"eep": "eep", "initial_mass": "mass", "log_teff": "log_teff", "log_g": "log_g", "log_l": "log_l"}
_NAMES |= {"isochrone_age_yr": "age", "log10_isochrone_age_yr": "log_age"}
_THEORY = re.compile(r"(?i)star_mass|phase|\[Fe/H\].*|log_.*")


def read(path: Path, lines: list[str]) -> list[IsochroneRows]:
    tables = []
    for index, (header, parse) in enumerate(blocks(path, lines)):
        if index == 0 or SIGNATURE.search(header):
            refuse_dust(path, header)
            composition = find(r"Yinit.*\n+#" + r"\s*{n}" * 4, header, path, "the composition")
            feh, alpha = number(composition[3]), number(composition[4])
            system = photometric_system(header)
            settings = settings_in(header)
        length = find(r"number of EEPs, cols\s*=\s*(\d+)", header, path, "an isochrone's length")[1]
        names = find(r"^#\s*(EEP\s.*)", header, path, "the columns' names")[1].split()
        columns = named(names, parse(len(names)), _NAMES)
        log_age = float(columns.pop("log_age")[0] if "log_age" in columns else np.log10(columns.pop("age")[0]))
        check_length(path, len(columns["mass"]), length, f"rows at log age {log_age:g}")
        points = columns.pop("eep")
        columns = {name: x for name, x in columns.items() if name in _NAMES.values() or _is_band(name, names)}
        tables.append(IsochroneRows(path, log_age, feh, alpha, None, points, columns, system, settings=settings))
    if declared := re.findall(r"number of isochrones\s*=\s*(\d+)", "\n".join(lines), re.IGNORECASE):
        check_length(path, len(tables), str(sum(map(int, declared))), "isochrones")
    return tables


def _is_band(name: str, names: list[str]) -> bool:
    """Only .iso.cmd files have magnitudes. The theoretical .iso files have the rate of mass loss, and much else."""
    return not _THEORY.fullmatch(name) and "star_mdot" not in names
