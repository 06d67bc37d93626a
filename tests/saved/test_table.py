"""The table of saved classes agrees with the code, and each kind of change is one edit to it."""

import dataclasses
from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import h5py
import jax
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import distributions, imf
from jaxcluster.demographics._kernels import tiles
from jaxcluster.saving import _table, _tree, _version1
from jaxcluster.saving._schema import Schema
from jaxcluster.stellar import corrections, extinction

pytestmark = pytest.mark.light
OLD_IMF = Path(__file__).parent / "imf_v1.h5"  # its one effect is Ramp(zero=0.1, full=0.5)
DISTRIBUTIONS = {
    "broken_power_law": lambda: distributions.BrokenPowerLaw([-1.0, -2.5], [0.2, 1.0, 9.0]),
    "chabrier_2003": lambda: distributions.Chabrier2003(0.2, 9.0),
    "chabrier_2005": lambda: distributions.Chabrier2005(0.2, 9.0),
    "kroupa": lambda: distributions.Kroupa(0.2, 9.0),
    "miller_scalo": lambda: distributions.MillerScalo(0.2, 9.0),
    "piecewise_linear": lambda: distributions.PiecewiseLinear([0.2, 1.0, 9.0], [3.0, 1.0, 0.0]),
    "power_law": lambda: distributions.PowerLaw(-2.2, 0.2, 9.0),
    "schechter": lambda: distributions.Schechter(-2.0, 5.0, 0.2),
}


@pytest.mark.parametrize("schema", _table.SCHEMAS, ids=lambda schema: schema.tag)
def test_each_class_has_the_fields_that_its_line_lists(schema):
    schema.check()


def test_tags_are_unique_and_none_is_lost():
    tags = [schema.tag for schema in _table.SCHEMAS]
    assert len(set(tags)) == len({schema.kind for schema in _table.SCHEMAS}) == len(tags)
    assert set(tags) >= {*_version1.TAGS.values(), *(f"distribution.{name}" for name in DISTRIBUTIONS)}


def test_every_class_that_a_user_may_pass_has_a_line():
    def descendants(kind):
        return {found for child in kind.__subclasses__() for found in (child, *descendants(child))}

    bases = jc.completeness.Completeness, imf.effects.Selection, imf.effects.Shift
    ours = {kind for base in bases for kind in descendants(base) if kind.__module__.startswith("jaxcluster.")}
    public = {kind for kind in ours if not kind.__name__.startswith("_")}
    public |= {getattr(distributions, name) for name in distributions.__all__}
    lacking = sorted(kind.__name__ for kind in public - {schema.kind for schema in _table.SCHEMAS})
    assert not lacking, f"Add {', '.join(lacking)} to jaxcluster/saving/_table.py."


@pytest.mark.parametrize(
    ("tag", "today", "in_all_files"),
    [
        ("grid.corrections", lambda: extinction.ANCHORS, (1.0, 3.0)),
        ("grid.corrections", corrections.narrow_wavelengths, np.geomspace(1300.0, 56000.0, 256)),
        ("demographics.visible_library", lambda: tiles.TILE, 128),
        ("demographics.groups", lambda: tiles.GROUP, 32),
        ("imf", lambda: imf.likelihood._RANGE, (1e-6, 1e5)),
    ],
)
def test_constants_that_saved_arrays_rest_on_and_no_object_carries(tag, today, in_all_files):
    remedy = f"Files rest on the old value. Make it a field of {tag!r}, with that value in `added` in the table."
    np.testing.assert_allclose(today(), in_all_files, rtol=1e-6, err_msg=remedy)


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_mass_functions_come_back(name, tmp_path):
    law = DISTRIBUTIONS[name]()
    with h5py.File(tmp_path / "law.h5", "w") as file:
        _tree.write(file, {"law": _tree.describe(law)})
        assert file["law"].attrs["tag"] == f"distribution.{name}"
        again = _tree.read(file["law"], _tree.tag_of)
    assert jax.tree.structure(again) == jax.tree.structure(law)
    for found, expected in zip(jax.tree.leaves(again), jax.tree.leaves(law), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.fixture
def edit_ramp(monkeypatch):
    """Edits the line of `imf.Ramp`, as a later release might, and adds any new lines."""

    def edit(*new_lines, **changes):
        lines = [dataclasses.replace(line, **changes) if line.tag == "imf.ramp" else line for line in _table.SCHEMAS]
        monkeypatch.setattr(_table, "SCHEMAS", [*lines, *new_lines])

    return edit


def old_ramp_and_its_copy(tmp_path):
    """From a file of version 1, and from the new file that is made of it."""
    jc.save(like := jc.load(OLD_IMF), tmp_path / "new.h5")
    return like.effects[0], jc.load(tmp_path / "new.h5").effects[0]


class LaterRamp(eqx.Module):
    start: jax.Array
    width: jax.Array
    power: int


def test_a_class_moves_and_its_fields_change(edit_ramp, tmp_path):
    edit_ramp(kind=LaterRamp)
    with pytest.raises(TypeError, match=r"LaterRamp and its line .* differ in full, power, start, width, zero"):
        jc.load(OLD_IMF)

    added = {"width": lambda fields: fields["full"] - fields["start"], "power": 1}
    edit_ramp(renamed={"zero": "start", "full": None}, added=added)
    for ramp in old_ramp_and_its_copy(tmp_path):
        assert type(ramp) is LaterRamp
        assert (ramp.start, ramp.width, ramp.power) == pytest.approx((0.1, 0.4, 1))


class End(NamedTuple):
    mass: jax.Array


class SplitRamp(eqx.Module):
    ends: tuple[End, End]


def test_a_class_is_split(edit_ramp, tmp_path):
    new_lines = Schema("imf.split_ramp", SplitRamp, "ends"), Schema("imf.end", End, "mass")
    edit_ramp(*new_lines, kind=lambda zero, full: SplitRamp((End(zero), End(full))))
    for ramp in old_ramp_and_its_copy(tmp_path):
        assert [end.mass for end in ramp.ends] == pytest.approx([0.1, 0.5])


def test_a_later_argument_takes_the_value_that_older_files_mean(monkeypatch, tmp_path):
    jc.save(imf.Likelihood([0.25, 1.25]), path := tmp_path / "like.h5")
    with h5py.File(path, "a") as file:
        del file["inputs/resolution"]
    later = dataclasses.replace(_table.recipe_named("imf", path), added={"resolution": 0.5})
    monkeypatch.setattr(_table, "RECIPES", [later])
    jc.save(jc.load(path), copy := tmp_path / "copy.h5")
    for source in (path, copy):
        assert eqx.tree_equal(jc.load(source, rebuild=True), imf.Likelihood([0.25, 1.25], resolution=0.5))
