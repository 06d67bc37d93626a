"""Reasons to distrust a fit that the chains alone don't show."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster.demographics.comparison import misfit_warning
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.predict import predict
from jaxcluster.demographics.priors import Setup
from jaxcluster.inference import Fit

_FAST_PATH_ERROR = 0.3  # in one cluster's log density
_STRAY = 10.0  # a cluster this far below the outliers' log density has no likely explanation
_DUSTIEST_SHARE = 0.1


def check_fit(key: PRNGKeyArray, like: Likelihood, setup: Setup, fit: Fit) -> Iterator[str]:
    """Warnings, from the draw of highest posterior density."""
    if like.unexplained.any():
        yield like._unexplained_note()
    if any(field.completeness is None and field.measured_completeness is None for field in like.fields):
        yield "No completeness was given, so the fit assumes that even the faintest clusters were all found."

    best = np.unravel_index(fit.sample_stats["lp"].argmax(), fit.sample_stats["lp"].shape)
    values = {name: draws[best] for name, draws in fit.samples.items()}
    population, fitted = setup.population(values), fit.log_likelihood["clusters"][best]
    fraction = values.get("outlier_fraction", setup.priors["outlier_fraction"])
    further = setup.completeness(values)
    if like.method == "fast":
        error = np.abs(
            fitted - np.asarray(like.exact().log_prob(population, outlier_fraction=fraction, completeness=further))
        )
        if (wrong := error > _FAST_PATH_ERROR).any():
            yield (
                f"At the best draw, the fast path's log density is off by up to {error.max():.2f} for "
                f"{wrong.sum()} cluster(s). Build the Likelihood with resolution=2 and compare."
            )
    outlier = np.concatenate([field.clusters.log_outlier for field in like._prepared])
    if fraction == 0 and (strays := np.flatnonzero(fitted < outlier - _STRAY)).size:
        yield (
            f"{strays.size} cluster(s), starting with rows {strays[:10].tolist()}, are very improbable under "
            "the best fit and may steer it. Compare a fit that gives outlier_fraction a prior (--outliers)."
        )
    if "a_v_density" in fit.samples and len(knots := np.asarray(setup.extinction)) > 3:
        share = np.median(fit.samples["a_v_density"][..., -2:].mean(axis=-1)) * (knots[-1] - knots[-2])
        if share > _DUSTIEST_SHARE:
            yield (
                f"{share:.0%} of the clusters are given an A_V between {knots[-2]:g} and {knots[-1]:g}, at the "
                "edge of its range. Dustier ones may exist that the fit cannot represent."
            )
    try:
        predictions = predict(key, like, population, 20_000, completeness=further)
    except ValueError as problem:  # a check that cannot run must not cost the user the fit
        yield f"The fit could not be compared with the catalogue: {problem}"
        return
    for warning in misfit_warning(like.fields, predictions):
        yield f"{warning} For a real catalogue, fit a Survey."
