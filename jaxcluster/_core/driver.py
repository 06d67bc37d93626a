"""The one way from a problem to its fit: sample, record, finish, check and warn."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxcluster._core.problem import Problem
from jaxcluster._util import Key, as_key
from jaxcluster.inference import Fit
from jaxcluster.inference.posterior import announce


def solve(key: Key, like: Any, problem: Problem, prior_only: bool, options: Mapping[str, Any]) -> Fit:
    """Fit a problem, and raise the fit's warnings.

    Args:
        key: A JAX random key, or a whole number.
        like: The method's likelihood.
        problem: What is fitted.
        prior_only: Whether to ignore the data.
        options: The sampler's.
    """
    return announce(solve_quietly(key, like, problem, prior_only, options))


def solve_quietly(key: Key, like: Any, problem: Problem, prior_only: bool, options: Mapping[str, Any]) -> Fit:
    """`solve`, with the fit's warnings recorded but not raised."""
    key = as_key(key)
    fit = recorded(problem.sample(key, like, prior_only, options), problem, prior_only)
    later_key = jax.random.fold_in(key, 1)
    fit = safely(fit, lambda fit: problem.finish(later_key, like, fit))
    if not prior_only:
        fit = safely(fit, lambda fit: with_warnings(fit, *problem.checks(later_key, like, fit)))
    return fit


def recorded(fit: Fit, problem: Problem, prior_only: bool) -> Fit:
    """The fit, with the record of its problem."""
    settings = fit.settings | problem.settings() | {"prior_only": bool(prior_only)}
    return dataclasses.replace(fit, settings=settings, _originals=problem.originals())


def with_settings(fit: Fit, **entries: Any) -> Fit:
    """The fit, with more in its `settings`."""
    return dataclasses.replace(fit, settings=fit.settings | entries)


def with_warnings(fit: Fit, *messages: str) -> Fit:
    """The fit, with more warnings. They are not raised."""
    return dataclasses.replace(fit, warnings=(*fit.warnings, *messages))


def safely(fit: Fit, step: Callable[[Fit], Fit]) -> Fit:
    """`step(fit)`; or the fit with a warning, since neither Ctrl-C nor a failed check may cost the user the draws."""
    try:
        return step(fit)
    except KeyboardInterrupt:
        fit = with_settings(fit, interrupted=True)
        return with_warnings(fit, "The run was interrupted before the fit had been compared with the catalogue.")
    except (ValueError, NotImplementedError, MemoryError) as error:
        return with_warnings(fit, f"The fit could not be compared with the catalogue: {error!r}")


def require_likelihood(like: Any, *kinds: type) -> None:
    """Refuse anything but one of these classes, all of which belong to one method."""
    if not isinstance(like, kinds):
        method = kinds[0].__module__.split(".")[1]
        wanted = " or ".join(f"{method}.{kind.__name__}" for kind in kinds)
        module = type(like).__module__.split(".")
        owner = f"{module[1]}." if module[0] == "jaxcluster" and len(module) > 2 else ""
        raise TypeError(f"This takes a {wanted}, not {owner}{type(like).__name__}. Any random key comes before it.")
