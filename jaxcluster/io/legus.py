"""The cluster catalogues of LEGUS (Calzetti et al. 2015; Adamo et al. 2017).

They have no header, their layouts differ, and their names don't say which camera took which band.
So the layout is recognised from the numbers, and the cameras come from a readme or from the user.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxcluster.bands import canonical, canonical_all, columns
from jaxcluster.io import legus_classes, magnitudes, positions
from jaxcluster.io.table import SourceTable
from jaxcluster.io.text import read_lines
from jaxcluster.photometry import Photometry

_SENTINELS = (99.999, 66.666, 44.444, -99, -999)  # not detected, off the frame, no aperture correction; others
_FILTERS = 5
_ENDING_AFTER_PHOTOMETRY = 27  # columns from the first magnitude to the number of filters, which the classes follow
# For each place of the first magnitude, that of the id. One or two pairs of pixel coordinates, RA and Dec lie between.
# A spreadsheet or pandas may have put a column in front.
_ID_COLUMNS = {5: 0, 7: 0, 6: 1, 8: 1}


class Description(NamedTuple):
    bands: tuple[str, ...] | None = None
    distance_modulus: float | None = None


def _ngc628(v_band: str) -> Description:
    return Description(("WFC3_F275W", "WFC3_F336W", "ACS_F435W", v_band, "ACS_F814W"), 29.98)


_KNOWN_FIELDS = {"ngc628-c": _ngc628("ACS_F555W"), "ngc628-e": _ngc628("WFC3_F555W")}


def _readme(path: Path) -> Path:
    return path.with_name(re.sub(r"\.(gz|xz)$", "", path.name)).with_suffix(".readme")


def describe(path: Path) -> Description:
    """What the readme beside a catalogue says of it, or else what is known of the field in its name."""
    field = re.search(r"(?:^|_)([a-z]+\d+(?:-[a-z]+)?)(?:_multiband|\.)", path.name.lower())
    name = field[1] if field else path.stem
    known = _KNOWN_FIELDS.get(name, Description())
    for readme in (_readme(path), path.with_suffix(".readme"), path.with_name(f"{name}.readme")):
        if readme.is_file():
            text = "\n".join(read_lines(readme))
            bands = re.findall(r"^\s*\d+\.\s+final total mag in\s+(\S+)", text, re.IGNORECASE | re.MULTILINE)
            distance = re.search(r"distance modulus used\s+(\d+\.?\d*)", text, re.IGNORECASE)
            return Description(tuple(bands) or known.bands, float(distance[1]) if distance else known.distance_modulus)
    return known


def read(
    source: SourceTable,
    path: Path,
    bands: Sequence[str] | None,
    classes: Iterable[int],
    class_column: int | None,
    limits: Mapping[str, float] | None,
) -> Photometry:
    table = np.column_stack([source.numbers(name) for name in source.names])
    first = _first_magnitude(table, path)
    kinds = _classes(source, table, first, class_column)
    named = bands or describe(path).bands
    if named is None:
        raise ValueError(
            f"{path} doesn't say which camera took each band. Put its readme beside it as "
            f"{_readme(path).name}, or name its five bands (bands=..., or --bands)."
        )
    if len(named := canonical_all(named)) != _FILTERS:
        raise ValueError(f"{path} has {_FILTERS} bands, but {len(named)} were named: {', '.join(named)}.")

    mag, err = (table[:, first + k : first + 2 * _FILTERS : 2] for k in (0, 1))
    missing = np.isnan(mag) | _is_sentinel(mag) | _is_sentinel(err) | (err < 0)
    source.notes.append(f"LEGUS: {', '.join(named)} from columns {first + 1} to {first + 2 * _FILTERS}")
    wanted = magnitudes.of_class(source, kinds, classes)
    keep = wanted & ~missing.all(axis=1)
    if not keep.any():
        raise ValueError(f"The catalogue is empty: in {path}, no object of the wanted classes has a measured band.")
    for k, (bad, what) in enumerate(
        [(~((mag > 5) & (mag < 40)), "an apparent magnitude"), (~(err >= 0), "a valid error")]
    ):
        if (found := np.argwhere(bad & ~missing & keep[:, None])).size:
            row, column = found[0, 0], first + 2 * found[0, 1] + k
            message = f"{table[row, column]:g} is not {what}. Mark a missing value with 99.999."
            raise source.error(row, source.names[column], message)
    source.note_rows(wanted & ~keep, "Rows dropped, with no measured band")
    for band, gaps in zip(named, missing.T, strict=True):
        source.note_rows(gaps & keep, f"Masked in {band}")
    fainter = None
    if limits is not None:
        depth = np.full(_FILTERS, np.nan)
        depth[columns([canonical(band) for band in limits], named, "catalogue")] = list(limits.values())
        fainter = np.where(np.abs(mag - _SENTINELS[0]) < 0.01, depth, np.nan)[keep]
    return Photometry(
        named,
        np.where(missing, np.nan, mag)[keep],
        err[keep],
        ids=magnitudes.names_in(source, source.names[_ID_COLUMNS[first]], keep),
        limits=fainter,
        position=table[keep, first - 2 : first],
        report=source.report(),
    )


def _is_sentinel(values: np.ndarray) -> np.ndarray:
    return (np.abs(values[..., None] - _SENTINELS) < 0.01).any(axis=-1)


def _first_magnitude(table: np.ndarray, path: Path) -> int:
    """The photometry follows an id, one or two pairs of pixel coordinates, RA and Dec."""
    for first in _ID_COLUMNS:
        if table.shape[1] >= first + 2 * _FILTERS:
            ra, dec = table[:, first - 2 : first].T
            mag, err = (table[:, first + k : first + 2 * _FILTERS : 2] for k in (0, 1))
            measured = ~(_is_sentinel(mag) | _is_sentinel(err))
            on_sky = positions.on_sky(ra, dec).all() and np.ptp(dec) < 1
            if on_sky and measured.any() and np.mean((mag > 5)[measured] & (err < 5)[measured]) > 0.8:
                return first
    raise ValueError(
        f"{path} is not a LEGUS catalogue: it lacks RA and Dec followed by five pairs of apparent magnitude "
        "and error. Nor has it a header with magnitudes. Name its columns, as in columns={'V': (2, 3)}; "
        "or if it holds only magnitudes, give bands= and err=."
    )


def _classes(source: SourceTable, table: np.ndarray, first: int, class_column: int | None) -> np.ndarray:
    """Each object's visual class."""
    if class_column is not None:
        if not 1 <= class_column <= table.shape[1] or not legus_classes.holds_classes(table[:, class_column - 1]):
            raise ValueError(f"Column {class_column} of {source.label} doesn't hold classes from 0 to 4.")
        return table[:, class_column - 1]
    start = first + _ENDING_AFTER_PHOTOMETRY
    if (found := legus_classes.find(table[:, start:])) is None:
        possible = [str(k + 1) for k in range(start + 1, table.shape[1]) if legus_classes.holds_classes(table[:, k])]
        hint = f" It may be column {' or '.join(possible)}." if possible else ""
        raise ValueError(
            f"{source.label} has a layout in which the column of the visual class is not known.{hint} Look it up in "
            "the catalogue's readme and give it (class_column=..., or --class-column)."
        )
    place, evidence = found
    source.notes.append(f"Visual classes from column {start + place + 1}, {evidence}")
    return table[:, start + place]
