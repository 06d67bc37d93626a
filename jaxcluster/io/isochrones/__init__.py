"""Isochrone files, of whichever format, into an `IsochroneGrid`."""

import glob
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal

import numpy as np

from jaxcluster._units import in_unit
from jaxcluster._util import real_number
from jaxcluster.bands import canonical
from jaxcluster.io.isochrones import base9, basti, dartmouth, mist, parsec
from jaxcluster.io.isochrones.assemble import assemble
from jaxcluster.io.isochrones.magnitudes import band_columns, in_bands
from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows
from jaxcluster.io.text import read_lines
from jaxcluster.stellar import IsochroneGrid
from jaxcluster.stellar.corrections import Bands, by_name
from jaxcluster.stellar.extinction import TABLE_R_V, Law

_FORMATS = {"Dartmouth": dartmouth, "MIST": mist, "BASE-9": base9, "PARSEC": parsec, "BaSTI": basti}
_HEADER_LINES = 100

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read_isochrones(
    paths: Paths,
    bands: Bands,
    *,
    alpha: float | None = None,
    feh: tuple[float, float] | None = None,
    magnitudes: Literal["file", "computed"] | None = None,
    law: str = "milky_way",
    r_v: float = TABLE_R_V,
    extinction: Mapping[str, float] | None = None,
) -> IsochroneGrid:
    """Read Dartmouth, MIST, PARSEC, BaSTI or BASE-9 isochrones into one grid, in Vega magnitudes.

    Args:
        paths: Files, folders or patterns such as "isochrones/*afep4*".
        bands: Names, or `Band`s with their curves.
        alpha: The [alpha/Fe] to keep, in dex, if the files have several.
        feh: The least and the greatest [Fe/H] to keep, in dex.
        magnitudes: "file" for the files' own, or "computed" for those from Teff, log g, L and model atmospheres.
            By default the files' own if they have every band, so that a colour never mixes the two.
        law: Of extinction: "milky_way", "starburst", "lmc" or "smc".
        r_v: A_V / E(B-V) of the Milky Way's law, from 2 to 6.
        extinction: A_X / A_V of any bands for which it is to be the same for all stars. With the default law,
            BASE-9's files get BASE-9's own ratios.

    Returns:
        The grid, with an axis of helium if the files have several abundances of it.

    Example:
        `jc.read_isochrones("dartmouth/*afep4*", ["V", "I"], feh=(-1.0, -0.5))`
    """
    alpha = in_unit(alpha, "dex", "alpha")
    feh = None if feh is None else tuple(in_unit(feh, "dex", "feh"))
    r_v = real_number("r_v", r_v)
    if magnitudes not in (None, "file", "computed"):
        raise ValueError(f'magnitudes must be "file" or "computed", not {magnitudes!r}.')
    named = by_name(bands)
    tables = _keep(_read_all(_files(paths)), alpha, feh)
    firsts = {table.path: table for table in tables}.values()
    surface = [name for name in SURFACE if all(name in table.columns for table in firsts)]
    lacking = next((table for table in firsts if not set(named) <= set(band_columns(table))), None)
    if lacking and (magnitudes == "file" or not surface):
        has = band_columns(lacking)
        raise ValueError(
            f"{lacking.path} lacks the band {', '.join(name for name in named if name not in has)}; "
            f"it has {', '.join(has)}." + ("" if surface else " It has no temperatures to compute others from.")
        )
    if magnitudes == "computed" and not surface:
        raise ValueError(f"{tables[0].path} has no temperatures to compute magnitudes from.")
    own = [] if lacking or magnitudes == "computed" else list(named)
    arrays = assemble(in_bands(tables, named) if own else tables, ["mass", *surface, *own])
    ratios = {band: ratio for band, ratio in tables[0].ratios.items() if band in named and Law(law, r_v) == Law()}
    return IsochroneGrid(
        named.values(),
        log_age=arrays.log_age,
        feh=arrays.feh,
        helium=arrays.helium,
        mass=arrays.columns["mass"],
        log_teff=arrays.columns.get("log_teff"),
        log_g=arrays.columns.get("log_g"),
        log_l=arrays.columns.get("log_l"),
        mag=np.stack([arrays.columns[band] for band in own], axis=-1) if own else None,
        alpha=tables[0].alpha,
        law=law,
        r_v=r_v,
        extinction=ratios | {canonical(band): ratio for band, ratio in (extinction or {}).items()},
    )


def _files(paths: Paths) -> list[Path]:
    files = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(given).expanduser()
        if path.is_dir():
            found = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
        else:
            found = [path] if path.exists() else [Path(name) for name in glob.glob(str(path))]
        if not found:
            raise FileNotFoundError(f"There is no file at {given}.")
        files += sorted(found)
    if not files:
        raise ValueError("No isochrone files were given. Check the folder and the pattern.")
    return list(dict.fromkeys(files))


def _read_all(files: list[Path]) -> list[IsochroneRows]:
    tables: list[IsochroneRows] = []
    seen: dict[str, Path] = {}
    for path in files:
        lines = read_lines(path)
        header = "\n".join(lines[:_HEADER_LINES])
        kind = next((name for name, module in _FORMATS.items() if module.SIGNATURE.search(header)), None)
        if kind is None:
            raise ValueError(f"{path} has none of the headers that are known: {', '.join(_FORMATS)}.")
        seen.setdefault(kind, path)
        if len(seen) > 1:
            mixed = " and ".join(f"{name} ({file})" for name, file in seen.items())
            raise ValueError(f"The files mix {mixed} isochrones, whose evolutionary points differ.")
        if not (found := _FORMATS[kind].read(path, lines)):
            raise ValueError(f"{path} has a header but no isochrone. Is it cut short?")
        tables += found
    return tables


def _keep(tables: list[IsochroneRows], alpha: float | None, feh: tuple[float, float] | None) -> list[IsochroneRows]:
    alphas = sorted({table.alpha for table in tables})
    if (len(alphas) > 1) if alpha is None else not np.isclose(alphas, alpha).any():
        raise ValueError(f"The files have [alpha/Fe] = {', '.join(map(str, alphas))}. Choose one with alpha=.")
    low, high = feh or (-np.inf, np.inf)
    kept = [t for t in tables if (alpha is None or np.isclose(t.alpha, alpha)) and low - 1e-6 <= t.feh <= high + 1e-6]
    if not kept:
        raise ValueError(f"No isochrone has [Fe/H] in {feh}. The files have {sorted({t.feh for t in tables})}.")
    return kept
