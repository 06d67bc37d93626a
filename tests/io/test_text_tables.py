"""Which lines of a text are its header, its units and its rows."""

import csv

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import jaxcluster as jc
from jaxcluster._core.report import write_table
from jaxcluster.io.formats import headings
from jaxcluster.io.sources import read_table


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "table.txt").write_text(text)
        return read_table(path, lambda names: "V" in names)

    return read


def cells(table):
    return [list(row) for row in zip(*map(table.text, table.names), strict=True)]


@pytest.mark.parametrize(
    ("heading", "name", "unit"),
    [
        ("e_Gmag (mmag)", "e_Gmag", "mmag"),
        ("mass[Msun]", "mass", "Msun"),
        ("SFR (Msun/yr)", "SFR", "Msun/yr"),
        ("L (erg/s/Hz)", "L", "erg/s/Hz"),
        ("V (mag(AB))", "V", "mag(AB)"),
        ("V (Vega)", "V", "Vega"),
        ("RA (J2000)", "RA", "J2000"),
        ("Teff (K)", "Teff", "K"),
        *((x, x, "") for x in ("E(B-V)", "E(BP-RP)", "E(BP/RP)", "log(M)", "log(g)", "e(V)", "A(V)", "M(K)")),
        *((x, x, "") for x in ("(B-V)0", "[Fe/H]", "g (PS1)", "mag[1]")),
    ],
)
def test_names_and_units(heading, name, unit):
    column = headings.column(heading, [])
    assert (column.name, column.unit, column.heading) == (name, unit, heading if unit else "")


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("P,V\n#N/A,1.5\n#DIV/0!,2.5\n", [["#N/A", "1.5"], ["#DIV/0!", "2.5"]]),
        ("id,V\nM 4 #7,1.5 # seen twice\n", [["M 4 #7", "1.5"]]),
        ("V,id\n1.5,M 4 #7\n", [["1.5", "M 4 #7"]]),
        ("V P\n1.5 #N/A\n2.5 3 #faint\n", [["1.5", "#N/A"], ["2.5", "3"]]),
        ('id,V\n"a, ""b""\nc",1.5\nd,2.5\n', [['a, "b" c', "1.5"], ["d", "2.5"]]),
        ('V,note\n1.5,"\n2.5,"\n3.5,x\n', [["1.5", ""], ["2.5", ""], ["3.5", "x"]]),
        ('id V\n"M 4" 1.5\n', [["M 4", "1.5"]]),
        ('"V" "I"\n"1" 1.5 2.5\n', [["1", "1.5", "2.5"]]),
        ("id,V\ns1,\ns2,1.5\n", [["s1", ""], ["s2", "1.5"]]),
        ("id,V,kind\n1,,mas\n2,1.5,x\n", [["1", "", "mas"], ["2", "1.5", "x"]]),
        ("V,|z|\n1.5,2\n", [["1.5", "2"]]),
        ("id,V,3.6\n1,1.5,2.5\n", [["1", "1.5", "2.5"]]),
        ("V (mag) I (mag)\n1.5 2.5\n", [["1.5", "2.5"]]),
        ("V RA Dec n\n1.5 03 47 29.1 -00 06 18.5 2\n", [["1.5", "03 47 29.1", "-00 06 18.5", "2"]]),
        ("one 0.25\ntwo 1.5\n3 2.5\n", [["one", "0.25"], ["two", "1.5"], ["3", "2.5"]]),
        ("one,,3\ntwo,1.5,4\n", [["one", "", "3"], ["two", "1.5", "4"]]),
        ("one,about 2,3\ntwo,1.5,4\n", [["one", "about 2", "3"], ["two", "1.5", "4"]]),
        ("NGC 188 members\none 0.25 0.5\n", [["one", "0.25", "0.5"]]),
        ("```\na,b\n-,-\n1.5,2.5\n```\n", [["1.5", "2.5"]]),
        ("NGC 188\n1 0.25\n2 1.5\n", [["1", "0.25"], ["2", "1.5"]]),
        ("M 4\t0.25\t\nM 5\t\t1.5\n", [["M 4", "0.25", ""], ["M 5", "", "1.5"]]),
        ("1\t\t0.25\n2\t\t1.5\n", [["1", "0.25"], ["2", "1.5"]]),
        ("1,0.25,\n2,1.5,\n", [["1", "0.25"], ["2", "1.5"]]),
        ("a,b,\n1,0.25,\n2,1.5,\n", [["1", "0.25"], ["2", "1.5"]]),
        ("0,1\n0,5\n2\n", [["0,1"], ["0,5"], ["2"]]),
        ("0,1\n14.5,13.5\n", [["14.5", "13.5"]]),
        (",0,1\n0,14.5,13.5\n", [["0", "14.5", "13.5"]]),
        ("Column1,Column2,Column3\n,1,14.5\n,2,15.5\n", [["", "1", "14.5"], ["", "2", "15.5"]]),
    ],
)
def test_rows(read, text, rows):
    assert cells(read(text)) == rows


def test_marks_for_no_value(read):
    np.testing.assert_array_equal(read("V\n1.5D+01\nINDEF\n#VALUE!\n+2\n").numbers("V"), [15, np.nan, np.nan, 2])
    with pytest.raises(ValueError, match="line 3, column V: '1_5' is not a number"):
        read("V\n1\n1_5\n").numbers("V")


def test_names_that_are_not_recognised_are_kept_for_messages(read):
    table = read("Field 7\nm1,m2\nmag,mmag\n1.5,2.5\n")
    assert (table.names, table.named, table.units["m2"]) == (["m1", "m2"], False, "mmag")
    assert table.title == "m1,m2" and table.opening == "Field 7"
    table = read("# m1 m2\n1.5 2.5\n")
    assert (table.names, table.named, table.title) == (["m1", "m2"], False, "")
    table = read("Column1,Column2\n1.5,2.5\n")
    assert (table.names, table.named, table.title) == (["Column1", "Column2"], False, "")
    table = read("# Col. 1: X\n# Col. 2: id\n1.5 R01\n2.5 R02\n")
    assert (table.names, table.opening) == (["1", "2"], "# Col. 1: X\n# Col. 2: id")


def test_a_unit_that_is_a_wanted_name_makes_no_header(tmp_path):
    (path := tmp_path / "table.csv").write_text("id,mag,err\n,mag,mmag\n1,14.5,20\n")
    assert jc.read_photometry(path, columns={"V": ("mag", "err")}).err.item() == pytest.approx(0.02)


def test_the_report_names_every_line_that_is_skipped(read):
    table = read("Title\nV,I\nmag,mag\n#9.5,9.5\n1.5,2.5\nV,I\n# a\n# b\n\n3.5,4.5\n---,---\n")
    assert cells(table) == [["1.5", "2.5"], ["3.5", "4.5"]] and table.place(1) == "line 10"
    for note in ("Line 2 is the header, since", "as comments: 4, 7-8", "repeats of the header: 6", "as rules: 11"):
        assert note in table.report()


@pytest.mark.parametrize(
    ("text", "guess"),
    [
        ("Version 1.2\n1 0.5\n2 0.7\n", "Line 1 is a title"),
        ("one 2\ntwo 0.5\nthree 0.7\n", "Line 1 is a row"),
        ("0,1\n1,0.5\n2,0.7\n", "Line 1 is the header"),
        ("1.5,2.5\nV,I\n3.5,4.5\n", "above the header: 1"),
        ("V,M\nmag,[Msun]\n1.5,0.5\n", r"\[Msun\] is no logarithm"),
    ],
)
def test_what_could_be_otherwise_warns(read, text, guess):
    with pytest.warns(jc.JaxclusterWarning, match=guess):
        read(text)


VIZIER = """#RESOURCE=yCat_1350
#Name: I/350
#Table\tI_350_a:
#Name: I/350/a
#Column\tV\t(F6.3)\t?=0 As in Gaia DR2\t[ucd=phot.mag]
V\tM\tRA
mag\t[Msun]\t"h:m:s"
------\t----\t-----
14.250\t0.50\t01 02 03.4
 0.000\t    \t01 02 05.4

#Table\tI_350_b:
#Name: I/350/b
n\tx
 \tpix
-\t---
1\t2.5
"""


def test_viziers_text(read):
    table = read(VIZIER)
    np.testing.assert_array_equal(table.numbers("V"), [14.25, np.nan])
    np.testing.assert_allclose(table.converted("M", "solMass"), [10**0.5, np.nan])
    assert table.columns["V"].description == "?=0 As in Gaia DR2" and "DR2" not in table.opening
    assert "I/350" in table.opening and "I/350/a is read" in table.report()


@pytest.mark.parametrize("text", ["V,M\n[mag],[Msun]\n1,2\n", "V,M\n,[Msun]\n1,2\n", "V M\n# (mag) (Msun)\n1 2\n"])
def test_a_persons_brackets_are_no_logarithm(read, text):
    assert read(text).converted("M", "solMass") == [2]


@pytest.mark.parametrize(
    ("text", "cause", "is_cut"),
    [
        ("V,I\n1,2\n3\n5,6\n", "line 3 has 1 column where the header has 2", False),
        ("V,I\n1,2\n3,4\n5", "line 4 has 1 column", True),
        ("1.5 2.5\n3.5", "line 2 has 1 column where line 1 has 2", True),
        ("V I\n1 2\n3\n5 6\n", "a missing value needs a mark", False),
        ("id,V\na,1\nM 4, b,2\n", "with commas in it needs quotation marks", False),
        ("a 1.5\nM 4 2.5\nb 3.5\n", "line 2 .* with white space in it", False),
        ('id,V,I\n"a,1\nb,2,3\n', "quotation mark in it is not closed", False),
        ("V,I\n1,2\nMeasured in May\n", "line 3 has 1 column", False),
    ],
)
def test_a_ragged_row_is_named_for_what_it_is(read, text, cause, is_cut):
    with pytest.raises(ValueError, match=cause) as raised:
        read(text)
    assert ("cut short" in str(raised.value)) == is_cut


@pytest.mark.parametrize("seed", range(20))
def test_whatever_pythons_csv_writer_wrote(tmp_path, seed):
    rng = np.random.default_rng(seed)
    pieces = ["a", "M 4", ",", ";", '"', "|", "#7", "'", "é", "12", "\n"]
    names = ["s" + "".join(rng.choice(pieces, 4)) + "x" for _ in range(30)]
    values = rng.normal(15, 3, 30) * 10.0 ** rng.integers(-20, 20, 30)
    with open(path := tmp_path / "t", "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(
            file, delimiter=",;\t|"[seed % 4], quoting=[csv.QUOTE_MINIMAL, csv.QUOTE_ALL][seed % 5 == 0]
        )
        writer.writerows([("id", "V", "n"), *zip(names, values.tolist(), range(30), strict=True)])
    table = read_table(path, lambda names: "V" in names)
    assert [name.split() for name in table.text("id")] == [name.split() for name in names]
    np.testing.assert_array_equal(table.numbers("V"), values)


def test_our_csv_files_hold_no_formulas(tmp_path):
    risky = ["=1+1", "+20 1234", "-A1", "@SUM(A1)", "\t=1", "\r=1", " =1"]
    ordinary = ["-12", "NGC 188-7", "4111834567779557377", "a\r=1"]
    names = risky + ordinary
    frame = pd.DataFrame({"V": -0.5, "=x": pd.Categorical(names), "n": -3}, pd.Index(names, name="id"))
    before = frame.copy()
    write_table(path := tmp_path / "out.csv", frame)
    pd.testing.assert_frame_equal(frame, before)

    with open(path, newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["id", "V", "'=x", "n"] and len(rows) == len(names)
    assert all(row[0] == row[2] and row[1::2] == ["-0.5", "-3"] for row in rows)
    assert [row[0].startswith("'") for row in rows] == [name in risky for name in names]
    assert pd.read_csv(path)["id"].tolist()[-4:-1] == ordinary[:3]
    ids = read_table(path, lambda names: "V" in names).text("id")
    assert ids[:4] + ids[-4:-1] == risky[:4] + ordinary[:3]


STARS = Table(
    {
        "name": ["HD 12", "B3", "V* AB Cnc"],
        "V": [15.25, 16.5, 17.75],
        "e_V": [0.01, 0.02, 0.03],
        "I": np.ma.array([14.25, 0, 16.75], mask=[False, True, False]),
        "e_I": np.ma.array([0.04, 0, 0.06], mask=[False, True, False]),
    }
)


@pytest.mark.parametrize("form", ["fixed_width_two_line", "rst", "rdb"])
def test_astropys_other_forms_with_blanks_and_spaces(tmp_path, form):
    STARS.write(path := tmp_path / "stars.txt", format=f"ascii.{form}")
    phot = jc.read_photometry(path)
    assert phot.ids == tuple(STARS["name"])
    np.testing.assert_array_equal(phot.mag, [[15.25, 14.25], [16.5, np.nan], [17.75, 16.75]])


def test_a_row_that_crosses_the_ruler_is_not_cut_to_fit(tmp_path):
    (path := tmp_path / "stars.txt").write_text("name V     e_V\n---- ----- ----\nHD 1 15.25 0.01\nHD 21 16.5 0.02\n")
    with pytest.raises(ValueError, match="line 3 has 4 columns"):
        jc.read_photometry(path)


@pytest.mark.parametrize("form", ["latex", "aastex"])
def test_latex_is_named_with_a_remedy_that_works(tmp_path, form):
    STARS.write(path := tmp_path / "stars.tex", format=f"ascii.{form}")
    with pytest.raises(ValueError, match="is a LaTeX table"):
        jc.read_photometry(path)
    assert jc.read_photometry(Table.read(path, format=f"ascii.{form}")).mag[0].tolist() == [15.25, 14.25]
