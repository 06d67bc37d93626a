"""Fit every cluster of a catalogue."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jaxtyping import PRNGKeyArray

from jaxcluster._util import Key, as_key
from jaxcluster.inference import options as sampler_options
from jaxcluster.inference.checkpoint import Checkpoint
from jaxcluster.photometry import Photometry
from jaxcluster.populations.campaign import FOLDER, Campaign, Recipe, require_any_fitted
from jaxcluster.populations.report import CLUSTERS, STARS, Posed
from jaxcluster.populations.survey.likelihood import Survey
from jaxcluster.populations.survey.problem import SurveyProblem

if TYPE_CHECKING:
    import pandas as pd

_CHECKPOINT = "checkpoint.h5"


def fit_clusters(
    key: Key,
    photometry: Photometry,
    by: Any,
    folder: str | os.PathLike[str],
    *,
    priors: Mapping[str, Any] | None = None,
    survey: Mapping[str, Any] | None = None,
    systematics: bool = True,
    draws: int | None = None,
    walkers: int | None = None,
    jobs: int | None = None,
    progress: bool = True,
) -> "pd.DataFrame":
    """Fit each cluster of a catalogue as a `Survey`, over all cores or GPUs, as `jaxcluster populations --by` does.

    After an interruption or a kill, the same call goes on with the clusters that are left. One that can't be fitted
    gets a row whose `flags` say why. Processes that `jax.distributed` has joined share the clusters: all make the same
    call, on one file system, and each gets the whole table.

    Args:
        key: A JAX random key, or a whole number. A cluster's draws follow from it and from the cluster's name.
        photometry: The members of all the clusters.
        by: The column of its `extra` that names each star's cluster; or those names, (stars,).
        folder: For clusters.csv and stars.csv; and for each cluster's summary, chain and diagram, in clusters/NAME/.
        priors: As for `fit`, the same for all.
        survey: Any of `Survey`'s arguments, by name, the same for all.
        systematics: Whether to fit again with the other stellar models, for the whole errors.
        draws: As for `fit`.
        walkers: As for `fit`.
        jobs: The number of processes on this machine. By default one for each GPU, or else for each core.
        progress: Whether to show a bar.

    Returns:
        A row for each cluster, with its name, `flags`, mass, and each parameter's adopted value and whole error.

    Example:
        ```python
        stars = jc.read_photometry("catalogue.fits", keep=["Cluster"])
        clusters = pop.fit_clusters(0, stars, "Cluster", "fits")
        ```
    """
    key = as_key(key)
    if not isinstance(photometry, Photometry):
        raise TypeError(f"fit_clusters takes a Photometry after the key, not {type(photometry).__name__}.")
    labels = _labels(photometry, by)
    options = {name: value for name, value in {"draws": draws, "walkers": walkers}.items() if value is not None}
    sampler_options.check(options | {"progress": progress})
    pose = partial(_pose, dict(survey or {}), priors, bool(systematics))
    folder = Path(folder)
    campaign = Campaign(photometry, labels, "by", folder, Recipe(key, pose, options))

    path = folder / _CHECKPOINT
    if not path.exists() and any((folder / name).exists() for name in (CLUSTERS, STARS, FOLDER)):
        raise FileExistsError(f"{folder} already holds another run's results. Choose another folder.")
    data = photometry._replaced(report=""), labels.astype(str).tolist(), dict(priors or {}), dict(survey or {})
    begin = partial(
        Checkpoint, path, key, data, {name: int(n) for name, n in options.items()} | {"systematics": bool(systematics)}
    )
    if jax.process_index() == 0:
        folder.mkdir(parents=True, exist_ok=True)
        begin()
    if jax.process_count() > 1:
        multihost_utils.sync_global_devices("the checkpoint is written")

    clusters = campaign.run(begin(), jobs, progress)
    require_any_fitted(clusters)
    return clusters


def _labels(photometry: Photometry, by: Any) -> np.ndarray:
    if isinstance(by, str):
        if by not in photometry.extra:
            raise ValueError(
                f"The photometry has no extra column {by}. Read it with read_photometry(..., keep=[{by!r}])."
            )
        return photometry.extra[by]
    labels = np.asarray(by)
    if labels.shape != (len(photometry),):
        raise ValueError(f"by needs a cluster's name for each of the {len(photometry)} stars, not {labels.shape}.")
    if labels.dtype == object:  # as from pandas, where a missing name is None or NaN
        return np.array(["" if label is None or label != label else str(label) for label in labels])
    return labels


def _pose(
    settings: dict[str, Any], priors: Mapping[str, Any] | None, systematics: bool, stars: Photometry, key: PRNGKeyArray
) -> Posed:
    survey = Survey(stars, **settings)
    problem = SurveyProblem.pose_survey(survey, priors, compare=systematics)
    return Posed(stars, survey, problem, "\n".join(survey._notes()))
