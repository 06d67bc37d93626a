import json
import pickle
import runpy
from inspect import signature
from pathlib import Path
from types import SimpleNamespace

import equinox as eqx
import h5py
import jax
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster._opaque import UNKNOWN
from jaxcluster._resolved import selection
from jaxcluster.demographics._kernels import fitted_completeness
from jaxcluster.saving import _table

pytestmark = pytest.mark.light
HERE = Path(__file__).parent
make = SimpleNamespace(**runpy.run_path(str(HERE / "make.py")))
stars, make_grid = make.stars, make.grid
RECORDED = {
    (int(record.stem.removeprefix("numbers_v")), name): numbers
    for record in sorted(HERE.glob("numbers_v*.json"))
    for name, numbers in json.loads(record.read_text()).items()
}
WITH_INPUTS = [
    "populations_binaries",
    "populations_paper",
    "sfh_l1",
    "brightest_ranks",
    "imf_effects",
    *(pytest.param(name, marks=pytest.mark.slow) for name in ("sfh_ranges", "sfh_poisson", "sfh_chi2_gamma")),
]


@pytest.fixture
def kept(tmp_path):
    """Gives the path of a copy of a kept file."""

    def copy(name, version):
        path = tmp_path / f"{name}_v{version}.h5"
        path.write_bytes(make.kept_bytes(HERE, name, version))
        return path

    return copy


def assert_same_numbers(found, expected):
    """To float32's rounding, in terms of about 1 that are sums of larger ones."""
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=2e-5)


def saved_inputs(path):
    with h5py.File(path) as file:
        return set(file.get("inputs", ()))


@pytest.mark.parametrize(("version", "name"), RECORDED)
def test_kept_arrays_give_the_numbers_of_the_release_that_wrote_them(version, name, kept, tmp_path, monkeypatch):
    # Old arrays may not lean on these constants, which a later release is free to change.
    monkeypatch.delattr(selection, "_SCATTERS")
    monkeypatch.delattr(fitted_completeness, "_STEP")
    with h5py.File(path := kept(name, version), "a") as file:
        file.pop("inputs", None)  # or a later edition would prepare the arrays again
    old = jc.load(path)
    assert_same_numbers(make.numbers(name, old), RECORDED[version, name])

    jc.save(old, tmp_path / "new.h5")
    assert eqx.tree_equal(*(jax.tree.map(_bytes, x) for x in (old, jc.load(tmp_path / "new.h5"))))


def _bytes(leaf):
    """So that NaN equals itself."""
    return (type(leaf), leaf.shape, leaf.dtype, np.asarray(leaf).tobytes()) if eqx.is_array(leaf) else leaf


@pytest.mark.parametrize("name", WITH_INPUTS)
def test_saved_inputs_rebuild_what_the_constructor_builds(name, kept, tmp_path):
    like = make.CASES[name][0]()
    jc.save(like, path := tmp_path / "new.h5")
    arguments = set(signature(type(like).__init__).parameters) - {"self", "devices", "progress", "min_age", "max_age"}
    assert saved_inputs(path) == arguments, "An argument is not kept. See jaxcluster/saving/_table.py."
    assert jax.tree.structure(jc.load(path)) == jax.tree.structure(like)
    np.testing.assert_array_equal(make.numbers(name, jc.load(path)), make.numbers(name, like))

    jc.save(jc.load(path), path)  # a second pass must keep the inputs too
    for source in (path, kept(name, 2)):
        assert_same_numbers(make.numbers(name, jc.load(source, rebuild=True)), make.numbers(name, like))


def test_another_edition_is_prepared_again_without_reading_its_arrays(tmp_path):
    jc.save(like := make.CASES["imf"][0](), path := tmp_path / "like.h5")
    with h5py.File(path, "a") as file:
        file["likelihood/_unmoved"][...] = 0.25
    np.testing.assert_array_equal(jc.load(path)._unmoved, 0.25)
    with h5py.File(path, "a") as file:
        file["inputs"].attrs["edition"] = _table.recipe_of(like).edition - 1
        file["likelihood"].attrs["tag"] = "forgotten"
    np.testing.assert_allclose(jc.load(path)._unmoved, [0.5, 1.0], rtol=1e-6)  # the ramp at the two masses


def test_an_attribute_that_was_replaced_is_saved_as_an_input(tmp_path):
    like = jc.populations.Likelihood(make_grid(), stars())
    jc.save(eqx.tree_at(lambda x: x.membership, like, like.membership / 2), path := tmp_path / "like.h5")
    np.testing.assert_allclose(jc.load(path, rebuild=True).membership, 0.475)
    with h5py.File(path) as file:
        assert file["inputs/grid/_stars"] == file["likelihood/grid/_stars"], "the grid is stored twice"


class OwnCut(jc.completeness.HardCut):
    pass


@pytest.mark.parametrize("cut", [OwnCut("V", 6.0), jc.completeness.Function("V", lambda v: v < 6)])
def test_code_that_only_the_set_up_needed_costs_only_the_inputs(cut, tmp_path):
    like = jc.populations.Likelihood(make_grid(), stars(), completeness=cut)
    jc.save(like, path := tmp_path / "like.h5")
    assert like._inputs.value["completeness"] == [cut]
    without_inputs = eqx.tree_at(lambda x: x._inputs, like, UNKNOWN)
    assert eqx.tree_equal(jc.load(path), without_inputs)
    with pytest.raises(ValueError, match="no inputs to rebuild from"):
        jc.load(path, rebuild=True)
    if isinstance(cut, jc.completeness.Function):
        assert eqx.tree_equal(pickle.loads(pickle.dumps(like)), without_inputs)


def test_a_grid_with_atmospheres(grid, tmp_path):
    jc.save(grid, tmp_path / "grid.h5")
    np.testing.assert_array_equal(
        *(x.isochrone(8.0, -0.3).extinction(1.0) for x in (grid, jc.load(tmp_path / "grid.h5")))
    )


def test_damage_never_gives_a_wrong_number(tmp_path):
    whole, rng, path = (HERE / "library_v1.h5").read_bytes(), np.random.default_rng(0), tmp_path / "library.h5"
    good, refused = jc.load(HERE / "library_v1.h5"), 0
    for trial in range(200):
        data = bytearray(whole[: rng.integers(len(whole))] if trial % 4 == 0 else whole)
        data[rng.integers(len(data))] ^= 1 << rng.integers(8)
        path.write_bytes(data)
        try:
            found = jc.load(path)
        except ValueError:
            refused += 1
        else:
            assert found.bands == good.bands and all(map(np.array_equal, jax.tree.leaves(found), jax.tree.leaves(good)))
    assert refused > 50


def test_what_is_refused_and_that_nothing_is_lost(tmp_path):
    jc.save(make_grid(), path := tmp_path / "thing.h5")
    own = jc.populations.Likelihood(make_grid(), stars())
    with pytest.raises(TypeError, match="code can't be saved"):
        jc.save(
            jc.demographics.Likelihood(
                make.library(),
                jc.Photometry("V", [[-1.0]], 0.2),
                completeness=jc.completeness.Function("V", lambda v: v < 0),
                method="exact",
            ),
            path,
        )
    assert list(tmp_path.iterdir()) == [path] and jc.load(path).bands == own.bands
    with h5py.File(path, "a") as file:
        file["grid/colour"] = file["grid/feh"]
    with pytest.raises(ValueError, match="grid with colour, which jaxcluster doesn't know"):
        jc.load(path)
    with h5py.File(path, "a") as file:
        del file["grid/colour"], file["grid/feh"]
    with pytest.raises(ValueError, match="damaged: its grid lacks feh"):
        jc.load(path)
    with h5py.File(path, "a") as file:
        file["grid"].attrs["tag"] = "subprocess.Popen"
    with pytest.raises(ValueError, match="doesn't know"):
        jc.load(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(ValueError, match="later release"):
        jc.load(path)
    with pytest.raises(ValueError, match="load_fit"):
        jc.load(HERE.parent / "inference/fit_v1.nc")


def test_version_1_can_name_only_its_own_classes(kept):
    with h5py.File(path := kept("grid", 1), "a") as file:
        file["grid"].attrs["type"] = "jaxcluster.sfh.history.Bursts"
    with pytest.raises(ValueError, match="Bursts that jaxcluster doesn't know"):
        jc.load(path)
