"""Many simulated clusters, and the band that their mass functions span."""

import dataclasses
from typing import Literal

import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcluster._units import in_unit
from jaxcluster.imf._kernels.batches import Clusters
from jaxcluster.inference.abc_proposal import seeds
from jaxcluster.inference.abc_smc import Values

Stage = Literal["initial", "observed"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """One simulated cluster for each of many posterior draws.

    Attributes:
        initial, observed: Each cluster's masses at birth and as catalogued, without padding.
    """

    initial: list[np.ndarray]
    observed: list[np.ndarray]

    def band(self, stage: Stage, edges: ArrayLike, level: float = 0.95) -> Float[np.ndarray, "3 bins"]:
        """The range of the clusters' mass functions. It holds both the posterior's spread and a cluster's own scatter.

        Args:
            stage: "initial" or "observed".
            edges: Of the bins, in solar masses, (bins + 1,).
            level: The share of the clusters that the band holds in each bin.

        Returns:
            The lower limit, the median and the upper limit of the stars per dex, (3, bins).
        """
        if stage not in ("initial", "observed"):
            raise ValueError(f'stage must be "initial" or "observed", not {stage!r}.')
        edges = np.asarray(in_unit(edges, "solMass", "edges"), dtype=float)
        if edges.ndim != 1 or len(edges) < 2 or not (edges[0] > 0 and (np.diff(edges) > 0).all()):
            raise ValueError("edges must be two or more increasing masses, in solar masses and not their logs.")
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}.")
        counts = [np.histogram(masses, edges)[0] for masses in getattr(self, stage)]
        return np.quantile(counts, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0) / np.diff(np.log10(edges))


def simulated(rng: np.random.Generator, clusters: Clusters, values: Values, count: int) -> Prediction:
    """A cluster for each of `count` rows of values."""
    initial = [np.empty(0)] * count
    observed = [np.empty(0)] * count
    for rows, batch in clusters.run(seeds(rng, count), values, "born", "seen"):
        for row, born, seen in zip(rows, *batch, strict=True):
            initial[row], observed[row] = born[born > 0], seen[seen > 0]
    return Prediction(initial, observed)
