import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import h5py
import jax
import numpy as np
import pytest

import jaxcluster as jc

pytestmark = pytest.mark.light
HERE = Path(__file__).parent
make = SimpleNamespace(**runpy.run_path(str(HERE / "make.py")))
stars, make_grid = make.stars, make.grid
RECORDED = json.loads((HERE / "numbers_v1.json").read_text())


@pytest.mark.parametrize("name", RECORDED)
def test_kept_files_give_the_numbers_of_the_release_that_wrote_them(name, tmp_path):
    (path := tmp_path / "old.h5").write_bytes(make.kept_bytes(HERE, name, 1))
    np.testing.assert_allclose(make.numbers(name, jc.load(path)), RECORDED[name], rtol=1e-5, atol=2e-5)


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
        file["grid"].attrs["tag"] = "subprocess.Popen"
    with pytest.raises(ValueError, match="doesn't know"):
        jc.load(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(ValueError, match="later release"):
        jc.load(path)
    with pytest.raises(ValueError, match="load_fit"):
        jc.load(HERE.parent / "inference/fit_v1.nc")
