import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import jaxcluster as jc
from jaxcluster import imf
from jaxcluster.imf._kernels.poisson import TRIES, poisson
from jaxcluster.imf.attachment import attach

KEY = jax.random.key(0)
CLUSTERS = 3000
CHANCE = 1e-4  # of each comparison's failing by luck; there are about 100


def plain_loop(mean_piece, alpha, gamma, total_mass):
    """The paper's words, for many clusters side by side."""
    rng, rows = np.random.default_rng(1), np.arange(CLUSTERS)
    masses, stars = np.zeros((CLUSTERS, 64)), np.zeros(CLUSTERS, int)
    while (growing := masses.sum(axis=1) <= total_mass).any():
        running = np.cumsum(np.where(masses > 0, masses**gamma, 0), axis=1)
        chosen = (running < rng.random((CLUSTERS, 1)) * running[:, -1:]).sum(axis=1)
        founds = growing & ((stars == 0) | (rng.random(CLUSTERS) < alpha))
        masses[rows, np.where(founds, stars, chosen)] += growing * rng.exponential(mean_piece, CLUSTERS)
        stars += founds
    return masses


def features(masses):
    ranked = -np.sort(-masses, axis=1)
    return {
        "count": (masses > 0).sum(axis=1),
        "total": masses.sum(axis=1),
        "largest": ranked[:, 0],
        "second": ranked[:, 1],
        "eighth": ranked[:, 7],
        "first born": masses[:, 0],
        "fifth born": masses[:, 4],
    }


@jax.jit
def clusters(gamma):
    model = imf.PreferentialAttachment(0.25, 0.3, gamma, 15.0)
    return jax.vmap(model.sample)(jax.random.split(KEY, CLUSTERS))


@pytest.fixture(scope="module", params=[0.0, 0.5, 1.0, 1.5, 5.0])
def reference(request):
    return request.param, features(plain_loop(0.25, 0.3, request.param, 15.0))


def test_attachment_matches_a_plain_loop(reference, precision):
    gamma, expected = reference
    masses = np.asarray(clusters(gamma))
    assert masses.dtype == precision
    for name, values in features(masses).items():
        assert stats.ks_2samp(values, expected[name], method="asymp").pvalue > CHANCE, name


@jax.jit
def many(model):
    return jax.vmap(model.sample)(jax.random.split(KEY, 500))


def test_attachment_at_full_size():
    masses = np.asarray(many(imf.PreferentialAttachment(0.25, 0.3, 1.1, 1000.0)))
    error = 4 / np.sqrt(len(masses))
    assert (masses > 0).sum(axis=1).mean() == pytest.approx(1200.7, abs=np.sqrt(1200) * error)
    assert masses.max(axis=1).mean() == pytest.approx(253, abs=94 * error)
    assert masses.max(axis=1).std() == pytest.approx(94, abs=94 * error)
    assert masses.sum(axis=1).mean() == pytest.approx(1000.25, abs=0.25 * error)


def test_the_ends_of_the_parameters_ranges():
    single = np.asarray(many(imf.PreferentialAttachment(0.25, 0.0, 1.0, 1000.0)))
    assert ((single > 0).sum(axis=1) == 1).all()
    separate = np.asarray(many(imf.PreferentialAttachment(0.25, 1.0, 1.0, 1000.0)))
    assert stats.kstest(separate[:, :100].ravel(), "expon", (0, 0.25)).pvalue > CHANCE
    # One star takes nearly every piece that joins, although 700,000^10 is beyond float32.
    runaway = np.asarray(many(imf.PreferentialAttachment(250.0, 0.3, 10.0, 1e6)))
    assert runaway.max(axis=1).mean() == pytest.approx(7e5, rel=0.003)


def test_the_accelerators_scan_gives_the_same_stars():
    rng = np.random.default_rng(0)
    piece = np.where(np.arange(100) < 77, rng.exponential(size=100), 0).astype("f4")
    args = piece, rng.random(100, "f4"), jnp.int32(77), jnp.int32(20), 1.2, 0.0
    early, whole = (jax.jit(attach, static_argnames="whole")(*args, whole=w) for w in (False, True))
    np.testing.assert_array_equal(early, whole)
    assert np.count_nonzero(whole) == 20
    model, keys = imf.PreferentialAttachment(0.25, 0.3, 1.0, 10.0), jax.random.split(KEY, 4)
    assert (
        "custom_call" not in jax.jit(jax.vmap(model.sample)).trace(keys).lower(lowering_platforms=("cuda",)).as_text()
    )


draw_poisson = jax.jit(jax.vmap(poisson, (0, None)))


@pytest.mark.parametrize("mean", [0.3, 9.9, 10.0, 47.5, 4000.5, 4e6])
def test_poisson_draws_in_float32(mean):
    u = np.random.default_rng(0).random((50_000, 2, TRIES), "f4")
    drawn = np.asarray(draw_poisson(u, mean))
    cuts = np.unique(stats.poisson.ppf([1e-3, 0.01, *np.arange(1, 20) / 20, 0.99, 0.999], mean))
    expected = np.diff(stats.poisson.cdf(cuts, mean), prepend=0, append=1) * len(u)
    assert stats.chisquare(np.bincount(np.searchsorted(cuts, drawn)), expected).pvalue > CHANCE


class Suns(imf.Simulator):
    number: jax.Array

    def census(self, key):
        return imf.Census(self.number)

    def form(self, key, census, size):
        return 1.0 * (jnp.arange(size) < census.slots)


def test_a_cluster_is_never_cut_short():
    assert np.sum(np.asarray(Suns(np.array(17.0)).sample(KEY))) == 17
    with pytest.raises(ValueError, match="needs a size of 30, not 20"):
        Suns(np.array(30.0)).sample(KEY, size=20)
    with pytest.raises(ValueError, match="Give sample a size"):
        jax.eval_shape(lambda mass: imf.PreferentialAttachment(0.25, 0.3, 1.0, mass).sample(KEY), 1.0)
    fits, *others = np.asarray(jax.jit(jax.vmap(lambda n: Suns(n).sample(KEY, size=20)))(np.array([20.0, 21, -1])))
    assert fits.sum() == 20
    assert np.isnan(others).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: imf.PreferentialAttachment(0.0, 0.3, 1, 10), "mean_piece must be positive"),
        (lambda: imf.PreferentialAttachment(0.2, 1.3, 1, 10), "alpha must be between 0 and 1"),
        (lambda: imf.PreferentialAttachment(0.2, 0.3, np.nan, 10), "gamma must be between"),
        (lambda: imf.PreferentialAttachment(0.2, [0.3, 0.4], 1, 10), "Use jax.vmap"),
        (lambda: imf.PreferentialAttachment(1e-6, 0.3, 1, 1e4).sample(KEY), "the limit is"),
        (lambda: imf.Independent(dist.Exponential(1.0), n_stars=3, total_mass=5), "not both"),
        (lambda: imf.Independent(dist.Exponential(1.0)).sample(KEY), "needs n_stars or total_mass"),
    ],
)
def test_bad_parameters_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_independent_stars_stop_at_the_total_mass():
    masses = np.asarray(many(imf.Independent(dist.Exponential(2.0), total_mass=50.0)))
    count = (masses > 0).sum(axis=1)
    assert count.mean() == pytest.approx(101, abs=4 * 10 / np.sqrt(500))
    assert (masses.sum(axis=1) > 50).all()
    assert (masses.sum(axis=1) - masses[np.arange(500), count - 1] <= 50).all()


def test_the_default_forms_are_the_published_ones():
    @jax.jit
    def both(m):
        ours = imf.Kroupa(low=0.01), imf.Chabrier(low=0.01)
        published = jc.distributions.Kroupa(0.01), jc.distributions.Chabrier2003(0.01)
        return [model.distribution.log_prob(m) for model in ours], [d.log_prob(m) for d in published]

    np.testing.assert_allclose(*both(np.geomspace(0.011, 110, 30)), atol=2e-5)


@jax.jit
def chabrier(parameters, q):
    form = imf.Chabrier(*parameters).distribution
    masses = jax.lax.optimization_barrier(form.icdf(q))
    return (
        masses,
        form.log_prob(masses),
        jax.grad(lambda p: imf.Chabrier(*p).distribution.log_prob(masses[1]))(parameters),
    )


@pytest.mark.parametrize(
    "parameters",
    [(0.3, 0.4, -2.0, 0.01, 50), (0.01, 0.2, -3.0, 0.3, 50), (0.2, 0.5, -1.0, 2, 50), (0.2, 0.5, -2.3, 0.05, 0.8)],
)
def test_any_chabrier_form_matches_quadrature(parameters):
    centre, width, index, low, high = parameters

    def shape(m):
        return np.exp(-(np.log10(min(m, 1) / centre) ** 2) / (2 * width**2)) * max(m, 1) ** (index + 1) / m

    def area(end):
        return integrate.quad(shape, low, end, points=[np.clip(1, low, end)], epsabs=0)[0]

    q = np.array([0.01, 0.3, 0.7, 0.99])
    masses, log_prob, slope = map(np.asarray, chabrier(np.array(parameters), q))
    np.testing.assert_allclose([area(m) / area(high) for m in masses.tolist()], q, atol=1e-4)
    np.testing.assert_allclose(log_prob, [np.log(shape(m) / area(high)) for m in masses.tolist()], atol=1e-3)
    assert np.isfinite(slope).all()
    assert slope[4] == pytest.approx(-shape(high) / area(high), rel=1e-2, abs=1e-6)
