"""Priors given as a dictionary, in which a number fixes a parameter."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, TypeAlias, TypeGuard

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform

from jaxcluster._compile import short_running
from jaxcluster._units import has_unit
from jaxcluster._util import as_float, is_concrete

Prior: TypeAlias = Distribution | ArrayLike
_DRAWS = 20_000
_TRIES = 32  # at a draw within a restricted prior's interval
# The arguments by which one distribution is made from another.
_STRUCTURE = ("base_dist", "transforms", "batch_shape", "reinterpreted_batch_ndims")


def merge(defaults: Mapping[str, Prior], given: Mapping[str, Prior] | None) -> dict[str, Prior]:
    """The defaults with the user's priors in their place, checked against them."""
    given = as_priors(given)
    if unknown := [str(name) for name in given if name not in defaults]:
        raise ValueError(f"This model has no parameter {', '.join(unknown)}. It has {', '.join(defaults)}.")
    for name, prior in given.items():
        require_prior(name, prior)
        if shape_of(prior) != (wanted := shape_of(defaults[name])):
            raise ValueError(f"The prior for {name} must have the shape {wanted}, not {shape_of(prior)}.")
    merged = {**defaults, **given}
    return {name: prior if is_free(prior) else as_float(prior, name=name) for name, prior in merged.items()}


def as_priors(given: Any) -> dict[str, Any]:
    """A user's `priors=`, as a dictionary of its own."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f'priors takes a dictionary, such as {{"name": Uniform(0, 1)}}, not {type(given).__name__}.')
    return dict(given or {})


def is_free(prior: Any) -> TypeGuard[Distribution]:
    """Whether this prior leaves its parameter to be fitted."""
    return isinstance(prior, Distribution)


def shape_of(prior: Prior) -> tuple[int, ...]:
    """That of the parameter's values."""
    return prior.shape() if is_free(prior) else np.shape(prior)


def require_prior(name: str, prior: Any) -> None:
    """Refuse anything but numbers, or a NumPyro distribution that makes sense."""
    if is_free(prior):
        _require_valid(name, prior)
        return
    is_numeric = not isinstance(prior, tuple) and np.asarray(prior).dtype.kind in "biuf"
    if not is_numeric or np.isnan(prior).any():
        found = "one of SciPy's" if type(prior).__module__.startswith("scipy.") else repr(prior)
        raise TypeError(
            f"The prior for {name} must be a NumPyro distribution, such as numpyro.distributions.Uniform(low, high), "
            f"or a number to fix it: not {found}."
        )


def _require_valid(name: str, prior: Distribution) -> None:
    """NumPyro checks a distribution's arguments only if it is asked to, and never their order."""
    kind = type(prior).__name__
    arguments = {argument: vars(prior)[argument] for argument in prior.arg_constraints if argument in vars(prior)}
    if not is_concrete(arguments):
        return
    for argument, value in arguments.items():
        if has_unit(value):
            raise ValueError(f"The prior for {name} has a unit in its {argument}, which NumPyro drops. Leave it out.")
        rule = prior.arg_constraints[argument]
        if not constraints.is_dependent(rule) and rule.event_dim == 0 and not np.all(rule(np.asarray(value))):
            raise ValueError(f"The prior for {name} is a {kind} whose {argument} can't be {value}.")
    low, high = ends(prior)
    if not prior.support.is_discrete and not np.all(low < high):
        raise ValueError(f"The prior for {name} runs from {low} to {high}. Give the lower limit first.")
    if is_free(base := getattr(prior, "base_dist", None)):
        _require_valid(name, base)


def ends(prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value that a prior allows, which may be infinite."""
    if not is_free(prior):
        return np.asarray(prior), np.asarray(prior)
    low, high = _ends(prior)
    return np.asarray(-np.inf if low is None else low), np.asarray(np.inf if high is None else high)


def draw(name: str, prior: Prior) -> Array:
    """Inside a NumPyro model: sample the parameter, or take its fixed value."""
    return as_float(numpyro.sample(name, prior) if isinstance(prior, Distribution) else prior)


def typical_draws(prior: Prior) -> np.ndarray:
    """20,000 draws that are always the same, to see where a prior lies."""
    return np.asarray(_draws(prior)) if is_free(prior) else np.full((_DRAWS, *np.shape(prior)), prior)


@short_running
def _draws(prior: Distribution) -> Array:
    return prior.sample(jax.random.key(0), (_DRAWS,))


class Element(Distribution):
    """One of a batch of priors, such as the second of `Uniform([0.1, 0.2], 0.4)`."""

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    pytree_data_fields = ("base_dist",)
    pytree_aux_fields = ("index",)

    def __init__(self, base_dist: Distribution, index: int) -> None:
        self.base_dist, self.index = base_dist, index
        super().__init__()

    def _pick(self, values: ArrayLike) -> Array:
        return jnp.broadcast_to(values, jnp.broadcast_shapes(jnp.shape(values), self.base_dist.shape()))[
            ..., self.index
        ]

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return _between(*(None if end is None else self._pick(end) for end in _ends(self.base_dist)))

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        # The other elements are given a value that they allow.
        others = self.base_dist.support.feasible_like(jnp.zeros(jnp.shape(value) + self.base_dist.shape()))
        return self._pick(self.base_dist.log_prob(others.at[..., self.index].set(value)))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._pick(self.base_dist.sample(key, sample_shape))


def _ends(prior: Distribution) -> tuple[Any, Any]:
    """Those of the support, which may be traced, with None for no end."""
    support = getattr(prior.support, "base_constraint", prior.support)
    if support is constraints.simplex:
        return 0.0, 1.0
    return getattr(support, "lower_bound", None), getattr(support, "upper_bound", None)


def _between(low: Any, high: Any) -> constraints.Constraint:
    if low is None:
        return constraints.real if high is None else constraints.less_than(high)
    return constraints.greater_than(low) if high is None else constraints.interval(low, high)


class Restricted(Distribution):
    """A prior with its support cut to an interval, so that a sampler meets no wall. It is not renormalised.

    Args:
        base: The prior.
        low, high: The interval's ends, or None where it has none.
    """

    pytree_data_fields = ("base", "low", "high")

    def __init__(self, base: Distribution, low: ArrayLike | None, high: ArrayLike | None) -> None:
        own_low, own_high = _ends(base)
        self.base = base
        self.low = _tighter(jnp.maximum, low, own_low)
        self.high = _tighter(jnp.minimum, high, own_high)
        super().__init__(batch_shape=base.batch_shape, event_shape=base.event_shape)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        interval = _between(self.low, self.high)
        return constraints.independent(interval, self.event_dim) if self.event_dim else interval

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        return as_float(self.base.log_prob(value))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        """Near enough to the prior to start an optimiser from."""
        draws = self.base.sample(key, (_TRIES, *sample_shape))
        inside = as_float(_between(self.low, self.high)(draws))
        first_inside = jnp.take_along_axis(draws, inside.argmax(axis=0)[None], 0)[0]
        if self.low is None or self.high is None:
            fallback = self.high - 0.1 if self.low is None else self.low + 0.1
        else:
            fallback = (self.low + self.high) / 2
        return jnp.where(inside.any(axis=0), first_inside, fallback)


def _tighter(choose: Callable[..., Array], *limits: ArrayLike | None) -> Any:
    given = [as_float(limit) for limit in limits if limit is not None]
    return functools.reduce(choose, given) if given else None


def describe(prior: Any) -> Any:
    """A prior as JSON can hold it: numbers, or a distribution's name and arguments. A list of priors stays one."""
    if isinstance(prior, list):
        return [describe(element) for element in prior]
    if isinstance(prior, Transform):
        numbers = {name: describe(vars(prior)[name]) for name in ("loc", "scale") if name in vars(prior)}
        return {"transform": type(prior).__name__, **numbers}
    if not is_free(prior):
        return np.asarray(prior).tolist()
    # TransformedDistribution calls its argument base_distribution, and the attribute base_dist.
    arguments = [name.replace("distribution", "dist") for name in inspect.signature(type(prior)).parameters]
    structure = [name for name in _STRUCTURE if name in arguments]
    names = [name for name in (*structure, *prior.arg_constraints) if hasattr(prior, name)]
    description = {"distribution": type(prior).__name__} | {name: describe(getattr(prior, name)) for name in names}
    if not type(prior).__module__.startswith(("numpyro.", "jaxcluster.")):
        description["own"] = True
    return description


def with_array_arguments(tree: Any) -> Any:
    """The tree with the Python floats in its distributions as arrays, so that other values of them compile nothing."""

    def as_arrays(node: Any) -> Any:
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, float) else x, node) if is_free(node) else node

    return jax.tree.map(as_arrays, tree, is_leaf=is_free)
