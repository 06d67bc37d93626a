"""Libraries and mock catalogues."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import Key, as_float, as_key, numpy_rng, positive_int, require_memory
from jaxcluster.bands import columns
from jaxcluster.completeness import Completeness
from jaxcluster.demographics._kernels.starlight import AGE_STEP, starlight
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.model import UNITS, Population, log_density
from jaxcluster.demographics.nebula import Emission, Nebula
from jaxcluster.distributions import BrokenPowerLaw, Chabrier2005
from jaxcluster.inference.priors import typical_draws
from jaxcluster.photometry import Photometry
from jaxcluster.stellar import IsochroneGrid

Range = tuple[float, float]

_LOG_15_GYR = math.log10(1.5e10)
_CELL = (0.02, 0.01, 0.025)  # a mock's population is constant over these in log mass, log age and A_V
_METALLICITIES = 3  # isochrones at each tabulated age, where [Fe/H] has a spread
_GOLDEN = (math.sqrt(5) - 1) / 2


class Mock(NamedTuple):
    """A mock catalogue in absolute magnitudes, and the true properties of the clusters in it.

    Attributes:
        photometry: The clusters that were seen.
        log_mass, log_age, a_v: log10 solar masses, log10 years and magnitudes, each (clusters,).
    """

    photometry: Photometry
    log_mass: np.ndarray
    log_age: np.ndarray
    a_v: np.ndarray


def _checked_range(name: str, given: Range) -> Range:
    low, high = in_unit(given, UNITS[name], name)
    if not 0 <= low < high < (50 if name == "a_v" else 11):
        raise ValueError(
            f"{name} must be an increasing pair, not negative, with masses and ages in log10; got {low, high}."
        )
    return low, high


def simulate_library(
    key: Key,
    grid: IsochroneGrid,
    size: int = 10**7,
    *,
    imf: Distribution | None = None,
    feh: float | Distribution = 0.0,
    helium: float | None = None,
    nebula: Nebula | None = None,
    log_mass: Range = (2.0, 7.0),
    log_age: Range = (5.0, _LOG_15_GYR),
    a_v: Range = (0.0, 3.0),
    progress: bool = True,
) -> Library:
    """Simulate clusters in the grid's bands, sampled as in Krumholz et al. (2019), eq. 28-31.

    Clusters are uniform in log age and A_V, and in log mass up to 1e5 solar masses. Heavier ones, which scatter
    little, thin out as 1 / M. Populations are fitted over the library's ranges and no further.

    Args:
        key: A JAX random key, or a whole number.
        grid: Isochrones in the bands wanted.
        size: The number of clusters.
        imf: Any bounded NumPyro distribution of stellar mass. By default `Chabrier2005()`.
        feh: The clusters' [Fe/H] in dex, or a NumPyro distribution from which each draws its own.
        helium: Their mass fraction Y, if the grid has that axis.
        nebula: Such as `Nebula()`, to add the gas's light. It dominates some bands below 5 Myr. Leave it out for a
            `Survey`, which adds gas itself and fits it.
        log_mass: The range (low, high) in log10 solar masses.
        log_age: The range in log10 years.
        a_v: The range of the extinction in V, in magnitudes.
        progress: Whether to show a progress bar.

    Returns:
        The `Library`, in absolute Vega magnitudes.

    Example:
        ```python
        library = dg.simulate_library(0, jc.stellar.mist(["U", "B", "V", "I"]), size=10**6)
        ```
    """
    feh = in_unit(feh, "dex", "feh")
    helium = in_unit(helium, DIMENSIONLESS, "helium")
    size = positive_int("size", size)
    log_mass = _checked_range("log_mass", log_mass)
    log_age = _checked_range("log_age", log_age)
    a_v = _checked_range("a_v", a_v)
    require_memory(size * (60 + 8 * len(grid.bands)), f"Simulating {size:,} clusters", "Lower size.")
    property_key, light_key = jax.random.split(as_key(key))
    rng = numpy_rng(property_key)
    masses = BrokenPowerLaw(np.array([-1, -2]), 10.0 ** np.insert(log_mass, 1, np.clip(5.0, *log_mass)))
    mass, log_p_mass = map(np.asarray, _mass_quantiles(masses, rng.random(size, dtype=np.float32)))
    age, dust = (rng.uniform(*limits, size).astype(mass.dtype) for limits in (log_age, a_v))
    log_density = log_p_mass - math.log(np.ptp(log_age) * np.ptp(a_v))
    stars = shine(light_key, grid, (mass, age, dust), log_density, imf, feh, helium, progress)
    return stars if nebula is None else add_gas(jax.random.fold_in(light_key, 1), stars, grid, nebula)


def shine(
    key: PRNGKeyArray,
    grid: IsochroneGrid,
    properties: tuple[np.ndarray, ...],
    log_density: ArrayLike,
    imf: Distribution | None,
    feh: float | Distribution,
    helium: float | None,
    progress: bool,
) -> Library:
    """Clusters of the given log mass, log age and A_V, each with its own stars."""
    feh_key, light_key = jax.random.split(key)
    mass, age, dust = properties
    own_feh = _spread_metallicities(numpy_rng(feh_key), feh, age) if isinstance(feh, Distribution) else feh
    light = starlight(
        light_key, grid, mass, age, dust, imf=imf or Chabrier2005(), feh=own_feh, helium=helium, progress=progress
    )
    return Library(
        grid.bands,
        light.mag,
        *(mass, age, dust),
        log_density,
        feh=own_feh,
        log_feh_density=feh.log_prob(own_feh) if isinstance(feh, Distribution) else None,
        log_ionising_rate=light.log_ionising_rate,
        brightest_share=light.brightest_share,
    )


def _spread_metallicities(rng: np.random.Generator, feh: Distribution, log_age: np.ndarray) -> np.ndarray:
    """Draws that take only a few values at each tabulated age, since each value costs an isochrone.

    The values move on by the golden ratio from one age to the next, so a few neighbouring ages fill the range evenly.
    """
    offset = (rng.random() + _GOLDEN * np.rint(log_age / AGE_STEP).astype(int)) % 1
    quantile = (offset + rng.integers(_METALLICITIES, size=log_age.size)) / _METALLICITIES
    draws = np.sort(typical_draws(feh))
    return draws[(quantile * draws.size).astype(int)]


def add_gas(key: Key, library: Library, grid: IsochroneGrid, nebula: Nebula) -> Library:
    """The library with nebular light added, from each cluster's ionising rate. No star is simulated again.

    Args:
        key: A JAX random key, or a whole number.
        library: Without gas, and with `log_ionising_rate`, as `simulate_library` gives by default.
        grid: The one from which it was simulated, for the bands' curves and the extinction law.
        nebula: Such as `Nebula()`.

    Returns:
        A new `Library` of the same clusters, whose magnitudes include the gas.
    """
    emission = Emission(nebula, grid)
    if library.has_gas:
        raise ValueError("This library has gas already. Simulate it without nebula=.")
    if library.log_ionising_rate is None:
        raise ValueError("This library has no ionising rates, from which to add gas. Simulate it anew.")
    if library.bands != grid.bands:
        raise ValueError(f"The library has the bands {library.bands}, but the grid has {grid.bands}.")
    feh = 0.0 if library.feh is None else library.feh
    gas = nebula.draw_gas(key, library.a_v)
    mag = emission.add(library.mag, library.log_ionising_rate, feh, library.log_age, gas)
    return Library(library.bands, **library._columns() | {"mag": mag}, has_gas=True)


@jax.jit
def _mass_quantiles(masses: BrokenPowerLaw, q: np.ndarray) -> tuple[jax.Array, jax.Array]:
    mass = masses.icdf(q)
    return jnp.log10(mass), masses.log_prob(mass) + jnp.log(mass * math.log(10))


def simulate_catalogue(
    key: Key,
    grid: IsochroneGrid,
    population: Population,
    size: int,
    *,
    err: ArrayLike = 0.1,
    completeness: Completeness | None = None,
    imf: Distribution | None = None,
    feh: float | Distribution = 0.0,
    helium: float | None = None,
    nebula: Nebula | None = None,
    log_mass: Range = (2.0, 7.0),
    log_age: Range = (5.0, _LOG_15_GYR),
    a_v: Range = (0.0, 3.0),
    zero_point: ArrayLike = 0.0,
    selection: Callable[[Library], ArrayLike] | None = None,
) -> Mock:
    """Draw clusters from a population and observe them. Only those that are seen come back.

    Args:
        key: A JAX random key, or a whole number.
        grid: Isochrones in the bands wanted.
        population: `MassIndependent`, `MassDependent`, `Flexible`, or a function of (log_mass, log_age, a_v) that gives
            ln dN / (dlog M dlog T dA_V) up to a constant.
        size: The number of clusters, seen or not.
        err: The photometric error in magnitudes, for all bands or for each.
        completeness: How clusters enter the catalogue, in absolute magnitudes. None misses none.
        imf: Any bounded NumPyro distribution of stellar mass. By default `Chabrier2005()`.
        feh: The clusters' [Fe/H] in dex, or a NumPyro distribution from which each draws its own.
        helium: Their mass fraction Y, if the grid has that axis.
        nebula: Such as `Nebula()`, to add the gas's light.
        log_mass: The range (low, high) in log10 solar masses.
        log_age: The range in log10 years.
        a_v: The range of the extinction in V, in magnitudes.
        zero_point: Magnitudes added to all bands, or to each, as an error of calibration would be.
        selection: A further chance of being seen, given all of the clusters as a `Library`. For example,
            `lambda clusters: clusters.brightest_share < 0.5`.

    Returns:
        A `Mock`: the catalogue in absolute magnitudes, and its clusters' true properties.

    Example:
        ```python
        population = dg.MassIndependent(-2, 5.5, -1, 8, extinction=None)
        mock = dg.simulate_catalogue(0, grid, population, 10**5, completeness=jc.completeness.HardCut("V", -6.0))
        ```
    """
    err = in_unit(err, "mag", "err")
    feh = in_unit(feh, "dex", "feh")
    helium = in_unit(helium, DIMENSIONLESS, "helium")
    zero_point = in_unit(zero_point, "mag", "zero_point")
    size = positive_int("size", size)
    log_mass = _checked_range("log_mass", log_mass)
    log_age = _checked_range("log_age", log_age)
    a_v = _checked_range("a_v", a_v)
    require_memory(size * (60 + 8 * len(grid.bands)), f"Simulating {size:,} clusters", "Lower size.")
    property_key, light_key = jax.random.split(as_key(key))
    rng = numpy_rng(property_key)
    mass, age, dust = _draw_properties(rng, population, size, (log_mass, log_age, a_v))
    clusters = shine(light_key, grid, (mass, age, dust), 0.0, imf, feh, helium, progress=False)
    if nebula is not None:
        clusters = add_gas(jax.random.fold_in(light_key, 1), clusters, grid, nebula)
    true = clusters.mag + np.asarray(zero_point)
    observed = true + np.asarray(err) * rng.standard_normal(true.shape)
    seen = np.full(size, True)
    if completeness is not None:
        judged = true if completeness.on == "true" else observed
        seen = rng.random(size) < np.asarray(completeness(*judged.T[columns(completeness.bands, grid.bands, "grid")]))
    if selection is not None:
        seen &= rng.random(size) < np.asarray(selection(clusters))
    if not seen.any():
        raise ValueError(f"None of the {size} clusters was seen. The completeness must be in absolute magnitudes.")
    return Mock(Photometry(grid.bands, observed[seen], err), mass[seen], age[seen], dust[seen])


def surviving_clusters(
    population: Population,
    sfr: float,
    cluster_fraction: float,
    *,
    log_mass: Range = (2.0, 7.0),
    log_age: Range = (5.0, 10.0),
) -> float:
    """The expected number of clusters that have these masses and ages today (Krumholz et al. 2019, eq. 15-26).

    Clusters are born within `log_mass`, with the masses that the population has at the age of one year.

    Args:
        population: `MassIndependent`, `MassDependent`, `Flexible`, or a function of (log_mass, log_age, a_v) that gives
            ln dN / (dlog M dlog T dA_V) up to a constant.
        sfr: The constant star formation rate, in solar masses a year.
        cluster_fraction: The share of it that goes into clusters, from 0 to 1.
        log_mass: The range (low, high) in log10 solar masses.
        log_age: The range in log10 years.

    Returns:
        The mean number of clusters, seen or not.
    """
    sfr = in_unit(sfr, "solMass / yr", "sfr")
    cluster_fraction = in_unit(cluster_fraction, DIMENSIONLESS, "cluster_fraction")
    log_mass = _checked_range("log_mass", log_mass)
    log_age = _checked_range("log_age", log_age)
    if not (0 < sfr < np.inf and 0 < cluster_fraction <= 1):
        raise ValueError(f"sfr must be positive and cluster_fraction from 0 to 1, not {sfr} and {cluster_fraction}.")
    mass, age, dust = (
        low + (high - low) * (np.arange(n) + 0.5) / n
        for (low, high), n in ((log_mass, 800), (log_age, 800), ((0, 3), 6))
    )
    ln_density = np.asarray(
        log_density(population, *map(as_float, np.ix_(mass, np.append(0.0, age), dust))), dtype=float
    )
    born, *present = np.exp(ln_density - ln_density.max()).sum(axis=2).T
    # Per unit log age, a formation rate is multiplied by the age and by ln 10.
    return float(
        sfr * cluster_fraction * math.log(10) * np.sum(present) * np.ptp(log_age) / len(age) / (born @ 10**mass)
    )


def simulate_galaxy(
    key: Key, grid: IsochroneGrid, population: Population, sfr: float, cluster_fraction: float, **options: Any
) -> Mock:
    """`simulate_catalogue`, for a Poisson number of clusters whose mean is that of `surviving_clusters`.

    Stars have formed for 10 Gyr, unless `log_age` says otherwise.

    Args:
        key: A JAX random key, or a whole number.
        grid: Isochrones in the bands wanted.
        population: `MassIndependent`, `MassDependent`, `Flexible`, or a function of (log_mass, log_age, a_v) that gives
            ln dN / (dlog M dlog T dA_V) up to a constant.
        sfr: The constant star formation rate, in solar masses a year.
        cluster_fraction: The share of it that goes into clusters, from 0 to 1.
        **options: Any keywords of `simulate_catalogue`, such as `err`, `completeness` and `log_age`.

    Returns:
        A `Mock`: the catalogue in absolute magnitudes, and its clusters' true properties.
    """
    options = {"log_mass": (2.0, 7.0), "log_age": (5.0, 10.0)} | options
    mean = surviving_clusters(
        population, sfr, cluster_fraction, log_mass=options["log_mass"], log_age=options["log_age"]
    )
    count_key, key = jax.random.split(as_key(key))
    if not (size := numpy_rng(count_key).poisson(mean)):
        raise ValueError(f"No cluster formed and survived, where {mean:.2g} were expected.")
    return simulate_catalogue(key, grid, population, size, **options)


def _draw_properties(
    rng: np.random.Generator, population: Population, size: int, ranges: tuple[Range, Range, Range]
) -> list[np.ndarray]:
    """Draws from any population: first a small cell, then a place in it."""
    edges = [
        np.linspace(low, high, 1 + math.ceil((high - low) / step - 1e-9))
        for (low, high), step in zip(ranges, _CELL, strict=True)
    ]
    centres = np.ix_(*[(e[1:] + e[:-1]) / 2 for e in edges])
    ln_density = np.asarray(log_density(population, *map(as_float, centres)))
    if not np.isfinite(ln_density.max()):
        raise ValueError("The population's log density is NaN somewhere in these ranges, or -inf everywhere.")
    below = np.cumsum(np.exp(ln_density - ln_density.max()), dtype=float)
    cells = np.unravel_index(np.searchsorted(below, below[-1] * rng.random(size), side="right"), ln_density.shape)
    return [rng.uniform(e[cell], e[cell + 1]) for e, cell in zip(edges, cells, strict=True)]
