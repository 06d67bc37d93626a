"""Which of a table's magnitudes and colours are read if the user names no band."""

from collections.abc import Sequence

import numpy as np

from jaxcluster._util import warn
from jaxcluster.io.catalogues.choose import Choice, ambiguous, is_evident, is_named_flux, nothing_for, without_repeats
from jaxcluster.io.layouts import GENERAL, is_gaia
from jaxcluster.io.layouts.layout import Match, Offer
from jaxcluster.io.table import SourceTable
from jaxcluster.photometry import LARGEST_MAGNITUDE

_REDDEST_COLOUR = 6.0  # of a whole catalogue


def by_default(table: SourceTable, matches: Sequence[Match], has_constant: bool) -> list[Choice]:
    """All that the table's first layout has, if the user has named no band.

    Args:
        table: The catalogue.
        matches: Its layouts.
        has_constant: Whether there is an error for columns that have none.
    """
    for first, match in enumerate(matches):
        if match.layout.is_last_resort and has_constant and (letters := _bare_letters(table, matches[:first])):
            return letters
        offers = _usable(table, match.offers, has_constant)
        if match.layout is GENERAL:
            offers = _without_strays(table, offers)
        else:
            _require_errors(table, match, offers)
        if not offers:
            continue
        choices = [Choice(_certain_bands(table, offer), offer, match.layout) for offer in offers]
        if not match.layout.stands_alone:
            choices += _beside(table, choices, matches[first + 1 :], has_constant)
        return without_repeats(table, choices)
    if has_constant and (letters := _bare_letters(table, matches)):
        return letters
    raise nothing_for(table, matches, [])


def _usable(table: SourceTable, offers: Sequence[Offer], has_constant: bool) -> list[Offer]:
    """Those that are read without being asked for. Fluxes that are named as such give way to magnitudes."""
    usable = [offer for offer in offers if is_evident(offer) and (offer.errors or has_constant)]
    magnitudes = [offer for offer in usable if not is_named_flux(table, offer)]
    return magnitudes or usable


def _bare_letters(table: SourceTable, matches: Sequence[Match]) -> list[Choice]:
    """The columns such as `B` and `V` of a table that has no errors, and no other magnitudes."""
    offers = [offer for match in matches for offer in match.offers if offer.bands[0].options]
    if not offers:
        return []
    names = ", ".join(offer.column for offer in offers)
    if not np.ptp([_median(table, offer) for offer in offers]) <= _REDDEST_COLOUR:
        raise ValueError(f"{table.label}: which of {names} are magnitudes? Name those with bands=.")
    evidence = "their values are alike" if len(offers) > 1 else None
    table.note_guess(f"Magnitudes are taken from {names}", evidence, "Name the bands with bands=.")
    return [Choice(_certain_bands(table, offer), offer, GENERAL) for offer in offers]


def _without_strays(table: SourceTable, offers: Sequence[Offer]) -> list[Offer]:
    """Without a bare letter whose values are far from the other magnitudes, as are those of a radius `R`."""
    singles = [offer for offer in offers if len(offer.bands) == 1 and table.units.get(offer.column, "mag") == "mag"]
    letters = [offer for offer in singles if len(offer.column) == 1 and offer.column not in table.units]
    if not letters or len(singles) == 1:
        return list(offers)
    sure = [_median(table, offer) for offer in singles if offer not in letters]
    usual = sure or [max(_median(table, offer) for offer in letters)]
    farthest = _REDDEST_COLOUR if sure else 2 * _REDDEST_COLOUR
    strays = [offer for offer in letters if min(abs(_median(table, offer) - mag) for mag in usual) > farthest]
    if strays:
        warn(
            f"{table.label}: {', '.join(offer.column for offer in strays)} is not read as a magnitude, since its "
            "values are far from the others. To read it, name the bands with bands=."
        )
    return [offer for offer in offers if offer not in strays]


def _median(table: SourceTable, offer: Offer) -> float:
    """Of a column's possible magnitudes; NaN if it has none."""
    values = table.numbers(offer.column)
    values = values[np.abs(values) <= LARGEST_MAGNITUDE]
    return float(np.median(values)) if values.size else np.nan


def _require_errors(table: SourceTable, match: Match, usable: Sequence[Offer]) -> None:
    """Refuse a declared layout whose bands lack only their errors. Of Gaia's, none is passed over for that."""
    covered = {band.written for offer in usable for band in offer.bands}
    lacking = [
        "-".join(band.written for band in offer.bands)
        for offer in match.offers
        if is_evident(offer) and offer.errors is None and any(band.written not in covered for band in offer.bands)
    ]
    if lacking and (is_gaia(match.layout) or not usable):
        example = "e_Gmag, e_BP-RP or phot_g_mean_flux_over_error" if is_gaia(match.layout) else f"{lacking[0]}_err"
        raise ValueError(
            f"{table.label} has no errors for {', '.join(lacking)}: give err=, such as 0.05, or add a column such as "
            f"{example}."
        )


def _certain_bands(table: SourceTable, offer: Offer) -> tuple[str, ...]:
    for band in offer.bands:
        if len(band.options) > 1:
            raise ambiguous(table, offer.column, band.options)
    return tuple(band.options[0] for band in offer.bands)


def _beside(table: SourceTable, chosen: Sequence[Choice], later: Sequence[Match], has_constant: bool) -> list[Choice]:
    """The table's other bands, as far as their names leave no doubt."""
    taken = {choice.bands for choice in chosen}
    others = [
        Choice(_certain_bands(table, offer), offer, match.layout)
        for match in later
        if match.layout is GENERAL or not match.layout.stands_alone
        for offer in _usable(table, match.offers, has_constant)
        if all(len(band.options) == 1 for band in offer.bands) and not is_named_flux(table, offer)
    ]
    return [choice for choice in others if choice.bands not in taken]
