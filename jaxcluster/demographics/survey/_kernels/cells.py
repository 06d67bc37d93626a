"""A galaxy's density as a product of a few small tables, in which each simulated cluster has one cell.

However elaborate the model, it is then worked out at some 15,000 points, and costs each cluster five look-ups.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.nn import log_softmax
from jaxtyping import Array, ArrayLike

from jaxcluster._util import as_float
from jaxcluster.demographics.survey.galaxy import Galaxy

YOUNGEST_OLD = 9.0  # log age from which a cluster may belong to the old component
LAST_GAS = 7.2  # log age beyond which gas adds no light worth fitting
# The gas that is tried, evenly. It is broader than any galaxy's, whose own is then a matter of weights.
LOGIT_COVERING = (-6.0, 3.2)
LN_METAL_LINES = (-2.75, 1.75)
_AGES_IN_EPOCH = 5  # dust changes slowly with age, so its table has fewer rows
LEAST_LOG = -1e4  # stands for an impossible cell, and keeps gradients finite


class Clusters(NamedTuple):
    """Simulated clusters. Their arrays share one shape."""

    log_mass: np.ndarray
    log_age: np.ndarray
    a_v: np.ndarray
    feh: np.ndarray
    brightest_share: np.ndarray
    logit_covering: np.ndarray
    ln_metal_lines: np.ndarray
    is_old: np.ndarray  # whether it stands for the old component
    log_weight: np.ndarray  # how many clusters it stands for, where the galaxy's density is 1

    def take(self, rows: np.ndarray | tuple[np.ndarray, ...]) -> "Clusters":
        return Clusters(*(column[rows] for column in self))


class Factors(NamedTuple):
    """For each factor of the density, either its flattened table of logs or some clusters' cells in that table."""

    mass_age: Any
    dust: Any
    metallicity: Any
    gas: Any
    share: Any


class Abilities(NamedTuple):
    """What a library lets a fit vary."""

    metallicity: bool
    old: bool
    gas: bool
    share: bool


class _Axis(NamedTuple):
    low: float
    step: float
    size: int

    @classmethod
    def over(cls, low: float, high: float, step: float) -> "_Axis":
        return cls(round(low, 2), step, max(math.ceil((round(high, 2) - round(low, 2)) / step - 1e-6), 1))

    def centres(self) -> np.ndarray:
        return self.low + self.step * (np.arange(self.size) + 0.5)

    def cell(self, x: np.ndarray) -> np.ndarray:
        return np.clip((x - self.low) / self.step, 0, self.size - 1).astype(np.int32)

    def coarser(self, factor: int) -> "_Axis":
        return _Axis(self.low, self.step * factor, -(-self.size // factor))


_FEH = _Axis.over(-2.6, 0.6, 0.05)
_SHARE = _Axis.over(0.0, 1.0, 0.025)
_COVERING = _Axis.over(*LOGIT_COVERING, 0.4)  # in the logit
_METAL_LINES = _Axis.over(*LN_METAL_LINES, 0.25)  # in the natural log


class Cells(eqx.Module):
    """The tables' axes. The old component has rows of its own, after those of the young one."""

    mass: _Axis = eqx.field(static=True)
    age: _Axis = eqx.field(static=True)
    old_age: _Axis = eqx.field(static=True)
    a_v: _Axis = eqx.field(static=True)
    abilities: Abilities = eqx.field(static=True)

    def __init__(self, ranges: dict[str, tuple[float, float]], abilities: Abilities) -> None:
        # Mass and dust have room for the clusters that slide beyond the library's range.
        self.mass = _Axis.over(ranges["log_mass"][0] - 0.2, ranges["log_mass"][1] + 0.2, 0.08)
        self.age = _Axis.over(*ranges["log_age"], 0.04)
        self.old_age = _Axis.over(YOUNGEST_OLD, ranges["log_age"][1], 0.04)
        self.a_v = _Axis.over(ranges["a_v"][0] - 0.4, ranges["a_v"][1] + 0.4, 0.03)
        self.abilities = abilities

    def _epochs(self) -> tuple[_Axis, _Axis]:
        return self.age.coarser(_AGES_IN_EPOCH), self.old_age.coarser(_AGES_IN_EPOCH)

    def of(self, clusters: Clusters) -> Factors:
        """Each cluster's cell in each table."""

        def row(young: _Axis, old: _Axis) -> np.ndarray:
            return np.where(clusters.is_old, young.size + old.cell(clusters.log_age), young.cell(clusters.log_age))

        epoch = row(*self._epochs())
        gas = _COVERING.cell(clusters.logit_covering) * _METAL_LINES.size + _METAL_LINES.cell(clusters.ln_metal_lines)
        return Factors(
            mass_age=row(self.age, self.old_age) * self.mass.size + self.mass.cell(clusters.log_mass),
            dust=epoch * self.a_v.size + self.a_v.cell(clusters.a_v),
            metallicity=clusters.is_old * np.int32(_FEH.size) + _FEH.cell(clusters.feh),
            gas=np.where(clusters.log_age < LAST_GAS, gas + 1, 0),
            share=_SHARE.cell(clusters.brightest_share),
        )

    def old_cells(self) -> np.ndarray:
        """Which cells of the table in mass and age are the old component's."""
        return np.repeat(np.arange(self.age.size + self.old_age.size) >= self.age.size, self.mass.size)

    def tabulate(self, galaxy: Galaxy, log_mass_shift: ArrayLike = 0.0, a_v_shift: ArrayLike = 0.0) -> Factors:
        """The tables, for clusters whose mass and dust differ from their cells' by the shifts.

        They include the selection by mass, age and brightest star. Each component has its own arbitrary scale.
        """
        log_mass = as_float(self.mass.centres()) + log_mass_shift
        ages, old_ages = (as_float(axis.centres()[:, None]) for axis in (self.age, self.old_age))
        mass_age = jnp.vstack([galaxy._young_mass_age(log_mass, ages), galaxy._old_mass_age(log_mass, old_ages)])
        mass_age += galaxy._found_by_mass(log_mass, jnp.vstack([ages, old_ages]))

        young, old = self._epochs()
        epochs = as_float(np.append(young.centres(), old.centres())[:, None])
        dust = log_softmax(galaxy._dust(as_float(self.a_v.centres()) + a_v_shift, epochs), axis=1)
        metallicity = jnp.concatenate([galaxy._metallicity(as_float(_FEH.centres()), old) for old in (False, True)])
        gas = galaxy._gas(as_float(_COVERING.centres()[:, None]), as_float(_METAL_LINES.centres()))
        share = galaxy._found_by_share(as_float(_SHARE.centres()))
        return Factors(
            mass_age=jnp.maximum(mass_age.ravel(), LEAST_LOG),
            dust=jnp.maximum(dust.ravel(), LEAST_LOG),
            metallicity=metallicity if self.abilities.metallicity else None,
            gas=jnp.append(0.0, log_softmax(gas.ravel()) + math.log(gas.size)) if self.abilities.gas else None,
            share=share if self.abilities.share else None,
        )


def look_up(tables: Factors, cells: Factors) -> Any:
    """The natural log of the density at some clusters, in JAX or in NumPy according to the tables."""

    def values(table: Any, cell: Any) -> Array | np.ndarray:
        if isinstance(table, np.ndarray):
            return table.take(cell)
        return table.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return sum(values(table, cell) for table, cell in zip(tables, cells, strict=True) if table is not None)
