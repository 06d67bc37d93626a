"""The normalisation for a completeness function that is fitted (on observed magnitudes, in one band).

The library is binned in that band's true magnitude, and a fixed matrix carries each bin over to observed
magnitudes, where any function can then be applied.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, Float
from scipy.special import ndtr

from jaxcluster._devices import each
from jaxcluster._util import as_float
from jaxcluster.completeness import Completeness
from jaxcluster.demographics._kernels import splines as spl

_STEP = 0.07  # mag between true magnitudes
_FINER = 3  # observed cells in each of those
_DEPTH = 5.0  # mag above the cut, beyond which a function is taken as constant


class MagnitudeAxis(eqx.Module):
    band: int = eqx.field(static=True)  # among the catalogue's
    origin: Array  # the first absolute true magnitude
    cells: Float[Array, " cells"]  # observed magnitudes, in the field's own terms
    passed: Float[Array, "levels bins cells"]  # the chance of being seen in a cell, after the field's own cut
    mag: Float[Array, " clusters"]
    splines: Float[Array, "splines bins"] | None  # each spline's sum over each bin
    step: float = eqx.field(static=True)  # mag between the bins' true magnitudes


class Bins(NamedTuple):
    first: Array
    shares: Float[Array, "... 2"]


def bins(axis: MagnitudeAxis, true: Array) -> Bins:
    """The two bins that share each cluster."""
    place = jnp.clip((true - axis.origin) / axis.step, 0, axis.passed.shape[1] - 1.001)
    first = place.astype(int)
    return Bins(first, jnp.stack([first + 1 - place, place - first], axis=-1))


def make_axis(cut: Completeness, band: int, mag: np.ndarray, widths: np.ndarray, distance: float) -> MagnitudeAxis:
    """`widths` are the kernel's at each level of error, and `mag` the catalogue's in the cut's band."""
    probes = mag.max() + np.arange(0, 3, 0.001)
    if (passes := np.asarray(cut(probes)) > 1e-6)[-1]:
        raise ValueError("To fit the completeness, give the field a HardCut at or near its faintest cluster.")
    end, cell = probes[np.flatnonzero(passes).max(initial=0)] + 0.0005, _STEP / _FINER
    edges = end - cell * np.arange(math.ceil(_DEPTH / cell) + 1)[::-1]
    true = np.arange(edges[0] - 4 * widths.max(), end + 7 * widths.max() + _STEP, _STEP)
    # Sharing a cluster between two bins has blurred it already.
    sigma = np.sqrt(np.maximum(widths**2 - _STEP**2 / 6, widths**2 / 4))[:, None, None]
    landed = np.diff(ndtr((np.append(-np.inf, edges[1:]) - true[:, None]) / sigma))
    own = np.asarray(cut(edges[:-1, None] + cell * (np.arange(16) + 0.5) / 16)).mean(axis=1)
    origin, cells, passed = map(as_float, (true[0] - distance, edges[1:] - cell / 2, landed * own))
    return MagnitudeAxis(band, origin, cells, passed, as_float(mag), None, _STEP)


@eqx.filter_jit
def project(
    axis: MagnitudeAxis, splines: spl.Splines, points: Array, log_weight: Array, mag: Array, mesh: Mesh | None
) -> Array:
    def own(tiles: tuple[Array, ...], axis: MagnitudeAxis, splines: spl.Splines) -> Array:
        def add(total: Array, tile: tuple[Array, ...]) -> tuple[Array, None]:
            first, shares = bins(axis, tile[2][:, axis.band])
            return spl.project(splines, total, tile[0], jnp.exp(tile[1])[:, None] * shares, first), None

        total = jnp.zeros((*spl.shape(splines), axis.passed.shape[1]))
        return jax.lax.scan(add, total, tiles)[0].reshape(-1, total.shape[-1])

    return each(mesh, own, (points, log_weight, mag), axis, splines).sum(axis=0)


def histogram(axis: MagnitudeAxis, weight: Array, true: Array, mesh: Mesh | None) -> Float[Array, " bins"]:
    """Tile by tile, which keeps float32 accurate over millions of terms."""

    def own(tiles: tuple[Array, Array], axis: MagnitudeAxis) -> Array:
        def one(tile: tuple[Array, Array]) -> Array:
            first, shares = bins(axis, tile[1])
            return jnp.zeros(axis.passed.shape[1]).at[first[:, None] + jnp.arange(2)].add(tile[0][:, None] * shares)

        return jax.lax.map(one, tiles, batch_size=8).sum(axis=0)

    return each(mesh, own, (weight, true), axis).sum(axis=0)


def seen(axis: MagnitudeAxis, function: Completeness, counts: Float[Array, " bins"]) -> Float[Array, " levels"]:
    return jnp.einsum("b,lbc,c->l", counts, axis.passed, function(axis.cells), precision="highest")
