"""The column that names a table's objects."""

import re
from collections.abc import Sequence

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io.table import SourceTable

# In order of preference. Member lists name the cluster in `ID` or `Name`, so the values must differ too.
_NAMES = (
    *("id", "source_id", "source", "star", "name"),
    *("APID", "PCID", "ID_PHANGS_CLUSTER", "ID_PHANGS_CLUSTERS", "ID_PHANGS_CANDIDATE"),
    *("GaiaDR3", "GaiaEDR3", "dr3_source_id", "edr3_source_id", "GaiaDR2", "dr2_source_id"),
    *("designation", "DR3Name", "EDR3Name", "DR2Name", "2MASS", "objID", "star_id", "Seq"),
)
# In a table of stars these say which cluster a star is in, so they are ids only if no value is repeated.
_CLUSTER_NAMES = ("cluster_id", "id_cluster", "cluster", "cluster_name", "object_id", "object")
_EXPONENT = re.compile(r"(?i)\d[.,]\d+e\+\d\d")
_LARGEST_EXACT_FLOAT = 2**53


def id_column(table: SourceTable, rows: np.ndarray, preferred: Sequence[str] = ()) -> str | None:
    """The first column that is named like an id, and whose values mostly differ among these rows."""
    count = np.arange(len(table))[rows].size
    for spelling in (*preferred, *_NAMES, *_CLUSTER_NAMES):
        for column in table.matches(spelling):
            distinct = len(set(np.array(table.text(column))[rows].tolist()) - {""})
            if distinct == count or (distinct > count / 2 and spelling not in _CLUSTER_NAMES):
                return column
    return None


def names_in(table: SourceTable, column: str, rows: np.ndarray) -> list[str]:
    """Some rows of a column as ids. A whole number loses the decimals that a spreadsheet or NumPy gave it."""
    names = [_whole(name) for name in np.array(table.text(column))[rows].tolist()]
    if rounded := next((name for name in names if _is_rounded(name)), None):
        warn(
            f"{table.label}: the ids in {column} have lost digits, as {rounded} has, and can't be matched to a "
            "catalogue. Save them as text or as whole numbers."
        )
    return names


def _whole(name: str) -> str:
    if name.isdigit():
        return name
    if _EXPONENT.fullmatch(name) and not _is_rounded(name) and (value := _number(name)).is_integer():
        return str(int(value))
    return re.sub(r"^(\d+)[.,]0*$", r"\1", name)


def _is_rounded(name: str) -> bool:
    return "+" in name and bool(_EXPONENT.fullmatch(name)) and _number(name) >= _LARGEST_EXACT_FLOAT


def _number(name: str) -> float:
    return float(name.replace(",", "."))
