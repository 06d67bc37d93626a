"""What each star of a `Survey` is."""

from typing import Any

import equinox as eqx
import numpy as np

from jaxcluster._compile import short_running
from jaxcluster.populations.model import Cluster
from jaxcluster.populations.survey._kernels.diagram import MOMENTS, Diagram
from jaxcluster.populations.survey.likelihood import Survey

_SURELY_FIELD = 1e-3  # a probability of membership below which a star's mass is not worked out
_HOPELESS = 1e-6  # a prior that no photometry lifts above that

_moments = short_running(Diagram.moments)


def survey_columns(survey: Survey, clusters: list[Cluster]) -> dict[str, Any]:
    """Those of `classify`'s table, averaged over some clusters."""
    catalogue = survey._catalogue
    has_photometry = np.isfinite(catalogue.mag).any(axis=1)
    rows = np.flatnonzero(has_photometry & (catalogue.prior > _HOPELESS))
    diagram = eqx.tree_at(lambda diagram: diagram.stars, survey._diagram, catalogue.stars(rows))

    sums = np.zeros((len(survey), len(MOMENTS)))
    sums[rows] = np.mean([np.asarray(_moments(diagram, cluster))[: len(rows)] for cluster in clusters], axis=0)
    member = sums[:, 0].clip(0, 1)
    as_member = dict(zip(MOMENTS, sums.T / np.where(member > _SURELY_FIELD, member, np.nan), strict=True))

    table = {"p_member": np.where(has_photometry, member, catalogue.prior), "p_prior": catalogue.prior}
    table["p_population_0"] = np.where(member > _SURELY_FIELD, 1.0, np.nan)
    table |= _mean_and_sd("mass", as_member)
    if survey.binaries:
        table["p_binary"] = as_member["p_binary"].clip(0, 1)
        table |= _mean_and_sd("mass_ratio", as_member)
        table["mass_ratio"] = table["mass_ratio"].clip(0, 1)
    return table | {"p_straggler": as_member["p_straggler"].clip(0, 1), "fitted": catalogue.fitted}


def _mean_and_sd(name: str, moments: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    variance = moments[f"{name}_squared"] - moments[name] ** 2
    return {name: moments[name], f"{name}_sd": np.sqrt(np.maximum(variance, 0.0))}
