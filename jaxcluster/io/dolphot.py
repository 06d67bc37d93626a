"""DOLPHOT's raw output, whose columns are described in a file beside it."""

import re
from pathlib import Path

from jaxcluster.io.table import Column, SourceTable

# The combined photometry of a filter. That of each single image has the image's name in place of the filter's.
_COLUMN = re.compile(r"\s*(\d+)\.\s+(Instrumental VEGAMAG magnitude|Magnitude uncertainty),\s+([^\s(]+)\s*")


def column_file(path: Path) -> Path | None:
    beside = path.with_name(re.sub(r"\.(gz|xz)$", "", path.name) + ".columns")
    return beside if beside.is_file() else None


def named(table: SourceTable, descriptions: list[str]) -> SourceTable:
    """The table with DOLPHOT's usual `<band>_VEGA` and `<band>_ERR`."""
    if (count := sum(map(bool, map(str.strip, descriptions)))) != len(table.names):
        raise ValueError(f"{table.label} has {len(table.names)} columns, but its .columns file describes {count}.")
    found = filter(None, map(_COLUMN.fullmatch, descriptions))
    columns = {f"{c[3]}_{'VEGA' if 'VEGA' in c[2] else 'ERR'}": table.text(table.require(int(c[1]))) for c in found}
    if not columns:
        raise ValueError(f"The .columns file of {table.label} describes no filter's combined Vega magnitude.")
    return table.with_columns([Column(name, cells) for name, cells in columns.items()])
