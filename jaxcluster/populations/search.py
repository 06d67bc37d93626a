"""Easier versions of an isochrone fit, by which the optimiser finds its way from anywhere in the priors.

An isochrone that misses the stars by ten errors takes them all for field stars, and then has no gradient. So the search
begins with a few hundred stars on coarse isochrones, and with inflated errors that shrink by stages.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxcluster._padding import fill, repeat_last
from jaxcluster._util import as_float
from jaxcluster.populations.likelihood import Likelihood
from jaxcluster.stellar.thinning import shared_points

_STAGES = (
    (1.0, 24),
    (0.3, 48),
    (0.1, 96),
    (0.03, 160),
)  # the magnitudes added to the errors, and the isochrones' points
_BLUR_THAT_HIDES_BINARIES = 0.3
_BRIGHTEST = 100  # stars
_OTHERS = 300
_MOST_WEIGHT = 10  # stars that one of the others stands for
_MASS_RATIOS = 4


class Rough(NamedTuple):
    """One stage.

    Attributes:
        like: Some of the stars, padded to a fixed number.
        weight: How many stars each of its rows stands for.
        blur: The error that is added, in magnitudes.
        has_binaries: 1, or 0 where that error hides them, and they would only cost time.
    """

    like: Likelihood
    weight: Float[Array, " rows"]
    blur: Float[Array, ""]
    has_binaries: Float[Array, ""]


def stages(like: Likelihood) -> list[Rough]:
    """From the roughest to the finest. All share one compiled program."""
    mag = like._photometry()[0]
    typical = [np.median(column[np.isfinite(column)]) if np.isfinite(column).any() else 0 for column in mag.T]
    order = np.argsort(np.nanmean(mag - np.array(typical), axis=1))
    brightest = order[:_BRIGHTEST]  # the few bright stars say most about the age
    rest = order[_BRIGHTEST:]
    others = rest[np.linspace(0, len(rest) - 1, min(len(rest), _OTHERS)).astype(int)]
    each_other = min(len(rest) / max(len(others), 1), _MOST_WEIGHT)
    weight = np.concatenate([np.ones(len(brightest)), np.full(len(others), each_other)])

    size = _BRIGHTEST + _OTHERS
    few = like._subset(np.concatenate([brightest, others]))._padded(size)

    def stage(blur: float, points: int) -> Rough:
        kept = repeat_last(shared_points(like.grid, points), _STAGES[-1][1])  # the repeats make empty pieces
        numbers = (as_float(np.array(x)) for x in (fill(weight, size), blur, blur < _BLUR_THAT_HIDES_BINARIES))
        return Rough(few._coarser(kept, _MASS_RATIOS), *numbers)

    return [stage(*each) for each in _STAGES]
