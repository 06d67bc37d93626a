"""The paper's four populations, and the first again with 10,000 stars.

python -m benchmarks sfh/recovery FIGURE.png [--kind l1] [--only 0 4]
"""

import argparse

import jax
import matplotlib.pyplot as plt
import numpy as np

from benchmarks.sfh import walmswell
from benchmarks.timing import machine, timed
from jaxcluster import sfh
from jaxcluster.sfh.history import masses

CASES = [*((name, None) for name in walmswell.POPULATIONS), ("two bursts", 10_000)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figure")
    parser.add_argument("--kind", default="l2")
    parser.add_argument("--only", type=int, nargs="*", default=range(len(CASES)))
    args, grid = parser.parse_args(), walmswell.grid()
    print(machine())
    figure, rows = plt.subplots(len(args.only), 2, width_ratios=[3, 1], squeeze=False, layout="constrained")
    figure.set_size_inches(9, 2.6 * len(args.only))
    for (name, size), (left, right) in zip((CASES[k] for k in args.only), rows, strict=True):
        mock, truth = walmswell.mock(grid, name, size), walmswell.POPULATIONS[name][0]
        print(f"\n{name}, {len(mock.age)} stars; true log mass {np.log10(mock.total_mass):.3f}")
        with timed("Set-up and fit"):
            like = sfh.Likelihood(grid, mock.photometry, kind=args.kind, **walmswell.SETTING)
            fit = sfh.fit(jax.random.key(1), like, shapes=["gaussian", "rectangle"][: 1 + (name == "flat")])
        print(fit.summary().to_string(), sfh.burst_probabilities(fit).T.round(4).to_string(), sep="\n")
        print(sfh.burst_summary(fit).to_string(float_format="{:.3g}".format))
        table = sfh.rates(fit, edges=(edges := np.arange(0, 151e6, 5e6)))
        true = np.asarray(masses(truth, like.age_edges))
        true = np.diff(np.interp(edges, like.age_edges, np.append(0, true.cumsum() / true.sum())))
        true *= mock.total_mass / 5e6
        forming = true > 0.01 * true.max()
        inside = ((table["low"] <= true) & (true <= table["high"]))[forming]
        print(f"The truth is in the 68% band in {inside.sum()} of the {len(inside)} bins of 5 Myr that form stars")
        histogram = sfh.best_histogram(like, 0.2 if name == "flat" else 0.1)
        print(f"Histogram: AIC {histogram.aic:.1f}, BIC {histogram.bic:.1f}", flush=True)
        sfh.plot_history(fit, truth=truth, total_mass=mock.total_mass, histogram=histogram, ax=left)
        left.set(ylim=(0, 1.4 * sfh.rates(fit)["high"][:150].max()), ylabel=r"Rate (M$_\odot$ yr$^{-1}$)")
        left.set_title(f"{name.capitalize()}, {len(mock.age):,} stars", fontsize="medium")
        sfh.plot_burst_count(fit, ax=right)
    figure.savefig(args.figure, dpi=90)


if __name__ == "__main__":
    main()
