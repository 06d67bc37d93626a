"""Photometric errors that follow a cluster's true magnitude, and are correlated from band to band.

A catalogue's errors grow with the measured magnitude. Taken as given, they would discount every measurement that came
out too faint and trust every one that came out too bright, and faint clusters would look too blue and too young.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.optimize import isotonic_regression

from jaxcluster.demographics._kernels.field_setup import with_limits
from jaxcluster.photometry import Photometry

_LEAST_ERROR = 0.02  # mag; smaller errors are raised to this, so that every cluster has neighbours in the library
_WORST_ERROR = 0.5  # mag; where typical errors are larger, a measurement says only that the cluster is faint
_CLUSTERS_IN_BIN = 15
_OFFSET = 0.02  # mag
_LOGISTIC = 1.702  # a sigmoid of this times x is within 0.01 of the normal distribution function


class Calibration(NamedTuple):
    """How the errors of a field's bands differ from those quoted."""

    scale: Float[Array | np.ndarray, " bands"]
    scatter: Float[Array | np.ndarray, " bands"]
    correlation: Float[Array | np.ndarray, ""]  # between each band and the next

    def variance(self, quoted: Array | np.ndarray, band: int | slice = slice(None)) -> Array | np.ndarray:
        return self.scale[band] ** 2 * quoted + self.scatter[band] ** 2


class Measurements:
    """A field's magnitudes and limits, and the error that each cluster would have at any other magnitude.

    Attributes:
        mag: Absolute magnitudes or limits, and NaN for neither.
        measured, is_limit: Which of the two each is.
        variance: The quoted one, or 1 for neither.
    """

    def __init__(self, phot: Photometry, distance_modulus: float, selecting_band: int) -> None:
        bounds, self.is_limit = with_limits(phot)
        self.mag = bounds.mag - distance_modulus
        err = np.maximum(bounds.err, _LEAST_ERROR)
        self.measured = ~np.isnan(phot.mag)
        self._curves = [_typical_errors(self.mag[rows, k], err[rows, k]) for k, rows in enumerate(self.measured.T)]
        for band, (nodes, typical) in enumerate(self._curves):
            if band != selecting_band and typical[0] < _WORST_ERROR < typical[-1]:
                depth = np.interp(_WORST_ERROR, typical, nodes)
                faint = self.mag[:, band] > depth
                self.mag[faint, band], err[faint, band] = depth, _WORST_ERROR
                self.measured[faint, band], self.is_limit[faint, band] = False, True
                self._curves[band] = nodes, np.minimum(typical, _WORST_ERROR)
        self.variance = np.nan_to_num(err**2, nan=1.0)
        self._factor = np.nan_to_num(self.variance / self._typical_variance(self.mag), nan=1.0)

    def _typical_variance(self, mag: Float[np.ndarray, "... bands"]) -> np.ndarray:
        each = [np.interp(mag[..., band], *curve) ** 2 for band, curve in enumerate(self._curves)]
        return np.stack(each, axis=-1, dtype=np.float32)

    def variance_at(self, rows: np.ndarray, true: Float[np.ndarray, "... bands"]) -> np.ndarray:
        """What would be quoted for the clusters in `rows`, were they of these absolute magnitudes."""
        return self._factor[rows].astype(np.float32) * self._typical_variance(true)

    def covariance(
        self, variance: Float[np.ndarray, "clusters bands"], calibration: Calibration, order: np.ndarray
    ) -> np.ndarray:
        """Of errors with these quoted variances, where `order` lists the bands from blue to red."""
        sigma, place = np.sqrt(calibration.variance(variance)), np.argsort(order)
        return sigma[:, None] * sigma[:, :, None] * calibration.correlation ** np.abs(place - place[:, None])


def _typical_errors(mag: np.ndarray, err: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Magnitudes, and the median errors there, which never fall with magnitude."""
    if not mag.size:
        return np.zeros(1), np.ones(1)
    bins = np.array_split(np.argsort(mag), np.clip(mag.size // _CLUSTERS_IN_BIN, 1, 60))
    nodes, log_err = (np.array([np.median(x[rows]) for rows in bins]) for x in (mag, np.log(err)))
    return nodes, np.exp(isotonic_regression(log_err).x)


class Residuals(eqx.Module):
    """Observed minus simulated magnitudes, for some neighbours of each cluster. Each tuple has an array for each band.

    Attributes:
        variance: What would have been quoted, had the cluster the neighbour's magnitude.
        is_limit: None for a band without limits.
        order: The bands from blue to red.
    """

    residual: tuple[Float[Array, "clusters neighbours"], ...]
    variance: tuple[Float[Array, "clusters neighbours"], ...]
    measured: tuple[Bool[Array, "clusters 1"], ...]
    is_limit: tuple[Bool[Array, "clusters 1"] | None, ...]
    order: tuple[int, ...] = eqx.field(static=True)

    def log_prob(self, offset: Float[Array, " bands"], calibration: Calibration) -> Float[Array, "clusters neighbours"]:
        """The log density of the errors, once `offset` is added to the simulated magnitudes.

        The errors are a Markov chain from blue to red: each is compared with what the last one measured predicts.
        """
        chi2 = last = correlation = jnp.zeros(self.measured[0].shape)
        height = passing = jnp.ones(())
        for band in self.order:
            measured, is_limit = self.measured[band], self.is_limit[band]
            inverse_sigma = jax.lax.rsqrt(calibration.variance(self.variance[band], band))
            deviation = (self.residual[band] - offset[band]) * inverse_sigma
            narrowing = jax.lax.rsqrt(1 - correlation**2)
            surprise = (deviation - correlation * last) * narrowing
            chi2 += measured * surprise**2
            height *= jnp.where(measured, inverse_sigma * (narrowing / math.sqrt(2 * math.pi)), 1.0)
            if is_limit is not None:
                passing *= jnp.where(is_limit, jax.nn.sigmoid(-_LOGISTIC * surprise) + 1e-6, 1.0)
            last = jnp.where(measured, deviation, last)
            correlation = jnp.where(measured, 1.0, correlation) * calibration.correlation
        return jnp.log(height * passing + 1e-35) - 0.5 * chi2


def residuals(
    data: Measurements, rows: np.ndarray, true: Float[np.ndarray, "rows neighbours bands"], order: np.ndarray
) -> Residuals:
    """For neighbours of the clusters in `rows`, whose true magnitudes include the zero points."""

    def by_band(values: np.ndarray) -> tuple[Array, ...]:
        dtype = bool if values.dtype == bool else float
        return tuple(jnp.asarray(x, dtype) for x in np.moveaxis(values, -1, 0))

    limits = by_band(data.is_limit[rows, None])
    return Residuals(
        by_band(np.nan_to_num(data.mag[rows, None] - true)),
        by_band(data.variance_at(rows[:, None], true)),
        by_band(data.measured[rows, None]),
        tuple(x if data.is_limit[:, band].any() else None for band, x in enumerate(limits)),
        tuple(order.tolist()),
    )


class Response(NamedTuple):
    """`Residuals` for errors that are held fixed, to second order in the offsets. It is much quicker."""

    level: Float[Array, "clusters neighbours"]
    slope: tuple[Float[Array, "clusters neighbours"], ...]  # for each band
    curvature: Float[Array, "clusters bands bands"]  # the mean over each cluster's neighbours

    @classmethod
    def of(cls, found: Residuals, calibration: Calibration, share: Float[Array, "clusters neighbours"]) -> "Response":
        """`share` is each neighbour's of its cluster's density."""
        zero = jnp.zeros(len(found.order))
        slopes = jax.jacfwd(lambda offset: found.log_prob(offset, calibration))

        def mean_slope(offset: Array) -> Array:
            return jnp.sum(share[..., None] * slopes(offset), axis=1)

        # The slopes are linear but for the limits, so a difference over a typical offset serves.
        ahead, behind = jax.lax.map(
            jax.vmap(mean_slope), _OFFSET * jnp.stack([jnp.eye(zero.size), -jnp.eye(zero.size)])
        )
        curvature = jnp.moveaxis(behind - ahead, 0, -1) / (2 * _OFFSET)
        return cls(found.log_prob(zero, calibration), tuple(jnp.moveaxis(slopes(zero), -1, 0)), curvature)

    def log_prob(self, offset: Float[Array, " bands"], calibration: Calibration) -> Float[Array, "clusters neighbours"]:
        """As for `Residuals`, but `calibration` is not used."""
        bend = jax.lax.optimization_barrier(jnp.sum(self.curvature * jnp.outer(offset, offset), axis=(1, 2)))
        return self.level + sum(offset[band] * slope for band, slope in enumerate(self.slope)) - 0.5 * bend[:, None]
