"""The empirical calibration, and the error that remains after it."""

from pathlib import Path

import jax
import numpy as np
import pytest

import jaxcluster as jc

pytestmark = pytest.mark.light

GAIA = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]
OWN_V = jc.stellar.Band.from_sedpy("bessell_V", "mine")
BANDS = [*GAIA, "B", "V", "I", "Ks", "ACS_WFC_F555W", OWN_V]
G, BP, RP, B, V, IC, KS, F555W, MINE = range(len(BANDS))


@pytest.fixture(scope="module")
def grid():
    return jc.stellar.mist(BANDS)


@pytest.fixture(scope="module")
def published():
    return jc.stellar.mist(BANDS, calibrated=False)


def dwarfs(isochrone, heaviest):
    """The isochrone in NumPy, and which of its points are distinct stars below some mass."""
    stars = jax.device_get(isochrone)
    return stars, (stars.mass < heaviest) & (np.append(stars.log_mass_step, 0) > 0)


@pytest.fixture(scope="module")
def study():
    """The modules of benchmarks/calibration."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[2])
        from benchmarks.calibration import check

    return check


@pytest.fixture(scope="module")
def pleiades(study, data):
    _, held_out = study.observations.split(study.observations.read_clusters(data / "data/gaia"))
    return next(cluster for cluster in held_out if cluster.name == "Melotte_22")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["mist", "parsec"])
def test_a_cluster_that_it_has_not_seen(model, study, pleiades):
    def miss(calibrated):
        return study.cluster_ridge(jc.stellar.BUILT_IN[model](GAIA, calibrated=calibrated), pleiades, fitted=True).miss

    assert miss(True).size == 7
    assert np.abs(miss(True)).max() < 0.03 < np.abs(miss(False)).max()


def test_dwarfs_have_the_tables_colours(grid, study, data):
    table = study.observations.read_dwarfs(data / "data", 3000, 7000)
    stars, kept = dwarfs(grid.isochrone(9.0), 1.6)
    for name, (blue, red) in {"B-V": (B, V), "V-Ic": (V, IC), "V-Ks": (V, KS)}.items():
        colour = np.interp(table["Teff"], 10 ** stars.log_teff[kept], stars.mag[kept, blue] - stars.mag[kept, red])
        np.testing.assert_allclose(colour, table[name], atol=0.06, err_msg=name)


def test_bands_without_data_follow_their_neighbours(grid, published):
    stars, kept = dwarfs(grid.isochrone(9.0), 0.5)
    change = (stars.mag - published.isochrone(9.0).mag)[kept]
    assert change[:, V].max() > 0.3
    for band in (F555W, MINE):
        np.testing.assert_allclose(change[:, band], change[:, V], atol=0.08)


def test_it_leaves_alone_what_it_has_no_data_for(grid, published):
    np.testing.assert_allclose(grid.isochrone(10.0, -1.5).mag, published.isochrone(10.0, -1.5).mag, atol=1e-4)
    for log_age in (7.5, 9.5):
        before = published.isochrone(log_age)
        beyond = np.asarray((before.log_g < 2.9) | (before.log_teff > 3.91))
        np.testing.assert_allclose(grid.isochrone(log_age).mag[beyond], before.mag[beyond], atol=1e-3)


def test_a_moved_star_keeps_its_mass_and_stays_consistent(grid, published):
    after, before = grid.isochrone(8.0), published.isochrone(8.0)
    np.testing.assert_array_equal(after.mass, before.mass)
    assert np.abs(after.log_teff - before.log_teff).max() > 0.01
    # g is M T^4 / L
    np.testing.assert_allclose(*(x.log_g + x.log_l - 4 * x.log_teff for x in (after, before)), atol=1e-4)


def test_only_a_calibrated_grid_has_a_model_error(grid, published):
    assert grid.modes == ("hot_stars", "dwarfs", "cool_dwarfs", "giants")
    for exact in (published, grid.without_model_error()):
        assert exact.modes == ()
        with pytest.raises(ValueError, match="no model error"):
            exact.isochrone(9.0, modes=1.0)
    assert published.isochrone(9.0).scatter is None
    with pytest.raises(ValueError, match="one for each of hot_stars"):
        grid.isochrone(9.0, modes=[1.0, 2.0])


def test_each_mode_moves_its_own_stars(grid):
    stars = jax.device_get(grid.isochrone(8.7))
    teff, is_dwarf = 10**stars.log_teff, stars.log_g > 4
    kinds = [is_dwarf & (teff > 8000), is_dwarf & (abs(teff - 5600) < 400), is_dwarf & (teff < 3800)]
    kinds.append((stars.log_g < 3) & (teff < 5200))
    shifts = [grid.isochrone(8.7, modes=unit).log_teff - stars.log_teff for unit in np.eye(4)]
    moves = [[np.abs(shift[kind]).mean() > 1e-3 for kind in kinds] for shift in shifts]
    np.testing.assert_array_equal(moves, np.eye(4))


def test_scatter_is_a_change_of_temperature_as_a_mode_is(grid):
    stars, kept = dwarfs(grid.isochrone(8.7), 0.4)
    unit = np.array([0.0, 0.0, 1.0, 0.0])
    step = 0.01 / float((grid.isochrone(8.7, modes=unit).log_teff - stars.log_teff)[0])
    hotter, cooler = (np.asarray(grid.isochrone(8.7, modes=sign * step * unit).mag) for sign in (1, -1))
    in_log_teff = 0.02 * stars.scatter[kept].mean(axis=0) / (hotter - cooler)[kept].mean(axis=0)
    np.testing.assert_allclose(in_log_teff, in_log_teff[BP], rtol=0.05)
    assert 0.002 < in_log_teff.min() < in_log_teff.max() < 0.01


def test_uncalibrated_cool_dwarfs_have_the_larger_error(grid):
    def shift(log_age, feh):
        moved = grid.isochrone(log_age, feh, modes=[0.0, 0.0, 1.0, 0.0])
        return (moved.log_teff - grid.isochrone(log_age, feh).log_teff)[0]

    assert min(shift(10.0, -1.5), shift(6.7, 0.0)) > 3 * shift(9.0, 0.0)


def test_a_saved_grid_keeps_its_calibration_and_error(tmp_path):
    grid = jc.stellar.dartmouth(["V", "I"])
    jc.save(grid, tmp_path / "grid.h5")
    before, after = (x.isochrone(9.5, modes=1.0) for x in (grid, jc.load(tmp_path / "grid.h5")))
    for one, other in zip(jax.tree.leaves(before), jax.tree.leaves(after), strict=True):
        np.testing.assert_array_equal(one, other)
