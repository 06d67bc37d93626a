"""Which of a file's columns is which band, and in which system."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import meanings
from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows
from jaxcluster.stellar import Band, ab_offset

# Words that tell the cameras apart in a header, by the part of a band's name that they settle.
_WORDS = {
    "ACS_WFC": r"acs(?!.{0,3}hrc)",
    "WFC3_UVIS": r"wfc3|uvis",
    "SDSS": r"sdss|sloan",
    "PS_": r"pan-?starrs|ps1",
    "Bessell": r"bessell|johnson|ubv",
    "DR2Rev": r"dr2",
    "EDR3": r"dr3",
}
_ALWAYS_AB = ("SDSS_", "PS_")


def band_columns(table: IsochroneRows) -> dict[str, str]:
    """The column of each band that the file has. A column whose camera can't be told is left out."""
    options = {name: meanings(name) or [name] for name in table.columns if name not in ("mass", *SURFACE)}
    # Without a header, columns such as F435W, which one camera alone has, speak for the others.
    hint = table.system or " ".join(found[0] for found in options.values() if len(found) == 1)
    named = [part for part, words in _WORDS.items() if re.search(words, hint, re.IGNORECASE)]
    result = {}
    for column, found in options.items():
        filter_only = re.fullmatch(r"F\d{3}[WMN]", column, re.IGNORECASE) and table.system
        if len(found) > 1 or (filter_only and found[0].startswith(("ACS", "WFC3"))):
            found = [band for band in found if any(part in band for part in named)]
        if len(found) == 1:
            result[found[0]] = column
    return result


def in_bands(tables: list[IsochroneRows], bands: Mapping[str, str | Band]) -> list[IsochroneRows]:
    """The tables with Vega magnitudes in these bands, under their canonical names."""
    converted, notes = [], {}
    for table in tables:
        columns = {name: table.columns[name] for name in ("mass", *SURFACE) if name in table.columns}
        found = band_columns(table)
        says_ab = re.search(r"\bAB(mags?)?\b", table.system) and "vega" not in table.system.lower()
        for name, band in bands.items():
            columns[name] = table.columns[found[name]]
            if says_ab or name.startswith(_ALWAYS_AB):
                columns[name] = columns[name] - ab_offset(band)
            if name.startswith("2MASS") and "UBVRIJHK" in table.system and "2mass" not in table.system.lower():
                notes["JHK"] = f"{table.path} has Bessell & Brett's JHK, not 2MASS's; they differ by up to 0.05 mag."
        usable = np.isfinite([columns[name] for name in bands]).all(axis=0)
        if not usable.all():
            notes["dwarfs"] = (
                f"{table.path} has corrupt or missing magnitudes for {np.sum(~usable)} stars of an isochrone. "
                'Such stars are left out; magnitudes="computed" keeps them.'
            )
        converted.append(replace(table, columns=columns).rows(np.asarray(usable)))
    for note in notes.values():
        warn(note)
    return converted
