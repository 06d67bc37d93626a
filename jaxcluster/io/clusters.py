"""What a catalogue of clusters says of itself, so that a command can ask once for all that is lacking."""

import os
import warnings
from pathlib import Path
from typing import NamedTuple

from jaxcluster.bands import meanings
from jaxcluster.io import legus, magnitudes, surveys
from jaxcluster.io.sources import read_table


class Needs(NamedTuple):
    """What is known of a catalogue before it is read.

    Attributes:
        bands: Its bands in the file's order, under their full names where the camera is known. Empty if the file
            doesn't name them, as a LEGUS catalogue without its readme doesn't, or if it can't be read.
        without_camera: For each of `bands` whose camera is not known, the bands that it could be.
        distance_modulus: The galaxy's, if the readme or the survey gives it.
        is_legus: Whether it has no header, as LEGUS's have none.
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
    table = read_table(path, magnitudes.is_header)
    if table.named:
        survey = surveys.recognise(table)
        possible = surveys.possible_bands(table, survey) or surveys.possible_bands(table, survey, need_errors=False)
        distance = survey.distance_modulus if survey else None
    else:
        described = legus.describe(path)
        possible = {name: meanings(name) or [name] for name in described.bands or ()}
        distance = described.distance_modulus
    bands = tuple(options[0] if len(options) == 1 else name for name, options in possible.items())
    return Needs(
        bands, {name: options for name, options in possible.items() if len(options) > 1}, distance, not table.named
    )
