"""Fit both LEGUS fields of NGC 628 at three magnitude cuts."""

import argparse
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import truncated
from scipy.special import softmax

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.demographics.report import write_report

DISTANCE_MODULUS = 29.98


def young_share(library: dg.Library, fit: jc.Fit, cut: float) -> float:
    median = {name: np.median(draws, axis=(0, 1)) for name, draws in fit.samples.items()}
    dust = jc.distributions.PiecewiseLinear(fit.settings["extinction"], median["a_v_density"])
    population = dg.MassIndependent(*(median[name] for name in truncated.TRUTH), extinction=dust)
    seen = library.select(library.mag[:, library.bands.index("ACS_WFC_F555W")] <= cut)
    weight = softmax(np.asarray(population(seen.log_mass, seen.log_age, seen.a_v), float) - seen.log_sampling_density)
    return float(weight[seen.log_age < 6].sum())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("catalogues", type=Path, nargs=2, help="the ngc628-c and ngc628-e tables")
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--outliers", action="store_true", help="fit an outlier fraction too")
    parser.add_argument("--min-log-age", type=float, default=5.0, help="leave younger clusters out of the model")
    args = parser.parse_args()
    catalogues = [jc.read_photometry(path) for path in args.catalogues]
    grid = jc.stellar.mist(dict.fromkeys(band for phot in catalogues for band in phot.bands))
    library = dg.simulate_library(jax.random.key(0), grid, 10**7)
    library = library.select(library.log_age >= args.min_log_age)
    priors = {"outlier_fraction": dist.Beta(1.0, 20.0)} if args.outliers else {}
    for cut in (-6.0, -6.75, -7.5):
        limit = cut + DISTANCE_MODULUS
        fields = [
            dg.Field(
                phot.select(phot.mag[:, 3] <= limit),
                jc.completeness.HardCut(phot.bands[3], limit),
                DISTANCE_MODULUS,
            )
            for phot in catalogues
        ]
        like = dg.Likelihood(library, fields)
        folder = args.out / f"ngc628_{cut}"
        folder.mkdir(parents=True, exist_ok=True)
        with truncated.timed(folder.name):
            fit = dg.fit(jax.random.key(1), like, priors=priors, draws=2000, starts=48)
        heading = (
            f"{len(like)} clusters, of which the fit makes {young_share(library, fit, cut):.0%} younger than 1 Myr"
        )
        print(write_report(folder, like, dg.MassIndependent, fit, heading), flush=True)


if __name__ == "__main__":
    main()
