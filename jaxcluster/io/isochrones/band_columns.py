"""Which of an isochrone file's columns is which band."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxcluster.bands import is_bare, kept_meanings, meanings, usual_meaning
from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows
from jaxcluster.io.table import SourceTable
from jaxcluster.photometry import LARGEST_MAGNITUDE

# The words by which a header names a system, under the part of a band's name that they settle.
_WORDS = {
    "ACS_WFC": r"(?<![a-z])acs(?!.{0,3}hrc)",
    "WFC3_": r"wfc3|uvis",
    "SDSS": r"sdss|sloan",
    "PS_": r"pan-?starrs|ps1",
    "Bessell": r"bessell|johnson|ubv",
    "2MASS": r"2mass",
    "NIRCAM": r"nircam|jwst(?!.{0,3}niriss)",
    "Roman_": r"\broman(?![a-z])|wfirst",
    "LSST_": r"lsst|\brubin\b",
    "Euclid_": r"\beuclid\b",
    "DECam_": r"decam",
    "GALEX_": r"galex",
    "WISE_": r"(?<![a-z-])(all)?wise\b",
    "DR2Rev": r"dr2",
    "EDR3": r"dr3",
}
_OTHER_INFRARED = re.compile(r"(?i)ukidss|ukirt|vista|vircam|mko|wircam|\beuclid\b")
# PARSEC v2 calls the magnitudes of stars seen from no particular side `_fSBmag`.
_AFFIXES = re.compile(r"(?i)(mag_|m_|phot_)?(.+?)((?:_fSB|_mean)?(?:_?(?:ab|vega))?_?mag|_(?:ab|vega))?")
_GAIA_SPELLING = re.compile(r"(?i)G_?([BR]P)")


class Match(NamedTuple):
    """A band's column. `is_guess` if the file doesn't say which of several bands of that name it holds."""

    column: str
    is_guess: bool = False


@lru_cache(maxsize=1024)
def _parts(column: str) -> tuple[str, bool]:
    """The band in a column's name, and whether the name marks it as a magnitude."""
    parts = _AFFIXES.fullmatch(column)
    if parts is None:
        return column, False
    gaia = _GAIA_SPELLING.fullmatch(parts[2])
    return gaia[1].upper() if gaia else parts[2], bool(parts[3] or (parts[1] or "").lower() == "mag_")


def _stem(column: str) -> str:
    return _parts(column)[0]


def magnitude_columns(table: SourceTable, names: Sequence[str], wanted: Sequence[str], mass: np.ndarray) -> list[str]:
    """Those of a table's columns that hold magnitudes.

    The abundances Y and Z, a radius R and the colour `g_rp` are named like bands, but their values give them away.
    """
    stems = {name: _stem(table.columns[name].name) for name in names}
    marked = [name for name in names if _parts(table.columns[name].name)[1] and "bol" not in name.lower()]
    marked_stems = {stems[name] for name in marked}

    def is_magnitude(name: str) -> bool:
        stem = stems[name]
        if name in marked:
            return True
        is_wanted = stem in wanted or not set(kept_meanings(stem)).isdisjoint(map(usual_meaning, wanted))
        if stem in marked_stems or not (meanings(usual_meaning(stem)) or is_wanted or _is_filter(stem)):
            return False
        return (len(stem) > 1 and stem != "RP") or _behaves_as_magnitude(table, name, mass)

    return list(filter(is_magnitude, names))


def _is_filter(stem: str) -> bool:
    return bool(re.fullmatch(r"(?i)F\d{3,4}(W2?|M|N|LP)", stem))


def _behaves_as_magnitude(table: SourceTable, name: str, mass: np.ndarray) -> bool:
    """Whether a column falls with mass, as magnitudes do, and is neither an abundance nor a colour."""
    values = table.numbers(name)
    known = (np.abs(values) <= LARGEST_MAGNITUDE) & ~np.isnan(mass)
    values = values[known]
    if values.size < 2 or ((values >= 0) & (values < 1)).all():
        return False
    if _stem(name) == "RP" and (g := table.find("Gmag", "G", "phot_g_mean_mag")):
        return bool(np.nanstd(values - table.numbers(g)[known]) < np.std(values))
    return bool(values[mass[known].argmin()] > np.median(values))


def systems_named_in(comments: str) -> str:
    """The lines of some comments that name a photometric system."""
    words = "|".join([*_WORDS.values(), r"\b(vega|ab) ?mag"])
    return " ".join(line for line in comments.splitlines() if line.startswith("#") and re.search(words, line, re.I))


def systems_in(text: str) -> list[str]:
    """The systems that a text names, as parts of bands' names."""
    return [part for part, words in _WORDS.items() if re.search(words, text, re.IGNORECASE)]


def photometry(table: IsochroneRows) -> list[str]:
    """The columns that hold magnitudes, whether or not their bands are known."""
    return [name for name in table.columns if name not in ("mass", *SURFACE)]


def find(table: IsochroneRows, band: str) -> Match | None:
    """The file's column for a band, or None if it has none."""
    columns = photometry(table)
    declared = [name for name in columns if usual_meaning(table.bands.get(name, "")) == usual_meaning(band)]
    undeclared = [name for name in columns if name not in table.bands]
    options = {name: _meanings(_stem(name), tuple(map(_stem, columns)), table.system) for name in undeclared}
    fitting = declared or [name for name in undeclared if usual_meaning(band) in options[name]]
    if not fitting:
        as_written = (Match(name) for name in columns if _stem(name) == band and not meanings(band))
        return next(as_written, None) or _of_kept_name(table, undeclared, usual_meaning(band))

    first = fitting[0]
    is_repeated = not all(np.array_equal(table.columns[first], table.columns[name]) for name in fitting[1:])
    if is_repeated and not table.ratios:  # BASE-9 keeps an older and a newer column of some bands
        raise ValueError(f"{table.path} has {' and '.join(fitting)} for {band}. Choose with columns=.")
    return Match(first, is_guess=is_repeated or len(options.get(first, ())) > 1)


def _of_kept_name(table: IsochroneRows, columns: Sequence[str], band: str) -> Match | None:
    """The column of one of the bands whose names are kept as written, such as Rubin's or WFC3's narrow ones."""
    fitting = [name for name in columns if band in kept_meanings(_stem(name))]
    if in_full := [name for name in fitting if not is_bare(_stem(name), band)]:
        return Match(in_full[0])
    fitting.sort(key=lambda name: _stem(name) != _filter_of(band))  # `rmag` before `Rmag`
    if not fitting:
        return None
    stem = _stem(fitting[0])
    options = meanings(stem) + kept_meanings(stem)
    if not _names_no_camera(table.system):
        named = systems_in(table.system)
        options = [option for option in options if any(part in option for part in named)]
    options = _in_own_case(stem, options) or options
    return Match(fitting[0], is_guess=len(options) > 1) if band in options else None


@lru_cache(maxsize=1024)
def _meanings(stem: str, all_stems: tuple[str, ...], header: str) -> tuple[str, ...]:
    """The bands that a column may hold, given the file's other columns and what it says of its system."""
    options = meanings(usual_meaning(stem))
    bare = [band for band in options if stem.lower() == _filter_of(band).lower() or stem in ("K", "k")]
    if not bare:  # the name includes the camera
        return tuple(options)

    if header:
        named = systems_in(header)
        options = [band for band in options if any(part in band for part in named)]
        return tuple(_in_own_case(stem, options) or options or _despite_header(stem, bare, header))

    is_lower_cased = "v" in all_stems and "g" not in all_stems
    options = options if is_lower_cased else _in_own_case(stem, options) or options
    # Columns such as F435W, which one camera alone has, speak for the others.
    named = systems_in(" ".join(found[0] for found in map(meanings, all_stems) if len(found) == 1))
    return tuple([band for band in options if any(part in band for part in named)] or options)


def _filter_of(band: str) -> str:
    """V of Bessell_V, or BP of Gaia_BP_EDR3."""
    return band.split("_")[1 if band.startswith("Gaia") else -1]


def _in_own_case(stem: str, bands: Sequence[str]) -> list[str]:
    return [band for band in bands if _filter_of(band) == stem]


def _despite_header(stem: str, bands: Sequence[str], header: str) -> list[str]:
    """The bands that a bare name may still mean, though the header names none of their systems."""
    if "gaia" in header.lower() and "dr1" not in header.lower() and (gaia := [b for b in bands if "Gaia" in b]):
        return gaia
    if stem in ("J", "H", "K", "Ks"):
        return [] if _OTHER_INFRARED.search(header) else list(bands)
    if stem in tuple("UBVRI"):
        return [band for band in bands if band.startswith("Bessell")]
    return _in_own_case(stem, bands) or list(bands) if _names_no_camera(header) else []


def _names_no_camera(header: str) -> bool:
    return not re.sub(r"(?i)\b(all|ab|vega|sirius|mags?|abmags?|vegamags?|magnitudes|hst)\b|\W", "", header)
