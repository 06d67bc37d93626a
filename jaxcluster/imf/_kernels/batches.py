"""Many clusters at once, each in an array of about its own length."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, PRNGKeyArray
from numpyro.distributions import Distribution

from jaxcluster._compile import often_running, short_running
from jaxcluster._devices import at_once, over, size
from jaxcluster._util import as_float, is_spread, threaded_map
from jaxcluster.imf.distances import Distances
from jaxcluster.imf.effects import Effect, Selection, Shift, observe
from jaxcluster.imf.model import MAX_SLOTS, Census, Simulator, take_census
from jaxcluster.inference.abc_proposal import BLOCK, as_key
from jaxcluster.inference.abc_smc import Values, join, take
from jaxcluster.inference.priors import Prior
from jaxcluster.inference.sequential import on_device, spare_cpu

Model: TypeAlias = Callable[..., Any]

_SHORTEST = 64
_ELEMENTS = 2**18  # in a CPU's batch
_LEAST_SHARE = 1024  # of those, that a cluster counts as
_COMPILATION = 4e7  # elements of padding that cost about as much as compiling for one more length


class Forward(eqx.Module):
    """From the free parameters to a catalogue."""

    model: Model
    fixed: dict[str, Array]
    effects: tuple[Effect, ...]

    def simulator(self, values: Mapping[str, Array]) -> Simulator:
        if not isinstance(simulator := self.model(**self.fixed, **values), Simulator):
            raise TypeError(
                f"The model must return a Simulator, not {type(simulator).__name__}. "
                "Wrap a distribution in Independent."
            )
        return simulator


class Batch(NamedTuple):
    born: Array
    seen: Array
    distances: dict[str, Array]


def _keys(seed: Array) -> PRNGKeyArray:
    """For the census, the stars and the effects. Seeds are random already, so they need no costly split."""
    return as_key(seed ^ jnp.arange(3, dtype=jnp.uint32)[:, None])


@short_running
def _census(forward: Forward, seeds: Array, values: dict[str, Array]) -> Census:
    return jax.vmap(lambda seed, own: take_census(forward.simulator(own), _keys(seed)[0]))(seeds, values)


@eqx.filter_vmap(in_axes=(0, None, None, None))
def _form(row: tuple[Array, dict, Census], forward: Forward, target: Distances, length: int) -> Batch:
    seed, values, census = row
    _, form_key, effects_key = _keys(seed)
    born = forward.simulator(values).form(form_key, census, length)
    seen = observe(effects_key, born, forward.effects)
    return Batch(born, seen, target(seen))


@often_running
def _simulate(mesh: Mesh | None, forward: Forward, target: Distances, length: int, rows: Any) -> Batch:
    # Only the distances are worth sending between devices.
    def distances(*args: Any) -> Batch:
        return _form(*args)._replace(born=None, seen=None)

    return over(mesh, _form if mesh is None else distances, rows, forward, target, length)


class Clusters:
    """Simulates a seed and a set of parameters at a time, and groups the clusters by their lengths.

    Lengths are powers of two. Each costs a compilation, so a cluster is given a longer one that is in use
    already, until the padding spent on such clusters would have paid for another.
    """

    def __init__(self, forward: Forward, target: Distances, shortest: int = _SHORTEST) -> None:
        self.forward, self.target, self._shortest = forward, target, shortest
        self._lengths: list[int] = []
        self._wanted: Counter[int] = Counter()

    def census(self, seed: np.ndarray, values: Values) -> Census:
        blocks = [_rows(np.arange(len(seed)), start, BLOCK) for start in range(0, len(seed), BLOCK)]
        found = [jax.device_get(_census(self.forward, *take((seed, values), rows))) for rows in blocks]
        return take(join(found), slice(len(seed)))

    def _assign(self, wanted: np.ndarray) -> np.ndarray:
        """The length that each cluster gets."""
        self._wanted.update(wanted.tolist())

        def elements(lengths: list[int]) -> int:
            return sum(count * min(n for n in lengths if n >= own) for own, count in self._wanted.items())

        self._lengths = sorted({*self._lengths, max(self._wanted)})
        while True:  # it ends, at the latest, when every length is in use
            more = min((sorted({*self._lengths, own}) for own in self._wanted), key=elements)
            if elements(self._lengths) - elements(more) < _COMPILATION:
                return np.array(self._lengths)[np.searchsorted(self._lengths, wanted)]
            self._lengths = more

    def run(
        self, seed: np.ndarray, values: Values, *parts: str, mesh: Mesh | None = None
    ) -> Iterator[tuple[np.ndarray, list[Any]]]:
        """Batches of rows, with those `parts` of their `Batch`. Rows whose parameters are impossible are left out."""
        census = self.census(seed, values)
        slots = np.asarray(census.slots)
        if slots.max() > MAX_SLOTS:
            culprit = ", ".join(f"{name} = {np.round(x[slots.argmax()], 6)!s}" for name, x in values.items())
            raise ValueError(
                f"A cluster with {culprit} takes an array of {slots.max():.3g} elements, and the limit is "
                f"{MAX_SLOTS}. Narrow the priors."
            )
        lengths = np.zeros(len(slots), int)
        if (possible := slots > 0).any():
            needed = np.maximum(slots[possible], self._shortest)
            lengths[possible] = self._assign(2 ** np.ceil(np.log2(needed)).astype(int))

        cpu = self._cpu_for(values) if mesh is None else None
        batches, programs = [], {}
        for length in np.unique(lengths[lengths > 0]).tolist():
            rows = np.flatnonzero(lengths == length)
            share = max(length, _LEAST_SHARE)
            elements = _ELEMENTS if cpu else at_once(_ELEMENTS, 64, most=share * len(seed) / size(mesh))
            count = size(mesh) * max(elements // share, 1)
            programs[length] = _simulate.given(mesh, self.forward, self.target, length)
            batches += [(i, length, _rows(rows, i, count)) for i in range(0, len(rows), count)]

        def simulate(batch: tuple[int, int, np.ndarray]) -> tuple[np.ndarray, list[Any]]:
            _, length, rows = batch
            with on_device(cpu):
                found = programs[length](take((seed, values, census), rows))
            real = slice(len(np.unique(rows)))
            return rows[real], take(jax.device_get([getattr(found, part) for part in parts]), real)

        # Each length's first batch goes first, so that they compile side by side.
        return threaded_map(simulate, sorted(batches, key=lambda batch: batch[0]), is_spread((mesh, self.target)))

    def _cpu_for(self, values: Values) -> Any:
        """The CPU, if the simulator is sequential and would otherwise run on an accelerator."""
        if (cpu := spare_cpu()) is None:
            return None
        return cpu if eqx.filter_eval_shape(self.forward.simulator, take(values, 0))._is_sequential else None


def _rows(rows: np.ndarray, start: int, count: int) -> np.ndarray:
    """`count` of `rows`, repeating the last if they run out."""
    return rows[np.minimum(start + np.arange(count), len(rows) - 1)]


@eqx.filter_jit
def _floor(target: Distances, census: Census, loses: bool, shifts: bool) -> dict[str, Array]:
    stars, mass = jnp.asarray(census.stars), jnp.asarray(census.mass) * (jnp.nan if shifts else 1)
    floor = target._floor((0 * stars if loses else stars, stars), (0 * mass if loses else mass, mass))
    return {name: jnp.where(jnp.greater(census.slots, 0), least, jnp.inf) for name, least in floor.items()}


class Trial:
    """A model against a catalogue: the `Experiment` that ABC-SMC runs."""

    def __init__(
        self,
        model: Model,
        priors: Mapping[str, Prior],
        effects: tuple[Effect, ...],
        target: Distances,
        names: tuple[str, ...],
    ) -> None:
        fixed = {name: as_float(value) for name, value in priors.items() if not isinstance(value, Distribution)}
        self.priors, self.names = priors, names
        self.clusters = Clusters(Forward(model, fixed, effects), target)
        # An effect of the user's own might do either.
        self._loses = not all(isinstance(effect, Shift) for effect in effects)
        self._shifts = not all(isinstance(effect, Selection) for effect in effects)

    def floor(self, seed: np.ndarray, values: Values) -> np.ndarray:
        floor = _floor(self.clusters.target, self.clusters.census(seed, values), self._loses, self._shifts)
        return np.column_stack([floor[name] for name in self.names])

    def distances(self, seed: np.ndarray, values: Values, mesh: Mesh | None) -> np.ndarray:
        distances = np.full((len(seed), len(self.names)), np.inf)
        for rows, (found,) in self.clusters.run(seed, values, "distances", mesh=mesh):
            distances[rows] = np.column_stack([found[name] for name in self.names])
        return distances
