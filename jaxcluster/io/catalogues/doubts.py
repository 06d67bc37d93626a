"""Warnings about columns whose names say one thing, and whose values suggest another."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io import band_columns
from jaxcluster.io.catalogues import markers
from jaxcluster.io.catalogues.choose import Choice
from jaxcluster.io.layouts import errors
from jaxcluster.io.layouts.layout import Measured
from jaxcluster.io.names import called
from jaxcluster.io.table import SourceTable

_WIDEST_GAP = 8.0  # mag between the medians of two bands, with no other band between them


def of_errors(table: SourceTable, choice: Choice, err: np.ndarray) -> None:
    """Warn if a magnitude's errors, (rows,), seem to be in mmag or to be something else."""
    own = choice.offer.errors
    if own is None or own.compute is not None or table.require(own.columns[0]) in table.units:
        return
    if evidence := markers.why_not_errors(err):
        warn(
            f"{table.label}: {called(errors.described(own))} is read as errors in magnitudes, but {evidence}. "
            "If they are in mmag, end the column's heading with ' (mmag)'."
        )


def of_magnitudes(table: SourceTable, choices: Sequence[Choice], measured: Mapping[str, Measured]) -> None:
    """Warn if some of these bands seem to be apparent magnitudes, and others absolute ones or colours."""
    remedy = "Choose others with bands= or columns=."
    if absolute := band_columns.absolute_among([table.columns[choice.offer.column] for choice in choices]):
        names = ", ".join(column.name for column in absolute)
        warn(f"{table.label}: {names} seems to hold absolute magnitudes, and the other bands apparent ones. {remedy}")
        return

    medians = {
        called(choice.offer.column): float(np.nanmedian(measured[choice.name].mag))
        for choice in choices
        if not np.isnan(measured[choice.name].mag).all()
    }
    for bright, faint in pairwise(sorted(medians, key=medians.__getitem__)):
        if medians[faint] - medians[bright] > _WIDEST_GAP:
            warn(
                f"{table.label}: {bright} is typically {medians[bright]:.1f} and {faint} {medians[faint]:.1f}. "
                f"Unless dust explains that, one is a colour, an absolute magnitude or no magnitude. {remedy}"
            )
