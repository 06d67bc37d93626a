"""A table as a format's module finds it, and the choice among the several that a file may hold."""

import dataclasses
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from jaxcluster._util import warn
from jaxcluster.io import limits
from jaxcluster.io.cells import without_null
from jaxcluster.io.table import Column, Guess, IsHeader, SourceTable

# CDS and VizieR open a description with the column's range, and with ?= and the value that means none.
_DECLARED_NULL = re.compile(r"\*?\s*(?:[\[\]][^\[\]]*[\[\]])?\s*\?=(\S+)")
_MOST_TABLES_LISTED = 12


class Refused(ValueError):
    """An error that already names its file and its cause."""


@dataclasses.dataclass
class Found:
    """One table of a file. What is said of it reaches the user only if it is the one chosen.

    Attributes:
        columns, opening, lines, title: As in `SourceTable`.
        name: What the file calls it.
        is_named: False if its names were not recognised, so that a reader may still go by the columns' order.
        guesses, notes: For the report.
        warnings: To be given.
    """

    columns: list[Column]
    name: str = ""
    opening: str = ""
    lines: Sequence[int] | None = None
    title: str = ""
    is_named: bool = True
    guesses: list[Guess] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    @property
    def has_rows(self) -> bool:
        return any(len(column.values) for column in self.columns)

    def as_table(self, label: str, first_notes: Sequence[str] = ()) -> SourceTable:
        """The table, with declared nulls masked and its report begun."""
        limits.check_columns(label, len(self.columns))
        columns = [_with_null_masked(column) for column in self.columns]
        table = SourceTable(label, columns, lines=self.lines, opening=self.opening, title=self.title)
        table.named = table.named and self.is_named
        table.notes += first_notes
        for guess in self.guesses:
            table.note_guess(*guess)
        table.notes += self.notes
        for message in self.warnings:
            warn(message)
        return table


def _with_null_masked(column: Column) -> Column:
    declared = _DECLARED_NULL.match(column.description)
    return column._replace(values=without_null(column.values, declared[1])) if declared else column


def is_wanted(columns: Sequence[Column], is_header: IsHeader) -> bool:
    """Whether the columns' names, without their units or with them, satisfy `is_header`."""
    if is_header([column.name for column in columns]):
        return True
    has_headings = any(column.heading for column in columns)
    return has_headings and is_header([column.heading or column.name for column in columns])


def choose(label: str, form: str, tables: Sequence[Found], is_header: IsHeader) -> SourceTable:
    """The one table of a file that has the wanted columns. `form` is the name of the file's format."""
    if not tables:
        raise Refused(f"{label} is in the format {form}, but holds no table.")
    filled = [table for table in tables if table.has_rows] or tables[:1]
    if len(tables) == 1:
        return tables[0].as_table(label, [f"Format: {form}"])

    wanted = [table for table in filled if table.is_named and is_wanted(table.columns, is_header)]
    if len(wanted) > 1:
        raise Refused(
            f"{label} holds several such tables: {_listing(wanted)}. "
            "Read the right one with astropy or pandas, and pass that."
        )
    chosen = (wanted or filled)[0]
    evidence = "it alone has rows" if len(filled) == 1 else None
    if wanted:
        evidence = "it alone has the wanted columns"
    remedy = "None has names that are recognised. For another, read it with astropy or pandas, and pass that."
    chosen.guesses.insert(0, Guess(f"Of its tables ({_listing(tables)}), {chosen.name} is read", evidence, remedy))
    return chosen.as_table(label, [f"Format: {form}"])


def _listing(tables: Sequence[Found]) -> str:
    names = [table.name for table in tables[:_MOST_TABLES_LISTED]]
    return ", ".join(names) + ", ..." * (len(tables) > len(names))


@contextmanager
def library_errors(label: str, form: str) -> Iterator[None]:
    """Give a library's error the file's name. Libraries raise nearly anything on a file that they don't expect."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about departures from standards that don't touch the values
            yield
    except (Refused, MemoryError):
        raise
    except Exception as error:
        raise Refused(f"{label} starts as {form}, but can't be read as that: {error}") from error
