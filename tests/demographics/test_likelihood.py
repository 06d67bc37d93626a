import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import logsumexp

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.completeness import Function, HardCut, Ramp

KNOTS = np.array([0.0, 1.0, 2.0])
THETA = np.array([-2.0, 5.0, -1.0, 8.0, 0.5])


def population(theta):
    return dg.MassIndependent(
        *theta[:4], extinction=jc.distributions.PiecewiseLinear(KNOTS, jnp.array([1, theta[4], 0.01]))
    )


def written_out(theta):
    """Eq. 18, with its Jacobian, in NumPy."""

    def log_density(log_mass, log_age, a_v):
        mass, age = 10**log_mass, 10**log_age
        per_mass_and_age = mass ** theta[0] * np.maximum(age, 10 ** theta[3]) ** theta[2]
        return (
            np.log(per_mass_and_age * mass * age * np.interp(a_v, KNOTS, [1, theta[4], 0.01])) - mass / 10 ** theta[1]
        )

    return log_density


def double_loop(library, phot, log_density, on_true=lambda mag: 1.0, passes=lambda mag, width: 1.0):
    """Eq. 9-11. `passes` is the chance that a library cluster passes a cut on observed magnitudes."""
    with np.errstate(divide="ignore"):
        log_weight = log_density(library.log_mass, library.log_age, library.a_v) - library.log_sampling_density
        log_weight = log_weight + np.log(on_true(library.mag))
    true = library.mag[:, [library.bands.index(band) for band in phot.bands]]
    result = []
    for mag, width in zip(phot.mag, np.maximum(phot.err, 0.05), strict=True):
        log_kernel = -sum(
            ((true[:, k] - mag[k]) / width[k]) ** 2 / 2 + np.log(np.sqrt(2 * np.pi) * width[k])
            for k in np.flatnonzero(np.isfinite(mag))
        )
        result.append(logsumexp(log_weight + log_kernel) - logsumexp(log_weight, b=passes(true, width)))
    return np.array(result)


def ramp(mag):
    return np.clip(-3 - mag[:, 1], 0, 1)


@jax.jit
@jax.value_and_grad
def total(theta, like):
    return like.log_prob(population(theta)).sum()


@pytest.mark.parametrize("theta", [THETA, [-1.0, 4.3, -0.3, 6.55, 2.0], [-2.8, 6.4, -2.0, 8.8, 0.05]])
def test_both_paths_match_a_double_loop(toy, like, theta):
    expected = double_loop(toy.library, toy.phot.select(slice(120)), written_out(theta), ramp)
    np.testing.assert_allclose(like.exact().log_prob(population(theta))[:120], expected, atol=2e-4)
    error = like.log_prob(population(theta))[:120] - expected
    assert np.abs(error).max() < 0.05
    assert error.std() < 0.01


def test_the_exact_path_takes_any_weights(toy, like):
    def wild(xp):
        return lambda m, t, a: xp.where(t > 9, -xp.inf, 30 * xp.sin(7 * m) - 20 * a * m)

    expected = double_loop(toy.library, toy.phot.select(slice(60)), wild(np), ramp)
    np.testing.assert_allclose(like.exact().log_prob(wild(jnp))[:60], expected, atol=1e-3)


@pytest.mark.parametrize(
    "own",
    [
        dg.MassDependent(-2.0, 5.0, 0.65, 7.5, extinction=dist.HalfNormal(0.5)),
        dg.MassIndependent(-2.0, np.inf, -1.0, 8.0, extinction=dist.Uniform(0.0, 1.5)),
        dg.MassIndependent(-2.0, 5.0, -1.0, 8.0, extinction=jc.distributions.PiecewiseLinear([0, 0.7, 2], [3, 1, 1])),
        lambda m, t, a: -((m - 3 - 0.2 * (t - 8)) ** 2) - a * (t - 6) / 2,
    ],
)
def test_the_fast_path_takes_other_populations(like, own):
    error = like.log_prob(own) - like.exact().log_prob(own)
    assert np.quantile(np.abs(error), 0.98) < 0.02


def test_a_higher_resolution_is_closer(toy, like):
    finer = dg.Likelihood(toy.library, toy.phot, completeness=toy.ramp, resolution=2)
    steep = population([-1.0, 4.0, -2.0, 7.0, 0.5])
    exact = like.exact().log_prob(steep)
    assert np.std(finer.log_prob(steep) - exact) < np.std(like.log_prob(steep) - exact) / 2


def test_gradients_match_finite_differences(toy, float64):
    like = dg.Likelihood(
        toy.library.select(np.arange(40_000)),
        toy.phot.select(slice(64)),
        completeness=toy.ramp,
        tolerance=1e-12,
    )
    theta = THETA + 0.03
    for path in (like, like.exact()):
        expected = [(total(theta + step, path)[0] - total(theta - step, path)[0]) / 2e-7 for step in 1e-7 * np.eye(5)]
        np.testing.assert_allclose(total(theta, path)[1], expected, rtol=1e-5, atol=1e-5)


def test_float32_gradients_agree_between_the_paths(like):
    theta = THETA + 0.2
    np.testing.assert_allclose(total(theta, like)[1], total(theta, like.exact())[1], rtol=0.05, atol=0.5)


def test_finite_across_the_prior_and_minus_infinity_beyond(like):
    for theta in np.random.default_rng(0).uniform([-4, 2, -3, 6, 0], [0, 6.5, 0, 10, 3], (200, 5)):
        value, gradient = total(theta, like)
        assert np.isfinite([value, *gradient]).all()
    for path in (like, like.exact()):
        assert total(np.array([-2, 5, -1, 8, -1.0]), path)[0] == -np.inf
        assert total(np.array([np.nan, 5, -1, 8, 1.0]), path)[0] == -np.inf
    assert (like.log_prob(dg.MassDependent(-2, 5, -0.1, 7, extinction=None)) == -np.inf).all()
    assert (like.log_prob(population(THETA), outlier_fraction=1.5) == -np.inf).all()


def test_fields_with_their_own_bands_distances_and_cuts(toy):
    near = toy.phot.select(toy.phot.mag[:, 1] < -4.5).select(slice(80))
    far = jc.Photometry(["I", "V"], toy.phot.mag[80:160, :0:-1], toy.phot.err[80:160, :0:-1])
    apparent = jc.Photometry(far.bands, far.mag + 30, far.err)
    like = dg.Likelihood(
        toy.library, [dg.Field(near, HardCut("V", -4.5)), dg.Field(apparent, Ramp("V", 26.0, 27.0), 30.0)]
    )

    def passes(mag, width):
        return stats.norm.cdf(-4.5, mag[:, 1], width[1])

    g = written_out(THETA)
    expected = np.concatenate(
        [double_loop(toy.library, near, g, passes=passes), double_loop(toy.library, far, g, ramp)]
    )
    np.testing.assert_allclose(like.exact().log_prob(population(THETA)), expected, atol=3e-4)
    np.testing.assert_allclose(like.log_prob(population(THETA)), expected, atol=0.05)

    galaxy = toy.galaxy(np.random.default_rng(1), 10**6)
    scattered = galaxy[:, 1] + np.resize(near.err[:, 1], len(galaxy)) * np.random.default_rng(2).standard_normal(
        len(galaxy)
    )
    fraction = like.observed_fraction(
        dg.MassIndependent(*THETA[:4], extinction=jc.distributions.PiecewiseLinear([0, 2], [1, 0]))
    )
    np.testing.assert_allclose(fraction, [np.mean(scattered < -4.5), ramp(galaxy).mean()], rtol=0.04)
    np.testing.assert_allclose(
        like.log_prob_count(np.array([70.0, 95.0])), stats.poisson.logpmf(80, [70, 95]), atol=1e-4
    )
    assert like.log_prob_count(150.0) == pytest.approx(stats.poisson.logpmf(160, 150), abs=1e-4)
    assert like.log_prob_count(-1.0) == -np.inf


@pytest.mark.parametrize("on", ["true", "observed"])
def test_the_density_integrates_to_one(toy, on):
    mag = np.arange(-16, -3.0 if on == "observed" else -1.5, 0.05)[:, None] + 0.025
    cut = Ramp("V", -4.0, -3.0, on=on)
    like = dg.Likelihood(toy.library, jc.Photometry(["V"], mag, 0.3), completeness=cut, bandwidth=0.05)
    assert np.exp(like.log_prob(population(THETA))).sum() * 0.05 == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(("err", "bandwidth", "width"), [(0.02, None, 0.05), (0.12, None, 0.12), (0.12, 0.05, 0.13)])
def test_the_kernel_is_the_error_unless_that_is_small_or_a_bandwidth_is_given(toy, err, bandwidth, width):
    mag = np.linspace(-8, -5, 5)[:, None]
    like = dg.Likelihood(toy.library, jc.Photometry("V", mag, err), bandwidth=bandwidth, method="exact")
    expected = double_loop(toy.library, jc.Photometry("V", mag, width), written_out(THETA))
    np.testing.assert_allclose(like.log_prob(population(THETA)), expected, atol=2e-4)


def test_a_cut_in_colour_on_observed_magnitudes(toy):
    rows = toy.phot.mag[:, 1] - toy.phot.mag[:, 2] > 0.5
    phot = jc.Photometry(toy.phot.bands, toy.phot.mag[rows][:40], np.linspace(0.1, 0.3, 40)[:, None] * np.ones(3))
    like = dg.Likelihood(
        toy.library,
        phot,
        completeness=Function(["V", "I"], lambda v, i: v - i > 0.5, on="observed"),
        method="exact",
    )

    def passes(mag, width):
        return stats.norm.sf(0.5, mag[:, 1] - mag[:, 2], np.hypot(width[1], width[2]))

    expected = double_loop(toy.library, phot, written_out(THETA), passes=passes)
    np.testing.assert_allclose(like.log_prob(population(THETA)), expected, atol=2e-3)


def test_unexplained_clusters_are_reported_and_steer_nothing(toy, like):
    strange = [[-20.0, -8, 5], [-25, -25, -25]]
    phot = jc.Photometry(
        toy.phot.bands, np.vstack([strange, toy.phot.mag]), np.vstack([np.full((2, 3), 0.1), toy.phot.err])
    )
    with pytest.warns(jc.JaxclusterWarning, match="cannot explain 2 of"):
        spoiled = dg.Likelihood(toy.library, phot, completeness=toy.ramp)
    assert np.flatnonzero(spoiled.unexplained).tolist() == [0, 1]
    seen = toy.library.mag[ramp(toy.library.mag) > 0]
    nearest = [np.nansum((seen - phot.mag[i]) ** 2 / phot.err[i] ** 2, axis=1).min() for i in range(40)]
    np.testing.assert_allclose(spoiled.nearest_chi2[:40], nearest, rtol=1e-3, atol=1e-3)
    (value, gradient), (_, clean) = total(THETA, spoiled), total(THETA, like)
    assert np.isfinite(value)
    np.testing.assert_allclose(gradient, clean, atol=1e-3)

    volume = np.where(np.isnan(phot.mag), 1, np.nanmax(phot.mag, axis=0) - np.nanmin(phot.mag, axis=0) + 1).prod(axis=1)
    mixture = 0.9 * np.append([0, 0], np.exp(like.log_prob(population(THETA)))) + 0.1 / volume
    np.testing.assert_allclose(spoiled.log_prob(population(THETA), outlier_fraction=0.1), np.log(mixture), atol=1e-4)


def test_no_host_callback_and_no_large_constant(like):
    for path in (like, like.exact()):
        program = jax.export.export(total, platforms=["cuda"])(THETA, path).mlir_module()
        assert "custom_call" not in program
        assert len(program) < 10**6


def shifted(phot, by):
    return jc.Photometry(phot.bands, phot.mag + by, phot.err)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: {"photometry": jc.Photometry(["U", "V", "J"], t.phot.mag, t.phot.err)},
            "library lacks the band 2MASS_J",
        ),
        (lambda t: {"completeness": Ramp("B", -4.0, -3.0)}, "library lacks the band Bessell_B"),
        (lambda t: {"photometry": shifted(t.phot, 30)}, "look apparent"),
        (lambda t: {"distance_modulus": 25.0}, "subtracted twice"),
        (lambda t: {"completeness": Ramp("V", 24.0, 25.0)}, "looks apparent"),
        (lambda t: {"photometry": shifted(t.phot, 30), "distance_modulus": 30}, "zero for every cluster"),
        (lambda t: {"completeness": HardCut("V", -6.0)}, "lie where the completeness is zero"),
        (lambda t: {"completeness": HardCut("U", 0.0)}, "not measured in Bessell_U"),
        (lambda t: {"completeness": Function("V", lambda v: 100 * (v < -3))}, "between 0 and 1"),
        (lambda t: {"photometry": shifted(t.phot, [-8, 0, -8])}, "nothing like"),
        (lambda t: {"photometry": [], "completeness": None}, "empty"),
        (lambda t: {"photometry": [dg.Field(t.phot)]}, "its own completeness"),
        (lambda t: {"bandwidth": -0.1}, "bandwidth"),
        (lambda t: {"method": "quick"}, "method"),
    ],
)
def test_bad_input_names_the_cause(toy, change, message):
    with pytest.raises(ValueError, match=message):
        dg.Likelihood(toy.library, **{"photometry": toy.phot, "completeness": toy.ramp, **change(toy)})


def test_dust_beyond_the_library_is_refused(like):
    with pytest.raises(ValueError, match=r"outside the library, whose A_V runs from 0\.00 to 2\.00"):
        like.log_prob(dg.MassIndependent(-2, 5, -1, 8, extinction=dist.Uniform(0.0, 4.0)))


@pytest.mark.parametrize(
    ("log_mass", "message"),
    [([3.0, np.nan], "not finite in row 1"), ([1e3, 1e4], "log10 solar masses"), ([3.0], "shape")],
)
def test_bad_libraries(log_mass, message):
    with pytest.raises(ValueError, match=message):
        dg.Library(["V"], [[-5.0], [-6.0]], log_mass, [7, 8], [0, 1], [0, 0])


def test_a_subclass_is_taken_at_its_word(like):
    class Steeper(dg.MassIndependent):
        def __call__(self, log_mass, log_age, a_v):
            return super().__call__(log_mass, log_age, a_v) - np.log(10) * log_mass

    expected = like.log_prob(dg.MassIndependent(-2.5, 5, -1, 8, extinction=None))
    np.testing.assert_allclose(like.log_prob(Steeper(-1.5, 5, -1, 8, extinction=None)), expected, atol=1e-3)


def test_many_populations_need_vmap(like):
    with pytest.raises(ValueError, match="vmap"):
        like.log_prob(dg.MassIndependent(np.array([-2.0, -1.0]), 5, -1, 8, extinction=None))
