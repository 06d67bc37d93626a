"""The likelihood of a cluster catalogue (Krumholz et al. 2019, eq. 9-12)."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Bool, Float
from scipy.special import gammaln

from jaxcluster._devices import Devices, make_mesh
from jaxcluster._identity import plain
from jaxcluster._notebook import by_band, columns_html
from jaxcluster._opaque import Opaque
from jaxcluster._outliers import log_mixture
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, is_concrete, positive_int, safe_log, warn
from jaxcluster.completeness import Completeness
from jaxcluster.demographics._kernels import fitted_completeness
from jaxcluster.demographics._kernels import splines as spl
from jaxcluster.demographics._kernels.field_setup import ObservedClusters, PreparedField, VisibleLibrary, prepare
from jaxcluster.demographics._kernels.kernel_sums import KernelSums, multiply
from jaxcluster.demographics._kernels.library_stream import LibraryStream, Piece
from jaxcluster.demographics._kernels.tiles import log_kernel_sum
from jaxcluster.demographics.field import Field, ids_of
from jaxcluster.demographics.library import require_within
from jaxcluster.demographics.model import Population, log_factors
from jaxcluster.photometry import Photometry

_FINEST = 8  # the splines' number goes as the cube of the resolution, and is then in the millions
_LEAST_WIDTH = 0.05  # mag; a narrower kernel would fall between the clusters of a usual library

Further = Completeness | Sequence[Completeness | None] | None


class Likelihood(eqx.Module):
    """How probable each observed cluster's magnitudes are, given a population.

    The library's light and the completeness are taken to be exact. For a real catalogue, use a `Survey`.

    Args:
        library: Simulated clusters, in at least the catalogue's bands. A large one may be a list of pieces, which
            count as its rows: each a `Library`, the path of a saved one, or a function that returns one.
        photometry: One catalogue, or a list of `Field`s, each with its own bands, distance and completeness.
        completeness: For a single catalogue: how clusters entered it, in its own magnitudes. None misses none.
        distance_modulus: For a single catalogue: the magnitudes to subtract from it and from its completeness.
        fit_completeness: For a single catalogue: prepare for a further function, whose parameters can be fitted.
            `completeness` must then be a cut on observed magnitudes in one band.
        bandwidth: The width in magnitudes of a kernel around each library cluster: one value, or one for each of
            the library's bands. It adds to the errors in quadrature, which biases a fit a little. By default there
            is none, but errors below 0.05 mag are raised to that.
        method: "fast" sums the kernels once, onto splines. "exact" sums them anew for each population.
        resolution: 2 halves the spacing of the fast path's knots, and so on up to 8.
        tolerance: The most by which the exact path's log density may fall short, for any cluster.
        devices: Such as `jax.devices()`, to split the library and the clusters among them.
        progress: Whether to show progress bars.

    Example:
        ```python
        like = dg.Likelihood(library, phot, completeness=jc.completeness.HardCut("ACS_F555W", -6.0))
        total = like.log_prob(dg.MassIndependent(-2, 5.5, -1, 8, extinction=None)).sum()
        ```
    """

    fields: tuple[Field, ...]
    bandwidth: tuple[float, ...] = eqx.field(static=True)
    method: str = eqx.field(static=True)
    tolerance: float = eqx.field(static=True)
    _ranges: tuple[tuple[str, tuple[float, float]], ...] = eqx.field(static=True)
    _splines: spl.Splines
    _prepared: tuple[PreparedField, ...]
    _set_up: Opaque  # the library's checksums, and the settings that are no attributes
    _mesh: Mesh | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        library: Piece | Sequence[Piece],
        photometry: Photometry | Field | Sequence[Field],
        *,
        completeness: Completeness | None = None,
        distance_modulus: float = 0.0,
        fit_completeness: bool = False,
        bandwidth: ArrayLike | None = None,
        method: Literal["fast", "exact"] = "fast",
        resolution: int = 1,
        tolerance: float = 1e-4,
        devices: Devices = None,
        progress: bool = True,
    ) -> None:
        distance_modulus = in_unit(distance_modulus, "mag", "distance_modulus")
        bandwidth = in_unit(bandwidth, "mag", "bandwidth")
        tolerance = in_unit(tolerance, DIMENSIONLESS, "tolerance")
        self._mesh = make_mesh(devices)
        if (resolution := positive_int("resolution", resolution)) > _FINEST:
            raise ValueError(f"resolution can be at most {_FINEST}, not {resolution}. For more, use method='exact'.")
        pieces = LibraryStream(library, self._mesh)
        if method not in ("fast", "exact"):
            raise ValueError(f'method must be "fast" or "exact", not {method!r}.')
        widths = np.asarray(0.0 if bandwidth is None else bandwidth, dtype=float)
        if widths.shape not in ((), (len(pieces.bands),)) or not (np.isfinite(widths) & (widths >= 0)).all():
            raise ValueError("bandwidth must not be negative: give one value, or one for each library band.")
        if not 0 < tolerance < 1:
            raise ValueError(f"tolerance must lie between 0 and 1, not {tolerance}.")
        widths = np.broadcast_to(widths, len(pieces.bands))
        self.fields = _as_fields(photometry, completeness, distance_modulus, fit_completeness)
        self.bandwidth, self.method, self.tolerance = tuple(widths.tolist()), method, float(tolerance)
        self._ranges = tuple(pieces.ranges.items())
        self._splines = spl.make_splines(self.ranges, resolution)

        prepared = []
        least_width = _LEAST_WIDTH if bandwidth is None else 0.0
        self._set_up = Opaque((pieces.checksums, resolution, least_width))
        options: dict[str, Any] = {"least_width": least_width, "fast": method == "fast", "progress": progress}
        for number, field in enumerate(self.fields, start=1):
            try:
                prepared.append(prepare(field, pieces, self._splines, widths, self._mesh, **options))
            except ValueError as error:
                if len(self.fields) > 1:
                    error.args = (f"Field {number} of {len(self.fields)}: {error}",)
                raise
        self._prepared = tuple(prepared)
        if not self.explained.all():
            warn(self._unexplained_note())

    def __len__(self) -> int:
        return sum(len(field.photometry) for field in self.fields)

    def __repr__(self) -> str:
        return f"Likelihood({len(self)} clusters in {len(self.fields)} field(s), method={self.method!r})"

    def _repr_html_(self) -> str:
        columns: dict[str, np.ndarray] = {}
        for number, field in enumerate(self.fields, start=1):
            label = f"Field {number}, " * (len(self.fields) > 1) + "absolute {} (mag)"
            columns |= by_band(field.photometry.bands, field.photometry.mag - field.distance_modulus, label)
        columns["χ² from the nearest library cluster"] = np.asarray(self.nearest_chi2)
        return columns_html(repr(self), columns, [self._unexplained_note()] * (not self.explained.all()))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The library's limits in `log_mass`, `log_age` and `a_v`, over which populations are taken."""
        return dict(self._ranges)

    @property
    def nearest_chi2(self) -> Float[Array, " clusters"]:
        """Each cluster's chi-squared from the nearest library cluster that could be seen."""
        return jnp.concatenate([field.nearest_chi2 for field in self._prepared])

    @property
    def ids(self) -> np.ndarray:
        """Each cluster's name in its catalogue, or else its row number there, from 1. The fields follow each other."""
        return ids_of(self.fields)

    @property
    def explained(self) -> np.ndarray:
        """A mask of the clusters that the library can make. The others count as outliers under any population."""
        return np.concatenate([field.clusters.explained for field in self._prepared])

    @property
    def unexplained(self) -> Bool[Array, " clusters"]:
        """The clusters that are too far from all of the library. They count as outliers under any population."""
        return ~jnp.concatenate([field.clusters.explained for field in self._prepared])

    def _unexplained_note(self) -> str:
        return (
            f"The library cannot explain {np.sum(~self.explained)} of the {len(self)} clusters. They do not "
            "affect the population's parameters; Likelihood.unexplained marks them."
        )

    def exact(self) -> "Likelihood":
        """The same likelihood on the exact path, with no new set-up.

        Returns:
            A `Likelihood` with `method="exact"`, which shares this one's arrays.
        """
        twin = copy.copy(self)
        object.__setattr__(twin, "method", "exact")
        return twin

    def log_prob(
        self, population: Population, *, outlier_fraction: ArrayLike = 0.0, completeness: Further = None
    ) -> Float[Array, " clusters"]:
        """The log-likelihood of each cluster.

        Args:
            population: `MassIndependent`, `MassDependent`, or any function of (log_mass, log_age, a_v) that
                gives the natural log of the number of clusters per unit of each, up to a constant.
            outlier_fraction: The share of the catalogue that is spread evenly over its range of magnitudes.
            completeness: For fields with `fit_completeness`: a function on observed magnitudes that multiplies
                their own, and whose parameters may be traced. One for all, or a list with one or None for each.

        Returns:
            The natural log of each cluster's density in its measured magnitudes, given that it was catalogued,
            (clusters,).
        """
        self._check(population)
        if self.method == "fast":
            density = self._coefficients(population, sum(field.seen[0] for field in self._prepared))
        mixed = []
        for f, further in zip(self._prepared, self._further(completeness), strict=True):
            if self.method == "fast":
                part = _fast(self._mesh, f.clusters, f.blocks, f.seen, density, f.axis, further)
            else:
                ln_density = f.exact.log_density(population)
                part = _exact(self._mesh, self.tolerance, f.clusters, f.exact, ln_density, f.axis, further)
            mixed.append(
                _with_outliers(f.clusters, *part, as_float(outlier_fraction, DIMENSIONLESS, "outlier_fraction"))
            )
        return jnp.concatenate(mixed)

    def observed_fraction(self, population: Population, *, completeness: Further = None) -> Float[Array, " fields"]:
        """The share of the population's clusters that each field would catalogue (eq. 3).

        Args:
            population: `MassIndependent`, `MassDependent`, `Flexible`, or a function of (log_mass, log_age, a_v)
                that gives ln dN / (dlog M dlog T dA_V) up to a constant.
            completeness: For fields with `fit_completeness`: a function on observed magnitudes that multiplies
                their own. One for all, or a list with one or None for each.

        Returns:
            A number from 0 to 1 for each field, (fields,).
        """
        self._check(population)
        present = self._prepared[0].present
        density = self._coefficients(population, present)
        total, each = _dot(present, density), zip(self._prepared, self._further(completeness), strict=True)
        seen = [_dot(f.clusters.interpolation.mean(axis=0), _seen(f.seen, density, f.axis, more)) for f, more in each]
        return jnp.stack(seen) / jnp.where(total > 0, total, 1.0)

    def _identity(self) -> Any:
        """The inputs as host data, which a checkpoint hashes."""
        return plain((self.fields, self.bandwidth, self.method, self.tolerance, self._set_up.value))

    def _further(self, completeness: Further) -> list[Completeness | None]:
        functions = list(completeness) if isinstance(completeness, Sequence) else [completeness] * len(self.fields)
        if len(functions) != len(self.fields):
            raise ValueError(f"completeness needs one function, or one for each of the {len(self.fields)} fields.")
        for field, function in zip(self.fields, functions, strict=True):
            if function is None:
                continue
            if not field.fit_completeness or field.completeness is None:
                raise ValueError("To vary the completeness, build the Likelihood or Field with fit_completeness=True.")
            if not isinstance(function, Completeness) or (function.bands, function.on) != (
                field.completeness.bands,
                "observed",
            ):
                raise ValueError(
                    f'The fitted completeness must be in {field.completeness.bands[0]}, with on="observed".'
                )
        return functions

    def log_prob_count(self, n_expected: ArrayLike) -> Array:
        """The Poisson term (eq. 4).

        Args:
            n_expected: The expected number of catalogued clusters: the total, or (fields,). For fields that hold `n`
                clusters in all, pass `n * like.observed_fraction(population)`.

        Returns:
            The natural log of the chance of cataloguing as many clusters as were, in the shape of `n_expected`.
        """
        expected = as_float(n_expected, DIMENSIONLESS, "n_expected")
        if expected.shape not in ((), (len(self.fields),)):
            raise ValueError(f"n_expected must be one number, or one for each of {len(self.fields)} fields.")
        count = np.array([len(f.photometry) for f in self.fields] if expected.ndim else len(self), dtype=float)
        return log_poisson(expected, count)

    def _coefficients(self, population: Population, integrals: ArrayLike) -> Float[Array, " splines"]:
        return spl.coefficients(self._splines, *log_factors(population, *spl.samples(self._splines)), integrals)

    def _check(self, population: Population) -> None:
        extinction = getattr(population, "extinction", None)
        # An unbounded distribution is cut at the library's edge instead: a sampler may try any scale for it.
        if hasattr(getattr(extinction, "support", None), "upper_bound") and is_concrete(extinction):
            require_within("The extinction distribution", extinction, self.ranges["a_v"], "A_V")


def log_poisson(expected: Array, count: np.ndarray) -> Array:
    """The natural log of the chance of `count`, which is at least 1."""
    return log_poisson_about(expected, count, poisson_peak(count))


def poisson_peak(count: np.ndarray) -> np.ndarray:
    """The natural log of the chance of `count` if as many are expected, in float64."""
    return count * np.log(count) - count - gammaln(count + 1)


def log_poisson_about(expected: Array, count: ArrayLike, peak: ArrayLike) -> Array:
    """`log_poisson`, written about its `peak` so that large terms don't cancel."""
    possible = (expected > 0) & jnp.isfinite(expected)
    ratio = jnp.where(possible, expected, 1.0) / count
    return jnp.where(possible, peak + count * (jnp.log(ratio) - (ratio - 1)), -jnp.inf)


def _as_fields(
    photometry: Photometry | Field | Sequence[Field],
    completeness: Completeness | None,
    distance_modulus: float,
    fit_completeness: bool,
) -> tuple[Field, ...]:
    if isinstance(photometry, Photometry):
        return (Field(photometry, completeness, distance_modulus, fit_completeness=fit_completeness),)
    fields = tuple(photometry) if isinstance(photometry, Sequence) else (photometry,)
    if not fields:
        raise ValueError("The list of fields is empty.")
    if not all(isinstance(field, Field) for field in fields):
        raise TypeError("Give one Photometry, or a list of Field(photometry, completeness, distance_modulus).")
    if completeness is not None or distance_modulus or fit_completeness:
        raise ValueError("Each Field carries its own completeness and distance modulus. Give them there.")
    return fields


def _dot(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


@jax.jit
def _normalised(
    clusters: ObservedClusters,
    log_sum: Array,
    log_seen: Array,
    axis: fitted_completeness.MagnitudeAxis | None,
    further: Completeness | None,
) -> tuple[Array, Array]:
    """Each cluster's log density, and whether the population has any cluster that can be seen."""
    possible = jnp.all(log_seen > -jnp.inf)
    log_norm = _dot(clusters.interpolation, jnp.where(possible, log_seen, 0.0))
    log_prob = log_sum.ravel()[clusters.place] - log_norm + clusters.log_constant
    if axis is None or further is None:
        return log_prob, possible
    return log_prob + safe_log(further(axis.mag)), possible & further._valid()


def _seen(
    seen: Array, coefficients: Array, axis: fitted_completeness.MagnitudeAxis | None, further: Completeness | None
) -> Array:
    if axis is None or further is None:
        return _dot(seen, coefficients)
    if axis.splines is None:
        raise ValueError('With a fitted completeness this needs method="fast".')
    return fitted_completeness.seen(axis, further, _dot(coefficients, axis.splines))


@partial(jax.jit, static_argnums=0)
def _fast(
    mesh: Mesh | None, clusters: ObservedClusters, blocks: KernelSums, seen: Array, coefficients: Array, *further: Any
) -> tuple[Array, Array]:
    # Both logs are of numbers near 1: rounding in the normalisation would add up over the catalogue.
    scale = seen[0].sum()
    log_sum = safe_log(multiply(blocks, coefficients, mesh)) + (blocks.log_scale - jnp.log(scale))
    return _normalised(clusters, log_sum, safe_log(_seen(seen, coefficients, *further) / scale), *further)


def _exact(
    mesh: Mesh | None,
    tolerance: float,
    clusters: ObservedClusters,
    exact: VisibleLibrary,
    ln_density: Array,
    axis: fitted_completeness.MagnitudeAxis | None,
    further: Completeness | None,
) -> tuple[Array, Array]:
    log_weight, log_seen = _exact_weights(mesh, exact, ln_density, axis, further)
    log_sum = log_kernel_sum(log_weight, exact.tiles, exact.groups, tolerance, mesh)
    return _normalised(clusters, log_sum, log_seen, axis, further)


@partial(jax.jit, static_argnums=0)
def _exact_weights(
    mesh: Mesh | None,
    exact: VisibleLibrary,
    ln_density: Array,
    axis: fitted_completeness.MagnitudeAxis | None,
    further: Completeness | None,
) -> tuple[Array, Array]:
    """The log of each library cluster's weight, and of the weight that is seen at each level of error."""
    log_weight = exact.log_weight + ln_density
    seen = jnp.ones((1, 1, 1)) if exact.seen is None else exact.seen
    level = jax.lax.stop_gradient(logsumexp(log_weight + jnp.log(seen.max(axis=-1))))
    log_weight -= jnp.where(level > -jnp.inf, level, 0.0)
    if axis is None or further is None:
        # Summing by tile first keeps float32 accurate over millions of terms.
        total = jax.lax.optimization_barrier(jnp.sum(jnp.exp(log_weight)[..., None] * seen, axis=1)).sum(axis=0)
    else:
        counts = fitted_completeness.histogram(axis, jnp.exp(log_weight), exact.tiles.mag[..., axis.band], mesh)
        total = fitted_completeness.seen(axis, further, counts)
    return log_weight, safe_log(total)


@jax.jit
def _with_outliers(clusters: ObservedClusters, log_prob: Array, possible: Array, fraction: Array) -> Array:
    """With no outliers asked for, unexplained clusters get the outliers' density as a constant."""
    log_usual = jnp.where(clusters.explained & (log_prob > -jnp.inf), log_prob, -jnp.inf)
    mixed = log_mixture(log_usual, clusters.log_outlier, fraction)
    mixed = jnp.where(~clusters.explained & (fraction == 0), clusters.log_outlier, mixed)
    return jnp.where(possible, mixed, -jnp.inf)
