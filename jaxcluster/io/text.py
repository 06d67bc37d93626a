"""Text files as people save them."""

import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path

import numpy as np

from jaxcluster._util import require_memory

_COMPRESSED = {b"\x1f\x8b": gzip.decompress, b"\xfd7zXZ": lzma.decompress}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
_MEMORY_PER_BYTE = 25  # of text, once it is split into cells


def read_bytes(path: Path) -> bytes:
    """The file's content, whatever its compression."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    require_memory(
        3 * path.stat().st_size, f"Reading {path}", "Read only the needed rows and columns, and pass that table."
    )
    data = path.read_bytes()
    try:
        return next((unpack(data) for magic, unpack in _COMPRESSED.items() if data.startswith(magic)), data)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise ValueError(f"{path} is damaged or cut short: {error}") from error


def to_lines(path: Path, data: bytes) -> list[str]:
    """The lines, whatever their encoding and line ends."""
    require_memory(_MEMORY_PER_BYTE * len(data), f"Reading {path} as text", "Convert it to FITS or HDF5.")
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        raise ValueError(f"{path} is damaged or cut short: {error}") from error
    text = text.replace("\x1a", "") if text.isascii() else text.translate(_PLAIN)
    return re.split(r"\r*\n|\r", text) if "\r" in text else text.split("\n")


def read_lines(path: Path) -> list[str]:
    """A text file's lines, without quotation marks."""
    return [line.replace('"', "") for line in to_lines(path, read_bytes(path))]


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%", "\\"))


def decode(data: bytes) -> str:
    """As UTF-8, UTF-16 or a Windows code page. A byte-order mark may remain."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:200].count(0) > 0.4 * len(data[:200]):  # UTF-16 without its mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")  # numbers read the same in every code page


def parse_rows(path: Path, rows: list[tuple[int, str]], width: int) -> np.ndarray:
    """Numbered lines that should each hold `width` numbers, as an array."""
    cells = [line.partition("#")[0].replace(",", ".").split() for _, line in rows]
    try:
        return np.array(cells, dtype=float).reshape(len(rows), width)
    except ValueError:
        for (number, _), row in zip(rows, cells, strict=True):
            if len(row) != width:
                raise ValueError(
                    f"{path}, line {number} has {len(row)} columns where the header has {width}. Is the file cut short?"
                ) from None
            if words := [k for k, cell in enumerate(row) if not NUMBER.fullmatch(cell)]:
                raise _not_a_number(path, number, words[0], row) from None
        raise


def _not_a_number(path: Path, line: int, column: int, cells: list[str]) -> ValueError:
    return ValueError(
        f"{path}, line {line}, column {column + 1}: {cells[column][:40]!r} is not a number. "
        "Mend it, or start the line with # to skip it."
    )
