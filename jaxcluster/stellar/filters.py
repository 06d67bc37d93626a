"""Filter curves."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster.bands import canonical


@dataclass(frozen=True, init=False, eq=False)
class Band:
    """A band of your own, to pass wherever a grid takes a band's name.

    Args:
        name: What catalogues will call it.
        wavelength: In Angstrom, (points,).
        throughput: The whole system's response per photon, as pure numbers on any scale, (points,).

    Example:
        `jc.stellar.mist(["V", Band("box", [7000, 7010, 7990, 8000], [0, 1, 1, 0])])`
    """

    name: str
    wavelength: np.ndarray
    throughput: np.ndarray

    def __init__(self, name: str, wavelength: ArrayLike, throughput: ArrayLike) -> None:
        wave = np.asarray(in_unit(wavelength, "Angstrom", "wavelength"), dtype=float)
        response = np.asarray(in_unit(throughput, DIMENSIONLESS, "throughput"), dtype=float)
        if wave.ndim != 1 or wave.size < 2 or wave.shape != response.shape:
            raise ValueError(f"The band {name} needs wavelengths and throughputs of one length, at least 2.")
        if not (np.isfinite([wave, response]).all() and wave.min() > 0 and response.max() > 0):
            raise ValueError(f"The band {name} needs finite, positive wavelengths and some throughput.")
        if response.min() < -0.01 * response.max():  # measured curves dip a little below zero
            raise ValueError(f"The band {name} has a negative throughput.")
        order = np.argsort(wave, kind="stable")
        object.__setattr__(self, "name", canonical(name))
        object.__setattr__(self, "wavelength", wave[order])
        object.__setattr__(self, "throughput", np.maximum(response[order], 0.0))

    @classmethod
    def from_sedpy(cls, curve: str, name: str | None = None) -> "Band":
        """A band with one of astro-sedpy's curves. It needs the extra `filters`.

        Args:
            curve: Its name in astro-sedpy, such as "galex_NUV".
            name: What catalogues will call it. By default the same.

        Returns:
            The band.
        """
        path = sedpy_data() / "filters" / f"{curve}.par"
        if not path.is_file():
            raise ValueError(f"astro-sedpy has no curve named {curve!r}; see the files in {path.parent}.")
        return cls(name or curve, *np.loadtxt(path, usecols=(0, 1), unpack=True))


def sedpy_data() -> Path:
    """The folder with astro-sedpy's filter curves and spectrum of Vega."""
    try:
        return Path(str(resources.files("sedpy") / "data"))
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("These filter curves need astro-sedpy: pip install astro-sedpy") from error
