import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcluster as jc
from jaxcluster import brightest as br
from jaxcluster.brightest.problem import BrightestProblem
from jaxcluster.cli import brightest as demo

pytestmark = pytest.mark.light

NAN = np.nan
ROWS = np.array([[24.4, NAN, NAN], [24.6, 24.1, 23.9], [24.2, 23.8, NAN], [23.9, 23.9, 23.9], [25.4, 25.3, NAN]])
LIMITS = np.array([[0, 0, 0], [0, 0, 0], [0, 1, 0], [1, 1, 1], [0, 0, 0]], dtype=bool)
SFR = np.array([0.1, 0.2, 0.05, 0.03, 20.0])
ERR_L, ERR_SFR = np.array([0.1, 0.2, 0.05, 0.3, 0.0]), np.array([0.3, 0.0, 0.2, 0.5, 0.1])


def by_sums(ref, p):
    """The Poisson process's density, summed over a galaxy's two errors."""
    u, weights = np.linspace(-6, 6, 61), np.exp(-(np.linspace(-6, 6, 61) ** 2) / 2)
    results = []
    for row, limit, sfr, err_l, err_sfr in zip(ROWS, LIMITS, SFR, ERR_L, ERR_SFR, strict=True):
        curves = [ref.one_cluster(p, x + err_l * u, nodes=8) for x in row[np.isfinite(row)]]
        number = ref.number(p, sfr) * 10 ** (err_sfr * u[:, None])
        chance = np.exp(-number * curves[-1][0])
        for (_, density), is_limit in zip(curves, limit, strict=False):
            chance = chance * (1 if is_limit else number * density)
        results.append(np.log(weights @ chance @ weights / weights.sum() ** 2))
    return np.array(results)


def value_and_gradient(model, like, fraction):
    def total(model):
        each = like.log_prob(model, outlier_fraction=fraction)
        return each.sum(), each

    gradient, each = jax.grad(total, has_aux=True)(model)
    return each, gradient


@pytest.fixture(scope="module")
def like():
    return br.Likelihood(ROWS, SFR, err_l=ERR_L, err_sfr=ERR_SFR, upper_limit=LIMITS, outlier_range=(22, 27))


def test_ranks_limits_and_errors(jit, ref, like):
    p = ref.PAPER | {"m_max": 1e6, "gamma": -1.0}
    each, gradient = jit(value_and_gradient)(br.Model(**p), like, 0.0)
    np.testing.assert_allclose(each, by_sums(ref, p), atol=1e-3)
    for name, value in p.items():
        scale = 1.0 if name in ("beta", "gamma", "zeta", "tau_min", "tau_max") else value
        up, down = (by_sums(ref, p | {name: value + step * scale}).sum() for step in (1e-4, -1e-4))
        assert float(getattr(gradient, name)) * scale == pytest.approx((up - down) / 2e-4, rel=3e-3, abs=3e-3), name


def test_outliers_are_the_brightest_of_uniform_draws(jit, like):
    below = (np.array([24.4, 23.9, 23.8, 23.9, 25.3]) - 22) / 5
    outlier = np.array([3 / 5, 6 / 125, 3 / 5, 1, 6 / 25]) * below ** np.array([2, 0, 2, 3, 1])
    usual, mixed = (np.exp(jit(value_and_gradient)(br.Model(), like, fraction)[0]) for fraction in (0.0, 0.2))
    np.testing.assert_allclose(mixed, 0.8 * usual + 0.2 * outlier, rtol=1e-4)


@pytest.mark.parametrize(("name", "value"), [("m_max", 10.0), ("tau_max", -1.0), ("beta", NAN), ("t_max", 0.0)])
def test_an_impossible_traced_value_gives_minus_infinity(jit, like, name, value):
    each, gradient = jit(value_and_gradient)(br.Model()._with({name: jc._util.as_float(value)}), like, 0.1)
    assert np.isneginf(each).all()
    assert np.isfinite(jax.tree.leaves(gradient)).all()


def test_clusters_too_bright_for_the_model_leave_the_gradient_finite(jit, like):
    each, gradient = jit(value_and_gradient)(br.Model(m_max=1e3), like, 0.0)
    assert np.isfinite(each[:4]).all()
    assert each[4] == -np.inf  # this one has no error to bring it within reach
    assert np.isfinite(jax.tree.leaves(gradient)).all()
    assert gradient.m_max > 0


def test_no_errors_and_a_model_for_each_galaxy(jit, ref):
    fractions, log_l = np.array([0.01, 0.3]), np.array([24.0, 25.0])
    like = br.Likelihood(log_l, [0.1, 0.1], upper_limit=[False, True])
    brighter, density = ref.number(ref.PAPER, 0.1) * fractions / 0.01 * ref.one_cluster(ref.PAPER, log_l)
    found = jit(br.Likelihood.log_prob)(like, br.Model(**ref.PAPER | {"cluster_fraction": fractions}))
    np.testing.assert_allclose(found, [np.log(density[0]), 0] - brighter, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_l": [-12.0, -11.0]}, "index 0 \\(and 1 more\\).*from_vega_magnitude"),
        ({"log_l": [25.0, NAN]}, "index 1 lacks a cluster"),
        ({"log_l": np.ma.array([25.0, 24.0], mask=[0, 1])}, "index 1 lacks a cluster"),
        ({"log_l": [[25.0, 24.0], [24.0, 25.0]]}, "index 1 is out of order"),
        ({"log_l": [[25.0, NAN, 24.0]] * 2}, "after a NaN"),
        ({"sfr": [1.0, 0.0]}, "index 1 needs a positive"),
        ({"sfr": [1.0, 1.0, 1.0]}, "each of 2 galaxies"),
        ({"err_l": [0.1, NAN]}, "err_l"),
        ({"upper_limit": [24.0, 24.0]}, "True or False"),
        ({"outlier_range": (24.5, 26)}, "enclose"),
    ],
)
def test_bad_data_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        br.Likelihood(**{"log_l": [25.0, 24.0], "sfr": 1.0} | changes)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"m_max": 1e6}, "no parameter m_max"),
        ({"log_m_max": 1e6}, "log10 of the value"),
        ({"log_m_max": 1.0}, "log_m_min above log_m_max"),
        ({"log_cluster_fraction": dist.Uniform(0.01, 0.1)}, "possible range, -inf to 0. It is the log10"),
        ({"scatter_l": -0.1}, "scatter_l = -0.1 lies outside its possible range"),
    ],
)
def test_bad_priors_are_named(like, priors, message):
    with pytest.raises(ValueError, match=message):
        br.fit(jax.random.key(0), like, priors=priors)


def test_what_is_free():
    def free(model, priors):
        checked = BrightestProblem.pose(model, priors).priors
        return {name for name in checked if checked.is_free(name)}

    assert free(br.Model(), {"log_m_max": 7.0, "beta": dist.Normal(-2, 1)}) == {"beta", "log_cluster_fraction"}
    assert free(br.Model(m_max=np.inf, m_cutoff=1e5), None) == {"log_m_cutoff", "log_cluster_fraction"}


def test_the_demos_sample():
    like = demo.mock_sample(jax.random.key(0), 6.5, -2.5)
    log_l, limit = np.asarray(like.log_l), np.asarray(like.upper_limit)
    assert len(like) == 100
    assert 10 < limit.sum() < 50
    assert (log_l[limit] == 24).all()
    assert (log_l[~limit] > 24).all()


def test_a_fit_recovers_its_truth_and_the_checks_see_trouble():
    # With no errors the fit compiles in half the time. The benchmarks fit the demo's own sample.
    key, sfr = jax.random.key(0), np.geomspace(0.01, 100, 30)
    log_l = br.simulate(key, br.Model(m_max=10**6.5, cluster_fraction=10**-1.5), sfr)
    like = br.Likelihood(log_l, sfr)
    with pytest.warns(jc.JaxclusterWarning):  # of the short chain
        fit = br.fit(jax.random.split(key)[1], like, chains=1, warmup=30, draws=50, starts=1)
    for name, truth in demo.TRUTH.items():
        assert abs(fit.samples[name].mean() - truth) < 4 * fit.samples[name].std() < 1
    assert br.fitted_model(fit, 7).batch_shape == (7,)
    assert np.log10(br.fitted_model(fit).m_max) == pytest.approx(6.5, abs=0.2)

    def troubles(like):
        return " ".join(BrightestProblem.pose().checks(key, like, fit))

    assert not troubles(like)
    assert "does not reproduce" in troubles(br.Likelihood(log_l, sfr / 10))
    assert "few stars" in troubles(br.Likelihood(log_l, sfr / 10))
    log_l[23] -= 1
    assert "index 23," in troubles(br.Likelihood(log_l, sfr))
    assert br.classify(br.Likelihood(log_l, sfr), fit)["quantile"].idxmin() == 23
    fit.samples["outlier_fraction"] = np.full((1, 50), 0.03)
    assert np.flatnonzero(br.classify(br.Likelihood(log_l, sfr), fit)["p_outlier"] > 0.5).tolist() == [23]
    fit.samples["log_m_max"][0] = np.linspace(7, 9, 50)
    assert "no upper limit" in troubles(like)


def test_the_likelihood_has_no_jumps_where_a_place_crosses_a_cells_edge():
    """Unoptimised code, as here, repeats more of its arithmetic, and may round each copy its own way."""
    rates, errors = np.geomspace(0.01, 100, 100), {"err_l": 0.1, "err_sfr": 0.2}
    like = br.Likelihood(br.simulate(jax.random.key(0), br.Model(), rates, **errors)[:, 0], rates, **errors)
    terms = jax.jit(lambda x, like: like.log_prob(br.Model().replace(cluster_fraction=0.01 * x, m_max=1e9 * x)))
    values = np.array([terms(x, like) for x in np.float32(1 + 1e-5 * np.arange(3000))], float)
    assert np.abs(np.diff(values, 2, axis=0)).max() < 1e-3
