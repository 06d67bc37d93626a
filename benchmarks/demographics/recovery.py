"""Fit many Truncated mocks against one library, to look for bias and for intervals of the wrong width."""

import argparse
import warnings

import jax
import numpy as np

import jaxcluster as jc
from benchmarks.demographics import truncated
from jaxcluster import demographics as dg


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=6)
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # short chains are enough for a mean and a width
    grid = jc.stellar.mist(truncated.BANDS)
    library = truncated.library(grid)
    print("(mean - truth) / sd for", *truncated.TRUTH)
    pulls = []
    for seed in range(10, 10 + args.mocks):
        like = dg.Likelihood(library, truncated.catalogue(grid, seed), completeness=truncated.COMPLETENESS)
        samples = dg.fit(jax.random.key(seed), like, starts=4, warmup=90, draws=80).samples
        pulls.append([(samples[name].mean() - truth) / samples[name].std() for name, truth in truncated.TRUTH.items()])
        print(f"seed {seed}:", np.round(pulls[-1], 2), flush=True)
    print("mean:", np.mean(pulls, axis=0).round(2), f"+- {len(pulls) ** -0.5:.2f}")
    print("rms: ", np.sqrt(np.mean(np.square(pulls), axis=0)).round(2))


if __name__ == "__main__":
    main()
