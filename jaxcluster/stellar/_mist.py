"""The default grid: MIST (Dotter 2016; Choi et al. 2016)."""

import numpy as np

from jaxcluster.stellar._lachesis import read_packed
from jaxcluster.stellar._tracks import Tracks

_FILE = "mist_v2.5_vvcrit0.4.h5"
_COLUMNS = ("eep", "initial_mass", "log_Teff", "log_g", "log_L", "dm_deep")
# More metal-poor isochrones have no model atmospheres, and many stop before the turn-off.
_LOWEST_FEH = -2.5
_YOUNGEST = 5.0
_BIRTH_POINTS = 32


def tracks() -> Tracks:
    """MIST's stars, from log age 5 and [Fe/H] -2.5."""
    feh, log_age, stars = mist_stars(lowest_feh=_LOWEST_FEH, youngest=_YOUNGEST)
    stars = np.pad(stars, ((0, 0), (0, 0), (_BIRTH_POINTS, 0), (0, 0)), constant_values=np.nan)
    for isochrones in stars:
        _add_birth_line(isochrones)
    return Tracks(feh, log_age, stars)


def mist_stars(*, lowest_feh: float, youngest: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """MIST's axes of [Fe/H] and log age, from the given values upwards, and its stars.

    The stars are (feh, log_age, EEP, 4): initial mass, log Teff, log g and log L, or NaN where there is no model.
    """
    packed = read_packed(_FILE, _COLUMNS, lowest_feh=lowest_feh, youngest=youngest)
    stars = np.full((packed.feh.size, packed.log_age.size, packed.points, 4), np.nan)
    for index, rows in packed.isochrones.items():
        eep, mass, *surface, slope = rows[np.isfinite(rows[:, :5]).all(axis=1)].astype(float).T
        stars[index][eep.astype(int)] = np.column_stack([_untied(mass, slope), *surface])
    return packed.feh, packed.log_age, stars


def _untied(mass: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Restore the small steps in mass that float32 has rounded away, from the stored dm/dEEP.

    Otherwise a short, bright phase would get either no stars at all or far too many.
    """
    step = np.diff(mass)
    from_slope = np.nan_to_num(np.abs(slope[1:] + slope[:-1]) / 2)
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
