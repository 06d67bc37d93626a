"""Fit the same data in float32 and in float64, and give the differences in standard deviations."""

import argparse
import resource
import warnings
from collections.abc import Callable

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import softmax

import jaxcluster as jc
from benchmarks.timing import machine, timed
from jaxcluster import brightest, demographics, imf, populations, sfh

KEY = jax.random.key
LONG = {"chains": 4, "warmup": 200, "draws": 2000, "starts": 4}
Run = Callable[[], jc.Fit]  # builds the likelihood and fits it, in the current precision


def demographics_case() -> Run:
    grid, cut = jc.stellar.mist(["U", "B", "V", "I"]), jc.completeness.Ramp("V", full=-6.0, zero=-5.0)
    truth = demographics.MassIndependent(-2.0, 5.0, -1.0, 8.0, extinction=dist.HalfNormal(0.5))
    phot = demographics.simulate_catalogue(KEY(0), grid, truth, 40_000, completeness=cut).photometry
    library = demographics.simulate_library(KEY(1), grid, 500_000)

    def run() -> jc.Fit:
        like = demographics.Likelihood(library, phot, completeness=cut)
        return demographics.fit(KEY(2), like, extinction=dist.HalfNormal(0.5), **LONG)

    return run


def sfh_case() -> Run:
    setting = {"max_age": 120e6, "completeness": jc.completeness.HardCut("V", -2.5)}
    truth = sfh.Bursts([30e6, 60e6], [4e6, 8e6], [0.4, 0.6])
    phot = sfh.simulate(
        KEY(0), jc.stellar.mist(["V", "I"], calibrated=False), truth, 300, err=0.1, **setting
    ).photometry
    return lambda: sfh.fit(
        KEY(1), sfh.Likelihood(jc.stellar.mist(["V", "I"], calibrated=False), phot, **setting), draws=2000
    )


def brightest_case() -> Run:
    sfr, errors = np.geomspace(0.01, 100, 100), {"err_l": 0.1, "err_sfr": 0.2}
    log_l = brightest.simulate(KEY(0), brightest.Model(m_max=3e6, cluster_fraction=0.03), sfr, **errors)[:, 0]
    return lambda: brightest.fit(KEY(1), brightest.Likelihood(log_l, sfr, **errors), **LONG)


def imf_case() -> Run:
    born = np.asarray(imf.PreferentialAttachment(0.25, 0.3, 1.0, 100.0).sample(KEY(0)))
    return lambda: imf.fit(KEY(1), born[born > 0], particles=8000, generations=3)


def compare(run: Run) -> pd.DataFrame:
    single = run().summary()
    with jax.enable_x64(True):
        double = run().summary()
    sizes = [table.get("ess_bulk", table.get("ess")) for table in (single, double)]
    shift, error = (single["mean"] - double["mean"]) / double["sd"], np.sqrt(1 / sizes[0] + 1 / sizes[1])
    return pd.DataFrame({"shift": shift, "its error": error, "ratio of sd": single["sd"] / double["sd"]})


def large_cluster(stars: int) -> pd.DataFrame:
    """Chains long enough to show 0.1 sd would take hours, so one float32 fit is compared with float64 in two ways.

    Its draws are reweighted by the ratio of the two likelihoods. They are also compared with the float64 mode, whose
    error is that of the chains: with so many stars the posterior is Gaussian, and the mode is the mean.
    """
    bands, cut = ["F275W", "F336W", "F438W", "WFC3_F606W", "WFC3_F814W"], jc.completeness.HardCut("F275W", 23.0)
    names = "log_age", "feh[0]", "feh[1]", "distance_modulus", "a_v", "fractions[0]", "imf_tilt"

    def cluster(x: jax.Array) -> populations.Cluster:
        return populations.Cluster(x[0], x[1:3], x[3], x[4], fractions=[x[5], 1 - x[5]], imf_tilt=x[6])

    def likelihood() -> populations.Likelihood:
        return populations.Likelihood(jc.stellar.mist(bands, calibrated=False), phot, completeness=cut)

    truth = cluster(np.array([10.03, -1.4, -1.1, 15.0, 0.3, 0.6, 0.0]))
    options = {"err": populations.PhotonNoise([26.0] * 5), "completeness": cut, "field_stars": stars // 20}
    phot = populations.simulate(
        KEY(0), jc.stellar.mist(bands, calibrated=False), truth, stars - stars // 20, **options
    ).photometry
    with timed(f"The float32 fit of {len(phot):,} stars"):
        fit = populations.fit(KEY(1), likelihood(), populations=2, split="feh", chains=2, warmup=60, draws=200)
    print(fit.summary().to_string(), *fit.warnings, sep="\n")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB", flush=True)
    columns = dict(jc.inference.result.scalars(fit.samples, 2))
    draws = np.column_stack([columns[name].ravel() for name in names])
    single = fit.log_likelihood["stars"].sum(axis=-1, dtype=float).ravel()
    with jax.enable_x64(True):
        like, total = likelihood(), jax.jit(lambda x, like: like.log_prob(cluster(x)).sum())
        ratio = np.array([total(x, like) for x in draws]) - single
        mode, slope = draws.mean(axis=0), jax.jit(jax.grad(total))
        for _ in range(8):  # Newton's steps, with the draws' covariance for the curvature
            mode = mode + 0.8 * np.cov(draws.T) @ np.asarray(slope(mode, like))
    print(f"The log-likelihoods differ by {ratio.mean():.3f}, with a standard deviation of {ratio.std():.3f}")
    means = {"reweighted": softmax(ratio) @ draws, "from the mode": mode}
    table = pd.DataFrame({name: (draws.mean(axis=0) - x) / draws.std(axis=0) for name, x in means.items()}, names)
    return table.assign(**{"its error": fit.summary()["ess_bulk"] ** -0.5})


CASES = {"demographics": demographics_case, "sfh": sfh_case, "brightest": brightest_case, "imf": imf_case}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=[*CASES, "populations"], metavar="METHOD")
    parser.add_argument("--stars", type=int, default=180_000, help="for populations")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    print(machine())
    for method in args.methods:
        with timed(method):
            found = large_cluster(args.stars) if method == "populations" else compare(CASES[method]())
        print(found.round(3).to_string(), flush=True)
