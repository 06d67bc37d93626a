"""Geometry on the sky. Directions are unit vectors, (3, ...), so RA = 0 and the poles are like any other place."""

import numpy as np


def direction(ra: np.ndarray | float, dec: np.ndarray | float) -> np.ndarray:
    """The unit vectors of positions in degrees."""
    ra, dec = np.radians(ra), np.radians(dec)
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


def ra_dec(vector: np.ndarray) -> np.ndarray:
    """RA and Dec in degrees, (2, ...)."""
    x, y, z = vector
    return np.degrees([np.arctan2(y, x) % (2 * np.pi), np.arctan2(z, np.hypot(x, y))])


def place(vector: np.ndarray) -> str:
    """A direction in words."""
    ra, dec = ra_dec(vector)
    return f"RA {ra:.3f}, Dec {dec:+.3f}"


def east_north(ra: np.ndarray | float, dec: np.ndarray | float) -> np.ndarray:
    """The unit vectors of increasing RA and Dec at positions in degrees, (2, 3, ...)."""
    ra, dec = np.radians(ra), np.radians(dec)
    east = [-np.sin(ra), np.cos(ra), np.zeros_like(ra)]
    north = [-np.sin(dec) * np.cos(ra), -np.sin(dec) * np.sin(ra), np.cos(dec)]
    return np.array([east, north])


def chord_squared(centre: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Squared straight distances between unit vectors. A cap of the sphere has exactly the area pi chord^2."""
    return np.maximum(2 - 2 * (centre @ vectors), 0)


def degrees(chord: np.ndarray | float) -> np.ndarray:
    """The angle that a chord spans."""
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))


class Plane:
    """Lambert's equal-area projection about a direction, in radians, with x to the east and y to the north."""

    def __init__(self, towards: np.ndarray) -> None:
        self.origin = towards / np.linalg.norm(towards)
        self.axes = east_north(*ra_dec(self.origin))

    def project(self, vectors: np.ndarray) -> np.ndarray:
        """From directions, (3, ...), to the plane, (2, ...)."""
        return self.axes @ vectors * np.sqrt(2 / (1 + self.origin @ vectors))

    def direction(self, xy: np.ndarray) -> np.ndarray:
        """From the plane, (2, ...), to directions, (3, ...)."""
        squared = xy[0] ** 2 + xy[1] ** 2
        across = self.axes.T @ xy * np.sqrt(np.maximum(1 - squared / 4, 0))
        return across + np.multiply.outer(self.origin, 1 - squared / 2)

    def axes_at(self, vectors: np.ndarray) -> np.ndarray:
        """The origin's east and north, carried along great circles to each direction, (2, 3, directions)."""
        bisector = (vectors + self.origin[:, None]) / (1 + self.origin @ vectors)
        return self.axes[:, :, None] - (self.axes @ vectors)[:, None, :] * bisector
