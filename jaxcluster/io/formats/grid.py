"""The cells of a text table. They are held in one array, and a column is cut out only when it is used."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcluster.io.cells import TextCells

CELL_BREAK = "\x1f"  # ASCII's own separator, which no table's text holds
_BOOLEANS = {"t": True, "true": True, "1": True, "f": False, "false": False, "0": False}
_NEITHER = ("", "?")


class Grid:
    """Rows of cells.

    Args:
        rows: Each row's cells, joined by `CELL_BREAK`, in a list or in pyarrow's array.
        width: The number of cells that every row has.
    """

    def __init__(self, rows: Any, width: int) -> None:
        import pyarrow as pa  # here, since it is slow to import
        import pyarrow.compute as pc

        self._length = len(rows)
        self._width = width
        rows = pa.array(rows, pa.large_string()) if isinstance(rows, list) else rows
        self._cells = pc.split_pattern(rows, CELL_BREAK).flatten()
        assert len(self._cells) == self._length * width

    def column(self, first: int, span: int = 1) -> TextCells:
        """The column at this place, from 0. With a `span`, that many cells are joined by spaces, as those of an RA."""
        return TextCells(self._length, functools.partial(self._cut, first, span))

    def _cut(self, first: int, span: int) -> Any:
        import pyarrow as pa
        import pyarrow.compute as pc

        parts = [self._cells.take(np.arange(k, len(self._cells), self._width)) for k in range(first, first + span)]
        return parts[0] if span == 1 else pc.binary_join_element_wise(*parts, pa.scalar(" ", pa.large_string()))


def fixed_width(rows: Sequence[str], places: Sequence[slice]) -> list[TextCells]:
    """The columns that stand at these places in each line."""

    def cut(place: slice) -> list[str]:
        return [row[place] for row in rows]

    return [TextCells(len(rows), functools.partial(cut, place)) for place in places]


def as_booleans(cells: TextCells) -> Any:
    """A column that its file declares to be true or false. With any other word in it, it stays text."""
    words = [cell.lower() for cell in cells]
    if not set(words) <= {*_BOOLEANS, *_NEITHER}:
        return cells
    return np.ma.array([_BOOLEANS.get(word, False) for word in words], bool, mask=[word in _NEITHER for word in words])
