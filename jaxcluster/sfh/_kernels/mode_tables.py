"""How the partial CMDs follow the modes of a grid's error.

Each mode has tables on either side of the middle of its range. A row's density is summed over the history in every
table, and its log is then interpolated by parabolas, which is exact for a Gaussian sequence that is shifted.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._util import as_float, is_concrete, progress_bar
from jaxcluster.sfh._kernels.cmd_table import CmdTable
from jaxcluster.sfh._kernels.rows import Rows
from jaxcluster.stellar import IsochroneGrid

_USUAL_RANGE = (-3.0, 3.0)  # standard deviations
_MARGIN = (
    3**0.5 - 1
)  # steps from the last table to the range's end. A single pair is then at Gauss and Hermite's nodes.
_LONGEST_STEP = 1.5  # between tables, in units of the stars' errors and scatter
_MOST_PAIRS = 3  # of tables for one mode
_NEGLIGIBLE = 0.01  # the change in the catalogue's chi-squared by which a mode gets no tables
_FAINT = 1e-6  # of the uniform density; the tables are rough below it
_MOST_CONVEX = 0.3  # the greatest upward curvature that two modes share; a steeper one is a gap between sequences


def mode_limits(grid: IsochroneGrid, given: Any) -> Float[np.ndarray, "ends modes"] | None:
    """A likelihood's `modes` as one row of fixed values, or as the two ends of their ranges. None if there are none."""
    if given is None and not grid.modes:
        return None
    given = _USUAL_RANGE if given is None else given
    ends = given if isinstance(given, tuple) or np.ndim(given) == 2 else [given]
    limits = np.array([grid._check_modes(end) for end in ends], dtype=float)
    if len(limits) > 2 or (isinstance(given, tuple) and len(given) != 2) or (np.diff(limits, axis=0) <= 0).any():
        raise ValueError(f"modes is a number, a list with one for each mode, or a range (low, high); not {given!r}.")
    return limits


class Sides(NamedTuple):
    """The partial CMDs of all of `ModeTables.tables`."""

    densities: list[Float[Array, "rows bins"]]
    counts: Float[Array, "sides 2 bins"]


class ModeTables(eqx.Module):
    """The tables that stand beside a likelihood's own, which is at the middle of the modes' ranges.

    Attributes:
        names: Of the grid's modes.
        pairs: How many tables each has on either side. It is 0 for one that doesn't move the catalogue's stars.
        centred: Whether the middle is at 0.
        limits: Each mode's range.
        directions: For each row, the unit vector of the modes' shifts of its stars.
        tables: Each mode's in turn, in increasing order of its value.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    pairs: tuple[int, ...] = eqx.field(static=True)
    centred: bool = eqx.field(static=True)
    limits: Float[Array, "2 modes"]
    directions: Float[Array, "modes rows"]
    tables: list[CmdTable]

    @classmethod
    def prepare(
        cls,
        rows: Rows,
        stars_in_rows: np.ndarray,
        limits: Float[np.ndarray, "2 modes"],
        axes: Mapping[str, np.ndarray],
        tabulate: Callable[..., CmdTable],
        progress: bool,
    ) -> "ModeTables":
        """`tabulate(function, tables=)` makes one of so many tables, with the nodes `axes`."""
        middle, half = limits.mean(axis=0), np.ptp(limits, axis=0) / 2
        typical = {name: float(nodes.mean()) for name, nodes in axes.items()}
        nudge = np.eye(len(middle)) / 2
        shifts, most = rows.shifts(typical, middle - nudge, middle + nudge)
        pairs = _pairs_needed(shifts * half[:, None], stars_in_rows) * (most**2 @ stars_in_rows > _NEGLIGIBLE)
        directions = shifts * (pairs > 0)[:, None]
        directions /= np.maximum(np.linalg.norm(directions, axis=0), 1e-12)

        steps = np.diag(half / (pairs + _MARGIN))
        sides = [middle + k * step for step, n in zip(steps, pairs, strict=True) for k in range(-n, n + 1) if k]
        tables = [
            tabulate(partial(rows, modes=modes), tables=len(sides) + 1)
            for modes in progress_bar(sides, "The model's error", progress)
        ]
        counts = tuple(pairs.tolist())
        return cls(rows.grid.modes, counts, not middle.any(), as_float(limits), as_float(directions), tables)

    def sides(self, values: Mapping[str, Any]) -> Sides | None:
        """At one value of each other parameter that has a range. None if no mode matters."""
        if not self.tables:
            return None
        densities, counts, _ = zip(*(table.at(values) for table in self.tables), strict=True)
        return Sides(list(densities), jnp.stack(counts))

    def steps(self, modes: Any) -> tuple[Float[Array, " modes"], Array]:
        """The modes, in steps between their tables from the middle; and whether all modes lie in their ranges."""
        modes = as_float(modes, "", "modes")
        if modes.shape not in ((), (len(self.names),)):
            raise ValueError(f"modes needs one value, or one for each of {', '.join(self.names)}.")
        low, high = self.limits
        inside = (modes >= low - 1e-5) & (modes <= high + 1e-5)
        if is_concrete(inside) and not inside.all():
            k = int(inside.argmin())
            raise ValueError(
                f"The mode {self.names[k]} = {jnp.broadcast_to(modes, low.shape)[k]:g} is outside the likelihood's "
                f"range, {low[k]:g} to {high[k]:g}."
            )
        steps = (2 * modes - low - high) / (high - low) * as_float(np.array(self.pairs) + _MARGIN)
        return jnp.where(inside, steps, 0.0), inside.all()

    def density(self, middle: Array, sides: list[Array], steps: Array) -> Float[Array, "... rows"]:
        """The rows' densities, from those that one history has in the likelihood's own table and in ours."""
        logs = self._by_mode([jnp.log((side + _FAINT) / (middle + _FAINT)) for side in sides])
        each = sum(_interpolated(values, steps[k]) for k, values in logs.items())

        # Modes that move the same stars move them the same way, so their mixed curvature follows from their own.
        sizes = (self.limits[1] - self.limits[0]) / 2 / as_float(np.array(self.pairs) + _MARGIN)
        curvature = sum(_curvature(values) / sizes[k] ** 2 for k, values in logs.items())
        parts = [steps[k] * sizes[k] * self.directions[k] for k in logs]
        mixed = jnp.minimum(curvature, _MOST_CONVEX) * (sum(parts) ** 2 - sum(part**2 for part in parts))

        factor = jnp.exp(each + mixed)
        return jnp.maximum(middle * factor + _FAINT * (factor - 1), 0.0)

    def counts(self, middle: Float[Array, "2 bins"], sides: Sides, steps: Array) -> Float[Array, "2 bins"]:
        """The stars catalogued at each age. Different modes mostly move different stars, so their changes add."""
        logs = self._by_mode(list((jnp.log(sides.counts + 1e-25) - jnp.log(middle + 1e-25)).clip(-10.0, 10.0)))
        change = sum(jnp.expm1(_interpolated(values, steps[k])) for k, values in logs.items())
        return middle * jnp.maximum(1 + change, 0.0)

    def _by_mode(self, logs: list[Array]) -> dict[int, list[Any]]:
        """For each mode that has tables: their logs over the middle's, with the middle's 0 in its place."""
        ends = 2 * np.cumsum(self.pairs)
        each = enumerate(zip(self.pairs, ends, strict=True))
        return {k: [*logs[end - 2 * n : end - n], 0.0, *logs[end - n : end]] for k, (n, end) in each if n}


def _pairs_needed(shifts: Float[np.ndarray, "modes rows"], stars_in_rows: np.ndarray) -> np.ndarray:
    """From each mode's shifts over half its range. The stars count by what they say of that mode."""
    information = shifts**2 * stars_in_rows
    typical = np.sqrt(np.sum(information * shifts**2, axis=1) / np.maximum(information.sum(axis=1), 1e-30))
    return np.ceil(typical / _LONGEST_STEP - _MARGIN).astype(int).clip(1, _MOST_PAIRS)


def _interpolated(values: list[Any], step: Array) -> Array:
    """Between values at whole steps about 0. The two nearest parabolas are blended into Catmull and Rom's cubic."""
    inner = len(values) // 2 - 1
    held = jnp.clip(step, -inner, inner)
    total: Any = 0.0
    for centre in range(-inner, inner + 1):
        below, at, above = values[centre + inner : centre + inner + 3]
        weight = jnp.maximum(1 - jnp.abs(held - centre), 0.0) if inner else 1.0
        total += weight * (at + _parabola(below - at, above - at, step - centre))
    return total


def _curvature(values: list[Any]) -> Array:
    """The coefficient of the step's square, in the parabola through the middle and the two ends."""
    return (values[0] + values[-1]) / 2 / (len(values) // 2) ** 2


def _parabola(below: Array, above: Array, step: Array) -> Array:
    """Through `below` at -1, 0 at 0 and `above` at 1. One that curves upwards goes on straight beyond those."""
    slope, curvature = (above - below) / 2, (above + below) / 2
    return slope * step + curvature * jnp.where((curvature > 0) & (jnp.abs(step) > 1), jnp.abs(step), step**2)
