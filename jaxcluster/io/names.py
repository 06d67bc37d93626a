"""When two spellings of a column's name mean the same."""

import re
from collections.abc import Sequence

# A spreadsheet, astropy, R and pandas make up such names for a table that has none.
_PLACEHOLDER = re.compile(r"(?i)(column|col|field|var|c|f|x|)[ _]?(\d+)")
_EXCESS = re.compile(r"(?i)e\((.+)\)")
# R, and the ID of a VOTable's field, respell E(B-V) like this.
_RESPELLED_EXCESS = re.compile(r"(?i)e[_.](.+[-_.].+)[_.]")
_DECORATION = re.compile(r"[\s_.,:;'\"#()\[\]{}]")
_HYPHEN_BETWEEN_WORDS = re.compile(r"(?<=[a-z]{3})-|-(?=err|unc|sig|mag|mass)")


def fold(name: str) -> str:
    """A name without its case and its decoration, so that `log(M)`, `log M` and `LOG_M` are equal.

    Punctuation that has a meaning stays: the colour `G-RP` is not the band `G_RP`, and the reddening `E(B-V)` is not
    the error `e_B-V`. Where case has a meaning, as in `m_V` and `M_V`, the caller must look at the name itself.
    """
    name = name.strip()
    if excess := _EXCESS.fullmatch(name) or _RESPELLED_EXCESS.fullmatch(name):
        return f"e({excess[1].lower()})"
    words_joined = _HYPHEN_BETWEEN_WORDS.sub("", name.lower())
    return _DECORATION.sub("", words_joined)


def called(name: str) -> str:
    """A column's name for a report, where a bare number would look like a value."""
    return f"column {name}" if name.isdigit() else name


def are_placeholders(names: Sequence[str]) -> bool:
    """Whether names only count the columns, as `Column1, Column2` and `0, 1` do."""
    found = [_PLACEHOLDER.fullmatch(name) for name in names]
    parts = [(match[1], int(match[2])) for match in found if match]
    if not parts or len(parts) < len(names):
        return False
    word, first = parts[0]
    return first in (0, 1) and parts == [(word, first + k) for k in range(len(parts))]
