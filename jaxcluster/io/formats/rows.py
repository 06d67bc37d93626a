"""The rows of a text table whose layout is known, and the lines between them that are none."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcluster.io.formats import splitting
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.grid import CELL_BREAK, Grid
from jaxcluster.io.table import Column, as_ranges
from jaxcluster.io.text import is_comment, ragged

_SUMMARIES = ("total", "totals", "sum", "mean", "average", "median")
_PLAIN_LINE = rf'^ *[+-]?[\w.][^#"{CELL_BREAK}]*$'  # no comment, rule or quoted cell
_ROWS_COMPARED = 50  # with the last, for its number of decimals
_SKIP_IT = "Mend the line, or start it with # to skip it."


class Shape(NamedTuple):
    """How a table's rows are written.

    Attributes:
        separator: None for white space.
        width: The number of cells in a row.
        header: The header's cells, by which it is known if it is repeated.
        parts: For VizieR's text, how many columns stand between each pair of bars.
        reference: What messages say has that width.
        is_strict: Whether a program wrote the rows to a standard, so that only a # in front is a comment.
    """

    separator: str | None
    width: int
    header: Sequence[str] = ()
    parts: Sequence[int] = ()
    reference: str = "the header"
    is_strict: bool = False


class Body(NamedTuple):
    """A table's cells, the line of each row, and what there is to say of them."""

    grid: Grid
    lines: list[int]
    notes: list[str]
    warnings: list[str]

    def table(self, columns: list[Column], opening: str) -> Found:
        """The table of these rows."""
        return Found(columns, opening=opening, lines=self.lines, notes=self.notes, warnings=self.warnings)


def read(label: str, lines: list[str], start: int, shape: Shape) -> Body:
    """The rows from `lines[start]` on. Comments, rules and repeated headers are skipped, and are noted."""
    import pyarrow as pa  # here, since it is slow to import
    import pyarrow.compute as pc

    rows, is_plain = _plain_rows(lines[start:], shape)
    is_row = is_plain.copy()
    other_rows = []
    skipped = defaultdict(list)
    for place in np.flatnonzero(~is_plain).tolist():
        number = start + place + 1
        line = lines[number - 1].replace(CELL_BREAK, " ")
        if not line.strip() or (splitting.is_empty(line) and not shape.is_strict):
            continue
        cells = _cells(line, shape)
        if reason := _reason_to_skip(line, cells, shape):
            skipped[reason].append(number)
            continue
        if len(cells) < shape.width or any(cells[shape.width :]):
            raise Refused(f"{label}, line {number} {_fault(lines, number, cells, shape)} {_SKIP_IT}")
        if not shape.is_strict and cells[0].lower().rstrip(":") in _SUMMARIES:
            raise Refused(f"{label}, line {number} is a {cells[0]!r} of the others. Start it with # to skip it.")
        other_rows.append(CELL_BREAK.join(cells[: shape.width]))
        is_row[place] = True

    if not is_row.any():
        cause = " Every line under it is a comment." * ("comments" in skipped)
        raise Refused(f"The catalogue is empty: {label} has a header but no rows.{cause}")
    rows = pc.replace_with_mask(rows, pa.array(is_row & ~is_plain), pa.array(other_rows, rows.type))
    rows = rows.filter(pa.array(is_row))
    notes = [note for reason, places in skipped.items() for note in skipped_note(reason, places)]
    warnings = _signs_of_a_cut(label, rows[-_ROWS_COMPARED:].to_pylist()) if is_row[-1] else []
    return Body(Grid(rows, shape.width), (start + 1 + np.flatnonzero(is_row)).tolist(), notes, warnings)


def _plain_rows(lines: list[str], shape: Shape) -> tuple[Any, np.ndarray]:
    """Each line with its cells joined by `CELL_BREAK`, and which of them are rows that need no closer look."""
    import pyarrow as pa
    import pyarrow.compute as pc

    text = pa.array(lines, pa.large_string())
    trimmed = pc.utf8_trim_whitespace(text)
    if shape.separator is None:
        rows = pc.binary_join(pc.utf8_split_whitespace(trimmed), pa.scalar(CELL_BREAK, text.type))
    else:
        rows = pc.replace_substring(text, shape.separator, CELL_BREAK)
    conditions = [
        pc.match_substring_regex(text, _PLAIN_LINE),
        pc.equal(pc.count_substring(rows, CELL_BREAK), shape.width - 1),
        pc.invert(pc.starts_with(trimmed, next(filter(None, shape.header), CELL_BREAK))),
        pc.invert(pc.match_substring_regex(trimmed, f"^({'|'.join(_SUMMARIES)})", ignore_case=True)),
    ]
    return rows, functools.reduce(pc.and_, conditions).to_numpy(zero_copy_only=False)


def skipped_note(reason: str, numbers: Sequence[int]) -> list[str]:
    """The report's line on lines that were skipped, if any were. `reason` is such as "comments"."""
    return [f"Lines skipped, as {reason}: {as_ranges(np.array(numbers))}"] if numbers else []


def _cells(line: str, shape: Shape) -> list[str]:
    if not shape.is_strict:
        line = splitting.without_comment(line, shape.separator, len(shape.parts) or shape.width)
    cells = splitting.split(line, shape.separator)
    if len(cells) == len(shape.parts):
        pairs = zip(cells, shape.parts, strict=True)
        return [part for cell, count in pairs for part in ([cell] if count == 1 else cell.split() or [""] * count)]
    if len(cells) != shape.width and line.count('"') % 2:  # a stray mark, as for arcseconds
        plain = splitting.split_plainly(line, shape.separator)
        return plain if len(plain) == shape.width else cells
    if len(cells) != shape.width and shape.separator == "\t" and not shape.header:  # tabs and spaces are mixed
        spaced = splitting.split(line, None)
        return spaced if len(spaced) == shape.width else cells
    return cells


def _reason_to_skip(line: str, cells: list[str], shape: Shape) -> str | None:
    if shape.is_strict:
        return "comments" if line.lstrip().startswith("#") else None
    if is_comment(line):
        return "comments"
    if splitting.is_rule(line):
        return "rules"
    if shape.header and shape.header == (splitting.split(line, shape.separator) if shape.parts else cells):
        return "repeats of the header"
    return None


def _fault(lines: list[str], number: int, cells: list[str], shape: Shape) -> str:
    """Why the line of this number has too few or too many cells, as far as can be told."""
    line = lines[number - 1]
    is_last = not any(map(str.strip, lines[number:]))
    is_prose = len(line.split()) > 1 and 2 * sum(map(splitting.is_word, line.split())) > len(line.split())
    is_note = is_prose and sum(map(bool, cells)) == 1 if shape.separator else is_prose and splitting.is_word(cells[0])
    fault = ragged(len(cells), shape.width, shape.reference, is_last and not is_note)
    if line.count('"') % 2:
        return f"{fault} A quotation mark in it is not closed."
    if len(cells) > shape.width and (shape.separator == "," or any(map(splitting.is_word, cells))):
        marks = splitting.SEPARATOR_NAMES.get(shape.separator, "the separator")
        return f"{fault} A name or a number with {marks} in it needs quotation marks around it."
    if len(cells) < shape.width and shape.separator is None and not (is_last or is_note):
        return f"{fault} Between spaces, a missing value needs a mark such as nan."
    return fault


def _signs_of_a_cut(label: str, rows: list[str]) -> list[str]:
    """For a file with no last line end. One that is cut within its last number still has whole rows."""
    last_cells = [row.rpartition(CELL_BREAK)[2].strip() for row in rows]
    *others, last = (len(re.split(r"[.,]", cell + ".")[1]) for cell in last_cells)
    if len(others) < 3 or len(set(others)) > 1 or last >= others[0]:
        return []
    return [f"{label} may be cut short: it has no last line end, and its last number, {last_cells[-1]!r}, is short."]
