"""Work spread over several devices, and sized to one.

Everything is split along one axis of a `Mesh`, and every result comes back whole on every device. So the code around
it is the same for one device, for several, and for several processes. A mesh of None means the default device.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from jaxcluster._util import TooLarge

Devices: TypeAlias = Sequence[jax.Device] | None  # type: ignore[name-defined]

_AXIS = "jaxcluster"
_SHARE = 64  # one batch's arrays may fill the device's memory divided by this
_MOST_DOUBLINGS = 8


def check_devices(devices: Any) -> None:
    if not isinstance(devices, Sequence) or not devices or not all(isinstance(d, jax.Device) for d in devices):
        raise TypeError(f"devices takes a list of JAX's devices, such as jax.devices(), not {devices!r}.")
    if len(set(devices)) < len(devices):
        raise ValueError("A device is listed twice in devices.")


def make_mesh(devices: Devices) -> Mesh | None:
    if devices is None:
        return None
    check_devices(devices)
    owned = np.bincount([device.process_index for device in devices], minlength=jax.process_count())
    if owned[jax.process_index()] < len(devices) and np.ptp(owned):
        raise ValueError("devices must all belong to this process, or equally many to each process.")
    mesh = Mesh(np.array(sorted(devices, key=lambda device: device.process_index)), (_AXIS,))
    _require_one_hash_seed(mesh)
    return mesh


@cache
def _require_one_hash_seed(mesh: Mesh) -> None:
    """NumPyro orders a distribution's fields by the hashes of their names, and so a program's arguments too."""
    if len(np.unique(gather(mesh, hash(_AXIS)))) > 1:
        raise RuntimeError(
            "Start every process with PYTHONHASHSEED=0 in its environment. Without one hash seed they compile "
            "different programs, which can wait for each other for ever."
        )


def mesh_in(tree: Any) -> Mesh | None:
    """That of any likelihood in the tree."""
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: getattr(node, "_mesh", None) is not None)
    return next((node._mesh for node in nodes if getattr(node, "_mesh", None) is not None), None)


def size(mesh: Mesh | None) -> int:
    return 1 if mesh is None else mesh.size


def process(mesh: Mesh | None) -> tuple[int, int]:
    """This process's number among those that share the work, and how many they are."""
    return (jax.process_index(), jax.process_count()) if mesh is not None and mesh.is_multi_process else (0, 1)


def gather(mesh: Mesh | None, values: Any) -> np.ndarray:
    """A small array from each process, stacked. It goes as bytes, so that float64 survives."""
    values = np.asarray(values)
    if process(mesh)[1] == 1:
        return values[None]
    each = multihost_utils.process_allgather(np.frombuffer(values.tobytes(), np.uint8))
    return np.frombuffer(np.asarray(each).tobytes(), values.dtype).reshape(-1, *values.shape)


def whole(mesh: Mesh | None, tree: Any) -> Any:
    """The arrays, with a full copy on each device."""
    return tree if mesh is None else _whole(mesh, tree)


@partial(jax.jit, static_argnums=0)
def _whole(mesh: Mesh, tree: Any) -> Any:
    return jax.lax.with_sharding_constraint(tree, NamedSharding(mesh, PartitionSpec()))


def place(mesh: Mesh | None, values: Any, axis: int = 0) -> Array:
    """An array that every process has, split along an axis. Its last row is repeated to make the parts equal."""
    if mesh is None:
        return jnp.asarray(values)
    host = np.asarray(values)
    host = host.take(_padded(host.shape[axis], mesh), axis)
    sharding = NamedSharding(mesh, PartitionSpec(*[None] * (axis % host.ndim), _AXIS))
    return jax.make_array_from_callback(host.shape, sharding, lambda index: host[index])


def place_own(mesh: Mesh | None, rows: np.ndarray) -> Array:
    """One array from each process's own rows, which are dealt to its devices in turn. All must have equally many."""
    if mesh is None:
        return jnp.asarray(rows)
    local = mesh.local_devices
    parts = [jax.device_put(rows[k :: len(local)], device) for k, device in enumerate(local)]
    shape = len(parts[0]) * mesh.size, *rows.shape[1:]
    return jax.make_array_from_single_device_arrays(shape, NamedSharding(mesh, PartitionSpec(_AXIS)), parts)


def _padded(count: int, mesh: Mesh) -> np.ndarray:
    return np.minimum(np.arange(count + -count % mesh.size), count - 1)


def each(mesh: Mesh | None, function: Callable[..., Any], rows: Any, *shared: Any) -> Any:
    """`function(rows, *shared)` for each device's part of the rows, stacked. The parts must be equal."""
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def own(rows: Any, arrays: Any) -> Any:
        return jax.tree.map(lambda x: x[None], function(rows, *eqx.combine(arrays, rest)))

    if mesh is None:
        return own(rows, arrays)
    split, copied = PartitionSpec(_AXIS), PartitionSpec()
    # Each device runs its own loops to their own ends, which the check of what varies would not allow.
    spread = jax.shard_map(own, mesh=mesh, in_specs=(split, copied), out_specs=split, check_vma=False)
    return whole(mesh, spread(rows, arrays))


def over(mesh: Mesh | None, function: Callable[..., Any], rows: Any, *shared: Any) -> Any:
    """`function(rows, *shared)`, which gives a result for each row. There may be any number of them."""
    if mesh is None:
        return function(rows, *shared)
    count = len(jax.tree.leaves(rows)[0])
    results = each(mesh, function, jax.tree.map(lambda x: x[_padded(count, mesh)], rows), *shared)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)


def device_memory() -> float | None:
    """An accelerator's, in bytes. None on a CPU."""
    if jax.default_backend() == "cpu":
        return None
    return (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 4e9)


def require_device_memory(needed: float, job: str, remedy: str, mesh: Mesh | None = None) -> None:
    """Refuse arrays of so many bytes if an accelerator, or those of the mesh together, can't hold them."""
    if (each := device_memory()) is not None and needed > each * size(mesh):
        raise TooLarge(
            f"{job} needs about {needed / 1e9:,.1f} GB on the GPU, which has {each * size(mesh) / 1e9:,.1f} GB. "
            f"{remedy} Or run on the CPU, with JAX_PLATFORMS=cpu."
        )


def at_once(on_cpu: int, bytes_each: float, most: float = np.inf) -> int:
    """A batch's size: what suits a CPU's cache, doubled for as long as an accelerator's memory allows.

    It stops doubling once it holds `most`, the number of items that there are.
    """
    if (memory := device_memory()) is None:
        return on_cpu
    allowed = np.floor(np.log2(memory / _SHARE / bytes_each / on_cpu))
    needed = np.ceil(np.log2(max(most, 1) / on_cpu))
    return on_cpu * 2 ** int(np.clip(min(allowed, needed), 0, _MOST_DOUBLINGS))
