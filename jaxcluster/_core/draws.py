"""The values of every parameter, fixed or free, at a fit's draws. The draws of all chains are rows of one table."""

from typing import Any

import numpy as np

from jaxcluster._util import positive_int
from jaxcluster.inference import Fit

Values = dict[str, Any]

_MOST_ROWS = 10**7


def count_of(fit: Fit) -> int:
    """How many draws the fit has in all."""
    chains, draws = next(iter(fit.samples.values())).shape[:2]
    return chains * draws


def spread_rows(fit: Fit, count: int) -> np.ndarray:
    """So many rows, evenly spread over the chains. Some repeat if the fit has fewer."""
    return np.linspace(0, count_of(fit) - 1, positive_int("draws", count, most=_MOST_ROWS)).astype(int)


def fixed_values(fit: Fit) -> Values:
    """The parameters that were not fitted, or that were optimised and then held."""

    def is_fixed(record: Any) -> bool:
        return all(map(is_fixed, record)) if isinstance(record, list) else not isinstance(record, dict)

    records = fit.settings["priors"] | fit.settings.get("held", {})
    return {name: np.asarray(record, dtype=float) for name, record in records.items() if is_fixed(record)}


def free_values(fit: Fit, rows: Any = slice(None)) -> Values:
    """The draws at one row; or at several, which then make each array's first axis."""
    return {name: draws.reshape(-1, *draws.shape[2:])[rows] for name, draws in fit.samples.items()}


def values_at(fit: Fit, rows: Any) -> Values:
    """`free_values`, and beside them `fixed_values` as they are."""
    return fixed_values(fit) | free_values(fit, rows)


def terms_at(fit: Fit, row: int) -> np.ndarray:
    """Each object's log-likelihood at one draw."""
    (terms,) = fit.log_likelihood.values()
    return terms.reshape(-1, terms.shape[-1])[row]
