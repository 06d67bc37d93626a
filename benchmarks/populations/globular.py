"""The mock globular clusters of Stenning et al. (2016, section 4.1), on the Dartmouth grid."""

from pathlib import Path
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from jaxcluster import populations as pop

BANDS = [f"WFC3_UVIS_F{n}W" for n in (275, 336, 438, 606, 814)]
# The paper's Y of 0.24 and 0.29 lie partly below this grid, which starts at 0.247.
TRUTH = {"log_age": 10.08, "feh": -1.5, "distance_modulus": 15.375 - 0.372, "a_v": 0.372, "helium": (0.26, 0.31)}
PRIORS = {
    "feh": dist.Normal(-1.5, 0.05),
    "distance_modulus": dist.Normal(TRUTH["distance_modulus"], 0.05),
    "a_v": dist.Normal(0.372, 0.124),
}
CUT = jc.completeness.HardCut("WFC3_UVIS_F275W", 23.0)
NOISE = pop.PhotonNoise(depth=[22.4, 22.7, 22.8, 26.0, 26.0], floor=0.03)  # close to BASE-9's own mocks


def dartmouth(folder: Path) -> jc.stellar.IsochroneGrid:
    return jc.read_isochrones(folder / "feh*afep4*", BANDS, magnitudes="computed")


def cluster(first_fraction: float = 0.5, **extras: float) -> pop.Cluster:
    return pop.Cluster(**TRUTH, fractions=(first_fraction, 1 - first_fraction), **extras)


def galaxy(grid: jc.stellar.IsochroneGrid) -> jc.Photometry:
    """A rough stand-in for the paper's Besancon field: three disc stars to each halo star."""
    rng, stars = np.random.default_rng(0), []
    for k in range(400):
        feh, distance = ((-2.2, -1.0), (11, 17)) if k % 4 == 0 else ((-0.9, 0.0), (8, 13))
        feh = rng.uniform(*feh)
        helium = np.interp(feh, grid.feh, np.asarray(grid.helium)[:, 0])
        part = pop.Cluster(rng.uniform(9.7, 10.1), feh, rng.uniform(*distance), 0.372, helium)
        stars.append(pop.simulate(jax.random.key(k), grid, part, 10, err=0.0, completeness=CUT).photometry.mag)
    return jc.Photometry(BANDS, np.concatenate(stars), 0.0)


def mock(
    seed: int,
    grid: jc.stellar.IsochroneGrid,
    truth: pop.Cluster,
    size: int = 3000,
    field: jc.Photometry | None = None,
    err: Any = NOISE,
) -> pop.Mock:
    """One star in 30 is a field star."""
    options = {"err": err, "completeness": CUT, "field_stars": size // 30, "field": field}
    return pop.simulate(jax.random.key(seed), grid, truth, size - size // 30, **options)
