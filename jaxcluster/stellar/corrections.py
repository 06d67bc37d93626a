"""Bolometric corrections and extinction for any star, from the table that ships with jaxcluster."""

import math
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcluster._util import as_float, warn
from jaxcluster.bands import canonical, canonical_all, columns, components, usual_meaning
from jaxcluster.stellar import curves, synthetic
from jaxcluster.stellar.extinction import Law
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.interpolate import multilinear
from jaxcluster.stellar.zero_points import magnitude_of_vega

_DATA = Path(__file__).parent / "data"
_ENHANCED = 0.4
TABLE_PATHS = {0.0: _DATA / "corrections.npz", _ENHANCED: _DATA / "corrections_alpha.npz"}  # by [alpha/Fe]
IONISING_PATH = _DATA / "ionising.npy"  # on the axes of the other tables
_QUANTUM = 1e-3
_USUAL = Law()

Bands = str | Band | Iterable[str | Band]


def pack(values: np.ndarray) -> np.ndarray:
    """Thousandths, differenced along the last three axes, which compress tenfold."""
    packed = np.rint(values / _QUANTUM).astype(np.int32)
    for axis in (-1, -2, -3):
        packed = np.diff(packed, axis=axis, prepend=np.int32(0))
    return packed


def _unpack(packed: np.ndarray) -> np.ndarray:
    return packed.cumsum(axis=-1).cumsum(axis=-2).cumsum(axis=-3) * _QUANTUM


@cache
def _table(alpha: float = 0.0) -> dict[str, np.ndarray]:
    with np.load(TABLE_PATHS[alpha]) as file:
        return dict(file)


@cache
def _narrow_spectra(alpha: float = 0.0) -> synthetic.Spectra:
    table = _table(alpha)
    flux = 10 ** np.tensordot(_unpack(table["narrow_scores"]), table["narrow_components"], (0, 0))
    # Vega is not smoothed, since its Balmer lines set the zero point of a narrow band.
    vega = table["vega"].astype(float)
    axes = table["feh"], table["narrow_teff"], table["log_g"]
    return synthetic.Spectra(*axes, narrow_wavelengths(), flux, vega).extended()


def narrow_wavelengths() -> np.ndarray:
    """In Angstrom, 1.5% apart."""
    return _table()["narrow_vega"][0]


@cache
def ionising_table() -> np.ndarray:
    return np.load(IONISING_PATH).astype(float)


def available_bands() -> tuple[str, ...]:
    """The bands that need no curve from you.

    Returns:
        Their full names, such as "ACS_WFC_F814W" and "Bessell_V".
    """
    return tuple(_table()["bands"].tolist())


def is_shipped(band: str) -> bool:
    """Whether a name stands for one of `available_bands()`."""
    return usual_meaning(band.strip()) in available_bands()


def _row(band: str) -> int:
    remedy = "For another, pass jaxcluster.stellar.Band(name, wavelength, throughput)."
    return columns([canonical(band)], available_bands(), "table of bolometric corrections", remedy)[0]


def ab_offset(band: str | Band) -> float:
    """What to subtract from AB magnitudes, such as those of SDSS and Pan-STARRS, to make them Vega.

    Args:
        band: A name from `available_bands()`, or a `Band` with its curve.

    Returns:
        m_AB - m_Vega, in magnitudes. NIRCam's Vega magnitudes are Vega-Sirius ones, as DOLPHOT's are by default.

    Example:
        `vega = ab - ab_offset("SDSS_i")`
    """
    if isinstance(band, Band):
        return synthetic.vega_ab_magnitude(_narrow_spectra(), band)
    return float(_table()["ab_offset"][_row(band)])


def _curve(band: str | Band) -> curves.Curve:
    if isinstance(band, Band):
        return curves.compact(band)
    return _table()["curves"][_row(band)].astype(float)


def pivot_wavelength(band: str) -> float | None:
    """A band's pivot wavelength in Angstrom. It is None if the name is not known, or could mean several bands."""
    return curves.pivot(_curve(band)) if is_shipped(band) else None


def _band_values(band: str | Band, law: Law, alpha: float) -> Float[np.ndarray, "feh teff log_g 3"]:
    if alpha not in TABLE_PATHS:
        solar, enhanced = (_band_values(band, law, tabulated) for tabulated in TABLE_PATHS)
        return solar + (enhanced - solar) * alpha / _ENHANCED
    if isinstance(band, Band):
        correction = synthetic.bolometric_corrections(_narrow_spectra(alpha), band)[..., None]
        weights = synthetic.photon_weights(band, _narrow_spectra(alpha).wavelength)
    else:
        values = np.moveaxis(_unpack(_table(alpha)["values"][_row(band)]), 0, -1)
        if law == _USUAL:
            return values
        correction, weights = values[..., :1], _table(alpha)["narrow_weights"][_row(band)]
    return np.concatenate([correction, synthetic.extinction_ratios(_narrow_spectra(alpha), weights, law)], axis=-1)


def r_v_response(bands: Iterable[str | Band]) -> Float[np.ndarray, "teff log_g 3 2 bands"]:
    """The coefficients for `extinction.at_r_v`."""
    nodes = np.array([2.0, 3.1, 6.0])
    ratios = np.array([[_band_values(band, Law(r_v=r_v), 0.0)[5, ..., 1:] for band in bands] for r_v in nodes])
    return np.einsum("pn,nbtga->tgpab", np.linalg.inv(np.vander(1 / nodes - 1 / 3.1, increasing=True)), ratios)


def by_name(bands: Bands) -> dict[str, str | Band]:
    """Each band under its canonical name. A colour, such as "B-V", stands for its two bands."""
    listed = [bands] if isinstance(bands, str | Band) else list(bands)
    named: dict[str, str | Band] = {}
    for name, band in zip(canonical_all(b.name if isinstance(b, Band) else b for b in listed), listed, strict=True):
        named |= {name: band} if isinstance(band, Band) else {part: part for part in components(name)}
    return named


class Corrections(eqx.Module):
    """For each band, the bolometric correction and A_X / A_V at the two anchors.

    Attributes:
        ab_offsets: m_AB - m_Vega.
        curves: Each band's own curve, unsmoothed: wavelengths in Angstrom, then throughputs. The throughput is 0
            for a band whose curve is not known. A grid from a file that kept no curves has None.
    """

    bands: tuple[str, ...] = eqx.field(static=True)
    axes: tuple[Array, Array, Array]
    values: Float[Array, "feh teff log_g 3 bands"]
    # For light that is not a star's, on the wavelengths of `narrow_wavelengths`:
    weights: Float[Array, "wavelengths bands"]  # from f_lambda to its photon-weighted mean
    dust: Float[Array, " wavelengths"]  # A_lambda / A_V
    ab_offsets: Float[Array, " bands"]
    curves: Float[Array, "2 points bands"] | None = None

    def __init__(self, bands: Bands, law: Law = _USUAL, alpha: float = 0.0) -> None:
        if not 0 <= alpha <= _ENHANCED:
            raise ValueError(f"The model atmospheres cover [alpha/Fe] from 0 to {_ENHANCED} only, not {alpha:g}.")
        named, table = by_name(bands), _table()
        self.bands = tuple(named)
        self.axes = as_float(table["feh"]), as_float(np.log10(table["teff"])), as_float(table["log_g"])
        self.values = as_float(np.stack([_band_values(band, law, float(alpha)) for band in named.values()], axis=-1))
        wavelength = narrow_wavelengths()
        weights = [
            synthetic.photon_weights(band, wavelength)
            if isinstance(band, Band)
            else table["narrow_weights"][_row(band)]
            for band in named.values()
        ]
        self.weights, self.dust = as_float(np.transpose(weights)), as_float(law(wavelength))
        self.ab_offsets = as_float(np.array([ab_offset(band) for band in named.values()]))
        self.curves = as_float(np.stack([_curve(band) for band in named.values()], axis=-1))

    def __call__(self, feh: ArrayLike, log_teff: ArrayLike, log_g: ArrayLike) -> Float[Array, "... 3 bands"]:
        return multilinear(self.axes, self.values, (feh, log_teff, log_g))

    def line_response(self, wavelength: ArrayLike) -> Float[np.ndarray, "wavelengths bands"]:
        """Each band's photon-weighted mean f_nu, per Hz, from an emission line of unit flux.

        For a throughput T that is T(l) l / (c * integral of T dl / l). It runs in NumPy, so not under `jit`.

        Args:
            wavelength: The lines' vacuum wavelengths in Angstrom.

        Returns:
            An array (wavelengths, bands), which is 0 for a band whose curve is not known. Without `curves` it comes
            from `weights`, whose smoothing over 1.5% in wavelength suits broad bands only.
        """
        lines = np.atleast_1d(np.asarray(wavelength, float))
        known = self._smooth_curves() if self.curves is None else np.asarray(self.curves, float)
        return np.stack([curves.line_response(curve, lines) for curve in np.moveaxis(known, -1, 0)], axis=-1)

    def _smooth_curves(self) -> Float[np.ndarray, "2 points bands"]:
        """The curves that `weights` imply: a weight is throughput times wavelength times its interval."""
        nodes = narrow_wavelengths()[:, None]
        throughput = np.asarray(self.weights, float) / (nodes * np.gradient(nodes, axis=0))
        return np.stack(np.broadcast_arrays(nodes, throughput))

    def warn_of_old_zero_points(self) -> None:
        """Warn if these were saved by a release whose NIRCam magnitudes had Vega itself at 0."""
        outdated = [
            band
            for band, offset in zip(self.bands, np.asarray(self.ab_offsets).tolist(), strict=True)
            if band in available_bands()
            and magnitude_of_vega(band)
            and math.isclose(offset, ab_offset(band) + magnitude_of_vega(band), abs_tol=_QUANTUM)
        ]
        if outdated:
            warn(
                f"This grid has Vega at 0 in {', '.join(outdated)}, while catalogues are read in Vega-Sirius "
                "magnitudes, which are up to 0.06 mag fainter. Build the grid again."
            )

    def without_curves(self, unknown: np.ndarray) -> "Corrections":
        """A copy in which the bands of a boolean mask respond to no light but the stars'."""
        weights = self.weights * ~unknown
        blanked = None if self.curves is None else self.curves.at[1].multiply(~unknown)
        return eqx.tree_at(lambda c: (c.weights, c.curves), self, (weights, blanked), is_leaf=lambda x: x is None)


def solar_extinction_ratio(band: str | Band, law: Law) -> float:
    """A_X / A_V for a star like the Sun."""
    table = _table()
    star = (np.abs(table[name] - value).argmin() for name, value in (("feh", 0), ("teff", 5770), ("log_g", 4.4)))
    return float(_band_values(band, law, 0.0)[(*star, 1)])
