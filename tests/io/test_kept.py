"""What a catalogue keeps beside its magnitudes. The numbers are invented."""

import pickle

import astropy.units as u
import jax
import numpy as np
import pytest

import jaxcluster as jc

NAN = np.nan
V = {"Vmag": [12.0, 13.0, 14.0], "e_Vmag": [0.01, 0.02, 0.03]}
ASTROMETRY = np.array(
    [
        [2.5, 2.25, -0.125],  # parallax
        [0.125, 0.25, 0.5],
        [-4.5, -4.75, 1.0],  # pmra
        [0.5, 0.25, 0.125],
        [11.0, 11.5, -2.0],  # pmdec
        [0.25, 0.5, 1.0],
        [0.5, 0.0, -0.25],  # the three correlations
        [-0.5, 0.25, 0.0],
        [0.125, 0.75, 0.5],
    ]
)
NAMES = {
    "archive": "parallax parallax_error pmra pmra_error pmdec pmdec_error parallax_pmra_corr parallax_pmdec_corr "
    "pmra_pmdec_corr",
    "VizieR": "Plx e_Plx pmRA e_pmRA pmDE e_pmDE PlxpmRAcor PlxpmDEcor pmRApmDEcor",
    "Vasiliev": "plx plxe pmra pmrae pmdec pmdece parallax_pmra_corr parallax_pmdec_corr pmcorr",
}


def with_astrometry(names):
    return V | dict(zip(names.split(), ASTROMETRY, strict=True))


def check_astrometry(phot, rows=slice(None)):
    np.testing.assert_allclose([phot.parallax, phot.parallax_err], ASTROMETRY[:2, rows])
    np.testing.assert_allclose(phot.proper_motion.T, ASTROMETRY[[2, 4]][:, rows])
    np.testing.assert_allclose(phot.proper_motion_err.T, ASTROMETRY[[3, 5]][:, rows])
    np.testing.assert_allclose(phot.correlation.T, ASTROMETRY[6:, rows])


@pytest.mark.parametrize("names", NAMES)
def test_astrometry_under_its_usual_names(names):
    phot = jc.read_photometry(with_astrometry(NAMES[names]))
    check_astrometry(phot)
    check_astrometry(phot.select([2, 0]), [2, 0])
    assert all(name in phot.report for name in NAMES[names].split())
    by_hand = [[1 / 64, 1 / 32, -1 / 64], [1 / 32, 1 / 4, 1 / 64], [-1 / 64, 1 / 64, 1 / 16]]
    np.testing.assert_allclose(phot.astrometric_covariance[0], by_hand)


def test_keywords_name_each_column():
    table = with_astrometry("p dp a da d dd c1 c2 c3") | {"tag": list("xyz"), "lon": [1, 2, 3], "lat": [4, 5, 6]}
    table |= {"p": table["p"] / 1000 * u.arcsec, "dp": table["dp"] * u.mas}
    table |= {"chance": [10, 50, 100] * u.percent, "kind": [1, 7, 1]}
    phot = jc.read_photometry(
        table,
        ids="tag",
        position=("lon", "lat"),
        parallax=("p", "dp"),
        proper_motion=[("a", "da"), ("d", "dd")],
        correlation=["c1", "c2", "c3"],
        membership="chance",
        class_column="kind",
    )
    check_astrometry(phot)
    assert (phot.ids, phot.position[2].tolist(), phot.classes.tolist()) == (("x", "y", "z"), [3, 6], [1, 7, 1])
    np.testing.assert_allclose(phot.membership, [0.1, 0.5, 1])
    assert jc.read_photometry(table, ids="tag", class_column="kind", classes=[7]).ids == ("y",)


def test_a_fault_refuses_the_table_only_in_a_column_that_was_named():
    table = V | {"Plx": ["1.5", "see notes", "2"], "Pmemb": ["Y", "N", "Y"]}
    phot = jc.read_photometry(table)
    assert phot.parallax is None and phot.membership is None and "'see notes' is not a number" in phot.report
    with pytest.raises(ValueError, match="'see notes' is not a number"):
        jc.read_photometry(table, parallax="Plx")


def test_a_member_list_names_stars_and_not_their_cluster():
    table = {"Name": ["Toy_9"] * 3, "ID": [41] * 3, "GaiaDR3": [5290719115877897601 + k for k in range(3)]}
    table |= {"Prob": [1.0, 0.5, 0.25], "Gmag": V["Vmag"], "BP-RP": [0.5, 0.75, 1.0]}
    phot = jc.read_photometry(table, err=0.01)
    assert phot.ids == tuple(map(str, table["GaiaDR3"])) and phot.membership.tolist() == table["Prob"]
    assert jc.read_photometry(table, err=0.01, membership=False).membership is None
    with pytest.warns(jc.JaxclusterWarning, match="ids in GaiaDR3 have lost digits"):
        jc.read_photometry(table | {"GaiaDR3": [5.29e18, 5.3e18, 5.31e18]}, err=0.01)


def test_any_column_is_kept_as_it_is(tmp_path):
    (path := tmp_path / "stars.csv").write_text(
        "V,e_V,Cluster,RUWE,big,code\n12,0.1,M 67,1.25,5290719115877897601,007\n99.999,0.1,x,1,1,1\n14,0.1,,,2,12\n"
    )
    with pytest.warns(jc.JaxclusterWarning, match="no measured band"):
        extra = jc.read_photometry(path, keep=["Cluster", "ruwe", "big", 6]).select([1, 0]).extra
    np.testing.assert_array_equal(extra.pop("ruwe"), [NAN, 1.25])
    expected = {"Cluster": ["", "M 67"], "big": [2, 5290719115877897601], "code": ["12", "007"]}
    assert {name: values.tolist() for name, values in extra.items()} == expected


def test_the_report_names_every_row_left_out_and_the_repr_stays_short():
    mag = np.where(np.arange(3000) % 3 == 0, 15.0, NAN)
    with pytest.warns(jc.JaxclusterWarning):
        phot = jc.read_photometry({"Vmag": mag}, err=0.1)
    assert "rows " + ", ".join(f"{k}-{k + 1}" for k in range(1, 3000, 3)) in phot.report
    assert len(repr(phot)) < 600


@pytest.fixture
def whole():
    table = with_astrometry(NAMES["VizieR"]) | {"PMemb": [1.0, 0.5, -1], "kind": [1, 2, 3], "Cluster": list("aab")}
    return jc.read_photometry(table, class_column="kind", keep="Cluster")


def check_whole(phot):
    check_astrometry(phot)
    assert phot.classes.tolist() == [1, 2, 3] and phot.extra["Cluster"].tolist() == list("aab")
    assert not phot.membership_is_prior


def test_all_of_it_passes_through_jit_and_pickle(whole):
    check_whole(jax.jit(lambda phot: phot)(whole))
    check_whole(pickle.loads(pickle.dumps(whole)))


def test_a_surveys_sure_member_may_still_be_an_outlier_and_all_is_saved(whole, tmp_path):
    like = jc.populations.Likelihood(jc.stellar.mist("V"), whole)
    np.testing.assert_allclose(like.membership, [0.95, 0.475, 0.95])
    jc.save(like, path := tmp_path / "like.h5")
    check_whole(jc.load(path)._inputs.value["photometry"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"parallax": [1.0, 2.0]}, r"parallax of shape \(1,\)"),
        ({"proper_motion_err": [[0.1, -0.1]]}, "impossible proper_motion_err"),
        ({"correlation": [[0.1, 0.2, 1.5]]}, "impossible correlation"),
        ({"classes": ["giant"]}, "whole numbers"),
        ({"extra": {"x": [1, 2]}}, r"extra\['x'\] of shape"),
    ],
)
def test_wrong_arguments_are_refused(keywords, message):
    with pytest.raises(ValueError, match=message):
        jc.Photometry("V", [[12.0]], 0.1, **keywords)
