"""A fit records its problem, and the driver never loses the draws."""

import dataclasses
import json
import pickle
import re
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from cases import grid

import jaxcluster as jc
from jaxcluster import imf, populations
from jaxcluster._core.driver import recorded, solve
from jaxcluster._core.parameters import Parameter, Priors
from jaxcluster._core.problem import Problem
from jaxcluster._core.records import OwnCode, rebuilt
from jaxcluster.imf.problem import MassFunctionProblem
from jaxcluster.inference.priors import describe
from jaxcluster.populations.problem import ClusterProblem

pytestmark = pytest.mark.light


class Kroupa(dist.Pareto):
    """A user's own, under a name that is taken."""


@pytest.mark.parametrize(
    "make",
    [
        lambda: jc.distributions.Kroupa(0.6, 50.0),
        lambda: jc.distributions.Chabrier2005(0.1),
        lambda: jc.distributions.MillerScalo(),
        lambda: jc.distributions.PowerLaw(-2.0, 0.3, 9.0),
        lambda: jc.distributions.BrokenPowerLaw([-1.0, -2.0], [0.1, 1.0, 9.0]),
        lambda: jc.distributions.Schechter(-2.0, 10.0, 0.2),
        lambda: jc.distributions.PiecewiseLinear([0.0, 1.0, 3.0], [1.0, 2.0, 0.0]),
        lambda: dist.TruncatedNormal(0.3, 0.2, low=0.0),
        lambda: dist.LogUniform(0.1, 3.0),
        lambda: dist.HalfNormal(0.5).expand([2, 3]).to_event(1),
        lambda: dist.TransformedDistribution(dist.Normal(), dist.transforms.SigmoidTransform()),
        lambda: dist.MultivariateNormal(np.zeros(2), np.array([[1.0, 0.5], [0.5, 2.0]])),
    ],
)
def test_a_distribution_comes_back_from_its_record(make):
    original = make()
    again = rebuilt(json.loads(json.dumps(describe(original))))
    assert (type(again), again.batch_shape) == (type(original), original.batch_shape)
    points = jnp.full(original.shape(), 0.7)
    np.testing.assert_allclose(again.log_prob(points), original.log_prob(points), rtol=1e-5)


@pytest.mark.parametrize(
    "make",
    [lambda: Kroupa(0.1, 1.3), lambda: dist.TransformedDistribution(dist.Normal(), dist.transforms.PowerTransform(2))],
)
def test_what_a_record_cannot_hold_is_never_guessed(make):
    with pytest.raises(OwnCode):
        rebuilt(describe(make()))


def fit_of(problem, **draws):
    samples = {name: np.array([values]) for name, values in draws.items()}
    return recorded(jc.Fit(samples, {}, {"lp": np.array([[0.0, 1.0]])}, {}, (), {}), problem, prior_only=False)


def saved_and_loaded(fit, folder):
    fit.save(folder / "fit.nc")
    return jc.load_fit(folder / "fit.nc")


def cluster_fit(masses):
    like = populations.Likelihood(grid(), jc.Photometry(["V", "I"], [[4.0, 3.2]], 0.1))
    problem = ClusterProblem.pose(like, {"a_v": 0.3, "distance_modulus": 0.0, "imf_tilt": 0.0}, imf=masses)
    return fit_of(problem, log_age=[8.0, 8.1])


def test_own_code_is_kept_until_the_fit_is_saved_and_then_asked_for(tmp_path):
    own = Kroupa(0.1, 1.3)
    fit = cluster_fit(own)
    assert populations.best(fit).imf is own
    for copy in saved_and_loaded(fit, tmp_path), pickle.loads(pickle.dumps(fit)):
        with pytest.raises(ValueError, match=r"your own Kroupa.*imf="):
            populations.best(copy)
        assert populations.best(copy, imf=own).log_age == pytest.approx(8.1)
    with pytest.raises(ValueError, match="Pass the same one"):
        populations.best(fit, imf=Kroupa(0.1, 2.0))


def test_a_fit_from_before_the_method_was_recorded_gives_its_model(tmp_path):
    fit = saved_and_loaded(cluster_fit(jc.distributions.Kroupa(0.2, 80.0)), tmp_path)
    old = dataclasses.replace(fit, settings={name: x for name, x in fit.settings.items() if name != "method"})
    best = populations.best(old)
    assert (best.a_v, best.imf.support.upper_bound) == pytest.approx((0.3, 80.0))
    with pytest.raises(TypeError, match="not populations"):
        jc.sfh.best(old)


def test_effects_come_back_unless_they_are_code(tmp_path):
    masses = np.geomspace(0.3, 5, 30)
    effects = imf.Ageing(3e7), imf.Binaries(0.3), imf.Ramp(0.1, 0.2), imf.LognormalErrors(np.linspace(0.1, 0.2, 30))
    fit = fit_of(MassFunctionProblem.pose(imf.Likelihood(masses, effects), imf.PowerLaw), index=[-2.0, -2.5])
    again = MassFunctionProblem.of(saved_and_loaded(fit, tmp_path), effects=()).effects
    np.testing.assert_allclose(*(imf.observe(jax.random.key(0), masses, x) for x in (again, effects)), rtol=1e-6)

    own = imf.Completeness(lambda mass: mass / (mass + 0.1))
    fit = fit_of(MassFunctionProblem.pose(imf.Likelihood(masses, own), imf.PowerLaw), index=[-2.0, -2.5])
    loaded = saved_and_loaded(fit, tmp_path)
    assert imf.best(loaded).distribution.indices[0] == -2.5
    with pytest.raises(ValueError, match=r"your own effect Completeness.*effects="):
        imf.predict(0, loaded)


def test_the_best_draw_of_abc_is_where_draws_are_densest():
    like = imf.Likelihood(np.geomspace(0.3, 5, 30))
    index = -np.random.default_rng(0).gamma(3.0, 0.5, 4000)  # its mode is at -1, and its median at -1.34
    fit = fit_of(MassFunctionProblem.pose(like, imf.PowerLaw), index=index)
    fit = dataclasses.replace(fit, particles={"index": index})
    assert imf.best(fit).distribution.indices[0] == pytest.approx(-1.0, abs=0.2)


class Troubled(Problem):
    method: ClassVar[str] = "troubled"
    objects: ClassVar[str] = "points"

    def model(self, values):
        return dist.Normal(values["mean"])

    def log_prob(self, like, values):
        return self.model(values).log_prob(like)

    def checks(self, key, like, fit):
        raise KeyboardInterrupt if like[0] else ValueError("no check")


@pytest.mark.parametrize(("point", "message"), [(1.0, "interrupted before"), (0.0, "could not be compared.*no check")])
def test_trouble_after_the_sampler_keeps_the_draws(point, message):
    problem = Troubled(Priors([Parameter("mean", dist.Normal())]))
    with pytest.warns(jc.JaxclusterWarning) as raised:
        fit = solve(0, np.array([point]), problem, False, {"chains": 1, "warmup": 20, "draws": 20, "starts": 1})
    assert fit.samples["mean"].shape == (1, 20)
    assert fit.settings["interrupted"] == bool(point)
    assert [str(warning.message) for warning in raised] == list(fit.warnings)
    assert re.search(message, fit.warnings[-1])
