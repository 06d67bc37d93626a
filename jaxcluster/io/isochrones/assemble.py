"""From a heap of isochrones to arrays over [Fe/H], helium and age."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io.isochrones.table import IsochroneRows

_SAME_AGE = 2e-4  # dex
_SAME_FEH = 0.1  # Dartmouth's solar files are at 0.07 for standard helium, and at 0.00 for the others
_LEAST_STEP = 2e-7  # of mass, for points that a file's six decimals leave tied

Composition = tuple[float, float | None]


class Arrays(NamedTuple):
    feh: np.ndarray
    helium: np.ndarray | None  # (feh, helium)
    log_age: np.ndarray
    columns: dict[str, np.ndarray]  # each (feh, [helium,] log_age, points)


def assemble(tables: list[IsochroneRows], names: list[str]) -> Arrays:
    """The named columns, of which mass is the first."""
    by_composition: dict[Composition, list[IsochroneRows]] = {}
    for table in tables:
        by_composition.setdefault((table.feh, table.helium), []).append(table)
    layout = _layout(by_composition)
    ages = _shared_ages(by_composition)
    points = np.unique(np.concatenate([_points(table) for table in tables]))
    values = np.array(
        [[[_on_points(by_composition[c], age, points, names) for age in ages] for c in row] for row in layout]
    )
    feh = np.array([[composition[0] for composition in row] for row in layout])
    if feh.shape[1] == 1:
        return Arrays(feh[:, 0], None, ages, dict(zip(names, np.moveaxis(values[:, 0], -1, 0), strict=True)))
    helium = np.array([[composition[1] for composition in row] for row in layout], dtype=float)
    # Bring every helium abundance to the same [Fe/H], without extrapolating any.
    shared = np.clip(np.median(feh, axis=1), feh[0].max(), feh[-1].min())
    if len(feh) > 1:
        for k in range(feh.shape[1]):
            weights = np.transpose([np.interp(shared, feh[:, k], unit) for unit in np.eye(len(feh))])
            values[:, k], helium[:, k] = np.tensordot(weights, values[:, k], 1), weights @ helium[:, k]
    elif np.ptp(feh) > 0.015:
        raise ValueError(f"The files' [Fe/H] differ ({_listed(feh[0])}). Add those of a second metallicity.")
    return Arrays(shared, helium, ages, dict(zip(names, np.moveaxis(values, -1, 0), strict=True)))


def _points(table: IsochroneRows) -> np.ndarray:
    """A lone isochrone needs no evolutionary points, and its rows serve."""
    return np.arange(len(table.columns["mass"])) if table.points is None else table.points


def _listed(values: Iterable[float | None]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _layout(compositions: Iterable[Composition]) -> list[list[Composition]]:
    """A row for each [Fe/H], and a column for each helium abundance."""

    def differ_in_helium(a: Composition, b: Composition) -> bool:
        gap = abs(a[0] - b[0])  # standard helium rises by less than 0.3 per dex
        return gap <= _SAME_FEH and abs((a[1] or 0) - (b[1] or 0)) > 0.3 * gap

    rows: list[list[Composition]] = []
    for composition in sorted(compositions):
        if rows and any(differ_in_helium(composition, other) for other in rows[-1]):
            rows[-1].append(composition)
        else:
            rows.append([composition])
    rows = [sorted(row, key=lambda composition: composition[1] or 0) for row in rows]
    if len({len(row) for row in rows}) > 1:
        found = "; ".join(f"[Fe/H] {row[0][0]:g} has Y = {_listed(y for _, y in row)}" for row in rows)
        raise ValueError(
            f"Every metallicity needs the same number of helium abundances, but {found}. "
            "Add the missing files, or keep a part with feh=(low, high)."
        )
    return rows


def _shared_ages(by_composition: dict[Composition, list[IsochroneRows]]) -> np.ndarray:
    each = [np.array([table.log_age for table in tables]) for tables in by_composition.values()]
    ages = np.unique(np.concatenate(each))
    ages = ages[np.diff(ages, prepend=-np.inf) > _SAME_AGE]
    shared = np.all([np.abs(ages[:, None] - own).min(axis=1) <= _SAME_AGE for own in each], axis=0)
    if not shared.any():
        fewest = min(by_composition.values(), key=len)
        raise ValueError(
            f"The isochrones form no grid, since no age is given for every composition. {fewest[0].path} has log age "
            f"{_listed(table.log_age for table in fewest[:5])}. Leave it out, or add the missing ages."
        )
    if not shared.all():
        warn(
            f"{np.sum(~shared)} ages between log age {ages[~shared][0]:g} and {ages[~shared][-1]:g} are not given "
            "for every composition, and are left out of the grid."
        )
    return ages[shared]


def _on_points(tables: list[IsochroneRows], log_age: float, points: np.ndarray, names: list[str]) -> np.ndarray:
    """The isochrone of that age at every point of the grid, with gaps bridged and ends repeated."""
    table, *repeats = (table for table in tables if abs(table.log_age - log_age) <= _SAME_AGE)
    if clash := [
        other for other in repeats if not all(np.array_equal(other.columns[n], table.columns[n]) for n in names)
    ]:
        raise ValueError(
            f"{table.path} and {clash[0].path} hold different isochrones for log age {log_age:g} and "
            f"[Fe/H] {table.feh:g}. Read one set of models at a time."
        )
    mass = table.columns["mass"]
    if mass.size < 2 or (np.diff(_points(table)) <= 0).any() or not (mass > 0.98 * np.maximum.accumulate(mass)).all():
        raise ValueError(
            f"{table.path}: the isochrone of log age {log_age:g} needs at least two rows, in order of initial mass. "
            "A table must hold one isochrone for each age and composition."
        )
    # Late phases span so little mass that rounding ties or even reverses it.
    mass = mass[0] + np.cumsum([0.0, *np.maximum(np.diff(np.maximum.accumulate(mass)), _LEAST_STEP * mass[1:])])
    columns = table.columns | {"mass": mass}
    return np.transpose([np.interp(points, _points(table), columns[name]) for name in names])
