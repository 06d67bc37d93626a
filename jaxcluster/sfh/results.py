"""A fit's history, as tables. They need no likelihood, so they serve a saved fit too."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._units import in_unit
from jaxcluster.inference import Fit
from jaxcluster.sfh.bins import require_inside
from jaxcluster.sfh.draws import flat, matching_rows, require_bursts, shares, take
from jaxcluster.sfh.history import check_edges, overlaps

if TYPE_CHECKING:
    import pandas as pd

_LEVEL = 0.68


def burst_probabilities(fit: Fit) -> "pd.DataFrame":
    """The posterior probability of each number of bursts and of each shape.

    Args:
        fit: From `fit`, new or loaded.

    Returns:
        A row for each number, and a column for each shape. All entries add up to 1.
    """
    import pandas as pd

    require_bursts(fit)
    draws, table = flat(fit), np.zeros((fit.settings["max_bursts"], len(fit.settings["shapes"])))
    np.add.at(table, (draws["n_bursts"] - 1, draws["shape"]), 1 / len(draws["shape"]))
    return pd.DataFrame(table, pd.RangeIndex(1, len(table) + 1, name="n_bursts"), fit.settings["shapes"])


def describe(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Along the first axis: the mean, the half-sample mode, and the shortest interval that holds 68%."""

    def shortest(ordered: np.ndarray, size: int) -> np.ndarray:
        start = (ordered[size - 1 :] - ordered[: len(ordered) - size + 1]).argmin(axis=0)
        return np.take_along_axis(ordered, start + np.arange(size).reshape(-1, *[1] * start.ndim), 0)

    inner = interval = shortest(np.sort(draws, axis=0), int(np.ceil(_LEVEL * len(draws))))
    while len(inner) > max(2, np.sqrt(len(draws))):  # halving further would only add noise
        inner = shortest(inner, (len(inner) + 1) // 2)
    return {"mean": draws.mean(axis=0), "mode": np.median(inner, axis=0), "low": interval[0], "high": interval[-1]}


def _masses(
    fit: Fit, relative: bool, edges: ArrayLike | None, n_bursts: int | None, shape: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The edges, and each draw's mass between them."""
    draws = take(flat(fit), matching_rows(fit, n_bursts, shape))
    own = np.array(fit.settings["age_edges"])
    if not relative and "log_mass" not in draws:
        raise ValueError("A fit of the prior alone has no mass. Give relative=True.")
    mass = shares(fit, draws) * (1.0 if relative else 10 ** draws["log_mass"][:, None])
    edges = fit.settings.get("edges", own) if edges is None else in_unit(edges, "yr", "edges")
    edges = require_inside(check_edges(edges), own)
    return edges, mass @ (overlaps(edges, own) / np.diff(own)).T


def rates(
    fit: Fit,
    *,
    relative: bool = False,
    edges: ArrayLike | None = None,
    n_bursts: int | None = None,
    shape: str | None = None,
) -> "pd.DataFrame":
    """The star formation rate in bins of age.

    Args:
        fit: From `fit` or `fit_histogram`, new or loaded.
        relative: Give the share of the mass per year, instead of solar masses per year.
        edges: In years; by default the fit's own.
        n_bursts, shape: Use only such draws. By default all are averaged over.

    Returns:
        A row for each bin: its ages `young` and `old` in years, and the rate's `mean`, its `mode`, and the ends `low`
        and `high` of its shortest 68% interval.

    Example:
        ```python
        table = sfh.rates(fit, edges=[0, 1e7, 3e7, 1e8])
        ```
    """
    import pandas as pd

    edges, mass = _masses(fit, relative, edges, n_bursts, shape)
    return pd.DataFrame({"young": edges[:-1], "old": edges[1:]} | describe(mass / np.diff(edges)))


def cumulative(
    fit: Fit, *, relative: bool = True, n_bursts: int | None = None, shape: str | None = None
) -> "pd.DataFrame":
    """The mass that formed before each age.

    Args:
        fit: From `fit` or `fit_histogram`, new or loaded.
        relative: Give the share of the whole mass. With False, solar masses.
        n_bursts, shape: Use only such draws. By default all are averaged over.

    Returns:
        A row for each `age` in years: the mass's `mean`, its `mode`, and the ends `low` and `high` of its shortest 68%
        interval.
    """
    import pandas as pd

    edges, mass = _masses(fit, relative, None, n_bursts, shape)
    return pd.DataFrame({"age": edges} | describe(np.pad(mass[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))))
