"""pyabc driving a Numba simulator, for speed.py to time. It needs `pip install pyabc numba`, and no JAX.

The peer gets every advantage that jaxcluster has: the same search for the star to join, the same binned density
estimate, and the same refusal of a proposal by its number of stars.
"""

import json
import logging
import sys
import time

import numba
import numpy as np
import pyabc
from pyabc.model import IntegratedModel, ModelResult

from benchmarks.imf.baseline import form

BINS = 512


@numba.njit
def density(masses: np.ndarray, start: float, step: float) -> np.ndarray:
    x = (np.log10(masses) - start) / step
    counts = np.zeros(BINS)
    for value in np.clip(x, 0, BINS - 1.001):
        counts[int(value)] += 1 - value % 1
        counts[int(value) + 1] += value % 1
    first, third = np.interp(np.array([0.25, 0.75]) * len(x), np.cumsum(counts), np.arange(BINS))
    variance = max((1.06 * min(x.std(), (third - first) / 1.34) * len(x) ** -0.2) ** 2 - 1 / 6, 0.1)
    reach = min(int(5 * variance**0.5) + 1, BINS // 2)
    kernel = np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance)
    return np.convolve(counts, kernel)[reach : reach + BINS] / (kernel.sum() * len(x) * step)


@numba.njit
def trial(theta: tuple, total_mass: float, observed: tuple, tolerance: np.ndarray) -> float:
    """The larger of the two distances over its tolerance."""
    (mean_piece, alpha, gamma), (count, start, step, seen) = theta, observed
    stars = 1 + np.random.poisson(alpha * total_mass / mean_piece)
    if abs(stars - count) / min(stars, count) > tolerance[1] * (1 + 1e-6):
        return np.inf
    masses = form(
        mean_piece, gamma, total_mass, stars, stars + np.random.poisson((1 - alpha) * total_mass / mean_piece)
    )
    return np.sqrt(np.sum((density(masses, start, step) - seen) ** 2) * step) / tolerance[0]


class Attachment(IntegratedModel):
    """pyabc has one tolerance, so that counts down the generations, and the model looks up its own two."""

    def __init__(self, masses: np.ndarray, tolerances: np.ndarray) -> None:
        super().__init__("attachment")
        start, step = np.log10(masses.min()) - 1.5, (np.ptp(np.log10(masses)) + 3) / (BINS - 1)
        self.known, self.tolerances = (
            (masses.sum(), (len(masses), start, step, density(masses, start, step))),
            tolerances,
        )
        # Compile before the workers are forked. Numba seeds each of them afresh.
        trial((0.25, 0.3, 1.0), *self.known, tolerances[0])

    def integrated_simulate(self, pars: dict, eps: float) -> ModelResult:
        theta = pars["mean_piece"], pars["alpha"], pars["gamma"]
        distance = trial(theta, *self.known, self.tolerances[-int(eps)])
        return ModelResult(accepted=distance <= 1, distance=distance, sum_stat={})


def main() -> None:
    task = json.load(sys.stdin)
    logging.getLogger("ABC").setLevel(logging.ERROR)
    began, generations = time.perf_counter(), len(task["tolerances"])
    model = Attachment(np.array(task["masses"]), np.array(task["tolerances"]))
    compiling = time.perf_counter() - began
    ranges = {"mean_piece": (0.01, 1.99), "alpha": (0, 1), "gamma": (0, 2)}
    smc = pyabc.ABCSMC(
        model,
        pyabc.Distribution(**{name: pyabc.RV("uniform", *ends) for name, ends in ranges.items()}),
        pyabc.NoDistance(),
        population_size=task["particles"],
        eps=pyabc.ListEpsilon(list(range(generations, 0, -1))),
        sampler=pyabc.MulticoreEvalParallelSampler(),
    )
    smc.new("sqlite://", {})
    history = smc.run(max_nr_populations=generations)
    seconds = time.perf_counter() - began
    draws, weights = history.get_distribution()
    mean = weights @ draws
    sd = np.sqrt(weights @ (draws - mean) ** 2)
    result = {"version": pyabc.__version__, "seconds": seconds, "of which compiling": compiling}
    result["proposals"] = int(history.total_nr_simulations)
    print(json.dumps(result | {"ess": 1 / (weights @ weights), "mean": mean.to_dict(), "sd": sd.to_dict()}))


if __name__ == "__main__":
    main()
