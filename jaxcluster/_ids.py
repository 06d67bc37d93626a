"""The names by which a likelihood knows its objects."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxcluster._opaque import Opaque


def keep_ids(given: Iterable[Any] | None, count: int) -> Opaque:
    """The ids of `count` objects: whole numbers as they are, others as strings, and for None the rows from 1."""
    if given is None:
        return Opaque(tuple(range(1, count + 1)))
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, Iterable):
        raise ValueError(f"ids needs a name for each of the {count} objects, not {given!r}.")
    ids = [name.decode() if isinstance(name, bytes) else name for name in given]
    if len(ids) != count:
        raise ValueError(f"ids needs a name for each of the {count} objects, but has {len(ids)}.")
    are_numbers = all(isinstance(name, int | np.integer) for name in ids)
    return Opaque(tuple(map(int if are_numbers else str, ids)))


def on_host(kept: Opaque, name: str) -> np.ndarray:
    """What a likelihood keeps for its attribute `name`, as an array."""
    if kept.value is None:
        raise ValueError(
            f"This likelihood's attribute {name} is not known inside a traced function, nor once its arrays have "
            "been changed there. Take it from the likelihood that you built."
        )
    return np.array(kept.value)
