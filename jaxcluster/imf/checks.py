"""Tests of a model against the masses."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._units import in_unit
from jaxcluster._util import Key, numpy_rng, positive_int
from jaxcluster.imf.masses import checked
from jaxcluster.imf.prediction import Prediction

_BINS = 0.02, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.98  # quantiles of the observed masses
_FEWEST_IN_TAIL = 5


def misfit(prediction: Prediction, masses: np.ndarray) -> Iterator[str]:
    """A warning if the catalogue is unlike the predicted ones. ABC returns the closest fit, however far that is."""
    predicted = [np.sort(m) for m in prediction.observed if len(m)]
    if not predicted:
        return
    # Bins end between observed masses, so that masses printed to few digits do not look like a misfit.
    distinct = np.unique(masses)
    edges = np.append((distinct[1:] + distinct[:-1]) / 2, np.inf)[np.searchsorted(distinct, np.quantile(masses, _BINS))]
    below = np.array([np.searchsorted(m, edges) / len(m) for m in (np.sort(masses), *predicted)])
    # Mahalanobis's distance discounts the ways in which the posterior lets clusters differ, and so sees the others.
    offset = np.sqrt(np.diff(below, prepend=0, append=1).clip(0))
    offset -= offset.mean(axis=0)
    distance = np.sum(offset @ np.linalg.pinv(offset.T @ offset, hermitian=True) * offset, axis=1)
    counts = [len(m) for m in predicted]
    wrong = {
        "shape of the mass function": distance[0] > distance[1:].max(),
        "number of stars": not min(counts) <= len(masses) <= max(counts),
    }
    if missed := " or the ".join(name for name in wrong if wrong[name]):
        yield (
            f"The fit does not reproduce the {missed}: the catalogue is more extreme than all of {len(predicted)} "
            "predicted ones. The model, its priors or the effects are wrong."
        )


class TailTest(NamedTuple):
    """A Kolmogorov-Smirnov test of a power-law tail.

    Attributes:
        index, index_error: Of dN/dm, by maximum likelihood, and its standard error.
        statistic: The greatest distance between the two cumulative distributions.
        p_value: The chance of so great a distance, allowing for the index having been fitted.
        naive_p_value: The same for an index known beforehand, as in the paper. It is too high.
        stars: In the tail.
    """

    index: float  # type: ignore[assignment]
    index_error: float
    statistic: float
    p_value: float
    naive_p_value: float
    stars: int


def tail_test(key: Key, masses: ArrayLike, above: float = 1.0, *, draws: int = 2000) -> TailTest:
    """Test whether the masses over `above` follow a power law with no upper limit (section 3.1.1).

    No effects are allowed for.

    Args:
        key: A JAX random key, or a whole number.
        masses: In solar masses, (stars,).
        above: Where the tail starts, in solar masses.
        draws: Simulations, from which `p_value` comes. It is never below 1 / (draws + 1).

    Returns:
        The tail's index, and the test's result.
    """
    from scipy import stats  # here, since it is slow to import

    masses = checked(masses, 0)
    draws = positive_int("draws", draws)
    above = in_unit(above, "solMass", "above")
    if not above > 0:
        raise ValueError(f"above must be a positive mass, not {above}.")
    tail = np.log(masses[masses > above] / above)
    if (n := len(tail)) < _FEWEST_IN_TAIL:
        raise ValueError(f"{n} masses are above {above:g}, too few: the test needs {_FEWEST_IN_TAIL}. Lower above.")

    def statistic(x: np.ndarray) -> float:
        """The log masses of a power law are exponential, so its distribution is the same for every index."""
        gap = -np.expm1(-np.sort(x) / x.mean()) - np.arange(n) / n
        return float(max(gap.max(), 1 / n - gap.min()))

    rng, found, slope = numpy_rng(key), statistic(tail), float(1 / tail.mean())
    farther = sum(statistic(rng.exponential(size=n)) >= found for _ in range(draws))
    return TailTest(-1 - slope, slope / n**0.5, found, (farther + 1) / (draws + 1), float(stats.kstwo.sf(found, n)), n)
