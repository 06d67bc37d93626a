"""Time one cluster, a small fit, and a large fit beside pyabc. Each part starts with nothing compiled."""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings

import jax
import numpy as np

import jaxcluster as jc
from benchmarks.timing import machine, timed
from jaxcluster import imf


def stars(model: imf.Simulator, seed: int) -> np.ndarray:
    masses = np.asarray(model.sample(jax.random.key(seed)), dtype=float)
    return masses[masses > 0]


def cluster(_: argparse.Namespace) -> None:
    model, keys = imf.PreferentialAttachment(0.25, 0.3, 1.1, 1000.0), jax.random.split(jax.random.key(0), 2000)
    batched, each = jax.jit(jax.vmap(model.sample)), list(keys)
    calls = {"one at a time": lambda: [np.asarray(model.sample(k)) for k in each], "under vmap": lambda: batched(keys)}
    for label, call in calls.items():
        jax.block_until_ready(call())
        began = time.process_time()
        masses = jax.block_until_ready(call())
        print(f"A cluster of 1000 solar masses, {label}: {(time.process_time() - began) / len(keys) * 1e3:.2f} CPU-ms")
    largest = np.max(masses, axis=1)
    print(f"Stars {np.count_nonzero(masses) / len(keys):.1f}; the largest {largest.mean():.0f} +- {largest.std():.0f}")


def small(_: argparse.Namespace) -> None:
    # The paper's fit to its section 5 sample gives one like it, which is then brought to the same size and mass.
    masses = stars(imf.PreferentialAttachment(0.26, 0.537, 1.091, 120.0), 0)[:183]
    masses *= 88.68 / masses.sum()
    jax.clear_caches()
    with timed(f"{len(masses)} stars, {masses.sum():.0f} solar masses"):
        fit = imf.fit(jax.random.key(1), masses)
    print(fit.generation_summary().to_string(), fit.summary().to_string(), sep="\n")


def peer(args: argparse.Namespace) -> None:
    masses = stars(imf.PreferentialAttachment(0.25, 0.3, 1.0, 1000.0), 0)
    jax.clear_caches()
    began = time.perf_counter()
    fit = imf.fit(jax.random.key(1), masses, **({"tolerance": 0} if args.paper else {}))
    ours = time.perf_counter() - began
    print(
        fit.generation_summary().to_string(),
        fit.summary().to_string(),
        f"jaxcluster: {ours:.1f} s",
        sep="\n",
        flush=True,
    )
    task = {"masses": masses.tolist(), "tolerances": fit.generations["tolerance"].tolist(), "particles": 1000}
    command = [args.peer_python, "-m", "benchmarks.imf.peer"]
    done = subprocess.run(command, input=json.dumps(task), stdout=subprocess.PIPE, text=True, check=True)
    theirs = json.loads(done.stdout)
    print(f"pyabc: {theirs}\npyabc takes {theirs['seconds'] / ours:.2f} times as long")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cluster, small, peer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--peer-python", default=sys.executable, help="an interpreter that has pyabc and numba")
    parser.add_argument("--paper", action="store_true", help="let the count's tolerance fall below its Poisson error")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    print(machine())
    for name in arguments.parts:
        parts[name](arguments)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
