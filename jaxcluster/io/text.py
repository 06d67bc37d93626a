"""Text files as people save them."""

import codecs
import re
from pathlib import Path

import numpy as np

from jaxcluster.io import limits, packed

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\ufeff": None, "\u200b": None, "\x1a": None})
NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)(e[+-]?\d+)?|nan", re.IGNORECASE)
# What a spreadsheet writes for a formula that has no value.
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?", "#NULL!", "#SPILL!", "#CALC!")
_ERROR_CELL = re.compile("(?:" + "|".join(map(re.escape, SPREADSHEET_ERRORS)) + r""")(?![^\s,;|"])""", re.IGNORECASE)


def read_bytes(path: Path) -> bytes:
    """The file's content, whatever its compression."""
    if path.is_dir():
        raise FileNotFoundError(f"{path} is a folder. Give the path of a file in it.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    limits.check_size(str(path), path.stat().st_size)
    return packed.unpack(str(path), path.read_bytes())


def to_lines(path: Path, data: bytes) -> list[str]:
    """The lines, whatever their encoding and line ends."""
    limits.check_size(str(path), len(data), is_text=True)
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        cause = "is cut short within a character" if error.end >= len(data) else f"is no valid {error.encoding} text"
        raise ValueError(f"{path} {cause}, at byte {error.start}.") from error
    text = text.replace("\x1a", "") if text.isascii() else text.translate(_PLAIN)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_lines(path: Path) -> list[str]:
    """A text file's lines, without quotation marks."""
    return [line.replace('"', "") for line in to_lines(path, read_bytes(path))]


def is_comment(line: str) -> bool:
    """Whether a line is a comment. One that starts with a spreadsheet's #N/A is a row."""
    start = line.lstrip(' \t"')
    return start.startswith(("#", "%", "\\")) and not starts_with_error(start)


def starts_with_error(text: str) -> bool:
    """Whether the first cell of some text is a spreadsheet's error, such as #N/A."""
    return bool(_ERROR_CELL.match(text))


def ragged(count: int, width: int, reference: str, is_last: bool) -> str:
    """The end of a message on a line of `count` cells. Only a short last line is a sign that a file is cut short."""
    fault = f"has {count} column{'s' * (count != 1)} where {reference} has {width}."
    return fault + " It is the last line, so the file may be cut short." * (is_last and count < width)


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
                fault = ragged(len(row), width, "the header", is_last=number == rows[-1][0])
                raise ValueError(f"{path}, line {number} {fault}") from None
            if words := [k for k, cell in enumerate(row) if not NUMBER.fullmatch(cell)]:
                raise _not_a_number(path, number, words[0], row) from None
        raise


def _not_a_number(path: Path, line: int, column: int, cells: list[str]) -> ValueError:
    return ValueError(
        f"{path}, line {line}, column {column + 1}: {cells[column][:40]!r} is not a number. "
        "Mend it, or start the line with # to skip it."
    )
