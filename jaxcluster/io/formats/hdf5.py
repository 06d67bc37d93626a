"""HDF5: compound datasets, as astropy writes them, and groups that hold a dataset for each column."""

import io
from typing import Any

import h5py
import numpy as np

from jaxcluster import _hdf5
from jaxcluster.io import limits
from jaxcluster.io.formats import arrays, astropy_meta, headings
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.table import Column

NAME = "HDF5"
_ASTROPY_META = ".__table_column_meta__"  # ends the name of the dataset that describes a table


def matches(data: bytes) -> bool:
    return data.startswith(b"\x89HDF")


def read(label: str, data: bytes) -> list[Found]:
    """Every table of the file. A plain array of two dimensions counts only if there is no other."""
    try:
        with _hdf5.reading_foreign(io.BytesIO(data)) as (file, members):
            _refuse_other_kinds(label, file, members)
            datasets = [node for node in members if isinstance(node, h5py.Dataset) and node.shape]
            limits.check_unpacked(label, sum(node.nbytes for node in datasets), len(data))

            tables = [_compound(label, node) for node in datasets if node.dtype.names]
            for group in (file, *(node for node in members if isinstance(node, h5py.Group))):
                tables += _of_group(group)
            return tables or [_table(arrays.columns_of(label, x[()]), x) for x in datasets if x.ndim == 2]
    except _hdf5.Unsound as error:
        raise Refused(f"{label} {error}") from error


def _refuse_other_kinds(label: str, file: h5py.File, members: list[Any]) -> None:
    if any("pandas_type" in node.attrs for node in members):
        raise Refused(f"{label} is in pandas' own layout. Read it with pandas.read_hdf, and pass the DataFrame.")
    if (kind := file.attrs.get("jaxcluster_format")) is not None:
        raise Refused(f"{label} is a {kind} that jaxcluster saved, and no table.{_hdf5.HINTS.get(kind, '')}")


def _compound(label: str, dataset: h5py.Dataset) -> Found:
    columns = arrays.columns_of(label, dataset[()])
    header: dict[str, Any] = {}
    yaml = dataset.file.get(dataset.name + _ASTROPY_META, dataset.attrs.get(_ASTROPY_META[1:]))
    if yaml is not None:
        header = astropy_meta.parse(line.decode() for line in yaml[()])
    columns = astropy_meta.with_masks(astropy_meta.annotate(columns, header))
    return _table(columns, dataset, header.get("meta"))


def _of_group(group: h5py.Group) -> list[Found]:
    columns = []
    for name in group:
        try:
            node = group[name]
        except (KeyError, RuntimeError):  # a link that leads nowhere
            if isinstance(group.get(name, getlink=True), h5py.SoftLink):
                continue
            raise
        if isinstance(node, h5py.Dataset) and node.ndim == 1 and not node.dtype.names and _ASTROPY_META not in name:
            unit = _attribute(node, "unit", "units")
            columns.append(headings.column(name, node[()], unit, _attribute(node, "description", "long_name")))
    tables = arrays.by_length(_name(group), columns)
    for table in tables:
        table.opening = _opening(group)
    return tables


def _table(columns: list[Column], node: h5py.Dataset, meta: Any = None) -> Found:
    return Found(columns, _name(node), "\n".join(filter(None, [_opening(node), astropy_meta.meta_as_text(meta or {})])))


def _name(node: Any) -> str:
    return node.name.removeprefix("/") or "the root group"


def _opening(node: Any) -> str:
    """The attributes of the file and of a table's own node."""
    attributes = {**node.file.attrs, **node.attrs}
    attributes.pop(_ASTROPY_META[1:], None)
    return astropy_meta.meta_as_text({name: np.asarray(value).tolist() for name, value in attributes.items()})


def _attribute(node: h5py.Dataset, *names: str) -> str:
    """The text of the first of these attributes that a dataset has."""
    value = next((node.attrs[name] for name in names if name in node.attrs), "")
    return astropy_meta.meta_as_text(np.asarray(value).tolist())
