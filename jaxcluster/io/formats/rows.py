"""The rows of a text table whose layout is known, and the lines between them that are none."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcluster.io.formats import splitting
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.grid import CELL_BREAK, Grid
from jaxcluster.io.table import Column, as_ranges
from jaxcluster.io.text import is_comment, ragged

_SUMMARY = re.compile(rf"(?i)\s*(totals?|sum|mean|average|median):?\s*(?:{CELL_BREAK}|$)")
_STARTS_PLAINLY = re.compile(r"[ ]*[+-]?[\w.]")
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
    rows: list[str] = []
    numbers: list[int] = []
    skipped = defaultdict(list)
    first_name = next(filter(None, shape.header), CELL_BREAK)
    for number, line in enumerate(lines[start:], start=start + 1):
        # Nearly every line is a plain row, which need not be taken apart.
        row = ""
        if _STARTS_PLAINLY.match(line) and not ("#" in line or '"' in line or CELL_BREAK in line):
            row = line.replace(shape.separator, CELL_BREAK) if shape.separator else CELL_BREAK.join(line.split())
        if not row or row.count(CELL_BREAK) + 1 != shape.width or row.lstrip().startswith(first_name):
            if not line.strip(' \t;,|"' if not shape.is_strict else " \t"):
                continue
            cells = _cells(line.replace(CELL_BREAK, " "), shape)
            if reason := _reason_to_skip(line, cells, shape):
                skipped[reason].append(number)
                continue
            if len(cells) < shape.width or any(cells[shape.width :]):
                raise Refused(f"{label}, line {number} {_fault(lines, number, cells, shape)} {_SKIP_IT}")
            row = CELL_BREAK.join(cells[: shape.width])
        if not shape.is_strict and (summary := _SUMMARY.match(row)):
            raise Refused(f"{label}, line {number} is a {summary[1]!r} of the others. Start it with # to skip it.")
        rows.append(row)
        numbers.append(number)

    if not rows:
        cause = " Every line under it is a comment." * ("comments" in skipped)
        raise Refused(f"The catalogue is empty: {label} has a header but no rows.{cause}")
    notes = [note for reason, places in skipped.items() for note in skipped_note(reason, places)]
    warnings = _signs_of_a_cut(label, rows) if numbers[-1] == len(lines) else []
    return Body(Grid(rows, shape.width), numbers, notes, warnings)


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
    if shape.header and shape.header in (cells, splitting.split(line, shape.separator)):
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
    last_cells = [row.rpartition(CELL_BREAK)[2].strip() for row in rows[-_ROWS_COMPARED:]]
    *others, last = (len(re.split(r"[.,]", cell + ".")[1]) for cell in last_cells)
    if len(others) < 3 or len(set(others)) > 1 or last >= others[0]:
        return []
    return [f"{label} may be cut short: it has no last line end, and its last number, {last_cells[-1]!r}, is short."]
