"""One line of a text table: its cells, its quotation marks, and any comment at its end.

A separator is a character, or None for white space.
"""

import csv
import itertools
import re
from collections.abc import Iterable

from jaxcluster.io.cells import BLANKS
from jaxcluster.io.text import NUMBER, starts_with_error

SEPARATORS = ";|\t,"  # the likelier a mark is to stand inside a cell, the later it comes
SEPARATOR_NAMES = {";": "semicolons", "|": "bars", "\t": "tabs", ",": "commas", None: "white space"}
_QUOTED = re.compile(r'"[^"]*"')
_ENDS_IN_OPEN_CELL = re.compile(r'(?:^|[;|,\s])"[^"]*$')
_CLOSES_A_CELL = re.compile(r'[^"]*"(?:[;|,\s]|$)')
_MOST_LINES_IN_A_CELL = 100
_MOST_HASHES_TRIED = 20


def split(line: str, separator: str | None) -> list[str]:
    """A line's cells, without their quotation marks."""
    if '"' in line:
        spaced = line if separator else line.replace("\t", " ").strip()
        try:
            cells = next(csv.reader([spaced], delimiter=separator or " ", skipinitialspace=True))
            return list(map(str.strip, cells))
        except csv.Error:  # such as a quotation mark that is never closed, in a very long line
            pass
    return split_plainly(line, separator)


def split_plainly(line: str, separator: str | None) -> list[str]:
    """A line's cells, with quotation marks taken as any other character."""
    return [cell.strip() for cell in line.split(separator)]


def outside_quotes(line: str) -> str:
    """A line of the same length, with an x for each character of its quoted cells."""
    return _QUOTED.sub(lambda cell: "x" * len(cell[0]), line) if '"' in line else line


def without_comment(line: str, separator: str | None, width: int = 0) -> str:
    """A row without any comment at its end. A # within its first `width` cells, or within a name, starts none."""
    if "#" not in line:
        return line
    bare = outside_quotes(line)
    place = 0
    for _ in range(_MOST_HASHES_TRIED):
        place = bare.find("#", place + 1)
        if place < 0:
            break
        before = bare[:place].split(separator)
        if len(before) < max(width, 1) or starts_with_error(bare[place:]):
            continue
        follows_space = bare[place - 1].isspace()
        stands_alone = follows_space and (separator is None or not bare[place + 1 : place + 2].strip())
        if stands_alone or is_number(before[-1].strip()) or (follows_space and not before[-1].strip()):
            return line[:place]
    return line


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma."""
    return bool(NUMBER.fullmatch(cell.replace(",", ".")))


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a way to leave one out."""
    return not is_number(cell) and cell.lower() not in BLANKS


def has_number(cells: Iterable[str]) -> bool:
    return any(map(is_number, cells))


def has_decimals(cell: str) -> bool:
    """Whether a cell is a number that is not written as a whole one."""
    return is_number(cell) and not cell.lstrip("+-").isdigit()


def is_empty(line: str) -> bool:
    """Whether a line is blank, or is a spreadsheet's row of blank cells."""
    return not line.strip(' \t;,|"')


def is_rule(line: str) -> bool:
    """Whether a line is drawn with dashes or equals signs, or is the fence around a table copied from Markdown."""
    return line.startswith("```") or (("-" in line or "==" in line) and not line.strip("-=|+:;, \t"))


def join_quoted_lines(lines: list[str]) -> list[str]:
    """The lines, with each row whose quoted cell runs over several of them on its first. The others are left empty."""
    odd = [k for k, line in enumerate(lines) if '"' in line and line.count('"') % 2]
    joined = list(lines) if odd else lines
    for first, last in itertools.pairwise(odd):
        if joined[first] and last - first < _MOST_LINES_IN_A_CELL and _is_one_row(joined, first, last):
            joined[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return joined


def _is_one_row(lines: list[str], first: int, last: int) -> bool:
    """Two stray marks, such as ditto marks, must not swallow the rows between them."""
    opening = lines[first].replace('""', "")
    closing = lines[last].replace('""', "")
    if opening.lstrip().startswith("#") or not (_ENDS_IN_OPEN_CELL.search(opening) and _CLOSES_A_CELL.match(closing)):
        return False
    neighbours = lines[max(first - 1, 0) : first] + lines[last + 1 : last + 2]
    for separator in (*(mark for mark in SEPARATORS if mark in lines[first]), None):
        widths = {len(split(line, separator)) for line in neighbours}
        ends = [split_plainly(lines[k], separator) for k in (first, last)]
        if all(len(cells) in widths - {1} and has_number(cells) for cells in ends):
            return False
    return True
