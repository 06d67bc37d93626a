"""The model spectra from which the shipped tables are computed. Nothing here runs when a grid is built."""

from pathlib import Path

from jaxcluster.stellar._atmospheres import cool, hot, kurucz
from jaxcluster.stellar.synthetic import Spectra


def read_spectra(path: Path, alpha: float = 0.0) -> Spectra:
    """Spectra of stars from 1500 K to a million.

    Args:
        path: Castelli & Kurucz's spectra. The folder `cool` and the archive `hot_spectra.tar.xz` lie beside them.
        alpha: [alpha/Fe], 0 or 0.4.
    """
    scaled_solar = kurucz.read(path)
    wanted = kurucz.read(path, alpha) if alpha else scaled_solar
    with_cool = cool.added(wanted, scaled_solar, path.parent / "cool")
    return hot.added(with_cool, path.parent / "hot_spectra.tar.xz")
