"""Star formation histories of resolved populations, by reversible jump (Walmswell et al. 2013)."""

from jaxcluster._resolved.observe import PhotonNoise
from jaxcluster.sfh.bursts import best_bursts, burst_summary, relabel
from jaxcluster.sfh.classify import classify
from jaxcluster.sfh.fit import best, fit, fit_histogram
from jaxcluster.sfh.history import Bursts, Histogram
from jaxcluster.sfh.likelihood import Likelihood
from jaxcluster.sfh.optimum import BestHistogram, best_histogram
from jaxcluster.sfh.plots import plot_burst_count, plot_bursts, plot_cmd, plot_cumulative, plot_history
from jaxcluster.sfh.predict import predict
from jaxcluster.sfh.results import burst_probabilities, cumulative, rates
from jaxcluster.sfh.simulate import Mock, simulate

__all__ = [
    "BestHistogram",
    "Bursts",
    "Histogram",
    "Likelihood",
    "Mock",
    "PhotonNoise",
    "best",
    "best_bursts",
    "best_histogram",
    "burst_probabilities",
    "burst_summary",
    "classify",
    "cumulative",
    "fit",
    "fit_histogram",
    "plot_burst_count",
    "plot_bursts",
    "plot_cmd",
    "plot_cumulative",
    "plot_history",
    "predict",
    "rates",
    "relabel",
    "simulate",
]
