"""One field's view of the library: the simulated clusters near enough in magnitude to matter, and its selection."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import stats

from jaxcluster.bands import columns
from jaxcluster.demographics.field import Field, in_batches
from jaxcluster.demographics.survey._kernels.cells import Cells, Clusters
from jaxcluster.demographics.survey._kernels.errors import Measurements
from jaxcluster.demographics.survey._kernels.pool import SLIDE, Pool, slid
from jaxcluster.demographics.survey._kernels.search import Search

TINY = 1e-30
_REACH = 3.2  # standard deviations of the slides and errors, within which a library cluster can be an observed one
_DONORS = 20  # a simulated cluster borrows its errors from one of this many real ones on each side of it in magnitude
_WIDEST_SCATTER = 0.15  # mag; about the most that the fitted scatter and zero points add to a band's error
_UNEXPLAINED_CHANCE = 1e-6
_AT_ONCE = 1024  # library clusters that are compared with the catalogue together
_OUTLIER_WIDTH = 2.0  # in units of the catalogue's own scatter


class Simulated(NamedTuple):
    """Simulated clusters, with their true absolute magnitudes in a field's bands."""

    clusters: Clusters
    mag: Float[np.ndarray, "... bands"]

    def take(self, rows: np.ndarray | tuple[np.ndarray, ...]) -> "Simulated":
        return Simulated(self.clusters.take(rows), self.mag[rows])


class View:
    """All of a field's set-up that no galaxy changes.

    The field is taken to end at its faintest cluster, whatever its completeness.

    Attributes:
        bands: The field's, among the pool's.
        band: That which selects the field, among its own.
        order: Its own bands from blue to red.
        directions: The change in its magnitudes for each of the two slides, (bands, 2).
        library: The pool's clusters within reach, from bright to faint.
        slid: The same after a random slide each, weighted by the completeness on true magnitudes.
        slid_variance, slid_log_chance: The error that would be quoted for those, and that completeness.
    """

    def __init__(self, rng: np.random.Generator, field: Field, number: int, pool: Pool, cells: Cells) -> None:
        self.field, self.number, self.cells = field, number, cells
        self.bands = tuple(columns(field.photometry.bands, pool.bands, "library"))
        self.reddening = pool.reddening[list(self.bands)]
        self.order = np.argsort(-self.reddening)
        self.directions = np.column_stack([np.ones(len(self.bands)), self.reddening]).astype(np.float32)
        self.band = selecting_band(field, self.reddening)
        self.data = Measurements(field.photometry, field.distance_modulus, self.band)
        self.mag = self.data.mag[:, self.band]
        self.faintest = float(self.mag.max())

        spread = np.sum((SLIDE * self.directions[self.band]) ** 2) + np.quantile(self.data.variance[:, self.band], 0.9)
        reach = _REACH * float(np.sqrt(spread))
        own = pool.mag[:, self.bands[self.band]]
        rows = np.flatnonzero(own < self.faintest + reach)
        rows = rows[np.argsort(own[rows])]
        self.library = Simulated(pool.clusters.take(rows), pool.mag[rows[:, None], self.bands])
        self.search = Search(self.library.mag, self.band, reach)
        # Neighbours are first weighed where they lie, but each will slide to some dust, and none to less than none.
        self.library_cells = cells.of(self.library.clusters._replace(a_v=np.abs(self.library.clusters.a_v) + 0.1))
        self.slid, self.slid_variance, self.slid_log_chance = self._slide(rng)
        self.log_outlier = self._log_outlier()

    def chance(self, on: str, mag: Float[np.ndarray, "clusters bands"]) -> np.ndarray:
        """The known completeness that acts on "true" or on "observed" magnitudes. These are absolute."""
        chance = np.ones(len(mag), np.float32)
        for function in (self.field.completeness, self.field.measured_completeness):
            if function is not None and function.on == on:
                judged = columns(function.bands, self.field.photometry.bands, "catalogue", "Its completeness needs it.")
                chance *= in_batches(function, mag[:, judged] + self.field.distance_modulus)
        return chance

    @cached_property
    def explained(self) -> np.ndarray:
        """Whether errors and slides could carry some library cluster to each observed one. Limits are not used."""
        measured = self.data.measured
        mag = np.where(measured, self.data.mag, 0.0)
        identity = np.eye(len(self.bands))
        slides = (self.directions * SLIDE**2) @ self.directions.T
        covariance = slides + identity * (self.data.variance + _WIDEST_SCATTER**2)[:, None]
        both = measured[:, None] & measured[:, :, None]
        weight = both * np.linalg.inv(np.where(both, covariance, identity))
        pull = np.einsum("cij,cj->ci", weight, mag)
        # Chi-squared is expanded into a cluster's own term and a matrix product with the library's.
        allowed = stats.chi2.isf(_UNEXPLAINED_CHANCE, measured.sum(axis=1)) - np.sum(pull * mag, axis=1)
        factors = np.hstack([weight.reshape(len(mag), -1), -2 * pull])

        explained = np.zeros(len(mag), bool)
        stride = -(-len(self.library.mag) // _AT_ONCE)
        for start in range(stride):
            light = self.library.mag[start::stride].astype(float)
            products = np.hstack([(light[:, None] * light[:, :, None]).reshape(len(light), -1), light])
            left = np.flatnonzero(~explained)
            explained[left] = (factors[left] @ products.T).min(axis=1) < allowed[left]
            if explained.all():
                break
        return explained

    def judged_bands(self) -> list[int]:
        """Those whose observed magnitudes decide whether a cluster is catalogued."""
        cut, bands = self.field.completeness, self.field.photometry.bands
        others = columns(cut.bands, bands, "catalogue") if cut is not None and cut.on == "observed" else []
        return sorted({self.band, *others})

    def _slide(self, rng: np.random.Generator) -> tuple[Simulated, np.ndarray, np.ndarray]:
        slides = (SLIDE * rng.standard_normal((len(self.library.mag), 2))).astype(np.float32)
        clusters = slid(self.library.clusters, slides[:, 0], slides[:, 1])
        # In this order, every nth cluster is a stratified sample.
        strata = np.floor(5 * clusters.log_age) * 6 + np.floor(5 * clusters.brightest_share)
        rows = np.argsort(16 * strata + clusters.log_mass)
        rows = rows[clusters.a_v[rows] > self.cells.a_v.low]
        clusters, true = Simulated(clusters, self.library.mag + slides @ self.directions.T).take(rows)
        log_chance = np.log(self.chance("true", true) + TINY)
        clusters = clusters._replace(log_weight=clusters.log_weight + log_chance)

        by_magnitude = np.argsort(self.mag)
        rank = np.searchsorted(self.mag[by_magnitude], true[:, self.band]) + rng.integers(-_DONORS, _DONORS, len(true))
        donors = by_magnitude[np.minimum(np.abs(rank), 2 * (len(self.mag) - 1) - rank).clip(0, len(self.mag) - 1)]
        return Simulated(clusters, true), self.data.variance_at(donors, true), log_chance

    def to_slide(self) -> Float[np.ndarray, "2 bands"]:
        """The slides that best mimic a change in the magnitudes, and do so exactly in the selecting band."""
        weight = np.median(self.data.measured / self.data.variance, axis=0) + 1.0
        own = np.eye(len(self.bands))[self.band]
        colours = np.eye(len(self.bands)) - own
        excess = colours @ self.reddening
        dust = (weight * excess) @ colours / (weight @ excess**2 + 1.0)
        return np.stack([own - self.reddening[self.band] * dust, dust])

    def _log_outlier(self) -> np.ndarray:
        """Outliers follow a Student's t that is centred on the catalogue, and wider than it."""
        measured, colours = self.data.measured, self.data.mag - self.mag[:, None]
        typical = np.ma.median(np.ma.masked_array(colours, ~measured), axis=0).filled(0.0)
        filled = self.mag[:, None] + np.where(measured, colours, typical)
        shape = _OUTLIER_WIDTH**2 * np.atleast_2d(np.cov(filled.T, bias=True)) + 0.1**2 * np.eye(len(self.bands))
        log_density = np.empty(len(filled))
        for has in np.unique(measured, axis=0):
            rows = (measured == has).all(axis=1)
            outliers = stats.multivariate_t(filled.mean(axis=0)[has], shape[np.ix_(has, has)], df=4)
            log_density[rows] = outliers.logpdf(filled[np.ix_(rows, has)])
        return log_density


def selecting_band(field: Field, reddening: np.ndarray) -> int:
    """That of a cut in one band. Otherwise the nearest to V of those in which every cluster is measured."""
    phot, cut = field.photometry, field.completeness
    whole = ~np.isnan(phot.mag).any(axis=0)
    if cut is not None and len(cut.bands) == 1:
        (band,) = columns(cut.bands, phot.bands, "catalogue", "Its completeness needs it.")
        if whole[band]:
            return band
    return int(np.where(whole, np.abs(reddening - 1), np.inf).argmin())
