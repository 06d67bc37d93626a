"""Many rows through a compiled function, which sees one shape only."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

_BATCH = 50


def in_batches(function: Callable[..., Any], arrays: Any, *args: Any) -> Any:
    """`function(batch, *args)` over the arrays' first axis, in batches of one shape."""
    count, results = len(jax.tree.leaves(arrays)[0]), None
    for start in range(0, count, _BATCH):
        rows = np.arange(start, start + _BATCH).clip(max=count - 1)
        leaves, tree = jax.tree.flatten(function(jax.tree.map(lambda x, rows=rows: x[rows], arrays), *args))
        results = results or [np.empty((count, *x.shape[1:]), x.dtype) for x in leaves]
        for result, values in zip(results, leaves, strict=True):
            result[rows] = values
    return jax.tree.unflatten(tree, results or [])
