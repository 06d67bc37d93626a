"""Isochrone files, of whichever format, into an `IsochroneGrid`."""

from collections.abc import Mapping, Sequence
from typing import Literal, get_args

import numpy as np

from jaxcluster._units import in_unit
from jaxcluster._util import real_number, warn
from jaxcluster.bands import canonical
from jaxcluster.io.isochrones import band_columns, files, plain
from jaxcluster.io.isochrones.assemble import assemble
from jaxcluster.io.isochrones.headers import require_same_settings
from jaxcluster.io.isochrones.magnitudes import System, in_bands
from jaxcluster.io.isochrones.points import with_points_from_colours
from jaxcluster.io.isochrones.table import SURFACE, IsochroneRows
from jaxcluster.stellar import IsochroneGrid
from jaxcluster.stellar.corrections import Bands, by_name
from jaxcluster.stellar.extinction import TABLE_R_V, Law

_SAME_FEH = 1e-6  # dex


def read_isochrones(
    paths: files.Sources,
    bands: Bands,
    *,
    alpha: float | None = None,
    feh: float | tuple[float, float] | None = None,
    magnitudes: Literal["file", "computed"] | None = None,
    law: str = "milky_way",
    r_v: float = TABLE_R_V,
    extinction: Mapping[str, float] | None = None,
    log_age: float | Sequence[float] | None = None,
    columns: Mapping[str, str | int] | None = None,
    system: System | None = None,
) -> IsochroneGrid:
    """Read Dartmouth, MIST, PARSEC, BaSTI or BASE-9 isochrones, or plain tables, into one grid, in Vega magnitudes.

    Args:
        paths: Files, folders or patterns such as "isochrones/*afep4*"; or one or more astropy Tables, DataFrames or
            dictionaries of arrays. A plain table has a row for each star, with its initial mass.
        bands: Names, or `Band`s with their curves.
        alpha: The [alpha/Fe] to keep, in dex, if the files have several; or that of a plain table, by default 0.
        feh: The least and the greatest [Fe/H] to keep, in dex. Or one number: the one to keep, or that of a table
            that gives none.
        magnitudes: "file" for the files' own, or "computed" for those from Teff, log g, L and model atmospheres.
            By default the files' own if they have every band. Otherwise all are computed, so that a colour never
            mixes the two, with a warning if the files have any magnitudes.
        law: Of extinction: "milky_way", "fitzpatrick", "starburst", "lmc" or "smc".
        r_v: A_V / E(B-V) of the Milky Way's law, from 2 to 6.
        extinction: A_X / A_V of any bands for which it is to be the same for all stars. With the default law,
            BASE-9's files get BASE-9's own ratios.
        log_age: log10 of the age in years, for a table that gives none. For a list of such tables, one for each.
        columns: The column, by name or by number from 1, of any band; and in a plain table, of any of `mass`,
            `log_age` or `age`, `feh`, `alpha`, `helium`, `eep`, `log_teff`, `log_g` and `log_l`.
        system: Of the files' magnitudes: "ab" or "vega". For NIRCam "vega" is Vega-Sirius, and "vega-vega" has Vega
            itself at 0. By default what the files say, or else what is the survey's custom.

    Returns:
        The grid, with an axis of helium if the files have several abundances of it.

    Example:
        ```python
        grid = jc.read_isochrones("dartmouth/*afep4*", ["V", "I"], feh=(-1.0, -0.5))
        one = jc.read_isochrones("isochrone.csv", ["V", "I"], log_age=9.0, feh=0.0, columns={"mass": "m0"})
        ```
    """
    alpha = in_unit(alpha, "dex", "alpha")
    feh_range = _range(feh)
    r_v = real_number("r_v", r_v)
    if magnitudes not in (None, "file", "computed"):
        raise ValueError(f'magnitudes must be "file" or "computed", not {magnitudes!r}.')
    if system not in (None, *get_args(System)):
        raise ValueError(f'system must be "ab", "vega" or "vega-vega", not {system!r}.')
    named = by_name(bands)
    given = _checked_columns(columns or {}, list(named))
    sources = files.listed(paths)
    one_feh = feh_range[0] if feh_range[0] == feh_range[1] else None
    requests = [plain.Request(list(named), given, age, one_feh, alpha) for age in _ages(log_age, len(sources))]
    tables = _keep(files.read_all(sources, requests), alpha, feh_range)

    has_surface = all(name in table.columns for table in tables for name in SURFACE)
    describes_magnitudes = system is not None or not given.keys().isdisjoint(named)
    if describes_magnitudes and magnitudes == "computed":
        raise ValueError(
            'system= and a band in columns= describe the files\' magnitudes. Leave out magnitudes="computed".'
        )
    uses_own = _uses_own_magnitudes(tables, list(named), "file" if describes_magnitudes else magnitudes, has_surface)
    require_same_settings(tables, of_magnitudes=uses_own)
    if uses_own:
        tables = in_bands(tables, named, system)
    if len(tables) > 1 and any(table.points is None for table in tables):
        tables = with_points_from_colours(tables, named)

    arrays = assemble(tables, ["mass", *SURFACE * has_surface, *list(named) * uses_own])
    ratios = dict(tables[0].ratios) if uses_own and Law(law, r_v) == Law() else {}
    return IsochroneGrid(
        named.values(),
        log_age=arrays.log_age,
        feh=arrays.feh,
        helium=arrays.helium,
        mass=arrays.columns["mass"],
        log_teff=arrays.columns.get("log_teff"),
        log_g=arrays.columns.get("log_g"),
        log_l=arrays.columns.get("log_l"),
        mag=np.stack([arrays.columns[band] for band in named], axis=-1) if uses_own else None,
        alpha=tables[0].alpha,
        law=law,
        r_v=r_v,
        extinction=ratios | {canonical(band): ratio for band, ratio in (extinction or {}).items()},
    )


def _range(feh: float | tuple[float, float] | None) -> tuple[float, float]:
    if feh is None:
        return -np.inf, np.inf
    limits = np.ravel(in_unit(feh, "dex", "feh")).tolist()
    if len(limits) not in (1, 2):
        raise ValueError(f"feh must be one number, or the least and the greatest, not {feh!r}.")
    return limits[0], limits[-1]


def _ages(log_age: float | Sequence[float] | None, sources: int) -> list[float | None]:
    """The age that was given for each source."""
    if log_age is None:
        return [None] * sources
    ages = np.ravel(in_unit(log_age, "dex(yr)", "log_age")).tolist()
    if len(ages) != sources:
        raise ValueError(f"log_age needs one value for each of the {sources} tables, but has {len(ages)}.")
    least, greatest = plain.LOG_AGES
    if not all(least <= age <= greatest for age in ages):
        raise ValueError(f"log_age is log10 of the age in years, such as 9.0, not {log_age!r}.")
    return ages


def _checked_columns(columns: Mapping[str, str | int], bands: Sequence[str]) -> dict[str, str | int]:
    """With each band under its canonical name."""
    checked = {key if key in plain.ROLES else canonical(key): name for key, name in columns.items()}
    if unknown := [key for key in checked if key not in plain.ROLES and key not in bands]:
        raise ValueError(f"columns has no key {unknown[0]}. It takes {', '.join([*plain.ROLES, *bands])}.")
    if "age" in checked and "log_age" in checked:
        raise ValueError("columns has both age and log_age, of which only one can be used. Give one.")
    return checked


def _keep(tables: list[IsochroneRows], alpha: float | None, feh: tuple[float, float]) -> list[IsochroneRows]:
    alphas = sorted({table.alpha for table in tables})
    if (len(alphas) > 1) if alpha is None else not np.isclose(alphas, alpha).any():
        raise ValueError(f"The files have [alpha/Fe] = {', '.join(map(str, alphas))}. Choose one with alpha=.")
    kept = [table for table in tables if alpha is None or np.isclose(table.alpha, alpha)]
    kept = [table for table in kept if feh[0] - _SAME_FEH <= table.feh <= feh[1] + _SAME_FEH]
    if not kept:
        found = sorted({float(table.feh) for table in tables})
        raise ValueError(f"No isochrone has [Fe/H] in {feh}. The files have {found}.")
    return kept


def _uses_own_magnitudes(
    tables: list[IsochroneRows], bands: Sequence[str], magnitudes: str | None, has_surface: bool
) -> bool:
    """Whether the files' magnitudes are used. It warns if they are passed over unasked."""
    if magnitudes == "computed":
        if not has_surface:
            raise ValueError(f"{tables[0].path} has no temperatures to compute magnitudes from.")
        return False
    layouts = {(table.path, table.system, *table.columns): table for table in tables}.values()
    for table in layouts:
        if not (lacking := [band for band in bands if band_columns.find(table, band) is None]):
            continue
        has = ", ".join(band_columns.photometry(table)) or "no magnitudes"
        fault = f"{table.path} lacks the band {', '.join(lacking)}; it has {has}"
        fault += f" ({table.system.strip()})." if table.system.strip() else "."
        remedy = f"If it has that band under another name, give columns={{{lacking[0]!r}: name}}."
        if not has_surface:
            raise ValueError(f"{fault} It has no temperatures to compute others from. {remedy}")
        if magnitudes == "file":
            raise ValueError(f"{fault} {remedy}")
        if any(map(band_columns.photometry, layouts)):
            warn(
                f"{fault} So every band is computed from Teff, log g and L, and the files' own magnitudes are not "
                f'used. Give magnitudes="computed" to accept that. {remedy}'
            )
        return False
    return True
