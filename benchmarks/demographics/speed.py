"""One likelihood of the Truncated mock: our value and gradient beside a k-d tree's value at 1% tolerance.

The peer is slugpy 3 (Python 3.12+) if it is installed, and otherwise scikit-learn on a subset.
"""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import jaxcluster as jc
from benchmarks.demographics import truncated
from benchmarks.timing import machine
from jaxcluster import demographics as dg

WIDTH = float(np.hypot(0.1, 0.05))
ROUNDS = 7


@jax.jit
@jax.value_and_grad
def value_and_gradient(theta: jax.Array, like: dg.Likelihood) -> jax.Array:
    dust = jc.distributions.PiecewiseLinear(np.linspace(0, 3, 7), theta[4:])
    return like.log_prob(dg.MassIndependent(*theta[:4], extinction=dust)).sum()


def peer(library: dg.Library, mag: np.ndarray) -> tuple[str, Callable[[], np.ndarray], float]:
    """Its name, one evaluation, and the share of the catalogue evaluated.

    Building the tree and computing the weights are not timed, though a fit needs new weights at each step.
    """
    density = np.asarray(truncated.POPULATION(library.log_mass, library.log_age, library.a_v), dtype=float)
    weight = np.exp(density - library.log_sampling_density) * np.asarray(truncated.COMPLETENESS(library.mag[:, 3]))
    points, weight = np.ascontiguousarray(library.mag[weight > 0], dtype=float), weight[weight > 0]
    try:
        from slugpy.kde import KDE
    except ImportError:
        from sklearn.neighbors import KernelDensity

        tree = KernelDensity(bandwidth=WIDTH, rtol=0.01).fit(points, sample_weight=weight)
        return "scikit-learn", lambda: tree.score_samples(mag[:50]), 50 / len(mag)
    kde = KDE(points, h2Inv=0.5 / WIDTH**2, w=weight)
    return "slugpy", lambda: np.log(kde.pdf(mag.copy(), relTol=0.01)), 1.0


def seconds(function: Callable[[], object], repeats: int) -> tuple[float, float]:
    cpu, wall = time.process_time(), time.perf_counter()
    for _ in range(repeats):
        jax.block_until_ready(function())
    return (time.process_time() - cpu) / repeats, (time.perf_counter() - wall) / repeats


def main() -> None:
    print(machine())
    grid = jc.stellar.mist(truncated.BANDS)
    library, phot = truncated.library(grid), truncated.catalogue(grid)
    like = dg.Likelihood(library, phot, completeness=truncated.COMPLETENESS)
    name, evaluate, share = peer(library, phot.mag)
    theirs = evaluate()
    difference = np.abs(theirs - np.asarray(like.log_prob(truncated.POPULATION))[: theirs.size])
    print(f"{name} and the fast path differ by a median of {np.median(difference):.3f} for each cluster")

    theta = jnp.array([*truncated.TRUTH.values(), *np.exp(-2 * np.linspace(0, 3, 7) ** 2)])
    value_and_gradient(theta, like)
    # The two take turns, so that both meet the same load on the machine.
    rounds = np.array(
        [(seconds(evaluate, 1), seconds(lambda: value_and_gradient(theta, like), 300)) for _ in range(ROUNDS)]
    )
    rounds[:, 0] /= share
    for label, (cpu, wall) in zip(
        (f"{name}, value", "fast path, value and gradient"), np.median(rounds, axis=0), strict=True
    ):
        print(f"{label}: {1000 * cpu:.1f} CPU-ms, {1000 * wall:.1f} ms")
    ratios = rounds[:, 0, 0] / rounds[:, 1, 0]
    print(f"Ratio of CPU times: median {np.median(ratios):.0f}, from {ratios.min():.0f} to {ratios.max():.0f}")
    exact = like.exact()
    value_and_gradient(theta, exact)[1].block_until_ready()
    print(
        "exact path, value and gradient: {:.1f} CPU-s, {:.1f} s".format(
            *seconds(lambda: value_and_gradient(theta, exact), 1)
        )
    )


if __name__ == "__main__":
    main()
