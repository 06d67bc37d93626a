"""What an object holds, as plain data on the host, so that equal inputs are known as equal on any machine."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from numpyro.distributions import Distribution

Describe = Callable[[Any], str]


def later_field() -> Any:
    """A module's optional field that is no part of its identity while it is None, so that older checkpoints resume."""
    return eqx.field(default=None, metadata={"later": True})


def _name_of(code: Any) -> str:
    return getattr(code, "__qualname__", type(code).__qualname__)


def plain(value: Any, describe: Describe = _name_of) -> Any:
    """`value` as dicts, lists, NumPy arrays, numbers and strings. Static fields and classes' names are leaves too.

    An object with a method `_identity` stands for what that returns.

    Args:
        value: Any input of a likelihood.
        describe: Gives a string for what is no data, such as a function. By default that is its name.
    """
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, jax.Array | np.ndarray) and not isinstance(value, jax.core.Tracer):
        return np.asarray(value)
    if isinstance(value, list | tuple):
        if _are_scalars(value):
            return list(value)
        return [plain(entry, describe) for entry in value]
    if isinstance(value, Mapping):
        return {str(name): plain(entry, describe) for name, entry in value.items()}
    if hasattr(value, "_identity"):
        return plain(value._identity(), describe)
    if (fields := _fields(value)) is not None:
        is_ours = type(value).__module__.startswith("jaxcluster.")  # a user's class may hold more than its fields
        return [type(value).__name__ if is_ours else describe(value), plain(fields, describe)]
    return describe(value)


def _are_scalars(values: Sequence[Any]) -> bool:
    """Such a list may be a million ids long, and is taken whole."""
    return set(map(type, values)) <= {str, int, float, bool}


def _fields(value: Any) -> dict[str, Any] | None:
    """The data in a module or a distribution, or None for anything else."""
    if isinstance(value, eqx.Module):
        fields = {field: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {
            field.name: entry for field, entry in fields.items() if entry is not None or "later" not in field.metadata
        }
    if isinstance(value, Distribution):
        return {name: vars(value).get(name) for name in value.gather_pytree_data_fields()}
    return None


def digest(value: Any, describe: Describe = _name_of) -> str:
    """A SHA-256 of `plain(value, describe)`, in hexadecimal."""
    total = hashlib.sha256()

    def add(node: Any) -> None:
        if isinstance(node, dict):
            add([[name, node[name]] for name in sorted(node)])
        elif isinstance(node, list) and not _are_scalars(node):
            total.update(f"list of {len(node)}:".encode())
            for entry in node:
                add(entry)
        elif isinstance(node, np.ndarray):
            total.update(f"{node.shape}{node.dtype}:".encode())
            total.update(np.ascontiguousarray(node).reshape(-1).view(np.uint8).data)
        else:
            total.update(f"{node!r},".encode())

    add(plain(value, describe))
    return total.hexdigest()
