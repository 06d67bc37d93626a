"""In a table of galaxies: which column is which, and whether an error is linear or in dex."""

import math
from collections.abc import Mapping

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import meanings
from jaxcluster.io import logarithms
from jaxcluster.io.names import fold
from jaxcluster.io.table import SourceTable

# Each role's usual names. Errors and limits are also found by the name of the column that they belong to.
NAMES = {
    "sfr": ("sfr", "sfr_msun_yr"),
    "log_sfr": ("log_sfr", "log10_sfr", "lg_sfr", "ln_sfr"),
    "log_l": ("log_l", "log_l1", "log_lum", "log10_l", "L_nu"),
    "mag": ("M_V_brightest", "M_V", "VMAG", "M_V_AB"),
    "err_sfr": ("err_sfr", "e_log_sfr", "log_sfr_err", "e_sfr", "sfr_err"),
    "err_l": ("err_l", "e_log_l", "log_l_err"),
    "err_mag": ("e_M_V", "M_V_err", "e_VMAG", "e_M_V_brightest"),
    "upper_limit": ("upper_limit", "l_log_l", "l_M_V", "l_VMAG"),
    "ids": ("name", "galaxy", "galaxy_name", "id"),
}
UNITS = {"sfr": "solMass / yr", "log_l": "erg / (s Hz)"}

_ERROR_FORMS = ("e_{}", "err_{}", "{}_err", "{}_error", "sigma_{}", "{}_sigma", "{}_unc")
_MARKS = (99.999, -99, -999)
_LARGEST_LOGARITHM = 40.0
_LARGEST_ERROR = 2.0  # dex
_FEWEST_FOR_A_TREND = 5  # galaxies


def choose(table: SourceTable, columns: Mapping[str, str | int], band: str) -> dict[str, str]:
    """The column of each role that the table fills: one of `sfr` and `log_sfr`, one of `log_l` and `mag`, and so on."""
    given = {role: table.require(name) for role, name in columns.items()}
    for first, second in (("sfr", "log_sfr"), ("log_l", "mag"), ("err_l", "err_mag")):
        if first in given and second in given:
            raise ValueError(f"columns has both {first} and {second}, of which only one can be used. Give one.")
    found = dict(given)

    def look_for(role: str, *own_names: str) -> None:
        if role in found:
            return
        name = _magnitude_column(table, band) if role == "mag" else table.find(*own_names) or table.find(*NAMES[role])
        if name is not None and name not in found.values():
            found[role] = name

    for pair in (("sfr", "log_sfr"), ("log_l", "mag")):
        for role in pair:
            if found.keys().isdisjoint(pair):
                look_for(role)
        if found.keys().isdisjoint(pair):
            raise ValueError(
                f"{table.label} has no {' or '.join(pair)}. Name its column in columns=. It has {table.listing()}."
            )

    rate = table.columns[found.get("sfr") or found["log_sfr"]].name
    light = table.columns[found.get("mag") or found["log_l"]].name
    look_for("err_sfr", *_error_names(rate))
    if "err_mag" not in given:
        look_for("err_l", *(_error_names(light) if "log_l" in found else ()))
    if "err_l" not in found:
        look_for("err_mag", *(_error_names(light) if "mag" in found else ()))
    look_for("upper_limit", "upper_limit", f"l_{light}")
    look_for("ids")

    if (flag := table.find(f"l_{rate}")) and (limits := np.isin(table.text(flag), ("<", ">"))).any():
        warn(f"{table.label}: {flag} marks {limits.sum()} rates as limits, but they are read as measurements.")
    return found


def _error_names(name: str) -> list[str]:
    return [form.format(name) for form in _ERROR_FORMS]


def _magnitude_column(table: SourceTable, band: str) -> str | None:
    """The absolute magnitudes. Case tells `M_V` from `m_V` in only some tables, so the values decide."""
    is_v = meanings(band) == ["Bessell_V"]
    if not is_v and (own := table.find(f"M_{band}", f"{band}MAG")):
        return own
    spellings = [fold(name) for name in NAMES["mag"]]
    found = [name for spelling in spellings for name in table.names if fold(table.columns[name].name) == spelling]
    if found and not is_v:
        raise ValueError(f"{table.label} seems to be in V, not {band}. Name the column with columns={{'mag': ...}}.")
    absolute = next((name for name in found if not is_apparent(table, name)), None)
    return table.find(table.columns[absolute].name) if absolute else next(iter(found), None)


def is_apparent(table: SourceTable, name: str) -> bool:
    """Whether magnitudes are mostly positive, as the absolute ones of brightest clusters never are."""
    mag = magnitudes(table, name)
    return bool(np.sum(mag > 0) > np.sum(mag <= 0))


def unmeasured(table: SourceTable, name: str, *, is_log: bool) -> np.ndarray:
    """The rows that hold a mark such as -99 in place of a value."""
    numbers = table.numbers(name)
    marked = np.isclose(numbers[:, None], _MARKS, rtol=1e-6).any(axis=1)
    too_large = np.abs(numbers) * math.log10(_base(table, name)) > _LARGEST_LOGARITHM
    return marked | (too_large & is_log)


def _base(table: SourceTable, name: str) -> float:
    log = logarithms.logarithm_in(table, name)
    return log.base if log else 10


def magnitudes(table: SourceTable, name: str) -> np.ndarray:
    """Magnitudes or their errors, with NaN for a mark. A unit that is not known is taken for a remark."""
    unit = table.unit(name)
    if unit.physical is not None and not unit.physical.is_equivalent("mag"):
        raise ValueError(f"{table.label}: the column {name} is in {table.units[name]}, and not in magnitudes.")
    mag = table.numbers(name) * (1.0 if unit.physical is None else unit.physical.to("mag"))
    return np.where(unmeasured(table, name, is_log=False) | (np.abs(mag) > _LARGEST_LOGARITHM), np.nan, mag)


def logarithm_of_luminosity(table: SourceTable, name: str) -> logarithms.Logarithm | None:
    """A column of luminosities holds log10, unless its numbers are far too large for that."""
    if log := logarithms.logarithm_in(table, name):
        return log
    is_linear = (table.numbers(name) > 10**10).any()
    return None if is_linear else logarithms.Logarithm(10, "its values are small")


def errors_in_dex(
    table: SourceTable, found: Mapping[str, str], role: str, quantity: np.ndarray, *, is_given: bool
) -> np.ndarray:
    """The errors of the rates or the luminosities, in dex.

    Args:
        table: That holds them.
        found: The column of each role.
        role: "err_sfr" or "err_l".
        quantity: The rates or the luminosities themselves, in their `UNITS`.
        is_given: Whether the user named the column for this role.
    """
    name = found[role]
    owner = found.get("sfr") or found["log_sfr"] if role == "err_sfr" else found.get("log_l") or found["mag"]
    unit = UNITS["sfr" if role == "err_sfr" else "log_l"]
    errors = np.where(unmeasured(table, name, is_log=False), np.nan, table.numbers(name))
    if name.startswith("e_") and (upper := f"E_{name[2:]}") in table.names:
        table.notes.append(f"{role} is the mean of {name} and {upper}")
        errors = (np.abs(errors) + np.where(unmeasured(table, upper, is_log=False), np.nan, table.numbers(upper))) / 2

    if table.unit(name).physical == "%":
        table.notes.append(f"{name} is converted from per cent to dex")
        return errors / 100 / math.log(10)
    is_linear, evidence = _is_linear(
        table, name, owner, errors, quantity, is_documented=is_given or name.lower() == role
    )
    table.note_guess(
        f"{name} is " + ("linear, and is converted to dex" if is_linear else "a logarithm's error"),
        evidence,
        f"Give the column a unit: dex, or {unit}.",
    )
    if not is_linear:
        return np.where(errors > _LARGEST_LOGARITHM, np.nan, errors * math.log10(_base(table, name)))
    # A linear error without a unit has that of its quantity.
    implied = "" if logarithms.logarithm_in(table, owner) else table.units.get(owner, "")
    factor = logarithms.factor(table, name, unit, implied=implied)
    return errors * factor / quantity / math.log(10)


def _is_linear(
    table: SourceTable, name: str, owner: str, errors: np.ndarray, quantity: np.ndarray, *, is_documented: bool
) -> tuple[bool, str | None]:
    """Whether errors are linear, and the evidence, which is None for a guess."""
    if log := logarithms.logarithm_in(table, name):
        return False, log.evidence
    if table.unit(name).physical not in (None, ""):
        return True, f"its unit is {table.units[name]}"

    looks_linear = _look_linear(errors, quantity)
    is_named_after_owner = fold(table.columns[name].name) in map(fold, _error_names(table.columns[owner].name))
    owner_is_linear = bool(np.allclose(table.numbers(owner), quantity, equal_nan=True)) or (
        table.unit(owner).physical is not None and not logarithms.logarithm_in(table, owner)
    )
    if is_named_after_owner and not is_documented:
        return owner_is_linear, f"it belongs to {owner}"
    if looks_linear:
        return True, None
    return False, "that is its documented unit" if is_documented else None


def _look_linear(errors: np.ndarray, quantity: np.ndarray) -> bool:
    """Whether errors are too large to be in dex, or grow in step with their quantity."""
    known = (errors > 0) & (quantity > 0)
    if (errors[known] > _LARGEST_ERROR).any():
        return True
    if known.sum() < _FEWEST_FOR_A_TREND:
        return False
    log_errors = np.log10(errors[known])
    log_fractions = log_errors - np.log10(quantity[known])
    return bool(np.std(log_fractions) < np.std(log_errors) / 2)
