"""Padding changes no result, and a second catalogue compiles nothing."""

import contextlib
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcluster as jc
from jaxcluster import brightest as br
from jaxcluster import demographics as dg
from jaxcluster import imf, sfh
from jaxcluster._padding import padded_rows, padded_size
from jaxcluster.demographics._kernels.padding import PaddedLikelihood
from jaxcluster.inference.sameness import inputs_digest
from jaxcluster.sfh._kernels.padding import padded

pytestmark = pytest.mark.light
SIZES = 75, 88
SHORT = {"chains": 1, "warmup": 10, "draws": 10, "progress": False}


@contextlib.contextmanager
def compilations():
    """The names of the programs that are compiled, or taken from the cache on disk."""
    names = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            names.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_compilations_are_noticed():
    with compilations() as names:
        jax.jit(lambda x: x + 1)(np.ones(3))
    assert len(names) == 1


def test_sizes_are_few_and_waste_little():
    counts = np.arange(65, 20_000)
    coarse, fine = (np.array([function(count) for count in counts]) for function in (padded_size, padded_rows))
    assert ((counts <= coarse) & (coarse < 1.5 * counts)).all() and len(set(coarse)) < 18
    assert ((counts <= fine) & (fine <= coarse)).all() and (fine < 1.125 * counts)[counts > 1024].all()


def galaxies(k):
    sfr = np.geomspace(0.1, 100, SIZES[k])
    log_l = 24 + np.log10(sfr) / 2 + np.random.default_rng(k).normal(0, 0.3, sfr.size)
    return br.Likelihood(log_l, sfr, upper_limit=np.arange(sfr.size) % 9 == 0)


def masses(k):
    values = np.exp(np.random.default_rng(k).normal(-0.3, 0.8 + 0.1 * k, SIZES[k])).clip(0.2)
    return imf.Likelihood(values, [imf.Ramp(0.1, 0.3 + 0.1 * k), imf.LognormalErrors(0.1 + 0.02 * k)])


@pytest.fixture(scope="module")
def stars():
    grid = jc.stellar.mist(["V", "I"], calibrated=False)

    def build(k, **options):
        rng, distance = np.random.default_rng(k), 10 + 0.2 * k
        v = rng.uniform(0, 3, SIZES[k])
        phot = jc.Photometry(["V", "I"], distance + np.column_stack([v, v - rng.uniform(-0.05, 0.2, v.size)]), 0.1)
        cut = jc.completeness.Sigmoid("V", distance + 3, 0.2)
        edges = [3e7, 3.2e7, 3.4e7, 3.6e7]
        return sfh.Likelihood(grid, phot, distance_modulus=distance, age_edges=edges, completeness=cut, **options)

    return build


@pytest.fixture(scope="module")
def clusters():
    rng = np.random.default_rng(0)
    log_mass, log_age, a_v = rng.uniform((2, 6, 0), (5, 8, 1), (8000, 3)).T
    mag = 1 - 2.5 * log_mass[:, None] + (log_age[:, None] - 7) * [2.4, 1.5] + a_v[:, None] * [1.6, 1.0]
    library = dg.Library(["U", "V"], mag, log_mass, log_age, a_v, np.zeros(len(mag)))

    def field(k, **options):
        distance, limit = 29 + 0.2 * k, -5 + 0.1 * k
        observed = mag[k::2] + np.random.default_rng(k).normal(0, 0.2, mag[k::2].shape)
        phot = jc.Photometry(["U", "V"], observed[observed[:, 1] < limit][: SIZES[k]] + distance, 0.2)
        return dg.Field(phot, jc.completeness.HardCut("V", limit + distance, on="observed"), distance, **options)

    return lambda *which, **options: dg.Likelihood(library, [field(k, **options) for k in which], progress=False)


def assert_same(like, longer, terms, real):
    """`terms(like, x)` gives each row's term for one parameter."""

    @jax.jit
    def both(like):
        return terms(like, 0.1), jax.grad(lambda x: terms(like, x).sum())(0.1)

    (values, slope), (padded_values, padded_slope) = jax.device_get((both(like), both(longer)))
    assert len(padded_values) > len(values) and np.isfinite(values).all() and slope != 0
    np.testing.assert_allclose(padded_values[real], values, rtol=1e-5, atol=1e-5)
    np.testing.assert_array_equal(np.delete(padded_values, real), 0)
    np.testing.assert_allclose(padded_slope, slope, rtol=1e-4)
    assert inputs_digest(longer) == inputs_digest(like)  # so a checkpoint knows them as one


def test_padding_changes_no_term_of_brightest_clusters():
    like = galaxies(0)
    assert_same(like, like._padded(), lambda like, x: like.log_prob(br.Model(beta=x - 2)), np.arange(len(like)))


def test_padding_changes_no_term_of_masses():
    like = masses(0)
    assert_same(like, like._padded(), lambda like, x: like.log_prob(imf.Kroupa(index_high=x - 2)), np.arange(len(like)))


@pytest.mark.parametrize("kind", ["l2", "poisson"])
def test_padding_changes_no_term_of_a_history(stars, kind):
    like = stars(0, kind=kind, cells=(0.2, 0.5))
    assert_same(like, padded(like), lambda like, x: like.log_prob(jnp.array([1, x, 1])), np.arange(len(like)))


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_padding_changes_no_term_of_two_fields_of_clusters(clusters, method):
    like = clusters(0, 1, fit_completeness=True)
    like = like if method == "fast" else like.exact()
    longer = PaddedLikelihood(like)

    def terms(like, x):
        further = jc.completeness.Sigmoid("V", 23.5 + x, 0.5, on="observed")
        return like.log_prob(dg.MassIndependent(x - 2, 5, -1, 7, extinction=None), completeness=further)

    assert_same(like, longer, terms, np.r_[: SIZES[0], 96 : 96 + SIZES[1]])
    np.testing.assert_allclose(longer.log_prob_count(140.0), like.log_prob_count(140.0), rtol=1e-6)
    np.testing.assert_array_equal(longer.trimmed(np.arange(192)), np.r_[: SIZES[0], 96 : 96 + SIZES[1]])


def assert_second_compiles_nothing(run):
    """`run(k)` sets up, fits and checks the k-th catalogue."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.JaxclusterWarning)
        run(0)
        with compilations() as names:
            fit = run(1)
    assert names == []
    assert not any("could not be compared" in warning for warning in fit.warnings)
    assert [terms.shape[-1] for terms in fit.log_likelihood.values()] == [SIZES[1]] * bool(fit.log_likelihood)


def test_a_second_sample_of_galaxies_compiles_nothing():
    def run(k):
        priors = {"log_m_max": dist.Uniform(5.0 + k / 2, 9.0), "beta": -2 + 0.1 * k}
        return br.fit(k, galaxies(k), priors=priors, starts=1, **SHORT)

    assert_second_compiles_nothing(run)


def test_a_second_mass_function_compiles_nothing():
    def run(k):
        priors = {"index_high": dist.Uniform(-4.0 + k / 2, -1.0), "n_stars": dist.Uniform(90.0 + k, 300.0)}
        return imf.fit(k, masses(k), priors=priors, starts=1, **SHORT)

    assert_second_compiles_nothing(run)


def test_a_second_fit_by_simulation_compiles_nothing():
    def run(k):
        priors = {"index": dist.Uniform(-3.0 + k / 2, -1.0), "n_stars": SIZES[k]}
        options = {"particles": 50, "generations": 1, "progress": False}
        return imf.fit(k, np.asarray(masses(k).masses), model=imf.PowerLaw, priors=priors, **options)

    assert_second_compiles_nothing(run)


def test_a_second_history_compiles_nothing(stars):
    def run(k):
        priors = {"outlier_fraction": dist.Uniform(0.0, 0.2 + 0.1 * k)}
        return sfh.fit(k, stars(k), max_bursts=2, priors=priors, **SHORT)

    assert_second_compiles_nothing(run)


def test_a_second_catalogue_of_clusters_compiles_nothing(clusters):
    def run(k):
        return dg.fit(k, clusters(k), priors={"alpha_m": dist.Uniform(-4.0 + k / 2, 0.0)}, starts=1, **SHORT)

    assert_second_compiles_nothing(run)
