"""Draw the simulated clusters on which a field's likelihood rests, to suit some galaxies."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import logsumexp

from jaxcluster._util import as_float, threaded_map
from jaxcluster.demographics.survey._kernels.cells import Cells, Factors, look_up
from jaxcluster.demographics.survey._kernels.errors import Calibration, Residuals, residuals
from jaxcluster.demographics.survey._kernels.pool import SLIDE, slid
from jaxcluster.demographics.survey._kernels.search import resample
from jaxcluster.demographics.survey._kernels.view import TINY, Simulated, View
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.likelihood import Census, FieldSample, Neighbours, photometry_of

_OVERSAMPLING = 4  # neighbours tried for each that is kept
_WIDER = 1.15  # neighbours are drawn with errors this much larger, to serve other zero points and errors too
_BATCH = 64  # observed clusters whose neighbours are drawn together
_OLD_CENSUS = 1 / 6  # of the young one's size
_MAGNITUDE_NODES = np.linspace(-6, 2, 801)  # about the faintest cluster, for tabulating the fitted completeness


@eqx.filter_jit
def _describe(galaxy: Galaxy, cells: Cells, nodes: Array, number: int, bands: tuple[int, ...]) -> tuple:
    return cells.tabulate(galaxy), galaxy._found_by_magnitude(nodes, number), photometry_of(galaxy, number, bands)


@eqx.filter_jit
def _log_errors(found: Residuals, calibration: Calibration) -> Array:
    return found.log_prob(jnp.zeros(len(found.order)), calibration)


class Sampler:
    """It follows a mixture of the galaxies' catalogues, with their mean zero points and errors.

    Args:
        shares: Of each galaxy in the mixture.

    Attributes:
        passing: Simulated clusters that pass the field's known selection. Their magnitudes include the zero points.
        observed: Their magnitudes with errors.
        log_scales: For each galaxy, what turns its two components' log densities into shares of that catalogue.
        log_share: The natural log of each one's share of the mixture's catalogue.
    """

    def __init__(self, rng: np.random.Generator, view: View, galaxies: Sequence[Galaxy], shares: np.ndarray) -> None:
        self.rng, self.view = rng, view
        mags = as_float(view.faintest + view.field.distance_modulus + _MAGNITUDE_NODES)
        described = [_describe(galaxy, view.cells, mags, view.number, view.bands) for galaxy in galaxies]
        tables, self._found, photometry = zip(*jax.device_get(described), strict=True)
        self.zero_point, self.calibration = jax.tree.map(
            lambda *x: (shares @ np.array(x)).astype(np.float32), *photometry
        )
        self._observe()

        cells, nodes = view.cells.of(self.passing.clusters), _nearest_node(self.observed[:, view.band] - view.faintest)
        models = zip(galaxies, shares, tables, self._found, strict=True)
        self.log_scales = [self._log_scale(*model, cells, nodes) for model in models]
        self._tables = [
            own._replace(mass_age=own.mass_age + log_scale.take(view.cells.old_cells()))
            for own, log_scale in zip(tables, self.log_scales, strict=True)
        ]
        self.log_share = self.passing.clusters.log_weight + self._log_density(cells, self.observed[:, view.band])

    def _observe(self) -> None:
        """Give the view's clusters errors, and keep those that pass the cuts on observed magnitudes."""
        view, band = self.view, self.view.band
        noise = self.rng.standard_normal(view.slid.mag.shape, np.float32)
        # The selecting band's zero point changes the mass that goes with each magnitude, so the same clusters pass.
        true = view.slid.mag + (self.zero_point - self.zero_point[band])
        observed = true + np.sqrt(self.calibration.variance(view.slid_variance)) * noise
        rows = np.flatnonzero(observed[:, band] <= view.faintest)
        chance = view.chance("observed", observed[rows])
        rows, chance = rows[chance > 0], chance[chance > 0]
        if not rows.size:
            raise ValueError("The completeness is zero for every cluster in the library. Check its magnitudes.")
        clusters = slid(view.slid.clusters.take(rows), -self.zero_point[band], 0.0)
        self.passing = Simulated(clusters._replace(log_weight=clusters.log_weight + np.log(chance)), true[rows])
        self.observed, self._variance = observed[rows], view.slid_variance[rows, band]
        self._log_chance = view.slid_log_chance[rows]

    def _log_scale(
        self, galaxy: Galaxy, share: float, tables: Factors, found: np.ndarray, cells: Factors, nodes: np.ndarray
    ) -> np.ndarray:
        """What to add to the young and the old component's log density, so that each gives its share."""
        clusters, has_old = self.passing.clusters, self.view.cells.abilities.old
        log_count = clusters.log_weight + look_up(tables, cells) + found[nodes]
        parts = (1 - float(galaxy.old_fraction), float(galaxy.old_fraction)) if has_old else (1.0,)
        log_scale = np.zeros(2, np.float32)
        for is_old, part in enumerate(parts):
            log_scale[is_old] = np.log(share * part + TINY) - logsumexp(log_count[clusters.is_old == is_old])
        if not np.isfinite(log_scale).all():
            raise ValueError("This galaxy has no cluster that could be seen, or a parameter that is impossible.")
        return log_scale

    def _log_density(self, cells: Factors, mag: np.ndarray) -> np.ndarray:
        """Of the mixture's catalogue, at clusters that are observed at the absolute magnitude `mag`."""
        total, nodes = np.full(cells.mass_age.shape, TINY), _nearest_node(mag - self.view.faintest)
        for tables, found in zip(self._tables, self._found, strict=True):
            total += np.exp(look_up(tables, cells) + found[nodes])
        return np.log(total, dtype=np.float32)

    def neighbours(self, count: int) -> Simulated:
        """`count` for each observed cluster, with the zero points. Their weights lack the density and the errors."""
        view = self.view
        a_little_brighter = np.minimum(view.library.mag[:, view.band], view.faintest) - SLIDE[0]
        log_weight = view.library.clusters.log_weight + self._log_density(view.library_cells, a_little_brighter)
        order = np.argsort(view.mag)
        padded = np.pad(order, (0, -order.size % _BATCH), mode="edge").reshape(-1, _BATCH)

        def draw(job: tuple[np.ndarray, np.random.Generator]) -> Simulated:
            rows, rng = job
            return self._keep(rng, rows, self._try(rng, rows, log_weight, _OVERSAMPLING * count), count)

        parts = list(threaded_map(draw, zip(padded, self.rng.spawn(len(padded)), strict=True)))
        clusters, mag = jax.tree.map(lambda *x: np.concatenate(x)[np.argsort(order)], *parts)
        chance = view.chance("true", mag.reshape(-1, mag.shape[-1])).reshape(mag.shape[:-1])
        chance *= view.chance("observed", view.field.photometry.mag - view.field.distance_modulus)[:, None]
        return Simulated(clusters._replace(log_weight=clusters.log_weight + np.log(chance + TINY)), mag)

    def _try(self, rng: np.random.Generator, rows: np.ndarray, log_weight: np.ndarray, count: int) -> Simulated:
        """Draw library clusters by their weight and nearness, and then their slides, as if errors were Gaussian."""
        view, data = self.view, self.view.data
        mag, measured = data.mag[rows] - self.zero_point, data.measured[rows]
        # A large error is also an uncertain one, since it depends on the true magnitude.
        variance = data.variance[rows] * (1 + np.sqrt(data.variance[rows])) ** 2
        both = measured[:, None] & measured[:, :, None]
        errors = _WIDER**2 * data.covariance(variance, self.calibration, view.order)
        weight = both * np.linalg.inv(np.where(both, errors, np.eye(len(view.bands))))
        pull = view.directions.T @ weight
        covariance = np.linalg.inv(pull @ view.directions + np.diag(SLIDE**-2))  # of the slides, given the light
        found, log_count = view.search.draw(rng, mag, weight - pull.mT @ covariance @ pull, log_weight, count)

        # In this order, every nth neighbour is a stratified sample.
        every = view.library.clusters
        order = np.argsort(10 * np.floor(4 * every.log_age[found]) + every.feh[found], axis=1)
        found, log_count = (np.take_along_axis(x, order, axis=1) for x in (found, log_count))
        clusters, light = view.library.take(found)

        noise, root = rng.standard_normal((*found.shape, 2)), np.linalg.cholesky(covariance)
        slides = np.nan_to_num(mag[:, None] - light) @ (covariance @ pull).mT + noise @ root.mT
        # The slides' own density, over that from which they were drawn.
        log_slide = 0.5 * np.sum(noise**2 - (slides / SLIDE) ** 2, axis=-1)
        log_slide += np.log(np.linalg.det(root) / SLIDE.prod())[:, None]
        slides = slides.astype(np.float32)
        clusters = slid(clusters, slides[..., 0], slides[..., 1])
        clusters = clusters._replace(log_weight=clusters.log_weight + log_count + log_slide)
        return Simulated(clusters, (light + slides @ view.directions.T + self.zero_point).astype(np.float32))

    def _keep(self, rng: np.random.Generator, rows: np.ndarray, tried: Simulated, count: int) -> Simulated:
        """Keep some of those tried, by what each adds to its cluster's density under the true form of the errors."""
        wider = Calibration(
            _WIDER * self.calibration.scale, _WIDER * self.calibration.scatter, self.calibration.correlation
        )
        log_terms = self.log_terms(rows, tried, wider)
        kept, log_count = map(np.array, zip(*(resample(rng, terms, count) for terms in log_terms), strict=True))
        clusters, mag = tried.take((np.arange(len(rows))[:, None], kept))
        return Simulated(clusters._replace(log_weight=clusters.log_weight + log_count), mag)

    def log_terms(self, rows: np.ndarray, near: Simulated, calibration: Calibration) -> np.ndarray:
        """The log of what each neighbour of the clusters in `rows` adds to its density under the mixture."""
        view = self.view
        log_errors = np.asarray(_log_errors(residuals(view.data, rows, near.mag, view.order), calibration))
        log_density = self._log_density(view.cells.of(near.clusters), view.mag[rows, None])
        return near.clusters.log_weight + log_density + log_errors

    def _census(self, is_old: bool, size: int) -> Census:
        view = self.view
        (own,) = np.nonzero(self.passing.clusters.is_old == is_old)
        kept, log_count = resample(self.rng, self.log_share[own], size)
        rows = own[kept]
        (clusters, true), observed = self.passing.take(rows), self.observed[rows, view.band]
        squared_error = (observed - true[:, view.band]) ** 2
        variance = self.calibration.variance(self._variance[rows], view.band)
        log_drawn = -0.5 * (squared_error / variance + np.log(variance))
        apparent = observed + view.field.distance_modulus
        # The view's completeness lacks the zero points. A network is too slow to repeat for more than these few.
        log_chance = np.log(view.chance("true", true) + TINY) - self._log_chance[rows]
        log_weight = clusters.log_weight + log_count - log_drawn + log_chance
        return Census(view.cells.of(clusters), log_weight, apparent, self._variance[rows], squared_error)

    def sample(self, near: Simulated, census: int) -> FieldSample:
        """What the likelihood needs, given the `neighbours` and the number of young clusters to normalise it with."""
        view = self.view
        errors = residuals(view.data, np.arange(len(view.mag)), near.mag, view.order)
        sample = FieldSample(
            view.number,
            view.bands,
            view.band,
            as_float(view.mag + view.field.distance_modulus),
            as_float(view.log_outlier),
            Neighbours(view.cells.of(near.clusters), as_float(near.clusters.log_weight), errors),
            young=self._census(False, census),
            old=self._census(True, int(_OLD_CENSUS * census)) if view.cells.abilities.old else None,
            zero_point=self.zero_point,
            reddening=as_float(view.reddening),
            to_slide=as_float(view.to_slide()),
        )
        return jax.tree.map(lambda x: as_float(x) if x.dtype.kind == "f" else jnp.asarray(x), sample)


def _nearest_node(mag: np.ndarray) -> np.ndarray:
    """Of `_MAGNITUDE_NODES`."""
    step = _MAGNITUDE_NODES[1] - _MAGNITUDE_NODES[0]
    return np.clip((mag - _MAGNITUDE_NODES[0]) / step + 0.5, 0, _MAGNITUDE_NODES.size - 1).astype(np.int32)
