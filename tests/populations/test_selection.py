import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster._resolved import catalogue, field
from jaxcluster.completeness import Function, HardCut, Ramp

pytestmark = pytest.mark.light

CLUSTER = {"log_age": 10.0, "feh": -1.2, "distance_modulus": 14.0, "a_v": 0.3, "helium": (0.25, 0.33)}
SELECTIONS = {
    # A cut, and a tenth of the stars below the turn-off sampled, as in the paper's section 5.
    "sampled": [HardCut("V", 21.0), Function("V", lambda v: jnp.where(v < 18.6, 1.0, 0.1), on="observed")],
    "ramp": [Ramp("V", 19.0, 22.0), HardCut("I", 20.02)],
    "colour": [Function(["V", "I"], lambda v, i: (v - i < 1.2) & (v < 21), on="observed")],
}


@pytest.mark.parametrize("name", SELECTIONS)
def test_the_density_is_normalised_and_is_that_of_the_simulator(make_grid, name):
    grid, selection = make_grid(), SELECTIONS[name]
    cluster = pop.Cluster(**CLUSTER, error_floor=0.06)
    v, colour = np.meshgrid(np.arange(11.42, 23, 0.04), np.arange(-0.78, 3, 0.04), indexing="ij")
    mag = np.column_stack([v.ravel(), (v - colour).ravel()])
    mag = mag[catalogue.passed(selection, ("Bessell_V", "Bessell_I"), mag) > 0]
    like = pop.Likelihood(grid, jc.Photometry(["V", "I"], mag, 0.08), membership=1 - 1e-5, completeness=selection)
    cells = np.exp(np.asarray(like.log_prob(cluster), float)) * 0.04**2
    assert cells.sum() == pytest.approx(1, abs=0.01)

    mock = pop.simulate(jax.random.key(0), grid, cluster, 20_000, err=0.08, completeness=selection, bands=["V", "I"])
    edges = np.array([11.4, 15, 17, 18.2, 18.6, 19.4, 20.2, 23])
    expected = np.histogram(mag[:, 0], edges, weights=cells / cells.sum())[0] * 20_000
    assert np.abs((np.histogram(mock.photometry.mag[:, 0], edges)[0] - expected) / np.sqrt(expected)).max() < 4


def test_the_observed_fraction_with_errors_that_grow(make_grid):
    grid, noise = make_grid(), pop.PhotonNoise(20.0)
    cluster = pop.Cluster(**CLUSTER, binary_fraction=0.4, a_v_scatter=0.2, imf_tilt=-1.0)
    everything = pop.simulate(jax.random.key(1), grid, cluster, 400_000, err=noise).photometry
    seen = everything.mag[:, 1] <= 21
    like = pop.Likelihood(
        grid, everything.select(np.flatnonzero(seen)[:5000]), binaries=True, completeness=HardCut("V", 21)
    )
    assert float(like.observed_fraction(cluster)) == pytest.approx(
        seen.mean(), abs=3.5 * np.sqrt(seen.sum()) / seen.size
    )


def test_the_observed_fraction_is_smooth_enough_in_float32_for_100_000_stars():
    grid, cut = jc.stellar.mist(["V", "I"], calibrated=False), HardCut("V", 22.0)
    phot = pop.simulate(jax.random.key(0), grid, pop.Cluster(10.0, -1.4, 15.0, 0.3), 500, completeness=cut).photometry
    like, distances = pop.Likelihood(grid, phot, completeness=cut), np.float32(15 + np.linspace(0, 0.05, 40) ** 2)
    log_seen = np.log([float(like.observed_fraction(pop.Cluster(10.0, -1.4, x, 0.3))) for x in distances])
    offsets = distances.astype(float) - 15
    assert 100_000 * np.std(log_seen - np.polyval(np.polyfit(offsets, log_seen, 2), offsets)) < 0.05


def test_a_control_field_gives_a_normalised_density_near_the_true_one():
    rng = np.random.default_rng(3)
    v = rng.normal(20, 2, 6000)
    control = np.column_stack([v, v - rng.normal(1, 0.2, v.size)])[v <= 21]
    v, colour = (x.ravel() for x in np.meshgrid(np.arange(11.05, 21, 0.1), np.arange(-0.5, 2.5, 0.1)))
    mag = np.concatenate([np.column_stack([v, v - colour]), [[19.0, np.nan]]])
    density = np.exp(field.from_control(mag, 0 * mag + 0.02, control, lambda x: x[:, 0] <= 21))
    true = np.exp(-((v - 20) ** 2) / 8 - (colour - 1) ** 2 / 0.08) / (2 * np.pi * 0.4 * 0.6915)
    assert density[:-1].sum() * 0.01 == pytest.approx(1, abs=0.01)
    assert np.abs(density[:-1] - true).sum() * 0.01 < 0.15
    assert density[-1] == pytest.approx(np.exp(-1 / 8) / np.sqrt(8 * np.pi) / 0.6915, rel=0.1)
    assert density.min() > 0
