"""The likelihood of a sample of galaxies' brightest clusters.

The clusters of a galaxy are a Poisson process in luminosity. So the chance of seeing some, and no other above a
floor, is the product of the expected densities at each times exp(-expected number above the floor). The floor is the
upper limit if there is one, and else the faintest cluster listed. Eq. 22's errors move a whole galaxy at once.
"""

import math
from collections.abc import Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Array, ArrayLike, Bool, Float
from scipy.special import gammaln

from jaxcluster._devices import Devices, make_mesh, over
from jaxcluster._identity import plain
from jaxcluster._ids import keep_ids, on_host
from jaxcluster._notebook import columns_html
from jaxcluster._opaque import Opaque
from jaxcluster._outliers import log_mixture
from jaxcluster._padding import Padded, padded_rows, repeat_last, replaced
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, is_concrete
from jaxcluster.brightest._kernels import luminosity, orders
from jaxcluster.brightest._kernels.bounds import at_least
from jaxcluster.brightest._kernels.errors import log_blurred, log_moment
from jaxcluster.brightest._kernels.luminosity import NOTHING
from jaxcluster.brightest.magnitudes import LOG_L
from jaxcluster.brightest.parameters import (
    IN_DEX,
    LARGEST_ERR_L,
    LARGEST_ERR_SFR,
    LN10,
    SFR,
    Parameters,
    elementwise,
    error,
)

_PLAUSIBLE = (12.0, 36.0)  # log10 erg/s/Hz
_OUTLIER_MARGIN = 0.5  # dex
_OFF_POWERS = 8  # galaxies
_LARGEST = {"err_l": LARGEST_ERR_L, "err_sfr": LARGEST_ERR_SFR}


class Likelihood(eqx.Module):
    """Each galaxy's brightest cluster, or its brightest few.

    Args:
        log_l: log10 erg/s/Hz, (galaxies,) or (galaxies, ranks) with the brightest first. Pad short rows with NaN.
        sfr: Each galaxy's star formation rate in solar masses a year, (galaxies,).
        err_l, err_sfr: Normal errors in dex, one for all galaxies or one for each. A galaxy's clusters share one
            error in luminosity, as they do one of distance or aperture. `err_l` can be up to 10, and `err_sfr` up to 2.
        upper_limit: True where an entry of `log_l` is no cluster but a limit: the galaxy has no further
            cluster that would be seen as brighter.
        outlier_range: The `log_l` over which outliers are uniform. By default the data's, and 0.5 dex each way.
        ids: A name or a whole number for each galaxy. By default the row numbers from 1.
        devices: Such as `jax.devices()`, to share the galaxies among them. An array of models is not shared out.

    Example:
        ```python
        like = brightest.Likelihood(log_l=[24.1, 25.3], sfr=[0.1, 1.0], err_l=0.1, err_sfr=0.2)
        total = like.log_prob(brightest.Model(m_max=1e6)).sum()
        ```
    """

    log_l: Float[Array, "galaxies ranks"]
    sfr: Float[Array, " galaxies"]
    err_l: Float[Array, " galaxies"]
    err_sfr: Float[Array, " galaxies"]
    upper_limit: Bool[Array, "galaxies ranks"]
    outlier_range: Float[Array, " 2"]
    _seen: Bool[Array, "ranks galaxies"]
    _behind: Float[Array, "ranks galaxies"]  # ln(first entry / this one); the last row is the floor
    _log_outlier: Float[Array, " galaxies"]
    _has_errors: tuple[bool, bool] = eqx.field(static=True)
    _has_bare_limits: bool = eqx.field(static=True)
    _ids: Opaque
    _mesh: Mesh | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        log_l: ArrayLike,
        sfr: ArrayLike,
        *,
        err_l: ArrayLike = 0.0,
        err_sfr: ArrayLike = 0.0,
        upper_limit: ArrayLike = False,
        outlier_range: tuple[float, float] | None = None,
        ids: Iterable[str | int] | None = None,
        devices: Devices = None,
    ) -> None:
        log_l = in_unit(log_l, LOG_L, "log_l")
        sfr = in_unit(sfr, SFR, "sfr")
        err_l = in_unit(err_l, "dex", "err_l")
        err_sfr = in_unit(err_sfr, "dex", "err_sfr")
        outlier_range = in_unit(outlier_range, LOG_L, "outlier_range")
        self._mesh = make_mesh(devices)
        values, limit = _checked_rows(_floats(log_l), upper_limit)
        columns = [_column(n, x, len(values)) for n, x in (("sfr", sfr), ("err_l", err_l), ("err_sfr", err_sfr))]
        self._ids = keep_ids(ids, len(values))
        seen = ~np.isnan(values) & ~limit
        first_limit = np.take_along_axis(values, limit.argmax(axis=1)[:, None], axis=1)[:, 0]
        floor = np.where(limit.any(axis=1), first_limit, np.nanmin(values, axis=1))
        least, most = floor.min(), values[:, 0].max()
        low, high = (least - _OUTLIER_MARGIN, most + _OUTLIER_MARGIN) if outlier_range is None else outlier_range
        if not -np.inf < low < least <= most < high < np.inf:
            raise ValueError(f"outlier_range must enclose the data, which run from {least:g} to {most:g}.")

        # An outlier has as many clusters as there are ranks, each uniform over the range.
        count, ranks = seen.sum(axis=1), values.shape[1]
        ways = gammaln(ranks + 1) - gammaln(ranks - count + 1)
        self._log_outlier = as_float(ways + (ranks - count) * np.log(floor - low) - ranks * np.log(high - low))
        self._behind = as_float(LN10 * (values[:, :1] - np.where(seen, values, floor[:, None])).T)
        self._seen, self.upper_limit = jax.device_put((seen.T, limit))
        self.log_l, self.sfr, self.err_l, self.err_sfr = map(as_float, (values, *columns))
        self.outlier_range = as_float(np.array([low, high]))
        self._has_errors = bool(columns[1].any()), bool(columns[2].any())
        self._has_bare_limits = bool(limit[:, 0].any())

    def __len__(self) -> int:
        return len(self.sfr)

    def __repr__(self) -> str:
        return f"Likelihood({len(self)} galaxies; {np.sum(self._seen)} clusters, {np.sum(self.upper_limit)} limits)"

    def _repr_html_(self) -> str:
        columns = {"log_l (erg/s/Hz)": self.log_l, "sfr (solar masses a year)": self.sfr}
        return columns_html(repr(self), columns | {"err_l (dex)": self.err_l, "err_sfr (dex)": self.err_sfr})

    @property
    def ids(self) -> np.ndarray:
        """Each galaxy's name in the catalogue, or else its row number from 1."""
        return on_host(self._ids, "ids")

    @property
    def explained(self) -> np.ndarray:
        """A mask of the galaxies that some model could make: all, since the constructor refuses any other."""
        return np.ones(len(self), bool)

    def _identity(self) -> Any:
        """The inputs as host data, which a checkpoint hashes."""
        return plain((self.log_l, self.sfr, self.err_l, self.err_sfr, self.upper_limit, self.outlier_range))

    def _padded(self) -> Padded:
        """With copies of the last galaxy, up to one of a few sizes."""
        size = padded_galaxies(len(self))
        by_row = ("log_l", "sfr", "err_l", "err_sfr", "upper_limit", "_log_outlier")
        longer = {name: repeat_last(getattr(self, name), size) for name in by_row}
        longer |= {name: repeat_last(getattr(self, name), size, axis=1) for name in ("_seen", "_behind")}
        twin = replaced(self, **jax.device_put(longer))
        return Padded(self, twin, np.arange(size) < len(self))

    def log_prob(
        self,
        model: Parameters,
        *,
        outlier_fraction: ArrayLike = 0.0,
        scatter_l: ArrayLike = 0.0,
        scatter_sfr: ArrayLike = 0.0,
    ) -> Float[Array, "... galaxies"]:
        """The log-likelihood of each galaxy.

        Args:
            model: A `Model`. Its parameters broadcast with the galaxies, so each may have values of its own.
            outlier_fraction: The chance that a galaxy's luminosities have nothing to do with the model.
            scatter_l, scatter_sfr: Further errors in dex, added in quadrature to every galaxy's. The sums can
                be up to 10 and 2. Beyond, they raise an error; or give -inf, if they are traced.

        Returns:
            The natural log of each galaxy's density per dex of each cluster seen, or for a bare upper limit of its
            probability, (..., galaxies).
        """
        outlier_fraction = in_unit(outlier_fraction, DIMENSIONLESS, "outlier_fraction")
        if not isinstance(model, Parameters):
            raise TypeError(f"log_prob takes a brightest.Model, not {type(model).__name__}.")
        if is_concrete(outlier_fraction) and not np.all(np.abs(np.asarray(outlier_fraction) - 0.5) <= 0.5):
            raise ValueError(f"outlier_fraction must lie between 0 and 1, not {outlier_fraction}.")
        extra = error("scatter_l", scatter_l), error("scatter_sfr", scatter_sfr)
        if np.ndim(outlier_fraction) or np.ndim(scatter_l) or np.ndim(scatter_sfr):
            raise ValueError("outlier_fraction and the scatters are single numbers. Use jax.vmap for many.")
        _require_within_limit("err_l", self.err_l, extra[0])
        _require_within_limit("err_sfr", self.err_sfr, extra[1])
        if self._mesh is not None and not model.batch_shape:
            return _shared_out(self, model, as_float(outlier_fraction), *extra)
        index = np.arange(len(self)) if model.batch_shape else None  # the galaxies that each model gets
        return _log_prob(model, index, as_float(outlier_fraction), *extra, like=self)


def padded_galaxies(count: int) -> int:
    """One of a few sizes, and never a power of two, at which the rows of nodes evict each other from a CPU's cache."""
    return padded_rows(count - _OFF_POWERS) + _OFF_POWERS


def _floats(values: Any) -> np.ndarray:
    """A table's masked entries become NaN."""
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))


def _refuse(bad: np.ndarray, problem: str) -> None:
    if (rows := np.flatnonzero(bad.reshape(len(bad), -1).any(axis=1))).size:
        more = f" (and {rows.size - 1} more)" if rows.size > 1 else ""
        raise ValueError(f"The galaxy at index {rows[0]}{more} {problem}")


def _column(name: str, given: ArrayLike, galaxies: int) -> np.ndarray:
    values = _floats(given)
    if values.shape not in ((), (galaxies,)):
        raise ValueError(
            f"{name} needs one value, or one for each of {galaxies} galaxies, not the shape {values.shape}."
        )
    values = np.broadcast_to(values, (galaxies,))
    if name == "sfr":
        _refuse(~(np.isfinite(values) & (values > 0)), "needs a positive, finite sfr, in solar masses a year (no log).")
    else:
        _refuse(~(np.isfinite(values) & (values >= 0)), f"needs an {name} that is finite and not negative, in dex.")
        _refuse(values > _LARGEST[name], f"has an {name} above the limit of {_LARGEST[name]:g} dex. {IN_DEX}")
    return values


def _checked_rows(values: np.ndarray, upper_limit: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The luminosities and the marks of limits, each (galaxies, ranks)."""
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"log_l must have the shape (galaxies,) or (galaxies, ranks), not {values.shape}.")
    limit = np.asarray(upper_limit)
    if limit.shape not in ((), values.shape) or not np.isin(limit, (0, 1)).all():
        raise ValueError("upper_limit must be True or False for each entry of log_l. Put the limits in log_l.")
    limit = np.broadcast_to(limit.astype(bool), values.shape).reshape(len(values), -1)
    values = values.reshape(limit.shape)
    missing = np.isnan(values)
    limit = limit & ~missing
    _refuse(
        missing[:, 0] | np.isneginf(values).any(axis=1),
        "lacks a cluster. For a non-detection, put the limit in log_l and mark it in upper_limit.",
    )
    _refuse(
        (values < _PLAUSIBLE[0]) | (values > _PLAUSIBLE[1]),
        "has a log_l that is not log10 of erg/s/Hz, which is near 25. For magnitudes, use from_vega_magnitude.",
    )
    ended = np.logical_or.accumulate(missing | limit, axis=1)
    _refuse(ended & ~missing & ~limit, "has a cluster after a NaN or an upper limit. Those must come last.")
    _refuse(missing[:, :-1] & limit[:, 1:], "has an upper limit after a NaN. It must follow the last cluster seen.")
    _refuse(np.diff(values, axis=1) > 0, "is out of order. List its brightest cluster first, and any limit last.")
    return values, limit


def _require_within_limit(name: str, own: Array, scatter: Array | None) -> None:
    if is_concrete(own, scatter):
        total = math.hypot(np.asarray(own).max(), 0.0 if scatter is None else scatter)
        if total > _LARGEST[name]:
            raise ValueError(f"With its scatter, {name} reaches {total:g} dex, and the limit is {_LARGEST[name]:g}.")


def _total_error(own: Array, has_own: bool, extra: Array | None) -> Array | None:
    if extra is None:
        return own if has_own else None
    # A negative scatter keeps its sign, which marks it as impossible.
    return jnp.where(extra < 0, extra, jnp.sqrt(own**2 + extra**2 + 1e-20))


@elementwise
def _log_prob(
    model: Parameters,
    valid: Array,
    index: Array | None,
    outlier_fraction: Array,
    scatter_l: Array | None,
    scatter_sfr: Array | None,
    *,
    like: Likelihood,
) -> Array:
    def rows(x: Array) -> Array:
        return x if index is None else x[..., index]

    err_l = _total_error(rows(like.err_l), like._has_errors[0], scatter_l)
    err_sfr = _total_error(rows(like.err_sfr), like._has_errors[1], scatter_sfr)
    g = orders.galaxy(model, valid, rows(like.sfr), err_l, err_sfr)
    tail, span = orders.tail_for(model, err_l), luminosity.span(model)
    depth, seen, behind = luminosity.to_depth(model, rows(like.log_l[:, 0])), rows(like._seen), rows(like._behind)
    count = seen.sum(axis=0)

    def log_f(first: Array, rough: bool) -> Array:
        brighter, density = tail(first[:, None] + behind)
        found = jnp.where(seen, g.log_number + density + math.log(LN10), 0.0).sum(axis=1)
        return found + log_moment(count, g.log_number + at_least(brighter[:, -1], NOTHING), g.err_sfr, rough)

    if g.err_l is None:
        value = log_f(depth[None], False)[0]
    else:
        room = span - jnp.where(seen, behind, 0.0).max(axis=0)  # for the first, if the last is to be possible
        value = jnp.where(room > 0, log_blurred(log_f, depth, g.err_l, jnp.where(room > 0, room, 1.0)), -jnp.inf)
        if like._has_bare_limits:
            limits = orders.with_ends(value, log_moment(0, g.log_number, g.err_sfr), depth, g.err_l, span)
            value = jnp.where(count == 0, limits, value)
    return jnp.where(g.valid, log_mixture(value, rows(like._log_outlier), outlier_fraction), -jnp.inf)


@eqx.filter_jit
def _shared_out(like: Likelihood, model: Parameters, *others: Array | None) -> Array:
    def own(index: Array, like: Likelihood, model: Parameters, *others: Array | None) -> Array:
        return _log_prob(model, index, *others, like=like)

    return over(like._mesh, own, jnp.arange(len(like)), like, model, *others)
