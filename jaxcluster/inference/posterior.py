"""From a NumPyro model to a `Fit`: optimise, sample, check."""

import dataclasses
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy.special import softmax

from jaxcluster._util import JaxclusterWarning, as_float, positive_int, threaded_map
from jaxcluster._version import __version__
from jaxcluster.inference import diagnostics, nuts
from jaxcluster.inference.optimise import Mode, find_modes
from jaxcluster.inference.result import Fit
from jaxcluster.inference.target import Target


def fit(key: PRNGKeyArray, model: Callable[..., Any], *args: Any, **options: Any) -> Fit:
    """Sample the posterior of `model(*args)` with NUTS, from the best of the modes that an optimiser finds.

    Pass likelihoods and other large arrays in `args`. Priors must be proper, since the search starts from them.

    Keyword Args:
        chains: 4 by default.
        warmup, draws: Steps for each chain, 300 and 500 by default.
        starts: Of the optimiser, 16 by default.
        target_accept: 0.9 by default. Raise it if there are divergences.
        chain_method: "threads", the default on a CPU, or "vectorized", the default elsewhere.
        progress: Whether to show progress bars.
    """
    return announce(sample_posterior(key, model, args, **options))


def announce(result: Fit, *notes: str) -> Fit:
    """Add a method's own warnings to a fit, and raise them all."""
    result = dataclasses.replace(result, warnings=(*result.warnings, *notes))
    for message in result.warnings:
        warnings.warn(message, JaxclusterWarning, stacklevel=3)
    return result


def sample_posterior(
    key: PRNGKeyArray,
    model: Callable[..., Any],
    args: tuple[Any, ...],
    *,
    chains: int = 4,
    warmup: int = 300,
    draws: int = 500,
    starts: int = 16,
    target_accept: float = 0.9,
    chain_method: Literal["threads", "vectorized"] | None = None,
    progress: bool = True,
) -> Fit:
    """`fit`, with its warnings recorded but not yet raised."""
    chain_method = chain_method or ("threads" if jax.default_backend() == "cpu" else "vectorized")
    if chain_method not in ("threads", "vectorized"):
        raise ValueError(f'chain_method must be "threads" or "vectorized", not {chain_method!r}.')
    if not 0 < target_accept < 1:
        raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    counts = positive_int("chains", chains), positive_int("warmup", warmup), positive_int("draws", draws)
    settings = nuts.Settings(*counts, float(target_accept), chain_method == "vectorized")
    target = Target(model, args)
    search_key, sample_key = jax.random.split(key)
    modes = find_modes(search_key, target, positive_int("starts", starts), progress)
    stats = nuts.sample(sample_key, target, modes[0], settings, progress)
    positions = stats.pop("position")
    samples, log_likelihood, place = _describe(target, positions)
    modes = _merge_visited(modes, positions.reshape(-1, positions.shape[-1]))
    result = Fit(
        samples=samples,
        log_likelihood=log_likelihood,
        sample_stats=stats,
        modes=_tabulate(target, modes),
        warnings=(),
        settings={
            **settings._asdict(),
            "starts": int(starts),
            "key": np.asarray(jax.random.key_data(key)).tolist(),
            "precision": str(stats["lp"].dtype),
            "versions": {"jaxcluster": __version__, **{name: version(name) for name in ("jax", "numpyro")}},
        },
    )
    found = (
        *diagnostics.chains(result),
        *diagnostics.edges(place),
        *diagnostics.modes(result, modes[0].converged),
    )
    return dataclasses.replace(result, warnings=found)


def _merge_visited(modes: list[Mode], draws: np.ndarray) -> list[Mode]:
    """Count an optimum that lies among the draws as part of the sampled mode."""
    precision, centre = np.linalg.pinv(np.atleast_2d(np.cov(draws.T))), draws.mean(axis=0)

    def distance(z: np.ndarray) -> np.ndarray:
        return np.sum((z - centre) @ precision * (z - centre), axis=-1)

    reach = distance(draws).max()
    others = [mode for mode in modes[1:] if distance(mode.position) > reach]
    return [modes[0]._replace(starts=sum(m.starts for m in modes) - sum(m.starts for m in others)), *others]


@eqx.filter_jit
def _describe_one(target: Target, z: Array) -> tuple[dict[str, Array], ...]:
    return target.describe(z)


def _describe(target: Target, positions: np.ndarray) -> tuple[dict[str, np.ndarray], ...]:
    def describe(z: np.ndarray) -> tuple[dict[str, np.ndarray], ...]:
        return jax.device_get(_describe_one(target, as_float(z)))

    each = list(threaded_map(describe, positions.reshape(-1, positions.shape[-1])))
    stacked = jax.tree.map(lambda *x: np.reshape(x, positions.shape[:-1] + np.shape(x[0])), *each)
    return tuple(dict(group) for group in stacked)


def _tabulate(target: Target, modes: list[Mode]) -> dict[str, np.ndarray]:
    values, terms, _ = _describe(target, np.array([mode.position for mode in modes]))
    log_likelihood = np.zeros(len(modes))
    for term in terms.values():
        log_likelihood += term.reshape(len(modes), -1).sum(axis=1, dtype=float)
    return {
        **values,
        "mode_log_likelihood": log_likelihood,
        "mode_weight": softmax([mode.log_mass for mode in modes]),
        "mode_starts": np.array([mode.starts for mode in modes]),
    }
