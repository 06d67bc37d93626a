"""The masses and ages of a galaxy's clusters, from their integrated light (Krumholz et al. 2019)."""

from jaxcluster.demographics.classify import Posteriors, classify
from jaxcluster.demographics.conventional import binned_fits, chi2_fits
from jaxcluster.demographics.field import Field
from jaxcluster.demographics.fit import best, fit
from jaxcluster.demographics.flexible import Flexible
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassDependent, MassIndependent
from jaxcluster.demographics.nebula import Nebula
from jaxcluster.demographics.plots import plot_clusters, plot_colours, plot_distributions, plot_photometry
from jaxcluster.demographics.predict import predict
from jaxcluster.demographics.simulate import (
    Mock,
    add_gas,
    simulate_catalogue,
    simulate_galaxy,
    simulate_library,
    surviving_clusters,
)
from jaxcluster.demographics.slug import read_slug
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood
from jaxcluster.demographics.survey.problem import galaxies
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.demographics.survey.systematics import Systematics, systematics

simulate = simulate_catalogue  # the name that every method has

__all__ = [
    "Field",
    "Flexible",
    "Galaxy",
    "Library",
    "Likelihood",
    "MassDependent",
    "MassIndependent",
    "Mock",
    "Nebula",
    "Posteriors",
    "Survey",
    "SurveyLikelihood",
    "Systematics",
    "add_gas",
    "best",
    "binned_fits",
    "chi2_fits",
    "classify",
    "fit",
    "galaxies",
    "plot_clusters",
    "plot_colours",
    "plot_distributions",
    "plot_photometry",
    "predict",
    "read_slug",
    "simulate",
    "simulate_catalogue",
    "simulate_galaxy",
    "simulate_library",
    "surviving_clusters",
    "systematics",
]
