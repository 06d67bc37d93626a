"""Cluster surveys whose tables have a header, and what each leaves unsaid: cameras, apertures and classes."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxcluster.bands import components, meanings
from jaxcluster.io import magnitudes
from jaxcluster.io.magnitudes import Measured
from jaxcluster.io.table import SourceTable


class Survey(NamedTuple):
    """A published layout.

    Attributes:
        name: What the report calls it.
        signature: Columns that a table must all have to be taken for this survey's.
        bands: The bands of those filters that several cameras have.
        aperture_correction: The column to add to every magnitude, to make it a total one.
        class_columns: The columns of morphological classes. A row's class is in the first that gives it one.
        distance_modulus: That of the survey's one galaxy, if it has only one.
    """

    name: str
    signature: tuple[str, ...] = ()
    bands: tuple[str, ...] = ()
    aperture_correction: str | None = None
    class_columns: tuple[str, ...] = ()
    distance_modulus: float | None = None


_PHAT_BANDS = ("ACS_WFC_F475W", "ACS_WFC_F814W", "WFC3_IR_F110W", "WFC3_IR_F160W")
_M31_DISTANCE_MODULUS = 24.47  # as PHAT adopts
_PHANGS_CLASSES = ("PHANGS_CLUSTER_CLASS_HUMAN", "PHANGS_CLUSTER_CLASS_ML_VGG")

# The first that fits is taken.
_SURVEYS = (
    Survey(
        "PHAT's clusters of M31 (Johnson et al. 2015)",
        signature=("APID", "F475W"),
        bands=_PHAT_BANDS,
        aperture_correction="mcor",
        distance_modulus=_M31_DISTANCE_MODULUS,
    ),
    Survey(
        "PHAT's first-year clusters of M31 (Johnson et al. 2012), in aperture magnitudes",
        signature=("PCID", "F475W"),
        bands=_PHAT_BANDS,
        distance_modulus=_M31_DISTANCE_MODULUS,
    ),
    # PHANGS took F438W only of galaxies with no images from ACS. For the others, the cameras of V and I vary.
    Survey(
        "PHANGS-HST, all in WFC3 since it has F438W",
        signature=("PHANGS_F438W_VEGA",),
        bands=("WFC3_UVIS_F555W", "WFC3_UVIS_F814W"),
        class_columns=_PHANGS_CLASSES,
    ),
    Survey("PHANGS-HST", signature=("PHANGS_F555W_VEGA",), class_columns=_PHANGS_CLASSES),
)


def recognise(table: SourceTable) -> Survey | None:
    """The survey whose layout the table has."""
    return next((survey for survey in _SURVEYS if all(map(table.find, survey.signature))), None)


def possible_bands(table: SourceTable, survey: Survey | None, need_errors: bool = True) -> dict[str, list[str]]:
    """For each filter that the table has, the bands that it could be: one, unless its camera is not known."""
    possible = {}
    for name in magnitudes.filters(table.names, need_errors):
        declared = [band for band in (survey.bands if survey else ()) if band.endswith(f"_{name.upper()}")]
        possible[name] = declared or meanings(name) or [name.upper()]
    return possible


def bands(table: SourceTable, survey: Survey, need_errors: bool) -> tuple[str, ...] | None:
    """All of the table's bands, or None if the survey leaves a camera open."""
    possible = possible_bands(table, survey, need_errors).values()
    if not possible or any(len(options) > 1 for options in possible):
        return None
    return tuple(options[0] for options in possible)


def to_total(table: SourceTable, survey: Survey, found: dict[str, Measured]) -> dict[str, Measured]:
    """The magnitudes and limits with the survey's aperture correction added."""
    if survey.aperture_correction is None:
        return found
    column = table.find(survey.aperture_correction)
    if column is None:
        table.notes.append(f"These are aperture magnitudes, since the column {survey.aperture_correction} is absent")
        return found
    correction = table.numbers(column)
    table.notes.append(f"The aperture correction {column} is added to all magnitudes and limits")
    table.note_rows(np.isnan(correction), "  blank, so taken as 0")
    correction = np.nan_to_num(correction)
    total = {band: Measured(x.mag + correction, x.err, x.limit + correction) for band, x in found.items()}
    return {band: total[band] if len(components(band)) == 1 else found[band] for band in found}  # it cancels in colours


def of_class(table: SourceTable, survey: Survey, classes: Iterable[int]) -> np.ndarray | None:
    """Which rows are of one of these classes, or None if the table has none. A row never classified is of class 0."""
    present = [column for column in map(table.find, survey.class_columns) if column]
    if not present:
        return None
    kinds = np.zeros(len(table))
    for column in reversed(present):
        given = table.numbers(column)
        kinds = np.where(given > 0, given, kinds)
    table.notes.append(f"Classes from {', or else '.join(present)}")
    return magnitudes.of_class(table, kinds, classes)
