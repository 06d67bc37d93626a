"""Spectra of cool stars, with the molecules that Castelli & Kurucz's lack.

There are whole BT-Settl spectra of solar dwarfs only. For giants and other metallicities there are fluxes in broad
bands. So each star starts from the nearest whole spectrum, which is then bent smoothly to give its band fluxes.
"""

import lzma
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import median_filter

from jaxcluster.stellar._atmospheres.kurucz import nearest_gravities
from jaxcluster.stellar._atmospheres.resample import along, at_teff, rebinned
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.synthetic import COOLEST_MODEL, Spectra, photon_weights

_COOL_TEFF = np.concatenate([np.arange(1500.0, COOLEST_MODEL, 200), np.arange(COOLEST_MODEL, 4001, 100)])
_HANDOVER = (4500.0, 5500.0)  # K: from these spectra alone to Castelli & Kurucz's alone

# The tables' columns whose curves are those of astro-sedpy.
_CURVES = {
    "GALEX_NUV": "galex_NUV",
    **{f"STROMGREN_{x}": f"stromgren_{x}" for x in "uvby"},
    **{f"SDSS_{x}": f"sdss_{x}0" for x in "ugriz"},
    **{f"PS1_{x}": f"panstarrs_{x}" for x in "grizy"},
    **{f"GaiaDR2v2_{x}": f"gaia_{x.lower()}_dr2rev" for x in ("G", "BP", "RP")},
    **{f"2MASS_{x}": f"twomass_{x}" for x in ("J", "H", "Ks")},
    **{f"WISE_RSR_W{n}": f"wise_w{n}" for n in (1, 2)},
}
# The bend, in natural logarithms of flux and wavelength:
_BAND_ERROR = 0.02  # how closely a band's flux is to be met
_BUMP_WIDTH = 0.08
_BUMP_HEIGHT = 0.3
_OFFSET = 30.0  # the overall scale is free
_MOLECULE_SPAN = (200.0, -200.0)  # K: molecular bands may deepen as they do between these offsets in temperature
_LARGEST_RESPONSE = 3.0  # of a spectrum to composition and gravity; larger ones are noise where there is no light
_STEPS = 12


def added(warm: Spectra, scaled_solar: Spectra, folder: Path) -> Spectra:
    """Castelli & Kurucz's spectra, with cool stars' in their place and beyond them.

    Args:
        warm: Their spectra of any [alpha/Fe], whose response to it the cool stars borrow.
        scaled_solar: Theirs of [alpha/Fe] = 0.
        folder: With the BT-Settl spectra and the two tables of band fluxes.
    """
    teff = np.union1d(_COOL_TEFF, warm.teff[warm.teff > _COOL_TEFF[-1]])
    cool_teff = teff[teff < _HANDOVER[1]]
    ln_warm, ln_scaled_solar = (along(1, x.teff, np.log(x.flux), cool_teff) for x in (warm, scaled_solar))
    ln_cool = _scaled_solar(scaled_solar, cool_teff, ln_scaled_solar, folder) + _clipped(ln_warm - ln_scaled_solar)
    ln_cool = np.log(at_teff(warm.wavelength, np.exp(ln_cool), cool_teff[:, None]))
    share_of_warm = np.interp(cool_teff, _HANDOVER, (0.0, 1.0))[:, None, None]
    blended = np.exp(ln_cool + share_of_warm * (ln_warm - ln_cool))
    return replace(warm, teff=teff, flux=np.concatenate([blended, warm.flux[:, warm.teff >= _HANDOVER[1]]], axis=1))


def _clipped(response: np.ndarray) -> np.ndarray:
    return np.clip(response, -_LARGEST_RESPONSE, _LARGEST_RESPONSE)


def _scaled_solar(like: Spectra, teff: np.ndarray, ln_kurucz: np.ndarray, folder: Path) -> np.ndarray:
    """ln flux of the cool stars, (feh, teff, log_g, wavelength), on any scale."""
    dwarf_teff, dwarf_gravity, ln_dwarfs = _solar_dwarfs(folder / "btsettl_cifist2015_solar.h5", like)
    ln_nearest = along(0, dwarf_teff, ln_dwarfs, teff)
    warmer, cooler = (along(0, dwarf_teff, ln_dwarfs, teff + offset) for offset in _MOLECULE_SPAN)
    deepening = _clipped(cooler - warmer)

    # Castelli & Kurucz's spectra tell roughly how a star differs from that solar dwarf.
    gravity = np.rint(along(0, dwarf_teff, dwarf_gravity, teff) / 0.5).astype(int)
    (solar,) = ln_kurucz[like.feh == 0]
    ln_start = ln_nearest + _clipped(ln_kurucz - np.take_along_axis(solar, gravity[..., None], axis=1))

    weights = np.array([photon_weights(Band.from_sedpy(curve), like.wavelength) for curve in _CURVES.values()])
    ln_bands = _band_fluxes(folder, like.feh, teff, like.log_g)
    bumps = _bumps(like.wavelength)
    bend = np.empty_like(ln_start)
    coolest = np.searchsorted(teff, COOLEST_MODEL)
    for i, j, k in np.ndindex(ln_start.shape[:-1]):
        if j >= coolest:
            shapes = np.column_stack([bumps, deepening[j, k]])
            bend[i, j, k] = _bend(ln_start[i, j, k], shapes, weights, ln_bands[i, j, k])
    bend[:, :coolest] = bend[:, coolest, None]  # the tables of band fluxes end there
    return ln_start + bend


def _solar_dwarfs(path: Path, like: Spectra) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """BT-Settl's temperatures; and for each of them and each gravity of `like`, the nearest gravity and its ln flux."""
    with h5py.File(path) as file:
        teff, log_g = file["teff"][:], file["logg"][:]
        flux = rebinned(file["wave_A"][:], 10.0 ** file["log10_flam"][:].astype(float), like.wavelength)
    ln_flux = np.log(at_teff(like.wavelength, flux, teff))
    nodes = np.unique(teff[teff % 100 == 0])  # those between lack most gravities
    rows = np.array([nearest_gravities(teff == node, log_g, like.log_g) for node in nodes])
    return nodes, log_g[rows], ln_flux[rows]


def _band_fluxes(folder: Path, feh: np.ndarray, teff: np.ndarray, log_g: np.ndarray) -> np.ndarray:
    """ln flux in each of `_CURVES`, (feh, teff, log_g, bands): midway between PHOENIX's and BT-Settl's.

    The metallicity's effect is PHOENIX's, since BT-Settl's metal-poor stars are alpha-enhanced.
    """
    phoenix, bt_settl = (_Table(folder / f"band_fluxes_{name}.dat.xz") for name in ("Phoenixv2", "BT_Settl"))
    nodes = np.unique(phoenix.feh)
    by_metallicity = along(0, nodes, np.array([phoenix.plane(node, teff, log_g) for node in nodes]), feh)
    return by_metallicity + (bt_settl.plane(0.0, teff, log_g) - phoenix.plane(0.0, teff, log_g)) / 2


class _Table:
    """Models' fluxes in broad bands, one model to a row."""

    def __init__(self, path: Path) -> None:
        with lzma.open(path, "rt") as file:
            header = file.readline().lstrip("#").split()
            rows = np.loadtxt(file, usecols=[header.index(name) for name in ("Teff", "logg", "[Fe/H]", *_CURVES)])
        rows = rows[(rows[:, 0] <= _HANDOVER[1]) & (rows[:, 3:] > 0).all(axis=1)]
        self.teff, self.log_g, self.feh = rows[:, :3].T
        self.ln_flux = np.log(rows[:, 3:])

    def plane(self, feh: float, teff: np.ndarray, log_g: np.ndarray) -> np.ndarray:
        """ln flux at one of its metallicities, (teff, log_g, bands)."""
        here = self.feh == feh
        nodes = np.unique(self.teff[here])
        rows = np.array([nearest_gravities(here & (self.teff == node), self.log_g, log_g) for node in nodes])
        ln_flux = self.ln_flux[rows]
        # A few models are far from their neighbours. A median of three replaces them, and keeps steady trends.
        for size in ((1, 3, 1), (3, 1, 1)):
            ln_flux = median_filter(ln_flux, size, mode="nearest")
        return along(0, nodes, ln_flux, teff)


def _bumps(wavelength: np.ndarray) -> np.ndarray:
    """Smooth changes of ln flux, (wavelength, shapes), each of the size that is expected."""
    centres = np.arange(np.log(1500.0), np.log(60_000.0), _BUMP_WIDTH)
    distance = np.log(wavelength)[:, None] - centres
    narrow, broad = (_BUMP_HEIGHT * np.exp(-((distance / width) ** 2) / 2) for width in _BUMP_WIDTH * np.array([1, 4]))
    return np.column_stack([narrow, broad, np.full(wavelength.size, _OFFSET)])


def _bend(ln_flux: np.ndarray, shapes: np.ndarray, weights: np.ndarray, ln_bands: np.ndarray) -> np.ndarray:
    """The least mixture of `shapes` which, added to `ln_flux`, gives the band fluxes. By Gauss-Newton steps."""
    amounts = np.zeros(shapes.shape[1])
    for _ in range(_STEPS):
        light = weights * np.exp(ln_flux + shapes @ amounts)
        bands = light.sum(axis=1)
        slopes = light @ shapes / bands[:, None]
        wanted = ln_bands - np.log(bands) + slopes @ amounts
        covariance = slopes @ slopes.T + _BAND_ERROR**2 * np.eye(len(bands))
        amounts = slopes.T @ np.linalg.solve(covariance, wanted)
    return shapes @ amounts
