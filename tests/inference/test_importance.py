"""Importance sampling from the modes, and the optimum alone, against posteriors that are known in closed form."""

import warnings

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import jaxcluster as jc
from jaxcluster import _devices
from jaxcluster.inference import batches, checkpoint, importance, pareto
from jaxcluster.inference._arviz import arviz
from jaxcluster.inference.priors import Restricted
from jaxcluster.inference.target import Target

pytestmark = pytest.mark.light
COUNTS = np.array([[0.0, 1, 0], [3, 5, 2], [40, 52, 47]])
SHAPES, RATE = 2 + COUNTS.sum(axis=1), 1 + COUNTS.shape[1]  # of the posterior's gamma distributions


def fit(model, *data, sampler="auto", **options):
    return jc.inference.fit(0, model, *data, sampler=sampler, progress=False, **options)


def rates(counts, prior=dist.Gamma(2.0, 1.0)):  # noqa: B008
    rate = numpyro.sample("rate", prior.expand([3]))
    numpyro.sample("counts", dist.Poisson(rate[:, None]), obs=counts)


def two_wells():
    x = numpyro.sample("x", dist.Uniform(-10, 10).expand([2]))
    narrow, wide = dist.StudentT(8, -5, 0.05).log_prob(x).sum(), dist.Normal(5, 0.5).log_prob(x).sum()
    numpyro.factor("both", jnp.logaddexp(narrow + np.log(0.3), wide + np.log(0.7)))


def log_evidence(prior):
    def one(counts):
        return integrate.quad(lambda x: prior(x) * stats.poisson.pmf(counts, x).prod(), 0, 90, points=[1, 5, 35])[0]

    return np.log([one(counts) for counts in COUNTS]).sum()


@pytest.mark.parametrize(("sampler", "ran"), [("auto", "laplace"), ("smc", "smc")])
def test_skewed_posteriors_and_their_evidence(sampler, ran):
    result = fit(rates, COUNTS, sampler=sampler)
    settings = result.settings
    assert (settings["sampler"], settings["ess"] > 400, settings["pareto_k"] < 0.7) == (ran, True, True)
    ranks = stats.gamma.cdf(result.samples["rate"].reshape(-1, 3), SHAPES, scale=1 / RATE)
    for share in (0.05, 0.5, 0.95):
        error = np.sqrt(share * (1 - share) / settings["ess_tail"])
        np.testing.assert_allclose((ranks < share).mean(axis=0), share, atol=4 * error)
    assert settings["log_evidence_sd"] < 0.1
    assert settings["log_evidence"] == pytest.approx(
        log_evidence(stats.gamma(2).pdf), abs=4 * settings["log_evidence_sd"]
    )
    expected = stats.poisson.logpmf(COUNTS, result.samples["rate"][..., None])
    np.testing.assert_allclose(result.log_likelihood["counts"], expected, atol=1e-3)


def test_the_evidence_is_that_of_a_cut_prior_once_it_is_normalised():
    settings = fit(rates, COUNTS, Restricted(dist.Normal(0.0, 20.0), 0.0, None)).settings
    truth = log_evidence(stats.halfnorm(scale=20).pdf)  # 2.1 above that of the prior as it stands
    assert settings["log_evidence"] == pytest.approx(truth, abs=4 * settings["log_evidence_sd"])


def test_modes_are_weighed_and_named():
    with pytest.warns(jc.JaxclusterWarning, match="2 separate modes"):
        result = fit(two_wells, starts=64)
    share = np.mean(result.samples["x"][..., 0] < 0)
    assert share == pytest.approx(0.3, abs=4 * np.sqrt(0.21 / result.settings["ess"]))
    assert result.modes["mode_weight"][result.modes["x"][:, 0] < 0].sum() == pytest.approx(share, abs=0.01)


def test_without_data_it_gives_the_prior():
    def model():
        numpyro.sample("rate", dist.Gamma(3.0, 1.0))
        numpyro.sample("share", dist.Beta(2.0, 5.0))

    result = fit(model)
    for name, prior in {"rate": stats.gamma(3), "share": stats.beta(2, 5)}.items():
        assert stats.kstest(result.samples[name].ravel()[::8], prior.cdf).pvalue > 1e-3
    assert result.settings["log_evidence"] == pytest.approx(0, abs=4 * result.settings["log_evidence_sd"])


def test_an_observed_sites_scale_counts():
    def model():
        mean = numpyro.sample("mean", dist.Normal(0.0, 10.0))
        with numpyro.handlers.scale(scale=100.0):
            numpyro.sample("y", dist.Normal(mean, 1.0), obs=2.0)

    assert fit(model, sampler="smc").samples["mean"].std() == pytest.approx(0.1, rel=0.12)


def test_nuts_takes_over_where_the_weights_fail():
    def ribbon():
        """Twelve thin parabolas, which no few Gaussians cover."""
        x = numpyro.sample("x", dist.Normal().expand([12]))
        y = numpyro.sample("y", dist.Normal(0, 5).expand([12]))
        numpyro.factor("curve", dist.Normal(x**2, 0.3).log_prob(y))

    with warnings.catch_warnings(action="ignore", category=jc.JaxclusterWarning):
        result = fit(ribbon, starts=2, warmup=150, draws=250)
    assert result.settings["sampler"] == "nuts"
    x, y = result.samples["x"], result.samples["y"]
    assert np.std(y - x**2) == pytest.approx(0.3, rel=0.1)


def test_the_optimum_and_its_curvature():
    with pytest.warns(jc.JaxclusterWarning, match="This is an optimum"):
        result = fit(rates, COUNTS, sampler="optimum")
    np.testing.assert_allclose(result.modes["rate"][0], SHAPES / RATE, rtol=0.01)  # the mode of the rate's log
    assert result.sample_stats["lp"].argmax() == 0
    np.testing.assert_allclose(np.log(result.samples["rate"][0]).std(axis=0), SHAPES**-0.5, rtol=0.4)


@pytest.mark.parametrize("side", [-5.0, 5.0])
def test_starting_values_choose_the_well(side):
    with pytest.warns(jc.JaxclusterWarning, match="This is an optimum"):
        result = fit(two_wells, sampler="optimum", initial={"x": [side + 0.1] * 2})
    np.testing.assert_allclose(result.modes["x"], side, atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"y": 0.0}}, "y, which is not a free parameter. Those are x"),
        ({"initial": {"x": 0.0}}, r"must have the shape \(2,\)"),
        ({"initial": {"x": [0.0, 11.0]}}, "must lie inside its prior's range"),
        ({"initial": {"x": [0.0, 1.0]}, "sampler": "smc"}, "leave initial out"),
    ],
)
def test_wrong_starting_values_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(two_wells, **options)


def test_an_interrupted_run_resumes_to_the_same_draws(tmp_path, monkeypatch):
    whole = fit(rates, COUNTS)
    rounds, one_round = [], importance._round

    def interrupted_once(*args):
        rounds.append(1)
        if len(rounds) == 2:
            raise KeyboardInterrupt
        return one_round(*args)

    save = checkpoint.Checkpoint.save
    monkeypatch.setattr(checkpoint.Checkpoint, "save", lambda self, when_due=False: save(self))
    monkeypatch.setattr(importance, "_round", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        fit(rates, COUNTS, checkpoint=tmp_path / "run.h5")
    resumed = fit(rates, COUNTS, checkpoint=tmp_path / "run.h5")
    np.testing.assert_array_equal(resumed.samples["rate"], whole.samples["rate"])
    np.testing.assert_array_equal(resumed.log_likelihood["counts"], whole.log_likelihood["counts"])


@pytest.mark.parametrize("tails", [2, 5, 30])
def test_pareto_smoothing_is_arvizs(tails):
    log_weight = np.log(np.abs(np.random.default_rng(0).standard_t(tails, 3000)))
    weight, shape = pareto.smoothed(log_weight)
    if not hasattr(arviz(), "psislw"):
        pytest.skip("ArviZ 1 has no psislw")
    theirs, their_shape = arviz().psislw(log_weight.copy())
    assert shape == pytest.approx(float(their_shape), abs=1e-6)
    np.testing.assert_allclose(weight, np.exp(theirs), rtol=1e-5)


def test_the_effective_size_predicts_the_scatter_of_a_tail():
    """Draws of a normal distribution from a narrower Student one, whose weights are greatest in the tails."""
    rng = np.random.default_rng(0)
    shares, sizes = [], []
    for _ in range(300):
        x = 0.55 * rng.standard_t(4, 1500)
        weight, shape = pareto.smoothed(stats.norm.logpdf(x) - stats.t.logpdf(x, 4, scale=0.55))
        points = batches.Evaluated(x[:, None], 0 * x, 0 * x)
        weighted = importance.Weighted(points, weight, shape, None, 0.0, 0.0, None, 0)
        shares.append(np.mean(x[weighted.rows(rng, 2000)] < stats.norm.ppf(0.05)))
        sizes.append(weighted.ess_tail(2000))
    assert np.mean(sizes) < 0.7 * pareto.effective_size(weight)
    assert 0.05 * 0.95 / np.var(shares) == pytest.approx(np.mean(sizes), rel=0.25)


def test_an_accelerators_batches_give_the_same_values_in_fewer_calls(monkeypatch):
    target = Target(rates, (COUNTS,))
    points = np.random.default_rng(0).normal(size=(300, 3))
    expected = batches.Values(target).with_details(points), batches.Gradients(target)(points)
    monkeypatch.setattr(_devices, "device_memory", lambda: 16e9)
    values, calls = batches.Values(target), []
    call = values._calls._call
    values._calls._call = lambda *args: calls.append(1) or call(*args)
    found = values.with_details(points), batches.Gradients(target)(points)
    assert (len(calls), values._calls._in_step) == (2, 256)
    np.testing.assert_allclose(found[0].details[1]["counts"], expected[0].details[1]["counts"], rtol=1e-5, atol=1e-4)
    np.testing.assert_allclose(found[1][1], expected[1][1], rtol=1e-5, atol=1e-4)
