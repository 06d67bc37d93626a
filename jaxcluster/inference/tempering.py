"""One reversible-jump chain: a ladder of tempered walkers that sweep through the moves and swap temperatures."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._compile import short_running
from jaxcluster._util import as_float, numpy_rng
from jaxcluster.inference import jumps
from jaxcluster.inference.jumps import Mixture, Noise, Space

CHUNK = 20  # draws between updates of the progress bar
_ACCEPTANCE = 0.35
_STEP_RANGE = math.log(10)  # each step is longer or shorter than the tuned one by up to this factor, in the log
_ANNEALING = 1e-4  # of each walker's power of the likelihood, at the start of warm-up


class Problem(eqx.Module):
    """The log-likelihood is `log_likelihood(mixture, extras, *args, *prepare(slow extras, *args))`.

    `prepare` is repeated only when one of the `slow` extras moves. Without them it is not called.
    """

    log_likelihood: Callable[..., Array]
    args: tuple[Any, ...]
    space: Space
    extras: dict[str, Distribution]
    extents: dict[str, Array]  # of those priors
    typical: dict[str, Array]  # draws from them, and from those of "location" and "scale"
    slots: int = eqx.field(static=True)
    temperatures: int = eqx.field(static=True)
    slow: tuple[str, ...] = eqx.field(static=True, default=())
    prepare: Callable[..., tuple[Any, ...]] | None = None

    def _identity(self) -> Any:
        """What a checkpoint compares. The extents follow from the priors, by way of a device's random numbers."""
        return self.log_likelihood, self.args, self.space, self.extras

    @property
    def moves(self) -> tuple[jumps.Move | str, ...]:
        """One sweep. A name stands for a step in that extra parameter."""
        location, scale, weight = jumps.SHIFTS
        jump, split = jumps.birth_or_death, jumps.split_or_merge
        switch = (jumps.switch_kind,) * (len(self.space.offsets) > 1)
        fast = (name for name in self.extras if name not in self.slow)
        return location, jump, scale, split, weight, jump, location, jump, *switch, *fast, *self.slow

    def prepared(self, extras: dict[str, Array]) -> tuple[Any, ...] | None:
        return self.prepare({n: extras[n] for n in self.slow}, *self.args) if self.slow and self.prepare else None

    def evaluate(self, mixture: Mixture, extras: dict[str, Array], prepared: tuple[Any, ...] | None) -> Array:
        value = as_float(self.log_likelihood(mixture, extras, *self.args, *(prepared or ())))
        if jnp.shape(value):
            raise ValueError(f"The log-likelihood must be one number, not an array of shape {value.shape}. Sum it.")
        return jnp.where(value < jnp.inf, value, -jnp.inf).astype(mixture.weight.dtype)  # NaN too


class Walker(NamedTuple):
    mixture: Mixture
    extras: dict[str, Array]
    log_likelihood: Array


class Chain(NamedTuple):
    key: Array  # as raw data, so that it can be saved
    walkers: Walker
    order: Int[Array, " temperatures"]  # the walker on each rung, from the coldest
    log_step: Float[Array, "temperatures moves"]  # for each rung
    sweeps: Array


def init(key: PRNGKeyArray, problem: Problem, chains: int) -> Chain:
    """Some chains, all of whose walkers start from the prior."""
    rng, size, slots = numpy_rng(key), (chains, problem.temperatures), problem.slots
    count, kind = rng.integers(1, slots + 1, size), rng.integers(len(problem.space.offsets), size=size)
    weight = rng.exponential(size=(*size, slots)) * (np.arange(slots) < count[..., None])
    typical = jax.device_get(problem.typical)
    parts = (rng.choice(typical[name], weight.shape) for name in ("location", "scale"))
    mixture = Mixture(*jax.device_put((count, kind)), *map(as_float, (weight / weight.sum(-1, keepdims=True), *parts)))
    extras = {name: as_float(rng.choice(typical[name], size)) for name in problem.extras}
    return Chain(
        jax.device_put(rng.integers(2**32, size=(chains, 2), dtype=np.uint32)),
        Walker(mixture, extras, _evaluate_all(problem, mixture, extras)),
        jax.device_put(np.broadcast_to(np.arange(size[1]), size)),
        as_float(np.full((*size, len(problem.moves)), -1.0)),
        jax.device_put(np.zeros(chains, int)),
    )


@short_running
def _evaluate_all(problem: Problem, *walkers: Any) -> Array:
    each = jax.vmap(lambda mixture, extras: problem.evaluate(mixture, extras, problem.prepared(extras)))
    return jax.lax.map(lambda chain: each(*chain), walkers)


def _sweep(
    problem: Problem, uniform: Array, drawn: list[Array], walker: Walker, prepared: Any, power: Array, log_step: Array
) -> tuple[Walker, Any, Array]:
    """Every move once, for one walker, and whether each was accepted. Each has 8 random numbers, and a prior draw."""
    moves, space = problem.moves, problem.space
    noise = Noise(uniform[:, :5], math.sqrt(2) * jax.lax.erf_inv(2 * uniform[:, 7] - 1), *drawn)
    # Well and badly measured components need very different steps, so the steps' sizes vary widely.
    steps = noise.normal * jnp.exp(log_step + _STEP_RANGE * (2 * uniform[:, 5] - 1))

    def propose(move: jumps.Move | str) -> Callable[..., tuple[Mixture, dict[str, Array], Array]]:
        def proposal(walker: Walker, noise: Noise, step: Array) -> tuple[Mixture, dict[str, Array], Array]:
            if not isinstance(move, str):
                mixture, ratio = move(space, walker.mixture, noise, step)
                return mixture, walker.extras, ratio
            prior, old = problem.extras[move], walker.extras[move]
            new = old + step * problem.extents[move]
            return (
                walker.mixture,
                walker.extras | {move: new},
                jumps.log_prior(prior, new) - jumps.log_prior(prior, old),
            )

        return proposal

    def run(carry: tuple[Walker, Any], rows: range, slow: bool) -> tuple[tuple[Walker, Any], Array]:
        # The moves come in a fixed order, so that under vmap only the one that is due is worked out.
        distinct = list(dict.fromkeys(moves[row] for row in rows))

        def step(carry: tuple[Walker, Any], inputs: tuple[Any, ...]) -> tuple[tuple[Walker, Any], Array]:
            (walker, ready), (which, noise, size, threshold) = carry, inputs
            mixture, extras, ratio = jax.lax.switch(which, list(map(propose, distinct)), walker, noise, size)
            fresh = problem.prepared(extras) if slow else None
            value = problem.evaluate(mixture, extras, fresh if slow else prepared)
            stuck = walker.log_likelihood == -jnp.inf  # then it follows the prior until it finds the likelihood
            accept = threshold < ratio + jnp.where(stuck, 0.0, power * (value - walker.log_likelihood))
            new = Walker(mixture, extras, value), fresh
            return jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, (walker, ready)), accept

        inputs = jax.tree.map(lambda x: x[rows.start : rows.stop], (noise, steps, jnp.log(uniform[:, 6])))
        return jax.lax.scan(step, carry, (np.array([distinct.index(moves[row]) for row in rows]), *inputs))

    fast = len(moves) - len(problem.slow)
    (walker, _), accepted = run((walker, None), range(fast), slow=False)
    if problem.slow:
        (walker, prepared), more = run((walker, prepared), range(fast, len(moves)), slow=True)
        accepted = jnp.append(accepted, more)
    return walker, prepared, accepted


def _swap(uniform: Array, chain: Chain, powers: Array) -> tuple[Array, Array]:
    """Even and odd pairs of rungs take turns, which carries walkers along the ladder (Syed et al. 2022)."""
    rung = jnp.arange(len(powers))
    partner = jnp.clip(jnp.where((rung + chain.sweeps) % 2 == 0, rung + 1, rung - 1), 0, len(powers) - 1)
    values = chain.walkers.log_likelihood[chain.order]
    threshold = jnp.log(uniform)[jnp.minimum(rung, partner)]
    swap = threshold < (powers - powers[partner]) * (values[partner] - values)
    return jnp.where(swap, chain.order[partner], chain.order), swap & (partner > rung)


def advance(chain: Chain, problem: Problem, warmup: Array, thin: Array) -> tuple[Chain, dict[str, Any]]:
    """`CHUNK` draws, `thin` sweeps apart. The first `warmup` sweeps of a chain cool it, and tune its steps."""
    tunable = np.array([isinstance(move, str) or move in jumps.SHIFTS for move in problem.moves])

    def sweep(_: Array, carry: tuple[Chain, Any, Array, Array]) -> tuple[Chain, Any, Array, Array]:
        chain, prepared, moved, swapped = carry
        # Few calls for random numbers, since each takes long to compile.
        key, own, *keys = jax.random.split(jax.random.wrap_key_data(chain.key, impl="threefry2x32"), 4)
        size, priors = chain.log_step.shape, (problem.space.location, problem.space.scale)
        # Drawn flat, since with several short axes that can be minutes.
        count = math.prod(size)
        uniform = jax.random.uniform(own, (9 * count,), minval=jnp.finfo(float).eps / 2).reshape(*size, 9)
        drawn = [prior.sample(k, (count,)).astype(float).reshape(size) for prior, k in zip(priors, keys, strict=True)]
        cooling = _ANNEALING ** jnp.maximum(1 - 2 * chain.sweeps / warmup, 0.0)
        powers = cooling * 0.5 ** jnp.arange(problem.temperatures)
        rung = jnp.argmax(chain.order == jnp.arange(problem.temperatures)[:, None], axis=1)
        walkers, prepared, accepted = jax.vmap(lambda *args: _sweep(problem, *args))(
            uniform, drawn, chain.walkers, prepared, powers[rung], chain.log_step[rung]
        )
        accepted = accepted[chain.order]
        gain = jnp.where(chain.sweeps < warmup, 1 / jnp.sqrt(chain.sweeps + 10), 0.0)
        log_step = jnp.minimum(chain.log_step + gain * tunable * (accepted - _ACCEPTANCE), 0.5)
        chain = Chain(jax.random.key_data(key), walkers, chain.order, log_step, chain.sweeps + 1)
        order, swaps = _swap(uniform[:, 0, 8], chain, powers)
        return chain._replace(order=order), prepared, moved + accepted[0], swapped + swaps[:-1]

    def draw(carry: tuple[Chain, Any], _: None) -> tuple[tuple[Chain, Any], dict[str, Any]]:
        zeros = jnp.zeros(len(tunable)), jnp.zeros(problem.temperatures - 1)
        chain, prepared, moved, swapped = jax.lax.fori_loop(0, thin, sweep, (*carry, *zeros))
        mixture, extras, value = jax.tree.map(lambda x: x[chain.order[0]], chain.walkers)
        log_prior = jnp.sum(problem.space.log_prior(mixture.location, mixture.scale), where=mixture.active)
        log_prior += jax.lax.lgamma(mixture.count * 1.0) + sum(p.log_prob(extras[n]) for n, p in problem.extras.items())
        record = mixture._asdict() | {f"extra {name}": x for name, x in extras.items()} | {"lp": value + log_prior}
        return (chain, prepared), record | {"move_rate": moved / thin, "swap_rate": 2 * swapped / thin}

    prepared = jax.vmap(problem.prepared, axis_size=problem.temperatures)(chain.walkers.extras)
    (chain, _), trace = jax.lax.scan(draw, (chain, prepared), length=CHUNK)
    return chain, trace
