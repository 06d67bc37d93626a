import gzip
import lzma
import warnings

import astropy.units as u
import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table

import jaxcluster as jc

MAG = np.array([[-7.25, -8.5], [np.nan, -6.125], [-5.5, np.nan], [-9.75, -10.0], [-3.0, -3.5]])
ERR = np.where(np.isnan(MAG), np.nan, [[0.25, 0.125]])


def table(kind=Table):
    values = dict(zip(["Vmag", "Imag", "e_Vmag", "e_Imag"], np.hstack([MAG, ERR]).T, strict=True))
    columns = {n: MaskedColumn(np.nan_to_num(x, nan=1.0), mask=np.isnan(x), unit="mag") for n, x in values.items()}
    return kind({"ID": [f"s{k}" for k in range(5)], **columns, "Plx": np.ones(5), "e_Plx": np.ones(5)})


def check(phot):
    assert phot.bands == ("Bessell_V", "Bessell_I") and phot.ids == ("s0", "s1", "s2", "s3", "s4")
    np.testing.assert_array_equal([phot.mag, phot.err], [MAG, ERR])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
@pytest.mark.parametrize(
    "form",
    ["csv", "ascii.tab", "ascii.basic", "ascii.commented_header", "ascii.ecsv", "ascii.mrt", "fits", "votable", "hdf5"],
)
def test_every_format(tmp_path, form, pack):
    extra = {"path": "stars", "serialize_meta": True} if form == "hdf5" else {}
    table().write(path := tmp_path / "table", format=form, **extra)
    path.write_bytes(pack(path.read_bytes()))
    check(jc.read_photometry(path))


def test_tables_in_memory_and_their_units(tmp_path):
    frame = table().to_pandas()
    for source in (
        table(),
        table(QTable),
        frame,
        frame.convert_dtypes(),
        dict(table()),
        frame.to_dict("list"),
        table().as_array(),
    ):
        check(jc.read_photometry(source))
    with h5py.File(tmp_path / "columns.h5", "w") as file:
        file.create_group("stars", track_order=True)
        for name, values in frame.to_dict("list").items():
            file[f"stars/{name}"] = values
    check(jc.read_photometry(tmp_path / "columns.h5"))
    other = table().filled(np.nan)
    other["Imag"] = (MAG[:, 1] + jc.stellar.ab_offset("I")) * u.ABmag
    other["e_Vmag"] = 1000 * ERR[:, 0] * u.mmag
    phot = jc.read_photometry(other)
    np.testing.assert_allclose([phot.mag, phot.err], [MAG, ERR])
    assert "Imag converted from AB" in repr(phot) and "masked: 1, the first on row 1" in repr(phot)
    other["Vmag"].unit = "km / s"
    with pytest.raises(ValueError, match="Vmag is in km / s"):
        jc.read_photometry(other)


def test_a_cds_readme_and_a_fits_text_table(tmp_path):
    table().write(tmp_path / "whole", format="ascii.mrt")
    lines = (tmp_path / "whole").read_text().replace("table.dat", "stars.dat").splitlines()
    (tmp_path / "ReadMe").write_text("\n".join(lines[:-5]))
    (tmp_path / "stars.dat").write_text("\n".join(lines[-5:]))
    check(jc.read_photometry(tmp_path / "stars.dat"))
    columns = [
        fits.Column(n, "A2" if n == "ID" else "F8.3", array=x.filled(77.0) if hasattr(x, "mask") else x)
        for n, x in table().items()
    ]
    fits.TableHDU.from_columns(columns).writeto(path := tmp_path / "text.fits")
    path.write_bytes(path.read_bytes().replace(b"77.000", b"      "))
    check(jc.read_photometry(path))


CSV = table().to_pandas().to_csv(index=False)
FORMS = {
    "BOM": lambda t: t.encode("utf-8-sig"),
    "UTF-16": lambda t: t.encode("utf-16"),
    "Latin-1 title": lambda t: ("Étoiles de M 67, V et I, 2024\n\n" + t).encode("latin-1"),
    "CR": lambda t: t.replace("\n", "\r").encode(),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda t: (
        '"' + t.replace(",", '","').replace("\n", '"\n"')[:-1].replace(".", ",")
    ).encode(),
    "minus": lambda t: t.replace("-", "\N{MINUS SIGN}").encode(),
    "comments and empty rows": lambda t: ("# Vmag, e_Vmag are V\n" + t.replace("s2", "\n,,,,,,\n# note\ns2")).encode(),
    "capitals": lambda t: t.upper().replace("\nS", "\ns").encode(),
    "units": lambda t: t.replace("e_Plx\n", "e_Plx\n,mag,mag,mag,mag,mas,mas\n").encode(),
    "units in names": lambda t: t.replace("mag,", "mag (mag),").encode(),
    **{str(x): lambda t, x=x: t.replace(",,", f",{x},").encode() for x in (99.999, 66.666, 44.444, -99, -999, "NaN")},
    "negative sigmas": lambda t: t.replace("s1,,-6.125,,", "s1,0,-6.125,-1,").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_people_save_them(tmp_path, form):
    (path := tmp_path / "stars.csv").write_bytes(FORMS[form](CSV))
    check(jc.read_photometry(path))
    assert f"the first on line {3 if form in ('BOM', 'CR') else ''}" in jc.read_photometry(path).report


@pytest.mark.parametrize("form", list(FORMS)[:7])
def test_the_other_tables_in_those_forms(tmp_path, form):
    def saved(text):
        (path := tmp_path / "table.txt").write_bytes(FORMS[form](text))
        return path

    for text in ("id,mass\n1,0.5\n2,-99\n3,12.25\n", "0.5\n12.25\n", "Mass\n0.5\n\n12.25\n"):
        np.testing.assert_array_equal(jc.read_masses(saved(text)), [0.5, 12.25])
    galaxies = jc.read_galaxies(saved("name,SFR,M_V,e_M_V,l_M_V\na,0.5,-9.5,0.25,\nb,2.0,-8.0,0.5,>\nc,1.0,,,\n"))
    np.testing.assert_allclose(jc.brightest.vega_magnitude(galaxies["log_l"]), [-9.5, -8])
    like = jc.brightest.Likelihood(**galaxies)
    np.testing.assert_allclose([like.sfr, like.err_l, like.upper_limit[:, 0]], [[0.5, 2], [0.1, 0.2], [0, 1]])
    for text in (
        "22.5,21.0,-0.25,0.5\n27.0,26.0,9.999,0.0\n",
        "V_IN,I_IN,V_VEGA,I_VEGA\n22.5,21,22.25,21.5\n27.0,26,99.999,26.0\n",
    ):
        stars = jc.read_artificial_stars(saved(text), ["V", "I"])
        np.testing.assert_array_equal(
            [stars.mag, stars.residual], [[[22.5, 21], [27, 26]], [[-0.25, 0.5], [np.nan, 0]]]
        )


@pytest.mark.parametrize(
    ("names", "options", "band"),
    [
        (("V", "V_err"), {}, "Bessell_V"),
        (("V", "sigV"), {}, "Bessell_V"),
        (("mag_Ks", "mag_Ks_error"), {}, "2MASS_Ks"),
        (("F336W_VEGA", "F336W_ERR"), {}, "WFC3_UVIS_F336W"),
        (("f555w_vega", "f555w_err"), {"bands": ["ACS_F555W"]}, "ACS_WFC_F555W"),
        (("F160W", "eF160W"), {"system": "vega"}, "F160W"),
        (("m1", "s1"), {"columns": {"I": ("m1", "s1")}}, "Bessell_I"),
        (("m1", "s1"), {"columns": {"I": (1, 2)}}, "Bessell_I"),
    ],
)
def test_errors_are_paired_by_name(tmp_path, names, options, band):
    (path := tmp_path / "stars.txt").write_text(" ".join(names) + "\n20.5 0.25\n")
    phot = jc.read_photometry(path, **options)
    assert (phot.bands, phot.mag.item(), phot.err.item()) == ((band,), 20.5, 0.25)


def test_colours_limits_and_raw_dolphot(tmp_path):
    row = {"U-B": 0.25, "e_U-B": np.hypot(0.12, 0.04), "Vmag": 12, "e_Vmag": 0.03, "B-V": 0.5, "e_B-V": 0.05}
    phot = jc.read_photometry(row | {"V-I": 1.0, "e_V-I": 0.01})
    assert phot.bands == ("Bessell_V", "Bessell_V-Bessell_I", "Bessell_B", "Bessell_U")
    np.testing.assert_allclose([phot.mag[0], phot.err[0]], [[12, 1, 12.5, 12.75], [0.03, 0.01, 0.04, 0.12]])
    phot = jc.read_photometry({"V": 20, "e_V": 0.1, "Umag": 23, "e_Umag": np.nan, "l_Umag": [">"]})
    np.testing.assert_array_equal([phot.mag[0], phot.limits[0]], [[20, np.nan], [np.nan, 23]])

    (path := tmp_path / "field.phot").write_text("0 21.5 0.02 21.4 0.05\n")
    lines = [
        "Extension",
        *(
            f"{x}, {y}"
            for y in ("ACS_F814W", "j1.chip1 (ACS_F814W, 500.0 sec)")
            for x in ("Instrumental VEGAMAG magnitude", "Magnitude uncertainty")
        ),
    ]
    (tmp_path / "field.phot.columns").write_text("".join(f"{k}. {line}\n" for k, line in enumerate(lines, start=1)))
    phot = jc.read_photometry(path)
    assert (phot.bands, phot.mag.item(), phot.err.item()) == (("ACS_WFC_F814W",), 21.5, 0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("F555W,e_F555W\n20,0.1", "column F555W could be any of ACS_WFC_F555W, WFC3_UVIS_F555W. Name the bands"),
        ("F090W,e_F090W\n20,0.1", "system='ab'"),
        ("Vmag,Imag\n20,19", "no errors for Vmag, Imag: give err="),
        ("V;e_V\n20,5;0,1\n1.234;0,1", "line 3, column V: .* mix commas and points"),
        ("V,e_V\n20,0.1\ninf,0.1", "line 3, column V: the value is infinite"),
        ("V,e_V\n20,0.1\n20,5,0,1", "line 3 has 4 columns"),
        ("id,V,e_V\na,20,0.1\nTotal,20,0.1", "line 3 is a 'Total'"),
        ("V,Vmag,e_V\n20,21,0.1", "both V and Vmag"),
    ],
)
def test_what_is_ambiguous_is_named(tmp_path, text, message):
    (path := tmp_path / "stars.csv").write_text(text)
    with pytest.raises(ValueError, match=f"stars.csv.*{message}"):
        jc.read_photometry(path)


@pytest.mark.parametrize("form", ["csv", "csv.gz", "ascii.ecsv", "fits", "votable"])
def test_damage_gives_a_clear_error_or_a_catalogue(tmp_path, form):
    table().write(path := tmp_path / "table", format=form.removesuffix(".gz"))
    whole, rng = gzip.compress(path.read_bytes()) if "gz" in form else path.read_bytes(), np.random.default_rng(0)
    for trial in range(120):
        data = bytearray(whole[: rng.integers(len(whole))] if trial % 2 else whole)
        for place in rng.integers(len(whole), size=3 * (1 - trial % 2)):
            data[place] = rng.integers(256)
        path.write_bytes(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.JaxclusterWarning)
            try:
                phot = jc.read_photometry(path)
            except ValueError as error:
                assert str(path) in str(error)
            else:
                if trial % 2 or "gz" in form:  # what is left of a file that was cut short must be right
                    np.testing.assert_array_equal(phot.mag, MAG[: len(phot)])


def test_a_number_cut_short_is_noticed(tmp_path):
    (path := tmp_path / "masses.txt").write_text("0.512\n1.250\n3.125\n0.750\n0.1")
    with pytest.warns(jc.JaxclusterWarning, match="may be cut short"):
        jc.read_masses(path)


def test_the_real_files(data):
    folder = data / "data"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, bands, column, count in [
            ("resolved/ap142_phot.fits", ["ACS_F475W", "ACS_F814W"], "F475W_VEGA", 316),
            ("resolved/9891_NGC1644_F555W-F814W_gst.fits", ["ACS_F555W", "ACS_F814W"], "F555W_VEGA", 15292),
            (
                "resolved/14675_LMC-13361nw-11112.gst_samp.fits",
                ["WFC3_F475W", "F160W", "WFC3_F814W"],
                "F475W_VEGA",
                500,
            ),
            ("resolved/da_rio2009.fits", None, "Umag", 2621),
            ("clusters/johnson2012_m31.fits", ["ACS_F475W", "F336W", "ACS_F814W"], "F475W", 838),
        ]:
            phot, values = jc.read_photometry(folder / name, bands=bands, err=0.1), fits.getdata(folder / name)[column]
            assert f": {count} rows" in phot.report
            found = phot.mag[:, 0][~np.isnan(phot.mag[:, 0])]
            np.testing.assert_array_equal(found, values[values < 40])
    with pytest.warns(jc.JaxclusterWarning, match="37 rows have no measured band"):
        field = jc.read_photometry(path := folder / "resolved/ap142_field.dat", bands=["V", "I"], err=0.0)
    values = np.loadtxt(path)
    np.testing.assert_array_equal(field.mag, np.where(values < 40, values, np.nan)[(values < 40).any(axis=1)])
    path = folder / "resolved/9891_NGC1644_F555W-F814W_gst_memb.dat"
    members = jc.read_photometry(path, columns={"ACS_F555W": "mag", "ACS_F555W-ACS_F814W": "col1"}, system="vega")
    assert len(members) == 1104 and members.mag[0] == pytest.approx([18.898, 18.898 - 0.883])
    fake = jc.read_artificial_stars(
        path := folder / "resolved/9891_NGC1644_F555W-F814W.gst.matchfake", ["ACS_F555W", "ACS_F814W"]
    )
    np.testing.assert_array_equal(np.hstack([fake.mag, np.nan_to_num(fake.residual, nan=99.99)]), np.loadtxt(path))
    orion = jc.read_masses(folder / "masses/orion/table3.dat", "MH97b")
    assert (len(orion), np.sum(orion)) == (831, pytest.approx(561.9, abs=0.05))
    assert len(jc.read_masses(folder / "masses/orion/table3.dat", "MFDM2003")) > 100
    np.testing.assert_array_equal(jc.read_masses(path := folder / "masses/kroupa_model.txt"), np.loadtxt(path))
    galaxies = jc.read_galaxies(path := folder / "brightest/cloc_sfr_mv.csv")
    np.testing.assert_allclose(
        np.transpose([galaxies["sfr"], jc.brightest.vega_magnitude(galaxies["log_l"])]), pd.read_csv(path)
    )
    two = jc.read_photometry(path := folder / "cmd/simulated_two_populations.phot")
    np.testing.assert_array_equal(two.mag, np.loadtxt(path, skiprows=1)[:, 1:6])
