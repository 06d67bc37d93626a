"""A catalogue's astrometry, checked and put on the axes of its frame."""

from typing import NamedTuple

import numpy as np

from jaxcluster.bands import components
from jaxcluster.photometry import Photometry
from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._sphere import direction, east_north

KM_S = 4.740470  # the speed of 1 mas/yr at a parallax of 1 mas
FEWEST_STARS = 8
_LEAST_ERROR = 1e-3  # mas and mas/yr: a table may round its errors to zero
_NEEDED = {
    "position": "positions",
    "parallax": "parallaxes",
    "proper_motion": "proper motions",
    "parallax_err": "errors of the parallaxes",
    "proper_motion_err": "errors of the proper motions",
}


class Stars(NamedTuple):
    """The stars that have astrometry. The last axis of each array runs over them.

    Attributes:
        row: Each one's in the catalogue.
        direction: Unit vectors, (3, stars).
        xy: Places in the frame's plane, (2, stars).
        axes: The frame's two axes at each star, (2, 3, stars). Unlike east and north, they don't turn near a pole.
        astrometry: Parallax in mas, and proper motion along those axes in mas/yr, (3, stars).
        covariance: Of its errors, (3, 3, stars).
        magnitude: In the best-measured band.
    """

    row: np.ndarray
    direction: np.ndarray
    xy: np.ndarray
    axes: np.ndarray
    astrometry: np.ndarray
    covariance: np.ndarray
    magnitude: np.ndarray

    @property
    def size(self) -> int:
        return len(self.row)

    def select(self, indices: np.ndarray) -> "Stars":
        return Stars(*(np.take(values, indices, axis=-1) for values in self))


def prepare(photometry: Photometry) -> tuple[Stars, Frame]:
    """The stars with a position, a parallax and a proper motion, and the frame that they cover."""
    if not isinstance(photometry, Photometry):
        raise TypeError(f"Members are found in a Photometry, from jc.read_photometry; not {type(photometry).__name__}.")
    columns = {name: getattr(photometry, name) for name in _NEEDED}
    if lacking := [_NEEDED[name] for name, values in columns.items() if values is None or np.isnan(values).all()]:
        raise ValueError(
            f"Members can't be found in this catalogue, since it has no {' and no '.join(lacking)}. Download Gaia's "
            "ra, dec, parallax, pmra and pmdec with their errors, or fit the stars without finding members first."
        )
    table = np.column_stack(list(columns.values()))
    row = np.flatnonzero(np.isfinite(table).all(axis=1))
    if len(row) < FEWEST_STARS:
        raise ValueError(
            f"Only {len(row)} stars have a position, a parallax and a proper motion with errors, and finding members "
            f"needs {FEWEST_STARS}. Fit the stars without finding members first."
        )
    ra, dec = columns["position"][row].T
    directions = direction(ra, dec)
    frame = Frame(directions)

    axes = frame.plane.axes_at(directions)
    turn = np.zeros((len(row), 3, 3))
    turn[:, 0, 0] = 1
    turn[:, 1:, 1:] = np.einsum("acn,bcn->nab", axes, east_north(ra, dec))
    astrometry = np.column_stack([columns["parallax"], columns["proper_motion"]])[row]
    covariance = turn @ _covariance(photometry, row) @ turn.mT
    stars = Stars(
        row=row,
        direction=directions,
        xy=frame.plane.project(directions),
        axes=axes,
        astrometry=np.ascontiguousarray(np.einsum("nab,nb->an", turn, astrometry)),
        covariance=np.ascontiguousarray(np.moveaxis(covariance, 0, -1)),
        magnitude=_filled(magnitudes(photometry)[1][row]),
    )
    return stars, frame


def magnitudes(photometry: Photometry) -> tuple[str, np.ndarray]:
    """The name and values of the band that most stars have. A colour serves only if there is nothing else."""
    is_magnitude = np.array([len(components(band)) == 1 for band in photometry.bands])
    best = int(np.argmax(np.isfinite(photometry.mag).mean(axis=0) + is_magnitude))
    return photometry.bands[best], photometry.mag[:, best]


def knot_weights(magnitude: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Each knot's weight in a linear interpolation to each magnitude, (knots, stars)."""
    rising = knots + 1e-6 * np.arange(len(knots))
    return np.array([np.interp(magnitude, rising, one) for one in np.eye(len(knots))])


def _filled(values: np.ndarray) -> np.ndarray:
    known = np.isfinite(values)
    return np.where(known, values, np.median(values[known]) if known.any() else 0.0)


def _covariance(photometry: Photometry, row: np.ndarray) -> np.ndarray:
    covariance = photometry.astrometric_covariance[row] + _LEAST_ERROR**2 * np.eye(3)
    if (bad := row[np.linalg.det(covariance) <= 0]).size:
        raise ValueError(
            f"The three correlations of the astrometry in row {bad[0]} contradict each other ({bad.size} such rows). "
            "Their order is parallax with pmra, parallax with pmdec, and pmra with pmdec."
        )
    return covariance
