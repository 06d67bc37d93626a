"""Libraries, grids and prepared likelihoods as HDF5. Nothing is pickled, and loading runs no code from the file.

A library is plain columns. A grid or a likelihood is a tree of groups, in which each object has a stable tag and a
member for each field. A likelihood's file also holds its inputs, from which it can be prepared again.

`_table.py` ties the tags to today's classes, and says what to do when a class changes.
"""

import os
from typing import Any

from jaxcluster import _hdf5, demographics
from jaxcluster._util import require_memory
from jaxcluster.demographics import library
from jaxcluster.saving import _table, _tree, _version1
from jaxcluster.stellar import IsochroneGrid

__all__ = ["load", "save"]

FORMAT_VERSIONS = {"library": library.FORMAT_VERSION, "grid": 2, "likelihood": 2}


def save(thing: Any, path: str | os.PathLike[str]) -> None:
    """Write a `Library`, an `IsochroneGrid` or any method's `Likelihood`, so that every later release can read it.

    Args:
        thing: What to save. Code is never saved, so a likelihood that calls a function of yours is refused. One that
            needed your function only while it was prepared is saved without its inputs.
        path: The HDF5 file. An old one is replaced only once the new one is whole.

    Example:
        ```python
        jc.save(like, "like.h5")
        like = jc.load("like.h5")
        ```
    """
    if isinstance(thing, demographics.Library):
        library.save_library(thing, path)
        return
    if type(thing) not in (IsochroneGrid, *_table.LIKELIHOODS):
        raise TypeError(
            f"save takes a Library, a grid or a Likelihood, not {type(thing).__name__}. A Fit saves itself."
        )
    kind = "grid" if isinstance(thing, IsochroneGrid) else "likelihood"
    groups = {kind: _tree.describe(thing)}
    if (inputs := _describe_inputs(thing)) is not None:
        groups["inputs"] = inputs
    with _hdf5.writing(path, kind, FORMAT_VERSIONS[kind]) as file:
        _tree.write(file, groups)


def load(path: str | os.PathLike[str], *, rebuild: bool = False) -> Any:
    """Read a file written by `save`, in this release or an earlier one.

    Args:
        path: The HDF5 file.
        rebuild: Prepare a likelihood again from its saved inputs, with this release's code and in the working
            precision. By default that is done only if this release has corrected how the method is prepared.

    Returns:
        The `Library`, `IsochroneGrid` or `Likelihood`, on one device.
    """
    with _hdf5.reading(path, FORMAT_VERSIONS) as file:
        kind = file.attrs["jaxcluster_format"]
        if rebuild and "inputs" not in file:
            raise ValueError(
                f"{path} holds no inputs to rebuild from, so load it without rebuild=True. Inputs are lacking in "
                "libraries, grids, demographics likelihoods, files of format version 1, and likelihoods made with "
                "your own function or distribution."
            )
        if kind == "library":
            return library.load_library(path)
        require_memory(2 * os.path.getsize(path), f"Loading {path}", "Use a machine with more memory.")
        tag_of = _version1.tag_of if file.attrs["format_version"] == 1 else _tree.tag_of
        if "inputs" not in file:
            thing = _tree.read(file[kind], tag_of)
            if isinstance(thing, IsochroneGrid) and thing._corrections is not None:
                thing._corrections.warn_of_old_zero_points()
            return thing

        saved = file["inputs"]
        recipe = _table.recipe_named(saved.attrs["method"], path)
        if not rebuild and saved.attrs["edition"] == recipe.edition:
            others = {name: _tree.read(saved[name], tag_of) for name in saved if name not in recipe.attribute_names}
            return recipe.with_inputs(_tree.read(file[kind], tag_of), others)
        inputs = _tree.read(saved, tag_of)
    # Once the file is closed, so that an error in the set-up is not taken for damage.
    return recipe.rebuild(inputs, path)


def _describe_inputs(thing: Any) -> _tree.Group | None:
    """The group `inputs`, or None unless all of them are known and none is code."""
    recipe = _table.recipe_of(thing)
    if recipe is None or (inputs := recipe.inputs_of(thing)) is None:
        return None
    try:
        group = _tree.describe(inputs)
    except _tree.NotData:
        return None
    group.attributes.update(method=recipe.method, edition=recipe.edition)
    return group
