"""The general rules: what is a magnitude, what is its error, its unit, its system, and what marks a missing value."""

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.table import Column, Table

import jaxcluster as jc

NAN = np.nan
V = {"Vmag": [14.5, 17.25], "e_Vmag": [0.03, 0.04]}
COLOUR = {"B-V": [0.5, 1.0]}
ACS_V = "ACS_WFC_F555W"


@pytest.mark.parametrize("name", ["EBV", "E(B-V)", "E_B-V", "E_B-V_", "E_BV", "ebv", "e(B-V)", "eBV", "E.B.V.", "EB-V"])
def test_a_reddening_is_no_colours_error(name):
    table = V | COLOUR | {name: [0.4, 0.4]}
    assert jc.read_photometry(table).bands == ("Bessell_V",)
    assert jc.read_photometry(table, err=0.02).err[:, 1].tolist() == [0.02, 0.02]


@pytest.mark.parametrize(
    "names",
    [
        "V e_V B-V e_B-V",
        "V E_V B-V E_B-V",
        "V eV B-V eB-V",
        "V e(V) B-V e(B-V)",
        "v v_err b_v b_v_err",
        "V e_V (B-V) e_B-V",
        "V E_V b-v E_B-V",
        "V V_err B-V eB-V",
    ],
)
def test_a_colours_own_error_is_found(names):
    phot = jc.read_photometry(dict(zip(names.split(), [14.5, 0.03, 0.5, 0.05], strict=True)))
    assert phot.bands == ("Bessell_V", "Bessell_B")
    np.testing.assert_allclose([phot.mag[0], phot.err[0]], [[14.5, 15], [0.03, 0.04]])


def test_a_colours_error_is_found_beside_the_reddening():
    table = {"V": [14.5], "V_err": [0.03], "B-V": [0.5], "e(B-V)": [0.4], "B-V_ERR": [0.05]}
    np.testing.assert_allclose(jc.read_photometry(table).err, [[0.03, 0.04]])


def test_a_colour_that_is_asked_for_stays_one():
    phot = jc.read_photometry(V | COLOUR | {"e_B-V": [0.05, 0.05], "Bmag": [15, 18.25]}, bands=["B-V", "V"], err=0.1)
    assert phot.bands == ("Bessell_B-Bessell_V", "Bessell_V") and phot.mag[0].tolist() == [0.5, 14.5]


@pytest.mark.parametrize(
    "columns",
    [
        {"l": [12.0, 12.1], "b": [14.0, 14.1]},
        {"L": [12.0, 12.1], "B": [14.0, 14.1]},
        {"b": [14.0, 14.1]},
        {"B": [14.0, 14.1] * u.deg},
        {"l": [12.0, 12.1], "e_l": [0.1, 0.1], "b": [14.0, 14.1], "e_b": [0.1, 0.1]},
        {"bmag": [14.0, 14.1], "e_bmag": [0.1, 0.1]},  # Stromgren's
    ],
)
def test_what_is_not_johnsons_b(columns):
    with pytest.raises(ValueError, match="no column for Bessell_B"):
        jc.read_photometry(V | columns, bands=["B", "V"], err=0.05)


def test_case_tells_r_from_r():
    table = {"rmag": [15.0], "e_rmag": [0.01], "Rmag": [14.75], "e_Rmag": [0.02]}
    phot = jc.read_photometry(table, bands=["R", "SDSS_r"])
    np.testing.assert_allclose([phot.mag[0], phot.err[0]], [[14.75, 15 - jc.stellar.ab_offset("SDSS_r")], [0.02, 0.01]])
    del table["e_rmag"]
    with pytest.raises(ValueError, match="no errors for rmag"):
        jc.read_photometry(table, bands=["SDSS_r"])


def test_bare_letters_are_read_only_if_nothing_else_is():
    assert jc.read_photometry({"V": [14.0], "I": [13.0]}, err=0.1).bands == ("Bessell_V", "Bessell_I")
    assert jc.read_photometry({"Vmag": [14.0], "R": [13.0]}, err=0.1).bands == ("Bessell_V",)
    with pytest.raises(ValueError, match="which of V, R are magnitudes"):
        jc.read_photometry({"V": [14.0], "R": [0.3]}, err=0.1)


def test_a_bare_letter_is_a_band_if_a_colour_or_its_unit_says_so():
    phot = jc.read_photometry({"V": [14.5, 17.25], "R": [0.3, 2.0]} | COLOUR, err=0.02)
    assert phot.bands == ("Bessell_V", "Bessell_B-Bessell_V") and phot.mag.tolist() == [[14.5, 0.5], [17.25, 1.0]]
    assert jc.read_photometry({"Vmag": [14.0], "R": [13.0] * u.mag}, err=0.1).mag.tolist() == [[14, 13]]


def test_the_report_says_why_a_colour_is_not_read():
    assert "Not read: B-V (no errors)" in jc.read_photometry(V | COLOUR).report


@pytest.mark.parametrize(
    "absolute",
    [
        {"IMAG": [9.5, 12.0], "e_IMAG": [0.1, 0.1]},
        {"Imag": Column([9.5, 12.0], description="Absolute magnitude in I"), "e_Imag": [0.1, 0.1]},
    ],
)
def test_absolute_magnitudes_are_not_mixed_with_apparent_ones(absolute):
    assert jc.read_photometry(V | absolute).bands == ("Bessell_V",)
    assert jc.read_photometry(absolute).mag[:, 0].tolist() == [9.5, 12]
    with pytest.warns(jc.JaxclusterWarning, match="seems to hold absolute magnitudes"):
        jc.read_photometry(V | absolute, bands=["V", "I"])


def test_an_absolute_magnitude_gives_way_to_its_apparent_one():
    table = {"VMAG": [4.5, 7.25], "e_VMAG": [0.1, 0.1]} | V
    for bands in (None, ["V"]):
        phot = jc.read_photometry(table, bands=bands)
        assert [phot.mag[:, 0].tolist(), phot.err[:, 0].tolist()] == list(V.values())


def test_colours_under_the_names_of_bands_warn():
    table = {"G": [15.0, 16.0], "G_BP": [-0.5, -0.7], "G_RP": [0.6, 0.8], "Epoch": [2016.0, 2016.0]}
    with pytest.warns(jc.JaxclusterWarning, match="G_RP is typically 0.7 and G 15.5"):
        jc.read_photometry(table, err=0.01)


def test_a_radius_with_an_error_is_not_r():
    table = V | {"R": [0.9, 1.2], "e_R": [0.05, 0.05]}
    with pytest.warns(jc.JaxclusterWarning, match="R is not read as a magnitude"):
        assert jc.read_photometry(table).bands == ("Bessell_V",)
    assert jc.read_photometry(table | {"R": [14.0, 16.5]}).bands == ("Bessell_V", "Bessell_R")


def test_viziers_upper_bound_is_no_colour():
    assert jc.read_photometry(V | {"B_Vmag": [14.6, 17.4]}, err=0.1).bands == ("Bessell_V",)


@pytest.mark.parametrize("index", [False, True])
def test_the_header_that_pandas_gives_to_no_names(tmp_path, index):
    pd.DataFrame([[18.5, 17.25], [19.5, 18.75]]).to_csv(path := tmp_path / "stars.csv", index=index)
    assert jc.read_photometry(path, bands=["V", "I"], err=0.1).mag.tolist() == [[18.5, 17.25], [19.5, 18.75]]


def test_columns_of_other_names_are_taken_in_order_only_with_a_warning():
    with pytest.warns(jc.JaxclusterWarning, match="taken for the bands, in their order, as a guess"):
        assert jc.read_photometry({"green": [18.5], "red": [17.0]}, bands=["V", "I"], err=0.1).mag[0, 1] == 17


def test_a_users_own_band():
    assert (
        jc.read_photometry(V | {"W1mag": [9.0, 10.0], "e_W1mag": [0.1, 0.2]}, bands=["W1"], system="vega").err[1] == 0.2
    )


def test_lower_and_upper_errors_are_averaged():
    phot = jc.read_photometry({"I": [19.0], "I_err_lo": [-0.25], "I_err_hi": [0.75]})
    assert phot.err.item() == 0.5 and "the mean of I_err_lo and I_err_hi" in phot.report


def test_viziers_lower_and_upper_errors_are_averaged():
    phot = jc.read_photometry(V | {"E_Vmag": [0.05, 0.08]} | COLOUR | {"e_B-V": [0.01, 0.01], "E_B-V": [0.3, 0.3]})
    np.testing.assert_allclose(phot.err, [[0.04, 0.01], [0.06, 0.01]])


@pytest.mark.parametrize("name", ["V_err_mmag", "e_V_mmag"])
def test_mmag_at_the_end_of_a_name(name):
    table = {"V": [14.5, 17.25], name: [3, 40]}
    for keywords in ({}, {"columns": {"V": ("V", name)}}):
        np.testing.assert_allclose(jc.read_photometry(table, **keywords).err[:, 0], [0.003, 0.04])


def test_errors_that_are_all_large_warn():
    with pytest.warns(jc.JaxclusterWarning, match="e_Vmag is read as errors in magnitudes, but its smallest is 3"):
        jc.read_photometry(V | {"e_Vmag": [3, 5]})


def test_a_repeated_name_matters_only_if_it_is_used(tmp_path):
    (path := tmp_path / "stars.csv").write_text("q,V,e_V,q,,I,e_I,e_I\nx,14.5,0.03,2,,13.5,0.1,0.2\n")
    assert jc.read_photometry(path, bands=["V"]).mag.item() == 14.5
    with pytest.raises(ValueError, match="e_I is there twice"):
        jc.read_photometry(path)
    assert jc.read_photometry(path, columns={"I": (6, 8)}).err.item() == 0.2


@pytest.mark.parametrize("marker", [-9.999, -9.99, -9, -1, 0, 99.999, -999])
def test_markers_among_apparent_magnitudes(marker):
    phot = jc.read_photometry({"Vmag": [13.0, 13.5, 14.0], "Imag": np.float32([12.0, marker, 13.0])}, err=0.02)
    np.testing.assert_array_equal(phot.mag[:, 1], [12, NAN, 13])


@pytest.mark.parametrize("values", [[-9.999, -7.0, -6.5], [-9.0, -5.0, -4.0], [0.0, 1.5, 7.0, 8.0, 9.0]])
def test_the_same_numbers_among_absolute_ones(values):
    assert jc.read_photometry({"Vmag": values}, err=0.02).mag[:, 0].tolist() == values


@pytest.mark.parametrize("marker", [-9, -9.9, 9.9, 9.999])
def test_markers_among_colours(marker):
    phot = jc.read_photometry(V | {"B-V": [0.5, marker]}, bands=["V", "B-V"], err=0.02)
    np.testing.assert_array_equal(phot.mag[:, 1], [0.5, NAN])


def test_the_same_number_among_very_red_colours():
    assert jc.read_photometry(V | {"V-K": [8.5, 9.0]}, bands=["V", "V-K"], err=0.02).mag[:, 1].tolist() == [8.5, 9]


def test_a_blank_error_costs_one_value_or_marks_a_limit():
    table = V | {"Imag": [13.5, 16.0], "e_Imag": [0.02, NAN]}
    with pytest.warns(jc.JaxclusterWarning, match="1 values of Imag have a blank error"):
        np.testing.assert_array_equal(jc.read_photometry(table).mag[1], [17.25, NAN])
    assert jc.read_photometry(table, err=0.5).err.tolist() == [[0.03, 0.02], [0.04, 0.5]]
    near_infrared = jc.read_photometry(V | {"Hmag": [12.0, 15.5], "e_Hmag": [0.02, NAN]})
    np.testing.assert_array_equal([near_infrared.mag[1], near_infrared.limits[1]], [[17.25, NAN], [NAN, 15.5]])


AB = np.array([21.5, 24.0])
FLUX = (AB * u.ABmag).to(u.Jy)
PIVOT = 5361 * u.AA  # of ACS's F555W, to 0.1%


@pytest.mark.parametrize(
    ("name", "values", "errors"),
    [
        ("F555W", FLUX, 0.1 * FLUX),
        ("F555W", FLUX.to(u.nJy), 0.1 * FLUX.to(u.uJy)),
        ("F555W_flux", FLUX.to(u.mJy), 0.1 * FLUX.to_value(u.mJy)),
        ("F555W_uJy", FLUX.to_value(u.uJy), 0.1 * FLUX.to_value(u.uJy)),
        ("F555W", Column(FLUX.value / 3.631e-6, unit="nanomaggies"), [108.574, 108.574] * u.mmag),
        ("F555W", u.Dex(FLUX), [0.0434294, 0.0434294] * u.dex),
        ("F555W", FLUX.to("erg / (s cm2 AA)", u.spectral_density(PIVOT)), [0.108574, 0.108574] * u.mag),
        ("F555W", FLUX.to(u.STmag, u.spectral_density(PIVOT)), [0.108574, 0.108574] * u.mag),
        ("F555W", AB * u.ABmag, [0.108574, 0.108574]),
        ("F555W_AB", AB, [0.108574, 0.108574]),
        ("F555W", Column(AB, description="Total AB magnitude"), [0.108574, 0.108574]),
    ],
)
def test_fluxes_and_other_systems_become_vega(name, values, errors):
    phot = jc.read_photometry({name: values, f"{name}_err": errors}, bands=[ACS_V])
    np.testing.assert_allclose(phot.mag[:, 0], AB - jc.stellar.ab_offset(ACS_V), atol=0.003)
    np.testing.assert_allclose(phot.err, 0.108574, rtol=1e-4)


def test_a_fluxs_error_may_have_another_unit_in_its_name():
    table = {"F555W_mJy": [0.02], "F555W_err_uJy": [2.0]}
    assert jc.read_photometry(table, columns={ACS_V: tuple(table)}).err.item() == pytest.approx(0.108574, rel=1e-5)


def test_a_flux_does_not_take_the_magnitudes_error():
    table = {"F555W_mJy": [0.02], "F555W_ERR": [0.05]}
    assert jc.read_photometry(table, bands=[ACS_V]).err.item() == pytest.approx(1.08574 * 2.5, rel=1e-5)
    table["F555W_VEGA"] = [20.7]
    assert jc.read_photometry(table, bands=[ACS_V]).err.item() == 0.05
    with pytest.raises(ValueError, match="no errors for F555W_mJy"):
        jc.read_photometry(table, columns={ACS_V: "F555W_mJy"})


def test_an_error_without_a_unit_has_its_parallaxs():
    with pytest.warns(jc.JaxclusterWarning, match="e_Plx is in arcsec, like Plx, as a guess"):
        phot = jc.read_photometry(V | {"Plx": [0.002, 0.004] * u.arcsec, "e_Plx": [0.0001, 0.0003]})
    np.testing.assert_allclose([phot.parallax, phot.parallax_err], [[2, 4], [0.1, 0.3]])


def test_a_flux_that_is_not_positive_is_not_measured():
    phot = jc.read_photometry(V | {"I": [-0.002, 0.01] * u.mJy, "e_I": [0.003, 0.003] * u.mJy})
    assert np.isnan(phot.mag[:, 1]).tolist() == [True, False]


@pytest.mark.parametrize(
    "table",
    [
        {"V": [12.0, 350.0, 1800.0, 260.0], "e_V": [1.0, 3.0, 8.0, 2.0]},
        {"V": [0.004, 0.0002], "e_V": [1e-4, 1e-5]},
        {"V_flux": [12.0, 20.0], "V_flux_err": [0.5, 0.5]},
    ],
)
def test_fluxes_without_a_unit_are_refused(table):
    with pytest.raises(ValueError, match="seems to hold fluxes"):
        jc.read_photometry(table)


def test_the_system_of_hst_needs_evidence():
    table = {"F336W": [21.0], "e_F336W": [0.1]}
    with pytest.warns(jc.JaxclusterWarning, match="F336W is in Vega magnitudes, as a guess"):
        assert jc.read_photometry(table).mag.item() == 21
    converted = 21 - jc.stellar.ab_offset("F336W")
    assert jc.read_photometry(table, system="ab").mag.item() == converted
    titled = jc.read_photometry(Table(table, meta={"comments": ["All in AB magnitudes"]}))
    assert titled.mag.item() == converted and "since the table's header says so" in titled.report


def test_system_is_for_the_columns_that_do_not_say():
    table = {"F336W_VEGA": [21.0], "F336W_ERR": [0.1]}
    phot = jc.read_photometry(table | {"F090W": [22.0], "e_F090W": [0.1]}, system="ab")
    assert phot.mag[0].tolist() == [21, 22 - jc.stellar.ab_offset("F090W")]
    with pytest.warns(jc.JaxclusterWarning, match="is read as AB, as you asked. But it seems to be Vega"):
        jc.read_photometry(table, system="ab")


def test_a_colour_has_the_system_of_its_band():
    phot = jc.read_photometry({"V_AB": [20.0], "V_err": [0.03], "V-I": [0.5], "V-I_err": [0.05]})
    np.testing.assert_allclose(phot.mag[0], [20 - jc.stellar.ab_offset("V"), 19.5 - jc.stellar.ab_offset("I")])


def test_a_description_names_the_camera():
    table = Table({"F814W": Column([21.0], description="HST/WFC3 F814W Vega magnitude"), "e_F814W": [0.1]})
    assert jc.read_photometry(table).bands == ("WFC3_UVIS_F814W",)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"classes": (1, 2, 3)}, "classes has no effect"),
        ({"limits": {"V": 20}}, "limits is for LEGUS"),
        ({"correlation": ["Vmag"] * 3}, "correlation has no effect"),
        ({"class_column": "kind"}, "no column kind"),
        ({"keep": ["Teff"]}, "no column Teff"),
    ],
)
def test_a_keyword_without_effect_is_an_error(keywords, message):
    with pytest.raises(ValueError, match=message):
        jc.read_photometry(V, **keywords)
