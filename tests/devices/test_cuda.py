"""Every hot program lowers for CUDA, at the batch sizes of a 16 GB card, and calls nothing on the host.

The programs are caught as the library runs them. Lowering shows that they can be handed to a GPU's compiler, no more.
"""

import importlib
import re
import warnings
from functools import partial

import cases
import equinox as eqx
import jax
import numpyro
import numpyro.distributions as dist
import pytest
import resumable

import jaxcluster as jc
from jaxcluster import _devices
from jaxcluster.inference import batches
from jaxcluster.inference.target import Target

pytestmark = [pytest.mark.slow, pytest.mark.light]
KEY = jax.random.key(0)
# Linear algebra is done by cuSOLVER and cuBLAS.
ON_THE_DEVICE = re.compile(r"Sharding|cu(solver|blas)?_\w+|__cublas\S*")


class Lowered(Exception):
    pass


@pytest.fixture(autouse=True)
def _a_large_device(monkeypatch):
    monkeypatch.setattr(_devices, "device_memory", lambda: 16e9)


def lower(function, *args):
    arrays, rest = eqx.partition(args, eqx.is_array)
    leaves, tree = jax.tree.flatten(arrays)

    def flat(*leaves):
        return jax.tree.leaves(function(*eqx.combine(jax.tree.unflatten(tree, leaves), rest)))

    program = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
    calls = set(re.findall(r"custom_call @([\w$.]+)", program))
    assert not [name for name in calls if not ON_THE_DEVICE.fullmatch(name)]
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", program)


def catch(monkeypatch, name, run):
    """Lower the first call that `run` makes to a function, and stop there."""
    module, _, attribute = f"jaxcluster.{name}".rpartition(".")
    function = getattr(module := importlib.import_module(module), attribute)

    def spy(*args):
        lower(getattr(function, "function", function), *args)  # without a CPU's compiler options
        raise Lowered

    spy.given = lambda *first: partial(spy, *first)
    monkeypatch.setattr(module, attribute, spy)
    with pytest.raises(Lowered), warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.JaxclusterWarning)
        run()


def test_a_host_callback_is_noticed():
    with pytest.raises((AssertionError, NotImplementedError, ValueError)):
        lower(lambda x: jax.pure_callback(abs, x, x), jax.numpy.ones(2))


@pytest.mark.parametrize("name", cases.LIKELIHOODS)
def test_likelihoods_and_gradients(name):
    build, terms = cases.LIKELIHOODS[name]
    lower(jax.value_and_grad(lambda x, like: terms(like, x).sum()), jax.numpy.asarray(0.1), build())


def test_the_sums_of_set_up(monkeypatch):
    catch(monkeypatch, "demographics._kernels.kernel_sums._group_matrix", cases.LIKELIHOODS["demographics"][0])
    catch(monkeypatch, "sfh._kernels.partial_cmds._integrate", cases.LIKELIHOODS["sfh"][0])


def test_simulators(monkeypatch, grid):
    cluster, bursts = jc.populations.Cluster(8.1, 0.0, 0.0, 0.0), jc.sfh.Bursts(1.2e8, 1e7)
    catch(
        monkeypatch,
        "demographics._kernels.starlight._draw",
        lambda: jc.demographics.simulate_library(KEY, grid, 9, log_age=(7, 7.1)),
    )
    catch(monkeypatch, "populations.simulate._draw", lambda: jc.populations.simulate(KEY, cases.grid(), cluster, 9))
    catch(monkeypatch, "sfh.simulate._place", lambda: jc.sfh.simulate(KEY, cases.grid(), bursts, 9))
    catch(
        monkeypatch,
        "imf._kernels.batches._simulate",
        lambda: jc.imf.fit(KEY, cases.masses(), effects=jc.imf.Ramp(0.01, 0.1)),
    )
    lower(lambda key: jc.brightest.KthBrightest(jc.brightest.Model(), 1.0).sample(key), KEY)


@pytest.mark.parametrize("sampler", ["nuts", "metropolis", "jumps"])
def test_chains(monkeypatch, sampler):
    catch(monkeypatch, "inference.chains._advance", lambda: resumable.run(sampler, chain_method="vectorized"))


def test_abc(monkeypatch):
    catch(monkeypatch, "inference.abc._measure", lambda: resumable.run("abc"))


@pytest.mark.parametrize("program", ["_values", "_gradients"])
def test_batches_of_points(program):
    build, terms = cases.LIKELIHOODS["populations"]
    target = Target(lambda like: numpyro.factor("all", terms(like, numpyro.sample("x", dist.Uniform()))), (build(),))
    function = getattr(batches, program).function
    lower(function, target, 8, None, jax.numpy.zeros((32, 1)), jax.numpy.ones(32, bool))
