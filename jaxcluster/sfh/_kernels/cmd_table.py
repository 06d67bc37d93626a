"""Partial CMDs at nodes in distance, extinction, R_V and the shift of the completeness, and between them."""

from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._devices import require_device_memory
from jaxcluster._resolved.curves import node_count
from jaxcluster._util import as_float, is_concrete, progress_bar, require_memory
from jaxcluster.sfh._kernels.partial_cmds import Partial
from jaxcluster.stellar.extinction import R_V_RANGE

# For each parameter: its lower limit, and the nodes' spacing in units of the errors, with its limits in magnitudes.
PARAMETERS = {
    "distance_modulus": (-np.inf, 0.5, (0.02, 0.1)),
    "a_v": (0.0, 0.7, (0.02, 0.1)),
    "completeness_shift": (-np.inf, np.inf, (0.2, 0.2)),
    "r_v": (R_V_RANGE[0], 0.7, (0.02, 0.1)),
}
INVISIBLE = 1e-15  # catalogued stars per solar mass
_WIDEST_RANGE = 100.0  # mag
_FLOOR = 1e-7  # of a bin's mean density: less is never used, and would make the log too steep to interpolate


def nodes(name: str, given: Any, resolution: float, count: int | None, mag_per_unit: float = 1.0) -> np.ndarray:
    """One node for a fixed parameter, and at least four for a range. `mag_per_unit` is how fast it moves the stars."""
    least, factor, limits = PARAMETERS[name]
    values = np.atleast_1d(np.asarray(given, dtype=float) if np.isscalar(given) or np.ndim(given) < 2 else np.nan)
    if len(values) not in (1, 2) or not np.isfinite(values).all() or (np.diff(values) <= 0).any():
        raise ValueError(f"{name} is a number, or a range (low, high) within which it is fitted; not {given!r}.")
    if values[0] < least:
        raise ValueError(f"{name} can't be below {least:g}, but got {given}.")
    if len(values) == 1:
        return values
    if count:
        count = node_count("nodes_per_range", count)
    elif np.ptp(values) > _WIDEST_RANGE:
        raise ValueError(f"{name} is in magnitudes, and its range {given} is wider than {_WIDEST_RANGE:g}. Narrow it.")
    else:
        count = int(np.ceil(np.ptp(values) * mag_per_unit / np.clip(factor * resolution, *limits))) + 1
    return np.linspace(values[0], values[1], max(count, 4))


class CmdTable(eqx.Module):
    """The logs of the partial CMDs, which are close to quadratic in a shift, are interpolated by cubic splines."""

    axes: dict[str, Float[Array, " nodes"]]  # of the free parameters
    density: Float[Array, "*nodes rows bins"]  # its log, if there are any
    counts: Float[Array, "*nodes 2 bins"]  # the stars catalogued, and those too faint

    def __init__(
        self,
        partial: Callable[..., Partial],
        axes: Mapping[str, np.ndarray],
        size: int,
        progress: bool,
        tables: int = 1,
    ) -> None:
        """`size` is that of one node's densities. There must be memory for so many such `tables`."""
        self.axes = {name: as_float(x) for name, x in axes.items() if len(x) > 1}
        shape = tuple(len(axes[name]) for name in sorted(self.axes))  # in the order that JAX keeps
        remedy = "Narrow the fitted ranges or the ages, lower nodes_per_range, or use fewer stars."
        remedy += " With modes=0 the model's smooth errors are left out, and need no nodes." * (tables > 1)
        count = np.prod(shape)
        need = 4.0 * size * ((tables + 1) * count + 2)
        job = f"A table of partial CMDs at {tables * count:g} nodes"
        require_memory(need, job, remedy)
        require_device_memory(4.0 * size * tables * count, job, remedy)  # whole, before any devices share it
        density = counts = np.zeros(0)
        for index in progress_bar(list(np.ndindex(shape)), "Partial CMDs", progress and bool(shape)):
            at = dict(zip(sorted(self.axes), index, strict=True))
            found = partial(**{name: x[at.get(name, 0)] for name, x in axes.items()})
            if not density.size:
                density = np.empty(shape + found.density.shape, jax.dtypes.canonicalize_dtype(float))
                counts = np.empty((*shape, 2, len(found.seen)))
            counts[index] = np.array(found[1:]) + 1e-25
            density[index] = np.log(found.density + _FLOOR * counts[index][0] + 1e-30) if shape else found.density
        self.density, self.counts = as_float(density), as_float(np.log(counts) if shape else counts)

    def best_density(self) -> tuple[Float[np.ndarray, " rows"], float]:
        """Over all ages and nodes: each row's greatest density per catalogued star, and the most stars catalogued."""
        densities = np.asarray(self.density)
        counts = np.asarray(self.counts)[..., :1, :]
        best = np.zeros(densities.shape[-2])
        most = 0.0
        for node in np.ndindex(densities.shape[:-2]):
            density, count = (np.exp(x[node]) if node else x[node] for x in (densities, counts))
            best = np.maximum(best, np.max(density / np.maximum(count, INVISIBLE), axis=1))
            most = max(most, count.max())
        return best, most

    def at(self, values: Mapping[str, Any]) -> tuple[Array, Array, Array]:
        """The densities, the counts, and whether the values lie inside the table."""
        if wrong := [name for name in PARAMETERS if (values.get(name) is None) == (name in self.axes)]:
            raise ValueError(
                f"This likelihood has a range for {wrong[0]}, so give its value."
                if wrong[0] in self.axes
                else f"{wrong[0]} is fixed in this likelihood. To vary it, build that with a range (low, high)."
            )
        if not self.axes:
            return self.density, self.counts, jnp.ones((), bool)
        starts, weights, inside = zip(
            *(
                _stencil(n, x, as_float(values[n], "" if n == "r_v" else "mag", n))
                for n, x in sorted(self.axes.items())
            ),
            strict=True,
        )
        weight = jnp.ones(1)
        for more in weights:
            weight = jnp.outer(weight, more).ravel()

        def interpolate(table: Array) -> Array:
            rest = table.shape[len(starts) :]
            block = jax.lax.dynamic_slice(table, (*starts, *[0 * starts[0]] * 2), (4,) * len(starts) + rest)
            nodes = block.reshape(-1, *rest)  # indexed, since one that is split among processes can't be iterated
            return jnp.exp(sum(weight[k] * nodes[k] for k in range(len(weight))))

        return interpolate(self.density), interpolate(self.counts), jnp.array(inside).all()


def _stencil(name: str, axis: Array, x: Array) -> tuple[Array, Array, Array]:
    """The first of four nodes, and their weights: Catmull and Rom's, with a parabola in each end interval."""
    inside = (x >= axis[0] - 1e-5) & (x <= axis[-1] + 1e-5)
    if is_concrete(inside) and not inside:
        raise ValueError(f"{name} = {x:g} is outside the likelihood's range, {axis[0]:g} to {axis[-1]:g}.")
    place = jnp.where(inside, (x - axis[0]) / (axis[-1] - axis[0]) * (len(axis) - 1), 0.0)
    first = jnp.clip(place.astype(int) - 1, 0, len(axis) - 4)
    t = place - first - 1
    s = 1 - t
    middle = jnp.stack([-t * s**2, 2 + t**2 * (3 * t - 5), 2 + s**2 * (3 * s - 5), -s * t**2]) / 2
    before = jnp.stack([-t * s / 2, 1 - t**2, t * (t + 1) / 2, 0 * t])
    after = jnp.stack([0 * t, s * (s + 1) / 2, 1 - s**2, -t * s / 2])
    return first, jnp.where(t < 0, before, jnp.where(t > 1, after, middle)), inside
