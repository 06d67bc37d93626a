"""The masses and ages of a galaxy's clusters, from their integrated light (Krumholz et al. 2019)."""

from jaxcluster.demographics.field import Field
from jaxcluster.demographics.fit import fit
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassDependent, MassIndependent
from jaxcluster.demographics.plots import plot_photometry
from jaxcluster.demographics.predict import predict
from jaxcluster.demographics.simulate import Mock, simulate_catalogue, simulate_library

__all__ = [
    "Field",
    "Library",
    "Likelihood",
    "MassDependent",
    "MassIndependent",
    "Mock",
    "fit",
    "plot_photometry",
    "predict",
    "simulate_catalogue",
    "simulate_library",
]
