"""Excel's workbooks (.xlsx). A sheet is read as a text is, with its titles, its header and its line of units."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from jaxcluster.io import limits
from jaxcluster.io.formats import delimited, header
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.table import IsHeader

NAME = "Excel workbook"
_SEPARATOR = ";"
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(?:<v\s*/>|<v></v>)?</c>")


def read(label: str, archive: zipfile.ZipFile, is_header: IsHeader) -> list[Found]:
    """A table for each sheet that has one. A line's number is that of its row in the sheet."""
    if "xl/workbook.xml" not in archive.namelist():
        raise Refused(f"{label} is an office document, but no .xlsx workbook. Save the table as .xlsx or as CSV.")
    tables = []
    errors = []
    for name, lines in _sheets(label, archive):
        place = f"{label}, sheet {name}"
        layout = header.find(place, lines, is_header, _SEPARATOR)
        if layout is None:
            continue
        try:
            table = delimited.table(place, lines, layout)
        except Refused as error:
            if layout.is_recognised:
                raise
            errors.append(error)  # perhaps a sheet of notes
            continue
        table.name = name
        table.opening = f"{name}\n{table.opening}".strip()
        tables.append(table)
    if errors and not any(table.is_named for table in tables):
        raise errors[0]
    return tables


def _sheets(label: str, archive: zipfile.ZipFile) -> Iterator[tuple[str, list[str]]]:
    """Each sheet's name and lines. A formula that was never calculated is kept as text, and so is no blank."""
    parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
    has_bare_formulas = any(map(_FORMULA_WITHOUT_VALUE.search, parts))
    sheets = _rows(label, archive, calculated=True)
    formulas = _rows(label, archive, calculated=False) if has_bare_formulas else sheets
    for name, rows in sheets.items():
        width = max(map(len, rows), default=0)
        lines = []
        for row, written in zip(rows, formulas[name], strict=True):
            cells = [_text(formula if value is None else value) for value, formula in zip(row, written, strict=True)]
            lines.append(_SEPARATOR.join(cells + [""] * (width - len(cells))) if any(cells) else "")
        yield name, [*lines, ""]


def _rows(label: str, archive: zipfile.ZipFile, calculated: bool) -> dict[str, list[tuple]]:
    import openpyxl  # here, since it is slow to import

    assert archive.fp is not None
    packed_size = sum(member.compress_size for member in archive.infolist())
    sheets: dict[str, list[tuple]] = {}
    with closing(openpyxl.load_workbook(archive.fp, read_only=True, data_only=calculated, keep_links=False)) as book:
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size, at which openpyxl would stop
            rows = sheets[sheet.title] = []
            width = 1
            for row in sheet.iter_rows(values_only=True):
                rows.append(tuple(row))
                width = max(width, len(row))
                # One stray cell far away makes a sheet vast.
                if (size := limits.BYTES_PER_CELL * width * len(rows)) > limits.ALWAYS_UNPACKED:
                    limits.check_unpacked(f"{label}, sheet {sheet.title},", size, packed_size)
    return sheets


def _text(value: Any) -> str:
    if value is None:
        return ""
    text = " ".join(str(value).split()).replace("\u2212", "-")
    return '"' + text.replace('"', '""') + '"' if _SEPARATOR in text or '"' in text else text
