"""The steps by which an `IsochroneGrid` is made from its arguments."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import Array, Float

from jaxcluster._util import as_float, real_number, warn
from jaxcluster.bands import canonical, columns
from jaxcluster.stellar.corrections import Corrections, is_shipped, solar_extinction_ratio
from jaxcluster.stellar.extinction import Law
from jaxcluster.stellar.filters import Band
from jaxcluster.stellar.support import beyond_the_models

NO_ATMOSPHERES = "There are no model atmospheres for"


def photometry(
    named: dict[str, str | Band],
    has_surface: bool,
    computed: bool,
    alpha: float,
    law: Law,
    extinction: Mapping[str, float] | None,
) -> tuple[Corrections | None, Array]:
    """The table of corrections, if the stars have temperatures; and each band's fixed A_X / A_V, or else 0."""
    fixed = {canonical(band): real_number("extinction", ratio) for band, ratio in (extinction or {}).items()}
    columns(list(fixed), list(named), "grid", "Give extinction ratios for its bands only.")
    if not all(0 < ratio < np.inf for ratio in fixed.values()):
        raise ValueError(f"Extinction ratios A_X / A_V must be positive numbers, not {fixed}.")
    curveless = [name for name, band in named.items() if isinstance(band, str) and not is_shipped(name)]
    if not computed and (lacking := [name for name in curveless if name not in fixed]):
        raise ValueError(
            f"A_X / A_V is not known for the band {', '.join(lacking)}. Give extinction={{{lacking[0]!r}: ratio}}, "
            "or the band's curve as jaxcluster.stellar.Band(name, wavelength, throughput)."
        )
    if not has_surface:
        return None, as_float(np.array([fixed.get(n) or solar_extinction_ratio(b, law) for n, b in named.items()]))
    if not computed:  # such a band's row in the table is never used, so any curve will do
        named = named | {name: Band(name, np.array([5e3, 5.5e3, 6e3]), np.array([0, 1, 0])) for name in curveless}
    corrections = Corrections(named.values(), law, alpha if computed else 0.0)
    if not computed and curveless:
        corrections = corrections.without_curves(np.array([name in curveless for name in named]))
    return corrections, as_float(np.array([fixed.get(name, 0.0) for name in named]))


def require_atmospheres(corrections: Corrections, feh: np.ndarray, log_teff: np.ndarray, log_g: np.ndarray) -> None:
    """Raise if the metallicities lie beyond the model atmospheres, and warn if some stars do."""
    lowest, highest = np.asarray(corrections.axes[0])[[0, -1]]
    if np.min(feh) < lowest or np.max(feh) > highest:
        raise ValueError(f"The model atmospheres cover [Fe/H] from {lowest} to {highest} only. Trim the grid.")
    if kinds := [kind for kind, stars in beyond_the_models(log_teff, log_g).items() if stars.any()]:
        warn(
            f"{NO_ATMOSPHERES} some of this grid's stars, which are {' or '.join(kinds)}. "
            "Their magnitudes are extrapolated: grid.supported(isochrone) marks them."
        )


def filled(
    columns: Float[np.ndarray, "columns points"], index: tuple[int, ...]
) -> Float[np.ndarray, "points columns+1"]:
    """One isochrone with its gaps bridged and its ends repeated, and with its steps in log mass."""
    (known,) = np.nonzero(np.isfinite(columns).all(axis=0))
    if known.size < 2 or (np.diff(columns[0, known]) < 0).any():
        raise ValueError(f"The grid's isochrone {index} needs at least two points, in order of initial mass.")
    points = np.arange(columns.shape[1])
    stars = np.vstack([np.log10(columns[0]), np.zeros(points.size), columns[1:]])
    first, last = known[0], known[-1]
    stars[:, :first], stars[:, last:] = stars[:, [first]], stars[:, [last]]
    if known.size <= last - first:
        stars = np.array([np.interp(points, known, x[known]) for x in stars])
    stars[1, :-1] = np.diff(stars[0])
    return stars.T
