"""Numbers with units are converted or refused wherever they enter a model, and a whole number serves as a key."""

import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from astropy import units as u
from astropy.table import Column, MaskedColumn, Table

import jaxcluster as jc
from jaxcluster import brightest as br
from jaxcluster import demographics as dg
from jaxcluster import imf, sfh
from jaxcluster import populations as pop

pytestmark = pytest.mark.light
make = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent / "saved/make.py")))
grid = cache(make.grid)
KILO_SUN = u.Unit(1000 * u.solMass)
CLUSTER = {"log_age": 8.1, "feh": 0.0, "distance_modulus": 0.0, "a_v": 0.0}
AGES = {"min_age": 1e8, "max_age": 1.1e8}

# A plain number, and the same with a unit that it would be wrong to strip.
MAG = 0.25, 250 * u.mmag
SHARE = 0.25, 25 * u.percent
AGE = 1.25e8, 125 * u.Myr
LOG_AGE = 8.0, 100 * u.Myr
MASS = 0.25, 0.00025 * KILO_SUN
LOG_MASS = 3.0, 1 * KILO_SUN
SFR = 2.0, 2e6 * u.solMass / u.Myr
LOG_L = 25.0, 1e18 * u.W / u.Hz
DEX = 0.25, 0.25 * u.dex


def arguments(call, defaults=None, **numbers):
    """A case for each named argument of `call`."""

    def with_one(name):
        return lambda x: call(**(defaults or {}) | {name: x})

    return [pytest.param(with_one(name), *pair, id=f"{call.__name__}-{name}") for name, pair in numbers.items()]


def photometry(mag=20.0, err=0.1, limit=21.0, membership=1.0, ra=1.0):
    return jc.Photometry(
        ["V", "I"], [[mag, np.nan]], err, limits=[[np.nan, limit]], membership=[membership], position=[[ra, 0]]
    )


def artificial_stars(mag=20.0, residual=0.0):
    stars = jc.ArtificialStars("V", [[mag]], [[residual]])
    return stars.mag, stars.residual


def isochrone_fit(**options):
    return pop.Likelihood(grid(), make.stars(), **options)


def mock_cluster(key=0, **options):
    return pop.simulate(key, grid(), pop.Cluster(**CLUSTER), 5, **options)


def history_fit(**options):
    return sfh.Likelihood(grid(), make.stars(), **AGES | options)._table


def cells(side):
    return history_fit(kind="poisson", cells=(side, 1.0))


@cache
def history_with_range():
    return sfh.Likelihood(grid(), make.stars(), **AGES, a_v=(0.2, 0.3), nodes_per_range=4)


def history_log_prob(rate=1.0, a_v=0.2, **options):
    like = history_with_range()
    return like.log_prob([rate] * (len(like.age_edges) - 1), a_v=a_v, **options)


def mock_history(key=0, **options):
    return sfh.simulate(key, grid(), lambda age: 1.0, 5, **AGES | options)


def histogram(edge=2e8, rate=1.0):
    return sfh.Histogram([0, edge], rate)


def galaxies(log_l=24.0, **options):
    return br.Likelihood([log_l], **{"sfr": 1.0} | options)


def library(mag=-5.0, log_mass=4.0, log_age=7.0, a_v=0.0):
    return dg.Library("V", [[mag]], [log_mass], [log_age], [a_v], 0.0)


def clusters_fit(**options):
    return dg.Likelihood(
        make.library(), jc.Photometry("V", [[-1.0], [-0.6]], 0.2), method="exact", **options
    )._identity()


def nebula(**options):
    return vars(dg.Nebula(**options))


def survivors(least=2.0, **options):
    return dg.surviving_clusters(
        make.population(), **{"sfr": 1, "cluster_fraction": 0.1} | options, log_mass=(least, 6)
    )


def population_at(**point):
    return make.population()(**{"log_mass": 4.0, "log_age": 7.0, "a_v": 0.0} | point)


def masses(mass):
    return imf.Likelihood([mass, 1.0]).masses


def observed(mass):
    return imf.observe(0, [mass, 0.1], imf.Ramp(0.2, 0.2))


def distances(mass):
    return imf.Distances(np.linspace(0.1, 2, 10))(np.linspace(1, 3, 10) * mass)


def mock_galaxies(key=0, **options):
    return br.simulate(key, br.Model(), **{"sfr": 1.0} | options)


CASES = [
    *arguments(photometry, mag=MAG, err=MAG, limit=MAG, membership=SHARE, ra=(15.0, 1 * u.hourangle)),
    *arguments(artificial_stars, mag=MAG, residual=MAG),
    *arguments(pop.PhotonNoise, {"depth": 20}, depth=MAG, floor=MAG),
    *arguments(pop.Cluster, CLUSTER, log_age=LOG_AGE, feh=DEX, distance_modulus=MAG, a_v=MAG, helium=SHARE),
    *arguments(pop.Cluster, CLUSTER, a_v_scatter=MAG, error_floor=MAG, binary_fraction=SHARE, membership=SHARE),
    *arguments(isochrone_fit, min_error=MAG, membership=SHARE),
    *arguments(mock_cluster, err=MAG),
    *arguments(sfh.Bursts, {"time": 1e8, "width": 1e7}, time=AGE, width=AGE, weight=MASS),
    *arguments(histogram, edge=AGE, rate=SFR),
    *arguments(history_fit, max_age=AGE, distance_modulus=MAG, a_v=MAG, error_floor=MAG),
    *arguments(cells, side=MAG),
    *arguments(history_log_prob, rate=SFR, a_v=MAG, outlier_fraction=SHARE),
    *arguments(mock_history, max_age=AGE, distance_modulus=MAG, a_v=MAG, err=MAG),
    *arguments(br.Model, m_min=MASS, t_min=AGE, t_max=AGE, m_cutoff=MASS, cluster_fraction=SHARE),
    *arguments(br.Model, upsilon=(1e-20, 1e-13 * u.solMass * u.Hz / u.W)),
    *arguments(br.Model().cdf, {"log_l": 24, "sfr": 1}, log_l=LOG_L, sfr=SFR, err_sfr=DEX),
    *arguments(br.Model().expected_number, {"sfr": 1}, brighter_than=LOG_L),
    *arguments(br.Model().relation, {"sfr": 1}, q=SHARE),
    *arguments(
        br.surviving_fraction,
        {"birth_fraction": 1, "t0": 1e6, "gamma": -1, "t_min": 1e7, "t_max": 1e9},
        t0=AGE,
        t_max=AGE,
    ),
    *arguments(galaxies, log_l=LOG_L, sfr=SFR, err_l=DEX),
    *arguments(mock_galaxies, sfr=SFR, err_l=DEX),
    *arguments(br.ab_magnitude, log_l=LOG_L),
    *arguments(br.from_ab_magnitude, mag=(-9.0, -9 * u.ABmag)),
    *arguments(br.from_vega_magnitude, mag=MAG),
    *arguments(imf.Kroupa, low=MASS, total_mass=(250.0, 0.25 * KILO_SUN)),
    *arguments(imf.Chabrier, centre=MASS, width=DEX),
    *arguments(imf.PowerLaw, high=MASS),
    *arguments(imf.PreferentialAttachment, {"alpha": 0.3, "gamma": 1, "total_mass": 10}, mean_piece=MASS),
    *arguments(imf.Ageing, age=AGE),
    *arguments(imf.Ramp, {"zero": 0.1, "full": 0.5}, zero=MASS, full=MASS),
    *arguments(imf.Binaries, fraction=SHARE),
    *arguments(imf.LognormalErrors, sigma=SHARE),
    *(case for call in (masses, observed, distances) for case in arguments(call, mass=MASS)),
    *arguments(library, mag=MAG, log_mass=LOG_MASS, log_age=LOG_AGE, a_v=MAG),
    *arguments(clusters_fit, distance_modulus=MAG, bandwidth=MAG),
    *arguments(nebula, covering_fraction=SHARE, velocity=(600.0, 6e5 * u.m / u.s)),
    *arguments(survivors, sfr=SFR, cluster_fraction=SHARE, least=LOG_MASS),
    *arguments(population_at, log_mass=LOG_MASS, log_age=LOG_AGE),
    *arguments(
        dg.MassIndependent,
        {"alpha_m": -2, "log_m_break": 5, "alpha_t": -1, "log_t_mid": 7, "extinction": None},
        log_m_break=LOG_MASS,
        log_t_mid=LOG_AGE,
    ),
    *arguments(dg.Galaxy, {"population": np.add}, zero_point=MAG, old_log_age=LOG_AGE, old_fraction=SHARE, feh=DEX),
]


def assert_same(found, expected):
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert not hasattr(one, "unit")
        if np.asarray(one).dtype.kind == "f":
            np.testing.assert_allclose(one, other, rtol=1e-5)
        else:
            np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(("call", "plain", "quantity"), CASES)
def test_a_unit_is_converted_or_refused(call, plain, quantity):
    assert_same(call(quantity), call(plain))
    with pytest.raises(ValueError, match="can't be converted"):
        call(plain * u.K)


@pytest.mark.parametrize("unit", [u.ABmag, u.STmag, u.Jy])
def test_other_systems_are_not_taken_for_vega(unit):
    for mag in ([[20.0]] * unit, Column([[20.0]], unit=unit)):
        with pytest.raises(ValueError, match="ab_offset"):
            jc.Photometry("V", mag, 0.1)


def test_columns_count_too():
    mag = MaskedColumn([[20.0, 0.0]], mask=[[False, True]], unit="mag")
    phot = jc.Photometry(["V", "I"], mag, Column([5.0, 5.0], unit="mmag"))
    np.testing.assert_allclose([phot.mag[0], phot.err[0]], [[20, np.nan], [0.005, np.nan]])

    table = Table({"log_sfr": [6.0], "log_l": [18.0]}, units={"log_sfr": "solMass / Myr", "log_l": "dex(W / Hz)"})
    read = jc.read_galaxies(table)
    np.testing.assert_allclose([read["sfr"], read["log_l"]], [[1], [25]])
    with pytest.raises(ValueError, match="column log_l"):
        jc.read_galaxies(Table({"sfr": [1.0], "log_l": [25.0]}, units={"log_l": "dex(solLum)"}))


def clusters_of(simulate, *arguments):
    return lambda key: simulate(key, grid(), *arguments, log_mass=(2, 2.5), log_age=(8.05, 8.1))


SEEDED = {
    "populations": mock_cluster,
    "sfh": mock_history,
    "brightest": mock_galaxies,
    "KthBrightest": lambda key: br.KthBrightest(br.Model(), 1.0).sample(key),
    "Kroupa": lambda key: imf.Kroupa(n_stars=4).sample(key),
    "observe": lambda key: imf.observe(key, [1.0, 2.0], imf.LognormalErrors(0.1)),
    "effect": lambda key: imf.Binaries(1.0)(key, np.ones(2)),
    "gas": lambda key: dg.Nebula().draw_gas(key, np.ones(2)),
    "library": lambda key: clusters_of(dg.simulate_library, 4)(key),
    "galaxy": lambda key: clusters_of(dg.simulate_galaxy, make.population(), 1e-3, 1.0)(key),
}


@pytest.mark.parametrize("name", SEEDED)
def test_a_whole_number_is_a_key(name):
    assert_same(SEEDED[name](3), SEEDED[name](jax.random.key(3)))
