"""From a source to its table, its layouts and the columns to read, with a header or without."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from jaxcluster.bands import canonical, components, meanings
from jaxcluster.io import layouts
from jaxcluster.io.catalogues import choose, unasked
from jaxcluster.io.catalogues.choose import Choice
from jaxcluster.io.layouts import legus
from jaxcluster.io.layouts.layout import Match, Measured
from jaxcluster.io.names import are_placeholders, fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source, SourceTable

_INDEX_NAMES = ("", "Unnamed: 0")  # as pandas writes its index, and reads it back


def open_table(source: Source, columns: Mapping[str, Any] | None, bare_letters: bool) -> SourceTable:
    """The table whose header has these columns, or else any magnitudes. One without a header may be given one."""
    pairs = [pair if isinstance(pair, tuple | list) else [pair] for pair in (columns or {}).values()]
    wanted = {fold(name) for pair in pairs for name in pair if isinstance(name, str)}

    def is_header(names: Sequence[str]) -> bool:
        return not wanted.isdisjoint(map(fold, names)) if wanted else layouts.is_header(names, bare_letters)

    table = read_table(source, is_header)
    return table if table.named else layouts.with_declared_header(table)


def photometry_in(
    table: SourceTable,
    bands: Sequence[str] | None,
    columns: Mapping[str, Any] | None,
    has_constant: bool,
    class_column: str | None,
) -> tuple[list[Match], list[Choice], Sequence[str]]:
    """The table's layouts, the columns to read, and the full names of the bands that were asked for."""
    matches: list[Match] = []
    if columns is not None:
        with suppress(ValueError):  # whatever is ambiguous in the table, the user has settled
            matches = layouts.recognise(table)
        return matches, choose.by_columns(table, matches, columns, has_constant), ()

    matches = layouts.recognise(table, bands or ())
    wanted = () if bands is None else choose.settled(bands, matches)
    if has_constant and not _names_bands(matches, wanted) and (in_order := _in_order(table, wanted)):
        has_header = not are_placeholders(list(in_order.values()))
        evidence = None if has_header else "there are as many, and they have no names"
        table.note_guess("The columns are taken for the bands, in their order", evidence, "Name them with columns=.")
        return matches, choose.by_columns(table, matches, in_order, has_constant), wanted
    matches = matches or _as_legus(table, wanted or None, class_column)
    if not matches and are_placeholders(table.names):
        raise _no_header(table)

    if wanted:
        choices = choose.by_bands(table, matches, wanted, has_constant)
    else:
        choices = unasked.by_default(table, matches, has_constant)
    _note_choices(table, matches, choices, bands or ())
    return matches, choices, wanted


def _names_bands(matches: Sequence[Match], wanted: Sequence[str]) -> bool:
    """Whether the table's columns go by their names. A layout of last resort counts only if it has a wanted band."""
    offered = [band for match in matches for offer in match.offers for band in offer.bands]
    parts = [part for name in wanted for part in components(name)]
    has_wanted = any(band.can_be(part) for band in offered for part in parts)
    return has_wanted or not all(match.layout.is_last_resort for match in matches)


def _note_choices(
    table: SourceTable, matches: Sequence[Match], choices: Sequence[Choice], bands: Sequence[str]
) -> None:
    """Report the layouts, and the guesses at those bands that the user has not named in full."""
    for layout in (match.layout for match in matches if any(choice.layout is match.layout for choice in choices)):
        if layouts.is_declared(layout):
            table.notes += filter(None, [f"The layout of {layout.name}", layout.remark])
    in_full = {canonical(part) for name in bands for part in choose.as_written(name) if len(meanings(part)) <= 1}
    guesses = (
        band.guess
        for choice in choices
        for name, band in zip(choice.bands, choice.offer.bands, strict=True)
        if band.guess and name not in in_full
    )
    for guess in dict.fromkeys(guesses):
        table.note_guess(*guess)
    read = {choice.offer.column for choice in choices}
    unread = [offer for match in matches for offer in match.offers if offer.column not in read]
    if others := [offer.column + " (no errors)" * (offer.errors is None) for offer in unread]:
        table.notes.append(f"Not read: {', '.join(others)}")


def order(choices: Sequence[Choice], measured: Mapping[str, Measured], wanted: Sequence[str]) -> list[str]:
    """The user's order of the bands; or else Gaia's own, or the table's."""
    if not wanted and layouts.is_gaia(choices[0].layout):
        wanted = [band for kind in layouts.gaia.BANDS for band in measured if band.startswith(f"Gaia_{kind}_")]
        wanted = [band for band in wanted if "-" not in band]
    return list(dict.fromkeys([*(band for band in wanted if band in measured), *measured]))


def _as_legus(table: SourceTable, bands: Sequence[str] | None, class_column: str | None) -> list[Match]:
    """LEGUS's layout, if a table that has no other has that."""
    first = legus.first_magnitude(table)
    return [] if first is None else [legus.match(table, first, bands, class_column)]


def _in_order(table: SourceTable, bands: Sequence[str]) -> dict[str, str] | None:
    """For a table that holds only magnitudes, the column of each band. None if it has another number of columns."""
    names = table.names
    if table.columns[names[0]].name in _INDEX_NAMES and len(names) == len(bands) + 1:
        names = names[1:]
    return dict(zip(bands, names, strict=True)) if len(names) == len(bands) else None


def _no_header(table: SourceTable) -> ValueError:
    """The error for a table without a header that is of no layout."""
    return ValueError(
        f"{table.label} has {len(table.names)} columns and no header that names a magnitude. Name the columns by "
        "their numbers, as in columns={'V': (2, 3)}; or if it holds only magnitudes, give bands= and err=. "
        "Without a header, only LEGUS's and HUGS's layouts are known, and DOLPHOT's from its .columns file."
    )
