"""What an isochrone file's header and columns mean, and isochrones in plain tables."""

import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table

import jaxcluster as jc

pytestmark = pytest.mark.light

GAIA = ["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]
MASS = np.linspace(0.4, 1.6, 7)
LOG_L = 4 * np.log10(MASS)
V = 4.8 - 2.5 * LOG_L
SURFACE = {"logL": LOG_L, "logTe": 3.76 + LOG_L / 9, "logg": 4.44 - LOG_L / 6}
PARSEC = {"Zini": 0.008, "MH": -0.27, "logAge": 8.5, "Mini": MASS, "Mass": MASS, **SURFACE, "label": 1, "Y": 0.26}
IN_GAIA = {"Gmag": V - 0.2, "G_BPmag": V + 0.2, "G_RPmag": V - 0.7}
FIRST_IN_GAIA = V[0] + np.array([-0.2, 0.2, -0.7])
EDR3 = "# Photometric system: Gaia EDR3 (all Vegamags)\n"
BARE = {"logAge": 8.5, "MH": 0.0, "Mini": MASS}


def frame(columns):
    return pd.DataFrame(columns)


def text(columns, preamble="", separator=" "):
    return preamble + "# " * (separator == " ") + frame(columns).to_csv(sep=separator, index=False)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / f"{len(list(tmp_path.iterdir()))}.dat").write_text(content)
        return path

    return save


def first(grid):
    """The magnitudes of the lightest star."""
    return np.asarray(grid.isochrone(grid.log_age[0], grid.feh[0]).mag[0])


def mist(
    feh=0.0, rotation=0.4, version="1.2", dust="CCM89 extinction: Av = 0.000", system="UBV (Vega)", band="Bessell_V"
):
    stars = {"EEP": range(7), "log10_isochrone_age_yr": 9, "initial_mass": MASS}
    stars |= dict(zip(("log_L", "log_Teff", "log_g"), SURFACE.values(), strict=True)) | {band: V}
    preamble = f"# MIST version number = {version}\n# photometric system = {system}\n"
    preamble += f"# Yinit Zinit [Fe/H] [a/Fe] v/vcrit\n# 0.27 1.4E-02 {feh} 0.00 {rotation}\n# {dust}\n"
    return text(stars, preamble + "# number of EEPs, cols = 7 7\n")


def test_parsec_v2s_names(saved):
    rotating = {name.replace("mag", "_fSBmag"): x for name, x in IN_GAIA.items()} | {"G_i45": V + 1}
    path = saved(text(PARSEC | rotating, EDR3))
    np.testing.assert_allclose(first(jc.read_isochrones(path, GAIA)), FIRST_IN_GAIA, rtol=1e-6)
    np.testing.assert_allclose(
        first(jc.read_isochrones(path, GAIA[0], columns={GAIA[0]: "G_i45"})), V[0] + 1, rtol=1e-6
    )


def test_a_release_that_is_not_stated_is_a_guess(saved):
    for source in (saved(text(PARSEC | IN_GAIA)), frame(PARSEC | IN_GAIA), frame(BARE | IN_GAIA)):
        with pytest.warns(jc.JaxclusterWarning, match="Gaia release.*Gmag for Gaia_G_EDR3"):
            np.testing.assert_allclose(first(jc.read_isochrones(source, GAIA)), FIRST_IN_GAIA, rtol=1e-6)
        jc.read_isochrones(source, GAIA, columns=dict(zip(GAIA, IN_GAIA, strict=True)))


def test_computing_in_place_of_the_files_own_is_never_silent(saved):
    path = saved(text(PARSEC | IN_GAIA, EDR3))
    with pytest.warns(jc.JaxclusterWarning, match="lacks the band Gaia_G_DR2Rev.*every band is computed"):
        unasked = jc.read_isochrones(path, "Gaia_G_DR2Rev")
    assert first(unasked) == first(jc.read_isochrones(path, "Gaia_G_DR2Rev", magnitudes="computed"))
    jc.read_isochrones(saved(text(PARSEC)), ["V", "PS_y"])  # it has no magnitudes, and its Y is helium


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_parsec_with_other_separators(saved, separator):
    spaced, other = (jc.read_isochrones(saved(text(PARSEC | IN_GAIA, EDR3, s)), GAIA) for s in (" ", separator))
    np.testing.assert_array_equal(spaced.isochrone(8.5, -0.27).mag, other.isochrone(8.5, -0.27).mag)


def test_older_versions_of_cmd(saved):
    stars = {"Mini": MASS, **SURFACE, "label": 1, "Vmag": V}
    grid = jc.read_isochrones(saved(text({"Zini": 0.0152, "Age": 2e9} | stars)), "V")
    # CMD 3.7 lists Z = 0.0152 as [M/H] = 0.015.
    np.testing.assert_allclose([grid.log_age[0], grid.feh[0]], [9.301, 0.015], atol=2e-4)
    old = {"Z": 0.004, "log(age/yr)": 9, "M_ini": MASS, **SURFACE, "mbol": V, "V": V + 0.1}
    grid = jc.read_isochrones(saved(text(old, "# PARSEC\n# Isochrone Z = 0.004 Y = 0.256 [M/H] = -0.601\n")), "V")
    np.testing.assert_allclose([grid.feh[0], first(grid)[0]], [-0.601, V[0] + 0.1], rtol=1e-6)


def test_dust_is_refused(saved):
    dusty = "# Attention: photometry includes extinction of Av=0.5, with coefficients derived for the Sun\n"
    clean = text(PARSEC | IN_GAIA, EDR3)
    for source in (
        saved(mist(version="2.5", dust="extinction:   Av, Rv =  0.500 3.100")),
        saved(dusty + clean),
        saved(clean + dusty + text(PARSEC | IN_GAIA | {"logAge": 9})),
        saved(text(PARSEC | IN_GAIA, dusty, ",")),
        frame(BARE | {"V": V, "Av": 0.5}),
    ):
        with pytest.raises(ValueError, match=r"includes an extinction of A_?[Vv] = 0.5"):
            jc.read_isochrones(source, "V")
    jc.read_isochrones(saved(mist(version="2.5", dust="extinction:   Av, Rv =  0.000 3.100")), "V")


def test_files_must_share_their_settings(saved):
    def parsec(line, feh):
        return text(PARSEC | {"MH": feh, "Vmag": V}, f"# {line}\n")

    cases = {
        "rotation: 0.4 in .* 0 in": [mist(), mist(-1, rotation=0.0)],
        "version of MIST": [mist(), mist(-1, version="2.5")],
        "stellar tracks": [parsec(f"isochrones based on PARSEC release v{n}", -n) for n in (1.2, 2.0)],
        "mass loss": [parsec(f"On RGB, assumed Reimers mass loss with efficiency eta={n}", n) for n in (0.2, 0.4)],
    }
    for message, texts in cases.items():
        with pytest.raises(ValueError, match=f"differ in their {message}"):
            jc.read_isochrones([saved(one) for one in texts], "V")
    assert len(jc.read_isochrones([saved(mist()), saved(mist(-1, rotation="0.40"))], "V").feh) == 2


@pytest.mark.parametrize(
    ("name", "band", "ratio"),
    [
        ("UVf275w", "F275W", 2.094),
        ("WFC275W", "F275W", 2.025),
        ("F475W", "ACS_F475W", 1.212),
        ("g", "SDSS_g", 1.227),
        ("G", "Gaia_G_EDR3", 0.836),
        ("G_RP", "Gaia_RP_EDR3", 0.634),
        ("g_ps", "PS_g", 1.180),
        ("Ks_2M", "Ks", 0.117),
        ("WFC160W", "F160W", 0.202),
        ("W1", "W1", 0.057),
    ],
)
def test_base9s_names_and_ratios(saved, name, band, ratio):
    header = f"%f R {name}\n%s [Fe/H]=0.0 [alpha/Fe]=0.0 l/Hp=1.9 Y=0.27\n%a logAge=9.0\n"
    grid = jc.read_isochrones(saved(text({"EEP": range(7), "Mass": MASS, "R": V - 1, name: V}, header)), band)
    offset = jc.stellar.ab_offset(band) if name in ("g", "g_ps") else 0
    assert first(grid)[0] == pytest.approx(V[0] - offset)
    assert grid.isochrone(9.0).extinction(1.0)[0, 0] == pytest.approx(ratio, abs=6e-4)


def test_a_plain_table_in_any_form(tmp_path, saved):
    table = Table.from_pandas(frame(BARE | {"Vmag": V, "Imag": V - 1}))
    table.write(tmp_path / "a.fits")
    table.write(tmp_path / "a.ecsv")
    table.write(tmp_path / "a.vot", format="votable")
    table.write(tmp_path / "a.h5", path="isochrone")
    files = [*tmp_path.iterdir(), saved(table.to_pandas().to_csv())]
    for source in (*files, table, table[::-1], table.as_array(), dict(table), [table.to_pandas()]):
        isochrone = jc.read_isochrones(source, ["V", "I"]).isochrone(8.5)
        np.testing.assert_allclose([isochrone.mass, *isochrone.mag.T], [MASS, V, V - 1], rtol=1e-6)


def test_keywords_give_what_a_table_lacks(saved):
    path = saved(frame({"m": MASS, "v": V}).to_csv(sep=" ", index=False, header=False))
    keywords = {"columns": {"mass": 1, "V": 2}, "log_age": 9.2, "feh": -0.4}
    grid = jc.read_isochrones(path, "V", **keywords)
    assert first(grid) == pytest.approx(V[0])
    np.testing.assert_allclose([grid.log_age, grid.feh], [[9.2], [-0.4]])
    for name in keywords:
        with pytest.raises(ValueError, match=f"{name}="):
            jc.read_isochrones(path, "V", **keywords | {name: None})
    each = [{"EEP": range(7), "mass": MASS, "V": V + k} for k in (0, 1)]
    grid = jc.read_isochrones(each, "V", log_age=[9.0, 8.0], feh=0.0)
    assert grid.isochrone(8.75).mag[0, 0] == pytest.approx(V[0] + 0.25)


def test_ages_have_units():
    stars = {"MH": 0.0, "Mini": MASS, "V": V}
    for source in (
        frame(stars | {"age_Gyr": 2.0}),
        Table.from_pandas(frame(stars | {"age": 2000}), units={"age": "Myr"}),
    ):
        assert jc.read_isochrones(source, "V").log_age[0] == pytest.approx(9.301)
    with pytest.raises(ValueError, match="in Myr, in Gyr, or a logarithm"):
        jc.read_isochrones(frame(stars | {"age": 9.0}), "V")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"log_age": 9.0}, "log_age= is for a table without ages"),
        ({"feh": 0.3}, "No isochrone has"),
        ({"system": "ab", "magnitudes": "computed"}, "describe the files' magnitudes"),
        ({"columns": {"I": "Vmag"}}, "no key Bessell_I"),
    ],
)
def test_keywords_without_effect_are_errors(saved, keywords, message):
    for source in (frame(PARSEC | {"Vmag": V}), saved(mist())):
        with pytest.raises(ValueError, match=message):
            jc.read_isochrones(source, "V", **keywords)


@pytest.mark.parametrize(
    ("columns", "band"),
    [
        ({"G": V, "G-RP": V / 9}, GAIA[2]),
        ({"G": V, "g_rp": V / 6}, GAIA[2]),
        ({"g": V, "r": V}, "R"),
        ({"V": V, "R": V}, "SDSS_r"),
        ({"V": V, "R": MASS**0.8}, "R"),
        ({"V": V, "Y": 0.27}, "PS_y"),
    ],
)
def test_lookalikes_are_not_the_band(columns, band):
    with pytest.raises(ValueError, match=f"lacks the band .*{band}"):
        jc.read_isochrones(frame(BARE | columns), band)


def test_the_header_rules_out_other_systems(saved):
    for system, column, band in (("Stroemgren uvby", "b", "B"), ("DECam", "g", "SDSS_g"), ("UKIDSS", "J", "J")):
        path = saved(text(PARSEC | {f"{column}mag": V}, f"# Photometric system: {system}\n"))
        with pytest.raises(ValueError, match="lacks the band"):
            jc.read_isochrones(path, band, magnitudes="file")


def test_ab_or_vega(saved):
    offset = jc.stellar.ab_offset("ACS_F814W")
    silent = frame(BARE | {"ACS_F814W": V})
    with pytest.warns(jc.JaxclusterWarning, match="AB or in Vega"):
        assert first(jc.read_isochrones(silent, "ACS_F814W")) == pytest.approx(V[0])
    for grid in (
        jc.read_isochrones(silent, "ACS_F814W", system="ab"),
        jc.read_isochrones(frame(BARE | {"ACS_F814W_AB": V}), "ACS_F814W"),
        jc.read_isochrones(Table.from_pandas(silent, units={"ACS_F814W": "mag(AB)"}), "ACS_F814W"),
        jc.read_isochrones(saved(mist(system="HST ACS/WFC (AB)", band="ACS_WFC_F814W")), "ACS_F814W"),
    ):
        assert first(grid) == pytest.approx(V[0] - offset)
    mixed = text(PARSEC | {"gmag": V, "Jmag": V}, "# Photometric system: SDSS (AB) + 2MASS\n")
    expected = [V[0] - jc.stellar.ab_offset("SDSS_g"), V[0]]
    np.testing.assert_allclose(first(jc.read_isochrones(saved(mixed), ["SDSS_g", "J"])), expected, rtol=1e-6)


def test_nircam_becomes_vega_sirius(saved):
    path = saved(mist(system="JWST (Vega)", band="F090W"))
    # STScI's zero points of F090W on the detector A1 are 2243.18 Jy for Vega, and 2314.51 for Vega-Sirius.
    converted = pytest.approx(V[0] + 2.5 * np.log10(2314.51 / 2243.18), abs=0.001)
    with pytest.warns(jc.JaxclusterWarning, match="converted to Vega-Sirius"):
        assert first(jc.read_isochrones(path, "F090W")) == converted
    assert first(jc.read_isochrones(path, "F090W", system="vega-vega")) == converted
    assert first(jc.read_isochrones(path, "F090W", system="vega")) == pytest.approx(V[0])
    stated = saved(mist(system="JWST NIRCam (Vega-Sirius)", band="F090W"))
    assert first(jc.read_isochrones(stated, "F090W")) == pytest.approx(V[0])


def cmd_table(path):
    with gzip.open(path, "rt") as file:
        names = next(line for line in file if "Zini" in line).lstrip("# ").split()
    return pd.read_csv(path, sep=r"\s+", comment="#", names=names)


def test_real_parsec_as_a_dataframe(data):
    table = cmd_table(path := data / "data/isochrones/parsec/isoch_cmd_gaia.dat.gz")
    grids = (
        jc.read_isochrones(path, GAIA),
        jc.read_isochrones(table, GAIA, columns=dict(zip(GAIA, IN_GAIA, strict=True))),
    )
    star = table[table["logAge"] == 7].iloc[0]
    ours, from_table = (grid.isochrone(7.0, star["MH"]) for grid in grids)
    np.testing.assert_allclose(ours.mag, from_table.mag, atol=1e-5)
    np.testing.assert_allclose(ours.mag[0], star[list(IN_GAIA)], rtol=1e-6)


def test_real_isochrones_of_magnitudes_alone_are_matched_by_their_colours(data):
    """Dartmouth's own evolutionary points are the reference."""
    path = data / "data/isochrones/dartmouth/fehm10afep0.UBVRIJHKsKp.gz"
    reference = jc.read_isochrones(path, ["V", "I"])
    ages = np.log10([8e9, 12e9])
    ends = [reference.isochrone(age, -1.0) for age in ages]
    tables = [
        {"mass": np.asarray(end.mass), "V": np.asarray(end.mag[:, 0]), "I": np.asarray(end.mag[:, 1])} for end in ends
    ]
    between = jc.read_isochrones(tables, ["V", "I"], log_age=ages, feh=-1.0).isochrone(10.0, -1.0)
    v, i = np.asarray(between.mag, float).T
    true_v, true_i = np.asarray(reference.isochrone(10.0, -1.0).mag, float).T
    line = np.linspace(*(np.transpose([v, v - i])[k] for k in (np.s_[:-1], np.s_[1:])), 50).reshape(-1, 2)
    distances = np.linalg.norm(np.transpose([true_v, true_v - true_i])[:, None] - line, axis=-1).min(axis=1)
    assert distances[(true_v > -2) & (true_v < 9)].max() < 0.02


@pytest.mark.parametrize(
    ("name", "band", "mass", "mag"),
    [
        ("base9/dsed_old.model.xz", "V", 1, 4),
        ("base9/yale_2018.model.xz", "V", 1, 4),
        ("basti/30z132y264p00o0d0e0.isc_gaia-dr3-new", GAIA[2], 0, 6),
        ("dartmouth/NGC2808_he33.iso", "ACS_F814W", 1, 15),
        ("dartmouth/fehm05afep0.UBVRIJHKsKp.gz", "R", 1, 8),
        ("mist/MIST_iso_5fd2532653c27.iso.cmd.gz", "PS_r", 2, 10),
        ("parsec/iso_acs_z008.50.dat.gz", "ACS_F606W", 1, 11),
    ],
)
def test_the_first_star_of_real_files(data, name, band, mass, mag):
    path = data / "data/isochrones" / name
    with {".gz": gzip.open, ".xz": lzma.open}.get(path.suffix, open)(path, "rt") as file:
        row = np.array(next(line for line in file if line.strip()[:1].isdigit()).split(), float)
    isochrone = (grid := jc.read_isochrones(path, band)).isochrone(grid.log_age[0], grid.feh[0])
    in_vega = row[mag] - (jc.stellar.ab_offset(band) if band.startswith("PS") else 0)
    np.testing.assert_allclose([isochrone.mass[0], isochrone.mag[0, 0]], [row[mass], in_vega], rtol=1e-5)
