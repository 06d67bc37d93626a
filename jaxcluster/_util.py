"""Small helpers that every layer needs."""

import inspect
import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial, wraps
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from tqdm import tqdm

from jaxcluster._units import DIMENSIONLESS, in_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])
Key: TypeAlias = PRNGKeyArray | int
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")  # Okabe and Ito's


class JaxclusterWarning(UserWarning):
    """A result needs a second look before it is published."""


def warn(message: str) -> None:
    """Give a `JaxclusterWarning` at the line of the user's own code that led to it."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("jaxcluster", "equinox"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, JaxclusterWarning, stacklevel=level)


def as_float(x: Any, unit: str = DIMENSIONLESS, name: str = "This number") -> Array:
    """`x` as a JAX array of the working precision. If it has a unit of its own, it is converted to `unit`."""
    x = in_unit(x, unit, name)
    if isinstance(x, np.ndarray):  # converted on the host, since XLA would compile a cast for each shape
        x = x.astype(jax.dtypes.canonicalize_dtype(float), copy=False)
    return jnp.asarray(x, dtype=float)


def is_concrete(*trees: Any) -> bool:
    """Whether the values are known now, so that they can be checked, rather than traced."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def safe_log(x: ArrayLike) -> Array:
    """Natural log that gives -inf, and a zero gradient, wherever `x` is not positive."""
    positive = jnp.greater(x, 0)
    return jnp.where(positive, jnp.log(jnp.where(positive, x, 1.0)), -jnp.inf)


def as_key(key: Key) -> PRNGKeyArray:
    """A JAX random key, from one of those or from a whole number."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not 0 <= key < 2**32:  # without float64, JAX would drop the higher bits
            raise ValueError(f"A seed is a whole number from 0 to 2**32 - 1, not {key}.")
        return jax.random.key(np.uint32(key))
    if isinstance(key, jax.Array | np.ndarray):
        if jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key) or (key.ndim and key.dtype == np.uint32):
            return key  # type: ignore[return-value]
        if not key.ndim and key.dtype.kind in "iu":
            return jax.random.key(key)
    raise TypeError(f"key must be a whole number or a JAX random key, and comes first; not {type(key).__name__}.")


def has_namesake(hint: str) -> Callable[[Function], Function]:
    """Decorate the `__init__` of a class that shares its name. Arguments that don't fit get the hint."""

    def decorate(init: Any) -> Any:
        signature = inspect.signature(init)

        @wraps(init)
        def checked(self: Any, *args: Any, **kwargs: Any) -> None:
            try:
                signature.bind(self, *args, **kwargs)
            except TypeError as error:
                raise TypeError(f"{type(self).__name__}: {error}. {hint}") from None
            init(self, *args, **kwargs)

        return checked

    return decorate


def numpy_rng(key: Key) -> np.random.Generator:
    """A NumPy generator seeded by a JAX key, for set-up that needs float64 in either precision."""
    return np.random.default_rng(np.asarray(jax.random.bits(as_key(key), (4,), jnp.uint32)))


def progress_bar(steps: Iterable[Any] | None, label: str, show: bool, total: int | None = None) -> tqdm:
    """A bar that appears in terminals and notebooks, and stays out of logs."""
    notebook = "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")
    widgets = notebook and find_spec("ipywidgets")  # without it, a notebook gets a line of text
    bar = import_module("tqdm.notebook").tqdm if widgets else tqdm
    return bar(steps, desc=label, total=total, disable=True if not show else False if notebook else None, leave=False)


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = (6, 3.8)) -> "Axes":
    import matplotlib.pyplot as plt  # here, since it is slow to import

    return plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def host_cores() -> list[int]:
    """The numbers of those that this process may use, which under a batch system are fewer than the machine's."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else list(range(os.cpu_count() or 1))


def host_threads() -> int:
    return min(len(host_cores()), 8)


def is_spread(tree: Any) -> bool:
    """Whether a pytree has a mesh of several devices, or an array that lies on several, as their results do."""
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, Mesh) and leaf.size > 1:
            return True
        if isinstance(leaf, jax.Array) and is_concrete(leaf) and len(leaf.sharding.device_set) > 1:
            return True
    return False


def _captured(function: Callable[..., Any]) -> list[Any]:
    """The arguments of a `partial`, or the variables of a closure."""
    if isinstance(function, partial):
        return [*function.args, *function.keywords.values()]
    captured = []
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # a variable that is not yet set
            captured.append(cell.cell_contents)
    return captured


@contextmanager
def workers(spread: bool = False) -> Iterator[Callable[..., Future]]:
    """A `submit` to a few threads, for jitted calls that XLA would run on one core.

    Work that is `spread` over devices is done at once instead. Its programs wait for each other, so all devices must
    start them in one order.
    """
    if spread:
        yield _done_now
        return
    x64, device = jax.enable_x64.value, jax.default_device.value

    def call(function: Callable[..., Any], *args: Any) -> Any:
        # Settings made in a `with` block belong to one thread, so hand the caller's on.
        with jax.enable_x64(x64), jax.default_device(device):
            return function(*args)

    pool = ThreadPoolExecutor(host_threads())
    try:
        yield lambda *job: pool.submit(call, *job)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _done_now(function: Callable[..., Any], *args: Any) -> Future:
    future: Future = Future()
    future.set_result(function(*args))
    return future


def threaded_map(function: Callable[[Any], Result], items: Iterable[Any], spread: bool = False) -> Iterator[Result]:
    """Map over `workers`, in order. It runs only a little ahead, so that results don't pile up.

    The work also counts as `spread` if the function has captured a mesh, or arrays that lie on several devices.
    """
    with workers(spread or is_spread(_captured(function))) as submit:
        pending: deque[Future] = deque()
        for item in items:
            pending.append(submit(function, item))
            if len(pending) > 32 or pending[0].done():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def real_number(name: str, value: Any) -> float:
    """One pure number, of any of Python's, NumPy's or JAX's types."""
    number = np.asarray(in_unit(value, DIMENSIONLESS, name))
    if number.ndim or not (number.dtype.kind in "iuf" or type(value) is int):
        raise NotANumber(f"{name} must be a number, not {value!r}.")
    return float(number)


def positive_int(name: str, value: Any, most: float = np.inf) -> int:
    """A count, which may be written as a float such as 1e7. One above `most` is refused as too large to be meant."""
    number = real_number(name, value)
    if not (number >= 1 and number.is_integer()):
        raise ValueError(f"{name} must be a positive whole number, not {value}.")
    if number > most:
        raise TooLarge(f"{name} = {number:,.0f} is more than can be run. Lower {name}: the most is {most:,.0f}.")
    return int(number)


class NotANumber(TypeError, ValueError):
    """Something else stands where a number belongs."""


class TooLarge(MemoryError, ValueError):
    """A job is refused before it starts, since it cannot fit in memory."""


def machine_memory() -> float:
    """In bytes: the machine's, or its container's limit."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def require_memory(needed: float, job: str, remedy: str) -> None:
    if needed > (there := machine_memory()):
        raise TooLarge(
            f"{job} needs about {needed / 1e9:,.1f} GB, and this machine has {there / 1e9:,.1f} GB. {remedy}"
        )


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary file beside `path`, which takes its place only if the block succeeds."""
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    temporary = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())  # or a power cut could leave an empty file under the good name
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
