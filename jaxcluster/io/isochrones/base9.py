"""BASE-9's .model files, which hold magnitudes but no surface properties."""

import re
from pathlib import Path

from jaxcluster.io.base9_bands import band_name
from jaxcluster.io.isochrones.table import IsochroneRows, blocks, find, number

SIGNATURE = re.compile(r"^\s*%f\s", re.IGNORECASE | re.MULTILINE)
# The A_X / A_V that BASE-9 uses with these files.
_RATIOS = {
    **dict(zip([f"Bessell_{x}" for x in "UBVRI"], (1.55814, 1.32616, 1.00096, 0.80815, 0.59893), strict=True)),
    **{f"WFC3_UVIS_F{n}W": x for n, x in ((275, 2.025), (336, 1.675), (438, 1.341), (555, 1.041), (606, 0.909))},
    **{f"ACS_WFC_F{n}W": x for n, x in ((435, 1.339), (555, 1.031), (606, 0.903), (814, 0.597))},
    "WFC3_UVIS_F814W": 0.598,
}


def read(path: Path, lines: list[str]) -> list[IsochroneRows]:
    tables = []
    for index, (header, parse) in enumerate(blocks(path, lines)):
        if index == 0:
            bands = [band_name(name) for name in find(r"^%f\s+(.*)", header, path, "the bands")[1].split()]
        if index == 0 or "%s" in header.lower():
            pattern = r"^%s\s+\[Fe/H\]=\s*{n}\s+\[alpha/Fe\]=\s*{n}.*\sY=\s*{n}"
            feh, alpha, helium = map(number, find(pattern, header, path, "the composition").groups())
        log_age = number(find(r"^%a\s+logAge=\s*{n}", header, path, "an age")[1])
        points, *values = parse(2 + len(bands)).T
        columns = dict(zip(["mass", *bands], values, strict=True))
        tables.append(IsochroneRows(path, log_age, feh, alpha, helium, points, columns, ratios=_RATIOS))
    return tables
