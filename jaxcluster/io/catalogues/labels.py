"""What a catalogue says of each object beside its measurements: its name, class, membership and other columns."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxcluster.io.ids import id_column, names_in
from jaxcluster.io.layouts.layout import Layout
from jaxcluster.io.table import SourceTable

_MEMBERSHIP = (
    *("PMemb", "Proba", "memberprob", "memb_prob", "membership", "membership_probability", "membership_prob"),
    *("p_member", "p_mem", "Pmb", "prob_memb", "prob_member", "CMprior"),
)
_WHOLE_NUMBER = re.compile(r"-?(0|[1-9]\d{0,18})")


class _Default(tuple):
    """A keyword's default, which can be told from the same values given by a user."""


CLUSTERS = _Default((1, 2, 3))


def ids(table: SourceTable, known: Sequence[Layout], given: str | int | None, rows: np.ndarray) -> list[str] | None:
    """The names of the objects in these rows, if the table has any."""
    declared = [name for layout in known for name in layout.ids]
    column = id_column(table, rows, declared) if given is None else table.require(given)
    if column is None:
        return None
    table.notes.append(f"Ids from column {column}")
    return names_in(table, column, rows)


def classes_and_rows(
    table: SourceTable, known: Sequence[Layout], given: str | None, classes: Iterable[int], as_they_stand: bool
) -> tuple[np.ndarray | None, np.ndarray]:
    """Each row's class, if the table has classes, and a mask of the rows to keep."""
    declared = [column for layout in known for column in map(table.find, layout.class_columns) if column]
    every_row = np.ones(len(table), bool)
    if given is None and not declared:
        if not isinstance(classes, _Default):
            raise ValueError(
                f"classes has no effect on {table.label}, which has no column of classes as LEGUS's and PHANGS's "
                "catalogues have. Leave it out, or name that column with class_column=."
            )
        return None, every_row
    kinds = _classes(table, declared if given is None else [given])
    if isinstance(classes, _Default) and (as_they_stand or not declared):
        return kinds, every_row
    return kinds, _of_class(table, kinds, classes)


def _classes(table: SourceTable, columns: Sequence[str]) -> np.ndarray:
    """Each row's class: that of the first column to give it one, or else 0."""
    kinds = np.zeros(len(table), int)
    for column in reversed(columns):
        given = np.nan_to_num(table.numbers(column))
        if (bad := np.flatnonzero(given != np.rint(given))).size:
            raise table.error(bad[0], column, f"{given[bad[0]]:g} is no class, which is a whole number.")
        kinds = np.where(given > 0, given.astype(int), kinds)
    table.notes.append(f"Classes from column {', or else '.join(columns)}")
    return kinds


def _of_class(table: SourceTable, kinds: np.ndarray, wanted: Iterable[int]) -> np.ndarray:
    """Which rows are of one of the wanted classes, given each row's."""
    wanted = np.atleast_1d(wanted if np.isscalar(wanted) else list(wanted)).tolist()
    chosen = np.isin(kinds, wanted)
    if not chosen.any():
        raise ValueError(f"The catalogue is empty: {table.label} has no object of class {wanted}.")
    table.note_dropped(~chosen, f"not of class {wanted}")
    return chosen


def membership(table: SourceTable, layouts: Sequence[Layout], given: Any) -> dict[str, Any]:
    """`Photometry`'s arguments on membership, for all rows. `given` is a column, None to look for one, or False."""
    if given is False:
        return {}
    declared = [(column, layout) for layout in layouts for column in table.matches(*layout.membership)]
    if given is not None:
        column = table.require(given)
        return _probabilities(table, column, dict(declared).get(column))
    usual: list[tuple[str, Layout | None]] = [*declared, *((column, None) for column in table.matches(*_MEMBERSHIP))]
    if not usual:
        return {}
    column, layout = usual[0]
    if layout is not None and layout.membership_is_prior:
        table.notes.append(f"Prior membership from {column}")
        return {"membership": table.numbers(column)}
    try:
        return _probabilities(table, table.require(table.columns[column].name), layout)
    except ValueError as fault:
        table.notes.append(f"No membership: {fault}")
        return {}


def _probabilities(table: SourceTable, column: str, layout: Layout | None) -> dict[str, Any]:
    values = table.numbers(column)
    values = np.where(values >= 0, values, np.nan)  # such as -1 for one that is not known
    if not np.any(values > 0):
        raise ValueError(f"{table.label}: the column {column} has no probability above 0.")
    if (bad := np.flatnonzero(values > 100)).size:
        raise table.error(bad[0], column, f"{values[bad[0]]:g} is no probability, nor a percentage.")

    evidence = _why_percent(table, column, values, layout)
    if evidence is None:
        table.notes.append(f"Membership from {column}")
    else:
        table.note_guess(f"Membership from {column}, in percent", evidence)
    table.note_rows(np.isnan(values), "  not known")
    is_prior = layout is not None and layout.membership_is_prior
    return {"membership": values if evidence is None else values / 100, "membership_is_prior": is_prior}


def _why_percent(table: SourceTable, column: str, values: np.ndarray, layout: Layout | None) -> str | None:
    if layout is not None and layout.membership_scale == 100:
        return "the layout has it so"
    if str(table.unit(column).physical) == "%":
        return "the unit says so"
    if np.nanmax(values) <= 1:
        return None
    if np.nanmax(values) < 10:
        raise ValueError(f"{table.label}: the column {column} ends at {np.nanmax(values):g}, so it is no probability.")
    return f"it reaches {np.nanmax(values):g}"


def others(table: SourceTable, layouts: Sequence[Layout], keep: Iterable[str | int] | str) -> dict[str, np.ndarray]:
    """The columns that a layout keeps or the user asked for, under the names that they were asked for by."""
    asked = [keep] if isinstance(keep, str | int) else list(keep)
    columns = {name: found[0] for layout in layouts for name in layout.keep if (found := table.matches(name))}
    columns |= {name if isinstance(name, str) else table.require(name): table.require(name) for name in asked}
    if columns:
        table.notes.append(f"Also kept: {', '.join(columns.values())}")
    return {name: _as_it_is(table, column) for name, column in columns.items()}


def _as_it_is(table: SourceTable, column: str) -> np.ndarray:
    """A column as whole numbers, as floats with NaN for blanks, or else as text."""
    values = table.columns[column].values
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiub" and not np.ma.is_masked(values):
        return np.array(values, values.dtype.newbyteorder("="))
    cells = table.text(column)
    if all(map(_WHOLE_NUMBER.fullmatch, cells)) and max(abs(int(cell)) for cell in cells) < 2**63:
        return np.array([int(cell) for cell in cells])
    # Neither leading zeros nor the last digits of a long id would survive as floats.
    if any(cell.isdigit() and (len(cell) > 15 or cell[0] == "0" != cell) for cell in cells):
        return np.array(cells)
    try:
        return table.numbers(column)
    except ValueError:
        return np.array(cells)
