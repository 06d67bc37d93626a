"""The default grid: MIST (Dotter 2016; Choi et al. 2016)."""

import numpy as np

from jaxcluster.stellar._lachesis import read_packed
from jaxcluster.stellar.corrections import Bands
from jaxcluster.stellar.extinction import TABLE_R_V
from jaxcluster.stellar.grid import IsochroneGrid

_FILE = "mist_v2.5_vvcrit0.4.h5"
_COLUMNS = ("eep", "initial_mass", "log_Teff", "log_g", "log_L", "dm_deep")
# More metal-poor isochrones have no model atmospheres, and many stop before the turn-off.
_LOWEST_FEH = -2.5
_YOUNGEST = 5.0
_BIRTH_POINTS = 32


def mist(bands: Bands, *, law: str = "milky_way", r_v: float = TABLE_R_V) -> IsochroneGrid:
    """MIST v2.5, rotating at 0.4 of break-up: log age 5 to 10.3, [Fe/H] -2.5 to 0.5.

    Args:
        bands: Names from `available_bands()`, or `Band`s with their curves.
        law: Of extinction: "milky_way", "starburst", "lmc" or "smc".
        r_v: A_V / E(B-V) of the Milky Way's law, from 2 to 6.

    Returns:
        The grid, whose Vega magnitudes come from model atmospheres.

    Example:
        >>> isochrone = mist(["V", "I"]).isochrone(log_age=8.3, feh=-0.4)
    """
    feh, log_age, stars = mist_stars(lowest_feh=_LOWEST_FEH, youngest=_YOUNGEST)
    stars = np.pad(stars, ((0, 0), (0, 0), (_BIRTH_POINTS, 0), (0, 0)), constant_values=np.nan)
    for isochrones in stars:
        _add_birth_line(isochrones)
    mass, log_teff, log_g, log_l = np.moveaxis(stars, -1, 0)
    return IsochroneGrid(
        bands, log_age=log_age, feh=feh, mass=mass, log_teff=log_teff, log_g=log_g, log_l=log_l, law=law, r_v=r_v
    )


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
