"""Recover the simulations of Cisewski-Kehe et al. (2019): Table 1, section 4.2.1, appendix A and figure 4."""

import argparse
import itertools
import warnings

import jax
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from benchmarks.timing import machine, timed
from jaxcluster import imf

PRIORS = {"total_mass": dist.TruncatedNormal(1200.0, 600.0, low=0.0)}


def stars(padded: jax.Array) -> np.ndarray:
    masses = np.asarray(padded, dtype=float)
    return masses[masses > 0]


def recover(label: str, truth: dict[str, float], seed: int, effects: tuple, **options: int) -> None:
    birth_key, survey_key, fit_key = jax.random.split(jax.random.key(seed), 3)
    masses = stars(imf.observe(survey_key, imf.PreferentialAttachment(**truth).sample(birth_key), effects))
    with timed(label):
        fit = imf.fit(fit_key, masses, effects=effects, priors=PRIORS, **options)
    summary = fit.summary()
    cells = [f"{summary['mean'][name]:.3f} +- {summary['sd'][name]:.3f}" for name in truth]
    ranks = [fit.particles["particle_weight"] @ (fit.particles[name] < value) for name, value in truth.items()]
    print(f"  {len(masses)} stars |", " | ".join(cells), "| posterior below the truth", np.round(ranks, 3))
    print(f"  ESS {summary['ess'].iloc[0]:.0f}; simulations {fit.generations['simulations']};", *fit.warnings)


def table(args: argparse.Namespace) -> None:
    for number, (alpha, gamma) in enumerate(itertools.product((0.3, 0.7), (0.5, 1.0, 1.5)), start=1):
        truth = {"mean_piece": 0.25, "alpha": alpha, "gamma": gamma, "total_mass": 1000.0}
        recover(f"Setting {number}: alpha {alpha}, gamma {gamma}", truth, number, (), particles=args.particles)


def completeness(args: argparse.Namespace) -> None:
    truth = {"mean_piece": 0.25, "alpha": 0.3, "gamma": 1.0, "total_mass": 1000.0}
    for full in (0.1, 0.25, 0.5, 0.75, 1.0):  # all from the cluster of setting 2
        effects = imf.Ageing(30e6), imf.Ramp(0.08, full), imf.LognormalErrors(0.25)
        recover(f"Complete from {full}", truth, 2, effects, particles=args.particles, generations=args.generations)


def appendix(args: argparse.Namespace) -> None:
    effects = imf.Ageing(30e6), imf.Ramp(2.0, 4.0), imf.LognormalErrors(0.25)
    common = {"model": imf.PowerLaw, "priors": {"low": 2.0, "high": 60.0, "n_stars": 1000}}
    by_abc = common | {"effects": effects, "particles": args.particles}
    for seed in range(args.mocks):
        birth_key, survey_key, key = jax.random.split(jax.random.key(seed), 3)
        masses = stars(imf.observe(survey_key, imf.PowerLaw(-2.35, 2, 60, n_stars=1000).sample(birth_key), effects))
        with timed(f"Mock {seed}, {len(masses)} stars"):
            fits = {
                "exact": imf.fit(key, imf.Likelihood(masses, effects), draws=1000, **common),
                "shape, count": imf.fit(key, masses, **by_abc),
                "centre, count": imf.fit(key, masses, distances=["centre", "count"], **by_abc),
            }
        for name, fit in fits.items():
            print("  {}: {mean:.3f} +- {sd:.3f}".format(name, **fit.summary().loc["index"]), *fit.warnings)


def tails(_: argparse.Namespace) -> None:
    print("The median of 50 clusters' p-values: naive, as in the paper, and calibrated")
    for alpha, gamma in itertools.product((0.2, 0.8), (0.25, 0.5, 1.0, 1.5, 2.0)):
        model, keys = imf.PreferentialAttachment(0.25, alpha, gamma, 1000.0), jax.random.split(jax.random.key(0), 50)
        tests = [imf.tail_test(keys[0], stars(model.sample(key)), draws=500) for key in keys]
        naive, calibrated = np.median([(test.naive_p_value, test.p_value) for test in tests], axis=0)
        print(f"  alpha {alpha}, gamma {gamma}: {naive:.2g}, {calibrated:.2g}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table, completeness, appendix, tails)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--particles", type=int, default=300)
    parser.add_argument("--generations", type=int, default=3, help="of the completeness series")
    parser.add_argument("--mocks", type=int, default=2, help="of appendix A")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # they are printed with each fit
    print(machine())
    for name in arguments.parts:
        parts[name](arguments)
