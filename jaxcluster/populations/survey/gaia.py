"""Gaia's three bands as one colour-magnitude diagram, with errors that allow for what spoils BP and RP."""

import re
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial.polynomial import polyval

from jaxcluster.bands import components, usual_meaning
from jaxcluster.photometry import Photometry

BRIGHT_LIMIT = 3.0  # G. Gaia lacks most brighter stars.

_BAND = re.compile(r"Gaia_(G|BP|RP)_(.+)")
# Typical errors in DR3, for a table that has none: the least, and that at G = 18.
_TYPICAL_G = (0.0028, 0.0015)
_TYPICAL_COLOUR = (0.005, 0.025)
_GROWTH = 0.35  # dex per mag
# The corrected flux excess of Riello et al. (2021), section 9.4:
_ZERO_POINTS = np.array([25.6874, 25.3385, 24.7479])  # of G, BP and RP
_USUAL_EXCESS = (  # below each colour, the coefficients of its powers
    (0.5, (1.154360, 0.033772, 0.032277)),
    (4.0, (1.162004, 0.011464, 0.049255, -0.005879)),
    (np.inf, (1.057572, 0.140537)),
)
_BIASED_BP = 20.3  # mag. Fainter stars' BP is too bright, by ever more (their section 8.1).
_BIAS_THERE = 0.1


class Columns(NamedTuple):
    """What is fitted of a catalogue. A star may lack any or all of them."""

    bands: tuple[str, ...]
    mag: Float[np.ndarray, "stars columns"]
    err: Float[np.ndarray, "stars columns"]


def names(photometry: Photometry) -> dict[str, str] | None:
    """The catalogue's names for G, BP and RP; or None unless it has those three bands and no other."""
    bands = {band for name in photometry.bands for band in components(name)}
    matches = {band: _BAND.fullmatch(usual_meaning(band)) for band in bands}
    found = {match[1]: band for band, match in matches.items() if match}
    return found if len(found) == len(bands) == 3 else None


def as_diagram(photometry: Photometry) -> Columns:
    """G and BP-RP, if the catalogue holds Gaia's bands alone; and otherwise its own columns.

    A second colour would add little but the errors of blending.
    """
    own = Columns(photometry.bands, photometry.mag, photometry.err)
    if (name := names(photometry)) is None:
        return own
    mag = dict(zip(photometry.bands, photometry.mag.T, strict=True))
    err = dict(zip(photometry.bands, photometry.err.T, strict=True))
    g, bp, rp = name["G"], name["BP"], name["RP"]
    colour = f"{bp}-{rp}"
    if bp in mag and rp in mag:
        mag[colour] = mag[bp] - mag[rp]
        err[colour] = np.hypot(err[bp], err[rp])
    if g not in mag or colour not in mag or not np.isfinite(mag[g]).any():
        return own

    values = np.column_stack([mag[g], mag[colour]])
    typical = np.column_stack([_typical_error(mag[g], *sizes) for sizes in (_TYPICAL_G, _TYPICAL_COLOUR)])
    errors = np.column_stack([err[g], err[colour]])
    errors = np.where(errors > 0, errors, typical)
    errors[:, 1] = np.hypot(errors[:, 1], _faint_bias(mag.get(bp, mag[g] + mag[colour] / 2)))
    if bp in mag and rp in mag:
        errors[:, 1] = np.hypot(errors[:, 1], _blending(mag[g], mag[bp], mag[rp]))
    return Columns((g, colour), values, np.where(np.isnan(values), np.nan, errors))


def _typical_error(g: np.ndarray, least: float, at_18: float) -> np.ndarray:
    return np.hypot(least, at_18 * 10 ** (_GROWTH * (np.nan_to_num(g, nan=18.0) - 18)))


def _faint_bias(bp: np.ndarray) -> np.ndarray:
    """It is a fixed flux, and so grows as the star fades."""
    return np.nan_to_num(_BIAS_THERE * 10 ** (0.4 * (bp - _BIASED_BP)))


def _blending(g: np.ndarray, bp: np.ndarray, rp: np.ndarray) -> np.ndarray:
    """How much more light BP and RP hold than G allows. It is another star's, whose colour is not known."""
    flux_g, flux_bp, flux_rp = 10 ** (-0.4 * (np.array([g, bp, rp]).T - _ZERO_POINTS)).T
    colour = bp - rp
    usual = np.select([colour < end for end, _ in _USUAL_EXCESS], [polyval(colour, x) for _, x in _USUAL_EXCESS])
    return np.nan_to_num(np.abs((flux_bp + flux_rp) / flux_g / np.maximum(usual, 1.0) - 1))
