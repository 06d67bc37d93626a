"""A toy universe, whose photometry is a formula plus noise."""

from types import SimpleNamespace

import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import demographics as dg

BANDS = ("U", "V", "I")


def light(rng, log_mass, log_age, a_v):
    age = np.maximum(log_age, 6.3)[:, None] - 7
    mag = 1 - 2.5 * log_mass[:, None] + age * [2.4, 1.6, 1.5] + a_v[:, None] * [1.6, 1.0, 0.2]
    return mag + rng.standard_normal(mag.shape) * 10 ** (-0.4 * (log_mass[:, None] - 0.5))


def galaxy(rng, size):
    """By rejection: alpha_m -2, M_break 1e5, alpha_t -1, T_mid 1e8 and p(A_V) proportional to 2 - A_V."""
    mass = 100 / rng.random(size)
    log_age = rng.uniform(6, 10, size)
    keep = rng.random(size) < np.exp(-mass / 1e5) * np.minimum(10 ** (log_age - 8), 1)
    return light(rng, np.log10(mass[keep]), log_age[keep], rng.triangular(0, 0, 2, keep.sum()))


@pytest.fixture(scope="session")
def toy():
    rng = np.random.default_rng(0)
    log_mass, log_age, a_v = (
        rng.triangular(2, 2, 7.5, 160_000),
        rng.uniform(6, 10, 160_000),
        rng.uniform(0, 2, 160_000),
    )
    library = dg.Library(BANDS, light(rng, log_mass, log_age, a_v), log_mass, log_age, a_v, np.log(7.5 - log_mass))
    ramp = jc.completeness.Ramp("V", full=-4.0, zero=-3.0)
    true = galaxy(rng, 10_000)
    true = true[rng.random(len(true)) < np.clip(-3 - true[:, 1], 0, 1)]
    err = rng.uniform(0.08, 0.25, true.shape)
    mag = true + err * rng.standard_normal(true.shape)
    mag[::7, 0] = mag[::11, 2] = np.nan
    return SimpleNamespace(
        library=library.select(log_mass < 6.5),
        phot=jc.Photometry(BANDS, mag, err),
        ramp=ramp,
        galaxy=galaxy,
        light=light,
    )


@pytest.fixture(scope="session")
def like(toy):
    return dg.Likelihood(toy.library, toy.phot, completeness=toy.ramp)
