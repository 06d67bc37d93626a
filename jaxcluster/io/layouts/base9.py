"""BASE-9's .phot files: `id <bands> sig<bands> mass1 massRatio stage CMprior useDBI`."""

import re
from collections.abc import Sequence

import numpy as np

from jaxcluster.bands import meanings
from jaxcluster.io import band_columns
from jaxcluster.io.base9_bands import band_name
from jaxcluster.io.layouts import errors
from jaxcluster.io.layouts.layout import Errors, Layout, Measured, Offer, Passband
from jaxcluster.io.magnitude_systems import BY_CUSTOM_AB
from jaxcluster.io.table import Guess, SourceTable

_LEAST_SIGMA = 0.001
_ASTROMETRY = re.compile(r"(?i)ra|de|dec|plx|parallax|pm_?(ra|de|dec)|rv")


def offers(layout: Layout, table: SourceTable, free: Sequence[str]) -> list[Offer]:
    """The columns that have a `sig` column. If none has, those that bear BASE-9's names for bands."""
    own_errors = _sigmas(table, free)
    columns = list(own_errors)
    if not columns and table.matches("CMprior", "useDBI"):
        columns = [name for name in free if meanings(band_name(name)) and not _is_coordinate(table, name)]
        own_errors = errors.pair(table, columns)
    # A header may have been put in small letters, which are SDSS's bands to BASE-9.
    may_be_johnson = any(name in tuple("ubvriz") for name in columns) and "g" not in columns
    found = []
    for name in columns:
        band = _passband(table.columns[name].name, may_be_johnson)
        is_ab = any(option.startswith(BY_CUSTOM_AB) for option in band.options)
        is_nircam = any(option.startswith("NIRCAM") for option in band.options)
        system = None if is_ab or is_nircam else Guess("vega", "BASE-9's models have it so")
        found.append(Offer((band,), name, own_errors.get(name), system))
    return found


def note_ignored_bands(table: SourceTable, measured: Sequence[tuple[Offer, Measured]], rows: np.ndarray) -> None:
    """Say where BASE-9 itself would fit other data."""
    for offer, values in measured:
        ignored = rows & ~np.isnan(values.mag) & (values.err <= _LEAST_SIGMA)
        what = f"BASE-9 ignores a band whose sigma is {_LEAST_SIGMA} or less. Kept here, in {offer.column}"
        table.note_rows(ignored & (offer.errors is not None), what)


def _sigmas(table: SourceTable, free: Sequence[str]) -> dict[str, Errors]:
    """Each magnitude's errors. Case is tried first, since R and r are different bands."""
    written = {name: table.columns[name].name for name in free}
    sigmas = {name[3:]: name for name in written.values() if name.lower().startswith("sig")}
    unclaimed = set(sigmas) - set(written.values())
    of_any_case = {band.lower(): sigmas[band] for band in unclaimed}
    return {
        name: Errors((sigma,))
        for name, band in written.items()
        if (sigma := sigmas.get(band) or of_any_case.get(band.lower())) and not _ASTROMETRY.fullmatch(band)
    }


def _is_coordinate(table: SourceTable, name: str) -> bool:
    return (name == "b" and "l" in table.columns) or (name.lower() in ("y", "z") and bool(table.matches("x")))


def _passband(written: str, may_be_johnson: bool) -> Passband:
    """BASE-9's meaning. Its users fit other cameras and passbands under the same names, so they may say otherwise."""
    if may_be_johnson and written in tuple("ubvriz"):
        return Passband(written, tuple(sorted({*meanings(written), *meanings(written.upper())})))
    name = band_name(written)
    options = tuple(meanings(name) or [name])
    if filter_name := band_columns.FILTER.fullmatch(options[0]):
        return Passband(written, options, f".*{filter_name['filter']}")
    if options[0].startswith("Gaia_"):
        return Passband(written, options, f"Gaia_{options[0].split('_')[1]}_.*")
    return Passband(written, options, f".*_{re.escape(written)}" if len(written) == 1 else None)
