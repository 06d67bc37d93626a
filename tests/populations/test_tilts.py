"""The tilts of the mass function, of the binary fraction and of the mass ratios."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import populations as pop

pytestmark = pytest.mark.light

PLAIN = {"log_age": 9.6, "feh": -1.0, "distance_modulus": 10.0, "a_v": 0.1, "helium": 0.25, "binary_fraction": 0.5}
TILTS = {"low_mass_tilt": 1.2, "binary_tilt": 0.9, "mass_ratio_tilt": 0.7}
STEEP = {"imf": jc.distributions.PowerLaw(-2.35, 0.1, 10.0), "imf_tilt": -1.0}


@pytest.fixture(scope="module")
def mock(make_grid):
    return pop.simulate(0, make_grid(), pop.Cluster(**PLAIN, **TILTS, **STEEP), 20_000)


def test_the_simulator_draws_the_stated_laws(make_grid, mock):
    mass = np.linspace(*np.asarray(make_grid().isochrone(9.6, -1.0, 0.25).mass)[[0, -1]], 5000)
    assert mass[-1] > 1.05
    below = np.cumsum(mass**-2.35 * mass ** np.where(mass < 1, 1.2, -1.0))
    assert stats.kstest(mock.mass, lambda m: np.interp(m, mass, below / below[-1])).pvalue > 1e-3

    paired = mock.mass_ratio > 0
    assert stats.kstest(mock.mass_ratio[paired], stats.powerlaw(1.7).cdf).pvalue > 1e-3
    chance = mock.mass**0.9 / (1 + mock.mass**0.9)
    for rows in np.array_split(np.argsort(mock.mass), 4):
        assert paired[rows].mean() == pytest.approx(chance[rows].mean(), abs=4 * 0.5 / len(rows) ** 0.5)


def test_the_likelihood_peaks_at_the_simulated_tilts_and_has_their_gradient(make_grid, mock):
    few = mock.photometry.select(np.arange(20_000) < 3000)
    like = pop.Likelihood(make_grid(), few, binaries=True, membership=1.0, mass_ratios=16)

    @eqx.filter_jit
    @eqx.filter_value_and_grad
    def total(tilts, like):
        return like.log_prob(pop.Cluster(**PLAIN, **dict(zip(TILTS, tilts, strict=True)), **STEEP)).sum()

    truth = jnp.array(list(TILTS.values()))
    gradient = total(truth, like)[1]
    up, down = ([jax.device_get(total(truth + sign * step, like)) for step in 0.1 * np.eye(3)] for sign in (1, -1))
    np.testing.assert_allclose(gradient, [(a[0] - b[0]) / 0.2 for a, b in zip(up, down, strict=True)], atol=0.5)

    covariance = np.linalg.inv([(b[1] - a[1]) / 0.2 for a, b in zip(up, down, strict=True)])
    sd = np.sqrt(np.diag(covariance))
    assert np.all(sd < 0.2)
    assert np.all(np.abs(covariance @ gradient) < 3.5 * sd)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"mass_ratio_tilt": -1.0}, "mass_ratio_tilt = -1 is impossible"),
        ({"straggler_fraction": -0.1}, "straggler_fraction = -0.1 is impossible"),
        ({"straggler_fraction": [0.1, 0.2]}, "straggler_fraction is one number"),
    ],
)
def test_impossible_values_are_named(make_grid, given, message):
    with pytest.raises(ValueError, match=message):
        pop.simulate(0, make_grid(), pop.Cluster(**PLAIN, **given), 10)
