"""FITS tables, binary and text. They are read with astropy.io.fits, since astropy.table refuses some of VizieR's."""

import io
import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from jaxcluster.io import limits
from jaxcluster.io.cells import TextCells, as_text
from jaxcluster.io.formats import astropy_meta, headings
from jaxcluster.io.formats.found import Found, Refused

NAME = "FITS"
_BLOCK = 2880  # bytes, of which every part of a file has a whole number
_COLUMN_KEYWORD = re.compile(r"(T[A-Z]{3,4}|UCD_*)(\d+)")
_STRUCTURE_KEYWORD = re.compile(r"SIMPLE|BITPIX|NAXIS\d*|EXTEND|XTENSION|PCOUNT|GCOUNT|TFIELDS|CHECKSUM|DATASUM")
_YAML_START = "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--"
_YAML_END = "--END-ASTROPY-SERIALIZED-COLUMNS--"
_YAML_LINE = 70  # characters, after which a backslash continues a line on the next card
_COMMENT_OF_NO_MEANING = re.compile(r"(?i)label for (field|column)\s+\d+")


class _Header(NamedTuple):
    """What a header says: of the whole, of each column by its number from 1, and in astropy's YAML."""

    remarks: list[str]
    descriptions: dict[int, str]
    yaml: list[str]


def matches(data: bytes) -> bool:
    return data.startswith(b"SIMPLE  =")


def read(label: str, data: bytes) -> list[Found]:
    """Every table of the file."""
    from astropy.io import fits

    cut = Refused(f"{label} is cut short: its {len(data):,} bytes end within a header. Fetch it again.")
    if len(data) < _BLOCK or (len(data) % _BLOCK and b"END".ljust(80) not in data):
        raise cut
    tables = []
    with fits.open(io.BytesIO(data)) as hdus:
        primary = _read_header(hdus[0].header).remarks
        for number, hdu in enumerate(hdus):
            if (end := hdu.fileinfo()["datLoc"] + hdu.size) > len(data):
                raise Refused(f"{label} is cut short: it has {len(data):,} bytes, and its headers promise {end:,}.")
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and not isinstance(hdu, fits.CompImageHDU):
                tables.append(_table(label, hdu, f"{hdu.name} (HDU {number})".strip(), primary))
        if not tables and len(data) % _BLOCK:
            raise cut
        if not tables and any(hdu.size for hdu in hdus):
            raise Refused(f"{label} is a FITS image, and holds no table. Pass the catalogue that was measured on it.")
    return tables


def _table(label: str, hdu: Any, name: str, primary: list[str]) -> Found:
    header = _read_header(hdu.header)
    limits.check_columns(label, hdu.header["TFIELDS"])
    if hdu.header.get("ZTABLE"):
        raise Refused(f"{label} holds a table that fpack has compressed. Unpack it with funpack.")

    # astropy refuses names that are blank or repeated, so it is given others.
    names = []
    for number in range(1, hdu.header["TFIELDS"] + 1):
        names.append(str(hdu.header.get(f"TTYPE{number}") or ""))
        hdu.header[f"TTYPE{number}"] = (f"column{number}", "")
    columns = [
        headings.column(heading, _values(hdu, column), str(column.unit or ""), header.descriptions.get(number, ""))
        for number, (heading, column) in enumerate(zip(names, hdu.columns, strict=True), start=1)
    ]
    if header.yaml:
        columns = astropy_meta.annotate(columns, astropy_meta.parse(header.yaml))
    return Found(astropy_meta.with_masks(columns, keep_masks=True), name, "\n".join(primary + header.remarks))


def _values(hdu: Any, column: Any) -> Any:
    from astropy.io import fits

    stored = np.asarray(hdu.data).view(np.ndarray)[column.name]  # before any scaling, as nulls are declared
    if not isinstance(hdu, fits.TableHDU):
        values = np.array(hdu.data[column.name])
        has_null = column.null is not None and stored.dtype.kind in "iu" and stored.shape == values.shape
        return np.ma.masked_where(stored == column.null, values) if has_null else values

    null = "" if column.null is None else str(column.null).strip()
    try:
        values = np.array(hdu.data[column.name])
    except ValueError:  # a cell is no number, which matters only if the column is used
        cells = as_text(stored)
        return TextCells(len(cells), lambda: cells, null)
    return np.ma.masked_where(np.isin(np.char.strip(stored), [b"", null.encode()]), values)  # astropy reads blanks as 0


def _read_header(header: Any) -> _Header:
    """VizieR describes a column in the comment of its TTYPE, and goes on in cards with no keyword."""
    from astropy.io import fits

    remarks: list[str] = []
    descriptions: dict[int, list[str]] = defaultdict(list)
    yaml: list[str] = []
    is_yaml = False
    continued = remarks
    for card in header.cards:
        try:
            value = card.value
        except fits.VerifyError:
            continue
        if card.keyword == "COMMENT" and (is_yaml or value == _YAML_START):
            is_yaml = value != _YAML_END
            yaml += [] if value in (_YAML_START, _YAML_END) else [value]
        elif not card.keyword:
            continued.append(str(value).strip())
        elif of_column := _COLUMN_KEYWORD.fullmatch(card.keyword):
            said = {"TTYPE": card.comment, "TCOMM": value, "TDESC": value}.get(of_column[1])
            continued = [] if said is None else descriptions[int(of_column[2])]
            continued += [str(said)] if said and not _COMMENT_OF_NO_MEANING.fullmatch(str(said)) else []
        else:
            continued = remarks
            if not _STRUCTURE_KEYWORD.fullmatch(card.keyword):
                remarks.append(f"{card.keyword}: {value}" + f" / {card.comment}" * bool(card.comment))
    text = "".join(line[:_YAML_LINE] if len(line) > _YAML_LINE else f"{line}\n" for line in yaml)
    return _Header(remarks, {number: " ".join(parts) for number, parts in descriptions.items()}, text.splitlines())
