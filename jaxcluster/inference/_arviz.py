"""The one place that knows how ArviZ 0.23 and 1.x differ."""

import warnings
from types import ModuleType
from typing import Any

import xarray as xr


def arviz() -> ModuleType:
    """ArviZ, imported on first use because that is slow, and without 0.23's notice about 1.0."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        warnings.simplefilter("ignore", DeprecationWarning)
        import arviz

    return arviz


def assemble(groups: dict[str, xr.Dataset]) -> Any:
    """What the installed ArviZ works on: InferenceData before 1.0, and a DataTree since."""
    if arviz().__version__.startswith("0."):
        return arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
