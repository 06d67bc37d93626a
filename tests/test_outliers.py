import jax
import numpy as np
import pytest

from jaxcluster._outliers import log_mixture

pytestmark = pytest.mark.light
USUAL = np.array([-3.0, 2.0, -500.0, -np.inf])
OUTLIER = -1.5
gradients = jax.jit(jax.vmap(jax.grad(log_mixture, (0, 1, 2)), (0, None, None)))


@pytest.mark.parametrize("fraction", [0.0, 1e-9, 0.3, 1.0])
def test_values_and_gradients(fraction, precision):
    density = (1 - fraction) * np.exp(USUAL) + fraction * np.exp(OUTLIER)
    with np.errstate(divide="ignore"):
        np.testing.assert_allclose(log_mixture(USUAL, OUTLIER, fraction), np.log(density), rtol=1e-6)
    by_usual, by_outlier, by_fraction = found = gradients(USUAL, OUTLIER, fraction)
    assert np.isfinite(found).all()
    np.testing.assert_allclose(by_usual[:2], (1 - fraction) * np.exp(USUAL[:2]) / density[:2], atol=1e-6)
    np.testing.assert_allclose(by_outlier[:2], fraction * np.exp(OUTLIER) / density[:2], atol=1e-6)
    np.testing.assert_allclose(by_fraction[:2], (np.exp(OUTLIER) - np.exp(USUAL[:2])) / density[:2], rtol=1e-5)


@pytest.mark.parametrize("fraction", [-0.1, 1.1, np.nan, np.inf])
def test_an_impossible_fraction(fraction):
    np.testing.assert_array_equal(log_mixture(USUAL, OUTLIER, fraction), -np.inf)
    np.testing.assert_array_equal(gradients(USUAL, OUTLIER, fraction), 0)
