"""In a table of artificial objects: each band's input and output columns, and their system of magnitudes."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from jaxcluster.bands import meanings, usual_meaning
from jaxcluster.io import band_columns
from jaxcluster.io.magnitude_systems import BY_CUSTOM_AB, SYSTEM_IN_NAME, USUALLY_AB, stated_system
from jaxcluster.io.table import SourceTable
from jaxcluster.photometry import LARGEST_MAGNITUDE
from jaxcluster.stellar import ab_offset, available_bands

System = Literal["ab", "vega"]


def _mark(words: str) -> re.Pattern[str]:
    """One of some words, at either end of a name or between its separators: `V_in`, `Vin`, `InputV`, `V_in_AB`."""
    word = f"(?i:{words})"
    return re.compile(rf"^{word}(?:[_ ]|(?=[A-Z]|f\d))|[_ ]{word}(?=$|[_ ])|(?:(?<=[A-Z])|(?<=\d[wmn])){word}$")


_INPUT = _mark("input|injected|inj|true|in")
_OUTPUT = _mark("output|out|rec|obs")
_SMALLEST_TELLING_OFFSET = 0.2  # magnitudes between AB and Vega


def is_input(name: str) -> bool:
    """Whether a name is marked as an input's."""
    return bool(_INPUT.search(name))


def input_column(table: SourceTable, band: str, *, may_be_unmarked: bool = False) -> str | None:
    """The band's input magnitudes. A column that is marked as the input goes before one that isn't."""
    found = _of_band(table, list(filter(is_input, table.names)), band)
    if not found and may_be_unmarked:
        found = _of_band(table, [name for name in table.names if not _OUTPUT.search(name)], band)
    if len(found) > 1:
        raise ValueError(f"{table.label} has {' and '.join(found)} for {band}. End only the input's name with _in.")
    return found[0] if found else None


def output_column(table: SourceTable, band: str) -> str | None:
    """The band's output magnitudes: `V_VEGA`, or else `V_out` or `V_AB`."""
    others = [name for name in table.names if not is_input(name)]
    in_vega = [name for name in others if name.upper().endswith("_VEGA")]
    marked = [name for name in others if _OUTPUT.search(name) or SYSTEM_IN_NAME.search(name)]
    found = _of_band(table, in_vega, band) or _of_band(table, marked, band)
    if len(found) > 1:
        raise ValueError(f"{table.label} has {' and '.join(found)} for the output in {band}. Choose with columns=.")
    return found[0] if found else None


def names_another_band(table: SourceTable, name: str, band: str) -> bool:
    """Whether a column is named after a band that can't be this one."""
    return bool(meanings(_band_in(table.columns[name].name))) and not _of_band(table, [name], band)


def _of_band(table: SourceTable, names: Sequence[str], band: str) -> list[str]:
    """Those of some columns that name the band best: with its camera, or in its own case, or in any case."""
    written = {name: _band_in(table.columns[name].name) for name in names}
    if "X" in map(str.upper, written.values()):  # so Y is a position
        written = {name: text for name, text in written.items() if text != "Y"}
    short = band.rpartition("_")[2]
    fitting = {
        name: text for name, text in written.items() if band_columns.can_be(text, band) or text.lower() == short.lower()
    }
    in_full = [name for name, text in fitting.items() if text.lower() != short.lower() and len(meanings(text)) <= 1]
    return in_full or [name for name, text in fitting.items() if text == short] or list(fitting)


def _band_in(name: str) -> str:
    unmarked = _OUTPUT.sub("", _INPUT.sub("", SYSTEM_IN_NAME.sub("", name)))
    return band_columns.stem(unmarked)


def measured(table: SourceTable, name: str) -> np.ndarray:
    """A column in magnitudes, with NaN for a blank or a mark such as 99.999."""
    values = table.converted(name, "mag")
    return np.where(np.abs(values) <= LARGEST_MAGNITUDE, values, np.nan)


def offsets(table: SourceTable, band: str, names: Sequence[str], system: System | None) -> list[float]:
    """What to subtract from a band's input column, and from its output column if there is one, to make them Vega.

    A column that names no system has `system`, or that of the other column, or the survey's.
    """
    stated = [stated_system(table, name) for name in names]
    said = [one for one in stated if one]
    if system and said and system not in said:
        raise ValueError(
            f"{table.label}: {names[stated.index(said[0])]} is not in {system} magnitudes. Leave out system=."
        )
    shared = system or (said[0] if said else _customary_system(table, band))
    systems = [one or shared for one in stated]
    if not system and len(said) == 1 < len(names) and _differ_by_the_offset(table, band, names, stated):
        other = "vega" if shared == "ab" else "ab"
        systems = [one or other for one in stated]
        table.note_guess(f"{names[stated.index(None)]} is in {other} magnitudes", "output and input differ by that")

    for name in (name for name, one in zip(names, systems, strict=True) if one == "ab"):
        table.notes.append(f"{name} converted from AB to Vega")
    return [ab_offset(band) if one == "ab" else 0.0 for one in systems]


def _customary_system(table: SourceTable, band: str) -> str:
    system = "ab" if usual_meaning(band).startswith(BY_CUSTOM_AB + USUALLY_AB) else "vega"
    if system == "ab" or band.startswith("NIRCAM_"):
        guess = f"{band} is in {'AB' if system == 'ab' else 'Vega'} magnitudes"
        table.note_guess(guess, None, "Give system='ab' or system='vega'.")
    return system


def _differ_by_the_offset(table: SourceTable, band: str, names: Sequence[str], stated: Sequence[str | None]) -> bool:
    """Whether the column that names no system is evidently not in that of the one that does."""
    if usual_meaning(band) not in available_bands() or abs(offset := ab_offset(band)) < _SMALLEST_TELLING_OFFSET:
        return False
    output_is_ab = stated[1] == "ab" or stated[0] == "vega"
    expected = offset if output_is_ab else -offset
    residuals = measured(table, names[1]) - measured(table, names[0])
    residuals = residuals[~np.isnan(residuals)]
    return bool(residuals.size and abs(np.median(residuals) - expected) < _SMALLEST_TELLING_OFFSET / 4)
