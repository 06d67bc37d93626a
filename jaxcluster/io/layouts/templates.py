"""The magnitudes of a layout that declares its columns' names."""

import re
from collections.abc import Sequence

from jaxcluster.io import band_columns
from jaxcluster.io.layouts import errors, general
from jaxcluster.io.layouts.layout import Errors, Layout, Offer, Passband
from jaxcluster.io.table import Guess, SourceTable


def offers(layout: Layout, table: SourceTable, free: Sequence[str]) -> list[Offer]:
    """The free columns that fit the layout's `magnitudes`, in the file's order."""
    words = _words(layout, table, free)
    paired = errors.pair(table, list(words))
    found = []
    for name, word in words.items():
        declared = table.matches(*(template.format(word) for template in layout.errors))
        own_errors = Errors((table.columns[declared[0]].name,)) if declared else paired.get(name)
        band = _passband(layout, word, table.columns[name].description)
        found.append(Offer((band,), name, own_errors, layout.stated_system))
    return found


def _words(layout: Layout, table: SourceTable, free: Sequence[str]) -> dict[str, str]:
    """For each column of a band, the word that stands for the band. Each band's is of the first template that fits."""
    declared = {word.lower() for word in layout.bands}
    words: dict[str, str] = {}
    for template in layout.magnitudes:
        pattern = re.compile(re.escape(template).replace(r"\{\}", "(.+)"), re.IGNORECASE)
        earlier = {word.lower() for word in words.values()}
        for name in free:
            found = pattern.fullmatch(table.columns[name].name)
            if found is None or found[1].lower() in earlier:
                continue
            if found[1].lower() in declared or (not layout.only_these_bands and general.is_filter(found[1])):
                words[name] = found[1]
    return {name: words[name] for name in free if name in words}


def _passband(layout: Layout, word: str, description: str) -> Passband:
    band = next((band for key, band in layout.bands.items() if key.lower() == word.lower()), None)
    if band is None:
        return general.passband(word, description)
    filter_name = band_columns.FILTER.fullmatch(band)
    also = f".*{filter_name['filter']}" if filter_name else None
    return Passband(word, (band,), also, Guess(f"{word} is {band}", "the layout has it so"))
