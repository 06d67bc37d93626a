"""Tempered SMC, against posteriors that are known in closed form."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster.inference import checkpoint, smc

pytestmark = pytest.mark.light


def fit(model, *data, key=0, **options):
    return jc.inference.fit(key, model, *data, sampler="smc", progress=False, **options)


def regression(design, y):
    slopes = numpyro.sample("slopes", dist.Normal(0, 10).expand([design.shape[1]]))
    numpyro.sample("y", dist.Normal(design @ slopes, 0.1), obs=y)


@pytest.fixture(scope="module")
def line():
    """A polynomial's coefficients: correlated, and a hundred times narrower than their prior."""
    rng = np.random.default_rng(0)
    design = np.vander(np.linspace(0, 2, 40), 4)
    return design, rng.normal(design @ [1, -2, 0.5, 3], 0.1)


def test_a_narrow_correlated_posterior(line):
    design, y = line
    covariance = np.linalg.inv(design.T @ design / 0.1**2 + np.eye(4) / 10**2)
    mean = covariance @ design.T @ y / 0.1**2
    result = fit(regression, *line)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (result.samples["slopes"].reshape(-1, 4) - mean).T)
    error = result.settings["ess"] ** -0.5
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=4 * error)
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=4 * 2**0.5 * error)
    assert result.log_likelihood["y"].shape == (4, 500, 40)


def test_far_modes_of_unlike_widths_get_their_weights():
    def model():
        x = numpyro.sample("x", dist.Uniform(-10, 10).expand([2]))
        narrow, wide = dist.Normal(-5, 0.1).log_prob(x).sum(), dist.Normal(5, 0.5).log_prob(x).sum()
        numpyro.factor("both", jnp.logaddexp(narrow + np.log(0.3), wide + np.log(0.7)))

    x = fit(model, walkers=1024).samples["x"].reshape(-1, 2)
    in_narrow = x[:, 0] < 0
    assert in_narrow.mean() == pytest.approx(0.3, abs=0.06)
    np.testing.assert_allclose([x[in_narrow].std(), x[~in_narrow].std()], [0.1, 0.5], rtol=0.12)


def test_without_data_it_gives_the_prior():
    def model():
        numpyro.sample("rate", dist.Gamma(3.0, 1.0))
        numpyro.sample("share", dist.Beta(2.0, 5.0))

    samples = fit(model).samples
    for name, prior in {"rate": stats.gamma(3), "share": stats.beta(2, 5)}.items():
        one_of_each_walker = samples[name].ravel()[::8]
        assert stats.kstest(one_of_each_walker, prior.cdf).pvalue > 1e-3


def test_a_likelihood_with_walls_and_one_that_is_nowhere_finite():
    def model(width):
        x = numpyro.sample("x", dist.Normal(0, 5))
        numpyro.factor("box", jnp.where(jnp.abs(x - 1) < width, 0.0, -jnp.inf))

    x = fit(model, jnp.array(0.5)).samples["x"].ravel()[::8]
    assert stats.kstest(x, stats.truncnorm(0.1, 0.3, scale=5).cdf).pvalue > 1e-3
    with pytest.raises(ValueError, match="priors allow the data"):
        fit(model, jnp.array(-1.0))


def test_draws_that_round_onto_the_edge_of_a_narrow_prior_do_no_harm():
    def model():
        x = numpyro.sample("x", dist.Uniform(100.0, 100.005))  # float32 has about 650 values here
        numpyro.factor("peak", dist.Normal(0.0025, 0.0003).log_prob(x - 100))

    x = fit(model).samples["x"].ravel()[::8]
    assert stats.kstest(x - 100, stats.norm(0.0025, 0.0003).cdf).pvalue > 1e-3


def test_an_interrupted_run_resumes_to_the_same_draws(line, tmp_path, monkeypatch):
    whole = fit(regression, *line)
    stages, next_cloud = [], smc.Sampler.next_cloud

    def interrupted_once(*args):
        stages.append(1)
        if len(stages) == 4:
            raise KeyboardInterrupt
        return next_cloud(*args)

    save = checkpoint.Checkpoint.save
    monkeypatch.setattr(checkpoint.Checkpoint, "save", lambda self, when_due=False: save(self))
    monkeypatch.setattr(smc.Sampler, "next_cloud", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        fit(regression, *line, checkpoint=tmp_path / "run.h5")
    resumed = fit(regression, *line, checkpoint=tmp_path / "run.h5")
    np.testing.assert_array_equal(resumed.samples["slopes"], whole.samples["slopes"])
    assert len(stages) == whole.settings["stages"] + 1


@pytest.mark.parametrize(("options", "message"), [({"warmup": 10}, "Markov chains"), ({"walkers": 8}, "at least 32")])
def test_options_that_do_not_suit_it_are_refused(line, options, message):
    with pytest.raises(ValueError, match=message):
        fit(regression, *line, **options)
