"""Simulation-based calibration of a `Survey`, with parallaxes, binaries, stragglers, strays and the model's error.

python -m benchmarks populations/survey_calibration [--simulations 100] [--stars 200] [--broken]

The mocks come from `populations.simulate`, on the grid's whole isochrones. --broken leaves out the parallaxes' floor.
"""

import argparse
import math
from functools import partial
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from benchmarks.timing import machine, timed
from jaxcluster import populations as pop

BANDS = ("Bessell_V", "Bessell_V-Bessell_I")
CUT = 18.0
ZERO_POINT = dist.Normal(-0.017, 0.025)  # mas
DEPTH = 3.0  # pc
TAILS = 5  # degrees of freedom of the parallaxes
IMF = jc.distributions.Kroupa(high=300.0)
PRIORS = {
    "log_age": dist.Uniform(7.0, 9.6),
    "feh": dist.Normal(0.0, 0.1),
    "distance_modulus": dist.Uniform(7.0, 11.0),
    "a_v": dist.Uniform(0.2, 2.0),
    "a_v_scatter": dist.LogNormal(math.log(0.1), 0.7),
    "binary_fraction": dist.Beta(2.0, 2.0),
    "binary_tilt": dist.Normal(0.5, 0.5),
    "mass_ratio_tilt": dist.Uniform(-0.5, 1.0),
    "imf_tilt": dist.Normal(0.0, 0.5),
    "low_mass_tilt": dist.Normal(0.0, 1.0),
    "error_floor": dist.LogNormal(math.log(0.01), 0.7),
    "membership": dist.Beta(19.0, 1.0),
    "straggler_fraction": dist.LogNormal(math.log(0.05), 1.0),
    "modes": dist.Normal(np.zeros(4), 1.0),
}


def noise(mag: np.ndarray) -> np.ndarray:
    return np.hypot(0.004, np.outer(10 ** (0.3 * np.minimum(mag[:, 0] - CUT, 2)), [0.01, 0.03]))


def simulate(grid: jc.stellar.IsochroneGrid, stars: int, key: jax.Array, membership: float, **truth: Any) -> Any:
    """A table that is cut in observed magnitudes."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    cluster = pop.Cluster(**truth, imf=IMF)
    deeper = jc.completeness.HardCut(BANDS[0], CUT + 1)
    mock = pop.simulate(key, grid, cluster, 5 * stars, err=noise, completeness=deeper, bands=BANDS).photometry

    centre = 10 ** (2 - float(truth["distance_modulus"]) / 5)
    widening = np.sqrt(TAILS / rng.chisquare(TAILS, len(mock)))
    parallax = centre + widening * centre**2 * DEPTH / 1000 * rng.standard_normal(len(mock))
    mag = mock.mag + np.outer(5 * np.log10(centre / parallax), [1, 0])
    parallax_err = np.hypot(0.02, 0.15 * 10 ** (0.25 * (mag[:, 0] - CUT)))
    parallax += rng.normal(ZERO_POINT.loc, ZERO_POINT.scale) + widening * parallax_err * rng.standard_normal(len(mock))

    rows = np.flatnonzero(mag[:, 0] <= CUT)[:stars]
    mag = with_strays(rng, mag[rows], rng.random(len(rows)) > membership)
    return jc.Photometry(BANDS, mag, mock.err[rows], parallax=parallax[rows], parallax_err=parallax_err[rows])


def with_strays(rng: np.random.Generator, mag: np.ndarray, is_stray: np.ndarray) -> np.ndarray:
    """Some stars are replaced: most by faint members that are much blurred, and the rest by stars from anywhere."""
    chance = np.exp(0.7 * (mag[:, 0] - CUT))
    blurred = rng.choice(mag, 10 * len(mag), p=chance / chance.sum()) + rng.normal(0, [0.71, 0.2], (10 * len(mag), 2))
    blurred = blurred[blurred[:, 0] <= CUT][: len(mag)]
    anywhere = rng.uniform(mag.min(axis=0), mag.max(axis=0), mag.shape)
    strays = np.where(rng.random((len(mag), 1)) < 0.7, blurred, anywhere)
    return np.where(is_stray[:, None], strays, mag)


def fit(floor: float, key: jax.Array, phot: jc.Photometry) -> jc.Fit:
    survey = pop.Survey(phot, "mist", cut=CUT, parallax_floor=floor)
    return pop.fit(key, survey, priors=PRIORS, systematics=False, draws=128, progress=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=100)
    parser.add_argument("--stars", type=int, default=200)
    parser.add_argument("--broken", action="store_true")
    args = parser.parse_args()
    mock = partial(simulate, jc.stellar.mist(BANDS), args.stars)
    floor = 0.0 if args.broken else float(ZERO_POINT.scale)
    print(machine())
    with timed("Calibration"):
        found = jc.inference.calibrate(0, PRIORS, mock, partial(fit, floor), simulations=args.simulations)
    table = found.summary().assign(mean_rank=[ranks.mean() for ranks in found.ranks.values()])
    print(found, f"{found.warned} fits warned", table.to_string(float_format="{:.2g}".format), sep="\n")


if __name__ == "__main__":
    main()
