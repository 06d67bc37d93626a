"""From paths and tables to isochrones: which files there are, and the format of each."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from jaxcluster.io.isochrones import base9, basti, dartmouth, mist, parsec, plain
from jaxcluster.io.isochrones.table import IsochroneRows
from jaxcluster.io.sources import read_table
from jaxcluster.io.table import Source
from jaxcluster.io.text import read_bytes, read_lines

Sources: TypeAlias = "Source | Iterable[Source]"

_FORMATS = {"Dartmouth": dartmouth, "MIST": mist, "BASE-9": base9, "PARSEC": parsec, "BaSTI": basti}
_PLAIN = "a plain table's"
_HEADER_LINES = 100
# How the files start that `read_table` knows by their content: FITS, HDF5, Parquet, NumPy's, spreadsheets and so on.
_OTHER_FORMATS = (b"SIMPLE  =", b"\x89HDF", b"PAR1", b"\x93NUMPY", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"# %ECSV", b"<")


def listed(paths: Sources) -> list[Source]:
    """Each file that some paths, folders and patterns stand for, once; and each table in memory."""
    sources: list[Source] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) or _is_table(paths) else paths:
        if isinstance(given, str | os.PathLike):
            seen = {source for source in sources if isinstance(source, Path)}
            sources += [file for file in _files(given) if file not in seen]
        else:
            sources.append(given)
    if not sources:
        raise ValueError("No isochrone files were given. Check the folder and the pattern.")
    return sources


def _is_table(source: Any) -> bool:
    is_structured_array = getattr(getattr(source, "dtype", None), "names", None) is not None
    return isinstance(source, Mapping) or hasattr(source, "columns") or is_structured_array


def _files(given: str | os.PathLike[str]) -> list[Path]:
    path = Path(given).expanduser()
    if path.is_dir():
        found = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    else:
        found = [path] if path.exists() else [Path(name) for name in glob.glob(str(path))]
    if not found:
        raise FileNotFoundError(f"There is no file at {given}.")
    return sorted(found)


def read_all(sources: Sequence[Source], requests: Sequence[plain.Request]) -> list[IsochroneRows]:
    """The isochrones of some sources, which must be of one format. Each source has its request."""
    tables: list[IsochroneRows] = []
    seen: dict[str, Path | str] = {}
    for source, request in zip(sources, requests, strict=True):
        kind, found = _read(source, request)
        if not found:
            raise ValueError(f"{source} has a header but no isochrone. Is it cut short?")
        seen.setdefault(kind, found[0].path)
        if len(seen) > 1:
            mixed = " and ".join(f"{name} ({file})" for name, file in seen.items())
            raise ValueError(f"The files mix {mixed} isochrones, whose evolutionary points differ.")
        tables += found
    return tables


def _read(source: Source, request: plain.Request) -> tuple[str, list[IsochroneRows]]:
    """A source's format, and its isochrones."""
    is_text = isinstance(source, Path) and not read_bytes(source).startswith(_OTHER_FORMATS)
    lines = read_lines(source) if is_text else []  # type: ignore[arg-type]
    kind = _format(lines[:_HEADER_LINES])
    if kind is None or not isinstance(source, Path):
        table = read_table(source, request.is_header)
        return "PARSEC" if table.find("Zini") else _PLAIN, plain.read(table, request)
    if kind == "PARSEC":
        return kind, parsec.read(source, lines, request)

    if request.log_age is not None:
        raise ValueError(f"log_age= is for a table without ages, but {source} gives its own. Leave it out.")
    return kind, [_with_named_bands(table, request.columns) for table in _FORMATS[kind].read(source, lines)]


def _format(lines: list[str]) -> str | None:
    """The service whose header some lines have. None also if the rows have since been saved with separators."""
    first_row = next((line.partition("#")[0] for line in lines if line.strip()[:1].isdigit()), "")
    if re.search(r"[;|]|,\s|,[^\s,]*,", first_row):
        return None
    header = "\n".join(lines)
    return next((name for name, module in _FORMATS.items() if module.SIGNATURE.search(header)), None)


def _with_named_bands(table: IsochroneRows, columns: Mapping[str, str | int]) -> IsochroneRows:
    for band, name in columns.items():
        if band in plain.ROLES:
            raise ValueError(f"{table.path} has a format whose {band} is known. Leave it out of columns=.")
        if name not in table.columns:
            raise ValueError(f"{table.path} has no column {name}. Name one of {', '.join(table.columns)}.")
    usual = {name: band for name, band in table.bands.items() if band not in columns}
    return replace(table, bands=usual | {str(name): band for band, name in columns.items()})
