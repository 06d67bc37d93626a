import numpy as np
import pytest
from astropy.table import Table

import jaxcluster as jc
from jaxcluster.brightest import ab_magnitude, vega_magnitude

pytestmark = pytest.mark.light

SFR = np.array([20.0, 0.5])
M_V = np.array([-13.5, -10.0])
LINEAR = np.array([4.0, 0.2])
DEX = np.array([0.0869, 0.1737])  # the same errors


def read(values, units=None, **keywords):
    return jc.read_galaxies(Table({"M_V": M_V} | values, units=units), **keywords)


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({"SFR": SFR, "e_SFR": LINEAR}, {}),
        ({"SFR": SFR, "SFR_err": LINEAR}, {}),
        ({"SFR": SFR, "e_SFR": LINEAR / 2, "E_SFR": 1.5 * LINEAR}, {}),
        ({"SFR": SFR, "err_SFR": LINEAR}, {"err_SFR": "solMass / yr"}),
        ({"SFR": SFR * 1e6, "e_SFR": LINEAR * 1e6}, {"SFR": "solMass / Myr"}),
        ({"SFR": SFR, "e_SFR": [20, 40]}, {"e_SFR": "%"}),
        ({"SFR": SFR, "e_SFR": DEX}, {"e_SFR": "dex"}),
        ({"SFR": SFR, "e_logSFR": DEX}, {}),
        ({"sfr": SFR, "err_sfr": DEX}, {}),
        ({"SFR": np.log10(SFR), "e_SFR": DEX}, {"SFR": "dex(solMass / yr)"}),
        ({"log(SFR)": np.log10(SFR), "e_log(SFR)": DEX}, {"log(SFR)": "solMass / yr", "e_log(SFR)": "solMass / yr"}),
        ({"logSFR": np.log10(SFR), "e_SFR": LINEAR}, {"e_SFR": "solMass / yr"}),
        ({"ln_SFR": np.log(SFR), "e_ln_SFR": LINEAR / SFR}, {}),
    ],
)
def test_errors_become_dex(columns, units):
    galaxies = read(columns, units)
    np.testing.assert_allclose([galaxies["sfr"], galaxies["err_sfr"]], [SFR, DEX], rtol=1e-3)
    assert f"err_sfr from {list(columns)[1]}" in galaxies.report


def test_a_unit_in_a_heading(tmp_path):
    (path := tmp_path / "g.csv").write_text("SFR (Msun/yr),err_SFR (Msun/yr),M_V\n20,4,-13.5\n0.5,0.2,-10\n")
    np.testing.assert_allclose(jc.read_galaxies(path)["err_sfr"], DEX, rtol=1e-3)


def test_guesses_about_errors_warn():
    with pytest.warns(jc.JaxclusterWarning, match="e_SFR is a logarithm's error, as a guess"):
        np.testing.assert_array_equal(read({"logSFR": np.log10(SFR), "e_SFR": DEX})["err_sfr"], DEX)
    with pytest.warns(jc.JaxclusterWarning, match="err_sfr is linear"):
        np.testing.assert_allclose(read({"sfr": SFR, "err_sfr": LINEAR})["err_sfr"], DEX, rtol=1e-3)


@pytest.mark.parametrize("name", ["m_V", "Vmag", "VMAG", "M_V"])
def test_apparent_magnitudes_are_refused(name):
    with pytest.raises(ValueError, match=f"column {name}: 17.5 is an apparent magnitude"):
        jc.read_galaxies({"SFR": SFR, name: M_V + 31})


@pytest.mark.parametrize("columns", [{"m_v": M_V}, {"m_V": M_V + 31, "Mv": M_V}, {"Vmag": M_V + 31, "VMAG": M_V}])
def test_absolute_magnitudes_are_found(columns):
    np.testing.assert_allclose(vega_magnitude(jc.read_galaxies({"SFR": SFR} | columns)["log_l"]), M_V)


def test_units_of_light():
    in_ab = read({"SFR": SFR, "e_M_V": [100, 250]}, {"M_V": "mag(AB)", "e_M_V": "mmag"})
    np.testing.assert_allclose([ab_magnitude(in_ab["log_l"]), in_ab["err_l"]], [M_V, [0.04, 0.1]])
    linear = Table({"SFR": SFR, "L_nu": [1e19, 1e18], "e_L_nu": [2e18, 4e17]}, units={"L_nu": "W / Hz"})
    galaxies = jc.read_galaxies(linear)
    np.testing.assert_allclose([galaxies["log_l"], galaxies["err_l"]], [[26, 25], DEX], rtol=1e-3)
    with pytest.raises(ValueError, match="is in Jy, and not in magnitudes"):
        read({"SFR": SFR}, {"M_V": "Jy"})
    with pytest.raises(ValueError, match=r"6.2 is no cluster's log10 of erg/s/Hz"):
        jc.read_galaxies({"SFR": SFR, "logL": [6.2, 5.0]})


def test_the_report_names_every_row_left_out():
    galaxies = jc.read_galaxies({"SFR": [1, np.nan, 2, -99, 3], "M_V": [-9, -9, 99.999, -9, -11]})
    assert galaxies.ids.tolist() == [1, 5] and "rows 1-3" in galaxies.report


def test_columns_that_would_have_no_effect():
    with pytest.raises(ValueError, match="both sfr and log_sfr"):
        read({"a": SFR, "b": SFR}, columns={"sfr": "a", "log_sfr": "b"})


def test_rates_that_are_limits_warn():
    with pytest.warns(jc.JaxclusterWarning, match="marks 1 rates as limits"):
        read({"l_SFR": ["", "<"], "SFR": SFR})
