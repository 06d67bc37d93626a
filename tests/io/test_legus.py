import gzip

import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster.io import legus

BANDS = ["F275W", "F336W", "F438W", "WFC3_F555W", "ACS_F814W"]
MAG = 22 + np.arange(30).reshape(6, 5) / 10
ERR = np.full((6, 5), 0.05)
MAG[1, 0] = ERR[1, 0] = 99.999
MAG[2, 1] = ERR[2, 1] = 66.666
MAG[2, 4] = ERR[2, 4] = 44.444
CLASSES = [0, 1, 2, 3, 4, 1]
EXPECTED = np.where(MAG > 40, np.nan, MAG)[[1, 2, 3, 5]]

FORMS = {
    "clean": str.encode,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "UTF-16 unmarked": lambda t: t.encode("utf-16-be"),
    "CR": lambda t: t.replace("\n", "\r").encode(),
    "CRLF and blank rows": lambda t: t.replace("\n", "\r\n\r\n").encode(),
    "title and comment": lambda t: ("Amas stellaires, r\xe9vision 2\n# id x y\n" + t).encode("latin-1"),
    "minus signs": lambda t: t.replace("-", "\u2212").encode(),
    "commas": lambda t: "\n".join(",".join(line.split()) for line in t.splitlines()).encode(),
    "decimal commas": lambda t: "\n".join(";".join(line.split()) for line in t.replace(".", ",").splitlines()).encode(),
    "gzip": lambda t: gzip.compress(t.encode()),
}


@pytest.fixture
def text(legus_text):
    return legus_text(MAG, ERR, CLASSES)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "galaxy.tab"


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(text, path, form):
    path.write_bytes(FORMS[form](text))
    phot = jc.read_photometry(path, bands=BANDS)
    np.testing.assert_allclose(phot.mag, EXPECTED)
    np.testing.assert_allclose(phot.err, 0.05 + 0 * EXPECTED)


def test_the_layout_with_more_coordinates(legus_text, path):
    path.write_text(legus_text(MAG, ERR, CLASSES, extra_coordinates=True))
    np.testing.assert_allclose(jc.read_photometry(path, bands=BANDS).mag, EXPECTED)
    np.testing.assert_allclose(jc.read_photometry(path, bands=BANDS, classes=[4]).mag, MAG[4:5])


def with_ending(text, *columns):
    """The catalogue with other columns after its number of filters."""
    rows = zip(text.splitlines(), *columns, strict=True)
    return "".join(" ".join([*line.split()[:33], *map(str, ending)]) + "\n" for line, *ending in rows)


MEAN = [0, 1.333, 2, 2.667, 4, 1]
SELECTION = [0, 0, 1, 0, 0, 0]
QUALITY = [0, 1, 2, 3, 1, 2]
H_ALPHA = [0, 4, 1, 4, 2, 3]
METHOD = [0, 3, 1, 4, 0, 6]
MACHINE = [0, 4, 2, 4, 1, 4]
ENDINGS = {
    "class alone": (34, [CLASSES]),
    "mean and selection": (34, [CLASSES, MEAN, SELECTION]),
    "mean and a machine": (34, [CLASSES, MEAN, MACHINE]),
    "empty columns": (34, [CLASSES, CLASSES, [0] * 6, [0] * 6]),
    "selection first": (35, [SELECTION, CLASSES, QUALITY, H_ALPHA]),
    "nothing selected by eye": (35, [[0] * 6, CLASSES, QUALITY, H_ALPHA]),
    "selection last": (34, [CLASSES, QUALITY, H_ALPHA, SELECTION]),
    "two flags last": (34, [[5, 1, 2, 3, 4, 1], [0, 1, 2, 3, 0, 2], H_ALPHA, [4, 0, 1, 0, 2, 4], [0, 2, 0, 0, 0, 1]]),
    "people and a machine": (34, [CLASSES, METHOD, [0, 1, 0, 3, 0, 4], MACHINE, [0, 0, 2, 3, 0, 0], [0] * 5 + [1]]),
}


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_class_column_is_found_from_the_numbers(text, path, ending):
    column, columns = ENDINGS[ending]
    path.write_text(with_ending(text, *columns))
    phot = jc.read_photometry(path, bands=BANDS)
    assert phot.ids == ("2", "3", "4", "6")
    assert f"classes from column {column}" in phot.report


def test_a_readme_settles_the_class_column_and_lets_bands_be_chosen(text, path):
    path.write_text(with_ending(text, MACHINE, CLASSES))
    lines = [f"{6 + 2 * k}. final total mag in {band.replace('_', '/')}" for k, band in enumerate(BANDS)]
    lines += ["34. Final assigned class of the source by a machine.", "35. Final morphological flag. Use this one."]
    path.with_suffix(".readme").write_text("\n".join(lines))
    phot = jc.read_photometry(path, bands=[BANDS[4], BANDS[2]])
    np.testing.assert_allclose(phot.mag, EXPECTED[:, [4, 2]])
    assert phot.classes.tolist() == [1, 2, 3, 1] and "column 35, since the readme says so" in phot.report
    assert "Rows dropped, not of class [1, 2, 3]: 2, the first on line 1\n  lines 1, 5" in phot.report


def test_a_spreadsheets_header_and_empty_first_column(text, path):
    header = ",".join(f"Column{k}" for k in range(1, 37))
    path.write_text("\n".join([header, *("," + ",".join(line.split()) for line in text.splitlines())]))
    np.testing.assert_allclose(jc.read_photometry(path, bands=BANDS).mag, EXPECTED)


def test_a_large_error_is_real_and_a_blank_one_costs_one_value(text, path):
    path.write_text(text.replace("23.50000  0.05000", "23.50000  nan").replace("23.60000  0.05000", "23.60000  12.5"))
    with pytest.warns(jc.JaxclusterWarning, match="column 6 have a blank error.*line 4"):
        phot = jc.read_photometry(path, bands=BANDS)
    np.testing.assert_array_equal([phot.mag[2, :2], phot.err[2, :2]], [[np.nan, 23.6], [np.nan, 12.5]])


def test_two_columns_of_classes_that_disagree_need_a_choice(text, path):
    path.write_text(with_ending(text, MACHINE, CLASSES))
    with pytest.raises(ValueError, match=r"column 34 or 35.*class_column"):
        jc.read_photometry(path, bands=BANDS)
    with pytest.raises(ValueError, match="doesn't hold classes"):
        jc.read_photometry(path, bands=BANDS, class_column=16)
    np.testing.assert_allclose(jc.read_photometry(path, bands=BANDS, class_column=35).mag, EXPECTED)


@pytest.mark.parametrize("front", ["", ",", "0,"])
@pytest.mark.parametrize("extra_coordinates", [False, True])
def test_ids_and_positions_behind_a_spreadsheets_first_column(legus_text, path, front, extra_coordinates):
    lines = legus_text(MAG, ERR, CLASSES, extra_coordinates).splitlines()
    path.write_text("".join(front + ",".join(line.split()) + "\n" for line in lines))
    phot = jc.read_photometry(path, bands=BANDS)
    assert phot.ids == ("2", "3", "4", "6")
    np.testing.assert_allclose(phot.mag, EXPECTED)
    np.testing.assert_allclose(phot.position, [[150.1 + 1e-5 * k, -2.2] for k in (2, 3, 4, 6)], rtol=1e-12)


def test_cameras_come_from_a_readme_and_are_never_guessed(text, path):
    path.write_text(text)
    with pytest.raises(ValueError, match="which camera"):
        jc.read_photometry(path)
    columns = [f"{6 + 2 * k}. final total mag in {band.replace('_', '/')}" for k, band in enumerate(BANDS)]
    path.with_suffix(".readme").write_text("\r".join(["# Distance modulus used 28.5 mag", *columns]))
    assert jc.read_photometry(path).bands[3:] == ("WFC3_UVIS_F555W", "ACS_WFC_F814W")
    assert legus.describe(path).distance_modulus == 28.5


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: "", "empty"),
        (lambda t: t[:-40], "line 6 has"),
        (lambda t: t.replace("23.50000", "2E.5OOOO"), "line 4, column 6"),
        (lambda t: t.replace("23.50000", "-7.5"), "line 4, column 6"),
        (lambda t: "1 2 3\n4 5 6\n", "3 columns and no header"),
    ],
)
def test_damage_is_located(text, path, spoil, message):
    path.write_text(spoil(text))
    with pytest.raises(ValueError, match=message):
        jc.read_photometry(path, bands=BANDS)


def test_the_real_catalogues(data):
    def find(field):
        return next((data / "data/clusters").glob(f"*_{field}_*.tab"))

    centre, east = jc.read_photometry(find("ngc628-c")), jc.read_photometry(find("ngc628-e"))
    assert (len(centre), len(east)) == (1017, 259)
    assert (centre.bands[3], east.bands[3]) == ("ACS_WFC_F555W", "WFC3_UVIS_F555W")
    assert legus.describe(find("ngc628-e")).distance_modulus == 29.98


def test_every_real_layout(data):
    # These begin their last columns with a flag that marks the objects added by eye.
    class_columns = {"ngc3351": 35, "ngc4242": 35, "ngc45": 35, "ngc1313-w": 36}
    paths = sorted((data / "data/clusters").rglob("hlsp_legus_*.tab*"))
    assert len(paths) >= 18
    for path in paths:
        field, table = path.name.split("_")[4], np.loadtxt(path)
        first = 7 if field == "ngc1313-w" else 5
        clusters = table[np.isin(table[:, class_columns.get(field, 34) - 1], (1, 2, 3))]
        mag = clusters[:, first : first + 10 : 2]
        undetected = (mag > 40) | (clusters[:, first + 1 : first + 10 : 2] == 99.999)
        phot = jc.read_photometry(path, bands=BANDS)
        np.testing.assert_array_equal(phot.mag, np.where(undetected, np.nan, mag), err_msg=field)
        np.testing.assert_array_equal(phot.position, clusters[:, first - 2 : first])
        np.testing.assert_array_equal(np.array(phot.ids, float), clusters[:, 0])
