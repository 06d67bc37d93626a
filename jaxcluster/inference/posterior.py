"""From a NumPyro model to a `Fit`: optimise, sample, check."""

import dataclasses
from collections.abc import Callable, Collection, Sequence
from typing import Any, Literal, Unpack

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from scipy.special import softmax

from jaxcluster._devices import Devices, make_mesh
from jaxcluster._units import refuse_units
from jaxcluster._util import (
    Key,
    TooLarge,
    as_float,
    as_key,
    is_spread,
    positive_int,
    require_memory,
    threaded_map,
    warn,
)
from jaxcluster.inference import diagnostics, interrupts, metropolis, names, nuts, sameness, smc_fit
from jaxcluster.inference.chains import Frame, Trace, is_vectorized, starting_points
from jaxcluster.inference.checkpoint import Checkpoint, Location
from jaxcluster.inference.optimise import Mode, evaluate, find_modes
from jaxcluster.inference.options import PosteriorOptions, check, takes
from jaxcluster.inference.result import Fit, provenance
from jaxcluster.inference.target import Target, Tilt

_MOST_STEPS = 2**31 - 1  # that a chain's counters hold


@takes(PosteriorOptions)
def fit(key: Key, model: Callable[..., Any], *args: Any, **options: Unpack[PosteriorOptions]) -> Fit:
    """Sample the posterior of `model(*args)` by MCMC, from the best of the modes that an optimiser finds.

    Ctrl-C after warm-up returns the draws so far, with a warning.

    Args:
        key: A JAX random key, or a whole number as a seed.
        model: A NumPyro model with continuous parameters. Its priors must be proper, since the search starts from them.
        *args: The model's arguments, without units. Pass likelihoods and other large arrays here, since an array that
            the model captures is copied into the compiled program.

    Returns:
        The draws of each sampled or deterministic site, (chains, draws, ...), with the modes and any warnings.

    Example:
        ```python
        def model(y):
            mean = numpyro.sample("mean", dist.Normal(0.0, 10.0))
            numpyro.sample("y", dist.Normal(mean, 1.0), obs=y)

        jc.inference.fit(0, model, np.array([2.1, 2.9, 3.3])).summary()
        ```
    """
    refuse_units(args, "An argument of the model")
    return announce(sample_posterior(key, model, args, **options))


def announce(result: Fit, *notes: str) -> Fit:
    """Add a method's own warnings to a fit, and raise them all."""
    result = dataclasses.replace(result, warnings=(*result.warnings, *notes))
    for message in result.warnings:
        warn(message)
    return result


def sample_posterior(
    key: Key,
    model: Callable[..., Any],
    args: tuple[Any, ...],
    rough: Sequence[tuple[Any, ...]] = (),
    *,
    sampler: Literal["nuts", "metropolis", "smc"] = "nuts",
    chains: int | None = 4,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    walkers: int | None = None,
    starts: int = 16,
    target_accept: float = 0.9,
    chain_method: Literal["threads", "vectorized"] | None = None,
    devices: Devices = None,
    progress: bool = True,
    checkpoint: Location = None,
    start: Mode | None = None,
    tilt: Tilt | None = None,
    unbounded: Collection[str] = (),
) -> Fit:
    """`fit`, with its warnings recorded but not yet raised.

    Args:
        rough: Arguments for easier fits to start from.
        start: The mode, if it is known, so that none is searched for.
        tilt: A correction to the model's potential.
        unbounded: Parameters that may rest against their priors' limits without a warning.
    """
    key = as_key(key)
    check({"sampler": sampler, "target_accept": target_accept, "starts": starts})
    mesh = make_mesh(devices)
    if sampler == "smc":
        if tilt is not None:
            raise ValueError('This fit needs sampler="nuts" or "metropolis".')
        cloud = smc_fit.settings_from(chains, draws, walkers, warmup, thin)
        return smc_fit.sample(key, Target(model, args), cloud, mesh, progress, checkpoint, unbounded)[0]
    if walkers is not None:
        raise ValueError('walkers is for sampler="smc". Markov chains are counted by chains.')

    vectorized = is_vectorized(chain_method, mesh)
    settings: nuts.Settings | metropolis.Settings
    if sampler == "metropolis":
        settings = metropolis_settings(chains, warmup, draws, thin, vectorized)
    elif thin is not None:
        raise ValueError('thin is for sampler="metropolis". NUTS keeps every draw.')
    else:
        counts = count_or("chains", chains, 4), count_or("warmup", warmup, 300), count_or("draws", draws, 500)
        settings = nuts.Settings(*counts, float(target_accept), vectorized)
    target = Target(model, args, tilt)
    search_key, sample_key = jax.random.split(key)
    stages = [eqx.tree_at(lambda t: t.args, target, easier) for easier in rough]
    starts = positive_int("starts", starts)
    record: dict[str, Any] = {"sampler": sampler, **settings._asdict(), "starts": starts}
    dimensions = sum(int(np.prod(shape)) for _, shape in target.shapes)
    kept = eqx.filter_eval_shape(_describe_one, target, as_float(np.zeros(dimensions)))
    names.require_distinct({name: x.shape for name, x in kept[0].items()}, names.OF_MODES)
    require_room(settings.chains * settings.draws, sum(x.size for x in jax.tree.leaves(kept)))
    require_room(settings.chains * settings.warmup // record.get("thin", 1), dimensions, "warmup")
    saved = Checkpoint(checkpoint, key, target, record, mesh)
    settings = settings._replace(vectorized=saved.settings["vectorized"])

    def search() -> dict[str, np.ndarray]:
        found = [start] if start else find_modes(search_key, target, starts, progress, stages)
        return {name: np.array(column) for name, column in zip(Mode._fields, zip(*found, strict=True), strict=True)}

    table = saved.stage("modes", search)
    modes = [Mode._make(row) for row in zip(*(table[name] for name in Mode._fields), strict=True)]
    if isinstance(settings, nuts.Settings):
        saved.confirm(lambda: np.append(*evaluate(target, modes[0].position[None] + 0.1)), sameness.slopes_agree)
        stats = nuts.sample(sample_key, target, modes[0], settings, mesh, progress, saved)
    else:
        stats = _metropolis(sample_key, target, modes[0], settings, mesh, progress, saved)

    def build() -> Fit:
        recorded = saved.settings | {"dimensions": dimensions} | provenance(key, stats, settings.draws)
        return _checked_fit(target, modes, stats, recorded, unbounded)

    return interrupts.finish(build, saved.interrupted)


def _checked_fit(
    target: Target, modes: list[Mode], trace: Trace, settings: dict[str, Any], unbounded: Collection[str]
) -> Fit:
    """The fit that a sampler's trace gives, with its warnings."""
    stats = dict(trace)
    positions = stats.pop("position")
    samples, log_likelihood, place = describe(target, positions)
    modes = _merge_visited(modes, positions.reshape(-1, positions.shape[-1]))
    result = Fit(
        samples=samples,
        log_likelihood=log_likelihood,
        sample_stats=stats,
        modes=_tabulate(target, modes),
        warnings=(),
        settings=settings,
    )
    place = {name: x for name, x in place.items() if name not in unbounded}
    found = (
        *diagnostics.chains(result),
        *diagnostics.edges(place),
        *diagnostics.modes(result, modes[0].converged),
        *diagnostics.edges_of_other_modes(place, _places(target, modes[1:], place), result.modes["mode_weight"][1:]),
    )
    return dataclasses.replace(result, warnings=found)


def count_or(name: str, value: int | None, default: int) -> int:
    return default if value is None else positive_int(name, value)


def metropolis_settings(
    chains: int | None, warmup: int | None, draws: int | None, thin: int | None, vectorized: bool
) -> metropolis.Settings:
    settings = metropolis.Settings(
        chains=count_or("chains", chains, 4),
        warmup=count_or("warmup", warmup, metropolis.LONGEST_WARMUP),
        draws=count_or("draws", draws, 1000),
        thin=count_or("thin", thin, 10),
        vectorized=vectorized,
    )
    require_countable(settings.warmup + settings.draws * settings.thin)
    return settings


def require_countable(steps: int) -> None:
    if steps > _MOST_STEPS:
        raise TooLarge(f"A chain can take {_MOST_STEPS:,} steps, and this one needs {steps:,}. Lower draws or thin.")


def require_room(draws: int, numbers: int, option: str = "draws") -> None:
    size = draws * numbers * np.dtype(jax.dtypes.canonicalize_dtype(float)).itemsize
    require_memory(1.5 * size, f"Keeping {draws:,} draws of {numbers:,} numbers", f"Lower {option} or chains.")


def _metropolis(
    key: PRNGKeyArray,
    target: Target,
    mode: Mode,
    settings: metropolis.Settings,
    mesh: Mesh | None,
    progress: bool,
    saved: Checkpoint,
) -> Trace:
    start_key, sample_key = jax.random.split(key)
    scale = np.linalg.cholesky(mode.covariance)
    starts = np.linalg.solve(scale, (starting_points(start_key, target, mode, settings.chains) - mode.position).T).T
    frame = Frame(as_float(mode.position), as_float(scale))
    return metropolis.sample(sample_key, target, frame, starts, settings, mesh, progress, saved)


def _merge_visited(modes: list[Mode], draws: np.ndarray) -> list[Mode]:
    """Count an optimum that lies among the draws as part of the sampled mode."""
    if len(draws) < 2:
        return modes
    precision = np.linalg.pinv(np.atleast_2d(np.cov(draws.T)))
    centre = draws.mean(axis=0)

    def distance(z: np.ndarray) -> np.ndarray:
        return np.sum((z - centre) @ precision * (z - centre), axis=-1)

    reach = distance(draws).max()
    others = [mode for mode in modes[1:] if distance(mode.position) > reach]
    return [modes[0]._replace(starts=sum(m.starts for m in modes) - sum(m.starts for m in others)), *others]


@eqx.filter_jit
def _describe_one(target: Target, z: Array) -> tuple[dict[str, Array], ...]:
    return target.describe(z)


def describe(target: Target, positions: np.ndarray) -> tuple[dict[str, np.ndarray], ...]:
    """`Target.describe` for any array of positions."""

    def one(z: np.ndarray) -> tuple[dict[str, np.ndarray], ...]:
        return jax.device_get(_describe_one(target, as_float(z)))

    # Filled in place, since a large catalogue's terms can take gigabytes.
    leading = positions.shape[:-1]
    rows = positions.reshape(-1, positions.shape[-1])
    first = _describe_one(target, as_float(rows[0]))
    stacked = tuple({name: np.empty(leading + x.shape, x.dtype) for name, x in group.items()} for group in first)
    for index, groups in zip(np.ndindex(leading), threaded_map(one, rows, is_spread(first)), strict=True):
        for store, group in zip(stacked, groups, strict=True):
            for name, value in group.items():
                store[name][index] = value
    return stacked


def _places(target: Target, modes: list[Mode], names: Collection[str]) -> dict[str, np.ndarray]:
    """Where these parameters lie in their priors' ranges: at each mode, and two standard deviations to either side."""
    if not modes or not names:
        return {}
    steps = np.array([0.0, -2.0, 2.0])[:, None]
    points = np.array([mode.position + steps * np.sqrt(np.diag(mode.covariance)) for mode in modes])
    place = describe(target, points)[2]
    return {name: place[name] for name in names}


def _tabulate(target: Target, modes: list[Mode]) -> dict[str, np.ndarray]:
    values, terms, _ = describe(target, np.array([mode.position for mode in modes]))
    log_likelihood = np.zeros(len(modes))
    for term in terms.values():
        log_likelihood += term.reshape(len(modes), -1).sum(axis=1, dtype=float)
    return {
        **values,
        "mode_log_likelihood": log_likelihood,
        "mode_weight": softmax([mode.log_mass for mode in modes]),
        "mode_starts": np.array([mode.starts for mode in modes]),
    }
