"""What a survey's layout does to its magnitudes, once they are read."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxcluster.bands import canonical, columns
from jaxcluster.io.catalogues.choose import Choice
from jaxcluster.io.layouts.layout import Measured
from jaxcluster.io.table import SourceTable


def by_layouts(
    table: SourceTable, choices: Sequence[Choice], measured: dict[str, Measured], rows: np.ndarray
) -> dict[str, Measured]:
    """After each layout's check of its own bands, and with its aperture correction."""
    measured = dict(measured)
    for layout in {choice.layout.name: choice.layout for choice in choices}.values():
        own = [choice for choice in choices if choice.layout is layout]
        if layout.check is not None:
            layout.check(table, [(choice.offer, measured[choice.name]) for choice in own], rows)
        if layout.aperture_correction is not None:
            correction = _aperture_correction(table, layout.aperture_correction)
            for name in (choice.name for choice in own if len(choice.bands) == 1):  # it cancels in colours
                mag, err, limit = measured[name]
                measured[name] = Measured(mag + correction, err, limit + correction)
    return measured


def _aperture_correction(table: SourceTable, name: str) -> np.ndarray:
    if (column := table.find(name)) is None:
        table.notes.append(f"These are aperture magnitudes, since the column {name} is absent")
        return np.zeros(len(table))
    correction = table.numbers(column)
    table.notes.append(f"The aperture correction {column} is added to all magnitudes and limits")
    table.note_rows(np.isnan(correction), "  blank, so taken as 0")
    return np.nan_to_num(correction)


def with_depths(
    table: SourceTable, choices: Sequence[Choice], measured: dict[str, Measured], limits: Mapping[str, float]
) -> dict[str, Measured]:
    """With the user's limits, where LEGUS says that a cluster was not detected."""
    if (marker := choices[0].layout.not_detected) is None:
        raise ValueError("limits is for LEGUS catalogues. For others, give it to Photometry.")
    measured = dict(measured)
    places = columns([canonical(band) for band in limits], [choice.name for choice in choices], "catalogue")
    for place, depth in zip(places, limits.values(), strict=True):
        choice = choices[place]
        is_undetected = np.abs(table.numbers(choice.offer.column) - marker) < 0.01
        limit = np.where(is_undetected, depth, np.nan)
        measured[choice.name] = measured[choice.name]._replace(limit=limit)
    return measured
