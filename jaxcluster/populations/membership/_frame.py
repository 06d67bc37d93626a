"""The part of the sky that a catalogue covers, and how its field stars are spread over it."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from jaxcluster.populations.membership._sphere import Plane, chord_squared, degrees, direction

WIDEST = 60.0  # degrees from the frame's middle
_CORNERS = 180  # of the polygon that outlines the footprint
_PIXELS = 64  # along each side of the field's map
_SMOOTHING = (1.0, 1.5, 2.5, 4.0, 7.0, 12.0, 25.0)  # the widths that are tried, in pixels
_EVEN_STARS = 3.0  # spread evenly under each kernel, so that a few stars don't make a pattern

# The rows are the Galactic axes in ICRS: to the centre, to l = 90 degrees, and to the north pole.
_GALACTIC_CENTRE = direction(266.40499, -28.93617)
_GALACTIC_POLE = direction(192.85948, 27.12825)
_TO_GALACTIC = np.array([_GALACTIC_CENTRE, np.cross(_GALACTIC_POLE, _GALACTIC_CENTRE), _GALACTIC_POLE])


class Frame:
    """The footprint of some stars: their convex hull, trimmed to their box in equatorial and in Galactic coordinates.

    That recovers a cone, a convex polygon or a box, whose edge towards the pole is concave.

    Attributes:
        plane: The projection about the stars' mean direction.
        outline: Directions around the edge, (3, corners).
        area: In steradians.
        radius: That of a cone with the same area, in radians.
    """

    def __init__(self, directions: np.ndarray) -> None:
        self.plane = Plane(directions.mean(axis=1))
        reach = degrees(np.sqrt(chord_squared(self.plane.origin, directions).max()))
        if not reach < WIDEST:
            raise ValueError(
                f"These stars lie up to {reach:.0f} degrees from their middle, and members can be found in a frame of "
                f"at most {WIDEST:.0f}. Select the stars around one cluster."
            )
        try:
            hull = ConvexHull(self.plane.project(directions).T)
        except QhullError:
            raise ValueError("These stars' positions cover no area: all are at one point or on one line.") from None

        self._angles = np.linspace(-np.pi, np.pi, _CORNERS, endpoint=False)
        rays = np.array([np.cos(self._angles), np.sin(self._angles)])
        normals, offsets = hull.equations[:, :2], hull.equations[:, 2:]
        self._reach = 1 / (normals @ rays / -offsets).max(axis=0)
        for rotation in (np.eye(3), _TO_GALACTIC):
            self._reach *= self._share_in_box(rays * self._reach, directions, rotation)
        # The hull of random points misses a share of the area that equals the share of the points on it (Efron 1965).
        self._reach /= np.sqrt(1 - min(len(hull.vertices) / directions.shape[1], 0.5))

        self.outline = self.plane.direction(rays * self._reach)
        self.area = float(np.sum(self._reach * np.roll(self._reach, 1)) * np.sin(2 * np.pi / _CORNERS) / 2)
        self.radius = float(np.sqrt(self.area / np.pi))

        corners = rays * self._reach
        self._low = corners.min(axis=1, keepdims=True)
        self._pixel = np.ptp(corners, axis=1).max() / _PIXELS
        middles = self._low[:, :, None] + (np.indices((_PIXELS, _PIXELS)) + 0.5) * self._pixel
        self._inside = self.contains(middles)

    def _share_in_box(self, rays: np.ndarray, directions: np.ndarray, rotation: np.ndarray) -> np.ndarray:
        """How much of each ray from the middle lies within the stars' range of latitude."""
        pole = rotation[2]
        heights = pole @ directions
        steps = np.linspace(0, 1, 401)[1:]
        along = pole @ self.plane.direction((rays[:, :, None] * steps).reshape(2, -1))
        within = ((along >= heights.min()) & (along <= heights.max())).reshape(-1, len(steps))
        return np.max(np.where(within, steps, steps[0]), axis=1)

    def contains(self, xy: np.ndarray) -> np.ndarray:
        """Whether points of the plane, (2, ...), are in the footprint."""
        edge = np.interp(np.arctan2(xy[1], xy[0]), self._angles, self._reach, period=2 * np.pi)
        return np.hypot(xy[0], xy[1]) <= edge

    def edge_from(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outline as seen from a direction, which may lie outside it.

        A round profile with N(r) stars inside r has `sum(turns * N(r))` in the footprint, by Green's theorem.

        Returns:
            Each corner's squared chord, and the signed share of a full turn that it stands for.
        """
        east = self.plane.axes[0] - (self.plane.axes[0] @ centre) * centre
        north = centre[[1, 2, 0]] * east[[2, 0, 1]] - centre[[2, 0, 1]] * east[[1, 2, 0]]
        bearing = np.arctan2(north @ self.outline, east @ self.outline) / (2 * np.pi)
        steps = (np.diff(np.concatenate([bearing[-1:], bearing, bearing[:1]])) + 0.5) % 1 - 0.5
        return chord_squared(centre, self.outline), (steps[1:] + steps[:-1]) / 2

    def density(self, xy: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The probability density of weighted stars on the sky, at each of them, per steradian.

        It is smoothed as much as best predicts each star from the others, and is even if nothing does better.
        """
        pixels = self._pixels(xy)
        counts = np.zeros(self._inside.shape)
        np.add.at(counts, pixels, weights)
        covered = self._inside | (counts > 0)
        mean = max(weights.sum(), 1e-9) / self._inside.sum()

        best = np.ones(len(weights))
        best_score = 0.0
        for width in _SMOOTHING:
            kernel = np.exp(-0.5 * (np.subtract.outer(np.arange(_PIXELS), np.arange(_PIXELS)) / width) ** 2)
            seen = kernel @ counts @ kernel + _EVEN_STARS
            if_even = mean * (kernel @ covered @ kernel) + _EVEN_STARS
            contrast = (seen[pixels] - weights) / if_even[pixels] / np.mean((seen / if_even)[self._inside])
            if (score := weights @ np.log(contrast)) > best_score:
                best, best_score = contrast, score
        return best / self.area

    def empty_share(self, xy: np.ndarray) -> float:
        """The share of the footprint that is in holes, each of which would hold 20 of these stars if they were even."""
        counts = np.zeros(self._inside.shape, bool)
        counts[self._pixels(xy)] = True
        hole = max(np.sqrt(20 * self._inside.sum() / (np.pi * xy.shape[1])), 1.5)
        far_from_stars = ndimage.distance_transform_edt(~counts) > hole
        return float(far_from_stars[self._inside].mean())

    def _pixels(self, xy: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.clip((xy - self._low) / self._pixel, 0, _PIXELS - 1).astype(int))
