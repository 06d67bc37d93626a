"""The luminosities of galaxies' brightest clusters (da Silva et al. 2014)."""

from jaxcluster.brightest.distribution import KthBrightest
from jaxcluster.brightest.fit import best, fit, fitted_model
from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.magnitudes import ab_magnitude, from_ab_magnitude, from_vega_magnitude, vega_magnitude
from jaxcluster.brightest.mass_to_light import MassToLight
from jaxcluster.brightest.model import Model, surviving_fraction
from jaxcluster.brightest.plots import plot_fit, plot_monte_carlo, plot_relation, plot_simpler_models, plot_variations
from jaxcluster.brightest.predict import classify, predict
from jaxcluster.brightest.simpler import best_ratio, fixed_ratio, typical_greatest_mass
from jaxcluster.brightest.simulate import simulate

__all__ = [
    "KthBrightest",
    "Likelihood",
    "MassToLight",
    "Model",
    "ab_magnitude",
    "best",
    "best_ratio",
    "classify",
    "fit",
    "fitted_model",
    "fixed_ratio",
    "from_ab_magnitude",
    "from_vega_magnitude",
    "plot_fit",
    "plot_monte_carlo",
    "plot_relation",
    "plot_simpler_models",
    "plot_variations",
    "predict",
    "simulate",
    "surviving_fraction",
    "typical_greatest_mass",
    "vega_magnitude",
]
