"""ECSV. The rows are read as any text's are, since astropy refuses the table for one bad cell, or for Gaia's `null`."""

import itertools
from typing import Any

import numpy as np

from jaxcluster.io import limits
from jaxcluster.io.cells import TextCells
from jaxcluster.io.formats import astropy_meta, headings, rows
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.grid import as_booleans
from jaxcluster.io.formats.splitting import join_quoted_lines, split

NAME = "ECSV"
_PRECISIONS = {"float16": np.float16, "float32": np.float32}


def matches(lines: list[str]) -> bool:
    return next(filter(str.strip, lines), "").lstrip().startswith("# %ECSV")


def read(label: str, lines: list[str]) -> Found:
    """The file's one table."""
    comments = list(itertools.takewhile(lambda line: line.lstrip().startswith("#") or not line.strip(), lines))
    if len(comments) == len(lines):
        raise Refused(f"{label} is cut short: it ends within its ECSV header. Fetch it again.")
    yaml = [line.lstrip()[1:].removeprefix(" ") for line in comments if line.strip() and not line.startswith("##")]
    try:
        header = astropy_meta.parse(yaml[1:])
    except ValueError as error:
        raise Refused(f"{label} starts as ECSV, but its header can't be read: {error}") from error

    fields = header["datatype"]
    limits.check_columns(label, len(fields))
    separator = str(header.get("delimiter", " "))[:1].strip(" ") or None
    lines = join_quoted_lines(lines)
    names = split(lines[len(comments)], separator)
    if names != [str(field["name"]).strip() for field in fields]:
        raise Refused(f"{label}, line {len(comments) + 1}: these are not the names that its ECSV header lists.")

    body = rows.read(label, lines, len(comments) + 1, rows.Shape(separator, len(names), names, is_strict=True))
    columns = [
        headings.column(name, _typed(body.grid.column(number), field))
        for number, (name, field) in enumerate(zip(names, fields, strict=True))
    ]
    columns = astropy_meta.with_masks(astropy_meta.annotate(columns, header))
    return body.table(columns, opening=astropy_meta.meta_as_text(header["meta"]))


def _typed(cells: TextCells, field: dict[str, Any]) -> Any:
    datatype = str(field.get("datatype"))
    cells = cells.declared("null", _PRECISIONS.get(datatype))
    return as_booleans(cells) if datatype == "bool" else cells
