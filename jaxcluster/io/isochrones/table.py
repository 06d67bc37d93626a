"""One isochrone as a file gives it, and the parsing that the formats share."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from jaxcluster.io.text import parse_rows

SURFACE = ("log_teff", "log_g", "log_l")
NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?"


@dataclass(frozen=True)
class IsochroneRows:
    """`columns` has "mass", any of `SURFACE`, and the magnitudes under the file's own names."""

    path: Path
    log_age: float
    feh: float
    alpha: float
    helium: float | None  # None where it always follows from [Fe/H]
    points: np.ndarray  # each row's evolutionary point
    columns: dict[str, np.ndarray]
    system: str = ""  # what the file says of its photometric system
    ratios: dict[str, float] = field(default_factory=dict)  # A_X / A_V, where the format has its own

    def rows(self, keep: np.ndarray) -> "IsochroneRows":
        return replace(self, points=self.points[keep], columns={name: x[keep] for name, x in self.columns.items()})


def blocks(path: Path, lines: list[str]) -> Iterator[tuple[str, Callable[[int], np.ndarray]]]:
    """Each run of rows: the text above it, and a function that parses it given its number of columns."""
    above: list[str] = []
    rows: list[tuple[int, str]] = []
    for number, line in enumerate([*lines, "%"], start=1):
        line = line.strip()
        if line[:1].isdigit() or line[:1] in tuple("+-."):
            rows.append((number, line))
        elif rows and (not line or (line[0] == "#" and not _HEADING.search(line))):
            continue  # a stray blank or comment doesn't end an isochrone
        else:
            if rows:
                yield "\n".join(above), lambda width, rows=rows: parse_rows(path, rows, width)  # type: ignore[misc]
                above, rows = [], []
            above.append(line)


_HEADING = re.compile(r"number of (eeps|ages)|age\s*=|zini|mist version|basti|^#\s*eep", re.IGNORECASE)


def number(text: str) -> float:
    return float(text.replace(",", "."))


def find(pattern: str, text: str, path: Path, what: str) -> re.Match[str]:
    """The first match in a header, in which `{n}` stands for a number."""
    if not (found := re.search(pattern.replace("{n}", f"({NUMBER})"), text, re.IGNORECASE | re.MULTILINE)):
        raise ValueError(f"{path} doesn't give {what} in its header. Use the file as it was downloaded.")
    return found


def named(names: list[str], rows: np.ndarray, renamed: dict[str, str]) -> dict[str, np.ndarray]:
    """The columns, with those that `renamed` lists in lower case under their new names."""
    return {renamed.get(name.lower(), name): column for name, column in zip(names, rows.T, strict=True)}


def check_length(path: Path, found: int, declared: str, what: str) -> None:
    if found != int(declared):
        raise ValueError(f"{path} has {found} {what} where its header declares {int(declared)}. Is it cut short?")


def refuse_dust(path: Path, header: str) -> None:
    if (found := re.search(rf"\bA_?V\s*=\s*({NUMBER})", header, re.IGNORECASE)) and number(found[1]):
        raise ValueError(f"{path} includes an extinction of A_V = {found[1]}. Download the isochrones without dust.")
