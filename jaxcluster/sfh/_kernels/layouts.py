"""Where the partial CMDs are evaluated, and how those points make a likelihood's rows: stars, or cells."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from jaxcluster._resolved import catalogue
from jaxcluster._resolved import field as fields
from jaxcluster.completeness import Completeness
from jaxcluster.photometry import Photometry
from jaxcluster.sfh._kernels.cells import Cells

_BEST_ERRORS = 5  # the percentile of the stars' errors that cells must resolve


class Measurements(NamedTuple):
    """A catalogue, with the errors that the likelihood takes it to have."""

    bands: tuple[str, ...]
    mag: Float[np.ndarray, "stars columns"]
    err: Float[np.ndarray, "stars columns"]
    floor: Float[np.ndarray, " columns"]
    completeness: list[Completeness]

    @property
    def total_err(self) -> Float[np.ndarray, "stars columns"]:
        return np.hypot(self.err, self.floor)


class Layout(Protocol):
    """What set-up needs to know of the rows.

    Attributes:
        mag, err: Of the points at which the partial CMDs are evaluated.
        floor: The error that is added to all others.
        log_unit: The log of the uniform density at each point.
        log_uniform: The log of each row's density or share, if stars were uniform.
        row_of_star: The row in which each of the catalogue's stars counts, or -1 for none.
        observed: The stars in each cell, or None if the rows are stars.
    """

    mag: Float[np.ndarray, "points columns"]
    err: Float[np.ndarray, "points columns"]
    floor: Float[np.ndarray, " columns"]
    log_unit: Float[np.ndarray, " points"]
    log_uniform: Float[np.ndarray, " rows"]
    row_of_star: Int[np.ndarray, " stars"]
    observed: Float[np.ndarray, " rows"] | None

    def in_rows(self, values: Float[np.ndarray, "points ..."]) -> Float[np.ndarray, "rows ..."]:
        """A density in each row, from that at each point."""

    def seen(self, density: Float[np.ndarray, "rows bins"], catalogued: np.ndarray) -> Float[np.ndarray, " bins"]:
        """The stars that count in any row, of those that are `catalogued`."""

    def field(self, control: Photometry) -> Float[np.ndarray, " rows"]:
        """A control field's density in each row, over the uniform one."""


class StarLayout(Layout):
    """Each star is a point and a row."""

    def __init__(self, stars: Measurements) -> None:
        self._stars = stars
        self.mag = stars.mag
        self.err = stars.err
        self.floor = stars.floor
        self.log_unit = fields.uniform(stars.mag, stars.total_err)
        self.log_uniform = self.log_unit
        self.row_of_star = np.arange(len(stars.mag))
        self.observed = None

    def in_rows(self, values: np.ndarray) -> np.ndarray:
        return values

    def seen(self, density: np.ndarray, catalogued: np.ndarray) -> np.ndarray:
        return catalogued

    def field(self, control: Photometry) -> np.ndarray:
        stars = self._stars
        log_density = catalogue.log_field(stars.bands, self.mag, stars.total_err, control, stars.completeness)
        return np.exp(log_density - self.log_unit)


class CellLayout(Layout):
    """Each cell of a Hess diagram is a row, and its points are the nodes of a quadrature."""

    def __init__(self, stars: Measurements, cells: Any) -> None:
        self._stars = stars
        best_error = float(np.percentile(stars.total_err, _BEST_ERRORS))
        grid = Cells(stars.bands, stars.mag, cells, stars.completeness, best_error)
        area = grid.weights.sum(axis=1)
        self._shares = grid.weights / area[:, None]
        self.mag = grid.nodes.reshape(-1, 2)
        self.err = np.broadcast_to(np.percentile(stars.total_err, _BEST_ERRORS, axis=0), self.mag.shape)
        self.floor = np.hypot(stars.floor, np.sqrt(max(grid.least_error**2 - best_error**2, 0.0)))
        self.log_unit = np.full(len(self.mag), -np.log(area.sum()))
        self.log_uniform = np.log(area / area.sum())
        self.row_of_star = grid.cell_of_star
        self.observed = grid.counts

    def in_rows(self, values: np.ndarray) -> np.ndarray:
        by_cell = values.reshape(self._shares.shape + values.shape[1:])
        return np.einsum("cn,cn...->c...", self._shares.astype(values.dtype), by_cell)

    def seen(self, density: np.ndarray, catalogued: np.ndarray) -> np.ndarray:
        return np.exp(self.log_uniform) @ density

    def field(self, control: Photometry) -> np.ndarray:
        stars = self._stars
        typical_err = np.broadcast_to(np.median(stars.total_err, axis=0), self.mag.shape)
        log_density = catalogue.log_field(stars.bands, self.mag, typical_err, control, stars.completeness)
        density = self.in_rows(np.exp(log_density - self.log_unit))
        return density / (density @ np.exp(self.log_uniform))


def explained_stars(far_rows: np.ndarray, row_of_star: np.ndarray) -> tuple[bool, ...]:
    """False for each star that counts in a row which no age explains."""
    return tuple((~np.isin(row_of_star, np.flatnonzero(far_rows))).tolist())
