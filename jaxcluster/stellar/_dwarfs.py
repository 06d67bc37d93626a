"""The lower main sequence of the built-in grids.

Every isochrone must start at the same mass. Otherwise a fit can slide that end onto a catalogue's magnitude cut, and
so find a precise and wrong age or metallicity.

Stars are passed around as (rows, 4) tables of initial mass, log Teff, log g and log L.
"""

from collections.abc import Sequence

import numpy as np

from jaxcluster.stellar._tracks import LOWEST_MASS

_SLOPE_BASELINE = 0.1  # dex in mass, over which the slope of an isochrone's end is taken
_WIDE_GAP = 0.03  # dex in mass
_ACROSS_GAP = np.arange(1, 6) / 6
_UNEVOLVED = 0.6  # solar masses; lighter stars hardly change between 1 and 15 Gyr
_UNEVOLVED_POINTS = 80
_EVOLVING_POINTS = 120


def from_lowest_mass(stars: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """The stars, cut or continued to start at `LOWEST_MASS`.

    A short gap is crossed as the isochrone `like` crosses it, or else on a straight line in log mass.
    """
    start = np.log10(stars[0, 0])
    lowest = np.log10(LOWEST_MASS)
    if start <= lowest:
        first = _at(stars, np.array([lowest]))[0]
    elif like is not None:
        at_lowest, at_start = _at(like, np.array([lowest, start]))
        first = stars[0, 1:] + at_lowest - at_start
    else:
        end, farther = _at(stars, np.array([start, start + _SLOPE_BASELINE]))
        first = end + (farther - end) * (lowest - start) / _SLOPE_BASELINE
    return np.vstack([[LOWEST_MASS, *first], stars[stars[:, 0] > LOWEST_MASS]])


def without_gaps(main_sequences: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Main sequences with more stars in their wide gaps.

    They lie on monotonic cubics in log mass (Fritsch & Butland 1984), since a straight line would cut the bends.
    """
    stars = np.concatenate(main_sequences)  # the mass falls between one and the next, so that is no gap
    table = np.column_stack([np.log10(stars[:, 0]), stars[:, 1:]])
    steps = table[1:] - table[:-1]
    gaps = 1 + np.flatnonzero((steps[1:-1, 0] > _WIDE_GAP) & (steps[:-2, 0] > 0) & (steps[2:, 0] > 0))
    gap = steps[gaps]
    # How far the tangent at each end of a gap would miss the other end.
    start, end = (_tangent(gap, steps[gaps + side]) * gap[:, :1] - gap for side in (-1, 1))
    along = _ACROSS_GAP[:, None, None]
    filling = table[gaps] + along * gap + along * (1 - along) * ((1 - along) * start - along * end)
    filling = filling.swapaxes(0, 1).reshape(-1, 4)
    filling[:, 0] = 10 ** filling[:, 0]
    places = np.repeat(gaps + 1, _ACROSS_GAP.size)
    ends = np.cumsum([len(one) for one in main_sequences])[:-1]
    return np.split(np.insert(stars, places, filling, axis=0), ends + np.searchsorted(places, ends))


def _tangent(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The slopes where two steps meet: a weighted harmonic mean of theirs, or 0 at a turning point."""
    width, other_width = one[:, :1], other[:, :1]
    slope, other_slope = one / width, other / other_width
    weight = (width + 2 * other_width) / (3 * (width + other_width))
    product = slope * other_slope
    return np.divide(
        product, weight * other_slope + (1 - weight) * slope, out=np.zeros_like(product), where=product > 0
    )


def at_common_masses(main_sequence: np.ndarray) -> np.ndarray:
    """An old main sequence, up to its turn-off, at points that are equivalent between isochrones.

    The unevolved stars are at the same masses in all, and the rest evenly spaced in log mass.
    """
    stars = from_lowest_mass(main_sequence)
    unevolved = np.geomspace(LOWEST_MASS, _UNEVOLVED, _UNEVOLVED_POINTS, endpoint=False)
    mass = np.concatenate([unevolved, np.geomspace(_UNEVOLVED, stars[-1, 0], _EVOLVING_POINTS)])
    return np.column_stack([mass, _at(stars, np.log10(mass))])


def extend_like(stars: np.ndarray, neighbour: np.ndarray) -> None:
    """Give an isochrone the lowest points of a neighbouring one, in place, shifted to meet its own first star.

    Both are numbered by equivalent points, with NaN where they have none.
    """
    join = np.argmax(np.isfinite(stars[:, 0]))
    (missing,) = np.nonzero(np.isfinite(neighbour[:join, 0]))
    if not missing.size:
        return
    # The masses are stretched, so that the neighbour's at the join becomes the isochrone's own, and the lowest stays.
    stretch = np.log(stars[join, 0] / LOWEST_MASS) / np.log(neighbour[join, 0] / LOWEST_MASS)
    mass = LOWEST_MASS * (neighbour[missing, 0] / LOWEST_MASS) ** stretch
    surface = _at(neighbour[np.isfinite(neighbour[:, 0])], np.log10([*mass, stars[join, 0]]))
    stars[missing] = np.column_stack([mass, surface[:-1] - surface[-1] + stars[join, 1:]])


def _at(stars: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    """The log Teff, log g and log L of an isochrone at some masses."""
    known = np.log10(stars[:, 0])
    return np.array([np.interp(log_mass, known, column) for column in stars[:, 1:].T]).T
