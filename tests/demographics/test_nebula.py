import lzma

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from astropy.io import fits

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.demographics import nebula
from jaxcluster.demographics._kernels.starlight import mean_light

STARS = {"imf": jc.distributions.Chabrier2005(), "feh": 0.0, "helium": None}


def glow(gas, grid, feh=0.0, log_age=6.0):
    """The gas's own magnitudes without dust, for 1e50 ionising photons a second."""
    dark, one = np.full((1, len(grid.bands)), 50.0), np.ones(1)
    return nebula.Emission(gas, grid).add(dark, 50 * one, feh, log_age * one, gas.typical_gas(0 * one))[0]


@pytest.fixture(scope="module")
def narrow():
    """Top hats 20 Angstrom wide: on H beta, on [O III], and just beside that."""
    edges, throughput = np.array([-10.01, -10, 10, 10.01]), [0, 1, 1, 0]
    return jc.stellar.mist([jc.stellar.Band(f"at {x}", x + edges, throughput) for x in (4862.7, 5008.3, 5030.0)])


def relative_flux(gas, narrow, **place):
    """In each of the narrow bands, in units of the H beta that case B gives."""
    ab = glow(gas, narrow, **place) + np.asarray(narrow._corrections.ab_offsets)
    energy = 10 ** (-0.4 * (ab - 51.595)) * 2.998e18 * 20 / np.array([4862.7, 5008.3, 5030.0]) ** 2
    return energy / (gas.covering_fraction * 1e50 * 4.79e-13)


def test_lines_meet_a_narrow_bands_own_curve(narrow):
    lines = {5008.3: 2.0, 5017.0: 0.0}
    np.testing.assert_allclose(relative_flux(dg.Nebula(lines=lines), narrow), [1, 2, 0], atol=0.03)
    np.testing.assert_allclose(relative_flux(dg.Nebula(lines=lines, velocity=1300.0), narrow), [0, 0, 2], atol=0.03)


@pytest.mark.parametrize(("feh", "age", "log_u"), [(0.0, 1e6, -3.0), (-0.58, 3e6, -2.0), (0.0, 6e6, -2.5)])
def test_oxygen_follows_cloudy(narrow, data, feh, age, log_u):
    rows = lzma.decompress((data / "data/nebular/ZAU_ND_mist.lines.xz").read_bytes()).decode().splitlines()
    model = 2 + 2 * np.abs(np.loadtxt(rows[2::2]) - [feh, age, log_u]).sum(axis=1).argmin()
    wavelength, luminosity = np.loadtxt([rows[1], rows[model + 1]])
    oxygen, h_beta = (luminosity[np.abs(wavelength - x).argmin()] for x in (5008.3, 4862.7))
    ours = relative_flux(dg.Nebula(log_u=log_u, metal_lines=0.5), narrow, feh=feh, log_age=np.log10(age))
    assert ours[1] - ours[2] == pytest.approx(0.5 * oxygen / h_beta, rel=0.02, abs=0.01)


def test_the_continuum_and_a_line_match_the_textbook():
    # Osterbrock & Ferland (2006), table 4.7, on each side of the Balmer jump, in 1e-40 erg cm3 / s / Hz.
    jump = -np.diff(nebula.continuum(np.array([3645.0, 3649.0]))) * 2.59e-13 / 1.1
    assert jump == pytest.approx((24.84 - 1.387) * 1e-40, rel=0.05, abs=0)
    # A top hat from 6000 to 7000 Angstrom, with only a line of 1000 times H beta to speak of.
    band = jc.stellar.Band("hat", [5999, 6000, 7000, 7001], [0, 1, 1, 0])
    found = glow(dg.Nebula(0.5, lines={6400.0: 1000.0}), jc.stellar.mist(band))[0] + 2.5 * 50
    l_nu = 0.5 * 1005 * 4.79e-13 * 6400 / 2.998e18 / np.log(7 / 6)
    assert found + jc.stellar.ab_offset(band) == pytest.approx(51.595 - 2.5 * np.log10(l_nu), abs=0.01)


def test_random_clusters_average_to_the_mean_light(grid):
    gas = dg.Nebula(dist.Beta(3.0, 1.0), dust_ratio_scatter=0.0)
    place = {"log_mass": (4.0, 4.001), "log_age": (6.3, 6.301), "a_v": (0.7, 0.701)}
    stars = dg.simulate_library(jax.random.key(0), grid, 4096, **place)
    library = dg.add_gas(jax.random.key(1), stars, grid, gas)
    with pytest.raises(ValueError, match="has gas already"):
        dg.add_gas(jax.random.key(1), library, grid, gas)
    drawn = library.mag
    bare, lit = (mean_light(grid, np.array([6.3]), np.array([0.7]), nebula=x, **STARS)[0, 0] - 10 for x in (None, gas))
    np.testing.assert_allclose(-2.5 * np.log10(np.mean(10 ** (-0.4 * drawn), axis=0)), lit, atol=0.02)
    assert bare[3] - lit[3] > 0.7


def test_against_slugs_track(data):
    """The two codes do differ. This holds them to the differences that docs/demographics_library.md states."""
    bands = [f"WFC3_UVIS_F{n}W" for n in (336, 438, 555, 814)]
    track = fits.getdata(data / "data/clusters/cluster_tracks_cluster_phot.fits")[::100]
    ages, grid = np.log10(track["Time"]), jc.stellar.mist(bands, law="starburst")
    bare, lit = (mean_light(grid, ages, np.array([0, 0.5]), nebula=x, **STARS) - 10 for x in (None, dg.Nebula(0.5)))
    stars, gas, dust, both = (
        np.column_stack([track[b + end] for b in bands]) for end in ("", "_neb", "_ex", "_neb_ex")
    )
    errors = {
        "stars": bare[:, 0] + [jc.stellar.ab_offset(band) for band in bands] - stars,
        "gas": lit[:, 0] - bare[:, 0] - (gas - stars),
        "dust": bare[:, 1] - bare[:, 0] - (dust - stars),
        "dust on both": lit[:, 1] - lit[:, 0] - (both - gas),
    }
    assert np.sqrt(np.mean(errors["stars"] ** 2)) < 0.1
    assert np.abs(errors["gas"]).max() < 0.72 and np.sqrt(np.mean(errors["gas"] ** 2)) < 0.18
    assert np.abs(errors["dust"]).max() < 0.02 and np.abs(errors["dust on both"]).max() < 0.17
