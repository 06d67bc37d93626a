"""Reasons to distrust a fit of a `Likelihood` that the chains alone don't show. Most are judged at the best draw."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster._util import numpy_rng
from jaxcluster.demographics._kernels.observe import Draw, observe_fields
from jaxcluster.demographics._kernels.padding import PaddedLikelihood
from jaxcluster.demographics.comparison import misfit_warning
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.inference import Fit

_FAST_PATH_ERROR = 0.3  # in one cluster's log density
_STRAY = 10.0  # a cluster this far below the outliers' log density has no likely explanation
_DUSTIEST_SHARE = 0.1
_PREDICTED = 20_000  # clusters for each field


def incomplete_inputs(like: Likelihood) -> Iterator[str]:
    """What the library or the fields lack."""
    if not like.explained.all():
        yield like._unexplained_note()
    if any(field.completeness is None and field.measured_completeness is None for field in like.fields):
        yield "No completeness was given, so the fit assumes that even the faintest clusters were all found."


def fast_path_error(like: Likelihood, best: Draw, terms: np.ndarray) -> Iterator[str]:
    """The splines may be too coarse for this population. `terms` are the fit's, for each cluster."""
    if like.method != "fast":
        return
    population, completeness, outliers = best
    exact = PaddedLikelihood(like.exact())
    error = np.abs(
        terms - exact.trimmed(exact.log_prob(population, outlier_fraction=outliers, completeness=completeness))
    )
    if (wrong := error > _FAST_PATH_ERROR).any():
        yield (
            f"At the best draw, the fast path's log density is off by up to {error.max():.2f} for "
            f"{wrong.sum()} cluster(s). Build the Likelihood with resolution=2 and compare."
        )


def strays(like: Likelihood, best: Draw, terms: np.ndarray) -> Iterator[str]:
    """Without outliers, a few odd clusters can decide a fit."""
    log_outlier = np.concatenate([field.clusters.log_outlier for field in like._prepared])
    rows = np.flatnonzero(terms < log_outlier - _STRAY)
    if rows.size and best.outlier_fraction == 0:
        yield (
            f"{rows.size} cluster(s), starting with rows {rows[:10].tolist()}, are very improbable under "
            "the best fit and may steer it. Compare a fit that gives outlier_fraction a prior."
        )


def dust_at_its_limit(fit: Fit, knots: np.ndarray) -> Iterator[str]:
    """Many clusters lie between the last two knots in A_V."""
    if len(knots) <= 3:
        return
    share = np.median(fit.samples["a_v_density"][..., -2:].mean(axis=-1)) * (knots[-1] - knots[-2])
    if share > _DUSTIEST_SHARE:
        yield (
            f"{share:.0%} of the clusters are given an A_V between {knots[-2]:g} and {knots[-1]:g}, at the "
            "edge of its range. Dustier ones may exist that the fit cannot represent."
        )


def misfit(key: PRNGKeyArray, like: Likelihood, best: Draw) -> Iterator[str]:
    """The catalogue is unlike the predicted one."""
    for warning in misfit_warning(like.fields, observe_fields(numpy_rng(key), like, best, _PREDICTED)):
        yield f"{warning} For a real catalogue, fit a Survey."
