"""Each quicker sampler beside long NUTS chains on the same data; and the calls that a fit would make to a GPU.

    python -m benchmarks all_methods/quick_routes [CASE ...] [--data DATA] [--calls]

A case is a method's name; or with --data, which holds gaia/, that of a real open cluster. --calls executes a 16 GB
card's batch sizes on this device, and counts the samplers' round trips to it.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpyro.distributions as dist
import pandas as pd

import jaxcluster as jc
from benchmarks.populations import gaia
from benchmarks.timing import machine
from jaxcluster import _compile, _devices, brightest, demographics, imf, populations
from jaxcluster.cli.brightest import mock_sample

Run = Callable[..., jc.Fit]  # of the sampler's options
LONG = {"sampler": "nuts", "warmup": 300, "draws": 1000}


def demographics_case() -> Run:
    """About 1,100 clusters in four bands, with the dust's distribution fitted."""
    grid, cut = jc.stellar.mist(["U", "B", "V", "I"]), jc.completeness.Ramp("V", full=-6.0, zero=-5.0)
    truth = demographics.MassIndependent(-2.0, 5.0, -1.0, 8.0, extinction=dist.HalfNormal(0.5))
    phot = demographics.simulate_catalogue(0, grid, truth, 40_000, completeness=cut).photometry
    like = demographics.Likelihood(demographics.simulate_library(1, grid, 500_000), phot, completeness=cut)
    return partial(demographics.fit, 2, like)


def populations_case() -> Run:
    """500 stars in three bands, of two metallicities."""
    grid, cut = jc.stellar.mist(["B", "V", "I"], calibrated=False), jc.completeness.HardCut("V", 21.0)
    truth = populations.Cluster(10.03, [-1.4, -1.0], 15.0, 0.3, fractions=[0.6, 0.4])
    phot = populations.simulate(0, grid, truth, 480, err=0.02, completeness=cut, field_stars=20).photometry
    return partial(populations.fit, 1, populations.Likelihood(grid, phot, completeness=cut), populations=2, split="feh")


def brightest_case() -> Run:
    """The demo's 100 galaxies."""
    return partial(brightest.fit, 1, mock_sample(jax.random.key(0), log_m_max=6.5, log_cluster_fraction=-1.5))


def imf_case() -> Run:
    """500 masses, and Kroupa's function by its exact likelihood."""
    masses = jc.distributions.Kroupa().sample(jax.random.key(0), (500,))
    return partial(imf.fit, 1, imf.Likelihood(masses))


CASES = {
    "demographics": demographics_case,
    "populations": populations_case,
    "brightest": brightest_case,
    "imf": imf_case,
}


def timed_fit(run: Run, **options: Any) -> tuple[jc.Fit, float]:
    start = time.process_time()
    return run(progress=False, **options), time.process_time() - start


def compare(name: str, run: Run, samplers: list[str]) -> None:
    long, seconds = timed_fit(run, **LONG)
    truth = long.summary()
    truth = truth[truth["sd"] > 0]
    least = truth["ess_bulk"].min()
    print(f"{name}: NUTS, {seconds:.0f} CPU-s, least ESS {least:.0f}, R-hat {truth['r_hat'].max():.3f}")
    for sampler in samplers:
        fit, seconds = timed_fit(run, sampler=sampler)
        found = fit.summary().loc[truth.index]
        misses = {
            "mean, in sd": (found["mean"] - truth["mean"]) / truth["sd"],
            "sd": found["sd"] / truth["sd"] - 1,
            "68% width": (found["84%"] - found["16%"]) / (truth["84%"] - truth["16%"]) - 1,
        }
        worst = "; ".join(f"{label} {x[x.abs().idxmax()]:+.2f} ({x.abs().idxmax()})" for label, x in misses.items())
        print(f"  {fit.settings['sampler']}, {seconds:.0f} CPU-s. Worst {worst}", flush=True)


def count_calls(name: str, run: Run, samplers: list[str]) -> None:
    """Each call is one round trip. Within a call of NUTS, the longest chain's gradients follow one another."""
    calls: Counter[str] = Counter()
    given = _compile.Program.given

    def counted(program: _compile.Program, *first: Any) -> Callable[..., Any]:
        call = given(program, *first)
        return lambda *rest: calls.update([program.function.__name__]) or call(*rest)

    _compile.Program.given = counted
    for sampler in samplers:
        calls.clear()
        fit = run(sampler=sampler, progress=False, **({"chain_method": "vectorized"} if sampler == "nuts" else {}))
        steps = f"; {fit.sample_stats['n_steps'].max(axis=0).sum()} steps after warm-up" if sampler == "nuts" else ""
        print(f"{name}, {sampler}: {calls.total()} calls{steps}. {pd.Series(calls).to_dict()}", flush=True)
    _compile.Program.given = given


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--calls", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    print(machine())
    if args.calls:
        _devices.device_memory = lambda: 16e9
    members_of = gaia.member_lists(args.data) if args.data else None
    for name in args.cases:
        if name in CASES:
            run, samplers = CASES[name](), ["auto", "nuts" if args.calls else "smc"]
        else:
            run, samplers = (
                partial(populations.fit, 0, populations.Survey(members_of(name)), systematics=False),
                ["smc"],
            )
        (count_calls if args.calls else compare)(name, run, samplers)


if __name__ == "__main__":
    main()
