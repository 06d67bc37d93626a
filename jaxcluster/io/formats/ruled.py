"""Tables whose columns are marked by a ruler of dashes, as astropy prints them. A cell may be blank or hold spaces."""

import re

from jaxcluster.io.formats.splitting import is_rule
from jaxcluster.io.text import is_comment

_RULER = re.compile(r" *[-=]+( +[-=]+)+ *")
_LINES_SEARCHED = 100


def with_tabs(lines: list[str]) -> list[str] | None:
    """The same lines with tabs between the cells, and no rules. None unless every line keeps within the ruler."""
    ruler = next((line for line in lines[:_LINES_SEARCHED] if _RULER.fullmatch(line)), None)
    if ruler is None:
        return None
    places = [slice(*dashes.span()) for dashes in re.finditer(r"\S+", ruler)]

    separated = []
    for line in lines:
        if not line.strip() or is_rule(line):
            separated.append("")
        elif is_comment(line):
            separated.append(line)
        else:
            cells = [line[place].strip() for place in places]
            if "\t" in line or " ".join(cells).split() != line.split():
                return None
            separated.append("\t".join(cells))
    return separated
