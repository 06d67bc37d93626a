import gzip

import equinox as eqx
import jax
import numpy as np
import pytest

from jaxcluster import stellar

pytestmark = pytest.mark.light

BANDS = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]


@pytest.fixture(scope="module")
def parsec():
    return stellar.parsec(BANDS, calibrated=False)


@pytest.fixture(scope="module")
def mist():
    return stellar.mist(BANDS, calibrated=False)


def integrated(mass, mag):
    """The magnitudes of a population with a Salpeter IMF from 0.6 to 120 solar masses, up to a constant."""
    rows = np.arange(len(mass))
    edges = np.linspace(0, rows[-1], 8 * len(mass))
    number = -np.diff(np.interp(edges, rows, mass).clip(0.6, 120) ** -1.35)
    middles = (edges[1:] + edges[:-1]) / 2
    return -2.5 * np.log10([number @ 10 ** (-0.4 * np.interp(middles, rows, band)) for band in mag.T])


def light(grid, log_age, feh):
    isochrone = jax.device_get(grid.isochrone(log_age, feh))
    log_growth = np.cumsum(np.append(0.0, isochrone.log_mass_step))
    return integrated(isochrone.mass[0] * 10**log_growth, isochrone.mag)


def test_parsec_has_a_sun(parsec):
    isochrone = jax.device_get(parsec.isochrone(np.log10(4.57e9)))
    assert np.interp(1.0, isochrone.mass, isochrone.log_l) == pytest.approx(0, abs=0.06)
    # PARSEC's own files give 5880 K at 4.5 Gyr and [M/H] = 0, which is hotter than the real Sun.
    assert 10 ** np.interp(1.0, isochrone.mass, isochrone.log_teff) == pytest.approx(5880, abs=20)


def test_parsec_is_whole_everywhere(parsec):
    for feh in np.linspace(-2, 0.5, 7):
        for log_age in np.linspace(6, 10.25, 24):
            isochrone = jax.device_get(parsec.isochrone(log_age, feh))
            assert np.isfinite(isochrone.mag).all()
            assert (isochrone.log_mass_step >= 0).all()
            assert isochrone.mass[0] < 0.15
            if log_age < 6.3:  # the packaged isochrones stop at as little as 20 solar masses
                assert isochrone.mass[-1] > 120
            if 8 < log_age < 9.5:  # and have no AGB
                assert isochrone.log_l.max() > 3.5
    with pytest.raises(ValueError, match=r"covers 6 to 10\.25"):
        parsec.isochrone(5.9)


def test_young_clusters_shine_like_mists_between_the_nodes(parsec, mist):
    """The packaged massive stars are off by magnitudes, and ill-matched points give spikes between nodes."""
    for feh in (0.0, 0.25):
        for log_age in np.arange(6.025, 7.1, 0.05):
            np.testing.assert_allclose(light(parsec, log_age, feh), light(mist, log_age, feh), atol=0.1)


def test_older_clusters_are_not_mists(parsec, mist):
    assert np.abs(light(parsec, 7.1, -1.0) - light(mist, 7.1, -1.0)).min() > 0.1


def test_no_stars_pile_up_after_helium_burning(parsec):
    """MIST's do at this node, where they would outshine the rest of the cluster."""
    before, at, after = (light(parsec, log_age, -1.5) for log_age in (6.75, 6.8, 6.85))
    np.testing.assert_allclose(at, (before + after) / 2, atol=0.1)


def test_an_age_that_is_left_out_is_recovered(parsec):
    coarse = eqx.tree_at(lambda g: (g.log_age, g._stars), parsec, (parsec.log_age[::2], parsec._stars[:, ::2]))
    left_out = [(log_age, feh) for log_age in np.arange(7.35, 10.2, 0.1) for feh in (-1.5, -0.5, 0.25)]
    errors = [light(coarse, *node) - light(parsec, *node) for node in left_out]
    assert np.sqrt(np.mean(np.square(errors))) < 0.05


def test_light_matches_parsecs_own_files_between_the_metallicities(parsec, data):
    """The file's magnitudes come from other atmospheres, and include PARSEC's own AGB."""
    with gzip.open(data / "data/isochrones/parsec/isoch_cmd_gaia.dat.gz", "rt") as file:
        rows = np.loadtxt(file, usecols=(1, 2, 3, 9, -3, -2, -1))
    rows = rows[(rows[:, 1] > 7.2) & (rows[:, 3] < 9)]  # label 9 marks placeholders past the AGB
    errors = []
    for feh, log_age in np.unique(rows[:, :2], axis=0):
        native = rows[(rows[:, 0] == feh) & (rows[:, 1] == log_age)]
        errors.append(light(parsec, log_age, feh) - integrated(native[:, 2], native[:, 4:]))
    assert len(errors) == 30
    assert np.sqrt(np.mean(np.square(errors), axis=0)).max() < 0.1
