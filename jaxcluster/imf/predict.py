"""The clusters that a posterior predicts."""

import dataclasses
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._util import as_float, numpy_rng, positive_int
from jaxcluster.imf._kernels.batches import Clusters, Forward, Model
from jaxcluster.imf.distances import Distances
from jaxcluster.imf.effects import Effects, as_effects, describe
from jaxcluster.imf.parametric import Independent
from jaxcluster.imf.priors import DEFAULTS
from jaxcluster.inference import Fit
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
        """The lower limit, median and upper limit of the stars per dex, in each bin between the masses `edges`.

        The band holds both the posterior's spread and a cluster's own scatter.
        """
        if stage not in ("initial", "observed"):
            raise ValueError(f'stage must be "initial" or "observed", not {stage!r}.')
        edges = np.asarray(edges, dtype=float)
        if edges.ndim != 1 or len(edges) < 2 or not (edges[0] > 0 and (np.diff(edges) > 0).all()):
            raise ValueError("edges must be two or more increasing masses, in solar masses and not their logs.")
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, not {level}.")
        counts = [np.histogram(masses, edges)[0] for masses in getattr(self, stage)]
        return np.quantile(counts, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0) / np.diff(np.log10(edges))


class _Counted(eqx.Module):
    """A model fitted with the exact likelihood, given the number of stars that a simulation needs."""

    model: Model

    def __call__(self, born: Array, **values: Array) -> Independent:
        imf = self.model(**values)
        return Independent(imf if isinstance(imf, Distribution) else imf.distribution, n_stars=born)


def predict(
    key: PRNGKeyArray, fit: Fit, *, model: Model | None = None, effects: Effects = (), draws: int = 1000
) -> Prediction:
    """The posterior predictive initial and observed mass functions.

    Args:
        fit: From `jaxcluster.imf.fit`, new or loaded.
        model: Needed only if it was one of your own.
        effects: The fit's own. Others are refused.
        draws: The number of clusters.
    """
    if "n_observed" not in fit.settings:
        raise ValueError("This fit was not made by jaxcluster.imf.fit.")
    effects, name = as_effects(effects), fit.settings["model"]
    model = model or next((built_in for built_in in DEFAULTS if built_in.__name__ == name), None)
    if model is None or getattr(model, "__name__", type(model).__name__) != name:
        raise ValueError(f"This fit is of the model {name}. Pass that as model.")
    if not _same(describe(effects), fit.settings["effects"]):
        used = ", ".join(effect["effect"] for effect in fit.settings["effects"]) or "none"
        raise ValueError(f'Pass the effects that the fit used ({used}). Their values are in fit.settings["effects"].')

    rng, count = numpy_rng(key), positive_int("draws", draws)
    drawn, priors = redraw(rng, fit, count), fit.settings["priors"]
    values = {name: drawn[name] for name in priors if name in drawn}
    fixed = {name: as_float(np.array(value)) for name, value in priors.items() if name not in drawn}
    if not fit.particles:
        model, observed = _Counted(model), fit.settings["n_observed"]
        if "n_stars" in priors:
            born = values.get("n_stars", priors["n_stars"])
        else:  # the posterior of the number born, for a prior flat in its log
            seen = drawn["observed_fraction"] if effects else 1.0
            born = observed + rng.negative_binomial(observed, np.minimum(seen, 1))
        values["born"] = np.broadcast_to(born, count).astype(float)

    return simulated(rng, Clusters(Forward(model, fixed, effects), _any_target()), values, count)


def redraw(rng: np.random.Generator, fit: Fit, count: int) -> Values:
    """`count` of the fit's draws, with as few repeats as can be."""
    pool = {name: x.reshape(-1, *x.shape[2:]) for name, x in fit.samples.items()}
    rows = np.resize(rng.permutation(len(next(iter(pool.values()), [0]))), count)
    return {name: draws[rows] for name, draws in pool.items()}


def simulated(rng: np.random.Generator, clusters: Clusters, values: Values, count: int) -> Prediction:
    initial, observed = [np.empty(0)] * count, [np.empty(0)] * count
    for rows, batch in clusters.run(seeds(rng, count), values, "born", "seen"):
        for row, born, seen in zip(rows, *batch, strict=True):
            initial[row], observed[row] = born[born > 0], seen[seen > 0]
    return Prediction(initial, observed)


def _any_target() -> Distances:
    """Predictions ignore their distances, but share the program that ABC has compiled to find them."""
    return Distances(np.arange(1.0, 11.0))


def _same(first: Any, second: Any) -> bool:
    """Whether two records of effects agree, in either precision."""
    a, b = jax.tree.leaves(first), jax.tree.leaves(second)
    return len(a) == len(b) and all(
        x == y if str in (type(x), type(y)) else np.isclose(x, y) for x, y in zip(a, b, strict=True)
    )
