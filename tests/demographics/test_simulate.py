import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.demographics._kernels.starlight import starlight


def shortcut(grid, imf, log_mass, log_age, a_v, size, feh=0.0):
    columns = (np.full(size, x) for x in (log_mass, log_age, a_v))
    return starlight(jax.random.key(0), grid, *columns, imf=imf, feh=feh, helium=None, progress=False)


def every_star(grid, imf, log_mass, log_age, a_v, size, feh):
    rng = np.random.default_rng(1)
    isochrone = grid.isochrone(log_age, feh)
    along = np.log10(float(isochrone.mass[0])) + np.cumsum(np.append(0.0, isochrone.log_mass_step))
    with jax.enable_x64(True):
        below = np.asarray(jax.jit(lambda m: imf.cdf(m))(10**along))
    mag = np.asarray(isochrone.mag + isochrone.extinction(a_v))
    flux = np.zeros((size, mag.shape[1]))
    share = np.zeros(size)
    for cluster, count in enumerate(rng.poisson(10**log_mass / float(imf.mean), size)):
        stars = np.sort(rng.random(count))
        each = np.array([10 ** (-0.4 * np.interp(stars, below, band, 99, 99)) for band in mag.T])
        flux[cluster], share[cluster] = each.sum(axis=1), each[3].max() / each[3].sum()
    return -2.5 * np.log10(flux), share


@pytest.mark.parametrize(
    ("imf", "log_mass", "log_age", "a_v", "feh"),
    [
        ("Chabrier2005", 2.0, 5.3, 0.0, 0.0),
        ("Chabrier2005", 2.5, 6.62, 2.0, 0.0),
        ("Chabrier2005", 3.5, 7.13, 0.4, 0.0),
        ("Kroupa", 3.8, 8.31, 3.0, -0.7),
        ("Kroupa", 4.0, 9.9, 1.0, 0.0),
    ],
)
def test_the_shortcut_matches_drawing_every_star(grid, imf, log_mass, log_age, a_v, feh):
    imf = getattr(jc.distributions, imf)()
    ours, _, our_share = shortcut(grid, imf, log_mass, log_age, a_v, 20_000, feh)
    plain, plain_share = every_star(grid, imf, log_mass, log_age, a_v, 2500, feh)
    assert stats.ks_2samp(our_share, plain_share).pvalue > 1e-4
    for a, b in zip(*(np.hstack([mag, np.diff(mag)]).T for mag in (ours, plain)), strict=True):
        assert stats.ks_2samp(a, b).pvalue > 1e-4


def test_heavy_clusters_have_the_mean_and_covariance_of_a_poisson_sum(grid):
    imf, isochrone = jc.distributions.Kroupa(), jax.device_get(grid.isochrone(7.5))
    mass = np.sqrt(isochrone.mass[1:] * isochrone.mass[:-1])
    number = 1e7 * np.exp(imf.log_prob(mass)) * mass * np.log(10) * isochrone.log_mass_step / float(imf.mean)
    star = 10 ** (-0.2 * (isochrone.mag[1:] + isochrone.mag[:-1]).astype(float))
    flux = 10 ** (-0.4 * shortcut(grid, imf, 7.0, 7.5, 0.0, 40_000).mag.astype(float))
    np.testing.assert_allclose(flux.mean(axis=0), np.asarray(number) @ star, rtol=0.005)
    np.testing.assert_allclose(np.cov(flux.T), (star.T * np.asarray(number)) @ star, rtol=0.1)


def test_against_a_real_slug_track(grid, data):
    from astropy.io import fits

    track = fits.getdata(data / "data/clusters/cluster_tracks_cluster_phot.fits")
    for log_age in (7.3, 8.0, 8.7):
        flux = 10 ** (-0.4 * shortcut(grid, jc.distributions.Chabrier2005(), 7.0, log_age, 0.0, 100).mag).mean(axis=0)
        for band, ours in zip(grid.bands[1:], -2.5 * np.log10(flux[1:] / 1000), strict=True):
            theirs = np.interp(10**log_age, track["Time"], track[band]) - jc.stellar.ab_offset(band)
            assert ours == pytest.approx(theirs, abs=0.3)  # other tracks, other atmospheres


def test_a_library_follows_its_sampling_density(grid):
    library = dg.simulate_library(jax.random.key(0), grid, 50_000, log_age=(7.0, 7.2))
    share = 1 / (3 + 0.99 / np.log(10))  # of each dex below 1e5 solar masses
    expected = share * np.minimum(1, 10 ** (5.0 - library.log_mass)) / (0.2 * 3)
    np.testing.assert_allclose(np.exp(library.log_sampling_density), expected, rtol=1e-4)
    below = share * np.where(
        library.log_mass < 5, library.log_mass - 2, 3 + (1 - 10 ** (5 - library.log_mass)) / np.log(10)
    )
    for uniform in (below, (library.log_age - 7) / 0.2, library.a_v / 3):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    heavy = library.log_mass > 5  # each row's light belongs to its own mass and dust
    assert np.std((library.mag[:, 3] + 2.5 * library.log_mass - 1.05 * library.a_v)[heavy]) < 0.2


def test_each_cluster_shines_with_its_own_metallicity(grid):
    place = {"log_mass": (6.5, 7.0), "log_age": (9.0, 9.2), "a_v": (0.0, 1e-3)}
    library = dg.simulate_library(jax.random.key(0), grid, 4000, feh=dist.Uniform(-1.5, 0.5), **place)
    assert stats.kstest((library.feh + 1.5) / 2, "uniform").statistic < 0.05
    np.testing.assert_allclose(library.log_feh_density, -np.log(2), rtol=1e-5)
    for row in range(3):
        place = (float(x[row]) for x in (library.log_mass, library.log_age, library.a_v))
        alone = shortcut(grid, jc.distributions.Chabrier2005(), *place, 20, float(library.feh[row])).mag
        np.testing.assert_allclose(library.mag[row], np.median(alone, axis=0), atol=0.1)


def test_the_papers_truncated_mock(grid):
    population = dg.MassIndependent(-2, 5, -1, 8, extinction=dist.HalfNormal(0.5))
    ramp = jc.completeness.Ramp("WFC3_UVIS_F555W", -5.0, -4.0)
    mock = dg.simulate_catalogue(jax.random.key(0), grid, population, 87_879, completeness=ramp, log_age=(5, 10))
    assert len(mock.photometry) == len(mock.log_mass) == pytest.approx(5167, rel=0.06)  # from other stellar models


def test_a_mock_follows_its_population_and_its_cut(grid):
    population = dg.MassIndependent(-2, np.inf, -1, 8, extinction=dist.HalfNormal(0.5))
    mock = dg.simulate_catalogue(jax.random.key(0), grid, population, 20_000, log_age=(7.0, 7.2))
    for uniform in (
        10 ** (2 - mock.log_mass),
        (10 ** (mock.log_age - 7) - 1) / (10**0.2 - 1),
        stats.halfnorm.cdf(mock.a_v, 0, 0.5),
    ):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    cut = jc.completeness.HardCut("WFC3_UVIS_F555W", -5.0)
    seen = dg.simulate_catalogue(jax.random.key(0), grid, population, 20_000, log_age=(7.0, 7.2), completeness=cut)
    np.testing.assert_array_equal(seen.photometry.mag, mock.photometry.mag[mock.photometry.mag[:, 3] <= -5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "size"),
        ({"log_mass": (100, 1e7)}, "log10"),
        ({"log_age": (4.0, 6.0)}, "outside the grid"),
        ({"feh": 1.0}, "outside the grid"),
        ({"imf": dist.LogNormal()}, "finite upper"),
    ],
)
def test_bad_settings(grid, options, message):
    with pytest.raises(ValueError, match=message):
        dg.simulate_library(jax.random.key(0), grid, **{"size": 50_000, **options})
