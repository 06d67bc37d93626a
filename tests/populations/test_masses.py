"""The mass function and the mass of a cluster, against mocks whose every star is known."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate

import jaxcluster as jc
from jaxcluster import imf
from jaxcluster import populations as pop
from jaxcluster.populations.expected import Forecast

KROUPA = jc.distributions.Kroupa()
TRUTH = {"log_age": 9.0, "feh": 0.0, "distance_modulus": 9.0, "a_v": 0.3, "binary_fraction": 0.5, "imf": KROUPA}
CUT = jc.completeness.HardCut("V", 19.0)
LIVING = 2.31  # solar masses: MIST's heavier stars are white dwarfs at this age


@pytest.fixture(scope="module")
def whole():
    """All of a cluster's stars, seen or not, down to the isochrone's 0.1 solar masses."""
    return pop.simulate(0, jc.stellar.mist(["V", "I"]), pop.Cluster(**TRUTH), 6000, err=0.01)


@pytest.fixture(scope="module")
def seen(whole):
    return whole.photometry.mag[:, 0] <= 19


@pytest.fixture(scope="module")
def like(whole, seen):
    grid = jc.stellar.mist(["V", "I"])
    return pop.Likelihood(grid, whole.photometry.select(seen), completeness=CUT, binaries=True, mass_ratios=8)


@pytest.fixture(scope="module")
def stars(like):
    return pop.classify(like, pop.Cluster(**TRUTH))


@pytest.fixture(scope="module")
def result(like, stars):
    return pop.mass_function(like, pop.Cluster(**TRUTH), stars=stars, lowest=0.1)


def test_the_masses_are_the_mocks_without_its_white_dwarfs(whole, seen, result):
    mass = whole.mass * (1 + whole.mass_ratio)
    living = whole.mass < LIVING
    summary = result.summary()
    for name, rows, precision in (("observed_mass", living & seen, 0.007), ("total_mass", living, 0.02)):
        mean, sd = summary.loc[name, ["mean", "sd"]]
        assert mean == pytest.approx(mass[rows].sum(), abs=3.5 * sd)
        assert sd < precision * mean
    assert mass[~living].sum() > 5 * summary.loc["total_mass", "sd"]
    light = whole.mass[seen & (whole.mass < 1)]  # which reach just below Kroupa's break
    slope = np.polyfit(np.log(light), np.log(np.minimum(light**-2.3, 2 * light**-1.3)), 1)[0]
    assert summary.loc[["slope_below_1", "slope_above_1"], "mean"].tolist() == pytest.approx([slope, -2.3], abs=0.02)
    assert f"{summary.loc['total_mass', '50%']:.0f}" in repr(result)


def test_a_dwarfs_mass_is_not_that_of_a_white_dwarf_which_it_might_orbit(whole, seen, stars):
    dwarf = whole.mass[seen] < 1
    assert stars["mass_sd"][dwarf].median() < 0.02
    assert np.mean(stars["mass"][dwarf] - whole.mass[seen][dwarf]) == pytest.approx(0.0, abs=0.002)


def test_the_bins_hold_all_the_mocks_primaries(whole, like, result):
    bins = result.bins
    edges = np.append(bins["low"], bins["high"].iloc[-1])
    true = np.histogram(whole.mass, edges)[0] / np.diff(np.log10(edges))
    assert np.all(np.abs(bins["density"] - true) < 1.5 * bins["density_sd"])
    assert np.all(np.abs(bins["model"] - true) < 3.5 * bins["density_sd"])
    cluster = pop.Cluster(**TRUTH)
    assert Forecast(like)(cluster).seen.sum() == pytest.approx(float(like.observed_fraction(cluster)), rel=0.01)
    ax = result.plot()
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), bins["density"])
    plt.close(ax.figure)


def test_a_sampled_catalogue_is_corrected(whole, seen, like, stars):
    sampling = jc.completeness.Ramp("V", 15.0, 21.0, on="observed")
    kept = np.random.default_rng(0).random(len(like)) < np.asarray(sampling(whole.photometry.mag[seen, 0]))
    few = pop.Likelihood(
        like.grid, whole.photometry.select(seen).select(kept), completeness=[CUT, sampling], binaries=True
    )
    found = pop.mass_function(few, pop.Cluster(**TRUTH), stars=stars[kept], lowest=0.1)
    edges = np.append(found.bins["low"], found.bins["high"].iloc[-1])
    true = np.histogram(whole.mass, edges)[0] / np.diff(np.log10(edges))
    assert found.bins["completeness"].iloc[0] < 0.6
    assert np.all(np.abs(found.bins["density"] - true) < 3 * found.bins["density_sd"])
    mean, sd = found.summary().loc["total_mass", ["mean", "sd"]]
    assert mean == pytest.approx(np.sum(whole.mass * (1 + whole.mass_ratio) * (whole.mass < LIVING)), abs=3.5 * sd)


def test_stars_below_the_isochrone_follow_the_mass_function(whole, like, stars, result):
    deeper = pop.mass_function(like, pop.Cluster(**TRUTH), stars=stars, lowest=0.02)
    per_unit = np.sum((whole.mass > 0.1) & (whole.mass < 0.5)) / integrate.quad(lambda m: m**-1.3, 0.1, 0.5)[0]
    # The cluster's Kroupa ends at 0.08, and its last slope is continued. Half the stars have half as much again.
    added = 1.25 * per_unit * integrate.quad(lambda m: m**-0.3, 0.02, 0.1)[0]
    assert deeper.samples["total_mass"].mean() - result.samples["total_mass"].mean() == pytest.approx(added, rel=0.06)


@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
def test_imf_recovers_the_slope_in_one_call(result, tmp_path):
    fit = imf.fit(
        0, result, priors={"index_mid": -1.3}, sampler="metropolis", chains=1, starts=1, warmup=200, draws=200
    )
    slope = fit.samples["index_high"]
    assert slope.std() < 0.08 and not any("does not reproduce" in text for text in fit.warnings)
    assert abs(slope.mean() + 2.3) < 3 * slope.std()

    exact = imf.Likelihood(result)
    jc.save(exact, tmp_path / "like.h5")
    again = jc.load(tmp_path / "like.h5")
    np.testing.assert_array_equal(again.ids, result.ids)
    np.testing.assert_allclose(again.log_prob(imf.Kroupa()), exact.log_prob(imf.Kroupa()), atol=1e-5)
    with pytest.raises(ValueError, match="Leave effects out"):
        imf.fit(0, result, effects=imf.Binaries(0.5))


def test_what_would_give_a_wrong_mass_is_named(whole, seen, like, stars):
    cluster = pop.Cluster(**TRUTH)
    with pytest.warns(jc.JaxclusterWarning, match="The masses are too low"):
        pop.mass_function(pop.Likelihood(like.grid, whole.photometry.select(seen), binaries=True), cluster, stars=stars)
    with pytest.raises(ValueError, match="whole table"):
        pop.mass_function(like, cluster, stars=stars[:10])
    with pytest.raises(ValueError, match="too few for a mass function"):
        pop.mass_function(like, cluster, stars=stars.assign(p_member=0.0))
    with pytest.raises(ValueError, match="positive mass"):
        pop.mass_function(like, cluster, lowest=0.0)
