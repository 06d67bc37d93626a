"""Parquet, with the units that astropy, a VOTable header or a column's own metadata give."""

import json
from typing import Any

import numpy as np

from jaxcluster.io import limits
from jaxcluster.io.cells import TextCells
from jaxcluster.io.formats import astropy_meta, headings, votable
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.table import Column

NAME = "Parquet"
_SIGNATURE = b"PAR1"  # at both ends of the file
_ASTROPY_KEY = "table_meta_yaml"
_VOTABLE_KEY = "IVOA.VOTable-Parquet.content"
_MACHINE_KEYS = ("pandas", "ARROW:", "table::", "IVOA.", "org.apache.", _ASTROPY_KEY)
_UNNAMED_INDEX = "__index_level_"


def matches(data: bytes) -> bool:
    return data.startswith(_SIGNATURE) and b"\0" in data[:1000]  # a text may start with a column PAR1


def read(label: str, data: bytes) -> list[Found]:
    """The file's one table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    if not data.endswith(_SIGNATURE):
        raise Refused(f"{label} is cut short: the index at the end of a Parquet file is missing. Fetch it again.")
    file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True)
    limits.check_columns(label, file.metadata.num_columns)
    limits.check_unpacked(label, _declared_size(file.metadata), len(data))

    # One long string may stand for any number of cells, so strings are kept as a dictionary until they are used.
    strings = [number for number, column in enumerate(file.schema) if column.physical_type == "BYTE_ARRAY"]
    file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True, read_dictionary=strings)
    return [from_arrow(file.read(use_threads=False))]


def _declared_size(metadata: Any) -> int:
    """In bytes, once unpacked."""
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    cells = sum(group.column(number).num_values for group in groups for number in range(group.num_columns))
    return max(limits.BYTES_PER_CELL * cells, sum(group.total_byte_size for group in groups))


def from_arrow(table: Any) -> Found:
    """A table of pyarrow's."""
    metadata = _decoded(table.schema.metadata)
    columns = []
    for field, values in zip(table.schema, table.columns, strict=True):
        if not field.name.startswith(_UNNAMED_INDEX):
            said = _decoded(field.metadata)
            unit = said.get("unit", said.get("units", ""))
            columns.append(headings.column(field.name, _values(values), unit, said.get("description", "")))
    remarks = [f"{key}: {value}" for key, value in metadata.items() if not key.startswith(_MACHINE_KEYS)]

    if _ASTROPY_KEY in metadata:
        header = astropy_meta.parse(metadata[_ASTROPY_KEY].split("\n"))
        columns = astropy_meta.with_masks(astropy_meta.annotate(columns, header))
        remarks.append(astropy_meta.meta_as_text(header["meta"]))
    elif _VOTABLE_KEY in metadata:
        described = votable.read("Its VOTable header", metadata[_VOTABLE_KEY].encode())[0]
        pairs = zip(described.columns, columns, strict=True)
        columns = [description._replace(values=column.values) for description, column in pairs]
        remarks.append(described.opening)
    if "pandas" in metadata and len(columns) > 1:
        columns += _counting_indices(json.loads(metadata["pandas"]), table.num_rows)
    return Found(columns, opening="\n".join(filter(None, remarks)))


def _decoded(metadata: dict[bytes, bytes] | None) -> dict[str, str]:
    return {key.decode(errors="replace"): value.decode(errors="replace") for key, value in (metadata or {}).items()}


def _counting_indices(pandas_metadata: dict[str, Any], rows: int) -> list[Column]:
    """pandas stores a named index that counts evenly, such as ids from 1, by its ends alone."""
    columns = []
    for index in pandas_metadata.get("index_columns", ()):
        if isinstance(index, dict) and index.get("name"):
            ids = range(index["start"], index["stop"], index["step"])
            columns += [Column(str(index["name"]), np.array(ids))] if len(ids) == rows else []
    return columns


def _values(column: Any) -> Any:
    import pyarrow as pa

    is_boolean = pa.types.is_boolean(column.type)
    if is_boolean or pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        if not column.null_count:
            return column.to_numpy()
        filled = column.fill_null(False if is_boolean else 0)  # or whole numbers would come out as floats
        return np.ma.array(filled.to_numpy(), mask=column.is_null().to_numpy())
    return TextCells(len(column), lambda: [_text(cell) for cell in column.to_pylist()])


def _text(cell: Any) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return "" if cell is None else str(cell)
