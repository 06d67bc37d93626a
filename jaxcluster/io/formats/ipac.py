"""IPAC tables, as IRSA gives them. astropy refuses one for a bad cell or a repeated name."""

import itertools
import re

from jaxcluster.io import limits
from jaxcluster.io.formats import headings
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.grid import fixed_width
from jaxcluster.io.formats.rows import skipped_note
from jaxcluster.io.formats.splitting import is_rule
from jaxcluster.io.text import is_comment

NAME = "IPAC"
_MOST_HEADER_LINES = 4  # names, types, units and nulls
_EXPLANATION = "___"  # IRSA describes a column in comments: its name, and then lines that start with this


def matches(lines: list[str]) -> bool:
    """The header has bars, and the rows have none."""
    filled = (line for line in lines if line.strip() and not line.startswith("\\"))
    start = list(itertools.islice(filled, _MOST_HEADER_LINES + 1))
    header = list(itertools.takewhile(lambda line: line.startswith("|") and line.rstrip().endswith("|"), start))
    rows = start[len(header) :]
    if not header or any(map(is_rule, start)):
        return False
    if rows:
        return rows[0].count("|") < header[0].count("|") - 2 or "|" not in rows[0]
    return len(header) > 1 and bool(re.match(r"\|\s*(char|int|long|double|float|real)", header[1]))


def read(label: str, lines: list[str]) -> Found:
    """The file's one table."""
    first = next(k for k, line in enumerate(lines) if line.startswith("|"))
    header = list(itertools.takewhile(lambda line: line.startswith("|"), lines[first:]))
    bars = [found.start() for found in re.finditer(r"\|", header[0])]
    limits.check_columns(label, len(bars) - 1)
    places = [slice(left + 1, right) for left, right in itertools.pairwise(bars)]
    names, _, units, nulls = ([line[place].strip() for place in places] for line in [*header, "", "", ""][:4])
    names = [name.strip("-") for name in names]

    filled = [k + 1 for k in range(first + len(header), len(lines)) if lines[k].strip()]
    numbers = [number for number in filled if not is_comment(lines[number - 1][:1])]
    rows = [lines[number - 1] for number in numbers]
    for number, row in zip(numbers, rows, strict=True):
        if any(row[bar : bar + 1].strip() for bar in bars):
            raise Refused(f"{label}, line {number}: a value lies under a bar of the IPAC header. Align it.")
    if numbers and numbers[-1] == len(lines) and len(rows) > 1 and len(rows[-1]) < min(map(len, rows[:-1])) - 1:
        raise Refused(f"{label} is cut short: its last line, {numbers[-1]}, is short and has no line end.")

    remarks, descriptions = _comments(lines[:first], set(names))
    columns = [
        headings.column(name, cells.declared(null or "null"), unit, descriptions.get(name, ""))
        for name, cells, unit, null in zip(names, fixed_width(rows, places), units, nulls, strict=True)
    ]
    notes = skipped_note("comments", sorted(set(filled) - set(numbers)))
    return Found(columns, opening="\n".join(remarks), lines=numbers, notes=notes)


def _comments(lines: list[str], names: set[str]) -> tuple[list[str], dict[str, str]]:
    """What is said of the whole table, and of each column."""
    remarks = []
    descriptions: dict[str, str] = {}
    name = None
    for text in filter(None, (line.lstrip("\\").strip() for line in lines)):
        if name is not None and text.startswith(_EXPLANATION):
            descriptions[name] = descriptions.get(name, "") + text.removeprefix(_EXPLANATION)
        elif (name := text.partition(" (")[0]) not in names:
            name = None
            remarks.append(text)
    return remarks, descriptions
