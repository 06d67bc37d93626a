"""Stellar masses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcluster._notebook import brief, columns_html
from jaxcluster._util import warn
from jaxcluster.io import logarithms
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source, SourceTable

# These match a name that `fold` has simplified. A bare M needs a logarithm or a unit to be a mass.
_LOG = r"(?:log10|log|lg|ln)"
_MASS = r"(?:mass(?:es)?|mstar|minit?|(?:initial|stellar|star)mass)"
_UNIT = r"(?:m?sun|msol|solmass|mjup|kg)"
_MASS_NAME = re.compile(rf"{_LOG}?{_MASS}(?:/?{_UNIT})?|{_LOG}m(?:/?{_UNIT})?|m/?m(?:sun|sol|jup)|{_MASS}{_LOG}")
_UNIT_IN_NAME = re.compile(r"(?i)[\W_](m_?jup|kg)\W*$")
_ERROR_NAME = re.compile(r"(?i)^(e|err|error|sig|sigma|unc)[\W_]|[\W_](e|err|error|sig|sigma|unc|sd|std)$")
_OTHER_QUANTITY = re.compile(r"massratio|q|log(g|l|te|teff|age)|teff|age|.*mag|id")

_MARKS = (99.999, 66.666, 44.444, -9.99, -9.999, -99, -99.9, -99.99, -99.999, -999, -999.9, -9999)
_UNLIKELY_MASSES = (99.99, 99.9999, 999, 999.9, 999.99, 999.999, 9999, 9999.9, 9999.99, 99999)
_POSSIBLE_MASSES = (9.99, 9.999, 99, 99.9)  # marks too in some tables
_OUTLIER = 3.0  # times the heaviest of the other stars
_HEAVIEST_STAR = 1000.0  # solar masses


@dataclass(frozen=True, repr=False, eq=False)
class Masses:
    """Solar masses, which serve wherever an array of them does.

    Attributes:
        values: The masses in solar masses, (stars,).
        rows: The row of the table, counted from 0, that each came from, (stars,).
        report: What was recognised and dropped.
    """

    values: np.ndarray
    rows: np.ndarray
    report: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"Masses({len(self)} stars, {self.values.sum():.6g} solar masses)\n{brief(self.report)}"

    def _repr_html_(self) -> str:
        return columns_html(repr(self), {"Solar masses": self.values})


def read_masses(path: Source, column: str | int | None = None) -> Masses:
    """Read stellar masses. Rows without one are dropped.

    Args:
        path: A file of any usual format; or an astropy Table, a DataFrame or a dictionary of arrays.
        column: Its name, or its number from 1. By default the only one, or the one named like "mass". It holds solar
            masses unless it has a unit. It holds logarithms if its name (`log_mass`, `lgM`, `ln_mass`), its unit
            (`dex`, VizieR's `[Msun]`) or its description says so.

    Returns:
        The masses in solar masses, (stars,), with a `report` of what was read.

    Example:
        `jc.imf.fit(0, jc.read_masses("stars.csv"))`
    """

    def is_header(names: Sequence[str]) -> bool:
        if isinstance(column, str):
            return not {fold(column), fold(re.split(r"[(\[]", column)[0])}.isdisjoint(filter(None, map(fold, names)))
        return any(_MASS_NAME.fullmatch(fold(name)) for name in names)

    table = read_table(path, is_header)
    name = _mass_column(table) if column is None else table.require(column)
    log = logarithms.logarithm_in(table, name)
    if log is None and not table.named and re.match(_LOG, fold(table.title)):
        raise ValueError(f"{table.label} may hold logarithms. Name its column 'mass' or 'log_mass'.")
    table.notes.append(f"Masses from column {name}" + (f", {log}" if log else ""))

    implied = _UNIT_IN_NAME.search(table.columns[name].name)
    values = logarithms.in_unit(table, name, "solMass", log=log, implied=implied[1].lower() if implied else "")
    missing = _missing(table, name, is_log=log is not None)
    if (bad := np.flatnonzero(~missing & (values <= 0))).size:
        number = table.numbers(name)[bad[0]]
        raise table.error(bad[0], name, f"{number:g} is no mass. Blank it, or call a column of logarithms log_mass.")
    if missing.all():
        raise ValueError(f"The column {name} of {table.label} is empty.")
    if (heavy := np.flatnonzero(~missing & (values > _HEAVIEST_STAR))).size:
        warn(
            f"{table.label}, {table.place(heavy[0])}: {values[heavy[0]]:.3g} solar masses is more than any star has. "
            + (f"The column {name} was read {log}." if log else f"Does the column {name} lack its unit?")
        )
    return Masses(values[~missing], np.flatnonzero(~missing), table.report())


def _mass_column(table: SourceTable) -> str:
    """The one column that is named like a mass; failing that, the one with a unit of mass, or the only one."""
    possible = [name for name in table.names if not _is_something_else(table.columns[name].name)]
    found = [name for name in possible if _MASS_NAME.fullmatch(fold(table.columns[name].name))]
    found = found or [name for name in possible if _has_unit_of_mass(table, name)]
    if not found and len(table.names) == 1:
        found = [] if _is_something_else(table.title) else possible
    if len(found) != 1:
        raise ValueError(f"Which column of {table.label} holds the masses? Give column=, one of {table.listing()}.")
    return found[0]


def _is_something_else(name: str) -> bool:
    return bool(_ERROR_NAME.search(name) or _OTHER_QUANTITY.fullmatch(fold(name)))


def _has_unit_of_mass(table: SourceTable, name: str) -> bool:
    """Only solar masses count, since a lone column in Jupiter's masses is as likely a planet's."""
    return bool(table.unit(name).physical == "solMass")


def _missing(table: SourceTable, name: str, *, is_log: bool) -> np.ndarray:
    """The rows that are blank or marked as having no mass. A mark that could be a mass warns."""
    numbers = table.numbers(name)

    def among(marks: Sequence[float]) -> np.ndarray:
        return np.asarray(np.isclose(numbers[:, None], marks, rtol=1e-7).any(axis=1))

    blank = np.isnan(numbers) | among(_MARKS)
    unlikely = among(_UNLIKELY_MASSES + _POSSIBLE_MASSES * is_log)
    table.note_dropped(blank | unlikely, "with no mass")
    if unlikely.any():
        warn(
            f"{table.label}: the column {name} has {_listed(numbers[unlikely])}, taken to mark a missing mass. "
            f"Rows left out: {unlikely.sum()}, the first on {table.place(unlikely.argmax())}."
        )

    possible = among(_POSSIBLE_MASSES) & ~unlikely
    others = numbers[~(blank | unlikely | possible)]
    if others.size and (outlying := possible & (numbers > _OUTLIER * others.max())).any():
        warn(
            f"{table.label}, {table.place(outlying.argmax())}: {_listed(numbers[outlying])} is kept as a mass, though "
            "it is far above the others. Blank it if it marks a missing one."
        )
    return blank | unlikely


def _listed(numbers: np.ndarray) -> str:
    return ", ".join(f"{number:g}" for number in np.unique(numbers))
