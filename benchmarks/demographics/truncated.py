"""The Truncated mock of Krumholz et al. (2019)."""

import jax
import numpyro.distributions as dist

import jaxcluster as jc
from jaxcluster import demographics as dg

BANDS = [f"WFC3_UVIS_F{n}W" for n in (275, 336, 438, 555, 814)]
TRUTH = {"alpha_m": -2.0, "log_m_break": 5.0, "alpha_t": -1.0, "log_t_mid": 8.0}
POPULATION = dg.MassIndependent(**TRUTH, extinction=dist.HalfNormal(0.5))
COMPLETENESS = jc.completeness.Ramp("WFC3_UVIS_F555W", full=-5.0, zero=-4.0, on="true")
SURVIVORS = 87_879
LOG_AGE = (5.0, 10.0)  # the mock galaxy has formed stars for 10 Gyr


def library(grid: jc.stellar.IsochroneGrid) -> dg.Library:
    return dg.simulate_library(jax.random.key(0), grid, 10**7, log_age=LOG_AGE)


def catalogue(grid: jc.stellar.IsochroneGrid, seed: int = 1) -> jc.Photometry:
    key = jax.random.key(seed)
    return dg.simulate_catalogue(
        key, grid, POPULATION, SURVIVORS, completeness=COMPLETENESS, log_age=LOG_AGE
    ).photometry
