"""A completeness learned from artificial objects, and the reading of their tables."""

import jax
import numpy as np
import pytest
from scipy.special import erf, expit

import jaxcluster as jc
from jaxcluster.completeness import Learned, Table
from jaxcluster.io import read_recovery

pytestmark = pytest.mark.light

BANDS = ["B", "V", "I"]


def draw(rng, count):
    v = rng.uniform(20, 27, count)
    colour = rng.uniform(-0.3, 1.5, count)
    return np.column_stack([v + colour, v, v - colour - rng.normal(0, 0.2, count)])


def truth(mag):
    """Crowding loses a tenth, and the rest must be found in both B and I."""
    b, _, i = mag.T
    return 0.9 * expit((24.5 - b) / 0.25) * expit((23.8 - i) / 0.3)


def rms(completeness, mag, expected):
    return np.sqrt(np.mean((completeness(*mag.T) - expected) ** 2))


@pytest.fixture(scope="module")
def tests():
    rng = np.random.default_rng(0)
    mag = draw(rng, 6000)
    return mag, rng.random(len(mag)) < truth(mag)


@pytest.fixture(scope="module")
def learned(tests):
    return Learned.from_artificial(BANDS, *tests)


def test_it_finds_a_known_function_better_than_one_band_can(tests, learned):
    mag = draw(np.random.default_rng(1), 5000)
    error = rms(learned, mag, truth(mag))
    one_band = Table.from_artificial("V", tests[0][:, 1], tests[1])
    assert error < 0.03
    assert error < rms(one_band, mag[:, [1]], truth(mag)) / 2


def test_nothing_is_extrapolated(learned):
    colours = np.array([0.5, 0.0, -0.5])
    assert learned(*(15 + colours)) == learned(*(-5 + colours)) == pytest.approx(0.9, abs=0.05)
    assert learned(*(29 + colours)) == learned(np.inf, np.inf, np.inf) == 0
    other = np.arange(3) != learned.reference
    assert learned(*(23 + 5 * other)) == learned(*(23 + 50 * other))


def test_it_broadcasts_and_passes_through_jit_and_grad(learned):
    assert learned(np.full((2, 1), 24.0), np.full(3, 23.5), 23.0).shape == (2, 3)
    slope = jax.jit(jax.grad(lambda shift, f: f(24.5 + shift, 23.7 + shift, 22.9 + shift)))(0.0, learned)
    steps = truth(np.array([24.5, 23.7, 22.9]) + np.array([[-0.01], [0.01]]))
    assert slope == pytest.approx(np.diff(steps).item() / 0.02, rel=0.3)


def test_artificial_stars_in_any_order_give_the_same_function(tests):
    mag, recovered = (x[:500] for x in tests)
    residual = np.zeros_like(mag)
    residual[~recovered, 1] = np.nan
    from_stars = Learned.from_artificial(jc.ArtificialStars(BANDS, mag[::-1], residual[::-1]))
    np.testing.assert_array_equal(from_stars(*mag.T), Learned.from_artificial(BANDS, mag, recovered)(*mag.T))


def test_a_sharp_edge_in_one_band():
    mag = np.linspace(-9, -4, 400)
    np.testing.assert_allclose(Learned.from_artificial("V", mag, mag < -6)([-8, -6.2, -5.8]), [1, 1, 0], atol=0.01)


def test_it_is_saved_whole(learned, tests, tmp_path):
    mag, _ = tests
    properties = np.random.default_rng(0).uniform(2, 8, (3, len(mag)))
    library = jc.demographics.Library(BANDS, mag - 30, *properties, np.zeros(len(mag)))
    phot = jc.Photometry(BANDS, mag[mag[:, 1] < 23][:5], 0.2, position=np.full((5, 2), 12.5))
    like = jc.demographics.Likelihood(library, phot, completeness=learned, distance_modulus=30)
    jc.save(like, tmp_path / "like.h5")
    (field,) = jc.load(tmp_path / "like.h5").fields
    np.testing.assert_array_equal(field.completeness(*mag.T), learned(*mag.T))
    np.testing.assert_array_equal(field.photometry.position, phot.position)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda mag, found: (mag.T, found), r"shape \(6000, 3\)"),
        (lambda mag, found: (np.where(mag == mag[7, 1], np.nan, mag), found), "Row 7 has the magnitude nan"),
        (lambda mag, found: (mag, found * 0.5), "has 0.5"),
        (lambda mag, found: (mag[:50], found[:50]), "too few"),
        (lambda mag, found: (mag[found], found[found]), "as many lost"),
        (lambda mag, found: (mag, ~found), "True or 1 for a recovered one"),
    ],
)
def test_bad_tests_are_refused(tests, spoil, message):
    with pytest.raises(ValueError, match=message):
        Learned.from_artificial(BANDS, *spoil(*tests))


def test_tests_that_stop_too_soon_are_warned_of(tests):
    bright = np.flatnonzero(tests[0][:, 1] < 22.5)[:400]
    with pytest.warns(jc.JaxclusterWarning, match="still recovered"):
        Learned.from_artificial(BANDS, *(x[bright] for x in tests))


HST = ["F336W", "ACS_F555W"]


@pytest.mark.parametrize(
    "text",
    [
        "id,F555W,F336W,recovered\n1,22.5,21.5,1\n2,25.5,24.5,0\n",
        "mag_F336W;mag_F555W;Detected\n21,5;22,5;TRUE\n24,5;25,5;FALSE\n",
        "F336W F555W F336W_in F555W_in detected\n21.6 22.4 21.5 22.5 1.0\n99 99 24.5 25.5 0.0\n",
        "F336W_IN F555W_IN F336W_VEGA F555W_VEGA\n21.5 22.5 21.6 22.4\n24.5 25.5 99.999 25.4\n",
        "21.5 22.5 0.1 -0.1\n24.5 25.5 99.99 99.99\n",
    ],
)
def test_tables_of_artificial_clusters(tmp_path, text):
    (path := tmp_path / "tests.csv").write_text(text)
    bands, mag, recovered = read_recovery(path, HST)
    assert bands == ("WFC3_UVIS_F336W", "ACS_WFC_F555W")
    assert (mag.tolist(), recovered.tolist()) == ([[21.5, 22.5], [24.5, 25.5]], [True, False])


def test_a_band_that_was_not_tested_is_left_out():
    with pytest.warns(jc.JaxclusterWarning, match="no column for WFC3_UVIS_F336W"):
        assert read_recovery({"F555W": [22.5], "recovered": [True]}, HST).bands == ("ACS_WFC_F555W",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F336W,F555W,x,ok\n21.5,22.5,3,1\n", "no column `recovered`"),
        ("F336W,F555W,recovered\n21.5,22.5,1\n21.5,22.5,0.7\n", "line 3, column recovered: '0.7'"),
        ("F336W,F555W,recovered\n21.5,,1\n", "line 2, column F555W: this is no input"),
        ("m1,m2,recovered\n21.5,22.5,1\n", "no input magnitudes.*It has m1, m2"),
        ("F336W,F555W,mag_F555W,recovered\n21.5,22.5,22.4,1\n", "F555W and mag_F555W"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, text, message):
    (path := tmp_path / "tests.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_recovery(path, HST)


def test_against_a_published_network(data):
    """Tang et al.'s completeness of NGC 628, on artificial clusters with the colours of its real ones."""
    folder = data / "data/clusters"
    weights = dict(np.load(folder / "ngc628c_completeness_network.npz"))

    def published(mag):
        x = (mag - weights["mean"]) / weights["scale"]
        for layer in "01":
            x = x @ weights[f"w{layer}"].T + weights[f"b{layer}"]
            x = x * (1 + erf(x / np.sqrt(2))) / 2
        return expit(x @ weights["w2"].T + weights["b2"])[:, 0]

    phot = jc.read_photometry(next(folder.glob("*_ngc628-c_*.tab")))
    real = phot.mag[(phot.err < 0.3).all(axis=1)]
    rng = np.random.default_rng(0)
    colours = rng.choice(real - real[:, [3]], 10_000) + rng.normal(0, 0.1, (10_000, 5))
    tried, fresh = np.split(rng.uniform(19.5, 26, (10_000, 1)) + colours, 2)
    learned = Learned.from_artificial(phot.bands, tried, rng.random(len(tried)) < published(tried))
    assert rms(learned, fresh, published(fresh)) < 0.035
    assert learned(*(fresh[fresh[:, 3] > 24] + 2).T).max() < 0.02  # beyond the tests in V
