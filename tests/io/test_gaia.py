"""Gaia's tables: which column is which band, their release, and their errors. The numbers are invented."""

import numpy as np
import pytest
from astropy.table import Table

import jaxcluster as jc

EDR3 = ("Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3")
DR2 = ("Gaia_G_DR2Rev", "Gaia_BP_DR2Rev", "Gaia_RP_DR2Rev")
MAG = np.array([[11.25, 11.5, 10.75], [16.5, 17.25, 15.625]])
ERR = np.array([[0.004, 0.006, 0.005], [0.007, 0.02, 0.01]])
G, BP, RP = MAG.T
DR3_EPOCH = {"ref_epoch": [2016.0, 2016.0]}
ARCHIVE = {f"phot_{band}_mean_mag": x for band, x in zip(("g", "bp", "rp"), MAG.T, strict=True)}
SIGNAL_TO_NOISE = {f"phot_{band}_mean_flux_over_error": [4000.0, 250.0] for band in ("g", "bp", "rp")}


def named(*names):
    return dict(zip(names, MAG.T, strict=True)) | {f"e_{name}": x for name, x in zip(names, ERR.T, strict=True)}


VIZIER = named("Gmag", "BPmag", "RPmag")


def fluxes(zero_points):
    pairs = zip(("FG", "FBP", "FRP"), MAG.T, zero_points, strict=True)
    return {name: 10 ** (0.4 * (zero_point - mag)) for name, mag, zero_point in pairs}


@pytest.mark.parametrize(
    "names",
    ["G G_BP G_RP", "Gmag G_BPmag G_RPmag", "g bp rp", "GMAG BPMAG RPMAG", "gaia_g gaia_bp gaia_rp", "G Gbp Grp"],
)
def test_the_magnitudes_under_many_names(names):
    phot = jc.read_photometry(named(*names.split()) | DR3_EPOCH)
    assert phot.bands == EDR3
    np.testing.assert_array_equal([phot.mag, phot.err], [MAG, ERR])


@pytest.mark.parametrize(("name", "values"), [("g_rp", G - RP), ("G_RP", G - RP), ("G-RP", G - RP), ("G_RP", RP)])
def test_g_rp_alone_is_told_by_its_values(name, values):
    phot = jc.read_photometry({"G": G, "e_G": ERR[:, 0], name: values, f"e_{name}": [0.05, 0.05]} | DR3_EPOCH)
    assert phot.bands == (EDR3[0], EDR3[2])
    np.testing.assert_array_equal(phot.mag, MAG[:, [0, 2]])


@pytest.mark.parametrize("order", [[1, 0, 2], [0, 2], [2]])
def test_each_band_asked_for_gets_its_own_column(order):
    phot = jc.read_photometry(ARCHIVE | SIGNAL_TO_NOISE, bands=[EDR3[k] for k in order])
    np.testing.assert_array_equal(phot.mag, MAG[:, order])


def test_short_names_and_a_users_own_passbands():
    assert jc.read_photometry(VIZIER | {"Epoch": [2015.5] * 2}, bands=["RP", "G"]).bands == (DR2[2], DR2[0])
    with pytest.warns(jc.JaxclusterWarning, match="EDR3 and DR3, as a guess"):
        phot = jc.read_photometry({"Gmag": G, "BP-RP": BP - RP}, bands=["BP-RP", "G"], err=0.02)
    assert phot.bands == ("-".join(EDR3[1:]), EDR3[0])
    own = ["Gaia_BP_MAWb", "Gaia_G_MAW"]
    np.testing.assert_array_equal(jc.read_photometry(VIZIER, bands=own).mag, MAG[:, [1, 0]])


@pytest.mark.parametrize(
    ("columns", "bands", "evidence"),
    [
        ({"ref_epoch": [2015.5] * 2}, DR2, "the epoch is 2015.5"),
        ({"designation": ["Gaia DR2 5", "Gaia DR2 6"]}, DR2, "designation says 'Gaia DR2'"),
        ({"DR3Name": ["Gaia DR3 5", "Gaia DR3 6"], "GaiaDR2": [5, 6]}, EDR3, "DR3Name says"),
        ({"GaiaDR2": [5, 6], "GaiaDR3": [5, 6]}, EDR3, "the column GaiaDR3"),
        ({"GaiaDR2": [5, 6]}, DR2, "the column GaiaDR2"),
        ({"teff_val": [5e3, 4e3]}, DR2, "teff_val"),
        ({"RVDR2": [1.0, 2.0]}, EDR3, "RVDR2"),
        (fluxes([25.6884, 25.3514, 24.7619]) | {"GaiaDR3": [5, 6]}, DR2, "zero point"),
        (fluxes([25.6874, 25.3385, 24.7479]), EDR3, "zero point"),
    ],
)
def test_the_release_and_its_evidence(columns, bands, evidence):
    phot = jc.read_photometry(VIZIER | columns)
    assert phot.bands == bands and evidence in phot.report


@pytest.mark.parametrize(
    ("title", "other", "bands"), [("I/355 Gaia DR3", "Gaia DR2", EDR3), ("I/345/gaia2", "Gaia DR3", DR2)]
)
def test_the_title_counts_and_another_columns_description_does_not(tmp_path, title, other, bands):
    (path := tmp_path / "stars.tsv").write_text(
        f"#Title: {title}\n#Column\tVel\t(F7.2)\tVelocity from {other}\nGmag\te_Gmag\tRPmag\te_RPmag\tVel\n"
        "11.25\t0.004\t10.75\t0.005\t3.5\n"
    )
    assert jc.read_photometry(path).bands == (bands[0], bands[2])


def test_a_release_without_evidence_warns_and_one_against_it_too():
    with pytest.warns(jc.JaxclusterWarning, match="Gaia EDR3 and DR3, as a guess"):
        assert jc.read_photometry(VIZIER).bands == EDR3
    assert jc.read_photometry(VIZIER, bands=DR2).bands == DR2
    with pytest.warns(jc.JaxclusterWarning, match="seems to be Gaia_G_EDR3, since the epoch is 2016"):
        jc.read_photometry(VIZIER | DR3_EPOCH, bands=DR2[:1])


@pytest.mark.parametrize(("old", "new"), [("{}", "{}_edr3"), ("dr2_{}", "{}"), ("{}_DR2", "DR3_{}")])
def test_two_releases_are_not_mixed(old, new):
    table = {}
    for name, mag in zip(("gmag", "bpmag", "rpmag"), MAG.T, strict=True):
        table |= {old.format(name): mag + 0.125, new.format(name): mag}
    latest = jc.read_photometry(table, err=0.01)
    assert latest.bands == EDR3
    np.testing.assert_array_equal(latest.mag, MAG)
    np.testing.assert_array_equal(jc.read_photometry(table, bands=DR2, err=0.01).mag, MAG + 0.125)


def test_full_names_with_their_errors_in_brackets():
    table = dict(zip(EDR3, MAG.T, strict=True)) | {f"e({band})": x for band, x in zip(EDR3, ERR.T, strict=True)}
    np.testing.assert_array_equal(jc.read_photometry(table).err, ERR)


def test_errors_from_fluxes_are_viziers():
    from_flux = 1.0857362 / np.array([[4000.0], [250.0]])
    phot = jc.read_photometry(ARCHIVE | SIGNAL_TO_NOISE | DR3_EPOCH)
    np.testing.assert_allclose(phot.err, np.hypot(from_flux, [0.002755, 0.002790, 0.003779]), rtol=2e-4)
    older = jc.read_photometry(ARCHIVE | SIGNAL_TO_NOISE | {"ref_epoch": [2015.5] * 2})
    np.testing.assert_allclose(older.err, np.tile(from_flux, 3), rtol=1e-6)

    colour = jc.read_photometry({"phot_g_mean_mag": G, "bp_rp": BP - RP} | SIGNAL_TO_NOISE | DR3_EPOCH)
    assert colour.bands == (EDR3[0], "-".join(EDR3[1:]))
    np.testing.assert_allclose(colour.err[:, 1], np.hypot(*phot.err[:, 1:].T))


def test_colours_become_bands():
    table = {"Gmag": G, "BP-RP": BP - RP, "G-RP": G - RP, "e_Gmag": ERR[:, 0]} | DR3_EPOCH
    phot = jc.read_photometry(table | {"e_BP-RP": np.hypot(*ERR.T[1:]), "e_G-RP": np.hypot(*ERR.T[::2])})
    assert phot.bands == EDR3
    np.testing.assert_allclose([phot.mag, phot.err], [MAG, ERR])


def test_no_colour_counts_twice():
    table = {"phot_g_mean_mag": G, "bp_g": BP - G, "g_rp": G - RP, "bp_rp": BP - RP} | DR3_EPOCH
    np.testing.assert_array_equal(jc.read_photometry(table, err=0.02).mag.T, [G, G - RP, BP - RP])


def test_the_archives_fluxes_alone():
    light = fluxes([25.68737, 25.33854, 24.74790])
    table = {f"phot_{name[1:].lower()}_mean_flux": values for name, values in light.items()}
    phot = jc.read_photometry(table | SIGNAL_TO_NOISE | DR3_EPOCH)
    np.testing.assert_allclose(phot.mag, MAG, atol=1e-5)


@pytest.mark.parametrize("reddening", ["E(BP-RP)", "E_BP-RP_", "E_BP-RP", "E.BP.RP.", "e_bp_min_rp_val", "EBPRP"])
def test_a_reddening_is_no_error(reddening):
    table = {"Gmag": G, "e_Gmag": ERR[:, 0], "BP-RP": BP - RP, reddening: [0.3, 0.4]}
    with pytest.raises(ValueError, match="no errors for BP-RP"):
        jc.read_photometry(table | DR3_EPOCH)
    assert jc.read_photometry(table | DR3_EPOCH, err=0.03).err[:, 1].tolist() == [0.03, 0.03]


@pytest.mark.filterwarnings("ignore::astropy.io.votable.exceptions.W03")  # about the names, as it writes them
def test_viziers_columns_in_text_and_in_a_votable(tmp_path):
    table = Table(VIZIER | {"E(BP/RP)": [1.2, 1.3], "BP-RP": BP - RP, "E(BP-RP)": [0.2, np.nan]} | DR3_EPOCH)
    for form in ("csv", "votable"):
        table.write(path := tmp_path / f"stars.{form}", format=form)
        phot = jc.read_photometry(path)
        np.testing.assert_array_equal([phot.mag, phot.err], [MAG, ERR])


def test_errors_in_mmag(tmp_path):
    (path := tmp_path / "gaia_dr3.csv").write_text("Gmag,e_Gmag (mmag),BP-RP,e_BP-RP [mmag]\n13.5,4,0.75,9\n")
    np.testing.assert_allclose(jc.read_photometry(path).err, [[0.004, 0.009]])


def test_zeros_are_not_measured():
    table = ARCHIVE | {"phot_bp_mean_mag": [11.5, 0.0], "phot_rp_mean_mag": [10.75, 0.0]} | DR3_EPOCH
    np.testing.assert_array_equal(jc.read_photometry(table, err=0.02).mag[1], [16.5, np.nan, np.nan])


def test_other_surveys_are_read_beside_gaia_when_asked_for():
    others = {"j_m": [10.0, 14.5], "j_msigcom": [0.02, 0.03], "Kmag": [9.5, 13.75], "e_Kmag": [0.02, 0.04]}
    others |= {"gmag": [11.5, 17.5], "e_gmag": [0.01, 0.01]}
    assert jc.read_photometry(VIZIER | others | DR3_EPOCH).bands == EDR3
    phot = jc.read_photometry(VIZIER | others, bands=["Ks", EDR3[0], "PS_g", "J"])
    np.testing.assert_allclose(phot.mag[0], [9.5, 11.25, 11.5 - jc.stellar.ab_offset("PS_g"), 10.0])


def test_another_surveys_rp_is_not_gaias():
    sdss = dict.fromkeys(("gmag", "gpmag", "rpmag", "ipmag"), G)
    with pytest.raises(ValueError, match="gmag could be any of"):
        jc.read_photometry(sdss, err=0.02)
