"""The integrated light of clusters whose stars are drawn at random.

A cluster of mass M has a Poisson number of stars in each range of stellar mass, with M as the expected
total at birth. Rank the pieces of an isochrone from bright to faint: the stars are then a Poisson process
along that ranking, and the brightest are its first arrivals. Those are drawn one by one. Given the last
of them, the rest are an independent Poisson process, whose light is drawn from its mean and covariance.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._compile import often_running, short_running
from jaxcluster._devices import at_once
from jaxcluster._util import as_float, progress_bar, threaded_map
from jaxcluster.demographics.nebula import Emission, Nebula
from jaxcluster.stellar import Isochrone, IsochroneGrid, _tables
from jaxcluster.stellar.extinction import ANCHORS, dimming
from jaxcluster.stellar.interpolate import multilinear

_BRIGHTEST = 32
AGE_STEP = 0.01  # dex; a cluster shines like the nearest tabulated age
_ISOCHRONES_AT_ONCE = 32
_SOLAR_LOG_TEFF = 3.76
_DARK = 60.0  # the magnitude of no light at all
# The covariance is tabulated on rungs of rank, in stars per solar mass.
_LN_RUNGS = np.linspace(np.log(1e-9), np.log(4.0), 160)
_LN_FLUX_PER_MAG = -0.4 * np.log(10)
# Ionising photons are carried as one more band, whose magnitude 0 is 10^47 a second and which dust hardly dims.
_LOG_PHOTONS, _UNDIMMED = 47.0, 1e-4


class Starlight(NamedTuple):
    """The light of clusters' stars."""

    mag: Float[np.ndarray, "clusters bands"]  # absolute, behind the dust
    log_ionising_rate: Float[np.ndarray, " clusters"] | None  # None for a grid without temperatures
    brightest_share: Float[np.ndarray, " clusters"]  # in the band nearest to V


class _Pieces(NamedTuple):
    """For each age, the isochrone's pieces from bright to faint. The last piece is dark and endless."""

    rank: Float[Array, "ages pieces+1"]  # stars per solar mass in all brighter pieces
    star: Float[Array, "ages pieces 4 bands"]  # magnitude at the start, its change, A_X / A_V at the anchors
    rest: Float[Array, "ages pieces+1 3 bands"]  # flux per solar mass from here on: no dust, and the anchors
    scatter: Float[Array, "ages rungs bands bands"]  # root of the rest's relative covariance, per solar mass


def _stars_per_solar_mass(imf: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """A table of log10 mass and the number of heavier stars per solar mass formed."""
    if not isinstance(imf, Distribution) or imf.batch_shape or imf.event_shape:
        raise TypeError("The IMF must be one NumPyro distribution of stellar mass, such as Kroupa().")
    support = imf.support
    low, high = (float(getattr(support, name, np.nan)) for name in ("lower_bound", "upper_bound"))
    if not 0 < low < high < np.inf:
        raise ValueError("The IMF needs a positive lower limit and a finite upper one. Truncate it.")
    edges = np.geomspace(low, high, 8193)
    mass = np.sqrt(edges[1:] * edges[:-1])
    number = np.exp(np.asarray(_log_prob(imf, as_float(mass)), dtype=float)) * np.diff(edges)
    return np.log10(edges), _from_here_on(number) / (number @ mass)


@eqx.filter_jit
def _log_prob(imf: Distribution, mass: Array) -> Array:
    return as_float(imf.log_prob(mass))


def _from_here_on(values: np.ndarray) -> np.ndarray:
    return np.concatenate([np.cumsum(values[::-1], axis=0)[::-1], np.zeros_like(values[:1])])


def _rank_pieces(isochrone: Isochrone, heavier: tuple[np.ndarray, ...]) -> _Pieces:
    """One age's row of the table."""
    log_mass = np.log10(isochrone.mass[0]) + np.cumsum(np.append(0.0, isochrone.log_mass_step))
    number = np.append(np.maximum(-np.diff(np.interp(log_mass, heavier[0], heavier[1])), 0.0), 0.0)
    ratios = isochrone._extinction_ratios
    star = np.concatenate(
        [isochrone.mag[:-1, None], np.diff(isochrone.mag, axis=0)[:, None], (ratios[1:] + ratios[:-1]) / 2],
        axis=1,
    )
    star = np.concatenate([star, np.ones_like(star[:1]) * np.array([[_DARK], [0], [1], [1]])])

    t, weight = np.polynomial.legendre.leggauss(3)
    flux = np.exp(_LN_FLUX_PER_MAG * (star[:, None, 0] + star[:, None, 1] * (t[:, None] + 1) / 2))
    light = number[:, None] * (weight / 2 @ flux)
    # A star ranks by the band in which it has the largest share of the light.
    share = (flux.max(axis=1) / (light.sum(axis=0) + 1e-30)).max(axis=1)
    order = np.append(np.argsort(-share[:-1]), -1)
    number, star, flux, light = number[order], star[order], flux[order], light[order]

    rank = np.cumsum(np.append(0.0, number))
    rank[-1] = 1e30
    dust = np.concatenate([np.zeros_like(star[:, :1]), star[:, 2:] * np.array(ANCHORS)[:, None]], axis=1)
    rest = _from_here_on(light[:, None] * np.exp(_LN_FLUX_PER_MAG * dust)) + np.exp(_LN_FLUX_PER_MAG * _DARK)
    square = _from_here_on(number[:, None, None] * (flux.mT * weight / 2) @ flux)
    rung = np.searchsorted(rank, np.exp(_LN_RUNGS)) - 1
    values, vectors = np.linalg.eigh(square[rung] / rest[rung, 0, :, None] / rest[rung, 0, None, :])
    return _Pieces(*map(np.asarray, (rank, star, rest, vectors * np.sqrt(np.maximum(values, 0))[:, None])))  # type: ignore[arg-type]


def _rows(table: Array, index: Array) -> Array:
    """`table[index]`, without the checks of the index, which would take longer than the reading."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _pieces_at(ranks: Float[Array, "ages pieces+1"], age: Array, rank: Array) -> tuple[Array, Array]:
    """The piece of its cluster's isochrone in which each rank falls, and how far along it."""
    count = ranks.shape[1] - 1
    bits = count.bit_length()
    table = jnp.pad(ranks, ((0, 0), (0, 2**bits - count - 1)), mode="edge").ravel()
    first = jnp.broadcast_to(age * 2**bits, rank.shape)

    def halve(step: Array, place: Array) -> Array:
        trial = place + (2 ** (bits - 1) >> step).astype(place.dtype)
        return jnp.where(_rows(table, trial) <= rank, trial, place)

    # A loop over all stars at once, since XLA makes slower code if it is unrolled.
    piece = jnp.minimum(jax.lax.fori_loop(0, bits, halve, first) - first, count - 1)
    start, end = _rows(table, first + piece), _rows(table, first + piece + 1)
    return piece, (rank - start) / (end - start)


@often_running
def _draw(key: PRNGKeyArray, pieces: _Pieces, batch: Array, age: Array, mass: Array, a_v: Array) -> tuple[Array, Array]:
    """The magnitudes of clusters, each with its index into the table of ages, and their brightest stars' shares."""
    star_key, rest_key = jax.random.split(jax.random.fold_in(key, batch))
    gaps = jax.random.exponential(star_key, (_BRIGHTEST, mass.size)) / mass
    rank, ranks = jax.lax.scan(lambda rank, gap: (rank + gap,) * 2, jnp.zeros_like(mass), gaps)
    each_piece, each_t = _pieces_at(pieces.rank, age, ranks)
    _, count, _, bands = pieces.star.shape
    tables = [pieces.star[:, :, k].reshape(-1, bands) for k in range(4)]

    def add_star(state: tuple[Array, Array], star: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        (flux, brightest), (piece, t) = state, star
        start, change, *ratios = (_rows(table, age * count + piece) for table in tables)
        mag = start + t[:, None] * change + dimming(ratios[0], ratios[1], a_v[:, None])
        own = jnp.exp(_LN_FLUX_PER_MAG * mag)
        return (flux + own, jnp.maximum(brightest, own)), None

    dark = jnp.zeros((mass.size, bands))
    (flux, brightest), _ = jax.lax.scan(add_star, (dark, dark), (each_piece, each_t))

    piece, t = each_piece[-1], each_t[-1, :, None, None]
    mean = jnp.log((1 - t) * pieces.rest[age, piece] + t * pieces.rest[age, piece + 1]) / _LN_FLUX_PER_MAG
    ratios = [jnp.maximum((mean[:, k + 1] - mean[:, 0]) / anchor, 1e-6) for k, anchor in enumerate(ANCHORS)]
    ln_mean = jnp.log(mass)[:, None] + _LN_FLUX_PER_MAG * (mean[:, 0] + dimming(ratios[0], ratios[1], a_v[:, None]))

    # A lognormal with the right mean and variance, unlike a normal, is never negative.
    rung = jnp.rint((jnp.log(rank) - _LN_RUNGS[0]) / (_LN_RUNGS[1] - _LN_RUNGS[0]))
    root = pieces.scatter[age, jnp.clip(rung, 0, _LN_RUNGS.size - 1).astype(int)]
    variance = jnp.sum(root**2, axis=-1) + 1e-30
    noise = jnp.sum(root * jax.random.normal(rest_key, dark.shape)[:, None], axis=-1) / jnp.sqrt(variance)
    ln_variance = jnp.log1p(variance / mass[:, None])
    flux += jnp.exp(ln_mean + jnp.sqrt(ln_variance) * noise - ln_variance / 2)
    flux += jnp.exp(_LN_FLUX_PER_MAG * _DARK)
    return jnp.log(flux) / _LN_FLUX_PER_MAG, jnp.minimum(brightest / flux, 1.0)


@short_running
def _isochrones(grid: IsochroneGrid, log_age: Array, feh: Array, helium: Array | None, photons: Array) -> Isochrone:
    """One for each pair of age and [Fe/H], with the ionising photons as a last band if the grid has temperatures."""
    axes = [as_float(axis) for axis in _tables.axes()]  # a saved grid may have others
    grid = grid._with(_model_error=None, _r_v_response=None)

    def one(place: tuple[Array, Array]) -> Isochrone:
        age, feh = place
        stars = grid.isochrone(age, feh, helium)
        if grid._corrections is None:
            return stars
        rate = multilinear(axes, photons, (feh, stars.log_teff, stars.log_g)) + stars.log_l
        mag = jnp.column_stack([stars.mag, jnp.minimum(2.5 * (_LOG_PHOTONS - rate), 30.0)])
        ratios = jnp.pad(stars._extinction_ratios, ((0, 0), (0, 0), (0, 1)), constant_values=_UNDIMMED)
        return eqx.tree_at(lambda x: (x.mag, x._extinction_ratios), stars, (mag, ratios))

    return jax.lax.map(one, (log_age, feh))


def _isochrones_on_host(grid: IsochroneGrid, log_age: np.ndarray, feh: np.ndarray, helium: float | None) -> Isochrone:
    ages = as_float(log_age.clip(*np.asarray(grid.log_age)[[0, -1]]))
    abundance = None if helium is None else as_float(helium)
    return jax.device_get(_isochrones(grid, ages, as_float(feh), abundance, as_float(_tables.ionising_photons())))


def _tabulate(
    grid: IsochroneGrid, log_age: np.ndarray, feh: np.ndarray, helium: float | None, heavier: tuple[np.ndarray, ...]
) -> _Pieces:
    """A row of the table for each pair of age and [Fe/H]."""
    isochrones = _isochrones_on_host(grid, log_age, feh, helium)
    rows = [
        _rank_pieces(jax.tree.map(lambda x, i=i: np.asarray(x[i], dtype=float), isochrones), heavier)
        for i in range(log_age.size)
    ]
    return jax.tree.map(lambda *row: np.stack(row), *rows)


def _require_inside(grid: IsochroneGrid, log_age: np.ndarray, feh: np.ndarray | float, helium: float | None) -> None:
    for extreme in (np.min, np.max):
        grid._check(extreme(log_age), extreme(feh), helium)


def _log_ionising_rate(mag: np.ndarray) -> np.ndarray:
    """From the magnitude of the band that stands for the ionising photons."""
    return _LOG_PHOTONS - 0.4 * mag


def _band_nearest_v(grid: IsochroneGrid, helium: float | None, feh: float) -> int:
    """Found by its extinction, which every grid knows. Not a cool star's: red light leaks into ultraviolet bands."""
    oldest = np.full(_ISOCHRONES_AT_ONCE, np.inf)  # as many as the clusters take, so one compilation
    stars = _isochrones_on_host(grid, oldest, np.full(oldest.size, feh), helium)
    sun_like = np.nan_to_num(np.abs(stars.log_teff[0] - _SOLAR_LOG_TEFF)).argmin()
    return int(np.abs(stars._extinction_ratios[0, sun_like, 0, : len(grid.bands)] - 1).argmin())


def mean_light(
    grid: IsochroneGrid,
    log_age: np.ndarray,
    a_v: np.ndarray,
    *,
    imf: Distribution,
    feh: float,
    helium: float | None,
    nebula: Nebula | None,
) -> Float[np.ndarray, "ages dust bands"]:
    """Absolute magnitudes for one solar mass of a fully sampled IMF."""
    _require_inside(grid, log_age, feh, helium)
    pieces = _tabulate(grid, log_age, np.full(log_age.size, feh), helium, _stars_per_solar_mass(imf))
    clear, *dimmed = np.log(pieces.rest[:, :1]).transpose(2, 0, 1, 3) / _LN_FLUX_PER_MAG
    first, second = (np.maximum((x - clear) / anchor, 1e-6) for x, anchor in zip(dimmed, ANCHORS, strict=True))
    light = np.asarray(clear + dimming(first, second, a_v[:, None]))
    stars = light[..., : len(grid.bands)]
    if nebula is None:
        return stars
    ages, depths = (x.ravel() for x in np.meshgrid(log_age, a_v, indexing="ij"))
    rate = _log_ionising_rate(light[..., -1]).ravel()
    lit = Emission(nebula, grid).add(stars.reshape(ages.size, -1), rate, feh, ages, nebula.typical_gas(depths))
    return lit.reshape(stars.shape)


def starlight(
    key: PRNGKeyArray,
    grid: IsochroneGrid,
    log_mass: np.ndarray,
    log_age: np.ndarray,
    a_v: np.ndarray,
    *,
    imf: Distribution,
    feh: float | np.ndarray,
    helium: float | None,
    progress: bool,
) -> Starlight:
    """The light of clusters of the given properties, each with its own stars.

    An isochrone is tabulated for each distinct pair of [Fe/H] and rounded age, so `feh` should take few values.
    """
    _require_inside(grid, log_age, feh, helium)
    heavier = _stars_per_solar_mass(imf)
    v_band = _band_nearest_v(grid, helium, float(np.min(feh)))
    isochrone, ages, metallicities = _distinct_isochrones(log_age, feh)
    order = np.argsort(isochrone, kind="stable")  # so that a batch reads only a few rows of the table
    ends = np.append(0, np.cumsum(np.bincount(isochrone)))

    dtype = jax.dtypes.canonicalize_dtype(float)
    light = np.empty((log_age.size, len(grid.bands) + (grid._corrections is not None)), dtype)
    share = np.empty(log_age.size, dtype)
    most_in_one_table = np.diff(ends[::_ISOCHRONES_AT_ONCE], append=ends[-1]).max()
    size = at_once(4096, 1000, most=most_in_one_table)
    draw = _draw.given(key)

    def fill(first: int) -> None:
        last = min(first + _ISOCHRONES_AT_ONCE, ages.size)
        rows = np.minimum(first + np.arange(_ISOCHRONES_AT_ONCE), last - 1)  # one shape, so one compilation
        pieces = jax.tree.map(as_float, _tabulate(grid, ages[rows], metallicities[rows], helium, heavier))
        for start in range(ends[first], ends[last], size):
            chosen = order[start : min(start + size, ends[last])]
            padded = np.resize(chosen, size)
            batch = (isochrone[padded] - first).astype(np.int32), 10 ** log_mass[padded], a_v[padded]
            mag, shares = jax.device_get(draw(pieces, np.uint32(start), *batch))
            light[chosen] = mag[: chosen.size]
            share[chosen] = shares[: chosen.size, v_band]

    firsts = range(0, ages.size, _ISOCHRONES_AT_ONCE)
    list(progress_bar(threaded_map(fill, firsts), "Simulating clusters", progress, len(firsts)))
    if grid._corrections is None:
        return Starlight(light, None, share)
    return Starlight(np.ascontiguousarray(light[:, :-1]), _log_ionising_rate(light[:, -1]), share)


def _distinct_isochrones(log_age: np.ndarray, feh: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cluster's isochrone, and each isochrone's log age and [Fe/H]."""
    values, which = np.unique(feh, return_inverse=True)
    code = np.rint(log_age / AGE_STEP).astype(np.int32) * np.int32(values.size) + which.astype(np.int32)
    used = np.bincount(code) > 0
    step, which = np.divmod(np.flatnonzero(used), values.size)
    number = (np.cumsum(used) - 1).astype(np.min_scalar_type(step.size))
    return number[code], step * AGE_STEP, values[which]
