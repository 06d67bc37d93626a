"""From a simulator to a `Fit`, by approximate Bayesian computation."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._devices import Devices, make_mesh, over, size
from jaxcluster._notebook import table_html
from jaxcluster._util import (
    Key,
    as_float,
    as_key,
    is_spread,
    numpy_rng,
    positive_int,
    require_memory,
    threaded_map,
    warn,
)
from jaxcluster.inference import abc_proposal, abc_smc, diagnostics, interrupts, sameness
from jaxcluster.inference.abc_proposal import Space
from jaxcluster.inference.abc_smc import Experiment, Generation, Run, Values, take
from jaxcluster.inference.checkpoint import Checkpoint, Location
from jaxcluster.inference.names import OF_PARTICLES, require_distinct
from jaxcluster.inference.options import AbcOptions, check, takes
from jaxcluster.inference.posterior import announce
from jaxcluster.inference.priors import Prior, describe, merge
from jaxcluster.inference.result import Fit, versions

if TYPE_CHECKING:
    import pandas as pd

_ESS = 200
_NARROWING = 0.7  # a posterior's width over the generation before's
_LARGEST_BATCH = 10**7

Simulate = Callable[..., Any]
Distance = Callable[[Any], Any]


@dataclasses.dataclass(frozen=True, eq=False)
class ModelChoice:
    """Models compared at the same tolerances.

    Attributes:
        probabilities: Each model's posterior probability, when all are equally likely beforehand.
        fits: Each model's posterior. A model with no particle in the last generation has none.
        warnings: Every reason found to distrust the probabilities. Each fit has its own as well.
    """

    probabilities: dict[str, float]
    fits: dict[str, Fit]
    warnings: tuple[str, ...]
    _table: dict[str, dict[str, float]] = dataclasses.field(repr=False)

    def summary(self) -> "pd.DataFrame":
        """The comparison as a table.

        Returns:
            A row for each model: its `probability`; its `evidence`, the chance that a simulation from its prior is
            accepted, with the Monte Carlo `evidence_error`; and its `particles`, `ess` and `simulations`.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self._table, orient="index")

    def _repr_html_(self) -> str:
        return table_html(f"ModelChoice({len(self._table)} models)", self.summary(), self.warnings)


@takes(AbcOptions)
def fit_abc(
    key: Key,
    simulate: Simulate,
    priors: Mapping[str, Prior],
    distance: Distance,
    *,
    batch_size: int = 256,
    **options: Unpack[AbcOptions],
) -> Fit:
    """Sample the posterior of a simulator's parameters with ABC-SMC.

    Ctrl-C returns the last whole generation, with a warning.

    Args:
        key: A JAX random key, or a whole number as a seed.
        simulate: `simulate(key, **parameters)` gives one data set, and is written with JAX.
        priors: For each parameter, a NumPyro distribution or a number to fix it, without units.
        distance: `distance(simulated)` says how far that is from the real data: a number, a vector or a
            dictionary of numbers. Each gets its own tolerance. Infinity rejects the simulation.
        batch_size: Simulations that each device makes at once, under `vmap`.

    Returns:
        The weighted `particles`, equally weighted `samples` of shape (1, particles, ...), and the `generations`.

    Example:
        ```python
        def simulate(key, mean):
            return mean + jax.random.normal(key, (30,))

        fit = jc.inference.fit_abc(0, simulate, {"mean": dist.Normal(0, 5)}, lambda x: jnp.abs(x.mean() - 1.2))
        ```
    """
    return announce(sample_abc(key, _Batched(simulate, priors, distance, batch_size), **options))


@takes(AbcOptions)
def compare_abc(
    key: Key,
    models: Mapping[str, tuple[Simulate, Mapping[str, Prior]]],
    distance: Distance,
    *,
    batch_size: int = 256,
    **options: Unpack[AbcOptions],
) -> ModelChoice:
    """Choose between simulators, by how often each comes near the data.

    Args:
        key: A JAX random key, or a whole number as a seed.
        models: For each model's name, its `(simulate, priors)` as for `fit_abc`. At least two.
        distance: `distance(simulated)` says how far that is from the real data, as for `fit_abc`.
        batch_size: Simulations that each device makes at once, under `vmap`.

    Returns:
        Each model's probability and its posterior.
    """
    experiments = {name: _Batched(*model, distance, batch_size) for name, model in models.items()}
    return announce_choice(choose(key, experiments, **options))


@eqx.filter_jit
def _measure(mesh: Mesh | None, rows: tuple[Array, dict], simulate: Simulate, distance: Distance, fixed: dict) -> Array:
    @eqx.filter_vmap(in_axes=(0, None, None, None))
    def one(row: tuple[Array, dict], simulate: Simulate, distance: Distance, fixed: dict) -> Array:
        found = distance(simulate(abc_proposal.as_key(row[0]), **fixed, **row[1]))
        return as_float(jnp.stack(list(found.values())) if isinstance(found, Mapping) else jnp.asarray(found)).ravel()

    return over(mesh, one, rows, simulate, distance, fixed)


class _Batched:
    """The `Experiment` of a simulator whose arrays have fixed shapes."""

    def __init__(self, simulate: Simulate, priors: Mapping[str, Prior], distance: Distance, batch_size: int) -> None:
        self.simulate = simulate
        self.distance = distance
        self.batch_size = positive_int("batch_size", batch_size, most=_LARGEST_BATCH)
        self.priors: Mapping[str, Prior] = merge(priors, priors)
        space = Space(self.priors)
        self.fixed = {name: value for name, value in self.priors.items() if name not in space.names}
        self.names: tuple[str, ...] = ()
        self._spread = True  # over devices, until a result shows that it is not

        def trial(key: PRNGKeyArray) -> None:
            values = {name: prior.sample(key) for name, prior in zip(space.names, space.priors, strict=True)}
            found = distance(simulate(key, **self.fixed, **values))
            if isinstance(found, Mapping) and any(np.ndim(value) for value in found.values()):
                raise ValueError("A dictionary of distances needs one number under each name.")
            self.names = tuple(map(str, found if isinstance(found, Mapping) else range(jnp.asarray(found).size)))

        jax.eval_shape(trial, jax.random.key(0))

    def floor(self, seed: np.ndarray, values: Values) -> np.ndarray:
        return np.zeros((len(seed), len(self.names)))

    def distances(self, seed: np.ndarray, values: Values, mesh: Mesh | None) -> np.ndarray:
        count = self.batch_size * size(mesh)

        def batch(start: int) -> np.ndarray:
            rows = take((seed, values), np.minimum(start + np.arange(count), len(seed) - 1))
            found = _measure(mesh, rows, self.simulate, self.distance, self.fixed)
            self._spread = is_spread(found)
            return np.asarray(found)

        batches = threaded_map(batch, range(0, len(seed), count), self._spread)
        return np.concatenate(list(batches))[: len(seed)]


def sample_abc(key: Key, experiment: Experiment, **options: Any) -> Fit:
    """`fit_abc` for any `Experiment`, with its warnings recorded but not yet raised."""
    if not Space(experiment.priors).names:
        raise ValueError("The model has no free parameter. Give at least one a prior distribution.")
    (run,), record, notes = _sample(as_key(key), [experiment], **options)
    return interrupts.finish(lambda: _result(run, record, notes), run.checkpoint.interrupted)


def choose(key: Key, experiments: Mapping[str, Experiment], **options: Any) -> ModelChoice:
    """`compare_abc` for any `Experiment`s, with its warnings recorded but not yet raised."""
    if len(experiments) < 2:
        raise ValueError("Model choice needs at least two models.")
    if len({experiment.names for experiment in experiments.values()}) > 1:
        raise ValueError("Models can be compared only by the same distances.")
    runs, record, notes = _sample(as_key(key), list(experiments.values()), **options)
    choice, pressed = interrupts.outlast(lambda: _choice(dict(zip(experiments, runs, strict=True)), record, notes))
    if record["interrupted"] or not (pressed or runs[0].checkpoint.interrupted):
        return choice
    fits = {name: interrupts.marked(fit) for name, fit in choice.fits.items()}
    return dataclasses.replace(choice, fits=fits, warnings=(interrupts.TOO_LATE, *choice.warnings))


def _choice(named: Mapping[str, Run], record: dict[str, Any], notes: tuple[str, ...]) -> ModelChoice:
    total = sum(run.history[-1].evidence for run in named.values())
    probabilities = {name: run.history[-1].evidence / total for name, run in named.items()}
    table, fits, doubts = {}, {}, list(notes)
    for name, run in named.items():
        last = run.history[-1]
        error = last.evidence * np.sqrt(max(1 / last.ess - 1 / last.proposals, 0)) if last.size else np.nan
        table[name] = {"probability": probabilities[name], "evidence": last.evidence, "evidence_error": error}
        table[name] |= {"particles": last.size, "ess": last.ess, "simulations": run.simulations}
        doubts += [f"{name}: {note}" for note in _failures(run)]
        if last.size:
            fits[name] = _result(run, record | {"model_probabilities": probabilities}, notes)
        elif not any(generation.size for generation in run.history):
            doubts.append(f"No simulation of {name} came near the data. If it should have, check its priors.")
    return ModelChoice(probabilities, fits, tuple(doubts), table)


def announce_choice(choice: ModelChoice, *notes: str) -> ModelChoice:
    """Add a method's own warnings to a comparison, and raise them all."""
    choice = dataclasses.replace(choice, warnings=(*choice.warnings, *notes))
    for message in choice.warnings:
        warn(message)
    return choice


def _sample(
    key: PRNGKeyArray,
    experiments: Sequence[Experiment],
    *,
    particles: int = 1000,
    generations: int = 5,
    oversample: int = 10,
    quantile: float = 0.25,
    tolerance: float | Sequence[float] | Mapping[str, float] = 0.0,
    max_simulations: int = 10**6,
    min_acceptance: float = 1e-4,
    devices: Devices = None,
    progress: bool = True,
    checkpoint: Location = None,
) -> tuple[list[Run], dict[str, Any], tuple[str, ...]]:
    names = experiments[0].names
    check({"quantile": quantile, "min_acceptance": min_acceptance, "tolerance": tolerance})
    for experiment in experiments:
        free = {name: prior.shape() for name, prior in experiment.priors.items() if isinstance(prior, Distribution)}
        require_distinct(free, OF_PARTICLES)
    settings = abc_smc.Settings(
        positive_int("particles", particles),
        positive_int("generations", generations),
        positive_int("oversample", oversample),
        float(quantile),
        _targets(tolerance, names),
        positive_int("max_simulations", max_simulations),
        float(min_acceptance),
    )
    if (first := settings.particles * settings.oversample * len(experiments)) > max_simulations:
        raise ValueError(
            f"The first generation takes {first} simulations, more than max_simulations = {settings.max_simulations}. "
            "Raise that, or lower particles or oversample."
        )
    require_memory(400 * first, f"A first generation of {first:,} simulations", "Lower particles or oversample.")
    mesh = make_mesh(devices)
    inputs = [(dict(experiment.priors), experiment) for experiment in experiments]
    saved = Checkpoint(checkpoint, key, inputs, {"sampler": "ABC-SMC", **settings._asdict()}, mesh)
    agree = partial(sameness.simulations_agree, distances=len(names))
    saved.confirm(lambda: np.concatenate([abc_smc.probe(e, mesh) for e in experiments]), agree)
    streams = numpy_rng(key).spawn(len(experiments))
    runs = [Run(e, Space(e.priors), streams[k], saved, f"model {k}", mesh) for k, e in enumerate(experiments)]
    try:
        stopped = abc_smc.sample(runs, settings, progress)
    except KeyboardInterrupt:
        if not (whole := min(len(run.history) for run in runs)):
            raise
        stopped = "interrupt"
        for run in runs:
            del run.history[whole:]
    finally:
        saved.interrupted = interrupts.outlast(saved.save)[1]
    record = {
        "sampler": "ABC-SMC",
        **settings._asdict(),
        "tolerance": list(settings.tolerance),
        "distances": list(names),
        "stopped_by": stopped,
        "interrupted": stopped == "interrupt",
        "key": np.asarray(jax.random.key_data(key)).tolist(),
        "precision": str(jax.dtypes.canonicalize_dtype(float)),
        "versions": versions(),
    }
    done = len(runs[0].history)
    causes = {
        "max_simulations": f"The budget of {settings.max_simulations} simulations cannot finish generation {done + 1}",
        "min_acceptance": f"Generation {done + 1} accepted under {min_acceptance:g} of its proposals",
        "quantile": "The tolerances stopped falling, as discrete distances can",
        "interrupt": "The run was interrupted",
    }
    note = f"so this is generation {done}, the last whole one." + f" To go further, change {stopped}." * (
        stopped != "interrupt"
    )
    return runs, record, (f"{causes[stopped]}, {note}",) if stopped in causes else ()


def _targets(tolerance: float | Sequence[float] | Mapping[str, float], names: tuple[str, ...]) -> tuple[float, ...]:
    if isinstance(tolerance, Mapping):
        if unknown := [str(name) for name in tolerance if name not in names]:
            raise ValueError(f"There is no distance {', '.join(unknown)}. There are {', '.join(names)}.")
        tolerance = [tolerance.get(name, 0.0) for name in names]
    targets = np.asarray(tolerance, dtype=float)
    if targets.shape not in ((), (len(names),)):
        raise ValueError(f"tolerance must be one number, or one for each of {len(names)} distances.")
    return tuple(np.broadcast_to(targets, len(names)).tolist())


def _result(run: Run, record: dict[str, Any], notes: tuple[str, ...]) -> Fit:
    last = run.history[-1]
    values = {name: last.particles.values[name] for name in run.space.names}
    # Systematic resampling leaves copies side by side, where ArviZ's effective sample size counts them as one.
    offset = copy.deepcopy(run.rng).random()  # the same if this has to be repeated
    points = (offset + np.arange(last.size)) / last.size
    rows = np.searchsorted(np.cumsum(last.weight)[:-1], points, side="right")[None]
    samples = {name: draws[rows] for name, draws in values.items()}
    history = {
        name: np.array([getattr(generation, name) for generation in run.history])
        for name in ("tolerance", "proposals", "simulations", "ess", "evidence")
    }
    history["acceptance"] = np.array([generation.size for generation in run.history]) / history["proposals"]
    priors = {name: describe(prior) for name, prior in run.experiment.priors.items()}
    return Fit(
        samples=samples,
        log_likelihood={},
        sample_stats={"distance": last.particles.distance[rows]},
        modes={},
        warnings=(*notes, *_failures(run), *_doubts(run, samples, record["stopped_by"])),
        settings=record | {"priors": priors, "simulations": run.simulations},
        particles=values | {"particle_weight": last.weight, "particle_distance": last.particles.distance},
        generations=history,
    )


def _failures(run: Run) -> Iterator[str]:
    if run.failures:
        yield f"{run.failures} of {run.simulations} simulations gave a distance of NaN, and were rejected."


def _doubts(run: Run, samples: Values, stopped: str) -> Iterator[str]:
    *earlier, last = run.history
    if last.ess < _ESS:
        yield f"The effective sample size is only {last.ess:.0f}. Raise particles."
    elif earlier and earlier[-1].size and stopped != "tolerance":
        narrowing = [n for n in samples if np.any(_sd(last, n) < _NARROWING * _sd(earlier[-1], n))]
        if narrowing:
            yield (
                f"The posterior of {', '.join(narrowing)} was still narrowing in the last generation, so it is "
                "wider than the data allow. Raise generations."
            )
    place = {}
    for name, prior in zip(run.space.names, run.space.priors, strict=True):
        low, high = (np.asarray(getattr(prior.support, end, np.inf)) for end in ("lower_bound", "upper_bound"))
        if np.isfinite(low + np.abs(high)).all() and not prior.support.is_discrete:
            place[name] = (samples[name] - low) / (high - low)
    yield from diagnostics.edges(place)


def _sd(generation: Generation, name: str) -> np.ndarray:
    draws = generation.particles.values[name].astype(float)
    offset = draws - np.average(draws, 0, generation.weight)
    return np.sqrt(np.average(offset**2, 0, generation.weight))
