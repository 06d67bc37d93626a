"""DOLPHOT's raw output, whose columns are described in a file beside it."""

import re
from pathlib import Path

from jaxcluster.io.packed import plain_name
from jaxcluster.io.table import Column, SourceTable

_DESCRIPTION = re.compile(r"\s*\d+\.\s+(?P<what>[^,]*?)(?:\s*\(.*\))?(?:,\s+(?P<of>.*?))?\s*")
# The names that DOLPHOT's users give its columns. Those of a filter's combined photometry follow the filter's name.
_OF_OBJECT = {
    "object x position": "X",
    "object y position": "Y",
    "chi for fit": "CHI",
    "signal-to-noise": "SNR",
    "object sharpness": "SHARP",
    "object roundness": "ROUND",
    "crowding": "CROWD",
    "object type": "TYPE",
}
_OF_FILTER = {
    "instrumental vegamag magnitude": "VEGA",
    "instrumental abmag magnitude": "AB",
    "magnitude uncertainty": "ERR",
    "chi": "CHI",
    "signal-to-noise": "SNR",
    "sharpness": "SHARP",
    "roundness": "ROUND",
    "crowding": "CROWD",
    "photometry quality flag": "FLAG",
}


def column_file(path: Path) -> Path | None:
    """The file that describes this one's columns, if it is there."""
    beside = path.with_name(plain_name(path.name) + ".columns")
    return beside if beside.is_file() else None


def named(table: SourceTable, descriptions: list[str]) -> SourceTable:
    """The table with the usual names, such as `<band>_VEGA` or `<band>_AB`, `<band>_ERR` and `<band>_SHARP`."""
    descriptions = [line.strip() for line in descriptions if line.strip()]
    if len(descriptions) != len(table.names):
        raise ValueError(
            f"{table.label} has {len(table.names)} columns, but its .columns file describes {len(descriptions)}."
        )
    columns = [
        Column(_name(description) or number, table.columns[number].values, description=description)
        for number, description in zip(table.names, descriptions, strict=True)
    ]
    if not any(column.name.endswith(("_VEGA", "_AB")) for column in columns):
        raise ValueError(
            f"The .columns file of {table.label} describes no filter's combined VEGAMAG or ABMAG magnitude."
        )
    table.notes.append("The columns are named by the .columns file beside it")
    return table.with_columns(columns)


def _name(description: str) -> str | None:
    """None for a column that has no usual name, such as one of a single image."""
    found = _DESCRIPTION.fullmatch(description)
    if found is None:
        return None
    what = found["what"].lower()
    if found["of"] is None:
        return next((name for start, name in _OF_OBJECT.items() if what.startswith(start)), None)
    is_of_filter = re.fullmatch(r"[^\s(]+", found["of"]) and what in _OF_FILTER
    return f"{found['of']}_{_OF_FILTER[what]}" if is_of_filter else None
