"""The one way in for every table: it finds the format from the content."""

import io
import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxcluster.io import delimited, dolphot
from jaxcluster.io.table import Column, IsHeader, Source, SourceTable
from jaxcluster.io.text import read_bytes, read_lines, to_lines

_CDS = "Byte-by-byte Description"


def read_table(source: Source, is_header: IsHeader) -> SourceTable:
    """`is_header` says whether some names are those of the wanted table, of the several that a file may hold."""
    if not isinstance(source, str | os.PathLike):
        return _from_memory(source, f"The {type(source).__name__}")
    path = Path(source)
    data = read_bytes(path)
    if data.startswith(b"SIMPLE  ="):
        return _choose(path, "FITS", lambda: _fits(data), is_header)
    if data.startswith(b"\x89HDF"):
        return _choose(path, "HDF5", lambda: _hdf5(data), is_header)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a spreadsheet or a zip archive. Save the table as CSV, or unpack it.")
    lines = to_lines(path, data)
    opening = "\n".join(lines[:2000])
    if "<VOTABLE" in opening[:5000].upper():
        return _choose(path, "VOTable", lambda: _votable(data), is_header)
    if opening.lstrip().startswith("# %ECSV"):
        return _choose(path, "ECSV", lambda: {"": _astropy(lines, format="ascii.ecsv")}, is_header)
    if _CDS in opening:
        return _choose(path, "CDS", lambda: {"": _astropy([*filter(str.strip, lines)], format="ascii.cds")}, is_header)
    if (columns := dolphot.column_file(path)) is not None:
        return dolphot.named(delimited.read(path, lines, lambda _: False), read_lines(columns))
    # VizieR's own text has a header, and no longer the layout that the ReadMe describes.
    if not opening.lstrip().startswith("#") and (description := _described(path)):
        whole = [*description, "-" * 80, *filter(str.strip, lines)]
        return _choose(path, "CDS", lambda: {"": _astropy(whole, format="ascii.cds")}, is_header)
    return delimited.read(path, lines, is_header)


def _described(path: Path) -> list[str]:
    """The section on this file in a CDS ReadMe beside it."""
    name = re.escape(re.sub(r"\.(gz|xz)$", "", path.name))
    for readme in (path.with_name(one) for one in ("ReadMe", "ReadMe.txt")):
        text = "\n".join(read_lines(readme)) if readme.is_file() else ""
        if found := re.search(
            rf"^({_CDS} of file:[^\n]*\b{name}\b[^\n]*\n-+\n.*?\n-+\n.*?)\n-{{20,}}", text, re.M | re.S
        ):
            return found[1].split("\n")
    return []


def _choose(path: Path, form: str, parse: Callable[[], Mapping[str, Any]], is_header: IsHeader) -> SourceTable:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about departures from standards that don't touch the values
            warnings.filterwarnings("error", message=".*truncated.*actual file length")
            tables = {name: _from_memory(table, f"{path}") for name, table in parse().items()}
    except MemoryError:
        raise
    except Exception as error:  # these libraries raise nearly anything on a damaged file
        raise ValueError(f"{path} can't be read as {form}, and may be damaged or cut short: {error}") from error
    if not tables:
        raise ValueError(f"{path} is a {form} file that holds no table.")
    wanted = [name for name, table in tables.items() if is_header(table.names)] or list(tables)[:1]
    if len(wanted) > 1:
        raise ValueError(
            f"{path} holds several such tables: {', '.join(wanted)}. Read the right one with astropy, and pass that."
        )
    return tables[wanted[0]]


def _astropy(source: Any, **options: Any) -> Any:
    from astropy.table import Table

    return Table.read(source, guess=False, **options)


def _votable(data: bytes) -> dict[str, Any]:
    from astropy.io.votable import parse

    tables = parse(io.BytesIO(data), verify="ignore").iter_tables()
    return {f"{t.name or ''} ({k})": t.to_table(use_names_over_ids=True) for k, t in enumerate(tables, start=1)}


class _Columns(dict):
    units: dict[str, str]
    meta = ""


def _fits(data: bytes) -> dict[str, Any]:
    """astropy.table refuses some of VizieR's files, which astropy.io.fits reads."""
    from astropy.io import fits

    tables = {}
    with fits.open(io.BytesIO(data)) as hdus:
        for number, hdu in enumerate(hdus):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                table = tables[f"{hdu.name} (HDU {number})"] = _Columns()
                table.units, table.meta = {c.name: c.unit or "" for c in hdu.columns}, repr(hdus[0].header)
                for column in hdu.columns:
                    values = np.array(hdu.data[column.name])
                    if isinstance(hdu, fits.TableHDU) and values.dtype.kind in "if":  # blanks would be read as 0
                        cells = np.char.strip(np.asarray(hdu.data).view(np.ndarray)[column.name])
                        values = np.ma.masked_where(
                            (cells == b"") | (cells == str(column.null).strip().encode()), values
                        )
                    elif column.null is not None and values.dtype.kind == "i":
                        values = np.ma.masked_equal(values, column.null)
                    table[column.name] = values
    return tables


def _hdf5(data: bytes) -> dict[str, Any]:
    """Compound datasets, as astropy writes them, and groups that hold a dataset for each column."""
    import h5py
    from astropy.table import Table

    tables: dict[str, Any] = {}
    with h5py.File(io.BytesIO(data), "r") as file:

        def visit(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset):
                if node.dtype.names:
                    tables[name] = Table.read(file, path=name)
                return
            if "pandas_type" in node.attrs:
                raise ValueError("pandas wrote it. Read it with pandas.read_hdf, and pass the DataFrame.")
            sets = {n: x for n, x in node.items() if isinstance(x, h5py.Dataset) and x.ndim == 1 and not x.dtype.names}
            if sets := {n: x for n, x in sets.items() if "__table_column_meta__" not in n}:
                table = tables[name] = _Columns({n: x[()] for n, x in sets.items()})
                table.units = {
                    n: np.asarray(x.attrs.get("unit", x.attrs.get("units", ""))).astype(str).item()
                    for n, x in sets.items()
                }

        visit("/", file)
        file.visititems(visit)
    return tables


def _from_memory(source: Any, label: str) -> SourceTable:
    """An astropy Table, a DataFrame, a structured array or a dictionary of arrays."""
    names = getattr(getattr(source, "dtype", None), "names", None) or (
        list(source.keys()) if hasattr(source, "keys") else None
    )
    if names is None:
        raise TypeError(
            f"A table is a path, an astropy Table, a DataFrame or a dictionary of arrays, not {type(source).__name__}."
        )
    if len(set(map(str, names))) < len(names):
        raise ValueError(f"{label} has two columns of one name.")
    columns, units = {}, dict(source.units) if isinstance(source, _Columns) else {}
    for name in names:
        values = source[name]
        if (unit := getattr(values, "unit", None)) is not None:
            units[str(name)] = str(unit)
        if hasattr(values, "isna"):  # pandas
            mask, numeric = values.isna().to_numpy(), values.dtype.kind in "fiub"
            values = np.ma.array(
                values.fillna(values.dtype.type(0)).to_numpy() if numeric else values.to_numpy(object), mask=mask
            )
        elif hasattr(values, "mask"):
            values = np.ma.array(np.asarray(getattr(values, "unmasked", values)), mask=np.asarray(values.mask))
        columns[str(name)] = np.ma.atleast_1d(values if isinstance(values, np.ma.MaskedArray) else np.asarray(values))
    return SourceTable(
        label,
        [Column(name, values, units.get(name, "")) for name, values in columns.items()],
        opening=str(source.meta if hasattr(source, "colnames") or isinstance(source, _Columns) else ""),
    )
