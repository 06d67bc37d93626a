"""Stellar models: isochrone grids, and the photometry of their stars."""

from jaxcluster.stellar.built_in import mist, parsec
from jaxcluster.stellar.corrections import ab_offset, available_bands
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.grid import Isochrone, IsochroneGrid

BUILT_IN = {"mist": mist, "parsec": parsec}  # the grids that can be asked for by name

__all__ = ["Band", "Isochrone", "IsochroneGrid", "ab_offset", "available_bands", "mist", "parsec"]
