"""From the chosen columns to Vega magnitudes with errors: units, fluxes, limits, and the marks of missing values."""

from collections.abc import Sequence

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io import band_columns, units
from jaxcluster.io.catalogues import doubts, markers, systems
from jaxcluster.io.catalogues.choose import Choice
from jaxcluster.io.layouts import errors
from jaxcluster.io.layouts.layout import Measured
from jaxcluster.io.names import called
from jaxcluster.io.table import SourceTable

_MAG_PER_FLUX = 2.5 / np.log(10)
_AB_ZERO_POINT = 8.9  # the magnitude of 1 Jy
_F_LAMBDA = "erg / (s cm2 Angstrom)"
_JY_PER_F_LAMBDA = 1e23 / 2.99792458e18  # at a wavelength of 1 Angstrom; it grows as the square


def measure(
    table: SourceTable, choices: Sequence[Choice], constant: float | None, system: str | None, rows: np.ndarray
) -> dict[str, Measured]:
    """Each band or colour in Vega magnitudes, with NaN where it was not measured.

    Args:
        table: The catalogue.
        choices: What to read.
        constant: The error of values that have none.
        system: The user's word on AB or Vega.
        rows: A mask of the rows that the report is about.
    """
    fluxes = {choice.name for choice in choices if _holds_fluxes(table, choice)}
    magnitudes = [choice for choice in choices if choice.name not in fluxes]
    if system is not None and not magnitudes:
        raise ValueError(f"system has no effect on {table.label}, whose fluxes have units. Leave it out.")
    in_system = systems.decide(table, magnitudes, system)
    written = {choice.name: _as_written(table, choice) for choice in magnitudes}
    ordinary = markers.ordinary([written[choice.name] for choice in magnitudes if len(choice.bands) == 1])

    found = {}
    for choice in choices:
        table.notes.append(_source(choice, constant))
        if choice.name in fluxes:
            mag, err = _from_fluxes(table, choice)
        else:
            err = _errors(table, choice)
            doubts.of_errors(table, choice, err)
            is_missing = markers.in_magnitudes(written[choice.name], err, len(choice.bands) > 1, ordinary)
            mag = np.where(is_missing, np.nan, written[choice.name])
            mag -= systems.offset(table, choice, in_system[choice.name])
        found[choice.name] = _with_limits(table, choice, mag, err, constant, rows, choice.name in fluxes)
        table.note_rows(rows & np.isnan(found[choice.name].mag) & np.isnan(found[choice.name].limit), "  masked")
        table.note_rows(rows & ~np.isnan(found[choice.name].limit), "  limits")
    doubts.of_magnitudes(table, [choice for choice in choices if len(choice.bands) == 1], found)
    return found


def _source(choice: Choice, constant: float | None) -> str:
    own = choice.offer.errors
    error = f"err={constant}" if own is None else errors.described(own)
    return f"{choice.name} from {called(choice.offer.column)} and {error}"


def _flux_unit(table: SourceTable, column: str) -> units.Unit:
    """The column's unit, which may be in its name."""
    if column in table.units:
        return table.unit(column)
    return units.parse(band_columns.parse(table.columns[column].name).flux_unit)


def _holds_fluxes(table: SourceTable, choice: Choice) -> bool:
    column = choice.offer.column
    unit = _flux_unit(table, column).physical
    has_flux_unit = unit is not None and (unit.is_equivalent("Jy") or unit.is_equivalent(_F_LAMBDA))
    if choice.offer.zero_point is not None or has_flux_unit:
        return True
    if band_columns.is_named_flux(table.columns[column].name) and not (unit is not None and unit.is_equivalent("mag")):
        raise _not_magnitudes(table, column, "its name says so")
    return False


def _not_magnitudes(table: SourceTable, column: str, evidence: str) -> ValueError:
    return ValueError(
        f"{table.label}: the column {column} seems to hold fluxes and not magnitudes, since {evidence}. "
        f"Give it a unit that is a multiple of Jy, as in the heading '{column} (mJy)', or convert it."
    )


def _as_written(table: SourceTable, choice: Choice) -> np.ndarray:
    column = choice.offer.column
    if table.unit(column).is_log:
        raise ValueError(f"{table.label}: the column {column} is in {table.units[column]}, and not in magnitudes.")
    values = table.converted(column, "mag")
    if len(choice.bands) == 1 and (evidence := markers.why_not_magnitudes(values)):
        raise _not_magnitudes(table, column, evidence)
    return values


def _errors(table: SourceTable, choice: Choice) -> np.ndarray:
    """In magnitudes, with NaN where there is none."""
    own = choice.offer.errors
    return np.full(len(table), np.nan) if own is None else errors.in_magnitudes(table, own)


def _from_fluxes(table: SourceTable, choice: Choice) -> tuple[np.ndarray, np.ndarray]:
    """Vega magnitudes and their errors. A flux that is not positive has no magnitude."""
    column = choice.offer.column
    if len(choice.bands) > 1:
        raise ValueError(f"{table.label}: the column {column} holds fluxes, so it is not the colour {choice.name}.")
    unit = _flux_unit(table, column)
    written = markers.without_negative_markers(table.numbers(column))
    flux = 10**written if unit.is_log else np.where(written > 0, written, np.nan)

    zero_point = choice.offer.zero_point
    if zero_point is None:
        zero_point = _AB_ZERO_POINT - systems.offset(table, choice, "ab")
        if unit.physical.is_equivalent("Jy"):
            janskys = unit.physical.to("Jy")
        else:
            janskys = unit.physical.to(_F_LAMBDA) * _JY_PER_F_LAMBDA * systems.pivot(choice.name) ** 2
        zero_point -= 2.5 * np.log10(janskys)
    table.notes.append(f"  converted from fluxes in {'e-/s' if unit.physical is None else unit.physical} to Vega")

    own = choice.offer.errors
    if own is None or own.compute is not None:
        err = _errors(table, choice)
    else:
        err = errors.averaged([_flux_errors(table, table.require(name), flux, unit) for name in own.columns])
    return zero_point - 2.5 * np.log10(flux), err


def _flux_errors(table: SourceTable, column: str, flux: np.ndarray, flux_unit: units.Unit) -> np.ndarray:
    """A flux's errors in magnitudes. Without a unit of their own, they have the flux's."""
    unit = _flux_unit(table, column)
    if column not in table.units and unit.physical is None:
        unit = flux_unit
    if unit.is_log:
        return 2.5 * table.numbers(column)
    if unit.physical is not None and unit.physical.is_equivalent("mag"):
        return table.converted(column, "mag")
    if unit.physical is None or unit.physical == flux_unit.physical:
        return _MAG_PER_FLUX * table.numbers(column) / flux
    if column not in table.units:  # its name has the unit
        return _MAG_PER_FLUX * unit.physical.to(flux_unit.physical, table.numbers(column)) / flux
    return _MAG_PER_FLUX * table.converted(column, str(flux_unit.physical)) / flux


def _with_limits(
    table: SourceTable,
    choice: Choice,
    mag: np.ndarray,
    err: np.ndarray,
    constant: float | None,
    rows: np.ndarray,
    is_flux: bool,
) -> Measured:
    """Set apart the values that are limits, and mask those that have no valid error."""
    column = choice.offer.column
    flags = np.array(table.text(flag)) if (flag := table.find(f"l_{column}")) else np.full(len(table), "")
    is_fainter = flags == ("<" if is_flux else ">")
    is_brighter = flags == (">" if is_flux else "<")

    has_no_error = ~np.isnan(mag) & np.isnan(err) & ~is_fainter & ~is_brighter
    marks_limits = choice.name.startswith("2MASS_") or choice.layout.blank_error_is_limit
    if marks_limits and len(choice.bands) == 1 and not np.isnan(err).all():
        is_fainter |= has_no_error
    elif constant is not None:
        err = np.where(has_no_error, constant, err)
        table.note_rows(rows & has_no_error & (choice.offer.errors is not None), f"  blank errors set to {constant}")
    elif has_no_error.any():
        _report_blank_errors(table, choice, has_no_error & rows, are_all=bool(np.isnan(err).all()))

    is_valid = ~np.isnan(err) & ~markers.in_errors(err, choice.layout.has_large_errors)
    limit = np.where(is_fainter & (len(choice.bands) == 1), mag, np.nan)
    return Measured(np.where(is_valid & ~is_fainter & ~is_brighter, mag, np.nan), err, limit)


def _report_blank_errors(table: SourceTable, choice: Choice, blank: np.ndarray, are_all: bool) -> None:
    column = choice.offer.column
    if are_all:
        raise ValueError(f"{table.label} has no errors for {column}. Name their column in columns=, or give err=.")
    if blank.any():
        table.note_rows(blank, "  with a blank error, so masked")
        warn(
            f"{table.label}: {blank.sum()} values of {called(column)} have a blank error and are left out, "
            f"the first on {table.place(blank.argmax())}. To keep them, give err=."
        )
