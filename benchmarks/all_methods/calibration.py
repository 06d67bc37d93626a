"""Simulation-based calibration of every method, and of each with a likelihood or simulator broken on purpose."""

import argparse
import json
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxcluster as jc
from benchmarks.timing import machine, timed
from jaxcluster import brightest, demographics, imf, populations, sfh
from jaxcluster.cli.brightest import mock_sample
from jaxcluster.inference import Calibration, calibrate

Study = tuple[Any, Callable[..., Any], Callable[..., jc.Fit]]  # priors, simulate and fit
SHORT = {"chains": 1, "warmup": 60, "draws": 200, "starts": 1, "progress": False}


def uniform(**ranges: tuple[float, float]) -> dict[str, dist.Distribution]:
    return {name: dist.Uniform(*ends) for name, ends in ranges.items()}


def generator(key: jax.Array) -> np.random.Generator:
    return np.random.default_rng(np.asarray(jax.random.key_data(key)))


def demographics_study(broken: bool) -> Study:
    """100 clusters in three bands. Broken: the completeness is left out."""
    grid, dust = jc.stellar.mist(["U", "V", "I"]), dist.Uniform(0.0, 1.0)
    ranges: dict[str, Any] = {"log_mass": (3.0, 6.0), "log_age": (6.5, 9.0), "a_v": (0.0, 1.0)}
    library = demographics.simulate_library(jax.random.key(1), grid, 200_000, **ranges)
    cut = jc.completeness.Ramp("V", full=-7.0, zero=-6.0)
    priors = uniform(alpha_m=(-2.3, -1.5), log_m_break=(4.5, 5.5), alpha_t=(-1.3, -0.5), log_t_mid=(7.0, 8.0))

    def simulate(key: jax.Array, **truth: Any) -> jc.Photometry:
        population = demographics.MassIndependent(**truth, extinction=dust)
        mock = demographics.simulate_catalogue(key, grid, population, 20_000, err=0.15, completeness=cut, **ranges)
        return mock.photometry.select(np.arange(100))

    def fit(key: jax.Array, phot: jc.Photometry) -> jc.Fit:
        like = demographics.Likelihood(library, phot, completeness=None if broken else cut, bandwidth=0.0)
        return demographics.fit(key, like, priors=priors | {"log_n_expected": 2.0}, extinction=dust, **SHORT)

    return priors, simulate, fit


def populations_study(broken: bool, calibrated: bool = False) -> Study:
    """100 stars in three bands, 5% of them field stars. Broken: the cut in magnitude is left out."""
    grid, cut = jc.stellar.mist(["B", "V", "I"], calibrated=calibrated), jc.completeness.HardCut("V", 16.5)
    priors = uniform(log_age=(9.4, 9.8), feh=(-0.8, -0.2), distance_modulus=(9.7, 10.3), a_v=(0.1, 0.5))
    priors["imf_tilt"] = dist.Normal(0.0, 0.7)
    if calibrated:
        priors["modes"] = dist.Normal(np.zeros(len(grid.modes)), 1.0)

    def simulate(key: jax.Array, **truth: Any) -> jc.Photometry:
        field = int(generator(key).binomial(100, 0.05))
        options: dict[str, Any] = {"err": 0.05, "completeness": cut, "field_stars": field}
        return populations.simulate(key, grid, populations.Cluster(**truth), 100 - field, **options).photometry

    def fit(key: jax.Array, phot: jc.Photometry) -> jc.Fit:
        like = populations.Likelihood(grid, phot, completeness=None if broken else cut)
        return populations.fit(key, like, priors=priors, **SHORT)

    return priors, simulate, fit


def sfh_study(broken: bool, calibrated: bool = False) -> Study:
    """100 stars from one to three bursts. Broken: the distance modulus is 0.5 too large."""
    grid, edges = jc.stellar.mist(["V", "I"], calibrated=calibrated), np.linspace(20e6, 80e6, 61)
    setting: dict[str, Any] = {"min_age": 20e6, "max_age": 80e6, "completeness": jc.completeness.HardCut("V", -2.5)}
    priors = {"time": dist.Uniform(20e6, 80e6), "width": dist.LogUniform(2e6, 2e7), "outlier_fraction": 0.0}

    def draw(key: jax.Array) -> dict[str, Any]:
        rng = generator(key)
        count = rng.integers(1, 4)
        times, widths = rng.uniform(20e6, 80e6, count), 2e6 * 10 ** rng.random(count)
        history = sfh.Bursts(times, widths, rng.dirichlet(np.ones(count)))
        median = np.interp(0.5, np.append(0, np.cumsum(history.masses(edges))), edges)
        modes = stats.truncnorm(-3, 3).rvs(len(grid.modes), rng) if calibrated else None  # the likelihood's range
        return {"n_bursts": count, "median_age": median, "history": history, "modes": modes}

    def simulate(key: jax.Array, history: sfh.Bursts, modes: np.ndarray | None, **_: Any) -> jc.Photometry:
        return sfh.simulate(key, grid, history, 100, err=0.1, modes=modes, **setting).photometry

    def fit(key: jax.Array, phot: jc.Photometry) -> jc.Fit:
        like = sfh.Likelihood(grid, phot, distance_modulus=0.5 * broken, progress=False, **setting)
        return sfh.fit(key, like, max_bursts=3, priors=priors, chains=4, warmup=500, draws=100, progress=False)

    return draw, simulate, fit


def brightest_study(broken: bool) -> Study:
    """100 galaxies, up to half of them upper limits. Broken: the limits are taken for clusters."""
    priors = uniform(log_m_max=(5.5, 8.5), log_cluster_fraction=(-2.5, -1.0))

    def fit(key: jax.Array, like: brightest.Likelihood) -> jc.Fit:
        if broken:
            like = brightest.Likelihood(like.log_l, like.sfr, err_l=like.err_l, err_sfr=like.err_sfr)
        return brightest.fit(key, like, priors=priors, **SHORT)

    return priors, lambda key, **truth: mock_sample(key, **{name: float(x) for name, x in truth.items()}), fit


def imf_study(broken: bool) -> Study:
    """Clusters of 50 solar masses by ABC, with 200 particles. Broken: the simulator loses no stars."""
    priors = uniform(mean_piece=(0.1, 0.3), alpha=(0.3, 0.8), gamma=(0.0, 1.5)) | {"total_mass": 50.0}
    ramp = imf.Ramp(0.02, 0.2)

    def simulate(key: jax.Array, **truth: Any) -> np.ndarray:
        birth, survey = jax.random.split(key)
        masses = np.asarray(imf.observe(survey, imf.PreferentialAttachment(**truth).sample(birth), ramp))
        return masses[masses > 0]

    def fit(key: jax.Array, masses: np.ndarray) -> jc.Fit:
        options: dict[str, Any] = {"particles": 200, "generations": 3, "progress": False}
        return imf.fit(key, masses, effects=() if broken else ramp, priors=priors, **options)

    return priors, simulate, fit


STUDIES = {
    "demographics": demographics_study,
    "populations": populations_study,
    "sfh": sfh_study,
    "brightest": brightest_study,
    "imf": imf_study,
}
# These draw and fit the model's error too. They take several times as long, and run only if they are named.
WITH_MODEL_ERROR = {f"{name}_model_error": partial(STUDIES[name], calibrated=True) for name in ("populations", "sfh")}


def plot(folder: Path, kind: str) -> None:
    """A row for each method whose ranks are in the folder."""
    paths = {name: path for name in STUDIES | WITH_MODEL_ERROR if (path := folder / f"{name}_{kind}.json").exists()}
    figure = plt.figure(figsize=(12, 2.2 * len(paths)), layout="constrained")
    for row, (name, path) in zip(figure.subfigures(len(paths), squeeze=False).ravel(), paths.items(), strict=True):
        ranks, shrinkage = json.loads(path.read_text())
        row.suptitle(name, x=0.005, ha="left", fontweight="bold")
        ranks = {label: x for label, x in ranks.items() if not label.startswith("modes[")}  # the table has those
        axes = [row.add_subplot(1, 5, k + 1) for k in range(len(ranks))]
        Calibration({n: np.array(x) for n, x in ranks.items()}, shrinkage).plot_ranks(axes=axes)
    figure.savefig(folder / f"calibration_{kind}.png", dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=list(STUDIES), metavar="METHOD")
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--broken", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("calibration"))
    parser.add_argument("--sampler", default="nuts", help="for demographics, populations and brightest")
    args = parser.parse_args()
    SHORT["sampler"] = args.sampler
    args.out.mkdir(exist_ok=True)
    kind = "broken" if args.broken else "right"
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    print(machine())
    for name in args.methods:
        with timed(name):
            found = calibrate(
                jax.random.key(0), *(STUDIES | WITH_MODEL_ERROR)[name](args.broken), simulations=args.simulations
            )
        print(found, found.summary().to_string(float_format="{:.2g}".format), sep="\n", flush=True)
        ranks = {label: x.tolist() for label, x in found.ranks.items()}
        (args.out / f"{name}_{kind}.json").write_text(json.dumps([ranks, found.shrinkage]))
    plot(args.out, kind)


if __name__ == "__main__":
    main()
