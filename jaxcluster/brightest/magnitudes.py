"""Between log10 of luminosity in erg/s/Hz and absolute magnitude."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._units import in_unit
from jaxcluster.stellar import Band, ab_offset

LOG_L = "dex(erg / (s Hz))"  # the unit of every `log_l`
_PARSEC = 3.0856775814913673e18  # cm
_AB_ZERO = 2.5 * math.log10(4 * math.pi * (10 * _PARSEC) ** 2) - 48.6  # the magnitude of 1 erg/s/Hz


def _numbers(x: ArrayLike, unit: str, name: str) -> Any:
    """JAX arrays stay as they are, so that they can be traced. Anything else keeps float64."""
    return x if isinstance(x, jax.Array) else np.asarray(in_unit(x, unit, name), dtype=float)


def ab_magnitude(log_l: ArrayLike) -> Any:
    """The absolute AB magnitude of a luminosity.

    Args:
        log_l: log10 of the luminosity in erg/s/Hz, of any shape.

    Returns:
        Magnitudes, in the shape of `log_l`.
    """
    return _AB_ZERO - 2.5 * _numbers(log_l, LOG_L, "log_l")


def vega_magnitude(log_l: ArrayLike, band: str | Band = "V") -> Any:
    """The absolute Vega magnitude of a luminosity in the given band.

    Args:
        log_l: log10 of the luminosity in erg/s/Hz, of any shape.
        band: A band's name, or a `Band` with its curve.

    Returns:
        Magnitudes, in the shape of `log_l`.
    """
    return ab_magnitude(log_l) - ab_offset(band)


def from_ab_magnitude(mag: ArrayLike) -> Any:
    """The luminosity of an absolute AB magnitude.

    Args:
        mag: Absolute AB magnitudes, of any shape.

    Returns:
        log10 of erg/s/Hz, in the shape of `mag`.
    """
    return (_AB_ZERO - _numbers(mag, "mag(AB)", "mag")) / 2.5


def from_vega_magnitude(mag: ArrayLike, band: str | Band = "V") -> Any:
    """The luminosity of an absolute Vega magnitude.

    Args:
        mag: Absolute Vega magnitudes, of any shape.
        band: A band's name, or a `Band` with its curve.

    Returns:
        log10 of erg/s/Hz, in the shape of `mag`.
    """
    return from_ab_magnitude(_numbers(mag, "mag", "A Vega magnitude") + ab_offset(band))
