"""A column's cells as numbers or as text."""

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from jaxcluster.io.text import NUMBER, SPREADSHEET_ERRORS

_MARKS_OF_NO_VALUE = ("", "-", "--", "---", "\u2014", "...", "null", "none", "na", "n/a", "<na>", "masked", "indef")
BLANKS = {*_MARKS_OF_NO_VALUE, *map(str.lower, SPREADSHEET_ERRORS)}
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]\d+$)")
# The apostrophe with which our own CSV files keep a spreadsheet from taking a name for a formula.
_FORMULA_GUARD = r"^'(\s*[=+@-])"


class BadCell(Exception):
    """A cell that is no number: its row, what is wrong with it, and any remedy but the usual one."""

    def __init__(self, row: int, fault: str, remedy: str = "") -> None:
        self.row = row
        self.fault = fault
        self.remedy = remedy


class TextCells(Sequence[str]):
    """A column of text, whose cells are cut out of their rows only when the column is used.

    Args:
        length: The number of rows.
        load: Gives the cells, as a list or as pyarrow's array of strings.
        null: What the file declares to mean no value. Such cells are blank.
        precision: The type of float that the file declares, to which the numbers are rounded.
    """

    def __init__(self, length: int, load: Callable[[], Any], null: str = "", precision: type = np.float64) -> None:
        self._length = length
        self._load = load
        self._null = null
        self.precision = precision

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, rows: Any) -> Any:
        return self.strings[rows].to_pylist() if isinstance(rows, slice) else self.strings[rows].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(self.strings.to_pylist())

    def declared(self, null: str = "", precision: type | None = None) -> "TextCells":
        """The same cells, with one more value that means none, or with another precision."""
        return TextCells(self._length, lambda: self.strings, null, precision or self.precision)

    @functools.cached_property
    def strings(self) -> Any:
        """The cells without surrounding space, as pyarrow's array."""
        import pyarrow as pa  # here, since it is slow to import
        import pyarrow.compute as pc

        cells = self._load()
        cells = pa.array(cells, pa.large_string()) if isinstance(cells, list) else cells
        cells = pc.utf8_trim_whitespace(cells.fill_null(""))
        if not self._null:
            return cells
        spellings = [self._null]
        if NUMBER.fullmatch(self._null):
            spellings += [cell for cell in cells.unique().to_pylist() if _is_same_number(cell, self._null)]
        elif self._null == "-":  # CDS's way to say any number of dashes
            spellings += [cell for cell in cells.unique().to_pylist() if not cell.strip("-")]
        return pc.if_else(pc.is_in(cells, pa.array(spellings, cells.type)), "", cells)


def _is_same_number(cell: str, null: str) -> bool:
    """A null of 0.0 may be written 0.000. Whole numbers are compared exactly, for the sake of long ids."""
    if not NUMBER.fullmatch(cell):
        return False
    if cell.lstrip("+-").isdigit() and null.lstrip("+-").isdigit():
        return int(cell) == int(null)
    return float(cell) == float(null)


def without_null(values: Any, null: str) -> Any:
    """A column in which the value that its file declares to mean none is blank or masked."""
    if isinstance(values, TextCells):
        return values.declared(null)
    if values.dtype.kind == "f" and NUMBER.fullmatch(null):
        return np.ma.masked_where(values == values.dtype.type(null), values)
    if values.dtype.kind in "iu" and re.fullmatch(r"[+-]?\d+", null):
        return np.ma.masked_where(values == int(null), values)
    return values


def as_text(values: Any) -> list[str]:
    """Each cell as text, with "" for a masked one."""
    if isinstance(values, TextCells):
        import pyarrow.compute as pc

        return pc.replace_substring_regex(values.strings, _FORMULA_GUARD, r"\1").to_pylist()
    if isinstance(values, list):
        return values
    return [_text(cell) for cell in np.ma.asarray(values).tolist()]


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if cell is None else str(cell).strip()


def as_numbers(values: Any) -> np.ndarray:
    """The cells in float64, with NaN for blank and masked ones. Raises `BadCell`."""
    with np.errstate(invalid="ignore", over="ignore"):
        if isinstance(values, TextCells):
            numbers = _parsed_at_once(values).astype(values.precision).astype(float)
        elif isinstance(values, np.ndarray) and values.dtype.kind in "fiub":
            numbers = np.array(np.ma.filled(values.astype(float), np.nan))
        else:
            numbers = _parsed(as_text(values))
    if (endless := np.flatnonzero(np.isinf(numbers))).size:
        raise BadCell(endless[0], "the value is infinite.", "Blank it if it was not measured.")
    return numbers


def _parsed_at_once(cells: TextCells) -> np.ndarray:
    """By pyarrow if each cell is a plain number or a blank, and otherwise cell by cell."""
    import pyarrow as pa
    import pyarrow.compute as pc

    is_blank = pc.is_in(pc.ascii_lower(cells.strings), pa.array(BLANKS, cells.strings.type))
    try:
        return pc.if_else(is_blank, "nan", cells.strings).cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return _parsed(list(cells))


def _parsed(cells: list[str]) -> np.ndarray:
    numbers = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            numbers[row] = _number(cell)
        except ValueError:
            raise BadCell(row, f"{cell[:40]!r} is not a number.") from None
    comma, point = (next((row for row, cell in enumerate(cells) if mark in cell), None) for mark in ",.")
    if comma is not None and point is not None:
        fault = f"{cells[comma]!r} and {cells[point]!r} mix commas and points."
        raise BadCell(max(comma, point), fault, "Use one decimal mark, and no mark for thousands.")
    return numbers


def _number(cell: str) -> float:
    if cell.lower() in BLANKS:
        return np.nan
    if "_" in cell:  # Python would read 12_3 as 123
        raise ValueError(cell)
    return float(_FORTRAN_EXPONENT.sub("e", cell).replace(",", ".").replace("\u2212", "-"))
