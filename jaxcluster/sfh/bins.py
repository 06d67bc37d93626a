"""A histogram's wide bins of age, laid over a likelihood's fine ones."""

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcluster._units import in_unit
from jaxcluster.sfh.history import check_edges, overlaps

_FIRST_EDGE = 4e6  # years; younger stars are hard to tell apart
_STEPS = (1e-3, 3.0)  # dex


def coarse_edges(age_edges: ArrayLike, bins: ArrayLike) -> np.ndarray:
    """In years. `bins` is a step in log10 age, to which the nearest of `age_edges` are taken; or the edges."""
    fine = np.asarray(age_edges, dtype=float)
    if isinstance(bins, list | tuple) or np.ndim(bins):
        return require_inside(check_edges(in_unit(bins, "yr", "bins")), fine)

    step = float(in_unit(bins, "dex", "bins"))
    if not _STEPS[0] <= step < _STEPS[1]:
        raise ValueError(f"bins is a step in log10 age, such as 0.1, or a list of edges in years; not {bins}.")
    youngest = max(fine[0] * 10 ** (step / 2), _FIRST_EDGE)
    wanted = 10 ** np.arange(np.log10(fine[-1]), np.log10(youngest), -step)
    nearest = fine[np.abs(fine - wanted[:, None]).argmin(axis=1)]
    return np.unique([fine[0], *nearest, fine[-1]])


def require_inside(edges: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The edges, unless they reach beyond the fine ones."""
    if edges[0] < fine[0] * (1 - 1e-5) or edges[-1] > fine[-1] * (1 + 1e-5):
        raise ValueError(f"The edges reach outside the likelihood's ages, {fine[0]:.4g} to {fine[-1]:.4g} yr.")
    return edges


def spread_over(edges: np.ndarray, fine: np.ndarray) -> Float[np.ndarray, "coarse fine"]:
    """The share of each wide bin's years that lies in each fine bin."""
    years = overlaps(edges, fine)
    return years / years.sum(axis=1, keepdims=True)
