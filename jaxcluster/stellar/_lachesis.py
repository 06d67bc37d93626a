"""Reads the grids of the package lachesis-grids. This is the only module that knows how they are packed."""

from collections.abc import Sequence
from typing import NamedTuple

import h5py
import lachesis_grids
import numpy as np

COLUMNS = ("eep", "initial_mass", "log_Teff", "log_g", "log_L")


class Packed(NamedTuple):
    """A grid as the package ships it.

    Attributes:
        feh, log_age: The axes.
        points: The number of equivalent evolutionary points (EEPs) that an isochrone can have.
        isochrones: A (rows, columns) table, in float32, for each pair of indices into `feh` and `log_age`.
    """

    feh: np.ndarray
    log_age: np.ndarray
    points: int
    isochrones: dict[tuple[int, ...], np.ndarray]


def read_packed(
    name: str, columns: Sequence[str] = COLUMNS, *, lowest_feh: float = -np.inf, youngest: float = -np.inf
) -> Packed:
    """The named columns of one of the package's files, from [Fe/H] `lowest_feh` and log age `youngest` upwards."""
    with h5py.File(lachesis_grids.grid_path(name)) as file:
        feh = file["feh_values"][:]
        log_age = file["age_values"][:]
        points = file["eep_values"].size
        names = list(file.attrs["columns"])
        first_feh = int(np.sum(feh < lowest_feh))
        first_age = int(np.sum(log_age.round(4) < youngest))
        # Isochrones are packed end to end, by [Fe/H] and then by age.
        starts = np.concatenate([[0], np.cumsum(file["lengths"][:])])[first_feh * log_age.size :]
        # Columns are compressed apart, so reading only those wanted saves most of the time.
        rows = np.empty((starts[-1] - starts[0], len(columns)), dtype=np.float32, order="F")
        for k, column in enumerate(columns):
            rows[:, k] = file["values"][starts[0] :, names.index(column)]

    tables = np.split(rows, starts[1:-1] - starts[0])
    shape = (feh.size - first_feh, log_age.size - first_age)
    isochrones = {index: tables[index[0] * log_age.size + first_age + index[1]] for index in np.ndindex(shape)}
    return Packed(feh[first_feh:], log_age[first_age:], points, isochrones)
