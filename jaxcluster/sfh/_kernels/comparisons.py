"""The kinds of comparison between a history and a catalogue (Walmswell et al. 2013, eq. 6, 7, 15 and 20).

A new kind is a subclass of `Comparison`, an entry in `KINDS`, and a line in the table of saved classes.
"""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxcluster._util import as_float
from jaxcluster.photometry import Photometry
from jaxcluster.sfh._kernels.layouts import CellLayout, Layout, Measurements, StarLayout


class Comparison(eqx.Module):
    """The data in each row, and how a model's density there becomes a log-likelihood.

    Attributes:
        log_uniform: The log of a star's density or a cell's share, if stars were uniform.
        field: The control field's density over that.
        observed: The stars in each cell, or None if the rows are stars.
        uses_quoted_errors: Whether each star has its own errors, and not those at its true magnitudes.
        rows_name: What messages call the rows that hold stars.
    """

    log_uniform: Float[Array, " rows"]
    field: Float[Array, " rows"] | None
    observed: Float[Array, " rows"] | None
    uses_quoted_errors: ClassVar[bool] = False
    rows_name: ClassVar[str]

    @classmethod
    def on(cls, layout: Layout, control: Photometry | None) -> Self:
        """The comparison for the rows that `lay_out` gave."""
        field = None if control is None else layout.field(control)
        return cls(*jax.tree.map(as_float, (layout.log_uniform, field, layout.observed)))

    @staticmethod
    @abc.abstractmethod
    def lay_out(stars: Measurements, cells: Any) -> Layout:
        """The rows for a catalogue."""

    @abc.abstractmethod
    def stars_in_rows(self) -> np.ndarray:
        """How many stars each row holds."""

    @abc.abstractmethod
    def terms(self, ratio: Float[Array, " rows"], count: Array | None) -> Float[Array, " rows"]:
        """Each row's log-likelihood less `constant`, from the density over the uniform one and the stars expected."""

    @abc.abstractmethod
    def constant(self) -> Float[Array, " rows"]:
        """The part of each row's log-likelihood that no model changes."""

    def occupied(self) -> Bool[np.ndarray, " rows"]:
        """Whether each row holds any star."""
        return self.stars_in_rows() > 0


class UnbinnedStars(Comparison):
    """Each star's density, with the errors that stars have at its true magnitudes."""

    rows_name: ClassVar[str] = "stars"

    @staticmethod
    def lay_out(stars: Measurements, cells: Any) -> Layout:
        return StarLayout(stars)

    def stars_in_rows(self) -> np.ndarray:
        return np.ones(len(self.log_uniform))

    def terms(self, ratio: Array, count: Array | None) -> Array:
        if count is not None:
            raise ValueError("count is for the binned kinds. An unbinned likelihood is conditional on it.")
        return jnp.log(ratio)

    def constant(self) -> Array:
        return self.log_uniform


class StarsWithQuotedErrors(UnbinnedStars):
    """Each star's density, with the errors that the catalogue gives it."""

    uses_quoted_errors: ClassVar[bool] = True


class _BinnedStars(Comparison):
    """The number of stars in each cell of a Hess diagram."""

    observed: Float[Array, " rows"]
    rows_name: ClassVar[str] = "occupied cells"

    @staticmethod
    def lay_out(stars: Measurements, cells: Any) -> Layout:
        return CellLayout(stars, cells)

    def stars_in_rows(self) -> np.ndarray:
        return np.asarray(self.observed)

    def _expected(self, ratio: Array, count: Array | None) -> Array:
        total = self.observed.sum() if count is None else count
        return total * jnp.exp(self.log_uniform) * ratio


class PoissonCells(_BinnedStars):
    """The Poisson probability of each cell's stars (eq. 6)."""

    def terms(self, ratio: Array, count: Array | None) -> Array:
        expected = self._expected(ratio, count)
        return self.observed * jnp.log(expected / jnp.maximum(self.observed, 1)) + self.observed - expected

    def constant(self) -> Array:
        observed = self.observed
        return observed * jnp.log(jnp.maximum(observed, 1)) - observed - jax.lax.lgamma(observed + 1)


class Chi2GammaCells(_BinnedStars):
    """Minus half of each cell's chi-squared-gamma statistic."""

    def terms(self, ratio: Array, count: Array | None) -> Array:
        excess = self.observed + jnp.minimum(self.observed, 1) - self._expected(ratio, count)
        return -(excess**2) / (self.observed + 1) / 2

    def constant(self) -> Array:
        return jnp.zeros_like(self.observed)


KINDS: dict[str, type[Comparison]] = {
    "l2": StarsWithQuotedErrors,
    "l1": UnbinnedStars,
    "poisson": PoissonCells,
    "chi2_gamma": Chi2GammaCells,
}
