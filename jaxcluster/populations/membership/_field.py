"""The parallaxes and proper motions of field stars, given their magnitudes and places.

It is a mixture of Gaussians, fitted through each star's errors by extreme deconvolution (Bovy, Hogg & Roweis 2011). The
weights vary with magnitude, and the means with magnitude and across the frame.
"""

import numpy as np
from scipy.cluster.vq import vq

from jaxcluster.populations.membership import _matrices
from jaxcluster.populations.membership._stars import KM_S, Stars, knot_weights

_MOST_STARS = 12_000  # a random sample of a larger field is enough to learn from
_MOST_COMPONENTS = 14
_KNOTS = (0.01, 0.08, 0.3, 0.9)  # the quantiles of magnitude between which the weights are linear
_SLOPE_SHRINKAGE = 20.0  # in stars: a component with fewer has little trend
_WEIGHT_SHRINKAGE = 5.0  # in stars: a knot with fewer has the whole field's weights

# No component is narrower than this, or the field could imitate a cluster.
_LEAST_SPEED = 2.5  # km/s
_LEAST_MOTION = 0.2  # mas/yr
_LEAST_DEPTH = 0.08  # as a share of the distance
_LEAST_PARALLAX = 0.03  # mas


class Field:
    """The field's astrometry. Its last component is a fixed Cauchy distribution, for the few very near or fast stars.

    Args:
        stars: All of the frame's.
        weights: Each one's chance of being a field star, as a first guess.
        rng: Chooses the sample and the starting point.
    """

    def __init__(self, stars: Stars, weights: np.ndarray, rng: np.random.Generator) -> None:
        self._sample = np.sort(rng.permutation(stars.size)[:_MOST_STARS])
        self._stars = stars.select(self._sample)
        self._knots = np.quantile(stars.magnitude, _KNOTS)
        covariates = np.vstack([stars.magnitude, stars.xy])
        self._middle = covariates.mean(axis=1, keepdims=True)
        self._spread = covariates.std(axis=1, keepdims=True) + 1e-9

        weights = weights[self._sample] + 1e-6
        astrometry = self._stars.astrometry
        self._median = np.median(astrometry, axis=1)
        scatter = 1.48 * np.median(np.abs(astrometry.T - self._median), axis=0)
        scatter = np.hypot(scatter, _least_widths(self._median[0]))
        self._cauchy_scale = 5 * scatter

        components = int(np.clip(np.sqrt(weights.sum()) / 6, 1, _MOST_COMPONENTS))
        labels = _k_means(np.arcsinh((astrometry.T - self._median) / scatter), weights, components, rng)
        groups = [labels == label for label in np.unique(labels)]
        self._trends = np.zeros((len(groups), 3, 4))
        self._covariances = np.zeros((len(groups), 3, 3))
        for k, group in enumerate(groups):
            mean = np.average(astrometry[:, group], axis=1, weights=weights[group])
            covariance = np.cov(astrometry[:, group], aweights=weights[group], ddof=0)
            self._trends[k, :, 0] = mean
            self._covariances[k] = _widened(covariance, mean[0])
        shares = np.array([*(weights[group].sum() for group in groups), 0.02 * weights.sum()])
        self._weights = np.tile(shares[:, None] / shares.sum(), len(_KNOTS))

    def learn(self, weights: np.ndarray, steps: int) -> None:
        """Improve the fit by some steps of expectation-maximisation, given each star's chance of being in the field."""
        stars, weights = self._stars, weights[self._sample]
        covariates = self._covariates(stars)
        hats = knot_weights(stars.magnitude, self._knots)
        cauchy = self._cauchy(stars)
        for _ in range(steps):
            terms = [self._terms(k, stars, covariates) for k in range(len(self._trends))]
            densities = np.array([*(density for density, _, _ in terms), cauchy])
            mixing = self._weights @ hats
            densities *= weights / np.sum(mixing * densities, axis=0)
            for k, (_, pull, precision) in enumerate(terms):
                self._update(k, mixing[k] * densities[k], pull, precision, covariates)

            counts = self._weights * (densities @ hats.T)
            overall = counts.sum(axis=1, keepdims=True) + 1
            counts += _WEIGHT_SHRINKAGE * overall / overall.sum()
            self._weights = counts / counts.sum(axis=0)

    def density(self, stars: Stars) -> np.ndarray:
        """Of each star's astrometry, with its errors, per mas (mas/yr)^2."""
        covariates = self._covariates(stars)
        mixing = self._weights @ knot_weights(stars.magnitude, self._knots)
        total = mixing[-1] * self._cauchy(stars)
        for weight, trend, covariance in zip(mixing, self._trends, self._covariances, strict=False):
            residual = stars.astrometry - trend @ covariates
            total += weight * _matrices.normal(
                *_matrices.chi_squared(stars.covariance + covariance[..., None], residual)
            )
        return total

    def _terms(self, k: int, stars: Stars, covariates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A component's density at each star, the star's pull on its mean, and the precision with the star's errors."""
        precision, determinant = _matrices.inverse(stars.covariance + self._covariances[k][..., None])
        residual = stars.astrometry - self._trends[k] @ covariates
        pull = np.einsum("abn,bn->an", precision, residual)
        return _matrices.normal(np.einsum("an,an->n", pull, residual), determinant), pull, precision

    def _update(
        self, k: int, owned: np.ndarray, pull: np.ndarray, precision: np.ndarray, covariates: np.ndarray
    ) -> None:
        """Refit a component to the share of each star that it owns."""
        covariance = self._covariances[k]
        weighted = pull * owned
        shrinkage = np.diag([1e-3, *[_SLOPE_SHRINKAGE] * 3])
        gradient = covariance @ weighted @ covariates.T - self._trends[k] @ shrinkage * [0, 1, 1, 1]
        self._trends[k] += gradient @ np.linalg.inv((covariates * owned) @ covariates.T + shrinkage)
        excess = (weighted @ pull.T - precision @ owned) / (owned.sum() + 3)
        self._covariances[k] = _widened(covariance + covariance @ excess @ covariance, self._trends[k, 0, 0])

    def _covariates(self, stars: Stars) -> np.ndarray:
        standard = (np.vstack([stars.magnitude, stars.xy]) - self._middle) / self._spread
        return np.vstack([np.ones(stars.size), np.clip(standard, -4, 4)])

    def _cauchy(self, stars: Stars) -> np.ndarray:
        covariance = stars.covariance + np.diag(self._cauchy_scale**2)[..., None]
        squared, determinant = _matrices.chi_squared(covariance, stars.astrometry - self._median[:, None])
        return 1 / (np.pi**2 * np.sqrt(determinant) * (1 + squared) ** 2)


def _least_widths(parallax: float) -> np.ndarray:
    motion = np.hypot(_LEAST_MOTION, _LEAST_SPEED * parallax / KM_S)
    return np.array([np.hypot(_LEAST_PARALLAX, _LEAST_DEPTH * parallax), motion, motion])


def _widened(covariance: np.ndarray, parallax: float) -> np.ndarray:
    """The covariance, made no narrower in any direction than a field can be."""
    scale = np.outer(_least_widths(parallax), _least_widths(parallax))
    variances, axes = np.linalg.eigh(covariance / scale)
    return (axes * np.maximum(variances, 1)) @ axes.T * scale


def _k_means(points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A label for each point, after a few steps of Lloyd's algorithm."""
    centres = points[rng.choice(len(points), count, replace=False, p=weights / weights.sum())]
    for _ in range(8):
        labels = vq(points, centres)[0]
        owned = (labels == np.arange(count)[:, None]) * weights
        centres = owned @ points / (owned.sum(axis=1, keepdims=True) + 1e-12)
    return labels
