"""What the stars' parallaxes say of a cluster's distance, and of each star's place within the cluster.

A member's parallax follows a Student distribution about the cluster's. Its width has two parts: the star's own error,
which may be underestimated by a common factor, and the cluster's depth.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.optimize import minimize

from jaxcluster._units import in_unit
from jaxcluster._util import as_float, real_number
from jaxcluster.photometry import Photometry

# Gaia's parallaxes less the true ones, and how much that varies with place and magnitude, in mas.
DR3_ZERO_POINT = (-0.017, 0.025)  # Lindegren et al. (2021)
DR2_ZERO_POINT = (-0.029, 0.043)  # Lindegren et al. (2018)

_LARGEST_ZERO_POINT = 2.0  # mas. A larger one was given in microarcseconds.
_FEWEST = 3  # stars with a parallax
_TAILS = 5.0  # degrees of freedom
_DEPTH_PRIOR = (math.log(3.0), 0.7)  # the mean and standard deviation of the natural log of the depth in pc
_INFLATION_PRIOR = (0.0, 0.2)  # the same for the factor on the errors
_MAG_PER_LN = 5 / math.log(10)


class MeanParallax(NamedTuple):
    """A cluster's, in mas, less the zero point. Its error includes the zero point's, which no star reduces."""

    value: Array
    error: Array

    def log_prob(self, distance_modulus: ArrayLike) -> Array:
        """The log-likelihood of a true distance modulus."""
        deviate = (10 ** (2 - jnp.asarray(distance_modulus) / 5) - self.value) / self.error
        return -(deviate**2) / 2 - jnp.log(math.sqrt(2 * math.pi) * self.error)

    def moduli(self, deviates: float, limits: tuple[float, float]) -> tuple[float, float]:
        """The least and the greatest distance modulus within so many errors, and within the limits."""
        value = max(float(self.value), 0.0)
        parallax = np.array([value + deviates * float(self.error), max(value - deviates * float(self.error), 1e-9)])
        near, far = np.clip(10 - 5 * np.log10(parallax), *limits)
        return float(near), float(far)


class Parallaxes(NamedTuple):
    """A cluster's parallaxes, summarised.

    Attributes:
        mean: The cluster's.
        depth: The scale in pc of the stars' distances from its centre, along the line of sight.
        offset: Each star's distance modulus less the cluster's, given its own parallax.
        variance: What remains unknown of that, in mag².
    """

    mean: MeanParallax
    depth: float
    offset: Float[np.ndarray, " stars"]
    variance: Float[np.ndarray, " stars"]


def checked_zero_point(photometry: Photometry, value: float | None, floor: float | None) -> tuple[float, float]:
    """The zero point and its error in mas. By default they are Gaia DR3's, unless the passbands are DR2's."""
    usual = DR2_ZERO_POINT if any("_DR2" in band for band in photometry.bands) else DR3_ZERO_POINT
    value = real_number(
        "parallax_zero_point", usual[0] if value is None else in_unit(value, "mas", "parallax_zero_point")
    )
    floor = real_number("parallax_floor", usual[1] if floor is None else in_unit(floor, "mas", "parallax_floor"))
    if not abs(value) < _LARGEST_ZERO_POINT:
        raise ValueError(f"parallax_zero_point is in mas, such as -0.017, and can't be {value:g}.")
    if not 0 <= floor < np.inf:
        raise ValueError(f"parallax_floor must be 0 or more mas, not {floor:g}.")
    return value, floor


def summarise(photometry: Photometry, weight: np.ndarray, zero_point: float, floor: float) -> Parallaxes | None:
    """None if the catalogue has too few parallaxes with errors.

    Args:
        photometry: The catalogue.
        weight: Each star's prior probability of membership, (stars,).
        zero_point: The catalogue's parallaxes less the true ones, in mas.
        floor: The error of that, in mas.
    """
    if photometry.parallax is None or photometry.parallax_err is None:
        return None
    known = np.isfinite(photometry.parallax) & (photometry.parallax_err > 0)
    used = known & (weight > 0)
    if used.sum() < _FEWEST:
        return None
    parallax = photometry.parallax - zero_point
    centre, depth, inflation = _fit(parallax[used], photometry.parallax_err[used], weight[used])

    own_variance = np.where(known, inflation * photometry.parallax_err, np.inf) ** 2
    depth_variance = _spread_of(centre, depth) ** 2
    variance = own_variance + depth_variance
    information = (_TAILS + 1) / (_TAILS + 3) * np.sum(weight / variance)
    mean = MeanParallax(as_float(centre), as_float(math.hypot(information**-0.5, floor)))
    if centre <= 0:
        return Parallaxes(mean, depth, np.zeros(len(weight)), np.zeros(len(weight)))

    residual = np.where(known, parallax - centre, 0.0)
    trust = depth_variance / variance  # in a star's own parallax
    own = np.maximum(centre + trust * residual, centre / 10)
    widening = (_TAILS + residual**2 / variance) / (_TAILS - 1)
    remaining = widening * depth_variance * (1 - trust) * (_MAG_PER_LN / own) ** 2
    return Parallaxes(mean, depth, _MAG_PER_LN * np.log(centre / own), remaining)


def _spread_of(parallax: float, depth: float) -> float:
    """The spread in mas that a depth in pc makes."""
    return max(parallax, 0.0) ** 2 * depth / 1000


def _fit(parallax: np.ndarray, error: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
    """The most probable parallax of the cluster, depth, and factor on the errors."""
    first_guess = np.quantile(parallax, 0.5, weights=weight / error, method="inverted_cdf")
    unit = np.median(error) + _spread_of(first_guess, math.exp(_DEPTH_PRIOR[0]))
    prior_mean, prior_sd = np.transpose([_DEPTH_PRIOR, _INFLATION_PRIOR])

    def unpacked(x: np.ndarray) -> tuple[float, float, float]:
        depth, inflation = np.exp(prior_mean + prior_sd * x[1:])
        return float(first_guess + unit * x[0]), float(depth), float(inflation)

    def cost(x: np.ndarray) -> float:
        centre, depth, inflation = unpacked(x)
        variance = (inflation * error) ** 2 + _spread_of(centre, depth) ** 2
        each = np.log(variance) + (_TAILS + 1) * np.log1p((parallax - centre) ** 2 / (_TAILS * variance))
        return float(weight @ each + x[1:] @ x[1:]) / 2

    return unpacked(minimize(cost, np.zeros(3), method="L-BFGS-B", bounds=[(-50, 50), (-8, 8), (-8, 15)]).x)
