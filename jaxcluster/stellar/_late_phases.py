"""MIST's evolved stars, for the grids that end before the asymptotic giant branch (AGB) does.

A phase is handed over as (feh, log_age, points, 4): the natural log of each star's initial mass over that of the
first, then log Teff, log g and log L. It so keeps its width in log mass, which sets its number of stars.
"""

import numpy as np
from scipy.interpolate import make_interp_spline

from jaxcluster.stellar import _mist


def mist_after(first_eep: int, feh: np.ndarray, log_age: np.ndarray) -> np.ndarray:
    """MIST's stars from one of its points to the end of the AGB, interpolated to another grid's axes."""
    mist = _mist.by_eep()
    late = mist.stars[:, :, first_eep : _mist.AGB_END + 1]
    near_feh = _bracketing(mist.feh, feh)
    near_age = _bracketing(mist.log_age, log_age)
    late = late[near_feh, near_age].copy()
    late[..., 0] = np.log(late[..., 0] / late[..., :1, 0])
    late = _interpolated(late, mist.feh[near_feh], feh, axis=0)
    return _interpolated(late, mist.log_age[near_age], log_age, axis=1)


def followed_by(stars: np.ndarray, late: np.ndarray) -> np.ndarray:
    """A grid's stars, then the late ones, which start at the highest mass of each isochrone."""
    joined = np.concatenate([stars, late], axis=2)
    last_mass = np.nanmax(stars[..., 0], axis=-1, keepdims=True)
    # Interpolation can leave a step a rounding error below zero.
    joined[:, :, stars.shape[2] :, 0] = last_mass * np.exp(_never_falling(late[..., 0]))
    return joined


def _never_falling(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), np.nan, np.fmax.accumulate(values, axis=-1))


def _bracketing(nodes: np.ndarray, wanted: np.ndarray) -> slice:
    """The nodes that span the wanted values."""
    nodes, wanted = nodes.round(4), wanted.round(4)
    return slice(np.searchsorted(nodes, wanted[0], side="right") - 1, np.searchsorted(nodes, wanted[-1]) + 1)


def _interpolated(values: np.ndarray, nodes: np.ndarray, wanted: np.ndarray, axis: int) -> np.ndarray:
    """Linear interpolation along an axis. Values on the same nodes stay as they are, with their missing points."""
    if nodes.shape == wanted.shape and np.allclose(nodes, wanted):
        return values
    return make_interp_spline(nodes, values, k=1, axis=axis)(wanted)
