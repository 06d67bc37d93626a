"""The cells of a binned colour-magnitude diagram, and a quadrature within each."""

import math
from typing import Any

import numpy as np

from jaxcluster._resolved.catalogue import passed
from jaxcluster._resolved.diagram import Diagram
from jaxcluster.completeness import Completeness

_MOST_NODES = 6  # along each side of a cell
_MOST_CELLS = 100_000


class Cells:
    """The cells that lie wholly inside the selection region. Stars outside them are not used.

    Args:
        size: A cell's sides in colour and magnitude, or its edges in each.
        completeness: Its functions on observed magnitudes mark the region.
        resolution: The least error, from which the number of nodes follows.

    Attributes:
        counts: The stars in each cell.
        cell_of_star: Each star's cell, or -1 if it is in none.
    """

    def __init__(
        self, bands: tuple[str, ...], mag: np.ndarray, size: Any, completeness: list[Completeness], resolution: float
    ) -> None:
        if len(bands) != 2 or np.isnan(mag).any():
            raise ValueError("A binned likelihood needs two columns, measured for every star. Use kind='l2' for more.")
        diagram = Diagram(bands)
        where = np.column_stack(diagram.project(mag))
        if np.isscalar(size) or len(size) != 2:
            raise ValueError(f"cells needs a size or a list of edges for colour and for magnitude, not {size!r}.")
        self.edges = [_edges(given, x) for given, x in zip(size, where.T, strict=True)]
        if (count := math.prod(len(edges) - 1 for edges in self.edges)) > _MOST_CELLS:
            raise ValueError(f"That makes {count:,} cells, and at most {_MOST_CELLS:,} are allowed. Use larger ones.")
        low = _pairs([edges[:-1] for edges in self.edges])
        sides = _pairs([np.diff(edges) for edges in self.edges])

        def points(along: list[np.ndarray]) -> np.ndarray:
            return (low[:, None] + sides[:, None] * _pairs(along)) @ np.linalg.inv(diagram.weights).T

        probes = points([np.linspace(1e-3, 1 - 1e-3, 5)] * 2)
        allowed = passed(completeness, bands, probes.reshape(-1, 2)) > 0
        self.kept: Any = allowed.reshape(len(low), -1).all(axis=1)
        self.cell_of_star = _cell_of(where, self.edges, self.kept)
        self.counts = np.bincount(self.cell_of_star + 1, minlength=self.kept.sum() + 1)[1:].astype(float)
        if not self.counts.any():
            raise ValueError("No star lies in a cell that is wholly inside the selection region. Use smaller cells.")
        orders = np.ceil(sides.max(axis=0) / resolution / 1.5 + 1).astype(int).clip(2, _MOST_NODES)
        nodes, weights = zip(*map(np.polynomial.legendre.leggauss, orders), strict=True)
        self.nodes = points([(x + 1) / 2 for x in nodes])[self.kept]
        self.weights = sides[self.kept].prod(axis=1)[:, None] * np.outer(*weights).ravel() / 4
        # A sequence narrower than this could pass between the nodes.
        self.least_error = float(np.max(sides.max(axis=0) / orders) / 2)


def _pairs(axes: list[np.ndarray]) -> np.ndarray:
    """Every pair of a colour and a magnitude, (pairs, 2)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)


def _cell_of(where: np.ndarray, edges: list[np.ndarray], kept: np.ndarray) -> np.ndarray:
    """Each star's number among the kept cells, or -1. The last cell along an axis includes its upper edge."""
    numbers = np.where(kept, kept.cumsum() - 1, -1).reshape([len(axis) - 1 for axis in edges])
    places = [np.digitize(x, axis) - (x == axis[-1]) for x, axis in zip(where.T, edges, strict=True)]
    return np.pad(numbers, 1, constant_values=-1)[tuple(places)]


def _edges(given: Any, x: np.ndarray) -> np.ndarray:
    if np.ndim(given):
        if len(given) < 2 or not (np.diff(given) > 0).all():
            raise ValueError("The cells' edges must increase.")
        return np.asarray(given, dtype=float)
    if not 1e-3 <= given < np.inf:
        raise ValueError(f"A cell's side must be at least 0.001 mag, not {given}.")
    # Counted from the faintest star, since a faint cut there would otherwise cost a row of the fullest cells.
    return x.max() + 1e-6 - given * np.arange(np.ceil(np.ptp(x) / given) + 2)[::-1]
