"""Fit mock galaxies whose gas, zero points, metallicity, dust and selection are random, and unknown to the fit."""

import argparse
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import expit

import jaxcluster as jc
from jaxcluster import demographics as dg

BANDS = ["WFC3_F275W", "WFC3_F336W", "ACS_F435W", "ACS_F555W", "ACS_F814W"]
ERRORS = np.array([0.1, 0.08, 0.05, 0.05, 0.06])
CUT = jc.completeness.HardCut("ACS_F555W", -6.0)


def mock(seed: int, grid: jc.stellar.IsochroneGrid, size: int) -> tuple[jc.Photometry, dict[str, float]]:
    """Its dust, gas and selection by the brightest star have other forms than the fit's."""
    rng = np.random.default_rng(seed)
    ranges = {"alpha_m": (-2.3, -1.7), "log_m_break": (4.7, 5.5), "alpha_t": (-1.1, -0.4), "log_t_mid": (6.5, 8.0)}
    truth = {name: rng.uniform(*limits) for name, limits in ranges.items()}
    population = dg.MassIndependent(*truth.values(), extinction=dist.HalfNormal(rng.uniform(0.4, 0.9)))
    truth["feh"] = rng.uniform(-0.5, 0.2)
    most_of_the_light, half = rng.uniform(0.35, 0.8), rng.uniform(-6.4, -5.8)

    def selection(clusters: dg.Library) -> np.ndarray:
        return (clusters.brightest_share < most_of_the_light) * expit((half - clusters.mag[:, 3]) / 0.2)

    phot = dg.simulate_catalogue(
        jax.random.key(seed),
        grid,
        population,
        2_000_000,
        err=ERRORS,
        completeness=CUT,
        feh=dist.TruncatedNormal(truth["feh"], 0.15, low=-2.0, high=0.5),
        nebula=dg.Nebula(dist.Beta(1.0, rng.uniform(1.5, 8)), log_u=rng.uniform(-3.5, -2.7)),
        log_mass=(2.3, 7.0),
        log_age=(6.0, 10.15),
        zero_point=rng.normal(0, 0.05, len(BANDS)),
        selection=selection,
    ).photometry
    return phot.select(slice(size)), truth


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first mock's seed")
    parser.add_argument("--mocks", type=int, default=12)
    parser.add_argument("--clusters", type=int, default=1500)
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # one short chain is enough for a mean and a width

    grid, rows = jc.stellar.mist(BANDS), []
    for seed in range(args.first, args.first + args.mocks):
        phot, truth = mock(seed, grid, args.clusters)
        survey_key, fit_key = jax.random.split(jax.random.key(1000 + seed))
        fit = dg.fit(fit_key, dg.Survey(survey_key, dg.Field(phot, CUT)), chains=1, warmup=120, draws=250)
        for name, value in truth.items():
            draws = fit.samples[name]
            error, rank = np.median(draws) - value, np.mean(draws < value)
            rows.append({"name": name, "error": error, "sd": draws.std(), "rank": rank})
            print(f"mock {seed} of {len(phot)}: {name} {value:.3f} {error:+.3f} +- {draws.std():.3f} rank {rank:.3f}")
        print(f"mock {seed}: largest KS {max(fit.settings['ks'].values()):.3f}", flush=True)

    table = pd.DataFrame(rows)
    table["squared_error"] = table["error"] ** 2
    for level in (68, 95):
        table[f"in_{level}"] = (table["rank"] - 0.5).abs() < level / 200
    summary = table.drop(columns="rank").groupby("name", sort=False).mean()
    summary.insert(1, "rms_error", np.sqrt(summary.pop("squared_error")))
    print(summary.round(3).to_string())


if __name__ == "__main__":
    main()
