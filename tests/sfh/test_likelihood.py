from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxcluster as jc
from jaxcluster import sfh
from jaxcluster.completeness import Function, HardCut, Sigmoid

SETTING = {"feh": -0.3, "distance_modulus": 20.0, "a_v": 0.3, "min_age": 30e6, "max_age": 60e6}
CUT, FADE = HardCut("V", 18.5), Sigmoid("I", 18.0, 0.4)
BURSTS = sfh.Bursts([38e6, 50e6], [3e6, 6e6], [0.3, 0.7])
ERR = 0.08


@pytest.fixture(scope="module")
def phot(mist):
    return sfh.simulate(jax.random.key(0), mist, BURSTS, 60, err=ERR, completeness=[CUT, FADE], **SETTING).photometry


@cache
def isochrones():
    grid, imf = jc.stellar.mist(["V", "I"], calibrated=False), jc.distributions.Kroupa()
    ages = np.arange(30.125e6, 60e6, 0.25e6)
    each = jax.vmap(lambda log_age: (one := grid.isochrone(log_age, -0.3), one.mag + one.extinction(0.3)))
    found, light = jax.jit(each)(np.log10(ages))
    steps = np.pad(np.asarray(found.log_mass_step, float), ((0, 0), (1, 0)))
    points = np.asarray(found.mass, float)[:, :1] * 10 ** steps.cumsum(axis=1)
    return ages, points, np.asarray(light, float) + 20, float(np.exp(imf.log_prob(1.0)) / imf.mean)


@cache
def brute_force(rate, binaries=0.0):
    """Model stars in float64, four ages to the Myr and ten masses to the piece, and their number."""
    *each, per_mass = isochrones()
    mags, weights, t = [], [], (np.arange(10)[:, None] + 0.5) / 10
    for age, points, light in zip(*each, strict=True):
        mass, mag = points[:-1] + t * np.diff(points), light[:-1] + t[..., None] * np.diff(light, axis=0)
        kept = (mass > 1) & (np.diff(points) > 0)
        number = (per_mass * mass**-2.3 * np.diff(points) / 10)[kept] * rate(age) * 0.25e6 / (1 + binaries / 2)
        for q, share in [
            (0, 1 - binaries),
            *((1 - s**2, binaries * s / 10) for s in np.arange(0.025, 1, 0.05) if binaries),
        ]:
            other = np.column_stack([np.interp(q * mass[kept], points, x, left=99) for x in light.T])
            mags.append(-2.5 * np.log10(10 ** (-0.4 * mag[kept]) + 10 ** (-0.4 * other)))
            weights.append(share * number)
    return np.concatenate(mags), np.concatenate(weights)


def squared_distance(mag, star):
    return (mag[:, 0] - star[0]) ** 2 + (mag[:, 1] - star[1]) ** 2


def rising(age):
    return (age / 3e7) ** 2


@pytest.mark.parametrize("binaries", [0.0, 0.5])
def test_l2_and_its_count_match_a_sum_over_model_stars(mist, phot, binaries):
    mag, weight = brute_force(rising, binaries)
    weight = weight * special.expit((18 - mag[:, 1]) / 0.4)
    count, few = weight @ special.ndtr((18.5 - mag[:, 0]) / ERR), phot.mag[:: 4 if binaries else 1]
    density = [weight @ np.exp(-squared_distance(mag, x) / 2 / ERR**2) / (2 * np.pi * ERR**2) for x in few]
    like = sfh.Likelihood(mist, phot, completeness=[CUT, FADE], binary_fraction=binaries, **SETTING)
    found = like.log_prob(rising, outlier_fraction=0.0)[:: 4 if binaries else 1]
    np.testing.assert_allclose(found, np.log(density / count), atol=0.01)
    assert like.expected_count(rising) == pytest.approx(count, rel=0.003)


def test_a_short_phase_keeps_its_weight(mist):
    """Supergiants redder than V - I = 1.9 are 0.1% of these stars, at masses that float32 can hardly tell apart."""
    mag, weight = brute_force(rising)
    rare = (mag[:, 0] - mag[:, 1] > 1.9) & (mag[:, 1] < 14)
    assert 0 < weight[rare].sum() < 0.002 * weight[mag[:, 0] < 18.5].sum()
    red = Function(["V", "I"], lambda v, i: (v - i > 1.9) & (i < 14))
    like = sfh.Likelihood(mist, jc.Photometry(["V", "I"], mag[rare][::50], 0.02), completeness=red, **SETTING)
    assert like.expected_count(rising) == pytest.approx(weight[rare].sum(), rel=0.02)


def test_l1_is_l2_when_all_errors_are_equal_and_takes_its_neighbours_otherwise(mist, phot):
    l2, l1 = (sfh.Likelihood(mist, phot, completeness=[CUT, FADE], kind=kind, **SETTING) for kind in ("l2", "l1"))
    np.testing.assert_allclose(l1.log_prob(BURSTS), l2.log_prob(BURSTS), atol=0.003)

    err = np.where(phot.mag[:, :1] > 17.5, 0.2, 0.05) * np.ones(2)
    like = sfh.Likelihood(mist, jc.Photometry(phot.bands, phot.mag, err), completeness=CUT, kind="l1", **SETTING)
    mag, weight = brute_force(rising)
    sigma = err[np.argmin([squared_distance(mag, x) for x in phot.mag], axis=0), 0]
    density = [weight @ np.exp(-squared_distance(mag, x) / 2 / sigma**2 - np.log(sigma**2)) for x in phot.mag]
    expected = np.log(np.array(density) / (2 * np.pi) / (weight @ special.ndtr((18.5 - mag[:, 0]) / sigma)))
    assert np.median(np.abs(like.log_prob(rising, outlier_fraction=0.0) - expected)) < 0.01


def blended(rng, mag):
    """A core, and for one star in five a blend that brightens both bands. Faint stars are lost."""
    residual = 0.04 * rng.standard_normal(mag.shape) - (rng.random((len(mag), 1)) < 0.2) * rng.normal(
        0.3, 0.15, (len(mag), 1)
    )
    return np.where(rng.random((len(mag), 1)) < special.expit((18 - mag[:, 1:]) / 0.4), residual, np.nan)


def test_cells_from_artificial_stars_match_a_monte_carlo_and_the_papers_formulae(mist):
    rng = np.random.default_rng(1)
    tried = rng.uniform([12, -0.6], [20.5, 3.2], (100_000, 2)) @ [[1, 1], [0, -1]]
    artificial = jc.ArtificialStars(["V", "I"], tried, blended(rng, tried))
    mag, weight = brute_force(rising)
    weight = weight * (mag[:, 0] < 20)
    true = rng.choice(mag, 20_000, p=weight / weight.sum())
    seen = true + blended(rng, true)
    seen = seen[seen[:, 0] <= 18.5]
    phot, edges = jc.Photometry(["V", "I"], seen, 0.0), (np.arange(-0.4, 2.3, 0.1), np.arange(13.5, 18.6, 0.25))
    options = {"completeness": CUT, "artificial_stars": artificial, "cells": edges, **SETTING}
    poisson, gamma = (sfh.Likelihood(mist, phot, kind=kind, **options) for kind in ("poisson", "chi2_gamma"))
    counts = np.histogram2d(seen[:, 0] - seen[:, 1], seen[:, 0], edges)[0].ravel()
    # ln P(n | 2 m) - ln P(n | m) = n ln 2 - m gives each cell's mean.
    once, twice = (poisson.log_prob(rising, outlier_fraction=0.0, count=k * counts.sum()) for k in (1, 2))
    mean = np.maximum(counts * np.log(2) - np.asarray(twice - once, float), 1e-3)
    full = mean > 3
    assert stats.chi2(full.sum()).sf(np.sum((counts - mean)[full] ** 2 / mean[full])) > 1e-3
    assert poisson.expected_count(rising) / weight.sum() == pytest.approx(counts.sum() / len(true), rel=0.05)
    np.testing.assert_allclose(once[full], stats.poisson(mean[full]).logpmf(counts[full]), atol=0.01)
    chi2 = (counts + np.minimum(counts, 1) - mean) ** 2 / (counts + 1)
    np.testing.assert_allclose(-2 * gamma.log_prob(rising, outlier_fraction=0.0), chi2, atol=0.01)


def test_the_simulator_matches_the_model_stars(mist):
    mock = sfh.simulate(
        jax.random.key(2), mist, rising, 5000, err=0.3, completeness=CUT, binary_fraction=0.5, **SETTING
    )
    mag, weight = brute_force(rising, 0.5)
    formed, rng = integrate.quad(rising, 30e6, 60e6)[0], np.random.default_rng(0)
    count = weight @ special.ndtr((18.5 - mag[:, 0]) / 0.3)
    assert mock.total_mass == pytest.approx(5000 / count * formed, rel=0.03)
    stars = rng.choice(mag, 300_000, p=weight / weight.sum()) + rng.normal(0, 0.3, (300_000, 2))
    for axis in ([1, 0], [1, -1]):
        assert stats.ks_2samp(mock.photometry.mag @ axis, stars[stars[:, 0] < 18.5] @ axis).pvalue > 1e-3


@pytest.mark.light
@pytest.mark.parametrize(
    ("shape", "form"),
    [
        ("gaussian", stats.norm(20e6, 15e6).cdf),
        ("exponential", lambda age: stats.expon(0, 15e6).sf(20e6 - age)),
        ("rectangle", stats.uniform(5e6, 30e6).cdf),
    ],
)
def test_each_shape_forms_its_weight(shape, form):
    edges = np.linspace(0, 50e6, 21)
    expected = 7 * np.diff(form(edges)) / (form(50e6) - form(0))
    np.testing.assert_allclose(sfh.Bursts(20e6, 15e6, 7.0, shape).masses(edges), expected, atol=2e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No age explains 1 stars")  # the distance and dust are not the mock's
def test_a_range_is_interpolated_and_everything_has_its_gradient(mist, phot, float64):
    mist = jc.stellar.mist(["V", "I"], calibrated=False)
    field = sfh.simulate(jax.random.key(3), mist, rising, 100, err=0.2, completeness=CUT, **SETTING).photometry
    cuts = [HardCut("V", 18.5), Sigmoid("I", 18.0, 0.4)]
    options = {**SETTING, "completeness": cuts, "field": field, "min_age": 40e6, "max_age": 50e6, "error_floor": 0.05}
    ranges = {"distance_modulus": (19.8, 19.98), "a_v": (0.2, 0.39), "completeness_shift": (-0.3, 0.3)}
    like = sfh.Likelihood(mist, phot, **options | ranges)

    def terms(x, like):
        bursts = sfh.Bursts(1e7 * x[:2], 1e6 * x[2:4], x[4:6])
        return like.log_prob(
            bursts, field_fraction=x[6], outlier_fraction=x[7], **dict(zip(ranges, x[8:], strict=False))
        )

    x = jnp.array([4.2, 4.7, 2.0, 3.0, 0.3, 0.7, 0.2, 0.01, 19.87, 0.31, 0.23])
    moved = {"distance_modulus": 19.87, "a_v": 0.31, "completeness": [cuts[0], Sigmoid("I", 18.23, 0.4)]}
    np.testing.assert_allclose(terms(x, like), terms(x[:8], sfh.Likelihood(mist, phot, **options | moved)), atol=0.02)
    total = jax.jit(lambda x, like: terms(x, like).sum())
    steps = [(total(x + h, like) - total(x - h, like)) / 2e-6 for h in 1e-6 * np.eye(len(x))]
    np.testing.assert_allclose(jax.grad(total)(x, like), steps, rtol=1e-5, atol=1e-6)
    for index, value in ((2, -1.0), (6, 1.5), (9, 0.6)):
        assert total(x.at[index].set(value), like) == -np.inf
    with pytest.raises(ValueError, match="range for distance_modulus, so give"):
        like.log_prob(lambda age: 1.0, field_fraction=0.1)


def test_strays_are_reported_and_bad_input_is_named(mist, phot):
    stray = jc.Photometry(phot.bands, np.vstack([phot.mag[:-1], [9.0, 12.0]]), ERR)
    with pytest.warns(jc.JaxclusterWarning, match="No age explains 1 stars, the first in row 59"):
        like = sfh.Likelihood(mist, stray, completeness=[CUT, FADE], **SETTING)
    assert like.unexplained.tolist() == [59]
    value, gradient = jax.value_and_grad(lambda rate: like.log_prob(rate, outlier_fraction=0.0).sum())(jnp.ones(30))
    assert np.isfinite([value, *gradient]).all()

    for change, message in [
        ({"max_age": 30e9}, "outside the grid"),
        ({"max_age": 300, "min_age": 0}, "in years"),
        ({"feh": 1.0}, "outside the grid"),
        ({"completeness": HardCut("V", 10.0)}, "fail the cut"),
        ({"completeness": [CUT, HardCut("V", 0.0, on="true")]}, "selection region is empty"),
        ({"distance_modulus": 40.0}, "check distance_modulus"),
        ({"a_v": (0.5, 0.1)}, "a range"),
        ({"completeness": CUT, "completeness_shift": (-1, 1)}, "true magnitudes"),
        ({"kind": "binned"}, "kind is one of"),
    ]:
        with pytest.raises(ValueError, match=message):
            sfh.Likelihood(mist, phot, **{**SETTING, "completeness": [CUT, FADE], **change})
    with pytest.raises(ValueError, match="Change min_age or max_age"):
        like.log_prob(sfh.Bursts(100e6, 1e6))
    with pytest.raises(ValueError, match="control field"):
        like.log_prob(BURSTS, field_fraction=0.1)
