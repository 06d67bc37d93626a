import equinox as eqx
import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster.stellar.corrections import Corrections

pytestmark = pytest.mark.light

# STScI's flux densities of magnitude 0 for jwst_1126.pmap, in Jy: the least and the greatest over the detectors.
VEGA_SIRIUS = {
    "F070W": (2924.34, 2934.11),
    "F090W": (2314.43, 2320.83),
    "F115W": (1788.38, 1794.02),
    "F150W": (1192.14, 1194.34),
    "F200W": (764.35, 769.77),
    "F277W": (426.32, 432.98),
    "F356W": (272.99, 273.99),
    "F444W": (183.34, 186.28),
}


@pytest.mark.parametrize("band", VEGA_SIRIUS)
def test_nircams_ab_offsets_are_stscis(band):
    least, greatest = VEGA_SIRIUS[band]
    assert least <= 3631 * 10 ** (-0.4 * jc.stellar.ab_offset(band)) <= greatest


def test_each_system_has_its_own_zero_point():
    # Vega's magnitude, by the curves alone, against each system's definition.
    expected = {"gaia_g": 0.013, "gaia_bp": 0.008, "gaia_rp": 0.025, "bessell_V": 0.028, "twomass_Ks": 0.020}
    names = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3", "V", "Ks"]
    with_vega_at_0 = [jc.stellar.Band.from_sedpy(curve, f"mine{k}") for k, curve in enumerate(expected)]
    vega = [jc.stellar.ab_offset(x) - jc.stellar.ab_offset(name) for x, name in zip(with_vega_at_0, names, strict=True)]
    np.testing.assert_allclose(vega, list(expected.values()), atol=0.002)


def test_a_stars_ab_magnitude_does_not_depend_on_the_zero_point():
    unnamed = jc.stellar.Band.from_sedpy("jwst_f070w", "mine")  # so with Vega at 0
    table = Corrections(["F070W", unnamed])
    vega = -np.asarray(table(0.0, np.log10(7000), 4.0)[0])
    assert vega[0] - vega[1] == pytest.approx(0.06, abs=0.01)
    assert np.ptp(vega + table.ab_offsets) < 0.01


def test_a_nircam_band_of_ones_own_is_vega_sirius_too():
    offset = jc.stellar.ab_offset(jc.stellar.Band.from_sedpy("jwst_f140m"))
    assert offset == pytest.approx(-2.5 * np.log10(1315 / 3631), abs=0.005)


def test_a_grid_saved_with_vega_at_0_warns(tmp_path):
    mass = np.array([[[0.5, 1.0]]])
    grid = jc.stellar.IsochroneGrid(
        ["V", "F090W"], log_age=[9.0], feh=[0.0], mass=mass, log_teff=3.5 + mass / 4, log_g=4 + 0 * mass, log_l=mass
    )
    jc.save(grid, tmp_path / "new.h5")
    jc.load(tmp_path / "new.h5")
    old = eqx.tree_at(lambda g: g._corrections.ab_offsets, grid, grid._corrections.ab_offsets.at[1].set(0.522))
    jc.save(old, tmp_path / "old.h5")
    with pytest.warns(jc.JaxclusterWarning, match="Vega at 0 in NIRCAM_F090W"):
        jc.load(tmp_path / "old.h5")
