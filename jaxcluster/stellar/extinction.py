"""The extinction law, and what it does to a broad band."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial.polynomial import polyval

# The two values of A_V at which each band's A_X / A_V is tabulated.
ANCHORS = (1.0, 3.0)


def cardelli(wavelength: ArrayLike, r_v: float = 3.1) -> np.ndarray:
    """A_lambda / A_V of Cardelli, Clayton & Mathis (1989), at wavelengths in Angstrom.

    Their infrared power law is continued beyond 3.3 micron; below 1000 Angstrom the value is held.
    """
    if not 2.0 <= r_v <= 6.0:
        raise ValueError(f"The extinction law is defined for r_v between 2 and 6, not {r_v}.")
    x = np.minimum(1e4 / np.asarray(wavelength, dtype=float), 10.0)
    y, far = x - 1.82, np.maximum(x - 5.9, 0.0)
    regions = [x < 1.1, x < 3.3, x < 8.0, x >= 8.0]
    a = [
        0.574 * x**1.61,
        polyval(y, [1.0, 0.17699, -0.50447, -0.02427, 0.72085, 0.01979, -0.77530, 0.32999]),
        1.752 - 0.316 * x - 0.104 / ((x - 4.67) ** 2 + 0.341) - 0.04473 * far**2 - 0.009779 * far**3,
        polyval(x - 8, [-1.073, -0.628, 0.137, -0.070]),
    ]
    b = [
        -0.527 * x**1.61,
        polyval(y, [0.0, 1.41338, 2.28305, 1.07233, -5.38434, -0.62251, 5.30260, -2.09002]),
        -3.090 + 1.825 * x + 1.206 / ((x - 4.62) ** 2 + 0.263) + 0.2130 * far**2 + 0.1207 * far**3,
        polyval(x - 8, [13.670, 4.257, -0.420, 0.374]),
    ]
    return np.select(regions, a) + np.select(regions, b) / r_v


def dimming(first: Float[Array, "..."], second: Float[Array, "..."], a_v: ArrayLike) -> Float[Array, "..."]:
    """A_X at any A_V, given A_X / A_V at the two anchors.

    The ratio falls as dust reddens the light within a band. Its inverse is taken as linear in A_V,
    so that A_X never turns over as a polynomial would.
    """
    t = (a_v - ANCHORS[0]) / (ANCHORS[1] - ANCHORS[0])
    return a_v * first * second / (second + t * (first - second))
