"""A column's heading: which part is its name, and which its unit."""

import functools
import re
import warnings
from typing import Any

from jaxcluster.io import units
from jaxcluster.io.table import Column

_BRACKETS = {")": "(", "]": "["}
_LONGEST_UNIT = 40  # characters
# The bracket after these holds an argument, as in log(M) and e(V).
_FUNCTION = re.compile(r"(?i)(?:e_?|d|err_?|sig_?)?(?:log|log_?10|lg|ln)|e|d|err|error|sig|sigma|delta")
# astropy would read these as volts, grams, kelvins and so on.
_BANDS = re.compile(r"(?:(?:[A-Zugrizy][sc']?|BP|RP)(?:[-/,]|$))+")
_TEMPERATURE = re.compile(r"(?i)(e_|log_? ?)?t(_?eff|emp\w*|e)?")
_REMARK = re.compile(
    r"(?i)[jb]?(2000|1950)(\.0)?|icrs|fk5|sexagesimal|h+[: ]?m+[: ]?s+(\.s+)?|[+-]?d+[: ]?m+[: ]?s+(\.s+)?"
    r"|hours?|hourangle|deg|rad|radians?|arcsec|arcmin|pixels?|px|counts?"
)
_BASES_OF_ASTRONOMY = {"m", "s", "kg", "K", "rad", "mag", "dex", "ct", "pix", "ph", "adu", "electron"}
_NEVER_A_LOGARITHM = re.compile(r"(?i).*mag.*|ab|vega|dex|deg(rees?)?|mas(/yr)?|arcsec|arcmin|pix(els?)?|%")
_NO_UNIT = ("-", "--", "---", "##")


def column(heading: str, values: Any, unit: str = "", description: str = "") -> Column:
    """A column from what its file says. A `unit` that the file declares goes before one in the heading."""
    heading = heading.strip()
    name, written_unit = split(heading)
    unit = unit.strip()
    if is_decorated(unit):
        unit = without_brackets(unit)
    if not unit or unit in _NO_UNIT:
        unit = "" if written_unit in _NO_UNIT else written_unit
    if not unit and name.lower().endswith("_mmag"):
        unit = "mmag"
    return Column(name, values, unit, " ".join(description.split()), heading if written_unit else "")


def split(heading: str) -> tuple[str, str]:
    """The name and the unit in `e_Gmag (mmag)` or `mass[Msun]`. `E(B-V)`, `log(g)` and `[Fe/H]` have no unit."""
    start = _start_of_last_bracket(heading)
    if start < 1:
        return heading, ""
    name = heading[:start].rstrip(" _")
    inside = heading[start + 1 : -1].strip()
    is_argument = heading[start] == "(" and _FUNCTION.fullmatch(heading[:start])
    is_kelvin = inside == "K" and _TEMPERATURE.fullmatch(name)
    if name and inside and not is_argument and (is_kelvin or is_unit(inside)):
        return name, inside
    return heading, ""


def _start_of_last_bracket(heading: str) -> int:
    """Where the bracket that ends a heading opens, or -1."""
    closing = heading[-1:]
    if closing not in _BRACKETS:
        return -1
    depth = 0
    for place in range(len(heading) - 1, max(len(heading) - _LONGEST_UNIT, 0) - 1, -1):
        depth += (heading[place] == closing) - (heading[place] == _BRACKETS[closing])
        if depth == 0:
            return place
    return -1


def is_unit(text: str) -> bool:
    """Whether some text is a unit that a catalogue may have, or a remark such as J2000 in the place of one."""
    if text in _NO_UNIT or _REMARK.fullmatch(text):
        return True
    if len(text) > _LONGEST_UNIT or _BANDS.fullmatch(text) or re.fullmatch(r"[\d\s.,+-]*", text):
        return False
    # astropy is slow to refuse a unit, so ap1, ap2 and so on are asked about only once.
    return _is_known(re.sub(r"(?<=[^\W\d])\d+", "2", text))


@functools.lru_cache(maxsize=4096)
def _is_known(text: str) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about spellings that a standard discourages
        unit = units.parse(text)
    if unit.physical is None:
        return unit.is_known
    try:
        bases = unit.physical.decompose().bases
    except (AttributeError, TypeError, ValueError):  # a magnitude or a logarithm of something
        return True
    return {str(base) for base in bases} <= _BASES_OF_ASTRONOMY  # PS1 and MS are not siemens


def is_decorated(unit: str) -> bool:
    """Whether a unit is in brackets that can't mean a logarithm, as `(Msun)` and `[mag]` are."""
    if _start_of_last_bracket(unit) != 0:
        return False
    return unit[0] == "(" or bool(_NEVER_A_LOGARITHM.fullmatch(unit[1:-1]))


def without_brackets(unit: str) -> str:
    """A unit without any brackets around the whole of it."""
    return unit[1:-1].strip() if _start_of_last_bracket(unit) == 0 else unit
