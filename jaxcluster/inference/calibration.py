"""Simulation-based calibration (Cook, Gelman & Rubin 2006; Talts et al. 2018).

If the truth is drawn from the prior and the data from the truth, its rank among the posterior's draws is uniform.
That holds only if the simulator, the likelihood and the sampler all agree.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._notebook import table_html
from jaxcluster._units import refuse_units
from jaxcluster._util import COLOURS, JaxclusterWarning, Key, as_key, numpy_rng, positive_int, progress_bar, warn
from jaxcluster.inference.names import scalars
from jaxcluster.inference.priors import Prior
from jaxcluster.inference.result import Fit

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_FALSE_ALARM = 0.01  # over all parameters together


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Where the truth fell in each of many posteriors.

    Attributes:
        ranks: For each parameter, the share of each posterior that lies below the truth, (simulations,).
        shrinkage: For each, the posteriors' mean variance over the prior's. Near 1, the data said nothing of the
            parameter, and its ranks test nothing but the sampler.
        warned: How many of the fits gave a warning.
    """

    ranks: dict[str, np.ndarray]
    shrinkage: dict[str, float]
    warned: int = 0

    def summary(self) -> "pd.DataFrame":
        """The calibration as a table.

        Returns:
            A row for each parameter. `in_68` and `in_95` say how often those intervals held the truth. `p_uniform` is
            twice the smaller of two Kolmogorov-Smirnov chances: of the ranks, which shows a bias, and of their
            distances from the middle, which shows intervals that are too narrow or too wide. The last is `shrinkage`.
        """
        import pandas as pd
        from scipy import stats

        rows = {}
        for name, ranks in self.ranks.items():
            folded = np.abs(2 * ranks - 1)
            chance = min(1.0, *(2 * stats.kstest(x, "uniform").pvalue for x in (ranks, folded)))
            rows[name] = {"in_68": np.mean(folded < 0.68), "in_95": np.mean(folded < 0.95), "p_uniform": chance}
            rows[name]["shrinkage"] = self.shrinkage[name]
        return pd.DataFrame.from_dict(rows, orient="index")

    @property
    def failed(self) -> tuple[str, ...]:
        """The parameters whose ranks are not uniform. A right model has any in at most 1% of runs."""
        chances = self.summary()["p_uniform"]
        return tuple(chances.index[chances < _FALSE_ALARM / len(chances)])

    def __repr__(self) -> str:
        verdict = f"not uniform for {', '.join(self.failed)}" if self.failed else "uniform"
        return f"Calibration({len(next(iter(self.ranks.values())))} simulations; ranks {verdict})"

    def _repr_html_(self) -> str:
        return table_html(repr(self), self.summary())

    def plot_ranks(self, names: Sequence[str] | None = None, *, axes: Sequence["Axes"] | None = None) -> list["Axes"]:
        """A histogram of each parameter's ranks. The band should hold 99% of the bars.

        A slope is a bias, a U means intervals that are too narrow, and a hump intervals that are too wide.

        Args:
            names: The parameters to show. By default all.
            axes: One for each name. By default those of a new figure.

        Returns:
            The axes.
        """
        import matplotlib.pyplot as plt
        from scipy import stats

        names = list(names or self.ranks)
        if unknown := [name for name in names if name not in self.ranks]:
            raise ValueError(f"There are no ranks of {', '.join(unknown)}, only of {', '.join(self.ranks)}.")
        if axes is None:
            rows, columns = math.ceil(len(names) / 4), min(len(names), 4)
            figure = plt.figure(figsize=(2.7 * columns, 2.4 * rows), layout="constrained")
            axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(names))]
        if len(axes) != len(names):
            raise ValueError(f"Give one of axes for each of the {len(names)} parameters, not {len(axes)}.")
        chances, failed = self.summary()["p_uniform"], self.failed
        for ax, name in zip(axes, names, strict=True):
            count = len(self.ranks[name])
            bins = int(np.clip(count // 10, 4, 20))
            ax.axhspan(*stats.binom.interval(0.99, count, 1 / bins), color="0.88", linewidth=0)
            ax.hist(self.ranks[name], bins, range=(0, 1), color=COLOURS[name in failed], rwidth=0.85)
            ax.set(xlim=(0, 1), xlabel=f"Rank of {name}", ylabel="Simulations")
            ax.set_title(f"p = {chances[name]:.2g}" + ": fails" * (name in failed), fontsize="medium")
        return list(axes)


def calibrate(
    key: Key,
    priors: Mapping[str, Prior] | Callable[[PRNGKeyArray], Mapping[str, ArrayLike]],
    simulate: Callable[..., Any],
    fit: Callable[[PRNGKeyArray, Any], Fit | Mapping[str, ArrayLike]],
    *,
    simulations: int = 100,
    progress: bool = True,
) -> Calibration:
    """Draw a truth, simulate data, fit them and rank the truth, many times. It warns if the ranks are not uniform.

    Args:
        key: A JAX random key, or a whole number as a seed.
        priors: Those that `fit` uses: a NumPyro distribution for each parameter, or a number to fix it. Or a function
            of a key that draws them all. Of that function's values, those that the fit has draws of are ranked.
        simulate: `simulate(key, **truth)` gives the data, in any form.
        fit: `fit(key, data)` gives a `Fit`, or a dictionary of draws as NumPyro's `get_samples()` does. About 100
            effective draws are enough. Its warnings are counted, not shown.
        simulations: How many truths to draw and fit.
        progress: Whether to show a progress bar.

    Returns:
        The truth's rank in each posterior. Its `failed` names the parameters whose ranks are not uniform.

    Example:
        ```python
        def simulate(key, mean):
            return mean + jax.random.normal(key, (10,))

        jc.inference.calibrate(0, {"mean": dist.Normal()}, simulate, lambda key, y: jc.inference.fit(key, model, y))
        ```
    """
    key = as_key(key)
    refuse_units(priors, "A prior")
    found: dict[str, list[tuple[float, float, float]]] = {}
    warned = 0
    for number in progress_bar(range(positive_int("simulations", simulations)), "Calibrating", progress):
        prior_key, data_key, fit_key, tie_key = jax.random.split(jax.random.fold_in(key, number), 4)
        drawn = dict(priors(prior_key)) if callable(priors) else _draw(prior_key, priors)
        refuse_units(drawn, "The truth")
        truth = jax.device_get(drawn)
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", JaxclusterWarning)
                result = fit(fit_key, simulate(data_key, **truth))
        except Exception as error:  # to leave it out would bias the ranks
            error.add_note(f"This was in simulation {number}, whose truth is {truth}.")
            raise
        if isinstance(result, Fit) and result.settings.get("interrupted"):
            raise KeyboardInterrupt
        warned += bool(caught)
        names = [name for name, p in priors.items() if isinstance(p, Distribution)] if not callable(priors) else None
        rng = numpy_rng(tie_key)
        for name, value, draws in _paired(truth, names, result):
            rank = (np.sum(draws < value) + rng.random() * (1 + np.sum(draws == value))) / (1 + draws.size)
            found.setdefault(name, []).append((rank, value, draws.var()))
    columns = {name: np.transpose(rows) for name, rows in found.items()}
    shrinkage = {name: float(x[2].mean() / x[1].var()) if np.ptp(x[1]) else np.nan for name, x in columns.items()}
    calibration = Calibration({name: x[0] for name, x in columns.items()}, shrinkage, warned)
    if calibration.failed:
        message = f"The ranks of {', '.join(calibration.failed)} are not uniform: the fit does not suit the simulator."
        warn(message)
    return calibration


def _draw(key: PRNGKeyArray, priors: Mapping[str, Prior]) -> dict[str, Any]:
    each = zip(priors.items(), jax.random.split(key, len(priors)), strict=True)
    return {name: prior.sample(own) if isinstance(prior, Distribution) else prior for (name, prior), own in each}


def _paired(
    truth: dict[str, Any], names: list[str] | None, result: Fit | Mapping[str, ArrayLike]
) -> list[tuple[str, float, np.ndarray]]:
    """Each scalar's name, true value and draws."""
    samples = result.samples if isinstance(result, Fit) else result
    if not isinstance(samples, Mapping):
        raise TypeError(f"fit must return a Fit or a dictionary of draws, not {type(result).__name__}.")
    names = [name for name in truth if name in samples] if names is None else names
    if not names or not set(names) <= set(samples):
        raise ValueError(f"The fit has draws of {list(samples)}, but the truth is of {names or list(truth)}.")
    refuse_units(dict(samples), "The fit")
    pairs = []
    for name in names:
        value, draws = np.asarray(truth[name]), np.asarray(samples[name])
        if draws.ndim <= value.ndim or draws.shape[draws.ndim - value.ndim :] != value.shape:
            raise ValueError(f"The draws of {name} have the shape {draws.shape}, but its truth {value.shape}.")
        both = np.concatenate([value[None], draws.reshape(-1, *value.shape)])
        if np.isnan(both).any():
            raise ValueError(f"{name} has NaN among its draws or its truth, so it can't be ranked.")
        pairs += [(label, x[0], x[1:]) for label, x in scalars({name: both}, 1)]
    return pairs
