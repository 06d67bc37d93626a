"""Which of Gaia's releases a table's magnitudes are from. DR3 has the photometry of EDR3."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from jaxcluster.io.layouts.layout import Layout
from jaxcluster.io.table import SourceTable

BANDS = ("G", "BP", "RP")
REMEDY = 'Name the passbands, as in bands=["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"], or with DR2 for EDR3.'


class Release:
    """One release's photometry.

    Args:
        name: As people call it.
        tag: The end of its bands' names.
        epoch: Of its positions.
        mention: A regular expression for the ways in which a text names it.
        own_columns: Columns that the other release lacks, at the archive or at VizieR.
        zero_points: In Vega magnitudes, those with which the archive turned G, BP and RP from e-/s.
        zero_point_errors: Those that VizieR adds in quadrature to the errors of the magnitudes.
    """

    def __init__(
        self,
        name: str,
        tag: str,
        epoch: float,
        mention: str,
        own_columns: str,
        zero_points: Iterable[float],
        zero_point_errors: Iterable[float] = (),
    ) -> None:
        self.name = name
        self.tag = tag
        self.epoch = epoch
        self.mention = re.compile(mention, re.IGNORECASE)
        self.own_columns = own_columns.split()
        self.zero_points = dict(zip(BANDS, zero_points, strict=True))
        self.zero_point_errors = dict(zip(BANDS, zero_point_errors, strict=False))


DR2 = Release(
    name="DR2",
    tag="DR2Rev",
    epoch=2015.5,
    mention=r"Gaia[ _-]?DR2|\bI[/_]345\b|Gaia Data Release 2|Ep(och)?\s*=\s*J?2015\.5",
    own_columns="teff_val a_g_val e_bp_min_rp_val astrometric_weight_al astrometric_pseudo_colour",
    zero_points=(25.6884, 25.3514, 24.7619),
)
EDR3 = Release(
    name="EDR3 and DR3",
    tag="EDR3",
    epoch=2016.0,
    mention=r"Gaia[ _-]?\(?E?\)?DR3|\bI[/_]35[05]\b|Data Release 3|Ep(och)?\s*=\s*J?2016",
    own_columns="teff_gspphot ag_gspphot dr2_radial_velocity RVDR2 ipd_frac_multi_peak pseudocolour pscol "
    "nu_eff_used_in_astrometry nueff phot_bp_n_blended_transits non_single_star GRVSmag",
    zero_points=(25.6873668671, 25.3385422158, 24.7478955012),
    zero_point_errors=(0.0027553202, 0.0027901700, 0.0037793818),
)
_RELEASES = (EDR3, DR2)
_ID_COLUMNS = {
    EDR3: "GaiaDR3 GaiaEDR3 DR3Name EDR3Name dr3_source_id edr3_source_id",
    DR2: "GaiaDR2 DR2Name dr2_source_id",
}
_ZERO_POINT_TOLERANCE = 0.002  # mag; those of BP and RP differ by 0.013 between the releases
_ROUNDING = 6e-5  # of an error that is written with four decimals
_FEWEST_AT_FLOOR = 10  # stars whose errors in G must sit at EDR3's floor, for that to count


class Found(NamedTuple):
    release: Release
    evidence: str | None


Columns = Mapping[tuple[str, ...], str]


def find(table: SourceTable, columns: Columns, layout: Layout) -> Found:
    """The release, by the strongest evidence that there is. With none it is taken to be the latest.

    Args:
        table: Of Gaia's photometry.
        columns: The column of each of its bands and colours, such as `{("G",): "Gmag", ("BP", "RP"): "BP-RP"}`.
        layout: Whose `bands` may be of one release.
    """
    tests: list[Callable[[SourceTable, Columns], Found | None]] = [
        _by_zero_point,
        _by_description,
        _by_epoch,
        _by_designation,
        _by_title,
        lambda table, columns: _by_layout(layout),
        _by_own_columns,
        _by_error_floor,
        _by_id_columns,
        _by_file_name,
    ]
    return next(filter(None, (test(table, columns) for test in tests)), Found(EDR3, None))


def _only(text: str, where: str) -> Found | None:
    """The release that a text mentions, unless it mentions both."""
    found = [(release, match[0]) for release in _RELEASES if (match := release.mention.search(text))]
    return Found(found[0][0], f"{where} says {found[0][1]!r}") if len(found) == 1 else None


def _numbers(table: SourceTable, *spellings: str) -> np.ndarray:
    """A column that is only evidence, so that a fault in it is none of the table's. NaN if it can't be had."""
    try:
        return table.numbers(table.matches(*spellings)[0])
    except (IndexError, ValueError):
        return np.full(len(table), np.nan)


def _by_zero_point(table: SourceTable, columns: Columns) -> Found | None:
    for band in ("RP", "BP"):
        if (band,) not in columns:
            continue
        flux = _numbers(table, f"phot_{band.lower()}_mean_flux", f"F{band}")
        zero_points = _numbers(table, columns[(band,)]) + 2.5 * np.log10(np.where(flux > 0, flux, np.nan))
        known = zero_points[~np.isnan(zero_points)]
        for release in _RELEASES:
            if known.size and np.mean(np.abs(known - release.zero_points[band]) < _ZERO_POINT_TOLERANCE) > 0.9:
                return Found(release, f"the magnitudes and fluxes in {band} have its zero point")
    return None


def _by_description(table: SourceTable, columns: Columns) -> Found | None:
    g = columns[("G",)]
    return _only(table.columns[g].description, f"the description of {g}")


def _by_epoch(table: SourceTable, columns: Columns) -> Found | None:
    epochs = _numbers(table, "ref_epoch", "Epoch")
    for release in _RELEASES:
        if np.mean(epochs == release.epoch) > 0.5:
            return Found(release, f"the epoch is {release.epoch}")
    return None


def _by_designation(table: SourceTable, columns: Columns) -> Found | None:
    names = table.matches("designation", "DR3Name", "EDR3Name", "DR2Name")
    return _only(table.text(names[0])[0], f"the column {names[0]}") if names else None


def _by_title(table: SourceTable, columns: Columns) -> Found | None:
    """The first line to name a release is the table's title, or the query. Later ones may be of cross-matches."""
    lines = (_only(line, "the table's header") for line in table.opening.splitlines())
    identifiers = table.matches("Source", "source_id") + table.matches("RA_ICRS", "RAdeg")
    descriptions = (_only(table.columns[name].description, f"the description of {name}") for name in identifiers)
    return next(filter(None, lines), None) or next(filter(None, descriptions), None)


def _by_own_columns(table: SourceTable, columns: Columns) -> Found | None:
    found = [(release, names[0]) for release in _RELEASES if (names := table.matches(*release.own_columns))]
    return Found(found[0][0], f"only it has the column {found[0][1]}") if len(found) == 1 else None


def _by_error_floor(table: SourceTable, columns: Columns) -> Found | None:
    """VizieR's errors of EDR3 pile up at the zero point's, and none is smaller."""
    excess = _numbers(table, "e_Gmag") - EDR3.zero_point_errors["G"]
    if np.sum(np.abs(excess) < _ROUNDING) >= _FEWEST_AT_FLOOR and not np.any(excess < -_ROUNDING):
        return Found(EDR3, "the errors in G end at its zero point's error")
    return None


def _by_layout(layout: Layout) -> Found | None:
    declared = [release for release in _RELEASES if layout.bands.get("G", "").endswith(release.tag)]
    return Found(declared[0], "that list was made from it") if declared else None


def _by_id_columns(table: SourceTable, columns: Columns) -> Found | None:
    """A table of DR3 may give each star's name in DR2 too."""
    for release in _RELEASES:
        if names := table.matches(*_ID_COLUMNS[release].split()):
            is_cross_match = release is DR2 and bool(table.matches("source_id", "Source"))
            return None if is_cross_match else Found(release, f"it has the column {names[0]}")
    return None


def _by_file_name(table: SourceTable, columns: Columns) -> Found | None:
    tags = set(re.findall(r"(?<![a-z])(?:gaia)?e?dr([23])(?!\d)", re.split(r"[/\\]", table.label)[-1].lower()))
    return Found(DR2 if tags == {"2"} else EDR3, "the file's name says so") if len(tags) == 1 else None
