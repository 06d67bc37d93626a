"""A column's cells as numbers or as text."""

from typing import Any

import numpy as np

BLANKS = {"", "--", "---", "null", "none", "na", "n/a", "#n/a", "masked", "indef"}


class BadCell(Exception):
    """A cell that is no number: its row, what is wrong with it, and any remedy but the usual one."""

    def __init__(self, row: int, fault: str, remedy: str = "") -> None:
        self.row = row
        self.fault = fault
        self.remedy = remedy


def as_text(values: Any) -> list[str]:
    """Each cell as text, with "" for a masked one."""
    if isinstance(values, list):
        return values
    return [_text(cell) for cell in np.ma.asarray(values).tolist()]


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if cell is None else str(cell).strip()


def as_numbers(values: Any) -> np.ndarray:
    """The cells in float64, with NaN for blank and masked ones. Raises `BadCell`."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
        with np.errstate(invalid="ignore"):
            numbers = np.array(np.ma.filled(values.astype(float), np.nan))
    else:
        numbers = _parsed(as_text(values))
    if (endless := np.flatnonzero(np.isinf(numbers))).size:
        raise BadCell(endless[0], "the value is infinite.", "Blank it if it was not measured.")
    return numbers


def _parsed(cells: list[str]) -> np.ndarray:
    comma, point = (next((row for row, cell in enumerate(cells) if mark in cell), None) for mark in ",.")
    if comma is not None and point is not None:
        fault = f"{cells[comma]!r} and {cells[point]!r} mix commas and points."
        raise BadCell(max(comma, point), fault, "Use one decimal mark, and no mark for thousands.")
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = np.nan if cell.lower() in BLANKS else float(cell.replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            raise BadCell(row, f"{cell[:40]!r} is not a number.") from None
    return numbers
