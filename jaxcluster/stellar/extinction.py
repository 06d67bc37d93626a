"""Extinction laws, and what they do to a broad band."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial.polynomial import polyval
from scipy.interpolate import CubicSpline, PchipInterpolator

from jaxcluster._util import as_float, is_concrete

# The two values of A_V at which each band's A_X / A_V is tabulated.
ANCHORS = (1.0, 3.0)
TABLE_R_V = 3.1
R_V_RANGE = (2.0, 6.0)
LAWS = ("milky_way", "fitzpatrick", "starburst", "lmc", "smc")
WITH_R_V = LAWS[:2]  # the laws in which it can vary
# Gordon et al. (2003): R_V, the ultraviolet's six parameters, and A / A_V at some wavelengths in micron.
_CLOUDS = {
    "lmc": (
        3.41,
        (-0.890, 0.998, 2.719, 0.400, 4.579, 0.934),
        {2.198: 0.10, 1.65: 0.186, 1.25: 0.257, 0.55: 1.0, 0.44: 1.293, 0.37: 1.518},
    ),
    "smc": (
        2.74,
        (-4.959, 2.264, 0.389, 0.461, 4.6, 1.0),
        {2.198: 0.11, 1.65: 0.169, 1.25: 0.25, 0.81: 0.567, 0.65: 0.801, 0.55: 1.0, 0.44: 1.374, 0.37: 1.672},
    ),
}
_JOINTS = 1 / np.array([0.27, 0.26])  # wavenumbers at which an optical curve meets the ultraviolet's
# Fitzpatrick (1999): at some wavelengths in micron, A / E(B-V) by the powers of R_V.
_FITZPATRICK = {
    np.inf: (0.0,),
    2.65: (0.0, 0.265 / TABLE_R_V),
    1.22: (0.0, 0.829 / TABLE_R_V),
    0.600: (-0.426, 1.0044),
    0.547: (-0.050, 1.0016),
    0.467: (0.701, 1.0016),
    0.411: (1.208, 1.0032, -0.00033),
}


class Law(NamedTuple):
    name: str = "milky_way"
    r_v: float = TABLE_R_V

    def __call__(self, wavelength: ArrayLike) -> np.ndarray:
        """A_lambda / A_V at wavelengths in Angstrom."""
        if self.name not in LAWS:
            raise ValueError(f"The extinction law is one of {', '.join(LAWS)}, not {self.name!r}.")
        if self.name == "milky_way":
            return cardelli(wavelength, self.r_v)
        if self.name == "fitzpatrick":
            return fitzpatrick(wavelength, self.r_v)
        if self.r_v != TABLE_R_V:
            raise ValueError(f"The {self.name} law has its own R_V. Leave r_v out.")
        x = np.minimum(1e4 / np.asarray(wavelength, dtype=float), 10.0)
        # These laws end at 2.2 micron. Beyond it they follow the Milky Way's power law.
        inside, beyond = np.maximum(x, 1 / 2.198), np.minimum(2.198 * x, 1.0) ** 1.61
        return beyond * (_calzetti(inside) if self.name == "starburst" else _gordon(inside, *_CLOUDS[self.name]))


def _calzetti(x: np.ndarray) -> np.ndarray:
    """Calzetti et al. (2000), at wavenumbers in 1 / micron."""
    return 1 + 2.659 / 4.05 * np.where(
        x < 1 / 0.63, polyval(x, [-1.857, 1.040]), polyval(x, [-2.156, 1.509, -0.198, 0.011])
    )


def _fitzpatrick_massa(x: np.ndarray, r_v: float, parameters: tuple[float, ...]) -> np.ndarray:
    """The ultraviolet's form of Fitzpatrick & Massa (1990), at wavenumbers in 1 / micron."""
    c1, c2, c3, c4, centre, width = parameters
    bump = x**2 / ((x**2 - centre**2) ** 2 + (x * width) ** 2)
    far = np.maximum(x - 5.9, 0.0)
    return 1 + (c1 + c2 * x + c3 * bump + c4 * (0.5392 * far**2 + 0.05644 * far**3)) / r_v


def _gordon(x: np.ndarray, r_v: float, ultraviolet: tuple[float, ...], optical: dict[float, float]) -> np.ndarray:
    nodes = np.append(1 / np.array(list(optical)), _JOINTS)
    values = np.append(list(optical.values()), _fitzpatrick_massa(_JOINTS, r_v, ultraviolet))
    return np.where(x < _JOINTS[0], PchipInterpolator(nodes, values)(x), _fitzpatrick_massa(x, r_v, ultraviolet))


def fitzpatrick(wavelength: ArrayLike, r_v: float = 3.1) -> np.ndarray:
    """A_lambda / A_V of Fitzpatrick (1999), at wavelengths in Angstrom. Below 1000 Angstrom the value is held."""
    _require_defined(r_v)
    x = np.minimum(1e4 / np.asarray(wavelength, dtype=float), 10.0)
    slope = -0.824 + 4.717 / r_v
    ultraviolet = (2.030 - 3.007 * slope, slope, 3.23, 0.41, 4.596, 0.99)
    nodes = np.append(1 / np.array(list(_FITZPATRICK)), _JOINTS)
    optical = [polyval(r_v, terms) / r_v for terms in _FITZPATRICK.values()]
    spline = CubicSpline(nodes, np.append(optical, _fitzpatrick_massa(_JOINTS, r_v, ultraviolet)))
    return np.where(x < _JOINTS[0], spline(x), _fitzpatrick_massa(x, r_v, ultraviolet))


def cardelli(wavelength: ArrayLike, r_v: float = 3.1) -> np.ndarray:
    """A_lambda / A_V of Cardelli, Clayton & Mathis (1989), at wavelengths in Angstrom.

    Their infrared power law is continued beyond 3.3 micron; below 1000 Angstrom the value is held.
    """
    _require_defined(r_v)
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


def _require_defined(r_v: float) -> None:
    if not R_V_RANGE[0] <= r_v <= R_V_RANGE[1]:
        raise ValueError(f"The extinction law is defined for r_v between 2 and 6, not {r_v}.")


def check_r_v(r_v: ArrayLike) -> Array:
    """One R_V as an array. It raises if that is known to be outside the law's range."""
    value = as_float(r_v, "", "r_v")
    if value.ndim:
        raise ValueError("r_v is one number, not an array of them. Use jax.vmap for many.")
    if is_concrete(value):
        _require_defined(float(value))
    return value


def r_v_coefficients(ratios: Callable[[float], np.ndarray], own: float) -> Float[np.ndarray, "... 3 2 bands"]:
    """The coefficients for `at_r_v`, from A_X / A_V as a function of R_V, for a change that is 0 at the `own` R_V."""
    nodes = np.array([R_V_RANGE[0], TABLE_R_V, R_V_RANGE[1]])
    inverse = np.linalg.inv(np.vander(1 / nodes - 1 / TABLE_R_V, increasing=True))
    _, linear, quadratic = np.tensordot(inverse, [ratios(node) for node in nodes], axes=1)
    x = 1 / own - 1 / TABLE_R_V
    return np.stack([-x * (linear + x * quadratic), linear, quadratic], axis=-3)


def at_r_v(response: Float[Array, "... 3 2 bands"], r_v: Array) -> Float[Array, "... 2 bands"]:
    """The change in A_X / A_V at the two anchors, from the coefficients of its quadratic in 1 / R_V - 1 / 3.1."""
    x = 1 / r_v - 1 / TABLE_R_V
    return response[..., 0, :, :] + x * (response[..., 1, :, :] + x * response[..., 2, :, :])


def dimming(first: Float[Array, "..."], second: Float[Array, "..."], a_v: ArrayLike) -> Float[Array, "..."]:
    """A_X at any A_V, given A_X / A_V at the two anchors.

    The ratio falls as dust reddens the light within a band. Its inverse is taken as linear in A_V,
    so that A_X never turns over as a polynomial would.
    """
    t = (a_v - ANCHORS[0]) / (ANCHORS[1] - ANCHORS[0])
    return a_v * first * second / (second + t * (first - second))
