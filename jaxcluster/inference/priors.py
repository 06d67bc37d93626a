"""Priors given as a dictionary, in which a number fixes a parameter."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution

from jaxcluster._util import as_float

Prior: TypeAlias = Distribution | ArrayLike


def merge(defaults: Mapping[str, Prior], given: Mapping[str, Prior] | None) -> dict[str, Prior]:
    """The defaults with the user's priors in their place, checked against them."""
    given = given or {}
    if unknown := [name for name in given if name not in defaults]:
        raise ValueError(f"This model has no parameter {', '.join(unknown)}. It has {', '.join(defaults)}.")
    for name, prior in given.items():
        if not isinstance(prior, Distribution) and (isinstance(prior, tuple | str) or np.isnan(prior).any()):
            raise TypeError(
                f"The prior for {name} must be a NumPyro distribution, or a number to fix it: not {prior!r}."
            )
        if _shape(prior) != _shape(defaults[name]):
            raise ValueError(f"The prior for {name} must have the shape {_shape(defaults[name])}, not {_shape(prior)}.")
    return {name: p if isinstance(p, Distribution) else as_float(p) for name, p in {**defaults, **given}.items()}


def _shape(prior: Prior) -> tuple[int, ...]:
    return prior.shape() if isinstance(prior, Distribution) else np.shape(prior)


def draw(name: str, prior: Prior) -> Array:
    """Inside a NumPyro model: sample the parameter, or take its fixed value."""
    return as_float(numpyro.sample(name, prior) if isinstance(prior, Distribution) else prior)


def describe(prior: Any) -> Any:
    """A prior as JSON can hold it, for the record."""
    if not isinstance(prior, Distribution):
        return np.asarray(prior).tolist()
    names = [*(["base_dist"] if hasattr(prior, "base_dist") else []), *prior.arg_constraints]
    return {
        "distribution": type(prior).__name__,
        **{n: describe(getattr(prior, n)) for n in names if hasattr(prior, n)},
    }
