"""The real stars: open clusters from Gaia, and Pecaut & Mamajek's table of mean dwarfs."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.io import fits

GAIA = ("Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3")
_DWARF_TABLE = "atmospheres/EEM_dwarf_UBVIJHK_colors_Teff.txt"
FAINTEST_G = 17.5  # fainter red stars' BP is biased
_PARALLAX_ZERO_POINT = -0.017  # mas (Lindegren et al. 2021)
_LARGEST_RUWE = 1.4
_GAIA_ZERO_POINTS = (25.6874, 25.3385, 24.7479)
_USUAL_EXCESS = ((1.154360, 0.033772, 0.032277), (1.162004, 0.011464, 0.049255, -0.005879))  # by powers of BP-RP
_LARGEST_EXCESS = 5.0  # standard deviations
_FEWEST_CATALOGUES = 4
_FEWEST_MEMBERS = 100
_MOST_DUST = 0.5  # A_V
# How far the published parameters may be wrong:
_LOG_AGE_ERROR = 0.1
_A_V_ERROR = 0.08
_FEH_ERROR = {"spectroscopic": 0.04, "assumed solar": 0.08}
# The sample for the main sequence:
_FARTHEST_MODULUS = 8.5
_FARTHEST_MODULUS_WITH_SPECTRA = 10.0
_YOUNGEST_LOG_AGE = 7.4
BEST_KNOWN = ("Melotte_25", "Melotte_22", "Melotte_20")  # the Hyades, the Pleiades and alpha Persei
_HOLD_OUT_EVERY = 3


@dataclass(frozen=True)
class Cluster:
    """A cluster's published parameters, and its members at their parallax distances. They are not dereddened."""

    name: str
    modulus: float  # by parallax
    log_age: float  # this and A_V are the medians of the catalogues
    a_v: float
    spectroscopic_feh: float | None
    absolute_g: np.ndarray
    bp_rp: np.ndarray
    g_rp: np.ndarray
    colour_error: np.ndarray

    @property
    def feh(self) -> float:
        return self.spectroscopic_feh or 0.0

    @property
    def published(self) -> np.ndarray:
        """log age, [Fe/H] and A_V."""
        return np.array([self.log_age, self.feh, self.a_v])

    @property
    def errors(self) -> np.ndarray:
        """Those of `published`."""
        feh_error = _FEH_ERROR["assumed solar" if self.spectroscopic_feh is None else "spectroscopic"]
        return np.array([_LOG_AGE_ERROR, feh_error, _A_V_ERROR])

    @property
    def is_near(self) -> bool:
        farthest = _FARTHEST_MODULUS if self.spectroscopic_feh is None else _FARTHEST_MODULUS_WITH_SPECTRA
        return self.modulus < farthest


def read_clusters(folder: Path) -> list[Cluster]:
    """The well-studied clusters with little dust, nearest first."""
    members = np.asarray(fits.getdata(folder / "members.fits.gz"))
    names = np.char.strip(members["Cluster"].astype(str))
    clusters = []
    with (folder / "published.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            log_ages, a_vs = ([float(x) for k, x in row.items() if k.endswith(end) and x] for end in ("_logage", "_av"))
            if len(a_vs) < _FEWEST_CATALOGUES or int(row["members"]) < _FEWEST_MEMBERS or np.median(a_vs) > _MOST_DUST:
                continue
            feh = float(row["netopil22_feh"]) if row["netopil22_feh"] else None
            published = float(np.median(log_ages)), float(np.median(a_vs)), feh
            clusters.append(_cluster(row["name"], members[names == row["name"]], *published))
    return sorted(clusters, key=lambda cluster: cluster.modulus)


def _cluster(name: str, stars: np.ndarray, log_age: float, a_v: float, feh: float | None) -> Cluster:
    stars = stars[np.isfinite(stars["BPmag"] - stars["RPmag"]) & (stars["Gmag"] < FAINTEST_G)]
    stars = stars[(stars["RUWE"] < _LARGEST_RUWE) & _is_unblended(stars)]
    g, bp, rp = (stars[column].astype(float) for column in ("Gmag", "BPmag", "RPmag"))
    # A star's own parallax counts as far as the cluster's depth exceeds its error.
    parallax, variance = stars["Plx"].astype(float) - _PARALLAX_ZERO_POINT, stars["e_Plx"].astype(float) ** 2
    centre = np.median(parallax)
    depth = max(robust_spread(parallax) ** 2 - np.median(variance), 0.0)
    parallax = centre + (parallax - centre) * depth / (depth + variance)
    error = np.hypot(stars["e_BPmag"], stars["e_RPmag"]).astype(float)
    return Cluster(name, _modulus(centre), log_age, a_v, feh, g - _modulus(parallax), bp - rp, g - rp, error)


def _is_unblended(stars: np.ndarray) -> np.ndarray:
    """Whether BP and RP together hold the usual share of the light in G, by Riello et al. (2021), section 9.4."""
    g, bp, rp = (stars[column].astype(float) for column in ("Gmag", "BPmag", "RPmag"))
    flux_g, flux_bp, flux_rp = 10 ** (-0.4 * (np.array([g, bp, rp]).T - _GAIA_ZERO_POINTS)).T
    blue, red = (np.polynomial.polynomial.polyval(bp - rp, terms) for terms in _USUAL_EXCESS)
    excess = (flux_bp + flux_rp) / flux_g - np.where(bp - rp < 0.5, blue, red)
    return np.abs(excess) < _LARGEST_EXCESS * (0.0059898 + 8.817481e-12 * g**7.618399)


def _modulus(parallax: np.ndarray) -> np.ndarray:
    return 10 - 5 * np.log10(parallax)


def robust_spread(values: np.ndarray) -> float:
    """A normal's standard deviation, from the median absolute deviation."""
    return float(1.4826 * np.median(np.abs(values - np.median(values))))


def split(clusters: list[Cluster]) -> tuple[list[Cluster], list[Cluster]]:
    """The nearby clusters to learn from, and those held out: the three best known, and every third of the rest."""
    near = [c for c in clusters if c.is_near and c.log_age >= _YOUNGEST_LOG_AGE]
    others = [c.name for c in near if c.name not in BEST_KNOWN]
    held_out = {*BEST_KNOWN, *others[_HOLD_OUT_EVERY - 1 :: _HOLD_OUT_EVERY]}
    return [c for c in near if c.name not in held_out], [c for c in near if c.name in held_out]


def read_dwarfs(data: Path, coolest: float, hottest: float) -> dict[str, np.ndarray]:
    """The dwarf table's columns between two temperatures, coolest first, with NaN in its gaps. log_g is added."""
    lines = [line.split() for line in (data / _DWARF_TABLE).read_text("utf-8").splitlines()]
    header = next(line for line in lines if line[:2] == ["SpT", "Teff"])
    rows = [line for line in lines if len(line) == len(header) and line[0] == line[-1] and line[1].isdigit()]
    rows = [row for row in reversed(rows) if coolest <= float(row[1]) <= hottest]
    table = {name: np.array([_number(row[k]) for row in rows]) for k, name in enumerate(header[1:-1], start=1)}
    return table | {"log_g": 4.438 + np.log10(table["Msun"] / table["R_Rsun"] ** 2)}


def _number(text: str) -> float:
    return float(text.rstrip(":")) if text.strip(".") else np.nan
