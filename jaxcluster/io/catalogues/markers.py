"""The numbers that catalogues write for a value that was not measured."""

from collections.abc import Sequence

import numpy as np

from jaxcluster.photometry import LARGEST_MAGNITUDE

_LARGE = np.array([44.444, 66.666, 99.999, 999.0, 9999.0, 99999.0])  # of either sign
_LARGEST_ERROR = 9.0  # 9.999 marks a missing one
_LARGE_ERROR = 1.0
# These could be magnitudes, so they are markers only if they lie far from a table's apparent magnitudes.
_SMALL = np.array([0.0, -1.0, -9.0, -9.9, -9.99, -9.999, -9.9999, -10.0])
_IN_COLOURS = np.array([9.99, 9.999, 9.9999])  # of either sign
_SMALL_IN_COLOURS = np.array([-9.0, -9.9, -10.0, 9.0, 9.9, 10.0])  # only if far from the column's other colours
_APPARENT = 5.0  # a median magnitude fainter than this is no absolute one
_GAP = 2.0  # mag, between such a marker and any other value
_ROUNDING = 1e-5  # of float32


def _is_among(values: np.ndarray, markers: np.ndarray, rtol: float = 0.0) -> np.ndarray:
    found = np.zeros(len(values), bool)
    for marker in markers:
        found |= np.abs(values - marker) <= _ROUNDING + rtol * abs(marker)
    return found


def ordinary(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The magnitudes in some columns that can't be markers, all together."""
    values = np.concatenate([np.empty(0), *columns])
    values = values[np.abs(values) <= LARGEST_MAGNITUDE]
    might_be_marker = values <= _SMALL.max() + _ROUNDING
    might_be_marker[might_be_marker] = _is_among(values[might_be_marker], _SMALL)
    return values[~might_be_marker]


def in_magnitudes(values: np.ndarray, err: np.ndarray, is_colour: bool, others: np.ndarray) -> np.ndarray:
    """Which values of a column are markers.

    Args:
        values: Its magnitudes or colours.
        err: Their errors, with NaN where there is none.
        is_colour: Whether they are colours.
        others: The table's `ordinary` magnitudes.
    """
    is_marker = np.abs(values) > LARGEST_MAGNITUDE
    if is_colour:
        is_marker |= _is_among(np.abs(values), _IN_COLOURS)
        colours = values[~np.isnan(values) & ~is_marker & ~_is_among(values, _SMALL_IN_COLOURS)]
        return is_marker | _is_among(values, _far_from(colours, _SMALL_IN_COLOURS))
    if not np.any(values <= _SMALL.max() + _ROUNDING) or not others.size or np.median(others) <= _APPARENT:
        return is_marker
    is_measured_zero = (values == 0) & (err > 0)
    return is_marker | (_is_among(values, _far_from(others, _SMALL)) & ~is_measured_zero)


def _far_from(values: np.ndarray, markers: np.ndarray) -> np.ndarray:
    """The markers that stand apart from all these values. None does if there are no values."""
    return np.array([marker for marker in markers if values.size and np.abs(values - marker).min() > _GAP])


def why_not_errors(err: np.ndarray) -> str | None:
    """Why a column's values are unlikely to be errors in magnitudes, if they are. Even a faint band has small ones."""
    given = err[(err > 0) & ~_is_among(err, np.append(_LARGE, _IN_COLOURS), rtol=0.02)]
    if np.unique(given).size > 1 and given.min() >= _LARGE_ERROR:
        return f"its smallest is {given.min():g}"
    return None


def in_errors(err: np.ndarray, has_large_errors: bool) -> np.ndarray:
    """Which errors mark their values as not measured."""
    too_large = _is_among(err, _LARGE, rtol=1e-4) if has_large_errors else err > _LARGEST_ERROR
    return (err < 0) | too_large


def without_negative_markers(values: np.ndarray) -> np.ndarray:
    """Fluxes, their logarithms, or astrometry, with NaN for such as -99 and -9999."""
    return np.where(_is_among(-values, np.array([99, 99.99, 99.999, 999, 9999, 99999]), rtol=1e-6), np.nan, values)


def why_not_magnitudes(values: np.ndarray) -> str | None:
    """Why a column's values can't be magnitudes, if they can't. Markers may have had a correction added."""
    values = values[~np.isnan(values)]
    beyond = values[np.abs(values) > LARGEST_MAGNITUDE]
    odd = beyond[~_is_among(np.abs(beyond), _LARGE, rtol=0.1)]
    if odd.size > 0.2 * values.size and np.unique(odd).size >= max(min(3, values.size), 2):
        return f"it has values such as {odd[0]:g}"
    is_tiny = (values > 0) & (values < 0.01)
    if values.size > 1 and is_tiny.mean() > 0.5:
        return f"it has values such as {values[is_tiny][0]:g}"
    return None
