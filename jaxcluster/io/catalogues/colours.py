"""From a magnitude and a colour to the colour's other band."""

from collections.abc import Sequence

import numpy as np

from jaxcluster.io.catalogues.choose import Choice
from jaxcluster.io.layouts import errors
from jaxcluster.io.layouts.layout import Measured
from jaxcluster.io.table import SourceTable

_ROUNDED = 0.1  # the share of colours whose errors rounding may leave below their band's
_NEARLY_ALL = 0.99  # of the colours must have the known band beside them, or too many would be lost
_LEAST_SHARE = 0.01  # of a colour's variance, that is left to the new band


def resolve(table: SourceTable, choices: Sequence[Choice], measured: dict[str, Measured]) -> dict[str, Measured]:
    """Turn each colour into its other band, where the errors can then be independent.

    A colour's error includes that of the known band, which is taken out. If it is too small for that, the colour was
    measured by itself, and it stays.
    """
    found = dict(measured)
    colours = [choice for choice in choices if len(choice.bands) == 2]
    for colour in colours * len(colours):  # U - B may have to wait for B - V
        known = [band for band in colour.bands if band in found]
        if colour.name not in found or not known:
            continue
        if len(known) == 2:
            table.notes.append(f"{colour.name} is left out, since it repeats its two bands")
            del found[colour.name]
            continue
        place = 1 - colour.bands.index(known[0])
        if (band := _other_band(table, colour, place, found[colour.name], found[known[0]])) is not None:
            found[colour.bands[place]] = band
            del found[colour.name]
    return _independent(table, colours, found)


def _independent(table: SourceTable, colours: Sequence[Choice], found: dict[str, Measured]) -> dict[str, Measured]:
    """Without the colours that follow from the others, as BP - G does from G - RP and BP - RP."""
    group = {band: band for colour in colours for band in colour.bands}  # the bands whose differences are known
    left = [colour for colour in colours if colour.name in found]
    for colour in sorted(left, key=lambda colour: not _is_usual(colour)):
        first, second = (group[band] for band in colour.bands)
        if first == second:
            table.notes.append(f"{colour.name} is left out, since it follows from the other colours")
            del found[colour.name]
        group = {band: first if label == second else label for band, label in group.items()}
    return found


def _is_usual(colour: Choice) -> bool:
    return [band.written for band in colour.offer.bands] == ["BP", "RP"]


def _other_band(table: SourceTable, choice: Choice, place: int, colour: Measured, known: Measured) -> Measured | None:
    """The band that has this place in the colour, or None if its errors can't be had."""
    mag = known.mag + (colour.mag if place == 0 else -colour.mag)
    has_both = ~np.isnan(mag)
    other, own_errors = choice.bands[1 - place], choice.offer.band_errors[place]
    if own_errors is not None:
        err = errors.in_magnitudes(table, own_errors)
        mag = np.where(err >= 0, mag, np.nan)
        source = f"and {errors.described(own_errors)}"
    else:
        includes_band = np.sum(has_both & (colour.err <= known.err)) <= _ROUNDED * has_both.sum()
        if not includes_band or np.mean(has_both | np.isnan(colour.mag)) <= _NEARLY_ALL:
            return None
        err = np.sqrt(np.maximum(colour.err**2 - known.err**2, _LEAST_SHARE * colour.err**2))
        source = f"with {other}'s error taken out"
    table.notes.append(f"{choice.bands[place]} from {other} and {choice.name}, {source}")
    return Measured(mag, err, colour.limit)
