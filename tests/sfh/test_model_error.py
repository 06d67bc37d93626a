import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxcluster as jc
from jaxcluster import sfh
from jaxcluster.sfh.checks import check_fit

pytestmark = pytest.mark.light

CUT = jc.completeness.HardCut("V", 0.5)
SETTING = {"feh": -0.3, "a_v": 1.0, "r_v": 4.0, "min_age": 50e6, "max_age": 56e6, "completeness": CUT}
FLAT = sfh.Histogram([50e6, 56e6], 1.0)
ERR = 0.025


@pytest.fixture(scope="module")
def grid():
    return jc.stellar.mist(["V", "I"])


@pytest.fixture(scope="module")
def modes(grid):
    return np.resize([1.2, -0.7], len(grid.modes))


@pytest.fixture(scope="module")
def mock(grid, modes):
    return sfh.simulate(0, grid, FLAT, 5000, err=ERR, modes=modes, **SETTING).photometry


@pytest.fixture(scope="module")
def like(grid, mock):
    return sfh.Likelihood(grid, mock.select(slice(100)), **SETTING)


@pytest.fixture(scope="module")
def model_stars(grid, modes):
    """Their magnitudes, their scatter and their shares, in plain NumPy."""
    each = jax.vmap(lambda x: (one := grid.isochrone(x, -0.3, modes=modes), one.mag + one.extinction(1.0, 4.0)))
    found, light = jax.device_get(jax.jit(each)(np.log10(np.arange(50.125e6, 56e6, 0.25e6))))
    t = ((np.arange(16) + 0.5) / 16)[:, None, None, None]
    mag, scatter = ((x[:, :-1] + t * np.diff(x, axis=1)).reshape(-1, 2).astype(float) for x in (light, found.scatter))
    weight = np.tile((found.mass[:, :-1] * found.mass[:, 1:]) ** -0.65 * found.log_mass_step, (16, 1, 1)).ravel()
    kept = (mag[:, 0] < 1.5) & (weight > 0)
    return mag[kept], scatter[kept], weight[kept] / weight[kept].sum(dtype=float)


def test_scatter_modes_and_r_v_match_a_sum_over_model_stars(grid, mock, like, modes, model_stars):
    mag, scatter, weight = model_stars
    covariance = ERR**2 * np.eye(2) + scatter[:, :, None] * scatter[:, None]
    precision, norm = np.linalg.inv(covariance), np.sqrt(np.linalg.det(2 * np.pi * covariance))
    chi2 = (np.einsum("ni,nij,nj->n", star - mag, precision, star - mag) for star in mock.mag[:100])
    seen = weight @ special.ndtr((0.5 - mag[:, 0]) / np.sqrt(covariance[:, 0, 0]))
    expected = np.log([weight @ (np.exp(-x / 2) / norm) / seen for x in chi2])

    held = sfh.Likelihood(grid, mock.select(slice(100)), modes=modes, **SETTING)
    error = np.abs(held.log_prob(FLAT, outlier_fraction=0.0) - expected)
    assert np.percentile(error, 90) < 0.005
    assert error.max() < 0.1  # a piece has one scatter, and some stars lie far out beside long ones
    error = like.log_prob(FLAT, modes=modes, outlier_fraction=0.0) - expected
    assert np.sqrt(np.mean(error**2)) < 0.03 < np.std(like.log_prob(FLAT, outlier_fraction=0.0) - expected) / 5
    np.testing.assert_allclose(like.expected_count(FLAT, modes=modes), held.expected_count(FLAT), rtol=2e-3)
    with pytest.raises(ValueError, match="modes are fixed"):
        held.log_prob(FLAT, modes=modes)


def test_the_simulator_matches_the_model_stars(mock, model_stars):
    mag, scatter, weight = model_stars
    rng = np.random.default_rng(0)
    rows = rng.choice(len(mag), 200_000, p=weight)
    stars = mag[rows] + rng.standard_normal((len(rows), 1)) * scatter[rows] + rng.normal(0, ERR, (len(rows), 2))
    for axis in ([1, 0], [1, -1]):
        assert stats.ks_2samp(mock.mag @ axis, stars[stars[:, 0] < 0.5] @ axis).pvalue > 1e-3


def test_a_range_of_r_v_and_the_gradients(grid, mock, like, modes):
    ranged = sfh.Likelihood(grid, mock.select(slice(100)), **SETTING | {"r_v": (3.7, 4.5)}, nodes_per_range=4)
    terms = jax.jit(lambda x, like: like.log_prob(FLAT, r_v=x[0], modes=x[1:]))
    x = np.append(4.0, modes)
    np.testing.assert_allclose(terms(x, ranged), like.log_prob(FLAT, modes=modes), atol=0.02)
    steps = [np.sum(terms(x + h, ranged) - terms(x - h, ranged)) / 0.02 for h in 0.01 * np.eye(len(x))]
    gradient = jax.jit(jax.grad(lambda x, like: terms(x, like).sum()))(x, ranged)
    np.testing.assert_allclose(gradient, steps, rtol=0.01, atol=0.02)
    assert (terms(x + 5 * np.eye(len(x))[1], ranged) == -np.inf).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
def test_a_fit_samples_the_modes_posterior(like, tmp_path):
    """With the history held flat, and against importance sampling. The likelihood has been through a file."""
    jc.save(like, tmp_path / "like.h5")
    priors = {"time": dist.Uniform(52e6, 54e6), "width": dist.Uniform(1e9, 2e9), "outlier_fraction": 1e-3}
    fit = sfh.fit(
        0, jc.load(tmp_path / "like.h5"), max_bursts=1, priors=priors, chains=2, warmup=200, draws=600, thin=5
    )
    draws = fit.samples["modes"].reshape(-1, len(fit.settings["mode_names"]))
    proposal = stats.multivariate_normal(draws.mean(axis=0), 2 * np.cov(draws.T))
    tried = proposal.rvs(20_000, random_state=0)
    total = jax.jit(jax.vmap(lambda x: like.log_prob(FLAT, modes=x).sum()))(tried)
    weights = special.softmax(total + stats.norm.logpdf(tried).sum(axis=1) - proposal.logpdf(tried))
    sd = np.sqrt(weights @ (tried - weights @ tried) ** 2)
    assert sd.min() < 0.5
    np.testing.assert_allclose((draws.mean(axis=0) - weights @ tried) / sd, 0, atol=0.2)
    np.testing.assert_allclose(draws.std(axis=0), sd, rtol=0.15)

    assert not [warning for warning in fit.warnings if "tables" in warning or "could not" in warning]
    reversed_tables = eqx.tree_at(lambda x: x._modes.tables, like, like._modes.tables[::-1])
    assert any("tables of the modes" in warning for warning in check_fit(reversed_tables, fit))


def test_bad_modes_and_r_v_are_named(grid, mock, like):
    exact = grid.without_model_error()
    for message, case in {
        "outside the likelihood's range, -3 to 3": lambda: like.log_prob(FLAT, modes=4.0),
        "one for each of": lambda: like.log_prob(FLAT, modes=jnp.zeros(50)),
        "r_v is fixed": lambda: like.log_prob(FLAT, r_v=3.0),
        "outside its range": lambda: sfh.fit(0, like, priors={"modes": dist.Normal(0, 3)}),
        "with a range for it": lambda: sfh.fit(0, like, priors={"r_v": dist.Uniform(3, 4)}),
        "or a range": lambda: sfh.Likelihood(grid, mock, modes=(1, -1), **SETTING),
        "no model error": lambda: sfh.Likelihood(exact, mock, modes=(-1, 1), **SETTING),
        "between 2 and 6": lambda: sfh.simulate(0, grid, FLAT, 10, **SETTING | {"r_v": 7.0}),
    }.items():
        with pytest.raises(ValueError, match=message):
            case()
