"""One likelihood beside a compiled Riemann sum, its growth with the catalogue, and whole fits by each sampler.

    python -m benchmarks populations/speed DARTMOUTH_FOLDER {likelihood,growth,auto,binaries,large,nuts,metropolis}

`likelihood` needs Numba.
"""

import argparse
import resource
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcluster as jc
from benchmarks.populations import globular
from benchmarks.timing import machine, timed
from jaxcluster import populations as pop
from jaxcluster._resolved.curves import mass_ratios

Grid = jc.stellar.IsochroneGrid
REPORTED = ("sampler", "ess", "ess_tail", "pareto_k", "evaluations", "thinning")
POINT = jnp.array([10.08, -1.5, 15.003, 0.372, 0.26, 0.31, 0.5, 0.0, 0.3])


def total(x: jax.Array, like: pop.Likelihood) -> jax.Array:
    extras = {"imf_tilt": x[7], "binary_fraction": x[8] if like.binaries else None}
    return like.log_prob(pop.Cluster(*x[:4], x[4:6], jnp.array([x[6], 1 - x[6]]), **extras)).sum()


value_and_gradient = jax.jit(jax.value_and_grad(total))


def seconds(function: Callable[..., Any], *args: Any, repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        jax.block_until_ready(function(*args))
    return (time.process_time() - start) / repeats


def riemann(mag: np.ndarray, err: np.ndarray, model: np.ndarray, weight: np.ndarray, most: float) -> np.ndarray:
    """Every star against every model star. The exponential is skipped above a chi-squared of `most`."""
    density = np.zeros(len(mag))
    for i in range(len(mag)):
        inverse, running = 1 / err[i], 0.0
        for j in range(len(model)):
            chi2 = 0.0
            for band in range(mag.shape[1]):
                chi2 += ((mag[i, band] - model[j, band]) * inverse[band]) ** 2
            if chi2 < most:
                running += weight[j] * np.exp(-chi2 / 2)
        density[i] = running * np.prod(inverse / np.sqrt(2 * np.pi))
    return density


def model_stars(
    grid: Grid, steps: int, ratios: int, offset: float, truth: dict[str, Any] = globular.TRUTH
) -> tuple[np.ndarray, np.ndarray]:
    """Magnitudes and weights, `offset` of the way along each step. Making them is not charged to the Riemann sum."""
    mags, weights = [], []
    shares = (
        [(0.0, 0.7), *((q, 0.3 * w) for q, w in zip(*mass_ratios(ratios), strict=True))] if ratios else [(0.0, 1.0)]
    )
    for helium in truth["helium"]:
        isochrone = grid.isochrone(truth["log_age"], truth["feh"], helium)
        mag = np.asarray(isochrone.mag + isochrone.extinction(truth["a_v"]), float) + truth["distance_modulus"]
        points = float(isochrone.mass[0]) * 10 ** np.cumsum([0.0, *np.asarray(isochrone.log_mass_step, float)])
        mass = (points[:-1, None] + np.diff(points)[:, None] * (np.arange(steps) + offset) / steps).ravel()
        weight = (
            np.repeat(np.diff(points), steps) / steps * np.exp(np.asarray(pop.Cluster(0, 0, 0, 0).imf.log_prob(mass)))
        )
        for q, share in shares:
            first, second = (
                10 ** (-0.4 * np.transpose([np.interp(m, points, x) for x in mag.T])) for m in (mass, q * mass)
            )
            mags.append(-2.5 * np.log10(first + second * np.minimum(q * mass / points[0], 1)[:, None] ** 4))
            weights.append(share * weight / 2)
    return np.concatenate(mags), np.concatenate(weights)


def likelihood(grid: Grid) -> None:
    import numba

    compiled = numba.njit(fastmath=True)(riemann)
    for ratios in (0, 32):
        mock = globular.mock(0, grid, globular.cluster(binary_fraction=0.3 * bool(ratios)))
        phot = mock.photometry
        like = pop.Likelihood(grid, phot, completeness=globular.CUT, binaries=bool(ratios))
        model, share = model_stars(grid, 80, ratios, 0.0), 10 if ratios else 1  # its time is linear in the stars
        few = np.array(phot.mag[::share]), np.array(phot.err[::share])
        compiled(few[0][:1], few[1][:1], *model, 1.0)
        first = seconds(value_and_gradient, POINT, like)
        print(f"\n{'With' if ratios else 'No'} binaries. Compilation: {first:.0f} CPU-s")
        rounds = [
            [
                seconds(value_and_gradient, POINT, like, repeats=3 if ratios else 50),
                *(share * seconds(compiled, *few, *model, most) for most in (np.finfo(float).max, 200.0)),
            ]
            for _ in range(3 if ratios else 5)
        ]
        ours, *theirs = np.transpose(rounds)
        print(f"Value and gradient: {1e3 * np.median(ours):.1f} CPU-ms")
        for name, times in zip(("Riemann sum", "Riemann sum that skips far terms"), theirs, strict=True):
            ratio = times / ours
            spread = f"{ratio.min():.0f}-{ratio.max():.0f}"
            print(f"{name}: {np.median(times):.2f} CPU-s; ratio {np.median(ratio):.0f} ({spread})")

        members = phot.select(np.flatnonzero(mock.population >= 0)[:: 60 if ratios else 10])
        arrays = np.array(members.mag), np.array(members.err)
        best = np.log(compiled(*arrays, *model_stars(grid, 80 if ratios else 2000, 6 * ratios, 0.5), 200.0))
        plain = pop.Likelihood(grid, members, membership=1.0, normalise=False, binaries=bool(ratios))
        found = {"exact": plain.log_prob(globular.cluster(binary_fraction=0.3 * bool(ratios)))}
        for name, values in (found | {"80 steps": np.log(compiled(*arrays, *model, 200.0))}).items():
            error = np.abs(np.asarray(values) - best)
            print(f"{name} on {len(members)} stars: rms error {np.sqrt(np.mean(error**2)):.1e}, most {error.max():.1e}")


def growth(grid: Grid) -> None:
    for size in (3000, 30_000, 180_000):
        phot = globular.mock(0, grid, globular.cluster(), size).photometry
        with timed(f"{size} stars, set-up"):
            like = pop.Likelihood(grid, phot, completeness=globular.CUT)
        seconds(value_and_gradient, POINT, like)
        each = np.median([seconds(value_and_gradient, POINT, like, repeats=5) for _ in range(5)])
        print(f"  value and gradient: {1e3 * each:.1f} CPU-ms, {1e6 * each / size:.2f} CPU-us per star")


def whole_fit(grid: Grid, size: int, binaries: bool = False, **options: Any) -> None:
    truth = globular.cluster(binary_fraction=0.3) if binaries else globular.cluster()
    phot = globular.mock(0, grid, truth, size).photometry
    start = time.perf_counter()
    with timed("Set-up and fit"):
        like = pop.Likelihood(grid, phot, completeness=globular.CUT, binaries=binaries)
        fit = pop.fit(jax.random.key(1), like, priors=globular.PRIORS, populations=2, **options)
    elapsed, summary = time.perf_counter() - start, fit.summary()
    print(summary.to_string())
    ess = summary[["ess_bulk", "ess_tail"]].min().min()
    print(f"R-hat {summary['r_hat'].max():.4f}; least ESS {ess:.0f}, or {ess / elapsed:.1f} per second")
    print({name: fit.settings[name] for name in REPORTED if name in fit.settings})


def main() -> None:
    parts = {
        "likelihood": likelihood,
        "growth": growth,
        "nuts": lambda grid: whole_fit(grid, 3000),
        "metropolis": lambda grid: whole_fit(grid, 3000, sampler="metropolis"),
        "auto": lambda grid: whole_fit(grid, 3000, sampler="auto"),
        "binaries": lambda grid: whole_fit(grid, 3000, binaries=True, sampler="auto"),
        "large": lambda grid: whole_fit(grid, 180_000, sampler="auto", draws=250),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dartmouth", type=Path)
    parser.add_argument("part", choices=parts)
    args = parser.parse_args()
    print(machine())
    parts[args.part](globular.dartmouth(args.dartmouth))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    main()
