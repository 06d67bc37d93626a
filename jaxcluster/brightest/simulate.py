"""Monte Carlo galaxies: each cluster gets a mass, an age and some dust (section 3.1).

Nothing here uses the luminosity function, so each can check the other. Clusters are drawn from the heaviest down, as
the arrivals of a Poisson process, until one could not outshine the k-th even if young and free of dust. The result is
that of drawing them all, and it takes a few dozen draws a galaxy until the rate is so high that many are near m_max.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float
from scipy.special import exprel

from jaxcluster._units import in_unit
from jaxcluster._util import Key, numpy_rng, require_memory
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import SFR, error, one_model, order, rate

_MASS_STEPS = 2**15
_GALAXIES = 2**14  # at a time
_BYTES_PER_RANK = 400  # for each of those galaxies, in the first pass
_MOST_DRAWS = 2**21  # at a time


def simulate(
    key: Key, model: Model, sfr: ArrayLike, k: int = 1, *, err_l: ArrayLike = 0.0, err_sfr: ArrayLike = 0.0
) -> Float[np.ndarray, "*galaxies k"]:
    """The brightest clusters of one mock galaxy for each rate.

    This runs in NumPy, in float64; `KthBrightest.sample` is the one that can be compiled.

    Args:
        key: A JAX random key, or a whole number.
        model: One `Model`.
        sfr: Each galaxy's star formation rate in solar masses a year, of any shape.
        k: How many clusters to give for each galaxy, up to 10,000.
        err_l: The normal error in dex that a galaxy's luminosities share (eq. 22). It broadcasts with `sfr`.
        err_sfr: The normal error in dex of a galaxy's true rate about the given one. It broadcasts too.

    Returns:
        log10 of erg/s/Hz, (*galaxies, k), brightest first, and -inf where a galaxy has fewer clusters.

    Example:
        ```python
        log_l = brightest.simulate(0, brightest.Model(), sfr=np.geomspace(0.01, 10, 50), k=3)
        ```
    """
    sfr = in_unit(sfr, SFR, "sfr")
    err_l = in_unit(err_l, "dex", "err_l")
    err_sfr = in_unit(err_sfr, "dex", "err_sfr")
    one_model(model, "simulate")
    rate(sfr), error("err_l", err_l), error("err_sfr", err_sfr)
    k, rng = order(k), numpy_rng(key)
    rates, in_l, in_sfr = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (sfr, err_l, err_sfr)))
    needed = k * (16 * rates.size + _BYTES_PER_RANK * min(rates.size, _GALAXIES))
    require_memory(needed, f"Simulating {k:,} clusters in each of {rates.size:,} galaxies", "Lower k.")
    p = jax.tree.map(lambda x: np.asarray(x, dtype=float), model)
    heavier, ln_mass, mean_mass = _masses(p)
    draw_dimming, least_dimming = _dimming(p, rng)
    true_rates = rates * 10 ** (in_sfr * rng.standard_normal(rates.shape))
    numbers = np.ravel(true_rates * p.cluster_fraction * (p.t_max - p.t_min) / mean_mass)

    ln_l, arrived = np.full((numbers.size, k), -np.inf), np.zeros(numbers.size)
    for start in range(0, numbers.size, _GALAXIES):
        active, block = np.arange(start, min(start + _GALAXIES, numbers.size)), 8 * k
        while active.size:  # each pass uses up some of a finite number of clusters
            arrivals = arrived[active, None] + rng.standard_exponential((active.size, block)).cumsum(axis=1)
            masses = np.interp(arrivals / numbers[active, None], heavier, ln_mass, right=-np.inf)
            both = np.hstack([ln_l[active], masses - draw_dimming(masses.shape)])
            ln_l[active], arrived[active] = -np.sort(np.partition(-both, k - 1)[:, :k]), arrivals[:, -1]
            active = active[masses[:, -1] - least_dimming > ln_l[active, -1]]
            block = max(min(2 * block, _MOST_DRAWS // max(active.size, 1)), 8)
    return ln_l.reshape(*rates.shape, k) / np.log(10) + (in_l * rng.standard_normal(rates.shape))[..., None]


def _masses(p: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """A table of the share of clusters above each ln M, and their mean mass."""
    cutoff = np.inf if p.m_cutoff is None else p.m_cutoff
    edges = np.linspace(np.log(min(p.m_max, p.m_min + 100 * cutoff)), np.log(p.m_min), _MASS_STEPS + 1)
    mass = np.exp((edges[1:] + edges[:-1]) / 2)
    log_share = (p.beta + 1) * np.log(mass) - mass / cutoff
    share = np.exp(log_share - log_share.max())
    return np.append(0.0, share.cumsum()) / share.sum(), edges, share @ mass / share.sum()


def _dimming(p: Any, rng: np.random.Generator) -> tuple[Callable[[tuple[int, ...]], np.ndarray], float]:
    """A function that draws ln(mass / luminosity), and the least that it can give."""
    ends = np.log([p.t_min, p.t_max])
    if p.mass_to_light is None:
        ln_age, ln_ratio = ends, np.log(p.upsilon) + p.zeta * (ends - np.log(1e7))
    else:
        ln_age, ln_ratio = np.log(10) * p.mass_to_light.log_age, np.log(10) * p.mass_to_light.log_upsilon
    given = p.tau_min, p.tau_max, 1.0 if p.dust_weights is None else p.dust_weights
    tau_min, tau_max, weights = np.broadcast_arrays(*np.atleast_1d(*given))
    slope = (p.gamma + 1) * (ends[1] - ends[0])

    def draw(shape: tuple[int, ...]) -> np.ndarray:
        u = rng.random(shape)
        along = np.log1p(u * slope * exprel(slope)) / slope if slope else u
        which = rng.choice(weights.size, shape, p=weights / weights.sum()) if weights.size > 1 else 0
        tau = tau_min[which] + (tau_max - tau_min)[which] * rng.random(shape)
        return np.interp(ends[0] + along * (ends[1] - ends[0]), ln_age, ln_ratio) + tau

    return draw, np.interp(np.clip(np.append(ln_age, ends), *ends), ln_age, ln_ratio).min() + tau_min.min()
