"""Files in: one module for each format."""

from jaxcluster.io.legus import read_photometry

__all__ = ["read_photometry"]
