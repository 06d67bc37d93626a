"""Time the whole fit of the Truncated mock; with --exact N, compare its posterior with the exact path's."""

import argparse
import resource
import sys

import jax
import numpy as np
from scipy.special import logsumexp, softmax

import jaxcluster as jc
from benchmarks.demographics import truncated
from benchmarks.timing import machine, timed
from jaxcluster import demographics as dg


def plain_loop(library: dg.Library, phot: jc.Photometry, rows: np.ndarray) -> np.ndarray:
    """Eq. 9-11 for the true population, over every library cluster, in float64."""
    mag, log_mass, log_age, a_v = (
        x.astype(float) for x in (library.mag, library.log_mass, library.log_age, library.a_v)
    )
    mass, age = 10**log_mass, 10**log_age
    density = mass**-2 * np.exp(-mass / 1e5) / np.maximum(age, 1e8) * np.exp(-(a_v**2) / 0.5) * mass * age
    weight = np.clip(-4 - mag[:, 3], 0, 1) * density / np.exp(library.log_sampling_density.astype(float))
    mag, log_weight = mag[weight > 0].T.copy(), np.log(weight[weight > 0] / weight.sum())
    result = []
    for i in rows:
        width = np.hypot(phot.err[i], 0.05)
        chi2 = sum(((mag[k] - phot.mag[i, k]) / width[k]) ** 2 for k in range(len(mag)))
        result.append(logsumexp(log_weight - chi2 / 2) - np.log(np.sqrt(2 * np.pi) * width).sum())
    return np.array(result)


def compare_paths(library: dg.Library, like: dg.Likelihood, fit: jc.Fit, count: int) -> None:
    exact = np.asarray(like.exact().log_prob(truncated.POPULATION))
    error = np.asarray(like.log_prob(truncated.POPULATION)) - exact
    print(f"Fast - exact for each cluster: rms {error.std():.4f}, largest {np.abs(error).max():.4f}")
    hardest = np.argsort(-np.asarray(like.nearest_chi2))[:50]
    rows = np.setdiff1d(np.union1d(hardest, np.arange(0, len(like), 20)), np.flatnonzero(like.unexplained))
    error = exact[rows] - plain_loop(library, like.fields[0].photometry, rows)
    print(f"Exact - plain loop for {rows.size} clusters: largest {np.abs(error).max():.1e}")

    # Weighting the draws by exact / fast turns them into draws from the exact posterior.
    flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in fit.samples.items()}
    fast = fit.log_likelihood["clusters"].reshape(-1, len(like))
    chosen = np.linspace(0, len(fast) - 1, count).astype(int)
    log_ratio = np.empty(count)
    for k, draw in enumerate(chosen):
        dust = jc.distributions.PiecewiseLinear(fit.settings["extinction"], flat["a_v_density"][draw])
        population = dg.MassIndependent(*(flat[name][draw] for name in truncated.TRUTH), extinction=dust)
        log_ratio[k] = np.sum(np.asarray(like.exact().log_prob(population)) - fast[draw], dtype=float)
    print(f"ln L, exact - fast, over {count} draws: sd {log_ratio.std():.3f}, which bounds any shift in sigma")
    for name, draws in flat.items():
        shift = (softmax(log_ratio) - 1 / count) @ draws[chosen] / draws.std(axis=0)
        print(f"  shift of the mean of {name}, in sigma: {np.round(shift, 3)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exact", type=int, default=0, metavar="N", help="posterior draws to reweight")
    parser.add_argument("--sampler", default="auto")
    args = parser.parse_args()
    print(machine())
    with timed("In all"):
        with timed("Grid and mock"):
            grid = jc.stellar.mist(truncated.BANDS)
            phot = truncated.catalogue(grid)
        with timed("Library"):
            library = truncated.library(grid)
        with timed("Set-up"):
            like = dg.Likelihood(library, phot, completeness=truncated.COMPLETENESS)
        with timed("Fit and checks"):
            fit = dg.fit(jax.random.key(2), like, sampler=args.sampler)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"Peak memory: {peak / 1e9:.2f} GB. {len(phot)} clusters. {fit}")
    print({name: fit.settings.get(name) for name in ("sampler", "ess", "ess_tail", "pareto_k", "evaluations")})
    print(fit.summary().round(3).to_string(), flush=True)
    if args.exact:
        compare_paths(library, like, fit, args.exact)


if __name__ == "__main__":
    main()
