"""What suite.py times: each method's hot kernel, on mock data of any multiple of its usual size."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxcluster as jc
from benchmarks.demographics import speed as demographics_speed
from benchmarks.demographics import truncated
from benchmarks.populations import globular
from benchmarks.populations import speed as populations_speed
from benchmarks.sfh import walmswell
from jaxcluster import brightest, demographics, imf, populations, sfh
from jaxcluster._resolved.kernel import Overlap, Pieces
from jaxcluster.imf.attachment import attach

KEY = jax.random.key


class Case(NamedTuple):
    size: str
    set_up: Callable[[], Any]
    kernel: Callable[[jax.Array, Any], Any]  # of a point, and of what set-up gives
    point: jax.Array
    work: Callable[[Any], tuple[float, float]]  # the kernel's arithmetic operations, and the bytes that it must read
    baseline: Callable[[Any], tuple[str, Callable[[], Any], float]]  # its name, one call, and that call's share of all


def operations(function: Callable[..., Any], *args: Any) -> float:
    """As XLA counts them, which is once for the body of a loop."""
    cost = jax.jit(function).lower(*args).cost_analysis()
    return cost["flops"] + cost.get("transcendentals", 0)


def demographics_case(times: int) -> Case:
    grid = jc.stellar.mist(truncated.BANDS)
    library = demographics.simulate_library(KEY(0), grid, 10**6, log_age=truncated.LOG_AGE)
    options: dict[str, Any] = {"completeness": truncated.COMPLETENESS, "log_age": truncated.LOG_AGE}
    mock = demographics.simulate_catalogue(KEY(1), grid, truncated.POPULATION, 20_000 * times, **options)
    phot = mock.photometry.select(np.arange(1000 * times))

    def work(like: demographics.Likelihood) -> tuple[float, float]:
        values = like._prepared[0].blocks.values
        return 4 * values.size, 2 * values.nbytes

    return Case(
        f"{len(phot):,} clusters",
        lambda: demographics.Likelihood(library, phot, completeness=truncated.COMPLETENESS),
        demographics_speed.value_and_gradient,
        jnp.array([*truncated.TRUTH.values(), *np.exp(-2 * np.linspace(0, 3, 7) ** 2)]),
        work,
        lambda _: demographics_speed.peer(library, phot.mag),
    )


def populations_case(times: int) -> Case:
    grid, point = jc.stellar.mist(globular.BANDS, calibrated=False), jnp.array([10.08, -1.5, 15.003, 0.372])
    phot = globular.mock(0, grid, populations.Cluster(*point), 3000 * times).photometry

    def pair(mag: jax.Array, pieces: Pieces) -> Any:
        overlap = Overlap(mag, mag, pieces)
        return overlap.gradient(*(jnp.exp(overlap.height) * m for m in overlap.moments(None)))

    def work(like: populations.Likelihood) -> tuple[float, float]:
        integral = like._terms(populations.Cluster(*point)).integral
        mag, pieces = integral.blocks.mag[:1], jax.tree.map(lambda x: x[:1], integral.pieces)
        value = operations(lambda mag, pieces: Overlap(mag, mag, pieces).moments(None)[0], mag, pieces)
        return int(integral.pairs.ends[-1]) * (value + operations(pair, mag, pieces)), 4 * integral.blocks.mag.nbytes

    def baseline(_: Any) -> tuple[str, Callable[[], Any], float]:
        import numba

        model = populations_speed.model_stars(grid, 80, 0, 0.0, globular.TRUTH | {"helium": [None]})
        riemann, few = numba.njit(fastmath=True)(populations_speed.riemann), phot.select(np.arange(300))
        call = partial(riemann, np.array(few.mag), np.array(few.err), *model, 200.0)
        return "Numba's Riemann sum", call, len(few) / len(phot)

    return Case(
        f"{len(phot):,} stars",
        lambda: populations.Likelihood(grid, phot, completeness=globular.CUT),
        jax.value_and_grad(lambda x, like: like.log_prob(populations.Cluster(*x)).sum()),
        point,
        work,
        baseline,
    )


def sfh_case(times: int) -> Case:
    grid, point = walmswell.grid(), jnp.array([[30e6, 50e6], [4e6, 8e6], [0.4, 0.6]])
    phot = walmswell.mock(grid, "two bursts", 1000 * times).photometry

    def baseline(like: sfh.Likelihood) -> tuple[str, Callable[[], Any], float]:
        from scipy.special import ndtr

        density, counts, edges = map(np.asarray, (like._table.density, like._table.counts[0], like.age_edges))
        time, width, weight = np.asarray(point)

        def value() -> float:
            each = np.diff(ndtr((edges - time[:, None]) / width[:, None]))
            mass = weight / each.sum(axis=1) @ each
            return np.log(density @ mass / (counts @ mass) + 1e-3).sum()

        return "NumPy on our partial CMDs", value, 1.0

    return Case(
        f"{len(phot):,} stars",
        lambda: sfh.Likelihood(grid, phot, **walmswell.SETTING),
        jax.value_and_grad(lambda x, like: like.log_prob(sfh.Bursts(*x)).sum()),
        point,
        lambda like: (4 * like._table.density.size, 2 * like._table.density.nbytes),
        baseline,
    )


def brightest_case(times: int) -> Case:
    rates, errors = np.geomspace(0.01, 100, 100 * times), {"err_l": 0.1, "err_sfr": 0.2}
    log_l, point = brightest.simulate(KEY(0), brightest.Model(), rates, **errors)[:, 0], jnp.array([1e9, 0.01])

    @jax.value_and_grad
    def kernel(x: jax.Array, like: brightest.Likelihood) -> jax.Array:
        return like.log_prob(brightest.Model().replace(m_max=x[0], cluster_fraction=x[1])).sum()

    simulate = partial(brightest.simulate, KEY(1), brightest.Model(), np.tile(rates, 1000), **errors)
    return Case(
        f"{len(rates):,} galaxies",
        lambda: brightest.Likelihood(log_l, rates, **errors),
        kernel,
        point,
        lambda like: (operations(kernel, point, like), 4 * like.log_l.nbytes),
        lambda _: ("Monte Carlo, 1,000 for each", simulate, 1.0),
    )


def imf_case(times: int) -> Case:
    count, pieces = 32, 4000 * times

    def work(model: imf.PreferentialAttachment) -> tuple[float, float]:
        few = jnp.ones(16)
        step = operations(partial(attach, whole=False), few, few, 16, 4, 1.0, 0.0)
        return count * pieces * step, count * pieces * 4 * (4 + 1.5 * np.log2(pieces))

    def baseline(_: Any) -> tuple[str, Callable[[], Any], float]:
        from benchmarks.imf.baseline import form

        return "Numba", lambda: [form(0.25, 1.1, pieces / 4, int(0.3 * pieces), pieces) for _ in range(count)], 1.0

    return Case(
        f"{count} clusters of {pieces // 4:,} M☉",
        lambda: imf.PreferentialAttachment(0.25, 0.3, 1.1, pieces / 4),
        lambda keys, model: jax.vmap(model.sample)(keys),
        jax.random.split(KEY(0), count),
        work,
        baseline,
    )


CASES = {
    "demographics": demographics_case,
    "populations": populations_case,
    "sfh": sfh_case,
    "brightest": brightest_case,
    "imf": imf_case,
}
