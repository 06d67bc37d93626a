"""Artificial objects: MATCH's files, DOLPHOT's, other tables, and tables that say only what was recovered."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import canonical, canonical_all
from jaxcluster.io import dolphot_fakes
from jaxcluster.io.artificial_columns import (
    System,
    input_column,
    is_input,
    measured,
    names_another_band,
    offsets,
    output_column,
)
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source, SourceTable
from jaxcluster.photometry import LARGEST_RESIDUAL, ArtificialStars

_FLAG_NAMES = ("recovered", "detected", "is_recovered", "is_detected", "found")
_FLAG_WORDS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n"), False),
}
_LOST_IN_MATCH = 9.999

Pair = tuple[str, str]  # a band's columns of input, and of output or residual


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


def read_recovery(path: Source, bands: Sequence[str], *, system: System | None = None) -> Recovery:
    """Read artificial clusters' input magnitudes, and whether each was recovered.

    Args:
        path: A table with a column of magnitudes for each band (`F555W`, `mag_F555W`, `F555W_in` and the like)
            and a column `recovered` or `detected`, of 1 and 0 or True and False. Or what `read_artificial_stars` reads.
        bands: The catalogue's bands. Any that the table lacks are left out, with a warning.
        system: "ab" or "vega", as for `read_artificial_stars`.

    Returns:
        The bands that were found, the input Vega magnitudes, (objects, bands), and True or False for each object.

    Example:
        `jc.completeness.Learned.from_artificial(*jc.io.read_recovery("tests.csv", ["B", "V"]))`
    """
    named = canonical_all(bands)
    table = _read(path, _FLAG_NAMES, system)
    flag = table.find(*_FLAG_NAMES)
    if flag is None:
        stars = _stars_in_place_of_flags(table, named, system)
        return Recovery(stars.bands, stars.mag, stars.recovered)

    columns = {band: column for band in named if (column := input_column(table, band, may_be_unmarked=True))}
    if not columns:
        raise ValueError(
            f"{table.label} has no input magnitudes in any of {', '.join(named)}. "
            f"Name its columns after the bands. It has {table.listing()}."
        )
    _require_distinct(table, list(columns.values()), named)
    if lacking := [band for band in named if band not in columns]:
        message = f"{table.label} has no column for {', '.join(lacking)}, so the completeness won't depend on that."
        warn(message)
    mag = np.column_stack(
        [measured(table, name) - offsets(table, band, [name], system)[0] for band, name in columns.items()]
    )
    tried = _tried(table, mag, list(columns.values()))
    return Recovery(tuple(columns), mag[tried], _flags(table, flag)[tried])


def _stars_in_place_of_flags(table: SourceTable, bands: tuple[str, ...], system: System | None) -> ArtificialStars:
    try:
        if not table.named and table.title:  # a header of other names, so the columns need not be MATCH's
            raise ValueError(f"Its header, {table.title!r}, has no such names as F555W_IN.")
        return _stars(table, _pairs(table, bands, {}), system)
    except ValueError as error:
        raise ValueError(
            f"{table.label} has no column `recovered` or `detected`, of 1 and 0 or True and False. "
            f"Nor can it be read as artificial stars: {error}"
        ) from error


def _flags(table: SourceTable, column: str) -> np.ndarray:
    cells = table.text(column)
    flags = [_FLAG_WORDS.get(re.sub(r"[.,]0*(e\+0+)?$", "", cell.lower())) for cell in cells]
    if None in flags:
        row = flags.index(None)
        raise table.error(
            row, column, f"{cells[row]!r} is neither 1 nor 0, nor True or False. Give one for each object."
        )
    return np.array(flags)


def read_artificial_stars(
    path: Source,
    bands: Sequence[str],
    *,
    columns: Mapping[str, tuple[str | int, str | int]] | None = None,
    system: System | None = None,
) -> ArtificialStars:
    """Read artificial-star tests.

    With no header the columns are MATCH's: each band's input magnitude, then each one's output minus input.
    Otherwise they are named like `V_IN` or `InputV`, and like `V_VEGA`, `V_AB`, `V_OUT` or `OutputV`. DOLPHOT's raw
    `run.fake` needs `run.columns` beside it. An output such as 99.99 marks a lost star. Such an input marks a star
    that was not tried in that band, and is left out.

    Args:
        path: A file of any usual format; or an astropy Table, a DataFrame or a dictionary of arrays.
        bands: The bands' names, in the file's order if it has no header.
        columns: For any of the bands, its two columns, by name or by number from 1: the input, and then either the
            output or output minus input. The values tell which.
        system: "ab" or "vega", for columns whose name and unit don't say. By default Vega; or, with a warning,
            AB for the surveys that publish those, such as SDSS and Rubin, and Vega for NIRCam.

    Returns:
        The input Vega magnitudes and the residuals, each (stars, bands), with a `report` of what was read. A lost
        star's residual is NaN.

    Example:
        `jc.read_artificial_stars("field.matchfake", ["ACS_F475W", "ACS_F814W"])`
    """
    named = canonical_all(bands)
    given = {canonical(band): pair for band, pair in (columns or {}).items()}
    for band, pair in given.items():
        if band not in named:
            raise ValueError(f"columns has the band {band}, which is not among the bands: {', '.join(named)}.")
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise ValueError(f"columns needs two columns for {band}, as in ('V_in', 'V_out'), not {pair!r}.")
    table = _read(path, [name for pair in given.values() for name in pair if isinstance(name, str)], system)
    return _stars(table, _pairs(table, named, given), system, are_named=bool(given))


def _read(path: Source, telling_names: Sequence[str], system: System | None) -> SourceTable:
    """The table whose header has an input's name, or one of `telling_names`."""
    if system not in (None, "ab", "vega"):
        raise ValueError(f'system must be "ab" or "vega", not {system!r}.')
    wanted = set(map(fold, telling_names))

    def is_header(names: Sequence[str]) -> bool:
        return any(fold(name) in wanted or (is_input(name) and len(name.split()) <= 2) for name in names)

    raw = dolphot_fakes.read(path)
    return read_table(path, is_header) if raw is None else raw


def _pairs(
    table: SourceTable, bands: tuple[str, ...], given: Mapping[str, tuple[str | int, str | int]]
) -> dict[str, Pair]:
    """Each band's two columns."""
    if not table.named and not given:
        if len(table.names) != 2 * len(bands):
            raise ValueError(
                f"{table.label} has {len(table.names)} columns, but MATCH's have two for each of the {len(bands)} "
                f"bands. For another layout give columns={{{bands[0]!r}: (input, output), ...}}."
            )
        for name, band in zip(table.names, bands, strict=False):
            if names_another_band(table, name, band):
                raise ValueError(
                    f"{table.label} has {name} where MATCH's layout has {band}. List the bands in the file's order, "
                    "or give columns=."
                )
        return {band: (table.names[k], table.names[len(bands) + k]) for k, band in enumerate(bands)}

    pairs = {}
    for band in bands:
        if band in given:
            pairs[band] = table.require(given[band][0]), table.require(given[band][1])
            continue
        before = input_column(table, band)
        after = output_column(table, band)
        if before is None or after is None:
            short = band.rpartition("_")[2]
            raise ValueError(
                f"{table.label} has no column {short}_{'IN' if before is None else 'OUT'} or the like. "
                f"Give columns={{{band!r}: (input, output), ...}}. It has {table.listing()}."
            )
        pairs[band] = before, after
    _require_distinct(table, [name for pair in pairs.values() for name in pair], bands)
    return pairs


def _require_distinct(table: SourceTable, names: Sequence[str], bands: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise ValueError(f"{table.label} has one column for two of {', '.join(bands)}. Give its columns full names.")


def _stars(
    table: SourceTable, pairs: Mapping[str, Pair], system: System | None, *, are_named: bool = False
) -> ArtificialStars:
    is_match = not (table.named or are_named)
    per_band = [_input_and_residual(table, band, pair, system, is_match=is_match) for band, pair in pairs.items()]
    mag, residual = (np.column_stack(values) for values in zip(*per_band, strict=True))
    tried = _tried(table, mag, [before for before, _ in pairs.values()])

    lost = ~(np.abs(residual) < LARGEST_RESIDUAL)
    if lost[tried].any(axis=1).all():
        raise ValueError(f"No star of {table.label} was recovered. Are its last columns output minus input?")
    table.note_rows(tried & lost.any(axis=1), "Lost in some band")
    return ArtificialStars(list(pairs), mag[tried], np.where(lost, np.nan, residual)[tried], report=table.report())


def _input_and_residual(
    table: SourceTable, band: str, pair: Pair, system: System | None, *, is_match: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A band's input Vega magnitudes, and output minus input."""
    before, after = (measured(table, name) for name in pair)
    table.notes.append(f"{band} from {pair[0]} and {pair[1]}")
    holds_outputs = _holds_outputs(before, after)
    if holds_outputs and is_match:
        raise ValueError(
            f"{table.label}: the column {pair[1]} holds magnitudes, where MATCH's layout has output minus input. "
            f"Number each band's input and output, as in columns={{{band!r}: (1, 2), ...}}."
        )
    if holds_outputs is None:
        holds_outputs = not is_match and pair[1] == output_column(table, band)
    elif not is_match:
        guess = f"{pair[1]} holds {'output magnitudes' if holds_outputs else 'output minus input'}"
        table.note_guess(guess, f"its values lie near {'the input' if holds_outputs else '0'}")

    if not holds_outputs:
        return before - offsets(table, band, pair[:1], system)[0], after
    input_offset, output_offset = offsets(table, band, pair, system)
    return before - input_offset, (after - output_offset) - (before - input_offset)


def _holds_outputs(before: np.ndarray, after: np.ndarray) -> bool | None:
    """Whether values lie nearer the inputs than 0. None if all are lost."""
    known = ~np.isnan(before + after) & ~np.isclose(np.abs(after), _LOST_IN_MATCH, atol=0.01)
    if not known.any():
        return None
    return bool(np.median(np.abs(after - before)[known]) < np.median(np.abs(after[known])))


def _tried(table: SourceTable, mag: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """The rows that have an input in every band. The rest go into the report."""
    untried = np.isnan(mag)
    in_no_band = untried.all(axis=1)
    in_some_bands = untried.any(axis=1) & ~in_no_band
    if untried.any(axis=1).all():
        raise table.error(
            0,
            names[untried[0].argmax()],
            "this is no input magnitude, and no row has one in every band. Read bands that were tested together.",
        )
    table.note_dropped(in_no_band, "not tried in these bands")
    table.note_dropped(in_some_bands, "tried in only some of these bands")
    if in_some_bands.any():
        warn(
            f"{table.label}: {in_some_bands.sum()} rows lack an input magnitude in some of the bands and are left "
            f"out, the first on {table.place(in_some_bands.argmax())}."
        )
    return ~untried.any(axis=1)
