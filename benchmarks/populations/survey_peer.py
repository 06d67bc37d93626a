"""ASteCA's point estimate, for survey_speed.py to compare with. It needs `pip install asteca`, and no JAX.

SciPy's differential evolution maximises ASteCA's default likelihood in 5,000 evaluations, over the metallicity, age,
distance, extinction and differential reddening. Loading the isochrones is not timed.
"""

import json
import sys
import time
from typing import Any

import asteca
import numpy as np
from scipy.optimize import differential_evolution

EVALUATIONS = 5000
POPULATION = 50
WAVELENGTHS = {"G": 6390.7, "BP": 5182.58, "RP": 7825.08}  # Angstrom


def estimate(synthetic: Any, stars: dict[str, np.ndarray]) -> dict[str, Any]:
    """The best parameters for a cluster's G and BP-RP, near its parallax's distance."""
    cluster = asteca.Cluster(**{name: stars[name] for name in ("mag", "e_mag", "color", "e_color")}, verbose=0)
    synthetic.calibrate(cluster)
    likelihood = asteca.Likelihood(cluster)
    modulus = float(stars["modulus"])
    ranges = {name: tuple(synthetic.met_age_dict[name][[0, -1]]) for name in ("met", "loga")}
    ranges |= {"dm": (modulus - 0.5, modulus + 0.5), "Av": (0.0, 5.0), "DR": (0.0, 1.0)}

    def distance(values: np.ndarray) -> float:
        return likelihood.get(synthetic.generate(dict(zip(ranges, values, strict=True))))

    options = {"popsize": POPULATION // len(ranges), "maxiter": EVALUATIONS // POPULATION - 1, "tol": 0, "atol": -1}
    best = differential_evolution(distance, list(ranges.values()), polish=False, rng=0, **options)
    return dict(zip(ranges, best.x.tolist(), strict=True)) | {"evaluations": best.nfev}


def main() -> None:
    """Given PARSEC's isochrones on the command line, answer each file of stars that is named on the standard input."""
    isochrones = asteca.Isochrones(
        "parsec",
        sys.argv[1],
        mag="Gmag",
        color=("G_BPmag", "G_RPmag"),
        magnitude_effl=WAVELENGTHS["G"],
        color_effl=(WAVELENGTHS["BP"], WAVELENGTHS["RP"]),
        verbose=0,
    )
    synthetic = asteca.Synthetic(isochrones, seed=0, verbose=0)
    for path in sys.stdin:
        stars = dict(np.load(path.strip()))
        start = time.process_time()
        found = estimate(synthetic, stars)
        found |= {"seconds": time.process_time() - start, "version": asteca.__version__}
        print(json.dumps(found), flush=True)


if __name__ == "__main__":
    main()
