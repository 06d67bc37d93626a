"""Positions on the sky. They are a by-product of reading, so a table is never refused for them."""

import re

import numpy as np
from jaxtyping import Float

from jaxcluster.io.table import SourceTable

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
)
_SEXAGESIMAL = re.compile(r"([+-]?)\s*(\d+)[\s:hd°]+(\d+)[\s:m']+(\d+(?:[.,]\d*)?)[s\"]?")
_DEGREES_PER_HOUR = 15.0
_DEGREES_PER_UNIT = {
    **dict.fromkeys(("", "-", "--", "---", "deg", "degree", "degrees", "°", "j2000", "icrs"), 1.0),
    **dict.fromkeys(("h", "hr", "hour", "hours", "hourangle"), _DEGREES_PER_HOUR),
    **dict.fromkeys(("rad", "radian", "radians"), 180 / np.pi),
}


def on_sky(ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    """Which pairs can be an RA and a Dec in degrees."""
    return (ra >= 0) & (ra <= 360) & (np.abs(dec) <= 90)


def read(table: SourceTable) -> Float[np.ndarray, "rows 2"] | None:
    """RA and Dec in degrees, with NaN in a row that has no valid pair. None if no columns evidently hold them."""
    for ra_name, dec_name in _NAMES:
        ra_column = table.find(ra_name)
        dec_column = table.find(dec_name)
        if ra_column is None or dec_column is None:
            continue
        ra = _degrees(table, ra_column, _DEGREES_PER_HOUR)
        dec = _degrees(table, dec_column, 1.0)
        valid = on_sky(ra, dec)
        given = np.isfinite(ra) & np.isfinite(dec)
        if valid.sum() > given.sum() / 2:
            table.notes.append(f"Positions from {ra_column} and {dec_column}")
            table.note_rows(~valid, "  without a valid one")
            return np.where(valid[:, None], np.column_stack([ra, dec]), np.nan)
        table.notes.append(f"No positions from {ra_column} and {dec_column}, which hold no RA and Dec in degrees")
    return None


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
