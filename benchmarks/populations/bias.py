"""The bias that ten replicates are too few to show: the best fit to 180,000 stars, in errors of a fit to 3,000.

python -m benchmarks populations/bias DARTMOUTH_FOLDER
"""

import resource
import sys
from pathlib import Path

import numpy as np

from benchmarks.populations import globular
from benchmarks.populations.speed import POINT, value_and_gradient
from jaxcluster import populations as pop

NAMES = ("log_age", "feh", "distance_modulus", "a_v", "helium[0]", "helium[1]", "fractions[0]", "imf_tilt")
STEPS = np.array([3e-4, 5e-4, 5e-4, 3e-4, 4e-4, 4e-4, 5e-3, 3e-2])  # about one standard deviation
SIZE = 180_000


def main(folder: Path) -> None:
    grid = globular.dartmouth(folder)
    mock = globular.mock(7, grid, globular.cluster(), SIZE)
    like = pop.Likelihood(grid, mock.photometry, completeness=globular.CUT)

    def gradient(offset: np.ndarray) -> np.ndarray:
        return np.asarray(value_and_gradient(POINT + np.append(offset, 0.0), like)[1][:-1], float)

    hessian = np.array([gradient(h) - gradient(-h) for h in np.diag(STEPS)]) / (2 * STEPS[:, None])
    covariance, offset = np.linalg.inv(-(hessian + hessian.T) / 2), np.zeros(len(NAMES))
    for _ in range(4):
        offset += covariance @ gradient(offset)
    for name, error, sd in zip(NAMES, offset, np.sqrt(np.diag(covariance) * SIZE / 3000), strict=True):
        print(f"{name}: off by {error:+.5f}, or {error / sd:+.2f} +- {np.sqrt(3000 / SIZE):.2f} errors")
    member = pop.classify(like, globular.cluster())["p_member"] > 0.5
    for name, wrong in (("field stars", member[mock.population < 0]), ("members", ~member[mock.population >= 0])):
        print(f"{wrong.sum()} of {wrong.size} {name} are misclassified")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
