"""Adaptive Metropolis with a tuning period and t proposals (Stenning et al. 2016, section 3.2 and appendix).

Two additions let it survive a singular covariance. The covariance is shrunk towards its diagonal while it rests on
few moves, and an overall scale steers the acceptance rate (Andrieu & Thoms 2008). Both fade as the chain grows.
The history is kept in coordinates that it whitens, since float32 can't accumulate a nearly singular covariance.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray

from jaxcluster._compile import short_running
from jaxcluster._util import as_float, progress_bar
from jaxcluster.inference import chains
from jaxcluster.inference.checkpoint import Checkpoint

# The stages: one round of big steps, rounds that tune the step, one that confirms it, 1000 steps with the
# covariance of all those, and then adaptation at every step.
BIG, TUNING, CONFIRMING, HOLDING, ADAPTING = range(5)
_ROUND, _MOST_ROUNDS, _HOLD = 100, 20, 1000
LONGEST_WARMUP = _ROUND * _MOST_ROUNDS + _HOLD
_DEGREES_OF_FREEDOM = 6
_ACCEPTANCE = 0.234
# The paper's Table 4: what multiplies the variances, between these acceptance rates.
_RATES = (0.0499, 0.1499, 0.1999, 0.4001, 0.5001, 0.7001, 0.9001)
_FACTORS = (1 / 2, 1 / 1.8, 1 / 1.5, 1.0, 1.2, 1.5, 1.8, 2.0)
_CHUNK = 20  # recorded steps between updates of the progress bar


class Settings(NamedTuple):
    chains: int
    warmup: int
    draws: int
    thin: int
    vectorized: bool


class State(NamedTuple):
    walker: Any  # BlackJAX's position and log density
    history: Any  # BlackJAX's running mean and covariance
    moves: Array  # accepted within that history
    stage: Array
    clock: Array  # steps taken in this round or stage
    rounds: Array
    accepted: Array  # in the part of this round that counts
    variance: Array  # of each coordinate's steps while tuning
    held: Array  # the covariance at the end of tuning
    log_scale: Array
    basis: Array  # lower triangular; a position is basis @ its coordinates in the history


def _welford() -> tuple[Callable[..., Any], ...]:
    from blackjax.adaptation.mass_matrix import welford_algorithm  # BlackJAX is slow to import

    return welford_algorithm(is_diagonal_matrix=False)


def init(position: Array, log_density: Callable[[Array], Array]) -> State:
    """The coordinates should be scaled so that a step of 1 is reasonable."""
    from blackjax.mcmc import random_walk

    size, zero = len(position), jnp.zeros((), int)
    walker = random_walk.init(position, log_density)
    history = jax.tree.map(jnp.asarray, _welford()[0](size))
    unit = jnp.eye(size)
    return State(walker, history, zero, zero + BIG, zero, zero, zero, jnp.ones(size), unit, jnp.zeros(()), unit)


def _covariance(state: State) -> Array:
    """That of the history, made positive definite."""
    size = len(state.variance)
    covariance = state.history.m2 / jnp.maximum(state.history.sample_size - 1, 1)
    diagonal = jnp.where(jnp.diag(covariance) > 0, jnp.diag(covariance), state.variance)
    shrink = (size / (size + state.moves)) ** 3 + 4 * size * jnp.finfo(covariance.dtype).eps
    return (1 - shrink) * (covariance + covariance.T) / 2 + shrink * jnp.diag(diagonal)


def _factor(covariance: Array) -> Array:
    factor = jnp.linalg.cholesky(covariance)
    return jnp.where(jnp.isfinite(factor).all(), factor, jnp.diag(jnp.sqrt(jnp.diag(covariance))))


def _whiten(state: State) -> State:
    factor, history = _factor(_covariance(state)), state.history
    solve = partial(solve_triangular, factor, lower=True)
    return state._replace(
        history=history._replace(mean=solve(history.mean), m2=solve(solve(history.m2).T)),
        variance=jnp.ones_like(state.variance),
        basis=jnp.matmul(state.basis, factor, precision="highest"),
    )


def _propose(key: PRNGKeyArray, state: State) -> Array:
    size = len(state.variance)
    normal, tail = jnp.split(jax.random.normal(key, (size + _DEGREES_OF_FREEDOM,)), [size])
    medium = (state.stage == TUNING) & (state.clock < _ROUND // 2)
    tuning = normal * jnp.sqrt(state.variance * jnp.where(state.stage == BIG, 25, jnp.where(medium, 5, 1)))
    factor = _factor(jnp.where(state.stage == ADAPTING, _covariance(state), state.held))
    scale = 2.38 * jnp.exp(state.log_scale) / jnp.sqrt(size * jnp.mean(tail**2))
    move = jnp.einsum("ij,jk,k->i", state.basis, factor, normal, precision="highest")
    return jnp.where(state.stage < HOLDING, tuning, scale * move)


def _end_round(state: State) -> State:
    rate = state.accepted / jnp.where(state.stage == TUNING, _ROUND // 2, _ROUND)
    factor = jnp.array(_FACTORS)[jnp.sum(rate > jnp.array(_RATES))]
    stage = jnp.where(state.stage == BIG, TUNING, jnp.where(factor == 1, state.stage + 1, TUNING))
    stage = jnp.where(state.rounds + 1 >= _MOST_ROUNDS, HOLDING, stage)
    forget = (state.stage == BIG) | (stage == HOLDING)
    history, moves = jax.tree.map(lambda x: jnp.where(forget, 0, x), (state.history, state.moves))
    return state._replace(
        history=history,
        moves=moves,
        stage=stage,
        clock=0 * state.clock,
        rounds=state.rounds + 1,
        accepted=0 * state.accepted,
        variance=state.variance * jnp.where(state.stage == BIG, 1, factor),
        held=_covariance(state),
    )


def step(key: PRNGKeyArray, state: State, log_density: Callable[[Array], Array]) -> tuple[State, Array]:
    """One step, and whether it was accepted."""
    from blackjax.mcmc import random_walk

    walker, info = random_walk.build_additive_step()(key, state.walker, log_density, lambda k, _: _propose(k, state))
    tuned, counts = state.stage >= HOLDING, (state.stage != TUNING) | (state.clock >= _ROUND // 2)
    state = state._replace(
        walker=walker,
        history=_welford()[1](state.history, solve_triangular(state.basis, walker.position, lower=True)),
        moves=state.moves + info.is_accepted,
        stage=jnp.where(tuned & (state.clock + 1 >= _HOLD), ADAPTING, state.stage),
        clock=state.clock + 1,
        accepted=state.accepted + (info.is_accepted & counts),
        log_scale=state.log_scale + tuned * (info.acceptance_rate - _ACCEPTANCE) / (state.clock + 10) ** 0.6,
    )
    task = (state.clock % _ROUND == 0) * jnp.where(tuned, 2 * (state.stage == ADAPTING), 1)
    return jax.lax.switch(task, [lambda same: same, _end_round, _whiten], state), info.is_accepted


def _in_frame(log_density: Callable[[Array], Array], frame: chains.Frame) -> Callable[[Array], Array]:
    def moved(u: Array) -> Array:
        value = as_float(log_density(frame.position(u)))
        return jnp.where(value < jnp.inf, value, -jnp.inf)  # NaN too

    return moved


@short_running
def _begin(log_density: Callable[[Array], Array], frame: chains.Frame, u: Array) -> State:
    return init(u, _in_frame(log_density, frame))


def _chunk(
    carry: tuple[PRNGKeyArray, State], log_density: Callable[[Array], Array], frame: chains.Frame, thin: int
) -> tuple[tuple[PRNGKeyArray, State], dict[str, Array]]:
    def record(state: State, keys: PRNGKeyArray) -> tuple[State, dict[str, Array]]:
        state, accepted = jax.lax.scan(lambda state, key: step(key, state, _in_frame(log_density, frame)), state, keys)
        return state, {
            "position": frame.position(state.walker.position),
            "lp": state.walker.logdensity,
            "acceptance_rate": accepted.mean(),
        }

    key, own = jax.random.split(carry[0])
    state, trace = jax.lax.scan(record, carry[1], jax.random.split(own, (_CHUNK, thin)))
    return (key, state), trace


def sample(
    key: PRNGKeyArray,
    log_density: Callable[[Array], Array],
    frame: chains.Frame,
    starts: np.ndarray,
    settings: Settings,
    mesh: Mesh | None,
    progress: bool,
    checkpoint: Checkpoint,
) -> chains.Trace:
    """The chains' `position` and statistics, each (chain, draw, ...). `starts` are in the frame's coordinates."""
    states = jax.tree.map(lambda *x: jnp.stack(x), *(_begin(log_density, frame, as_float(u)) for u in starts))
    if not np.isfinite(states.walker.logdensity).all():
        raise ValueError("The log density is not finite at the start. Start where the density is positive.")
    checkpoint.confirm(lambda: states.walker.logdensity)
    skipped = -(-settings.warmup // settings.thin)
    length = skipped + settings.draws
    with progress_bar(None, "Sampling", progress, settings.chains * _CHUNK * -(-length // _CHUNK)) as bar:
        carry = jax.random.split(key, settings.chains), states
        args, enough = (log_density, frame, settings.thin), skipped + chains.FEWEST_DRAWS
        trace = chains.run(_chunk, carry, args, length, settings.vectorized, mesh, bar, checkpoint, enough=enough)[1]
    return {name: values[:, skipped:length] for name, values in trace.items()}
