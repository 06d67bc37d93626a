"""What a catalogue of clusters says of itself, so that a command can ask once for all that is lacking."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

from jaxcluster.bands import meanings
from jaxcluster.io import layouts, legus
from jaxcluster.io.catalogues.recognise import open_table


class Needs(NamedTuple):
    """What is known of a catalogue before it is read.

    Attributes:
        bands: Its bands in the file's order, under their full names where the camera is known. Empty if the file
            doesn't name them, as a LEGUS catalogue without its readme doesn't, or if it can't be read.
        without_camera: For each of `bands` whose camera is not known, the bands that it could be.
        distance_modulus: The galaxy's, if the readme or the survey gives it.
        is_legus: Whether it has no header that names a band, as LEGUS's have none.
    """

    bands: tuple[str, ...]
    without_camera: dict[str, list[str]]
    distance_modulus: float | None
    is_legus: bool = False


def needs(path: str | os.PathLike[str]) -> Needs:
    """Which of a catalogue's cameras are known, and its distance.

    A missing or damaged file raises nothing here: `read_photometry` says what is wrong with it.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # reading the catalogue gives them again
            return _needs(Path(path))
    except (OSError, ValueError):
        return Needs((), {}, None)


def _needs(path: Path) -> Needs:
    table = open_table(path, None, bare_letters=False)
    matches = layouts.recognise(table)
    is_legus = not matches and (not table.named or layouts.legus.first_magnitude(table) is not None)
    possible: dict[str, list[str]] = {}
    distance = None
    if matches:
        offers = [offer for offer in matches[0].offers if not offer.is_doubtful]
        offers = [offer for offer in offers if offer.errors] or offers
        possible = {band.written: list(band.options) for offer in offers for band in offer.bands if band.options}
        distance = matches[0].layout.distance_modulus
    elif is_legus:
        described = legus.describe(path)
        possible = {name: meanings(name) or [name] for name in described.bands or ()}
        distance = described.distance_modulus
    bands = tuple(options[0] if len(options) == 1 else name for name, options in possible.items())
    without_camera = {name: options for name, options in possible.items() if len(options) > 1}
    return Needs(bands, without_camera, distance, is_legus)
