"""Whether a column says that it is in AB or in Vega magnitudes."""

import re

from jaxcluster.io.table import SourceTable

SYSTEM_IN_NAME = re.compile(r"(?i)[_ -](ab|vega)(?:[_ ]?mag)?(?=$|[_ ])")
BY_CUSTOM_AB = ("SDSS_", "PS_")  # how the names of those surveys' bands start


def stated_system(table: SourceTable, name: str) -> str | None:
    """The system that a column's unit or else its name gives: "ab", "vega" or None. ST magnitudes are refused."""
    in_name = SYSTEM_IN_NAME.search(table.columns[name].name)
    system = table.unit(name).system or (in_name[1].lower() if in_name else None)
    if system == "st":
        raise ValueError(f"{table.label}: the column {name} is in ST magnitudes. Convert it to AB or Vega.")
    return system
