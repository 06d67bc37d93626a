"""Partial CMDs: what one solar mass, formed evenly through a bin of age, puts at each point and in the catalogue."""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._compile import often_running
from jaxcluster._padding import padded_rows
from jaxcluster._resolved import selection
from jaxcluster._resolved.integral import density
from jaxcluster._resolved.kernel import Pieces
from jaxcluster._resolved.star_blocks import StarBlocks
from jaxcluster._util import as_float, threaded_map
from jaxcluster.bands import columns
from jaxcluster.completeness import Completeness
from jaxcluster.sfh._kernels.ages import subdivide
from jaxcluster.sfh._kernels.errors import ErrorMap
from jaxcluster.sfh._kernels.stars import Place, Stars

_BATCH = 16  # isochrones
_PARTS = 16  # of a piece, at which the completeness is taken
_LEAST = 1e-3  # of the uniform density; each bin's is accurate down to 4e-4 of this
_STEPS = (0.004, 0.02)  # the limits of the isochrones' spacing in ln age


class Camera(eqx.Module):
    """How true magnitudes enter the catalogue."""

    true: list[Completeness]
    observed: list[Completeness]
    tables: list[selection.SelectionTable]
    bands: tuple[str, ...] = eqx.field(static=True)
    error_floor: Float[Array, " columns"]
    beyond: Float[Array, " columns"]  # past the faintest star by more than its errors; inf for a colour

    def _chance(self, functions: Sequence[Completeness], pieces: Pieces, shift: Array) -> Array:
        middles = (jnp.arange(_PARTS)[:, None, None] + 0.5) / _PARTS
        mag, chance = pieces.start + middles * pieces.step - shift, jnp.ones((_PARTS, len(pieces.tilt)))
        for function in functions:
            chance *= function(*(mag[..., k] for k in columns(function.bands, self.bands, "catalogue")))
        return chance

    def counts(self, pieces: Pieces, errors: Array) -> Float[Array, " pieces"]:
        """How many stars of each piece pass the cuts on observed magnitudes."""
        chance, inside = jnp.ones((_PARTS, len(pieces.tilt))), jnp.ones(len(pieces.tilt), bool)
        for table in self.tables:
            chance *= table(pieces, errors, _PARTS).clip(0.0)
            faint_end = table.origin + table.cell * table.values.shape[1]
            inside &= (pieces.start[:, np.array(table.columns)] < faint_end).all(axis=1)
        # Past a table its edge holds, which is too much for the many faint stars in the tail of a smooth function.
        chance = jnp.where(inside, chance, self._chance(self.observed, pieces, jnp.zeros(())))
        return jnp.sum(selection.part_counts(pieces, _PARTS) * chance, axis=0)


class Partial(NamedTuple):
    """Per solar mass formed in each bin of age."""

    density: Float[np.ndarray, "points bins"]  # over each point's unit
    seen: Float[np.ndarray, " bins"]  # the stars catalogued
    too_faint: Float[np.ndarray, " bins"]  # those of them that are fainter than the catalogue's faintest


@often_running
def _pieces(stars: Stars, camera: Camera, log_ages: Array, place: Place, shift: Array) -> Pieces:
    def one(log_age: Array) -> Pieces:
        pieces = stars.pieces(log_age, place)
        return selection.thin(pieces, lambda x: camera._chance(camera.true, x, shift)) if camera.true else pieces

    return jax.vmap(one)(log_ages)


@often_running
def _integrate(camera: Camera, blocks: StarBlocks, log_unit: Array, pieces: Pieces, errors: Array | None) -> tuple:
    def one(each: tuple[Pieces, Array | None]) -> tuple[Array, ...]:
        pieces, sigma = each[0], camera.error_floor if each[1] is None else jnp.hypot(each[1], camera.error_floor)
        counts = camera.counts(pieces, sigma)
        faint = (pieces.start + jnp.minimum(pieces.step, 0) > camera.beyond).any(axis=1)
        faint &= counts > 0.05 * selection.part_counts(pieces, 1)[0]  # the others are cut, and only scatter in
        total = jnp.maximum(counts.sum(), 1e-15)
        values = density(
            blocks, pieces._replace(log_density=pieces.log_density - jnp.log(total)), sigma, log_unit, _LEAST
        )
        return values * total, counts.sum(), jnp.sum(counts, where=faint)

    return jax.lax.map(one, (pieces, errors))


def _mapped(pieces: Pieces, error_map: ErrorMap, own_errors: bool) -> tuple[Pieces, Array | None]:
    """The pieces thinned by the map's completeness and, with `own_errors`, once for each of its Gaussians."""
    start, step, log_density, tilt, dust, model = jax.device_get(pieces)
    middle, live = start + step / 2, np.isfinite(log_density)
    chance = np.zeros(live.shape)
    chance[live] = error_map.completeness(middle[live])
    with np.errstate(divide="ignore"):
        log_density = log_density + np.log(chance)
    if not own_errors:
        return pieces._replace(log_density=as_float(log_density)), None
    live, found = chance > 0, error_map.errors(middle[chance > 0])
    share, bias, sigma, common = (np.full(live.shape + x.shape[1:], 1e-2) for x in found)
    share[live], bias[live], sigma[live], common[live] = found
    if dust is not None:
        # Only one shift can be shared. The larger keeps its direction, and the other counts as independent errors.
        dust = np.broadcast_to(dust[:, :, None], common.shape)
        keep = np.linalg.norm(dust, axis=-1, keepdims=True) > np.linalg.norm(common, axis=-1, keepdims=True)
        common, sigma = np.where(keep, dust, common), np.hypot(sigma, np.where(keep, common, dust))

    def flat(values: np.ndarray) -> Array:
        values = np.broadcast_to(values, share.shape + values.shape[3:])
        return as_float(values.reshape(len(values), -1, *values.shape[3:]))

    parts = start[:, :, None] + bias, step[:, :, None], log_density[..., None] + np.log(share), tilt[..., None]
    shared = None if dust is None and not found.common.any() and found.share.shape[1] == 1 else flat(common)
    model_scatter = None if model is None else flat(model[:, :, None])
    return Pieces(*map(flat, parts), shared, model_scatter), flat(sigma)  # type: ignore[call-arg]


class Integrator:
    """Partial CMDs at some points, for any `Place` and shift of the completeness.

    Args:
        err: The points' errors. With `own_errors` the map's replace them, and these only set the resolution.
        log_unit: The log of the density in whose unit each point's is given.
    """

    def __init__(
        self,
        stars: Stars,
        camera: Camera,
        edges: np.ndarray,
        points: tuple[np.ndarray, np.ndarray, np.ndarray],
        error_map: ErrorMap | None,
        own_errors: bool,
    ) -> None:
        mag, err, log_unit = points
        self.stars, self.camera, self.error_map, self.own_errors = stars, camera, error_map, own_errors
        self.points, self.bins = len(mag), len(edges) - 1
        # Some points are taken twice, which brings them to one of a few sizes.
        rows = np.arange(padded_rows(self.points)) % self.points
        self.blocks, self.log_unit = StarBlocks(mag[rows], err[rows]), as_float(log_unit[rows])
        # An isochrone moves by about a magnitude as its age grows by e, so this spacing leaves no ripple.
        self.resolution = float(np.nanpercentile(np.hypot(err, np.asarray(camera.error_floor)), 5))
        log_ages, bins, shares = subdivide(stars.grid, edges, float(np.clip(self.resolution, *_STEPS)))
        padding = 0, -len(bins) % _BATCH
        padded = np.pad(log_ages, padding, "edge"), np.pad(bins, padding, "edge"), np.pad(shares, padding)
        self.batches = list(zip(*(x.reshape(-1, _BATCH) for x in padded), strict=True))

    def __call__(self, place: Place, completeness_shift: float) -> Partial:
        shift = as_float(completeness_shift)

        def batch(log_ages: np.ndarray) -> tuple[np.ndarray, ...]:
            pieces, errors = _pieces(self.stars, self.camera, as_float(log_ages), place, shift), None
            if self.error_map is not None:
                pieces, errors = _mapped(pieces, self.error_map, self.own_errors)
            values, *counts = jax.device_get(_integrate(self.camera, self.blocks, self.log_unit, pieces, errors))
            return values[:, : self.points], *counts

        totals = (
            np.zeros((self.bins, self.points), self.log_unit.dtype),
            np.zeros(self.bins),
            np.zeros(self.bins),
        )
        first = batch(self.batches[0][0])  # alone, so that the threads don't both compile
        results = threaded_map(batch, [log_ages for log_ages, _, _ in self.batches[1:]])
        for number, (_, bins, shares) in enumerate(self.batches):
            for total, values in zip(totals, next(results) if number else first, strict=True):
                for row, share, value in zip(bins, shares, values, strict=True):
                    total[row] += share * value
        return Partial(totals[0].T, *totals[1:])
