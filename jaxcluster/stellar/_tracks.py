"""The form in which each built-in stellar model hands over its stars."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Tracks(NamedTuple):
    """A stellar model's isochrones, without photometry.

    Attributes:
        feh: The axis of [Fe/H].
        log_age: The axis of log10 age in years.
        stars: Initial mass, log Teff, log g and log L at equivalent evolutionary points. NaN marks a missing point.
    """

    feh: np.ndarray
    log_age: np.ndarray
    stars: Float[np.ndarray, "feh log_age points 4"]
