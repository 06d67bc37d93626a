"""The second step: shift a stellar model's temperatures and luminosities onto the clusters and the dwarf table."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.calibration import ridges
from benchmarks.calibration.fitting import smooth_basis, solve
from benchmarks.calibration.observations import GAIA, Cluster
from benchmarks.calibration.ridges import EDGES
from jaxcluster import stellar
from jaxcluster.stellar.calibration import ColourResiduals, TrackShifts, calibrate
from jaxcluster.stellar.extinction import dimming
from jaxcluster.stellar.synthetic import M_BOL_SUN

_NODES = np.linspace(np.log10(2300.0), np.log10(8000.0), 46)
_MASSES = 100  # at which a cluster's main sequence is followed
_PASSES = 2  # each measures the ridges about the last one's sequences
# Priors. The length is in log Teff; the sizes of the shifts are given at these temperatures.
_LENGTH = 0.04
_SIZE_TEFF = (3500.0, 5500.0)
_SIZES = {
    "log_teff": (0.02, 0.005),
    "young_log_teff": (0.005, 0.002),
    "log_l": (0.04, 0.005),
}
# The dwarf table's stars that have not evolved, and so match an isochrone of any age in the disc:
_UNEVOLVED_TEFF = (2800.0, 5300.0)
_FIELD_LOG_AGE = 9.5
_FIELD_FEH_ERROR = 0.1  # of their mean, about solar
_LOG_TEFF_ERROR = 0.004
_LOG_L_ERROR = 0.05
# A grid that starts later than a cluster's age serves for its unevolved stars, once they have contracted.
_CONTRACTED_LOG_AGE = 8.4
_UNEVOLVED_ABSOLUTE_G = 5.0


class _Data(NamedTuple):
    """For each cluster: its parameters and their errors, the masses to follow, and its ridge in all bins."""

    published: np.ndarray  # log age, [Fe/H] and A_V
    errors: np.ndarray
    masses: np.ndarray
    absolute_g: np.ndarray
    bp_rp: np.ndarray
    weight: np.ndarray  # 1 / error; 0 for an empty bin


def usable(grid: stellar.IsochroneGrid, clusters: list[Cluster]) -> list[Cluster]:
    """The clusters that a grid is young enough for."""
    return [c for c in clusters if c.log_age >= min(float(grid.log_age[0]), _CONTRACTED_LOG_AGE)]


def learn(model: str, colours: ColourResiduals, dwarfs: dict[str, np.ndarray], clusters: list[Cluster]) -> TrackShifts:
    """The shifts of one built-in grid. Each cluster's age, metallicity and dust are fitted too, within priors."""
    published = stellar.BUILT_IN[model](GAIA, calibrated=False)
    corrections = colours.applied(published._corrections)
    clusters = usable(published, clusters)
    basis = smooth_basis(_NODES, _LENGTH)
    youngest, oldest = np.asarray(published.log_age)[[0, -1]]

    def shifts(unknowns: dict[str, jax.Array]) -> TrackShifts:
        sized = {k: np.interp(10**_NODES, _SIZE_TEFF, size) * (basis @ unknowns[k]) for k, size in _SIZES.items()}
        return TrackShifts(_NODES, **sized)

    def stars(shift: TrackShifts, log_age: jax.Array, feh: jax.Array, masses: jax.Array) -> tuple[jax.Array, ...]:
        log_age = jnp.clip(log_age, youngest, oldest)
        isochrone = published.isochrone(log_age, feh)
        surface = isochrone.log_teff, isochrone.log_g, isochrone.log_l
        return shift.applied(feh, log_age, *(jnp.interp(masses, isochrone.mass, x) for x in surface), jnp)

    def cluster_misses(shift: TrackShifts, data: _Data, departure: jax.Array) -> jax.Array:
        log_age, feh, a_v = data.published + data.errors * departure
        log_teff, log_g, log_l = stars(shift, log_age, feh, data.masses)
        correction, *ratios = jnp.moveaxis(corrections(feh, log_teff, log_g), 1, 0)
        g, bp, rp = (M_BOL_SUN - 2.5 * log_l[:, None] - correction + dimming(*ratios, a_v)).T
        return data.weight * (jnp.interp(data.absolute_g, g, bp - rp) - data.bp_rp)

    def table_misses(shift: TrackShifts, feh: jax.Array) -> jax.Array:
        """Temperature at the table's luminosities, and luminosity at its masses."""
        rows = (dwarfs["Teff"] >= _UNEVOLVED_TEFF[0]) & (dwarfs["Teff"] <= _UNEVOLVED_TEFF[1])
        masses = np.geomspace(0.1, 1.0, _MASSES)
        log_teff, _, log_l = stars(shift, _FIELD_LOG_AGE, feh, masses)
        too_hot = jnp.interp(dwarfs["logL"][rows], log_l, log_teff) - np.log10(dwarfs["Teff"][rows])
        too_bright = jnp.interp(dwarfs["Msun"][rows], masses, log_l) - dwarfs["logL"][rows]
        return jnp.concatenate([too_hot / _LOG_TEFF_ERROR, too_bright / _LOG_L_ERROR])

    unknowns = {name: np.zeros(basis.shape[1]) for name in _SIZES}
    unknowns |= {"clusters": np.zeros((len(clusters), 3)), "field": np.zeros(())}
    for _ in range(_PASSES):
        grid = calibrate(published, jax.device_get(shifts(unknowns)), colours)
        data = _Data(*map(np.array, zip(*(_data(grid, cluster) for cluster in clusters), strict=True)))

        def misfits(unknowns: dict[str, jax.Array], data: _Data = data) -> jax.Array:
            shift = shifts(unknowns)
            of_clusters = jax.vmap(lambda *one: cluster_misses(shift, *one))(data, unknowns["clusters"])
            return jnp.concatenate(
                [of_clusters[data.weight > 0], table_misses(shift, _FIELD_FEH_ERROR * unknowns["field"])]
            )

        unknowns = solve(misfits, unknowns)
    return jax.device_get(shifts(unknowns))


def unevolved_ridge(
    grid: stellar.IsochroneGrid, cluster: Cluster, edges: np.ndarray
) -> tuple[ridges.Sequence, ridges.Ridge]:
    """A `usable` cluster's sequence and ridge, as published. If the grid starts later, bright stars are left out."""
    log_age = max(cluster.log_age, float(grid.log_age[0]))
    sequence = ridges.main_sequence(grid, log_age, cluster.feh, cluster.a_v)
    if log_age > cluster.log_age:
        edges = edges[edges >= _UNEVOLVED_ABSOLUTE_G]
    return sequence, ridges.ridge(cluster, sequence, edges)


def _data(grid: stellar.IsochroneGrid, cluster: Cluster) -> _Data:
    log_age = max(cluster.log_age, float(grid.log_age[0]))
    sequence, ridge = unevolved_ridge(grid, cluster, EDGES)
    bp_rp = sequence.at(ridge.absolute_g) + ridge.miss

    mass = np.asarray(grid.isochrone(log_age, cluster.feh).mass)[sequence.points]
    heaviest = np.interp(ridge.absolute_g[0] - 0.3, sequence.absolute_g, mass)
    return _Data(
        np.array([log_age, cluster.feh, cluster.a_v]),
        cluster.errors,
        np.geomspace(heaviest, mass[-1], _MASSES),
        *(np.pad(x, (0, EDGES.size - x.size)) for x in (ridge.absolute_g, bp_rp, 1 / ridge.error)),
    )
