"""Which of the magnitudes and colours that a table offers are read, and under which names."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from jaxcluster._util import warn
from jaxcluster.bands import canonical, canonical_all, components, is_known, kept_meanings, meanings
from jaxcluster.io import band_columns
from jaxcluster.io.layouts import GENERAL, base9, errors, is_declared
from jaxcluster.io.layouts.layout import Errors, Layout, Match, Offer, Passband
from jaxcluster.io.table import SourceTable


class Choice(NamedTuple):
    """An offer that is to be read, as the band or the two bands of a colour in `bands`."""

    bands: tuple[str, ...]
    offer: Offer
    layout: Layout

    @property
    def name(self) -> str:
        return "-".join(self.bands)


def by_bands(table: SourceTable, matches: Sequence[Match], bands: Sequence[str], has_constant: bool) -> list[Choice]:
    """The columns of these bands and colours, from whichever layouts have them."""
    wanted = [components(band) for band in bands]
    parts = list(dict.fromkeys(part for name in wanted for part in name))
    available = [
        Choice(named, offer, match.layout)
        for match in matches
        for offer in match.offers
        if offer.errors or has_constant
        for named in _among(table, offer, parts)
    ]
    if (
        matches
        and matches[0].layout.find is base9.offers
        and (renamed := _renamed(table, matches[0], bands, available))
    ):
        return renamed

    choices = [choice for choice in available if choice.bands in wanted]
    # A band that has no column comes from a colour, and a colour that has none from its bands.
    lacking = {part for name in wanted if name not in [choice.bands for choice in choices] for part in name}
    choices += [choice for choice in available if choice.bands not in wanted and lacking & set(choice.bands)]
    if absent := [part for part in parts if not any(part in choice.bands for choice in choices)]:
        raise nothing_for(table, matches, absent)
    choices = without_repeats(table, choices, keep=wanted)
    for choice in choices:
        _warn_if_contradicted(table, choice)
    return choices


def by_columns(
    table: SourceTable, matches: Sequence[Match], given: Mapping[str, Any], has_constant: bool
) -> list[Choice]:
    """The columns that the user has named: for each band or colour, a column or (a column, its error's)."""
    known = {offer.column: offer for match in matches for offer in match.offers}
    pairs = {band: column_and_error(table, pair, f"columns[{band!r}]") for band, pair in given.items()}
    paired = errors.pair(table, [column for column, _ in pairs.values()])
    choices = []
    for band, (column, error) in pairs.items():
        bands = components(canonical(band))
        offer = known.get(column, Offer((), column, None))
        own_errors = Errors((error,)) if error else paired.get(column) or (None if has_constant else offer.errors)
        passbands = tuple(Passband(part, (part,)) for part in bands)
        choices.append(Choice(bands, Offer(passbands, column, own_errors, offer.system, offer.zero_point), GENERAL))
    canonical_all([choice.name for choice in choices])  # refuses a band that is named twice
    return choices


def column_and_error(table: SourceTable, given: Any, keyword: str) -> tuple[str, str | None]:
    """A keyword's column, and its error's column if it gives one."""
    pair = list(given) if isinstance(given, tuple | list) else [given]
    if len(pair) not in (1, 2):
        raise ValueError(f"{keyword} takes a column, or a column and its error's, not {given!r}.")
    return table.require(pair[0]), (table.require(pair[1]) if pair[1:] and pair[1] is not None else None)


def settled(bands: Sequence[str], matches: Sequence[Match]) -> tuple[str, ...]:
    """The bands' full names. One such as "G" or "F555W" takes the meaning that the table gives it, if it gives one."""
    offered = [band for match in matches for offer in match.offers if not offer.is_doubtful for band in offer.bands]
    certain = {band.options[0] for band in offered if len(band.options) == 1}
    possible = {name for match in matches for offer in match.offers for band in offer.bands for name in band.options}

    def in_full(name: str) -> str:
        options = [option for option in meanings(name) if option in certain]
        if meanings(name) and possible.isdisjoint(meanings(name)):  # as "g" is in a table of Rubin's
            options = [option for option in kept_meanings(name) if option in certain and option.endswith(name)]
        return options[0] if len(options) == 1 else name

    names = ["-".join(map(in_full, as_written(name))) for name in bands]
    return canonical_all("-".join(components(name)) for name in canonical_all(names))


def as_written(name: str) -> list[str]:
    """The one band that the user has named, or the two of a colour."""
    parts = [part.strip() for part in name.split("-")]
    return parts if len(parts) == 2 and all(map(is_known, parts)) else [name.strip()]


def is_evident(offer: Offer) -> bool:
    """Whether an offer is read without being asked for, if it has errors."""
    return not offer.is_doubtful and all(band.options for band in offer.bands)


def is_named_flux(table: SourceTable, offer: Offer) -> bool:
    """Whether a column is named like `V_flux` or `F555W_mJy`."""
    return band_columns.parse(table.columns[offer.column].name).is_flux


def ambiguous(table: SourceTable, column: str, options: Sequence[str]) -> ValueError:
    """The error for a column that could be several bands."""
    return ValueError(
        f"{table.label}: the column {column} could be any of {', '.join(options)}. Name the bands to read, such "
        f"as bands=[{options[0]!r}, ...], or give columns={{{options[0]!r}: {column!r}}}."
    )


def _among(table: SourceTable, offer: Offer, wanted: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """The wanted bands that an offer is of: one tuple, or none."""
    fitting = []
    for band in offer.bands:
        fits = [name for name in wanted if band.is_named(name)] or [name for name in wanted if band.can_be(name)]
        if len(fits) > 1:
            raise ambiguous(table, offer.column, fits)
        fitting.append(fits)
    yield from product(*fitting)


def _renamed(table: SourceTable, match: Match, bands: Sequence[str], available: Sequence[Choice]) -> list[Choice]:
    """BASE-9's columns under new names, in the file's order, if the bands are not found by their own."""
    found = {choice.name for choice in available}
    if set(bands) <= found or len(bands) != len(match.offers):
        return []
    choices = [Choice((band,), offer, match.layout) for band, offer in zip(bands, match.offers, strict=True)]
    for choice in choices:
        if choice.name in found and not choice.offer.bands[0].can_be(choice.name):
            raise ValueError(
                f"{table.label} has no column for {', '.join(band for band in bands if band not in found)}. Nor can "
                f"bands rename its columns in order, since {choice.name} is another of them. Use columns=."
            )
    return choices


def without_repeats(
    table: SourceTable, choices: Sequence[Choice], keep: Sequence[tuple[str, ...]] = ()
) -> list[Choice]:
    """One column for each band, and no colour whose two bands have columns, unless it is in `keep`."""

    def rank(choice: Choice) -> tuple[bool, ...]:
        offer = choice.offer
        is_as_named = all(band.is_named(name) for name, band in zip(choice.bands, offer.bands, strict=True))
        is_certain = all(len(band.options) == 1 for band in offer.bands)
        is_magnitude = not is_named_flux(table, offer)
        by_layout = (not choice.layout.is_last_resort, is_declared(choice.layout))
        return is_as_named, not offer.is_doubtful, is_magnitude, *by_layout, is_certain, offer.errors is not None

    best: dict[tuple[str, ...], Choice] = {}
    for choice in sorted(choices, key=rank, reverse=True):
        rival = best.setdefault(choice.bands, choice)
        ours, theirs = choice.offer.column, rival.offer.column
        if ours != theirs and rank(rival) == rank(choice) and table.text(ours) != table.text(theirs):
            raise ValueError(f"{table.label} has both {theirs} and {ours} for {choice.name}. Choose with columns=.")

    def is_needed(bands: tuple[str, ...]) -> bool:
        return len(bands) == 1 or bands in keep or not all((band,) in best for band in bands)

    return [choice for choice in choices if best[choice.bands] is choice and is_needed(choice.bands)]


def _warn_if_contradicted(table: SourceTable, choice: Choice) -> None:
    for name, band in zip(choice.bands, choice.offer.bands, strict=True):
        if band.guess and band.guess.evidence and not band.is_named(name) and is_known(name):
            warn(
                f"{table.label}: {choice.offer.column} is read as {name}, as you asked. "
                f"But it seems to be {band.options[0]}, since {band.guess.evidence}."
            )


def nothing_for(table: SourceTable, matches: Sequence[Match], bands: Sequence[str]) -> ValueError:
    """The error for a table that lacks these bands, or any."""
    offers = [offer for match in matches for offer in match.offers if offer.errors is None]
    if bands:
        offers = [offer for offer in offers if any(part.can_be(band) for part in offer.bands for band in bands)]
    bare = [offer.column for offer in [*filter(is_evident, offers)] or offers]
    if bare:
        return ValueError(
            f"{table.label} has no errors for {', '.join(bare)}: give err=, such as 0.05, or name their columns, as in "
            f"columns={{'V': ('mag', 'sigma')}}. It has {table.listing()}."
        )
    what = f"for {', '.join(bands)}" if bands else "that is named like a magnitude"
    return ValueError(
        f"{table.label} has no column {what}. Name the columns, as in columns={{'V': ('mag', 'sigma')}}. "
        f"It has {table.listing()}."
    )
