"""`Survey`, against quadrature, the exact likelihood and plain mocks."""

import warnings

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster.populations.survey.parameters import disc_metallicity
from jaxcluster.stellar.thinning import ThinGrid

BANDS = ("Gaia_G_EDR3", "Gaia_BP_EDR3-Gaia_RP_EDR3")
CUT = 17.0
TRUTH = {"log_age": 9.2, "feh": 0.05, "distance_modulus": 9.5, "a_v": 0.4}


def cluster(**changes):
    others = {"binary_fraction": 0.4, "a_v_scatter": 0.05, "error_floor": 0.01, "membership": 1.0}
    return pop.Cluster(**(TRUTH | others | changes), imf=jc.distributions.Kroupa(high=300.0))


@pytest.fixture(scope="module")
def mist():
    return jc.stellar.mist(BANDS)


def mock(mist, size, **changes):
    cut = jc.completeness.HardCut(BANDS[0], CUT)
    return pop.simulate(0, mist, cluster(**changes), size, err=0.01, completeness=cut, bands=BANDS)


@pytest.fixture(scope="module")
def made(mist):
    return mock(mist, 1500)


def with_parallaxes(phot, centre=10 ** (2 - 9.5 / 5), error=0.05, **more):
    parallax = np.random.default_rng(0).normal(centre - 0.017, error, len(phot))
    return jc.Photometry(BANDS, phot.mag, phot.err, parallax=parallax, parallax_err=np.full(len(phot), error), **more)


@pytest.mark.light
@pytest.mark.parametrize(("log_age", "feh"), [(7.03, 0.1), (8.62, -0.13), (9.87, -1.2)])
def test_thinned_isochrones_lie_on_the_whole_ones(mist, log_age, feh):
    whole, thin = mist.isochrone(log_age, feh), ThinGrid(mist, 96).isochrone(log_age, feh)
    dwarfs = thin.mass < 0.9 * thin.mass[-1]
    assert dwarfs.sum() > 30
    for name in ("log_teff", "log_l"):
        expected = np.interp(np.log(thin.mass), np.log(whole.mass), getattr(whole, name))
        np.testing.assert_allclose(getattr(thin, name)[dwarfs], expected[dwarfs], atol=1e-4)


def test_the_density_integrates_to_one_within_the_cut():
    model = cluster(straggler_fraction=0.2, error_floor=0.1)
    g, colour = np.arange(CUT - 0.05, 4.0, -0.1), np.arange(-0.6, 3.5, 0.1)
    points = np.stack(np.meshgrid(g, colour), axis=-1).reshape(-1, 2)
    survey = pop.Survey(jc.Photometry(BANDS, points, 0.01), cut=CUT)
    assert np.exp(survey.log_prob(model)).sum() * 0.1 * 0.1 == pytest.approx(1, abs=0.005)


def test_it_agrees_with_the_exact_likelihood(mist, made):
    """Were the stars drawn from the one and the other wrong, the mean of the difference would be positive."""
    survey = pop.Survey(made.photometry, cut=CUT)
    mag, err = survey._photometry()
    cut = jc.completeness.HardCut(BANDS[0], CUT)
    exact = pop.Likelihood(mist, jc.Photometry(BANDS, mag, err), binaries=True, completeness=cut, membership=1.0)
    difference = np.asarray(exact.log_prob(cluster()) - survey.log_prob(cluster()))
    assert abs(np.median(difference)) < 0.02
    assert abs(np.clip(difference, -3, 3).mean()) < 0.03
    assert survey.observed_fraction(cluster()) == pytest.approx(
        np.mean(pop.simulate(1, mist, cluster(), 50_000, bands=BANDS).photometry.mag[:, 0] <= CUT), rel=0.05
    )


def test_binaries_and_stragglers_get_their_probabilities(mist):
    made = mock(mist, 2000, straggler_fraction=0.15)
    stars = pop.classify(pop.Survey(made.photometry, cut=CUT), cluster(straggler_fraction=0.15, membership=0.99))
    greatest = float(ThinGrid(mist, 96).isochrone(9.2, 0.05).mass[-1])
    is_straggler = made.mass > 1.15 * greatest
    assert is_straggler.sum() > 8
    assert stars["p_straggler"][is_straggler].mean() > 0.8
    assert stars["p_member"][is_straggler].mean() > 0.8

    dwarfs = made.mass < 1.3
    for low, high in [(0, 0.3), (0.3, 0.9), (0.9, 1)]:
        rows = dwarfs & stars["p_binary"].between(low, high)
        assert np.mean(made.mass_ratio[rows] > 0) == pytest.approx(stars["p_binary"][rows].mean(), abs=0.07)
    assert np.std(((stars["mass"] - made.mass) / stars["mass_sd"])[dwarfs]) == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_the_gradient_is_the_slope(float64, made):
    survey = pop.Survey(with_parallaxes(made.photometry.select(slice(100))), cut=CUT)
    values = {"log_age": 9.213, "feh": 0.04, "distance_modulus": 9.5, "a_v": 0.4, "a_v_scatter": 0.05}
    values |= {"binary_fraction": 0.4, "binary_tilt": 0.3, "mass_ratio_tilt": 0.2, "low_mass_tilt": 0.1}
    values |= {"straggler_fraction": 0.05, "membership": 0.9}

    @eqx.filter_jit
    def total(values):
        return survey.log_prob(cluster(**values)).sum()

    values = jax.tree.map(np.array, values)
    for name, slope in jax.grad(total)(values).items():
        above, below = (total(values | {name: np.array(values[name] + step)}) for step in (1e-7, -1e-7))
        assert float(slope) == pytest.approx(float(above - below) / 2e-7, rel=1e-3, abs=1e-3), name


@pytest.mark.light
@pytest.mark.parametrize(
    ("position", "parallax", "feh"),
    [((86.4, 28.9), 0.5, -0.12), ((266.4, -28.9), 0.5, 0.12), ((192.9, 27.1), 0.2, None), ((86.4, 28.9), 0.0, None)],
)
def test_the_metallicity_prior_follows_the_disc_and_is_dropped_outside_it(made, position, parallax, feh):
    phot = with_parallaxes(made.photometry, parallax, position=np.tile(position, (1500, 1)))
    prior = disc_metallicity(pop.Survey(phot))
    assert prior is None if feh is None else prior.loc == pytest.approx(feh, abs=0.005)


@pytest.mark.light
@pytest.mark.parametrize(
    ("stars", "options", "message"),
    [
        (4, {}, "Only 4 of the 4 stars"),
        (50, {"cut": 5.0}, "pass the cut"),
        (50, {"membership": 0.001}, "may be members"),
        (50, {"stellar_model": "padova"}, "one of mist"),
        (50, {"parallax_zero_point": -17}, "in mas"),
        (50, {"parallax_floor": -1}, "0 or more"),
    ],
)
def test_what_cannot_be_fitted_is_named(made, stars, options, message):
    with pytest.raises(ValueError, match=message):
        pop.Survey(made.photometry.select(slice(stars)), **options)


@pytest.fixture(scope="module")
def small(made):
    return with_parallaxes(made.photometry.select(slice(250)))


def fit(phot, **options):
    with warnings.catch_warnings(action="ignore", category=jc.JaxclusterWarning):
        return pop.fit(0, pop.Survey(phot), **{"progress": False, "systematics": False, "draws": 200} | options)


def assert_recovered(result):
    for name, value in TRUTH.items():
        assert abs(np.mean(result.samples[name]) - value) < 3.5 * np.std(result.samples[name]), name


@pytest.mark.slow
def test_the_default_fit_from_the_table_to_the_saved_file(small, tmp_path):
    result = fit(small, systematics=True)
    assert_recovered(result)
    assert result.warnings == ()
    assert result.samples["log_age"].std() < 0.05

    age = result.settings["systematics"]["log_age"]
    assert age["value"] == pytest.approx((age["mist"] + age["parsec"]) / 2)
    assert 0 < abs(age["mist"] - age["parsec"]) < 0.15
    assert age["total"] == pytest.approx(np.linalg.norm([age["sd"], age["stellar_model"], age["calibration"]]))

    result.save(tmp_path / "fit.nc")
    loaded = jc.load_fit(tmp_path / "fit.nc")
    assert loaded.summary().loc["log_age", "whole_sd"] == age["total"]
    survey = pop.Survey(small)
    assert pop.classify(survey, loaded).equals(pop.classify(survey, result))
    predicted = pop.predict(0, survey, loaded)
    assert stats.ks_2samp(predicted.mag[:, 1], small.mag[:, 1]).pvalue > 1e-3

    prior = fit(small, prior_only=True)
    expected = {"log_age": stats.uniform(6, 4.15), "binary_fraction": stats.beta(2, 2), "imf_tilt": stats.norm(0, 0.5)}
    for name, distribution in expected.items():
        assert stats.kstest(prior.samples[name].ravel()[::4], distribution.cdf).pvalue > 1e-3, name


@pytest.mark.slow
def test_a_markov_chain_agrees_with_smc(small):
    fixed = {"feh": 0.05, "modes": 0.0, "a_v_scatter": 0.05, "error_floor": 0.01, "straggler_fraction": 0.01}
    fixed |= {"binary_tilt": 0.0, "imf_tilt": 0.0, "low_mass_tilt": 0.0, "membership": 0.99}
    by_smc = fit(small, priors=fixed)
    by_chain = fit(small, priors=fixed, sampler="metropolis", warmup=2000, draws=500, thin=20)
    for name, draws in by_chain.samples.items():
        assert by_smc.samples[name].mean() == pytest.approx(draws.mean(), abs=0.3 * float(draws.std())), name
        assert by_smc.samples[name].std() == pytest.approx(draws.std(), rel=0.25), name


@pytest.mark.slow
def test_poor_tables_give_an_answer_and_say_how_poor(small):
    mag = np.where(np.arange(250)[:, None] % 3 < [0, 1], np.nan, small.mag)
    lacking_colours = jc.Photometry(BANDS, mag, np.where(np.isnan(mag), np.nan, small.err))
    assert_recovered(fit(with_parallaxes(lacking_colours)))
    assert_recovered(fit(lacking_colours))
    assert_recovered(fit(with_parallaxes(small, error=2.0)))  # a quarter are negative

    dusty = mock(jc.stellar.mist(BANDS), 250, a_v=1.5, a_v_scatter=0.6).photometry
    assert any(message.startswith("The dust is very uneven") for message in fit(with_parallaxes(dusty)).warnings)

    ten = fit(small.select(slice(10)))
    assert_recovered(ten)
    assert any(message.startswith("There are few members") for message in ten.warnings)
