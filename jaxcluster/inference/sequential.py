"""Long loops of small steps stay on the CPU, since an accelerator starts its programs anew for every step."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax


def spare_cpu() -> Any:
    """The CPU, if JAX would otherwise use an accelerator that the user has not asked for by `jax.default_device`."""
    if jax.default_backend() == "cpu" or jax.default_device.value is not None:
        return None
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None


def on_device(device: Any) -> AbstractContextManager[Any]:
    """A block whose programs run on that device. None changes nothing."""
    return nullcontext() if device is None else jax.default_device(device)
