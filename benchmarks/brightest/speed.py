"""The table of 640 rates by 1,600 luminosities with both errors, beside NumPy and a Monte Carlo; or one whole fit."""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import signal, special

from benchmarks.timing import machine, timed
from jaxcluster import brightest as br
from jaxcluster.cli import brightest as demo

# The grid and the errors of the authors' program.
STEP, ERR_L, ERR_SFR = 0.0125, 0.2, 0.5
LOG_L, LOG_SFR = 15 + STEP * np.arange(1600), -4 + STEP * np.arange(640)
MODEL = br.Model()
PER_RATE = 0.01 * 9.9e8 * (1e-2 - 1e-9) / np.log(1e7)  # clusters at one solar mass a year


def with_jax() -> tuple[np.ndarray, ...]:
    return jax.block_until_ready(MODEL.table(LOG_L, 10**LOG_SFR, err_l=ERR_L, err_sfr=ERR_SFR))


def with_numpy() -> tuple[np.ndarray, ...]:
    """The plain way: eq. 4 on the grid, then an FFT convolution for each error."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    ages = 1e7 * 100 ** ((nodes + 1) / 2)
    share = np.outer(weights * ages**0.1, weights).ravel()
    ratio = np.outer(8.3e-21 * (ages / 1e7) ** 0.688, np.exp((nodes + 1) / 2)).ravel()
    edges = np.append(LOG_L, LOG_L[-1] + STEP) - STEP / 2
    brighter = (1 / np.clip(10 ** edges[:, None] * ratio, 1e2, 1e9) - 1e-9) @ share / share.sum() / (1e-2 - 1e-9)
    kernels = [special.softmax(-0.5 * (STEP * np.arange(-n, n + 1) / e) ** 2) for n, e in ((240, ERR_SFR), (96, ERR_L))]
    rates = 10 ** (LOG_SFR[0] + STEP * np.arange(-240, LOG_SFR.size + 240))
    cdf = signal.fftconvolve(np.exp(-PER_RATE * rates[:, None] * brighter), kernels[0][:, None], "valid", axes=0)
    cdf = signal.fftconvolve(np.pad(cdf, ((0, 0), (96, 96)), "edge"), kernels[1][None], "valid", axes=1)
    return np.diff(cdf) / STEP, (cdf[:, 1:] + cdf[:, :-1]) / 2


def by_simulation(galaxies: int = 1000) -> tuple[np.ndarray, ...]:
    rates = np.broadcast_to(10 ** LOG_SFR[:, None], (LOG_SFR.size, galaxies))
    drawn = np.sort(br.simulate(jax.random.key(0), MODEL, rates, err_l=ERR_L, err_sfr=ERR_SFR)[..., 0])
    cdf = np.array([np.searchsorted(row, LOG_L) for row in drawn]) / galaxies
    return np.gradient(cdf, STEP, axis=1), cdf


def cpu_seconds(function: Callable[[], Any], repeats: int) -> tuple[Any, float, float]:
    """The result, and the mean CPU and wall time of a call."""
    cpu, wall = time.process_time(), time.perf_counter()
    for _ in range(repeats):
        result = function()
    return result, (time.process_time() - cpu) / repeats, (time.perf_counter() - wall) / repeats


def table() -> None:
    with timed("First call, with compilation"):
        ours = np.asarray(with_jax()[1])
    for label, function, repeats in (
        ("Model.table", with_jax, 50),
        ("NumPy", with_numpy, 5),
        ("Monte Carlo, 1,000 galaxies a rate", by_simulation, 1),
    ):
        (_, cdf), cpu, wall = cpu_seconds(function, repeats)
        print(f"{label}: {1e3 * cpu:.0f} CPU-ms, {1e3 * wall:.0f} ms; CDF within {np.abs(cdf - ours).max():.1e}")


def one_fit() -> None:
    like = demo.mock_sample(jax.random.key(1), **demo.TRUTH)
    with timed("Fit of 100 galaxies, with compilation and checks"):
        fit = br.fit(jax.random.key(2), like)
    print(fit.summary().round(3).to_string(), *fit.warnings, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["table", "fit"])
    print(machine())
    table() if parser.parse_args().what == "table" else one_fit()
