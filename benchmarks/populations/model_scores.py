"""Is the likelihood calibrated with the model's error? At the truth, mocks' score statistics should be chi-squared.

python -m benchmarks populations/model_scores [--mocks 300]

The cluster has binaries, differential reddening, its own R_V, a cut and a completeness. Its modes are drawn from their
prior. The same is then tried on mocks without the model's scatter, which should fail.
"""

import argparse

import numpy as np
from scipy import stats

import jaxcluster as jc
from benchmarks.timing import machine
from jaxcluster import populations as pop

STARS, ERR = 200, 0.02
SELECTION = [jc.completeness.HardCut("V", 17.0), jc.completeness.Sigmoid("I", 15.0, 0.3)]
TRUTH = {"log_age": 8.83, "feh": 0.1, "distance_modulus": 8.0, "a_v": 1.0, "r_v": 3.6, "imf_tilt": 0.0}
TRUTH |= {"binary_fraction": 0.3, "a_v_scatter": 0.03}
STEPS = [1e-3, 5e-3, 3e-3, 3e-3, 0.02, 0.05, 0.01, 1e-3]  # of the differences, for each of TRUTH
MODE_STEP = 0.1


def statistics(like: pop.Likelihood, modes: np.ndarray) -> np.ndarray:
    """One for each mock's stars. The prior on the modes is no part of it."""
    truth = np.append(list(TRUTH.values()), modes)

    def terms(x: np.ndarray) -> np.ndarray:
        cluster = pop.Cluster(**dict(zip(TRUTH, x, strict=False)), modes=x[len(TRUTH) :])
        return np.asarray(like.log_prob(cluster), float)

    steps = np.diag(np.append(STEPS, np.full(len(modes), MODE_STEP)))
    scores = np.transpose([terms(truth + h) - terms(truth - h) for h in steps])
    totals = scores.reshape(-1, STARS, len(truth)).sum(axis=1)
    return np.sum(totals * np.linalg.solve(np.cov(scores.T) * STARS, totals.T).T, axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mocks", type=int, default=300)
    size = parser.parse_args().mocks * STARS
    print(machine())
    grid = jc.stellar.mist(["B", "V", "I"])
    drawn = np.random.default_rng(0).standard_normal(len(grid.modes))
    law = stats.chi2(len(TRUTH) + len(drawn))
    for name, source, modes in (("With scatter", grid, drawn), ("Without", grid.without_model_error(), None)):
        cluster = pop.Cluster(**TRUTH, modes=modes)
        phot = pop.simulate(0, source, cluster, size, err=ERR, completeness=SELECTION).photometry
        like = pop.Likelihood(grid, phot, completeness=SELECTION, binaries=True, mass_ratios=16, membership=0.9999)
        chi2 = statistics(like, 0 * drawn if modes is None else modes)
        inside = ", ".join(f"{np.mean(chi2 < law.ppf(x)):.1%} in the {x:.0%} region" for x in (0.68, 0.95))
        print(f"{name}: mean {chi2.mean():.2f} for {law.mean():.0f} degrees of freedom; {inside}", flush=True)


if __name__ == "__main__":
    main()
