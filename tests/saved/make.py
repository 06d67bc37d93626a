"""Small objects of every kind that can be saved, and some numbers that each gives.

`python tests/saved/make.py tests/saved CASE...` writes those cases in the current format version, and records the
numbers that the same code gives for them. It never replaces a file or a number. The files of version 1 were written by
the first release.
"""

import json
import lzma
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np

import jaxcluster as jc
from jaxcluster import brightest, completeness, demographics, imf, populations, sfh

CUT = completeness.HardCut("V", 6.0)
AGES = {"log_age": [8, 8.2], "feh": [0]}
MASS = np.array([1.0, 0.8])[None, :, None] * np.geomspace(0.5, 3, 8)


def magnitudes():
    v = 5 - 8 * np.log10(MASS) - np.array([0, 0.7])[:, None] * np.linspace(0, 1, 8)
    return np.stack([v, 0.8 * v], -1)


def grid():
    return jc.stellar.IsochroneGrid(["V", "I"], **AGES, mass=MASS, mag=magnitudes())


def grid_with_helium():
    mass = np.stack([MASS, 0.9 * MASS], axis=1)
    mag = np.stack([magnitudes(), magnitudes() - 0.2], axis=1)
    return jc.stellar.IsochroneGrid(["V", "I"], **AGES, helium=[0.25, 0.3], mass=mass, mag=mag, extinction={"I": 0.5})


def grid_with_atmospheres():
    log_mass = np.log10(MASS)
    surface = {"log_teff": 3.76 + 0.6 * log_mass, "log_g": 4.4 - 0.5 * log_mass, "log_l": 4 * log_mass}
    return jc.stellar.IsochroneGrid(["B"], **AGES, mass=MASS, **surface)


def grid_numbers(grid, **composition):
    isochrone = grid.isochrone(8.1, **composition)
    return isochrone.mass, isochrone.mag, isochrone.extinction(5.0)


def library(bands=("V",)):
    mass, age, dust = np.random.default_rng(0).uniform([3, 7, 0], [3.6, 7.3, 0.4], (100, 3)).T
    mag = np.column_stack([age - 2.5 * mass + dust * (1 - 0.4 * k) - 0.3 * k for k in range(len(bands))])
    return demographics.Library(list(bands), mag, mass, age, dust, 0.0)


def library_with_columns():
    plain, even = library(), np.linspace(0, 1, 100)
    more = {"feh": even - 1, "log_feh_density": -even, "log_ionising_rate": 45 + even, "brightest_share": even**2}
    return demographics.Library(plain.bands, **plain._columns(), **more, has_gas=True)


def clusters():
    """With a limit, a missing band, and errors that differ."""
    mag = np.array([[-1.0, -1.4], [-0.6, np.nan], [-0.4, -0.8], [-1.3, np.nan]])
    limits = np.full((4, 2), np.nan)
    limits[1, 1] = -1.1
    return jc.Photometry(["V", "I"], mag, np.linspace(0.1, 0.25, 8).reshape(4, 2), limits=limits, ids="wxyz")


def two_fields():
    near = demographics.Field(clusters(), completeness.HardCut("V", -0.3), fit_completeness=True)
    distant = jc.Photometry("V", [[29.0], [29.4]], 0.2)
    far = demographics.Field(distant, completeness.Table("V", [28, 29, 30.5], [1, 0.8, 0]), distance_modulus=30.0)
    return demographics.Likelihood(library(("V", "I")), [near, far], bandwidth=[0.05, 0.08])


def exact_demographics():
    cut = completeness.HardCut("V", -0.3)
    return demographics.Likelihood(
        library(("V", "I")), clusters(), completeness=cut, fit_completeness=True, method="exact"
    )


def other_selections():
    catalogue = jc.Photometry("V", [[-1.0], [-0.6]], 0.2)
    functions = completeness.Ramp("V", -1.0, 0.2), completeness.Sigmoid("V", -0.5, 0.2, on="observed")
    return demographics.Likelihood(library(), [demographics.Field(catalogue, one) for one in functions], method="exact")


def population():
    return demographics.MassIndependent(-2, 5, -1, 7.1, extinction=None)


def fitted_numbers(like):
    further = [completeness.Sigmoid("V", -0.7, 0.15, on="observed"), None][: len(like.fields)]
    return like.log_prob(population(), completeness=further, outlier_fraction=0.01), like.nearest_chi2


def stars(**more):
    v = np.linspace(1.5, 5.5, 6)
    return jc.Photometry(["V", "I"], np.column_stack([v, 0.8 * v]), 0.1, ids="abcdef", **more)


def control_field():
    v, colour = np.random.default_rng(1).uniform([1, 0], [5.9, 1.5], (30, 2)).T
    return jc.Photometry(["V", "I"], np.column_stack([v, v - colour]), 0.1)


def artificial_stars():
    rng = np.random.default_rng(2)
    v, colour = rng.uniform([0, -0.2], [7, 1.6], (1000, 2)).T
    residual = rng.normal(0, 0.1, (1000, 2))
    residual[v > rng.uniform(5, 7, 1000)] = np.nan
    return jc.ArtificialStars(["V", "I"], np.column_stack([v, v - colour]), residual)


def binaries_and_field():
    selection = [completeness.HardCut("V", 5.6), completeness.Sigmoid("I", 4.5, 0.3)]
    catalogue = stars(membership=np.linspace(0.5, 0.9, 6))
    return populations.Likelihood(
        grid(), catalogue, binaries=True, mass_ratios=3, completeness=selection, field=control_field(), min_error=0.11
    )


def scattered_cluster():
    """Its scatter lies between those at which a cut on observed magnitudes is tabulated."""
    return populations.Cluster(8.1, 0.0, 0.0, 0.2, binary_fraction=0.3, a_v_scatter=0.1, error_floor=0.27)


def history(**settings):
    return sfh.Likelihood(grid(), stars(), **{"completeness": CUT, "age_edges": [1e8, 1.1e8, 1.3e8]} | settings)


def history_numbers(like, field_fraction=None, **values):
    binned = sfh.Histogram([1e8, 1.2e8, 1.3e8], [1.0, 3.0])
    return like.log_prob(binned, field_fraction=field_fraction, **values), like.expected_count(binned, **values)


def ranked_galaxies():
    log_l = [[25.0, 24.6, 24.1], [24.2, 23.9, np.nan], [23.0, np.nan, np.nan]]
    limit = [[False, False, False], [False, True, False], [True, False, False]]
    return brightest.Likelihood(
        log_l, [1.0, 0.1, 0.001], err_l=0.1, err_sfr=[0.1, 0.2, 0.3], upper_limit=limit, outlier_range=(22.0, 27.0)
    )


def masses_with_every_effect():
    effects = imf.Ageing(3e8), imf.Binaries(0.4, 0.1), imf.Ramp(0.1, 0.5), imf.LognormalErrors([0.1, 0.2, 0.1])
    return imf.Likelihood([0.3, 1.2, 2.9], effects, resolution=0.25)


# How to make each object, and the numbers that it gives.
CASES = {
    "library": (library, lambda x: (x.mag.sum(), x.log_age.sum())),
    "library_columns": (library_with_columns, lambda x: (*(y.sum() for y in x._columns().values()), x.has_gas)),
    "grid": (grid, grid_numbers),
    "grid_helium": (grid_with_helium, partial(grid_numbers, helium=0.27)),
    "grid_atmospheres": (grid_with_atmospheres, grid_numbers),
    "demographics": (
        lambda: demographics.Likelihood(library(), jc.Photometry("V", [[-1.0], [-0.6]], 0.2)),
        lambda x: x.log_prob(population()),
    ),
    "demographics_fields": (two_fields, fitted_numbers),
    "demographics_exact": (exact_demographics, fitted_numbers),
    "demographics_selections": (other_selections, lambda x: x.log_prob(population())),
    "populations": (
        lambda: populations.Likelihood(grid(), stars(), completeness=CUT),
        lambda x: x.log_prob(populations.Cluster(8.1, 0.0, 0.0, 0.0)),
    ),
    "populations_binaries": (binaries_and_field, lambda x: x.log_prob(scattered_cluster())),
    "populations_paper": (
        lambda: populations.Likelihood(grid_with_helium(), stars(), steps=3, normalise=False, membership=1.0),
        lambda x: x.log_prob(populations.Cluster(8.1, 0.0, 0.0, 0.0, helium=0.27)),
    ),
    "populations_function": (
        lambda: populations.Likelihood(
            grid(), stars(), completeness=completeness.Function("V", lambda v: jnp.where(v < 4, 1.0, 0.5))
        ),
        lambda x: x.log_prob(populations.Cluster(8.1, 0.0, 0.0, 0.0)),
    ),
    "sfh": (
        lambda: sfh.Likelihood(grid(), stars(), completeness=CUT, a_v=(0, 0.1)),
        lambda x: x.log_prob(sfh.Bursts(1.2e8, 1e7), a_v=0.05),
    ),
    "sfh_ranges": (
        partial(
            history,
            completeness=[CUT, completeness.Sigmoid("V", 5.0, 0.3)],
            distance_modulus=(-0.1, 0.1),
            a_v=(0.1, 0.3),
            completeness_shift=(-0.2, 0.2),
            nodes_per_range=4,
            a_v_scatter=0.05,
            error_floor=[0.02, 0.04],
        ),
        partial(history_numbers, distance_modulus=0.05, a_v=0.12, completeness_shift=-0.1),
    ),
    "sfh_l1": (
        lambda: history(
            kind="l1",
            artificial_stars=artificial_stars(),
            field=control_field(),
            imf=jc.distributions.PowerLaw(-2.0, 0.3, 10.0),
            binary_fraction=0.3,
            mass_ratios=2,
        ),
        partial(history_numbers, field_fraction=0.2),
    ),
    "sfh_poisson": (
        lambda: history(kind="poisson", cells=(0.5, 1.0), field=control_field()),
        partial(history_numbers, field_fraction=0.2),
    ),
    "sfh_chi2_gamma": (
        partial(history, kind="chi2_gamma", cells=([0, 0.6, 1.2], [1, 3, 5.8]), a_v=0.1, error_floor=0.05),
        history_numbers,
    ),
    "brightest": (lambda: brightest.Likelihood([24.0, 25.0], [0.1, 1.0]), lambda x: x.log_prob(brightest.Model())),
    "brightest_ranks": (ranked_galaxies, lambda x: x.log_prob(brightest.Model(), outlier_fraction=0.05)),
    "imf": (lambda: imf.Likelihood([0.3, 1.2], imf.Ramp(0.1, 0.5)), lambda x: x.log_prob(imf.Kroupa())),
    "imf_effects": (masses_with_every_effect, lambda x: (x.log_prob(imf.Kroupa()), x.observed_fraction(imf.Kroupa()))),
}


def numbers(name, thing):
    """All that a case gives, in one row."""
    found = CASES[name][1](thing)
    return np.concatenate([np.ravel(part) for part in (found if isinstance(found, tuple) else [found])]).astype(float)


def kept_bytes(folder, name, version):
    """The bytes of a kept file, as they were written. Most are kept compressed."""
    plain = folder / f"{name}_v{version}.h5"
    return plain.read_bytes() if plain.exists() else lzma.decompress(plain.with_suffix(".h5.xz").read_bytes())


def keep(folder, name):
    """Write one case's file and record its numbers, unless that was done before."""
    kind = name.split("_")[0]
    version = jc.saving.FORMAT_VERSIONS.get(kind, jc.saving.FORMAT_VERSIONS["likelihood"])
    record = folder / f"numbers_v{version}.json"
    recorded = json.loads(record.read_text()) if record.exists() else {}
    if name in recorded:
        return
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "thing.h5")
        if not any(folder.glob(f"{name}_v{version}.h5*")):
            jc.save(CASES[name][0](), path)
            (folder / f"{name}_v{version}.h5.xz").write_bytes(lzma.compress(path.read_bytes(), preset=9))
        path.write_bytes(kept_bytes(folder, name, version))
        recorded[name] = [float(f"{x:.8g}") for x in numbers(name, jc.load(path))]
    lines = [f"{json.dumps(case)}: {json.dumps(values)}" for case, values in recorded.items()]
    record.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    for case in sys.argv[2:]:
        keep(Path(sys.argv[1]), case)
