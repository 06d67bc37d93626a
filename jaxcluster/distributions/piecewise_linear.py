"""A density that is linear between knots."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike
from numpyro.distributions import constraints

from jaxcluster._util import as_float, safe_log
from jaxcluster.distributions._base import Bounded, clamp, in_one_unit, in_piece, pick, running_total


class PiecewiseLinear(Bounded):
    """A density that is linear between `knots` and zero outside them.

    The variable may be any quantity. With astropy's units, masses become solar masses and times become years.

    Args:
        knots: Increasing positions, (..., knots).
        density: The density at each knot, as pure numbers on any scale, (..., knots).
            The attribute holds it normalised.
        validate_args: NumPyro's switch for its own checks. Parameters that are not traced are always checked.

    Example:
        `PiecewiseLinear([0.0, 0.5, 3.0], [2.0, 1.0, 0.0])` is a distribution of A_V.
    """

    arg_constraints: ClassVar = {"knots": constraints.real_vector, "density": constraints.real_vector}  # type: ignore[misc]
    reparametrized_params: ClassVar = ["knots", "density"]  # type: ignore[misc]

    def __init__(self, knots: ArrayLike, density: ArrayLike, *, validate_args: bool | None = None) -> None:
        self.knots, self.density = jnp.atleast_1d(*in_one_unit(knots=knots), as_float(density, name="density"))
        if self.knots.shape[-1] != self.density.shape[-1] or self.knots.shape[-1] < 2:
            raise ValueError("PiecewiseLinear needs at least two knots, and one density for each.")
        total = self._areas().sum(axis=-1, keepdims=True)
        self.density /= jnp.where(total > 0, total, 1.0)
        needs = "increasing knots, and finite densities that are not negative and not all zero"
        self._finish(self.density.shape[:-1], needs, validate_args)

    @property
    def low(self) -> Array:  # type: ignore[override]
        return self.knots[..., 0]

    @property
    def high(self) -> Array:  # type: ignore[override]
        return self.knots[..., -1]

    def _areas(self) -> Array:
        return jnp.diff(self.knots) * (self.density[..., 1:] + self.density[..., :-1]) / 2

    def _valid(self) -> Array:
        increasing = (jnp.diff(self.knots) > 0).all(axis=-1)
        return increasing & (self.density >= 0).all(axis=-1) & (self._areas().sum(axis=-1) > 0)

    def _piece(self, mask: Array) -> tuple[Array, ...]:
        """The marked piece's start, width, density at both ends, and the probability below it."""
        below = running_total(self._areas())[..., :-1]
        ends = self.density[..., :-1], self.density[..., 1:]
        return tuple(pick(mask, v) for v in (self.knots[..., :-1], jnp.diff(self.knots), *ends, below))

    def _log_prob(self, x: Array) -> Array:
        start, width, left, right, _ = self._piece(in_piece(x, self.knots))
        t = (x - start) / width
        # Not normalised by the constructor if the density was replaced as a leaf of the pytree.
        return safe_log((1 - t) * left + t * right) - safe_log(self._areas().sum(axis=-1))

    def _cdf(self, x: Array) -> Array:
        start, width, left, right, below = self._piece(in_piece(x, self.knots))
        t = (x - start) / width
        return (below + width * t * (left + t * (right - left) / 2)) / self._areas().sum(axis=-1)

    def icdf(self, q: ArrayLike) -> Array:
        """The value below which lies each probability `q`."""
        below = running_total(self._areas())
        area = as_float(q, name="q") * below[..., -1]
        start, width, left, right, before = self._piece(in_piece(area, below))
        area -= before
        # The form of the quadratic's root that holds for a level piece too.
        root = jnp.sqrt(jnp.maximum(left**2 + 2 * area * (right - left) / width, 1e-30))
        return start + clamp(2 * area / (left + root), 0.0, width)

    @property
    def mean(self) -> Array:
        a, b, left, right = (
            self.knots[..., :-1],
            self.knots[..., 1:],
            self.density[..., :-1],
            self.density[..., 1:],
        )
        moments = (b - a) * (left * (2 * a + b) + right * (a + 2 * b)) / 6
        return moments.sum(axis=-1) / self._areas().sum(axis=-1)
