"""The paper's six million steps beside a plain NumPy sampler with the paper's moves; or 100,000 stars.

python -m benchmarks sfh/speed {peer,large}
"""

import argparse
import resource
import time

import jax
import numpy as np
from scipy.special import ndtr

import jaxcluster as jc
from benchmarks.sfh import walmswell
from benchmarks.timing import machine, timed
from jaxcluster import sfh

MOST, OUTLIERS = 10, 1e-3
STEPS_PER_SWEEP = 8


def plain(like: sfh.Likelihood, steps: int, seed: int) -> np.ndarray:
    """The number of bursts at each step: 20% births from the prior, 20% deaths and 60% shifts."""
    rng, edges = np.random.default_rng(seed), np.asarray(like.age_edges, float)
    density, count = np.asarray(like._table.density, float), np.asarray(like._table.counts[0], float)
    low, high = np.array([0, np.log(1e6)]), np.array([edges[-1], np.log(edges[-1])])

    def log_likelihood(bursts: np.ndarray, weights: np.ndarray) -> float:
        each = np.diff(ndtr((edges - bursts[:, :1]) / np.exp(bursts[:, 1:])))
        mass = weights / each.sum(axis=1) @ each
        return np.log(density @ mass * ((1 - OUTLIERS) / (count @ mass + 1e-300)) + OUTLIERS).sum()

    bursts, weights = rng.uniform(low, high, (1, 2)), np.ones(1)
    current, counts = log_likelihood(bursts, weights), np.empty(steps, int)
    for step in range(steps):
        move, number, ratio = rng.random(), len(weights), 0.0
        pick = rng.integers(number)
        if move < 0.2:
            new = rng.beta(1, number)
            proposal = np.vstack([bursts, rng.uniform(low, high)]), np.append(weights * (1 - new), new)
        elif move < 0.4:
            proposal = np.delete(bursts, pick, 0), np.delete(weights, pick) / max(1 - weights[pick], 1e-300)
        else:
            proposal, size = (bursts.copy(), weights.copy()), rng.standard_normal() * 10 ** rng.uniform(-1, 1)
            if move < 0.8:
                proposal[0][pick, int(move < 0.6)] += size * (0.5 if move < 0.6 else 5e6)
            else:
                proposal[1][pick] *= np.exp(0.5 * size)
                ratio = 0.5 * size - number * np.log(proposal[1].sum())
                proposal[1][:] /= proposal[1].sum()
        if 1 <= len(proposal[1]) <= MOST and ((proposal[0] >= low) & (proposal[0] <= high)).all():
            value = log_likelihood(*proposal)
            if np.log(rng.random()) < value - current + ratio:
                (bursts, weights), current = proposal, value
        counts[step] = len(weights)
    return counts


def report(name: str, counts: np.ndarray, seconds: float) -> float:
    ess = jc.Fit({"n": counts}, {}, {}, {}, (), {}).summary()["ess_bulk"]["n"]
    shares = np.bincount(counts.ravel(), minlength=MOST + 1)[1:7] / counts.size
    print(f"{name}: {seconds:.1f} s, ESS {ess:.0f}, or {ess / seconds:.1f} per second; P(1..6) {shares.round(3)}")
    return ess / seconds


def peer() -> None:
    grid = walmswell.grid()
    phot = walmswell.mock(grid, "two bursts").photometry
    with timed("Partial CMDs"):
        like = sfh.Likelihood(grid, phot, **walmswell.SETTING)
    options = {"priors": {"outlier_fraction": OUTLIERS}, "chains": 32, "warmup": 1000, "thin": 10}
    options["draws"] = 6_000_000 // (32 * STEPS_PER_SWEEP * 10) - 80
    rates = []
    for name in ("jaxcluster, with compilation", "jaxcluster, compiled"):
        start = time.perf_counter()
        fit = sfh.fit(jax.random.key(len(rates)), like, **options)
        rates.append(
            report(f"{name}, {fit.settings['steps']:,} steps", fit.samples["n_bursts"], time.perf_counter() - start)
        )
    start = time.perf_counter()
    counts = np.array([plain(like, 600_000, seed)[50_000::50] for seed in range(2)])
    base = report("NumPy, 1,200,000 steps", counts, time.perf_counter() - start)
    print(f"Ratio: {rates[0] / base:.1f} with compilation, {rates[1] / base:.1f} without")


def large() -> None:
    grid = walmswell.grid()
    phot = walmswell.mock(grid, "two bursts", 100_000).photometry
    with timed("Partial CMDs"):
        like = sfh.Likelihood(grid, phot, **walmswell.SETTING)
    with timed("A short fit"):
        fit = sfh.fit(jax.random.key(1), like, warmup=200, draws=240, thin=1)
    print(fit.summary().to_string(), sfh.burst_summary(fit).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["peer", "large"])
    print(machine())
    peer() if parser.parse_args().part == "peer" else large()
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")
