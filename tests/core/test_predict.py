"""A predicted catalogue has the likelihood's selection, errors and field, and so is like a mock made with them."""

import dataclasses

import numpy as np
import pytest
from cases import grid
from scipy import stats

import jaxcluster as jc
from jaxcluster import populations, sfh
from jaxcluster._core.driver import recorded
from jaxcluster.completeness import Function, HardCut, Sigmoid
from jaxcluster.sfh.problem import BurstsProblem

pytestmark = [pytest.mark.light, pytest.mark.filterwarnings("ignore:No age explains")]
NOISE = populations.PhotonNoise(7.0, 0.02)
BURST = {"time": [1.3e8], "width": [1e7], "weight": [1.0]}
STARS = 4000


def assert_alike(predicted, mock):
    """In magnitude, and in the distance from the isochrone, which shows the errors and the field."""
    for weights in ([1.0, 0.0], [0.8, -1.0]):
        assert stats.ks_2samp(predicted.mag @ weights, mock.mag @ weights).pvalue > 1e-3


def control_field():
    return jc.Photometry(["V", "I"], np.random.default_rng(0).normal([4.0, 2.5], 0.2, (500, 2)), 0.02)


def test_a_cluster_with_a_field_and_a_completeness_of_ones_own():
    cluster = populations.Cluster(8.1, 0.0, 0.0, 0.0, error_floor=0.03)
    setting = {"completeness": Function("V", lambda v: 1 / (1 + 10 ** (v - 6))), "field": control_field()}
    mock = populations.simulate(0, grid(), cluster, 3000, err=NOISE, field_stars=1000, **setting).photometry
    like = populations.Likelihood(grid(), mock, membership=0.75, **setting)
    predicted = populations.predict(1, like, cluster)
    assert len(predicted) == STARS
    assert_alike(predicted, mock)


def fit_at(like, **values):
    """A fit whose only draw is the burst, with these other values."""
    draw = {"n_bursts": 1, "shape": 0, "outlier_fraction": 0.0, **BURST, **values}
    samples = {name: np.array([[value]]) for name, value in draw.items()}
    fit = jc.Fit(samples, {}, {"lp": np.zeros((1, 1))}, {}, (), {})
    return recorded(fit, BurstsProblem.pose(like), prior_only=False)


def test_a_history_with_a_fitted_distance_shift_and_field():
    truth = {"distance_modulus": 0.4, "completeness": Sigmoid("V", 5.5, 0.3), "field": control_field()}
    mock = sfh.simulate(0, grid(), sfh.Bursts(**BURST), 3000, err=NOISE, field_stars=1000, **truth).photometry
    ranges = {"distance_modulus": (0.0, 0.5), "completeness_shift": (0.0, 1.0), "nodes_per_range": 4}
    like = sfh.Likelihood(
        grid(), mock.select(slice(600)), completeness=Sigmoid("V", 4.7, 0.3), field=truth["field"], **ranges
    )
    fit = fit_at(like, distance_modulus=0.4, completeness_shift=0.8, field_fraction=0.25)
    assert_alike(sfh.predict(1, like, fit, STARS), mock)
    unshifted = dataclasses.replace(fit, samples=fit.samples | {"completeness_shift": np.zeros((1, 1))})
    assert np.median(sfh.predict(1, like, unshifted, STARS).mag[:, 0]) < np.median(mock.mag[:, 0]) - 0.2


def test_a_history_with_artificial_stars():
    rng, recovery, cut = np.random.default_rng(0), Sigmoid("V", 5.5, 0.3), HardCut("V", 6.5)
    v = rng.uniform(0, 9, 20_000)
    mag = np.column_stack([v, 0.8 * v + rng.normal(0, 0.1, v.size)])
    residual = np.where(
        (rng.random(v.size) < recovery(v))[:, None], NOISE(mag) * rng.standard_normal(mag.shape), np.nan
    )
    mock = sfh.simulate(0, grid(), sfh.Bursts(**BURST), STARS, err=NOISE, completeness=[recovery, cut]).photometry
    unstated = jc.Photometry(mock.bands, mock.mag[:300], 0.0)
    tests = jc.ArtificialStars(mock.bands, mag, residual)
    like = sfh.Likelihood(grid(), unstated, completeness=cut, artificial_stars=tests, kind="l1")
    assert_alike(sfh.predict(1, like, fit_at(like), STARS), mock)
