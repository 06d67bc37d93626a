"""Libraries that put their clusters where a survey needs them."""

from typing import NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import PRNGKeyArray
from scipy.ndimage import gaussian_filter

from jaxcluster._util import numpy_rng
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.simulate import shine
from jaxcluster.demographics.survey._kernels.cells import YOUNGEST_OLD, Clusters
from jaxcluster.distributions import PiecewiseLinear
from jaxcluster.stellar import IsochroneGrid

RANGES = {"log_mass": (2.0, 7.0), "log_age": (6.0, 10.15), "a_v": (0.0, 4.0)}
_BINS = {"log_mass": 50, "log_age": 41, "a_v": 40}
_SMOOTHING = 2.0  # bins
_FLATTENING = 0.7  # the power of a histogram that is followed, so that rare clusters get more than their share
_EVEN_SHARE = 0.1  # of a library is spread evenly, whatever the survey
_LOWEST_FEH = -2.3


class Design(NamedTuple):
    """Where to put a library's clusters: histograms over `RANGES`, and a Gaussian in [Fe/H]."""

    mass_age: np.ndarray
    dust: np.ndarray
    feh: float
    feh_width: float


def first_design(feh: float) -> Design:
    """For a survey of which nothing is known yet: fewer heavy and dusty clusters, and a wide range of [Fe/H]."""
    mass, _, a_v = (_edges(name)[:-1] for name in RANGES)
    mass_age = np.outer(10 ** (-0.7 * np.maximum(mass - 4.5, 0)), np.ones(_BINS["log_age"]))
    return Design(mass_age, np.exp(-a_v / 1.2), feh, 0.6)


def design_for(seen: Clusters, feh: float) -> Design:
    """For a survey whose clusters are like `seen`."""

    def histogram(*names: str) -> np.ndarray:
        values = [getattr(seen, name).ravel().clip(*RANGES[name]) for name in names]
        counts = np.histogramdd(values, [_edges(name) for name in names])[0]
        shape = gaussian_filter(counts, _SMOOTHING) ** _FLATTENING
        return (1 - _EVEN_SHARE) * shape / shape.mean() + _EVEN_SHARE

    return Design(histogram("log_mass", "log_age"), histogram("a_v"), feh, 0.3)


def _edges(name: str) -> np.ndarray:
    return np.linspace(*RANGES[name], _BINS[name] + 1)


def _draw(rng: np.random.Generator, histogram: np.ndarray, names: list[str], size: int) -> list[np.ndarray]:
    """A column for each name, and then the natural log of their density, up to a constant."""
    counts = rng.multinomial(size, histogram.ravel() / histogram.sum())
    cells = np.unravel_index(rng.permutation(np.repeat(np.arange(histogram.size), counts)), histogram.shape)
    values = [rng.uniform(_edges(name)[cell], _edges(name)[cell + 1]) for name, cell in zip(names, cells, strict=True)]
    return [x.astype(np.float32) for x in (*values, np.log(histogram[cells]))]


def _metallicities(grid: IsochroneGrid, design: Design, even_share: float) -> dist.Distribution:
    knots = np.linspace(max(float(grid.feh[0]), _LOWEST_FEH), float(grid.feh[-1]), 57)
    peak = np.exp(-0.5 * ((knots - np.clip(design.feh, knots[0], knots[-1])) / design.feh_width) ** 2)
    return PiecewiseLinear(knots, (1 - even_share) * peak / peak.mean() + even_share)


def simulate(
    key: PRNGKeyArray, grid: IsochroneGrid, design: Design, size: int, imf: dist.Distribution | None, progress: bool
) -> Library:
    """A library without gas. Its old clusters have every metallicity, for they may be globulars."""
    property_key, *light_keys = jax.random.split(key, 3)
    rng = numpy_rng(property_key)
    mass, age, log_mass_age = _draw(rng, design.mass_age, ["log_mass", "log_age"], size)
    a_v, log_dust = _draw(rng, design.dust, ["a_v"], size)
    parts = []
    for light_key, rows, even_share in zip(
        light_keys, (age <= YOUNGEST_OLD, age > YOUNGEST_OLD), (0.02, 0.7), strict=True
    ):
        feh = _metallicities(grid, design, even_share)
        log_density = (log_mass_age + log_dust)[rows]
        part = shine(light_key, grid, (mass[rows], age[rows], a_v[rows]), log_density, imf, feh, None, progress)
        parts.append(part._columns())
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return Library(grid.bands, **columns, has_gas=False)
