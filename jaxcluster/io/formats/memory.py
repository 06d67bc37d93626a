"""Tables in memory: astropy's, pandas' and pyarrow's, NumPy's arrays, and dictionaries of arrays."""

from typing import Any

import numpy as np

from jaxcluster.io.cells import TextCells
from jaxcluster.io.formats import arrays, astropy_meta, headings, parquet
from jaxcluster.io.formats.found import Found, is_wanted
from jaxcluster.io.names import are_placeholders
from jaxcluster.io.table import Column, IsHeader

_LARGEST_EXACT_FLOAT = 2**53


def read(label: str, source: Any, is_header: IsHeader) -> Found:
    """The columns of a table in memory, with their masks, units and descriptions."""
    if hasattr(source, "isna"):
        return _from_pandas(source, is_header)
    if hasattr(source, "column_names") and hasattr(source, "schema"):
        return parquet.from_arrow(source)
    names = getattr(getattr(source, "dtype", None), "names", None)
    if names is None and hasattr(source, "keys"):
        names = list(source.keys())
    if names is not None:
        meta = source.meta if hasattr(source, "colnames") else {}
        return Found([_column(name, source[name]) for name in names], opening=astropy_meta.meta_as_text(meta))
    if hasattr(source, "__array__") and np.ndim(source) in (1, 2):
        whole = _column("", source)
        return Found([column._replace(unit=whole.unit) for column in arrays.columns_of(label, whole.values)])
    shape = f" of shape {source.shape}" if hasattr(source, "shape") else ""
    raise TypeError(
        "A table is a path, an astropy Table, a DataFrame, a dictionary of arrays or an array with a row for each "
        f"object, not {type(source).__name__}{shape}."
    )


def _from_pandas(source: Any, is_header: IsHeader) -> Found:
    """A named index follows the columns, so that their numbers stay those that pandas shows."""
    frame = source.to_frame() if source.ndim == 1 else source
    columns = [_column(name, values) for name, values in frame.items()]
    levels = [
        _column(name, frame.index.get_level_values(level).to_series())
        for level, name in enumerate(frame.index.names)
        if name is not None and name not in frame.columns
    ]
    # A reader may take a sole column, or columns with no names, by their order. An index must not upset that.
    is_read_by_order = len(columns) == 1 or are_placeholders([column.name for column in columns])
    if levels and (not is_read_by_order or is_wanted(columns + levels, is_header)):
        columns += levels
    return Found(columns, opening=astropy_meta.meta_as_text(frame.attrs))


def _column(name: Any, values: Any) -> Column:
    if hasattr(values, "isna"):
        return headings.column(str(name), _pandas_values(values))
    unit = getattr(values, "unit", None)
    description = getattr(getattr(values, "info", None), "description", None)
    return headings.column(str(name), _values(values), "" if unit is None else str(unit), description or "")


def _pandas_values(series: Any) -> np.ndarray:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iub":
        return series.to_numpy()
    mask = series.isna().to_numpy()
    if series.dtype.kind in "fiub":  # with pandas' own mask, whole numbers would come out as floats
        kind = getattr(series.dtype, "numpy_dtype", series.dtype.type)
        return np.ma.array(series.to_numpy(kind, na_value=0), mask=mask)
    return np.ma.array(series.to_numpy(object), mask=mask)


def _values(values: Any) -> Any:
    if isinstance(values, list | tuple):
        return _from_list(values)
    if hasattr(values, "info") and not hasattr(values, "__array__") and np.ndim(values):  # a SkyCoord or a Time
        return TextCells(len(values), lambda: [str(value) for value in values])
    if hasattr(values, "mask"):
        unmasked = np.asarray(getattr(values, "unmasked", values))
        return np.ma.atleast_1d(np.ma.array(unmasked, mask=np.asarray(values.mask)))
    return np.atleast_1d(np.asarray(values))


def _from_list(values: Any) -> np.ndarray:
    """Long ids beside a NaN, and cells of uneven shapes, stay Python's objects."""
    has_long_id = any(abs(int(x)) > _LARGEST_EXACT_FLOAT for x in values if isinstance(x, int | np.integer))
    try:
        return np.asarray(values, dtype=object if has_long_id else None)
    except ValueError:
        return np.fromiter(values, dtype=object)
