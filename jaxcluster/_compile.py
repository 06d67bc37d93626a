"""Compiled programs that are quick to make, to call, and to find again in JAX's cache."""

import threading
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from numpyro.distributions import Distribution

# XLA's options for a CPU. Those that the installed JAX doesn't know are left out.
_WIDE_VECTORS = ("xla_cpu_prefer_vector_width", 512)  # where the processor has them
_OLDER_GENERATOR = ("xla_cpu_use_fusion_emitters", False)  # compiles in two thirds of the time; some loops run slower
_EFFORT = "xla_backend_optimization_level"
# The modules whose distributions are known to take traced real numbers. A user's own may branch on its arguments.
_OF_REAL_NUMBERS = (
    "jaxcluster.",
    *(f"numpyro.distributions.{name}" for name in ("continuous", "truncated", "distribution")),
)

Options = tuple[tuple[str, Any], ...]


class _Place(NamedTuple):
    """Of a leaf in a flattened pytree."""

    number: int
    is_real: bool  # whether it is an argument of a distribution that takes any real number there


class _Layout(NamedTuple):
    """All of a pytree but its arrays. `others` has None in the place of each."""

    structure: Any
    others: tuple[Any, ...]
    kinds: tuple[type, ...]  # of those, since 1, 1.0 and True are equal

    def filled(self, arrays: list[Any]) -> Any:
        leaves = list(self.others)
        numbers = [place.number for place in _places(self.structure) if leaves[place.number] is None]
        for number, array in zip(numbers, arrays, strict=True):
            leaves[number] = array
        return jax.tree.unflatten(self.structure, leaves)


def _apart(tree: Any) -> tuple[_Layout, list[Any]]:
    """A prior's numbers count as arrays, so that other values of them compile nothing."""
    leaves, structure = jax.tree.flatten(tree)
    arrays = []
    for number, is_real in _places(structure):
        leaf = leaves[number]
        if is_real and isinstance(leaf, int | float):
            leaf = np.asarray(leaf, jax.dtypes.canonicalize_dtype(float))
        if eqx.is_array(leaf):
            arrays.append(leaf)
            leaves[number] = None
    return _Layout(structure, tuple(leaves), tuple(map(type, leaves))), arrays


@lru_cache(maxsize=256)
def _places(structure: Any) -> list[_Place]:
    """The leaves, in an order that is the same in every process.

    NumPyro orders a distribution's fields by the hashes of their names. A program that took them so would differ from
    run to run, and miss the cache.
    """

    def in_order(node: Any, first: int, is_real: bool) -> list[_Place]:
        if not (children := node.children()):
            return [_Place(first, is_real)] * node.num_leaves
        order = np.arange(len(children))
        if issubclass(kind := node.node_data()[0], Distribution):
            is_real = kind.__module__.startswith(_OF_REAL_NUMBERS)
            if len(names := kind.gather_pytree_data_fields()) == len(children):
                order = np.argsort(names)
        starts = first + np.cumsum([0] + [child.num_leaves for child in children])
        return [place for k in order for place in in_order(children[k], int(starts[k]), is_real)]

    return in_order(structure, 0, False)


@cache
def _known(options: Options) -> dict[str, Any]:
    def is_known(name: str, value: Any) -> bool:
        try:
            jax.jit(lambda x: x).lower(0).compile({name: value})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in options if jax.default_backend() == "cpu" and is_known(name, value)}


class Program:
    """A function of pytrees that returns arrays, compiled as by `equinox.filter_jit`.

    It has its own compiler options, so it is called from Python, and never inside another compiled function.
    """

    def __init__(self, function: Callable[..., Any], options: Options) -> None:
        self.function = function
        self._options = options
        self._jitted: Any = None
        self._lock = threading.Lock()

    def __call__(self, *args: Any) -> Any:
        return self.given(*args)()

    def given(self, *first: Any) -> Callable[..., Any]:
        """The function with its first arguments fixed. The rest must be arrays. It suits many calls in a row."""

        def whole(layout: _Layout, arrays: list[Any], *rest: Any) -> Any:
            return self.function(*layout.filled(arrays), *rest)

        with self._lock:
            if self._jitted is None:  # not before, since asking for the options starts JAX's devices
                whole.__name__ = self.function.__name__
                self._jitted = jax.jit(whole, static_argnums=0, compiler_options=_known(self._options))
        return partial(self._jitted, *_apart(first))


def long_running(function: Callable[..., Any]) -> Program:
    """Decorate a function that runs for far longer than it takes to compile, such as a Markov chain."""
    return Program(function, (_WIDE_VECTORS,))


def often_running(function: Callable[..., Any]) -> Program:
    """Decorate a function that runs for about as long as it takes to compile."""
    return Program(function, (_WIDE_VECTORS, _OLDER_GENERATOR))


def short_running(function: Callable[..., Any]) -> Program:
    """Decorate a function that takes longer to compile than to run."""
    return Program(function, (_WIDE_VECTORS, _OLDER_GENERATOR, (_EFFORT, 1)))


def barely_running(function: Callable[..., Any]) -> Program:
    """Decorate a function that runs for milliseconds. Its code is not optimised."""
    return Program(function, (_OLDER_GENERATOR, (_EFFORT, 0)))


def shapes_of(function: Callable[..., Any], args: tuple[Any, ...], remember: bool) -> Any:
    """What a function says of the shapes of its traced arguments, without computing. It must return no array.

    If it is to `remember`, arguments like those of an earlier call are not traced again.
    """
    layout, arrays = _apart(args)
    forms = tuple(
        jax.ShapeDtypeStruct(array.shape, jax.dtypes.canonicalize_dtype(array.dtype, True)) for array in arrays
    )
    return (_remembered if remember else _traced)(function, layout, forms)


def _traced(function: Callable[..., Any], layout: _Layout, forms: tuple[jax.ShapeDtypeStruct, ...]) -> Any:
    results = []
    jax.eval_shape(lambda arrays: results.append(function(*layout.filled(arrays))), list(forms))
    return results[0]


_remembered = lru_cache(maxsize=64)(_traced)
