"""What the Markov chain samplers share: their coordinates, their starts, and running chains side by side."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from tqdm.auto import tqdm

from jaxcluster._compile import long_running
from jaxcluster._devices import mesh_in, over, whole
from jaxcluster._util import is_spread, numpy_rng, workers
from jaxcluster.inference.checkpoint import Checkpoint
from jaxcluster.inference.interrupts import outlast, uninterrupted
from jaxcluster.inference.optimise import Mode, evaluate
from jaxcluster.inference.options import check
from jaxcluster.inference.sameness import on_host
from jaxcluster.inference.target import Target

Trace = dict[str, np.ndarray]
FEWEST_DRAWS = 10  # that are worth a Fit after Ctrl-C


class Frame(NamedTuple):
    """A sampler moves in coordinates u, with z = centre + scale @ u."""

    centre: Array
    scale: Array

    def position(self, u: Array) -> Array:
        return self.centre + jnp.matmul(self.scale, u, precision="highest")


def is_vectorized(chain_method: str | None, mesh: Mesh | None) -> bool:
    check({"chain_method": chain_method})
    if mesh is not None and chain_method == "threads":
        raise ValueError('Chains that are shared among devices are vectorized. Leave out chain_method="threads".')
    return chain_method == "vectorized" if chain_method else mesh is not None or jax.default_backend() != "cpu"


@long_running
def _advance(chunk: Callable[..., Any], state: Any, args: tuple[Any, ...], vectorized: bool, mesh: Mesh | None) -> Any:
    def batch(states: Any, *args: Any) -> Any:
        return jax.vmap(lambda one: chunk(one, *args))(states)

    return over(mesh, batch, state, *args) if vectorized else chunk(state, *args)


def run(
    chunk: Callable[..., tuple[Any, dict[str, Array]]],
    states: Any,
    args: tuple[Any, ...],
    length: int,
    vectorized: bool,
    mesh: Mesh | None,
    bar: tqdm,
    checkpoint: Checkpoint,
    stage: str = "chains",
    enough: int | None = None,
) -> tuple[Any, Trace]:
    """Repeat `chunk(state, *args)` until every chain has recorded `length` steps: as one batch, or in threads.

    A batch is split among the devices of a `mesh`.
    After Ctrl-C it returns what all chains have, if that is at least `enough` steps, and tells the `checkpoint`.
    """
    count = len(jax.tree.leaves(states)[0])
    axis = int(vectorized)
    each = [states] if vectorized else [jax.tree.map(lambda x, k=k: x[k], states) for k in range(count)]
    lanes = [_Lane.resumed(state, checkpoint.stages.get(f"{stage} {k}"), axis) for k, state in enumerate(each)]
    bar.update(sum(part["lp"].size for lane in lanes for part in lane.parts))

    # Placed as the results will be, or the first chunk would be compiled apart.
    lanes = [lane._replace(state=whole(mesh_in(args) if mesh is None else mesh, lane.state)) for lane in lanes]

    def advance(lane: _Lane) -> _Lane:
        state, part = _advance(chunk, lane.state, args, vectorized, mesh)
        return _Lane(state, (*lane.parts, jax.device_get(part)), axis)

    def store() -> None:
        if checkpoint.path is not None:
            checkpoint.stages |= {f"{stage} {k}": lane.arrays() for k, lane in enumerate(lanes) if lane.parts}
            checkpoint.save()

    def take_turns() -> None:
        """So that all chains are about equally long at any time."""
        # One stretch goes alone. It compiles the program, and shows whether that uses several devices.
        first = min(range(len(lanes)), key=lambda k: lanes[k].length)
        if lanes[first].length >= length:
            return
        lanes[first] = advance(lanes[first])
        bar.update(lanes[first].parts[-1]["lp"].size)
        with workers(is_spread(lanes[first].state)) as submit:
            running = {submit(advance, lane): k for k, lane in enumerate(lanes) if lane.length < length}
            while running:
                done = wait(running, 0.5, FIRST_COMPLETED).done
                for future in [future for future in running if future in done]:  # in the same order in every process
                    lanes[k := running.pop(future)] = lane = future.result()
                    bar.update(lane.parts[-1]["lp"].size)
                    if lane.length < length:
                        running[submit(advance, lane)] = k
                if checkpoint.due():
                    store()

    try:
        try:
            take_turns()
        finally:
            uninterrupted(store)
        return _joined(lanes, vectorized)
    except KeyboardInterrupt:
        if enough is None or min(lane.length for lane in lanes) < min(enough, length):
            raise
        checkpoint.interrupted = True
    return outlast(lambda: _joined(lanes, vectorized))[0]


def _joined(lanes: "list[_Lane]", vectorized: bool) -> tuple[Any, Trace]:
    """The chains' states, and as many steps as all of them have recorded."""
    if vectorized:
        return lanes[0].state, lanes[0].trace()
    shortest = min(lane.length for lane in lanes)
    trace = jax.tree.map(lambda *each: np.stack([x[:shortest] for x in each]), *(lane.trace() for lane in lanes))
    return jax.tree.map(lambda *x: jnp.stack(x), *(lane.state for lane in lanes)), trace


class _Lane(NamedTuple):
    """A chain, or a batch of them, and what it has recorded along `axis`."""

    state: Any
    parts: tuple[Trace, ...]
    axis: int

    @property
    def length(self) -> int:
        return (
            self.parts[0]["lp"].shape[self.axis] + (len(self.parts) - 1) * self.parts[-1]["lp"].shape[self.axis]
            if self.parts
            else 0
        )

    def trace(self) -> Trace:
        return jax.tree.map(lambda *x: np.concatenate(x, axis=self.axis), *self.parts)

    def arrays(self) -> Trace:
        return {f"state {k}": on_host(x) for k, x in enumerate(jax.tree.leaves(self.state))} | self.trace()

    @classmethod
    def resumed(cls, start: Any, saved: Trace | None, axis: int) -> "_Lane":
        if saved is None:
            return cls(start, (), axis)
        leaves, tree = jax.tree.flatten(start)
        for k, leaf in enumerate(leaves):
            is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
            values = jnp.asarray(saved[f"state {k}"])
            leaves[k] = jax.random.wrap_key_data(values, impl=jax.random.key_impl(leaf)) if is_key else values
        return cls(
            jax.tree.unflatten(tree, leaves), ({n: x for n, x in saved.items() if not n.startswith("state ")},), axis
        )


def starting_points(key: PRNGKeyArray, target: Target, mode: Mode, chains: int) -> np.ndarray:
    """Draws from the Gaussian at the mode, pulled in where the posterior falls much faster than it."""
    offsets = numpy_rng(key).standard_normal((chains, mode.position.size)) @ np.linalg.cholesky(mode.covariance).T
    for _ in range(30):
        far = evaluate(target, mode.position + offsets)[0] > mode.potential + 5 + mode.position.size
        if not far.any():
            break
        offsets[far] *= 0.6
    return mode.position + offsets
