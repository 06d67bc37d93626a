"""One rule for priors, whatever the method."""

import astropy.units as u
import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from cases import LIKELIHOODS, cut, grid, masses, stars
from scipy import stats

import jaxcluster as jc
from jaxcluster._core.parameters import FRACTION, Coverage, Parameter, Priors
from jaxcluster.brightest.problem import BrightestProblem
from jaxcluster.demographics.problem import PopulationProblem
from jaxcluster.imf.problem import MassFunctionProblem
from jaxcluster.populations.problem import ClusterProblem
from jaxcluster.sfh.problem import BurstsProblem

pytestmark = [pytest.mark.light, pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")]


@pytest.fixture(scope="module", params=["demographics", "populations", "sfh", "brightest", "imf"])
def pose(request):
    """Poses a method's problem with a prior for one of its parameters that can't be negative."""
    name = request.param
    if name == "brightest":
        return lambda prior: BrightestProblem.pose(priors={"outlier_fraction": prior}).priors.sampled(
            "outlier_fraction"
        )
    like, problem, parameter, others = {
        "demographics": (LIKELIHOODS["demographics"][0], PopulationProblem, "outlier_fraction", {}),
        "populations": (
            lambda: jc.populations.Likelihood(grid(), stars(), completeness=cut()),
            ClusterProblem,
            "a_v",
            {},
        ),
        "sfh": (LIKELIHOODS["sfh"][0], BurstsProblem, "outlier_fraction", {}),
        "imf": (lambda: jc.imf.Likelihood(masses()), MassFunctionProblem, "width", {"model": jc.imf.Chabrier}),
    }[name]
    like = like()
    return lambda prior: problem.pose(like, priors={parameter: prior}, **others).priors.sampled(parameter)


@pytest.mark.parametrize(
    ("prior", "error", "message"),
    [
        (None, TypeError, "NumPyro distribution.*not None"),
        (stats.uniform(0, 1), TypeError, "SciPy's"),
        ((0.1, 0.2), TypeError, r"\(0.1, 0.2\)"),
        ("0.1", TypeError, "not '0.1'"),
        (np.nan, TypeError, "not nan"),
        (dist.Uniform(0.2, 0.1, validate_args=False), ValueError, "lower limit first"),
        (dist.Normal(0.1, -0.1, validate_args=False), ValueError, "scale can't be -0.1"),
        (dist.Uniform(-2.0, -1.0), ValueError, "100.0% of the prior on .* outside its possible range"),
        (-0.1, ValueError, "= -0.1 lies outside its possible range"),
        (dist.Normal(np.zeros((7, 2)), 1.0), ValueError, r"not \(7, 2\)"),
        (0.1 * u.Myr, ValueError, "unit Myr"),
    ],
)
def test_a_mistaken_prior_is_named(pose, prior, error, message):
    with pytest.raises(error, match=message):
        pose(prior)


def test_a_tail_is_cut_where_values_become_impossible(pose):
    assert pose(dist.Normal(0.0, 0.1)).support.lower_bound == 0


@pytest.mark.parametrize(("outside", "is_refused"), [(0.0, False), (0.005, False), (0.02, True), (0.5, True)])
def test_a_hundredth_of_a_prior_may_lie_beyond_the_models(outside, is_refused):
    parameter = Parameter("x", 0.5, limits=FRACTION, covered=Coverage("the table", 0.0, 1.0))
    prior = dist.Uniform(0.0, 1 / (1 - outside))
    if is_refused:
        with pytest.raises(ValueError, match="of the prior on x lies outside the table, which covers 0 to 1"):
            Priors([parameter], {"x": prior})
    else:
        assert Priors([parameter], {"x": prior}).sampled("x").support.upper_bound == 1


def test_units_are_converted_in_a_value_and_refused_in_a_distribution():
    declared = [Parameter("a_v", 0.0, unit="mag"), Parameter("log_age", 9.0, unit="dex(yr)")]
    fixed = Priors(declared, {"a_v": 300 * u.mmag, "log_age": 100 * u.Myr}).fixed
    assert fixed == pytest.approx({"a_v": 0.3, "log_age": 8.0})
    with pytest.raises(ValueError, match="unit in its loc"):
        Priors(declared, {"a_v": dist.Normal(300 * u.mmag, 10 * u.mmag)})


def test_a_cut_prior_comes_back_with_no_data():
    like = jc.brightest.Likelihood([25.0], [1.0])
    priors = {"log_cluster_fraction": dist.Normal(-0.5, 1.0), "outlier_fraction": dist.Normal(0.0, 0.1)}
    fit = jc.brightest.fit(0, like, priors=priors, prior_only=True, chains=2, draws=1500, starts=2)
    expected = {"log_cluster_fraction": stats.truncnorm(-np.inf, 0.5, -0.5), "outlier_fraction": stats.halfnorm(0, 0.1)}
    for name, law in expected.items():
        assert stats.kstest(fit.samples[name][:, ::5].ravel(), law.cdf).pvalue > 1e-3


def test_abc_gives_its_prior_with_no_data():
    priors = {"total_mass": dist.Normal(10.0, 20.0)}
    fit = jc.imf.fit(jax.random.key(0), masses(), priors=priors, prior_only=True)
    expected = {"alpha": stats.uniform(), "total_mass": stats.truncnorm(-0.5, np.inf, 10, 20)}
    for name, law in expected.items():
        assert stats.kstest(fit.samples[name].ravel(), law.cdf).pvalue > 1e-3
