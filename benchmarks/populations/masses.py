"""The masses and slopes that mass_function gives for mock Gaia clusters, against their own.

    python -m benchmarks populations/masses [--mocks 100] [--fit]

Each mock's true parameters are given, unless --fit is, which takes some seconds for each.
"""

import argparse
import functools
import warnings
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

import jaxcluster as jc
from jaxcluster import imf
from jaxcluster import populations as pop

BANDS = ("Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3")
CUT = 18.0
LOWEST = 0.1  # solar masses, where the isochrones begin
SLOPES = np.linspace(-4, -1, 61)


class Case(NamedTuple):
    """A mock's catalogue and its truth. The masses are those of living stars."""

    survey: pop.Survey
    cluster: pop.Cluster
    observed_mass: float
    total_mass: float


@functools.cache
def grid() -> jc.stellar.IsochroneGrid:
    return jc.stellar.mist(BANDS)


def mock(number: int, field_share: float = 0.0) -> Case:
    """A Kroupa cluster of 30 Myr to 4 Gyr, at 250 to 1,600 pc, with 40% binaries and 600 to 3,000 stars in all."""
    rng = np.random.default_rng(number)
    log_age, modulus, a_v = rng.uniform([7.5, 7.0, 0.0], [9.6, 11.0, 1.0])
    others: dict = {"binary_fraction": 0.4, "a_v_scatter": 0.1 * a_v, "membership": 1 / (1 + field_share)}
    cluster = pop.Cluster(log_age, 0.0, modulus, a_v, imf=jc.distributions.Kroupa(high=300.0), **others)
    whole = pop.simulate(number, grid(), cluster, int(rng.integers(600, 3000)), err=0.005)
    seen = whole.photometry.mag[:, 0] <= CUT
    living = whole.mass <= float(imf.Ageing(10**log_age, grid()).max_mass)
    mass = whole.mass * (1 + whole.mass_ratio) * living

    mag = whole.photometry.mag[seen]
    g, colour = mag[:, 0], mag[:, 1] - mag[:, 2]
    g, colour = (rng.uniform(x.min(), x.max(), round(field_share * len(mag))) for x in (g, colour))
    mag = np.concatenate([mag, np.column_stack([g, g + 0.45 * colour, g - 0.55 * colour])])
    parallax = 10 ** (2 - modulus / 5) + rng.normal(0, 0.05, len(mag))
    photometry = jc.Photometry(BANDS, mag, 0.005, parallax=parallax, parallax_err=np.full(len(mag), 0.05))
    return Case(pop.Survey(photometry, cut=CUT, parallax_zero_point=0.0), cluster, mass[seen].sum(), mass.sum())


def slope(masses: pop.MassFunction) -> tuple[float, float]:
    """The mean and standard deviation of Kroupa's upper index, from the exact likelihood on a grid."""
    like = imf.Likelihood(masses)
    chance = softmax(np.asarray(jax.vmap(lambda x: like.log_prob(imf.Kroupa(index_high=x)).sum())(SLOPES), float))
    mean = chance @ SLOPES
    return mean, np.sqrt(chance @ (SLOPES - mean) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=100)
    parser.add_argument("--slopes", type=int, default=40, help="of the mocks, whose slopes are fitted too")
    parser.add_argument("--fit", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)

    ratios: dict[str, list] = {"observed_mass": [], "total_mass": []}
    ranks: dict[str, list] = {name: [] for name in ratios}
    slopes = []
    for number in range(args.mocks):
        case = mock(number)
        fit = pop.fit(number, case.survey, systematics=False, progress=False) if args.fit else case.cluster
        masses = pop.mass_function(case.survey, fit, lowest=LOWEST)
        for name in ratios:
            ratios[name].append(np.median(masses.samples[name]) / getattr(case, name))
            ranks[name].append(np.mean(masses.samples[name] < getattr(case, name)))
        if number < args.slopes:
            slopes.append(slope(masses))

    for name in ratios:
        low, median, high = np.percentile(ratios[name], [16, 50, 84])
        in_68, in_95 = (np.mean(np.abs(np.array(ranks[name]) - 0.5) < level / 2) for level in (0.68, 0.95))
        print(f"{name} over the truth: {median:.3f} ({low:.3f} to {high:.3f}); covered {in_68:.0%} and {in_95:.0%}")
    if slopes:
        mean, sd = np.transpose(slopes)
        pooled = f"{np.average(mean, weights=sd**-2):.3f} +- {np.sum(sd**-2) ** -0.5:.3f}"
        print(
            f"Slope {pooled} for -2.3; the misses have an rms of {np.mean(((mean + 2.3) / sd) ** 2) ** 0.5:.2f} errors"
        )


if __name__ == "__main__":
    main()
