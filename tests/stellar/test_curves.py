"""Bands' own curves, and the emission lines that meet them."""

import equinox as eqx
import numpy as np
import pytest
from astropy.io import fits
from sedpy import observate

from jaxcluster import stellar
from jaxcluster.bands import canonical, columns
from jaxcluster.stellar._passbands import SEDPY_CURVES
from jaxcluster.stellar.corrections import Corrections, pivot_wavelength
from jaxcluster.stellar.filters import sedpy_data

pytestmark = pytest.mark.light

C = 2.99792458e18
H_ALPHA = 6564.6


def gaussian_band(centre, sigma):
    """A narrow band, tabulated far beyond itself as observatories do."""
    wavelength = np.arange(3000.0, 11000.0, 0.25)
    return stellar.Band("narrow", wavelength, 0.3 * np.exp(-0.5 * ((wavelength - centre) / sigma) ** 2))


def test_a_line_in_a_top_hat():
    band = stellar.Band("hat", [6550, 6580], [0.4, 0.4])
    response = Corrections(band).line_response([6549, H_ALPHA, 6585])[:, 0]
    np.testing.assert_allclose(response, [0, H_ALPHA / (C * np.log(6580 / 6550)), 0], rtol=1e-6)


def test_lines_on_and_beside_a_narrow_band():
    sigma = 8.0
    lines = H_ALPHA + sigma * np.array([-1.0, 0.0, 0.3, 2.6, 20.0])
    expected = np.exp(-0.5 * ((lines - H_ALPHA) / sigma) ** 2) * lines * H_ALPHA / (C * sigma * np.sqrt(2 * np.pi))
    response = Corrections(gaussian_band(H_ALPHA, sigma)).line_response(lines)[:, 0]
    np.testing.assert_allclose(response, expected, atol=1e-3 * expected.max())


@pytest.mark.parametrize(
    ("name", "line"), [("WFC3_UVIS_F555W", 5008.0), ("WFC3_UVIS_F475W", 4862.7), ("WFC3_IR_F110W", 12821.6)]
)
def test_shipped_bands_against_sedpy(name, line):
    theirs = observate.Filter(SEDPY_CURVES[name])
    wavelength = np.arange(3000.0, 20000.0, 0.1)
    flux = np.exp(-0.5 * ((wavelength - line) / 0.5) ** 2) / (0.5 * np.sqrt(2 * np.pi))
    ours = -2.5 * np.log10(Corrections(name).line_response(line).item() / 3631e-23)
    assert ours == pytest.approx(theirs.ab_mag(wavelength, flux), abs=0.003)
    assert pivot_wavelength(name) == pytest.approx(theirs.wave_pivot, rel=1e-3)


def test_a_grid_without_curves_falls_back_on_smooth_ones():
    table = Corrections(["V", "WFC3_IR_F160W"])
    old = eqx.tree_at(lambda c: c.curves, table, None)
    lines = [5500.0, 15500.0]
    np.testing.assert_allclose(old.line_response(lines), table.line_response(lines), rtol=0.02)


def test_a_band_with_no_curve_sees_no_line():
    stars = np.ones((1, 1, 2))
    grid = stellar.IsochroneGrid(
        ["V", "mine"],
        log_age=[9.0],
        feh=[0.0],
        mass=stars * [1, 2],
        log_teff=3.8 * stars,
        log_g=4 * stars,
        log_l=stars,
        mag=np.ones((1, 1, 2, 2)),
        extinction={"mine": 1.0},
    )
    known, unknown = grid._corrections.line_response(5500.0)[0]
    assert known > 0 and unknown == 0


def test_a_narrow_bands_zero_point_has_vegas_balmer_line():
    band = gaussian_band(H_ALPHA, 8.0)
    theirs = observate.Filter(data=(band.wavelength, band.throughput))
    vega = fits.getdata(sedpy_data() / "alpha_lyr_stis_011.fits")  # sedpy's own default is an older spectrum
    flux = np.interp(band.wavelength, vega["WAVELENGTH"], vega["FLUX"])
    assert stellar.ab_offset(band) == pytest.approx(theirs.ab_mag(band.wavelength, flux), abs=0.005)


def test_a_bare_infrared_name_is_kept_and_served_by_wfc3():
    assert (canonical("F160W"), canonical("wfc3/ir f160w")) == ("F160W", "WFC3_IR_F160W")
    np.testing.assert_array_equal(Corrections("F160W").values, Corrections("WFC3_IR_F160W").values)
    assert columns(["WFC3_IR_F160W", "F110W"], ["WFC3_IR_F110W", "F160W"], "grid") == [1, 0]


def test_the_pivot_of_an_unknown_or_ambiguous_band_is_none():
    assert [pivot_wavelength(name) for name in ("mine", "F555W", "B-V")] == [None] * 3
