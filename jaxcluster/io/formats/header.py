"""Which line of a text table is its header, among titles and comments."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from jaxcluster.io import limits
from jaxcluster.io.formats import headerless, headings, unit_line, vizier
from jaxcluster.io.formats.layout import Layout
from jaxcluster.io.formats.rows import Shape, skipped_note
from jaxcluster.io.formats.splitting import (
    SEPARATORS,
    has_decimals,
    has_number,
    is_empty,
    is_number,
    is_rule,
    is_word,
    outside_quotes,
    split,
    without_comment,
)
from jaxcluster.io.names import are_placeholders
from jaxcluster.io.table import Guess, IsHeader
from jaxcluster.io.text import is_comment

_LINES_SEARCHED = 1000
_LONGEST_SEARCH = 2_000_000  # characters
_COMMENTS_SEARCHED = 20  # of those right above a line that is none, however far down that is
_ROWS_TRIED = 3  # a header needs only one of them to fit, since the first may be ragged
_ANGLE = re.compile(r"(?i)_?(ra|dec?|decl|alpha|delta)[_.]?(\(?[jb]?(2000|1950)(\.0)?\)?|icrs)?")
_SEXAGESIMAL = re.compile(r"[+-]?\d{1,3} [0-5]?\d [0-6]?\d(\.\d*)?")
_CELLS_OF_AN_ANGLE = 3


class _Candidate(NamedTuple):
    """A line read as a header. `distance` is the number of lines to the first row, or 0 if there is none."""

    line: int
    layout: Layout
    fits: bool
    distance: int


def find(label: str, lines: list[str], is_header: IsHeader, separator: str | None = None) -> Layout | None:
    """The layout of a text table, or None if there are neither names that `is_header` knows nor rows of numbers.

    Titles and comments may look like a header, so the rows must fit it. The nearest above them is the best.
    The `separator` is found from the lines unless it is given.
    """
    candidates: dict[tuple[str, ...], _Candidate] = {}
    for line in _lines_to_try(lines):
        if (found := _recognised(label, lines, line, is_header, separator)) is not None:
            key = (str(is_comment(lines[line])), *found.layout.headings)
            candidates.setdefault(key, found)  # a header that is repeated among the rows is not a better one
    if candidates:
        best = min(candidates.values(), key=lambda candidate: _rank(lines, candidate))
        if best.fits or not (is_comment(lines[best.line]) or has_number(re.split(r"[\s,;|]+", lines[best.line]))):
            return _accepted(lines, best)
    layout = headerless.find(label, lines, separator)
    return layout and _with_unknown_header(lines, layout)


def _rank(lines: list[str], candidate: _Candidate) -> tuple[bool, bool, bool, int]:
    """The lowest is the best. A line of units is nearer to the rows than its header, and may hold a wanted name."""
    written = candidate.layout.headings
    is_like_units = unit_line.holds_units(written) or 2 * len(set(written) - {""}) <= len(written)
    return not candidate.fits, is_comment(lines[candidate.line]), is_like_units, candidate.distance


def _lines_to_try(lines: list[str]) -> list[int]:
    """The lines at the top, and those around the first rows if very many comments come before them."""
    tried = set(range(min(_LINES_SEARCHED, len(lines))))
    characters = 0
    plain = (k for k, line in enumerate(lines) if line.strip() and not is_comment(line))
    for count, k in enumerate(itertools.islice(plain, _LINES_SEARCHED)):
        tried.update(range(max(k - _COMMENTS_SEARCHED, 0), k + 1))
        characters += len(lines[k])
        if characters > _LONGEST_SEARCH and count > _ROWS_TRIED:
            tried = {one for one in tried if one <= k}
            break
    return sorted(k for k in tried if not vizier.describes_column(lines[k]) and re.search(r"[^\W\d_eE]", lines[k]))


def _recognised(label: str, lines: list[str], line: int, is_header: IsHeader, given: str | None) -> _Candidate | None:
    """The line as a header, if it has the wanted names."""
    bare = outside_quotes(lines[line]).strip(" ")
    marks: list[str | None] = [given] if given else [mark for mark in SEPARATORS if mark in bare]
    if not given and marks in ([], ["\t"]):
        marks.append(None)  # tabs and spaces may be mixed

    readings = []
    for separator in marks:
        written = split(_uncommented(lines[line]), separator)
        limits.check_columns(label, len(written))
        numbers = sum(map(is_number, written))
        if numbers and (separator is None or 2 * numbers >= len(written)):
            continue
        names = vizier.stacked(lines, line, written).names if separator == "|" else written
        if _has_wanted_names(names, is_header, also_words=not numbers):
            readings.append(_as_header(lines, line, written, separator))
    fitting = [reading for reading in readings if reading.fits]
    return next(iter(fitting or readings), None)


def _uncommented(line: str) -> str:
    return line.lstrip("#% ") if is_comment(line) else line


def _has_wanted_names(written: list[str], is_header: IsHeader, also_words: bool) -> bool:
    """With `also_words`, a heading such as "Stellar mass" counts for each of its words."""
    names = [headings.split(heading)[0] for heading in written]
    if is_header(names) or (names != written and is_header(written)):
        return True
    words = [headings.split(word)[0] for name in names for word in dict.fromkeys([name, *name.split()])]
    return also_words and words != names and is_header(words)


def _lines_below(lines: list[str], line: int) -> Iterator[tuple[int, str]]:
    """The lines under a header that are no comment, each with its distance."""
    for k in range(line + 1, min(line + _LINES_SEARCHED, len(lines))):
        if not is_empty(lines[k]) and not is_comment(lines[k]) and not is_rule(lines[k]):
            yield k - line, lines[k]


def _as_header(lines: list[str], line: int, written: list[str], separator: str | None) -> _Candidate:
    """Try a line's names against the rows below it."""
    rows: list[list[str]] = []
    distance = 0
    has_rival = False  # a line of words, which is a likelier header than a comment is
    for step, text in _lines_below(lines, line):
        cells = split(without_comment(text, separator), separator)
        if has_number(cells):
            distance = distance or step
            rows.append(cells)
        elif not rows:
            has_rival = has_rival or not unit_line.holds_units(cells)
        if len(rows) == _ROWS_TRIED:
            break

    layout = Layout(Shape(separator, len(written), written), line + 1, written, [line])
    if separator == "|":
        stack = vizier.stacked(lines, line, written)
        layout = Layout(Shape("|", len(stack.names), written, stack.parts), line + 1, stack.names, stack.lines)
    elif separator is None and rows and len(rows[0]) != len(written):
        layout = _regrouped(layout, rows[0], is_quoted=lines[line].startswith('"'))
    width = len(layout.shape.parts) or layout.shape.width
    fitting = [row for row in rows if len(row) >= width and not any(row[width:])]
    if has_number(written):  # then it may be a row with some text in it, unless its words stand over numbers
        fitting = [row for row in fitting if any(map(_is_word_over_number, written, row))]
    fits = bool(fitting) and not (has_rival and is_comment(lines[line]))
    return _Candidate(line, layout, fits, distance)


def _is_word_over_number(above: str, below: str) -> bool:
    return is_word(above) and has_decimals(below)


def _regrouped(layout: Layout, row: list[str], is_quoted: bool) -> Layout:
    """Between spaces, the words of a header need not be one for each cell."""
    written = list(layout.headings)
    with_units: list[str] = []
    for word in written:
        if with_units and headings.split(f"{with_units[-1]} {word}")[1]:
            with_units[-1] += f" {word}"
        else:
            with_units.append(word)
    spans = [_CELLS_OF_AN_ANGLE if _ANGLE.fullmatch(headings.split(name)[0]) else 1 for name in with_units]

    if len(row) == 1:  # one column, with a name of several words
        layout.headings = [" ".join(written)]
    elif len(row) == len(with_units):
        layout.headings = with_units
    elif len(row) == sum(spans) and _are_angles(row, spans):
        layout.headings = with_units
        layout.spans = spans
        layout.guesses.append(Guess("An angle takes three cells", "the rows have that many more than the header"))
    elif is_quoted and len(row) == len(written) + 1 and row[0] == "1":  # R gives its rows' numbers no name
        layout.headings = ["", *written]
    else:
        return layout
    layout.shape = layout.shape._replace(width=len(row))
    return layout


def _are_angles(row: list[str], spans: list[int]) -> bool:
    ends = itertools.accumulate(spans)
    groups = [row[end - span : end] for end, span in zip(ends, spans, strict=True) if span > 1]
    return all(_SEXAGESIMAL.fullmatch(" ".join(group)) for group in groups)


def _accepted(lines: list[str], header: _Candidate) -> Layout:
    layout = header.layout
    layout.is_recognised = True
    evidence = "its names are recognised" + ", and the rows fit them" * header.fits
    layout.guesses.insert(0, Guess(f"Line {header.line + 1} is the header", evidence))

    def is_like_a_row(line: str) -> bool:
        cells = split(line, layout.shape.separator)
        has_numbers = 2 * sum(map(is_number, cells)) >= len(cells) and any(map(has_decimals, cells))
        return len(cells) == layout.shape.width and has_numbers and not is_comment(line)

    above = [k + 1 for k in range(min(layout.header_lines)) if is_like_a_row(lines[k])]
    for note in skipped_note("titles above the header", above):
        layout.guesses.append(Guess(note, None, "If they are rows, move the header above them."))
    return layout


def _with_unknown_header(lines: list[str], layout: Layout) -> Layout:
    """A table with no header that was recognised, under the names of any line of words right above its rows."""
    if layout.headings:
        return layout
    above = (k for k in reversed(range(layout.start)) if not is_empty(lines[k]) and not is_rule(lines[k]))
    nearest = list(itertools.islice(above, 2))
    is_under_names = nearest and unit_line.holds_units(split(_uncommented(lines[nearest[0]]), layout.shape.separator))
    for line in reversed(nearest if is_under_names else nearest[:1]):
        if (named := _under_words(lines, line, layout)) is not None:
            return named
    return layout


def _under_words(lines: list[str], line: int, layout: Layout) -> Layout | None:
    """A layout with this line as its header, if the line has a word for each column."""
    written = split(_uncommented(lines[line]), layout.shape.separator)
    is_prose = layout.shape.width == 1 or any(word.endswith((":", "=", ".", ",")) for word in written)
    is_padded_title = layout.shape.width > 1 and not any(written[1:])
    if not any(written) or is_padded_title or has_number(written) or (is_prose and is_comment(lines[line])):
        return None
    found = _as_header(lines, line, written, layout.shape.separator)
    if not found.fits or found.layout.shape.width < layout.shape.width:
        return None
    if found.layout.shape.width > layout.shape.width:  # the last columns are empty
        found.layout.shape = found.layout.shape._replace(width=layout.shape.width)
        found.layout.headings = found.layout.headings[: layout.shape.width]
    evidence = "it stands right above the rows, with a word for each column; but its names are not recognised"
    found.layout.guesses.insert(0, Guess(f"Line {line + 1} is the header", evidence))
    if not are_placeholders(written):
        found.layout.title = layout.title if is_comment(lines[line]) else headerless.as_title(lines[line])
    return found.layout
