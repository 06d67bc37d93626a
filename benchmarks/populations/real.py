"""47 Tuc.

    python -m benchmarks populations/real DATA_FOLDER {47tuc,47tuc-base9,47tuc-alpha} OUT_FOLDER

The data folder holds cmd/ and isochrones/dartmouth/. `47tuc-base9` has BASE-9's model: no selection, no error floor.
`47tuc-alpha` has [alpha/Fe] = 0.4, and the others 0.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist

import jaxcluster as jc
from benchmarks.timing import timed
from jaxcluster import populations as pop
from jaxcluster._core.report import Report


def tuc(data: Path, name: str) -> tuple[pop.Likelihood, dict]:
    phot = jc.read_photometry(data / "cmd/NGC0104.sampleACS.phot")
    alpha = 0.4 if name == "47tuc-alpha" else 0.0
    grid = jc.read_isochrones(
        data / "isochrones/dartmouth/fehm[01][05]*", phot.bands, magnitudes="computed", alpha=alpha, feh=(-1.05, -0.4)
    )
    # BASE-9's priors. That on helium, 0.24 +- 0.01, is cut at the grid's edge.
    priors = {
        "feh": -0.72,
        "helium": dist.TruncatedNormal(0.24, 0.01, low=0.2570 if alpha else 0.2512),
        "distance_modulus": dist.Normal(13.37 - 0.124, 0.064),
        "a_v": dist.Normal(0.124, 0.04),
    }
    if name == "47tuc-base9":
        return pop.Likelihood(grid, phot, min_error=0.001, normalise=False), priors
    cut = jc.completeness.HardCut("ACS_F606W", np.max(phot.mag[:, 0]) + 0.0005)
    like = pop.Likelihood(grid, phot, min_error=0.001, completeness=cut)
    return like, priors | {"error_floor": dist.HalfNormal(0.05), "membership": dist.Beta(9.0, 1.0)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("cluster", choices=["47tuc", "47tuc-base9", "47tuc-alpha"])
    parser.add_argument("out", type=Path)
    args = parser.parse_args()
    like, priors = tuc(args.data, args.cluster)
    options = {"warmup": 90, "draws": 250, "target_accept": 0.8}
    with timed("Fit"):
        fit = pop.fit(jax.random.key(0), like, priors=priors, starts=8, **options)
    fit.save(args.out / f"{args.cluster}.nc")
    print(Report(repr(like), optima=["log_age", "distance_modulus", "a_v"]).text(fit))
    apparent = fit.samples["distance_modulus"] + fit.samples["a_v"]
    print(f"(m-M)_V = {apparent.mean():.3f} +- {apparent.std():.3f}")
    pop.plot_cmd(like, fit).figure.savefig(args.out / f"{args.cluster}.png", dpi=100)


if __name__ == "__main__":
    main()
