"""The integrals over errors hold up to their limits and at high ranks, and are refused beyond."""

import jax
import numpy as np
import pytest
from scipy import special

from jaxcluster import brightest as br
from jaxcluster.brightest._kernels.errors import log_moment

pytestmark = pytest.mark.light


@pytest.mark.parametrize(("dex", "tolerance"), [(0.3, 2e-3), (1.0, 2e-3), (2.0, 0.025)])
@pytest.mark.parametrize("rank", [0, 1, 5, 20, 300])
def test_the_integral_over_the_rate(dex, tolerance, rank, precision, jit):
    """Against a plain sum over the log of the true expected number. The tolerance is the stated accuracy."""
    err = dex * np.log(10)
    log_mean = np.log(rank + 1) + err * np.linspace(-3, 3, 13)
    true = np.linspace(-80, 12, 20001)[:, None]
    log_terms = rank * (true - log_mean) - np.exp(true) - ((true - log_mean) / err) ** 2 / 2
    expected = special.logsumexp(log_terms, axis=0) + np.log(np.ptp(true) / 20000 / err / np.sqrt(2 * np.pi))
    slope = -np.sum(special.softmax(log_terms, axis=0) * np.exp(true), axis=0)
    value, gradient = jit(moment_and_slope)(float(rank), log_mean, err)
    np.testing.assert_allclose(value, expected, rtol=0, atol=tolerance)
    np.testing.assert_allclose(gradient, slope, rtol=tolerance, atol=tolerance)


def moment_and_slope(rank, log_mean, err):
    return jax.jvp(lambda x: log_moment(rank, x, err), (log_mean,), (log_mean * 0 + 1,))


def test_a_likelihood_at_the_limits(ref):
    model = br.Model(**ref.PAPER)
    grid = ref.dense_grid(ref.PAPER, 90)
    curves = ref.one_cluster(ref.PAPER, grid[0], nodes=8)
    log_l = np.array([22.0, 25.0, 28.0])
    like = br.Likelihood(log_l, 1.0, err_l=10, err_sfr=2)
    expected = ref.observed(ref.PAPER, grid, curves, log_l, 1.0, 1, 10, 2)[0]
    np.testing.assert_allclose(np.exp(like.log_prob(model)), expected, rtol=0.012)
    with pytest.raises(ValueError, match=r"err_sfr reaches 2\.06"):
        like.log_prob(model, scatter_sfr=0.5)


def test_a_traced_scatter_beyond_the_limit_is_impossible():
    like = br.Likelihood([25, 26], [1, 10], err_sfr=1.5)
    total = jax.jit(jax.value_and_grad(lambda scatter: like.log_prob(br.Model(), scatter_sfr=scatter).sum()))
    assert np.isfinite(total(1.3)).all()
    assert total(1.4) == (-np.inf, 0)
