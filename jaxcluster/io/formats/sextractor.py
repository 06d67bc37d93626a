"""SExtractor's ASCII_HEAD catalogues, which name each column in a numbered comment."""

import itertools
import re

from jaxcluster.io import limits
from jaxcluster.io.formats import headings, rows
from jaxcluster.io.formats.found import Found, is_wanted
from jaxcluster.io.table import IsHeader

NAME = "SExtractor"
_FIELD = re.compile(r"# *(\d{1,6}) ([A-Z][A-Z\d_]*)(?: (.*))?")


def matches(lines: list[str]) -> bool:
    comments = _comments(lines)
    fields = _fields(comments)
    numbers = [int(field[1]) for field in fields]
    if len(fields) < len(comments) or numbers[:1] != [1] or numbers != sorted(set(numbers)):
        return False
    first_row = _first_row(lines)
    return not first_row or (len(first_row) >= numbers[-1] and bool(re.fullmatch(r"[\d.eE+-]+", first_row[0])))


def read(label: str, lines: list[str], is_header: IsHeader) -> Found:
    """The file's one table. The further columns of a vector are named as astropy names them: MAG_APER_1 and so on."""
    fields = _fields(_comments(lines))
    starts = [int(field[1]) - 1 for field in fields]
    width = len(_first_row(lines)) or starts[-1] + 1
    limits.check_columns(label, width)
    body = rows.read(label, lines, len(fields), rows.Shape(None, width, reference="the first row"))

    columns = []
    for field, start, end in zip(fields, starts, [*starts[1:], width], strict=True):
        description = (field[3] or "").strip()
        unit = ""
        if description.endswith("]") and "[" in description:
            description, _, unit = description[:-1].rpartition("[")
        for element in range(end - start):
            name = f"{field[2]}_{element}" if element else field[2]
            columns.append(headings.column(name, body.grid.column(start + element), unit, description))
    table = body.table(columns, opening="")
    table.is_named = is_wanted(columns, is_header)
    return table


def _comments(lines: list[str]) -> list[str]:
    return list(itertools.takewhile(lambda line: line.startswith("#"), lines))


def _fields(comments: list[str]) -> list[re.Match[str]]:
    return list(filter(None, map(_FIELD.fullmatch, comments)))


def _first_row(lines: list[str]) -> list[str]:
    return next((line.split() for line in lines if line.strip() and not line.startswith("#")), [])
