"""Every likelihood, new or from any release's file, has `ids` and `explained`."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import equinox as eqx
import h5py
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import brightest, imf, sfh

pytestmark = pytest.mark.light
HERE = Path(__file__).parent
make = SimpleNamespace(**runpy.run_path(str(HERE / "make.py")))
LETTERS = list("abcdef")


@pytest.mark.parametrize(
    ("name", "version", "ids"),
    [
        ("demographics", 1, [1, 2]),
        ("demographics_fields", 1, [*"wxyz", "1", "2"]),
        ("populations", 1, [1, 2, 3, 4, 5, 6]),
        ("populations_paper", 2, LETTERS),
        ("sfh_l1", 2, LETTERS),
        ("sfh_poisson", 1, [1, 2, 3, 4, 5, 6]),
        ("sfh_chi2_gamma", 2, LETTERS),
        ("brightest_ranks", 2, [1, 2, 3]),
        ("imf", 1, [1, 2]),
    ],
)
def test_old_files(name, version, ids, tmp_path):
    (path := tmp_path / "old.h5").write_bytes(make.kept_bytes(HERE, name, version))
    like = jc.load(path)
    assert like.ids.tolist() == ids
    assert type(like.explained) is np.ndarray and like.explained.dtype == bool
    assert like.explained.tolist() == [True] * len(ids)


@pytest.mark.parametrize(("given", "ids"), [(None, [1, 2]), (np.array([7, 3]), [7, 3]), (["M51", 83], ["M51", "83"])])
@pytest.mark.parametrize(
    "build",
    [lambda ids: brightest.Likelihood([24.0, 25.0], 1.0, ids=ids), lambda ids: imf.Likelihood([0.3, 1.2], ids=ids)],
)
def test_ids_are_kept(build, given, ids, tmp_path):
    jc.save(like := build(given), path := tmp_path / "like.h5")
    for copy in (like, eqx.filter_jit(lambda x: x)(like), jc.load(path), jc.load(path, rebuild=True)):
        assert copy.ids.tolist() == ids
    with pytest.raises(ValueError, match="each of the 2 objects, but has 3"):
        build("abc")
    with pytest.raises(ValueError, match="inside a traced function"):
        eqx.filter_jit(lambda x: x.ids)(like)


def test_galaxies_keep_their_names_or_rows():
    table = {"sfr": [1.0, np.nan, 2.0], "log_l": [24.0, 25.0, 26.0]}
    assert jc.read_galaxies(table).ids.tolist() == [1, 3]
    named = jc.read_galaxies(table | {"Galaxy": ["M51", "M83", "NGC 628"]})
    assert (named.ids.tolist(), list(named)) == (["M51", "NGC 628"], ["log_l", "sfr"])


def with_strays(kind):
    """Stars c and g are far too red. Only g lies within the cells."""
    mag = np.vstack([make.stars().mag, [3.0, -0.5]])
    mag[2, 1] = -3.0
    catalogue = jc.Photometry(["V", "I"], mag, 0.1, ids="abcdefg")
    cells = [0, 1.2, 3, 4], [1, 3.5, 5.8]
    with pytest.warns(jc.JaxclusterWarning, match="No age explains"):
        return sfh.Likelihood(make.grid(), catalogue, age_edges=[1e8, 1.1e8], kind=kind, cells=cells)


@pytest.mark.parametrize(("kind", "strays"), [("l2", ["c", "g"]), ("poisson", ["g"])])
def test_a_history_marks_stars_and_its_indices_are_no_mask(kind, strays, tmp_path):
    like = with_strays(kind)
    assert like.ids[~like.explained].tolist() == strays
    with pytest.raises(TypeError, match=r"like\.explained"):
        _ = ~like.unexplained
    assert (~(like.unexplained < 0)).tolist() == [True] * len(strays)

    jc.save(like, path := tmp_path / "like.h5")
    with h5py.File(path, "a") as file:  # as an earlier release wrote it
        old = file["likelihood"]
        for name in ("log_uniform", "field", "observed"):
            old[f"_{name}"] = old[f"_comparison/{name}"]
        del old["_ids"], old["_explained"], old["_comparison"]
    assert jc.load(path).ids[~jc.load(path).explained].tolist() == strays
