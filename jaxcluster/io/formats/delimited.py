"""Text tables: CSV, TSV, white space, and VizieR's forms of them."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxcluster.io.formats import header, headings, rows, ruled, unit_line, vizier
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.layout import Layout
from jaxcluster.io.formats.splitting import (
    SEPARATOR_NAMES,
    has_number,
    is_empty,
    is_rule,
    join_quoted_lines,
    split,
)
from jaxcluster.io.table import Guess, IsHeader
from jaxcluster.io.text import is_comment

NAME = "text"
_EXPLANATION = re.compile(r"[#%\s]*+(?:(?i:col(?:umn)?\.?) *\d+[:.]? +)?([^\s:=]+) *(?:[:=]| - )(.+)")
_RDB_TYPES = re.compile(r"\d*[NS](\t\d*[NS])+")  # under the header: which columns are numbers, and which strings


class _Units(NamedTuple):
    """Each column's unit, the line that gives them, and the line after all that stands between header and rows."""

    texts: list[str]
    line: int | None
    guesses: list[Guess]
    end: int


def read(label: str, lines: list[str], is_header: IsHeader) -> list[Found]:
    """The tables of a text: one, unless VizieR has written several. `is_header` tells a header from titles."""
    try:
        return _tables(label, lines, is_header)
    except Refused:
        # Rows that white space doesn't split evenly may be aligned under a ruler.
        if (aligned := ruled.with_tabs(lines)) is None:
            raise
    tables = _tables(label, aligned, is_header)
    tables[0].notes[0] = "Cells are aligned with the line of dashes"
    return tables


def _tables(label: str, lines: list[str], is_header: IsHeader) -> list[Found]:
    parts = vizier.tables(join_quoted_lines(lines))
    tables = []
    for number, part in enumerate(parts, start=1):
        layout = header.find(label, part, is_header)
        if layout is None or (len(parts) > 1 and not _has_rows(part, layout)):
            continue
        found = table(label, part, layout)
        found.name = (re.findall(r"^#Name:\s*(\S+)", found.opening, re.MULTILINE) or [f"number {number}"])[-1]
        found.notes.insert(0, f"Cells are separated by {SEPARATOR_NAMES[layout.shape.separator]}")
        tables.append(found)
    if not tables:
        raise Refused(_why_no_table(label, lines))
    return tables


def _has_rows(lines: list[str], layout: Layout) -> bool:
    return any(
        has_number(split(line, layout.shape.separator)) for line in lines[layout.start :] if not is_comment(line)
    )


def _why_no_table(label: str, lines: list[str]) -> str:
    first = next((line.strip() for line in lines if line.strip() and not is_comment(line)), None)
    if first is not None:
        return f"{label} holds no rows of numbers, so it is empty or is no table. It starts with {first[:80]!r}."
    return f"{label} is empty" + " but for comments" * any(map(str.strip, lines)) + "."


def table(label: str, lines: list[str], layout: Layout) -> Found:
    """The table that has this layout. With no header, its columns are numbered from 1."""
    names = layout.headings or [str(number) for number in range(1, layout.shape.width + 1)]
    units = _units(lines, layout) if layout.headings else _Units([""] * len(names), None, [], layout.start)
    body = rows.read(label, lines, units.end, layout.shape)

    # A comment that was not recognised as a header may be a title after all.
    used = {k for k in layout.header_lines if layout.is_recognised or not is_comment(lines[k])} | {units.line}
    above = [line for k, line in enumerate(lines[: units.end]) if k not in used]
    remarks, descriptions = _sorted_comments(above, names) if layout.headings else (above, {})

    spans = layout.spans or [1] * len(names)
    starts = itertools.accumulate(spans, initial=0)
    columns = [
        headings.column(name, body.grid.column(start, span), unit, descriptions.get(name, ""))
        for name, start, span, unit in zip(names, starts, spans, units.texts, strict=False)
    ]
    found = body.table(columns, opening="\n".join(remarks).strip("\n"))
    found.title = layout.title
    found.is_named = layout.is_recognised
    found.guesses = layout.guesses + units.guesses
    return found


def _units(lines: list[str], layout: Layout) -> _Units:
    """Read what stands between a header and the rows: rules, RDB's types, and units, which may be a comment."""
    separator = layout.shape.separator
    count = len(layout.headings)
    units = _Units([""] * count, None, [], layout.start)
    for k in range(layout.start, len(lines)):
        line = lines[k]
        cells = split(line.lstrip("#% ") if is_comment(line) else line, separator)
        has_every_cell = len(cells) >= count and not any(cells[count:])
        is_over_dashes = k == layout.start and _is_viziers_rule(lines[k + 1 : k + 2], separator, count)
        if is_empty(line) or is_rule(line) or _RDB_TYPES.fullmatch(line):
            units = units._replace(end=k + 1)
        elif units.line is None and has_every_cell and _are_units(cells, is_over_dashes, is_comment(line)):
            sign = "the units stand over a line of dashes, as VizieR's do" if is_over_dashes else None
            if vizier.wrote(lines[:k]):
                sign = "VizieR wrote the table"
            texts, guesses = unit_line.interpret(cells[:count], sign)
            units = _Units(
                texts,
                k,
                [Guess(f"Line {k + 1} holds units", "it follows the header, with units in place of numbers"), *guesses],
                k + 1,
            )
        elif not is_comment(line) or (has_number(cells) and has_every_cell):
            break  # a row. The report must name one that is commented out.
        else:
            units = units._replace(end=k + 1)
    return units


def _are_units(cells: list[str], is_over_dashes: bool, is_commented: bool) -> bool:
    if is_commented:
        return unit_line.holds_units(cells)
    if has_number(cells):  # a unit may be 1, but so may an id
        return is_over_dashes and unit_line.holds_units(cells)
    return is_over_dashes or unit_line.has_common_unit(cells) or unit_line.holds_units(cells)


def _is_viziers_rule(lines: list[str], separator: str | None, count: int) -> bool:
    return bool(lines) and separator is not None and is_rule(lines[0]) and len(lines[0].split(separator)) == count


def _sorted_comments(lines: list[str], names: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """What the lines above the rows say of the whole table, and of each column."""
    known = set(names)
    is_viziers = vizier.wrote(lines)  # whose "#Name:" is the table's
    remarks = []
    descriptions = {}
    for line in lines:
        if described := vizier.describes_column(line):
            descriptions[described[0]] = described[1]
        elif not is_viziers and is_comment(line) and (said := _EXPLANATION.match(line)) and said[1] in known:
            descriptions[said[1]] = said[2]
        elif not is_rule(line):
            remarks.append(line)
    return remarks, descriptions
