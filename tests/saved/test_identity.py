"""What a checkpoint knows a likelihood by: its inputs, and nothing that was prepared from them."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import brightest, demographics, imf, populations
from jaxcluster._identity import digest

pytestmark = pytest.mark.light
make = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("make.py"))))
CLUSTERS = jc.Photometry("V", [[-1.0], [-0.6]], 0.2)


def brighter_library(by):
    library = make.library()
    return eqx.tree_at(lambda x: x.mag, library, library.mag - by)


# How to build each with one input changed by a little, and one of its prepared arrays.
CASES = {
    "demographics": (
        lambda x: demographics.Likelihood(brighter_library(x), CLUSTERS, method="exact"),
        lambda like: like._prepared[0].seen,
    ),
    "populations": (
        lambda x: populations.Likelihood(make.grid(), make.stars(), completeness=jc.completeness.HardCut("V", 6 + x)),
        lambda like: like._log_field,
    ),
    "sfh": (lambda x: make.history(imf=jc.distributions.Kroupa(0.1 + x)), lambda like: like._table.density),
    "brightest": (lambda x: brightest.Likelihood([24.0, 25.0], 1.0, err_l=0.1 + x), lambda like: like._log_outlier),
    "imf": (lambda x: imf.Likelihood([0.3, 1.2], [imf.Ageing(3e8), imf.Ramp(0.1, 0.5 + x)]), lambda like: like._seen),
}


@pytest.mark.parametrize("method", CASES)
def test_it_follows_the_inputs_alone(method, tmp_path):
    build, prepared = CASES[method]
    like = build(0.0)
    assert all(isinstance(leaf, np.ndarray | str | int | float) for leaf in jax.tree.leaves(like._identity()))
    jc.save(like, path := tmp_path / "like.h5")
    rounded_otherwise = eqx.tree_at(prepared, like, replace_fn=lambda x: x * 1.000001)
    own = digest(like._identity())
    assert [digest(same._identity()) for same in (build(0.0), jc.load(path), rounded_otherwise)] == [own] * 3
    assert digest(build(0.001)._identity()) != own


def test_a_library_in_pieces_is_the_same_library():
    library = make.library()
    pieces = [library.select(np.arange(start, 100, 2)) for start in (0, 1)]
    whole, split = (demographics.Likelihood(x, CLUSTERS, method="exact") for x in (library, pieces))
    assert digest(whole._identity()) == digest(split._identity())
