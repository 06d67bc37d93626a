"""A file's own magnitudes, in the Vega system."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import meanings, usual_meaning
from jaxcluster.io.isochrones import band_columns
from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows
from jaxcluster.io.magnitude_systems import BY_CUSTOM_AB, USUALLY_AB
from jaxcluster.stellar import Band, ab_offset
from jaxcluster.stellar.zero_points import vega_in_vega_sirius

# "vega" is jaxcluster's Vega system, which for NIRCam is Vega-Sirius. "vega-vega" has Vega itself at 0 there too.
System = Literal["ab", "vega", "vega-vega"]

_IN_BOTH_SYSTEMS = ("ACS_", "WFC3_", "NIRCAM_")
_SAYS_AB = re.compile(r"\bAB(mags?)?\b|(?i:\bab ?mag)")


def in_bands(
    tables: list[IsochroneRows], bands: Mapping[str, str | Band], system: System | None
) -> list[IsochroneRows]:
    """The tables with Vega magnitudes in these bands, under their canonical names. Each kind of doubt warns once."""
    doubts: dict[str, str] = {}
    converted = [_converted(table, bands, system, doubts) for table in tables]
    for doubt in doubts.values():
        warn(doubt)
    return converted


def _converted(
    table: IsochroneRows, bands: Mapping[str, str | Band], given: System | None, doubts: dict[str, str]
) -> IsochroneRows:
    matches = {name: match for name in bands if (match := band_columns.find(table, name))}
    if len({match.column for match in matches.values()}) < len(bands):
        raise ValueError(
            f"{table.path} has one column for two of {', '.join(bands)}, and doesn't say which it holds. "
            'Read one of them, or give magnitudes="computed".'
        )
    if guesses := {name: match.column for name, match in matches.items() if match.is_guess}:
        taken = ", ".join(f"{column} for {name}" for name, column in guesses.items())
        doubts["bands"] = (
            f"{table.path} doesn't settle the camera, survey or Gaia release of its columns. Taken as a guess: "
            f"{taken}. If that is right, give columns={guesses}."
        )

    columns = {name: table.columns[name] for name in ("mass", *SURFACE) if name in table.columns}
    ratios = {}
    for name, (column, _) in matches.items():
        meaning = _meaning(name, bands[name])
        system, is_guess = (given, False) if given else _system(table, meaning, column)
        if is_guess:
            doubts[system] = _doubt_of_system(table, column, system)
        columns[name] = table.columns[column] + _to_vega(bands[name], meaning, system)
        if np.isnan(columns[name]).all():
            raise ValueError(f"{table.path}: the column {column} has no magnitudes at log age {table.log_age:g}.")
        if column in table.ratios:
            ratios[name] = table.ratios[column]
        if name.startswith("2MASS") and "UBVRIJHK" in table.system and "2mass" not in table.system.lower():
            doubts["JHK"] = f"{table.path} has Bessell & Brett's JHK, not 2MASS's; they differ by up to 0.05 mag."

    usable = np.isfinite([columns[name] for name in bands]).all(axis=0)
    if not usable.all():
        remedy = '; magnitudes="computed" keeps them.' if "log_teff" in columns else "."
        doubts["dwarfs"] = (
            f"{table.path} has corrupt or missing magnitudes for {np.sum(~usable)} stars of an isochrone. "
            f"Such stars are left out{remedy}"
        )
    return replace(table, columns=columns, ratios=ratios).rows(np.asarray(usable))


def _meaning(name: str, band: str | Band) -> str:
    """The band whose customs apply. With a curve of the user's own, a name such as NUV is not taken for GALEX's."""
    usual = usual_meaning(name)
    return name if isinstance(band, Band) and not meanings(usual) else usual


def _system(table: IsochroneRows, band: str, column: str) -> tuple[str, bool]:
    """A column's system, and whether that is a guess."""
    stated = table.zero_points.get(column) or _in_header(table.system, band)
    if stated == "ab" or (stated is None and band.startswith(BY_CUSTOM_AB)):
        return "ab", False
    if stated is None and band.startswith(USUALLY_AB):
        return "ab", True  # the isochrone services give some of these in Vega magnitudes
    if vega_in_vega_sirius(band):
        return ("vega", False) if "sirius" in table.system.lower() else ("vega-vega", True)
    # The isochrone services give HST's bands in Vega magnitudes, unless they say otherwise.
    return "vega", stated is None and table.is_plain and band.startswith(_IN_BOTH_SYSTEMS)


def _in_header(header: str, band: str) -> str | None:
    """The system that a header gives for a band. If it lists several surveys, each may have its own."""
    is_for_all = re.search(r"(?i)\ball\b", header)
    parts = [header] if is_for_all else re.split(r"\s\+\s", header)
    own = [part for part in parts if any(system in band for system in band_columns.systems_in(part))]
    text = " ".join(own or parts)
    says_ab = bool(_SAYS_AB.search(text))
    says_vega = "vega" in text.lower()
    if says_ab == says_vega and len(parts) > 1 and band.startswith(_IN_BOTH_SYSTEMS):
        return _in_header(" ".join(parts), band)
    return None if says_ab == says_vega else "ab" if says_ab else "vega"


def _doubt_of_system(table: IsochroneRows, column: str, system: str) -> str:
    if system == "vega-vega":
        return (
            f"{table.path} doesn't say that its NIRCam magnitudes are AB or Vega-Sirius. As a guess, they are taken to "
            'have Vega at 0, and are converted to Vega-Sirius. Give system="vega-vega" if that is right, "vega" if '
            'they are Vega-Sirius already, or "ab".'
        )
    taken = "AB" if system == "ab" else "Vega"
    return (
        f"{table.path} doesn't say whether {column} is in AB or in Vega magnitudes. {taken} is taken as a guess. "
        'Give system="vega" or "ab".'
    )


def _to_vega(band: str | Band, name: str, system: str) -> float:
    """What to add to magnitudes in some system."""
    if system == "ab":
        return -ab_offset(band)
    return vega_in_vega_sirius(name) if system == "vega-vega" else 0.0
