"""King's (1962) surface density, unnormalised. Radii are chords of the unit sphere."""

from typing import TypeAlias

import numpy as np

Radius: TypeAlias = float | np.ndarray


def density(squared: np.ndarray, core: Radius, tidal: Radius) -> np.ndarray:
    """Stars per steradian at these squared radii."""
    at_edge = 1 / np.sqrt(1 + (tidal / core) ** 2)
    return np.maximum(1 / np.sqrt(1 + squared / core**2) - at_edge, 0) ** 2


def enclosed(squared: np.ndarray | float, core: Radius, tidal: Radius) -> np.ndarray:
    """The integral of `density` within these squared radii."""
    x = np.minimum(squared, tidal**2) / core**2
    edge = 1 + (tidal / core) ** 2
    return np.pi * core**2 * (np.log1p(x) - 4 * x / (np.sqrt(1 + x) + 1) / np.sqrt(edge) + x / edge)


def half_radius(core: float, tidal: float) -> float:
    """The radius that holds half of the stars."""
    radii = np.geomspace(0.05 * core, tidal, 60)
    counts = enclosed(radii**2, core, tidal)
    return float(np.interp(counts[-1] / 2, counts, radii))
