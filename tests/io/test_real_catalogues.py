"""Real catalogues, read with no keyword but what the file lacks, against a plain parse by another library."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

import jaxcluster as jc

GAIA = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]
G_AND_COLOUR = [GAIA[0], "-".join(GAIA[1:])]
ACS = ["ACS_WFC_F555W", "ACS_WFC_F814W"]
PHAT = {"F275W": "WFC3_UVIS", "F336W": "WFC3_UVIS", "F475W": "ACS_WFC", "F814W": "ACS_WFC"}
PHAT |= {"F110W": "WFC3_IR", "F160W": "WFC3_IR"}
HUGS = {f"F{n}W": "ACS_WFC" if n > 600 else "WFC3_UVIS" for n in (275, 336, 438, 606, 814)}
METAL = dict.fromkeys(("F225W", "F275W", "F336W", "F475W", "F814W"), "WFC3_UVIS") | {"F110W": "WFC3_IR"}
METAL |= {"F160W": "WFC3_IR"}


def of_cameras(cameras, magnitude, error):
    return {f"{camera}_{f}": (magnitude.format(f), error and error.format(f)) for f, camera in cameras.items()}


def viziers(bands, *names):
    return {band: (name, f"e_{name}") for band, name in zip(bands, names, strict=True)}


def spaced(path):
    return pd.read_csv(path, sep="[ \N{NO-BREAK SPACE}]+", engine="python")


def numbered(path):
    return np.loadtxt(path).T


# The file, its parser, the keywords that it needs, and each band's columns.
CATALOGUES = [
    ("gaia/members.fits.gz", fits.getdata, {}, viziers(GAIA, "Gmag", "BPmag", "RPmag")),
    ("gaia/raw/ngc103.csv", pd.read_csv, {}, viziers(G_AND_COLOUR, "Gmag", "BP-RP")),
    ("cmd/ngc2516_gaia.csv", pd.read_csv, {}, viziers(G_AND_COLOUR, "Gmag", "BP-RP")),
    (
        "gaia/raw/ngc2323.fits",
        fits.getdata,
        {"err": 0.01},
        {G_AND_COLOUR[0]: ("phot_g_mean_mag", None), G_AND_COLOUR[1]: ("bp_rp", None)},
    ),
    ("cmd/ngc2808_hugs_subsample.csv", pd.read_csv, {}, of_cameras(HUGS, "{}", "{}_RMS")),
    ("cmd/NGC0104.sampleACS.phot", spaced, {}, of_cameras(dict.fromkeys(["F606W", "F814W"], "ACS_WFC"), "{}", "sig{}")),
    ("resolved/ap142_phot.fits", fits.getdata, {}, of_cameras(PHAT, "{}_VEGA", "{}_ERR")),
    (
        "resolved/9891_NGC1644_F555W-F814W_gst.fits",
        fits.getdata,
        {"bands": ACS},
        of_cameras(dict.fromkeys(["F555W", "F814W"], "ACS_WFC"), "{}_VEGA", "{}_ERR"),
    ),
    (
        "resolved/14675_LMC-13361nw-11112.gst_samp.fits",
        fits.getdata,
        {"bands": list(of_cameras(METAL, "", ""))},
        of_cameras(METAL, "{}_VEGA", "{}_ERR"),
    ),
    ("resolved/da_rio2009.fits", fits.getdata, {}, {f"Bessell_{x}": (f"{x}mag", f"e_{x}mag") for x in "UBVI"}),
    ("clusters/johnson2012_m31.fits", fits.getdata, {"err": 0.01}, of_cameras(PHAT, "{}", None)),
    (
        "resolved/crater/crater.phot.dat",
        numbered,
        {"bands": ["ACS_F606W", "ACS_F814W"], "err": 0.01, "system": "vega"},
        {"ACS_WFC_F606W": (0, None), "ACS_WFC_F814W": (1, None)},
    ),
]


@pytest.mark.filterwarnings("ignore:.*no measured band", "ignore::astropy.io.fits.verify.VerifyWarning")
@pytest.mark.filterwarnings("ignore:.*ngc2323.*EDR3 and DR3, as a guess")
@pytest.mark.parametrize(("name", "parse", "keywords", "columns"), CATALOGUES, ids=[row[0] for row in CATALOGUES])
def test_magnitudes_and_errors(data, name, parse, keywords, columns):
    phot = jc.read_photometry(data / "data" / name, **keywords)
    table = parse(data / "data" / name)
    assert sorted(phot.bands) == sorted(columns)
    mag = np.array([table[columns[band][0]] for band in phot.bands], float).T
    err = np.array([table[e] if (e := columns[band][1]) else np.full(len(mag), 0.01) for band in phot.bands], float).T
    is_measured = (np.abs(mag) < 40) & (err >= 0) & (err <= 9)
    expected = np.where(is_measured, [mag, err], np.nan)[:, is_measured.any(axis=1)]
    np.testing.assert_array_equal([phot.mag, phot.err], expected)


def test_all_else_of_the_gaia_members(data):
    phot = jc.read_photometry(path := data / "data/gaia/members.fits.gz", keep="Cluster")
    table = fits.getdata(path)
    found = [phot.position, phot.parallax, phot.parallax_err, phot.proper_motion, phot.proper_motion_err]
    names = "RA_ICRS DE_ICRS Plx e_Plx pmRA pmDE e_pmRA e_pmDE PlxpmRAcor PlxpmDEcor pmRApmDEcor Pmemb"
    np.testing.assert_array_equal(
        np.column_stack([*found, phot.correlation, phot.membership]).T, [table[name] for name in names.split()]
    )
    np.testing.assert_array_equal(np.array(phot.ids, np.int64), table["Source"])
    np.testing.assert_array_equal(phot.extra["Cluster"], np.char.strip(table["Cluster"]))


def test_the_archives_table_among_others_in_hdf5(data):
    phot = jc.read_photometry(path := data / "data/gaia/raw/ngc2682.h5")
    with h5py.File(path) as file:
        table = file["cl"][()]
    assert phot.bands == tuple(GAIA)
    np.testing.assert_array_equal(phot.mag.T, [table[f"phot_{band}_mean_mag"] for band in ("g", "bp", "rp")])
    np.testing.assert_array_equal(phot.parallax, table["parallax"])

    # The member list has the same stars' errors, worked out by others. For RP they added BP's 0.00279.
    members = fits.getdata(data / "data/gaia/members.fits.gz")
    _, ours, theirs = np.intersect1d(table["source_id"], members["Source"], return_indices=True)
    assert len(ours) > 500
    g, bp, rp = (members[f"e_{band}mag"][theirs] for band in ("G", "BP", "RP"))
    phot = jc.read_photometry({name: table[name] for name in table.dtype.names if "mag_error" not in name})
    assert "phot_g_mean_flux_over_error" in phot.report
    np.testing.assert_allclose(phot.err[ours].T, [g, bp, np.sqrt(rp**2 - 0.00279**2 + 0.003779**2)], atol=2e-6)
