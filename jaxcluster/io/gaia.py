"""Gaia photometry as the archive and VizieR give it: G with other magnitudes, or with colours."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxcluster.bands import canonical_all
from jaxcluster.io.magnitudes import measure, photometry, resolve_colours
from jaxcluster.io.table import SourceTable
from jaxcluster.photometry import Photometry

_BANDS = ("G", "BP", "RP")
_COLOURS = (("G", "RP"), ("BP", "G"), ("BP", "RP"))
_MAG_PER_FLUX = 2.5 / np.log(10)


def is_header(names: Sequence[str]) -> bool:
    folded = {re.sub(r"[\W_]|phot|mean|mag", "", name.lower()) for name in names}
    return "g" in folded and bool(folded & {"bp", "rp", "bprp", "bpg", "grp"})


def _error(table: SourceTable, column: str | None, band: str | None = None) -> np.ndarray | None:
    if column and (name := table.find(f"e_{column}", f"{column}_error", f"{column}_err", f"sig{column}")):
        return table.numbers(name)
    if band and (name := table.find(f"phot_{band}_mean_flux_over_error", f"RF{band}")):
        return _MAG_PER_FLUX / np.where((ratio := table.numbers(name)) > 0, ratio, -1.0)
    flux, error = (
        table.find(f"phot_{band}_mean_flux", f"F{band}"),
        table.find(f"phot_{band}_mean_flux_error", f"e_F{band}"),
    )
    return (
        _MAG_PER_FLUX * table.numbers(error) / np.where((light := table.numbers(flux)) > 0, light, -1.0)
        if band and flux and error
        else None
    )


def read(table: SourceTable, bands: Sequence[str] | None, constant: np.float64 | None) -> Photometry:
    release = "DR2Rev" if re.search(r"Gaia.?DR2|I/345", table.opening, re.IGNORECASE) else "EDR3"
    given = canonical_all(bands or [f"Gaia_{band}_{release}" for band in _BANDS])
    if len(given) != len(_BANDS):
        raise ValueError(f"For a Gaia table, bands names the three passbands G, BP and RP, not {', '.join(given)}.")
    full = dict(zip(_BANDS, given, strict=True))
    columns = {full[band]: table.find(f"{band}mag", f"phot_{band}_mean_mag", band) for band in _BANDS}
    errors: dict[str, Any] = {full[band]: _error(table, columns[full[band]], band) for band in _BANDS}
    for a, b in _COLOURS:
        name, parts = f"{full[a]}-{full[b]}", (errors[full[a]], errors[full[b]])
        columns[name] = table.find(f"{a}-{b}", f"{a}_{b}")
        errors[name] = _error(table, columns[name])
        if errors[name] is None and not any(part is None for part in parts):
            errors[name] = np.hypot(*parts)
    present = {name: column for name, column in columns.items() if column}
    if constant is None and (lacking := [name for name in present if errors[name] is None]):
        short = ", ".join(re.sub(r"Gaia_|_E?DR\d(Rev)?", "", name) for name in lacking)
        raise ValueError(
            f"{table.label} has no errors for {short}. Add a column such as e_Gmag, e_BP-RP or "
            "phot_g_mean_flux_over_error, or give err=."
        )
    found = {n: measure(table, n, c, constant if errors[n] is None else errors[n], "vega") for n, c in present.items()}
    resolve_colours(table, found, {band: errors[band] for band in given if errors[band] is not None})
    return photometry(table, {name: found[name] for name in columns if name in found})
