"""Parallaxes and proper motions. A fault in columns that the user hasn't named only costs those columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcluster.io.catalogues import markers
from jaxcluster.io.catalogues.choose import column_and_error
from jaxcluster.io.layouts import errors
from jaxcluster.io.table import SourceTable

_PARALLAX = ("parallax", "Plx")
_PROPER_MOTION = (("pmra", "pm_ra_cosdec", "pmRA*"), ("pmdec", "pmDE"))
_CORRELATIONS = (
    ("parallax_pmra_corr", "PlxpmRAcor"),
    ("parallax_pmdec_corr", "PlxpmDEcor"),
    ("pmra_pmdec_corr", "pmRApmDEcor", "pmcorr"),
)


def read(table: SourceTable, parallax: Any, proper_motion: Any, correlation: Any) -> dict[str, np.ndarray]:
    """Those of `Photometry`'s arguments that the table has, for all rows. The arguments are `read_photometry`'s."""
    found = _quantity(table, "parallax", "mas", [_PARALLAX], None if parallax is None else [parallax])
    found = {name: values[:, 0] for name, values in found.items()}
    found |= _quantity(table, "proper_motion", "mas / yr", _PROPER_MOTION, proper_motion)
    if "proper_motion" in found:
        found |= _correlations(table, correlation)
    elif correlation is not None:
        raise ValueError(f"correlation has no effect, since {table.label} has no proper motions. Give proper_motion=.")
    return found


def _quantity(
    table: SourceTable, name: str, unit: str, usual: Sequence[Sequence[str]], given: Any
) -> dict[str, np.ndarray]:
    """A quantity and its errors, each (rows, components)."""
    if given is not None:
        _require_length(name, given, len(usual))
        return _with_errors(table, name, unit, [column_and_error(table, one, name) for one in given])
    try:
        columns = [table.find(*spellings) for spellings in usual]
        return _with_errors(table, name, unit, [(column, None) for column in columns if column]) if all(columns) else {}
    except ValueError as fault:
        table.notes.append(f"No {name}: {fault}")
        return {}


def _with_errors(
    table: SourceTable, name: str, unit: str, columns: Sequence[tuple[str, str | None]]
) -> dict[str, np.ndarray]:
    values = np.column_stack([_in_unit(table, column, unit) for column, _ in columns])
    error_columns = [error or _error_of(table, column) for column, error in columns]
    source = f"{name} from {' and '.join(column for column, _ in columns)}"
    if not all(error_columns):
        table.notes.append(f"{source}, with no errors")
        return {name: values}
    pairs = zip(columns, error_columns, strict=True)
    err = np.column_stack([_errors_in_unit(table, column, str(error), unit) for (column, _), error in pairs])
    table.notes.append(f"{source}, with the errors {' and '.join(map(str, error_columns))}")
    return {name: values, f"{name}_err": np.where(err >= 0, err, np.nan)}


def _in_unit(table: SourceTable, column: str, unit: str) -> np.ndarray:
    is_marker = np.isnan(markers.without_negative_markers(table.numbers(column)))
    return np.where(is_marker, np.nan, table.converted(column, unit))


def _errors_in_unit(table: SourceTable, column: str, error: str, unit: str) -> np.ndarray:
    """Errors without a unit of their own are taken to have their column's, which warns unless that is `unit`."""
    values = _in_unit(table, error, unit)
    of_column = table.unit(column)
    if error in table.units or of_column.physical is None or of_column.is_log or of_column.physical == unit:
        return values
    table.note_guess(f"{error} is in {table.units[column]}, like {column}", None, "Give it a unit of its own.")
    return values * of_column.physical.to(unit)


def _error_of(table: SourceTable, column: str) -> str | None:
    paired = errors.pair(table, [column], by_place=False).get(column)
    if paired is not None and len(paired.columns) == 1:
        return table.require(paired.columns[0])
    return table.find(f"{column}e", f"e_{column.rstrip('*')}")  # as in plxe


def _correlations(table: SourceTable, given: Any) -> dict[str, np.ndarray]:
    if given is not None:
        _require_length("correlation", given, len(_CORRELATIONS))
        return _coefficients(table, [None if name is None else table.require(name) for name in given])
    try:
        columns = [table.find(*spellings) for spellings in _CORRELATIONS]
        return _coefficients(table, columns) if any(columns) else {}
    except ValueError as fault:
        table.notes.append(f"No correlation: {fault}")
        return {}


def _coefficients(table: SourceTable, columns: Sequence[str | None]) -> dict[str, np.ndarray]:
    values = np.full((len(table), len(columns)), np.nan)
    for k, column in enumerate(columns):
        if column is None:
            continue
        values[:, k] = markers.without_negative_markers(table.numbers(column))
        if (bad := np.flatnonzero(np.abs(values[:, k]) > 1)).size:
            raise table.error(bad[0], column, f"{values[bad[0], k]:g} is no coefficient of correlation.")
    table.notes.append(f"correlation from {', '.join(column or '(none)' for column in columns)}")
    return {"correlation": values}


def _require_length(keyword: str, given: Any, length: int) -> None:
    if not isinstance(given, tuple | list) or len(given) != length:
        raise ValueError(f"{keyword} takes {length} columns, not {given!r}.")
