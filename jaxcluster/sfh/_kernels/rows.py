"""What a history is compared with: a catalogue's stars, or its cells."""

from functools import partial
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._resolved import catalogue, selection
from jaxcluster._util import as_float
from jaxcluster.completeness import Completeness
from jaxcluster.photometry import ArtificialStars, Photometry
from jaxcluster.sfh._kernels import errors
from jaxcluster.sfh._kernels.comparisons import Comparison
from jaxcluster.sfh._kernels.layouts import Measurements
from jaxcluster.sfh._kernels.partial_cmds import Camera, Integrator, Partial
from jaxcluster.sfh._kernels.shifts import nearby_shifts
from jaxcluster.sfh._kernels.stars import Stars

_TYPICAL_ERRORS = 20  # the percentile of the errors to which shifts of the isochrones are resolved


class Rows:
    """Called with a value of all that a table may vary, it gives the rows' partial CMDs.

    Attributes:
        grid: The isochrones.
        layout: The rows, and the points behind them.
        resolution: A typical error, to which shifts of the isochrones must be resolved.
    """

    def __init__(
        self,
        population: Stars,
        phot: Photometry,
        age_edges: np.ndarray,
        kind: type[Comparison],
        functions: list[Completeness],
        artificial: ArtificialStars | None,
        error_floor: ArrayLike,
        cells: Any,
    ) -> None:
        self.grid, self._population, self._age_edges = population.grid, population, age_edges
        quoted = kind.uses_quoted_errors
        floor, err = _errors(phot, error_floor, needed=quoted or artificial is None)
        catalogue.check_selected(functions, phot)
        error_map = None
        if artificial is not None:
            error_map = errors.from_artificial(artificial, phot.bands)
            err = err if quoted else _least_errors(error_map, phot.mag)
        elif not quoted:
            error_map = errors.from_catalogue(phot, err)
        stars = Measurements(phot.bands, phot.mag, err, floor, functions)

        self.resolution = float(np.nanpercentile(stars.total_err, _TYPICAL_ERRORS))
        self.layout = layout = kind.lay_out(stars, cells)
        self._chance = catalogue.passed(functions, phot.bands, layout.mag)[:, None].astype(np.float32)
        camera = _camera(population, stars, layout.floor, quoted)
        points = layout.mag, layout.err, layout.log_unit
        self._integrator = Integrator(population, camera, age_edges, points, error_map, own_errors=not quoted)

    def __call__(
        self,
        distance_modulus: float,
        a_v: float,
        completeness_shift: float,
        r_v: float | None = None,
        modes: Any = None,
    ) -> Partial:
        place = self._population.place(distance_modulus, a_v, r_v, modes)
        density, catalogued, too_faint = self._integrator(place, completeness_shift)
        density *= self._chance
        density = self.layout.in_rows(density)
        return Partial(density, self.layout.seen(density, catalogued), too_faint)

    def shifts(self, where: dict[str, float], below: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each row's stars move, in units of their errors and scatter, between each two sets of modes.

        Returns:
            The shift of the nearest model star, with its sign; and the greatest of those nearby. Both are (sets, rows).
        """
        place = partial(self._population.place, where["distance_modulus"], where["a_v"], where.get("r_v"))
        mag, err = (self.layout.in_rows(x) for x in (self.layout.mag, np.hypot(self.layout.err, self.layout.floor)))
        ends = [[place(modes) for modes in pair] for pair in zip(below, above, strict=True)]
        return nearby_shifts(self._population, self._age_edges, ends, mag, err)


def _least_errors(error_map: errors.ErrorMap, mag: np.ndarray) -> np.ndarray:
    """The narrowest of the map's Gaussians at each star."""
    missing = np.isnan(mag)
    local = error_map.errors(np.where(missing, np.nanmedian(mag, axis=0), mag))
    return np.where(missing, np.nan, np.hypot(local.sigma, local.common).min(axis=1))


def _camera(population: Stars, stars: Measurements, floor: np.ndarray, quoted: bool) -> Camera:
    true = [function for function in stars.completeness if function.on == "true"]
    cuts = [function for function in stars.completeness if function.on == "observed"]
    # With quoted errors, a star that scatters in has those of where it lands. Otherwise each piece brings its own.
    tables = selection.tabulate(cuts, stars.bands, stars.mag, stars.err, "held" if quoted else "none")
    faintest = np.nanmax(stars.mag + 3 * stars.total_err, axis=0, initial=-np.inf) + 0.1
    is_magnitude = np.array([len(parts) == 1 for parts in population.recipe])
    beyond = np.where(is_magnitude & ~np.isnan(stars.mag).any(axis=0), faintest, np.inf)
    return Camera(true, cuts, tables, stars.bands, as_float(floor), as_float(beyond))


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
