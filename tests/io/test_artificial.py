import argparse

import numpy as np
import pytest
from astropy.table import Table

import jaxcluster as jc
from jaxcluster.cli import sfh as sfh_command

pytestmark = pytest.mark.light

ACS = ["ACS_F606W", "ACS_F814W"]
MAG = np.array([[21.0, 20.5], [23.0, 22.25], [27.5, 26.5]])
RESIDUAL = np.array([[0.02, -0.01], [-0.05, 0.04], [np.nan, 0.3]])
OUT = np.nan_to_num(MAG + RESIDUAL, nan=99.999)


def table(before, after, filters=("F606W", "F814W"), mag=MAG, out=OUT):
    forms = ((before, mag), (after, out))
    return {form.format(name): values[:, k] for form, values in forms for k, name in enumerate(filters)}


def check(stars):
    np.testing.assert_allclose([stars.mag, stars.residual], [MAG, RESIDUAL], atol=1e-9)


@pytest.mark.parametrize(
    "forms",
    [
        ("{}_IN", "{}_VEGA"),
        ("Input{}", "Output{}"),
        ("{}in", "{}out"),
        ("in_ACS_{}", "out_ACS_{}"),
        ("{}_true", "{}_obs"),
    ],
)
def test_names(tmp_path, forms):
    decoys = {"InputY": [5.0] * 3, "WFC3_F814W_IN": [19.0] * 3, "WFC3_F814W_VEGA": [19.0] * 3, "F606W_ERR": [0.1] * 3}
    Table(decoys | table(*forms)).write(path := tmp_path / "fake.dat", format="ascii.basic")
    check(jc.read_artificial_stars(path, ACS))


def test_r_and_capital_r_differ():
    both = table("{}_in", "{}_out", ("R", "r"))
    np.testing.assert_array_equal(jc.read_artificial_stars(both, ["R"]).mag[:, 0], MAG[:, 0])
    np.testing.assert_array_equal(jc.read_artificial_stars(both, ["SDSS_r"], system="vega").mag[:, 0], MAG[:, 1])


@pytest.mark.parametrize("second", [OUT, np.nan_to_num(RESIDUAL, nan=9.999)])
def test_named_columns_hold_outputs_or_residuals(tmp_path, second):
    columns = {ACS[0]: ("a1", "b1"), ACS[1]: ("a2", "b2")}
    check(jc.read_artificial_stars(table("a{}", "b{}", "12", out=second), ACS, columns=columns))
    np.savetxt(path := tmp_path / "fake.dat", np.column_stack([MAG[:, 0], second[:, 0], MAG[:, 1], second[:, 1]]))
    check(jc.read_artificial_stars(path, ACS, columns={ACS[0]: (1, 2), ACS[1]: (3, 4)}))
    with pytest.raises(ValueError, match=r"columns=|No star"):
        jc.read_artificial_stars(path, ACS)


def test_stars_of_another_camera_are_left_out():
    untried = np.full((2, 2), 99.9999999)
    fakes = table("{}_IN", "{}_VEGA", mag=np.vstack([untried, MAG]), out=np.vstack([untried, OUT]))
    check(stars := jc.read_artificial_stars(fakes, ACS))
    assert "not tried in these bands: 2" in stars.report and "rows 0-1" in stars.report
    fakes["F814W_IN"][0] = 24.0
    with pytest.warns(jc.JaxclusterWarning, match="1 rows lack an input magnitude in some"):
        check(jc.read_artificial_stars(fakes, ACS))


def test_ab_magnitudes():
    bands = ["F090W", "F150W"]
    offset = np.array([jc.stellar.ab_offset(band) for band in bands])
    in_ab = {"filters": bands, "mag": MAG + offset, "out": OUT + offset}
    check(jc.read_artificial_stars(table("{}_IN", "{}_AB", **in_ab), bands))
    check(jc.read_artificial_stars(table("{}_IN", "{}_OUT", **in_ab), bands, system="ab"))
    check(jc.read_artificial_stars(table("{}_IN", "{}_AB", **in_ab | {"mag": MAG}), bands))
    with_units = Table(table("{}_IN", "{}_OUT", **in_ab), units=["mag(AB)"] * 4)
    check(jc.read_artificial_stars(with_units, bands))
    with pytest.warns(jc.JaxclusterWarning, match="is in Vega magnitudes, as a guess"):
        check(jc.read_artificial_stars(table("{}_IN", "{}_OUT", bands), bands))
    with pytest.raises(ValueError, match="F090W_VEGA is not in ab"):
        jc.read_artificial_stars(table("{}_IN", "{}_VEGA", bands), bands, system="ab")
    recovery = jc.io.read_recovery({"F090W_AB": in_ab["mag"][:, 0], "detected": [1, 1, 0]}, bands[:1])
    np.testing.assert_allclose(recovery.mag, MAG[:, :1])


def test_units():
    fakes = Table(table("{}_IN", "{}_OUT", out=1000 * RESIDUAL), units=["mag", "mag", "mmag", "mmag"])
    check(jc.read_artificial_stars(fakes, ACS))
    fakes["F606W_OUT"].unit = "Jy"
    with pytest.raises(ValueError, match="F606W_OUT is in Jy"):
        jc.read_artificial_stars(fakes, ACS)


def test_dolphots_raw_output(tmp_path):
    images = [("a", "ACS_F814W"), ("b", "ACS_F606W"), ("c", "ACS_F814W")]
    described = ["Object X position", "Object Y position"]
    described += [f"Instrumental VEGAMAG magnitude, {band}" for band in ACS]
    for image, band in images:
        described += [
            f"{what}, {image} ({band}, 300.0 sec)" for what in ("Measured counts", "Instrumental VEGAMAG magnitude")
        ]
    (tmp_path / "run.columns").write_text("".join(f"{k}. {text}\n" for k, text in enumerate(described, start=1)))
    counts = np.full(3, 700.0)
    inputs = np.column_stack([np.ones((3, 4)), counts, MAG[:, 1], counts, MAG[:, 0], counts, MAG[:, 1]])
    rows = np.column_stack([inputs, np.ones((3, 2)), OUT, np.full((3, 6), 24.0)])
    np.savetxt(path := tmp_path / "run.fake", rows)
    check(jc.read_artificial_stars(path, ACS))
    np.savetxt(path, rows[:, 1:])
    with pytest.raises(ValueError, match=r"has 19 columns.*would have 20"):
        jc.read_artificial_stars(path, ACS)


def test_matchs_layout_under_a_header(tmp_path):
    rows = np.hstack([MAG, np.nan_to_num(RESIDUAL, nan=9.999)])
    np.savetxt(path := tmp_path / "fake.dat", rows, header="F606W F814W dF606W dF814W")
    check(jc.read_artificial_stars(path, ACS))
    with pytest.raises(ValueError, match="has F606W where MATCH's layout has ACS_WFC_F814W"):
        jc.read_artificial_stars(path, ACS[::-1])


def test_mistakes_are_named():
    fakes = table("{}_IN", "{}_VEGA")
    with pytest.raises(ValueError, match="one column for two"):
        jc.read_artificial_stars(fakes, ["ACS_F814W", "WFC3_F814W"])
    with pytest.raises(ValueError, match="not among the bands"):
        jc.read_artificial_stars(fakes, ACS, columns={"V": (1, 3)})
    with pytest.raises(ValueError, match=r"no column F435W_IN or the like. Give columns="):
        jc.read_artificial_stars(fakes, ["F435W"])


def test_crater_against_numpy(data):
    stars = jc.read_artificial_stars(path := data / "data/resolved/crater/crater.fake.dat", ACS)
    mag, residual = np.split(np.loadtxt(path), 2, axis=1)
    np.testing.assert_array_equal([stars.mag, stars.residual], [mag, np.where(abs(residual) < 9, residual, np.nan)])


def test_the_command_passes_on_their_system(tmp_path, monkeypatch):
    received = {}
    monkeypatch.setattr(jc.sfh, "Likelihood", lambda *_, **keywords: received.update(keywords))
    monkeypatch.setattr("jaxcluster.cli._stars.grid_for", lambda *_: None)
    offset = np.array([jc.stellar.ab_offset(band) for band in ACS])
    np.savetxt(path := tmp_path / "fake.dat", np.hstack([MAG + offset, np.nan_to_num(RESIDUAL, nan=9.999)]))
    parser = argparse.ArgumentParser()
    sfh_command.add_to(parser.add_subparsers())

    def prepare(*flags):
        args = parser.parse_args(["sfh", "stars.csv", "--out", "results", *flags])
        sfh_command._likelihood(jc.Photometry(ACS, MAG, 0.1), None, args)

    prepare("--artificial-stars", str(path), "--artificial-system", "ab")
    check(received["artificial_stars"])
    with pytest.warns(jc.JaxclusterWarning, match="Give --artificial-system as well"):
        prepare("--artificial-stars", str(path), "--system", "ab")
    with pytest.raises(ValueError, match="is for --artificial-stars"):
        prepare("--artificial-system", "ab")
