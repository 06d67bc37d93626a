"""An accelerator's batch sizes give the CPU's results, and sequential work keeps to the CPU."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxcluster as jc
from jaxcluster import _devices, imf
from jaxcluster import demographics as dg
from jaxcluster.demographics._kernels import tiles
from jaxcluster.imf._kernels import batches
from jaxcluster.inference import chains, mixtures, sequential
from jaxcluster.inference.abc_proposal import seeds

pytestmark = pytest.mark.light


def with_large_device(monkeypatch):
    monkeypatch.setattr(_devices, "device_memory", lambda: 16e9)


def test_kernel_sums_in_large_steps(monkeypatch):
    rng = np.random.default_rng(0)
    mag, log_weight = rng.normal(size=(64 * tiles.TILE, 2)), rng.normal(size=64 * tiles.TILE)
    observed = rng.normal(size=(40, 2))
    library, rows, _ = tiles.make_tiles(mag.astype(np.float32))
    groups, place = tiles.make_groups(observed, np.full((40, 2), 0.1), np.zeros((40, 2), bool))
    with_large_device(monkeypatch)
    assert tiles.tiles_at_once(64) == 64 < tiles.tiles_at_once(10**5)

    def sums(weights):  # compiled here, so with these steps
        return tiles._log_sum(weights, jax.device_put(library), groups, 1e-4).ravel()[place]

    found, pull = jax.vjp(jax.jit(sums), log_weight[rows].astype(np.float32))
    terms = np.exp(log_weight - np.sum((observed[:, None] - mag) ** 2, axis=-1) / 0.02)
    np.testing.assert_allclose(found, np.log(terms.sum(axis=1)), atol=2e-4)
    shares = np.sum(terms / terms.sum(axis=1, keepdims=True), axis=0)
    np.testing.assert_allclose(pull(np.ones(40, np.float32))[0], shares[rows], atol=2e-4)


def test_a_library_in_large_batches(monkeypatch, grid):
    """Each batch has its own random numbers, so only the distributions agree."""

    def light():
        ranges = {"log_mass": (3, 3.1), "log_age": (7, 7.02), "a_v": (0, 0.1)}
        return dg.simulate_library(0, grid, 10_000, progress=False, **ranges).mag

    usual = light()
    with_large_device(monkeypatch)
    large = light()
    assert not np.array_equal(usual, large)
    assert stats.ks_2samp(usual, large).pvalue.min() > 1e-3


def simulations(model, fixed, count):
    clusters = batches.Clusters(batches.Forward(model, fixed, ()), imf.Distances(np.arange(1.0, 11.0)))
    values = {"total_mass": np.linspace(5, 9, count, dtype=np.float32)}
    return list(clusters.run(seeds(np.random.default_rng(0), count), values, "born"))


def test_clusters_in_large_batches(monkeypatch):
    usual = simulations(imf.Kroupa, {}, 600)
    with_large_device(monkeypatch)
    ((rows, (born,)),) = simulations(imf.Kroupa, {}, 600)
    assert len(usual) > 1 and len(rows) == 600
    np.testing.assert_allclose(born, np.concatenate([part[0] for _, part in usual]), rtol=1e-5)


class Reached(Exception):
    """It holds the default device."""


def stop(*_):
    raise Reached(jax.default_device.value)


def device_of(run):
    with pytest.raises(Reached) as reached:
        run()
    return reached.value.args[0]


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


@pytest.mark.usefixtures("accelerator")
def test_attachment_keeps_to_the_cpu(monkeypatch):
    cpu, fixed = jax.devices("cpu")[0], {"mean_piece": 0.25, "alpha": 0.3, "gamma": 1.0}
    monkeypatch.setattr("jaxcluster.imf.model._sample", stop)
    assert device_of(lambda: imf.PreferentialAttachment(**fixed, total_mass=9.0).sample(0)) == cpu
    assert device_of(lambda: imf.Kroupa(n_stars=9).sample(0)) is None
    monkeypatch.setattr(batches._simulate, "given", lambda *_: stop)
    assert device_of(lambda: simulations(imf.PreferentialAttachment, fixed, 3)) == cpu
    assert device_of(lambda: simulations(imf.Kroupa, {}, 3)) is None


@pytest.mark.usefixtures("accelerator")
def test_reversible_jump_keeps_to_the_cpu_if_its_data_are_small(monkeypatch):
    monkeypatch.setattr(chains, "run", lambda *args, **options: stop())

    def run(size, **options):
        priors = {"location": dist.Uniform(0, 1), "scale": dist.Uniform(1, 2)}
        data = np.zeros(size, np.float32)
        return device_of(lambda: jc.inference.reversible_jump(0, _flat, data, **priors, **options))

    assert run(10) == jax.devices("cpu")[0]
    assert run(10, chain_method="vectorized") is None
    assert run(mixtures._SMALL_DATA) is None


def _flat(mixture, extras, data):
    return data[0]


@pytest.mark.usefixtures("accelerator")
def test_the_users_choice_of_devices_stands(monkeypatch):
    with jax.default_device(jax.devices()[0]):
        assert sequential.spare_cpu() is None

    def no_cpu(backend):
        raise RuntimeError("Unknown backend cpu")

    monkeypatch.setattr(jax, "local_devices", no_cpu)
    assert sequential.spare_cpu() is None


def test_a_table_that_an_accelerator_cannot_hold_is_refused(monkeypatch):
    grid = jc.stellar.mist(["V", "I"], calibrated=False)
    stars = jc.Photometry(["V", "I"], [[-4.0, -3.9], [-3.0, -2.9]], 0.1)
    monkeypatch.setattr(_devices, "device_memory", lambda: 100.0)
    with pytest.raises(MemoryError, match="on the GPU"):
        jc.sfh.Likelihood(grid, stars, completeness=jc.completeness.HardCut("V", -2.5))
