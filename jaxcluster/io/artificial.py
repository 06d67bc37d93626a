"""Artificial objects: MATCH's files, tables with DOLPHOT's names, and tables that say only what was recovered."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import canonical_all
from jaxcluster.io import band_columns
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source, SourceTable
from jaxcluster.photometry import LARGEST_MAGNITUDE, LARGEST_RESIDUAL, ArtificialStars

_FLAG_NAMES = ("recovered", "detected", "is_recovered", "is_detected", "found")
_FLAG_WORDS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n"), False),
}
_INPUT_MARK = re.compile(r"(?i)^(?:in|input|true)[_ ]|[_ ](?:in|input|true)(?=$|[_ ])")


class Recovery(NamedTuple):
    """Artificial objects, as the arguments of `completeness.Learned.from_artificial`.

    Attributes:
        bands: The bands' names.
        mag: The input Vega magnitudes, (objects, bands).
        recovered: Whether each object was recovered, (objects,).
    """

    bands: tuple[str, ...]
    mag: np.ndarray
    recovered: np.ndarray


def read_recovery(path: Source, bands: Sequence[str]) -> Recovery:
    """Read artificial clusters' input magnitudes, and whether each was recovered.

    Args:
        path: A table with a column of Vega magnitudes for each band (`F555W`, `mag_F555W`, `F555W_in` and the like)
            and a column `recovered` or `detected`, of 1 and 0 or True and False. Or what `read_artificial_stars` reads.
        bands: The catalogue's bands. Any that the table lacks are left out, with a warning.

    Returns:
        The bands that were found, the input magnitudes, (objects, bands), and True or False for each object.

    Example:
        `jc.completeness.Learned.from_artificial(*jc.io.read_recovery("tests.csv", ["B", "V"]))`
    """
    named = canonical_all(bands)
    table = read_table(path, lambda names: _has_inputs(names) or not set(_FLAG_NAMES).isdisjoint(map(fold, names)))
    flag = table.find(*_FLAG_NAMES)
    if flag is None:
        stars = _stars_in_place_of_flags(table, named)
        return Recovery(stars.bands, stars.mag, stars.recovered)

    columns = {band: column for band in named if (column := _input_column(table, band))}
    if not columns:
        raise ValueError(
            f"{table.label} has no input magnitudes in any of {', '.join(named)}. "
            f"Name its columns after the bands. It has {table.listing()}."
        )
    if len(set(columns.values())) < len(columns):
        raise ValueError(f"{table.label} has one column for two of {', '.join(named)}. Give its columns full names.")
    if lacking := [band for band in named if band not in columns]:
        message = f"{table.label} has no column for {', '.join(lacking)}, so the completeness won't depend on that."
        warn(message)
    return Recovery(tuple(columns), _input_magnitudes(table, list(columns.values())), _flags(table, flag))


def _stars_in_place_of_flags(table: SourceTable, bands: tuple[str, ...]) -> ArtificialStars:
    lacks_flag = f"{table.label} has no column `recovered` or `detected`, of 1 and 0 or True and False."
    try:
        if not table.named and table.title:  # a header of other names, so the columns need not be MATCH's
            raise ValueError(f"Its header, {table.title!r}, has no such names as F555W_IN.")
        return _stars(table, bands)
    except ValueError as error:
        raise ValueError(f"{lacks_flag} Nor can it be read as artificial stars: {error}") from error


def _input_column(table: SourceTable, band: str) -> str | None:
    """The band's column. One that is marked as the input goes before one that isn't."""
    fitting = [name for name in table.names if band_columns.can_be(band_columns.stem(_INPUT_MARK.sub("", name)), band)]
    fitting = [name for name in fitting if _INPUT_MARK.search(name)] or fitting
    if len(fitting) > 1:
        raise ValueError(f"{table.label} has {' and '.join(fitting)} for {band}. End the input's name with _in.")
    return fitting[0] if fitting else None


def _input_magnitudes(table: SourceTable, columns: Sequence[str]) -> np.ndarray:
    mag = np.column_stack([table.numbers(name) for name in columns])
    if (bad := np.argwhere(~(np.abs(mag) <= LARGEST_MAGNITUDE))).size:
        raise table.error(bad[0, 0], columns[bad[0, 1]], "this is no input magnitude. Remove the row.")
    return mag


def _flags(table: SourceTable, column: str) -> np.ndarray:
    cells = table.text(column)
    flags = [_FLAG_WORDS.get(re.sub(r"[.,]0*(e\+0+)?$", "", cell.lower())) for cell in cells]
    if None in flags:
        row = flags.index(None)
        raise table.error(
            row, column, f"{cells[row]!r} is neither 1 nor 0, nor True or False. Give one for each object."
        )
    return np.array(flags)


def _has_inputs(names: Sequence[str]) -> bool:
    return any(name.upper().endswith("_IN") for name in names)


def read_artificial_stars(path: Source, bands: Sequence[str]) -> ArtificialStars:
    """Read artificial-star tests.

    With no header the columns are MATCH's: each band's input magnitude, then each one's output minus input.
    Otherwise they are `<band>_IN` and `<band>_VEGA` or `<band>_OUT`. A value such as 99.99 marks a lost star.

    Args:
        path: A file of any usual format; or an astropy Table, a DataFrame or a dictionary of arrays.
        bands: The bands' names, in the file's order if it has no header.

    Returns:
        The input Vega magnitudes and the residuals, each (stars, bands). A lost star's residual is NaN.

    Example:
        `jc.read_artificial_stars("field.matchfake", ["ACS_F475W", "ACS_F814W"])`
    """
    named = canonical_all(bands)
    return _stars(read_table(path, _has_inputs), named)


def _stars(table: SourceTable, named: tuple[str, ...]) -> ArtificialStars:
    if table.named:
        inputs, outputs = ([_column(table, band, ends) for band in named] for ends in (["IN"], ["VEGA", "OUT"]))
    elif len(table.names) == 2 * len(named):
        inputs, outputs = table.names[: len(named)], table.names[len(named) :]
    else:
        raise ValueError(
            f"{table.label} has {len(table.names)} columns, but MATCH's have two for each of the {len(named)} bands."
        )
    mag = _input_magnitudes(table, inputs)
    residual = np.column_stack([table.numbers(name) for name in outputs])
    residual = residual - mag if table.named else residual
    lost = ~(np.abs(residual) < LARGEST_RESIDUAL)
    if lost.any(axis=1).all():
        raise ValueError(f"No star of {table.label} was recovered. Are its last columns output minus input?")
    table.notes += [f"{band} from {a} and {b}" for band, a, b in zip(named, inputs, outputs, strict=True)]
    table.note_rows(lost.any(axis=1), "Lost in some band")
    return ArtificialStars(named, mag, np.where(lost, np.nan, residual), report=table.report())


def _column(table: SourceTable, band: str, ends: list[str]) -> str:
    spellings = [f"{name}_{end}" for end in ends for name in (band, band.replace("_WFC", ""), band.rpartition("_")[2])]
    return table.find(*spellings) or table.require(spellings[2])
