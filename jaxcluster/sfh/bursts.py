"""The bursts one by one (Walmswell et al. 2013, sections 3.4 and 3.5)."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import linear_sum_assignment

from jaxcluster._core.draws import values_at
from jaxcluster.inference import Fit
from jaxcluster.sfh.draws import flat, likeliest_rows, take
from jaxcluster.sfh.history import Bursts
from jaxcluster.sfh.problem import HistoryProblem
from jaxcluster.sfh.results import describe

if TYPE_CHECKING:
    import pandas as pd

NAMES = ("time", "width", "weight")
_MOST_DRAWS = 4000
_MOST_ROUNDS = 30


def best_bursts(fit: Fit, *, n_bursts: int | None = None, shape: str | None = None) -> Bursts:
    """The draw of greatest posterior density, among those of one number of bursts and one shape.

    Args:
        fit: From `fit`, new or loaded.
        n_bursts, shape: Use only such draws. By default those of the most probable number and shape.

    Returns:
        The bursts. Their weights are in solar masses, or are shares if the fit had no data.
    """
    rows = likeliest_rows(fit, n_bursts, shape)
    best = rows[fit.sample_stats["lp"].ravel()[rows].argmax()]
    return HistoryProblem.of(fit).model(values_at(fit, best))


def relabel(fit: Fit, *, n_bursts: int | None = None, shape: str | None = None) -> dict[str, np.ndarray]:
    """Draws of one number of bursts and one shape, in which each burst keeps its place.

    Each draw is permuted to suit Gaussians in time, log width and weight, which are refitted in turn (Stephens 2000).

    Args:
        fit: From `fit`, new or loaded.
        n_bursts, shape: Use only such draws. By default those of the most probable number and shape.

    Returns:
        Up to 4000 draws of every parameter. `time`, `width` and `weight` are (draws, bursts), youngest burst first.
    """
    rows = likeliest_rows(fit, n_bursts, shape)
    draws = take(flat(fit), rows[:: math.ceil(len(rows) / _MOST_DRAWS)])
    draws |= {name: draws[name][:, : draws["n_bursts"][0]] for name in NAMES}
    values = np.stack([draws["time"], np.log(draws["width"]), draws["weight"]], axis=-1).astype(float)
    order = min((_settle(values, np.argsort(values[..., k])) for k in range(3)), key=lambda found: found[1])[0]
    order = order[:, np.argsort(np.median(np.take_along_axis(draws["time"], order, 1), axis=0))]
    return draws | {name: np.take_along_axis(draws[name], order, 1) for name in NAMES}


def _settle(values: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, float]:
    for _ in range(_MOST_ROUNDS):
        arranged = np.take_along_axis(values, order[..., None], 1)
        mean, variance = arranged.mean(axis=0), arranged.var(axis=0) + 1e-12
        costs = np.sum((values[:, None] - mean[:, None]) ** 2 / variance[:, None], axis=-1)
        before, order = order, np.array([linear_sum_assignment(cost)[1] for cost in costs])
        if (before == order).all():
            break
    return order, float(np.log(variance).sum())


def burst_summary(fit: Fit, *, n_bursts: int | None = None, shape: str | None = None) -> "pd.DataFrame":
    """Each relabelled burst's `time` and `width` in years, its `weight`, and its `mass` in solar masses.

    Args:
        fit: From `fit`, new or loaded.
        n_bursts, shape: Use only such draws. By default those of the most probable number and shape.

    Returns:
        A row for each burst and parameter: the `mean`, the `mode`, and the ends `low` and `high` of the shortest 68%
        interval.
    """
    import pandas as pd

    draws = relabel(fit, n_bursts=n_bursts, shape=shape)
    columns = {name: draws[name] for name in NAMES}
    if "log_mass" in draws:
        columns["mass"] = draws["weight"] * 10 ** draws["log_mass"][:, None]
    rows = {(k, name): describe(x[:, k]) for k in range(draws["time"].shape[1]) for name, x in columns.items()}
    return pd.DataFrame.from_dict(rows, orient="index").astype(float).rename_axis(["burst", "parameter"])
