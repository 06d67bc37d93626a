"""What VizieR adds to its text forms: descriptions of columns, names written downwards, and several tables."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxcluster.io.formats import unit_line
from jaxcluster.io.formats.splitting import is_rule
from jaxcluster.io.text import is_comment

_COLUMN = re.compile(r'"?#Column[\s;,]+([^\s;,]+)[\s;,]+(?:\([\w.]+\))?(.*)')
_TABLE_START = ("#RESOURCE=", "#Table\t", "#Table ")
_MARK = re.compile(r"(?i)vizier|^#RESOURCE=|^#Column\b|^#Table:? +[IVXJB]+/", re.MULTILINE)


class Stack(NamedTuple):
    """A header: its names, how many of them stand between each pair of bars, and its lines, counted from 0."""

    names: list[str]
    parts: list[int]
    lines: list[int]


def wrote(lines: Sequence[str]) -> bool:
    """Whether the comments above a table are VizieR's."""
    return bool(_MARK.search("\n".join(lines)))


def describes_column(line: str) -> tuple[str, str] | None:
    """The name and the description in a line `#Column`."""
    found = _COLUMN.match(line)
    return (found[1], found[2].partition("[ucd=")[0].strip(' \t;,"')) if found else None


def stacked(lines: list[str], header: int, names: list[str]) -> Stack:
    """VizieR writes a long name downwards over several lines, and some columns with no bar between them."""
    if not is_rule(lines[header + 1] if header + 1 < len(lines) else "") or unit_line.holds_units(names):
        return Stack(names, [], [header])
    used = [header]
    for k in reversed(range(header)):
        if is_comment(lines[k]) or is_rule(lines[k]) or lines[k].count("|") != len(names) - 1:
            break
        names = [above.strip() + name for above, name in zip(lines[k].split("|"), names, strict=True)]
        used.append(k)
    words = [
        [name] if name.endswith((")", "]")) and re.search(r" [(\[]\w+.$", name) else name.split() for name in names
    ]
    return Stack([word for group in words for word in group or [""]], [len(group) or 1 for group in words], used)


def tables(lines: list[str]) -> list[list[str]]:
    """The lines of each table in a file. Those of earlier tables are left empty, so that lines keep their numbers."""
    marks = [k for k, line in enumerate(lines) if line.startswith(_TABLE_START)]
    starts = [0]
    for previous, mark in itertools.pairwise(marks):
        if any(line.strip() and not is_comment(line) for line in lines[previous:mark]):
            starts.append(mark)
    if len(starts) == 1:
        return [lines]
    ends = [*starts[1:], len(lines)]
    return [[""] * start + lines[start:end] + [""] for start, end in zip(starts, ends, strict=True)]
