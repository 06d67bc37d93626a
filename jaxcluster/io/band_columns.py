"""What a column's name says of its band."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxcluster.bands import is_known, kept_meanings, meanings, usual_meaning
from jaxcluster.io.names import fold
from jaxcluster.io.table import Column

_AFFIXES = re.compile(
    r"""(?ix)
    (?: (?:(?P<leading_system>vega|ab)[_ ]?)?mag[_ ]? | (?P<leading_flux>flux|fnu)[_ ]? | (?:m|phangs)_(?=f\d) )?
    (?P<stem>.+?)
    (?: [_ ]?(?P<system>vega|ab)?[_ ]?mag(?:nitude)?(?:[_ ]?(?P<late_system>vega|ab))?
      | [_ -](?P<lone_system>vega|ab)
      | [_ ]?(?P<flux>flux|fnu)?(?:[_ ](?P<unit>[mun]?jy|nmgy))?
    )"""
)
_FLUX_UNITS = {"jy": "Jy", "mjy": "mJy", "ujy": "uJy", "njy": "nJy", "nmgy": "nmgy"}
_FLUX_WORD = re.compile(r"(?i)flux|(?<![a-z])(counts?|rate)(?![a-z])")
_SAID_ABSOLUTE = re.compile(r"(?i)\babsolute\b(?! (calibrat|photometr))")
FILTER = re.compile(r"(?i)(?:(?P<camera>\w+)[_/])?(?P<filter>F\d{3,4}(?:W2?|M|N|LP|X))")


class ColumnName(NamedTuple):
    """The parts of a name such as `Vmag`, `mag_V`, `F555W_VEGA` or `F555W_mJy`.

    Attributes:
        stem: The band or colour, as it is written.
        system: "vega" or "ab", if the name says so.
        is_flux: Whether the name says that it holds fluxes.
        flux_unit: The unit of those, if the name has it.
    """

    stem: str
    system: str | None = None
    is_flux: bool = False
    flux_unit: str = ""


def parse(column: str) -> ColumnName:
    """Take a column's name apart."""
    found = _AFFIXES.fullmatch(column.strip())
    if found is None:
        return ColumnName(column)
    system = found["leading_system"] or found["system"] or found["late_system"] or found["lone_system"]
    unit = _FLUX_UNITS.get((found["unit"] or "").lower(), "")
    is_flux = bool(found["leading_flux"] or found["flux"] or unit)
    return ColumnName(found["stem"], system and system.lower(), is_flux, unit)


def stem(column: str) -> str:
    """The band in a column's name, such as V in `Vmag`, `mag_V` or `V_VEGA`."""
    return parse(column).stem


def is_named_flux(column: str) -> bool:
    """Whether a name says that its column holds fluxes or counts, whatever its band."""
    return parse(column).is_flux or bool(_FLUX_WORD.search(column) and "mag" not in column.lower())


def absolute_among(magnitudes: Sequence[Column]) -> list[Column]:
    """Those that are absolute while others are apparent: by their descriptions, or as `VMAG` is beside `Bmag`."""
    case_has_meaning = any(column.name.endswith("mag") for column in magnitudes)
    absolute = [
        column
        for column in magnitudes
        if _SAID_ABSOLUTE.search(column.description) or (case_has_meaning and column.name.endswith("MAG"))
    ]
    return absolute if len(absolute) < len(magnitudes) else []


def is_band(name: str) -> bool:
    """Whether a name is that of a known band, or of a filter of HST or JWST."""
    return bool(meanings(name) or FILTER.fullmatch(name))


def bands_in(name: str) -> list[str]:
    """The band that a stem names, or the two of its colour, as they are written. Empty if it names none."""
    parts = re.split(r"\s*-\s*" if "-" in name else r"\s*[_ ]\s*", name.strip("()"))
    # A filter's own name may have an underscore, but never a hyphen between two bands.
    if len(parts) == 2 and all(map(is_band, parts)) and ("-" in name or not meanings(name)):
        return parts
    return [name] if is_band(name) else []


def known_bands_in(name: str) -> list[str]:
    """As `bands_in`, for every shipped band. That includes those, such as `W1`, that `is_band` passes over."""
    parts = [name] if is_known(name) else re.split(r"\s*-\s*", name.strip("()"))
    return parts if len(parts) <= 2 and all(map(is_known, parts)) else []


def can_be(name: str, band: str) -> bool:
    """Whether a column's band, which may lack its camera, can be this one."""
    found = FILTER.fullmatch(name)
    is_bare_filter = bool(found and not found["camera"])
    if usual_meaning(band) in (*meanings(name), *kept_meanings(name)) or fold(name) == fold(band):
        return True
    return is_bare_filter and band.upper().endswith(name.upper())
