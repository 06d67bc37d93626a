"""Read a sample of galaxies."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcluster._notebook import columns_html
from jaxcluster._units import in_unit
from jaxcluster.bands import meanings
from jaxcluster.brightest.magnitudes import LOG_L, from_ab_magnitude, from_vega_magnitude
from jaxcluster.io.ids import names_in
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source, SourceTable

_NAMES = {
    "sfr": ("sfr", "sfr_msun_yr"),
    "log_sfr": ("log_sfr", "log10_sfr"),
    "log_l": ("log_l", "log_l1", "log_lum"),
    "mag": ("M_V_brightest", "M_V", "VMAG"),
    "err_sfr": ("err_sfr", "e_log_sfr", "log_sfr_err"),
    "err_l": ("err_l", "e_log_l", "log_l_err"),
    "err_mag": ("e_M_V", "M_V_err", "e_VMAG", "e_M_V_brightest"),
    "upper_limit": ("upper_limit", "l_log_l", "l_M_V", "l_VMAG"),
    "ids": ("name", "galaxy", "galaxy_name", "id"),
}
_UNITS = {
    "log_sfr": "dex(solMass / yr)",
    "log_l": LOG_L,
    "mag": "mag",
    "err_sfr": "dex",
    "err_l": "dex",
    "err_mag": "mag",
}
_FLAGS = {
    **dict.fromkeys(("", "0", "0.0", "false", "f", "no", "n"), False),
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
}


class Galaxies(dict):
    """The arguments of `Likelihood`, as in `Likelihood(**galaxies, ids=galaxies.ids)`.

    Attributes:
        ids: Each galaxy's name, or else its row number in the file, from 1. Dropped rows keep their numbers.
        report: How the file was read.
    """

    ids: np.ndarray
    report: str

    def __repr__(self) -> str:
        return f"Galaxies({len(self['sfr'])} with {', '.join(self)})\n{self.report}"

    def _repr_html_(self) -> str:
        return columns_html(repr(self), {name: np.asarray(x, dtype=float) for name, x in self.items()})


def read_galaxies(path: Source, *, columns: Mapping[str, str | int] | None = None, band: str = "V") -> Galaxies:
    """Read each galaxy's star formation rate and brightest cluster. Rows that lack either are dropped.

    Args:
        path: A file of any usual format, or a table.
        columns: The column, by name or by number from 1, of any of: `sfr` or `log_sfr`; `log_l`, or the absolute
            `mag`; `err_sfr` and `err_l` in dex, or `err_mag`; `upper_limit`; and `ids`. The rest are found by
            their names.
        band: Of the magnitudes, which are Vega unless their unit says AB.

    Returns:
        A dict of `Likelihood`'s arguments, each (galaxies,), with the attributes `ids` and `report`.

    Example:
        ```python
        galaxies = jc.read_galaxies("galaxies.csv")
        like = jc.brightest.Likelihood(**galaxies, ids=galaxies.ids)
        ```
    """
    if unknown := [name for name in columns or {} if name not in _NAMES]:
        raise ValueError(f"columns has no key {unknown[0]}. It takes {', '.join(_NAMES)}.")
    wanted = {
        *map(fold, _NAMES["sfr"] + _NAMES["log_sfr"]),
        *(fold(x) for x in (columns or {}).values() if isinstance(x, str)),
    }

    def is_header(names: Sequence[str]) -> bool:
        return bool(wanted & set(map(fold, names)))

    table = read_table(path, is_header)
    given = {role: table.require(name) for role, name in (columns or {}).items()}
    found = {
        role: name for role, names in _NAMES.items() if (name := table.find(*names)) and name not in given.values()
    }
    for pair in (("sfr", "log_sfr"), ("log_l", "mag")):
        if not (roles := [role for source in (given, found) for role in pair if role in source]):
            raise ValueError(
                f"{table.label} has no {' or '.join(pair)}. Name its column in columns=. It has {table.listing()}."
            )
        found.pop(pair[pair[0] == roles[0]], None)
    if "mag" in found and "mag" not in given and meanings(band) != ["Bessell_V"]:
        raise ValueError(f"{table.label} seems to be in V, not {band}. Name the column with columns={{'mag': ...}}.")
    found |= given
    table.notes += [f"{role} from {name}" for role, name in found.items()]
    values = {role: _numbers(table, name, role) for role, name in found.items() if role not in ("upper_limit", "ids")}
    if "mag" in values:
        ab = re.search(r"(?i)ab", table.units.get(found["mag"], ""))
        values["log_l"] = from_ab_magnitude(values["mag"]) if ab else from_vega_magnitude(values["mag"], band)
    if "log_sfr" in values:
        values["sfr"] = 10 ** values["log_sfr"]
    if "err_mag" in values:
        values.setdefault("err_l", 0.4 * values["err_mag"])
    if "upper_limit" in found:
        values["upper_limit"] = _limits(table, found["upper_limit"], ">" if "mag" in values else "<")
    keep = ~np.isnan(values["sfr"] + values["log_l"])
    table.note_rows(~keep, "Rows dropped, with no rate or no cluster")
    for role in ("err_l", "err_sfr"):
        if role in values and (bad := np.flatnonzero(keep & ~(values[role] >= 0))).size:
            raise table.error(bad[0], found.get(role) or found["err_mag"], "this is no valid error. Give one, or 0.")
    galaxies = Galaxies(
        {name: values[name][keep] for name in ("log_l", "sfr", "err_l", "err_sfr", "upper_limit") if name in values}
    )
    galaxies.ids = np.array(names_in(table, found["ids"], keep)) if "ids" in found else np.flatnonzero(keep) + 1
    galaxies.report = table.report()
    return galaxies


def _in_own_unit(table: SourceTable, name: str, role: str) -> np.ndarray:
    """A column of logs or magnitudes. A unit that astropy doesn't know, such as "Vega", is taken for a remark."""
    values = table.numbers(name)
    text = table.units.get(name, "")
    if not text or (role in ("mag", "err_mag") and "ab" in text.lower()):
        return values

    from astropy import units  # here, since it is slow to import

    unit = units.Unit(text, parse_strict="silent")
    if isinstance(unit, units.UnrecognizedUnit):
        return values
    if role.startswith("err_") and isinstance(unit, units.FunctionUnitBase):
        unit = unit.function_unit  # an error is a difference of logs, whatever is inside them
    if role.startswith("log_") and unit != units.dex and not isinstance(unit, units.FunctionUnitBase):
        unit = units.dex(unit)  # the heading of a log often gives the unit of what is inside it
    return in_unit(values * unit, _UNITS[role], f"{table.label}: the column {name}")


def _numbers(table: SourceTable, name: str, role: str) -> np.ndarray:
    values = table.converted(name, "solMass / yr") if role == "sfr" else _in_own_unit(table, name, role)
    marked = np.isclose(table.numbers(name)[:, None], (99.999, -99, -999), rtol=1e-6).any(axis=1)
    values = np.where(marked | ((np.abs(values) > 40) & (role != "sfr")), np.nan, values)
    if role == "sfr" and (bad := np.flatnonzero(values <= 0)).size:
        raise table.error(
            bad[0], name, f"{values[bad[0]]:g} is no rate. For logarithms, give columns={{'log_sfr': ...}}."
        )
    return values


def _limits(table: SourceTable, name: str, sign: str) -> np.ndarray:
    flags = [(_FLAGS | {sign: True}).get(cell.lower()) for cell in table.text(name)]
    if None in flags:
        raise table.error(
            flags.index(None), name, f"an upper limit is marked by 1, true or {sign}, and a cluster by 0."
        )
    return np.array(flags)
