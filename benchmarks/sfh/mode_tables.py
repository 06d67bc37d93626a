"""Are a history's tables of the model's smooth errors right? Against the integral itself, and by the truths' ranks.

python -m benchmarks sfh/mode_tables [--simulations 20]

Each mock draws its modes from their prior. Its history is known, so their posterior comes from importance sampling.
"""

import argparse
import warnings
from typing import Any

import equinox as eqx
import jax
import numpy as np
from scipy import special, stats

import jaxcluster as jc
from benchmarks.timing import machine
from jaxcluster import sfh
from jaxcluster.completeness import HardCut

STARS, ERR = 300, 0.02
ROUNDS, DRAWS = 4, 2000  # of importance sampling
POPULATIONS: dict[str, dict[str, Any]] = {
    "50 to 60 Myr": {"min_age": 50e6, "max_age": 60e6, "feh": -0.3, "completeness": HardCut("V", -1.0)},
    "1.8 to 2.2 Gyr": {"min_age": 1.8e9, "max_age": 2.2e9, "feh": -0.3, "completeness": HardCut("V", 7.0)},
}


def flat(age: jax.Array) -> float:
    return 1.0


@eqx.filter_jit
def log_likelihoods(like: sfh.Likelihood, modes: np.ndarray) -> jax.Array:
    return jax.vmap(lambda x: like.log_prob(flat, modes=x).sum())(modes)


def ranks(rng: np.random.Generator, like: sfh.Likelihood, truth: np.ndarray) -> np.ndarray:
    """Of the true modes, leaving out those that the stars say almost nothing of."""
    mean, covariance = np.zeros(len(truth)), np.eye(len(truth))
    for _ in range(ROUNDS):
        proposal = stats.multivariate_normal(mean, 1.5 * covariance + 0.01 * np.eye(len(truth)))
        draws = proposal.rvs(DRAWS, rng)
        log_posterior = np.asarray(log_likelihoods(like, draws)) + stats.norm.logpdf(draws).sum(axis=1)
        weights = special.softmax(log_posterior - proposal.logpdf(draws))
        mean, covariance = weights @ draws, np.cov(draws.T, aweights=weights, ddof=0)
    return (weights @ (draws < truth))[np.diag(covariance) < 0.5]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--simulations", type=int, default=20)
    simulations = parser.parse_args().simulations
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    print(machine())
    grid, rng = jc.stellar.mist(["V", "I"]), np.random.default_rng(0)
    for name, setting in POPULATIONS.items():
        found, errors = [], []
        for seed in range(simulations):
            truth = stats.truncnorm(-3, 3).rvs(len(grid.modes), rng)
            phot = sfh.simulate(seed, grid, flat, STARS, err=ERR, modes=truth, **setting).photometry
            like, exact = (sfh.Likelihood(grid, phot, modes=x, progress=False, **setting) for x in (None, truth))
            errors.append(like.log_prob(flat, modes=truth) - exact.log_prob(flat))
            found.extend(ranks(rng, like, truth))
        inside = [np.mean(np.abs(np.array(found) - 0.5) < level / 2) for level in (0.68, 0.95)]
        print(
            f"{name}: a star's log-likelihood is off by {np.sqrt(np.mean(np.square(errors))):.3f} rms. Of {len(found)} "
            f"modes {inside[0]:.0%} lie in the 68% interval and {inside[1]:.0%} in the 95%; the ranks are uniform "
            f"with p = {stats.kstest(found, 'uniform').pvalue:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
