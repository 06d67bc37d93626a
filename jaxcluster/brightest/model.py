"""A population of clusters, and what it predicts for a galaxy's brightest (da Silva et al. 2014)."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import as_float, is_concrete
from jaxcluster.brightest._kernels import luminosity, orders
from jaxcluster.brightest._kernels.orders import Curves
from jaxcluster.brightest._kernels.quadrature import ln_ratio
from jaxcluster.brightest.magnitudes import LOG_L
from jaxcluster.brightest.parameters import (
    LARGEST_ERR_SFR,
    LN10,
    Parameters,
    elementwise,
    error,
    galaxy_values,
    one_model,
    order,
    rate,
)
from jaxcluster.distributions._base import clamp
from jaxcluster.distributions.power_law import log_exprel

_MOST_TABLE_NODES = 16384


class Model(Parameters):
    """Clusters with power laws of mass and age, which fade and lie behind dust. The defaults are the paper's table 1.

    Luminosities `log_l` are log10 of erg/s/Hz, and densities are per dex. A rate `sfr` is in solar masses a year.
    `err_l` and `err_sfr` are normal errors in log10 of each (eq. 22). The rank `k` is 1 for the brightest cluster;
    a galaxy with fewer than k clusters counts as having a k-th of zero luminosity. Parameters and arguments
    broadcast together. An impossible value raises; if traced, it gives a density of zero and NaN for all else.

    Attributes:
        m_min, m_max, beta: dN/dM goes as M^beta between these limits, in solar masses.
        gamma, t_min, t_max: dN/dt goes as t^gamma between these ages, in years.
        tau_min, tau_max: The optical depth is uniform between these, which may be equal.
        cluster_fraction: The share F_c of the stars of those ages that are in clusters today (eq. 9).
        upsilon, zeta: Mass over luminosity is upsilon (t / 10 Myr)^zeta, in solar masses per erg/s/Hz (eq. 17).
            The defaults are for the V band.
        dust_weights: Makes the dust a mixture. The last axis of tau_min, tau_max and this then lists its ranges.
        m_cutoff: Multiplies the mass function by exp(-M / m_cutoff), in solar masses. With it, m_max may be infinite.
        mass_to_light: A `MassToLight`, in place of upsilon and zeta.

    Example:
        ```python
        model = brightest.Model(m_max=1e6)
        median = model.quantile(0.5, sfr=0.1)
        ```
    """

    def replace(self, **changes: Any) -> Self:
        """A copy with some parameters changed.

        Args:
            **changes: New values, under the names of the parameters.

        Returns:
            The new `Model`, which is checked like any other.
        """
        return dataclasses.replace(self, **changes)

    @property
    def mean_mass(self) -> Array:
        """The mean mass of a cluster, in solar masses (eq. 15)."""
        return _mean_mass(self)

    def expected_number(self, sfr: ArrayLike, brighter_than: ArrayLike | None = None) -> Array:
        """The mean number of clusters in a galaxy (eq. 9), or of those above some `log_l` (eq. 1).

        Args:
            sfr: The star formation rate in solar masses a year, of any shape.
            brighter_than: log10 of a luminosity in erg/s/Hz. By default all clusters count.

        Returns:
            The number, in the shape to which all arguments and parameters broadcast.
        """
        return _expected_number(
            self, rate(sfr), None if brighter_than is None else as_float(brighter_than, LOG_L, "brighter_than")
        )

    def number_formed(self, sfr: ArrayLike, birth_fraction: ArrayLike) -> Array:
        """The mean number born between the two ages, if `birth_fraction` of all stars form in clusters (eq. 8).

        Args:
            sfr: The star formation rate in solar masses a year, of any shape.
            birth_fraction: The share of stars that form in clusters, from 0 to 1.

        Returns:
            The number, in the shape to which all arguments and parameters broadcast.
        """
        return self.replace(cluster_fraction=birth_fraction).expected_number(sfr)

    def cluster_pdf(self, log_l: ArrayLike) -> Array:
        """The luminosity function: the density of one cluster, picked at random.

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.

        Returns:
            The density per dex, in the shape to which all arguments and parameters broadcast.
        """
        return _one_cluster(self, as_float(log_l, LOG_L, "log_l"))[2]

    def cluster_cdf(self, log_l: ArrayLike) -> Array:
        """The chance that one cluster is fainter than `log_l`.

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.

        Returns:
            The probability, in the shape to which all arguments and parameters broadcast.
        """
        return _one_cluster(self, as_float(log_l, LOG_L, "log_l"))[0]

    def cluster_sf(self, log_l: ArrayLike) -> Array:
        """The chance that one cluster is brighter. Unlike 1 - `cluster_cdf`, it keeps its digits in the bright tail.

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.

        Returns:
            The probability, in the shape to which all arguments and parameters broadcast.
        """
        return _one_cluster(self, as_float(log_l, LOG_L, "log_l"))[1]

    def log_prob(
        self, log_l: ArrayLike, sfr: ArrayLike, k: int = 1, *, err_l: ArrayLike = 0.0, err_sfr: ArrayLike = 0.0
    ) -> Array:
        """ln of `pdf`. At a `log_l` of -inf it is ln of `prob_fewer`, so that the whole is normalised.

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.
            sfr: The star formation rate in solar masses a year, of any shape.
            k: The cluster's rank: 1 for the brightest, up to 10,000.
            err_l: The normal error in log10 luminosity, in dex, up to 10.
            err_sfr: The normal error in log10 rate, in dex, up to 2.

        Returns:
            The natural log of the density per dex, in the shape to which all arguments and parameters broadcast.
        """
        return orders.log_pdf(
            self, as_float(log_l, LOG_L, "log_l"), *galaxy_values(sfr, err_l, err_sfr), k=order(k), atom=True
        )

    def pdf(
        self, log_l: ArrayLike, sfr: ArrayLike, k: int = 1, *, err_l: ArrayLike = 0.0, err_sfr: ArrayLike = 0.0
    ) -> Array:
        """The density of the k-th brightest cluster (eq. 4). Its integral is 1 - `prob_fewer`.

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.
            sfr: The star formation rate in solar masses a year, of any shape.
            k: The cluster's rank: 1 for the brightest, up to 10,000.
            err_l: The normal error in log10 luminosity, in dex, up to 10.
            err_sfr: The normal error in log10 rate, in dex, up to 2.

        Returns:
            The density per dex, in the shape to which all arguments and parameters broadcast.
        """
        return jnp.exp(
            orders.log_pdf(
                self, as_float(log_l, LOG_L, "log_l"), *galaxy_values(sfr, err_l, err_sfr), k=order(k), atom=False
            )
        )

    def cdf(
        self, log_l: ArrayLike, sfr: ArrayLike, k: int = 1, *, err_l: ArrayLike = 0.0, err_sfr: ArrayLike = 0.0
    ) -> Array:
        """The chance that the k-th brightest cluster is no brighter than `log_l` (eq. 7).

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.
            sfr: The star formation rate in solar masses a year, of any shape.
            k: The cluster's rank: 1 for the brightest, up to 10,000.
            err_l: The normal error in log10 luminosity, in dex, up to 10.
            err_sfr: The normal error in log10 rate, in dex, up to 2.

        Returns:
            The probability, in the shape to which all arguments and parameters broadcast.
        """
        return orders.cdf(self, as_float(log_l, LOG_L, "log_l"), *galaxy_values(sfr, err_l, err_sfr), k=order(k))

    def quantile(
        self, q: ArrayLike, sfr: ArrayLike, k: int = 1, *, err_l: ArrayLike = 0.0, err_sfr: ArrayLike = 0.0
    ) -> Array:
        """The `log_l` at which `cdf` is q. It is -inf for q up to `prob_fewer`.

        Args:
            q: Probabilities from 0 to 1, of any shape.
            sfr: The star formation rate in solar masses a year, of any shape.
            k: The cluster's rank: 1 for the brightest, up to 10,000.
            err_l: The normal error in log10 luminosity, in dex, up to 10.
            err_sfr: The normal error in log10 rate, in dex, up to 2.

        Returns:
            log10 of the luminosity in erg/s/Hz, in the shape to which all arguments and parameters broadcast.
        """
        q = in_unit(q, DIMENSIONLESS, "q")
        if is_concrete(q) and not np.all((np.asarray(q) >= 0) & (np.asarray(q) <= 1)):
            raise ValueError(f"q must lie between 0 and 1 (a probability, not a percentage), not {q}.")
        return orders.quantile(self, as_float(q), *galaxy_values(sfr, err_l, err_sfr), k=order(k))

    def prob_fewer(self, sfr: ArrayLike, k: int = 1, *, err_sfr: ArrayLike = 0.0) -> Array:
        """The chance that a galaxy has fewer than k clusters.

        Args:
            sfr: The star formation rate in solar masses a year, of any shape.
            k: A number of clusters, from 1 to 10,000.
            err_sfr: The normal error in log10 rate, in dex, up to 2.

        Returns:
            The probability, in the shape to which all arguments and parameters broadcast.
        """
        return orders.prob_fewer(self, rate(sfr), error("err_sfr", err_sfr, LARGEST_ERR_SFR), k=order(k))

    def relation(
        self,
        sfr: ArrayLike,
        k: int = 1,
        *,
        q: Any = (0.05, 0.5, 0.95),
        err_l: ArrayLike = 0.0,
        err_sfr: ArrayLike = 0.0,
    ) -> Array:
        """The relation between star formation rate and the k-th brightest cluster, and its band.

        Args:
            sfr: The star formation rate in solar masses a year, of any shape.
            k: The cluster's rank: 1 for the brightest, up to 10,000.
            q: Probabilities from 0 to 1, (quantiles,).
            err_l: The normal error in log10 luminosity, in dex, up to 10.
            err_sfr: The normal error in log10 rate, in dex, up to 2.

        Returns:
            log10 of the luminosity in erg/s/Hz, (quantiles, ...), where the other axes are those of `quantile`.
        """
        q = in_unit(q, DIMENSIONLESS, "q")
        ndim = max(len(self.batch_shape), *map(np.ndim, (sfr, err_l, err_sfr)))
        return self.quantile(np.reshape(q, (-1,) + (1,) * ndim), sfr, k, err_l=err_l, err_sfr=err_sfr)

    def table(
        self, log_l: ArrayLike, sfr: ArrayLike, k: int = 1, *, err_l: float = 0.0, err_sfr: float = 0.0
    ) -> Curves:
        """`pdf` and `cdf` for every pair from two lists. With `err_l` this is far faster than they are.

        Args:
            log_l: log10 of erg/s/Hz, (luminosities,).
            sfr: Star formation rates in solar masses a year, (rates,).
            k: The cluster's rank: 1 for the brightest, up to 10,000.
            err_l: One normal error in log10 luminosity, in dex, up to 10.
            err_sfr: One normal error in log10 rate, in dex, up to 2.

        Returns:
            A pair with the attributes `pdf`, per dex, and `cdf`. Each is (rates, luminosities).
        """
        err_l = in_unit(err_l, "dex", "err_l")
        one_model(self, "table")
        log_l, (sfr, err, err_rate) = as_float(log_l, LOG_L, "log_l"), galaxy_values(sfr, err_l, err_sfr)
        if log_l.ndim != 1 or sfr.ndim != 1 or np.ndim(err_l) or np.ndim(err_sfr):
            raise ValueError("table takes a list of log_l, a list of sfr, and one value of each error.")
        if err is not None and is_concrete(err_l):
            nodes = orders.table_nodes(float(err_l), order(k))
            if nodes <= _MOST_TABLE_NODES:
                return orders.table(self, log_l, sfr[:, None], err, err_rate, k=order(k), nodes=nodes)
        return Curves(*(f(log_l, sfr[:, None], k, err_l=err_l, err_sfr=err_sfr) for f in (self.pdf, self.cdf)))

    def for_counts(self, log_l: ArrayLike, counts: ArrayLike, k: int = 1) -> Curves:
        """The k-th brightest cluster's PDF and CDF when the number of clusters is not Poisson (appendix A).

        Args:
            log_l: log10 of the luminosity in erg/s/Hz, of any shape.
            counts: A whole number, if there are exactly that many; or the chances of 0, 1, 2, ... clusters.
            k: The cluster's rank: 1 for the brightest, up to 10,000.

        Returns:
            A pair with the attributes `pdf`, per dex, and `cdf`. Each has the shape of `log_l` and the parameters.
        """
        counts = in_unit(counts, DIMENSIONLESS, "counts")
        given: Any = np.asarray(counts, dtype=float) if is_concrete(counts) else as_float(counts)
        if given.ndim > 1:
            raise ValueError("counts must be one number, or one list of chances. Use jax.vmap for many.")
        if is_concrete(counts):
            if not given.ndim and not (given >= 0 and float(given).is_integer()):
                raise ValueError(f"A count of clusters must be a whole number, not {counts}.")
            if given.ndim and not (given.min(initial=0) >= 0 and abs(given.sum() - 1) < 1e-3):
                raise ValueError(
                    f"The chances of 0, 1, 2, ... clusters must not be negative and must add up to 1, not to "
                    f"{given.sum():g}. Make the list long enough to hold the whole distribution."
                )
        numbers, chances = (np.arange(given.size), given / given.sum()) if given.ndim else (given[None], np.ones(1))
        return orders.for_counts(
            self, as_float(log_l, LOG_L, "log_l"), counts=as_float(numbers), chances=as_float(chances), k=order(k)
        )


def surviving_fraction(
    birth_fraction: ArrayLike, t0: ArrayLike, gamma: ArrayLike, t_min: ArrayLike, t_max: ArrayLike
) -> Array:
    """A model's `cluster_fraction`, from the share of stars born in clusters (eq. 10, 12 and 16).

    Args:
        birth_fraction: The share of stars that form in clusters, from 0 to 1.
        t0: The age in years until which all clusters survive.
        gamma: After that they survive with the chance (t / t0)^gamma.
        t_min: The youngest age considered, in years.
        t_max: The oldest, in years.

    Returns:
        The share of the stars of those ages that are in clusters today, in the arguments' broadcast shape.
    """
    birth_fraction = in_unit(birth_fraction, DIMENSIONLESS, "birth_fraction")
    t0 = in_unit(t0, "yr", "t0")
    gamma = in_unit(gamma, DIMENSIONLESS, "gamma")
    t_min = in_unit(t_min, "yr", "t_min")
    t_max = in_unit(t_max, "yr", "t_max")
    if is_concrete(t0, t_min, t_max) and not np.all(np.greater(t0, 0) & np.greater(t_min, 0) & np.less(t_min, t_max)):
        raise ValueError(f"The ages need t0 > 0 and 0 < t_min < t_max, not {t0}, {t_min} and {t_max}.")
    return _surviving_fraction(*map(as_float, (birth_fraction, t0, gamma, t_min, t_max)))


@jax.jit
def _surviving_fraction(birth_fraction: Array, t0: Array, gamma: Array, t_min: Array, t_max: Array) -> Array:
    start = clamp(t0, t_min, t_max)
    ages = ln_ratio(t_max, start)
    dissolving = start * (start / t0) ** gamma * ages * jnp.exp(log_exprel((gamma + 1) * ages))
    return birth_fraction * (start - t_min + dissolving) / (t_max - t_min)


@elementwise
def _mean_mass(model: Parameters, valid: Array) -> Array:
    return jnp.where(valid, luminosity.mean_mass(model), jnp.nan)


@elementwise
def _expected_number(model: Parameters, valid: Array, sfr: Array, log_l: Array | None) -> Array:
    share: Any = 0.0
    if log_l is not None:
        share, valid = luminosity.exact(model)(luminosity.to_depth(model, log_l))[0], valid & ~jnp.isnan(log_l)
    return jnp.where(valid & (sfr > 0), sfr * jnp.exp(luminosity.log_number(model) + share), jnp.nan)


@elementwise
def _one_cluster(model: Parameters, valid: Array, log_l: Array) -> tuple[Array, ...]:
    fainter, brighter, density = luminosity.both_tails(model, luminosity.to_depth(model, log_l))
    results = (jnp.where(valid, x, bad) for x, bad in ((fainter, jnp.nan), (brighter, jnp.nan), (LN10 * density, 0.0)))
    return tuple(jnp.where(jnp.isnan(log_l), jnp.nan, x) for x in results)
