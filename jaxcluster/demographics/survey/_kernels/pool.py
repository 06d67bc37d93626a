"""A library made ready for a survey: with gas of every kind, an old component, and room to slide.

Two clusters that differ only a little in mass or in dust differ in their magnitudes along known directions. So each
library cluster may slide a short way along both, and its mass and A_V change to match. That fills the gaps between
library clusters as a kernel would, but adds no scatter, and so makes a library act as one many times larger.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray
from scipy.special import expit

from jaxcluster._util import numpy_rng
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.nebula import Emission, Nebula, can_emit
from jaxcluster.demographics.survey._kernels.cells import (
    LAST_GAS,
    LN_METAL_LINES,
    LOGIT_COVERING,
    YOUNGEST_OLD,
    Abilities,
    Clusters,
)
from jaxcluster.stellar import IsochroneGrid

SLIDE = np.array([0.2, 0.25])  # standard deviations: in all magnitudes alike, and in A_V
_MUCH_GAS = 6.8  # log age, below which the gas is tried several times for each cluster
_GAS_COPIES = 3
_FEH_RANGE_NEEDED = 0.5  # dex, to fit the metallicity
_METAL_POOR = -1.0  # the old component needs clusters below this [Fe/H]
_REGRESSION_ROWS = 100_000


class Pool(NamedTuple):
    bands: tuple[str, ...]
    mag: Float[np.ndarray, "rows bands"]
    clusters: Clusters
    reddening: Float[np.ndarray, " bands"]  # A_X / A_V
    weight_per_volume: float  # the young clusters' weights, for each unit of log mass, log age, A_V and any [Fe/H]


def abilities(library: Library, grid: IsochroneGrid | None) -> tuple[Abilities, dict[str, str]]:
    """What a fit can vary with this library, and for each thing that it cannot, why."""
    feh, lacks = np.zeros(len(library)) if library.feh is None else library.feh, {}
    if np.ptp(feh) < _FEH_RANGE_NEEDED:
        lacks["metallicity"] = "The library has no range of [Fe/H], so the metallicity is not fitted."
    if "metallicity" in lacks or not np.any((library.log_age > YOUNGEST_OLD) & (feh < _METAL_POOR)):
        lacks["old"] = "The library has no old, metal-poor clusters of their own, so globulars may set the break."
    if library.has_gas:
        lacks["gas"] = "The library has its gas already, so the gas is not fitted."
    elif library.log_ionising_rate is None:
        lacks["gas"] = "The library has no ionising rates, so the gas is not fitted."
    elif grid is None or not can_emit(grid):
        lacks["gas"] = "The bands' curves are not known, so no gas is added. Give the library's grid as stellar_model."
    if library.brightest_share is None:
        lacks["share"] = "The library lacks brightest stars, so the loss of clusters that look like one is not fitted."
    return Abilities(*(name not in lacks for name in Abilities._fields)), lacks


def make_pool(key: PRNGKeyArray, library: Library, grid: IsochroneGrid | None, nebula: Nebula, able: Abilities) -> Pool:
    """`grid` has the library's bands, and is needed only for gas."""
    zeros = np.zeros(len(library), np.float32)
    log_weight = np.median(library.log_sampling_density) - library.log_sampling_density
    if able.metallicity and library.log_feh_density is not None:
        log_weight = log_weight - library.log_feh_density
    clusters = Clusters(
        library.log_mass,
        library.log_age,
        library.a_v,
        feh=zeros if library.feh is None else library.feh,
        brightest_share=zeros if library.brightest_share is None else library.brightest_share,
        logit_covering=zeros,
        ln_metal_lines=zeros,
        is_old=zeros > 0,
        log_weight=log_weight,
    )
    axes = [library.log_mass, library.log_age, library.a_v, *[clusters.feh] * able.metallicity]
    volume = np.prod([np.ptp(x) for x in axes], dtype=float)
    pool = Pool(
        library.bands, library.mag, clusters, _reddening(library), np.exp(log_weight, dtype=float).sum() / volume
    )
    if able.gas and grid is not None and library.log_ionising_rate is not None:
        pool = _with_gas(key, pool, library.log_ionising_rate, Emission(nebula, grid), nebula)
    if able.old:
        pool = _with_old_component(pool)
    return _mirrored_in_dust(pool)


def _reddening(library: Library) -> np.ndarray:
    """A_X / A_V, by regression on the heavy clusters of middle age, whose light scatters least."""
    if np.ptp(library.a_v) < 2 * SLIDE[1]:
        raise ValueError("A Survey fits the dust, so its library needs A_V over a range of at least 0.5 mag.")
    unsteadiness = np.abs(library.log_age - 8.3) - library.log_mass
    rows = np.argsort(unsteadiness)[: min(_REGRESSION_ROWS, max(len(library) // 10, 100))]
    age = library.log_age[rows].astype(float) - 8
    design = np.column_stack([library.a_v[rows], library.log_mass[rows], np.vander(age, 6)])
    return np.linalg.lstsq(design, library.mag[rows].astype(float))[0][0]


def _with_gas(key: PRNGKeyArray, pool: Pool, log_rate: np.ndarray, emission: Emission, nebula: Nebula) -> Pool:
    """The youngest clusters appear several times, each with other gas."""
    dust_key, key = jax.random.split(key)
    copies = np.where(pool.clusters.log_age < _MUCH_GAS, _GAS_COPIES, 1)
    rows = np.repeat(np.arange(len(copies)), copies)
    rng, clusters = numpy_rng(key), pool.clusters.take(rows)
    covering, metals = (rng.uniform(*x, rows.size).astype(np.float32) for x in (LOGIT_COVERING, LN_METAL_LINES))
    gas = nebula.draw_gas(dust_key, clusters.a_v)
    gas = gas._replace(covering_fraction=(clusters.log_age < LAST_GAS) * expit(covering), metal_lines=np.exp(metals))
    log_weight = clusters.log_weight - np.log(copies[rows], dtype=np.float32)
    return pool._replace(
        mag=emission.add(pool.mag[rows], log_rate[rows], clusters.feh, clusters.log_age, gas),
        clusters=clusters._replace(logit_covering=covering, ln_metal_lines=metals, log_weight=log_weight),
    )


def _extended(pool: Pool, mag: np.ndarray, clusters: Clusters) -> Pool:
    joined = Clusters(*map(np.append, pool.clusters, clusters))
    return pool._replace(mag=np.vstack([pool.mag, mag], dtype=np.float32), clusters=joined)


def _with_old_component(pool: Pool) -> Pool:
    """The oldest clusters appear twice, once for each component."""
    rows = np.flatnonzero(pool.clusters.log_age > YOUNGEST_OLD)
    return _extended(pool, pool.mag[rows], pool.clusters.take(rows)._replace(is_old=np.full(rows.size, True)))


def _mirrored_in_dust(pool: Pool) -> Pool:
    """The least dusty clusters also appear below the least A_V, so that as many slide in over that edge as out."""
    edge = pool.clusters.a_v.min()
    rows = np.flatnonzero(pool.clusters.a_v < edge + 3 * SLIDE[1])
    change = 2 * (edge - pool.clusters.a_v[rows])
    mirrored = pool.clusters.take(rows)._replace(a_v=pool.clusters.a_v[rows] + change)
    return _extended(pool, pool.mag[rows] + change[:, None] * pool.reddening, mirrored)


def slid(clusters: Clusters, grey: np.ndarray | float, dust: np.ndarray | float) -> Clusters:
    """The clusters once they are fainter by `grey` magnitudes in all bands, and have `dust` more A_V."""
    return clusters._replace(log_mass=clusters.log_mass - 0.4 * grey, a_v=clusters.a_v + dust)
