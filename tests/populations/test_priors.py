"""The prior on (m-M)_V, and the optional tilts."""

import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster.populations.problem import ClusterProblem

pytestmark = pytest.mark.light

FIXED = {"log_age": 10.0, "feh": -1.2, "helium": 0.25, "imf_tilt": 0.0}


@pytest.fixture(scope="module")
def like(make_grid):
    mock = pop.simulate(0, make_grid(), pop.Cluster(**FIXED, distance_modulus=14.0, a_v=0.3), 100)
    return pop.Likelihood(make_grid(), mock.photometry)


@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
def test_the_true_modulus_follows_from_the_apparent_one(like, tmp_path):
    options = {"sampler": "metropolis", "chains": 1, "warmup": 200, "draws": 100, "thin": 2, "starts": 2}
    pop.fit(0, like, priors=FIXED | {"apparent_modulus": dist.Normal(14.3, 0.1)}, **options).save(tmp_path / "fit.nc")
    fit = jc.load_fit(tmp_path / "fit.nc")
    draws = fit.samples
    np.testing.assert_allclose(draws["distance_modulus"], draws["apparent_modulus"] - draws["a_v"], atol=1e-5)
    assert abs(draws["distance_modulus"].mean() - 14.0) < 4 * draws["distance_modulus"].std()
    assert pop.best(fit).distance_modulus == pytest.approx(14.0, abs=0.1)
    assert pop.classify(like, fit, draws=2)["p_member"].mean() > 0.95


def test_a_fixed_apparent_modulus_reaches_the_model(like):
    problem = ClusterProblem.pose(like, {"apparent_modulus": 14.3})
    assert problem.model(FIXED | problem.priors.fixed | {"a_v": 1.0}).distance_modulus == pytest.approx(13.3)


def test_the_tilts_are_left_out_unless_given(like):
    assert "low_mass_tilt" not in ClusterProblem.pose(like).priors
    assert ClusterProblem.pose(like, {"low_mass_tilt": dist.Normal()}).priors.is_free("low_mass_tilt")


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"apparent_modulus": 14.3, "distance_modulus": 14.0}, "not both"),
        ({"apparent_modulus": [14.3, 14.4]}, "takes one prior"),
        ({"apparent_modulus": 14.3, "a_v": [0.1, 0.2]}, "share no apparent_modulus"),
        ({"binary_tilt": 0.5}, "binaries=True"),
    ],
)
def test_mistaken_priors_are_named(like, priors, message):
    with pytest.raises(ValueError, match=message):
        pop.fit(0, like, priors=priors)
