"""Columns that may hold a quantity or its logarithm: which of the two, and the quantity in a given unit."""

import math
import re
from typing import NamedTuple

import numpy as np

from jaxcluster.io import units
from jaxcluster.io.table import SourceTable

_WORD = re.compile(r"[A-Za-z][a-z\d]+|[A-Za-z][A-Z\d]*(?![a-z])|[A-Za-z]")
_OF_A_QUANTITY = r"(m|mass|mstar|mini|sfr|l|lum|age|t|te|teff|g)?"
_NATURAL_WORD = re.compile(rf"ln{_OF_A_QUANTITY}|loge")
_DECIMAL_WORD = re.compile(rf"log(?!ic|istic|ged|normal).*|lg{_OF_A_QUANTITY}|dex")
_NATURAL_DESCRIPTION = re.compile(r"(?i)\W*(natural log|ln\b)")
_DECIMAL_DESCRIPTION = re.compile(r"(?i)\W*((decimal|base.10) )?log(10|arithm|arithmic)?\b")
_LARGEST_EXPONENT = 99


class Logarithm(NamedTuple):
    """That a column holds logarithms.

    Attributes:
        base: 10 or e.
        evidence: What says so, for the report.
    """

    base: float
    evidence: str

    def __str__(self) -> str:
        return f"as {'log10' if self.base == 10 else 'natural logarithms'}, since {self.evidence}"


def logarithm_in(table: SourceTable, name: str) -> Logarithm | None:
    """The logarithm that a column's name, unit or description declares, or None if they declare none."""
    column = table.columns[name]
    words = [word.lower() for word in _WORD.findall(column.name)]
    if any(map(_NATURAL_WORD.fullmatch, words)):
        return Logarithm(math.e, "its name says so")
    if any(map(_DECIMAL_WORD.fullmatch, words)):
        return Logarithm(10, "its name says so")
    if table.unit(name).is_log:
        return Logarithm(10, f"its unit is {column.unit}")
    if _NATURAL_DESCRIPTION.match(column.description):
        return Logarithm(math.e, "its description says so")
    if _DECIMAL_DESCRIPTION.match(column.description):
        return Logarithm(10, "its description says so")
    return None


def in_unit(table: SourceTable, name: str, unit: str, *, log: Logarithm | None, implied: str = "") -> np.ndarray:
    """A column as the quantity itself, in this unit.

    Args:
        table: That holds it.
        name: The column's.
        unit: The one wanted, which the column is taken to be in if nothing says otherwise.
        log: The logarithm that the column holds, if any. Its unit is then that of what is inside the logarithm.
        implied: The unit that the column's name implies, which serves if it has none of its own.
    """
    values = table.numbers(name)
    if log is not None:
        values = log.base ** values.clip(max=_LARGEST_EXPONENT)
    return values * factor(table, name, unit, implied=implied, may_be_remark=log is not None)


def log10_in_unit(table: SourceTable, name: str, unit: str, *, log: Logarithm | None, implied: str = "") -> np.ndarray:
    """log10 of what `in_unit` gives. Logarithms that need no conversion keep every digit."""
    values = table.numbers(name)
    if log is not None:
        return values * math.log10(log.base) + math.log10(
            factor(table, name, unit, implied=implied, may_be_remark=True)
        )
    if (bad := np.flatnonzero(values <= 0)).size:
        raise table.error(bad[0], name, f"{values[bad[0]]:g} is not positive. Start the name of logarithms with log.")
    return np.log10(values * factor(table, name, unit, implied=implied))


def factor(table: SourceTable, name: str, unit: str, *, implied: str = "", may_be_remark: bool = False) -> float:
    """From the column's unit, or else the `implied` one, to `unit`. With `may_be_remark`, an unknown unit is none."""
    text = table.units.get(name, "")
    own = units.parse(text)
    if own.physical is None and (own.is_known or may_be_remark):
        text = implied
        own = units.parse(implied)
    if own.is_known and (own.physical is None or own.physical == ""):
        return 1.0
    if not own.is_known or not own.physical.is_equivalent(unit):
        raise ValueError(f"{table.label}: the column {name} is in {text}, which can't be converted to {unit}.")
    ratio = float(own.physical.to(unit))
    if ratio != 1:
        table.notes.append(f"{name} converted from {text}")
    return ratio
