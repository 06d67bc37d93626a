"""The brightest-cluster model against direct quadrature, finite differences and the simulator, over seeded models."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxcluster as jc
from jaxcluster import brightest as br

sys.path.append(str(Path(__file__).parents[2] / "tests" / "brightest"))
import reference

MODELS = reference.sweep(seed=1, count=85)
NAMES = [*reference.SPECIAL, *range(85)]
QUANTILES = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
FREE = [name for name in reference.PAPER if name != "cluster_fraction"]


def report(label: str, errors: Any, names: list = NAMES) -> None:
    worst = np.reshape(errors, (len(names), -1)).max(axis=1)
    print(
        f"{label}: median model {np.median(worst):.1e}, worst {worst.max():.1e} ({names[worst.argmax()]})", flush=True
    )


def luminosities(p: dict) -> np.ndarray:
    """From near the faint end to 0.01 dex below the greatest luminosity, as float32 holds them."""
    low, high = reference.extent(p)
    return np.float32([*(low + (high - low) * np.linspace(0.031, 0.97, 10)), high - 0.01]).astype(float)


def logs(model: br.Model, log_l: jax.Array) -> jax.Array:
    return jnp.log(jnp.stack([model.cluster_sf(log_l), model.cluster_pdf(log_l)]))


def closed_form() -> None:
    points = [luminosities(p) for p in MODELS]
    values = [np.log(reference.one_cluster(p, x)) for p, x in zip(MODELS, points, strict=True)]
    slopes = [{n: reference.log_gradient(p, n, x) for n in FREE} for p, x in zip(MODELS, points, strict=True)]
    evaluate = jax.jit(lambda model, x: (logs(model, x), jax.jacfwd(logs)(model, x)))
    for x64 in True, False:
        in_value, in_slope = [], []
        with jax.enable_x64(x64):
            for p, x, value, slope in zip(MODELS, points, values, slopes, strict=True):
                got, gradient = jax.device_get(evaluate(br.Model(**p), x))
                in_value.append(np.abs(got - value))
                in_slope.append(
                    [s * np.abs(getattr(gradient, n) - g) / (1 + s * np.abs(g)) for n, (g, s) in slope.items()]
                )
        report(f"Closed form, float{64 if x64 else 32}, relative error", in_value)
        report("  its log's gradient, error over 1 + size", in_slope)


def with_errors() -> None:
    """Each model gets its own rate and errors, and is tried from its 0.1% to its 99.9% point."""
    rng = np.random.default_rng(2)
    rows: dict[str, list] = {}
    for p in MODELS:
        grid = reference.dense_grid(p, 600)
        with jax.enable_x64(True):  # the closed form, which is checked above
            exact, padded = br.Model(**p), np.resize(grid[0], 3200)
            curves = [np.asarray(f(padded))[: grid[0].size] for f in (exact.cluster_sf, exact.cluster_pdf)]
        model = br.Model(**p)
        for k in 1, 3:
            sfr = 10 ** rng.uniform(0.5, 6) / reference.number(p, 1.0)
            errors = {"err_l": 10 ** rng.uniform(-1.7, -0.3), "err_sfr": rng.uniform(0.01, 0.7)}
            fewer = float(model.prob_fewer(sfr, k, err_sfr=errors["err_sfr"]))
            q = fewer + (1 - fewer) * QUANTILES
            log_l = np.asarray(model.quantile(q, sfr, k, **errors), dtype=float)
            pdf, cdf = reference.observed(p, grid, curves, log_l, sfr, k, **errors)
            table = model.table(log_l, [sfr], k, err_l=0.2, err_sfr=errors["err_sfr"])
            blurred = reference.observed(p, grid, curves, log_l, sfr, k, 0.2, errors["err_sfr"])
            found = {
                "density, relative error": np.asarray(model.pdf(log_l, sfr, k, **errors)) / pdf - 1,
                "CDF at the quantiles, error": cdf - q,
                "table's density, relative error": np.asarray(table.pdf[0]) / blurred[0] - 1,
                "table's CDF, error": np.asarray(table.cdf[0]) - blurred[1],
            }
            for label, error in found.items():
                rows.setdefault(label, []).append(np.abs(error))
    for label, errors in rows.items():
        report(f"Both errors, float32, {label}", errors)


def likelihood_gradient() -> None:
    """Against central differences of the likelihood itself, in float64."""

    def total(model: br.Model, like: br.Likelihood) -> jax.Array:
        return like.log_prob(model, outlier_fraction=0.01).sum()

    evaluate, errors = jax.jit(jax.value_and_grad(total)), {64: [], 32: []}
    for number, p in enumerate(MODELS):
        sfr = np.geomspace(10, 1e5, 20) / reference.number(p, 1.0)
        log_l = br.simulate(jax.random.key(number), br.Model(**p), sfr, 2, err_l=0.1, err_sfr=0.3)
        limit = np.quantile(log_l[:, 0], 0.2)
        data = {"log_l": np.float32(log_l.clip(limit)), "sfr": sfr, "upper_limit": log_l < limit}
        single = evaluate(br.Model(**p), br.Likelihood(**data, err_l=0.1, err_sfr=0.3))[1]
        with jax.enable_x64(True):
            like = br.Likelihood(**data, err_l=0.1, err_sfr=0.3)
            value, double = evaluate(br.Model(**p), like)
            for name in p:
                scale = p[name] if name not in ("beta", "gamma", "zeta", "tau_min", "tau_max") else 1.0
                step = (-1e-7 if name in ("tau_min", "cluster_fraction") else 1e-7) * scale
                slope = float(evaluate(br.Model(**p | {name: p[name] + step}), like)[0] - value) / step * scale
                for bits, gradient in (64, double), (32, single):
                    errors[bits].append(abs(float(getattr(gradient, name)) * scale - slope) / (1 + abs(slope)))
    for bits, found in errors.items():
        report(f"Gradient of the likelihood of 20 galaxies, float{bits}, error over 1 + size", found)


def by_quadrature() -> None:
    grid = jc.stellar.mist(["V", "F275W"])
    histories = {band: br.MassToLight.from_grid(grid, band) for band in grid.bands}
    cases: dict[str, Callable[[dict], dict]] = {"Schechter": lambda p: {"m_cutoff": p["m_max"], "m_max": np.inf}}
    cases |= {band: lambda _, h=history: {"mass_to_light": h} for band, history in histories.items()}
    for label, change in cases.items():
        errors = []
        for p in MODELS[:25]:
            model, p = br.Model(**p | change(p)), p | change(p)
            if "mass_to_light" in p:
                p["mass_to_light"] = model.mass_to_light.log_age, model.mass_to_light.log_upsilon
            low, high = reference.extent(p)
            high -= 0.6 if label == "Schechter" else 0.05  # 25 times the cut-off mass
            log_l = np.float32(np.linspace(low + 0.3 * (high - low), high, 12)).astype(float)
            errors.append(
                np.abs(
                    np.asarray(logs(model, log_l))
                    - np.log(reference.one_cluster(p, log_l, nodes=32 if label == "Schechter" else 6))
                )
            )
        for row, name in enumerate(("tail", "density")):
            report(f"{label}, float32, relative error of the {name}", np.array(errors)[:, row], NAMES[:25])


def against_simulator(galaxies: int = 10_000) -> None:
    chances = []
    for number, p in enumerate(MODELS):
        model, k = br.Model(**p), 1 + 2 * (number % 2)
        sfr = 10 ** (1.5 + number % 3) / reference.number(p, 1.0)
        drawn = br.simulate(jax.random.key(number), model, np.full(galaxies, sfr), k)[:, -1]
        chances.append(stats.kstest(np.asarray(model.cdf(drawn, sfr, k)), "uniform").pvalue)
    uniform = stats.kstest(chances, "uniform").pvalue
    print(
        f"Simulator: least of {len(chances)} KS chances {min(chances):.3f}; they are uniform with chance {uniform:.2f}"
    )


if __name__ == "__main__":
    studies = closed_form, with_errors, likelihood_gradient, by_quadrature, against_simulator
    for study in studies:
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
