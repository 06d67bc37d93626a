"""The checks for a wrong isochrone, and the figure that shows one."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster._resolved.diagram import Diagram
from jaxcluster.populations import checks, misfit
from jaxcluster.populations.expected import Forecast
from jaxcluster.populations.residuals import residuals

TRUTH = {"log_age": 9.0, "feh": 0.0, "distance_modulus": 9.0, "a_v": 0.3, "binary_fraction": 0.5, "error_floor": 0.0}
CUT = jc.completeness.HardCut("V", 17.0)


@pytest.fixture(scope="module")
def mist():
    return jc.stellar.mist(["V", "I"])


def catalogue(grid, **changes):
    mock = pop.simulate(1, grid, pop.Cluster(**TRUTH | changes), 600, err=0.015, completeness=CUT)
    return pop.Likelihood(grid, mock.photometry, completeness=CUT, binaries=True, mass_ratios=8)


@pytest.fixture(scope="module")
def like(mist):
    return catalogue(mist)


def phrases(like, **changes):
    cluster = pop.Cluster(**TRUTH | changes)
    return {text.partition(":")[0] for text in misfit.misfit(like, cluster, pop.classify(like, cluster))}


def test_the_right_isochrone_and_one_that_is_nearly_right_pass(like):
    assert not phrases(like)
    assert not phrases(like, a_v=0.36, error_floor=0.03)


def test_an_error_floor_does_not_hide_a_wrong_isochrone(like):
    assert misfit.COLOUR_TREND in phrases(like, feh=-0.8, error_floor=0.15)


def test_a_young_isochrone_leaves_the_giants_and_predicts_absent_stars(like):
    assert phrases(like, log_age=8.2) >= {misfit.GIANTS_REJECTED, misfit.STARS_ABSENT}


def test_an_old_isochrone_leaves_the_brightest_stars(mist):
    assert misfit.BRIGHT_STARS_REJECTED in phrases(catalogue(mist, log_age=8.0), log_age=8.8)


def test_residuals_are_from_the_nearest_branch(like):
    model = Forecast(like)(pop.Cluster(**TRUTH))
    hairpin = np.array([[20.0, 19.0], [16.0, 15.6], [18.0, 16.6], [14.0, 12.2]])  # V-I is 1.0, 0.4, 1.4 and 1.8
    model = model._replace(isochrone_mag=hairpin[None], isochrone_end=np.array([4]))
    v = np.array([19.0, 17.0, 17.0, 17.0, 12.0, 17.0])
    colour = np.array([0.95, 0.5, 1.0, 1.6, 1.5, np.nan])
    found = residuals(Diagram(like.bands), model, np.column_stack([v, v - colour]))
    np.testing.assert_allclose(found, [0.1, -0.05, 0.1, 0.1, -0.3, np.nan], atol=1e-9)


def test_the_figure_frames_the_stars_that_a_wrong_fit_rejects(like):
    cluster = pop.Cluster(**TRUTH | {"log_age": 9.5})
    stars = pop.classify(like, cluster)
    v, i = like._photometry()[0].T
    assert stars["p_member"][v.argmin()] < 0.5 < stars["p_member"].mean()
    ax = pop.plot_cmd(like, cluster, stars=stars)
    assert ax.get_ylim()[1] < v.min() and ax.get_xlim()[0] < np.min(v - i)
    assert sum(len(points.get_offsets()) for points in ax.collections) == len(like)
    assert "isochrone" in ax.figure.axes[1].get_xlabel()

    own = plt.subplots()[1]
    marked = stars.assign(p_member=1.0, p_straggler=v < np.sort(v)[3])
    assert pop.plot_cmd(like, cluster, stars=marked, ax=own) is own and len(own.figure.axes) == 1
    assert "Blue stragglers (3)" in own.get_legend_handles_labels()[1]
    plt.close("all")


def test_gaias_bands_are_drawn_as_g_against_bp_rp():
    assert Diagram(["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]).short_labels == ("BP-RP", "G")


@pytest.mark.parametrize(("band", "a_v", "count"), [("Gaia_BP_EDR3", 6, 0), ("Gaia_BP_EDR3", 11, 1), ("V", 11, 0)])
def test_much_dust_in_a_broad_band_is_named(band, a_v, count):
    like = pop.Likelihood(jc.stellar.mist([band]), jc.Photometry([band], [[15.0], [16.0]], 0.1))
    assert len(list(checks.extrapolated_dust(like, pop.Cluster(7.0, 0.0, 10.0, a_v)))) == count
