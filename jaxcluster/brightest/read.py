"""Read a sample of galaxies."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxcluster._notebook import brief, columns_html
from jaxcluster.brightest import _columns
from jaxcluster.brightest.magnitudes import from_ab_magnitude, from_vega_magnitude
from jaxcluster.io import logarithms
from jaxcluster.io.ids import names_in
from jaxcluster.io.magnitude_systems import stated_system
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source, SourceTable

_FLAGS = {
    **dict.fromkeys(("", "0", "0.0", "false", "f", "no", "n"), False),
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), True),
}
_FAINTEST_CLUSTER = 5.0  # absolute magnitude; that of the Sun
_PLAUSIBLE_LOG_L = (15.0, 35.0)  # in erg/s/Hz: absolute AB magnitudes of 14 and -36
_NAMED_BY_USER = logarithms.Logarithm(10, "columns= says so")


class Galaxies(dict):
    """The arguments of `Likelihood`, as in `Likelihood(**galaxies, ids=galaxies.ids)`.

    Attributes:
        ids: Each galaxy's name, or else its row number in the file, from 1. Dropped rows keep their numbers.
        report: How the file was read.
    """

    ids: np.ndarray
    report: str

    def __repr__(self) -> str:
        return f"Galaxies({len(self['sfr'])} with {', '.join(self)})\n{brief(self.report)}"

    def _repr_html_(self) -> str:
        return columns_html(repr(self), {name: np.asarray(x, dtype=float) for name, x in self.items()})


def read_galaxies(path: Source, *, columns: Mapping[str, str | int] | None = None, band: str = "V") -> Galaxies:
    """Read each galaxy's star formation rate and brightest cluster. Rows that lack either are dropped.

    Args:
        path: A file of any usual format, or a table.
        columns: The column, by name or by number from 1, of any of: `sfr` or `log_sfr`; `log_l`, or the absolute
            `mag`; `err_sfr` and `err_l` in dex, or `err_mag`; `upper_limit`; and `ids`. The rest are found by
            their names. An error that has the unit of its quantity, or is named like `e_SFR` beside a linear
            `SFR`, is linear, and is converted to dex.
        band: Of the magnitudes, which are Vega unless their unit or name says AB.

    Returns:
        A dict of `Likelihood`'s arguments, each (galaxies,), with the attributes `ids` and `report`.

    Example:
        ```python
        galaxies = jc.read_galaxies("galaxies.csv")
        like = jc.brightest.Likelihood(**galaxies, ids=galaxies.ids)
        ```
    """
    columns = columns or {}
    if unknown := [name for name in columns if name not in _columns.NAMES]:
        raise ValueError(f"columns has no key {unknown[0]}. It takes {', '.join(_columns.NAMES)}.")
    asked = [name for name in columns.values() if isinstance(name, str)]
    wanted = set(map(fold, [*_columns.NAMES["sfr"], *_columns.NAMES["log_sfr"], *asked]))

    def is_header(names: Sequence[str]) -> bool:
        return not wanted.isdisjoint(map(fold, names))

    table = read_table(path, is_header)
    found = _columns.choose(table, columns, band)
    table.notes += [f"{role} from {name}" for role, name in found.items()]

    values = {"log_l": _log_luminosities(table, found, band), "sfr": _rates(table, found)}
    keep = ~np.isnan(values["sfr"] + values["log_l"])
    table.note_dropped(~keep, "with no rate or no cluster")
    if not keep.any():
        raise ValueError(f"The catalogue is empty: no row of {table.label} has both a rate and a cluster.")

    quantities = {"err_l": 10 ** values["log_l"], "err_sfr": values["sfr"]}
    for role, quantity in quantities.items():
        if role in found:
            values[role] = _columns.errors_in_dex(table, found, role, quantity, is_given=role in columns)
        elif role == "err_l" and "err_mag" in found:
            values[role] = 0.4 * _columns.magnitudes(table, found["err_mag"])
        if role in values and (bad := np.flatnonzero(keep & ~(values[role] >= 0))).size:
            raise table.error(bad[0], found.get(role) or found["err_mag"], "this is no valid error. Give one, or 0.")
    if "upper_limit" in found:
        values["upper_limit"] = _limits(table, found["upper_limit"], ">" if "mag" in found else "<")

    galaxies = Galaxies({role: column[keep] for role, column in values.items()})
    galaxies.ids = np.array(names_in(table, found["ids"], keep)) if "ids" in found else np.flatnonzero(keep) + 1
    galaxies.report = table.report()
    return galaxies


def _rates(table: SourceTable, found: Mapping[str, str]) -> np.ndarray:
    """In solar masses a year, with NaN where there is none."""
    name = found.get("sfr") or found["log_sfr"]
    log = logarithms.logarithm_in(table, name) or (_NAMED_BY_USER if "log_sfr" in found else None)
    if log:
        table.notes.append(f"{name} is read {log}")
    rates = logarithms.in_unit(table, name, _columns.UNITS["sfr"], log=log)
    rates[_columns.unmeasured(table, name, is_log=log is not None)] = np.nan
    if (bad := np.flatnonzero(rates <= 0)).size:
        raise table.error(
            bad[0], name, f"{rates[bad[0]]:g} is no rate. For logarithms, give columns={{'log_sfr': ...}}."
        )
    return rates


def _log_luminosities(table: SourceTable, found: Mapping[str, str], band: str) -> np.ndarray:
    """log10 of erg/s/Hz, with NaN where there is none."""
    if "mag" in found:
        return _from_magnitudes(table, found["mag"], band)
    name = found["log_l"]
    log = _columns.logarithm_of_luminosity(table, name)
    log_l = logarithms.log10_in_unit(table, name, _columns.UNITS["log_l"], log=log)
    log_l[_columns.unmeasured(table, name, is_log=log is not None)] = np.nan
    least, greatest = _PLAUSIBLE_LOG_L
    if (bad := np.flatnonzero((log_l < least) | (log_l > greatest))).size:
        raise table.error(
            bad[0],
            name,
            f"{log_l[bad[0]]:g} is no cluster's log10 of erg/s/Hz. Convert solar luminosities to absolute magnitudes, "
            "and give columns={'mag': ...}.",
        )
    return log_l


def _from_magnitudes(table: SourceTable, name: str, band: str) -> np.ndarray:
    mag = _columns.magnitudes(table, name)
    apparent = mag > (0 if _columns.is_apparent(table, name) else _FAINTEST_CLUSTER)
    if apparent.any():
        raise table.error(
            apparent.argmax(),
            name,
            f"{mag[apparent][0]:g} is an apparent magnitude, and absolute ones are needed. "
            "Subtract each galaxy's distance modulus.",
        )
    if stated_system(table, name) == "ab":
        table.notes.append(f"{name} is in AB magnitudes")
        return from_ab_magnitude(mag)
    return from_vega_magnitude(mag, band)


def _limits(table: SourceTable, name: str, sign: str) -> np.ndarray:
    flags = [(_FLAGS | {sign: True}).get(cell.lower()) for cell in table.text(name)]
    if None in flags:
        raise table.error(
            flags.index(None), name, f"an upper limit is marked by 1, true or {sign}, and a cluster by 0."
        )
    return np.array(flags)
