"""The four mock populations of Walmswell et al. (2013, section 5), made with MIST at Z = 0.008."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxcluster as jc
from jaxcluster import sfh

COLUMNS = ["ACS_WFC_F555W", "ACS_WFC_F555W-ACS_WFC_F814W"]  # the paper's errors are those of V and V - I
# The paper cuts its model at V = -3 and then blurs it.
CUTS = [jc.completeness.HardCut(COLUMNS[0], -3.0, on=on) for on in ("true", "observed")]
# It ends the ages where its stars fall below that cut, at 300 Myr. MIST's do so at 160 Myr.
SETTING = {"feh": -0.3, "max_age": 160e6, "completeness": CUTS}


def piecewise(age: jax.Array) -> jax.Array:
    """Eq. 37-39, joined continuously."""
    t = age / 1e6
    late = jnp.maximum(-32 / 25 * t**2 + 1536 / 5 * t - 17280, 0.0)
    return jnp.where(t < 40, t**2, jnp.where(t < 100, 40**3 / t, late))


POPULATIONS = {
    "two bursts": (sfh.Bursts([30e6, 50e6], [4e6, 8e6], [0.4, 0.6]), 200),
    "three spikes": (sfh.Bursts([25e6, 50e6, 90e6], 1e5), 150),
    "piecewise": (piecewise, 1000),
    "flat": (sfh.Histogram([0, 80e6], 1.0), 2000),
}


def errors(mag: np.ndarray) -> np.ndarray:
    """The paper's 0.5 / (-2 - V), held at 0.5 below the cut, where it would diverge."""
    return 0.5 / np.maximum(-2 - mag[:, :1], 1.0)


def grid() -> jc.stellar.IsochroneGrid:
    return jc.stellar.mist(COLUMNS, calibrated=False)


def mock(grid: jc.stellar.IsochroneGrid, name: str, size: int | None = None, seed: int = 0) -> sfh.Mock:
    history, usual = POPULATIONS[name]
    return sfh.simulate(jax.random.key(seed), grid, history, size or usual, err=errors, bands=COLUMNS, **SETTING)
