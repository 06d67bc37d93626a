"""How far the model stars near each of a likelihood's rows move, from one `Place` to another."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.spatial import KDTree

from jaxcluster._resolved.curves import in_columns
from jaxcluster._util import as_float
from jaxcluster.sfh._kernels.ages import subdivide
from jaxcluster.sfh._kernels.stars import Place, Stars

_AGES = 48  # isochrones that stand for all
_NEIGHBOURS = 16


@eqx.filter_jit
def _model_stars(stars: Stars, log_ages: Array, place: Place) -> tuple[Array, Array]:
    """The magnitudes and the model's scatter where each piece starts, and whether it holds any star."""
    single, spread = jax.vmap(lambda log_age: stars.singles(log_age, place))(log_ages)
    assert single.scatter is not None  # a grid with modes has it
    both = jnp.stack([single.mag, single.scatter], axis=2)
    return in_columns(both[:, :-1], stars.recipe), jnp.isfinite(spread.log_density)


def nearby_shifts(
    stars: Stars, age_edges: np.ndarray, ends: list[list[Place]], mag: np.ndarray, err: np.ndarray
) -> tuple[Float[np.ndarray, "moves rows"], Float[np.ndarray, "moves rows"]]:
    """The shift of the model star nearest to each row, and the greatest of those nearby, in units of error and scatter.

    The first is taken along the star's largest move, so it has a sign.

    Args:
        ends: Where each move starts and where it ends.
        mag, err: The rows', with NaN for a missing band.
    """
    youngest, oldest = subdivide(stars.grid, age_edges, 0.1)[0][[0, -1]]
    log_ages = as_float(np.linspace(youngest, oldest, _AGES))
    found = jax.device_get([[_model_stars(stars, log_ages, place) for place in pair] for pair in ends])
    models = np.array([[points[live] for points, live in pair] for pair in found], dtype=float)
    middle, scatter = models.mean(axis=(0, 1)).swapaxes(0, 1)
    moves = models[:, 1, :, 0] - models[:, 0, :, 0]

    nearest, most = np.zeros((2, len(ends), len(mag)))
    patterns, pattern = np.unique(np.isfinite(mag), axis=0, return_inverse=True)
    for number, measured in enumerate(patterns):
        rows = np.flatnonzero(pattern.ravel() == number)
        if not measured.any() or not len(middle):
            continue
        near = KDTree(middle[:, measured]).query(mag[rows][:, measured], np.arange(min(_NEIGHBOURS, len(middle))) + 1)[
            1
        ]
        shifts = moves[..., measured][:, near] / err[rows][:, None, measured]  # (moves, rows, neighbours, columns)
        widths = np.hypot(1, np.linalg.norm(scatter[:, measured][near] / err[rows][:, None, measured], axis=-1))
        lengths = np.linalg.norm(shifts, axis=-1) / widths
        largest = shifts[lengths[..., 0].argmax(axis=0), np.arange(len(rows)), 0]
        nearest[:, rows] = np.copysign(lengths[..., 0], np.sum(shifts[:, :, 0] * largest, axis=-1))
        most[:, rows] = lengths.max(axis=-1)
    return nearest, most
