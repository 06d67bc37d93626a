"""A mock galaxy whose light and completeness are known exactly, fitted as in Krumholz et al. (2019)."""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxcluster.completeness import Ramp
from jaxcluster.demographics.fit import fit
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import MassIndependent
from jaxcluster.demographics.report import FILES, write_report
from jaxcluster.demographics.simulate import simulate_catalogue, simulate_library
from jaxcluster.distributions import PiecewiseLinear
from jaxcluster.stellar import mist

__all__ = ["FILES", "run"]


def run(key: PRNGKeyArray, folder: Path, library_size: int = 10**6, **options: Any) -> str:
    """Simulate, fit, write `FILES`, and return the summary."""
    truths = {"alpha_m": -2.0, "log_m_break": 5.0, "alpha_t": -1.0, "log_t_mid": 8.0}
    knots = np.linspace(0, 3, 7)
    dust = PiecewiseLinear(knots, np.exp(-1.5 * knots))
    population = MassIndependent(*map(jnp.asarray, truths.values()), extinction=dust)
    truths |= {f"a_v_density[{k}]": float(value) for k, value in enumerate(dust.density)}

    grid = mist([f"WFC3_UVIS_F{n}W" for n in (275, 336, 438, 555, 814)])
    ramp = Ramp("WFC3_UVIS_F555W", full=-6.0, zero=-5.0)
    mock_key, library_key, fit_key = jax.random.split(key, 3)
    phot = simulate_catalogue(mock_key, grid, population, 60_000, err=0.1, completeness=ramp).photometry
    like = Likelihood(simulate_library(library_key, grid, library_size), phot, completeness=ramp)
    heading = f"A mock galaxy: {len(phot)} clusters seen in five HST bands, with errors of 0.1 mag"
    return write_report(folder, like, fit(fit_key, like, **options), heading, truths)
