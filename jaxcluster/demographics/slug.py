"""Libraries from SLUG 2 (FITS) and SLUG 3 (HDF5), read in pieces."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster._util import positive_int, progress_bar, require_memory
from jaxcluster.bands import canonical_all
from jaxcluster.demographics.library import Library
from jaxcluster.io import slug

_DARK = 60.0  # the magnitude of a cluster with no light


def read_slug(
    path: str | os.PathLike[str],
    bands: Sequence[str],
    *,
    nebular: bool = True,
    extinction: bool = True,
    sampling_density: Callable[..., ArrayLike] | str | None = None,
    max_size: int | None = None,
    progress: bool = True,
) -> Library:
    """Read a SLUG library, in absolute Vega magnitudes. Only these bands are held in memory.

    Args:
        path: SLUG 3's HDF5 file; or SLUG 2's `_cluster_phot.fits`, with `_cluster_prop.fits` beside it.
        bands: The names of the bands to read.
        nebular, extinction: Which variant of the photometry to read. Without extinction, A_V is 0.
        sampling_density: A function of (log_mass, log_age, a_v) that gives the natural log of the density from which
            they were drawn, up to a constant; or "krumholz2019" for that paper's. SLUG 3's files usually record it.
        max_size: Read only so many clusters, from the start.
        progress: Whether to show a progress bar.

    Returns:
        The `Library`.
    """
    named = canonical_all(bands)
    with slug.opened(Path(path), named, nebular, extinction) as source:
        if isinstance(sampling_density, str) and sampling_density != "krumholz2019":
            raise ValueError(f'sampling_density is a function or "krumholz2019", not {sampling_density!r}.')
        density = _krumholz if isinstance(sampling_density, str) else sampling_density or source.sampling_density()
        size = min(source.size, positive_int("max_size", max_size or source.size))
        require_memory(
            6.0 * size * (len(named) + 4), f"A library of {size:,} clusters", "Give max_size, or fewer bands."
        )
        mag, rest = np.empty((size, len(named)), np.float32), np.empty((4, size), np.float32)
        for start in progress_bar(range(0, size, slug.PIECE), "Reading the library", progress):
            rows = slice(start, min(start + slug.PIECE, size))
            light, mass, age, a_v = source.read(rows)
            if (bad := np.argwhere(np.isnan(light))).size:
                raise ValueError(
                    f"{path} has no {named[bad[0, 1]]} magnitude in row {start + bad[0, 0]}. SLUG leaves out "
                    "a band that its extinction curve doesn't cover."
                )
            if not ((mass > 0) & (age > 0)).all():
                raise ValueError(f"{path} has a cluster whose mass or age is not positive.")
            place = np.log10(mass), np.log10(age), a_v
            mag[rows], rest[:, rows] = np.minimum(light, _DARK), np.broadcast_arrays(*place, density(*place))
    if not np.isfinite(rest[3]).all():
        raise ValueError(
            f"The sampling density is zero at row {np.isfinite(rest[3]).argmin()} of {path}, so it is another's."
        )
    return Library(named, mag, *rest)


def _krumholz(log_mass: np.ndarray, log_age: np.ndarray, a_v: np.ndarray) -> np.ndarray:
    """Eq. 28-31: flat in all three, but falling as 1 / M above 10^5 solar masses."""
    return -np.log(10) * np.maximum(log_mass - 5, 0.0)
