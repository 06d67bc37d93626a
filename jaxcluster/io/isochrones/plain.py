"""Isochrones in a table with a row for each star, such as CMD's output or a DataFrame."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io import logarithms
from jaxcluster.io.isochrones import band_columns, headers
from jaxcluster.io.isochrones.points import log_gravity, with_points
from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows
from jaxcluster.io.magnitude_systems import stated_system
from jaxcluster.io.names import fold
from jaxcluster.io.table import SourceTable

# The usual names of each role's column, the surest first.
ROLES = {
    "mass": (
        *("Mini", "initial_mass", "M/Mo(ini)", "Minit", "mass_ini", "mass_init", "mass_initial"),
        *("mass", "M/Mo", "M/Ms", "M/Msun"),
    ),
    "log_age": ("logAge", "log(age/yr)", "log10_isochrone_age_yr", "log10_age", "log_age_yr", "log10_age_yr", "log_t"),
    "age": ("isochrone_age_yr", "age_yr", "age_Myr", "age_Gyr", "age"),
    "feh": ("[Fe/H]_init", "initial_feh", "feh_init", "MH", "[M/H]", "feh", "[Fe/H]"),
    "alpha": ("[a/Fe]", "[alpha/Fe]", "afe", "alpha_fe"),
    "helium": ("Yini", "Yinit", "helium"),
    "eep": ("EEP",),
    "log_teff": ("logTe", "log_Teff", "log10_Teff", "Teff"),
    "log_g": ("log_g",),
    "log_l": ("logL", "logL/Lo", "log_L/Lsun", "log_lum", "log10_L"),
}
_PRESENT_MASS = ("M_act", "star_mass", "M/Mo(fin)", "Mass")
_AGE_UNIT_IN_NAME = re.compile(r"(?i)(myr|gyr|yr)\W*$")
_AGE_UNITS = {"yr": "yr", "myr": "Myr", "gyr": "Gyr"}
_FEWEST_YEARS = 1e5  # an age without a unit that is greater than this can only be in years
LOG_AGES = (3.0, 10.7)
_MARKS = (99, 99.9, 99.99, 99.999, 999, 9999)  # stars in their own dust are truly fainter than magnitude 70
_LAST_LABEL = 8  # PARSEC's 9 marks placeholders for stars past the asymptotic giant branch
_NAMED_BY_USER = logarithms.Logarithm(10, "columns= says so")


class Request(NamedTuple):
    """What the user has said of a table.

    Attributes:
        bands: Those wanted.
        columns: The column of any role or band.
        log_age: For a table that has no ages.
        feh: For one that has no metallicities.
        alpha: For one that has no [alpha/Fe].
    """

    bands: Sequence[str]
    columns: Mapping[str, str | int]
    log_age: float | None
    feh: float | None
    alpha: float | None

    def is_header(self, names: Sequence[str]) -> bool:
        """Whether some names include that of the masses."""
        mass = self.columns.get("mass")
        wanted = [mass] if isinstance(mass, str) else ROLES["mass"]
        return len(names) > 1 and not set(map(fold, wanted)).isdisjoint(map(fold, names))


def parsec_metals(z: Any) -> Any:
    """[M/H] for an initial metal fraction Z, with PARSEC's helium enrichment and its solar Z/X."""
    hydrogen = 1 - z - (0.2485 + 1.78 * z)
    return np.round(np.log10(z / hydrogen / 0.0207), 5)


def read(table: SourceTable, request: Request) -> list[IsochroneRows]:
    """An isochrone for each age and composition in the table."""
    headers.refuse_dust(table.label, table.opening)
    if (dust := table.find("A_V", "E(B-V)")) and (values := np.nan_to_num(table.numbers(dust))).any():
        raise ValueError(
            f"{table.label} includes an extinction of {dust} = {values.max():g}. Give isochrones without dust."
        )
    roles = _roles(table, request)
    declared = {table.require(name): band for band, name in request.columns.items() if band not in ROLES}
    others = [name for name in table.names if name not in roles.values()]
    stars = _stars(table, roles)
    photometry = [*declared, *band_columns.magnitude_columns(table, others, request.bands, stars["mass"])]
    stars |= {name: _magnitudes(table, name) for name in photometry}

    composition = np.column_stack(
        [
            _log_ages(table, roles, request.log_age),
            _metallicities(table, roles, request.feh),
            table.numbers(roles["alpha"]) if "alpha" in roles else np.full(len(table), request.alpha or 0.0),
            table.numbers(roles["helium"]) if "helium" in roles else np.zeros(len(table)),
        ]
    )
    eep = table.numbers(roles["eep"]) if "eep" in roles else None
    label = table.find("label") if fold(roles["mass"]) == "mini" else None
    labels = None if label is None else table.numbers(label)

    needed = [*composition.T, *(stars[name] for name in ("mass", *SURFACE) if name in stars), eep, labels]
    usable = _complete_rows(table, [column for column in needed if column is not None])
    if labels is not None:
        usable &= labels <= _LAST_LABEL
    shared: dict[str, Any] = {
        "system": headers.photometric_system(table.opening) or band_columns.systems_named_in(table.opening),
        "bands": declared,
        "zero_points": {name: system for name in photometry if (system := stated_system(table, name))},
        "settings": headers.settings_in(table.opening),
        "is_plain": True,
    }

    isochrones = []
    for rows in _isochrone_rows(table, composition, np.flatnonzero(usable)):
        if stars["mass"][rows[0]] > stars["mass"][rows[-1]]:
            rows = rows[::-1]
        log_age, feh, alpha, helium = composition[rows[0]].tolist()
        points = None if eep is None else eep[rows]
        columns = {name: values[rows] for name, values in stars.items()}
        isochrone = IsochroneRows(table.label, round(log_age, 4), feh, alpha, helium or None, points, columns, **shared)
        if eep is None and "log_teff" in columns:
            isochrone = with_points(isochrone, columns, None if labels is None else labels[rows])
        isochrones.append(isochrone)
    return isochrones


def _roles(table: SourceTable, request: Request) -> dict[str, str]:
    """The column of each role that the table fills."""
    given = {role: table.require(name) for role, name in request.columns.items()}
    roles = {role: name for role, name in given.items() if role in ROLES}
    for role, names in ROLES.items():
        has_age = role in ("log_age", "age") and not roles.keys().isdisjoint(("log_age", "age"))
        # One at a time, so that a sure name in another case goes before a doubtful one.
        name = None if role in roles or has_age else next(filter(None, map(table.find, names)), None)
        if name is not None and name not in given.values():
            roles[role] = name
    if "mass" not in roles:
        raise ValueError(
            f"{table.label} has none of the headers that are known (Dartmouth, MIST, PARSEC, BaSTI, BASE-9), and no "
            f"column of initial masses. Name its columns, as in columns={{'mass': 1, 'V': 2}}. "
            f"It has {table.listing()}."
        )
    return roles


def _stars(table: SourceTable, roles: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The initial masses, and the surface properties if the table gives temperatures and luminosities."""
    mass = logarithms.in_unit(table, roles["mass"], "solMass", log=logarithms.logarithm_in(table, roles["mass"]))
    if (bad := np.flatnonzero(mass <= 0)).size:
        raise table.error(bad[0], roles["mass"], f"{mass[bad[0]]:g} is no mass.")
    if "log_teff" not in roles or "log_l" not in roles:
        return {"mass": mass}

    is_in_kelvin = (table.numbers(roles["log_teff"]) > 100).any()
    log_teff = logarithms.log10_in_unit(table, roles["log_teff"], "K", log=None if is_in_kelvin else _NAMED_BY_USER)
    log_l = logarithms.log10_in_unit(table, roles["log_l"], "solLum", log=_NAMED_BY_USER)
    if "log_g" in roles:
        log_g = logarithms.log10_in_unit(table, roles["log_g"], "cm / s2", log=_NAMED_BY_USER)
    else:
        present = table.find(*_PRESENT_MASS)
        log_g = log_gravity(table.converted(present, "solMass") if present else mass, log_teff, log_l)
    return {"mass": mass, "log_teff": log_teff, "log_g": log_g, "log_l": log_l}


def _magnitudes(table: SourceTable, name: str) -> np.ndarray:
    mag = table.converted(name, "mag")
    return np.where(np.isin(np.abs(mag).round(3), _MARKS), np.nan, mag)


def _log_ages(table: SourceTable, roles: Mapping[str, str], given: float | None) -> np.ndarray:
    name = roles.get("log_age") or roles.get("age")
    if name is None:
        if given is None:
            raise ValueError(f"{table.label} gives no age. Give log_age=, or name its column in columns=.")
        return np.full(len(table), given)
    if given is not None:
        raise ValueError(f"log_age= is for a table without ages, but {table.label} has {name}. Leave it out.")

    log = logarithms.logarithm_in(table, name) or (_NAMED_BY_USER if "log_age" in roles else None)
    implied = _AGE_UNIT_IN_NAME.search(name)
    if not (log or implied or table.unit(name).physical is not None or np.nanmax(table.numbers(name)) > _FEWEST_YEARS):
        raise ValueError(
            f"{table.label}: is the column {name} in Myr, in Gyr, or a logarithm? Call it age_Myr, age_Gyr or log_age."
        )
    log_ages = logarithms.log10_in_unit(
        table, name, "yr", log=log, implied=_AGE_UNITS[implied[1].lower()] if implied else ""
    )
    if (bad := np.flatnonzero((log_ages < LOG_AGES[0]) | (log_ages > LOG_AGES[1]))).size:
        raise table.error(bad[0], name, f"this gives a log10 age of {log_ages[bad[0]]:g} in years. Check its unit.")
    return log_ages


def _metallicities(table: SourceTable, roles: Mapping[str, str], given: float | None) -> np.ndarray:
    if "feh" in roles:
        return table.numbers(roles["feh"])
    # Z is PARSEC's only beside its other names. Elsewhere the solar value is not known.
    if z := table.find("Zini") or (table.find("Z") if "parsec" in table.opening.lower() else None):
        return parsec_metals(table.numbers(z))
    if given is None:
        raise ValueError(f"{table.label} gives no [Fe/H]. Give one number as feh=, or name its column in columns=.")
    return np.full(len(table), given)


def _complete_rows(table: SourceTable, needed: Sequence[np.ndarray]) -> np.ndarray:
    complete = np.asarray(~np.isnan(needed).any(axis=0))
    if not complete.any():
        raise ValueError(f"No row of {table.label} has all of its mass, age, composition and surface properties.")
    if not complete.all():
        warn(
            f"{table.label}: {np.sum(~complete)} rows lack a mass, an age, a composition or a surface property and "
            f"are left out, the first on {table.place(complete.argmin())}."
        )
    return complete


def _isochrone_rows(table: SourceTable, composition: np.ndarray, rows: np.ndarray) -> list[np.ndarray]:
    """The rows of each isochrone. They follow each other, unless the table was sorted by something else."""
    starts = 1 + np.flatnonzero((np.diff(composition[rows], axis=0) != 0).any(axis=1))
    runs = np.split(rows, starts)
    if min(map(len, runs)) > 1:
        return runs
    _, which, counts = np.unique(composition[rows], axis=0, return_inverse=True, return_counts=True)
    if counts.min(initial=2) < 2 or not counts.size:
        raise ValueError(
            f"{table.label} has an age and composition with fewer than two stars. Its [Fe/H] must be the initial one, "
            "which is the same along an isochrone: name that column in columns=."
        )
    return np.split(rows[np.argsort(which.ravel(), kind="stable")], np.cumsum(counts)[:-1])
