"""The names of Roman, Rubin, Euclid, DECam, GALEX and WISE, and of HST's and JWST's narrower filters."""

import numpy as np
import pytest
from astropy.table import Table

import jaxcluster as jc
from jaxcluster import bands
from jaxcluster.stellar import Band, ab_offset

pytestmark = pytest.mark.light

MAG = np.array([18.25, 19.5, 20.75])
ERR = np.array([0.01, 0.02, 0.03])
SPELLINGS = {
    "LSST_g": ["lsst_g", "Rubin g", "g_lsst", "LSST/LSST.g", "lsst2023-g"],
    "DECam_Y": ["decam_y", "DES-Y", "CTIO/DECam.Y"],
    "Euclid_VIS": ["VIS", "I_E", "euclid-vis"],
    "Euclid_H": ["H_E", "NISP_H", "Euclid/NISP.H"],
    "Roman_F158": ["F158", "H158", "WFIRST_H158", "Roman/WFI.F158"],
    "GALEX_NUV": ["NUV", "galex_NUV", "GALEX/GALEX.NUV"],
    "WISE_W1": ["W1", "w1mpro", "AllWISE_W1"],
    "ACS_WFC_F625W": ["acs/f625w", "HST/ACS_WFC.F625W"],
    "WFC3_UVIS_F410M": ["WFC3_F410M", "UVf410m"],
    "WFC3_IR_F164N": ["wfc3_f164n"],
    "NIRCAM_F140M": ["F140M", "JWST/NIRCam.F140M"],
}


def with_errors(*names, **others):
    return {key: x for name in names for key, x in ((name, MAG), (f"e_{name}", ERR))} | others


def test_every_shipped_band_is_known_by_its_own_name():
    for band in jc.stellar.available_bands():
        assert bands.canonical(band) == band
        assert bands.usual_meaning(band.lower()) == band


@pytest.mark.parametrize("band", SPELLINGS)
def test_a_spelling_is_kept_and_serves_for_its_band(band):
    for name in SPELLINGS[band]:
        assert bands.canonical(name) == name
        assert bands.components(name) == (name,)
        assert bands.columns([name], ["Bessell_V", band], "grid") == [1]
        assert ab_offset(name) == ab_offset(band)


def test_older_names_keep_their_meanings():
    names = {"J": "2MASS_J", "y": "PS_y", "F435W": "ACS_WFC_F435W", "F444W": "NIRCAM_F444W", "I": "Bessell_I"}
    assert {name: bands.canonical(name) for name in names} == names
    assert bands.usual_meaning("F160W") == "WFC3_IR_F160W"
    assert not bands.is_known("He")


@pytest.mark.parametrize("name", ["F625W", "F410M", "F164N"])
def test_a_filter_of_two_cameras_stays_the_users_own(name):
    assert Band(name, [4000, 5000, 6000], [0, 1, 0]).name == name
    with pytest.raises(ValueError, match=f"{name} could mean any of"):
        ab_offset(name)


def test_colours():
    assert bands.components("NUV-V") == ("NUV", "Bessell_V")
    assert bands.components("DES-g-DES-r") == ("DES-g", "DES-r")


@pytest.mark.parametrize(
    ("column", "asked", "band"),
    [
        ("lsst_g", None, "LSST_g"),
        ("NUVmag", None, "GALEX_NUV"),
        ("mag_Y_E", None, "Euclid_Y"),
        ("F158", None, "Roman_F158"),
        ("gmag", "LSST_g", "LSST_g"),
        ("gmag", "des_g", "des_g"),
        ("Ymag", "DECam_Y", "DECam_Y"),
        ("Jmag", "Euclid_J", "Euclid_J"),
        ("g_lsst", "rubin_g", "rubin_g"),
        ("g_lsst", "g", "LSST_g"),
        ("lsst_y", "y", "LSST_y"),
    ],
)
def test_ab_by_custom(column, asked, band):
    phot = jc.read_photometry(with_errors(column), bands=asked and [asked])
    assert phot.bands == (band,)
    np.testing.assert_allclose([phot.mag[:, 0], phot.err[:, 0]], [MAG - ab_offset(band), ERR])


def test_a_bare_name_is_ab_with_a_warning():
    with pytest.warns(jc.JaxclusterWarning, match="converted from AB"):
        phot = jc.read_photometry(with_errors("NUV"), bands=["NUV"])
    assert phot.bands == ("NUV",)
    np.testing.assert_allclose(phot.mag[:, 0], MAG - ab_offset("GALEX_NUV"))
    np.testing.assert_array_equal(jc.read_photometry(with_errors("NUV"), bands=["NUV"], system="vega").mag[:, 0], MAG)


def test_a_header_that_says_vega_outweighs_the_custom(tmp_path):
    (path := tmp_path / "stars.txt").write_text("# Vega magnitudes\nlsst_g e_lsst_g\n18.25 0.01\n19.5 0.02\n")
    with pytest.warns(jc.JaxclusterWarning, match="in Vega magnitudes"):
        np.testing.assert_array_equal(jc.read_photometry(path).mag[:, 0], MAG[:2])


def test_other_bands_are_read_alone_unless_these_are_asked_for():
    table = with_errors("Vmag", "NUVmag", w1mpro=MAG, w1sigmpro=[0.01, 0.02, np.nan])
    assert jc.read_photometry(table).bands == ("Bessell_V",)
    assert jc.read_photometry({"B": MAG, "V": MAG, "W1": MAG}, err=0.1).bands == ("Bessell_B", "Bessell_V")
    phot = jc.read_photometry(table, bands=["GALEX_NUV", "V", "W1"])
    assert phot.bands == ("GALEX_NUV", "Bessell_V", "W1")
    np.testing.assert_array_equal([phot.mag[:, 2], phot.limits[:, 2]], [[18.25, 19.5, np.nan], [np.nan, np.nan, 20.75]])


def test_a_colour_of_two_systems_and_its_reddening():
    table = with_errors("Vmag") | {"NUV-V": MAG - 15, "E(NUV-V)": ERR * 9, "e_NUV-V": ERR * 2}
    with pytest.warns(jc.JaxclusterWarning, match="AB in one band"):
        phot = jc.read_photometry(table, bands=["V", "NUV-V"])
    np.testing.assert_allclose([phot.mag[:, 1], phot.err[:, 1]], [MAG - 15 - ab_offset("NUV"), ERR * 2])


def test_descriptions_name_the_survey():
    table = Table(with_errors("ymag", "Jmag", "Imag"))
    for name, description in {"ymag": "LSST y", "Jmag": "Euclid NISP J", "Imag": "Cousins I, from DES"}.items():
        table[name].description = description
    assert jc.read_photometry(table).bands == ("LSST_y", "Euclid_J", "Bessell_I")


def test_j_beside_vis_is_not_taken_for_2mass():
    with pytest.raises(ValueError, match="any of 2MASS_J, Euclid_J"):
        jc.read_photometry(with_errors("VIS", "J"))
    assert jc.read_photometry(with_errors("VIS", "J", "Ks")).bands == ("2MASS_J", "2MASS_Ks")


def test_euclids_letters_may_be_asked_for_bare():
    phot = jc.read_photometry(with_errors("VIS", "Y", "J", "H"), bands=["Y", "J"])
    assert phot.bands == ("Euclid_Y", "Euclid_J")
    np.testing.assert_allclose(phot.mag[:, 1], MAG - ab_offset("Euclid_J"))


def test_rubins_fluxes():
    flux = 10 ** (0.4 * (31.4 - MAG))
    table = Table({"coord_ra": MAG, "r_psfFlux": flux, "r_psfFluxErr": flux / 100})
    table["r_psfFlux"].unit = table["r_psfFluxErr"].unit = "nJy"
    phot = jc.read_photometry(table)
    np.testing.assert_allclose(phot.mag[:, 0], MAG - ab_offset("LSST_r"))
    np.testing.assert_allclose(phot.err, 0.010857, atol=1e-6)


def isochrone_file(folder, system, names):
    """In PARSEC's format. The lightest star's magnitudes are 9, 10, and so on, along the columns."""
    lines = [f"# Photometric system: {system}"] * bool(system) + [f"# Zini MH logAge Mini {names}"]
    for mass in (0.5, 1.0, 1.5):
        lines.append(f"0.0152 0 9 {mass} " + " ".join(str(11 + k - 4 * mass) for k in range(len(names.split()))))
    (path := folder / "isochrone.dat").write_text("\n".join(lines) + "\n")
    return path


def lightest(path, band):
    return float(jc.read_isochrones(path, [band]).isochrone(9.0).mag[0, 0])


@pytest.mark.parametrize(
    ("system", "names", "band", "is_ab"),
    [
        ("LSST ugrizy (all ABmags)", "umag gmag", "LSST_g", True),
        ("LSST (AB)", "LSST_u LSST_g", "rubin_g", True),
        ("DECAM (ABmags)", "DECam-umag DES-gmag", "DECam_g", True),
        ("Euclid/VIS+NISP (ABmags)", "VISmag Jmag", "Euclid_J", True),
        ("Roman2021 (Vegamags)", "F062mag F158mag", "Roman_F158", False),
        ("WFIRST hypothetical (Vega)", "R062 H158", "Roman_F158", False),
        ("GALEX FUV+NUV (Vegamag) + SDSS ugriz (ABmags)", "gmag NUVmag", "GALEX_NUV", False),
        ("2MASS + Spitzer + WISE", "Jmag W1mag", "WISE_W1", False),
        ("HST/ACS WFC", "F606Wmag F625Wmag", "ACS_WFC_F625W", False),
        ("HST/WFC3 wide filters", "F625Wmag F160Wmag", "WFC3_IR_F160W", False),
        ("JWST NIRCam (AB)", "F200W F410M", "NIRCAM_F410M", True),
    ],
)
def test_isochrone_files(tmp_path, system, names, band, is_ab):
    assert lightest(isochrone_file(tmp_path, system, names), band) == pytest.approx(10 - is_ab * ab_offset(band))


@pytest.mark.parametrize(
    ("system", "names", "band"),
    [
        ("SDSS ugriz", "gmag", "LSST_g"),
        ("LSST ugrizy (all ABmags)", "gmag", "SDSS_g"),
        ("Euclid/VIS+NISP (ABmags)", "Jmag", "2MASS_J"),
        ("HST/ACS WFC", "F625Wmag", "WFC3_UVIS_F625W"),
        ("HST/WFPC2", "F547Mmag", "WFC3_UVIS_F547M"),
    ],
)
def test_another_systems_column_is_not_taken(tmp_path, system, names, band):
    with pytest.raises(ValueError, match=f"lacks the band {band}"):
        lightest(isochrone_file(tmp_path, system, names), band)


def test_isochrones_that_name_no_system(tmp_path):
    path = isochrone_file(tmp_path, "", "NUVmag")
    with pytest.warns(jc.JaxclusterWarning, match="AB is taken as a guess"):
        assert lightest(path, "NUV") == pytest.approx(9 - ab_offset("GALEX_NUV"))
    assert lightest(path, Band("NUV", [2000, 2300, 2600], [0, 1, 0])) == pytest.approx(9)
