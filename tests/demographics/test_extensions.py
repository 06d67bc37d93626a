"""Fitted completeness, limits, each cluster's posterior, the flexible model and the conventional analysis."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.completeness import Function, HardCut, Sigmoid, Table
from jaxcluster.demographics._kernels.starlight import mean_light
from jaxcluster.demographics.flexible import Surface

TRUTH = dg.MassIndependent(-2.0, 5.0, -1.0, 8.0, extinction=jc.distributions.PiecewiseLinear([0, 2], [1, 0]))
CUT = HardCut("V", -3.5)


@pytest.fixture(scope="module")
def phot(toy):
    """Half complete at V = -4.5, and with U detected only down to -4."""
    rng = np.random.default_rng(1)
    true = toy.galaxy(rng, 25_000)
    err = rng.uniform(0.1, 0.15, true.shape)
    mag = true + err * rng.standard_normal(true.shape)
    kept = (mag[:, 1] < -3.5) & (rng.random(len(mag)) < special.expit((-4.5 - mag[:, 1]) / 0.3))
    lost = (mag > -4) & [True, False, False]
    return jc.Photometry(
        list("UVI"), np.where(lost, np.nan, mag)[kept], err[kept], limits=np.where(lost, -4.0, np.nan)[kept]
    )


@pytest.fixture(scope="module")
def fitted(toy, phot):
    return dg.Likelihood(toy.library, phot, completeness=CUT, fit_completeness=True)


def terms(library, phot, row):
    """Each library cluster's weight, and its kernel at one observed cluster."""
    weight = np.exp(
        np.asarray(TRUTH(library.log_mass, library.log_age, library.a_v), float) - library.log_sampling_density
    )
    width = phot.err[row]
    kernel = stats.norm.pdf(phot.mag[row], library.mag, width)
    if np.isnan(phot.mag[row, 0]):
        faintest = np.argsort(np.nan_to_num(phot.mag[:, 0], nan=-99))[-20:]
        kernel[:, 0] = special.ndtr((library.mag[:, 0] + 4) / np.median(phot.err[faintest, 0]))
    return weight, kernel.prod(axis=1), width[1]


def test_limits_and_a_further_completeness_match_a_plain_sum(toy, phot, fitted):
    rows, expected = [*np.flatnonzero(np.isnan(phot.mag[:, 0]))[:6], *range(6)], []
    seen = -3.5 - (np.arange(900) + 0.5) * 0.01
    for row in rows:
        weight, kernel, width = terms(toy.library, phot, row)
        true = np.linspace(-10, -2, 1601)
        chance = stats.norm.pdf(seen, true[:, None], width) @ special.expit((-4.4 - seen) / 0.25) * 0.01
        total = weight @ np.interp(toy.library.mag[:, 1], true, chance, right=0)
        expected.append(np.log(weight @ kernel * special.expit((-4.4 - phot.mag[row, 1]) / 0.25) / total))

    def log_prob(x, like):
        return like.log_prob(TRUTH, completeness=Sigmoid("V", *x, on="observed"))

    x = jnp.array([-4.4, 0.25])
    np.testing.assert_allclose(log_prob(x, fitted.exact())[np.array(rows)], expected, atol=0.002)
    np.testing.assert_allclose(log_prob(x, fitted)[np.array(rows)], expected, atol=0.02)
    total = jax.jit(lambda x, like: log_prob(x, like).mean())
    steps = [(total(x + h, fitted) - total(x - h, fitted)) / 0.01 for h in 0.005 * np.eye(2)]
    np.testing.assert_allclose(jax.grad(total)(x, fitted), steps, atol=1e-3)
    assert total(x.at[1].set(-0.1), fitted) == -np.inf
    everything = Function("V", jnp.ones_like, on="observed")
    np.testing.assert_allclose(*(fitted.observed_fraction(TRUTH, completeness=x) for x in (everything, None)), 1e-3)
    with pytest.raises(ValueError, match='on="observed"'):
        fitted.log_prob(TRUTH, completeness=Sigmoid("V", -4.4, 0.25))
    with pytest.raises(ValueError, match="HardCut on observed"):
        dg.Field(phot, toy.ramp, fit_completeness=True)


def test_each_clusters_posterior_matches_a_plain_sum(toy, phot, fitted):
    found = dg.classify(fitted, TRUTH)
    for row in (0, 1, np.isnan(phot.mag[:, 0]).argmax()):
        weight, kernel, _ = terms(toy.library, phot, row)
        share = weight * kernel / (weight @ kernel)
        for name, edges in found.edges.items():
            values = getattr(toy.library, name)
            assert np.abs(found.probability[name][row] - np.histogram(values, edges, weights=share)[0]).sum() < 0.01
            median = np.quantile(values, 0.5, weights=share, method="inverted_cdf")
            assert found.table[f"{name}_50"][row] == pytest.approx(median, abs=edges[1] - edges[0])
        assert found.table["effective"][row] == pytest.approx(1 / np.sum(share**2), rel=0.01)
    assert len(dg.plot_clusters(found).collections[0].get_offsets()) == len(phot)
    plt.close("all")


@pytest.mark.slow
def test_the_completeness_is_recovered_and_the_right_model_wins(fitted, tmp_path):
    options = {"extinction": TRUTH.extinction, "starts": 4, "warmup": 90, "draws": 400}
    fit = dg.fit(jax.random.key(0), fitted, priors={"log_m_break": 5.0}, **options)
    for name, truth in {"alpha_m": -2, "alpha_t": -1, "completeness_half": -4.5, "completeness_width": 0.3}.items():
        assert abs(fit.samples[name].mean() - truth) < 3.5 * fit.samples[name].std()
    assert fit.samples["completeness_half"].std() < 0.2
    worse = jc.Fit(
        fit.samples,
        {"clusters": fit.log_likelihood["clusters"] - 3 / len(fitted)},
        {},
        {"mode_log_likelihood": []},
        (),
        {"dimensions": 4},
    )
    table = jc.inference.akaike({"fewer": worse, "more": fit})
    assert table["parameters"].to_dict() == {"more": 6, "fewer": 4}
    gap = table["log_likelihood"]["more"] - table["log_likelihood"]["fewer"]
    assert 3 <= gap + 1e-3 < 3.5 and table["weight"]["more"] == pytest.approx(special.expit(gap - 2))

    fit.save(tmp_path / "fit.nc")
    fit = jc.load_fit(tmp_path / "fit.nc")
    ours, truth = dg.plot_distributions(fitted, {"fit": fit, "truth": TRUTH})[0].lines
    np.testing.assert_allclose(*(np.diff(np.log10(x.get_ydata()[[10, 30]])) for x in (ours, truth)), atol=0.2)
    plt.close("all")


def test_the_flexible_model_holds_a_power_law_and_its_prior_has_the_stated_curvature(like):
    surface = Surface(like.ranges)
    flat = dg.Flexible(
        surface.log_mass,
        surface.log_age,
        surface.log_density(-1.8, -0.7, jnp.zeros(len(surface.modes))),
        extinction=None,
    )
    np.testing.assert_allclose(
        like.log_prob(flat), like.log_prob(dg.MassIndependent(-1.8, np.inf, -0.7, 0.0, extinction=None)), atol=1e-3
    )
    f = np.tensordot(np.random.default_rng(0).standard_normal((2000, len(surface.modes))), surface.modes, 1)
    m, t = (float(x[1] - x[0]) for x in (surface.log_mass, surface.log_age))
    bends = np.diff(f, 2, 1) / m**2, np.diff(f, 2, 2) / t**2, 2**0.5 * np.diff(np.diff(f, 1, 1), 1, 2) / m / t
    assert sum(np.sum(x**2) for x in bends) / 2000 / len(surface.modes) == pytest.approx(1, 0.02)


@pytest.mark.light
def test_completeness_from_artificial_clusters():
    rng = np.random.default_rng(0)
    for mag in (rng.uniform(20, 26, 20_000), rng.choice(np.arange(20, 26.1, 0.25), 20_000)):
        table = Table.from_artificial("V", mag, rng.random(mag.size) < special.expit((23.5 - mag) / 0.4))
        np.testing.assert_allclose(table(at := np.arange(19, 28, 0.5)), special.expit((23.5 - at) / 0.4), atol=0.06)
    with pytest.raises(ValueError, match="True or False"):
        Table.from_artificial("V", mag, mag)


@pytest.mark.light
def test_the_numbers_of_surviving_clusters():
    wide = {"log_mass": (2.0, 9.0), "log_age": (0.0, 10.0)}
    for theta, fraction, count in (((-2, 6.5, -1, 6.5), 1.0, 29_268), ((-2, 5, -1, 8), 0.1, 87_879)):
        assert dg.surviving_clusters(
            dg.MassIndependent(*theta, extinction=None), 1.0, fraction, **wide
        ) == pytest.approx(count, 1e-3)
    # Eq. 20, for births that are dense in log mass and log age.
    mass, age = np.geomspace(1e2, 1e7, 2000)[:, None], np.geomspace(1e3, 1e10, 2000)
    births = np.exp(-mass / 1e5) / mass * age
    left = mass * np.maximum(1 - 0.65 * (100 / mass) ** 0.65 * age / 9.5e6, 0) ** (1 / 0.65)
    assert births[left > 0].sum() / births.sum() == pytest.approx(0.003690, 0.01)
    found = dg.surviving_clusters(dg.MassDependent(-2, 5, 0.65, np.log10(9.5e6), extinction=None), 1.0, 0.3, **wide)
    assert found == pytest.approx(0.3e10 / 637.83 * births[left > 100].sum() / births.sum(), 0.01)


def test_the_conventional_analysis(grid):
    rng, stars = np.random.default_rng(0), {"imf": jc.distributions.Chabrier2005(), "feh": 0.0, "helium": None}
    light = mean_light(grid, np.array([8.3, 9.0]), np.array([0.4]), nebula=None, **stars)[:, 0] - 2.5 * 4.5 + 30
    table = dg.chi2_fits(
        grid,
        jc.Photometry(grid.bands, light + 0.03 * np.array([[0], [1]]) * [1, -1, 1, -1, 1], 0.05),
        distance_modulus=30,
    )
    np.testing.assert_allclose(
        table.loc[0, ["log_mass", "log_age", "a_v", "reduced_chi2"]], [4.5, 8.3, 0.4, 0], atol=1e-3
    )
    assert table["log_age_low"][1] < 9 < table["log_age_high"][1] and 0 < table["reduced_chi2"][1] <= 5 * 0.36 / 2

    mass, age = 3.75 - np.log10(rng.random(60_000)), rng.uniform(6, 8.5, 60_000)
    kept = rng.random(60_000) < np.exp(-(10 ** (mass - 5.2))) * 10 ** np.minimum(age - 7.3, 0)
    found = dg.binned_fits(pd.DataFrame({"log_mass": mass, "log_age": age, "reduced_chi2": 1.0})[kept])
    np.testing.assert_allclose(found.loc["truncated", ["alpha_m", "log_m_break"]], [-2, 5.2], atol=0.1)
    np.testing.assert_allclose(found.loc["ages", ["alpha_t", "log_t_mid"]], [-1, 7.3], atol=0.1)
    assert found["reduced_chi2"]["power law"] > 5 * found["reduced_chi2"]["truncated"]


def test_a_measured_completeness_acts_as_a_factor_of_the_population(toy, phot):
    """Here it is a step in true colour, so that the same clusters can be taken out of the library instead."""
    blue = Function(["U", "I"], lambda u, i: u - i < 2.0)
    phot = phot.select(np.flatnonzero(phot.mag[:, 0] - phot.mag[:, 2] < 1.8)[:100])
    fewer = toy.library.select(toy.library.mag[:, 0] - toy.library.mag[:, 2] < 2.0)
    ours = dg.Likelihood(toy.library, dg.Field(phot, CUT, measured_completeness=blue), method="exact")
    plain = dg.Likelihood(fewer, phot, completeness=CUT, method="exact")
    np.testing.assert_allclose(ours.log_prob(TRUTH), plain.log_prob(TRUTH), atol=1e-3)
