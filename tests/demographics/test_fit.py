import warnings

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import demographics as dg

DUST = jc.distributions.PiecewiseLinear([0.0, 2.0], [1.0, 0.0])


def quietly(function, *args, **options):
    """For tests that read a fit's warnings from the fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.JaxclusterWarning)
        return function(*args, **options)


@pytest.mark.slow
def test_the_truth_is_recovered(like):
    fit = quietly(dg.fit, jax.random.key(0), like, starts=8)
    summary = fit.summary()
    truth = {
        "alpha_m": -2,
        "log_m_break": 5,
        "alpha_t": -1,
        "log_t_mid": 8,
        "log_n_expected": np.log10(len(like)),
    }
    truth |= {"a_v_density[0]": 1, "a_v_density[1]": 0.75, "a_v_density[2]": 0.5}
    for name, value in truth.items():
        assert abs(summary["mean"][name] - value) < 3.3 * summary["sd"][name]
    assert summary["sd"]["alpha_m"] < 0.1
    assert summary["sd"]["log_n_expected"] == pytest.approx(1 / np.log(10) / np.sqrt(len(like)), rel=0.1)
    assert summary["r_hat"].max() < 1.02
    assert {name: x.shape for name, x in fit.log_likelihood.items()} == {"clusters": (4, 500, len(like))}
    assert not [warning for warning in fit.warnings if "best" in warning]


def test_with_no_data_the_prior_comes_back(like, tmp_path):
    priors = {"alpha_m": dist.Normal(-2.0, 0.3), "log_m_break": np.inf}
    fit = quietly(
        dg.fit,
        jax.random.key(0),
        like,
        model=dg.MassDependent,
        priors=priors,
        prior_only=True,
        starts=2,
        draws=2000,
    )
    assert "log_m_break" not in fit.samples
    fit.save(tmp_path / "prior.nc")
    assert jc.load_fit(tmp_path / "prior.nc").settings["priors"]["log_m_break"] == np.inf
    draws = {name: x[:, ::5].reshape(1600, -1) for name, x in fit.samples.items()}
    density = draws["a_v_density"]
    np.testing.assert_allclose(np.trapezoid(density, dx=0.5), 1, atol=1e-4)
    uniforms = [stats.norm.cdf(draws["alpha_m"], -2, 0.3), draws["gamma"], (draws["log_t_min"] - 6) / 4]
    uniforms += list(stats.norm.cdf(np.diff(np.log(density)), -0.5, 1.0).T)
    for uniform in uniforms:
        assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3


def test_a_wrong_model_is_called_out(like):
    priors = {"alpha_m": -3.5, "log_m_break": 3.5, "log_t_mid": 8.0}
    fit = quietly(
        dg.fit, jax.random.key(0), like, priors=priors, extinction=dist.Uniform(0.2, 0.3), starts=2, warmup=60, draws=50
    )
    assert list(fit.samples) == ["alpha_t", "log_n_expected"]
    for words in ("does not reproduce the distribution of Absolute V", "may steer it", "fast path"):
        assert words in " ".join(fit.warnings)


def test_in_a_users_own_model_the_posterior_matches_quadrature(like):
    def log_prob(alpha):
        return like.log_prob(dg.MassIndependent(alpha, 5.0, -1.0, 8.0, extinction=DUST))

    def model():
        numpyro.factor("clusters", log_prob(numpyro.sample("alpha", dist.Normal(-2.0, 0.5))))

    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=200, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    alpha = np.linspace(-2.3, -1.7, 200)
    weight = jax.nn.softmax(jax.vmap(log_prob)(alpha).sum(axis=1) + stats.norm.logpdf(alpha, -2, 0.5))
    mean, sd = float(weight @ alpha), np.sqrt(np.cov(alpha, aweights=weight, ddof=0))
    assert mcmc.get_samples()["alpha"].mean() == pytest.approx(mean, abs=0.15 * sd)
    assert mcmc.get_samples()["alpha"].std() == pytest.approx(sd, rel=0.1)


def test_predictions_match_the_toy_galaxy(toy, like):
    (predicted,) = dg.predict(jax.random.key(0), like, dg.MassIndependent(-2, 5, -1, 8, extinction=DUST), 20_000)
    for ours, theirs in zip(predicted.mag.T, toy.phot.mag.T, strict=True):
        assert stats.ks_2samp(ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"log_m_break": dist.Uniform(2.0, 9.0)}}, "prior on log_m_break lies outside the library"),
        ({"priors": {"log_t_mid": dist.Normal(6.0, 1.0)}}, "prior on log_t_mid lies outside the library"),
        ({"priors": {"log_t_mid": 1e8}}, "outside the library"),
        ({"priors": {"gamma": 0.5}}, "no parameter gamma"),
        ({"priors": {"outlier_fraction": dist.Uniform(5.0, 20.0)}}, "possible range, 0 to 1"),
        ({"priors": {"a_v_density": dist.Dirichlet(np.ones(3))}}, r"shape \(5,\)"),
        ({"extinction": [0, 2, 4]}, "outside the library"),
        ({"chains": 0}, "chains"),
    ],
)
def test_bad_priors_and_settings(like, options, message):
    with pytest.raises(ValueError, match=message):
        dg.fit(jax.random.key(0), like, **options)
