"""Stellar masses."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxcluster._notebook import columns_html
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source

_NAMES = ("mass", "masses", "mass_msun", "m_msun", "mstar", "m_ini", "initial_mass")
_LOG_NAMES = ("log_mass", "log_m", "log10_mass")
_SENTINELS = (99.999, 66.666, 44.444, -9.999, -99, -99.99, -99.999, -999, -9999)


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
        return f"Masses({len(self)} stars, {self.values.sum():.6g} solar masses)\n{self.report}"

    def _repr_html_(self) -> str:
        return columns_html(repr(self), {"Solar masses": self.values})


def read_masses(path: Source, column: str | int | None = None) -> Masses:
    """Read stellar masses. Rows without one are dropped.

    Args:
        path: A file of any usual format; or an astropy Table, a DataFrame or a dictionary of arrays.
        column: Its name, or its number from 1. By default the only one, or the one named like "mass". It holds solar
            masses unless it has a unit, or their log10 if its name starts with "log".

    Returns:
        The masses in solar masses, (stars,), with a `report` of what was read.

    Example:
        `jc.imf.fit(0, jc.read_masses("stars.csv"))`
    """
    wanted = set(map(fold, [column] if isinstance(column, str) else _NAMES + _LOG_NAMES))
    table = read_table(path, lambda names: bool(wanted & set(map(fold, names))))
    found = [name for name in table.names if fold(name) in wanted] or table.names
    if column is None and len(found) > 1:
        raise ValueError(f"Which column of {table.label} holds the masses? Give column=, one of {table.listing()}.")
    name = found[0] if column is None else table.require(column)
    if not table.named and fold(table.title).startswith("log"):
        raise ValueError(f"{table.label} may hold logarithms. Name its column 'mass' or 'log_mass'.")
    raw = table.numbers(name)
    missing = np.isnan(raw) | np.isclose(raw[:, None], _SENTINELS, rtol=1e-6).any(axis=1)
    logarithmic = fold(name).startswith("log") or table.units.get(name, "").startswith(("dex", "["))
    values = 10 ** np.where(missing, 0, raw).clip(max=99) if logarithmic else table.converted(name, "solMass")
    if (bad := np.flatnonzero(~missing & (values <= 0))).size:
        raise table.error(
            bad[0], name, f"{raw[bad[0]]:g} is no mass. Blank it, or call a column of logarithms log_mass."
        )
    if missing.all():
        raise ValueError(f"The column {name} of {table.label} is empty.")
    table.notes.append(f"Masses from column {name}" + ", as log10" * logarithmic)
    table.note_rows(missing, "Rows dropped, with no mass")
    return Masses(values[~missing], np.flatnonzero(~missing), table.report())
