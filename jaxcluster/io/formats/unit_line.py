"""The line of units under a header, and what square brackets mean in it."""

import re
from collections.abc import Sequence

from jaxcluster.io.formats import headings
from jaxcluster.io.formats.splitting import is_number, is_word
from jaxcluster.io.table import Guess

_COMMON_UNIT = re.compile(
    r"(?i)(ab|vega|m)?[ _]?mag(nitude)?s?([ _]?\(?(ab|vega)\)?)?"
    r"|deg|mas|dex|[kmg]?yr|kg|[mun]?jy|m_?(sun|sol|jup).*|solmass.*"
)
_MOST_CELLS_TRIED = 200  # astropy is slow to refuse a unit


def holds_units(cells: Sequence[str]) -> bool:
    """Whether a line's cells are units. The first may be a label, or the name of a star with no values."""
    if any(is_number(cell) and cell != "1" for cell in cells):
        return False
    if not any(map(is_word, cells[1:])):
        return has_common_unit(cells[:1])
    words = [headings.without_brackets(cell) for cell in cells[1:] if is_word(cell)][:_MOST_CELLS_TRIED]
    known = [word for word in words if _COMMON_UNIT.fullmatch(word) or _is_rarer_unit(word)]
    return 2 * len(known) > len(words)


def has_common_unit(cells: Sequence[str]) -> bool:
    """Whether any cell is a unit that is never anything else."""
    return any(_COMMON_UNIT.fullmatch(headings.without_brackets(cell)) for cell in cells)


def _is_rarer_unit(word: str) -> bool:
    """astropy would take the names m1 and b2 for units."""
    return not re.fullmatch(r"[A-Za-z]|[A-Za-z]+\d+", word) and headings.is_unit(word)


def interpret(cells: Sequence[str], sign_of_vizier: str | None) -> tuple[list[str], list[Guess]]:
    """The units, with square brackets only where they mean a logarithm, and the reason for that.

    Args:
        cells: The line's.
        sign_of_vizier: What shows that VizieR wrote the table, if anything does.
    """
    written = [cell for cell in cells if is_word(cell) and cell != "-"]
    doubtful = [cell for cell in written if cell[0] + cell[-1] == "[]" and not headings.is_decorated(cell)]
    if not doubtful:
        return list(cells), []

    listing = ", ".join(dict.fromkeys(doubtful))
    linear = [headings.without_brackets(cell) for cell in cells]
    if decorated := next((cell for cell in written if cell[0] == "[" and headings.is_decorated(cell)), None):
        return linear, [Guess(f"{listing} is no logarithm", f"{decorated} has such brackets too")]
    if sign_of_vizier is not None:
        return list(cells), [Guess(f"{listing} is a log10", sign_of_vizier)]
    if len(doubtful) == len(written):
        return linear, [Guess(f"{listing} is no logarithm", "every unit has brackets, and the table is not VizieR's")]
    return linear, [Guess(f"{listing} is no logarithm", None, "If it is one, as at VizieR, write it like dex(Msun).")]
