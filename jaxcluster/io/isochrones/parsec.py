"""PARSEC isochrones from the CMD service (Bressan et al. 2012), and the older Padova ones (Girardi et al. 2008)."""

import re
from pathlib import Path

import numpy as np

from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows, blocks, find, named, number, refuse_dust
from jaxcluster.stellar._phases import phases_from_labels, phases_from_shape, resample

SIGNATURE = re.compile(r"^[\s#]*((?:Zini|Z\s+log\(age|log\(age/yr\)).*)", re.IGNORECASE | re.MULTILINE)
_NAMES = {"mini": "mass", "m_ini": "mass", "logl": "log_l", "logl/lo": "log_l", "logte": "log_teff", "logg": "log_g"}
_NAMES |= {"logage": "log_age", "log(age/yr)": "log_age", "mh": "feh", "label": "label", "mass": "mass_now"}
_LAST_LABEL = 8  # 9 marks placeholders for stars past the asymptotic giant branch
_SOLAR_Z = {"padova": 0.019, "parsec": 0.0152}


def read(path: Path, lines: list[str]) -> list[IsochroneRows]:
    tables = []
    for index, (header, parse) in enumerate(blocks(path, lines)):
        if index == 0:
            refuse_dust(path, header)
            system = " ".join(re.findall(r"Photometric system:(.*)", header, re.IGNORECASE))
            solar_z = _SOLAR_Z["parsec" if "parsec" in header.lower() else "padova"]
        names = find(SIGNATURE.pattern, header, path, "the columns' names")[1].split()
        columns = named(names, parse(len(names)), _NAMES)
        if "feh" not in columns:
            z = number(find(r"Isochrone\s+Z\s*=\s*{n}", header, path, "the metallicity")[1])
            columns["feh"] = np.full_like(columns["mass"], np.log10(z / solar_z))
        # The names are not always repeated between isochrones.
        starts = 1 + np.flatnonzero((np.diff(columns["log_age"]) != 0) | (np.diff(columns["feh"]) != 0))
        for rows in np.split(np.arange(len(columns["mass"])), starts):
            tables.append(_table(path, {name: x[rows] for name, x in columns.items()}, system))
    return tables


def _table(path: Path, columns: dict[str, np.ndarray], system: str) -> IsochroneRows:
    log_age, feh = round(float(columns["log_age"][0]), 4), float(columns["feh"][0])
    stars = {name: columns[name] for name in ("mass", *SURFACE)}
    if "label" in columns:
        alive = columns["label"] <= _LAST_LABEL
        stars |= {name[:-3].replace("G_", ""): x for name, x in columns.items() if name.lower().endswith("mag")}
        stars = {name: x[alive] for name, x in stars.items()}
        phases = phases_from_labels(columns["label"][alive], stars)
    else:
        names = [name.lower() for name in columns]
        stars |= dict(list(columns.items())[names.index("mbol") + 1 :] if "mbol" in names else [])
        phases = phases_from_shape(stars)
    return IsochroneRows(path, log_age, feh, 0.0, None, *resample(stars, phases), system)
