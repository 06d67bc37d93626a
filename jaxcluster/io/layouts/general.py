"""The general rules, for columns that no declared layout has claimed: those that are named like a band."""

import re
from collections.abc import Sequence, Set

from jaxcluster.bands import components, kept_meanings, meanings, usual_meaning
from jaxcluster.io import band_columns
from jaxcluster.io.layouts import errors
from jaxcluster.io.layouts.layout import Errors, Layout, Offer, Passband
from jaxcluster.io.names import fold
from jaxcluster.io.table import Guess, SourceTable

# Before a filter's name, any other word is such as the A of an extinction or the n of a count.
_CAMERA = re.compile(
    r"(?i)((hst|jwst|acs|wfc[123]?|uvis[12]?|ir|hrc|sbc|wfpc2|nic(mos|\d)|nircam|niriss|miri|stis)_?)+"
)
# A letter beside its partner is a coordinate or a velocity.
_PARTNERS = {"b": "l", "y": "x", "z": "x", "u": "w", "v": "w"}
# With these VizieR names another column's bounds, reference and flag, so `B_Vmag` beside `Vmag` is no colour.
_VIZIER_PREFIXES = ("b_", "B_", "r_", "u_")
_SMALL_LETTER_SURVEYS = ("SDSS_", "PS_")
# How a column's description names a band's camera or survey.
_MENTIONS = {
    "ACS_WFC_": r"\bACS\b",
    "WFC3_": r"\bWFC3\b|\bUVIS\b",
    "SDSS_": r"\bSDSS\b|\bSloan\b",
    "PS_": r"\bPan-?STARRS|\bPS1\b",
    "2MASS_": r"\b2MASS\b",
    "LSST_": r"\bLSST|\bRubin\b",
    "DECam_": r"\bDECam\b|\bDES\b",
    "Euclid_": r"\bEuclid\b|\bNISP\b",
}


def offers(layout: Layout, table: SourceTable, free: Sequence[str]) -> list[Offer]:
    """The free columns that are named like a band or a colour, each with its errors."""
    written = {name: bands for name in free if (bands := band_columns.bands_in(_stem(table, name)))}
    paired = errors.pair(table, list(written))
    error_columns = {column for found in paired.values() for column in found.columns}
    written = {
        name: bands
        for name, bands in written.items()
        if name not in error_columns and _is_photometry(table, name, bands, paired.get(name))
    }
    in_colours = {band for bands in written.values() if len(bands) == 2 for band in bands}
    sure = {name for name in written if name in paired or _is_surely_a_band(table, name, in_colours)}
    case = _Case(table, [band for name in sure for band in written[name] if len(band) == 1])
    magnitudes = [table.columns[name] for name, bands in written.items() if name in sure and len(bands) == 1]
    absolute = {column.name for column in band_columns.absolute_among(magnitudes)}

    stems = {_stem(table, name) for name in table.names}
    is_euclids = "Euclid_VIS" in map(usual_meaning, stems) and stems.isdisjoint(("K", "Ks", "k", "ks"))

    found = []
    for name, bands in written.items():
        passbands = tuple(passband(band, table.columns[name].description) for band in bands)
        if bands != ["b", "v"]:  # no other system has that colour
            passbands = tuple(map(case.restricted, passbands))
        passbands = tuple(_open_to_other_surveys(band, case, is_euclids) for band in passbands)
        if all(band.options or band.also for band in passbands):
            is_doubtful = name not in sure or table.columns[name].name in absolute
            found.append(Offer(passbands, name, paired.get(name), is_doubtful=is_doubtful))
    return found


def own_bands(table: SourceTable, free: Sequence[str], bands: Sequence[str]) -> list[Offer]:
    """The free columns of bands that were asked for, and that `offers` doesn't know, such as `W3mag`."""
    unknown = {fold(band): band for band in bands if not band_columns.bands_in(band) and len(components(band)) == 1}
    columns = {name: unknown[key] for name in free if (key := fold(_stem(table, name))) in unknown}
    paired = errors.pair(table, list(columns))
    return [Offer((Passband(band, (band,)),), name, paired.get(name)) for name, band in columns.items()]


def other_surveys(layout: Layout, table: SourceTable, free: Sequence[str]) -> list[Offer]:
    """The free columns of the shipped bands that `offers` leaves, such as `lsst_g`, `NUVmag` and `W1-W2`."""
    known = {name: band_columns.known_bands_in(_stem(table, name)) for name in free}
    written = {name: bands for name, bands in known.items() if not all(map(band_columns.is_band, bands))}
    paired = errors.pair(table, list(written))
    return [
        Offer(tuple(map(_in_full, bands)), name, paired.get(name))
        for name, bands in written.items()
        if _has_unit_of_light(table, name)
    ]


def _in_full(written: str) -> Passband:
    return Passband(written, tuple(meanings(written) or kept_meanings(written)))


def _open_to_other_surveys(band: Passband, case: "_Case", is_euclids: bool) -> Passband:
    """A letter is Rubin's, DECam's or Euclid's if the user says so. Beside VIS, J and H need not be 2MASS's."""
    others = [other for other in kept_meanings(band.written) if case.allows(band.written, other)]
    if len(band.written) > 1 or not others:
        return band
    if is_euclids and band.guess is None and band.written.upper() in "JH":
        return band._replace(options=(*band.options, *others))
    return band._replace(also="|".join(filter(None, [band.also, *others])))


def passband(written: str, description: str = "") -> Passband:
    """What a band's name allows, narrowed by its column's description."""
    options = tuple(meanings(written) or [written.upper()])
    filter_name = band_columns.FILTER.fullmatch(written)
    also = f".*{written}" if filter_name and not filter_name["camera"] else re.escape(written)
    same_letter = [band for band in kept_meanings(written) if len(written) == 1 and _has_case_of(written, band)]
    mentioned = _mentioned(options, description) or _mentioned(same_letter, description)
    if len(mentioned) == 1 and options != (mentioned[0],):
        guess = Guess(f"{written} is {mentioned[0]}", "its description says so")
        return Passband(written, (mentioned[0],), also, guess)
    return Passband(written, options, also if filter_name else None)


def _mentioned(bands: Sequence[str], description: str) -> list[str]:
    """Those whose camera or survey a column's description names."""
    named = tuple(prefix for prefix, mention in _MENTIONS.items() if re.search(mention, description))
    return [band for band in bands if band.startswith(named)]


def _has_case_of(letter: str, band: str) -> bool:
    """Whether a band is written with this letter. The case of Y tells nothing."""
    return band.endswith(letter) or letter in "yY"


def is_header(names: Sequence[str], bare_letters: bool) -> bool:
    """Whether some names include a magnitude's. A letter with no error beside it counts only with `bare_letters`."""
    bands = [name for name in names if band_columns.bands_in(band_columns.stem(name))]
    if bare_letters or any(len(name) > 1 for name in bands):
        return bool(bands)
    if not bands:
        return False
    table = SourceTable.of_names(names)
    return bool(errors.pair(table, [name for band in set(bands) for name in table.matches(band)]))


def is_filter(name: str) -> bool:
    """Whether a name is that of a filter of HST or JWST, with or without its camera."""
    found = band_columns.FILTER.fullmatch(name)
    return bool(found and (not found["camera"] or _CAMERA.fullmatch(found["camera"])))


def _stem(table: SourceTable, name: str) -> str:
    return band_columns.stem(table.columns[name].name)


def _is_surely_a_band(table: SourceTable, name: str, in_colours: Set[str]) -> bool:
    """A bare letter such as R or Y may be a radius or a position, unless its unit or one of the colours says not."""
    written = table.columns[name].name
    unit = table.unit(name).physical
    return len(written) > 1 or written in in_colours or (unit is not None and unit.is_equivalent("mag"))


def _is_photometry(table: SourceTable, name: str, bands: Sequence[str], own_errors: Errors | None) -> bool:
    """Whether a column that is named like a band can hold magnitudes or fluxes."""
    if own_errors is None and not all(meanings(band) or is_filter(band) for band in bands):
        return False
    written = table.columns[name].name
    if len(written) > 1:
        is_about_another = written.startswith(_VIZIER_PREFIXES) and len(written) > 3 and written[2:] in table.columns
        return not is_about_another
    return _has_unit_of_light(table, name) and not _is_coordinate(table, written, own_errors)


def _has_unit_of_light(table: SourceTable, name: str) -> bool:
    unit = table.unit(name).physical
    return unit is None or any(unit.is_equivalent(light) for light in ("mag", "Jy", "erg / (s cm2 Angstrom)"))


def _is_coordinate(table: SourceTable, letter: str, own_errors: Errors | None) -> bool:
    """Whether a letter is the `b` of `l, b`, the `Y` of `X, Y`, or the like."""
    partner = _PARTNERS.get(letter.lower(), "")
    partner = partner.upper() if letter.isupper() else partner
    if partner not in table.columns:
        return False
    if own_errors is None:
        return True
    return letter != "B" and bool(errors.pair(table, [partner]))  # Johnson's bands include an L


class _Case:
    """Whether the case of a band's letter is to be believed. A header may have been put all in one case."""

    def __init__(self, table: SourceTable, letters: Sequence[str]) -> None:
        self._is_mixed = any(map(str.isupper, letters)) and any(map(str.islower, letters))
        self._all_capitals = not any(letter.islower() for letter in letters) and all(
            column.name == column.name.upper() for column in table.columns.values()
        )
        self._has_capitals = any(map(str.isupper, letters))

    def restricted(self, band: Passband) -> Passband:
        """Without the options that the letter's case rules out: `r` beside `V` is not Johnson's R."""
        if len(band.written) > 1 or not set(band.options) <= set(meanings(band.written)):
            return band  # a longer name, or one that its description has settled
        if band.written.islower():
            ruled_out = [option for option in band.options if self._has_capitals and not self._is_small(option)]
            return band._replace(options=tuple(option for option in band.options if option not in ruled_out))
        if self._all_capitals:
            return band
        # Other surveys have a Y and a Z, so these are SDSS's or Pan-STARRS's only if the user says so.
        small = [option for option in band.options if self._is_small(option)]
        also = None if self._is_mixed else "|".join(small) or None
        return band._replace(options=tuple(option for option in band.options if option not in small), also=also)

    def allows(self, letter: str, band: str) -> bool:
        """Whether a letter can be a band's: in a table that has both cases, only one of its own case can."""
        return not self._is_mixed or _has_case_of(letter, band)

    @staticmethod
    def _is_small(band: str) -> bool:
        return band.startswith(_SMALL_LETTER_SURVEYS)
