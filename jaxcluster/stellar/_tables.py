"""The shipped tables of synthetic photometry: their files, and reading them. `tabulate` writes them."""

from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxcluster.stellar.synthetic import Spectra

_DATA = Path(__file__).parent / "data"
ENHANCED = 0.4
PATHS = {0.0: _DATA / "corrections.npz", ENHANCED: _DATA / "corrections_alpha.npz"}  # by [alpha/Fe]
QUANTUM = 1e-3


def pack(values: np.ndarray) -> np.ndarray:
    """Thousandths, differenced along the last three axes, which compress tenfold."""
    packed = np.rint(values / QUANTUM).astype(np.int32)
    for axis in (-1, -2, -3):
        packed = np.diff(packed, axis=axis, prepend=np.int32(0))
    return packed


def unpack(packed: np.ndarray) -> np.ndarray:
    return packed.cumsum(axis=-1).cumsum(axis=-2).cumsum(axis=-3) * QUANTUM


@lru_cache(maxsize=256)
def array(name: str, alpha: float = 0.0) -> np.ndarray:
    """One of the arrays that `tabulate.tabulate` names. Each is read when it is first needed, and is read-only."""
    with np.load(PATHS[alpha]) as file:
        values = file[name]
    values.flags.writeable = False
    return values


def axes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """[Fe/H], log Teff and log g."""
    return array("feh"), np.log10(array("teff")), array("log_g")


def narrow_wavelengths() -> np.ndarray:
    """In Angstrom, 1.5% apart."""
    return array("narrow_wavelength")


@cache
def narrow_spectra(alpha: float) -> Spectra:
    """The models' fluxes in narrow bands, at one of the tabulated [alpha/Fe]."""
    scores = unpack(array("narrow_scores", alpha))
    flux = np.exp(np.tensordot(scores, np.log(10) * array("narrow_components", alpha), (0, 0)))
    # Vega is not smoothed, since its Balmer lines set the zero point of a narrow band.
    vega = array("vega").astype(float)
    return Spectra(array("feh"), array("teff"), array("log_g"), narrow_wavelengths(), flux, vega)


def ionising_photons() -> Float[np.ndarray, "feh teff log_g"]:
    """log10 of the photons per second that ionise hydrogen, for each solar luminosity, on `axes()`."""
    return unpack(array("ionising"))
