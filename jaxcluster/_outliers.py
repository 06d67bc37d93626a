"""The mixture of a model's objects with outliers."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

_NOTHING = -1e30  # stands for a log of -inf, whose differences would be NaN
_STEEPEST = 30.0  # the natural log of the greatest gradient in the fraction, which only 0 and 1 can reach


def is_fraction(value: ArrayLike) -> Array:
    """Whether a number lies from 0 to 1. NaN does not."""
    return jnp.greater_equal(value, 0) & jnp.less_equal(value, 1)


def log_mixture(log_usual: Array, log_outlier: Array, fraction: ArrayLike) -> Array:
    """ln[(1 - fraction) e^log_usual + fraction e^log_outlier], with finite gradients at fractions of 0 and 1.

    Args:
        log_usual: The natural log of each object's density under the model. It may be -inf.
        log_outlier: That of its density as an outlier.
        fraction: The share of outliers.

    Returns:
        The natural log of each object's density, which is -inf unless the fraction lies from 0 to 1.
    """
    possible = is_fraction(fraction)
    fraction = jnp.where(possible, fraction, 0.0)
    # Each bound is a `where`: the gradient of `maximum` rests on an equality, which XLA's rounding can break.
    log_usual = jnp.where(log_usual < _NOTHING, _NOTHING, log_usual)
    log_outlier = jnp.where(log_outlier < _NOTHING, _NOTHING, log_outlier)
    outlier_leads = (fraction == 1) | ((fraction > 0) & (log_usual < log_outlier))
    top = jnp.where(outlier_leads, log_outlier, log_usual)

    def relative(log_density: Array) -> Array:
        excess = log_density - top
        return jnp.exp(jnp.where(excess > _STEEPEST, _STEEPEST, excess))

    total = (1 - fraction) * relative(log_usual) + fraction * relative(log_outlier)
    return jnp.where(possible & (top > _NOTHING / 10), top + jnp.log(total), -jnp.inf)
