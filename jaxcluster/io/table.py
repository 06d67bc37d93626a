"""A table, from a file of any format or from memory, and the report on how it was read."""

import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io import units
from jaxcluster.io.cells import BadCell, as_numbers, as_text
from jaxcluster.io.names import are_placeholders, fold

_MOST_NAMES_LISTED = 40

Source: TypeAlias = "str | os.PathLike[str] | Mapping[str, Any] | Any"
IsHeader: TypeAlias = Callable[[Sequence[str]], bool]


class Column(NamedTuple):
    """One column, as its file gives it.

    Attributes:
        name: Without any unit. It may be blank, or that of another column too.
        values: An array, which may be masked, or a list of cells as text.
        unit: The unit's text. Square brackets around it mean a logarithm, as at VizieR.
        description: What the file says of this column.
        heading: The name with its unit, such as `mass[Msun]`, if that is how the file wrote it.
    """

    name: str
    values: Any
    unit: str = ""
    description: str = ""
    heading: str = ""


class Guess(NamedTuple):
    """A choice that the report must account for. These are the arguments of `SourceTable.note_guess`."""

    choice: str
    evidence: str | None
    remedy: str = ""


class SourceTable:
    """Columns, and what was noted while they were read. A column's cells are parsed only when it is used.

    Args:
        label: What messages call the table.
        columns: In the file's order.
        lines: The line on which each row stands, if it came from text.
        opening: What the file says of the table as a whole: comments above the rows, or metadata.
        title: For a text without a header that was recognised, the last line above the rows that is no comment.

    Attributes:
        names: A distinct name for each column. One that is blank or repeated has its number too: `err (column 5)`.
        columns: The `Column` of each name.
        named: False if the names only count the columns, as when there was no header.
        units: The unit's text, for the columns that have one.
        notes: The lines of the report.
    """

    def __init__(
        self,
        label: str | Path,
        columns: Sequence[Column],
        *,
        lines: Sequence[int] | None = None,
        opening: str = "",
        title: str = "",
    ) -> None:
        self.label = str(label)
        self.opening = opening
        self.title = title
        self.names = _distinct_names(columns)
        self.columns = dict(zip(self.names, columns, strict=True))
        self.named = not are_placeholders(self.names)
        self.units = {name: column.unit for name, column in self.columns.items() if column.unit}
        self.notes: list[str] = []
        self._lines = lines

        self._by_spelling: dict[str, list[str]] = defaultdict(list)
        self._by_folded_spelling: dict[str, list[str]] = defaultdict(list)
        for name, column in self.columns.items():
            for spelling in {name, column.name, column.heading} - {""}:
                self._by_spelling[spelling].append(name)
            for spelling in {fold(column.name), fold(column.heading)} - {""}:
                self._by_folded_spelling[spelling].append(name)

        sizes = {len(column.values) for column in columns}
        if len(sizes) > 1:
            raise ValueError(f"The columns of {label} differ in length: {sorted(sizes)}.")
        if not any(sizes):
            raise ValueError(f"The catalogue is empty: {label} has no rows.")

    @classmethod
    def of_names(cls, names: Sequence[str]) -> "SourceTable":
        """A table with one blank row, to try what may be a header."""
        return cls("", [Column(name, [""]) for name in names])

    def __len__(self) -> int:
        return len(self.columns[self.names[0]].values)

    def with_columns(self, columns: Sequence[Column]) -> "SourceTable":
        """The same rows and notes, under the names that a layout gives them."""
        table = SourceTable(self.label, columns, lines=self._lines, opening=self.opening, title=self.title)
        table.notes = self.notes
        return table

    # Finding columns

    def matches(self, *spellings: str) -> list[str]:
        """The columns of the first of these names that the table has; failing that, whatever its case."""
        for spelling in spellings:
            if spelling in self._by_spelling:
                return self._by_spelling[spelling]
        for spelling in map(fold, spellings):
            if spelling in self._by_folded_spelling:
                return self._by_folded_spelling[spelling]
        return []

    def find(self, *spellings: str) -> str | None:
        """The one column that `matches`, or None. Several that differ are an error."""
        found = self.matches(*spellings)
        if any(self.text(other) != self.text(found[0]) for other in found[1:]):
            raise ValueError(
                f"{self.label}: the column {self.columns[found[0]].name} is there twice, as {' and '.join(found)}. "
                "Give the number of the right one, or rename the other."
            )
        return found[0] if found else None

    def require(self, name: str | int) -> str:
        """A column that the user has named, or numbered from 1."""
        if isinstance(name, int | np.integer) and 1 <= name <= len(self.names):
            return self.names[name - 1]
        if (found := self.find(str(name))) is None:
            raise ValueError(f"{self.label} has no column {name}. It has {self.listing()}.")
        return found

    def listing(self) -> str:
        """The names, for a message."""
        return ", ".join(self.names[:_MOST_NAMES_LISTED]) + ", ..." * (len(self.names) > _MOST_NAMES_LISTED)

    # Values

    def text(self, name: str) -> list[str]:
        """A column's cells as text, with "" for masked ones."""
        return as_text(self.columns[name].values)

    def numbers(self, name: str) -> np.ndarray:
        """A column in float64, with NaN for blanks and masked cells."""
        values = self.columns[name].values
        if np.ndim(values[:1]) != 1:
            raise ValueError(f"{self.label}: the column {name} has several values in each row.")
        try:
            return as_numbers(values)
        except BadCell as bad:
            remedy = "Mend it" + ("." if self._lines is None else ", or start the line with # to skip it.")
            raise self.error(bad.row, name, f"{bad.fault} {bad.remedy or remedy}") from None

    def unit(self, name: str) -> units.Unit:
        """What a column's unit says."""
        return units.parse(self.units.get(name, ""))

    def converted(self, name: str, unit: str) -> np.ndarray:
        """A column in this unit, which it is taken to be in if it names none. A logarithm is undone."""
        if self.units.get(name, unit) == unit:
            return self.numbers(name)
        own = self.unit(name)
        try:
            factor = 1.0 if own.physical is None else own.physical.to(unit)
        except (ValueError, TypeError):
            factor = None
        if factor is None or not own.is_known:
            raise ValueError(
                f"{self.label}: the column {name} is in {self.units[name]}, which can't be converted to {unit}."
            )
        values = self.numbers(name)
        if own.is_log:
            values = 10 ** values.clip(max=99)
        if own.is_log or factor != 1:
            self.notes.append(f"{name} converted from {self.units[name]}" + ", a log10" * own.is_log)
        return values * factor

    # The report

    def place(self, row: Any) -> str:
        """Where a row stands, for a message."""
        return f"row {row}" if self._lines is None else f"line {self._lines[row]}"

    def error(self, row: Any, column: str, message: str) -> ValueError:
        """The error to raise for a cell."""
        return ValueError(f"{self.label}, {self.place(row)}, column {column}: {message}")

    def note_rows(self, rows: np.ndarray, what: str) -> None:
        """Count the rows of a mask in the report."""
        if rows.any():
            self.notes.append(f"{what}: {rows.sum()}, the first on {self.place(rows.argmax())}")

    def note_dropped(self, rows: np.ndarray, why: str) -> None:
        """Name in the report each row of a mask, as left out. `why` is such as "with no mass"."""
        if not rows.any():
            return
        places = np.flatnonzero(rows) if self._lines is None else np.asarray(self._lines)[rows]
        self.note_rows(rows, f"Rows dropped, {why}")
        if len(places) > 1:
            self.notes.append(f"  {'rows' if self._lines is None else 'lines'} {as_ranges(places)}")

    def note_guess(self, guess: str, evidence: str | None, remedy: str = "") -> None:
        """Put a guess in the report, with its evidence. One without evidence warns, and gives the remedy."""
        if evidence is not None:
            self.notes.append(f"{guess}, since {evidence}")
            return
        self.notes.append(f"{guess}, as a guess: nothing in the table says so")
        warn(f"{self.label}: {guess}, as a guess, since nothing in the table says so. {remedy}".strip())

    def report(self) -> str:
        return "\n".join([f"{self.label}: {len(self)} rows", *self.notes])


def as_ranges(numbers: np.ndarray) -> str:
    """Rising whole numbers, written like "3, 7-9"."""
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 2) != 1)
    ends = np.append(starts[1:], len(numbers)) - 1
    pairs = zip(numbers[starts].tolist(), numbers[ends].tolist(), strict=True)
    return ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in pairs)


def _distinct_names(columns: Sequence[Column]) -> list[str]:
    counts: dict[str, int] = defaultdict(int)
    for column in columns:
        counts[column.name] += 1
    return [
        column.name if column.name and counts[column.name] == 1 else f"{column.name} (column {number})".strip()
        for number, column in enumerate(columns, start=1)
    ]
