"""Ids and inputs stay with their own object through JAX's transformations, and cause no compilation."""

import copy
import gc
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import _opaque, imf

pytestmark = pytest.mark.light


def catalogue(ids):
    """All have the same magnitudes, so that only the ids tell them apart."""
    return jc.Photometry("V", [[1.0], [2.0], [3.0]], 0.1, ids=ids, report=f"read {ids}")


def shifted(phot):
    return eqx.tree_at(lambda x: x.mag, phot, phot.mag + 1)


KEEPING = {
    "jit": jax.jit(shifted),
    "filter_jit": eqx.filter_jit(shifted),
    "twice": lambda phot: jax.jit(shifted)(eqx.filter_jit(shifted)(phot)),
    "closure": lambda phot: jax.jit(lambda: phot)(),
    "made inside": lambda phot: jax.jit(lambda: catalogue("".join(phot.ids)))(),
    "vmap": jax.vmap(shifted),
    "scan": lambda phot: jax.lax.scan(lambda x, _: (shifted(x), None), phot, length=2)[0],
    "aux": lambda phot: jax.grad(lambda x: (x.mag.sum(), x), has_aux=True)(phot)[1],
    "device_put": jax.device_put,
    "arithmetic": lambda phot: jax.tree.map(lambda x: 2 * x + 1, phot),
    "cast": lambda phot: jax.tree.map(lambda x: x.astype(np.float16), phot),
    "second tree": lambda phot: jax.tree.map(lambda _, own: own, catalogue("pqr"), phot),
    "partition": lambda phot: eqx.combine(*reversed(eqx.partition(phot, eqx.is_array))),
    "pickle": lambda phot: pickle.loads(pickle.dumps(phot)),
    "deepcopy": copy.deepcopy,
}
LOSING = {
    "reversed": lambda phot: jax.tree.map(lambda x: x[::-1], phot),
    "masked": lambda phot: jax.tree.map(lambda x: x[np.array([True, False, True])], phot),
    "second tree changed": lambda phot: jax.tree.map(lambda _, own: own + 1, catalogue("pqr"), phot),
    "traced arithmetic": jax.jit(lambda phot: jax.tree.map(lambda x: x + 1, phot)),
    "gradient": eqx.filter_grad(lambda phot: jnp.sum(phot.mag)),
}


@pytest.mark.parametrize("name", KEEPING)
def test_a_catalogue_keeps_its_own_ids(name, precision):
    for ids in ("abc", "xyz"):
        result = KEEPING[name](catalogue(ids))
        gc.collect(0)
        assert (result.ids, result.report) == (tuple(ids), f"read {ids}")


@pytest.mark.parametrize("name", LOSING)
def test_where_they_cannot_be_known_there_are_none(name):
    for ids in ("abc", "xyz"):
        result = LOSING[name](catalogue(ids))
        assert result.ids is None
        assert pickle.loads(pickle.dumps(result)).ids is None


@pytest.mark.parametrize("jit", [jax.jit, eqx.filter_jit])
def test_other_ids_compile_nothing_and_no_trace_sees_them(jit):
    seen = []

    @jit
    def traced(phot):
        seen.append(phot.ids)
        return phot

    assert [traced(catalogue(ids)).ids for ids in ("abc", None, "xyz")] == [tuple("abc"), None, tuple("xyz")]
    assert seen == [None]


def test_a_likelihood_keeps_its_own_inputs():
    same = eqx.filter_jit(lambda like: like)
    for resolution in (1.0, 1.000001):
        assert same(imf.Likelihood([0.3, 1.2], resolution=resolution))._inputs.value["resolution"] == resolution


def test_values_are_freed():
    gc.collect()
    before = len(_opaque._ENTRIES)
    for number in range(50):
        KEEPING["jit"](catalogue([number, "b", "c"]))
    gc.collect()
    assert len(_opaque._ENTRIES) <= before + 2  # JAX's cache holds the one that it traced


def test_inputs_that_differ_only_in_ids_or_code_are_told_apart():
    functions = [jc.completeness.Function("V", lambda v, k=k: k + 0 * v) for k in (0.5, 1.0)]
    values = [catalogue("abc"), catalogue("xyz"), *functions]
    kept = [_opaque.Opaque(value) for value in values]
    assert [opaque.value.ids for opaque in kept[:2]] == [tuple("abc"), tuple("xyz")]
    assert [opaque.value(1.0) for opaque in kept[2:]] == [0.5, 1.0]
