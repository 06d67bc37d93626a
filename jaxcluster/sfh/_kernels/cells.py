"""The cells of a binned colour-magnitude diagram, and a quadrature within each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxcluster._resolved.diagram import Diagram

_MOST_NODES = 6  # along each side of a cell
_MOST_CELLS = 100_000


class Cells:
    """The cells that lie wholly inside the selection region. Stars outside them are not used.

    Args:
        size: A cell's sides in colour and magnitude, or its edges in each.
        allowed: Whether magnitudes are inside the region.
        resolution: The least error, from which the number of nodes follows.
    """

    def __init__(
        self, bands: tuple[str, ...], mag: np.ndarray, size: Any, allowed: Callable[..., np.ndarray], resolution: float
    ) -> None:
        if len(bands) != 2 or np.isnan(mag).any():
            raise ValueError("A binned likelihood needs two columns, measured for every star. Use kind='l2' for more.")
        diagram = Diagram(bands)
        where = np.column_stack(diagram.project(mag))
        if np.isscalar(size) or len(size) != 2:
            raise ValueError(f"cells needs a size or a list of edges for colour and for magnitude, not {size!r}.")
        self.edges = [
            _edges(given, x, axis, diagram, where, allowed)
            for axis, (given, x) in enumerate(zip(size, where.T, strict=True))
        ]
        low, sides = (
            np.stack(np.meshgrid(*x, indexing="ij"), -1).reshape(-1, 2)
            for x in ([e[:-1] for e in self.edges], map(np.diff, self.edges))
        )
        if len(low) > _MOST_CELLS:
            raise ValueError(
                f"That makes {len(low):,} cells, and at most {_MOST_CELLS:,} are allowed. Use larger ones."
            )

        def points(along: list[np.ndarray]) -> np.ndarray:
            inner = np.stack(np.meshgrid(*along, indexing="ij"), -1).reshape(-1, 2)
            return (low[:, None] + sides[:, None] * inner) @ np.linalg.inv(diagram.weights).T

        probes = points([np.linspace(1e-3, 1 - 1e-3, 5)] * 2)
        self.kept = allowed(probes.reshape(-1, 2)).reshape(len(low), -1).all(axis=1)
        self.counts = np.histogram2d(where[:, 0], where[:, 1], self.edges)[0].ravel()[self.kept]
        if not self.counts.any():
            raise ValueError("No star lies in a cell that is wholly inside the selection region. Use smaller cells.")
        orders = np.ceil(sides.max(axis=0) / resolution / 1.5 + 1).astype(int).clip(2, _MOST_NODES)
        nodes, weights = zip(*map(np.polynomial.legendre.leggauss, orders), strict=True)
        self.nodes = points([(x + 1) / 2 for x in nodes])[self.kept]
        self.weights = sides[self.kept].prod(axis=1)[:, None] * np.outer(*weights).ravel() / 4
        # A sequence narrower than this could pass between the nodes.
        self.least_error = float(np.max(sides.max(axis=0) / orders) / 2)


def _edges(given: Any, x: np.ndarray, axis: int, diagram: Diagram, where: np.ndarray, allowed: Callable) -> np.ndarray:
    if np.ndim(given):
        if len(given) < 2 or not (np.diff(given) > 0).all():
            raise ValueError("The cells' edges must increase.")
        return np.asarray(given, dtype=float)
    if not 1e-3 <= given < np.inf:
        raise ValueError(f"A cell's side must be at least 0.001 mag, not {given}.")
    # Counted from the faintest star, since a faint cut there would otherwise cost a row of the fullest cells.
    return x.max() + 1e-6 - given * np.arange(np.ceil(np.ptp(x) / given) + 2)[::-1]
