"""The one way in for every table: it finds the format from the content."""

import os
from collections.abc import Sequence
from pathlib import Path

from jaxcluster.io import dolphot, packed
from jaxcluster.io.formats import (
    arrays,
    cds,
    daophot,
    delimited,
    ecsv,
    fits,
    hdf5,
    ipac,
    memory,
    parquet,
    sextractor,
    spreadsheet,
    unsupported,
    votable,
)
from jaxcluster.io.formats.found import Found, choose, library_errors
from jaxcluster.io.table import IsHeader, Source, SourceTable
from jaxcluster.io.text import read_bytes, read_lines, to_lines

# Each has a NAME, and the functions `matches` and `read`. They are given a file's bytes, or its lines.
_BINARY_FORMATS = (fits, hdf5, parquet, arrays, votable)
_TEXT_FORMATS = (ecsv, cds, ipac, daophot)


def read_table(source: Source, is_header: IsHeader) -> SourceTable:
    """The table in a file of any format, or in memory.

    Args:
        source: A path, an astropy Table, a DataFrame, a Series, an array or a dictionary of arrays.
        is_header: Whether some names are those of the wanted table. It tells a header from titles and comments, and
            chooses among the tables of a file.

    Returns:
        All its columns, in the file's order. If a text's header doesn't satisfy `is_header`, the columns have its
        names all the same, but `named` is False, and `title` is that line unless it is a comment.
    """
    if not isinstance(source, str | os.PathLike):
        label = f"The {type(source).__name__}"
        return memory.read(label, source, is_header).as_table(label)

    path = Path(source)
    if (columns := dolphot.column_file(path)) is not None:
        return dolphot.named(_read_file(path, lambda _: False), read_lines(columns))
    return _read_file(path, is_header)


def _read_file(path: Path, is_header: IsHeader) -> SourceTable:
    form, tables = _tables_in(path, is_header)
    return choose(str(path), form, tables, is_header)


def _tables_in(path: Path, is_header: IsHeader) -> tuple[str, Sequence[Found]]:
    """The name of a file's format, and its tables."""
    label = str(path)
    data = read_bytes(path)
    if data.startswith(packed.ZIP_SIGNATURES):
        with packed.opened_zip(label, data, path.stat().st_size) as archive:
            if packed.is_npz(archive):
                with library_errors(label, arrays.NAME):
                    return arrays.NAME, arrays.read_archive(label, archive)
            with library_errors(label, spreadsheet.NAME):
                return spreadsheet.NAME, spreadsheet.read(label, archive, is_header)
    for binary in _BINARY_FORMATS:
        if binary.matches(data):
            with library_errors(label, binary.NAME):
                return binary.NAME, binary.read(label, data)
    unsupported.refuse(label, data)

    lines = to_lines(path, data)
    del data  # a large file need not be held twice
    for text in _TEXT_FORMATS:
        if text.matches(lines):
            return text.NAME, [text.read(label, lines)]
    if sextractor.matches(lines):
        return sextractor.NAME, [sextractor.read(label, lines, is_header)]

    readme = cds.description_beside(path)
    if readme is not None and readme.fits(lines):
        return f"{cds.NAME}, by the ReadMe beside it", [readme.table(label, lines, start=0)]
    tables = delimited.read(label, lines, is_header)
    return delimited.NAME, tables if readme is None else [readme.annotate(table) for table in tables]
