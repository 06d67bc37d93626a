"""A survey's likelihood and its parts, against plain sums over the toy universe."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special, stats

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.demographics.survey._kernels.errors import Calibration, Measurements, residuals
from jaxcluster.demographics.survey.likelihood import with_fixed_errors
from jaxcluster.demographics.survey.predict import young_clusters
from jaxcluster.demographics.survey.systematics import _spread

pytestmark = pytest.mark.light
KEY, BANDS, LIMIT, ERR = jax.random.key(0), ["U", "V", "I"], -4.0, 0.1
CUT = jc.completeness.HardCut("V", LIMIT + 25)
RECOVERY = jc.completeness.Function(["U", "I"], lambda u, i: jax.nn.sigmoid(2 * (1.5 - u + i)))


def galaxy(**changes):
    values = {"a_v_scale": 0.5, "a_v_shape": 2.0, "zero_point": [0.05, 0.0, -0.1], "error_correlation": 0.4}
    values |= {"error_scale": 1.2, "completeness_half": 20.5, "completeness_width": 0.3, "log_mass_half": 2.6}
    return dg.Galaxy(dg.MassIndependent(-2.0, 5.0, -1.0, 8.0, extinction=None), **values | changes)


def simulate(toy, rng, size, model):
    """The model's clusters by rejection: how many there are, and the true magnitudes and chances of those kept."""
    mass, log_age = 100 / rng.random(size), rng.uniform(6, 10, size)
    born = rng.random(size) < np.exp(-mass / 1e5) * np.minimum(10 ** (log_age - 8), 1)
    log_mass, log_age = np.log10(mass[born]), log_age[born]
    dust = float(model.a_v_scale) * rng.weibull(2.0, born.sum())
    true = toy.light(rng, log_mass, log_age, dust) + np.asarray(model.zero_point) + 25
    chance = special.expit((log_mass - float(model.log_mass_half) - 0.3 * (log_age - 8)) / 0.2)
    chance *= special.expit(2 * (1.5 - true[:, 0] + true[:, 2]))
    kept = (rng.random(len(true)) < chance) & (true[:, 1] < LIMIT + 26)
    return np.column_stack([log_mass, log_age]), true[kept]


def covariance(model):
    return (float(model.error_scale) * ERR) ** 2 * 0.4 ** np.abs(np.arange(3) - np.arange(3)[:, None])


def found(model, v):
    return (v <= LIMIT + 25) * special.expit((float(model.completeness_half) - v) / 0.3)


@pytest.fixture(scope="module")
def mock(toy):
    rng = np.random.default_rng(2)
    every, true = simulate(toy, rng, 70_000, galaxy())
    mag = true + rng.multivariate_normal(np.zeros(3), covariance(galaxy()), len(true))
    mag = mag[rng.random(len(mag)) < found(galaxy(), mag[:, 1])]
    mag[::7, 0] = np.nan
    return every, jc.Photometry(BANDS, mag, ERR)


@pytest.fixture(scope="module")
def survey(toy, mock):
    return dg.Survey(KEY, dg.Field(mock[1], CUT, 25.0, measured_completeness=RECOVERY), library=toy.library)


@pytest.fixture(scope="module")
def likelihood(survey):
    return survey.likelihood(KEY, galaxy())


@pytest.mark.parametrize(
    "changes", [{}, {"zero_point": [0.1, 0.04, -0.1], "error_scale": 1.3, "a_v_scale": 0.6, "completeness_half": 20.8}]
)
def test_the_likelihood_matches_a_plain_monte_carlo(toy, mock, likelihood, changes):
    """At the galaxy that it was drawn for, and at another."""
    model, rng, mag = galaxy(**changes), np.random.default_rng(3), mock[1].mag
    true = simulate(toy, rng, 6_000_000, model)[1]
    seen = found(model, true[:, 1] + np.sqrt(covariance(model)[1, 1]) * rng.standard_normal(len(true))).sum()
    rows, plain = np.flatnonzero(mag[:, 1] > 18.5)[:150], []  # where the plain sum has many terms
    for one in mag[rows]:
        has, near = np.isfinite(one), true[np.abs(true[:, 1] - one[1]) < 0.7]
        errors = stats.multivariate_normal(one[has], covariance(model)[np.ix_(has, has)])
        plain.append(np.log(errors.pdf(near[:, has]).sum() * found(model, one[1]) / seen))
    difference = np.asarray(likelihood.log_prob(model))[rows] - plain
    # 64 neighbours leave each cluster an error of about 0.1, and so their mean one of 0.01.
    assert abs(difference.mean()) < 0.04
    assert difference.std() < 0.2


def test_gradients_match_differences(likelihood):
    model = galaxy(age_residual=np.linspace(-0.1, 0.1, 12), outlier_fraction=0.02, scatter=0.03)

    def total(model):
        return np.asarray(likelihood.log_prob(model), float).sum()

    gradient = eqx.filter_jit(jax.grad(lambda model, like: like.log_prob(model).sum()))(model, likelihood)
    for name in ("zero_point", "age_residual", "a_v_scale", "log_mass_half", "error_correlation", "scatter"):
        step = 2e-3 * np.cos(np.arange(getattr(model, name).size)).reshape(getattr(model, name).shape)
        ahead, behind = (
            total(eqx.tree_at(lambda x, name=name: getattr(x, name), model, getattr(model, name) + sign * step))
            for sign in (1, -1)
        )
        assert np.sum(getattr(gradient, name) * step) == pytest.approx((ahead - behind) / 2, rel=0.03, abs=2e-3)


def test_fixed_errors_give_the_same_likelihood_nearby(likelihood):
    quick, moved = with_fixed_errors(likelihood, galaxy()), galaxy(zero_point=[0.08, -0.01, -0.08])
    change = likelihood.log_prob(moved) - likelihood.log_prob(galaxy())
    assert np.std(change) > 0.05
    np.testing.assert_allclose(quick.log_prob(moved), likelihood.log_prob(moved), atol=2e-3)


def test_float64_gives_the_same_likelihood(survey, likelihood, float64):
    difference = survey.likelihood(KEY, galaxy()).log_prob(galaxy()) - np.asarray(likelihood.log_prob(galaxy()))
    assert difference.dtype == np.float64
    assert abs(difference.mean()) < 0.04  # as for two draws of the neighbours


def test_the_gradient_lowers_for_cuda(likelihood):
    gradient = jax.jit(jax.grad(lambda model, like: like.log_prob(model).sum()))
    text = gradient.trace(galaxy(), likelihood).lower(lowering_platforms=("cuda",)).as_text()
    assert "gather" in text and "callback" not in text


def test_an_impossible_galaxy_has_no_likelihood(likelihood):
    assert (likelihood.log_prob(galaxy(a_v_scale=-1.0)) == -np.inf).all()


def test_predictions_match_the_mock(survey, mock):
    (predicted,) = dg.predict(KEY, survey, galaxy(), 20_000)
    assert predicted.mag[:, 1].max() <= LIMIT + 25
    assert np.isnan(predicted.mag[:, 0]).mean() == pytest.approx(1 / 7, abs=0.03)
    for ours, theirs in zip(*(np.hstack([x.mag, np.diff(x.mag)]).T for x in (predicted, mock[1])), strict=True):
        assert stats.ks_2samp(ours[np.isfinite(ours)], theirs[np.isfinite(theirs)]).pvalue > 1e-3


def test_the_unseen_clusters_are_counted(survey, mock):
    mass, age = 2.5 + (np.arange(50) + 0.5) / 25, 6.5 + (np.arange(50) + 0.5) / 25
    counted = young_clusters(survey, [galaxy()], mass, age).sum() / 25**2
    there = np.sum((np.abs(mock[0] - [3.5, 7.5]) < 1).all(axis=1))
    assert counted == pytest.approx(there, rel=3.3 / np.sqrt(len(mock[1])))


def test_each_clusters_posterior_is_calibrated(toy):
    rng, model = np.random.default_rng(4), dg.Galaxy(lambda mass, age: 0 * mass, a_v_scale=0.5, a_v_shape=2.0)
    truth = {"log_mass": rng.uniform(2, 6.5, 700), "log_age": rng.uniform(6, 10, 700), "a_v": 0.5 * rng.weibull(2, 700)}
    mag = toy.light(rng, *truth.values()) + ERR * rng.standard_normal((700, 3))
    kept = mag[:, 1] < -6
    field = dg.Field(jc.Photometry(BANDS, mag[kept], ERR), jc.completeness.HardCut("V", -6.0))
    posteriors = dg.classify(dg.Survey(KEY, field, library=toy.library), model)
    for name, values in truth.items():
        below = np.pad(posteriors.probability[name].cumsum(axis=1), ((0, 0), (1, 0)))
        ranks = [np.interp(x, posteriors.edges[name], row) for x, row in zip(values[kept], below, strict=True)]
        assert stats.kstest(ranks, "uniform").pvalue > 1e-3
    assert posteriors.table["p_outlier"].max() < 1e-6


def test_errors_are_correlated_across_gaps_and_limits_are_one_sided():
    mag, limits = np.array([[1.0, 2, 3], [1, np.nan, 3], [1, 2, np.nan]]), np.full((3, 3), np.nan)
    limits[2, 2] = 3.0
    data = Measurements(jc.Photometry(BANDS, mag, 0.1, limits=limits), 0.0, 0)
    true = np.broadcast_to([1.1, 1.9, 3.15], (3, 1, 3))
    calibration = Calibration(np.ones(3), np.array([0.0, 0.1, 0.0]), np.array(0.5))
    ours = residuals(data, np.arange(3), true, np.arange(3)).log_prob(jnp.zeros(3), calibration)[:, 0]
    sigma = np.array([0.1, np.hypot(0.1, 0.1), 0.1])
    full = np.outer(sigma, sigma) * 0.5 ** np.abs(np.arange(3) - np.arange(3)[:, None])
    normal, beyond = stats.multivariate_normal(true[0, 0], full), np.linspace(3, 4, 2001)
    assert ours[0] == pytest.approx(normal.logpdf(mag[0]), abs=1e-4)
    assert ours[1] == pytest.approx(stats.multivariate_normal([1.1, 3.15], full[::2, ::2]).logpdf([1, 3]), abs=1e-4)
    fainter = np.trapezoid(normal.pdf(np.column_stack([0 * beyond + 1, 0 * beyond + 2, beyond])), beyond)
    assert ours[2] == pytest.approx(np.log(fainter), abs=0.02)  # a sigmoid stands for the normal integral


def test_errors_that_grow_with_magnitude_still_give_a_normalised_density():
    """Taken as given, these errors would make the density at one true magnitude integrate to far more than 1."""
    observed = np.linspace(18, 26, 1601)
    phot = jc.Photometry(["U", "V"], np.column_stack([observed, 0 * observed]), 0.1)
    err = np.column_stack([0.3 * 10 ** (0.4 * (observed - 22)), 0 * observed + 0.1])
    data = Measurements(jc.Photometry(phot.bands, phot.mag, err), 0.0, 1)
    assert np.trapezoid(stats.norm.pdf(observed, 22, err[:, 0]), observed) > 1.3
    errors = residuals(data, np.arange(1601), np.broadcast_to([22.0, 0.0], (1601, 1, 2)), np.arange(2))
    log_prob = errors.log_prob(jnp.zeros(2), Calibration(np.ones(2), np.zeros(2), np.array(0.0)))[:, 0]
    density, measured = np.exp(log_prob) / stats.norm.pdf(0, 0, 0.1), data.measured[:, 0]
    assert np.trapezoid(density[measured], observed[measured]) + density[-1] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
def test_with_no_data_the_prior_comes_back(survey):
    priors = {"alpha_t": dist.Normal(-1.0, 0.3)}
    fit = dg.fit(KEY, survey, priors=priors, prior_only=True, starts=2, draws=1500)
    uniforms = [
        stats.norm.cdf(fit.samples["alpha_t"], -1, 0.3),
        (fit.samples["log_t_mid"] - 6) / 4,
        stats.norm.cdf(fit.samples["age_residual"][..., 9], 0, 0.3),
        stats.norm.cdf(fit.samples["zero_point"][..., 0, 2], 0, 0.05),
    ]
    for uniform in uniforms:
        assert stats.kstest(uniform[:, ::10].ravel(), "uniform").pvalue > 1e-3


def test_a_plain_library_says_what_it_cannot_fit(survey):
    assert set(survey._lacks) == {"metallicity", "old", "gas", "share"}
    with pytest.raises(ValueError, match=r"metal_lines cannot be fitted.*no ionising rates"):
        dg.fit(KEY, survey, priors={"metal_lines": dist.LogNormal()})


def test_all_that_is_wrong_is_named_at_once(mock):
    phot = mock[1]
    fields = [dg.Field(phot, jc.completeness.HardCut("V", 19.0), 25.0), dg.Field(phot.select(slice(5)))]
    fields.append(dg.Field(jc.Photometry(["mine", "V", "I"], phot.mag, ERR), CUT, 25.0))
    with pytest.raises(ValueError, match="Field 1") as error:
        dg.Survey(KEY, fields, feh=9.0)
    for words in ("fail its cut", "Field 2: It has 5 clusters", "distance modulus", "feh is", "models for mine"):
        assert words in str(error.value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: dg.fit(KEY, s, extinction=[0, 1]), "a_v_scale"),
        (lambda s: dg.fit(KEY, s, priors={"scatter": -0.1}), "possible range, 0 to inf"),
        (lambda s: dg.fit(KEY, s, draws=0), "draws"),
        (lambda s: s.likelihood(KEY, galaxy(zero_point=[0.0, 0.1])), r"shape \(3,\)"),
        (lambda s: dg.Galaxy(dg.MassIndependent(-2, 5, -1, 8, extinction=dist.HalfNormal())), "extinction=None"),
    ],
)
def test_bad_settings(survey, call, message):
    with pytest.raises(ValueError, match=message):
        call(survey)


@pytest.mark.parametrize(
    ("shift", "sd", "centre", "verdict"),
    [
        (0.1, 0.1, -2, "measured"),
        (0.5, 0.1, -2, "moves by +0.50 with b"),
        (0, 0.9, -2, "wide"),
        (0, 0.1, -3.9, "limit"),
        (0, 0.1, -2.5, "several optima"),
    ],
)
def test_a_parameter_is_measured_only_if_the_refits_agree(shift, sd, centre, verdict):
    refits = pd.DataFrame({"source": ["", "cut", "cut"], "x": [-2, -2, shift - 2], "x_sd": sd}, list("_ab"))
    row = _spread("x", centre + sd * np.array([-1.0, 1.0]), refits, dist.Uniform(-4.0, 0.0))
    assert verdict in row["verdict"]
    assert row["verdict"].startswith("not") == (verdict != "measured")
    assert row["total"] == pytest.approx(np.sqrt(sd**2 + shift**2 / 2))
    assert np.isnan(row["library"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
def test_a_plain_library_is_fitted_saved_and_refitted(survey, tmp_path):
    priors = {"log_mass_half": 2.6, "log_mass_width": 0.2, "log_mass_half_slope": 0.3}
    priors["completeness_half"] = dist.Normal(21.0, 1.0)  # which a measured completeness otherwise turns off
    dg.fit(KEY, survey, priors=priors, chains=1, warmup=60, draws=100).save(tmp_path / "fit.nc")
    fit = jc.load_fit(tmp_path / "fit.nc")
    assert "no ionising rates" in " ".join(fit.warnings) and "covering_fraction" not in fit.samples
    assert abs(fit.samples["alpha_m"].mean() + 2) < 3.3 * fit.samples["alpha_m"].std() < 0.7
    with pytest.raises(ValueError, match="same priors="):
        dg.systematics(KEY, survey, fit, priors={})
    refits = dg.systematics(KEY, survey, fit, brighter=(0.5, 9.0)).refits
    assert refits["source"].tolist() == ["", "library", "library", "cut"]
    assert refits["clusters"].iloc[-1] < len(survey)
    assert (abs(refits["alpha_m"] + 2) < 3.3 * refits["alpha_m_sd"]).all()


def test_a_cluster_unlike_all_of_the_library_is_not_explained(toy, mock, likelihood):
    assert likelihood.explained.all() and likelihood.ids.tolist() == list(range(1, len(likelihood) + 1))
    mag = mock[1].mag[:40] + np.where(np.arange(40)[:, None] == 3, [6.0, 0.0, 3.0], 0.0)
    phot = jc.Photometry(BANDS, mag, ERR, ids=[f"c{k}" for k in range(40)])
    spoiled = dg.Survey(0, dg.Field(phot, CUT, 25.0), library=toy.library)
    assert spoiled.ids[~spoiled.explained].tolist() == ["c3"]
