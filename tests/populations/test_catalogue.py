"""What a `Survey` finds from a table before any fit: distances, the faint limit, Gaia's columns and the priors."""

import numpy as np
import pytest
from scipy.special import ndtr

import jaxcluster as jc
from jaxcluster.populations import parallaxes
from jaxcluster.populations.survey import gaia
from jaxcluster.populations.survey.faint_limit import faint_limit
from jaxcluster.populations.survey.strays import stray_density

GAIA = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]


def summarised(parallax, error, zero_point=0.0, floor=0.0):
    phot = jc.Photometry(["V"], np.zeros((len(parallax), 1)), 0.1, parallax=parallax, parallax_err=error)
    return parallaxes.summarise(phot, np.ones(len(phot)), zero_point, floor)


def test_the_mean_parallax_has_the_scatter_that_it_claims_though_many_are_negative():
    rng = np.random.default_rng(0)
    deviates = []
    for _ in range(200):
        error = rng.uniform(0.05, 0.5, 80)
        mean = summarised(0.1 - 0.03 + error * rng.standard_t(5, 80), error, zero_point=-0.03).mean
        deviates.append((mean.value - 0.1) / mean.error)
    assert np.mean(deviates) == pytest.approx(0, abs=3 / 200**0.5)
    assert np.std(deviates) == pytest.approx(1, abs=3 / 400**0.5)


def test_the_floor_does_not_average_down_and_outliers_do_not_pull():
    parallax = np.random.default_rng(0).normal(1.0, 0.05, 20_000)
    parallax[:1000] = 8.0
    mean = summarised(parallax, np.full(20_000, 0.05), floor=0.025).mean
    assert (mean.value, mean.error) == pytest.approx((1.0, 0.025), abs=0.002)


@pytest.mark.parametrize(("distance", "most_left"), [(50.0, 0.1), (1000.0, 1.01)])
def test_each_star_has_its_own_distance_as_far_as_its_parallax_tells(distance, most_left):
    rng = np.random.default_rng(0)
    own = distance + 3 * rng.standard_normal(2000)
    found = summarised(rng.normal(1000 / own, 0.05), np.full(2000, 0.05))
    offset = 5 * np.log10(own / distance)
    assert np.std(offset - found.offset) < most_left * offset.std()
    assert np.std((offset - found.offset) / np.sqrt(found.variance)) < 1.3


@pytest.mark.parametrize("half", [None, 17.0])
def test_the_faint_limit_is_where_stars_begin_to_be_lost(half):
    rng = np.random.default_rng(0)
    mag = 19 - rng.exponential(2.5, 3000)
    if half is None:
        assert faint_limit(mag, np.ones(len(mag))).cut == pytest.approx(19, abs=0.01)
    else:
        mag = mag[rng.random(3000) < ndtr((half - mag) / 0.35)]
        assert 0.7 < ndtr((half - faint_limit(mag, np.ones(len(mag))).cut) / 0.35) < 0.95


def test_the_strays_density_is_normalised_within_the_limits():
    rng = np.random.default_rng(0)
    v = rng.uniform(10, 18, 300)
    members = np.column_stack([v, 0.2 * v - 2])
    probes = rng.uniform([10, -1], [18, 2.6], (20_000, 2))
    mag = np.concatenate([members, probes])
    weight = (np.arange(len(mag)) < 300).astype(float)
    density = stray_density(mag, 0 * mag + 0.01, np.array([1.0, 0.0]), 0, (10, 18), weight, weight > -1)
    assert density[300:].mean() * 8 * 3.6 == pytest.approx(1, abs=0.04)


def test_gaias_bands_become_a_diagram_and_spoilt_colours_count_for_less():
    sun = np.array([14.0, 14.33, 13.51])
    mag = np.array([sun, sun - [0, 0.3, 0.3], sun + 7, [14.0, np.nan, 13.51]])
    bands, values, err = gaia.as_diagram(jc.Photometry(GAIA, mag, np.where(np.isnan(mag), np.nan, 0.003)))
    assert bands == ("Gaia_G_EDR3", "Gaia_BP_EDR3-Gaia_RP_EDR3")
    np.testing.assert_allclose(values[:, 1], [0.82, 0.82, 0.82, np.nan])
    clean, blended, faint, missing = err[:, 1]
    assert clean < 0.02 < 0.2 < min(blended, faint)
    assert np.isnan(missing)
