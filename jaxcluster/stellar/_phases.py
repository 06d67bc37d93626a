"""Evolutionary points for isochrones that have none.

An isochrone is cut into phases, and each phase gets a fixed number of points, evenly spaced along its
length in the Hertzsprung-Russell diagram.
"""

import numpy as np

# Points in: the pre-main sequence; the main sequence below the turn-off, and above it; the subgiant and red
# giant branches; core helium burning up to, and after, its hottest point; the early and the pulsing AGB.
_POINTS = (100, 150, 50, 50, 80, 50, 50, 50, 20)
FIRST_POINT = tuple(sum(_POINTS[:phase]) for phase in range(len(_POINTS)))  # of each phase
_PHASE_OF_POINT = np.repeat(np.arange(len(_POINTS)), _POINTS)
_ALONG_PHASE = np.concatenate([np.linspace(0, 1, count) for count in _POINTS])
_TEFF_WEIGHT = 5.0  # a step in log Teff counts this much more than one in log L, as it roughly does in a CMD
_GIANT_LOG_G = 3.3

Stars = dict[str, np.ndarray]


def phases_from_labels(labels: np.ndarray, stars: Stars) -> np.ndarray:
    """Each star's phase, from PARSEC's labels. Those flicker near their boundaries, so the order is enforced."""
    ordered = np.sort(labels).astype(int)
    phases = np.array([0, 1, 3, 4, 5, 5, 5, 7, 8])[ordered]
    _split_at_hottest(phases, 1, stars)
    _split_at_hottest(phases, 5, stars)
    return phases


def phases_from_shape(stars: Stars) -> np.ndarray:
    """Each star's phase, from the turning points of the isochrone."""
    log_l, log_teff, rows = stars["log_l"], stars["log_teff"], np.arange(len(stars["mass"]))

    def first(condition: np.ndarray, after: int) -> int:
        return int(np.min(rows[condition & (rows >= after)], initial=rows[-1]))

    turn_off = int(np.argmax(log_teff[: first(stars["log_g"] < _GIANT_LOG_G, 0) + 1]))
    # The tip is the brightest giant before the luminosity falls again.
    giant = first(log_teff < min(3.7, log_teff[turn_off] - 0.07), turn_off)
    rising = first(log_l > np.minimum.accumulate(np.where(rows >= giant, log_l, np.inf)) + 0.1, giant)
    brightest = np.maximum.accumulate(np.where(rows >= rising, log_l, -np.inf))
    tip = rising + int(np.argmax(log_l[rising : first(log_l < brightest - 0.1, rising) + 1]))
    # The base of the branch lies farthest below the line from the turn-off to the tip.
    x, y = (values[turn_off : tip + 1] - values[turn_off] for values in (log_teff, log_l))
    base = turn_off + int(np.argmax(y * x[-1] - x * y[-1]))
    phases = np.array([1, 3, 4, 5])[np.searchsorted([turn_off, base, tip], rows)]
    _split_at_hottest(phases, 5, stars)
    return phases


def _split_at_hottest(phases: np.ndarray, phase: int, stars: Stars) -> None:
    if (rows := np.flatnonzero(phases == phase)).size:
        phases[rows[np.argmax(stars["log_teff"][rows]) + 1 :]] = phase + 1


def resample(stars: Stars, phases: np.ndarray) -> tuple[np.ndarray, Stars]:
    """The evolutionary points that the isochrone has, and its columns at them. `phases` must be in order."""
    steps = np.hypot(np.diff(stars["log_l"]), _TEFF_WEIGHT * np.diff(stars["log_teff"]))
    length = np.concatenate([[0.0], np.cumsum(steps + 1e-9)])
    (points,) = np.nonzero(np.bincount(phases, minlength=len(_POINTS))[_PHASE_OF_POINT])
    first = length[np.searchsorted(phases, _PHASE_OF_POINT[points], side="left")]
    last = length[np.searchsorted(phases, _PHASE_OF_POINT[points], side="right") - 1]
    places = np.minimum(first + (last - first) * _ALONG_PHASE[points], last)
    return points, {name: np.interp(places, length, x) for name, x in stars.items()}
