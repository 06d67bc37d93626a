"""Magnitude columns: which they are, what marks a missing value, and how colours become magnitudes."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import canonical, components, meanings
from jaxcluster.io import positions
from jaxcluster.io.names import fold
from jaxcluster.io.table import SourceTable
from jaxcluster.photometry import LARGEST_MAGNITUDE, Photometry
from jaxcluster.stellar import ab_offset

_AFFIX = re.compile(r"(?i)^(?:mag[_ ]?|(?:m|phangs)_(?=f\d))?(.+?)(?:[_ ]?(?:vega|ab)?[_ ]?mag|[_ -](?:vega|ab))?$")
_FILTER = re.compile(r"(?i)(?:\w+[_/])?(F\d{3,4}(?:W2?|M|N|LP|X))")
_ERRORS = ("e_{}", "{}_err", "{}_error", "sig{}", "sigma_{}", "err_{}", "{}_e", "{}_sigma", "{}_unc", "{}_magerr")
_LARGEST_ERROR = 9.0  # 9.999 and 99.999 mark a missing one
_ROUNDED = 0.1  # the share of colours whose errors rounding may leave below their band's
_ID_NAMES = ("id", "source_id", "source", "star", "name")
_SURVEY_ID_NAMES = ("APID", "PCID", "ID_PHANGS_CLUSTER", "ID_PHANGS_CLUSTERS", "ID_PHANGS_CANDIDATE")
# In a table of stars these say which cluster a star is in, so they are ids only if no value is repeated.
_CLUSTER_ID_NAMES = ("cluster_id", "id_cluster", "cluster", "cluster_name", "object_id", "object")


class Measured(NamedTuple):
    mag: np.ndarray
    err: np.ndarray
    limit: np.ndarray  # NaN, or what an undetected object is fainter than


def stem(column: str) -> str:
    """The band in a column's name, such as V in `Vmag`, `mag_V` or `V_VEGA`."""
    return found[1] if (found := _AFFIX.fullmatch(column.strip())) else column


def _colour(name: str) -> list[str]:
    parts = re.split(r"\s*[-_ ]\s*", name)
    return parts if len(parts) == 2 and all(map(is_band, parts)) and not is_band(name) else []


def is_band(name: str) -> bool:
    return bool(meanings(name) or _FILTER.fullmatch(name))


def _error_column(names: Sequence[str], column: str) -> str | None:
    wanted = [form.format(name) for name in (column, stem(column)) for form in _ERRORS]
    # Case is tried first, since R and r are different bands.
    for simplify in (str, lambda name: re.sub(r"[\W_]", "", name), fold):
        known = {simplify(name): name for name in names if name != column}
        if found := next((known[key] for key in map(simplify, wanted) if key in known), None):
            return found
    return None


def candidates(names: Sequence[str]) -> dict[str, str | None]:
    """The columns named like a band or a colour, and each one's error."""
    found = {name: _error_column(names, name) for name in names if is_band(stem(name)) or _colour(stem(name))}
    # Neither e_F555W nor the flag l_F555W is some camera's band.
    companions = {*found.values(), *(f"l_{name}" for name in found)}
    return {name: error for name, error in found.items() if name not in companions}


def is_header(names: Sequence[str], bare_letters: bool = False) -> bool:
    """Whether some names include a magnitude's. A letter with no error beside it counts only with `bare_letters`."""
    return any(error or len(name) > 1 or bare_letters for name, error in candidates(names).items())


def filters(names: Sequence[str], need_errors: bool) -> list[str]:
    """The bands in a header's magnitudes and colours, as it writes them."""
    stems = [stem(name) for name, error in candidates(names).items() if error or (len(name) > 1 and not need_errors)]
    return list(dict.fromkeys(part for name in stems for part in _colour(name) or [name]))


def can_be(name: str, band: str) -> bool:
    """Whether a column's band, which may lack its camera, can be this one."""
    short = _FILTER.fullmatch(name)
    return (
        band in meanings(name)
        or fold(name) == fold(band)
        or bool(short and short[1] == name and band.upper().endswith(name.upper()))
    )


def _named(table: SourceTable, column: str, wanted: Sequence[str] | None) -> str | None:
    """The column's band or colour, or None if it isn't wanted."""
    named = []
    for name in _colour(stem(column)) or [stem(column)]:
        fits = meanings(name) or [name.upper()] if wanted is None else [band for band in wanted if can_be(name, band)]
        if len(fits) > 1:
            raise ValueError(
                f"{table.label}: the column {column} could be any of {', '.join(fits)}. Name the bands to read, such "
                f"as bands=[{fits[0]!r}, ...], or give columns={{{fits[0]!r}: {column!r}}}."
            )
        named += fits
    return "-".join(named) if len(named) == len(_colour(stem(column)) or [0]) else None


def choose(
    table: SourceTable, bands: Sequence[str] | None, given: Mapping[str, str | int | tuple] | None, constant: bool
) -> dict[str, tuple[str, str | None]]:
    """For each band or colour, its column and its error's. With a `constant` error, a column needs none."""
    if given is not None:
        pairs = {
            "-".join(components(canonical(band))): [*map(table.require, x if isinstance(x, tuple | list) else [x])]
            for band, x in given.items()
        }
        return {band: (x[0], x[1] if x[1:] else _error_column(table.names, x[0])) for band, x in pairs.items()}
    wanted = None if bands is None else [part for band in bands for part in components(band)]
    chosen: dict[str, tuple[str, str | None]] = {}
    found = candidates(table.names)
    # A bare letter such as R or Y, with no error, is more likely a radius or a position.
    paired = {c: e for c, e in found.items() if e or (constant and (len(c) > 1 or wanted is not None))}
    for column, error in paired.items():
        if (band := _named(table, column, wanted)) is None:
            continue
        if band in chosen:
            raise ValueError(f"{table.label} has both {chosen[band][0]} and {column} for {band}. Choose with columns=.")
        chosen[band] = column, error
    lacking = [band for band in wanted or [] if not any(band in components(name) for name in chosen)]
    if lacking or not chosen:
        bare = [column for column in found if column not in paired and len(column) > 1]
        raise ValueError(
            f"{table.label} has no magnitude with an error{' for ' + ', '.join(lacking) if lacking else ''}. "
            + (f"It has no errors for {', '.join(bare)}: give err=, such as 0.05. " if bare else "")
            + f"Name the columns, as in columns={{'V': ('mag', 'sigma')}}. It has {table.listing()}."
        )
    if ignored := [column for column in found if column[1:] and column not in {pair[0] for pair in chosen.values()}]:
        table.notes.append(f"Not read: {', '.join(ignored)}")
    return chosen


def measure(
    table: SourceTable, band: str, column: str, error: str | np.ndarray | np.float64 | None, system: str | None
) -> Measured:
    """One band or colour in Vega magnitudes, with NaN where it was not measured."""
    if error is None:
        raise ValueError(f"{table.label} has no errors for {column}. Name their column in columns=, or give err=.")
    mag = _magnitudes(table, column)
    err = _magnitudes(table, error) if isinstance(error, str) else np.broadcast_to(error, mag.shape)
    flags = np.array(table.text(flag)) if (flag := table.find(f"l_{column}")) else np.full(len(mag), "")
    marked = (np.abs(mag) > LARGEST_MAGNITUDE) | (err < 0) | (err > _LARGEST_ERROR) | (flags == "<")
    mag = np.where(np.abs(mag) <= LARGEST_MAGNITUDE, mag - _offset(table, band, column, system), np.nan)
    limit = np.where((flags == ">") & (len(components(band)) == 1), mag, np.nan)
    mag[marked | (flags == ">")] = np.nan
    if (bad := np.flatnonzero(~np.isnan(mag) & np.isnan(err))).size:
        raise table.error(bad[0], column, "it has a value but no valid error. Give the error, or blank the value.")
    table.notes.append(f"{band} from {column}" + (f" and {error}" if isinstance(error, str) else ""))
    table.note_rows(np.isnan(mag) & np.isnan(limit), "  masked")
    table.note_rows(~np.isnan(limit), "  limits")
    return Measured(mag, err, limit)


def _magnitudes(table: SourceTable, column: str) -> np.ndarray:
    unit = fold(table.units.get(column, "mag"))
    if unit in ("magab", "abmag", "vegamag", "magvega", "ab", "vega", "mag", "mags", "magnitude"):
        return table.numbers(column)
    return table.converted(column, "mag")


def _offset(table: SourceTable, band: str, column: str, system: str | None) -> float:
    """m - m_Vega, by the user's word, the unit, the column's name or the survey's custom, in that order."""
    said = f"{table.units.get(column, '')} {column.replace(stem(column), '')}".lower()
    system = system or ("ab" if "ab" in said else "vega" if "vega" in said else None)
    if system is None and band.startswith("NIRCAM"):
        raise ValueError(f"{table.label}: is {column} in AB or in Vega magnitudes? Give system='ab' or system='vega'.")
    parts = [
        part if system == "ab" or (not system and part.startswith(("SDSS_", "PS_"))) else ""
        for part in components(band)
    ]
    if any(parts):
        table.notes.append(f"{column} converted from AB to Vega")
    return sum(sign * ab_offset(part) for sign, part in zip((1, -1), parts, strict=False) if part)


def resolve_colours(
    table: SourceTable, found: dict[str, Measured], known_errors: Mapping[str, np.ndarray] | None = None
) -> None:
    """Turn each colour into its other band, in place, where the errors can then be independent.

    A colour's error includes that of the known band, which is taken out. If it is too small for that,
    the colour was measured by itself, and it stays.
    """
    for _ in range(len(found)):  # U - B may have to wait for B - V
        for name, colour in list(found.items()):
            if len(parts := components(name)) == 1 or not any(part in found for part in parts):
                continue
            known, other = parts if parts[0] in found else parts[::-1]
            if other in found:
                table.notes.append(f"{name} is left out, since it repeats its two bands")
                del found[name]
                continue
            mag, err, _ = found[known]
            both = ~np.isnan(mag + colour.mag)
            if other in (known_errors or {}):
                error = (known_errors or {})[other]
            elif (
                np.sum(both & (colour.err <= err)) <= _ROUNDED * both.sum()
                and (both | np.isnan(colour.mag)).mean() > 0.99
            ):
                error = np.sqrt(np.maximum(colour.err**2 - err**2, colour.err**2 / 100))
            else:
                continue
            found[other] = Measured(mag + (colour.mag if other == parts[0] else -colour.mag), error, colour.limit)
            table.notes.append(f"{other} from {known} and {name}, with {known}'s error taken out")
            del found[name]


def of_class(table: SourceTable, kinds: np.ndarray, classes: Iterable[int]) -> np.ndarray:
    """Which rows are of one of the wanted morphological classes, given each row's."""
    wanted = np.atleast_1d(classes if np.isscalar(classes) else list(classes)).tolist()
    chosen = np.isin(kinds, wanted)
    if not chosen.any():
        raise ValueError(f"The catalogue is empty: {table.label} has no object of class {wanted}.")
    table.note_rows(~chosen, f"Rows dropped, not of class {wanted}")
    return chosen


def names_in(table: SourceTable, column: str, rows: np.ndarray) -> list[str]:
    """Some rows of a column as ids. A whole number loses the decimals that a spreadsheet or NumPy gave it."""
    names = np.array(table.text(column))[rows].tolist()
    return [_whole(name) for name in names]


def _whole(name: str) -> str:
    if re.fullmatch(r"\d\.\d+e\+\d\d", name) and float(name).is_integer() and float(name) < 2**53:
        return str(int(float(name)))
    return re.sub(r"^(\d+)[.,]0*$", r"\1", name)


def _ids(table: SourceTable, column: str | None, rows: np.ndarray) -> list[str] | None:
    if column := column or table.find(*_ID_NAMES) or table.find(*_SURVEY_ID_NAMES):
        return names_in(table, column, rows)
    for column in filter(None, map(table.find, _CLUSTER_ID_NAMES)):
        names = names_in(table, column, rows)
        if len(set(names)) == len(names):
            return names
    return None


def photometry(
    table: SourceTable,
    found: Mapping[str, Measured],
    ids: str | None = None,
    prior: str | None = None,
    rows: np.ndarray | None = None,
) -> Photometry:
    """The catalogue of the rows that have a measured band, out of all or of the mask `rows`."""
    mag, err, limit = (np.column_stack(x) for x in zip(*found.values(), strict=True))
    wanted = np.ones(len(mag), bool) if rows is None else rows
    blank = wanted & np.isnan(mag).all(axis=1)
    keep = wanted & ~blank
    table.note_rows(blank, "Rows dropped, with no measured band")
    if not keep.any():
        raise ValueError(f"The catalogue is empty: no row of {table.label} has a measured magnitude.")
    if blank.any():
        message = f"{table.label}: {blank.sum()} rows have no measured band and are left out, the first on "
        warn(f"{message}{table.place(blank.argmax())}.")
    position = positions.read(table)
    return Photometry(
        list(found),
        mag[keep],
        err[keep],
        ids=_ids(table, ids, keep),
        membership=table.numbers(prior)[keep] if prior else None,
        limits=limit[keep] if not np.isnan(limit).all() else None,
        position=None if position is None else position[keep],
        report=table.report(),
    )
