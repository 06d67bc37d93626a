"""Row numbers that can't be taken for a mask."""

from typing import Any

import numpy as np


class UnexplainedRows(np.ndarray):
    """An array of indices. Inverting them as if they were a mask would silently select the wrong stars."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **options: Any) -> Any:
        if ufunc in (np.invert, np.logical_not):
            raise TypeError(
                "A history's Likelihood.unexplained holds indices, not a mask, so it can't be inverted. "
                "Use like.explained, as in phot.select(like.explained)."
            )
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        return getattr(ufunc, method)(*map(_plain, inputs), **options)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, UnexplainedRows) else value
