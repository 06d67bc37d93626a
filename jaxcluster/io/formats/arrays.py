"""NumPy's .npy and .npz files, and the tables that a set of named arrays makes. Nothing is ever unpickled."""

import io
import math
import zipfile
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.lib import format as npy

from jaxcluster.io import limits
from jaxcluster.io.formats import headings
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.table import Column

NAME = "NumPy"
_LONGEST_HEADER = 100 * limits.MOST_COLUMNS  # characters


class _Pickled(Refused):
    """An array of Python's objects."""


def matches(data: bytes) -> bool:
    return data.startswith(npy.MAGIC_PREFIX)


def read(label: str, data: bytes) -> list[Found]:
    """The table in a .npy file."""
    return [Found(columns_of(label, _array(label, data)))]


def read_archive(label: str, archive: zipfile.ZipFile) -> list[Found]:
    """The tables in a .npz file. Arrays of one dimension are columns, and the others are tables by themselves."""
    named = {}
    pickled = []
    for member in archive.namelist():
        name = member.removesuffix(".npy")
        try:
            named[name] = _array(f"{label} ({name})", archive.read(member))
        except _Pickled as error:
            pickled.append((name, error))

    tables = [Found(columns_of(label, array), name) for name, array in named.items() if array.dtype.names]
    plain = {name: array for name, array in named.items() if not array.dtype.names}
    tables += by_length("the arrays", [headings.column(name, x) for name, x in plain.items() if x.ndim == 1])
    tables += [Found(columns_of(label, array), name) for name, array in plain.items() if array.ndim == 2]
    if pickled and not tables:
        raise pickled[0][1]
    for table in tables:
        table.notes += [f"Not read, since it is pickled: {name}" for name, _ in pickled]
    return tables


def _array(label: str, data: bytes) -> np.ndarray:
    stream = io.BytesIO(data)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream, max_header_size=_LONGEST_HEADER)
    if dtype.hasobject:
        raise _Pickled(
            f"{label} holds pickled Python objects, which are never loaded, since that can run code. "
            "Save arrays of numbers or of strings."
        )
    if (declared := stream.tell() + math.prod(shape) * dtype.itemsize) > len(data):
        raise Refused(f"{label} is cut short: it has {len(data):,} bytes, and its header promises {declared:,}.")
    return np.load(io.BytesIO(data), allow_pickle=False, max_header_size=_LONGEST_HEADER)


def columns_of(label: str, array: np.ndarray) -> list[Column]:
    """A structured array's fields, or a plain one's columns, which are numbered from 1."""
    if array.dtype.names:
        return [headings.column(name, np.atleast_1d(array[name])) for name in array.dtype.names]
    if array.ndim not in (1, 2):
        raise Refused(f"{label} is an array of shape {array.shape}, and a table has a row for each object.")
    rows = array[:, None] if array.ndim == 1 else array
    limits.check_columns(label, rows.shape[1])
    return [Column(str(number), values) for number, values in enumerate(rows.T, start=1)]


def by_length(name: str, columns: Sequence[Column]) -> list[Found]:
    """A table for each length that some columns have. `name` says where they are."""
    groups = defaultdict(list)
    for column in columns:
        if len(column.values):
            groups[len(column.values)].append(column)
    return [Found(group, f"{name} ({length} rows)" if len(groups) > 1 else name) for length, group in groups.items()]
