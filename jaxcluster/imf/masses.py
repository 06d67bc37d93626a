"""A catalogue's masses, checked."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxcluster._units import in_unit

_HEAVIEST = 1e5  # above any star, and below any mass in kilograms or grams


def checked(masses: Any, fewest: int) -> Float[np.ndarray, " stars"]:
    """The masses in solar masses and float64, or an error that says what is wrong with them."""
    masses = in_unit(masses, "solMass", "masses")
    try:
        values: np.ndarray = np.ma.filled(np.ma.asarray(masses, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The masses must be a list of numbers, in solar masses: {error}") from error
    if values.ndim != 1:
        raise ValueError(f"The masses must be a list with one number for each star, not of shape {values.shape}.")
    for bad, problem, remedy in (
        (np.isnan(values), "missing", "Drop them, and describe their loss with a completeness effect."),
        (values < 0, "negative", "Give solar masses, not their logs, and drop any that mark a missing value."),
        (values == 0, "0", "If that is a simulator's padding, use masses[masses > 0]."),
        (values > _HEAVIEST, f"over {_HEAVIEST:g}", "Give them in solar masses."),
    ):
        if bad.any():
            raise ValueError(f"{bad.sum()} of {bad.size} masses are {problem}, first in row {bad.argmax()}. {remedy}")
    if len(values) < fewest:
        raise ValueError(f"There are {len(values)} masses, too few: this needs at least {fewest}.")
    return np.array(values)
