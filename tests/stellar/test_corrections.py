import jax
import numpy as np
import pytest

from jaxcluster import stellar
from jaxcluster.bands import canonical
from jaxcluster.stellar import _tables, synthetic, tabulate
from jaxcluster.stellar._atmospheres import kurucz
from jaxcluster.stellar._passbands import SEDPY_CURVES
from jaxcluster.stellar.corrections import Corrections
from jaxcluster.stellar.extinction import Law, cardelli, dimming

pytestmark = pytest.mark.light

SUN = 0.0, np.log10(5772), 4.44


@pytest.fixture(scope="module")
def spectra(data):
    return kurucz.read(data / "data/atmospheres/ck03_odfnew.h5")


def test_all_bands_are_shipped_under_their_canonical_names():
    bands = stellar.available_bands()
    counts = {"WFC3_": 77, "ACS_": 13, "NIRCAM_": 29, "Roman_": 8, "LSST_": 6, "Euclid_": 4, "DECam_": 6, "GALEX_": 2}
    assert {family: sum(band.startswith(family) for band in bands) for family in counts} == counts
    assert tuple(map(canonical, bands)) == bands


def test_the_sun():
    # Willmer (2018), and the Gaia DR3 documentation for G.
    expected = {"U": 5.61, "B": 5.44, "V": 4.81, "I": 4.10, "J": 3.67, "Ks": 3.27, "Gaia_G_EDR3": 4.66}
    np.testing.assert_allclose(4.74 - Corrections(expected)(*SUN)[0], list(expected.values()), atol=0.07)


def test_ab_offsets():
    # Blanton & Roweis (2007), table 1; and for B, V and I, in which they have Vega at 0, Willmer (2018), table 3.
    expected = {"U": 0.79, "B": -0.13, "V": -0.01, "I": 0.41, "SDSS_u": 0.91, "SDSS_r": 0.16, "J": 0.91, "Ks": 1.85}
    np.testing.assert_allclose([stellar.ab_offset(band) for band in expected], list(expected.values()), atol=0.035)


def test_the_law_against_its_papers_table():
    x = np.array([2.78, 1.82, 1.43, 1.11, 0.80, 0.46])
    np.testing.assert_allclose(cardelli(1e4 / x), [1.569, 1.0, 0.751, 0.479, 0.282, 0.114], atol=0.003)
    assert np.abs(np.diff(cardelli(np.geomspace(1000, 3e4, 20000), 2.5))).max() < 0.01


def test_extinction_ratios_against_base9():
    bands = ["F275W", "F336W", "F438W", "WFC3_F555W", "WFC3_F814W", "F435W", "ACS_F555W", "ACS_F814W"]
    ratios = Corrections(bands)(0.0, np.log10(6500), 4.3)[1]
    np.testing.assert_allclose(ratios, [2.025, 1.675, 1.341, 1.041, 0.598, 1.339, 1.031, 0.597], rtol=0.035)


@pytest.mark.parametrize("name", ["WFC3_UVIS_F275W", "Bessell_V", "Gaia_G_EDR3", "NIRCAM_F444W"])
def test_a_band_from_its_curve_matches_the_shipped_one(name):
    band = stellar.Band.from_sedpy(SEDPY_CURVES[name], name)  # its name sets its zero point
    table = Corrections(name)
    error = np.abs(Corrections(band).values - table.values)[:, np.asarray(table.axes[1]) > np.log10(4999)]
    assert error.max() < 0.025
    assert stellar.ab_offset(band) == pytest.approx(stellar.ab_offset(name), abs=0.01)


def test_r_v_changes_the_ratios_as_the_law_does():
    narrow = stellar.Band("narrow", np.array([4300, 4400, 4500]), np.array([0, 1, 0]))
    for r_v in (2.5, 5.0):
        ratios = Corrections([narrow, "F336W"], Law(r_v=r_v))(*SUN)[1]
        np.testing.assert_allclose(ratios, cardelli([4400, 3360], r_v), rtol=0.015)


def test_the_hottest_stars_tend_to_rayleigh_jeans():
    slope = np.diff(Corrections("Ks")(0.0, np.array([5.5, 5.9]), 7.0)[:, 0, 0]) / 0.4
    assert slope[0] == pytest.approx(-7.5, abs=0.05)  # flux goes as T, of T^4 in all


@pytest.mark.parametrize("own", [3.1, 4.0])
def test_a_fitted_r_v_gives_the_dust_of_a_grid_built_with_it(own):
    stars = np.ones((1, 1, 3))
    arrays = {"mass": stars * [1, 2, 3], "log_teff": stars * [3.7, 3.8, 4.3], "log_g": 4.3 * stars, "log_l": stars}

    def isochrone(r_v):
        grid = stellar.IsochroneGrid(["F275W", "B", "Gaia_G_EDR3", "Ks"], log_age=[9], feh=[-0.5], r_v=r_v, **arrays)
        return grid.isochrone(9.0, -0.5)

    free = isochrone(own)
    np.testing.assert_allclose(free.extinction(2.0, r_v=own), free.extinction(2.0), atol=1e-5)
    for r_v in (2.5, 5.0):
        np.testing.assert_allclose(free.extinction(2.0, r_v=r_v), isochrone(r_v).extinction(2.0), rtol=0.01)
    step = (free.extinction(2.0, 3.55) - free.extinction(2.0, 3.45)) / 0.1
    np.testing.assert_allclose(jax.jacfwd(free.extinction, 1)(2.0, 3.5), step, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Corrections(["Kepler"]), "lacks the band Kepler.*Band"),
        (lambda: Corrections(["V"], Law(r_v=0.3)), "r_v"),
        (lambda: Corrections(["V"], Law("smc", 2.7)), "own R_V"),
        (lambda: Corrections(stellar.Band("x", [0.5, 0.6], [1, 1])), "Angstrom"),
        (lambda: stellar.Band("x", [5000, 6000], [1, -1]), "negative"),
        (lambda: stellar.Band.from_sedpy("nothing"), "no curve"),
    ],
)
def test_bad_bands(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_against_an_independent_computation(data, spectra):
    table = np.genfromtxt(data / "reference/bolometric_corrections.txt.gz", names=True, skip_header=1)
    table = table[(table["afe"] == 0) & (table["teff"] >= 5500)]  # cooler stars are not Castelli & Kurucz's
    bands = [band for band in table.dtype.names[4:] if "F438W" not in band]  # its curve there is a reconstruction
    ours = Corrections(bands)(table["feh"], np.log10(table["teff"]), table["logg"])[:, 0]
    # That table has Vega at 0 in every band.
    vega = [synthetic.vega_ab_magnitude(spectra, stellar.Band.from_sedpy(SEDPY_CURVES[band], "x")) for band in bands]
    ours += np.array(vega) - [stellar.ab_offset(band) for band in bands]
    np.testing.assert_allclose(ours, np.transpose([table[band] for band in bands]), atol=0.01)


@pytest.mark.slow
def test_the_shipped_table_is_what_the_command_computes(data, tmp_path):
    tabulate.main([str(data / "data/atmospheres/ck03_odfnew.h5"), "--out", str(tmp_path / "table.npz")])
    with np.load(tmp_path / "table.npz") as fresh:
        np.testing.assert_allclose(fresh["curves"], _tables.array("curves"), rtol=1e-6)
        # Not GALEX's FUV, in which cool stars have nothing but rounding errors.
        for name in {"ionising", *stellar.available_bands()} - {"GALEX_FUV"}:
            new, shipped = _tables.unpack(fresh[name]), _tables.unpack(_tables.array(name))
            np.testing.assert_allclose(new, shipped, atol=0.0011, err_msg=name)


@pytest.mark.parametrize("name", ["WFC3_UVIS_F275W", "Bessell_B", "Gaia_G_EDR3"])
def test_dimming_against_reddened_spectra(name, spectra):
    weights = synthetic.photon_weights(stellar.Band.from_sedpy(SEDPY_CURVES[name], name), spectra.wavelength)
    hot = spectra.teff >= 6000
    flux = spectra.flux[spectra.feh == 0, hot, spectra.log_g == 4]
    ratios = Corrections(name)(0.0, np.log10(spectra.teff[hot]), 4.0)[:, 1:, 0]
    for a_v in (0.3, 2.0, 3.5):
        direct = -2.5 * np.log10(
            (flux * 10 ** (-0.4 * a_v * cardelli(spectra.wavelength))) @ weights / (flux @ weights)
        )
        np.testing.assert_allclose(dimming(*ratios.T, a_v), direct, atol=0.02)


def test_fitzpatricks_law_passes_through_the_anchors_of_its_paper():
    wavelength = np.array([26500, 12200, 6000, 5470, 4670, 4110, 2700, 2600.0])
    per_reddening = [0.265, 0.829, 2.688, 3.055, 3.806, 4.315, 6.265, 6.591]  # Fitzpatrick (1999), table 3
    np.testing.assert_allclose(3.1 * Law("fitzpatrick")(wavelength), per_reddening, atol=0.01)


def test_the_other_laws_match_their_papers():
    from sedpy.attenuation import calzetti

    wavelength = np.geomspace(1250, 21000, 30)
    np.testing.assert_allclose(Law("starburst")(wavelength), calzetti(wavelength), atol=2e-3)
    # The measured averages of Gordon et al. (2003), table 4, at 3.375, 4.625 and 5.875 per micron.
    np.testing.assert_allclose(Law("smc")(1e4 / np.array([3.375, 4.625, 5.875])), [2.000, 3.161, 4.013], rtol=0.04)
    assert Law("lmc")(2175.0) > 1.1 * np.mean(Law("lmc")(np.array([1800.0, 2600.0])))
    for name in ("lmc", "smc"):
        assert np.all(np.diff(Law(name)(np.geomspace(2400, 50000, 500))) < 0)
