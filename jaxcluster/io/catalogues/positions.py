"""Positions on the sky. Unless the user names their columns, a table is never refused for them."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxcluster.io.layouts.layout import Layout
from jaxcluster.io.names import called
from jaxcluster.io.table import Column, SourceTable

_NAMES = (
    ("RAdeg", "DEdeg"),
    ("RAJ2000", "DEJ2000"),
    ("RA_ICRS", "DE_ICRS"),
    ("PHANGS_RA", "PHANGS_DEC"),
    ("RA_deg", "Dec_deg"),
    ("RA_J2000", "Dec_J2000"),
    ("RA_ICRS", "Dec_ICRS"),
    ("RA2000", "Dec2000"),
    ("ALPHA_J2000", "DELTA_J2000"),
    ("RA", "Dec"),
    ("RA", "DE"),
    ("RA", "Decl"),
    ("Right Ascension", "Declination"),
    ("raMean", "decMean"),
)
_RA_PARTS = ("RAh", "RAm", "RAs")
_DEC_SIGN = "DE-"
_DEC_PARTS = ("DEd", "DEm", "DEs")
_SEXAGESIMAL = re.compile(r"([+-]?)\s*(\d+)[\s:hd°]+(\d+)[\s:m']+(\d+(?:[.,]\d*)?)[s\"]?")
_DEGREES_PER_HOUR = 15.0
_DEGREES_PER_UNIT = {
    **dict.fromkeys(("", "-", "--", "---", "deg", "degree", "degrees", "°", "j2000", "icrs"), 1.0),
    **dict.fromkeys(("h", "hr", "hour", "hours", "hourangle"), _DEGREES_PER_HOUR),
    **dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi),
}


def read(
    table: SourceTable, layouts: Sequence[Layout], given: Sequence[str | int] | None
) -> Float[np.ndarray, "rows 2"] | None:
    """RA and Dec in degrees, with NaN in a row that has no valid pair. None if no columns evidently hold them."""
    if given is not None:
        if isinstance(given, str) or len(given) != 2:
            raise ValueError(f"position takes the columns of RA and Dec, not {given!r}.")
        ra_column, dec_column = map(table.require, given)
        if (found := _from_columns(table, ra_column, dec_column)) is None:
            raise ValueError(f"{table.label}: the columns {ra_column} and {dec_column} hold no RA and Dec in degrees.")
        return found
    for ra_name, dec_name in (*(layout.position for layout in layouts if layout.position), *_NAMES):
        ra_columns = table.matches(ra_name)
        dec_columns = table.matches(dec_name)
        if ra_columns and dec_columns and (found := _from_columns(table, ra_columns[0], dec_columns[0])) is not None:
            return found
    return _from_parts(table)


def _from_parts(table: SourceTable) -> np.ndarray | None:
    """From the seven columns in which the CDS writes a position."""
    if not all(name in table.columns for name in (*_RA_PARTS, _DEC_SIGN, *_DEC_PARTS)):
        return None
    ra_cells = map(" ".join, zip(*map(table.text, _RA_PARTS), strict=True))
    dec_cells = map(" ".join, zip(*map(table.text, (_DEC_SIGN, *_DEC_PARTS)), strict=True))
    ra = Column(f"{_RA_PARTS[0]} to {_RA_PARTS[-1]}", [cell.strip() for cell in ra_cells])
    dec = Column(f"{_DEC_SIGN} to {_DEC_PARTS[-1]}", [cell.strip() for cell in dec_cells])
    return _from_columns(table.with_columns([ra, dec]), ra.name, dec.name)


def _from_columns(table: SourceTable, ra_column: str, dec_column: str) -> np.ndarray | None:
    ra = _degrees(table, ra_column, _DEGREES_PER_HOUR)
    dec = _degrees(table, dec_column, 1.0)
    valid = (ra >= 0) & (ra <= 360) & (np.abs(dec) <= 90)
    given = np.isfinite(ra) & np.isfinite(dec)
    if valid.sum() <= given.sum() / 2:
        table.notes.append(f"No positions from {ra_column} and {dec_column}, which hold no RA and Dec in degrees")
        return None
    table.notes.append(f"Positions from {called(ra_column)} and {dec_column}")
    table.note_rows(~valid, "  without a valid one")
    return np.where(valid[:, None], np.column_stack([ra, dec]), np.nan)


def _degrees(table: SourceTable, column: str, sexagesimal_scale: float) -> np.ndarray:
    """A column of angles, with NaN for whatever is none. Its unit applies to plain numbers."""
    scale = _DEGREES_PER_UNIT.get(table.units.get(column, "").strip().lower(), np.nan)
    try:
        return table.numbers(column) * scale
    except ValueError:
        return np.array([_angle(cell, scale, sexagesimal_scale) for cell in table.text(column)])


def _angle(cell: str, scale: float, sexagesimal_scale: float) -> float:
    if found := _SEXAGESIMAL.fullmatch(cell):
        whole, minutes, seconds = (float(part.replace(",", ".")) for part in found.groups()[1:])
        sign = -1 if found[1] == "-" else 1
        return sign * (whole + minutes / 60 + seconds / 3600) * sexagesimal_scale
    try:
        return float(cell.replace(",", ".")) * scale
    except ValueError:
        return np.nan
