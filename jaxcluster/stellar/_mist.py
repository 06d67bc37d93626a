"""The default grid: MIST (Dotter 2016; Choi et al. 2016)."""

from functools import cache

import numpy as np

from jaxcluster.stellar._dwarfs import extend_like
from jaxcluster.stellar._lachesis import COLUMNS, read_packed
from jaxcluster.stellar._tracks import Tracks, read_only

# The equivalent evolutionary points (EEPs) at which phases begin or end.
MAIN_SEQUENCE_MIDDLE = 353
MAIN_SEQUENCE_END = 454
GIANT_BRANCH_TIP = 605
HELIUM_BURNING_START = 631
HELIUM_BURNING_END = 707
AGB_END = 1409

_FILE = "mist_v2.5_vvcrit0.4.h5"
# More metal-poor isochrones have no model atmospheres, and many stop before the turn-off.
_LOWEST_FEH = -2.5
_BIRTH_POINTS = 32


@cache
def tracks() -> Tracks:
    """MIST's stars, from log age 5 and [Fe/H] -2.5."""
    packed = read_packed(_FILE, (*COLUMNS, "dm_deep"), lowest_feh=_LOWEST_FEH)
    stars = np.full((packed.feh.size, packed.log_age.size, _BIRTH_POINTS + packed.points, 4), np.nan)
    at_eeps = stars[:, :, _BIRTH_POINTS:]
    for index, rows in packed.isochrones.items():
        columns = rows.T
        eep, mass, *surface, slope = columns.compress(np.isfinite(columns[:5]).all(axis=0), axis=1).astype(float)
        points = eep.astype(int)
        for k, column in enumerate([_untied(mass, slope), *surface]):
            at_eeps[index][points, k] = column
    # The richest models start at 0.5 solar masses.
    for richest, neighbour in zip(at_eeps[-1], at_eeps[-2], strict=True):
        extend_like(richest, neighbour)
    for isochrones in stars:
        _add_birth_line(isochrones)
    return read_only(Tracks(packed.feh, packed.log_age, stars))


def by_eep() -> Tracks:
    """MIST's stars, numbered by their EEPs, for other grids to borrow from."""
    feh, log_age, stars = tracks()
    return Tracks(feh, log_age, stars[:, :, _BIRTH_POINTS:])


def _untied(mass: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Restore the small steps in mass that float32 has rounded away, from the stored dm/dEEP.

    Otherwise a short, bright phase would get either no stars at all or far too many.
    """
    step = np.diff(mass)
    from_slope = np.fmax(np.abs(slope[1:] + slope[:-1]) / 2, 0)  # 0 where the slope is missing
    resolution = np.spacing(mass[1:].astype(np.float32))
    step = np.where(step < 16 * resolution, np.clip(from_slope, step - resolution, step + resolution), step)
    return mass[0] + np.concatenate([[0.0], np.cumsum(step)])


def _add_birth_line(isochrones: np.ndarray) -> None:
    """Give young isochrones their low-mass stars, in place, each held at the first model of its track.

    Tracks of lower mass begin later, so those first models are the first points of older isochrones.
    """
    first = [isochrone[np.isfinite(isochrone[:, 0])][0] for isochrone in isochrones[:_BIRTH_POINTS]]
    for age, isochrone in enumerate(isochrones[:_BIRTH_POINTS]):
        lowest = first[age][0]
        for later in range(age + 1, _BIRTH_POINTS):
            if first[later][0] < lowest:
                isochrone[_BIRTH_POINTS - 1 - later] = first[later]
                lowest = first[later][0]
        # Repeat the isochrone's own first point, so that no gap is bridged across the join.
        start = _BIRTH_POINTS - 1 - age
        isochrone[start : np.argmax(isochrone[:, 0] >= first[age][0])] = first[age]
