"""Files in: one module for each format."""

from jaxcluster.io.artificial import read_artificial_stars, read_recovery
from jaxcluster.io.catalogues import read_photometry
from jaxcluster.io.isochrones import read_isochrones
from jaxcluster.io.masses import Masses, read_masses

__all__ = ["Masses", "read_artificial_stars", "read_isochrones", "read_masses", "read_photometry", "read_recovery"]
