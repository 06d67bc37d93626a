"""The stellar initial mass function, by simulation (Cisewski-Kehe, Weller & Schafer 2019)."""

from jaxcluster.imf.attachment import PreferentialAttachment
from jaxcluster.imf.checks import TailTest, tail_test
from jaxcluster.imf.distances import Distances
from jaxcluster.imf.effects import Ageing, Binaries, Completeness, LognormalErrors, Ramp, observe
from jaxcluster.imf.fit import best, compare, fit
from jaxcluster.imf.likelihood import Likelihood
from jaxcluster.imf.model import Census, Simulator
from jaxcluster.imf.parametric import Chabrier, Independent, Kroupa, PowerLaw
from jaxcluster.imf.plots import plot_mass_function
from jaxcluster.imf.predict import predict
from jaxcluster.imf.prediction import Prediction
from jaxcluster.imf.simulate import Mock, simulate

__all__ = [
    "Ageing",
    "Binaries",
    "Census",
    "Chabrier",
    "Completeness",
    "Distances",
    "Independent",
    "Kroupa",
    "Likelihood",
    "LognormalErrors",
    "Mock",
    "PowerLaw",
    "Prediction",
    "PreferentialAttachment",
    "Ramp",
    "Simulator",
    "TailTest",
    "best",
    "compare",
    "fit",
    "observe",
    "plot_mass_function",
    "predict",
    "simulate",
    "tail_test",
]
