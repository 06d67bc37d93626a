"""Parameters, each declared once, and the one rule by which their priors are checked.

- A prior's tail is cut where the values become impossible. It is refused if it lies almost wholly there.
- Nothing is extrapolated, so a prior is refused if over 1% of it lies outside the models that are at hand.
"""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import Distribution

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float
from jaxcluster.inference.priors import Element, Prior, Restricted, as_priors, draw, ends, is_free, merge, typical_draws

Limits = tuple[float, float]

ANY = (-math.inf, math.inf)
NOT_NEGATIVE = (0.0, math.inf)
FRACTION = (0.0, 1.0)

_MOST_UNCOVERED = 0.01  # share of a prior
_MOST_IMPOSSIBLE = 0.99
_ROUNDING = 2e-6  # relative; a prior that is typed to end on a float32 limit does


class Coverage(NamedTuple):
    """The values for which there are models.

    Attributes:
        source: What holds the models, such as "the grid".
        low, high: Its ends.
        margin: By how much a prior may overshoot each of them.
    """

    source: str
    low: float
    high: float
    margin: float = 0.0


@dataclasses.dataclass(frozen=True)
class Parameter:
    """All that is known of one parameter before a fit.

    Attributes:
        name: In `priors=`, in a fit's draws and in a settings file.
        default: Its prior, or the value at which it is fixed.
        label: For the axes of figures. By default the name.
        unit: As astropy writes it. A fixed value that has another unit is converted.
        limits: The possible values. A prior is cut to them.
        covered: The values for which there are models, if those are fewer.
        optional: Whether it is left out, and so costs nothing, unless it is given another prior than its default.
    """

    name: str
    default: Prior
    label: str = ""
    unit: str = DIMENSIONLESS
    limits: Limits = ANY
    covered: Coverage | None = None
    optional: bool = False

    def check(self, prior: Prior) -> None:
        """Raise unless this prior, or fixed value, suits the parameter."""
        if self.covered is not None:
            source, low, high, margin = self.covered
            if (outside := _share_outside(prior, low - margin, high + margin)) > _MOST_UNCOVERED:
                raise ValueError(
                    f"{_subject(self.name, prior, outside)} lies outside {source}, which covers {low:.5g} to "
                    f"{high:.5g}. Nothing is extrapolated: narrow or truncate the prior, or widen {source}."
                )
        if (outside := _share_outside(prior, *self.limits)) > _MOST_IMPOSSIBLE:
            low, high = self.limits
            hint = " It is the log10 of a value." * self.name.startswith("log_")
            raise ValueError(
                f"{_subject(self.name, prior, outside)} lies outside its possible range, {low:g} to {high:g}.{hint}"
            )


def _subject(name: str, prior: Prior, share: float) -> str:
    return f"{share:.1%} of the prior on {name}" if is_free(prior) else f"{name} = {np.round(prior, 6)!s}"


def _stays_within(prior: Prior, low: float, high: float) -> bool:
    own_low, own_high = ends(prior)
    return bool(np.all(own_low >= low) and np.all(own_high <= high))


def _share_outside(prior: Prior, low: float, high: float) -> float:
    """Of a prior's probability. For several values it is the worst one's."""
    low -= _ROUNDING * abs(low)
    high += _ROUNDING * abs(high)
    if _stays_within(prior, low, high):
        return 0.0
    draws = typical_draws(prior)
    return float(np.mean((draws < low) | (draws > high), axis=0).max())


class Priors(eqx.Module):
    """Each parameter's prior or fixed value, as the user stated it and in the order of declaration.

    A parameter that has a value for each of several things may have a list, with a prior for each.
    """

    names: tuple[str, ...] = eqx.field(static=True)  # since JAX sorts a dictionary's keys
    _stated: dict[str, Any]
    _limits: dict[str, tuple[Array | None, Array | None]]
    _crossing: frozenset[str] = eqx.field(static=True)  # those whose priors have a noticeable tail to cut
    labels: tuple[tuple[str, str], ...] = eqx.field(static=True)

    def __init__(
        self, parameters: Iterable[Parameter], given: Mapping[str, Any] | None = None, listed: Iterable[str] = ()
    ) -> None:
        """`listed` names the parameters for which `given` holds lists of priors."""
        declared = {parameter.name: parameter for parameter in parameters}
        given = as_priors(given)
        lists = {name: given.pop(name) for name in listed}
        stated: dict[str, Any] = _checked(declared, given)
        for name, priors in lists.items():
            stated[name] = [_checked({name: declared[name]}, {name: prior})[name] for prior in priors]

        def is_left_out(parameter: Parameter) -> bool:
            prior = stated[parameter.name]
            if not parameter.optional or parameter.name in lists or is_free(prior):
                return False
            return parameter.name not in given or np.array_equal(prior, parameter.default)

        declared = {name: parameter for name, parameter in declared.items() if not is_left_out(parameter)}
        self.names = tuple(declared)
        self._stated = {name: stated[name] for name in declared}
        self.labels = tuple((name, parameter.label) for name, parameter in declared.items() if parameter.label)
        self._limits = {name: _finite(*parameter.limits) for name, parameter in declared.items()}
        self._crossing = frozenset(
            name
            for name, prior in self._stated.items()
            if name in given and is_free(prior) and _share_outside(prior, *declared[name].limits)
        )

    def __getitem__(self, name: str) -> Any:
        return self._stated[name]

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    @property
    def stated(self) -> dict[str, Any]:
        """Every parameter's prior or fixed value."""
        return {name: self[name] for name in self}

    @property
    def fixed(self) -> dict[str, Any]:
        """The values of the parameters that are not fitted."""
        return {name: self[name] for name in self if not self.is_free(name)}

    def is_free(self, name: str) -> bool:
        """Whether the parameter, or any of its values, is fitted."""
        prior = self[name]
        return any(map(is_free, prior)) if isinstance(prior, list) else is_free(prior)

    def limits(self, name: str) -> tuple[Array | None, Array | None]:
        """The least and the greatest possible value, with None for no limit."""
        return self._limits[name]

    def cut(self, name: str) -> Distribution:
        """A free parameter's prior, restricted to its limits."""
        return Restricted(self[name], *self.limits(name))

    def sampled(self, name: str) -> Prior:
        """What a sampler is given: the prior, cut where it needs to be; or the fixed value."""
        return self.cut(name) if name in self._crossing and self.is_free(name) else self[name]

    def draw(self, name: str) -> Array:
        """Inside a NumPyro model: sample the parameter, or take its fixed value."""
        return draw(name, self.sampled(name))

    def holding(self, values: Mapping[str, Any]) -> Self:
        """The same, with these parameters fixed."""
        held = {name: as_float(np.asarray(value)) for name, value in values.items()}
        return eqx.tree_at(lambda priors: priors._stated, self, self._stated | held)


def _checked(declared: Mapping[str, Parameter], given: Mapping[str, Any]) -> dict[str, Prior]:
    """The defaults, with the given priors in their place."""
    units = {name: parameter.unit for name, parameter in declared.items()}
    converted = {name: in_unit(prior, units.get(name, DIMENSIONLESS), name) for name, prior in given.items()}
    merged = merge({name: parameter.default for name, parameter in declared.items()}, converted)
    for name in given:
        declared[name].check(merged[name])
    return merged


def listed_shape(prior: Any) -> tuple[int, ...]:
    """That of a prior's values, where a list may hold a prior for each."""
    if is_free(prior):
        return prior.shape()
    return (len(prior),) if isinstance(prior, list | tuple) else np.shape(prior)


def elements(name: str, prior: Any, count: int) -> list[Any]:
    """A prior for each of a parameter's values, from one for all, a list, or a batch of distributions."""
    if isinstance(prior, tuple):
        raise TypeError(f"Is {prior} a range for {name}, or its values? Give a distribution or a list.")
    if listed_shape(prior) not in ((), (count,)):
        raise ValueError(f"{name} needs one prior or {count}, not {listed_shape(prior)}.")
    if not listed_shape(prior):
        return [prior] * count
    if not is_free(prior):
        return list(prior)

    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    if prior.event_shape:
        raise TypeError(f"Give a list with one prior for each value, not a {type(prior).__name__}.")
    if not prior.batch_shape:
        return [prior] * count
    return [Element(prior, k % prior.batch_shape[0]) for k in range(count)]


def _finite(low: float, high: float) -> tuple[Array | None, Array | None]:
    return (
        as_float(np.array(low)) if math.isfinite(low) else None,
        as_float(np.array(high)) if math.isfinite(high) else None,
    )
