"""Each cluster's intervals, the fitted completeness, two unlike fields, and the flexible model.

python -m benchmarks demographics/calibration {clusters,completeness,flexible} ... [--figures FOLDER]
"""

import argparse

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
from scipy import special, stats

import jaxcluster as jc
from benchmarks.demographics.truncated import BANDS, LOG_AGE, POPULATION, TRUTH
from benchmarks.timing import timed
from jaxcluster import demographics as dg
from jaxcluster._core.report import Report
from jaxcluster.completeness import Function, HardCut, Sigmoid

V, GAS, WIDTH = BANDS[3], dg.Nebula(), 0.25
MOCKS, SIZE, POINTS = 40, 500, 6000


def observe(grid: jc.stellar.IsochroneGrid, seed: int, size: int, half: float, cut: float) -> dg.Mock:
    chance = Function(V, lambda v: (v <= cut) * jax.nn.sigmoid((half - v) / WIDTH), on="observed")
    return dg.simulate_catalogue(
        jax.random.key(seed), grid, POPULATION, size, completeness=chance, nebula=GAS, log_age=LOG_AGE
    )


def coverage(label: str, ranks: np.ndarray) -> None:
    inside = ", ".join(f"{np.mean(np.abs(ranks - 0.5) < p / 2):.1%} in the {p:.0%}" for p in (0.68, 0.95))
    chance = stats.kstest(ranks, "uniform").pvalue
    print(f"{label}: {inside} interval; the {len(ranks)} ranks are uniform with chance {chance:.2g}")


def clusters(grid: jc.stellar.IsochroneGrid, library: dg.Library, figure: str) -> None:
    """A deep field in five bands with limits in F275W, and a shallow, farther one in three."""
    deep, shallow = observe(grid, 1, 40_000, -5.0, -4.5), observe(grid, 2, 60_000, -6.0, -5.5)
    lost = (deep.photometry.mag > -4.5) & (np.arange(5) == 0)
    first = jc.Photometry(BANDS, np.where(lost, np.nan, deep.photometry.mag), 0.1, limits=np.where(lost, -4.5, np.nan))
    second = jc.Photometry(BANDS[2:], shallow.photometry.mag[:, 2:] + 30, 0.1)
    fields = [
        dg.Field(first, HardCut(V, -4.5), fit_completeness=True),
        dg.Field(second, HardCut(V, 24.5), 30.0, fit_completeness=True),
    ]
    like = dg.Likelihood(library, fields, bandwidth=0.02)
    fit = dg.fit(jax.random.key(3), like, starts=8, warmup=120, draws=250, target_accept=0.8)
    truths = (
        TRUTH
        | {"completeness_half[0]": -5, "completeness_half[1]": 24}
        | {f"completeness_width[{k}]": WIDTH for k in (0, 1)}
    )
    print(Report(f"{len(first)} clusters, {lost.sum()} of them with a limit, and {len(second)}", truths).text(fit))
    with timed("Each cluster"):
        found = dg.classify(like, fit)
    for name, edges in found.edges.items():
        below = np.pad(found.probability[name].cumsum(axis=1), ((0, 0), (1, 0)))
        true = np.append(getattr(deep, name), getattr(shallow, name))
        ranks = np.array([np.interp(x, edges, row) for x, row in zip(true, below, strict=True)])
        coverage(name, ranks[np.isfinite(ranks)])
    print(f"Median effective library clusters: {found.table['effective'].median():.0f}")
    dg.plot_clusters(found).figure.savefig(figure, dpi=90)


def completeness(grid: jc.stellar.IsochroneGrid, library: dg.Library, figure: str) -> None:
    """Many mocks share one set-up, and their posteriors are importance sampled at the same points."""
    phot = observe(grid, 4, 560_000, -5.0, -4.5).photometry.select(np.arange(MOCKS * SIZE))
    like = dg.Likelihood(library, phot, completeness=HardCut(V, -4.5), fit_completeness=True, bandwidth=0.02)
    names, truth = ("half", "width", "alpha_m", "alpha_t", "log_t_mid", "dust"), np.array([-5, WIDTH, -2, -1, 8, 0.5])

    @jax.jit
    def terms(x: jax.Array, like: dg.Likelihood) -> jax.Array:
        population = dg.MassIndependent(x[2], 5.0, x[3], x[4], extinction=dist.HalfNormal(x[5]))
        return like.log_prob(population, completeness=Sigmoid(V, x[0], x[1], on="observed"))

    scores = np.array([terms(truth + h, like) - terms(truth - h, like) for h in 0.01 * np.eye(len(truth))]) / 0.02
    proposal = stats.multivariate_t(truth, 2.5 * np.linalg.inv(SIZE * np.cov(scores)), df=8, seed=0)
    points = proposal.rvs(POINTS)
    totals = np.array([np.asarray(terms(jnp.asarray(x), like), float).reshape(MOCKS, SIZE).sum(axis=1) for x in points])
    weights = special.softmax(totals.T - proposal.logpdf(points), axis=1)
    effective = 1 / np.sum(weights**2, axis=1)
    print(f"Effective points: median {np.median(effective):.0f}, least {effective.min():.0f}")
    for name, ranks in zip(names, (weights @ (points < truth)).T, strict=True):
        coverage(name, ranks)


def flexible(grid: jc.stellar.IsochroneGrid, library: dg.Library, figure: str) -> None:
    cut = jc.completeness.Ramp(V, -5.0, -4.0)
    phot = dg.simulate_catalogue(
        jax.random.key(5), grid, POPULATION, 30_000, completeness=cut, nebula=GAS, log_age=LOG_AGE
    ).photometry
    like, fits = dg.Likelihood(library, phot, completeness=cut, bandwidth=0.02), {}
    for label, model in (("Parametric", dg.MassIndependent), ("Flexible", dg.Flexible)):
        with timed(f"{label}, {len(phot)} clusters"):
            fits[label] = dg.fit(
                jax.random.key(6), like, model=model, starts=2, warmup=120, draws=250, target_accept=0.8
            )
    print(jc.inference.compare(fits).to_string())
    axes = dg.plot_distributions(like, fits | {"Truth": POPULATION})
    axes[0].figure.savefig(figure, dpi=90)
    plt.close("all")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (clusters, completeness, flexible)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--figures", default=".")
    args, grid = parser.parse_args(), jc.stellar.mist(BANDS)
    library = dg.simulate_library(jax.random.key(0), grid, 4 * 10**6, log_age=LOG_AGE, nebula=GAS)
    for name in args.parts:
        with timed(name):
            parts[name](grid, library, f"{args.figures}/demographics_{name}.png")
