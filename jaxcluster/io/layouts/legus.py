"""The cluster catalogues of LEGUS (Calzetti et al. 2015; Adamo et al. 2017).

They have no header, their layouts differ, and their names don't say which camera took which band.
So the layout is recognised from the numbers, and the cameras come from a readme or from the user.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxcluster.bands import canonical_all
from jaxcluster.io import legus as readme
from jaxcluster.io.layouts import legus_classes
from jaxcluster.io.layouts.layout import Errors, Layout, Match, Measured, Offer, Passband
from jaxcluster.io.table import SourceTable

_NOT_DETECTED = 99.999  # 66.666 is off the frame, and 44.444 has no aperture correction
_FILTERS = 5
_APPARENT = (5, 40)  # the range of a cluster's magnitude
_ENDING_AFTER_PHOTOMETRY = 27  # columns from the first magnitude to the number of filters, which the classes follow
# For each place of the first magnitude, that of the id. One or two pairs of pixel coordinates, RA and Dec lie between.
# A spreadsheet or pandas may have put a column in front.
_ID_COLUMNS = {5: 0, 7: 0, 6: 1, 8: 1}


def first_magnitude(table: SourceTable) -> int | None:
    """The place of the first magnitude, from 0, or None if RA and Dec aren't followed by five bands with errors."""
    for first in _ID_COLUMNS:
        if len(table.names) < first + 2 * _FILTERS:
            continue
        ra, dec, *photometry = (_lenient(table, name) for name in table.names[first - 2 : first + 2 * _FILTERS])
        mag, err = np.array(photometry[::2]), np.array(photometry[1::2])
        on_sky = (ra >= 0) & (ra <= 360) & (np.abs(dec) <= 90)
        if on_sky.mean() < 0.9 or np.ptp(dec[on_sky]) > 1:
            continue
        measured = (np.abs(mag) < _APPARENT[1]) & (np.abs(err) < _APPARENT[1])
        if measured.any() and np.mean((mag > _APPARENT[0])[measured] & (err < 5)[measured]) > 0.8:
            return first
    return None


def match(table: SourceTable, first: int, bands: Sequence[str] | None, class_column: str | None) -> Match:
    """The layout of this catalogue, whose first magnitude is at `first`."""
    path = Path(table.label)
    described = readme.describe(path)
    shift = _ID_COLUMNS[first]
    if class_column is None:
        class_column = _class_column(table, first, described.class_column and described.class_column + shift)
    elif not legus_classes.holds_classes(_lenient(table, class_column)):
        raise ValueError(f"Column {class_column} of {table.label} doesn't hold classes from 0 to 4.")

    names = table.names
    layout = Layout(
        f"LEGUS, with {len(names)} columns",
        system="vega",
        ids=(names[shift],),
        position=(names[first - 2], names[first - 1]),
        class_columns=(class_column,),
        distance_modulus=described.distance_modulus,
        has_large_errors=True,
        not_detected=_NOT_DETECTED,
        check=_refuse_impossible,
    )
    offers = []
    for k, band in enumerate(_bands(table, path, bands, described.bands)):
        mag, err = names[first + 2 * k : first + 2 * k + 2]
        offers.append(Offer((Passband(band, (band,)),), mag, Errors((err,)), layout.stated_system))
    return Match(layout, offers)


def _lenient(table: SourceTable, name: str) -> np.ndarray:
    """A column's numbers, with NaN for whatever is none. A bad cell is reported if its column is read."""
    try:
        return table.numbers(name)
    except ValueError:
        return np.array([_number(cell) for cell in table.text(name)])


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _bands(table: SourceTable, path: Path, given: Sequence[str] | None, known: Sequence[str] | None) -> Sequence[str]:
    """The five bands in the file's order. A user who has the readme may ask for some of them, in any order."""
    if known is not None and len(known) == _FILTERS and set(given or ()) <= set(canonical_all(known)):
        return canonical_all(known)
    if given is None:
        raise ValueError(
            f"{table.label} doesn't say which camera took each band. Put its readme beside it as "
            f"{readme.beside(path).name}, or name its five bands (bands=..., or --bands)."
        )
    if len(named := canonical_all(given)) != _FILTERS:
        raise ValueError(f"{table.label} has {_FILTERS} bands, but {len(named)} were named: {', '.join(named)}.")
    return named


def _class_column(table: SourceTable, first: int, in_readme: int | None) -> str:
    """The column of each object's visual class."""
    start = first + _ENDING_AFTER_PHOTOMETRY
    ending = {name: _lenient(table, name) for name in table.names[start:]}
    possible = [name for name, values in list(ending.items())[1:] if legus_classes.holds_classes(values)]
    if in_readme is not None and in_readme <= len(table.names) and table.names[in_readme - 1] in possible:
        found: tuple[int, str] | None = (in_readme - 1 - start, "the readme says so")
    else:
        found = legus_classes.find(list(ending.values()))
    if found is None:
        numbers = [str(table.names.index(name) + 1) for name in possible]
        hint = f" It may be column {' or '.join(numbers)}." if possible else ""
        raise ValueError(
            f"{table.label} has a layout in which the column of the visual class is not known.{hint} Look it up in "
            "the catalogue's readme and give it (class_column=..., or --class-column)."
        )
    place, evidence = found
    table.note_guess(f"Visual classes from column {start + place + 1}", evidence)
    return table.names[start + place]


def _refuse_impossible(table: SourceTable, measured: Sequence[tuple[Offer, Measured]], rows: np.ndarray) -> None:
    for offer, values in measured:
        if (bad := np.flatnonzero(rows & (values.mag <= _APPARENT[0]))).size:
            message = f"{values.mag[bad[0]]:g} is not an apparent magnitude. Mark a missing value with {_NOT_DETECTED}."
            raise table.error(bad[0], offer.column, message)
