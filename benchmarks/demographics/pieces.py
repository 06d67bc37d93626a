"""Set up a likelihood from a library of 1e8 clusters, one piece at a time. The pieces take 3.6 GB of disk."""

import argparse
import resource
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxcluster as jc
from benchmarks.demographics import truncated
from benchmarks.timing import machine, timed
from jaxcluster import demographics as dg

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pieces", type=int, default=20, help="of 5e6 clusters each")
    parser.add_argument("--clusters", type=int, default=1000, help="in the catalogue")
    args = parser.parse_args()
    print(machine())
    grid = jc.stellar.mist(truncated.BANDS)
    phot = truncated.catalogue(grid).select(slice(args.clusters))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"piece{number}.h5") for number in range(args.pieces)]
        with timed(f"Simulating {5 * args.pieces} million clusters"):
            for key, path in zip(jax.random.split(jax.random.key(0), len(paths)), paths, strict=True):
                jc.save(dg.simulate_library(key, grid, 5 * 10**6, log_age=truncated.LOG_AGE), path)
        with timed(f"Set-up for {len(phot)} clusters"):
            like = dg.Likelihood(paths, phot, completeness=truncated.COMPLETENESS)
            terms = np.asarray(like.log_prob(truncated.POPULATION))
        print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB", flush=True)
        del like
        one = dg.Likelihood(paths[0], phot, completeness=truncated.COMPLETENESS).log_prob(truncated.POPULATION)
    low, median, high = np.percentile(terms - one, [16, 50, 84])
    print(f"Log densities minus those from one piece: median {median:.4f}, and 68% from {low:.4f} to {high:.4f}")
