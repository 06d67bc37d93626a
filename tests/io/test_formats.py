"""Every format gives the columns, units and descriptions that its own library wrote."""

import bz2
import gzip
import io
import pickle
import re
import zipfile

import astropy.units as u
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits, votable
from astropy.table import MaskedColumn, QTable, Table

import jaxcluster as jc
from jaxcluster.io.sources import read_table

IDS = [4111834567779557377, 4111834567779557379, 4111834567779557381]  # no float holds any of them
V = [14.25, np.nan, 16.5]


def read(source):
    return read_table(source, lambda names: "Vmag" in names)


def stars():
    table = Table(meta={"origin": "Gaia DR2"})
    table["source_id"] = MaskedColumn(IDS, mask=[False, False, True])
    table["name"] = ["NGC 1, a", "b", "c"]
    table["Vmag"] = MaskedColumn([14.25, 1.0, 16.5], mask=np.isnan(V), unit="mag", description="Johnson's V")
    table["e_Vmag"] = MaskedColumn([12.0, 15.0, 20.0], unit="mmag")
    return table


def check(table, described=True):
    assert table.names[:4] == ["source_id", "name", "Vmag", "e_Vmag"]
    assert table.text("source_id") == [str(IDS[0]), str(IDS[1]), ""]
    assert table.text("name") == ["NGC 1, a", "b", "c"]
    np.testing.assert_array_equal(table.numbers("Vmag"), V)
    np.testing.assert_allclose(table.converted("e_Vmag", "mag"), [0.012, 0.015, 0.02])
    if described:
        assert "Johnson's V" in table.columns["Vmag"].description and "Johnson" not in table.opening


WRITERS = {
    "ecsv": {"format": "ascii.ecsv"},
    "ecsv with commas": {"format": "ascii.ecsv", "delimiter": ","},
    "ecsv with masks": {"format": "ascii.ecsv", "serialize_method": "data_mask"},
    "mrt": {"format": "ascii.mrt"},
    "ipac": {"format": "ascii.ipac"},
    "fits": {"format": "fits"},
    "votable": {"format": "votable"},
    "votable binary2": {"format": "votable", "tabledata_format": "binary2"},
    "hdf5": {"format": "hdf5", "path": "stars", "serialize_meta": True},
    "parquet": {"format": "parquet"},
}


@pytest.mark.filterwarnings("ignore:Table metadata key")
@pytest.mark.parametrize("form", WRITERS)
def test_what_astropy_writes(tmp_path, form):
    stars().write(path := tmp_path / "table", **WRITERS[form])
    table = read(path)
    check(table, described=form != "ipac")
    assert len(table.names) == 4 and table.notes[0].startswith("Format: ")
    assert ("Gaia DR2" in table.opening) == form.startswith(("ecsv", "fits", "hdf5", "parquet"))


@pytest.mark.filterwarnings("ignore:The unit .* could not be saved in native FITS")
@pytest.mark.parametrize("form", ["ecsv", "fits", "hdf5", "parquet"])
def test_logarithmic_units(tmp_path, form):
    QTable({"Vmag": [20.0] * u.ABmag, "M": [0.5] * u.dex(u.solMass)}).write(path := tmp_path / "t", **WRITERS[form])
    table = read(path)
    assert table.unit("Vmag").system == "ab"
    np.testing.assert_allclose(table.converted("M", "solMass"), [10**0.5])


def test_tables_in_memory():
    table = stars()
    table["where"] = SkyCoord([1, 2, 3], [4, 5, 6], unit="deg")
    check(read(table))
    frame = stars().to_pandas().rename(columns={"e_Vmag": "e_Vmag (mmag)"})
    for source in (frame, frame.convert_dtypes(dtype_backend="pyarrow"), pa.Table.from_pandas(frame)):
        check(read(source), described=False)
    assert read({"id": [IDS[0], np.nan]}).text("id")[0] == str(IDS[0])

    indexed = read(frame.set_index("name"))
    assert indexed.names == ["source_id", "Vmag", "e_Vmag", "name"] and indexed.text("name")[1] == "b"
    twice = read(pd.DataFrame([[1.5, 0, 1]], columns=["Vmag", "flag", "flag"]))
    assert twice.names == ["Vmag", "flag (column 2)", "flag (column 3)"]
    series = pd.Series([0.5, 2.0], index=pd.Index([7, 9], name="star"))
    for source in (series, series.rename("m").to_frame(), series.to_numpy(), [500, 2000] * u.Unit(u.solMass / 1000)):
        np.testing.assert_allclose(jc.read_masses(source), [0.5, 2.0])
    plain = read(np.ma.masked_equal([[1.0, 2.0], [3.0, -1.0]], -1))
    assert not plain.named
    np.testing.assert_array_equal(plain.numbers("2"), [2, np.nan])
    with pytest.raises(TypeError, match=r"of shape \(2, 2, 2\)"):
        read(np.ones((2, 2, 2)))


@pytest.mark.parametrize("ids", [pd.RangeIndex(5, 8, name="id"), pd.Index([5, 6, 7], name="id")])
def test_pandas_parquet(tmp_path, ids):
    pd.DataFrame({"Vmag": V, "kind": pd.Categorical(["a", None, "a"])}, ids).to_parquet(path := tmp_path / "t")
    table = read(path)
    assert (table.text("id"), table.text("kind")) == (["5", "6", "7"], ["a", "", "a"])


def test_numpy_files(tmp_path):
    np.save(tmp_path / "rows.npy", np.array([(IDS[0], 14.25)], [("id", "i8"), ("Vmag", "f8")]))
    assert read(tmp_path / "rows.npy").text("id") == [str(IDS[0])]
    np.save(tmp_path / "plain.npy", np.asfortranarray([[1.0, 2.0], [3.0, 4.0]]))
    np.testing.assert_array_equal(read(tmp_path / "plain.npy").numbers("2"), [2, 4])

    np.savez_compressed(path := tmp_path / "t.npz", id=IDS, Vmag=V, edges=[0.0, 1.0], notes=np.array([{}]), seed=3)
    table = read(path)
    assert table.names == ["id", "Vmag"] and "pickled: notes" in table.report()


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.save(tmp_path / "t.npy", np.array([Marker()]))
    np.savez(tmp_path / "t.npz", Vmag=np.array([Marker()]))
    (tmp_path / "t.pkl").write_bytes(pickle.dumps(Marker()))
    for name in ("t.npy", "t.npz", "t.pkl"):
        with pytest.raises(ValueError, match=r"pickle.*never loaded"):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path):
    rows = [
        ["Members of M 67; AB magnitudes"],
        [],
        [None, "id", "Vmag", "e_Vmag", "twice"],
        [None, None, "mag", "mmag"],
        [None, str(IDS[0]), 14.25, 12, "=C5*2"],
        [None, 'a; "b"', "#DIV/0!", 15],
        [],
        [None, "c", 16.5, 20],
    ]
    table = read(workbook(tmp_path / "t.xlsx", notes=[["Made in", 2024], ["Total", 3]], empty=[], stars=rows))
    assert table.text("id") == [str(IDS[0]), 'a; "b"', "c"] and table.require(3) == "Vmag"
    np.testing.assert_array_equal(table.numbers("Vmag"), V)
    assert table.units["e_Vmag"] == "mmag" and "AB magnitudes" in table.opening and table.place(2) == "line 8"
    with pytest.raises(ValueError, match=r"line 5, column twice: '=C5\*2' is not a number"):
        table.numbers("twice")
    with pytest.raises(ValueError, match="several such tables: one, two"):
        read(workbook(tmp_path / "t.xlsx", one=rows, two=rows))
    with pytest.warns(jc.JaxclusterWarning, match=r"\(one, two\), one is read, as a guess"):
        np.testing.assert_array_equal(jc.read_masses(workbook(tmp_path / "t.xlsx", one=[[0.5]], two=[[2]])), [0.5])


def test_hdf5_with_several_tables(tmp_path):
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file["members"] = np.array([(14.25, 0.5)], [("Vmag", "f8"), ("e_Vmag", "f8")])
        file.update(field=np.ones(3), edges=np.ones(4), nothing=np.ones(0), again=h5py.SoftLink("/field"))
        file["lost"] = h5py.SoftLink("/nowhere")
    table = read(path)
    assert table.numbers("Vmag") == [14.25] and "members is read, since it alone has the wanted" in table.report()
    with h5py.File(path, "a") as file:
        file["others/Vmag"] = V
    with pytest.raises(ValueError, match="several such tables: members, others"):
        read(path)


@pytest.mark.parametrize("reader", [read, lambda path: jc.demographics.read_slug(path, "V")])
def test_other_programs_hdf5_is_checked_as_ours_is(tmp_path, reader):
    np.ones(3).tofile(other := tmp_path / "other")
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file.create_dataset("Vmag", (3,), float, external=[(str(other), 0, 24)])
    with pytest.raises(ValueError, match="is refused: /Vmag takes its values from another"):
        reader(path)
    with h5py.File(path, "w") as file:
        file["Vmag"] = h5py.ExternalLink(str(other), "Vmag")
    with pytest.raises(ValueError, match="is refused: Vmag in / is a link"):
        reader(path)

    with h5py.File(path, "w") as file:
        file["Vmag"] = V
        file["Vmag"].attrs["unit"] = "mag"
    whole = path.read_bytes()
    first_object = whole.index(b"GCOL") + 16
    path.write_bytes(whole[:first_object] + bytes(64) + whole[first_object + 64 :])  # HDF5 would loop for ever
    with pytest.raises(ValueError, match="is damaged: its text"):
        reader(path)


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return data.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lambda data: zipped({"d/t.ecsv": data, "__MACOSX/d/._t.ecsv": "x", "README.txt": "x"}),
        lambda data: zipped({"t.ecsv.gz": gzip.compress(data)}),
    ],
)
def test_packed_tables(tmp_path, pack):
    stars().write(path := tmp_path / "t", format="ascii.ecsv")
    path.write_bytes(pack(path.read_bytes()))
    check(read(path))


@pytest.mark.filterwarnings("ignore:Table metadata key")
@pytest.mark.parametrize("form", ["ascii.ecsv", "ascii.mrt", "ascii.ipac", "votable", "csv", "text FITS"])
def test_a_bad_cell_or_a_repeated_name_matters_only_if_it_is_used(tmp_path, form):
    table = Table({"Vmag": [14.25, 16.5], "Plx": [1.125, 7.875], "fa": [1, 2], "fb": [3, 4]})
    path = tmp_path / "t"
    if form == "text FITS":
        fits.TableHDU.from_columns([fits.Column(n, "F8.3", array=x) for n, x in table.items()]).writeto(path)
    else:
        table.write(path, format=form)
    path.write_bytes(path.read_bytes().replace(b"7.875", b"7.8?5").replace(b"fb", b"fa"))
    found = read(path)
    np.testing.assert_array_equal(found.numbers("Vmag"), [14.25, 16.5])
    np.testing.assert_array_equal(found.numbers(found.require(4)), [3, 4])
    with pytest.raises(ValueError, match=r"column Plx: '7.8\?5' is not a number"):
        found.numbers("Plx")
    with pytest.raises(ValueError, match="fa is there twice"):
        found.find("fa")


def test_a_parquet_file_with_a_repeated_name_and_its_own_units(tmp_path):
    schema = pa.schema([pa.field("Vmag", "f8", metadata={"unit": "mmag"}), ("f", "i8"), ("f", "i8")])
    pq.write_table(pa.table([[14250.0], [1], [2]], schema=schema), path := tmp_path / "t")
    assert read(path).converted("Vmag", "mag") == [14.25]


def test_fits_nulls_comments_and_blank_names(tmp_path):
    columns = [
        fits.Column("Vmag", "E", array=[14.25, 0.1, 16.5], unit="[mag]"),
        fits.Column("N", "I", array=np.array([3, 65535, 5], "u2"), bzero=32768, null=32767),
        fits.Column("M", "D", array=[0.5, 1, 2], unit="[solMass]"),
    ]
    hdu = fits.BinTableHDU.from_columns(columns)
    hdu.header.comments["TTYPE1"] = "?=0.1 Magnitude from"
    hdu.header["CDS-CAT"] = "I/350"
    hdu.writeto(path := tmp_path / "t")
    whole = path.read_bytes().replace(b"TTYPE3  = 'M ", b"TTYPE3  = '  ")
    after_name = whole.index(b"TTYPE1") + 80  # where VizieR goes on with a description, in a card with no keyword
    rest = whole[after_name:].replace(b"END".ljust(160), b"END".ljust(80))
    path.write_bytes(whole[:after_name] + b"Gaia DR2".rjust(80) + rest)
    table = read(path)
    np.testing.assert_array_equal([table.numbers("Vmag"), table.numbers("N")], [V, [3, np.nan, 5]])
    assert table.units == {"Vmag": "mag", "(column 3)": "[solMass]"}
    assert table.columns["Vmag"].description.endswith("from Gaia DR2") and table.opening == "CDS-CAT: I/350"


VOTABLE = """<?xml version="1.0"?>
<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3"><RESOURCE name="I/345">
<INFO name="QUERY" value="select * from gaiadr2.gaia_source"/>
<TABLE name="stars"><FIELD ID="a" name="Vmag" datatype="float"><DESCRIPTION>From EDR3</DESCRIPTION></FIELD>
<FIELD ID="E_B-V_" name="E(B-V)" datatype="short"><VALUES null="-9"/></FIELD><FIELD name="ok" datatype="boolean"/>
<DATA><TABLEDATA><TR><TD>14.1</TD><TD>-9</TD><TD>T</TD></TR><TR><TD/><TD>2</TD><TD>?</TD></TR></TABLEDATA></DATA></TABLE>
</RESOURCE></VOTABLE>"""


def test_a_votable_is_read_as_astropy_reads_it(tmp_path):
    (path := tmp_path / "t").write_text(VOTABLE)
    table = read(path)
    theirs = votable.parse_single_table(path).to_table(use_names_over_ids=True)
    assert table.names == theirs.colnames
    for name in table.names:
        np.testing.assert_array_equal(table.numbers(name), theirs[name].astype(float).filled(np.nan))
    assert "I/345" in table.opening and "gaiadr2" in table.opening and "EDR3" not in table.opening


def test_an_ecsv_with_nulls(tmp_path):
    Table({"id": IDS, "Vmag": np.float32([14.1, 7.5, 16.3])}).write(path := tmp_path / "t", format="ascii.ecsv")
    path.write_text(path.read_text().replace("7.5", "null").replace(str(IDS[2]), "null"))
    table = read(path)
    np.testing.assert_array_equal(table.numbers("Vmag"), np.float32([14.1, np.nan, 16.3]))
    assert table.text("id") == [str(IDS[0]), str(IDS[1]), ""]


RULE = "-" * 80
README = f"""J/X/1/2  Stars of a cluster
Byte-by-byte Description of file: stars*.dat
{RULE}
   Bytes Format Units   Label  Explanations
{RULE}
       1 I1     ---     N      Number
   3-  8 F6.3   mag     Vmag   [0/20]?=0.0 Magnitude, measured in
                               2019 with the 2 m telescope
  10- 13 F4.1   [Msun]  Mass   ?=- Mass
{RULE}
"""
CDS_ROWS = "1 14.250  0.5\n2  0.000  ---\n3 16.500 -0.5\n"


def test_cds_nulls_and_logarithms(tmp_path):
    (tmp_path / "ReadMe").write_text(README + "(End)\n")
    (tmp_path / "inside.txt").write_text(README + CDS_ROWS)
    (tmp_path / "stars1.dat").write_text(CDS_ROWS)
    (tmp_path / "stars2.dat").write_text("N,Vmag,Mass\n1,14.25,0.5\n2,0,\n3,16.5,-0.5\n")
    for name in ("inside.txt", "stars1.dat", "stars2.dat"):
        table = read(tmp_path / name)
        np.testing.assert_array_equal(table.numbers("Vmag"), V)
        np.testing.assert_allclose(table.converted("Mass", "solMass"), [10**0.5, np.nan, 10**-0.5])
        assert table.columns["Vmag"].description.endswith("2 m telescope") and "J/X/1/2" in table.opening


def test_a_cds_row_that_starts_with_dashes_is_no_rule(tmp_path):
    description = README.replace("       1 I1     ---     N      Number\n", "").replace("10- 13 F4.1", "1- 2 A2")
    (path := tmp_path / "t").write_text(description.replace("3-  8", "11- 16") + "a         14.250\n------ b  16.500\n")
    np.testing.assert_array_equal(read(path).numbers("Vmag"), V[::2])


IRAF = """#K IRAF       = NOAO/IRAF               version    %-23s
#N ID    MAG         \\
#U ##    magnitudes  \\
#F %-9d  %-12.3f
#
#N         MERR        CHI         \\
#U         magnitudes  ##          \\
#F         %-23.3f     %-12.3f
#
7        14.250      \\
           0.012       1.100
8        INDEF       \\
           INDEF       ******
"""
DAOPHOT = """ NL    NX    NY  LOWBAD HIGHBAD  THRESH     AP1  PH/ADU  RNOISE    FRAD
  1  2048  2048    12.5 40000.0   30.00    3.00    2.00    4.00    2.50

      7   11.250   21.500   14.250   0.0120   40.500       4.     1.10    0.020
      8   12.250   22.500   16.500   0.0300   40.250       5.     0.90   -0.010
"""
SEXTRACTOR = """#   1 NUMBER                 Running object number
#   2 MAG_APER               Fixed aperture magnitude vector                            [mag]
#   4 FLAGS                  Extraction flags
         7  14.2500  14.1000   0
         8  16.5000  16.4000   2
"""


def test_what_photometry_programs_write(tmp_path):
    (path := tmp_path / "t").write_text(IRAF)
    table = read(path)
    np.testing.assert_array_equal([table.numbers("MAG"), table.numbers("MERR")], [[14.25, np.nan], [0.012, np.nan]])
    path.write_text(DAOPHOT)
    np.testing.assert_array_equal([read(path).numbers(name) for name in ("MAG", "MERR")], [V[::2], [0.012, 0.03]])
    path.write_text(SEXTRACTOR)
    table = read(path)
    theirs = Table.read(path, format="ascii.sextractor")
    assert table.names == theirs.colnames and table.units == {"MAG_APER": "mag", "MAG_APER_1": "mag"}
    np.testing.assert_array_equal([table.numbers(name) for name in table.names], list(theirs.itercols()))


def image():
    fits.PrimaryHDU(np.ones((4, 4))).writeto(data := io.BytesIO())
    return data.getvalue()


def of_pandas():
    with h5py.File(data := io.BytesIO(), "w") as file:
        file.create_group("frame").attrs["pandas_type"] = "frame"
    return data.getvalue()


SOUND = {
    "old Excel": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(500),
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "web page": b"\n<!DOCTYPE html>\n<html><body>404 Not Found 1 2</body></html>",
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:12\nsize 345\n",
    "JSON": b'[{"Vmag": 14.25}]',
    "FITS image": image(),
    "pandas.read_hdf": of_pandas(),
    "2 files: a.csv, b.csv": zipped({"a.csv": "Vmag\n1", "b.csv": "Vmag\n2"}),
    "office document": zipped({"mimetype": "x", "content.xml": "x"}),
    "neither text nor a table": bytes(range(256)),
    "is empty": b"",
    "empty but for comments": b"# nothing\n",
    "has a header but no rows": b"Vmag,e_Vmag\n",
    "If it is a ReadMe": (README + "(End)\n").encode(),
    "query that failed: No such": b'<VOTABLE><INFO name="QUERY_STATUS" value="ERROR">No such</INFO></VOTABLE>',
    "rows are in another file": re.sub(
        "<TABLEDATA>.*</TABLEDATA>", '<FITS><STREAM href="t"/></FITS>', VOTABLE
    ).encode(),
}


@pytest.mark.parametrize("cause", SOUND)
def test_a_sound_file_is_not_called_damaged(tmp_path, cause):
    (path := tmp_path / "t").write_bytes(SOUND[cause])
    with pytest.raises(ValueError, match=re.escape(cause)) as raised:
        read(path)
    assert str(path) in str(raised.value)
    assert not re.search("damaged|cut short", str(raised.value).replace(str(path), ""))


def test_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="is a folder"):
        read(tmp_path)


@pytest.mark.parametrize("form", ["fits", "votable", "hdf5", "parquet", "npy", "xlsx", "gz", "bz2"])
def test_a_file_that_is_cut_short_is_called_so(tmp_path, form):
    table = Table({"Vmag": np.random.default_rng(0).random(2000)})
    path = tmp_path / f"t.{form}"
    if form in WRITERS:
        table.write(path, **WRITERS[form])
    elif form == "npy":
        np.save(path, table.as_array())
    else:
        (table.to_pandas().to_excel if form == "xlsx" else table.to_pandas().to_csv)(path)
    np.testing.assert_allclose(read(path).numbers("Vmag"), table["Vmag"], rtol=1e-14)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(ValueError, match="is cut short"):
        read(path)
