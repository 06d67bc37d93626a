"""The warning for a mode that was not sampled, and that a prior cuts off."""

import jax
import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
import pytest

from jaxcluster.inference.posterior import sample_posterior

pytestmark = pytest.mark.light


def two_peaks(centre):
    x = numpyro.sample("x", dist.Uniform(0.0, 10.0))
    peaks = dist.Normal(jnp.array([3.0, centre]), jnp.array([0.3, 0.04])).log_prob(x)
    numpyro.factor("peaks", jax.nn.logsumexp(peaks + jnp.log(jnp.array([0.8, 0.2]))))


@pytest.mark.parametrize(("centre", "pressed"), [(10.0, True), (10.04, True), (9.8, False), (8.0, False)])
def test_only_a_mode_that_touches_a_limit_is_named(centre, pressed):
    options = {"sampler": "metropolis", "chains": 1, "warmup": 200, "draws": 50, "thin": 1, "starts": 200}
    fit = sample_posterior(0, two_peaks, (jnp.array(centre),), progress=False, **options)
    assert fit.modes["x"][0] == pytest.approx(3.0, abs=0.1)
    assert any("1 other mode" in text for text in fit.warnings)
    assert any("against the upper limit of the prior on x" in text for text in fit.warnings) == pressed
