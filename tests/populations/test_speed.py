"""What makes a fit quick changes none of its values: padding, thinning, and an accelerator's batches."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import softmax

import jaxcluster as jc
from jaxcluster import _devices
from jaxcluster import populations as pop
from jaxcluster._core.draws import values_at
from jaxcluster.populations.likelihood import log_prob

CUT = jc.completeness.HardCut("V", 21.0)
TRUTH = {"log_age": 10.0, "feh": -1.2, "distance_modulus": 14.0, "a_v": 0.3, "helium": 0.27}


def catalogue(grid, size, **changes):
    cluster = pop.Cluster(**TRUTH | changes)
    return pop.simulate(size, grid, cluster, size, err=0.02, completeness=CUT, field_stars=5).photometry


def terms_and_slope(like, stars):
    def total(age):
        terms = log_prob(like, pop.Cluster(**TRUTH | {"log_age": age}), stars)[:stars]
        return terms.sum(), terms

    (_, terms), slope = jax.jit(jax.value_and_grad(total, has_aux=True))(10.01)
    return terms, slope


@pytest.mark.light
def test_padding_and_an_accelerators_chunks_change_nothing(make_grid, monkeypatch):
    stars = catalogue(make_grid(), 150)
    mag = np.where(np.arange(len(stars))[:, None] % 7 == np.arange(3) * 3, np.nan, stars.mag)
    mag[:, 1] = stars.mag[:, 1]
    parallaxes = {"parallax": np.full(len(stars), 0.15), "parallax_err": np.full(len(stars), 0.1)}
    like = pop.Likelihood(make_grid(), jc.Photometry(stars.bands, mag, 0.02, **parallaxes), completeness=CUT)
    terms, slope = terms_and_slope(like, len(like))

    sizes, at_once = [], _devices.at_once
    monkeypatch.setattr(_devices, "device_memory", lambda: 16e9)
    monkeypatch.setattr(_devices, "at_once", lambda *args: sizes.append(at_once(*args)) or sizes[-1])
    padded = like._padded(20_000)
    padded_terms, padded_slope = terms_and_slope(padded, len(like))
    assert 4096 < max(sizes) <= 2 * len(padded)  # larger than a CPU's, and far from all that the memory would allow
    np.testing.assert_allclose(padded_terms, terms, atol=1e-4)
    np.testing.assert_allclose(padded_slope, slope, rtol=1e-4)


@pytest.mark.slow
def test_a_second_catalogue_compiles_nothing(make_grid):
    def analyse(stars, modulus):
        like = pop.Likelihood(make_grid(), stars, completeness=CUT)
        priors = {"distance_modulus": dist.Normal(modulus, 0.1), "a_v": modulus / 14 - 0.7, "helium": 0.27}
        fit = pop.fit(0, like, priors=priors, sampler="auto", starts=4)
        assert fit.log_likelihood["stars"].shape == (4, 500, len(stars))
        assert abs(fit.samples["log_age"].mean() - 10.0) < 3.5 * fit.samples["log_age"].std()
        pop.classify(like, fit)

    second = catalogue(make_grid(), 410, distance_modulus=14.0)
    analyse(catalogue(make_grid(), 230), 14.0)
    compiled = []

    def note(event, seconds, fun_name="", **_):
        compiled.extend([fun_name] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        analyse(second, 14.02)
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert not compiled


@pytest.mark.slow
def test_a_thinned_likelihood_shifts_no_mean():
    grid = jc.stellar.mist(["B", "V", "I"])
    cluster = pop.Cluster(8.0, 0.0, 10.0, 0.3, binary_fraction=0.4)  # young, since bright giants allow little thinning
    cut = jc.completeness.HardCut("V", 17.0)
    stars = pop.simulate(0, grid, cluster, 150, err=0.03, completeness=cut).photometry
    like = pop.Likelihood(grid, stars, completeness=cut, binaries=True)
    priors = {"log_age": dist.Normal(8.0, 0.05), "feh": dist.Normal(0.0, 0.05), "modes": 0.0}
    with pytest.warns(jc.JaxclusterWarning):  # that this is only an optimum
        fit = pop.fit(0, like, priors=priors, sampler="optimum", initial={"distance_modulus": 10.3}, starts=4)
    assert fit.settings["thinning"]["points"] < grid._stars.shape[-2] / 2
    assert pop.thinned(like, fit, tolerance=5.0).mass_ratios < like.mass_ratios

    # These draws are not those at which the error was measured. Weighted by the whole likelihood, they move little.
    terms = fit.log_likelihood["stars"][0]
    exact = np.array([like.log_prob(pop.Cluster(**values_at(fit, row))).sum() for row in range(len(terms))], float)
    change = softmax(exact - terms.sum(axis=1)) - 1 / len(terms)
    for draws in fit.samples.values():
        assert abs(change @ draws.ravel()) < 0.15 * draws.std()
