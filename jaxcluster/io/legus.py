"""What is known of a LEGUS catalogue from outside it: from its readme, or from its field's name."""

import re
from pathlib import Path
from typing import NamedTuple

from jaxcluster.io.packed import plain_name
from jaxcluster.io.text import read_lines

_BAND = re.compile(r"^\s*\d+\.\s+final total mag in\s+(\S+)", re.IGNORECASE | re.MULTILINE)
_DISTANCE = re.compile(r"distance modulus used\s+(\d+\.?\d*)", re.IGNORECASE)
# The first column so described is the one to use: the inspectors' mode, or one inspector's class, or a hybrid.
_CLASS = re.compile(
    r"^\s*(\d+)\.\s+(final morphological flag|final assigned class .{0,80}\bmode\b|visual classification done by)",
    re.IGNORECASE | re.MULTILINE,
)


class Description(NamedTuple):
    """A catalogue's bands in the file's order, its galaxy's distance, and the number of its column of classes."""

    bands: tuple[str, ...] | None = None
    distance_modulus: float | None = None
    class_column: int | None = None


def _ngc628(v_band: str) -> Description:
    return Description(("WFC3_F275W", "WFC3_F336W", "ACS_F435W", v_band, "ACS_F814W"), 29.98)


_KNOWN_FIELDS = {"ngc628-c": _ngc628("ACS_F555W"), "ngc628-e": _ngc628("WFC3_F555W")}


def beside(path: Path) -> Path:
    """Where the archive puts a catalogue's readme."""
    return path.with_name(plain_name(path.name)).with_suffix(".readme")


def describe(path: Path) -> Description:
    """What the readme beside a catalogue says of it, or else what is known of the field in its name."""
    field = re.search(r"(?:^|_)([a-z]+\d+(?:-[a-z]+\d*)?)(?:_multiband|\.)", path.name.lower())
    name = field[1] if field else path.stem
    known = _KNOWN_FIELDS.get(name, Description())
    for readme in (beside(path), path.with_suffix(".readme"), path.with_name(f"{name}.readme")):
        if readme.is_file():
            text = "\n".join(read_lines(readme))
            distance = _DISTANCE.search(text)
            class_column = _CLASS.search(text)
            return Description(
                bands=tuple(_BAND.findall(text)) or known.bands,
                distance_modulus=float(distance[1]) if distance else known.distance_modulus,
                class_column=int(class_column[1]) if class_column else None,
            )
    return known
