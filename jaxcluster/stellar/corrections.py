"""Bolometric corrections and extinction for any star, from the table that ships with jaxcluster."""

import math
from collections.abc import Iterable

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcluster._util import as_float, warn
from jaxcluster.bands import canonical, canonical_all, columns, components, usual_meaning
from jaxcluster.stellar import _tables, curves, synthetic
from jaxcluster.stellar._tables import ENHANCED, narrow_spectra, narrow_wavelengths
from jaxcluster.stellar.extinction import Law, r_v_coefficients
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.interpolate import multilinear
from jaxcluster.stellar.zero_points import vega_in_vega_sirius

_USUAL = Law()
_SUN = (0.0, math.log10(5772), 4.44)  # [Fe/H], log Teff and log g

Bands = str | Band | Iterable[str | Band]


def available_bands() -> tuple[str, ...]:
    """The bands that need no curve from you.

    Returns:
        Their full names, such as "ACS_WFC_F814W" and "Bessell_V".
    """
    return tuple(_tables.array("bands").tolist())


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
        return synthetic.vega_ab_magnitude(narrow_spectra(0.0), band)
    return float(_tables.array("ab_offset")[_row(band)])


def _curve(band: str | Band) -> curves.Curve:
    if isinstance(band, Band):
        return curves.compact(band)
    return _tables.array("curves")[_row(band)].astype(float)


def pivot_wavelength(band: str) -> float | None:
    """A band's pivot wavelength in Angstrom. It is None if the name is not known, or could mean several bands."""
    return curves.pivot(_curve(band)) if is_shipped(band) else None


def _narrow_weights(band: str | Band) -> np.ndarray:
    """From f_lambda at `narrow_wavelengths` to its photon-weighted mean in the band."""
    if isinstance(band, Band):
        return synthetic.photon_weights(band, narrow_wavelengths())
    return _tables.array("narrow_weights")[_row(band)]


def _band_values(band: str | Band, law: Law, alpha: float) -> Float[np.ndarray, "feh teff log_g 3"]:
    if alpha not in _tables.PATHS:
        solar, enhanced = (_band_values(band, law, tabulated) for tabulated in _tables.PATHS)
        return solar + (enhanced - solar) * alpha / ENHANCED
    if isinstance(band, Band):
        correction = synthetic.bolometric_corrections(narrow_spectra(alpha), band)[..., None]
    else:
        values = np.moveaxis(_tables.unpack(_tables.array(available_bands()[_row(band)], alpha)), 0, -1)
        if law == _USUAL:
            return values
        correction = values[..., :1]
    ratios = synthetic.extinction_ratios(narrow_spectra(alpha), _narrow_weights(band), law)
    return np.concatenate([correction, ratios], axis=-1)


def r_v_response(bands: Iterable[str | Band], law: Law) -> Float[np.ndarray, "feh teff log_g 3 2 bands"]:
    """How A_X / A_V departs from its value at one R_V: the coefficients for `extinction.at_r_v`."""
    weights = [_narrow_weights(band) for band in bands]

    def ratios(r_v: float) -> Float[np.ndarray, "feh teff log_g 2 bands"]:
        varied = law._replace(r_v=r_v)
        return np.stack([synthetic.extinction_ratios(narrow_spectra(0.0), w, varied) for w in weights], axis=-1)

    return r_v_coefficients(ratios, law.r_v)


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
        if not 0 <= alpha <= ENHANCED:
            raise ValueError(f"The model atmospheres cover [alpha/Fe] from 0 to {ENHANCED} only, not {alpha:g}.")
        named = by_name(bands)
        self.bands = tuple(named)
        feh, log_teff, log_g = _tables.axes()
        self.axes = as_float(feh), as_float(log_teff), as_float(log_g)
        self.values = as_float(np.stack([_band_values(band, law, float(alpha)) for band in named.values()], axis=-1))
        self.weights = as_float(np.transpose([_narrow_weights(band) for band in named.values()]))
        self.dust = as_float(law(narrow_wavelengths()))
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
        return np.stack([curves.line_response(curve, lines) for curve in self.band_curves()], axis=-1)

    def band_curves(self) -> Float[np.ndarray, "bands 2 points"]:
        """Each band's wavelengths and throughputs."""
        return np.moveaxis(self._smooth_curves() if self.curves is None else np.asarray(self.curves, float), -1, 0)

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
            and vega_in_vega_sirius(band)
            and math.isclose(offset, ab_offset(band) + vega_in_vega_sirius(band), abs_tol=_tables.QUANTUM)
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
    star = (np.abs(axis - value).argmin() for axis, value in zip(_tables.axes(), _SUN, strict=True))
    return float(_band_values(band, law, 0.0)[(*star, 1)])
