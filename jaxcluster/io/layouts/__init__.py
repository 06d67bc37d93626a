"""What a table's columns of photometry mean: by the declared layouts, and then by general rules."""

from collections.abc import Sequence

import numpy as np

from jaxcluster.io.layouts import gaia, general, legus, templates
from jaxcluster.io.layouts.layout import Layout, Match
from jaxcluster.io.layouts.surveys import GENERAL, LAYOUTS
from jaxcluster.io.table import Column, SourceTable

__all__ = ["GENERAL", "gaia", "is_declared", "is_gaia", "is_header", "legus", "recognise", "with_declared_header"]


def is_gaia(layout: Layout) -> bool:
    """Whether a layout is one of those of Gaia's photometry. A table has one of them at most."""
    return layout.find is gaia.offers


def is_declared(layout: Layout) -> bool:
    """Whether a layout is a survey's or a program's, and does not go by the names of bands alone."""
    return layout.find not in (general.offers, general.other_surveys)


def is_header(names: Sequence[str], bare_letters: bool = False) -> bool:
    """Whether some names are a catalogue's. A band's letter with no error beside it counts only with `bare_letters`."""
    names = [name for name in names if not name[:1].isdigit() or name[:2].upper() == "2M"]
    if general.is_header(names, bare_letters) or gaia.is_header(names):
        return True
    table = SourceTable.of_names(names or ["?"])
    declared = (layout for layout in LAYOUTS if not is_gaia(layout) and layout is not GENERAL)
    return any(
        layout.fits(table) and (layout.find or templates.offers)(layout, table, table.names) for layout in declared
    )


def recognise(table: SourceTable, asked: Sequence[str] = ()) -> list[Match]:
    """Each layout that has magnitudes in the table, in the order of `LAYOUTS`. No column is in two.

    Args:
        table: With a header.
        asked: The bands that the user asked for, which may include the user's own.
    """
    matches = []
    free = table.names
    has_gaia = False
    for layout in LAYOUTS:
        if not layout.fits(table) or (is_gaia(layout) and has_gaia):
            continue
        offers = (layout.find or templates.offers)(layout, table, free)
        if layout is GENERAL:
            offers += general.own_bands(table, free, asked)
        if offers:
            matches.append(Match(layout, offers))
            has_gaia |= is_gaia(layout)
            claimed = {offer.column for offer in offers}
            claimed |= {column for offer in offers if offer.errors for column in offer.errors.columns}
            free = [name for name in free if name not in claimed]
    return matches


def with_declared_header(table: SourceTable) -> SourceTable:
    """A table that has no header, under the names of the layout of its width. If there is none, the table itself."""
    for layout in LAYOUTS:
        if len(layout.header) != len(table.names):
            continue
        renamed = zip(layout.header, table.columns.values(), strict=True)
        named = table.with_columns([Column(name, column.values, heading=column.name) for name, column in renamed])
        if _has_text_ids(named):
            table.note_guess(f"The columns are those of {layout.name}", "their number and the place of the ids are")
            return named
    return table


def _has_text_ids(table: SourceTable) -> bool:
    ids = table.matches("ID")
    return bool(ids) and bool(np.mean([cell[:1].isalpha() for cell in table.text(ids[0])]) > 0.5)
