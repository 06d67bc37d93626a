import numpy as np
import pytest
from astropy.table import Column, Table

import jaxcluster as jc

pytestmark = pytest.mark.light

MASSES = np.array([0.25, 1.5, 8.0])
JUPITERS = 1047.57  # in the Sun
KILOGRAMS = 1.98841e30


def table(name, values, **about):
    return Table([Column(["a", "b", "c"], "star"), Column(values, name, **about)])


@pytest.mark.parametrize(
    ("name", "values", "about"),
    [
        ("Mass", MASSES, {"unit": "solMass"}),
        ("Mass", MASSES * JUPITERS, {"unit": "jupiterMass"}),
        ("mass", MASSES * KILOGRAMS, {"unit": "kg"}),
        ("mass_MJup", MASSES * JUPITERS, {}),
        ("M", MASSES, {"unit": "solMass"}),
        ("Mass", np.log10(MASSES), {"unit": "dex(solMass)"}),
        ("Mass", np.log10(MASSES), {"unit": "dex"}),
        ("Mass", np.log10(MASSES * KILOGRAMS), {"unit": "dex(kg)"}),
        ("Mass", np.log10(MASSES), {"description": "Log of the stellar mass"}),
        ("Mass", MASSES, {"description": "Mass from log g and the radius"}),
        ("log_mass", np.log10(MASSES * JUPITERS), {"unit": "jupiterMass"}),
        *((name, np.log10(MASSES), {}) for name in ("lgM", "logM", "LOGMASS", "log(M)", "log10(M/Msun)", "mass_log")),
        *((name, np.log(MASSES), {}) for name in ("ln_mass", "lnM", "ln(M)")),
    ],
)
def test_units_and_logarithms(name, values, about):
    masses = jc.read_masses(table(name, values, **about))
    np.testing.assert_allclose(masses, MASSES, rtol=1e-5)
    assert f"Masses from column {name}" in masses.report


@pytest.mark.parametrize("name", ["long_mass", "lognormal_mass", "catalog_mass", "Mlg2020x"])
def test_names_that_only_look_like_logarithms(name):
    np.testing.assert_array_equal(jc.read_masses(table(name, MASSES), name), MASSES)


@pytest.mark.parametrize("decoy", ["logg", "e_Mass", "mass_err", "mass_ratio", "logL"])
def test_other_columns_are_no_masses(tmp_path, decoy):
    (path := tmp_path / "m.csv").write_text(f"{decoy}\n0.1\n0.2\n")
    with pytest.raises(ValueError, match="Which column"):
        jc.read_masses(path)
    other = {decoy: [0.1, 0.2, 0.3]}
    np.testing.assert_array_equal(jc.read_masses(other | {"Mass": MASSES}), MASSES)
    with pytest.raises(ValueError, match="Which column"):
        jc.read_masses(other)


def test_a_unit_that_is_no_mass_is_refused():
    with pytest.raises(ValueError, match="can't be converted to solMass"):
        jc.read_masses(table("logg", [4.0, 4.2, 4.4], unit="dex(cm / s2)"), "logg")


def test_marks_that_could_be_masses_warn(tmp_path):
    (path := tmp_path / "m.csv").write_text("id,mass\n1,0.8\n2,9999\n3,2.5\n4,99.99\n5,\n")
    with pytest.warns(jc.JaxclusterWarning, match="99.99, 9999, taken to mark a missing mass"):
        masses = jc.read_masses(path)
    assert (masses.values.tolist(), masses.rows.tolist()) == ([0.8, 2.5], [0, 2])
    assert "lines 3, 5-6" in masses.report
    with pytest.warns(jc.JaxclusterWarning, match="99 is kept as a mass"):
        assert len(jc.read_masses({"mass": [0.8, 99, 2.5]})) == 3
    assert len(jc.read_masses({"mass": [60, 99, 2.5]})) == 3
    with pytest.warns(jc.JaxclusterWarning, match="9.99, taken to mark"):
        assert len(jc.read_masses({"log_mass": [0.1, 9.99]})) == 1


def test_masses_beyond_any_stars_warn():
    with pytest.warns(jc.JaxclusterWarning, match="more than any star has.*read as log10"):
        jc.read_masses({"log_mass": MASSES})


def test_orion_against_its_columns_of_text(data):
    path = data / "data/masses/orion/table3.dat"
    rows = [line.split("|") for line in path.read_text().splitlines() if line.strip()[:1].isdigit()]
    for column, place in (("MH97b", -4), ("MFDM2003", -3), ("MB98", -2), ("MDM98", -1)):
        expected = [float(row[place]) for row in rows if row[place].strip()]
        np.testing.assert_array_equal(jc.read_masses(path, column), expected)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("#VizieR\nNo\tMass\n \t[Msun]\n--\t----\n1\t-1.0\n2\t1.0\n", None),
        ("star,log(M)\n1,-1.0\n2,1.0\n", "log(M)"),
        ("star,log(M)\n1,-1.0\n2,1.0\n", None),
        ("star,logmass[Msun],mass[Msun]\na,-1.0,0.1\nb,1.0,10.0\n", "mass[Msun]"),
        ("star,logmass[Msun],mass[Msun]\na,-1.0,0.1\nb,1.0,10.0\n", "logmass[Msun]"),
    ],
)
def test_headers_as_people_write_them(tmp_path, text, column):
    (path := tmp_path / "m.txt").write_text(text)
    np.testing.assert_allclose(jc.read_masses(path, column), [0.1, 10])


def test_rows_that_start_with_names_and_have_no_header(tmp_path):
    (path := tmp_path / "m.txt").write_text("alpha 0.1\nbeta 0.9\n7 10.0\n")
    np.testing.assert_array_equal(jc.read_masses(path, 2), [0.1, 0.9, 10])


def test_a_declared_null_is_no_mass(tmp_path):
    rule = "-" * 80
    lines = ["Title: Masses", "=" * 80, "Byte-by-byte Description of file: m.txt", rule]
    lines += ["   Bytes Format Units   Label  Explanations", rule, "   1-  4 F4.1   Msun    Mass   ?=50.0 Mass", rule]
    (path := tmp_path / "m.txt").write_text("\n".join([*lines, " 0.4", "50.0", " 2.2", ""]))
    np.testing.assert_array_equal(jc.read_masses(path), [0.4, 2.2])
