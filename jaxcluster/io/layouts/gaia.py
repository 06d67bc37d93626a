"""Gaia photometry, under the names of the archive, of VizieR, or of people's own tables."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcluster.io.layouts import errors, gaia_release
from jaxcluster.io.layouts.gaia_release import BANDS, DR2, EDR3, Release
from jaxcluster.io.layouts.layout import Errors, Layout, Offer, Passband
from jaxcluster.io.names import fold
from jaxcluster.io.table import Guess, SourceTable

Kind = tuple[str, ...]  # one of BANDS, or the two of a colour

_MAG_PER_FLUX = 2.5 / np.log(10)
_TAG = re.compile(r"(?i)(?:gaia[_ ]?)?(e?dr[23])")
_FILLER = re.compile(r"(?i)gaia|phot|mean|mag(nitude)?|vega")
# What is left of a name without those. `g_rp` may be a band or a colour.
_KINDS: dict[str, Kind] = {
    "g": ("G",),
    **dict.fromkeys(("bp", "g_bp", "gbp"), ("BP",)),
    **dict.fromkeys(("rp", "g_rp", "grp"), ("RP",)),
    **dict.fromkeys(("g-rp", "g-g_rp", "g-grp"), ("G", "RP")),
    **dict.fromkeys(("bp-g", "bp_g", "bpg", "g_bp-g", "gbp-g"), ("BP", "G")),
    **dict.fromkeys(("bp-rp", "bp_rp", "bprp", "g_bp-g_rp", "gbp-grp", "gbp_grp"), ("BP", "RP")),
}
_ORDER = list(dict.fromkeys(_KINDS.values()))
_ARCHIVE = re.compile(r"(?i)phot_(g|bp|rp)_mean_mag")
_VEGA = Guess("vega", "Gaia's are")


def is_header(names: Sequence[str]) -> bool:
    """Whether some names include G and another of Gaia's bands or colours, or the archive's name for G."""
    kinds = {_KINDS.get(_core(name)) for name in names} - {None}
    return (("G",) in kinds and len(kinds) > 1) or any(fold(name).startswith("photgmean") for name in names)


def offers(layout: Layout, table: SourceTable, free: Sequence[str]) -> list[Offer]:
    """G, BP, RP and their colours. Of a table with two releases, the newer comes first."""
    spellings: dict[Release | None, dict[str, str]] = defaultdict(dict)
    for name in free:
        release, untagged = _split_tag(table.columns[name].name)
        spellings[release][name] = untagged
    groups = {release: columns for release in spellings if (columns := _columns(table, spellings[release]))}
    if None in groups and len(groups) == 3:
        del groups[None]

    found: dict[Release, list[Offer]] = {}
    evidence: str | None
    for tag, columns in groups.items():
        if tag is not None:
            release, evidence = tag, f"the column {columns[('G',)]} says so"
        elif len(groups) > 1:
            release, evidence = (DR2 if EDR3 in groups else EDR3), "other columns are of the other release"
        else:
            release, evidence = gaia_release.find(table, columns, layout)
        guess = Guess(f"The passbands are those of Gaia {release.name}", evidence, gaia_release.REMEDY)
        group = _Group(table, spellings[tag], release, guess, is_alone=len(groups) == 1)
        found[release] = group.offers(columns)
    older = found.get(DR2, [])
    if EDR3 in found:
        older = [offer._replace(is_doubtful=True) for offer in older]
    return found.get(EDR3, []) + older


def _split_tag(name: str) -> tuple[Release | None, str]:
    """The release that a name such as `gmag_edr3` carries, and the rest of the name."""
    if (tag := _TAG.search(name)) is None:
        return None, name
    rest = re.sub(r"_(?=[_)])", "", name[: tag.start()] + name[tag.end() :])
    return (DR2 if tag[1].lower() == "dr2" else EDR3), rest.strip("_ .")


def _core(name: str) -> str:
    words = _FILLER.sub("", _TAG.sub("", name)).lower()
    return re.sub(r"_?-_?", "-", re.sub(r"[\s_.]+", "_", words.strip(" _.()")))


def _columns(table: SourceTable, spellings: Mapping[str, str]) -> dict[Kind, str]:
    """The column of each band and colour, or none if these names aren't Gaia's."""
    named = defaultdict(list)
    for name, spelling in spellings.items():
        if kind := _KINDS.get(_core(spelling)):
            named[kind].append(name)
    has_archive_names = any(map(_ARCHIVE.fullmatch, spellings.values()))
    if not named[("G",)]:
        return _fluxes(spellings)

    g = _preferred(table, named[("G",)], spellings, has_archive_names)
    for name in [name for name in named[("RP",)] if _is_colour(table, name, g, spellings)]:
        named[("RP",)].remove(name)
        named[("G", "RP")].append(name)
    others = {k: _preferred(table, named[k], spellings, has_archive_names) for k in _ORDER[1:] if named[k]}
    if has_archive_names or _are_gaias(spellings[g], [spellings[name] for name in others.values()], table):
        return {("G",): g, **others}
    return {}


def _fluxes(spellings: Mapping[str, str]) -> dict[Kind, str]:
    """For a table that has the archive's fluxes in place of magnitudes."""
    folded = {fold(spelling): name for name, spelling in spellings.items()}
    found: dict[Kind, str] = {
        (band,): folded[key] for band in BANDS if (key := fold(f"phot_{band}_mean_flux")) in folded
    }
    return found if ("G",) in found else {}


def _preferred(table: SourceTable, names: Sequence[str], spellings: Mapping[str, str], is_archive: bool) -> str:
    """Of several columns, such as Gaia's `Gmag`, its absolute `GMAG` and Pan-STARRS's `gmag`."""

    def rank(name: str) -> tuple[bool, ...]:
        spelling = spellings[name]
        is_archives = bool(_ARCHIVE.fullmatch(spelling)) or (is_archive and spelling in ("bp_rp", "bp_g", "g_rp"))
        is_one_of_gri = spelling[0] == "g" and any(f"{band}{spelling[1:]}" in table.columns for band in "ri")
        looks_usual = (spelling[0].isupper(), "mag" in spelling, "-" in spelling)
        return is_archives, "gaia" in spelling.lower(), not is_one_of_gri, *looks_usual

    best = max(map(rank, names))
    first, *equals = (name for name in names if rank(name) == best)
    if rival := next((name for name in equals if table.text(name) != table.text(first)), None):
        raise ValueError(f"{table.label} has both {first} and {rival} for one of Gaia's bands. Choose with columns=.")
    return first


def _is_colour(table: SourceTable, name: str, g: str, spellings: Mapping[str, str]) -> bool:
    """Whether a column like `g_rp` is the archive's G - RP, and not the magnitude G_RP."""
    if _core(spellings[name]) == "rp" or "mag" in spellings[name].lower():
        return False
    if any(_core(spelling) in ("g_bp", "gbp") for spelling in spellings.values()):
        return False
    values = table.numbers(name)
    nearer_zero = np.abs(values) - np.abs(values - table.numbers(g))
    return bool(np.sum(nearer_zero < 0) >= np.sum(nearer_zero > 0))


def _are_gaias(g: str, others: Sequence[str], table: SourceTable) -> bool:
    """Other surveys have a g too, and some an `rp` for r' or for r from a fit of the PSF."""
    if "gaia" in g.lower():
        return True
    if g[0] == "g" and any(name[:2] in ("BP", "RP") for name in others):
        return False
    has_only_rp = all(_core(name) == "rp" for name in others)
    return bool(others) and not (has_only_rp and table.matches("ip", "ipmag", "gp", "gpmag"))


class _Group:
    """The columns of one release."""

    def __init__(
        self, table: SourceTable, spellings: Mapping[str, str], release: Release, guess: Guess, is_alone: bool
    ) -> None:
        self._table = table
        self._spellings = spellings
        self._by_spelling = {fold(spelling): name for name, spelling in spellings.items()}
        self._release = release
        self._guess = guess
        self._is_alone = is_alone

    def offers(self, columns: Mapping[Kind, str]) -> list[Offer]:
        # Not by place: in Vasiliev's lists, bp_rp is followed by Sigma, the density of stars.
        paired = errors.pair(self._table, list(columns.values()), self._spellings, by_place=False)
        are_fluxes = "flux" in columns[("G",)].lower()
        of_band = {}
        for band in BANDS:
            own = None if are_fluxes else paired.get(columns.get((band,), ""))
            of_band[band] = own or self._from_fluxes(band)

        found = []
        for kind, column in columns.items():
            bands = tuple(map(self._passband, kind))
            if len(kind) == 1:
                zero_point = self._release.zero_points[kind[0]] if are_fluxes else None
                found.append(Offer(bands, column, of_band[kind[0]], _VEGA, zero_point))
            else:
                both = tuple(of_band[band] for band in kind)
                found.append(Offer(bands, column, paired.get(column) or self._summed(both), _VEGA, band_errors=both))
        return found

    def _passband(self, band: str) -> Passband:
        any_passband = rf".*gaia.*(?<![a-z]){band}(?![a-z]|_[br]p).*"
        return Passband(
            band, (f"Gaia_{band}_{self._release.tag}",), any_passband if self._is_alone else None, self._guess
        )

    def _find(self, *spellings: str) -> str | None:
        return next((self._by_spelling[key] for key in map(fold, spellings) if key in self._by_spelling), None)

    def _from_fluxes(self, band: str) -> Errors | None:
        """A magnitude's error from its flux's, with that of the zero point, as VizieR has it."""
        ratio = self._find(f"phot_{band}_mean_flux_over_error", f"RF{band}")
        flux = self._find(f"phot_{band}_mean_flux", f"F{band}")
        flux_error = self._find(f"phot_{band}_mean_flux_error", f"e_F{band}")
        if ratio is None and (flux is None or flux_error is None):
            return None
        floor = self._release.zero_point_errors.get(band, 0.0)

        def compute() -> np.ndarray:
            numbers = self._table.numbers
            with np.errstate(divide="ignore", invalid="ignore"):
                signal_to_noise = numbers(ratio) if ratio else numbers(str(flux)) / numbers(str(flux_error))
                err = np.hypot(_MAG_PER_FLUX / signal_to_noise, floor)
            return np.where(signal_to_noise <= 0, -1.0, err)  # a negative error marks a value as not measured

        source = ratio or f"{flux_error} / {flux}"
        return Errors(compute=compute, source=source + f" with the zero point's error of {floor:.4f}" * (floor > 0))

    def _summed(self, both: Sequence[Errors | None]) -> Errors | None:
        """A colour's errors from those of its bands."""
        first, second = both
        if first is None or second is None:
            return None

        def compute() -> np.ndarray:
            parts = np.array([errors.in_magnitudes(self._table, one) for one in (first, second)])
            return np.where((parts < 0).any(axis=0), -1.0, np.hypot(*parts))

        return Errors(compute=compute, source=" and ".join(map(errors.described, (first, second))))
