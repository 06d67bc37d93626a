"""From the plain data in a fit's `settings` back to the objects that the fit was given."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import numpyro.distributions
from numpyro.distributions import Distribution, transforms

from jaxcluster import distributions
from jaxcluster.inference import Fit
from jaxcluster.inference.priors import describe

# Fits from before `settings["method"]` are known by a key that only one method wrote.
_MARKS = {
    "extinction": "demographics",
    "survey": "demographics",
    "split": "populations",
    "age_edges": "sfh",
    "mass_to_light": "brightest",
    "n_observed": "imf",
}
_TRANSFORMS = ("AffineTransform", "ExpTransform", "SigmoidTransform")
_SHAPES = ("batch_shape", "reinterpreted_batch_ndims")


class OwnCode(ValueError):
    """A record stands for a function or a class of the user's, which no file can hold."""


def require_method(fit: Any, method: str) -> None:
    """Refuse anything but a fit that this method made, in any release."""
    if not isinstance(fit, Fit):
        raise TypeError(f"This needs a fit made by jaxcluster.{method}.fit, not a {type(fit).__name__}.")
    marked = (name for key, name in _MARKS.items() if key in fit.settings)
    found = fit.settings.get("method") or next(marked, None)
    if found != method:
        raise WrongFit(f"This needs a fit made by jaxcluster.{method}.fit" + (f", not {found}." if found else "."))


class WrongFit(TypeError, ValueError):
    """A fit is another method's. Some methods have promised the one kind of error, and some the other."""


def recall(
    fit: Fit,
    name: str,
    given: Any = None,
    *,
    describe: Callable[[Any], Any] = describe,
    rebuild: Callable[[Any], Any] | None = None,
) -> Any:
    """The object that a fit was given as the argument `name`.

    Args:
        fit: New or loaded.
        name: The argument's, which is also its key in `fit.settings`.
        given: The object, if the user has passed it again. It must match the record.
        describe: From such an object to its record. By default that of distributions.
        rebuild: The reverse, which raises `OwnCode` where it can't. By default `rebuilt`.
    """
    record = fit.settings[name]
    if given is not None:
        if not alike(describe(given), record):
            raise ValueError(f"This fit had {name}={_summary(record)}. Pass the same one, or leave it out.")
        return given
    if name in fit._originals:
        return fit._originals[name]
    try:
        return (rebuild or rebuilt)(record)
    except OwnCode as error:
        raise ValueError(f"This fit had your own {error}, which a file can't hold. Pass it as {name}=.") from None


def _summary(record: Any) -> str:
    text = str(record)
    return text if len(text) < 300 else f"{text[:300]}... (see fit.settings)"


def alike(first: Any, second: Any) -> bool:
    """Whether two records agree, in either precision. Keys that only one release writes don't count."""
    if isinstance(first, dict) and isinstance(second, dict):
        return all(alike(first[key], second[key]) for key in first.keys() & second.keys())
    if isinstance(first, list) and isinstance(second, list):
        return len(first) == len(second) and all(map(alike, first, second))
    if isinstance(first, int | float) and isinstance(second, int | float):
        return bool(np.isclose(first, second, rtol=1e-5, atol=1e-12))
    return bool(first == second)


def distribution_named(name: str) -> Callable[..., Distribution] | None:
    """One of NumPyro's distributions, or one of this package's."""
    for package in (distributions, numpyro.distributions):
        if name[:1].isupper() and name in package.__all__:
            return getattr(package, name)
    return None


def rebuilt(record: Any) -> Any:
    """The reverse of `describe`, for numbers and for the distributions of NumPyro and of this package."""
    if not isinstance(record, dict):
        is_nested = isinstance(record, list) and any(isinstance(element, dict) for element in record)
        return [rebuilt(element) for element in record] if is_nested else record and np.asarray(record, dtype=float)
    if "transform" in record:
        return _transform(record)

    name = record["distribution"]
    if record.get("own") or (kind := distribution_named(name)) is None:
        raise OwnCode(name)
    known = _arguments(record)
    try:
        distribution = kind(**{key: known[key] for key in inspect.signature(kind).parameters if key in known})
    except (TypeError, ValueError):
        raise OwnCode(name) from None
    if not alike(describe(distribution), record):
        raise OwnCode(name)
    return distribution


def _arguments(record: Mapping[str, Any]) -> dict[str, Any]:
    """Under every name that a constructor may have for them."""
    known = {key: value if key in _SHAPES else rebuilt(value) for key, value in record.items() if key != "distribution"}
    if "base_dist" in known:
        known["base_distribution"] = known["base_dist"]
    if "scale_tril" in known:  # a multivariate normal takes one of its three matrices
        known |= {"covariance_matrix": None, "precision_matrix": None}
    if "edges" in known:  # of a power law
        known |= {"low": known["edges"][0], "high": known["edges"][-1], "index": known["indices"][0]}
    return known


def _transform(record: Mapping[str, Any]) -> transforms.Transform:
    name = record["transform"]
    if name not in _TRANSFORMS:
        raise OwnCode(name)
    return getattr(transforms, name)(**{key: rebuilt(value) for key, value in record.items() if key != "transform"})
