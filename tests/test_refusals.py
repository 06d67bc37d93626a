"""Values that are plainly mistakes are named before any work starts."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from astropy import units as u

import jaxcluster as jc
from jaxcluster import brightest as br
from jaxcluster import demographics as dg
from jaxcluster import imf, sfh
from jaxcluster import populations as pop
from jaxcluster._resolved.observe import BATCH
from jaxcluster.completeness import Function, HardCut

pytestmark = pytest.mark.light
make = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent / "saved/make.py")))
HUGE = 10**9
CLUSTER = pop.Cluster(8.1, 0.0, 0.0, 0.0)
CONTRADICTION = [HardCut("V", 3.0), Function("V", lambda v: v > 3.1, on="observed")]
AT_ONCE = f"Only 0 of {8 * BATCH} "


def isochrone_fit(**options):
    return pop.Likelihood(make.grid(), make.stars(), **options)


def mock_cluster(size=1, **options):
    return pop.simulate(0, make.grid(), CLUSTER, size, **options)


REFUSED = [
    (lambda: br.Likelihood([25, 26], [1, 10], err_sfr=10), "err_sfr above the limit of 2 dex"),
    (lambda: br.Likelihood([25, 26], [1, 10], err_l=1e24), "err_l above the limit of 10 dex"),
    (lambda: br.Model().cdf(25, 1, err_sfr=4), "at most 2"),
    (lambda: br.Model().prob_fewer(1, err_sfr=4), "at most 2"),
    (lambda: br.KthBrightest(br.Model(), 1, err_l=11), "at most 10"),
    (lambda: br.Model(t_min=10, t_max=1000), "ages in years"),
    (lambda: br.Model().cdf(25, 1, k=HUGE), "k can be at most"),
    (lambda: br.simulate(0, br.Model(), 1.0, k=HUGE), "k can be at most"),
    (lambda: imf.Kroupa(0.1, 100), r"distributions\.Kroupa"),
    (lambda: imf.Chabrier(0.1, 100), r"distributions\.Chabrier2003"),
    (lambda: imf.Ramp(0.5, 0.1), r"completeness\.Ramp"),
    (lambda: isochrone_fit(binaries=True, mass_ratios=HUGE), "mass_ratios"),
    (lambda: isochrone_fit(steps=HUGE), "steps"),
    (lambda: isochrone_fit().log_prob(pop.Cluster(11, 0, 0, 0)), "log_age = 11 is outside the grid"),
    (lambda: isochrone_fit().observed_fraction(pop.Cluster([8.1, 7], 0, 0, 0)), "log_age = 7 is outside the grid"),
    (lambda: isochrone_fit().log_prob(pop.Cluster(8.1, 0, 0, -1)), "a_v = -1 is impossible"),
    (lambda: make.history(binary_fraction=0.3, mass_ratios=HUGE), "mass_ratios"),
    (lambda: make.history(a_v=(0, 1), nodes_per_range=HUGE), "nodes_per_range"),
    (lambda: make.history(distance_modulus=(0, HUGE)), "Narrow it"),
    (lambda: make.history(kind="poisson", cells=(1e-3, 1e-3)), "Use larger ones"),
    (lambda: dg.Likelihood(make.library(), make.clusters(), resolution=1000), "resolution can be at most"),
    (lambda: mock_cluster(completeness=HardCut("V", -9.0)), AT_ONCE + "cluster stars"),
    (lambda: mock_cluster(completeness=CONTRADICTION), AT_ONCE + "cluster stars"),
    (lambda: mock_cluster(completeness=HardCut("V", 1.2), field=make.stars(), field_stars=1), AT_ONCE + "field stars"),
    (lambda: sfh.simulate(0, make.grid(), lambda age: 1.0, 1, completeness=CONTRADICTION), AT_ONCE + "formed stars"),
]


@pytest.mark.parametrize(("call", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "call",
    [
        lambda: imf.Kroupa(0.1, 2),
        lambda: imf.Chabrier(0.1, 2),
        lambda: imf.PowerLaw(0.1, 100),
        lambda: imf.Ramp(24, 26),
    ],
)
def test_what_may_be_meant_gets_a_warning(call):
    with pytest.warns(jc.JaxclusterWarning, match=r"distributions\.|completeness\.Ramp"):
        call()


def test_what_is_meant_gets_none():
    assert imf.Ramp(24 * u.solMass, 26 * u.solMass).full == 26
    assert imf.Kroupa(0.1, 0.5, -2.0).distribution.indices[1] == 0.5
    assert imf.Chabrier(0.2, 0.55).distribution.width == pytest.approx(0.55)


def test_a_traced_age_off_the_grid_is_impossible():
    log_prob = jax.jit(lambda like, log_age: like.log_prob(pop.Cluster(log_age, 0, 0, 0)))
    np.testing.assert_array_equal(log_prob(isochrone_fit(), 11.0), -np.inf)


def test_a_cut_that_few_stars_pass_is_not_refused():
    """One star in a million passes, so the first batches will likely have none."""
    rare = Function("V", lambda v: 1e-6 + 0 * v)
    assert len(mock_cluster(3, completeness=rare).photometry) == 3
