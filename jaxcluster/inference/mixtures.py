"""Sample a mixture with an unknown number of components, by reversible jump."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Unpack

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._devices import Devices, make_mesh, mesh_in
from jaxcluster._units import refuse_units
from jaxcluster._util import Key, as_float, as_key, host_threads, positive_int, progress_bar
from jaxcluster.inference import chains as shared
from jaxcluster.inference import diagnostics, interrupts, tempering
from jaxcluster.inference.checkpoint import Checkpoint, Location
from jaxcluster.inference.jumps import Space
from jaxcluster.inference.names import require_distinct
from jaxcluster.inference.options import ChainOptions, takes
from jaxcluster.inference.posterior import announce, count_or, require_countable
from jaxcluster.inference.priors import describe, typical_draws, with_array_arguments
from jaxcluster.inference.result import Fit, provenance, require_room
from jaxcluster.inference.sequential import on_device, spare_cpu

_PILE = 0.02  # the posterior probability of the greatest count, above which it limits the fit
_WARMUP = 2000  # sweeps
_DRAWS = 1000
_THIN = 10
_SMALL_DATA = 2**20  # numbers; a step through so few is too short to repay starting an accelerator's programs
_MOST_COMPONENTS = 10**4
_MOST_TEMPERATURES = 1000


@takes(ChainOptions)
def reversible_jump(
    key: Key,
    log_likelihood: Callable[..., ArrayLike],
    *args: Any,
    location: Distribution,
    scale: Distribution,
    max_components: int = 10,
    kinds: Sequence[tuple[float, float]] = ((0.0, 1.0),),
    extras: Mapping[str, Distribution] | None = None,
    temperatures: int = 1,
    **options: Unpack[ChainOptions],
) -> Fit:
    """Sample a mixture with an unknown number of components, by reversible jump (Richardson & Green 1997).

    The number of components is uniform from 1 to `max_components`, and their weights are flat Dirichlet.
    A step of the chain is a sweep through all of its moves.

    Args:
        key: A JAX random key, or a whole number as a seed.
        log_likelihood: `log_likelihood(mixture, extras, *args)` gives one natural log, for a `Mixture` and a
            dictionary of the extra parameters. It is written with JAX.
        *args: Further arguments of `log_likelihood`, such as the data, without units.
        location: The prior of each component's location, a NumPyro distribution of one number.
        scale: The prior of each component's scale, which must be positive.
        max_components: The most that a mixture may have.
        kinds: The forms that the components may share, with equal priors. For each, the mean and the standard
            deviation of a component at location 0 and scale 1.
        extras: The priors of any further scalar parameters, by name.
        temperatures: Walkers in each chain. Each has half the last one's power of the likelihood.

    Returns:
        The draws of `count`, `kind` and the extras, (chains, draws). Those of `weight`, `location` and `scale` are
        (chains, draws, max_components), in order of location and padded with NaN.

    Example:
        ```python
        def log_likelihood(mixture, extras, x):
            each = jnp.exp(dist.Normal(mixture.location, mixture.scale).log_prob(x[:, None]))
            return jnp.log(each @ mixture.weight).sum()

        priors = {"location": dist.Uniform(0, 10), "scale": dist.LogUniform(0.3, 3)}
        fit = jc.inference.reversible_jump(0, log_likelihood, np.array([2.1, 2.9, 7.4]), **priors)
        ```
    """
    refuse_units(args, "An argument of log_likelihood")
    refuse_units(kinds, "kinds")
    refuse_units((location, scale, extras), "A prior")
    problem = pose(log_likelihood, args, location, scale, max_components, kinds, extras or {}, temperatures)
    result = sample_mixture(key, problem, **options)

    def checked() -> Fit:
        mixing = diagnostics.chains(result, "Raise thin and warmup.")
        piled = pile_up(result.samples["count"], problem.slots, "components")
        return dataclasses.replace(result, warnings=(*result.warnings, *mixing, *piled))

    return announce(interrupts.finish(checked, interrupted=False))


def pose(
    log_likelihood: Callable[..., Any],
    args: tuple[Any, ...],
    location: Distribution,
    scale: Distribution,
    slots: int,
    kinds: Sequence[tuple[float, float]],
    extras: Mapping[str, Distribution],
    temperatures: int,
    **slow: Any,
) -> tempering.Problem:
    if taken := [name for name in extras if name in tempering.Mixture._fields]:
        raise ValueError(f"{taken[0]} is part of the mixture. Give the extra parameter another name.")
    for name, prior in {"location": location, "scale": scale, **extras}.items():
        if not isinstance(prior, Distribution) or prior.shape() or prior.support.is_discrete:
            raise TypeError(f"The prior on {name} must be a NumPyro distribution of one real number, not {prior!r}.")
    location, scale, extras, args = with_array_arguments((location, scale, dict(extras), args))
    typical = {name: typical_draws(prior) for name, prior in {"location": location, "scale": scale, **extras}.items()}
    if (typical["scale"] <= 0).any():
        raise ValueError("The prior on the scale allows values that are not positive.")
    slots = positive_int("max_components", slots, most=_MOST_COMPONENTS)
    require_distinct(dict.fromkeys(extras, ()) | dict.fromkeys(("weight", "location", "scale"), (slots,)))
    moments = np.array(kinds, dtype=float)
    if moments.shape[1:] != (2,) or not (np.isfinite(moments).all() and (moments[:, 1] > 0).all()):
        raise ValueError(f"kinds needs a mean and a positive standard deviation for each, not {kinds}.")

    def extent(name: str) -> Array:
        return as_float(np.subtract(*np.percentile(typical[name], [84, 16])) / 2)

    return tempering.Problem(
        log_likelihood,
        args,
        Space(location, scale, as_float(moments[:, 0]), as_float(moments[:, 1]), extent("location")),
        dict(sorted(extras.items())),  # as JAX will
        {name: extent(name) for name in extras},
        jax.device_put(typical),
        slots,
        positive_int("temperatures", temperatures, most=_MOST_TEMPERATURES),
        **slow,
    )


def _chunk(batch: tempering.Chain, *args: Any) -> tuple[tempering.Chain, dict[str, Any]]:
    return jax.vmap(lambda chain: tempering.advance(chain, *args), out_axes=(0, 1))(batch)


def sample_mixture(
    key: Key,
    problem: tempering.Problem,
    *,
    chains: int | None = None,
    warmup: int | None = _WARMUP,
    draws: int | None = _DRAWS,
    thin: int | None = _THIN,
    chain_method: str | None = None,
    devices: Devices = None,
    progress: bool = True,
    checkpoint: Location = None,
) -> Fit:
    """`reversible_jump`, without its checks."""
    key = as_key(key)
    chains = count_or("chains", chains, 16 if problem.temperatures == 1 else 4)
    warmup = count_or("warmup", warmup, _WARMUP)
    draws = count_or("draws", draws, _DRAWS)
    thin = count_or("thin", thin, _THIN)
    require_countable(warmup + draws * thin)
    require_room(chains * (draws + warmup // thin), 3 * (3 * problem.slots + len(problem.moves) + 5))
    mesh = make_mesh(devices)
    cpu = _cpu_for(problem) if mesh is None and chain_method != "vectorized" else None
    if cpu is not None:
        problem = eqx.combine(jax.device_put(eqx.filter(problem, eqx.is_array), cpu), problem)
        chain_method = chain_method or "threads"
    in_one_batch = shared.is_vectorized(chain_method, mesh) or mesh_in(problem) is not None
    settings = {
        "sampler": "reversible_jump",
        "chains": chains,
        "warmup": warmup,
        "draws": draws,
        "thin": thin,
        "temperatures": problem.temperatures,
        "max_components": problem.slots,
        "threads": chains if mesh is not None else 1 if in_one_batch else _threads_for(chains),
        "vectorized": mesh is not None,
    }
    saved = Checkpoint(checkpoint, key, problem, settings, mesh)
    states = jax.device_get(tempering.init(key, problem, chains))
    saved.confirm(lambda: states.walkers.log_likelihood)

    # Each thread takes a batch of chains, whose likelihoods then share one pass over the data.
    threads = saved.settings["threads"]
    batches = jax.tree.map(lambda x: x.reshape(threads, chains // threads, *x.shape[1:]), states)
    args = problem, np.int32(warmup), np.int32(thin)
    skipped = math.ceil(warmup / thin)
    length = tempering.CHUNK * math.ceil((skipped + draws) / tempering.CHUNK)
    enough = skipped + shared.FEWEST_DRAWS
    vectorized = saved.settings["vectorized"]
    with on_device(cpu), progress_bar(None, "Sampling", progress, chains * length) as bar:
        _, batched = shared.run(_chunk, batches, args, length, vectorized, mesh, bar, saved, enough=enough)

    def build() -> Fit:
        by_chain = {name: x.swapaxes(1, 2).reshape(chains, x.shape[1], *x.shape[3:]) for name, x in batched.items()}
        trace = {name: x[:, skipped : skipped + draws] for name, x in by_chain.items()}
        steps = chains * problem.temperatures * length * thin * len(problem.moves)
        return _as_fit(problem, trace, saved.settings | {"steps": steps} | provenance(key, trace, draws))

    return interrupts.finish(build, saved.interrupted)


def _cpu_for(problem: tempering.Problem) -> Any:
    """The CPU, if the data are small and would otherwise go to an accelerator. A chain has some 10^5 steps in turn."""
    numbers = sum(x.size for x in jax.tree.leaves(problem.args) if eqx.is_array(x))
    return spare_cpu() if numbers < _SMALL_DATA and mesh_in(problem) is None else None


def _threads_for(chains: int) -> int:
    """As many as there are cores for, with equally many chains in each."""
    return max(count for count in range(1, host_threads() + 1) if chains % count == 0)


def _as_fit(problem: tempering.Problem, trace: dict[str, np.ndarray], settings: dict[str, Any]) -> Fit:
    """The components are put in order of location. What is left of the trace becomes the statistics."""
    if not np.isfinite(trace["lp"]).all():
        raise ValueError("A chain found no mixture with a finite likelihood. Check that the priors allow the data.")
    mixture = {name: trace.pop(name) for name in tempering.Mixture._fields}
    extras = {name: trace.pop(f"extra {name}") for name in problem.extras}
    active = np.arange(problem.slots) < mixture["count"][..., None]
    order = np.argsort(np.where(active, mixture["location"], np.inf), axis=-1)
    samples = {name: mixture[name] for name in ("count", "kind")}
    for name in ("weight", "location", "scale"):
        samples[name] = np.where(active, np.take_along_axis(mixture[name], order, -1), np.nan)
    settings |= {
        "moves": [move if isinstance(move, str) else move.__name__ for move in problem.moves],
        "priors": {"location": describe(problem.space.location), "scale": describe(problem.space.scale)}
        | {name: describe(prior) for name, prior in problem.extras.items()},
    }
    if problem.temperatures == 1:
        del trace["swap_rate"]
    return Fit(samples | extras, {}, trace, {}, tuple(_ladder(trace)), settings)


def _ladder(stats: Mapping[str, np.ndarray]) -> Iterator[str]:
    if "swap_rate" in stats and (least := stats["swap_rate"].mean(axis=(0, 1)).min()) < 0.01:
        yield f"Two neighbouring temperatures swap only {least:.1%} of the time, so the hotter ones don't help mixing."


def pile_up(count: np.ndarray, most: int, things: str) -> Iterator[str]:
    if most > 1 and (share := np.mean(count == most)) > _PILE:
        yield f"{share:.0%} of the draws have the most {things} allowed, {most}. Raise max_{things}."
