"""Photometry, of whichever format."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxcluster._units import in_unit
from jaxcluster.bands import canonical_all, components
from jaxcluster.io import base9, gaia, legus, magnitudes, surveys
from jaxcluster.io.names import fold
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source
from jaxcluster.photometry import Photometry


def read_photometry(
    path: Source,
    *,
    bands: Sequence[str] | None = None,
    columns: Mapping[str, Any] | None = None,
    err: float | None = None,
    system: Literal["vega", "ab"] | None = None,
    classes: Iterable[int] = (1, 2, 3),
    class_column: int | None = None,
    limits: Mapping[str, float] | None = None,
) -> Photometry:
    """Read a catalogue in Vega magnitudes. Its `report` says what was recognised, masked and dropped.

    Args:
        path: A file of any usual format; or an astropy Table, a DataFrame or a dictionary of arrays.
        bands: The bands to read, with their cameras. For BASE-9, LEGUS and tables with no header: all of them, in
            the file's order. For Gaia: the passbands of G, BP and RP.
        columns: For each band or colour, its column or (its column, its error's); by name, or by number from 1.
            They are read as they stand: no survey's aperture correction is added, and no class is dropped.
        err: The error of columns that have none, in magnitudes: one number.
        system: That of the table. By default its units and names say, or else it is Vega; AB for SDSS and Pan-STARRS.
        classes: LEGUS's or PHANGS's classes to keep: 1 to 3 are clusters, 0 was not inspected, 4 is a contaminant.
        class_column: For LEGUS: the column of that class, counted from 1, if the numbers leave it in doubt.
        limits: For LEGUS: in each band, the Vega magnitude that an undetected cluster is fainter than.

    Returns:
        The catalogue, with any ids, positions and membership probabilities that the table has.

    Example:
        ```python
        phot = jc.read_photometry("stars.csv", columns={"V": ("Vmag", "e_Vmag"), "I": ("Imag", "e_Imag")})
        print(phot.report)
        ```
    """
    err = in_unit(err, "mag", "err")
    if limits is not None:
        limits = {band: in_unit(limit, "mag", "limits") for band, limit in limits.items()}
    if system not in (None, "vega", "ab"):
        raise ValueError(f'system must be "vega" or "ab", not {system!r}.')
    if err is not None and not 0 <= err < np.inf:
        raise ValueError(f"err must be a magnitude of 0 or more, not {err}.")
    if columns is not None and bands is not None:
        raise ValueError("Give bands or columns, not both: the keys of columns are the bands.")
    named = None if bands is None else canonical_all(bands)
    wanted = [
        fold(x)
        for pair in (columns or {}).values()
        for x in (pair if isinstance(pair, tuple | list) else [pair])
        if isinstance(x, str)
    ]

    def is_header(names: Sequence[str]) -> bool:
        if columns is not None:
            return bool(wanted) and bool(set(wanted) & set(map(fold, names)))
        bare_letters = err is not None and named is not None
        return base9.is_header(names) or gaia.is_header(names) or magnitudes.is_header(names, bare_letters)

    table = read_table(path, is_header)
    constant = None if err is None else np.float64(err)
    if not table.named and columns is None:
        if named is None or len(table.names) != len(named) or err is None:
            return legus.read(table, Path(os.fspath(path)), named, classes, class_column, limits)  # type: ignore[arg-type]
        columns = dict(zip(named, table.names, strict=True))
    if limits is not None:
        raise ValueError("limits is for LEGUS catalogues. For others, give it to Photometry.")
    if columns is None and base9.is_header(table.names):
        return base9.read(table, named, system)
    if columns is None and gaia.is_header(table.names) and all("Gaia" in band for band in named or ()):
        return gaia.read(table, named, constant)
    survey = surveys.recognise(table) if columns is None else None
    if survey is not None:
        table.notes.append(f"The layout of {survey.name}")
        named = named or surveys.bands(table, survey, need_errors=err is None)
    chosen = magnitudes.choose(table, named, columns, err is not None)
    found = {band: magnitudes.measure(table, band, c, e or constant, system) for band, (c, e) in chosen.items()}
    if not any(len(components(band)) > 1 for band in named or ()):
        magnitudes.resolve_colours(table, found)
    order = [*(band for band in named or () if band in found), *found]
    found = {band: found[band] for band in order}
    if survey is None:
        return magnitudes.photometry(table, found)
    total = surveys.to_total(table, survey, found)
    return magnitudes.photometry(table, total, rows=surveys.of_class(table, survey, classes))
