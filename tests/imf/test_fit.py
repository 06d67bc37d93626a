import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import softmax

import jaxcluster as jc
from jaxcluster import imf
from jaxcluster.imf.checks import misfit
from jaxcluster.imf.problem import SimulatedProblem
from jaxcluster.inference.abc_proposal import BLOCK, seeds

KEY = jax.random.key(0)
EFFECTS = imf.Ageing(30e6), imf.Ramp(2, 4), imf.LognormalErrors(0.25)
PRIORS = {"low": 2.0, "high": 60.0, "n_stars": 1000}
FLAT = np.linspace(0.1, 2, 20)


@pytest.fixture(scope="module")
def appendix():
    """The masses of the paper's appendix A, and the index's exact mean and sd with the number born and without."""
    rng = np.random.default_rng(0)
    born = (2**-1.35 + rng.random(1000) * (60**-1.35 - 2**-1.35)) ** (-1 / 1.35)
    kept = born[(born < (1e4 / 30) ** (1 / 3)) & (rng.random(1000) < born / 2 - 1)]
    masses = kept * rng.lognormal(0, 0.25, len(kept))

    def terms(like, index):
        model = imf.PowerLaw(index, 2.0, 60.0)
        return like.log_prob(model).sum(), like.log_prob_count(model, 1000)

    def moments(log_posterior):
        return softmax(log_posterior) @ grid, np.sqrt(np.cov(grid, aweights=softmax(log_posterior), ddof=0))

    grid = np.linspace(-6, 0, 200)
    shape, count = jax.device_get(jax.jit(jax.vmap(terms, (None, 0)))(imf.Likelihood(masses, EFFECTS), grid))
    return masses, moments(shape + count), moments(shape)


@pytest.fixture(scope="module")
def by_abc(appendix):
    options = {"distances": ["centre", "count"], "particles": 300}
    return imf.fit(KEY, appendix[0], model=imf.PowerLaw, effects=EFFECTS, priors=PRIORS, **options)


def test_abc_matches_the_exact_posterior(appendix, by_abc):
    mean, sd = appendix[1]
    found = by_abc.summary().loc["index"]
    assert found["mean"] == pytest.approx(mean, abs=0.3 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.25)


def test_the_papers_distances_lose_a_little(appendix):
    # They are not sufficient statistics, so their posterior is wider than the exact one, and lies about it.
    masses, (mean, sd), _ = appendix
    fit = imf.fit(KEY, masses, model=imf.PowerLaw, effects=EFFECTS, priors=PRIORS, particles=300, generations=3)
    found = fit.summary().loc["index"]
    assert found["16%"] < mean < found["84%"]
    assert sd < found["sd"] < 1.5 * sd
    assert fit.settings["distances"] == ["shape", "count"]


@pytest.mark.filterwarnings("ignore:The effective sample size", "ignore:The chains disagree")
def test_nuts_matches_the_exact_posterior_when_the_number_born_is_unknown(appendix):
    masses, _, (mean, sd) = appendix
    options = {"chains": 2, "warmup": 90, "draws": 300, "starts": 2}

    def pareto(index):  # the same as the power law, since no star near its upper limit is alive
        return dist.Pareto(2.0, -1 - index)

    priors = {"index": dist.Uniform(-6.0, -1.5)}
    fit = imf.fit(KEY, imf.Likelihood(masses, EFFECTS), model=pareto, priors=priors, **options)
    error = fit.summary()["ess_bulk"]["index"] ** -0.5
    assert error < 0.1
    assert fit.samples["index"].mean() == pytest.approx(mean, abs=3 * error * sd)
    assert fit.samples["index"].std() == pytest.approx(sd, rel=3 * error)
    assert fit.log_likelihood["masses"].shape == (2, 300, len(masses))
    born = [len(m) for m in imf.predict(KEY, fit, model=pareto, effects=EFFECTS, draws=500).initial]
    assert np.mean(born) == pytest.approx(np.mean(len(masses) / fit.samples["observed_fraction"]), rel=0.01)


def test_a_saved_fit_predicts_both_mass_functions(appendix, by_abc, tmp_path):
    masses = appendix[0]
    by_abc.save(tmp_path / "fit.nc")
    loaded = jc.load_fit(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match=r"had effects=.*Ageing.*Ramp.*LognormalErrors"):
        imf.predict(KEY, loaded, effects=(imf.Ageing(40e6), *EFFECTS[1:]))
    prediction = imf.predict(KEY, loaded, draws=500)
    edges = np.array([2, 3, 5, 10, 60.0])
    low, _, high = prediction.band("initial", edges, 0.99)
    truth = 1000 * np.diff(edges**-1.35) / (60**-1.35 - 2**-1.35) / np.diff(np.log10(edges))
    assert ((low < truth) & (truth < high)).all()
    assert high[0] < 2 * low[0]
    m = np.linspace(2, (1e4 / 30) ** (1 / 3), 500)[:, None]
    power = by_abc.samples["index"] + 1
    seen = np.trapezoid(np.minimum(m / 2 - 1, 1) * power * m ** (power - 1) / (60**power - 2**power), m, axis=0)
    assert np.mean([len(m) for m in prediction.observed]) == pytest.approx(1000 * seen.mean(), rel=0.01)

    assert not list(misfit(prediction, masses))
    assert "shape of the mass function:" in next(misfit(prediction, 1.2 * masses))
    assert "reproduce the number of stars:" in next(misfit(prediction, np.tile(masses, 2)))
    axes = imf.plot_mass_function(prediction, masses)
    assert axes[1].lines[0].get_ydata().sum() * 0.2 == pytest.approx(len(masses))
    plt.close(axes[0].figure)


class Equal(imf.Simulator):
    """A user's own: 40 stars of about one mass."""

    mass: jax.Array

    def census(self, key):
        return imf.Census(slots=40)

    def form(self, key, census, size):
        return jnp.where(jnp.arange(size) < 40, self.mass * jnp.linspace(1, 2, size), 0)


SMALL = {"mean_piece": dist.Uniform(0.1, 1.0), "total_mass": dist.Normal(30.0, 15.0)}


@pytest.fixture(scope="module")
def cluster():
    """Preferential attachment with alpha = 1 gives exponential masses."""
    return np.random.default_rng(0).exponential(0.25, 120)


@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
def test_attachment_is_recovered_and_preferred(cluster):
    priors = {"attachment": SMALL, "equal": {"mass": dist.Uniform(0.1, 1.0)}}
    models = {"attachment": imf.PreferentialAttachment, "equal": Equal}
    choice = imf.compare(KEY, cluster, models, priors=priors, particles=200, generations=4)
    assert choice.probabilities["attachment"] > 0.99
    assert not any("does not reproduce" in warning for warning in choice.warnings)
    fit = choice.fits["attachment"]
    summary, last = fit.summary(), fit.generation_summary().iloc[-1]
    assert summary["mean"]["total_mass"] == pytest.approx(cluster.sum(), abs=1.0)
    assert np.mean(fit.samples["mean_piece"] / fit.samples["alpha"]) == pytest.approx(cluster.mean(), rel=0.1)
    assert summary["50%"]["alpha"] > 0.6
    assert last["simulations"] < last["proposals"] / 5


def trial_of(masses, effects=()):
    return SimulatedProblem.pose_several(masses, {"": None}, effects, {"": SMALL})[""][0].trial


def test_no_proposal_is_refused_that_could_have_passed(cluster):
    trial = trial_of(cluster)
    rng = np.random.default_rng(0)
    ranges = {"mean_piece": (0.1, 1), "alpha": (0, 1), "gamma": (0, 2), "total_mass": (-5, 60)}
    seed, values = seeds(rng, BLOCK), {name: rng.uniform(*ends, BLOCK).astype("f4") for name, ends in ranges.items()}
    floor, distances = trial.floor(seed, values), trial.distances(seed, values, None)
    assert (floor <= distances).all()
    np.testing.assert_allclose(floor[:, 1:], distances[:, 1:], rtol=1e-3, atol=0.01)
    np.testing.assert_array_equal(np.isinf(distances[:, 0]), values["total_mass"] <= 0)

    # Effects widen what a census could lead to.
    def floor_with(*effects):
        other = trial_of(cluster, effects)
        other.clusters = trial.clusters
        return other.floor(seed, values)[values["total_mass"] > 0]

    census, floor = trial.clusters.census(seed, values), floor[values["total_mass"] > 0]
    spare = np.column_stack([census.slots, census.stars >= 120, census.mass > cluster.sum()])[values["total_mass"] > 0]
    np.testing.assert_array_equal(floor_with(imf.Ramp(0, 1)), np.where(spare, 0, floor))
    np.testing.assert_array_equal(floor_with(imf.LognormalErrors(0.1)), floor * [0, 1, 0])
    np.testing.assert_array_equal(floor_with(lambda key, m: m), np.where(spare, 0, floor) * [0, 1, 0])

    values["mean_piece"][0], values["total_mass"][0] = 1e-6, 50
    with pytest.raises(ValueError, match=r"mean_piece = 1e-06.*Narrow the priors"):
        trial.distances(seed, values, None)


@pytest.mark.parametrize(
    ("masses", "options", "message"),
    [
        ([*FLAT, np.nan], {}, "1 of 21 masses are missing, first in row 20"),
        ([*FLAT, None], {}, "missing"),
        (np.ma.masked_greater(FLAT, 1.5), {}, "missing"),
        (np.log10(FLAT), {}, "negative.*not their logs"),
        ([*FLAT, 0], {}, "padding"),
        (FLAT * 2e30, {}, "in solar masses"),
        (FLAT[:5], {}, "5 masses, too few"),
        ([], {}, "too few"),
        (FLAT.reshape(4, 5), {}, "one number for each star"),
        ("masses.txt", {}, "list of numbers"),
        (np.ones(20), {}, "equal"),
        (FLAT, {"priors": {"beta": 1}}, "no parameter beta"),
        (FLAT, {"priors": {"alpha": 3}}, "possible range, 0 to 1"),
        (FLAT, {"distances": ["shape", "size"]}, "one or more of shape"),
        (FLAT, {"model": imf.Kroupa, "priors": {"low": 0.5}}, "outside Kroupa's limits"),
        (FLAT, {"model": imf.Kroupa, "priors": {"n_stars": 10}}, "fewer than the 20 observed"),
        (FLAT, {"model": imf.Kroupa, "priors": {"n_stars": 30}}, "no effect loses any"),
        (FLAT, {"model": Equal}, "needs a prior or a value"),
    ],
)
def test_bad_input_is_refused(masses, options, message):
    with pytest.raises(ValueError, match=message):
        imf.fit(KEY, masses, **options)
