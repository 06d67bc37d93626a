import subprocess
import sys

import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster.bands import canonical


@pytest.mark.parametrize(
    ("spelling", "band"),
    [
        ("acs_wfc_f814w", "ACS_WFC_F814W"),
        ("ACS/F555W", "ACS_WFC_F555W"),
        ("HST.WFC3_UVIS1.F555W", "WFC3_UVIS_F555W"),
        ("f275w", "WFC3_UVIS_F275W"),
        ("v", "Bessell_V"),
        ("R", "Bessell_R"),
        ("Ks", "2MASS_Ks"),
        ("Gaia DR3 BP", "Gaia_BP_EDR3"),
        ("ps1_g", "PS_g"),
        ("my band", "my band"),
    ],
)
def test_spellings(spelling, band):
    assert canonical(spelling) == band


@pytest.mark.parametrize(
    ("name", "listed"),
    [
        ("F814W", "ACS_WFC_F814W, WFC3_UVIS_F814W"),
        ("r", "PS_r, SDSS_r"),
        ("BP", "DR2Rev.*EDR3"),
        ("F475W", "WFC3"),
    ],
)
def test_an_ambiguous_name_lists_its_meanings(name, listed):
    with pytest.raises(ValueError, match=listed):
        canonical(name)


def test_masks_and_nan_mean_missing():
    mag = np.ma.masked_equal([[1.0, 99.0], [np.nan, 2.0], [3.0, 4.0]], 99.0)
    phot = jc.Photometry(["B", "V"], mag, [0.1, 0.2])
    np.testing.assert_array_equal(phot.err, [[0.1, np.nan], [np.nan, 0.2], [0.1, 0.2]])
    np.testing.assert_array_equal(phot.select(phot.mag[:, 1] > 3).mag, [[3, 4]])


@pytest.mark.parametrize(
    ("bands", "mag", "err", "message"),
    [
        (["V"], np.empty((0, 1)), 0.1, "empty"),
        (["B", "V"], [[1, 2], [1, 2]], [[0.1, 0.1], [0.1, -0.1]], "negative error.*row 1, band Bessell_V"),
        (["V"], [[99.999]], 0.1, "impossible magnitude"),
        (["V"], [[np.inf]], 0.1, "impossible magnitude"),
        (["V"], [[1.0]], np.nan, "without a finite error"),
        (["V"], [[1.0], [np.nan]], 0.1, "no measured band"),
        (["B", "V"], [[1.0, 2, 3]], 0.1, "shape"),
        (["B", "V"], [[1.0, 2]], [0.1, 0.1, 0.1], "shape"),
        (["V", "Bessell_V"], [[1.0, 2]], 0.1, "twice"),
    ],
)
def test_bad_photometry_names_the_cause(bands, mag, err, message):
    with pytest.raises(ValueError, match=message):
        jc.Photometry(bands, mag, err)


def test_importing_starts_no_backend_and_sets_no_option():
    # Naming a backend that doesn't exist makes any attempt to start one fail.
    code = "import jax; jax.config.update('jax_platforms', 'none'); import jaxcluster.cli"
    code += "; assert not jax.config.jax_enable_x64"
    subprocess.run([sys.executable, "-c", code], check=True)
