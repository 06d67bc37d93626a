"""What a history is compared with: a catalogue's stars, or its cells."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._resolved import catalogue, selection
from jaxcluster._resolved import field as fields
from jaxcluster._util import as_float
from jaxcluster.completeness import Completeness
from jaxcluster.photometry import ArtificialStars, Photometry
from jaxcluster.sfh._kernels import errors
from jaxcluster.sfh._kernels.cells import Cells
from jaxcluster.sfh._kernels.partial_cmds import Camera, Integrator, Partial
from jaxcluster.sfh._kernels.stars import Stars

KINDS = ("l2", "l1", "poisson", "chi2_gamma")


class Rows:
    """Called with a distance, an extinction and a shift of the completeness, it gives their partial CMDs.

    Attributes:
        log_uniform: The unit of each row's density.
        field: The control field's density in that unit.
        observed: The stars in each cell, or None if the rows are stars.
        resolution: A typical error, to which shifts of the isochrones must be resolved.
    """

    def __init__(
        self,
        stars: Stars,
        phot: Photometry,
        edges: np.ndarray,
        kind: str,
        functions: list[Completeness],
        artificial: ArtificialStars | None,
        field: Photometry | None,
        error_floor: ArrayLike,
        cells: Any,
    ) -> None:
        bands, mag = phot.bands, phot.mag
        floor, err = _errors(phot, error_floor, needed=kind == "l2" or artificial is None)
        catalogue.check_selected(functions, phot)
        error_map = errors.from_catalogue(phot, err) if artificial is None and kind != "l2" else None
        if artificial is not None:
            error_map = errors.from_artificial(artificial, bands)
            if kind != "l2":
                local = error_map.errors(np.where(np.isnan(mag), np.nanmedian(mag, axis=0), mag))
                err = np.where(np.isnan(mag), np.nan, np.hypot(local.sigma, local.common).min(axis=1))
        total = np.hypot(err, floor)
        self.resolution = float(np.nanpercentile(total, 20))
        self.shiftable = any(function.on == "true" for function in functions)

        def chance(points: np.ndarray) -> np.ndarray:
            return catalogue.passed(functions, bands, points)

        self.observed, self._weights, points, log_unit = None, None, (mag, err), fields.uniform(mag, total)
        self.log_uniform = log_unit
        if kind in ("poisson", "chi2_gamma"):
            grid = Cells(bands, mag, cells, lambda x: chance(x) > 0, float(np.percentile(total, 5)))
            floor = np.hypot(floor, np.sqrt(max(grid.least_error**2 - np.percentile(total, 5) ** 2, 0.0)))
            area, nodes = grid.weights.sum(axis=1), grid.nodes.reshape(-1, 2)
            self.observed, self.log_uniform, self._weights = grid.counts, np.log(area / area.sum()), grid.weights
            points = nodes, np.broadcast_to(np.percentile(total, 5, axis=0), nodes.shape)
            log_unit = np.full(len(nodes), -np.log(area.sum()))
        self._chance = chance(points[0])[:, None].astype(np.float32)
        self.field = None
        if field is not None:
            typical = total if self._weights is None else np.broadcast_to(np.median(total, axis=0), points[0].shape)
            self.field = self._in_cells(
                np.exp(catalogue.log_field(bands, points[0], typical, field, functions) - log_unit)
            )
            if self._weights is not None:
                self.field /= self.field @ np.exp(self.log_uniform)

        cuts = [function for function in functions if function.on == "observed"]
        # A star that scatters in has the errors of where it lands. For the other kinds each piece brings its own.
        tables = selection.tabulate(cuts, bands, mag, err, "held" if kind == "l2" else "none")
        faintest = np.nanmax(mag + 3 * total, axis=0, initial=-np.inf) + 0.1
        whole = ~np.isnan(mag).any(axis=0) & np.array([len(parts) == 1 for parts in stars.recipe])
        true = [function for function in functions if function.on == "true"]
        camera = Camera(true, cuts, tables, bands, as_float(floor), as_float(np.where(whole, faintest, np.inf)))
        self._integrator = Integrator(stars, camera, edges, (*points, log_unit), error_map, kind != "l2")

    def _in_cells(self, values: np.ndarray) -> np.ndarray:
        """The mean over each cell's nodes."""
        if self._weights is None:
            return values
        weights = (self._weights / self._weights.sum(axis=1, keepdims=True)).astype(values.dtype)
        return np.einsum("cn,cn...->c...", weights, values.reshape(weights.shape + values.shape[1:]))

    def __call__(self, distance_modulus: float, a_v: float, completeness_shift: float) -> Partial:
        density, count, too_faint = self._integrator(distance_modulus, a_v, completeness_shift)
        density *= self._chance
        density = self._in_cells(density)
        return Partial(density, count if self._weights is None else np.exp(self.log_uniform) @ density, too_faint)


def _errors(phot: Photometry, error_floor: ArrayLike, needed: bool) -> tuple[np.ndarray, np.ndarray]:
    floor = np.asarray(error_floor, dtype=float)
    if floor.shape not in ((), (len(phot.bands),)) or not (np.isfinite(floor) & (floor >= 0)).all():
        raise ValueError(f"error_floor needs one magnitude of 0 or more, or one for each of {', '.join(phot.bands)}.")
    if needed and (zeros := np.argwhere(np.hypot(phot.err, floor) < 1e-6)).size:
        raise ValueError(
            f"{len(zeros)} errors are zero, the first in row {zeros[0, 0]}, band {phot.bands[zeros[0, 1]]}. "
            "Give an error_floor, such as 0.02."
        )
    return np.broadcast_to(floor, len(phot.bands)), np.maximum(phot.err, 1e-5)
