"""The layout of a text table: where its rows start, how they are written, and what its columns are called."""

import dataclasses
from collections.abc import Sequence

from jaxcluster.io.formats.rows import Shape
from jaxcluster.io.table import Guess


@dataclasses.dataclass
class Layout:
    """What was made of the top of a text table. Lines are counted from 0.

    Attributes:
        shape: How the rows are written.
        start: The line from which they are read.
        headings: One for each column, with any unit. Empty if there is no header.
        header_lines: The lines that hold them.
        spans: For each column, how many cells it takes, if any takes several.
        is_recognised: Whether the headings are those of the wanted table.
        title: As in `SourceTable`.
        guesses: What was decided, and why.
    """

    shape: Shape
    start: int
    headings: Sequence[str] = ()
    header_lines: Sequence[int] = ()
    spans: Sequence[int] = ()
    is_recognised: bool = False
    title: str = ""
    guesses: list[Guess] = dataclasses.field(default_factory=list)
