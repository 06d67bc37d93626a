import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import sfh
from jaxcluster.sfh.results import describe

SETTING = {"feh": -0.3, "max_age": 100e6, "completeness": jc.completeness.HardCut("V", -2.0)}
TRUTH = sfh.Bursts([20e6, 60e6], [2e6, 5e6], [0.25, 0.75])
SHAPES = ("gaussian", "exponential", "rectangle")


@pytest.fixture(scope="module")
def mock(mist):
    return sfh.simulate(jax.random.key(0), mist, TRUTH, 300, err=0.06, a_v=0.4, **SETTING)


@pytest.fixture(scope="module")
def like(mist, mock):
    return sfh.Likelihood(mist, mock.photometry, a_v=0.4, **SETTING)


@pytest.fixture(scope="module")
def fit(like, tmp_path_factory):
    sfh.fit(jax.random.key(1), like, chains=8).save(path := tmp_path_factory.mktemp("sfh") / "fit.nc")
    return jc.load_fit(path)


def test_with_no_data_the_prior_comes_back(like):
    fit = sfh.fit(jax.random.key(0), like, max_bursts=5, shapes=SHAPES, prior_only=True, thin=40, draws=400)
    assert stats.chisquare(sfh.burst_probabilities(fit).to_numpy().ravel() * 16 * 400).pvalue > 1e-3
    rng, draws = np.random.default_rng(0), {name: x[fit.samples["n_bursts"] == 4] for name, x in fit.samples.items()}
    for name, prior in (
        ("time", stats.uniform(0, 1e8)),
        ("width", stats.loguniform(1e6, 1e8)),
        ("weight", stats.beta(1, 3)),
    ):
        assert stats.kstest(rng.permuted(draws[name][:, :4], axis=1)[:, 0], prior.cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match="relative=True"):
        sfh.rates(fit)


@pytest.mark.slow
def test_the_number_and_shape_follow_the_evidences(mist, mock):
    like = sfh.Likelihood(
        mist, mock.photometry.select(np.argsort(mock.photometry.mag[:, 1])[:48:6]), a_v=0.4, **SETTING
    )
    rng, evidences = np.random.default_rng(0), np.zeros((3, 3))
    for count, shape in np.ndindex(3, 3):
        size = (2_400_000, count + 1)
        drawn = rng.uniform(0, 1e8, size), 10 ** rng.uniform(6, 8, size), rng.dirichlet(np.ones(size[1]), size[0])
        total = jax.jit(jax.vmap(lambda *x, shape=shape: like.log_prob(sfh.Bursts(*x, SHAPES[shape])).sum()))
        evidences[count, shape] = np.mean(
            [np.exp(np.asarray(total(*(x[k::120] for x in drawn)), float)) for k in range(120)]
        )
    with pytest.warns(jc.JaxclusterWarning) as caught:
        fit = sfh.fit(jax.random.key(2), like, max_bursts=3, shapes=SHAPES, priors={"outlier_fraction": 1e-3}, thin=50)
    assert any("Raise max_bursts" in str(warning.message) for warning in caught)
    np.testing.assert_allclose(sfh.burst_probabilities(fit), evidences / evidences.sum(), atol=0.01)


def test_two_bursts_and_their_mass_are_recovered(fit, mock):
    assert not fit.warnings
    assert sfh.burst_probabilities(fit)["gaussian"].idxmax() == 2
    draws, best = sfh.relabel(fit), sfh.best_bursts(fit)
    for name in ("time", "width", "weight"):
        assert (np.abs(draws[name].mean(axis=0) - getattr(TRUTH, name)) < 3.5 * draws[name].std(axis=0)).all()
    np.testing.assert_allclose(best.time, TRUTH.time, rtol=0.1)
    assert abs(fit.samples["log_mass"].mean() - np.log10(mock.total_mass)) < 3 * fit.samples["log_mass"].std()
    rates, formed = sfh.rates(fit), sfh.cumulative(fit).set_index("age")
    assert rates["mean"] @ (rates["old"] - rates["young"]) == pytest.approx(
        np.mean(10 ** fit.samples["log_mass"]), 1e-3
    )
    assert formed["mean"][[0, 40e6, 100e6]].tolist() == pytest.approx([1, 0.75, 0], abs=0.08)
    assert sfh.burst_summary(fit).loc[(1, "time"), "mean"] == pytest.approx(draws["time"][:, 1].mean())


def test_stars_are_classified_with_the_right_confidence(like, fit, mock):
    table, old = sfh.classify(like, fit), mock.age > 35e6
    np.testing.assert_allclose(table.filter(like="p_").sum(axis=1), 1, atol=1e-5)
    p = table["p_burst_1"]
    assert abs(np.sum(p - old)) < 3.5 * np.sqrt(np.sum(p * (1 - p))) + 2
    sure = table["origin"] != "unclear"
    assert sure.mean() > 0.2 and np.mean((table["origin"] == "burst_1")[sure] == old[sure]) > 0.8
    ax = sfh.plot_cmd(like, fit)
    assert sum(len(points.get_offsets()) for points in ax.collections) == 300
    assert sum(bar.get_height() for bar in sfh.plot_burst_count(fit).patches) == pytest.approx(1)
    (truth,) = sfh.plot_history(fit, relative=True, truth=TRUTH).lines
    assert truth.get_ydata().sum() == pytest.approx(1, 1e-4)
    assert len(sfh.plot_bursts(fit)[0].patches) == 2 and sfh.plot_cumulative(fit).lines[0].get_ydata()[-1] == 0
    plt.close("all")


def test_relabelling_separates_bursts_of_one_time(fit):
    rng, shape = np.random.default_rng(0), fit.samples["time"].shape
    wide = rng.permuted(np.broadcast_to([False, True], (*shape[:2], 2)), axis=-1)
    fake = {
        "time": rng.normal(50e6, 2e6, wide.shape),
        "width": np.where(wide, 20e6, 2e6) * rng.lognormal(0, 0.2, wide.shape),
    }
    fake |= {"weight": np.where(wide, 0.55, 0.45), "n_bursts": np.full(shape[:2], 2)}
    widths = sfh.relabel(jc.Fit(fit.samples | fake, {}, fit.sample_stats, {}, (), fit.settings))["width"]
    assert np.log(widths).std(axis=0).max() < 0.22


def test_the_mode_and_the_shortest_interval_of_a_skewed_density():
    found = describe(np.random.default_rng(0).gamma(3.0, size=200_000))
    assert found["mode"] == pytest.approx(2, abs=0.15)
    assert np.diff(stats.gamma(3).cdf([found["low"], found["high"]])) == pytest.approx(0.68, abs=0.005)
    assert stats.gamma(3).pdf(found["low"]) == pytest.approx(stats.gamma(3).pdf(found["high"]), rel=0.05)


def test_the_histogram_by_maximum_likelihood_and_by_nuts(like, mock):
    edges = np.array([0, 30e6, 50e6, 100e6])
    best = sfh.best_histogram(like, edges, fixed={"outlier_fraction": 0.0})
    bins = [sfh.Histogram(edges, rate) for rate in np.eye(3)]
    each = np.exp(np.array([like.log_prob(one, outlier_fraction=0.0) for one in bins], float))
    share = np.ones(3) / 3
    for _ in range(2000):  # expectation-maximisation
        share *= np.mean(each / (share @ each), axis=1)
    assert best.log_likelihood == pytest.approx(np.log(share @ each).sum(), abs=0.01)
    np.testing.assert_allclose(
        best.history.rate * np.array([like.expected_count(one) for one in bins]), 300 * share, atol=0.5
    )
    assert (best.aic, best.bic) == pytest.approx(2 * np.array([2, np.log(300)]) - 2 * best.log_likelihood)

    fit = sfh.fit_histogram(jax.random.key(0), like, edges, priors={"outlier_fraction": 0.0}, warmup=150)
    weights = np.random.default_rng(0).dirichlet(np.ones(3), 100_000)
    stars = weights / np.diff(edges) * [like.expected_count(one) for one in bins]
    odds = np.log(stars / stars.sum(axis=1, keepdims=True) @ each).sum(axis=1)
    exact = np.average(weights, axis=0, weights=np.exp(odds - odds.max()))
    assert (
        np.abs(fit.samples["weight"].mean(axis=(0, 1)) - exact) < 0.15 * fit.samples["weight"].std(axis=(0, 1))
    ).all()
    assert sfh.rates(fit)["young"].tolist() == edges[:-1].tolist()
    assert fit.log_likelihood["stars"].shape == (4, 500, 300)
    best = fit.sample_stats["lp"].argmax()
    terms = like.log_prob(sfh.best(fit), outlier_fraction=0.0)
    np.testing.assert_allclose(terms, fit.log_likelihood["stars"].reshape(-1, 300)[best], atol=1e-3)
    np.testing.assert_allclose(sfh.classify(like, fit).filter(like="p_bin").mean(), share, atol=0.03)


@pytest.mark.slow
def test_extinction_and_a_field_are_fitted_too(mist):
    setting = SETTING | {"min_age": 30e6}
    others = sfh.simulate(jax.random.key(5), mist, sfh.Bursts(80e6, 50e6), 1000, err=0.3, a_v=1.5, **setting).photometry
    stars = {"err": 0.06, "a_v": 0.4, "field_stars": 50, "field": others.select(slice(500))}
    phot = sfh.simulate(jax.random.key(6), mist, sfh.Bursts(60e6, 5e6), 150, **stars, **setting).photometry
    with pytest.warns(jc.JaxclusterWarning, match="No age explains"):
        like = sfh.Likelihood(mist, phot, a_v=(0.2, 0.7), field=others.select(slice(500, None)), **setting)
    with pytest.raises(ValueError, match="outside its range"):
        sfh.fit(jax.random.key(7), like, priors={"a_v": dist.Normal(0.4, 0.2)})
    with pytest.warns(jc.JaxclusterWarning, match="No age explains"):
        fit = sfh.fit(jax.random.key(7), like, chains=4)
    for name, truth in (("a_v", 0.4), ("field_fraction", 0.25), ("median_age", 60e6)):
        assert abs(fit.samples[name].mean() - truth) < 3.5 * fit.samples[name].std() < 0.5 * truth
