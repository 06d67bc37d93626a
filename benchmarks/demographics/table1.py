"""Table 1 of Krumholz et al. (2019): six mocks, both disruption models, and the conventional analysis.

python -m benchmarks demographics/table1 PARSEC_ISOCHRONES [--only Truncated MDD]
"""

import argparse
import resource
import warnings
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from benchmarks.demographics.truncated import BANDS, COMPLETENESS, LOG_AGE
from benchmarks.timing import machine, timed
from jaxcluster import demographics as dg

DUST, GAS = dist.HalfNormal(0.5), dg.Nebula()
TRUNCATED = dg.MassIndependent(-2.0, 5.0, -1.0, 8.0, extinction=DUST)
SQUARED = jc.completeness.Function(BANDS[3], lambda v: jnp.clip((-v - 4) / 0.75, 0, 1) ** 2)
# The population, the share of stars born in clusters, and what differs from the usual observations.
MOCKS: dict[str, tuple[Any, float, dict]] = {
    "Powerlaw": (dg.MassIndependent(-2.0, 6.5, -1.0, 6.5, extinction=DUST), 1.0, {}),
    "Truncated": (TRUNCATED, 0.1, {}),
    "MDD": (dg.MassDependent(-2.0, 5.0, 0.65, np.log10(9.5e6), extinction=DUST), 0.3, {}),
    "DoubleErr": (TRUNCATED, 0.1, {"err": 0.2}),
    "LibMismatch": (TRUNCATED, 0.1, {}),
    "CompMismatch": (TRUNCATED, 0.1, {"completeness": SQUARED}),
}
MODELS = {"mid": dg.MassIndependent, "mdd": dg.MassDependent}
BANDWIDTH = 0.02  # the paper's 0.05 shifts the fit by half a standard deviation


def catalogue(name: str, grid: jc.stellar.IsochroneGrid, parsec: Path) -> jc.Photometry:
    population, fraction, changes = MOCKS[name]
    key, options = jax.random.key(1 + list(MOCKS).index(name)), {"completeness": COMPLETENESS, "nebula": GAS} | changes
    if name != "LibMismatch":
        return dg.simulate_galaxy(key, grid, population, 1.0, fraction, **options).photometry
    # PARSEC's isochrones start at 4 Myr, so younger clusters keep MIST's.
    grids = (
        jc.stellar.mist(BANDS, law="starburst"),
        jc.read_isochrones(parsec, BANDS, magnitudes="computed", law="starburst"),
    )
    parts = [
        dg.simulate_galaxy(own, stars, population, 1.0, fraction, log_age=ages, **options).photometry.mag
        for own, stars, ages in zip(jax.random.split(key), grids, ((5.0, 6.6), (6.6, 10.0)), strict=True)
    ]
    return jc.Photometry(BANDS, np.concatenate(parts), 0.1)


def study(name: str, library: dg.Library, grid: jc.stellar.IsochroneGrid, parsec: Path) -> None:
    phot = catalogue(name, grid, parsec)
    like = dg.Likelihood(library, phot, completeness=COMPLETENESS, bandwidth=BANDWIDTH)
    print(f"\n{name}: {len(phot)} clusters, {like.unexplained.sum()} unexplained")
    options = {"starts": 8, "warmup": 120, "draws": 250, "target_accept": 0.8}
    fits = {label: dg.fit(jax.random.key(0), like, model=model, **options) for label, model in MODELS.items()}
    ranking = jc.inference.akaike(fits)
    print(ranking.to_string())
    for label, fit in fits.items():
        table = fit.summary()
        print(f"{label}: R-hat {table['r_hat'].max():.3f}, least ESS {table['ess_bulk'].min():.0f}")
    best, truth = fits[ranking.index[0]], MOCKS[name][0]
    for parameter, draws in best.samples.items():
        if hasattr(truth, parameter):
            low, middle, high = np.percentile(draws, [16, 50, 84])
            quantile = np.mean(draws < getattr(truth, parameter))
            print(
                f"  {parameter}: {middle:.3f} +{high - middle:.3f} -{middle - low:.3f}; truth's quantile {quantile:.3f}"
            )
    print(*(f"  Warning: {warning}" for warning in best.warnings), sep="\n")
    print(dg.binned_fits(dg.chi2_fits(grid, phot, nebula=GAS)).round(2).to_string(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsec", type=Path)
    parser.add_argument("--only", nargs="*", choices=MOCKS, default=list(MOCKS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # the better fit's are printed
    print(machine())
    with timed("In all"):
        grid = jc.stellar.mist(BANDS)
        with timed("Library"):
            library = dg.simulate_library(jax.random.key(0), grid, 10**7, log_age=LOG_AGE, nebula=GAS)
        for name in args.only:
            with timed(name):
                study(name, library, grid, args.parsec)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    main()
