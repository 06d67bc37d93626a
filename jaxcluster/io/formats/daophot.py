"""DAOPHOT's output: that of IRAF's package, which astropy reads, and that of the program by itself."""

import itertools
import re

from jaxcluster.io.formats import headings, rows
from jaxcluster.io.formats.found import Found, Refused, library_errors

NAME = "DAOPHOT"
_STANDALONE_START = ["NL", "NX", "NY"]
_STANDALONE_HEADER = 2  # lines
# The columns of the program's .als, .nst and .pk files, under IRAF's names.
_PROFILE_FIT = ("ID", "XCENTER", "YCENTER", "MAG", "MERR", "MSKY", "NITER", "CHI", "SHARPNESS")
_FORMAT = re.compile(r"%(-?\d+)(?:\.\d+)?[a-z]")
_OVERFLOW = re.compile(r"\*{2,}")
_LINE_WIDTH = 80


def matches(lines: list[str]) -> bool:
    if lines[0].split(maxsplit=3)[:3] == _STANDALONE_START:
        return True
    marks = {line[:3] for line in itertools.takewhile(lambda line: line.startswith("#"), lines)}
    return {"#N ", "#U ", "#F "} <= marks


def read(label: str, lines: list[str]) -> Found:
    """The file's one table."""
    return _of_iraf(label, lines) if lines[0].startswith("#") else _of_program(label, lines)


def _of_iraf(label: str, lines: list[str]) -> Found:
    from astropy.table import Table

    data = [line for line in lines if line.strip() and not line.startswith("#")]
    if not data:
        raise Refused(f"The catalogue is empty: {label} has a header but no rows.")
    if data[-1].rstrip().endswith("\\"):
        raise Refused(f"{label} is cut short: its last line says that another follows. Fetch it again.")

    with library_errors(label, NAME):
        table = Table.read([_for_astropy(line) for line in lines if line.strip()], format="ascii.daophot", guess=False)
    columns = [headings.column(name, table[name].data, str(table[name].unit or "")) for name in table.colnames]
    return Found(columns, opening="\n".join(line for line in lines if line.startswith("#K")))


def _for_astropy(line: str) -> str:
    """A line of IRAF's, such that a bad cell matters only if its column is used."""
    if line.startswith("#"):
        return _FORMAT.sub(r"%\1s", line) if line.startswith("#F") else line  # every column is then text
    line = _OVERFLOW.sub(lambda stars: "?" * len(stars[0]), line.rstrip())  # one star marks a further aperture
    cells = line.removesuffix("\\").removesuffix("*")
    mark = line[len(cells) :]
    return cells.ljust(_LINE_WIDTH - len(mark)) + mark if mark else line


def _of_program(label: str, lines: list[str]) -> Found:
    first_row = next(filter(str.strip, lines[_STANDALONE_HEADER:]), "").split()
    if first_row and len(first_row) != len(_PROFILE_FIT):
        raise Refused(f"{label} is DAOPHOT's, but has no fitted magnitudes. Pass the .als, .nst or .pk file.")
    body = rows.read(
        label, lines, _STANDALONE_HEADER, rows.Shape(None, len(_PROFILE_FIT), reference="DAOPHOT's layout")
    )
    columns = [headings.column(name, body.grid.column(number)) for number, name in enumerate(_PROFILE_FIT)]
    return body.table(columns, opening="\n".join(lines[:_STANDALONE_HEADER]))
