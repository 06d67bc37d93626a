"""A library of simulated clusters."""

import json
import os
from collections.abc import Iterable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike, Float
from numpyro.distributions import Distribution

from jaxcluster import _hdf5
from jaxcluster._notebook import by_band, columns_html
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import require_memory
from jaxcluster.bands import canonical_all
from jaxcluster.demographics.model import UNITS
from jaxcluster.inference.priors import ends

FORMAT_VERSION = 2
_COLUMNS = ("mag", "log_mass", "log_age", "a_v", "log_sampling_density")
_OPTIONAL_COLUMNS = ("feh", "log_feh_density", "log_ionising_rate", "brightest_share")  # since version 2
_AXES = ("log_mass", "log_age", "a_v")
_UNITS = UNITS | {"feh": "dex", "log_ionising_rate": "dex(1 / s)"}
_PLAUSIBLE = {
    "log_mass": (-2, 12, "log10 solar masses"),
    "log_age": (0, 11, "log10 years"),
    "a_v": (-5, 100, "mag"),
    "feh": (-5, 2, "dex"),
    "log_ionising_rate": (0, 60, "log10 photons a second"),
    "brightest_share": (0, 1, "fractions"),
}


class Library(eqx.Module):
    """Simulated clusters, and the density from which they were drawn.

    Args:
        bands: The bands' names.
        mag: Absolute Vega magnitudes with dust, (clusters, bands).
        log_mass, log_age, a_v: log10 solar masses, log10 years and magnitudes, (clusters,).
        log_sampling_density: The natural log of the library's density per unit
            (log mass, log age, A_V) at each cluster, up to a constant. This and the next four are (clusters,).
        feh: Each cluster's [Fe/H] in dex. A `Survey` fits the metallicity if these have a spread.
        log_feh_density: The natural log of the density per dex from which each `feh` was drawn, given the
            cluster's age. By default they are taken to be uniform.
        log_ionising_rate: log10 of the photons a second that ionise hydrogen, from which gas can be added.
        brightest_share: The brightest star's share of the starlight, in the band nearest to V.
        has_gas: Whether `mag` includes nebular light already.
    """

    bands: tuple[str, ...] = eqx.field(static=True)
    mag: Float[np.ndarray, "clusters bands"]
    log_mass: Float[np.ndarray, " clusters"]
    log_age: Float[np.ndarray, " clusters"]
    a_v: Float[np.ndarray, " clusters"]
    log_sampling_density: Float[np.ndarray, " clusters"]
    feh: Float[np.ndarray, " clusters"] | None
    log_feh_density: Float[np.ndarray, " clusters"] | None
    log_ionising_rate: Float[np.ndarray, " clusters"] | None
    brightest_share: Float[np.ndarray, " clusters"] | None
    has_gas: bool = eqx.field(static=True)

    def __init__(
        self,
        bands: str | Iterable[str],
        mag: ArrayLike,
        log_mass: ArrayLike,
        log_age: ArrayLike,
        a_v: ArrayLike,
        log_sampling_density: ArrayLike,
        *,
        feh: ArrayLike | None = None,
        log_feh_density: ArrayLike | None = None,
        log_ionising_rate: ArrayLike | None = None,
        brightest_share: ArrayLike | None = None,
        has_gas: bool = False,
    ) -> None:
        mag = in_unit(mag, "mag", "The library's Vega mag")
        self.bands = canonical_all(bands)
        if np.size(mag) == 0:
            raise ValueError("The library is empty.")
        size = len(np.atleast_1d(mag))
        self.mag = _checked("mag", mag, (size, len(self.bands)))
        self.log_mass = _checked("log_mass", log_mass, (size,))
        self.log_age = _checked("log_age", log_age, (size,))
        self.a_v = _checked("a_v", a_v, (size,))
        self.log_sampling_density = _checked("log_sampling_density", log_sampling_density, (size,))
        self.feh = _optional("feh", feh, size)
        self.log_feh_density = _optional("log_feh_density", log_feh_density, size)
        self.log_ionising_rate = _optional("log_ionising_rate", log_ionising_rate, size)
        self.brightest_share = _optional("brightest_share", brightest_share, size)
        self.has_gas = bool(has_gas)

    def __len__(self) -> int:
        return len(self.mag)

    def __repr__(self) -> str:
        ranges = ", ".join(f"{name} {low:.2f} to {high:.2f}" for name, (low, high) in self.ranges.items())
        return f"Library({len(self)} clusters in {', '.join(self.bands)}; {ranges})"

    def _repr_html_(self) -> str:
        physical = {name: getattr(self, name) for name in _AXES}
        return columns_html(f"Library({len(self)} clusters)", physical | by_band(self.bands, self.mag))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The least and greatest `log_mass`, `log_age` and `a_v`."""
        return {name: (float(getattr(self, name).min()), float(getattr(self, name).max())) for name in _AXES}

    def select(self, rows: ArrayLike) -> "Library":
        """Some of the clusters, as in `library.select(library.log_age < 9)`.

        Args:
            rows: A boolean mask, (clusters,), or indices.

        Returns:
            A `Library` of those clusters.
        """
        chosen = {name: values[np.asarray(rows)] for name, values in self._columns().items()}
        return Library(self.bands, **chosen, has_gas=self.has_gas)

    def _columns(self) -> dict[str, np.ndarray]:
        """Every column that this library has, under the name of its argument."""
        columns = {name: getattr(self, name) for name in (*_COLUMNS, *_OPTIONAL_COLUMNS)}
        return {name: values for name, values in columns.items() if values is not None}


def save_library(library: Library, path: str | os.PathLike[str]) -> None:
    with _hdf5.writing(path, "library", FORMAT_VERSION) as file:
        file.attrs["bands"] = json.dumps(library.bands)
        file.attrs["has_gas"] = library.has_gas
        file.attrs["columns"] = json.dumps(list(library._columns()))
        for name, values in library._columns().items():
            _hdf5.put(file, name, values)


def load_library(path: str | os.PathLike[str]) -> Library:
    with _hdf5.reading(path, {"library": FORMAT_VERSION}) as file:
        require_memory(2 * os.path.getsize(path), f"Loading {path}", "Use a machine with more memory.")
        bands = json.loads(file.attrs["bands"])
        if file.attrs["format_version"] == 1:
            return Library(bands, *(file[name][()] for name in _COLUMNS))
        columns = {name: file[name][()] for name in json.loads(file.attrs["columns"])}
        return Library(bands, **columns, has_gas=file.attrs["has_gas"])


def _optional(name: str, values: ArrayLike | None, size: int) -> np.ndarray | None:
    return None if values is None else _checked(name, values, (size,))


def _checked(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(in_unit(values, _UNITS.get(name, DIMENSIONLESS), f"The library's {name}"))
    if array.dtype != np.float32:
        array = array.astype(float, copy=False)
    if array.ndim and array.shape != shape:
        raise ValueError(f"The library's {name} must have the shape {shape}, not {array.shape}.")
    array = np.broadcast_to(array, shape)
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(array))[0, 0]
        raise ValueError(f"The library's {name} is not finite in row {row}. Mend or remove such clusters.")
    if name in _PLAUSIBLE:
        low, high, unit = _PLAUSIBLE[name]
        if array.min() < low or array.max() > high:
            raise ValueError(f"The library's {name} runs from {array.min():g} to {array.max():g}; give it in {unit}.")
    return array


def require_within(what: str, value: Distribution | ArrayLike, limits: tuple[float, float], axis: str) -> None:
    """Refuse a distribution, or a fixed value, that reaches where the library has no clusters.

    A library's extreme clusters fall a little short of its limits, and a normal prior has tails, so
    2% of the range is allowed at each end, and 1% of the probability beyond that.
    """
    low, high = limits
    margin = 0.02 * (high - low) + 1e-6
    with jax.ensure_compile_time_eval():
        least, greatest = ends(value)
        if np.all(least >= low - margin) and np.all(greatest <= high + margin):
            return
        draws = np.asarray(value.sample(jax.random.key(0), (4000,)) if isinstance(value, Distribution) else value)
    if (outside := np.mean((draws < low - margin) | (draws > high + margin))) > 0.01:
        raise ValueError(
            f"{what} lies {outside:.0%} outside the library, whose {axis} runs from {low:.2f} to {high:.2f}. "
            "Keep it within that range, or simulate a wider library."
        )
