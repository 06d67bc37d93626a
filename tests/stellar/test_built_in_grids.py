"""The stars of the four built-in grids, apart from their photometry."""

import gzip

import jax
import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.spatial import KDTree

import jaxcluster as jc
from jaxcluster.stellar import _basti, _dartmouth, _dwarfs, _lachesis, _mist, _parsec

pytestmark = pytest.mark.light

MODELS = {"mist": _mist, "parsec": _parsec, "basti": _basti, "dartmouth": _dartmouth}
OLD = ["basti", "dartmouth"]


@pytest.fixture(scope="module")
def grids():
    return {name: jc.stellar.BUILT_IN[name](["V"], calibrated=False) for name in ("mist", *OLD)}


def at_masses(isochrone, mass):
    """log Teff and log L."""
    known = np.log(isochrone.mass)
    return np.array([np.interp(np.log(mass), known, x) for x in (isochrone.log_teff, isochrone.log_l)])


def bolometric(stars):
    """The magnitude of a population with a Salpeter IMF, up to a constant."""
    mass, *_, log_l = stars[np.isfinite(stars[:, 0])].T
    return -2.5 * np.log10(-np.diff(mass**-1.35) @ 10 ** ((log_l[1:] + log_l[:-1]) / 2))


def node(tracks, feh, log_age):
    return tracks.stars[np.abs(tracks.feh - feh).argmin(), np.abs(tracks.log_age - log_age).argmin()]


@pytest.mark.parametrize("name", MODELS)
def test_every_isochrone_starts_at_the_same_mass_and_is_in_order(name):
    mass = MODELS[name].tracks().stars[..., 0]
    np.testing.assert_allclose(np.nanmin(mass, axis=-1), 0.1, rtol=1e-6)
    assert not (mass < np.fmax.accumulate(mass, axis=-1)).any()
    assert not mass.flags.writeable


def test_mists_faint_end_does_not_move_with_metallicity(grids):
    """It once rose to 0.5 solar masses, a hundred times as bright."""
    for log_age in (5.3, 6.12, 8.03, 9.6):
        poor, between, rich = jax.device_get([grids["mist"].isochrone(log_age, feh) for feh in (0.25, 0.38, 0.5)])
        for isochrone in (between, rich):
            assert isochrone.mass[0] == pytest.approx(0.1)
            assert isochrone.log_l[0] == pytest.approx(poor.log_l[0], abs=0.1)
        mass = np.geomspace(0.1, 0.7, 200)
        shift = at_masses(rich, mass) - at_masses(poor, mass)
        assert (shift[0] < 0).all()
        assert np.abs(np.diff(shift)).max() < 0.01  # no step at the join


def test_withheld_dwarfs_are_restored_better_than_by_the_neighbours_own():
    mist = _mist.by_eep()
    true, neighbour = node(mist, 0.25, 9.0), node(mist, 0.0, 9.0)
    restored = np.where(true[:, :1] >= 0.5, true, np.nan)
    _dwarfs.extend_like(restored, neighbour)

    def log_teff(stars):
        dwarfs = stars[stars[:, 0] < 0.7]
        return np.interp(np.linspace(0.1, 0.5, 40), dwarfs[:, 0], dwarfs[:, 1])

    assert np.std(log_teff(restored) - log_teff(true)) < 0.005
    assert np.abs(log_teff(restored) - log_teff(true)).mean() < np.abs(log_teff(neighbour) - log_teff(true)).mean() / 2


@pytest.mark.parametrize("first", [0.09, 0.1, 0.13])
def test_a_power_law_is_cut_or_continued_exactly(first):
    def stars(mass, shift=0.0):
        return np.column_stack([mass, shift + np.log10(mass)[:, None] * [0.2, -0.5, 2.5]])

    mass = np.geomspace(first, 0.5, 12)
    for like in (None, stars(np.geomspace(0.09, 0.5, 7), shift=1.0)):
        found = _dwarfs.from_lowest_mass(stars(mass), like)
        np.testing.assert_allclose(found, stars(np.append(0.1, mass[mass > 0.1])))


def test_gaps_are_bridged_by_monotonic_cubics():
    mass = np.array([0.4, 0.41, 0.42, 0.6, 0.8, 0.81, 0.82])
    surface = np.column_stack([np.sin(4 * mass), np.cos(6 * mass), mass**3])
    stars = np.column_stack([mass, surface])
    first, without_gap, last = _dwarfs.without_gaps([stars, stars[:3], stars])
    np.testing.assert_array_equal(without_gap, stars[:3])
    np.testing.assert_array_equal(first, last)
    assert 0 < np.diff(first[:, 0]).min() < np.diff(first[:, 0]).max() < 0.04
    np.testing.assert_allclose(first[:, 1:], PchipInterpolator(np.log(mass), surface)(np.log(first[:, 0])))


@pytest.mark.parametrize("name", OLD)
def test_it_has_a_sun_and_a_gradient(grids, name):
    grid = grids[name]
    log_teff, log_l = at_masses(grid.isochrone(np.log10(4.57e9), 0.06), 1.0)  # the Sun was born richer than it is
    assert 10**log_teff == pytest.approx(5772, abs=40)
    assert log_l == pytest.approx(0, abs=0.03)

    def turn_off(point):
        return grid.isochrone(*point).log_teff[190]

    point, steps = np.array([9.99, -0.9]), np.diag([0.005, 0.05])
    differences = [(turn_off(point + step) - turn_off(point - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(jax.grad(turn_off)(point), differences, rtol=0.01)
    with pytest.raises(ValueError, match=r"covers 9 to 10\.176"):
        grid.isochrone(8.9)


@pytest.mark.parametrize("name", OLD)
def test_points_are_equivalent(name):
    """An isochrone that is left out is recovered along each axis, in a plane whose steps are about magnitudes."""
    tracks = MODELS[name].tracks()
    for below, at, above in (
        [node(tracks, -1.0, np.log10(age)) for age in (9.5e9, 10e9, 10.5e9)],
        [node(tracks, feh, 10.0) for feh in (-0.5, -0.25, 0.0)],
    ):
        true, found = (stars[:360, [1, 3]] * [12.5, 2.5] for stars in (at, (below + above) / 2))  # to the giants
        line = np.linspace(found[:-1], found[1:], 20).reshape(-1, 2)
        assert KDTree(line).query(true[:-10])[0].max() < 0.06
        dwarfs = (below + above)[:200] / 2
        np.testing.assert_allclose(np.interp(at[10:190, 3], dwarfs[:, 3], dwarfs[:, 0]), at[10:190, 0], rtol=0.02)


@pytest.mark.parametrize("name", OLD)
def test_old_clusters_shine_like_mists(name):
    """Without the borrowed phases they are too faint, and with Dartmouth's last step too bright."""
    tracks = MODELS[name].tracks()
    for feh in (-2.0, -1.0, 0.0):
        own, mist = (node(model, feh, 10.0) for model in (tracks, _mist.tracks()))
        assert bolometric(own) == pytest.approx(bolometric(mist), abs=0.08)
    assert (tracks.stars[..., 3].max(axis=-1) > 3.2).all()


def test_basti_keeps_its_stars_but_none_in_the_helium_flash():
    packed, tracks = _lachesis.read_packed("basti.h5"), _basti.tracks()
    own = tracks.stars.shape[2] - (_mist.AGB_END - _mist.HELIUM_BURNING_END + 1)
    for index in [(0, 0), (6, 0), (6, 18)]:
        assert bolometric(tracks.stars[index][:own]) == pytest.approx(
            bolometric(packed.isochrones[index][:, 1:].astype(float)), abs=0.005
        )
    mass, *_, log_l = node(tracks, -0.75, 9.5)[:own].T
    assert (np.diff(mass)[np.diff(log_l) < -0.5] == 0).all()
    assert np.diff(log_l).min() < -0.5


def test_dartmouth_matches_its_own_files(grids, data):
    """[Fe/H] 0.07 and 1.25 Gyr are between the grid's nodes, and at 1 Gyr the package lacks the tip."""
    for name, feh in {"m10": -1.0, "p00": 0.07}.items():
        with gzip.open(data / f"data/isochrones/dartmouth/feh{name}afep0.UBVRIJHKsKp.gz", "rt") as file:
            blocks = {float(block[:6]): block.splitlines()[2:] for block in file.read().split("#AGE=")[1:]}
        for age in (1.0, 1.25, 12.0):
            _, mass, log_teff, _, log_l = np.loadtxt(blocks[age], usecols=range(5)).T
            isochrone = jax.device_get(grids["dartmouth"].isochrone(np.log10(age) + 9, feh))
            dwarfs = mass < 0.7 * mass[-1]
            found = at_masses(isochrone, mass[dwarfs])
            np.testing.assert_allclose(found[0], log_teff[dwarfs], atol=0.005)
            np.testing.assert_allclose(found[1], log_l[dwarfs], atol=0.025)
            if age != 1.25:  # there the tip rises quickly with age
                tip = len(isochrone.mass) - (_mist.AGB_END - _mist.GIANT_BRANCH_TIP + 2)
                assert isochrone.log_l[tip] == pytest.approx(log_l[-1], abs=0.05)
                assert isochrone.mass[tip] == pytest.approx(mass[-1], rel=0.005)


def test_bastis_dwarfs_match_its_own_file(grids, data):
    """The file has no overshooting or diffusion, which change little below the turn-off."""
    path = data / "data/isochrones/basti/3000z132y264p00o0d0e0.isc_gaia-dr3-new"
    mass, log_l, log_teff = np.loadtxt(path, usecols=(0, 2, 3))[30:200].T
    found = at_masses(grids["basti"].isochrone(np.log10(3e9), -0.08), mass)
    np.testing.assert_allclose(found[0], log_teff, atol=0.005)
    np.testing.assert_allclose(found[1], log_l, atol=0.025)


@pytest.mark.parametrize("name", OLD)
def test_a_survey_refuses_a_grid_without_young_stars(grids, name):
    field = jc.demographics.Field(jc.Photometry(["V"], np.linspace(-9, -6, 20)[:, None], err=0.1))
    with pytest.raises(ValueError, match=f"'{name}' starts at 1 Gyr"):
        jc.demographics.Survey(0, field, stellar_model=name)
    with pytest.raises(ValueError, match="starts at log age 9, but"):
        jc.demographics.Survey(0, field, stellar_model=grids[name])
    with pytest.raises(ValueError, match="covers 9 to"):
        jc.demographics.simulate_library(0, grids[name], size=100, progress=False)
