"""The fixed-width tables of the CDS and of the AAS journals, whose byte-by-byte description is inside or beside them.

astropy refuses such a table for one bad cell or repeated label, and misses a null that is written with other decimals.
"""

import dataclasses
import fnmatch
import itertools
import re
from pathlib import Path
from typing import NamedTuple

from jaxcluster.io import limits, packed
from jaxcluster.io.formats import headings
from jaxcluster.io.formats.found import Found, Refused
from jaxcluster.io.formats.grid import fixed_width
from jaxcluster.io.formats.rows import skipped_note
from jaxcluster.io.text import NUMBER, read_lines

NAME = "CDS"
_SECTION = re.compile(r"(?i)\s*Byte-by-byte Description(?: of(?: file)?:?(.*))?")
_FIELD = re.compile(r" {0,8}(?:(\d+) *- *)?(\d+) +(\d*)([AIFED])\d+(?:\.\d+)? +(\S+) +(\S+)(.*)")
_RULE = re.compile(r"(-{6,}|={6,})\s*$")  # a name may start with dashes
_LINES_SEARCHED = 2000
_LINES_OF_HEADING = 3  # under a section's titles: the names of its columns, between two rules
_ROWS_TRIED = 50


class Field(NamedTuple):
    """One line of a byte-by-byte description."""

    place: slice
    is_number: bool
    unit: str
    label: str
    explanation: str


class Description(NamedTuple):
    """A table's fields, and what the ReadMe says of the whole catalogue."""

    fields: list[Field]
    opening: str

    def fits(self, lines: list[str]) -> bool:
        """Whether the lines have this layout. VizieR's own text has a header, and no longer the ReadMe's layout."""
        rows = list(itertools.islice(filter(str.strip, lines), _ROWS_TRIED))
        if not rows or rows[0].lstrip().startswith("#"):
            return False
        described = {k for field in self.fields for k in range(len(max(rows, key=len)))[field.place]}
        fitting = [self._fits_row(row, described) for row in rows]
        return 2 * sum(fitting) >= len(rows) and (fitting[0] or bool(re.search(r"\d\.\d", rows[0])))

    def _fits_row(self, row: str, described: set[int]) -> bool:
        """Most numeric fields hold a number, and no number runs on beyond its field."""
        places = [field.place for field in self.fields if field.is_number and row[field.place].strip(" -")]
        beside = {k for place in places for k in (place.start - 1, place.stop)} - described
        if any(row[k].isdigit() for k in beside if 0 <= k < len(row)):
            return False
        return 2 * sum(bool(NUMBER.fullmatch(row[place].strip())) for place in places) >= len(places)

    def table(self, label: str, lines: list[str], start: int) -> Found:
        """The table whose rows begin at `lines[start]`."""
        filled = [k + 1 for k in range(start, len(lines)) if lines[k].strip()]
        numbers = [number for number in filled if not lines[number - 1].startswith("#")]
        rows = [lines[number - 1] for number in numbers]
        if numbers and numbers[-1] == len(lines):
            self._check_last_row(label, rows[-1])
        cells = fixed_width(rows, [field.place for field in self.fields])
        columns = [
            headings.column(field.label, values, field.unit, field.explanation)
            for field, values in zip(self.fields, cells, strict=True)
        ]
        notes = skipped_note("comments", sorted(set(filled) - set(numbers)))
        return Found(columns, opening=self.opening, lines=numbers, notes=notes)

    def _check_last_row(self, label: str, row: str) -> None:
        """For a row with no line end. Numbers reach the right edge of their field."""
        for field in self.fields:
            if field.is_number and field.place.start < len(row) < field.place.stop and row[field.place].strip():
                raise Refused(f"{label} is cut short: it ends within the column {field.label}. Fetch it again.")

    def annotate(self, table: Found) -> Found:
        """A table of another layout, with the units and explanations of the columns that it shares with this one."""
        fields = {field.label: field for field in self.fields}
        columns = [
            headings.column(own.name, own.values, own.unit or field.unit, own.description or field.explanation)
            if (field := fields.get(own.heading or own.name))
            else own
            for own in table.columns
        ]
        notes = [*table.notes, "Units and descriptions from the ReadMe beside it"]
        return dataclasses.replace(table, columns=columns, opening=f"{self.opening}\n{table.opening}", notes=notes)


def matches(lines: list[str]) -> bool:
    return any(map(_SECTION.match, lines[:_LINES_SEARCHED]))


def read(label: str, lines: list[str]) -> Found:
    """The table that follows its own description."""
    section = next(k for k, line in enumerate(lines) if _SECTION.match(line))
    description = _description(label, lines, section)
    rules = [k for k, line in enumerate(lines) if _RULE.match(line)]
    while len(rules) > 3 and not any(map(str.strip, lines[rules[-1] + 1 :])):  # a rule under the rows
        if not description.fits(lines[rules[-2] + 1 : rules[-1]]):
            break
        lines = [*lines[: rules.pop()], ""]
    if not rules or rules[-1] <= section + _LINES_OF_HEADING:
        raise Refused(f"{label} is cut short: it ends within its byte-by-byte description. Fetch it again.")

    start = rules[-1] + 1
    first_row = next(filter(str.strip, lines[start:]), "(End)")
    if first_row.startswith("(End)"):
        raise Refused(f"{label} describes a table, but has no rows. If it is a ReadMe, pass the data file beside it.")
    if not description.fits([line for line in lines[start:] if not line.startswith("#")]):
        raise Refused(f"{label}, line {start + 1}: the rows are not at the bytes that its description gives.")
    return description.table(label, lines, start)


def description_beside(path: Path) -> Description | None:
    """What a ReadMe in the same folder says of a file."""
    for readme in filter(Path.is_file, (path.with_name("ReadMe"), path.with_name("ReadMe.txt"))):
        lines = read_lines(readme)
        for number, line in enumerate(lines):
            patterns = re.split(r"[\s,]+", section[1] or "") if (section := _SECTION.match(line)) else []
            if any(fnmatch.fnmatchcase(packed.plain_name(path.name), packed.plain_name(one)) for one in patterns):
                return _description(str(readme), lines, number)
    return None


def _description(label: str, lines: list[str], section: int) -> Description:
    """Of the section that opens at `lines[section]`."""
    fields: list[Field] = []
    under_titles = itertools.dropwhile(_SECTION.match, filter(str.strip, lines[section:]))
    body = itertools.islice(under_titles, _LINES_OF_HEADING, None)
    for line in itertools.takewhile(lambda line: not _RULE.match(line), body):
        if found := _FIELD.fullmatch(line):
            first, last, repeats, kind, unit, name, explanation = found.groups()
            place = slice(int(first or last) - 1, int(last))
            fields.append(Field(place, kind != "A" and not repeats, unit, name, explanation.strip()))
        elif fields:
            fields[-1] = fields[-1]._replace(explanation=f"{fields[-1].explanation} {line.strip()}")
    if not fields:
        raise Refused(f"{label}, line {section + 1}: this byte-by-byte description lists no columns.")
    limits.check_columns(label, len(fields))
    above = itertools.takewhile(lambda line: not _SECTION.match(line), lines)
    return Description(fields, "\n".join(line for line in above if line.strip() and not _RULE.match(line)))
