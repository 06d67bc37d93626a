"""A field, set up against a library: everything in its likelihood that no parameter changes."""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Bool, Float, Int
from scipy.special import chdtri

from jaxcluster._devices import gather, place_own, require_device_memory
from jaxcluster._padding import padded_rows
from jaxcluster._util import as_float, is_spread, require_memory, workers
from jaxcluster.bands import columns
from jaxcluster.demographics._kernels import fitted_completeness
from jaxcluster.demographics._kernels import splines as spl
from jaxcluster.demographics._kernels.kernel_sums import KernelSums, make_blocks
from jaxcluster.demographics._kernels.library_stream import LibraryStream
from jaxcluster.demographics._kernels.tiles import Group, Tiles, make_groups, make_tiles, nearest_chi2, tiles_at_once
from jaxcluster.demographics.field import ADD_BAND, Field, Selection, in_batches, make_selection, measured_chance
from jaxcluster.demographics.model import Population, log_density
from jaxcluster.photometry import Photometry

# A cluster is unexplained if its errors would carry it so far from every library cluster this rarely.
_UNEXPLAINED_CHANCE = 1e-6
_NEVER_SEEN = 1e-12
_OUTLIER_MARGIN = 0.5  # mag around the catalogue's range
_CHUNK = 1024
_MANY_TILES = 16384  # beyond which empty ones cost more than a compilation


class ObservedClusters(NamedTuple):
    """What both paths need of each observed cluster, in the catalogue's order."""

    explained: Bool[Array, " clusters"]
    place: Int[Array, " clusters"]  # in the groups, which hold only the explained
    log_constant: Float[Array, " clusters"]  # the kernel's height, and the completeness if it acts on observed
    log_outlier: Float[Array, " clusters"]
    interpolation: Float[Array, "clusters levels"]


class VisibleLibrary(NamedTuple):
    """The library clusters that could be seen in this field."""

    tiles: Tiles
    points: Float[Array, "tiles TILE 3"]  # log mass, log age, A_V
    log_weight: Float[Array, "tiles TILE"]  # 1 / sampling density, and the completeness if it acts on true
    seen: Float[Array, "tiles TILE levels"] | None  # the chance of passing a cut on observed magnitudes
    groups: Group

    def log_density(self, population: Population) -> Float[Array, "tiles TILE"]:
        # Indexed, since an array that is split among processes can't be iterated over.
        return log_density(population, *(self.points[..., k] for k in range(3)))


class PreparedField(eqx.Module):
    clusters: ObservedClusters
    exact: VisibleLibrary
    blocks: KernelSums | None
    seen: Float[Array, "levels splines"]  # each spline's integral over the clusters that would be seen
    present: Float[Array, " splines"]  # and over all
    nearest_chi2: Float[Array, " clusters"]
    bandwidth: Float[Array, " bands"]
    axis: fitted_completeness.MagnitudeAxis | None


def prepare(
    field: Field,
    library: LibraryStream,
    splines: spl.Splines,
    bandwidth: np.ndarray,
    mesh: Mesh | None,
    *,
    least_width: float,
    fast: bool,
    progress: bool,
) -> PreparedField:
    """Set up one field. `bandwidth` has an entry for each of the library's bands. No kernel is below `least_width`."""
    phot, largest, size = field.photometry, max(library.sizes), sum(library.sizes)
    needed = largest * (120 + 20 * len(phot.bands)) + (size - largest) * 4 * (4 + len(phot.bands))
    remedy = "Use a smaller library, or give it in pieces."
    job = f"Comparing with {size:,} library clusters"
    fast_path = len(phot) * 3e4 * fast
    require_memory(needed + fast_path, job, remedy)
    require_device_memory(
        size * 4 * (4 + len(phot.bands)) + fast_path, job, "Use a smaller library, or more devices.", mesh
    )
    bands = columns(phot.bands, library.bands, "library", ADD_BAND)
    mag, width = phot.mag - field.distance_modulus, np.hypot(phot.err, bandwidth[bands]).clip(least_width)
    if (width == 0).any():
        raise ValueError("The catalogue has errors of zero, so the bandwidth must be positive.")
    require_absolute(field, mag, library.brightest[bands], library.faintest[bands])
    selection, integrals, (tiles, points, log_weight, seen) = _visible(field, library, splines, width, bands, mesh)

    bounds, limit = with_limits(phot)
    kernels = bounds.mag - field.distance_modulus, np.hypot(bounds.err, bandwidth[bands]).clip(least_width), limit
    if (kernels[1] == 0).any():
        raise ValueError("A band with limits has errors of zero, so the bandwidth must be positive.")
    groups, place = make_groups(*kernels)
    chi2 = nearest_chi2(tiles, groups, mesh).ravel()[place]
    explained = chi2 < chdtri(np.isfinite(kernels[0]).sum(axis=1), _UNEXPLAINED_CHANCE)
    if explained.mean() < 0.5:
        raise ValueError(
            f"The library has nothing like {np.sum(~explained)} of the {len(phot)} clusters. Check that the "
            "magnitudes are absolute (or give distance_modulus), in the Vega system and in the order of their "
            "bands, that the completeness admits them, and that the library is large enough for their errors."
        )
    groups, explained_place = make_groups(*(x[explained] for x in kernels))
    place = np.zeros_like(place)
    place[explained] = explained_place

    box = np.nan_to_num(np.fmax.reduce(mag) - np.fmin.reduce(mag)) + 2 * _OUTLIER_MARGIN
    clusters = ObservedClusters(
        jax.device_put(explained),
        jax.device_put(place),
        as_float(np.log(selection.observed) - np.nansum(np.log(math.sqrt(2 * math.pi) * width), axis=1)),
        as_float(-(np.isfinite(mag) @ np.log(box))),
        as_float(selection.interpolation),
    )
    blocks = make_blocks(splines, tiles, points, log_weight, groups, mesh, progress) if fast else None
    axis = None
    if field.fit_completeness and field.completeness is not None and selection.widths is not None:
        band = phot.bands.index(field.completeness.bands[0])
        axis = fitted_completeness.make_axis(
            field.completeness, band, phot.mag[:, band], selection.widths, field.distance_modulus
        )
        if fast:
            axis = dataclasses.replace(
                axis, splines=fitted_completeness.project(axis, splines, points, log_weight, tiles.mag, mesh)
            )
    exact = VisibleLibrary(tiles, points, log_weight, seen, groups)
    seen_splines, present = as_float(integrals[1:]), as_float(integrals[0])
    return PreparedField(
        clusters, exact, blocks, seen_splines, present, as_float(chi2), as_float(bandwidth[bands]), axis
    )


def _visible(
    field: Field, library: LibraryStream, splines: spl.Splines, width: np.ndarray, bands: list[int], mesh: Mesh | None
) -> tuple[Selection, np.ndarray, tuple[Any, ...]]:
    """The selection, the splines' integrals, and all of `VisibleLibrary` but its groups."""
    on_observed = field.completeness is not None and field.completeness.on == "observed"
    dtype, integrals, kept = jax.dtypes.canonicalize_dtype(float), np.zeros(()), []
    for piece in library:
        selection = make_selection(field, piece, width)
        chance, points = selection.library, np.column_stack([piece.log_mass, piece.log_age, piece.a_v])
        log_weight = library.level - piece.log_sampling_density
        recovered = measured_chance(field, piece)
        seen = chance * recovered[:, None]
        with workers(is_spread(mesh)) as submit:  # the integrals are summed while the tiles are made
            summed = submit(_integrals, splines, points, log_weight, seen)
            if (rows := np.flatnonzero(seen.max(axis=1) > _NEVER_SEEN)).size:
                tiles, order, real = make_tiles(piece.mag.take(rows, axis=0)[:, bands])
                rows = rows[order]
                log_chance = np.log(recovered[rows] if on_observed else seen[rows, 0])
                tiled_weight = np.where(real, log_weight[rows] + log_chance, -np.inf)
                parts = tiles, points.take(rows, axis=0), tiled_weight, chance[rows] if on_observed else None
                kept.append(jax.tree.map(lambda x: x.astype(dtype, copy=False), parts))
            integrals = integrals + np.asarray(summed.result(), dtype=float)
    counts = gather(mesh, sum(len(part[1]) for part in kept))
    _require_selected(field, selection, counts.all())

    # Tiles with no weight bring their number to one of a few, and every device to the same number of whole steps.
    total = padded_rows(int(counts.max()), _MANY_TILES)
    devices = 1 if mesh is None else len(mesh.local_devices)
    step = tiles_at_once(math.ceil(total / devices)) * devices
    spare = total + -total % step - sum(len(part[1]) for part in kept)
    padding = jax.tree.map(lambda x: x[-1:].repeat(spare, axis=0), kept[-1])
    padding[2][:] = -np.inf
    structure, arrays = jax.tree.structure(padding), list(zip(*map(jax.tree.leaves, [*kept, padding]), strict=True))
    kept.clear()  # so that each array's pieces are freed once they are joined
    joined = [place_own(mesh, np.concatenate(arrays.pop(0))) for _ in range(len(arrays))]
    return selection, gather(mesh, integrals).sum(axis=0), jax.tree.unflatten(structure, joined)


def with_limits(phot: Photometry) -> tuple[Photometry, np.ndarray]:
    """The catalogue with its limits as magnitudes, and where they are. Their error is that of the faintest measured."""
    if phot.limits is None:
        return phot, np.zeros(phot.mag.shape, bool)
    limit, err = ~np.isnan(phot.limits), np.array(phot.err)
    for k in np.flatnonzero(limit.any(axis=0)):
        if not (measured := np.flatnonzero(~np.isnan(phot.mag[:, k]))).size:
            raise ValueError(f"No cluster is measured in {phot.bands[k]}, so the error of its limits is not known.")
        err[limit[:, k], k] = np.median(phot.err[measured[np.argsort(phot.mag[measured, k])[-20:]], k])
    return Photometry(phot.bands, np.where(limit, phot.limits, phot.mag), err), limit


def require_absolute(field: Field, mag: np.ndarray, least: np.ndarray, most: np.ndarray) -> None:
    best = np.isfinite(mag).sum(axis=0).argmax()
    median, brightest, faintest = np.nanmedian(mag[:, best]), least[best], most[best]
    if not brightest - 1 < median < faintest + 1:
        cause = (
            "They look apparent: give the distance modulus, or subtract it."
            if median > faintest
            else "Was the distance modulus subtracted twice?"
        )
        raise ValueError(
            f"The clusters' median absolute magnitude in {field.photometry.bands[best]} would be {median:.1f}, "
            f"but the library's run from {brightest:.1f} to {faintest:.1f}. {cause}"
        )


def _require_selected(field: Field, selection: Selection, visible: bool | np.bool_) -> None:
    units = "The completeness and the photometry must both be absolute or both apparent."
    if not visible:
        raise ValueError(f"The completeness is zero for every cluster in the library. {units}")
    if (completeness := field.completeness) is not None and field.distance_modulus == 0:
        typical, faint, invisible = in_batches(
            completeness, np.outer([-5.0, 8.0, 39.0], np.ones(len(completeness.bands)))
        )
        if faint > 0.99 * typical > invisible:
            raise ValueError(f"The completeness sets in only beyond magnitude 8, so it looks apparent. {units}")
    if (excluded := np.flatnonzero(selection.observed == 0)).size:
        raise ValueError(
            f"{excluded.size} clusters, the first in row {excluded[0]}, lie where the completeness is zero. "
            "Apply the same cut to the catalogue, with select()."
        )


@jax.jit
def _project_chunks(splines: spl.Splines, points: Array, log_weight: Array, chance: Array) -> Array:
    def add(total: Array, chunk: tuple[Array, Array, Array]) -> tuple[Array, None]:
        here, log_weight, chance = chunk
        values = jnp.exp(log_weight)[:, None] * jnp.pad(chance, ((0, 0), (1, 0)), constant_values=1)
        return spl.project(splines, total, here, values), None

    total = jnp.zeros((*spl.shape(splines), 1 + chance.shape[-1]))
    return jax.lax.scan(add, total, (points, log_weight, chance))[0].reshape(-1, total.shape[-1]).T


def _integrals(splines: spl.Splines, points: np.ndarray, log_weight: np.ndarray, chance: np.ndarray) -> Array:
    """Each spline's sum over the whole library, and then over what is seen at each level of error."""

    def chunks(x: np.ndarray, fill: float) -> Array:
        padding = [(0, -len(x) % _CHUNK)] + [(0, 0)] * (x.ndim - 1)
        return as_float(np.pad(x, padding, constant_values=fill).reshape(-1, _CHUNK, *x.shape[1:]))

    return _project_chunks(splines, chunks(points, 0), chunks(log_weight, -np.inf), chunks(chance, 0))
