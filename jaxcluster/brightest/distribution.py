"""The k-th brightest cluster as a NumPyro distribution."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike
from numpyro.distributions import Distribution, constraints

from jaxcluster._util import Key, as_float, as_key
from jaxcluster.brightest._kernels import luminosity, orders
from jaxcluster.brightest._kernels.bounds import at_least
from jaxcluster.brightest._kernels.luminosity import NOTHING
from jaxcluster.brightest.magnitudes import LOG_L
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import Parameters, elementwise, galaxy_values, order


class KthBrightest(Distribution):
    """log10 of the luminosity in erg/s/Hz of a galaxy's k-th brightest cluster.

    A galaxy with fewer than k clusters gives -inf, and `log_prob(-inf)` is ln of the chance of that.

    Args:
        model: The clusters' `Model`. Its parameters broadcast with the other arguments, to give the batch shape.
        sfr: The star formation rate in solar masses a year, of any shape.
        k: The cluster's rank: 1 for the brightest, up to 10,000.
        err_l: The normal error in log10 luminosity, in dex, up to 10.
        err_sfr: The normal error in log10 rate, in dex, up to 2.
        validate_args: NumPyro's switch for its own checks.

    Example:
        ```python
        numpyro.sample("log_l", brightest.KthBrightest(model, sfr, err_l=0.1), obs=log_l)
        ```
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}  # type: ignore[misc]
    support = constraints.real
    pytree_data_fields = ("model", "sfr", "err_l", "err_sfr")
    pytree_aux_fields = ("k",)

    def __init__(
        self,
        model: Model,
        sfr: ArrayLike,
        k: int = 1,
        *,
        err_l: ArrayLike = 0.0,
        err_sfr: ArrayLike = 0.0,
        validate_args: bool | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"KthBrightest takes a brightest.Model, not {type(model).__name__}.")
        self.model = model
        self.k = order(k)
        self.sfr, self.err_l, self.err_sfr = galaxy_values(sfr, err_l, err_sfr)
        shapes = (x.shape for x in self._galaxy() if x is not None)
        super().__init__(batch_shape=np.broadcast_shapes(model.batch_shape, *shapes), validate_args=validate_args)

    def _galaxy(self) -> tuple[Array | None, ...]:
        return self.sfr, self.err_l, self.err_sfr

    def sample(self, key: Key, sample_shape: tuple[int, ...] = ()) -> Array:
        """Random luminosities.

        Args:
            key: A JAX random key, or a whole number.
            sample_shape: The shape of the draws for each galaxy.

        Returns:
            log10 of erg/s/Hz, in `sample_shape` followed by the batch shape.
        """
        noise = _noise(as_key(key), self.k, sample_shape + self.batch_shape)
        return _from_noise(self.model, *noise, *self._galaxy())

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        """The log density.

        Args:
            value: log10 of the luminosity in erg/s/Hz, which broadcasts with the batch shape.
            intermediates: NumPyro's argument, which is not used.

        Returns:
            The natural log of the density per dex; at -inf, of the chance of fewer than k clusters.
        """
        return orders.log_pdf(self.model, as_float(value, LOG_L, "value"), *self._galaxy(), k=self.k, atom=True)

    def cdf(self, value: ArrayLike) -> Array:
        """The cumulative distribution.

        Args:
            value: log10 of the luminosity in erg/s/Hz, which broadcasts with the batch shape.

        Returns:
            The chance that the k-th cluster is no brighter.
        """
        return orders.cdf(self.model, as_float(value, LOG_L, "value"), *self._galaxy(), k=self.k)

    def icdf(self, q: ArrayLike) -> Array:
        """The quantiles.

        Args:
            q: Probabilities from 0 to 1, which broadcast with the batch shape.

        Returns:
            log10 of erg/s/Hz, which is -inf up to the chance of fewer than k clusters.
        """
        return orders.quantile(self.model, as_float(q), *self._galaxy(), k=self.k)


@jax.jit(static_argnums=(1, 2))
def _noise(key: Array, k: int, shape: tuple[int, ...]) -> tuple[Array, ...]:
    arrival_key, error_key = jax.random.split(key)
    return jax.random.gamma(arrival_key, float(k), shape), *jax.random.normal(error_key, (2, *shape))


@elementwise
def _from_noise(model: Parameters, valid: Array, arrival: Array, in_l: Array, in_sfr: Array, *given: Array) -> Array:
    """Counted from the bright end by their expected number, the clusters arrive as a Poisson process of unit rate."""
    g = orders.galaxy(model, valid, *given)
    log_share = jnp.log(arrival) - g.log_number - (0.0 if g.err_sfr is None else g.err_sfr * in_sfr)
    tail, zero = orders.tail_for(model, g.err_l), jnp.zeros_like(log_share)
    depth = orders.solve(lambda d: at_least(tail(d)[0], NOTHING) - log_share, zero, zero + luminosity.span(model))
    log_l = luminosity.from_depth(model, depth + (0.0 if g.err_l is None else g.err_l * in_l))
    return jnp.where(g.valid, jnp.where(log_share < 0, log_l, -jnp.inf), jnp.nan)
