"""VOTables.

astropy reads the binary forms. Cells that are written out are kept as text, since astropy masks a bad number without
a word, and clips a whole number that its column's type can't hold.
"""

import io
import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers.expat import errors

import numpy as np

from jaxcluster.io import limits
from jaxcluster.io.formats import headings
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.grid import CELL_BREAK, Grid, as_booleans
from jaxcluster.io.text import decode

NAME = "VOTable"
_START = 20_000  # bytes, within which the root element opens
_ENDS_EARLY = (errors.XML_ERROR_NO_ELEMENTS, errors.XML_ERROR_UNCLOSED_TOKEN, errors.XML_ERROR_UNCLOSED_CDATA_SECTION)


def matches(data: bytes) -> bool:
    start = data[:_START].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and bool(re.search(rb"(?i)<(\w+:)?VOTABLE\b", start))


def read(label: str, data: bytes) -> list[Found]:
    """Every table of the file, under the names of its fields."""
    limits.check_size(label, len(data), is_text=True)
    root, rows = _parse(label, data)
    if any(stream.get("href") for stream in root.iter("STREAM")):
        raise Refused(f"{label} is refused: its rows are in another file. Save it with the rows inside.")
    elements = list(root.iter("TABLE"))
    for info in root.iter("INFO"):
        if not rows and (info.get("value") == "ERROR" or info.get("name") == "Error"):
            reason = (info.text or "").strip() or info.get("value")
            raise Refused(f"{label} holds no table, but the error of a query that failed: {reason}")

    is_binary = root.find(".//STREAM") is not None
    decoded = _decode_binary(data) if is_binary else []
    by_id = {element.get("ID"): element for element in elements}
    openings = _openings(root)
    tables = []
    for number, element in enumerate(elements):
        fields = element.findall("FIELD") or by_id.get(element.get("ref", ""), element).findall("FIELD")
        limits.check_columns(label, len(fields))
        if element.find(".//STREAM") is not None:
            values = [decoded[number][name] for name in decoded[number].dtype.names]
        else:
            values = _written_values(label, fields, rows.get(element, []))
        columns = [
            headings.column(
                field.get("name") or field.get("ID", ""),
                cells,
                field.get("unit", ""),
                field.findtext("DESCRIPTION", ""),
            )
            for field, cells in zip(fields, values, strict=True)
        ]
        tables.append(Found(columns, f"{element.get('name', '')} ({number + 1})".strip(), openings[element]))
    return tables


def _parse(label: str, data: bytes) -> tuple[Element, dict[Element, list[str]]]:
    """The tree without its rows or namespaces, and each table's rows."""
    rows: dict[Element, list[str]] = {}
    waiting: list[str] = []
    text = decode(data).lstrip("\ufeff \t\r\n")
    try:
        for _, element in ElementTree.iterparse(io.StringIO(text)):
            element.tag = element.tag.rpartition("}")[2]
            if element.tag == "TR":
                waiting.append(CELL_BREAK.join([cell.text or "" for cell in element]))
                element.clear()
            elif element.tag == "TABLEDATA":
                element.clear()
            elif element.tag == "TABLE" and waiting:
                rows[element] = waiting
                waiting = []
    except ElementTree.ParseError as error:
        if errors.messages[error.code] in _ENDS_EARLY:
            raise Refused(f"{label} is cut short: the VOTable is never closed. Fetch it again.") from error
        raise
    return element, rows


def _decode_binary(data: bytes) -> list[Any]:
    """Each table as a masked array. astropy would make room at once for as many rows as `nrows` promises."""
    from astropy.io.votable import parse

    data = re.sub(rb"""\snrows=["']\d+["']""", b"", data)
    return [table.array for table in parse(io.BytesIO(data), verify="ignore").iter_tables()]


def _written_values(label: str, fields: list[Element], rows: list[str]) -> list[Any]:
    for number, row in enumerate(rows, start=1):
        if (count := row.count(CELL_BREAK) + 1) != len(fields):
            raise Refused(f"{label}: its row {number} has {count} cells where the table has {len(fields)} fields.")
    grid = Grid(rows, len(fields))
    values = []
    for number, field in enumerate(fields):
        declared = field.find("VALUES")
        null = "" if declared is None else declared.get("null", "")
        cells = grid.column(number).declared(null, np.float32 if field.get("datatype") == "float" else np.float64)
        values.append(as_booleans(cells) if field.get("datatype") == "boolean" else cells)
    return values


def _openings(root: Element) -> dict[Element, str]:
    """For each table, what it and the resources around it say of themselves."""
    openings = {}
    waiting: list[tuple[Element, list[str]]] = [(root, [])]
    while waiting:
        element, outer = waiting.pop()
        said = [*outer, element.get("name", ""), element.findtext("DESCRIPTION", "").strip()]
        for child in element:
            if child.tag in ("INFO", "PARAM"):
                said.append(f"{child.get('name', '')}: {child.get('value', '')} {(child.text or '').strip()}".strip())
            elif child.tag == "COOSYS":
                said.append(" ".join(f"{key}={value}" for key, value in child.items()))
        openings[element] = "\n".join(filter(None, said))
        waiting += [(child, said) for child in element if child.tag in ("RESOURCE", "TABLE")]
    return openings
