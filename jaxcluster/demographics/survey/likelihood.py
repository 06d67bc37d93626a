"""A survey's likelihood, by importance sampling from its library."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._identity import plain
from jaxcluster._ids import on_host
from jaxcluster._opaque import Opaque
from jaxcluster._outliers import log_mixture
from jaxcluster._util import safe_log
from jaxcluster.demographics.survey._kernels.cells import LEAST_LOG, Cells, Factors, look_up
from jaxcluster.demographics.survey._kernels.errors import Calibration, Residuals, Response
from jaxcluster.demographics.survey.galaxy import Galaxy


class Neighbours(NamedTuple):
    """For each observed cluster, some simulated ones that could be it."""

    cells: Factors
    log_weight: Float[Array, "clusters neighbours"]
    residuals: Residuals | Response


class Census(NamedTuple):
    """Simulated clusters of one component that pass a field's known selection."""

    cells: Factors
    log_weight: Float[Array, " simulated"]
    mag: Float[Array, " simulated"]  # as observed in the selecting band, in the field's own magnitudes
    variance: Float[Array, " simulated"]  # that would be quoted for it
    squared_error: Float[Array, " simulated"]  # that was drawn for it


class FieldSample(eqx.Module):
    """One field's part of the likelihood."""

    number: int = eqx.field(static=True)
    bands: tuple[int, ...] = eqx.field(static=True)  # among the survey's
    selecting_band: int = eqx.field(static=True)  # among its own
    mag: Float[Array, " clusters"]  # in that band, in the field's own magnitudes
    log_outlier: Float[Array, " clusters"]
    neighbours: Neighbours
    young: Census
    old: Census | None
    zero_point: Float[Array, " bands"]  # at which they were drawn
    reddening: Float[Array, " bands"]
    to_slide: Float[Array, "2 bands"]  # from a change of zero points to the slides in magnitude and A_V that mimic it


class SurveyLikelihood(eqx.Module):
    """How probable each cluster of a survey is, given a `Galaxy`. It comes from `Survey.likelihood`.

    It is differentiable in all of the galaxy's attributes, and passes through `jit` as an argument. It rests on
    simulated clusters that were drawn to suit a fit, and is precise only for galaxies like that fit's.
    """

    _cells: Cells
    _fields: tuple[FieldSample, ...]
    _ids: Opaque
    _explained: Opaque

    def __len__(self) -> int:
        return sum(len(field.mag) for field in self._fields)

    def __repr__(self) -> str:
        return f"SurveyLikelihood({len(self)} clusters in {len(self._fields)} field(s))"

    @property
    def ids(self) -> np.ndarray:
        """Each cluster's name in the catalogue, or else its row number from 1."""
        return on_host(self._ids, "ids")

    @property
    def explained(self) -> np.ndarray:
        """A mask of the clusters that the library can make, with generous errors. The others count as outliers."""
        return on_host(self._explained, "explained")

    def _identity(self) -> Any:
        """The inputs as host data, which a checkpoint hashes."""
        return plain([(field.bands, field.mag) for field in self._fields])

    def log_prob(self, galaxy: Galaxy) -> Float[Array, " clusters"]:
        """The log-likelihood of each cluster.

        Args:
            galaxy: A `Galaxy` like those for which this likelihood was made.

        Returns:
            The natural log of each cluster's density in its measured magnitudes, given that it was catalogued,
            (clusters,).
        """
        return evaluate(self, galaxy)[0]

    def noise(self, galaxy: Galaxy) -> Float[Array, ""]:
        """A bound on the variance of `log_prob(galaxy).sum()` from one draw of the simulated clusters to the next.

        Most of it is common to all nearby galaxies, and so harmless. Distrust a galaxy for which it is several times
        that of the fit's own.

        Args:
            galaxy: A `Galaxy` like those for which this likelihood was made.

        Returns:
            The variance, in squared natural logs.
        """
        return evaluate(self, galaxy)[1]


@eqx.filter_jit
def evaluate(like: SurveyLikelihood, galaxy: Galaxy) -> tuple[Array, Array]:
    """`log_prob` and `noise` together."""
    log_probs, noises = zip(*(_field(like._cells, field, galaxy) for field in like._fields), strict=True)
    log_prob = jnp.concatenate(log_probs)
    return jnp.where(galaxy._valid() & ~jnp.isnan(log_prob), log_prob, -jnp.inf), jnp.stack(noises).sum()


@eqx.filter_jit
def with_fixed_errors(like: SurveyLikelihood, galaxy: Galaxy) -> SurveyLikelihood:
    """A quicker likelihood, for galaxies that have this one's errors and nearly its zero points."""

    def quicker(field: FieldSample) -> FieldSample:
        share = jax.nn.softmax(neighbour_terms(like._cells, field, galaxy)[0], axis=1)
        calibration = photometry_of(galaxy, field.number, field.bands)[1]
        response = Response.of(field.neighbours.residuals, calibration, share)  # type: ignore[arg-type]
        return eqx.tree_at(lambda own: own.neighbours.residuals, field, response)

    return SurveyLikelihood(like._cells, tuple(map(quicker, like._fields)), like._ids, like._explained)


def _field(cells: Cells, field: FieldSample, galaxy: Galaxy) -> tuple[Array, Array]:
    log_terms, census_noise = neighbour_terms(cells, field, galaxy)
    log_cluster, spread = _sum_and_spread(log_terms)
    log_prob = log_mixture(log_cluster, field.log_outlier, galaxy.outlier_fraction)
    is_no_outlier = jnp.exp(log_cluster + safe_log(1 - galaxy.outlier_fraction) - log_prob)
    return log_prob, jnp.sum(is_no_outlier * spread) + len(log_prob) ** 2 * census_noise


def photometry_of(galaxy: Galaxy, number: int, bands: tuple[int, ...]) -> tuple[Array, Calibration]:
    """One field's zero points and errors, in its own bands."""

    def own(values: Array) -> Array:
        if values.ndim == 0:
            return jnp.full(len(bands), values)
        return jnp.stack([(values[number] if values.ndim == 2 else values)[band] for band in bands])

    return own(galaxy.zero_point), Calibration(own(galaxy.error_scale), own(galaxy.scatter), galaxy.error_correlation)


def neighbour_terms(cells: Cells, field: FieldSample, galaxy: Galaxy) -> tuple[Array, Array]:
    """The log of what each neighbour adds to its cluster's density, and the normalisation's relative variance."""
    # Without the barriers, XLA recomputes a small array for each element of a large one that uses it.
    once = jax.lax.optimization_barrier

    # The part of a zero point that looks like mass or dust moves the neighbours' mass and dust, not their light.
    zero_point, calibration = once(photometry_of(galaxy, field.number, field.bands))
    change = zero_point - field.zero_point
    grey, dust = jnp.matmul(field.to_slide, change, precision="highest")
    offset = once(change - grey - dust * field.reddening)
    tables = once(cells.tabulate(galaxy, 0.4 * grey, -dust))

    def count(census: Census) -> tuple[Array, Array]:
        found = galaxy._found_by_magnitude(census.mag, field.number)
        # Larger errors scatter more clusters in across a cut.
        variance = calibration.variance(census.variance, field.selecting_band)
        log_error = -0.5 * (census.squared_error / variance + jnp.log(variance))
        return _sum_and_spread(census.log_weight + look_up(tables, census.cells) + found + log_error)

    log_young, noise = count(field.young)
    log_scale = -log_young
    if field.old is not None:
        log_old, old_noise = count(field.old)
        shares = jnp.stack([1 - galaxy.old_fraction, galaxy.old_fraction])
        log_scales = jnp.maximum(safe_log(shares), LEAST_LOG) - jnp.stack([log_young, log_old])
        log_scale = jnp.where(cells.old_cells(), log_scales[1], log_scales[0])
        noise = shares[0] ** 2 * noise + shares[1] ** 2 * old_noise
    normalised = tables._replace(mass_age=once(tables.mass_age + log_scale))

    neighbours = field.neighbours
    log_density = neighbours.log_weight + look_up(normalised, neighbours.cells)
    found = once(galaxy._found_by_magnitude(field.mag, field.number))
    return log_density + neighbours.residuals.log_prob(offset, calibration) + found[:, None], noise


def _sum_and_spread(log_terms: Array) -> tuple[Array, Array]:
    """Along the last axis: the log of the sum, and the sum of the squared shares, which is 1 / effective terms."""
    top = jax.lax.stop_gradient(log_terms.max(axis=-1))
    terms = jnp.exp(log_terms - top[..., None])
    total = terms.sum(axis=-1)
    return top + jnp.log(total), jnp.sum(terms**2, axis=-1) / total**2
