"""The catalogues that a galaxy predicts for a survey."""

from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy.spatial import KDTree

from jaxcluster._util import as_float
from jaxcluster.demographics.survey._kernels.sampler import Sampler
from jaxcluster.demographics.survey._kernels.search import resample
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.photometry import Photometry

_DONORS = 5  # a predicted cluster borrows its errors and missing bands from one of this many real ones nearest to it


def predict_survey(key: PRNGKeyArray, survey: Survey, galaxies: Sequence[Galaxy], size: int) -> list[Photometry]:
    """For each field, `size` clusters of the galaxies, observed as its catalogue was. None is an outlier."""
    shares = np.full(len(galaxies), 1 / len(galaxies))
    return [_predict_field(sampler, size) for sampler in survey._samplers(key, galaxies, shares)]


def _predict_field(sampler: Sampler, size: int) -> Photometry:
    view, rng = sampler.view, sampler.rng
    rows = rng.permutation(resample(rng, sampler.log_share, size)[0])
    true = sampler.passing.mag[rows]

    # A real cluster is compared by a draw of its true magnitudes, which it has in its missing bands too.
    nearest = KDTree(sampler.neighbours(1).mag[:, 0]).query(true, _DONORS)[1]
    donors = nearest[np.arange(size), rng.integers(_DONORS, size=size)]
    variance = view.data.variance_at(donors, true)
    covariance = view.data.covariance(variance, sampler.calibration, view.order)
    errors = (np.linalg.cholesky(covariance) @ rng.standard_normal((*true.shape, 1)))[..., 0]

    # The errors that took a cluster past the cuts stand, and the others are conditioned on them.
    judged = view.judged_bands()
    change = (sampler.observed[rows] - true - errors)[:, judged, None]
    errors += (covariance[:, :, judged] @ np.linalg.solve(covariance[:, judged][:, :, judged], change))[..., 0]

    phot = view.field.photometry
    mag = np.where(np.isnan(phot.mag[donors]), np.nan, true + errors + view.field.distance_modulus)
    mag[np.abs(mag) > 40] = np.nan  # a wild error is no measurement
    return Photometry(phot.bands, mag, np.sqrt(variance))


def young_clusters(
    survey: Survey, galaxies: Sequence[Galaxy], log_mass: np.ndarray, log_age: np.ndarray
) -> Float[np.ndarray, "galaxies masses ages"]:
    """dN / dlog M dlog T of the young component in all of the fields, whether its clusters are seen or not."""
    shares, counts = np.full(len(galaxies), 1 / len(galaxies)), 0.0
    for sampler in survey._samplers(jax.random.key(0), galaxies, shares):
        counts += len(sampler.view.mag) * np.exp(np.array(sampler.log_scales, float)[:, 0]) / shares
    counts *= np.array([1 - float(galaxy.outlier_fraction) for galaxy in galaxies])
    # The dust's table sums to 1 over its cells, and the metallicity's integrates to 1.
    counts *= survey._weight_per_volume * survey._cells.a_v.step
    place = as_float(log_mass[:, None]), as_float(log_age)
    density = np.exp([_young_mass_age(galaxy, *place) for galaxy in galaxies], dtype=float)
    return np.reshape(counts, (-1, 1, 1)) * density


_young_mass_age = eqx.filter_jit(Galaxy._young_mass_age)
