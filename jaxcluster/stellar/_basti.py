"""BaSTI-IAC (Hidalgo et al. 2018), solar-scaled, with overshooting, diffusion and mass loss.

It ends on the early asymptotic giant branch (AGB), so the rest of that is taken from MIST.
"""

from functools import cache

import numpy as np

from jaxcluster.stellar._dwarfs import at_common_masses
from jaxcluster.stellar._lachesis import read_packed
from jaxcluster.stellar._late_phases import followed_by, mist_after
from jaxcluster.stellar._mist import HELIUM_BURNING_END
from jaxcluster.stellar._tracks import Tracks, read_only

_FILE = "basti.h5"
# Rows of an isochrone, from 0. The other turning points of giants lie a multiple of five after these.
_TURN_OFF = 299
_GIANT_BRANCH_BASE = 489
_GIANT_BRANCH_TIP = 1289
_HELIUM_BURNING_START = 1299
_FLASH_DROP = 1.2  # in log L, from the tip to the horizontal branch; stars that ignite helium quietly fall by less
_GIANT_STRIDE = 5  # BaSTI has 1600 rows of giants, and a likelihood's cost grows with their number


@cache
def tracks() -> Tracks:
    """BaSTI's stars, completed from MIST's."""
    packed = read_packed(_FILE)
    stars = np.array([_regridded(rows[:, 1:].astype(float)) for rows in packed.isochrones.values()])
    stars = stars.reshape(packed.feh.size, packed.log_age.size, -1, 4)
    agb = mist_after(HELIUM_BURNING_END, packed.feh, packed.log_age)
    agb = _brighter_than(agb, log_l=stars[:, :, -1, 3])
    return read_only(Tracks(packed.feh, packed.log_age, followed_by(stars, agb)))


def _regridded(stars: np.ndarray) -> np.ndarray:
    """An isochrone at the grid's points."""
    main_sequence = at_common_masses(stars[: _TURN_OFF + 1])
    rows = np.r_[
        _TURN_OFF + 1 : _GIANT_BRANCH_BASE,
        _GIANT_BRANCH_BASE:_GIANT_BRANCH_TIP:_GIANT_STRIDE,
        _GIANT_BRANCH_TIP:_HELIUM_BURNING_START,
        _HELIUM_BURNING_START : len(stars) : _GIANT_STRIDE,
    ]
    return np.concatenate([main_sequence, _without_flash(stars)[rows]])


def _without_flash(stars: np.ndarray) -> np.ndarray:
    """The isochrone with no stars between a helium flash and the horizontal branch.

    Most isochrones cross that gap on an empty straight line. Those of [Fe/H] -0.75 have stars in it, which
    interpolation would spread along their neighbours' lines.
    """
    if stars[_GIANT_BRANCH_TIP, 3] - stars[_HELIUM_BURNING_START, 3] < _FLASH_DROP:
        return stars
    steps = np.diff(stars[:, 0], prepend=0.0)
    steps[_GIANT_BRANCH_TIP + 1 : _HELIUM_BURNING_START + 1] = 0.0
    return np.column_stack([np.cumsum(steps), stars[:, 1:]])


def _brighter_than(agb: np.ndarray, log_l: np.ndarray) -> np.ndarray:
    """Each AGB from its first star above a luminosity. Earlier points repeat that star, and so hold none."""
    first = np.argmax(agb[..., 3] > log_l[..., None], axis=-1)
    points = np.maximum(np.arange(agb.shape[2]), first[..., None])
    rest = np.take_along_axis(agb, points[..., None], axis=2)
    rest[..., 0] -= rest[..., :1, 0].copy()
    return rest
