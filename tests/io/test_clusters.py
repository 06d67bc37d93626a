"""Tables of clusters that have a header: surveys' layouts, ids and positions. All the numbers are invented."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.io import fits

import jaxcluster as jc
from jaxcluster.io.clusters import needs

NAN = np.nan
PHAT = """APID,RAdeg,DEdeg,PCID,mcor,l_F336W,F336W,e_F336W,F475W,e_F475W,F814W,e_F814W,l_F160W,F160W,e_F160W
11,11.25,41.50,,-0.25,,20.50,0.05,20.75,0.04,20.00,0.10,>,18.50,
12,11.50,41.75,7,,>,23.00,,21.50,0.08,20.25,0.12,,19.00,0.20
"""
PHANGS = """ID_PHANGS_CLUSTER,PHANGS_RA,PHANGS_DEC,PHANGS_CLUSTER_CLASS_HUMAN,PHANGS_CLUSTER_CLASS_ML_VGG,\
PHANGS_F438W_VEGA,PHANGS_F438W_VEGA_ERR,PHANGS_F438W_mJy,PHANGS_F438W_mJy_ERR,PHANGS_F555W_VEGA,PHANGS_F555W_VEGA_ERR
5,64.10,-54.90,1,4,22.50,0.05,0.0042,0.0002,22.25,0.04
6,64.11,-54.91,,2,-9999,-9999,-9999,-9999,23.50,0.08
7,64.12,-54.92,9,1,21.00,0.03,0.0167,0.0005,20.75,0.02
"""
ONE_BAND = {"V": [20.0, 21.0], "e_V": [0.1, 0.1]}


@pytest.fixture
def written(tmp_path):
    def write(text):
        (path := tmp_path / "clusters.csv").write_text(text)
        return path

    return write


def test_phat_needs_no_arguments(written):
    phot = jc.read_photometry(written(PHAT))
    assert phot.bands == ("WFC3_UVIS_F336W", "ACS_WFC_F475W", "ACS_WFC_F814W", "WFC3_IR_F160W")
    np.testing.assert_array_equal(phot.mag, [[20.25, 20.5, 19.75, NAN], [NAN, 21.5, 20.25, 19.0]])
    np.testing.assert_array_equal(phot.limits, [[NAN, NAN, NAN, 18.25], [23.0, NAN, NAN, NAN]])
    assert phot.ids == ("11", "12") and "mcor is added" in phot.report
    np.testing.assert_array_equal(phot.select([1]).position, [[11.5, 41.75]])


def test_named_columns_are_read_as_they_stand(written):
    assert jc.read_photometry(written(PHAT), bands=["ACS_F475W"]).mag[0, 0] == 20.5
    assert jc.read_photometry(written(PHAT), columns={"ACS_F475W": "F475W"}).mag[0, 0] == 20.75


def test_phangs_keeps_clusters_by_eye_or_else_by_machine(written):
    phot = jc.read_photometry(written(PHANGS))
    assert (phot.bands, phot.ids) == (("WFC3_UVIS_F438W", "WFC3_UVIS_F555W"), ("5", "6"))
    np.testing.assert_array_equal(phot.mag, [[22.5, 22.25], [NAN, 23.5]])
    np.testing.assert_array_equal(phot.err, [[0.05, 0.04], [NAN, 0.08]])
    np.testing.assert_array_equal(phot.position, [[64.1, -54.9], [64.11, -54.91]])
    assert jc.read_photometry(written(PHANGS), classes=[2]).ids == ("6",)


def test_phangs_with_acs_must_be_told_its_cameras(written):
    path = written(PHANGS.replace("F438W", "F435W"))
    with pytest.raises(ValueError, match="ACS_WFC_F555W, WFC3_UVIS_F555W"):
        jc.read_photometry(path)
    assert needs(path) == (("ACS_WFC_F435W", "F555W"), {"F555W": ["ACS_WFC_F555W", "WFC3_UVIS_F555W"]}, None, False)
    assert jc.read_photometry(path, bands=["F435W", "ACS_F555W"]).ids == ("5", "6")


def test_what_a_catalogue_needs(written, legus_text, tmp_path):
    assert needs(written(PHAT)) == (jc.read_photometry(written(PHAT)).bands, {}, 24.47, False)
    headerless = written(legus_text(np.full((1, 5), 22.0), np.full((1, 5), 0.1), [1]))
    assert needs(headerless) == ((), {}, None, True)
    headerless.with_suffix(".readme").write_text("# Distance modulus used 28.5\n6. final total mag in WFC3/F275W")
    assert needs(headerless) == (("WFC3_UVIS_F275W",), {}, 28.5, True)
    assert needs(tmp_path / "absent.csv") == needs(written("")) == ((), {}, None, False)


@pytest.mark.parametrize(
    ("columns", "ids"),
    [
        ({"Cluster": ["a", "b"]}, ("a", "b")),
        ({"cluster_id": [3.0, 4.0]}, ("3", "4")),
        ({"Cluster": ["M67", "M67"]}, None),  # the stars of one cluster
        ({"cluster": ["a", "b"], "id": [1, 2]}, ("1", "2")),
    ],
)
def test_ids(columns, ids):
    assert jc.read_photometry(ONE_BAND | columns).ids == ids


SKY = SkyCoord(["00h42m44.3s", "23h01m02s"], ["+41d16m09s", "-00d30m15.5s"])


@pytest.mark.parametrize(
    "columns",
    [
        {"ra": SKY.ra.deg, "dec": SKY.dec.deg},
        {"RAJ2000": ["00 42 44.3", "23 01 02"], "DEJ2000": ["+41 16 09", "-00 30 15.5"]},
        {"R.A.": ["00:42:44.3", "23h01m02s"], "Decl.": ["41:16:09", "-00d30m15.5s"]},
        {"RAh": [0, 23], "RAm": [42, 1], "RAs": [44.3, 2], "DE-": ["+", "-"], "DEd": [41, 0], "DEm": [16, 30]}
        | {"DEs": [9, 15.5]},
        {"RA": SKY.ra.hour * units.hourangle, "DEC": SKY.dec.rad * units.rad},
    ],
)
def test_positions(columns):
    position = jc.read_photometry(ONE_BAND | columns).position
    np.testing.assert_allclose(position, np.column_stack([SKY.ra.deg, SKY.dec.deg]), rtol=1e-12)


def test_bad_positions_fail_no_read():
    phot = jc.read_photometry(ONE_BAND | {"ra": ["10.5", "see notes"], "dec": [1.0, 2.0]})
    np.testing.assert_array_equal(phot.position, [[10.5, 1], [NAN, NAN]])
    for ra in ([1500.0, 2500.0], [1.0, 2.0] * units.arcsec, [[1.0, 2.0], [3.0, 4.0]]):
        phot = jc.read_photometry(ONE_BAND | {"ra": ra, "dec": [1.0, 2.0]})
        assert phot.position is None and "No positions" in phot.report


@pytest.mark.parametrize(("position", "message"), [([10.0, 20.0], r"shape \(1, 2\)"), ([[41.0, 210.0]], "then Dec")])
def test_a_wrong_position_is_refused(position, message):
    with pytest.raises(ValueError, match=message):
        jc.Photometry("V", [[20.0]], 0.1, position=position)


def test_the_real_phat_table(data):
    path = data / "data/clusters/johnson2015_table2.fits"
    with pytest.warns(jc.JaxclusterWarning, match="no measured band"):
        phot = jc.read_photometry(path)
    rows = fits.getdata(path)
    rows = rows[np.isin(rows["APID"], np.array(phot.ids, int))]
    assert len(phot) == len(rows) > 2700 and len(phot.bands) == 6
    for k, band in enumerate(phot.bands):
        name = band.rpartition("_")[2]
        total = rows[name] + np.nan_to_num(rows["mcor"])
        is_limit = rows[f"l_{name}"] == ">"
        np.testing.assert_allclose(phot.mag[:, k], np.where(is_limit, NAN, total))
        np.testing.assert_allclose(phot.limits[:, k], np.where(is_limit, total, NAN))
