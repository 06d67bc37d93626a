"""Nebular light: hydrogen's continuum and lines in case B, and the lines of other elements from Cloudy."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, PRNGKeyArray
from numpyro.distributions import Distribution
from scipy.interpolate import make_interp_spline
from scipy.ndimage import map_coordinates

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster._util import Key, as_key, numpy_rng
from jaxcluster.stellar import IsochroneGrid
from jaxcluster.stellar._tables import narrow_wavelengths

LINE_TABLE = Path(__file__).parent / "data" / "lines.npz"
WAVELENGTH_RANGE = (1300.0, 56000.0)  # Angstrom

_C = 2.99792458e18  # Angstrom / s
_H = 6.62607015e-27  # erg s
_AB_AT_10_PC = 3631e-23 * 4 * np.pi * 3.0856775814913673e19**2  # erg / s / Hz at absolute AB magnitude 0
_RYDBERG = 911.753  # Angstrom
_RYDBERG_OVER_KT = 15.789
# Osterbrock & Ferland (2006): cm3 / s for all recombinations and for those that end in two photons; erg cm3 / s.
_CASE_B, _TO_2S, _H_BETA = 2.59e-13, 0.838e-13, 1.24e-25
_HELIUM = 1.1  # singly ionised helium adds to the continuum about as hydrogen does
# Relative to H beta, from each series' first line on. Later lines fall as the cube of the upper level.
_SERIES = {
    2: (2.86, 1.0, 0.468, 0.259, 0.159, 0.105, 0.0731, 0.0530),
    3: (0.338, 0.163, 0.0904, 0.0555, 0.0366, 0.0254, 0.0184),
    4: (0.0802, 0.0455, 0.0278, 0.0183),
}
_SAME_LINE = 5.0  # Angstrom
_DEPTHS = np.linspace(0.0, 30.0, 301)  # the gas's A_V, at which its light is tabulated
_NEGLIGIBLE = 1e-4  # of a cluster's light
_TYPICAL_DRAWS = 4096
_RATIOS = ("covering_fraction", "dust_ratio", "dust_ratio_scatter", "metal_lines")
_UNITS = dict.fromkeys(_RATIOS, DIMENSIONLESS) | {"log_u": "dex", "velocity": "km / s"}


class Gas(NamedTuple):
    """The gas of each of some clusters."""

    covering_fraction: Float[np.ndarray, " clusters"]
    metal_lines: Float[np.ndarray, " clusters"]  # their strength relative to Cloudy's
    a_v: Float[np.ndarray, " clusters"]


@dataclass(frozen=True)
class Nebula:
    """The gas around clusters. Its lines follow each cluster's metallicity and age (Byler et al. 2017).

    Args:
        covering_fraction: The share of the ionising photons that hydrogen absorbs within the aperture. A NumPyro
            distribution gives each cluster its own.
        dust_ratio: The mean of the gas's A_V over the stars' (Kreckel et al. 2013).
        dust_ratio_scatter: That ratio's standard deviation from cluster to cluster.
        lines: Lines of fixed strength, as {Angstrom: strength relative to H beta}. Each replaces any line of helium
            or a metal within 5 Angstrom of it.
        log_u: log10 of the ionisation parameter, from -4 to -1.
        metal_lines: A factor on the strength of all of Cloudy's metal lines, or a distribution of it.
        velocity: The galaxy's recession in km/s, which can move a line out of a narrow band.
    """

    covering_fraction: float | Distribution = 0.73
    dust_ratio: float = 2.1
    dust_ratio_scatter: float = 0.5
    lines: Mapping[float, float] = field(default_factory=dict)
    log_u: float = -3.0
    metal_lines: float | Distribution = 1.0
    velocity: float = 0.0

    def __post_init__(self) -> None:
        for name, unit in _UNITS.items():
            object.__setattr__(self, name, in_unit(getattr(self, name), unit, name))
        lines = {wavelength: in_unit(x, DIMENSIONLESS, "A line's strength") for wavelength, x in self.lines.items()}
        object.__setattr__(self, "lines", lines)
        covering, metals = (_typical_values(x) for x in (self.covering_fraction, self.metal_lines))
        if not (covering.min() >= 0 and 0 < covering.max() <= 1):
            raise ValueError(f"covering_fraction lies above 0 and at most at 1, not at {self.covering_fraction}.")
        strengths = self.dust_ratio, self.dust_ratio_scatter, metals.min(), *self.lines.values()
        if not all(0 <= x < np.inf for x in strengths):
            raise ValueError("The dust ratio, its scatter and the lines' strengths must be numbers of 0 or more.")
        if not all(WAVELENGTH_RANGE[0] < wavelength < WAVELENGTH_RANGE[1] for wavelength in self.lines):
            raise ValueError("The lines' wavelengths are in Angstrom, from 1300 to 56,000.")
        if not -4 <= self.log_u <= -1:
            raise ValueError(f"The Cloudy models cover log_u from -4 to -1, not {self.log_u}.")
        if not abs(self.velocity) < 1e4:
            raise ValueError(f"velocity is in km/s, and the stars' light is not shifted; got {self.velocity}.")

    def draw_gas(self, key: Key, a_v: np.ndarray) -> Gas:
        """Random gas for clusters whose stars lie behind `a_v`.

        Args:
            key: A JAX random key, or a whole number.
            a_v: The stars' extinction in V in magnitudes, (clusters,).

        Returns:
            Each cluster's `covering_fraction`, strength of `metal_lines`, and the gas's own `a_v`, each (clusters,).
        """
        key = as_key(key)
        a_v = in_unit(a_v, "mag", "a_v")
        covering_key, metal_key, dust_key = jax.random.split(key, 3)
        ratio = numpy_rng(dust_key).normal(self.dust_ratio, self.dust_ratio_scatter, a_v.size)
        covering = _draw(covering_key, self.covering_fraction, a_v.size)
        return Gas(covering, _draw(metal_key, self.metal_lines, a_v.size), ratio * a_v)

    def typical_gas(self, a_v: np.ndarray) -> Gas:
        """The mean gas, for clusters whose stars lie behind `a_v`.

        Args:
            a_v: The stars' extinction in V in magnitudes, (clusters,).

        Returns:
            Each cluster's `covering_fraction`, strength of `metal_lines`, and the gas's own `a_v`, each (clusters,).
        """
        a_v = in_unit(a_v, "mag", "a_v")
        means = (np.full(a_v.size, _typical_values(x).mean()) for x in (self.covering_fraction, self.metal_lines))
        return Gas(next(means), next(means), self.dust_ratio * a_v)


def _draw(key: PRNGKeyArray, value: float | Distribution, size: int) -> np.ndarray:
    if isinstance(value, Distribution):
        return np.asarray(value.sample(key, (size,)))
    return np.broadcast_to(float(value), size)


def _typical_values(value: float | Distribution) -> np.ndarray:
    if isinstance(value, Distribution):
        return _draw(jax.random.key(0), value, _TYPICAL_DRAWS)
    return np.array([value], dtype=float)


def continuum(wavelength: np.ndarray) -> np.ndarray:
    """erg / Hz for each recombination: free-free, free-bound with Seaton's Gaunt factor, and two-photon."""
    energy, n = _RYDBERG / wavelength, np.arange(2.0, 41.0)[:, None]  # in Rydberg
    above = np.maximum(energy * n**2, 1.0)
    gaunt = (
        1
        + 0.1728 * (above - 2) / (n * above) ** (2 / 3)
        - 0.0496 * (above**2 - 2 * above / 3 + 2 / 3) / (n * above) ** (4 / 3)
    )
    captures = np.where(energy * n**2 >= 1, gaunt / n**3 * np.exp(_RYDBERG_OVER_KT / n**2), 0.0).sum(axis=0)
    thermal = 6.84e-40 * np.exp(-_RYDBERG_OVER_KT * energy) * (1.2 + 2 * _RYDBERG_OVER_KT * captures)
    # Nussbaumer & Schmutz (1984): the photons per unit y, of which each decay gives two.
    y = np.minimum(energy / 0.75, 1.0)
    w = y * (1 - y)
    pairs = 202.0 / 8.2249 * (w * (1 - (4 * w) ** 0.8) + 0.88 * w**1.53 * (4 * w) ** 0.8)
    return (_HELIUM * thermal + _TO_2S * _H * y * pairs) / _CASE_B


def _hydrogen_lines() -> dict[float, float]:
    """Vacuum wavelengths in Angstrom, and strengths relative to H beta."""
    lines = {}
    for lower, first in _SERIES.items():
        for upper in range(lower + 1, 41):
            last = lower + len(first)
            strength = first[upper - lower - 1] if upper <= last else first[-1] * (last / upper) ** 3
            lines[_RYDBERG / (lower**-2.0 - upper**-2.0)] = strength
    return lines


@cache
def _cloudy() -> dict[str, np.ndarray]:
    with np.load(LINE_TABLE) as file:
        return dict(file)


def can_emit(grid: IsochroneGrid) -> bool:
    """Whether the grid knows its stars' temperatures and its bands' curves, which gas needs."""
    return grid._corrections is not None and bool(np.any(grid._corrections.weights, axis=0).all())


class Emission:
    """A nebula's light in a grid's bands, tabulated by metallicity, age and dust.

    Beyond Cloudy's [Fe/H] of -2 to 0.2 and ages of 0.5 to 20 Myr, the nearest model's line ratios are used.
    """

    def __init__(self, nebula: Nebula, grid: IsochroneGrid) -> None:
        if not isinstance(nebula, Nebula):
            raise TypeError(f"nebula takes a Nebula, such as Nebula(), not {nebula!r}.")
        if grid._corrections is None or not can_emit(grid):
            raise ValueError("Nebular light needs isochrones with temperatures, and bands whose curves are known.")
        self._corrections = grid._corrections
        self._redshift = nebula.velocity * 1e13 / _C

        cloudy, nodes = _cloudy(), narrow_wavelengths()
        ratio = make_interp_spline(cloudy["log_u"], cloudy["ratio"].astype(float), k=1, axis=2)(nebula.log_u)
        for wavelength in nebula.lines:
            ratio[..., np.abs(cloudy["wavelength"] - wavelength) <= _SAME_LINE] = 0.0
        dimming, response = self._per_erg(cloudy["wavelength"])
        cloudy_lines = dimming[:, :, None] * response[:, None, :] * _H_BETA / _CASE_B
        helium = cloudy["is_helium"]

        fixed = _hydrogen_lines() | dict(nebula.lines)
        fixed_energy = np.array(list(fixed.values())) * _H_BETA / _CASE_B
        fine = np.geomspace(nodes[0], nodes[-1], 32 * len(nodes))
        energy = np.append(continuum(fine) * -np.gradient(_C / fine), fixed_energy)
        dimming, response = self._per_erg(np.append(fine, list(fixed)))
        hydrogen = dimming.T @ (energy[:, None] * response)

        # Each is a flux relative to absolute magnitude 0 for one photon a second: (feh, age, depth, band).
        self._light_elements = hydrogen + np.tensordot(ratio[..., helium], cloudy_lines[helium], 1)
        self._metals = np.tensordot(ratio[..., ~helium], cloudy_lines[~helium], 1)

    def _per_erg(self, wavelength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For 1 erg/s at each wavelength: what passes each depth, and its flux in each band over absolute Vega 0's."""
        vega = _AB_AT_10_PC * 10 ** (-0.4 * np.asarray(self._corrections.ab_offsets, float))
        response = self._corrections.line_response(wavelength * (1 + self._redshift)) / vega
        extinction = np.interp(wavelength, narrow_wavelengths(), np.asarray(self._corrections.dust))
        return 10 ** (-0.4 * np.outer(extinction, _DEPTHS)), response

    def add(
        self,
        mag: Float[np.ndarray, "clusters bands"],
        log_ionising_rate: np.ndarray,
        feh: ArrayLike,
        log_age: np.ndarray,
        gas: Gas,
    ) -> Float[np.ndarray, "clusters bands"]:
        """The absolute magnitudes of stars and gas together, given those of the stars."""
        absorbed = gas.covering_fraction * 10 ** np.asarray(log_ionising_rate, float)
        most = self._light_elements.max(axis=(0, 1, 2)) + gas.metal_lines.max() * self._metals.max(axis=(0, 1, 2))
        brightest_allowed = mag + 2.5 * np.log10(most / _NEGLIGIBLE)
        lit = np.flatnonzero(absorbed > 10 ** (-0.4 * brightest_allowed.max(axis=1)))

        axes = _cloudy()["feh"], _cloudy()["log_age"], _DEPTHS
        values = np.broadcast_to(feh, len(mag)), log_age, gas.a_v
        place = [np.interp(x[lit], axis, np.arange(axis.size)) for x, axis in zip(values, axes, strict=True)]
        total = np.array(mag)
        for band in range(mag.shape[1]):
            light_elements = map_coordinates(self._light_elements[..., band], place, order=1, mode="nearest")
            metals = map_coordinates(self._metals[..., band], place, order=1, mode="nearest")
            glow = absorbed[lit] * (light_elements + gas.metal_lines[lit] * metals)
            total[lit, band] = -2.5 * np.log10(10 ** (-0.4 * mag[lit, band].astype(float)) + glow)
        return total
