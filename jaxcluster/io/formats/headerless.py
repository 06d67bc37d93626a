"""The layout of a text table with no header that is recognised: its separator, and which line is its first row."""

import itertools
import re
from collections import Counter

from jaxcluster.io import limits
from jaxcluster.io.formats.layout import Layout
from jaxcluster.io.formats.rows import Shape
from jaxcluster.io.formats.splitting import (
    has_decimals,
    has_number,
    is_empty,
    is_number,
    is_word,
    outside_quotes,
    split,
    without_comment,
)
from jaxcluster.io.table import Guess
from jaxcluster.io.text import is_comment

_LINES_SAMPLED = 500
_LARGEST_SAMPLE = 1_000_000  # characters
_FEWEST_SAMPLED = 3
_LONGEST_TITLE = 200  # characters
_DECIMAL_COMMA = re.compile(r"(?i)[+-]?\d+,\d+(e[+-]?\d+)?")
_ADD_A_HEADER = "Put a header above the rows, or start a title with #."


def find(label: str, lines: list[str], separator: str | None = None) -> Layout | None:
    """The layout, or None if no line holds a number. The `separator` is found from the lines unless it is given."""
    sample = _sample(lines)
    if not sample:
        return None
    separator = separator or _separator([lines[k] for k in sample])
    cells = {k: split(without_comment(lines[k], separator), separator) for k in sample}
    cells = {k: row for k, row in cells.items() if has_number(row)}
    if not cells:
        return None

    # Rows have more numbers than titles have, so each line votes for its width with those.
    votes: Counter[int] = Counter()
    for row in cells.values():
        votes[len(row)] += sum(map(is_number, row)) + sum(map(has_decimals, row))
    width = votes.most_common(1)[0][0]
    limits.check_columns(label, width)
    first, guesses = _first_row(lines, cells, width)

    rows = [row for k, row in cells.items() if k >= first]
    if len(rows[0]) != width and len(rows) == 2:  # nothing says which of two is wrong, and a cut affects the last
        width = len(rows[0])
    typical = next(k for k, row in cells.items() if k >= first and len(row) == width)
    if separator is not None and not any(row[-1] for row in rows):
        width = _width_without_blank_end(lines[first:], separator)
    titles = [line for line in lines[:first] if not is_empty(line) and not is_comment(line)]
    layout = Layout(Shape(separator, width, reference=f"line {typical + 1}"), first, guesses=guesses)
    layout.title = as_title(titles[-1]) if titles else ""
    if separator is None and any(map(_DECIMAL_COMMA.fullmatch, rows[0])):
        guesses.append(Guess("Commas are decimal marks", "each stands between digits, and no number has a point"))
    if not _skip_pandas_header(layout, rows):
        guesses.insert(0, Guess(f"There is no header, and the rows start on line {first + 1}", "it holds numbers"))
    return layout


def as_title(line: str) -> str:
    """A line, short enough for a message."""
    return line.strip()[:_LONGEST_TITLE]


def _sample(lines: list[str]) -> list[int]:
    """The first lines that may be rows."""
    sample: list[int] = []
    characters = 0
    possible = (k for k, line in enumerate(lines) if line and not is_comment(line) and re.search(r"(?i)\d|nan", line))
    for k in itertools.islice(possible, _LINES_SAMPLED):
        sample.append(k)
        characters += len(lines[k])
        if characters > _LARGEST_SAMPLE and len(sample) >= _FEWEST_SAMPLED:
            break
    return sample


def _separator(lines: list[str]) -> str | None:
    """What separates the cells of those lines that have the most numbers."""
    bare = [outside_quotes(line).partition(" # ")[0].strip(" ") for line in lines]
    shares = [_share_of_numbers(line) for line in lines]
    enough = max(shares) / 2
    rows = [line for line, share in zip(bare, shares, strict=True) if share > enough] or bare

    def most_have(mark: str) -> bool:
        return 2 * sum(mark in row for row in rows) > len(rows)

    if mark := next(filter(most_have, ";|"), None):
        return mark
    if most_have("\t") and _is_split_by_tabs(rows):
        return "\t"
    with_commas = [word for row in rows for word in row.partition("#")[0].split() or row.split() if "," in word]
    has_points = any(re.search(r"\d\.\d", row) for row in rows)
    # Two columns of whole numbers would be no magnitudes or masses, so 0,5 alone on a line is a half.
    are_decimal = not has_points and all(map(_DECIMAL_COMMA.fullmatch, with_commas))
    return "," if 2 * sum("," in row for row in rows) >= len(rows) and not are_decimal else None


def _share_of_numbers(line: str) -> float:
    words = list(filter(None, re.split(r'[\s,;|"]+', line.partition(" # ")[0])))
    return sum(map(is_number, words)) / max(len(words), 1)


def _is_split_by_tabs(rows: list[str]) -> bool:
    """Tabs that only line columns up, or that are mixed with spaces, count as white space."""
    cells = [row.split("\t") for row in rows]
    if len(set(map(len, cells))) > 1:
        return False
    has_empty_column = not all(any(map(str.strip, column)) for column in zip(*cells, strict=True))
    is_even_by_spaces = len({len(row.split()) for row in rows}) == 1
    has_two_numbers = any(sum(map(is_number, cell.split())) > 1 for row in cells for cell in row if " " in cell)
    return not (is_even_by_spaces and (has_empty_column or has_two_numbers))


def _first_row(lines: list[str], cells: dict[int, list[str]], width: int) -> tuple[int, list[Guess]]:
    """The first line that is no title. A title may hold numbers, and a row may hold names."""
    guesses = []
    for k, row in cells.items():
        later = [other for line, other in cells.items() if line > k and len(other) == width]
        is_set_apart = is_empty("".join(lines[k + 1 : k + 2])) or row[0].endswith((":", "="))
        is_row, is_sure = _judge(row, later, is_set_apart)
        if not is_sure:
            verdict = "a row, and no title" if is_row else "a title, and no row"
            guesses.append(Guess(f"Line {k + 1} is {verdict}", None, _ADD_A_HEADER))
        if is_row:
            break
    return k, guesses


def _judge(row: list[str], later: list[list[str]], is_set_apart: bool) -> tuple[bool, bool]:
    """Whether a line with a number in it is a row like the `later` ones, and whether that is beyond doubt."""
    words = {place for place, cell in enumerate(row) if is_word(cell)}
    if not words or not later:
        return True, True
    is_mostly_numbers = sum(map(is_number, row)) > len(words)
    with_decimals = any(map(has_decimals, row))
    if len(row) != len(later[0]):  # as a row, it is then refused as a ragged one
        is_like_named_row = is_word(later[-1][0]) and has_decimals(row[-1])
        return is_like_named_row or (is_mostly_numbers and with_decimals), True

    names = {place for place in words if any(is_word(other[place]) for other in later)}
    has_like_number = any(
        is_number(cell) and is_number(below) and has_decimals(cell) == has_decimals(below)
        for cell, below in zip(row, later[0], strict=True)
    )
    if is_mostly_numbers or (names == words and with_decimals) or (names and has_like_number and not is_set_apart):
        return True, True
    if is_set_apart:
        return False, True
    if names == words:  # "NGC 188" above stars' names and masses, or a star whose mass is a whole number
        is_padded = not all(row)
        return not is_padded, False
    return False, not (with_decimals and has_like_number)


def _width_without_blank_end(lines: list[str], separator: str) -> int:
    """Separators at the end of every row make no columns."""
    rows = (without_comment(line, separator).rstrip(f" {separator}") for line in lines if not is_comment(line))
    return max(outside_quotes(row).count(separator) for row in rows) + 1


def _skip_pandas_header(layout: Layout, rows: list[list[str]]) -> bool:
    """Take a first row of 0, 1, 2 and so on for the header that pandas writes for columns with no names."""
    first, *others = rows
    has_index = not first[0]
    counted = first[has_index:]
    if counted != [str(number) for number in range(len(counted))] or len(first) != layout.shape.width:
        return False
    if not any(has_decimals(cell) for row in others for cell in row):
        return False

    evidence: str | None = "it counts the columns from 0, as pandas does, above numbers with decimals"
    if len(first) == 2 and not has_index and not any(has_decimals(row[0]) for row in others):  # or an id and a 1
        if layout.shape.separator != ",":
            layout.guesses.append(Guess(f"Line {layout.start + 1} is a row, and no header", None, _ADD_A_HEADER))
            return False
        evidence = None
    layout.guesses.insert(0, Guess(f"Line {layout.start + 1} is the header", evidence, _ADD_A_HEADER))
    layout.headings = first
    layout.header_lines = [layout.start]
    layout.shape = layout.shape._replace(header=first, reference="the header")
    layout.start += 1
    return True
