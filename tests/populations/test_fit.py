import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster.populations.problem import ClusterProblem

TRUTH = {"log_age": 10.0, "feh": -1.2, "distance_modulus": 14.0, "a_v": 0.3, "helium": (0.25, 0.33)}
TRUTH |= {"fractions": (0.7, 0.3)}
CUT = jc.completeness.HardCut("V", 21.0)


@pytest.fixture(scope="module")
def mock(make_grid):
    cluster = pop.Cluster(**TRUTH)
    return pop.simulate(jax.random.key(0), make_grid(), cluster, 380, err=0.015, completeness=CUT, field_stars=20)


@pytest.fixture(scope="module")
def like(make_grid, mock):
    return pop.Likelihood(make_grid(), mock.photometry, completeness=CUT)


@pytest.mark.slow
def test_two_populations_are_found_with_no_start(make_grid, like, mock, tmp_path):
    fit = pop.fit(jax.random.key(1), like, priors={"a_v": 0.3}, populations=2, starts=4, warmup=90)
    assert not fit.warnings
    assert "a_v" not in fit.samples
    for name, draws in fit.samples.items():
        error = np.abs(draws.mean(axis=(0, 1)) - TRUTH.get(name, 0.0))
        assert (error < 3.5 * draws.std(axis=(0, 1))).all()
    assert fit.samples["helium"].std(axis=(0, 1)).max() < 0.01

    fit.save(tmp_path / "fit.nc")
    fit = jc.load_fit(tmp_path / "fit.nc")
    table, member = pop.classify(like, fit, draws=10), mock.population >= 0
    assert ((table["p_member"] > 0.5) == member).mean() > 0.99
    assert ((table["p_population_1"] > 0.5) == mock.population)[member].mean() > 0.95
    assert np.abs((table["mass"] - mock.mass) / table["mass_sd"])[member].max() < 4
    # Those errors are mostly the cluster's, which all stars share. For a known cluster they are independent.
    known = pop.classify(like, pop.Cluster(**TRUTH))
    assert np.std(((known["mass"] - mock.mass) / known["mass_sd"])[member]) == pytest.approx(1, abs=0.2)
    with pytest.raises(ValueError, match="Pass the same one"):
        pop.best_cluster(fit, imf=jc.distributions.Kroupa())

    ax = pop.plot_cmd(like, fit, colour=("b", "V"), magnitude="V")
    assert ax.yaxis_inverted() and len(ax.lines) == 2
    drawn = np.concatenate([points.get_offsets() for points in ax.collections])
    np.testing.assert_allclose(np.sort(drawn[:, 0]), np.sort(mock.photometry.mag @ [1, -1, 0]), atol=1e-5)
    plt.close(ax.figure)

    uncut = pop.Likelihood(make_grid(), mock.photometry)
    (warning,) = ClusterProblem.pose(uncut, {"a_v": 0.3}, 2).checks(None, uncut, fit)
    assert "faint limit" in warning


@pytest.mark.light
def test_with_no_data_the_ordered_priors_come_back(like):
    priors = {
        "feh": dist.Normal(-1.2, 0.1),
        "a_v": dist.Normal(0, 0.2),
        "distance_modulus": [14.0, 14.1, dist.Normal(14, 1)],
    }
    priors |= {"log_age": dist.Uniform(np.array([9.6, 9.8, 10.0]), 10.2)}
    fit = pop.fit(jax.random.key(2), like, priors=priors, split="helium", prior_only=True, draws=1000, starts=2)
    draws = {name: x[:, ::5].reshape(-1, *x.shape[2:]).T for name, x in fit.samples.items()}
    expected = [
        (draws["feh"], stats.norm(-1.2, 0.1)),
        (draws["a_v"], stats.halfnorm(0, 0.2)),
        (draws["distance_modulus"][2], stats.norm(14, 1)),
        (draws["log_age"][1], stats.uniform(9.8, 0.4)),
        (draws["fractions"][1], stats.beta(1, 2)),
        *((draws["helium"][k], stats.beta(k + 1, 3 - k, 0.22, 0.18)) for k in range(3)),
    ]
    assert min(stats.kstest(x, law.cdf).pvalue for x, law in expected) > 1e-3
    assert (np.diff(draws["helium"], axis=0) > 0).all()


@pytest.mark.light
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"feh": dist.Normal(-0.6, 0.1)}}, r"1\d\.\d% of the prior on feh lies outside the grid"),
        ({"priors": {"helium": dist.Uniform(0.15, 0.3)}}, "covers 0.22 to 0.4"),
        ({"priors": {"log_age": 9.0}}, "outside the grid"),
        ({"priors": {"a_v": -0.1}}, "possible range"),
        ({"priors": {"age": 10.0}}, "no parameter age"),
        ({"priors": {"binary_fraction": 0.1}}, "binaries=True"),
        ({"priors": {"helium": 0.3}, "populations": 2}, "can't differ in helium"),
        ({"priors": {"helium": [0.25, 0.3]}, "populations": 3}, "one prior or 3"),
        ({"priors": {"fractions": [0.5, 0.6]}}, "add up to 1"),
        ({"populations": 2, "split": "colour"}, "Say in what"),
        ({"sampler": "gibbs"}, "sampler must be"),
    ],
)
def test_mistaken_priors_are_named(like, options, message):
    with pytest.raises(ValueError, match=message):
        pop.fit(jax.random.key(0), like, **options)


def test_helium_needs_a_grid_that_has_it(grid):
    like = pop.Likelihood(grid, jc.Photometry(grid.bands, np.full((1, 5), 20.0), 0.1))
    for options in ({"priors": {"helium": dist.Uniform(0.25, 0.3)}}, {"populations": 2, "split": "helium"}):
        with pytest.raises(ValueError, match="no helium axis"):
            pop.fit(jax.random.key(0), like, **options)
