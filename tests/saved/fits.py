"""A tiny fit of each method, as a release made it.

PYTHONPATH=RELEASE:tests/devices python tests/saved/fits.py tests/saved/fits/COMMIT
"""

import lzma
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpyro.distributions as dist
from cases import clusters, cut, grid, library, masses, stars

import jaxcluster as jc
from jaxcluster import brightest, demographics, imf, populations, sfh

SHORT = {"chains": 1, "warmup": 20, "draws": 10}
SEARCH = SHORT | {"starts": 1}


def cases():
    """For each: its method, a function that builds its likelihood, and one that fits that."""
    key, kroupa = jax.random.key(0), jc.distributions.Kroupa(0.2, 80.0)
    dust = dist.TruncatedNormal(0.2, 0.1, low=0.0, high=0.45)
    effects = imf.Ramp(0.05, 0.1), imf.LognormalErrors(0.1)
    fixed = {"distance_modulus": 0.0, "a_v": [0.0, dist.Uniform(0.0, 0.5)]}
    limit = jc.completeness.HardCut("V", -1.0)
    model = brightest.Model(beta=-1.9)

    def history():
        return sfh.Likelihood(grid(), stars(), completeness=cut())

    return {
        "demographics": (
            demographics,
            lambda: demographics.Likelihood(library(), clusters(), completeness=limit, bandwidth=0.05),
            lambda like: demographics.fit(key, like, extinction=dust, priors={"log_m_break": 4.5}, **SEARCH),
        ),
        "populations": (
            populations,
            lambda: populations.Likelihood(grid(), stars(), completeness=cut()),
            lambda like: populations.fit(key, like, imf=kroupa, priors=fixed, **SEARCH),
        ),
        "bursts": (sfh, history, lambda like: sfh.fit(key, like, priors={"outlier_fraction": 0.01}, **SHORT)),
        "histogram": (
            sfh,
            history,
            lambda like: sfh.fit_histogram(key, like, 0.1, priors={"outlier_fraction": 0.01}, **SEARCH),
        ),
        "brightest": (
            brightest,
            lambda: brightest.Likelihood([25.0, 26.0, 26.2], [1.0, 10.0, 30.0]),
            lambda like: brightest.fit(key, like, model=model, **SEARCH),
        ),
        "exact": (imf, lambda: imf.Likelihood(masses(), effects), lambda like: imf.fit(key, like, **SEARCH)),
        "abc": (imf, masses, lambda like: imf.fit(key, like, effects=effects, particles=20, generations=1)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    (folder := Path(sys.argv[1])).mkdir(parents=True)
    for name, (_, build, fit) in cases().items():
        with tempfile.TemporaryDirectory() as scratch:
            fit(build()).save(path := Path(scratch, "fit.nc"))
            (folder / f"{name}.nc.xz").write_bytes(lzma.compress(path.read_bytes()))
