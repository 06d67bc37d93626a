"""What a timing is stated with."""

import os
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax


def machine() -> str:
    """A line on the hardware and the versions."""
    return f"{os.cpu_count()} cores, {jax.default_backend()}, Python {platform.python_version()}, JAX {jax.__version__}"


@contextmanager
def timed(label: str) -> Iterator[None]:
    """Print how long the block took."""
    wall = time.perf_counter()
    cpu = time.process_time()
    yield
    print(f"{label}: {time.perf_counter() - wall:.1f} s ({time.process_time() - cpu:.1f} CPU-s)", flush=True)
