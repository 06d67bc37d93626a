"""The YAML in which astropy keeps a table's units, descriptions and masks, in ECSV, FITS, HDF5 and Parquet.

It is read as plain data. astropy's own reader builds its classes from it, and refuses the table if one column is amiss.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcluster.io.cells import TextCells, as_text
from jaxcluster.io.formats import headings
from jaxcluster.io.table import Column

_SERIALIZED = "__serialized_columns__"
_MASK = ".mask"


def parse(lines: Iterable[str]) -> dict[str, Any]:
    """The header, with `datatype`, a dictionary for each column, and `meta`, one for the table. Raises ValueError."""
    import yaml

    try:
        header = yaml.load("\n".join(lines), _plain_loader())
    except (yaml.YAMLError, TypeError) as error:
        raise ValueError(" ".join(str(error).split())) from error
    fields = header.get("datatype") if isinstance(header, dict) else None
    if not isinstance(fields, list) or not all(isinstance(field, dict) and "name" in field for field in fields):
        raise ValueError("it doesn't list the columns")
    return header | {"meta": _as_mapping(header.get("meta"))}


@functools.cache
def _plain_loader() -> Any:
    """A loader that gives text, lists and dictionaries alone, whatever the tags. A column may be called `no`."""
    import yaml

    return getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def _as_mapping(node: Any) -> dict[str, Any]:
    """YAML writes an ordered dictionary as a list of dictionaries of one entry."""
    parts = node if isinstance(node, list) else [node]
    return {key: value for part in parts if isinstance(part, dict) for key, value in part.items()}


def annotate(columns: Sequence[Column], header: Mapping[str, Any]) -> list[Column]:
    """The columns with the units and descriptions of a parsed header."""
    fields = {str(field["name"]): field for field in header.get("datatype", ())}
    serialized = _as_mapping(header.get("meta", {}).get(_SERIALIZED))
    annotated = []
    for column in columns:
        heading = column.heading or column.name
        mixin = _as_mapping(serialized.get(heading))
        said = mixin | _as_mapping(mixin.get("__info__")) | fields.get(heading, {})
        unit = said.get("unit", "")
        unit = unit.get("unit", "") if isinstance(unit, dict) else unit
        description = str(said.get("description", "")) or column.description
        annotated.append(headings.column(heading, column.values, str(unit) or column.unit, description))
    return annotated


def with_masks(columns: Sequence[Column], keep_masks: bool = False) -> list[Column]:
    """Apply each column `NAME.mask`, in which astropy keeps which values of `NAME` are masked, and drop it."""
    names = {column.heading or column.name for column in columns}
    masks = {
        column.name: column.values
        for column in columns
        if column.name.endswith(_MASK) and column.name.removesuffix(_MASK) in names and _is_boolean(column.values)
    }
    result = []
    for column in columns:
        if (mask := masks.get((column.heading or column.name) + _MASK)) is not None:
            column = column._replace(values=_masked(column.values, np.asarray(mask)))
        if keep_masks or column.name not in masks:
            result.append(column)
    return result


def _is_boolean(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.dtype == bool


def _masked(values: Any, mask: np.ndarray) -> Any:
    if not isinstance(values, TextCells):
        return np.ma.array(values, mask=mask)
    return TextCells(len(values), lambda: np.where(mask, "", as_text(values)).tolist(), precision=values.precision)


def meta_as_text(meta: Any) -> str:
    """What a table's metadata says, with a line for each value. What astropy says of single columns is left out."""
    lines = []
    seen = set()  # YAML can refer to one part any number of times
    waiting = [("", meta)]
    while waiting:
        key, value = waiting.pop()
        if not isinstance(value, Mapping | list | tuple):
            text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
            lines.append(f"{key}: {text}" if key else text)
        elif id(value) not in seen and key != _SERIALIZED:
            seen.add(id(value))
            parts = value.items() if isinstance(value, Mapping) else [(key, part) for part in value]
            waiting += reversed([(str(name), part) for name, part in parts])
    return "\n".join(lines)
