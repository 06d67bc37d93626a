"""Every declared layout gives its own values, whatever else is in the table and in whichever order."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import jaxcluster as jc
from jaxcluster.io.layouts.surveys import LAYOUTS

ROWS = 6
GAIA = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]
GAIA_DR2 = [band.replace("EDR3", "DR2Rev") for band in GAIA]
HUGS = {f"F{n}W": f"{'ACS_WFC' if n > 600 else 'WFC3_UVIS'}_F{n}W" for n in (275, 336, 438, 606, 814)}


class Case(NamedTuple):
    """A table by its columns: for each band the magnitude's and the error's, and others that it needs."""

    bands: dict
    others: str = ""
    keywords: dict | None = None
    in_ab: bool = False


def phangs(*bands):
    return {band: (f"PHANGS_{band[-5:]}_VEGA", f"PHANGS_{band[-5:]}_VEGA_ERR") for band in bands}


def gaia(bands, *names):
    return {band: (name, f"e_{name}") for band, name in zip(bands, names, strict=True)}


def g_and_colour(bands, g, colour):
    return {bands[0]: (g, None), f"{bands[1]}-{bands[2]}": (colour, None)}


PHAT = {"ACS_WFC_F475W": ("F475W", "e_F475W"), "WFC3_IR_F160W": ("F160W", "e_F160W")}
CASES = {
    "BASE-9": Case({"ACS_WFC_F606W": ("F606W", "sigF606W"), GAIA[2]: ("G_RP", "sigG_RP")}, "id mass1 CMprior useDBI"),
    "PHANGS-HST, with a galaxy that ACS observed": Case(phangs("WFC3_UVIS_F336W", "ACS_WFC_F435W")),
    "PHANGS-HST, all in WFC3": Case(phangs("WFC3_UVIS_F438W", "WFC3_UVIS_F814W"), "PHANGS_F814W_mJy"),
    "PHANGS-HST": Case(phangs("WFC3_UVIS_F555W"), keywords={"bands": ["WFC3_F555W"]}),
    "PHAT's clusters": Case(PHAT, "APID"),
    "PHAT's first-year": Case(PHAT, "PCID"),
    "PHAT's stars": Case({f"ACS_WFC_{f}": (f"{f}_VEGA", f"{f}_ERR") for f in ("F475W", "F814W")}, "INSIDE_BRICK"),
    "the ACS survey": Case({"ACS_WFC_F606W": ("Vvega", "err"), "ACS_WFC_F814W": ("Ivega", "err.1")}, "Vground VIvega"),
    "HUGS": Case({band: (name, f"{name}_RMS") for name, band in HUGS.items()}, "F275W_QFIT"),
    "DOLPHOT": Case({"NIRCAM_F090W": ("F090W_VEGA", "F090W_ERR")}, "F090W_RATE F090W_RATERR F090W_STD F090W_SNR"),
    "Hunt & Reffert": Case(gaia(GAIA, "Gmag", "BPmag", "RPmag"), "Name ID GaiaDR3 Prob BP-RP BP-G G-RP"),
    "Cantat-Gaudin": Case(g_and_colour(GAIA_DR2, "Gmag", "BP-RP"), "Cluster Proba o_Gmag RADEcor", {"err": 0.03}),
    "Vasiliev": Case(g_and_colour(GAIA, "g_mag", "bp_rp"), "x y Sigma qflag memberprob", {"err": 0.03}),
    "the Gaia archive": Case(gaia(GAIA, *(f"phot_{x}_mean_mag" for x in ("g", "bp", "rp"))), "pseudocolour g_rp bp_g"),
    "Gaia at VizieR": Case(gaia(GAIA, "Gmag", "BPmag", "RPmag"), "Source RVDR2 BP-RP"),
    "Gaia": Case(gaia(GAIA_DR2, "G", "G_BP", "G_RP"), "designation"),
    "Euclid": Case({f"Euclid_{x}": (f"{x}mag", f"e_{x}mag") for x in ("VIS", "Y", "J", "H")}, in_ab=True),
    "no declared layout": Case({"Bessell_V": ("Vmag", "e_Vmag"), "Bessell_B": ("Bmag", "e_Bmag")}),
    "2MASS": Case({"2MASS_J": ("j_m", "j_msigcom"), "2MASS_Ks": ("k_m", "k_msigcom")}),
    "SDSS": Case({f"SDSS_{x}": (f"psfMag_{x}", f"psfMagErr_{x}") for x in "uz"}, in_ab=True),
    "Pan-STARRS": Case({f"PS_{x}": (f"{x}MeanPSFMag", f"{x}MeanPSFMagErr") for x in "iy"}, in_ab=True),
    "WISE": Case({f"WISE_W{n}": (f"w{n}mpro", f"w{n}sigmpro") for n in (1, 2)}),
    "Rubin": Case({f"LSST_{x}": (f"{x}_psfMag", f"{x}_psfMagErr") for x in "uy"}, "coord_ra", in_ab=True),
    "columns named after": Case({"DECam_z": ("des_z", "des_z_err"), "Roman_F158": ("H158", "e_H158")}, in_ab=True),
}
# Columns that come together, as a coordinate does with its partner.
REDDENINGS = ["E(B-V)", "EBV", "E_B-V_", "E(BP-RP)", "E_BP-RP_", "E(BP/RP)", "ebpminrp_gspphot", "AV", "AG", "A_F555W"]
COORDINATES = ["l b", "X Y", "X Y Z", "GLON GLAT", "U V W", "R", "r", "Plx e_Plx", "pmRA e_pmRA pmDE e_pmDE", "RV e_RV"]
FLAGS = ["flag", "f_Gmag", "n_F606W", "o_BPmag", "q_Vmag", "chi_F814W", "M_V", "MG", "GRVSmag e_GRVSmag", "RUWE"]
OTHER_SURVEYS = [
    "Hmag e_Hmag",
    "gmag e_gmag rmag e_rmag",
    "Imag e_Imag",
    "W1mag e_W1mag",
    "h_m h_msigcom",
    "Ymag e_Ymag",
]
# These read whatever else the table has, unless the bands are named.
OPEN_ENDED = ("PHAT's stars", "DOLPHOT", "2MASS", "SDSS", "Pan-STARRS", "no declared layout")
OPEN_ENDED += ("WISE", "Rubin", "columns named after")


def build(case, rng):
    """The table as groups of columns that stay together, and each band's Vega magnitudes and errors."""
    groups = [{name: rng.uniform(0.1, 0.9, ROWS).round(3)} for name in case.others.split() if name != "designation"]
    groups += [{"designation": [f"Gaia DR2 {k}" for k in range(ROWS)]}] * ("designation" in case.others)
    expected = {}
    for band, (name, error) in case.bands.items():
        mag = rng.uniform(*((0.5, 2) if "-" in band else (15, 20)), ROWS).round(3)
        err = rng.uniform(0.01, 0.05, ROWS).round(3) if error else np.full(ROWS, 0.03)
        is_by_place = error and error.startswith("err")
        groups += [{name: mag, error: err}] if is_by_place else [{name: mag}, {error: err} if error else {}]
        expected[band] = [mag - (jc.stellar.ab_offset(band) if case.in_ab else 0), err]
    return groups, expected


def merged(groups):
    return {name: values for group in groups for name, values in group.items()}


def check(phot, expected):
    assert sorted(phot.bands) == sorted(expected), phot.report
    for k, band in enumerate(phot.bands):
        np.testing.assert_allclose([phot.mag[:, k], phot.err[:, k]], expected[band], rtol=1e-12, err_msg=phot.report)


def test_every_layout_has_a_case():
    assert all(layout.name.startswith(name) for layout, name in zip(LAYOUTS, CASES, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_decoys_and_order_change_nothing(name, tmp_path):
    case, rng = CASES[name], np.random.default_rng(list(CASES).index(name))
    groups, expected = build(case, rng)
    keywords = case.keywords or {}
    alone = jc.read_photometry(merged(groups), **keywords)
    check(alone, expected)
    assert f"The layout of {name}" in alone.report or name in ("no declared layout", "columns named after")

    for trial in range(20):
        with_surveys = trial % 2 == 1
        pool = REDDENINGS + COORDINATES + FLAGS + OTHER_SURVEYS * with_surveys
        taken = merged(groups)
        decoys = [
            {column: rng.uniform(0.1, 3, ROWS).round(3) for column in decoy.split() if column not in taken}
            for decoy in rng.choice(pool, rng.integers(1, len(pool)), replace=False)
        ]
        everything = groups + decoys
        table = merged(everything[k] for k in rng.permutation(len(everything)))
        if trial % 4 > 1:
            pd.DataFrame(table).to_csv(table := tmp_path / "table.csv", index=False)
        check(jc.read_photometry(table, **keywords | {"bands": list(expected)}), expected)
        if not (with_surveys and name in OPEN_ENDED):
            check(jc.read_photometry(table, **keywords), expected)


def test_hugs_without_a_header(tmp_path):
    bands = " ".join(f"{22 - k}.25 0.0{k + 1} 0.99 0.01 4 4" for k in range(5))
    lost = "-99.9999 99.9999 0.0 0.0 0 0 " + bands.split(" ", 6)[6]
    rows = [f"4100.5 5200.5 {bands} 96.5 201.5 -47.25 R0000011 1", f"4200.5 5300.5 {lost} -1.0 201.6 -47.5 R0000012 2"]
    (path := tmp_path / "catalog-meth1.txt").write_text("# Col. 01: X\n" + "\n".join(rows) + "\n")
    phot = jc.read_photometry(path)
    assert phot.bands == tuple(HUGS.values()) and phot.ids == ("R0000011", "R0000012")
    np.testing.assert_array_equal(phot.mag[:, :2], [[22.25, 21.25], [np.nan, 21.25]])
    np.testing.assert_array_equal(phot.membership, [0.965, np.nan])
    np.testing.assert_array_equal(phot.position, [[201.5, -47.25], [201.6, -47.5]])

    path.write_text("\n".join(row.split(" ", 2)[2] for row in rows) + "\n")  # now of no layout
    with pytest.raises(ValueError, match=r"35 columns and no header.*columns="):
        jc.read_photometry(path)
    assert jc.read_photometry(path, columns={"F336W": (7, 8)}, system="vega").mag.tolist() == [[21.25], [21.25]]


def test_the_density_that_follows_vasilievs_colour_is_no_error(tmp_path):
    (path := tmp_path / "NGC_1.txt").write_text(
        "# source_id ra dec x y plx pmra pmdec plxe pmrae pmdece pmcorr g_mag bp_rp Sigma qflag memberprob\n"
        "77 250.5 36.5 0.1 0.2 0.125 -3.0 -2.5 0.25 0.5 0.75 0.25 17.5 0.875 0.6 2 0.5\n"
    )
    with pytest.raises(ValueError, match="no errors for G, BP-RP"):
        jc.read_photometry(path)
    phot = jc.read_photometry(path, err=0.02)
    assert (phot.mag.tolist(), phot.err.tolist(), phot.membership.item()) == ([[17.5, 0.875]], [[0.02, 0.02]], 0.5)
    np.testing.assert_array_equal(phot.correlation, [[np.nan, np.nan, 0.25]])


def test_the_acs_survey_repeats_err(tmp_path):
    (path := tmp_path / "cluster.zpt").write_text(
        "id x y Vvega err VIvega err Ivega err Vground Iground Nv Ni\n"
        "7 1.5 2.5 18.5 0.01 0.75 0.03 17.75 0.02 18.7 17.7 4 4\n"
    )
    phot = jc.read_photometry(path)
    assert (phot.mag.tolist(), phot.err.tolist()) == ([[18.5, 17.75]], [[0.01, 0.02]])


def test_stetsons_errors_follow_their_magnitudes(tmp_path):
    (path := tmp_path / "cluster.pho").write_text(
        "ID X Y B sigma n N V sigma n N RA Dec\n3 5.5 6.5 17.5 0.02 3 5 16.75 0.01 7 8 06 00 00.00 -30 30 00.0\n"
    )
    phot = jc.read_photometry(path)
    assert (phot.bands, phot.err.tolist()) == (("Bessell_B", "Bessell_V"), [[0.02, 0.01]])
    assert phot.position.tolist() == [[90, -30.5]]


@pytest.mark.parametrize("system", ["VEGAMAG", "ABMAG"])
def test_dolphot_in_either_system(tmp_path, system):
    offset = jc.stellar.ab_offset("NIRCAM_F200W") * (system == "ABMAG")
    (path := tmp_path / "field").write_text(f"3.5 {24.5 + offset:.6f} 0.04 -0.25 23.0\n")
    lines = ["Object X position on reference image (or first image, if no reference)"]
    lines += [
        f"{what}, NIRCAM_F200W" for what in (f"Instrumental {system} magnitude", "Magnitude uncertainty", "Sharpness")
    ]
    lines += [f"Instrumental {system} magnitude, jw01_cal (NIRCAM_F200W, 900.0 sec)"]
    path.with_name("field.columns").write_text("".join(f"{k}. {line}\n" for k, line in enumerate(lines, start=1)))
    phot = jc.read_photometry(path, keep=["X", "NIRCAM_F200W_SHARP"])
    assert phot.bands == ("NIRCAM_F200W",) and phot.mag.item() == pytest.approx(24.5, abs=1e-6)
    assert [values.item() for values in phot.extra.values()] == [3.5, -0.25]
