"""Mock catalogues of a population with any history."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._compile import short_running
from jaxcluster._resolved.catalogue import as_list
from jaxcluster._resolved.curves import in_columns, stars_on
from jaxcluster._resolved.observe import BATCH, Errors, Observer, collect, evened
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import Key, as_float, numpy_rng, positive_int
from jaxcluster.bands import canonical_all, columns
from jaxcluster.completeness import Completeness
from jaxcluster.photometry import Photometry
from jaxcluster.sfh._kernels.ages import age_bins, subdivide
from jaxcluster.sfh._kernels.batches import in_batches
from jaxcluster.sfh._kernels.stars import Place, Stars
from jaxcluster.sfh.history import History, masses
from jaxcluster.stellar import IsochroneGrid

_STEP = 0.004  # between isochrones, in ln age
_SCATTER = 5  # standard deviations by which a star may scatter into the catalogue
_PER_CALL = 256  # stars of one isochrone


class Mock(NamedTuple):
    """A catalogue in random order, and the truth about it.

    Attributes:
        photometry: The catalogue, in apparent magnitudes.
        age: Each star's in years, (stars,); NaN for a field star, like the next two.
        mass: The primary's initial mass, in solar masses.
        mass_ratio: 0 for a single star.
        total_mass: The solar masses that formed to give this many members.
    """

    photometry: Photometry
    age: np.ndarray
    mass: np.ndarray
    mass_ratio: np.ndarray
    total_mass: float


@short_running
def _outline(log_ages: Array, stars: Stars, place: Place) -> tuple[Array, ...]:
    """For each age and piece: its stars per solar mass, its ends, and how far a companion or scatter can move it."""

    def one(log_age: Array) -> tuple[Array, ...]:
        single, spread = stars.singles(log_age, place)
        dust = jnp.abs(in_columns(single.dust[1:], stars.recipe)) * (
            0.0 if stars.a_v_scatter is None else stars.a_v_scatter
        )
        model = jnp.zeros((2, 1)) if single.scatter is None else jnp.abs(in_columns(single.scatter, stars.recipe))
        scatter = jnp.hypot(dust, jnp.maximum(model[1:], model[:-1]))
        companion = jnp.array([0.76 if len(parts) == 1 else 3.0 for parts in stars.recipe]) * (stars.ratios > 0)
        return jnp.exp(spread.log_counts()), in_columns(single.mag, stars.recipe), _SCATTER * scatter + companion

    return jax.vmap(one)(log_ages)


@eqx.filter_jit
def _ceiling(functions: list[Completeness], bands: tuple[str, ...], mag: Array, moved: Array, err: Array) -> Array:
    """The greatest chance that a star of each piece has of being catalogued."""
    middle, half = (mag[:, 1:] + mag[:, :-1]) / 2, jnp.abs(jnp.diff(mag, axis=1)) / 2 + moved
    ceiling = jnp.ones(middle.shape[:2])
    for function in functions:
        index = columns(function.bands, bands, "catalogue", "Completeness must be in its own columns.")
        reach = half + (function.on == "observed") * _SCATTER * jnp.maximum(err[:, 1:], err[:, :-1])
        probes = np.array(list(itertools.product(np.linspace(-1, 1, 9), repeat=len(index))))

        def look(
            best: Array, probe: Array, function: Completeness = function, index: list = index, reach: Array = reach
        ) -> tuple:
            return jnp.maximum(
                best, function(*(middle[..., k] + probe[n] * reach[..., k] for n, k in enumerate(index)))
            ), None

        ceiling *= jax.lax.scan(look, jnp.zeros_like(ceiling), as_float(probes))[0]
    return ceiling


@short_running
def _place(batch: tuple[Array, ...], stars: Stars, place: Place) -> tuple[Array, ...]:
    def one(
        log_age: Array, piece: Array, along: Array, ratio: Array, dust: Array, deviates: Array
    ) -> tuple[Array, ...]:
        single, spread = stars.singles(log_age, place)
        mag, mass = stars_on(single, spread, piece, along, ratio, deviates)
        return in_columns(mag + dust[:, None] * single.dust[piece], stars.recipe), mass

    return jax.vmap(one)(*batch)


def simulate(
    key: Key,
    grid: IsochroneGrid,
    history: History,
    size: int,
    *,
    feh: float = 0.0,
    helium: float | None = None,
    distance_modulus: float = 0.0,
    a_v: float = 0.0,
    r_v: float | None = None,
    modes: ArrayLike | Sequence[float] | None = None,
    min_age: float | None = None,
    max_age: float | None = None,
    err: Errors = 0.02,
    completeness: Completeness | Iterable[Completeness] | None = None,
    imf: Distribution | None = None,
    binary_fraction: float = 0.0,
    a_v_scatter: float = 0.0,
    field_stars: int = 0,
    field: Photometry | None = None,
    bands: Sequence[str] | None = None,
) -> Mock:
    """Form stars until `size` of them have entered the catalogue, and add field stars.

    Args:
        key: A JAX random key, or a whole number.
        grid: Isochrones in the catalogue's bands. If it has a model error, every star draws its scatter.
        history: `Bursts`, a `Histogram` or a function from ages in years to rates. Its scale doesn't matter.
        size: The number of members in the catalogue.
        feh: The [Fe/H] of all stars, in dex.
        helium: Their mass fraction Y, if the grid has that axis.
        distance_modulus: The true one, in magnitudes.
        a_v: The mean extinction in V, in magnitudes.
        r_v: A_V / E(B-V), from 2 to 6. By default the grid's own.
        modes: The model's smooth errors, in standard deviations: one value, or one for each of the grid's `modes`.
            By default they are 0.
        min_age, max_age: In years. By default all that the grid has, up to 13.8 Gyr.
        imf: The density dN/dm of the primaries' initial masses. By default Kroupa's.
        binary_fraction: The share of stars with a companion, whose mass ratio is uniform from 0 to 1.
        a_v_scatter: The standard deviation of A_V from star to star, in magnitudes.
        err: The error in magnitudes: one value, one for each column, or a function of the true magnitudes such as
            `PhotonNoise`.
        completeness: How stars enter the catalogue, in apparent magnitudes: one function, or a list whose product it
            is. None leaves no star out.
        field_stars: The number of field stars that the catalogue holds besides.
        field: Stars from which to draw them, as true magnitudes. By default they are uniform over the members' range
            in each column.
        bands: The catalogue's columns, which may be colours. By default the grid's bands.

    Returns:
        A `Mock`: the catalogue, each star's true age, mass and mass ratio, and the total mass formed.

    Example:
        ```python
        cut = jc.completeness.HardCut("V", 24.0)
        mock = sfh.simulate(0, grid, sfh.Bursts(5e7, 1e7), 1000, distance_modulus=24.5, completeness=cut)
        ```
    """
    feh = in_unit(feh, "dex", "feh")
    helium = in_unit(helium, DIMENSIONLESS, "helium")
    binary_fraction = in_unit(binary_fraction, DIMENSIONLESS, "binary_fraction")
    a_v_scatter = in_unit(a_v_scatter, "mag", "a_v_scatter")
    distance_modulus = in_unit(distance_modulus, "mag", "distance_modulus")
    a_v = in_unit(a_v, "mag", "a_v")
    survey = Observer(canonical_all(bands or grid.bands), err, as_list(completeness), rng := numpy_rng(key))
    stars = Stars(grid, survey.bands, feh, helium, imf, binary_fraction, a_v_scatter)
    edges = age_bins(grid, min_age, max_age)
    log_ages, bins, shares = subdivide(grid, edges, _STEP)
    ages = np.append(edges[0], edges[0] + np.cumsum(shares * np.diff(edges)[bins]))
    formed = np.asarray(masses(history, as_float(ages)), dtype=float)
    if not ((formed >= 0).all() and 0 < formed.sum() < np.inf):
        raise ValueError(
            f"The history must form some stars from {ages[0]:.4g} to {ages[-1]:.4g} yr, at no negative rate."
        )
    used, place = np.flatnonzero(formed > 1e-12 * formed.max()), stars.place(distance_modulus, a_v, r_v, modes)

    # Most stars are far too faint, so each piece is thinned beforehand by the best chance that it has.
    def outline(log_ages: np.ndarray) -> tuple[Array, Array]:
        counts, mag, moved = _outline(as_float(log_ages), stars, place)
        errors = survey.errors(np.asarray(mag, dtype=float).reshape(-1, mag.shape[-1])).reshape(mag.shape)
        return counts, _ceiling(survey.completeness, tuple(survey.bands), mag, moved, as_float(errors))

    counts, ceiling = in_batches(outline, log_ages[used])
    expected = (counts * ceiling * formed[used, None] / formed.sum()).ravel()
    running = np.cumsum(expected)
    if running[-1] < 1e-15:
        raise ValueError(
            "No star passes the completeness. It acts on apparent magnitudes: check it against the distance."
        )
    tried = []

    def draw(rng: np.random.Generator, running: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each star's isochrone, piece, mass ratio, true magnitudes and mass. `running` sums the pieces' chances."""
        age, piece = np.divmod(np.searchsorted(running, np.sort(1 - rng.random(BATCH)) * running[-1]), counts.shape[1])
        ratio = np.where(rng.random(BATCH) < binary_fraction, 1 - rng.random(BATCH), 0.0)
        # The stars of one age share an isochrone, in rows of a fixed length.
        column = (np.arange(BATCH) - np.searchsorted(age, age)) % _PER_CALL
        row = np.cumsum(column == 0) - 1
        deviates = rng.spawn(1)[0].standard_normal((BATCH, 2))  # of the model's scatter, for both stars of a pair
        drawn = piece, rng.random(BATCH), ratio, a_v_scatter * rng.standard_normal(BATCH), deviates
        tables = [np.zeros((row[-1] + 1, _PER_CALL, *x.shape[1:]), x.dtype) for x in drawn]
        for table, values in zip(tables, drawn, strict=True):
            table[row, column] = values
        true, mass = (
            x[row, column] for x in in_batches(_place, (log_ages[used][age[column == 0]], *tables), stars, place)
        )
        return age, piece, ratio, true.astype(float), mass

    def members() -> tuple[np.ndarray, ...]:
        age, piece, ratio, true, mass = draw(rng, running)
        found = rng.uniform(ages[used][age], ages[used + 1][age]), mass, ratio
        order = rng.permutation(BATCH)
        *arrays, kept = (x[order] for x in (*found, *survey.observe(true, ceiling=ceiling[age, piece])))
        tried.append(kept.mean())
        return *arrays, kept

    def probe() -> float:
        other = survey.aside()
        usual = expected / running[-1]
        chances = evened(usual)
        age, piece, _, true, _ = draw(other.rng, np.cumsum(chances))
        drawn = age * counts.shape[1] + piece
        kept = other.weighted_chance(true) / ceiling[age, piece]
        return np.mean(kept * usual[drawn] / chances[drawn])

    age, mass, ratio, mag, errors = survey.with_field(
        collect(members, probe, positive_int("size", size), "formed"), field_stars, field
    )
    return Mock(Photometry(survey.bands, mag, errors), age, mass, ratio, float(size / np.mean(tried) / running[-1]))
