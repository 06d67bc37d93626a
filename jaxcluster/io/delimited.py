"""Text tables: CSV, TSV, white space, and VizieR's forms of them."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from jaxcluster._util import warn
from jaxcluster.io.table import Column, IsHeader, SourceTable
from jaxcluster.io.text import NUMBER, is_comment

_HEADER_LINES = 1000  # VizieR describes every column first
_RULE = re.compile(r"(?=.*--)[-=|+\s;,]*")
_UNIT = re.compile(r"(?i)[(\[]*(m?mag.*|.*mag|deg|mas|dex|yr|kg|m?jy|(m_?sun|solmass|m_?sol|m_?jup).*)[)\]]*")
_SUMMARIES = ("total", "totals", "sum", "mean", "average", "median")
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")


def _split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        cells = next(
            csv.reader(
                [line if separator else " ".join(line.split())], delimiter=separator or " ", skipinitialspace=True
            )
        )
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _split_header(line: str) -> tuple[list[str], str | None]:
    """The names in a header, and what separates them: None for white space."""
    line = line.lstrip("#% ")
    bare = re.sub(r'"[^"]*"', "x", line).strip(" ")
    separator = next((mark for mark in ";|\t," if mark in bare), None)
    return _split(line, separator), separator


def read(path: Path, lines: list[str], is_header: IsHeader) -> SourceTable:
    """`is_header` tells the header from titles and comments. Without one the columns are numbered."""
    found = [k for k, line in enumerate(lines[:_HEADER_LINES]) if len(line) < 10**5 and is_header(_names(lines, k))]
    # Titles and comments may look like a header, so the rows must fit it. The nearest above them is the best.
    ranked = sorted(found, key=lambda k: (not _fits(lines, k), is_comment(lines[k]), _distance(lines, k), k))
    if ranked and (_fits(lines, ranked[0]) or not (is_comment(lines[ranked[0]]) or _is_title(lines, ranked[0]))):
        return _with_header(path, lines, ranked[0])
    return _without_header(path, lines)


def _names(lines: list[str], line: int) -> list[str]:
    names, separator = _split_header(lines[line])
    names = _stacked(lines, line, names)[0] if separator == "|" else names
    return [_name_and_unit(word)[0] for name in names for word in dict.fromkeys([name, *name.split()])]


def _name_and_unit(name: str) -> tuple[str, str]:
    return (found[1], found[2]) if (found := _BRACKETED.fullmatch(name)) else (name, "")


def _has_number(cells: Sequence[str]) -> bool:
    return any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells)


def _distance(lines: list[str], header: int) -> int:
    """To the first row below."""
    separator = _layout(lines, header)[1]
    below = enumerate(lines[header + 1 : header + _HEADER_LINES], start=1)
    return next((k for k, line in below if not is_comment(line) and _has_number(_split(line, separator))), 0)


def _layout(lines: list[str], header: int) -> tuple[list[str], str | None]:
    names, separator = _split_header(lines[header])
    rows = (
        line for line in lines[header + 1 : header + _HEADER_LINES] if not is_comment(line) and re.search(r"\d", line)
    )
    first = next(rows, "")
    if separator == "\t" and len(first.split("\t")) != len(names):  # tabs and spaces are mixed
        return _split(lines[header].lstrip("#% "), None), None
    if separator is None and len(names) > 1 and len(first.split()) == 1:  # one column, with a name of several words
        return [" ".join(names)], None
    return names, separator


def _fits(lines: list[str], header: int) -> bool:
    names, separator = _layout(lines, header)
    distance = _distance(lines, header)
    return bool(distance) and not _has_number(names) and len(_split(lines[header + distance], separator)) == len(names)


def _is_title(lines: list[str], line: int) -> bool:
    return _has_number(re.split(r"[\s,;|]+", lines[line]))


def _with_header(path: Path, lines: list[str], header: int) -> SourceTable:
    written, separator = _layout(lines, header)
    names, split = _stacked(lines, header, written) if separator == "|" else (written, None)
    names, given = map(list, zip(*map(_name_and_unit, names), strict=True))
    if repeated := {name for name in names if name and names.count(name) > 1}:
        raise ValueError(f"{path}, line {header + 1}: the column {', '.join(sorted(repeated))} is there twice.")
    numbers: list[int] = []
    rows: list[list[str]] = []
    for number, line in enumerate(lines[header + 1 :], start=header + 2):
        cells = _split(line if " #" not in line or '"' in line else line.partition(" #")[0], separator)
        if not any(cells) or is_comment(line) or cells == written or ("--" in line and _RULE.fullmatch(line)):
            continue
        if split and len(cells) == len(written):
            cells = [
                part
                for cell, count in zip(cells, split, strict=True)
                for part in ([cell] if count == 1 else cell.split())
            ]
        if (
            not rows
            and number <= header + 3
            and not _has_number(cells)
            and len(cells) == len(names)
            and any(map(_UNIT.fullmatch, cells))
        ):
            given = [cell.strip("()[]") or unit for cell, unit in zip(cells, given, strict=True)]  # a line of units
            continue
        if len(cells) < len(names) or any(cells[len(names) :]):
            raise ValueError(
                f"{path}, line {number} has {len(cells)} columns where the header has {len(names)}. "
                "Is the file cut short? Mend the line, or start it with # to skip it."
            )
        if cells[0].lower().rstrip(":") in _SUMMARIES:
            raise ValueError(f"{path}, line {number} is a {cells[0]!r} of the others. Start it with # to skip it.")
        numbers.append(number)
        rows.append(cells)
    if not rows:
        raise ValueError(f"The catalogue is empty: {path} has a header but no rows.")
    _check_end(path, lines, rows)
    names = [name or f"({k})" for k, name in enumerate(names, start=1)]
    columns = [Column(name, [row[k] for row in rows], given[k]) for k, name in enumerate(names)]
    return SourceTable(path, columns, lines=numbers, opening="\n".join(lines[: header + 5]))


def _stacked(lines: list[str], header: int, names: list[str]) -> tuple[list[str], list[int] | None]:
    """VizieR writes a long name downwards over several lines, and some columns with no bar between them."""
    if not _RULE.fullmatch(lines[header + 1] if header + 1 < len(lines) else ""):
        return names, None
    if all(_UNIT.fullmatch(name) for name in names if name):  # a line of units, not the last letters of names
        return names, None
    for line in reversed(lines[:header]):
        if is_comment(line) or _RULE.fullmatch(line) or line.count("|") != len(names) - 1:
            break
        names = [above.strip() + name for above, name in zip(line.split("|"), names, strict=True)]
    return [word for name in names for word in name.split() or [""]], [len(name.split()) or 1 for name in names]


def _without_header(path: Path, lines: list[str]) -> SourceTable:
    """Rows of numbers. Titles above them and comments are skipped."""
    numbers: list[int] = []
    rows: list[list[str]] = []
    title = ""
    for number, line in enumerate(lines, start=1):
        if is_comment(line) or not (cells := _cells(line)):
            continue
        if not rows and 2 * sum(not NUMBER.fullmatch(cell) for cell in cells) >= len(cells):
            title = line
            continue
        if rows and len(cells) != len(rows[0]):
            raise ValueError(
                f"{path}, line {number} has {len(cells)} columns where line {numbers[0]} has {len(rows[0])}. "
                "Is the file cut short? Mend the line, or start it with # to skip it."
            )
        rows.append(cells)
        numbers.append(number)
    if not rows:
        raise ValueError(f"{path} is empty, or holds no table of numbers under a header that is recognised.")
    if len(rows[0]) == 2 and all(re.fullmatch(r"\s*-?\d+,\d+\s*", lines[number - 1]) for number in numbers):
        # Two columns of whole numbers would be no magnitudes or masses, so these are decimal commas.
        rows = [[".".join(cells)] for cells in rows]
    _check_end(path, lines, rows)
    columns = [Column(str(k + 1), [row[k] for row in rows]) for k in range(len(rows[0]))]
    return SourceTable(
        path, columns, lines=numbers, opening="\n".join(lines[: numbers[0] - 1]), title=title.strip()[:200]
    )


def _cells(line: str) -> list[str]:
    line = line.partition("#")[0].strip()
    if '"' in line:
        line = re.sub(r'"([^"]*)"', lambda cell: cell[1].replace(",", "."), line)
    if ";" in line or "|" in line:
        cells = re.split(r"[;|]", line.replace(",", "."))
    elif "," in line and not re.search(r"\d\s+[-+\d]", line):
        cells = line.split(",")
    else:
        cells = line.replace(",", ".").split()
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _check_end(path: Path, lines: list[str], rows: list[list[str]]) -> None:
    """A file that is cut within its last number still has whole rows."""
    decimals = [len(re.split(r"[.,]", row[-1] + ".")[1]) for row in rows[-50:]]
    if lines[-1].strip() and len(decimals) > 3 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]:
        message = f"{path} may be cut short: it has no last line end, and its last number, {rows[-1][-1]!r}, is short."
        warn(message)
