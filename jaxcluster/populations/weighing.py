"""A cluster's observed and total mass, and the slopes of its mass function, with their errors."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcluster._compile import short_running
from jaxcluster._resolved.curves import curve, spread
from jaxcluster._resolved.laws import binary_share, log_mass_function
from jaxcluster.populations.expected import COARSE, Expected, Forecast
from jaxcluster.populations.model import Cluster
from jaxcluster.stellar import IsochroneGrid

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = 4000  # of the counting errors, shared among the fit's draws
_LIGHT_NODES = 64  # masses between the lowest that is counted and the isochrone's first
_SLOPE_STEP = 0.01  # in ln m, over which the mass function's slope is taken where it is continued
_FEWEST_FOR_SLOPE = 3.0  # members on one side of 1 solar mass


class _Draw(NamedTuple):
    """What one draw of the fit says. Its shares are of all the stars on the isochrones."""

    seen: float  # the share that is catalogued
    unseen: float  # the share that is not, and that is counted; with those lighter than the isochrone's first
    unseen_mass: float  # the sum of share times mass over those, with their companions
    unseen_square: float  # the same for the square of the mass
    mass_scale: float  # the mass that the members' magnitudes imply, roughly
    companion_scale: float  # the mean mass ratio in the catalogue, with 0 for single stars
    slope_below_1: float
    slope_above_1: float


def weigh(
    like: Any, stars: "pd.DataFrame", weight: np.ndarray, forecast: Forecast, chosen: Sequence[Cluster], lowest: float
) -> dict[str, np.ndarray]:
    """Samples of `observed_mass`, `total_mass`, `slope_below_1` and `slope_above_1`.

    Args:
        like: The stars.
        stars: The table from `classify`.
        weight: Each star's chance of being an ordinary member that was fitted.
        forecast: Of the likelihood's catalogue.
        chosen: The fit's draws.
        lowest: The lightest primary that counts, in solar masses.
    """
    mag = like._photometry()[0]
    is_band = [len(column) == 1 for column in like._recipe]
    column = int(np.argmax(np.isfinite(mag).sum(axis=0) * is_band))
    each = [_one_draw(like, c, forecast(c, COARSE), column, mag[:, column], weight, lowest) for c in chosen]
    each = [draw for draw in each if draw.seen > 0]
    if not each:
        raise ValueError("The completeness leaves too few of this cluster's stars to tell its mass.")
    draws: Any = _Draw(*np.array(each)[np.arange(_SAMPLES) % len(each)].T)
    light = weight[stars["mass"].to_numpy() < 1].sum()

    rng = np.random.default_rng(0)  # the result is the same in every call
    explained = np.asarray(like.explained)
    fitted = _catalogued_mass(rng, stars[explained], draws)
    beyond_limits = _catalogued_mass(rng, stars[~explained], draws)
    # The stars outside a survey's limits are some of those that the fit counts as unseen.
    unseen = np.maximum(_unseen_mass(rng, weight, draws), beyond_limits)
    return {
        "observed_mass": fitted + beyond_limits,
        "total_mass": fitted + unseen,
        "slope_below_1": _if_measured(draws.slope_below_1, light),
        "slope_above_1": _if_measured(draws.slope_above_1, weight.sum() - light),
    }


def _if_measured(slopes: np.ndarray, members: float) -> np.ndarray:
    """The slopes of the draws that have one, repeated to the same length; or NaN if too few members bear on them."""
    known = slopes[np.isfinite(slopes)]
    return np.resize(known if known.size and members >= _FEWEST_FOR_SLOPE else np.nan, len(slopes))


def _catalogued_mass(rng: np.random.Generator, stars: "pd.DataFrame", draws: Any) -> np.ndarray:
    """The mass of the members among these stars, and of their companions."""
    names = "p_member", "mass", "mass_sd", "mass_ratio", "mass_ratio_sd"
    member, mass, mass_sd, ratio, ratio_sd = (np.nan_to_num(np.asarray(stars.get(name, 0.0))) for name in names)
    own_variance = (mass_sd * (1 + ratio)) ** 2 + (mass * ratio_sd) ** 2
    variance = np.sum(member * own_variance + member * (1 - member) * (mass * (1 + ratio)) ** 2)

    # The cluster's distance, dust and binary fraction move all its stars' masses together.
    companions = np.sum(member * mass * ratio) * _relative(draws.companion_scale)
    mean = (np.sum(member * mass) + companions) * _relative(draws.mass_scale)
    return np.maximum(mean + np.sqrt(variance) * rng.standard_normal(_SAMPLES), 0.0)


def _relative(values: np.ndarray) -> np.ndarray:
    return values / values.mean() if values.any() else np.ones_like(values)


def _unseen_mass(rng: np.random.Generator, weight: np.ndarray, draws: Any) -> np.ndarray:
    """The mass that the catalogue lacks. The cluster's size has a prior that is flat in its log."""
    members = weight.sum()
    variance = members + np.sum(weight * (1 - weight))  # from counting, and from doubtful membership
    expected_members = rng.gamma(members**2 / variance, variance / members, _SAMPLES)
    count = rng.poisson(expected_members * draws.unseen / draws.seen)

    share = np.maximum(draws.unseen, 1e-300)
    mean = draws.unseen_mass / share
    spread_of_one = np.sqrt(np.maximum(draws.unseen_square / share - mean**2, 0.0))
    return np.maximum(count * mean + np.sqrt(count) * spread_of_one * rng.standard_normal(_SAMPLES), 0.0)


def _one_draw(
    like: Any, cluster: Cluster, model: Expected, column: int, mag: np.ndarray, weight: np.ndarray, lowest: float
) -> _Draw:
    """`mag` holds the catalogue's magnitudes in the band that is its column number `column`."""
    found = _from_mass_function(like.grid, cluster, like.binaries, model.mass, np.array(lowest))
    log_density, light_share, light_mass = (np.asarray(x, dtype=float) for x in found)
    unseen = np.append((model.share - model.seen) * (model.mass >= lowest), light_share)
    system_mass = np.append(model.mass * (1 + model.mass_ratio), light_mass)

    measured = np.isfinite(mag)
    mass_scale = 0.0
    for masses, mags in zip(model.isochrone_mass, model.isochrone_mag[..., column], strict=True):
        brightness = np.maximum.accumulate(-mags)  # rises with mass
        mass_scale += weight[measured] @ np.interp(-mag[measured], brightness, masses)

    seen = model.seen.sum()
    expected = model.seen * weight.sum() / max(seen, 1e-300)
    return _Draw(
        seen,
        unseen.sum(),
        unseen @ system_mass,
        unseen @ system_mass**2,
        mass_scale,
        np.sum(expected * model.mass_ratio),
        _slope(model.mass, log_density, expected * (model.mass < 1)),
        _slope(model.mass, log_density, expected * (model.mass >= 1)),
    )


def _slope(mass: np.ndarray, log_density: np.ndarray, expected: np.ndarray) -> float:
    """Of a line through ln dN/dm against ln m, weighted by the expected stars. Each population has its own level."""
    if not expected.any():
        return np.nan
    log_mass = np.log(mass)
    totals = np.maximum(expected.sum(axis=1, keepdims=True), 1e-300)
    offset = log_mass - np.sum(expected * log_mass, axis=1, keepdims=True) / totals
    leverage = np.sum(expected * offset**2)
    return np.sum(expected * offset * log_density) / leverage if leverage > 0 else np.nan


@short_running
def _from_mass_function(
    grid: IsochroneGrid, cluster: Cluster, binaries: bool, mass: np.ndarray, lowest: np.ndarray
) -> tuple[Array, Array, Array]:
    """For each population: ln dN/dm at some masses, and the stars that are too light for its isochrone.

    Those are given at some nodes down to `lowest`, as shares and as masses with their mean companion. Below its own
    lower limit, the mass function is continued as a power law.
    """
    limit = getattr(cluster.imf.support, "lower_bound", 0.0) * (1 + 1e-5)

    def of_population(fraction: Array, population: dict[str, Array], mass: Array) -> tuple[Array, Array, Array]:
        tilts = population["imf_tilt"], population.get("low_mass_tilt")

        def log_density(mass: Array) -> Array:
            return log_mass_function(mass, cluster.imf, *tilts)

        single = curve(grid, population)
        on_isochrone = jnp.exp(spread(single, cluster.imf, tilts[0], False, tilts[1]).log_counts()).sum()
        first = jnp.maximum(single.mass[0], limit)
        step = jnp.maximum(jnp.log(first / lowest), 0.0) / _LIGHT_NODES
        light = first * jnp.exp(-step * (jnp.arange(_LIGHT_NODES) + 0.5))
        held = jnp.maximum(light, limit)
        slope = (log_density(held * np.exp(_SLOPE_STEP)) - log_density(held)) / _SLOPE_STEP
        share = step * light * jnp.exp(log_density(held) + slope * jnp.log(light / held)) / on_isochrone

        paired = binary_share(light, population.get("binary_fraction", float(binaries)), population.get("binary_tilt"))
        ratio_tilt = population.get("mass_ratio_tilt", 0.0)
        mean_ratio = (1 + ratio_tilt) / (2 + ratio_tilt)
        return jnp.nan_to_num(log_density(mass), neginf=0.0), fraction * share, light * (1 + paired * mean_ratio)

    return jax.vmap(of_population)(cluster.fractions, cluster._populations(), jnp.asarray(mass))
