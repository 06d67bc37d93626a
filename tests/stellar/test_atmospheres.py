"""The uncalibrated corrections against other authors', and the limits of the models."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import interpn

import jaxcluster as jc
from jaxcluster.stellar import _tables
from jaxcluster.stellar.corrections import Corrections

pytestmark = pytest.mark.light

READERS = Path(__file__).parents[2] / "benchmarks/shared_parts/published_corrections.py"
published = SimpleNamespace(**runpy.run_path(str(READERS)))
M_GIANTS = np.array([3000.0, 3200.0, 3500.0, 3750.0, 4000.0])


def ours(band, teff, log_g):
    return np.asarray(Corrections(band)(0.0, np.log10(teff), log_g))[:, 0, 0]


@pytest.fixture
def folder(data):
    return data / "data/atmospheres"


@pytest.mark.parametrize("band", ["wfc3_f555w", "wfc3_f814w", "acs_f435w", "acs_f606w", "acs_f814w", "acs_f475w"])
def test_warm_dwarfs_against_marcs(band, folder):
    teff = np.arange(5000.0, 8001.0, 250.0)
    theirs = published.marcs(folder / f"marcs_bc/hst_vega/{band}.data", teff, 4.5)
    np.testing.assert_allclose(ours(band, teff, 4.5), theirs, atol=0.07)


@pytest.mark.parametrize("log_g", [0.5, 1.5])
def test_cool_giants_against_marcs_and_mist(log_g, folder):
    for band in ("Bessell_I", "2MASS_Ks"):
        theirs = published.mist(folder / "mist_bc.h5", band, M_GIANTS, log_g)
        np.testing.assert_allclose(ours(band, M_GIANTS, log_g), theirs, atol=0.15)
    # In V those two disagree by up to 0.6 mag. Ours is to be within 0.15 of the range between them.
    mist = published.mist(folder / "mist_bc.h5", "Bessell_V", M_GIANTS, log_g)
    marcs = published.marcs(folder / "marcs_bc/ubvri12/jc_V.data", M_GIANTS, log_g)
    v = ours("V", M_GIANTS, log_g)
    np.testing.assert_allclose(v, np.clip(v, np.minimum(mist, marcs), np.maximum(mist, marcs)), atol=0.15)


@pytest.mark.parametrize("band", ["GALEX_FUV", "GALEX_NUV", "WISE_W1", "WISE_W2"])
def test_new_bands_against_mist(band, folder):
    teff = np.array([10_000.0, 30_000.0, 40_000.0])
    to_ab = jc.stellar.ab_offset(band) if band.startswith("GALEX") else 0.0
    theirs = published.mist(folder / "mist_bc.h5", band, teff, 5.0)
    np.testing.assert_allclose(ours(band, teff, 5.0) - to_ab, theirs, atol=0.1)


def test_like_filters_of_two_telescopes_agree():
    pairs = [("LSST_r", "SDSS_r"), ("DECam_i", "PS_i"), ("Roman_F158", "WFC3_IR_F160W"), ("Euclid_H", "2MASS_H")]
    pairs += [("WFC3_UVIS_F775W", "ACS_WFC_F775W"), ("NIRCAM_F212N", "NIRCAM_F210M"), ("WFC3_UVIS_F547M", "V")]
    for pair in pairs:
        assert np.ptp(Corrections(pair)(0.0, np.log10(6000), 4.4)[0]) < 0.07, pair


def test_ionising_rates_of_o_dwarfs():
    teff, log_l, log_q = published.O_DWARFS.T
    rate = interpn(_tables.axes(), _tables.ionising_photons(), (0.0, np.log10(teff), published.O_DWARF_LOG_G))
    np.testing.assert_allclose(rate + log_l, log_q, atol=0.25)


@pytest.mark.parametrize("alpha", [0.0, 0.4])
def test_cool_stars_redden_steadily(alpha):
    """A faulty model, or a jump from one family to the next, would break the order.

    It need not hold below [Fe/H] = -1, where molecular hydrogen darkens Ks.
    """
    table = Corrections(["V", "Ks"], alpha=alpha)
    teff = 10 ** np.asarray(table.axes[1])
    v_ks = np.diff(table.values[..., 0, :])[..., 0][:, (teff > 2950) & (teff < 7000)]
    assert (np.diff(v_ks[np.asarray(table.axes[0]) >= -1], axis=1) < 0).all()


def stars_grid(bands, teff, log_g, **options):
    shape = np.ones((1, 1, len(teff)))
    surface = {"log_teff": shape * np.log10(teff), "log_g": shape * log_g, "log_l": shape}
    return jc.stellar.IsochroneGrid(bands, log_age=[9], feh=[0], mass=shape.cumsum(-1), **surface, **options)


def test_stars_without_atmospheres_warn():
    with pytest.warns(jc.JaxclusterWarning, match="no model atmospheres .* cooler than 2300 K or white dwarfs"):
        grid = stars_grid("V", [1800, 5000, 20_000], [5, 4.5, 8])
    assert grid.supported(grid.isochrone(9.0))[:, 0].tolist() == [False, True, False]

    given = stars_grid("V", [1800, 5000, 20_000], [5, 4.5, 8], mag=np.ones((1, 1, 3, 1)))
    assert given.supported(given.isochrone(9.0)).all()


def test_which_bands_are_supported_for_cool_stars():
    grid = stars_grid(["GALEX_FUV", "WFC3_UVIS_F275W", "WFC3_UVIS_F656N", "V"], [3500, 3500, 5800, 9000], [5, 0, 4, 4])
    expected = [[0, 0, 1, 1], [0, 0, 0, 1], [0, 1, 1, 1], [1, 1, 1, 1]]
    np.testing.assert_array_equal(grid.supported(grid.isochrone(9.0)), expected)
