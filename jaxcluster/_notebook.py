"""Summaries for notebooks. All text is escaped, since names and warnings may come from users' files."""

import re
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_ROWS = 30
_ROW_LIST = re.compile(r"  (rows|lines) \d")
_LONGEST_LIST = 100  # characters
# Without these, a notebook would typeset the text between two dollar signs.
_PLAIN = 'class="tex2jax_ignore mathjax_ignore"'


def brief(report: str) -> str:
    """A reader's report, with its long lists of rows cut short."""
    lines = report.splitlines()
    return "\n".join(
        f"{line[:_LONGEST_LIST].rpartition(',')[0]}, ..." if _ROW_LIST.match(line) and line[_LONGEST_LIST:] else line
        for line in lines
    )


def _number(value: float, error: float = 0.0) -> str:
    if 0 < error < 0.01 * abs(value) < 1e3:
        return f"{value:.{max(1 - int(np.floor(np.log10(error))), 0)}f}"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e5 else f"{value:.4g}"


def table_html(heading: str, table: "pd.DataFrame", warnings: Iterable[str] = ()) -> str:
    """The heading's first line is bold, and the rest is kept as it stands."""
    if "sd" in table:  # an estimate needs as many digits as resolve its error
        located = [name for name in ("mean", "16%", "50%", "84%") if name in table]
        table = table.assign(**{name: list(map(_number, table[name], table["sd"])) for name in located})
    title, _, rest = heading.partition("\n")
    parts = [f"<b>{escape(title)}</b>", f"<pre>{escape(rest)}</pre>" * bool(rest)]
    parts.append(table.to_html(escape=True, max_rows=_ROWS, float_format=_number, na_rep="", border=0))
    parts += [f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings]
    return f"<div {_PLAIN}>{''.join(parts)}</div>"


def columns_html(heading: str, columns: Mapping[str, Any], warnings: Iterable[str] = ()) -> str:
    """`table_html`, with a row for each column of data: how many values it has, and where they lie."""
    import pandas as pd

    rows = {}
    for name, column in columns.items():
        values = np.asarray(column)[np.isfinite(column)]
        rows[name] = [values.size, *(np.percentile(values, [0, 50, 100]) if values.size else [np.nan] * 3)]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["values", "least", "median", "greatest"])
    return table_html(heading, table, warnings)


def by_band(bands: Iterable[str], values: Any, label: str = "{} (mag)") -> dict[str, np.ndarray]:
    """The columns of an array (objects, bands), labelled for `columns_html`."""
    return {label.format(band): column for band, column in zip(bands, np.asarray(values).T, strict=True)}
