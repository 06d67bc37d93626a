"""Least squares with smooth unknown functions, by JAX's derivatives."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.optimize import least_squares

_SMALLEST_EIGENVALUE = 1e-3
_TOLERANCE = 1e-5


def smooth_basis(x: np.ndarray, length: float) -> np.ndarray:
    """Shapes (x, shapes) whose sum, with standard normal weights, is a Gaussian process of unit variance."""
    variances, shapes = np.linalg.eigh(np.exp(-0.5 * ((x[:, None] - x) / length) ** 2))
    kept = variances > _SMALLEST_EIGENVALUE * variances.max()
    return shapes[:, kept] * np.sqrt(variances[kept])


def solve(misfits: Callable[[Any], jax.Array], start: Any) -> Any:
    """The most probable unknowns, each of which has a standard normal prior.

    Args:
        misfits: From the unknowns, a tree of arrays, to the data's misses in standard deviations. Large ones count as
            in a Student's t of 4 degrees of freedom.
        start: The first guess.
    """
    flat, unflatten = ravel_pytree(start)

    def residuals(unknowns: jax.Array) -> jax.Array:
        miss = misfits(unflatten(unknowns))
        squared = miss**2 / 4 + 1e-12
        return jnp.concatenate([miss * jnp.sqrt(jnp.log1p(squared) / squared), unknowns])

    result = least_squares(jax.jit(residuals), flat, jax.jit(jax.jacfwd(residuals)), ftol=_TOLERANCE)
    if not result.success:
        raise RuntimeError(f"The fit did not converge: {result.message}")
    return unflatten(result.x)
