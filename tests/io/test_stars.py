import gzip

import numpy as np
import pytest

import jaxcluster as jc

PHOT = """id UVf275w F606W sigUVf275w sigF606W mass1 massRatio stage CMprior useDBI
7.0 20.5 19.25 0.05 0.01 0 0 1 0.9 1
8.0 0.0 21.5 -1.0 0.02 0 0 1 0.4 1
9.0 22.0 99.999 0.1 9.999 0 0 1 0.95 1
"""
FORMS = {
    "plain": str.encode,
    "utf-16 and CR": lambda text: text.replace("\n", "\r").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "spreadsheet": lambda text: text.replace(" ", ";").replace(".", ",").encode("utf-8-sig"),
    "csv with a title": lambda text: ("My cluster\n\n" + text.replace(" ", ",") + ",,,\n").encode(),
    "commented, in capitals": lambda text: ("# " + text.upper().replace(" SIG", "\u00a0SIG")).encode("latin-1"),
}


@pytest.mark.parametrize("form", FORMS)
def test_base9(tmp_path, form):
    (path := tmp_path / "cluster.phot").write_bytes(FORMS[form](PHOT))
    phot = jc.read_photometry(path)
    assert phot.bands == ("WFC3_UVIS_F275W", "ACS_WFC_F606W")
    np.testing.assert_array_equal(phot.mag, [[20.5, 19.25], [np.nan, 21.5], [22, np.nan]])
    np.testing.assert_array_equal(phot.err, [[0.05, 0.01], [np.nan, 0.02], [0.1, np.nan]])
    assert phot.select([2, 1]).ids == ("9", "8")
    np.testing.assert_array_equal(phot.select([2, 1]).membership, [0.95, 0.4])


def test_base9s_current_names(tmp_path):
    bands = "G G_BP G_RP r_ps Ks_2M"
    sigmas = " ".join(f"sig{band}" for band in bands.split())
    (path := tmp_path / "cluster.phot").write_text(
        f"id {bands} {sigmas} mass1 massRatio stage CMprior useDBI\n"
        "4 13.5 13.9 12.9 13.4 11.8 .01 .02 .03 .04 .05 1 0 3 1 1\n"
    )
    phot = jc.read_photometry(path)
    assert phot.bands == ("Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3", "PS_r", "2MASS_Ks")
    np.testing.assert_allclose(phot.mag, [[13.5, 13.9, 12.9, 13.4 - jc.stellar.ab_offset("PS_r"), 11.8]])
    assert phot.extra["stage"].tolist() == [3] and phot.membership_is_prior


def test_base9_without_sigmas(tmp_path):
    (path := tmp_path / "cluster.phot").write_text("id G G_BP G_RP stage Cmprior useDBI\n1 9.5 9.75 9.0 1 0.8 1\n")
    with pytest.raises(ValueError, match="no errors for G, G_BP, G_RP"):
        jc.read_photometry(path)
    assert jc.read_photometry(path, err=0.03).mag.tolist() == [[9.5, 9.75, 9.0]]


def test_base9s_bands_are_chosen_by_name_or_else_renamed_in_order(tmp_path):
    (path := tmp_path / "cluster.phot").write_text(PHOT)
    assert jc.read_photometry(path, bands=["WFC3_F606W", "F275W"]).mag[0].tolist() == [19.25, 20.5]
    assert jc.read_photometry(path, bands=["U", "V"]).mag[0].tolist() == [20.5, 19.25]
    with pytest.raises(ValueError, match="no column for Bessell_I"):
        jc.read_photometry(path, bands=["ACS_F606W", "I"])


def test_the_report_says_what_base9_would_ignore(tmp_path):
    (path := tmp_path / "cluster.phot").write_text(PHOT)
    assert "BASE-9 ignores" not in jc.read_photometry(path).report
    path.write_text(PHOT.replace("0.02", "0.001"))
    assert "sigma is 0.001 or less. Kept here, in F606W: 1, the first on line 3" in jc.read_photometry(path).report


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PHOT.replace("21.5", "2l.5"), "line 3, column F606W: '2l.5' is not a number"),
        (PHOT[:-12], "line 4 has 6 columns"),
        (PHOT.splitlines()[0], "no rows"),
        ("Gmag,BP-RP\n12,0.8", "no errors for G, BP-RP"),
        ("V,e_V,I,e_I\n12,0.1,11,", "no errors for I"),
    ],
)
def test_damage_is_named(tmp_path, text, message):
    (path := tmp_path / "stars.txt").write_text(text)
    with pytest.raises(ValueError, match=message):
        jc.read_photometry(path)


def test_real_files(data):
    tuc, gaia = (
        jc.read_photometry(data / "data/cmd" / name) for name in ("NGC0104.sampleACS.phot", "ngc2516_gaia.csv")
    )
    assert (len(tuc), np.sum(tuc.err == 0), tuc.bands) == (3000, 14, ("ACS_WFC_F606W", "ACS_WFC_F814W"))
    assert (len(gaia), np.isnan(gaia.mag).sum()) == (1428, 9)
    assert jc.stellar.mist(gaia.bands).bands == ("Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3")


@pytest.mark.parametrize("err", [None, 0.5])
def test_a_column_of_errors_is_not_taken_for_a_band(tmp_path, err):
    (path := tmp_path / "stars.csv").write_text("F275W,e_F275W\n20,0.1\n21,0.2\n")
    phot = jc.read_photometry(path, err=err, system="vega")
    assert phot.bands == ("WFC3_UVIS_F275W",) and "Not read" not in phot.report
