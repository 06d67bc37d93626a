"""The samplers' options. Each is declared and documented here, once for all functions that take it."""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypedDict, get_args, get_type_hints

import numpy as np

from jaxcluster._devices import Devices, check_devices
from jaxcluster._util import Function, positive_int, real_number
from jaxcluster.inference.checkpoint import Location

Sampler = Literal["auto", "nuts", "metropolis", "smc", "optimum"]


class RunOptions(TypedDict, total=False):
    """Those of every sampler.

    Attributes:
        devices: Such as `jax.devices()`, to share the chains or simulations among them.
        progress: Whether to show progress bars. True by default.
        checkpoint: A file in which to keep the progress. The same call then resumes from it, with the same result.
    """

    devices: Devices
    progress: bool
    checkpoint: Location


class ChainOptions(RunOptions, total=False):
    """Those of every Markov chain.

    Attributes:
        chains: How many: 4 by default, or 16 for reversible jump at one temperature.
        warmup: Tuning steps in each chain: by default 300 for NUTS, 3000 for Metropolis and 2000 for reversible jump.
        draws: Kept from each chain: by default 500 for NUTS (1600 for a `Survey`), and otherwise 1000.
        thin: Steps from one draw to the next, 10 by default. NUTS keeps every draw.
        chain_method: "threads", the default on a CPU, or "vectorized", the default elsewhere.
    """

    chains: int | None
    warmup: int | None
    draws: int | None
    thin: int | None
    chain_method: Literal["threads", "vectorized"] | None


class PosteriorOptions(ChainOptions, total=False):
    """Those of a fit that finds the modes of a NumPyro model, and samples from the best.

    Attributes:
        sampler: "auto" for the quickest that passes its checks: importance sampling from the optimiser's modes, or
            else NUTS. Or "nuts"; "metropolis" for adaptive Metropolis; "smc" for tempered sequential Monte Carlo; or
            "optimum" for no more than the best fit, with rough errors. The default is "nuts", but for a
            `populations.Survey` it is "smc".
        walkers: Of SMC, which step together: 256 by default, or 96 for a `Survey` that has parallaxes.
        starts: Of the optimiser that finds the modes, 16 by default.
        initial: Starting values of some parameters, by name. The optimiser draws the others from their priors.
        target_accept: Of NUTS, 0.9 by default. Raise it if there are divergences.
    """

    sampler: Sampler
    walkers: int
    starts: int
    initial: Mapping[str, Any]
    target_accept: float


class AbcOptions(RunOptions, total=False):
    """Those of approximate Bayesian computation.

    Attributes:
        particles: Of ABC, 1000 by default.
        generations: The most to run, 5 by default.
        oversample: The first generation is the closest of this many simulations for each particle, 10 by default.
        quantile: Of one generation's distances, which gives the next one's tolerances. 0.25 by default.
        tolerance: Tolerances fall no lower than this, and the run ends when all have reached it. A number,
            a list, or a dictionary by the distances' names. 0 by default.
        max_simulations: The budget, 10^6 by default.
        min_acceptance: Abandon a generation that accepts a smaller share of its proposals, 10^-4 by default.
    """

    particles: int
    generations: int
    oversample: int
    quantile: float
    tolerance: float | Sequence[float] | Mapping[str, float]
    max_simulations: int
    min_acceptance: float


class PosteriorOrAbcOptions(PosteriorOptions, AbcOptions, total=False):
    """Those of a function that chooses its sampler."""


_DOCUMENTED = (PosteriorOptions, ChainOptions, AbcOptions, RunOptions)
# The greatest of each count. A limit on the work, such as `generations`, may be as high as one likes.
_COUNTS = {
    "chains": 10**5,
    "warmup": 10**8,
    "draws": 10**8,
    "thin": 10**6,
    "starts": 10**6,
    "walkers": 10**6,
    "particles": 10**8,
    "oversample": 10**8,
    "generations": np.inf,
    "max_simulations": np.inf,
}
_SHARES = ("target_accept", "quantile", "min_acceptance")
_CHOICES = {"sampler": get_args(Sampler), "chain_method": ("threads", "vectorized")}


def check(given: Mapping[str, Any]) -> None:
    """Refuse any option that is wrong in itself, whatever the model and the sampler. It computes nothing.

    Args:
        given: Options by name. None stands for the default, and a name that is no option is passed over.
    """
    for name, value in given.items():
        if value is None:
            continue
        if name in _COUNTS:
            positive_int(name, value, most=_COUNTS[name])
        elif name in _SHARES and not 0 < real_number(name, value) < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value}.")
        elif name in _CHOICES and not (isinstance(value, str) and value in _CHOICES[name]):
            choices = " or ".join(f'"{choice}"' for choice in _CHOICES[name])
            raise ValueError(f"{name} must be {choices}, not {value!r}.")
        elif name == "progress" and not isinstance(value, int | np.bool_):
            raise TypeError(f"progress must be True or False, not {value!r}.")
        elif name == "initial" and not isinstance(value, Mapping):
            raise TypeError(f'initial takes a dictionary, such as {{"log_age": 8.0}}, not {type(value).__name__}.')
        elif name == "tolerance":
            _check_tolerance(value)
        elif name == "checkpoint":
            _check_checkpoint(value)
        elif name == "devices":
            check_devices(value)


def _check_tolerance(tolerance: Any) -> None:
    if isinstance(tolerance, Mapping):
        tolerance = list(tolerance.values())
    is_list = isinstance(tolerance, list | tuple) or np.ndim(tolerance) > 0
    for number in tolerance if is_list else [tolerance]:
        if not real_number("tolerance", number) >= 0:
            raise ValueError(f"tolerance must be 0 or more, not {number}.")


def _check_checkpoint(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f'checkpoint takes the name of a file, such as "run.h5", not {path!r}.')
    if os.path.isdir(os.fspath(path) or "."):
        raise ValueError(f'checkpoint takes the name of a file, such as "run.h5", and {str(path)!r} is a folder.')


def takes(options: type) -> Callable[[Function], Function]:
    """Decorate a function that ends in `**options: Unpack[...]`.

    `help()` then lists each option in the signature and describes it. An option that is None has its default, an
    unknown one is refused by name, and the others pass through `check`.
    """
    kinds = get_type_hints(options)
    descriptions = {name: text for group in _DOCUMENTED for name, text in _attributes(group).items() if name in kinds}

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        keywords = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kinds[name] | None)
            for name in descriptions
        ]

        @functools.wraps(function)
        def checked(*args: Any, **given: Any) -> Any:
            if unknown := [name for name in given if name not in kinds and name not in signature.parameters]:
                known = [parameter.name for parameter in (*own, *keywords) if parameter.kind == parameter.KEYWORD_ONLY]
                raise TypeError(f"{function.__name__} has no option {unknown[0]}. It takes {', '.join(known)}.")
            chosen = {name: value for name, value in given.items() if value is not None or name not in kinds}
            check({name: value for name, value in chosen.items() if name in kinds})
            return function(*args, **chosen)

        checked.__doc__ = _with_keywords(inspect.getdoc(function) or "", descriptions)
        checked.__signature__ = signature.replace(parameters=[*own, *keywords])  # type: ignore[attr-defined]
        return checked

    return decorate


def _with_keywords(docstring: str, descriptions: Mapping[str, str]) -> str:
    """The docstring with a section for the options, ahead of its result and its example."""
    entries = textwrap.indent("\n".join(descriptions.values()), "    ")
    ending = re.search(r"\n\n(Returns|Raises|Examples?):\n|\Z", docstring)
    split = ending.start() if ending else len(docstring)
    return f"{docstring[:split]}\n\nKeyword Args:\n{entries}{docstring[split:]}\n"


def require_among(options: type, given: Mapping[str, Any], sampler: str) -> None:
    """Refuse options that belong to another sampler than the one that a function has chosen."""
    known = get_type_hints(options)
    if wrong := [name for name in given if name not in known]:
        raise TypeError(f"This fit is by {sampler}, which has no option {wrong[0]}. It takes {', '.join(known)}.")


def _attributes(group: type) -> dict[str, str]:
    """Each attribute's entry in the docstring of a group of options."""
    entries: dict[str, str] = {}
    section = (inspect.getdoc(group) or "").partition("Attributes:\n")[2]
    for line in textwrap.dedent(section).splitlines():
        if line.startswith(" "):
            entries[next(reversed(entries))] += f"\n{line}"
        else:
            entries[line.partition(":")[0]] = line
    return entries
