"""Photometry, of whichever format and layout."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from jaxcluster._units import in_unit
from jaxcluster._util import warn
from jaxcluster.bands import components
from jaxcluster.io.catalogues import astrometry, colours, corrections, labels, positions, recognise
from jaxcluster.io.catalogues.measure import measure
from jaxcluster.io.table import Source, SourceTable
from jaxcluster.photometry import Photometry

Name = str | int  # of a column, or its number from 1


def read_photometry(
    path: Source,
    *,
    bands: Sequence[str] | None = None,
    columns: Mapping[str, Any] | None = None,
    err: float | None = None,
    system: Literal["vega", "ab"] | None = None,
    classes: Iterable[int] = labels.CLUSTERS,
    class_column: Name | None = None,
    limits: Mapping[str, float] | None = None,
    ids: Name | None = None,
    position: Sequence[Name] | None = None,
    parallax: Name | Sequence[Name] | None = None,
    proper_motion: Sequence[Any] | None = None,
    correlation: Sequence[Name | None] | None = None,
    membership: Name | Literal[False] | None = None,
    keep: Iterable[Name] = (),
) -> Photometry:
    """Read a catalogue in Vega magnitudes. Its `report` gives each value's source, each guess and each row left out.

    A table is matched against declared layouts (Gaia, BASE-9, DOLPHOT, LEGUS, PHANGS and others), and then against
    general rules. Keywords are needed only for what the table leaves unsaid. They take a column's name, or its
    number from 1.

    Args:
        path: A file of any usual format; or an astropy Table, a DataFrame or a dictionary of arrays.
        bands: The bands and colours to read, with their cameras, from any surveys that the table has. For LEGUS
            without its readme, and for a table of magnitudes with no header: all of them, in the file's order.
        columns: For each band or colour, its column or (its column, its error's). They are read as they stand: no
            survey's aperture correction is added, and no class is dropped unless you give `classes`.
        err: The error of values that have none, in magnitudes: one number.
        system: That of the magnitudes, if the table doesn't say. Otherwise Johnson's, 2MASS's and Gaia's are Vega,
            those of SDSS, Pan-STARRS, Rubin, DECam, Euclid, GALEX and Roman are AB, HST's and WISE's are taken for Vega
            with a warning, and NIRCam's are refused.
        classes: The classes to keep, of a table that has any. For LEGUS and PHANGS, 1 to 3 are clusters, 0 was not
            inspected and 4 is a contaminant. Of other tables, all are kept by default.
        class_column: The column of those classes, which are whole numbers.
        limits: For LEGUS: in each band, the Vega magnitude that an undetected cluster is fainter than.
        ids: The column of the objects' names.
        position: The columns of RA and Dec.
        parallax: Its column, or (its column, its error's). It is in mas, unless it has a unit.
        proper_motion: The same for each of RA (times cos Dec) and Dec, as a pair. It is in mas/yr by default.
        correlation: The columns of parallax with pmra, parallax with pmdec, and pmra with pmdec. Any may be None.
        membership: The column of the probability of membership, or False to ignore one that the table has.
        keep: Any other columns, for `phot.extra`.

    Returns:
        The catalogue, with whichever of these columns the table has. They are looked for under their usual names.

    Example:
        ```python
        phot = jc.read_photometry("members.csv", keep=["Cluster", "RUWE"])
        print(phot.report)
        good = phot.select(phot.extra["RUWE"] < 1.4)

        phot = jc.read_photometry("stars.csv", columns={"V": ("m1", "s1"), "V-I": ("c1", "s2")})
        ```
    """
    err = in_unit(err, "mag", "err")
    if limits is not None:
        limits = {band: in_unit(limit, "mag", "limits") for band, limit in limits.items()}
    bands = [bands] if isinstance(bands, str) else None if bands is None else list(bands)
    _check(bands, columns, err, system)

    table = recognise.open_table(path, columns, bare_letters=err is not None)
    class_name = None if class_column is None else table.require(class_column)
    matches, choices, wanted = recognise.photometry_in(table, bands, columns, err is not None, class_name)
    known = [match.layout for match in matches]
    kinds, rows = labels.classes_and_rows(table, known, class_name, classes, as_they_stand=columns is not None)

    measured = measure(table, choices, err, system, rows)
    measured = corrections.by_layouts(table, choices, measured, rows)
    if limits is not None:
        measured = corrections.with_depths(table, choices, measured, limits)
    if not any(len(components(band)) > 1 for band in wanted):
        measured = colours.resolve(table, choices, measured)
    order = recognise.order(choices, measured, wanted)
    mag, error, limit = (np.column_stack(x) for x in zip(*(measured[name] for name in order), strict=True))
    rows = _with_a_band(table, mag, rows)

    per_row = {"classes": kinds, "position": positions.read(table, known, position)}
    per_row |= astrometry.read(table, parallax, proper_motion, correlation)
    per_row |= labels.membership(table, known, membership)
    is_prior = per_row.pop("membership_is_prior", True)
    extra = labels.others(table, known, keep)
    return Photometry(
        order,
        mag[rows],
        error[rows],
        ids=labels.ids(table, known, ids, rows),
        limits=None if np.isnan(limit).all() else limit[rows],
        extra={name: values[rows] for name, values in extra.items()},
        membership_is_prior=bool(is_prior),
        report=table.report(),
        **{name: values[rows] for name, values in per_row.items() if values is not None},
    )


def _check(bands: Any, columns: Any, err: float | None, system: str | None) -> None:
    if wrong := [band for band in bands or () if not isinstance(band, str)]:
        raise TypeError(f"A band's name must be a string, not {wrong[0]!r}.")
    if system not in (None, "vega", "ab"):
        raise ValueError(f'system must be "vega" or "ab", not {system!r}.')
    if err is not None and not 0 <= err < np.inf:
        raise ValueError(f"err must be a magnitude of 0 or more, not {err}.")
    if columns is not None and bands is not None:
        raise ValueError("Give bands or columns, not both: the keys of columns are the bands.")


def _with_a_band(table: SourceTable, mag: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Those of these rows that have a measured band."""
    blank = rows & np.isnan(mag).all(axis=1)
    if not (rows & ~blank).any():
        raise ValueError(f"The catalogue is empty: no row of {table.label} has a measured magnitude.")
    table.note_dropped(blank, "with no measured band")
    if blank.any():
        message = f"{table.label}: {blank.sum()} rows have no measured band and are left out, the first on "
        warn(f"{message}{table.place(blank.argmax())}.")
    return rows & ~blank
