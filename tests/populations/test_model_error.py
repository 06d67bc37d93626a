import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster._resolved.curves import mass_ratios
from jaxcluster._resolved.integral import Integral
from jaxcluster._resolved.kernel import Pieces
from jaxcluster._resolved.selection import thin
from jaxcluster._resolved.star_blocks import StarBlocks
from jaxcluster.populations.problem import ClusterProblem

pytestmark = pytest.mark.light

IMF = jc.distributions.PowerLaw(-1.5, 0.4, 10.0)
CLUSTER = {"log_age": 8.82, "feh": 0.1, "distance_modulus": 8.0, "a_v": 0.8, "r_v": 4.0, "imf": IMF}
CLUSTER |= {"a_v_scatter": 0.03, "binary_fraction": 0.5}
CUT = jc.completeness.HardCut("V", 17.0)
ERR, RATIOS = 0.01, 8


@pytest.fixture(scope="module")
def mist():
    return jc.stellar.mist(["B", "V", "I"])


@pytest.fixture(scope="module")
def cluster(mist):
    return pop.Cluster(**CLUSTER, modes=np.linspace(1, -1, len(mist.modes)))


@pytest.fixture(scope="module")
def mock(mist, cluster):
    return pop.simulate(0, mist, cluster, 40_000, err=ERR)


def model_stars(grid, cluster, ratios):
    """Systems along the isochrone, in plain NumPy: their magnitudes, whole covariances and weights."""
    one = grid.isochrone(cluster.log_age, cluster.feh, modes=cluster.modes)
    dimming = [np.asarray(one.extinction(cluster.a_v + x, cluster.r_v), float) for x in (-0.1, 0, 0.1)]
    mag, dust = np.asarray(one.mag, float) + dimming[1] + 8, 0.03 * (dimming[2] - dimming[0]) / 0.2
    points = float(one.mass[0]) * 10 ** np.cumsum([0.0, *np.asarray(one.log_mass_step, float)])
    mass = (points[:-1, None] + np.diff(points)[:, None] * (np.arange(24) + 0.5) / 24).ravel()
    weight = np.repeat(np.diff(points), 24) * mass**-1.5 * (mass > 0.4)
    mass, weight = mass[weight > 0], weight[weight > 0] / weight.sum()

    def at(values, m):
        return np.transpose([np.interp(m, points, band) for band in np.asarray(values).T])

    parts = []
    for q, share in [(0.0, 1.0), *zip(*ratios, strict=True)]:
        first = 10 ** (-0.4 * at(mag, mass))
        second = 10 ** (-0.4 * at(mag, q * mass)) * np.minimum(q * mass / points[0], 1)[:, None] ** 4
        own = first / (first + second)
        shifts = own * at(one.scatter, mass), (1 - own) * at(one.scatter, q * mass), at(dust, mass)
        covariance = ERR**2 * np.eye(3) + sum(x[:, :, None] * x[:, None] for x in shifts)
        parts.append((-2.5 * np.log10(first + second), covariance, weight * share / 2))
    return [np.concatenate(x) for x in zip(*parts, strict=True)]


def test_the_likelihood_matches_a_sum_in_which_both_stars_of_a_pair_scatter(mist, cluster, mock):
    phot = mock.photometry.select(np.flatnonzero(mock.photometry.mag[:, 1] <= 17)[:60])
    mag, covariance, weight = model_stars(mist, cluster, mass_ratios(RATIOS))
    seen = weight @ special.ndtr((17 - mag[:, 1]) / np.sqrt(covariance[:, 1, 1]))
    precision, log_weight = np.linalg.inv(covariance), np.log(weight) - np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    chi2 = (np.einsum("ni,nij,nj->n", star - mag, precision, star - mag) for star in phot.mag)
    members = np.exp([special.logsumexp(log_weight - x / 2) for x in chi2]) / seen
    expected = np.log(0.95 * members + 0.05 / np.ptp(phot.mag, axis=0).prod())
    like = pop.Likelihood(mist, phot, completeness=CUT, binaries=True, mass_ratios=RATIOS)
    error = np.abs(like.log_prob(cluster) - expected)
    # A few giants are off by 0.1, where a piece of binaries is not straight or its two scatters are not parallel.
    assert np.percentile(error, 85) < 0.01
    assert error.max() < 0.3


@pytest.mark.parametrize("binary_fraction", [0.0, 1.0])
def test_the_simulator_draws_the_same_scatter(mist, cluster, binary_fraction):
    """In each system's colour, about that of exact isochrones at its own masses."""
    paired = pop.Cluster(**CLUSTER | {"binary_fraction": binary_fraction}, modes=cluster.modes)
    mock = pop.simulate(0, mist, paired, 20_000, err=ERR)
    one = mist.isochrone(cluster.log_age, cluster.feh, modes=cluster.modes)
    mag, dust = jax.jvp(lambda a_v: one.mag + one.extinction(a_v, 4.0), (0.8,), (0.03,))
    chosen = (mock.mass < 1.8) & (mock.mass_ratio >= 0.7 * binary_fraction)
    mass, ratio = mock.mass[chosen], mock.mass_ratio[chosen]

    def at(values, m):
        return np.transpose([np.interp(m, one.mass, band) for band in np.asarray(values).T])

    first, second = 10 ** (-0.4 * at(mag, mass)), 10 ** (-0.4 * at(mag, ratio * mass)) * (ratio > 0)[:, None]
    own = first / (first + second)
    shifts = own * at(one.scatter, mass), (1 - own) * at(one.scatter, ratio * mass), at(dust, mass)
    sd = np.sqrt(2 * ERR**2 + sum((x @ [1, 0, -1]) ** 2 for x in shifts))
    z = (mock.photometry.mag[chosen] + 2.5 * np.log10(first + second)) @ [1, 0, -1] / sd
    assert np.median(sd) > 1.2 * np.hypot(2**0.5 * ERR, np.median(shifts[2] @ [1, 0, -1]))
    assert stats.kstest(z, "norm").pvalue > 1e-3


def test_gradients_in_the_modes_and_r_v(mock, float64):
    grid = jc.stellar.mist(["B", "V", "I"])
    phot = mock.photometry.select(np.flatnonzero(mock.photometry.mag[:, 1] <= 17)[:60])
    like = pop.Likelihood(grid, phot, completeness=CUT, binaries=True, mass_ratios=1)

    @jax.jit
    @jax.value_and_grad
    def total(x, like):
        varied = {"r_v": x[0], "a_v_scatter": x[1], "error_floor": x[2], "log_age": x[3], "modes": x[4:]}
        return like.log_prob(pop.Cluster(**CLUSTER | varied)).sum()

    x = np.array([3.9, 0.03, 0.01, 8.83, *np.linspace(0.9, -0.8, len(grid.modes))])
    differences = [(total(x + h, like)[0] - total(x - h, like)[0]) / 2e-7 for h in 1e-7 * np.eye(x.size)]
    np.testing.assert_allclose(total(x, like)[1], differences, rtol=1e-4, atol=1e-3)
    assert total(np.append(7.0, x[1:]), like)[0] == -np.inf


def test_no_piece_is_skipped_however_widely_it_scatters():
    rng = np.random.default_rng(0)
    start = rng.uniform(10, 20, (40, 1)) + np.zeros(2)
    shift = 10 ** rng.uniform(-3, 0, (40, 1)) * [1.0, 0.5]
    err = 10 ** rng.uniform(-2.5, -1.5, (800, 2))
    mag = np.repeat(start, 20, 0) + 2 * rng.standard_normal((800, 1)) * np.repeat(shift, 20, 0)
    pieces = Pieces(*map(jnp.asarray, (start, 0 * start, np.full(40, -np.log(40)), np.zeros(40))), None, shift)
    floor = jnp.full(800, -5.0)
    found = jax.jit(lambda *x: Integral(*x, jnp.zeros(2), floor, None).log_density(floor)[0])(
        StarBlocks(mag, err), pieces
    )
    covariance = err[:, None, :, None] ** 2 * np.eye(2) + shift[:, :, None] * shift[:, None]
    offset = mag[:, None] - start
    chi2 = np.einsum("spi,spij,spj->sp", offset, np.linalg.inv(covariance), offset)
    density = np.mean(np.exp(-chi2 / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance)), axis=1)
    np.testing.assert_allclose(found, np.log(density + np.exp(-5)), atol=2e-3)


def test_a_completeness_on_true_magnitudes_keeps_the_stars_that_scatter_brightens():
    start, fade = np.linspace(19, 21, 9)[:, None], jc.completeness.Sigmoid("V", 20.0, 0.3)
    pieces = Pieces(start, 0 * start, np.zeros(9), np.zeros(9), None, 0 * start + 0.1)
    kept = jax.jit(lambda x: thin(x, lambda moved: jnp.tile(fade(moved.start[:, 0]), (4, 1))))(pieces)
    mag = start + 0.1 * stats.norm.ppf(np.arange(0.5, 10_000) / 10_000)
    chance = special.expit((20 - mag) / 0.3)
    mean = np.average(mag, axis=1, weights=chance)
    np.testing.assert_allclose(kept.log_density, np.log(chance.mean(axis=1)), atol=1e-3)
    np.testing.assert_allclose(kept.start[:, 0], mean, atol=5e-4)
    variance = np.average((mag - mean[:, None]) ** 2, axis=1, weights=chance)
    np.testing.assert_allclose(kept.model_scatter[:, 0], np.sqrt(variance), rtol=0.02)


def test_the_modes_are_fitted_by_default_and_r_v_on_request(mist, mock, make_grid):
    like = pop.Likelihood(mist, mock.photometry.select(slice(20)))
    usual = ClusterProblem.pose(like).settings()
    assert usual["priors"]["modes"] == [{"distribution": "Normal", "loc": 0.0, "scale": 1.0}] * len(mist.modes)
    assert usual["mode_names"] == list(mist.modes)
    assert "r_v" not in usual["priors"]
    held = ClusterProblem.pose(like, {"modes": 0.5, "r_v": 3.1}).settings()["fixed"]
    assert (held["modes"], held["r_v"]) == ([0.5] * len(mist.modes), pytest.approx(3.1))

    exact = pop.Likelihood(make_grid(), mock.photometry.select(slice(20)))
    for message, case in {
        "outside the extinction law": lambda: pop.fit(0, like, priors={"r_v": dist.Uniform(1.0, 4.0)}),
        "modes needs one prior or": lambda: pop.fit(0, like, priors={"modes": [0.0] * 50}),
        "modes needs one value, or": lambda: like.log_prob(pop.Cluster(9, 0, 8, 0, modes=[0.0] * 50)),
        "r_v = 9 is impossible": lambda: like.log_prob(pop.Cluster(9, 0, 8, 0, r_v=9)),
        "no model error": lambda: pop.fit(0, exact, priors={"modes": 0.0}),
        "R_V can't vary": lambda: pop.fit(0, exact, priors={"r_v": 3.0}),
    }.items():
        with pytest.raises(ValueError, match=message):
            case()
