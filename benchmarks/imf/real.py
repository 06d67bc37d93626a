"""Fit the Kroupa sample of Cisewski-Kehe, Weller & Schafer (2019) and the Orion Nebula Cluster, and draw them."""

import argparse
import warnings
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from benchmarks.timing import machine, timed
from jaxcluster import imf

KEY = jax.random.key(0)


def report(label: str, masses: np.ndarray | imf.Likelihood, **options: object) -> jc.Fit:
    with timed(f"\n{label}"):
        fit = imf.fit(KEY, masses, **options)
    tables = [fit.summary(), fit.generation_summary()] if fit.particles else [fit.summary()]
    print(*(table.to_string() for table in tables), *fit.warnings, sep="\n")
    return fit


def draw(fit: jc.Fit, masses: np.ndarray, path: Path, effects: tuple = ()) -> None:
    axes = imf.plot_mass_function(imf.predict(KEY, fit), masses)
    axes[0].figure.savefig(path, dpi=100)
    plt.close(axes[0].figure)


def kroupa(folder: Path, figures: Path) -> None:
    masses = np.loadtxt(folder / "kroupa_model.txt")
    print(f"\nkroupa_model.txt: {len(masses)} stars, {masses.sum():.1f} solar masses; {imf.tail_test(KEY, masses)}")
    draw(report("Preferential attachment", masses), masses, figures / "imf_kroupa.png")
    priors = {"low": 1e-5, "index_low": dist.Uniform(-1.0, 1.0)}
    report("Kroupa's form, exact", imf.Likelihood(masses), priors=priors)


def orion(folder: Path, figures: Path) -> None:
    masses = jc.read_masses(folder / "orion" / "table3.dat", "MH97b").values  # Hillenbrand's (1997)
    print(f"\nOrion: {len(masses)} stars, {masses.sum():.1f} solar masses, from {masses.min()} to {masses.max()}")
    print(imf.tail_test(KEY, masses))
    report("Preferential attachment to all of them, as if complete", masses, generations=4)
    # The survey was optical, and is thin below 0.1 solar masses. The masses are printed to 0.01.
    cut, kept = (imf.Ramp(0.095, 0.095),), masses[masses > 0.095]
    priors = {"total_mass": float(masses.sum())}
    fit = report(
        f"Preferential attachment to {len(kept)} above the cut",
        kept,
        effects=cut,
        priors=priors,
        particles=500,
        generations=4,
    )
    draw(fit, kept, figures / "imf_orion.png", cut)
    report("Kroupa's form, exact", imf.Likelihood(kept, cut))
    report("Chabrier's form, exact", imf.Likelihood(kept, cut), model=imf.Chabrier)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kroupa, orion)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds kroupa_model.txt and orion/table3.dat")
    parser.add_argument("figures", type=Path, help="a folder for the figures")
    parser.add_argument("parts", nargs="+", choices=parts)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # they are printed with each fit
    print(machine())
    for name in arguments.parts:
        parts[name](arguments.folder, arguments.figures)
