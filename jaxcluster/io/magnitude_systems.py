"""Whether a column says that it is in AB or in Vega magnitudes."""

import re

from jaxcluster.io.table import SourceTable

SYSTEM_IN_NAME = re.compile(r"(?i)[_ -](ab|vega)(?:[_ ]?mag)?(?=$|[_ ])")
# How the full names of bands start, for the surveys that publish AB magnitudes. Those of the second group are kept as
# the user writes them, and so may be a user's own bands, in Vega magnitudes.
BY_CUSTOM_AB = ("SDSS_", "PS_")
USUALLY_AB = ("LSST_", "DECam_", "Euclid_", "GALEX_", "Roman_")


def stated_system(table: SourceTable, name: str) -> str | None:
    """The system that a column's unit or else its name gives: "ab", "vega" or None. ST magnitudes are refused."""
    in_name = SYSTEM_IN_NAME.search(table.columns[name].name)
    system = table.unit(name).system or (in_name[1].lower() if in_name else None)
    if system == "st":
        raise ValueError(f"{table.label}: the column {name} is in ST magnitudes. Convert it to AB or Vega.")
    return system
