"""Units as tables write them."""

import re
import warnings
from typing import Any, NamedTuple

_SAYS_NOTHING = ("", "-", "--", "---", "none", "##")
_LOGARITHM = re.compile(r"(?i)\[(.*)\]|(?:dex|log|log10|lg)\s*[( ]\s*(.*?)\)?|dex")
_MAGNITUDE = re.compile(r"(?i)(?:(ab|vega|st)[ _(]?)?(?:mags?|magnitudes?)(?:[ _(]+(ab|vega|st)\)?|(ab|vega|st))?")
_SYSTEM_ALONE = re.compile(r"(?i)ab|vega")
# What people write, and what astropy knows. The first of each pair is a regular expression, of any case.
_RESPELLINGS = (
    (r"m_?\{?(sun|sol|solar|\\odot)\}?(?![a-z])|m_?[\u2609\u2299]|solar[ _]mass(es)?|solmass", "solMass"),
    (r"m_?jup(iter)?\b", "jupiterMass"),
    (r"(\u00b5|\u03bc|micro|u)jy\b", "uJy"),
    (r"nmgy|nanomaggies|nanomaggy", "3.631e-6 Jy"),
    (r"millimag(nitude)?s?|mmag", "mmag"),
    (r"\bdegrees?\b|\u00b0", "deg"),
    (r"\b(years?|yrs?)\b", "yr"),
    (r"\bmas\b", "mas"),
    (r"percent|pct", "%"),
)


class Unit(NamedTuple):
    """What a unit's text says.

    Attributes:
        physical: astropy's unit of the quantity, or of what is inside the logarithm. None if there is none.
        is_log: Whether the numbers are log10 of the quantity, as VizieR's `[Msun]` and `dex` say.
        system: "ab", "vega" or "st", for magnitudes whose unit names it.
        is_known: False for a text that is no unit, such as a remark.
    """

    physical: Any = None
    is_log: bool = False
    system: str | None = None
    is_known: bool = True


def parse(text: str) -> Unit:
    """The meaning of a unit's text. Square brackets around the whole mean a logarithm."""
    text = text.strip()
    if text.lower() in _SAYS_NOTHING:
        return Unit()
    if _SYSTEM_ALONE.fullmatch(text):
        return Unit(_physical("mag"), system=text.lower())
    if magnitude := _MAGNITUDE.fullmatch(text):
        system = next(filter(None, magnitude.groups()), None)
        return Unit(_physical("mag"), system=system and system.lower())
    if logarithm := _LOGARITHM.fullmatch(text):
        inside = next(filter(None, logarithm.groups()), "").strip()
        if _MAGNITUDE.fullmatch(inside) or inside == "mmag":  # a logarithm already, so the brackets only decorate
            return parse(inside)
        return Unit(None if inside in _SAYS_NOTHING else _physical(inside), is_log=True)
    physical = _physical(text)
    return Unit(physical, is_known=physical is not None)


def _physical(text: str) -> Any:
    """astropy's unit, or None if it knows none of that name."""
    from astropy import units  # here, since it is slow to import

    for written, known in _RESPELLINGS:
        text = re.sub(written, known, text, flags=re.IGNORECASE)
    for notation in ("generic", "cds"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", units.UnitsWarning)  # of styles that it dislikes, such as erg/s/Hz
                return units.Unit(text, format=notation)
        except (ValueError, TypeError):
            continue
    return None
