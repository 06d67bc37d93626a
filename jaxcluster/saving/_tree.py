"""Python values as trees of HDF5 groups. Each node's attribute `form` says what it holds.

| `form` | Node |
|---|---|
| `jax`, `numpy` | A dataset with that kind of array |
| `value` | A number, a string or None, as JSON in the attribute `value` |
| `opaque` | What only the host uses, such as names: JSON in the dataset `text` |
| `tuple`, `list`, `dict` | A group with a member for each entry, in order |
| `object` | A group with the attribute `tag`, and a member for each field |
"""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import h5py
import jax
import jax.numpy as jnp
import numpy as np

from jaxcluster import _hdf5
from jaxcluster._opaque import Opaque
from jaxcluster._util import as_float
from jaxcluster.saving import _table


class NotData(TypeError):
    """A value is code, or of a class that has no tag."""


class Group(NamedTuple):
    """An HDF5 group that is yet to be written. Each member is another, or an array."""

    attributes: dict[str, Any]
    members: Mapping[str, Any]


def describe(value: Any) -> Any:
    """`value` as a `Group`, or an array as it is. All that can't be saved is refused here, before any is written."""
    if isinstance(value, jax.Array | np.ndarray):
        return _checked_array(value)
    attributes, members = _one_level(value)
    return Group(attributes, {name: describe(member) for name, member in members.items()})


def _checked_array(array: jax.Array | np.ndarray) -> jax.Array | np.ndarray:
    if isinstance(array, jax.Array) and not array.is_fully_addressable and not array.is_fully_replicated:
        raise ValueError("No one process holds all of this likelihood, so it can't be saved. Save its library.")
    if array.dtype.kind in "OU":
        raise NotData(f"This holds an array of {array.dtype}, and only arrays of numbers can be saved.")
    return array


def _one_level(value: Any) -> tuple[dict[str, str], dict[str, Any]]:
    """The attributes and the members of the group for anything but an array."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | int | float | None):
        return {"form": "value", "value": json.dumps(value)}, {}
    if isinstance(value, Opaque):  # a function there serves only a check, which is then skipped
        text = json.dumps(None if callable(value.value) else value.value)
        return {"form": "opaque"}, {"text": np.frombuffer(text.encode(), np.uint8)}
    if type(value) is dict:
        return {"form": "dict"}, value
    if type(value) in (tuple, list):
        return {"form": type(value).__name__}, {str(index): entry for index, entry in enumerate(value)}
    if schema := _table.schema_of(value):
        return {"form": "object", "tag": schema.tag}, schema.take_apart(value)
    if type(value).__module__.startswith("jaxcluster."):
        raise NotData(f"{type(value).__name__} can't be saved, since it has no line in jaxcluster/saving/_table.py.")
    raise NotData(f"This holds {value!r}, and code can't be saved. For a completeness, use completeness.Table instead.")


def write(file: h5py.Group, members: Mapping[str, Any]) -> None:
    """Write what `describe` gave, by name. An array that occurs again becomes a link, and takes no more room."""
    datasets: dict[int, h5py.Dataset] = {}  # by the array's id

    def add(parent: h5py.Group, members: Mapping[str, Any]) -> None:
        for name, member in members.items():
            if isinstance(member, Group):
                group = parent.create_group(name, track_order=True)
                group.attrs.update(member.attributes)
                add(group, member.members)
            elif id(member) in datasets:
                parent[name] = datasets[id(member)]
            else:
                dataset = _hdf5.put(parent, name, member)
                dataset.attrs["form"] = "jax" if isinstance(member, jax.Array) else "numpy"
                datasets[id(member)] = dataset

    add(file, members)


def tag_of(group: h5py.Group) -> str:
    """An object's tag, in today's format version."""
    return group.attrs["tag"]


def read(node: Any, tag_of: Callable[[h5py.Group], str]) -> Any:
    """The value that a node holds, made of today's classes. `tag_of` is that of the file's format version."""
    form = node.attrs["form"]
    if form in ("jax", "numpy"):
        values = np.asarray(node[()])
        if form == "numpy":
            return values
        return as_float(values) if values.dtype.kind == "f" else jnp.asarray(values)
    if form == "value":
        return json.loads(node.attrs["value"])

    members = {name: read(member, tag_of) for name, member in node.items()}
    if form == "opaque":
        return Opaque(_tuples(json.loads(members["text"].tobytes())))
    if form == "dict":
        return members
    if form == "tuple":
        return tuple(members.values())
    if form == "list":
        return list(members.values())
    path = node.file.filename
    return _table.schema_tagged(tag_of(node), path).put_together(members, path)


def _tuples(value: Any) -> Any:
    """JSON has made lists of all tuples."""
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
