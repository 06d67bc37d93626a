"""BASE-9's .phot files: `id <bands> sig<bands> mass1 massRatio stage CMprior useDBI`."""

import re
from collections.abc import Sequence

from jaxcluster.bands import canonical_all
from jaxcluster.io.magnitudes import measure, photometry
from jaxcluster.io.table import SourceTable
from jaxcluster.photometry import Photometry


def band_name(name: str) -> str:
    """What BASE-9 means by a band: a bare HST filter is ACS's, and a small letter is SDSS's."""
    if re.fullmatch(r"F(555|606|814|475)W", name, re.IGNORECASE):
        return f"ACS_WFC_{name.upper()}"
    if name in tuple("ugriz"):
        return f"SDSS_{name}"
    return name.replace("G_", "") if name in ("G_BP", "G_RP") else name


def _bands(names: Sequence[str]) -> list[tuple[str, str]]:
    """Each magnitude's column and its error's. Case is tried first, since R and r are different bands."""
    sigmas = {name[3:]: name for name in names if name.lower().startswith("sig")}
    folded = {band.lower(): name for band, name in sigmas.items()}
    return [(name, sigma) for name in names if (sigma := sigmas.get(name) or folded.get(name.lower()))]


def is_header(names: Sequence[str]) -> bool:
    return bool(_bands(names)) and any(name.lower() in ("mass1", "massratio", "cmprior", "usedbi") for name in names)


def read(table: SourceTable, bands: Sequence[str] | None, system: str | None) -> Photometry:
    pairs = _bands(table.names)
    if bands is None and any(name in tuple("ubvriz") for name, _ in pairs) and "g" not in dict(pairs):
        raise ValueError(f"{table.label} may be in Johnson's or in SDSS's bands. Name them with bands=.")
    named = canonical_all(bands or [band_name(name) for name, _ in pairs])
    if len(named) != len(pairs):
        raise ValueError(f"{table.label} has {len(pairs)} bands, but {len(named)} were named: {', '.join(named)}.")
    found = {band: measure(table, band, *pair, system) for band, pair in zip(named, pairs, strict=True)}
    return photometry(
        table, found, table.names[0] if table.names[0] not in dict(pairs) else None, table.find("CMprior")
    )
