"""Where to look for clusters: cells of position and astrometry that hold more stars than chance would put there.

A cell's expected count is its share of the frame's positions times its share of the frame's astrometry. So neither a
window in the dust nor a peak in the field's motions stands out, but only stars that are together in both.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import xlogy

from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._stars import Stars

_SKY_CELLS = 2.0 ** -np.arange(6)  # sides, in radii of the frame
_MOTION_CELLS = (1.0, 2.0, 4.0, 8.0)  # sides, in the units of `_compactness`
_SHIFTS = 6  # random placings of each grid, since a cell's edge may cut a cluster
_FEWEST = 4  # stars in a cell
_LEAST_SCORE = 8.0  # a log-likelihood ratio that chance often reaches, so that no cluster that could pass is missed
_BEST_OF_GRID = 3
_FULL_SHARE = 0.07  # of the frame's stars
_COMMON_SHARE = 0.4

# A cell of side 1 holds the best-measured members of a typical open cluster.
_PARALLAX_SIDE = 0.15  # mas
_DEPTH_SIDE = 0.005  # kpc
_MOTION_SIDE = 0.25  # mas/yr
_NEARBY = 1.5  # mas: at larger parallaxes, cells are of equal velocity and not of equal proper motion


def seeds(stars: Stars, frame: Frame, rng: np.random.Generator, near: np.ndarray | None) -> list[np.ndarray]:
    """The indices of the stars in each promising cell, the most promising first.

    Args:
        stars: All of the frame's.
        frame: Their footprint.
        rng: Shifts the grids.
        near: A direction. If given, the one cell of each grid on the sky that holds it is searched, and no other.
    """
    coordinates = _compactness(stars.astrometry)
    found: list[tuple[float, np.ndarray]] = []
    for _ in range(_SHIFTS):
        motion_grids = [_cells(coordinates / side + rng.random((3, 1))) for side in _MOTION_CELLS]
        for side in _SKY_CELLS * frame.radius:
            corner = (
                side * rng.random(2) if near is None else frame.plane.project(near) - side * rng.uniform(0.3, 0.7, 2)
            )
            scaled = (stars.xy - corner[:, None]) / side
            searched = np.full(stars.size, True) if near is None else (np.floor(scaled) == 0).all(axis=0)
            sky = _cells(scaled)
            for motion in motion_grids:
                found += _best_cells(sky, motion, searched)
    return [members for _, members in sorted(found, key=lambda cell: -cell[0])]


def median_motion(stars: Stars) -> np.ndarray:
    """The stars around the median astrometry if they are many, as in a table of members, and otherwise none."""
    coordinates = _compactness(stars.astrometry)
    offsets = np.abs(coordinates - np.median(coordinates, axis=1, keepdims=True)).max(axis=0)
    for side in _MOTION_CELLS[1:] if np.median(stars.astrometry[0]) > _NEARBY else _MOTION_CELLS[1:2]:
        if np.mean(offsets < side) > _COMMON_SHARE:
            return np.flatnonzero(offsets < side)
    return np.array([], int)


def fullest_motion(stars: Stars, rng: np.random.Generator) -> np.ndarray:
    """The stars of the fullest cell in astrometry alone, if it has a good share: a cluster may fill a narrow frame."""
    coordinates = _compactness(stars.astrometry) / _MOTION_CELLS[1]
    grids = [_cells(coordinates + rng.random((3, 1))) for _ in range(_SHIFTS)]
    fullest = max((np.flatnonzero(cells == np.bincount(cells).argmax()) for cells in grids), key=len)
    return fullest if len(fullest) >= max(_FEWEST, _FULL_SHARE * stars.size) else np.array([], int)


def _compactness(astrometry: np.ndarray) -> np.ndarray:
    """Coordinates in which a cluster is about as small at any distance, (3, stars)."""
    parallax = astrometry[0]
    # The integral of 1 / (_PARALLAX_SIDE + _DEPTH_SIDE parallax^2): errors matter far away, and depth nearby.
    along = np.arctan(parallax * np.sqrt(_DEPTH_SIDE / _PARALLAX_SIDE)) / np.sqrt(_DEPTH_SIDE * _PARALLAX_SIDE)
    return np.vstack([along, astrometry[1:] / (_MOTION_SIDE * np.maximum(parallax / _NEARBY, 1))])


def _cells(coordinates: np.ndarray) -> np.ndarray:
    """For each star, the number of its cell in a grid of unit side. Only occupied cells are counted."""
    key = np.zeros(coordinates.shape[1], np.int64)
    for axis in coordinates:
        key = (key << 20) + np.floor(np.clip(axis, -5e5, 5e5)).astype(np.int64)
    return np.unique(key, return_inverse=True)[1]


def _best_cells(sky: np.ndarray, motion: np.ndarray, searched: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """The scores and the stars of the fullest cells of one grid, against what independence would give."""
    on_sky, in_motion = np.bincount(sky), np.bincount(motion)
    joint = sky * len(in_motion) + motion
    cells, count = np.unique(joint[searched], return_counts=True)
    cells, count = cells[count >= _FEWEST], count[count >= _FEWEST]
    here, moving, total = on_sky[cells // len(in_motion)], in_motion[cells % len(in_motion)], len(sky)

    # The log-likelihood ratio of a 2 x 2 table: in this patch of sky or not, with this motion or not.
    table = (count, here - count, moving - count, total - here - moving + count, total)
    margins = (here, total - here, moving, total - moving)
    score = sum(xlogy(n, n) for n in table) - sum(xlogy(n, n) for n in margins)
    score = np.where(count * total > here * moving, score, 0)
    for best in np.argsort(-score)[:_BEST_OF_GRID]:
        if score[best] > _LEAST_SCORE:
            yield score[best], np.flatnonzero(joint == cells[best])
