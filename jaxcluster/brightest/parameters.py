"""A model's parameters: which values are possible, and how arrays of them broadcast."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, is_concrete
from jaxcluster.brightest.mass_to_light import UPSILON, MassToLight

LN10 = math.log(10)
SFR = "solMass / yr"
DUST = ("tau_min", "tau_max", "dust_weights")
# In dex. The integral over the rate is right to 0.04% up to 1 dex, and to 1.2% at 2; that over the light to 0.2%.
LARGEST_ERR_SFR = 2.0
LARGEST_ERR_L = 10.0
IN_DEX = "An error e of a value x is about 0.43 e / x in dex."
LARGEST_RANK = 10_000  # beyond it, float32 loses the Poisson terms' digits
_LEAST_T_MAX = 2e4  # years: more than any age given in Myr by mistake
# Table 1 and eq. 17 of da Silva et al. (2014).
FIDUCIAL = {
    "m_min": 100.0,
    "m_max": 1e9,
    "beta": -2.0,
    "gamma": -0.9,
    "t_min": 1e7,
    "t_max": 1e9,
    "tau_min": 0.0,
    "tau_max": 1.0,
    "cluster_fraction": 0.01,
    "upsilon": 8.3e-21,
    "zeta": 0.688,
}


def _number(name: str, unit: str = DIMENSIONLESS, **options: Any) -> Any:
    return eqx.field(converter=lambda value: as_float(value, unit, name), default=FIDUCIAL[name], **options)


def _optional(name: str, unit: str = DIMENSIONLESS) -> Any:
    def converter(value: Any) -> Array | None:
        return None if value is None else as_float(value, unit, name)

    return eqx.field(converter=converter, default=None, kw_only=True)


class Parameters(eqx.Module):
    """The fields of `Model`, which describes them."""

    m_min: Array = _number("m_min", "solMass")
    m_max: Array = _number("m_max", "solMass")
    beta: Array = _number("beta")
    gamma: Array = _number("gamma")
    t_min: Array = _number("t_min", "yr")
    t_max: Array = _number("t_max", "yr")
    tau_min: Array = _number("tau_min")
    tau_max: Array = _number("tau_max")
    cluster_fraction: Array = _number("cluster_fraction")
    upsilon: Array = _number("upsilon", UPSILON, kw_only=True)
    zeta: Array = _number("zeta", kw_only=True)
    dust_weights: Array | None = _optional("dust_weights")
    m_cutoff: Array | None = _optional("m_cutoff", "solMass")
    mass_to_light: MassToLight | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.mass_to_light, MassToLight | None):
            raise TypeError(
                f"mass_to_light must be a MassToLight, not {self.mass_to_light!r}. For a ratio use upsilon."
            )
        if self.dust_weights is not None and not self.dust_weights.ndim:
            raise ValueError("dust_weights must be a list, with a weight for each range from tau_min to tau_max.")
        values = self._values()
        try:
            _ = self._dust_shape(), self.batch_shape
        except ValueError:
            shapes = ", ".join(f"{name} {x.shape}" for name, x in values.items() if x.ndim)
            raise ValueError(f"The model's parameters must broadcast together, but have the shapes {shapes}.") from None
        for names, rule, message in self._rules():
            given = [values[name] for name in names]
            if is_concrete(given, self.mass_to_light) and not np.all(rule(np, *map(np.asarray, given))):
                found = " and ".join(f"{name} = {_text(x)}" for name, x in zip(names, given, strict=True))
                raise ValueError(f"The model needs {message}, but has {found}.")

    def _values(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: x for name, x in values.items() if x is not None and name != "mass_to_light"}

    def _rules(self) -> Iterator[tuple[tuple[str, ...], Callable[..., Any], str]]:
        """Each condition on the parameters: their names, a test in NumPy or JAX, and its words."""
        yield ("m_min", "m_max"), lambda _, low, high: (low > 0) & (low < high), "0 < m_min < m_max"
        yield ("t_min", "t_max"), lambda _, low, high: (low > 0) & (low < high), "0 < t_min < t_max"
        yield ("t_max",), lambda _, x: x > _LEAST_T_MAX, "ages in years, not in Myr or as logs"
        yield ("tau_min", "tau_max"), lambda _, low, high: low <= high, "tau_min <= tau_max"
        yield ("cluster_fraction",), lambda _, x: (x > 0) & (x <= 1), "0 < cluster_fraction <= 1"
        yield ("upsilon",), lambda _, x: (x > 0) & (x < 1e-10), "upsilon in solar masses per erg/s/Hz, near 1e-20"
        yield ("zeta",), lambda _, x: x >= 0, "zeta >= 0 (for clusters that brighten, give mass_to_light)"
        for name in self._values():
            if name != "m_max" or self.m_cutoff is None:
                yield (name,), lambda xp, x: xp.isfinite(x), f"a finite {name}"
        if self.m_cutoff is not None:
            yield ("m_cutoff",), lambda _, x: x > 0, "a positive m_cutoff"
        if self.dust_weights is not None:
            yield (
                ("dust_weights",),
                lambda _, x: (x >= 0) & (x.sum(axis=-1, keepdims=True) > 0),
                "dust_weights that are not negative and not all zero",
            )
        if (history := self.mass_to_light) is not None:

            def covered(xp: Any, age: Array) -> Array:
                ages = xp.asarray(history.log_age)
                return (xp.log10(age) > ages[0] - 1e-4) & (xp.log10(age) < ages[-1] + 1e-4)

            for name in "t_min", "t_max":
                yield (name,), covered, "ages within those of its mass_to_light"

    def _dust_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(x.shape for name, x in self._values().items() if name in DUST))

    def _own_axes(self, name: str) -> tuple[int, ...]:
        """The shape of one model's value."""
        return self._dust_shape()[-1:] if name in DUST and self.dust_weights is not None else ()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast; () for a single model."""
        values = self._values().items()
        return np.broadcast_shapes(*(x.shape[:-1] if self._own_axes(name) else x.shape for name, x in values))

    @property
    def _has_closed_form(self) -> bool:
        return self.m_cutoff is None and self.mass_to_light is None

    def _with(self, values: dict[str, Array]) -> Self:
        """A copy with other values, unchecked."""
        return eqx.tree_at(lambda model: [getattr(model, name) for name in values], self, list(values.values()))

    def _sanitised(self) -> tuple[Self, Array]:
        """One model with harmless values in place of impossible ones, and whether they were possible."""
        values = self._values()
        valid = jnp.array([jnp.all(rule(jnp, *map(values.get, names))) for names, rule, _ in self._rules()]).all()
        harmless = FIDUCIAL | {"dust_weights": 1.0, "m_cutoff": 1e5}
        shaped = {name: jnp.broadcast_to(x, self._own_axes(name)) for name, x in values.items()}
        return self._with({name: jnp.where(valid, x, harmless[name]) for name, x in shaped.items()}), valid


def _text(x: Array) -> str:
    return np.array2string(np.asarray(x), threshold=6, formatter={"float_kind": "{:g}".format})


def elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile `function(model, valid, *arrays)`, written for one possible model, for any array of models.

    The models broadcast with the arrays, which may be None. Keyword arguments go through as they are.
    """

    def mapped(model: Parameters, *arrays: Array | None, **options: Any) -> Any:
        def call(values: dict[str, Array], arrays: Any) -> Any:
            return function(*model._with(values)._sanitised(), *arrays, **options)

        if not (batch := model.batch_shape):
            return call(model._values(), arrays)
        shape = np.broadcast_shapes(batch, *(x.shape for x in arrays if x is not None))
        axes = [axis for axis in range(-len(batch), 0) if batch[axis] != 1]
        front, sizes = list(range(len(axes))), [shape[axis] for axis in axes]
        rest = [size for axis, size in enumerate(shape, start=-len(shape)) if axis not in axes]

        def by_model(x: Array) -> Array:
            return jnp.moveaxis(jnp.broadcast_to(x, shape), axes, front).reshape(math.prod(sizes), *rest)

        def flat(name: str, x: Array) -> Array:
            return jnp.broadcast_to(x, batch + model._own_axes(name)).reshape(-1, *model._own_axes(name))

        results = jax.vmap(call)({n: flat(n, x) for n, x in model._values().items()}, jax.tree.map(by_model, arrays))
        return jax.tree.map(lambda x: jnp.moveaxis(x.reshape(*sizes, *rest), front, axes), results)

    mapped.__name__ = function.__name__  # for profiles and tracebacks
    return eqx.filter_jit(mapped)


def one_model(model: Any, user: str) -> None:
    """Refuse anything but a single model."""
    if not isinstance(model, Parameters):
        raise TypeError(f"{user} needs a brightest.Model, not {type(model).__name__}.")
    if model.batch_shape:
        raise ValueError(f"{user} needs one model, but these parameters have the shape {model.batch_shape}.")


def rate(sfr: Any) -> Array:
    """Star formation rates, checked if they are known."""
    sfr = in_unit(sfr, SFR, "sfr")
    if is_concrete(sfr):
        sfr = np.asarray(sfr, dtype=float)
        if (bad := ~(np.isfinite(sfr) & (sfr > 0))).any():
            raise ValueError(f"sfr must be positive and finite, in solar masses a year (no log), not {sfr[bad][0]:g}.")
    return as_float(sfr)


def error(name: str, value: Any, largest: float = math.inf) -> Array | None:
    """An error in dex, checked if it is known. None stands for a known zero, which needs no integral."""
    value = in_unit(value, "dex", name)
    if is_concrete(value):
        value = np.asarray(value, dtype=float)
        if (bad := ~(np.isfinite(value) & (value >= 0))).any():
            raise ValueError(f"{name} must be finite and not negative, in dex, not {value[bad][0]:g}.")
        if (value > largest).any():
            raise ValueError(f"{name} is in dex, and can be at most {largest:g}, not {value.max():g}. {IN_DEX}")
        if not value.ndim and value == 0:
            return None
    return as_float(value)


def galaxy_values(sfr: Any, err_l: Any, err_sfr: Any) -> tuple[Array, Array | None, Array | None]:
    """A galaxy's rate and errors, checked against what the integrals over errors can take."""
    return rate(sfr), error("err_l", err_l, LARGEST_ERR_L), error("err_sfr", err_sfr, LARGEST_ERR_SFR)


def order(k: Any) -> int:
    """The rank of a cluster, which sets the length of a sum and so can't be traced."""
    if not is_concrete(k) or np.ndim(k):
        raise TypeError("k must be one plain number. Loop over several, and make it a static argument of jit.")
    if not (k >= 1 and float(k).is_integer()):
        raise ValueError(f"k must be a whole number, 1 for the brightest cluster, not {k}.")
    if k > LARGEST_RANK:
        raise ValueError(f"k can be at most {LARGEST_RANK:,}, not {k}. For so many clusters, use expected_number.")
    return int(k)
