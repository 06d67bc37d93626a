"""Optimisation, sampling and their results, for any NumPyro model."""

from jaxcluster.inference.posterior import fit
from jaxcluster.inference.result import Fit, load_fit

__all__ = ["Fit", "fit", "load_fit"]
