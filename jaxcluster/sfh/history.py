"""Star formation histories, as the mass formed in each bin of age."""

from collections.abc import Callable
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxcluster._units import in_unit
from jaxcluster._util import as_float, is_concrete

# Each shape's mean and standard deviation in age, for a time of 0 and a width of 1.
SHAPES = {"gaussian": (0.0, 1.0), "exponential": (-1.0, 1.0), "rectangle": (0.0, 3**-0.5)}
_RATE = "solMass / yr"
_NODES = 8  # in each bin, for a user's function


class Bursts(eqx.Module):
    """Bursts of one shape (Walmswell et al. 2013, eq. 25). Each number is one value, or one for each burst.

    Args:
        time: Years before the present: a Gaussian's or a rectangle's centre, or an exponential's start.
        width: In years: the standard deviation, the half-width, or the time in which the rate falls by e.
        weight: The solar masses that each forms within the ages considered. Only `expected_count` needs more than
            their ratios. Equal by default.
        shape: "gaussian", "exponential" or "rectangle".

    Example:
        ```python
        history = sfh.Bursts(time=[20e6, 80e6], width=5e6, weight=[1.0, 3.0])
        ```
    """

    time: Float[Array, " bursts"]
    width: Float[Array, " bursts"]
    weight: Float[Array, " bursts"]
    shape: str = eqx.field(static=True)

    def __init__(self, time: Any, width: Any, weight: Any = 1.0, shape: str = "gaussian") -> None:
        check_shape(shape)
        values = jnp.atleast_1d(
            as_float(time, "yr", "time"), as_float(width, "yr", "width"), as_float(weight, "solMass", "weight")
        )
        if any(x.ndim > 1 or not x.size for x in values) or len({len(x) for x in values} - {1}) > 1:
            raise ValueError(f"Bursts needs one time, width and weight for each, not {[x.shape for x in values]}.")
        self.time, self.width, self.weight = jnp.broadcast_arrays(*values)
        self.shape = shape
        if is_concrete(values):
            time, width, weight = map(np.asarray, values)
            if not (np.isfinite(time).all() and (np.isfinite(width) & (width > 0)).all() and (weight >= 0).all()):
                raise ValueError("Bursts needs finite times, positive widths, and weights that are not negative.")
            if (time + width).max() < 1e4:
                raise ValueError(f"Times and widths are in years, not Myr or their logs: got {time} and {width}.")

    def masses(self, edges: ArrayLike) -> Float[Array, " bins"]:
        """The mass formed between each two edges in age. Each burst forms its whole weight within their range.

        Args:
            edges: Years before the present, increasing, (bins + 1,).

        Returns:
            The mass in each bin, (bins,), in the unit of `weight`.
        """
        return self._masses(as_float(edges, "yr", "edges"))

    @jax.jit
    def _masses(self, edges: Array) -> Float[Array, " bins"]:
        each = burst_shares(list(SHAPES).index(self.shape), self.time, self.width, edges)
        possible = jnp.all((self.width > 0) & (self.weight >= 0))
        return jnp.where(possible, jnp.sum(self.weight[:, None] * each, axis=0), -1.0)


def check_shape(shape: str) -> None:
    if shape not in SHAPES:
        raise ValueError(f"A burst's shape is one of {', '.join(SHAPES)}, not {shape!r}.")


def burst_shares(shape: Any, time: Array, width: Array, edges: Array) -> Float[Array, "bursts bins"]:
    """Each burst's mass in each bin, over its mass in them all. `shape` is an index into SHAPES, and may be traced."""
    z = (edges - time[:, None]) / jnp.where(width > 0, width, 1.0)[:, None]
    past = jnp.where(z < 0, z, 0.0)
    forms = jax.lax.erf(z / 2**0.5), jnp.expm1(past), jnp.where(jnp.abs(z) < 1, z, jnp.sign(z))
    below = (
        forms[shape] if isinstance(shape, int) else jnp.where(shape == 0, forms[0], jnp.where(shape == 1, *forms[1:]))
    )
    total, each = below[:, -1:] - below[:, :1], jnp.diff(below)
    return jnp.where(each > 0, each, 0.0) / jnp.where(total > 0, total, 1.0)


class Histogram(eqx.Module):
    """A rate that is constant between edges in age, and zero outside them.

    Args:
        edges: Years before the present, increasing, (bins + 1,).
        rate: Solar masses a year in each bin, (bins,). Only `expected_count` needs more than their ratios.
    """

    edges: Float[Array, " bins+1"]
    rate: Float[Array, " bins"]

    def __init__(self, edges: Any, rate: Any) -> None:
        self.edges = as_float(edges, "yr", "edges")
        self.rate = jnp.atleast_1d(as_float(rate, _RATE, "rate"))
        if is_concrete(self.edges):
            check_edges(np.asarray(self.edges))
        if self.rate.shape != (len(self.edges) - 1,):
            raise ValueError(f"{len(self.edges)} edges need {len(self.edges) - 1} rates, not {self.rate.shape}.")
        if is_concrete(self.rate) and not (np.isfinite(self.rate) & (np.asarray(self.rate) >= 0)).all():
            raise ValueError("A histogram's rates must be finite, and not negative.")

    def masses(self, edges: ArrayLike) -> Float[Array, " bins"]:
        """The mass formed between each two edges in age.

        Args:
            edges: Years before the present, increasing, (bins + 1,).

        Returns:
            The mass in each bin, (bins,), in the unit of `rate` times years.
        """
        return jnp.sum(self.rate[:, None] * overlaps(self.edges, as_float(edges, "yr", "edges")), axis=0)


def overlaps(coarse: Any, fine: Any) -> Any:
    """The years that each bin of one set of edges shares with each bin of another."""
    xp = np if isinstance(coarse, np.ndarray) and isinstance(fine, np.ndarray) else jnp
    return xp.diff(xp.clip(fine, coarse[:-1, None], coarse[1:, None]))


def check_edges(edges: Any) -> np.ndarray:
    edges = np.asarray(in_unit(edges, "yr", "An edge in age"), dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise ValueError("The edges in age must be at least two increasing numbers.")
    if edges[0] < 0 or edges[-1] < 1e4:
        raise ValueError(f"Ages are in years, not Myr or their logs: got {edges[0]:g} to {edges[-1]:g}.")
    return edges


History: TypeAlias = Bursts | Histogram | Callable[[Array], ArrayLike] | ArrayLike


def masses(history: History, edges: Array) -> Float[Array, " bins"]:
    """The mass in each bin, for a history in any of its forms. An array is the rate in each of these bins."""
    if isinstance(history, Bursts | Histogram):
        if is_concrete(history, edges):
            _check_inside(history, np.asarray(edges))
        return history.masses(edges)
    years = jnp.diff(edges)
    if callable(history):
        nodes, weights = map(as_float, np.polynomial.legendre.leggauss(_NODES))
        ages = edges[:-1, None] + years[:, None] * (nodes + 1) / 2
        rate = as_float(history(ages.ravel()), _RATE, "A history's rate")
        rate = jnp.broadcast_to(rate, ages.size).reshape(ages.shape)
        return years * jnp.sum(rate * weights / 2, axis=1)
    rate = as_float(history, _RATE, "A history's rate")
    if rate.shape != years.shape:
        raise ValueError(
            f"A history is Bursts, a Histogram, a function of age, or the rate in each of the {len(years)} bins "
            f"of age_edges; not an array of shape {rate.shape}."
        )
    return rate * years


def _check_inside(history: Bursts | Histogram, edges: np.ndarray) -> None:
    if isinstance(history, Bursts):
        ages = np.asarray(history.time)[np.asarray(history.weight) > 0]
    else:
        used = np.asarray(history.rate) > 0
        ages = np.append(np.asarray(history.edges)[:-1][used], np.asarray(history.edges)[1:][used])
    if (outside := ages[(ages < edges[0] * (1 - 1e-5)) | (ages > edges[-1] * (1 + 1e-5))]).size:
        raise ValueError(
            f"The history reaches the age {outside[0]:.4g} yr, outside the {edges[0]:.4g} to {edges[-1]:.4g} yr "
            "considered. Change min_age or max_age."
        )
