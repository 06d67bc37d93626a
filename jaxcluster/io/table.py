"""A table, from a file of any format or from memory."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

_BLANKS = {"", "--", "---", "null", "none", "na", "n/a", "masked"}

Source: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Any"
IsHeader: TypeAlias = Callable[[Sequence[str]], bool]


def fold(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


class SourceTable:
    """Named columns, and what was noted while they were read.

    Args:
        label: What messages call it.
        columns: Arrays, which may be masked, or lists of cells as text.
        lines: The line on which each row stands, if it came from text.
        opening: Any text that describes the table.
        named: False if there was no header, so that the columns are "1", "2" and so on.
    """

    def __init__(
        self,
        label: str | Path,
        columns: Mapping[str, Any],
        units: Mapping[str, str] | None = None,
        lines: Sequence[int] | None = None,
        opening: str = "",
        named: bool = True,
    ) -> None:
        self.label, self.names, self.opening, self.named = str(label), list(columns), opening, named
        self.units, self.notes = {n: unit for n, unit in (units or {}).items() if unit}, list[str]()
        self._columns, self._lines = columns, lines
        if len(sizes := {len(column) for column in columns.values()}) > 1:
            raise ValueError(f"The columns of {label} differ in length: {sorted(sizes)}.")
        if not any(sizes):
            raise ValueError(f"The catalogue is empty: {label} has no rows.")

    def __len__(self) -> int:
        return len(self._columns[self.names[0]])

    def place(self, row: Any) -> str:
        return f"row {row}" if self._lines is None else f"line {self._lines[row]}"

    def error(self, row: Any, column: str, message: str) -> ValueError:
        return ValueError(f"{self.label}, {self.place(row)}, column {column}: {message}")

    def find(self, *spellings: str) -> str | None:
        """The first column with one of these names; failing that, whatever its case and punctuation."""
        exact = (wanted for wanted in spellings if wanted in self._columns)
        return next(exact, None) or next(
            (n for wanted in spellings for n in self.names if fold(n) == fold(wanted)), None
        )

    def require(self, name: str | int) -> str:
        """A column that the user has named, or numbered from 1."""
        if isinstance(name, int) and 1 <= name <= len(self.names):
            return self.names[name - 1]
        if (found := self.find(str(name))) is None:
            raise ValueError(f"{self.label} has no column {name}. It has {self.listing()}.")
        return found

    def listing(self) -> str:
        return ", ".join(self.names[:40]) + ", ..." * (len(self.names) > 40)

    def text(self, name: str) -> list[str]:
        column = self._columns[name]
        if isinstance(column, list):
            return column
        cells = np.ma.asarray(column).tolist()
        return [
            (c.decode(errors="replace") if isinstance(c, bytes) else "" if c is None else str(c)).strip() for c in cells
        ]

    def numbers(self, name: str) -> np.ndarray:
        """A column in float64, with NaN for blanks and masked cells."""
        column = self._columns[name]
        if np.ndim(column[:1]) != 1:
            raise ValueError(f"{self.label}: the column {name} has several values in each row.")
        if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
            with np.errstate(invalid="ignore"):
                values = np.array(np.ma.filled(column.astype(float), np.nan))
        else:
            values = self._parsed(name)
        if (endless := np.flatnonzero(np.isinf(values))).size:
            raise self.error(endless[0], name, "the value is infinite. Blank it if it was not measured.")
        return values

    def _parsed(self, name: str) -> np.ndarray:
        cells, values = self.text(name), np.empty(len(self))
        comma, point = (next((row for row, cell in enumerate(cells) if mark in cell), None) for mark in ",.")
        if comma is not None and point is not None:
            raise self.error(
                max(comma, point),
                name,
                f"{cells[comma]!r} and {cells[point]!r} mix commas and points. Use one decimal mark, and no "
                "mark for thousands.",
            )
        for row, cell in enumerate(cells):
            try:
                values[row] = (
                    np.nan if cell.lower() in _BLANKS else float(cell.replace(",", ".").replace("\u2212", "-"))
                )
            except ValueError:
                remedy = "Mend it" + (", or start the line with # to skip it." if self._lines is not None else ".")
                raise self.error(row, name, f"{cell[:40]!r} is not a number. {remedy}") from None
        return values

    def converted(self, name: str, unit: str) -> np.ndarray:
        """A column in this unit, which it is taken to be in if it names none."""
        if (own := self.units.get(name, unit)) in (unit, "-", "--", "---"):
            return self.numbers(name)
        from astropy import units

        try:
            factor = units.Unit(re.sub(r"(?i)m_?(sun|sol)\b", "solMass", own)).to(unit)
        except (ValueError, TypeError) as error:
            raise ValueError(
                f"{self.label}: the column {name} is in {own}, which can't be converted to {unit}."
            ) from error
        if factor != 1:
            self.notes.append(f"{name} converted from {own}")
        return self.numbers(name) * factor

    def note_rows(self, rows: np.ndarray, what: str) -> None:
        if rows.any():
            self.notes.append(f"{what}: {rows.sum()}, the first on {self.place(rows.argmax())}")

    def report(self) -> str:
        return "\n".join([f"{self.label}: {len(self)} rows", *self.notes])
