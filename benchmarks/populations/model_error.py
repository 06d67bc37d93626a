"""What the model's error costs the likelihoods of populations and sfh, beside the same grid without it.

python -m benchmarks populations/model_error [populations] [sfh] [defaults]

`defaults` times only the default grid, and the building of grids. It runs on older releases too, for a comparison.
Times are CPU times of the value and gradient. The two grids take turns, and the ratio is the median over the rounds.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxcluster as jc
from benchmarks.populations import globular
from benchmarks.timing import machine
from jaxcluster import populations as pop
from jaxcluster import sfh
from jaxcluster.completeness import HardCut

ROUNDS = 15
SECONDS = 0.15  # for each likelihood in a round

GAIA = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]
OPEN = {"log_age": 8.6, "feh": 0.05, "distance_modulus": 8.0, "a_v": 0.3, "error_floor": 0.01, "imf_tilt": 0.0}
OLD = {"log_age": 10.08, "feh": -1.45, "distance_modulus": 15.0, "a_v": 0.37, "imf_tilt": 0.0}
BINARIES = {"binary_fraction": 0.3}
DUST = {"a_v_scatter": 0.05}
# The bands, the cluster, its stars, their errors and their cut.
IN_GAIA = GAIA, OPEN, 1000, pop.PhotonNoise([23.0, 21.5, 21.0], 0.003), HardCut(GAIA[0], 18.0)
IN_HST = globular.BANDS, OLD, 3000, globular.NOISE, globular.CUT
CLUSTERS: dict[str, tuple[Any, dict[str, float]]] = {
    "Globular, 3,000 stars in 5 bands": (IN_HST, {}),
    "  with binaries": (IN_HST, BINARIES),
    "Open, 1,000 stars in 3 bands": (IN_GAIA, {}),
    "  with binaries and differential reddening": (IN_GAIA, BINARIES | DUST),
}
GALAXY: dict[str, Any] = {"feh": -0.3, "distance_modulus": 24.5, "max_age": 150e6, "completeness": HardCut("V", 23.0)}


def cpu_seconds(call: Callable[[], Any], repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        jax.block_until_ready(call())
    return (time.process_time() - start) / repeats


def compare(label: str, without: Callable[[], Any], with_error: Callable[[], Any]) -> None:
    for call in (without, with_error):
        jax.block_until_ready(call())  # compiles it
    repeats = max(1, round(SECONDS / cpu_seconds(with_error, 2)))
    times = np.array([[cpu_seconds(call, repeats) for call in (without, with_error)] for _ in range(ROUNDS)])
    before, after = 1e3 * np.median(times, axis=0)
    low, ratio, high = np.percentile(times[:, 1] / times[:, 0], [25, 50, 75])
    print(f"{label:48} {before:8.2f} {after:8.2f} CPU-ms; ratio {ratio:.2f} ({low:.2f}-{high:.2f})", flush=True)


@eqx.filter_jit
@jax.value_and_grad
def of_cluster(values: dict[str, jax.Array], like: pop.Likelihood) -> jax.Array:
    return like.log_prob(pop.Cluster(**values)).sum()


@eqx.filter_jit
@jax.value_and_grad
def of_history(values: dict[str, Any], like: sfh.Likelihood) -> jax.Array:
    return like.log_prob(**values).sum()


def time_populations() -> None:
    for label, ((bands, truth, size, noise, cut), extras) in CLUSTERS.items():
        grid = jc.stellar.mist(bands)
        values = {name: jnp.array(x) for name, x in (truth | extras).items()}
        phot = pop.simulate(0, grid, pop.Cluster(**truth | extras), size, err=noise, completeness=cut).photometry
        build = partial(pop.Likelihood, photometry=phot, completeness=cut, binaries="binary_fraction" in extras)
        compare(
            label,
            partial(of_cluster, values, build(grid.without_model_error())),
            partial(of_cluster, values | {"modes": jnp.zeros(len(grid.modes))}, build(grid)),
        )


def time_defaults() -> None:
    for model in ("mist", "parsec"):
        first, again = (cpu_seconds(partial(getattr(jc.stellar, model), ["B", "V", "I"])) for _ in range(2))
        print(f"Building {model}: {first:.2f} CPU-s, and {again:.2f} again")
    for label, ((bands, truth, size, noise, cut), extras) in CLUSTERS.items():
        grid = jc.stellar.mist(bands)
        values = {name: jnp.array(x) for name, x in (truth | extras).items()}
        if modes := getattr(grid, "modes", ()):
            values["modes"] = jnp.zeros(len(modes))
        phot = pop.simulate(0, grid, pop.Cluster(**truth | extras), size, err=noise, completeness=cut).photometry
        like = pop.Likelihood(grid, phot, completeness=cut, binaries="binary_fraction" in extras)
        call = partial(of_cluster, values, like)
        cpu_seconds(call)  # compiles it
        repeats = max(1, round(SECONDS / cpu_seconds(call)))
        print(f"{label:48} {1e3 * np.median([cpu_seconds(call, repeats) for _ in range(ROUNDS)]):8.2f} CPU-ms")


def time_sfh() -> None:
    grid = jc.stellar.mist(["V", "I"])
    history = sfh.Bursts([30e6, 50e6], [4e6, 8e6], [0.4, 0.6])
    modes = {"modes": jnp.full(len(grid.modes), 0.5)}
    for size in (300, 3000):
        phot = sfh.simulate(0, grid, history, size, err=sfh.PhotonNoise(24.5, 0.03), **GALAXY).photometry
        build = partial(sfh.Likelihood, photometry=phot, progress=False, **GALAXY)
        exact = build(grid.without_model_error())
        held = build(grid, modes=0.0)
        free = build(grid)
        without = partial(of_history, {"history": history}, exact)
        compare(f"Galaxy, {size:,} stars; modes held", without, partial(of_history, {"history": history}, held))
        compare("  modes free", without, partial(of_history, {"history": history} | modes, free))
        builds = partial(build, grid.without_model_error()), partial(build, grid, modes=0.0), partial(build, grid)
        print(
            "  set-up, once compiled: {:.1f} CPU-s without, {:.1f} held, {:.1f} free".format(*map(cpu_seconds, builds))
        )


def main() -> None:
    methods = {"populations": time_populations, "sfh": time_sfh, "defaults": time_defaults}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(methods), metavar="METHOD")
    print(machine())
    print(f"{'':48} {'Without':>8} {'With':>8}")
    for name in parser.parse_args().methods:
        methods[name]()


if __name__ == "__main__":
    main()
