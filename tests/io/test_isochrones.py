import gzip

import numpy as np
import pytest
from scipy.spatial import KDTree

import jaxcluster as jc

pytestmark = pytest.mark.light

AGES = (9.7, 10.0)


def rows(*columns):
    return "".join(" ".join(f"{x:.7g}" for x in row) + "\n" for row in np.column_stack(np.broadcast_arrays(*columns)))


@pytest.fixture(scope="module")
def write(toy_isochrone):
    """The text of a file in each format, for one composition of the toy isochrones."""

    def text(kind, feh=-1.0, helium=0.25, ages=AGES):
        out = {
            "dartmouth": f"#NUMBER OF AGES={len(ages)} MAGS= 3\n#MIX-LEN  Y  Z  Zeff  [Fe/H] [a/Fe]\n"
            f"# 1.9 {helium} 1E-3 1E-3 {feh} 0.40\n#**PHOTOMETRIC SYSTEM**: Bessell (Vega)\n",
            "mist": f"# MIST version number = 1.2\n# photometric system = UBV (Vega)\n#  Yinit Zinit [Fe/H] [a/Fe]\n"
            f"# {helium} 1E-3 {feh} 0.00\n# number of isochrones = {len(ages)}\n# CCM89 extinction: Av =  0.000\n",
            "base9": f"%f B V I\n%s [Fe/H]={feh} [alpha/Fe]=0.0 l/Hp=1.9 Y={helium}\n",
            "parsec": "# Photometric system: Bessell\n# Zini MH logAge Mini logL logTe logg label Bmag Vmag Imag\n",
            "basti": "",
        }[kind]
        for age in ages:
            mass, mag = toy_isochrone(age, feh, helium)
            eep, log_l, log_teff = np.arange(len(mass)), (4.8 - mag[:, 1]) / 2.5, 3.9 - 0.2 * (mag[:, 0] - mag[:, 1])
            if kind == "dartmouth":
                out += f"\n\n#AGE={10 ** (age - 9):.6f} EEPS={len(mass)}\n#EEP M/Mo LogTeff LogG LogL/Lo B V I\n"
                out += rows(eep, mass, log_teff, 4, log_l, *mag.T)
            elif kind == "mist":
                out += f"\n# number of EEPs, cols = {len(mass)} 9\n# EEP log10_isochrone_age_yr initial_mass log_Teff "
                out += "log_g log_L Bessell_B Bessell_V Bessell_I\n" + rows(eep, age, mass, log_teff, 4, log_l, *mag.T)
            elif kind == "base9":
                out += f"%a logAge={age}\n# EEP Mass B V I\n" + rows(eep, mass, *mag.T)
            elif kind == "parsec":
                label = np.searchsorted([24, 33, 48], eep) + 1
                out += rows(0.001, feh, age, mass, log_l, log_teff, 4, label, *mag.T)
                out += rows(0.001, feh, age, [2.0], -9.999, 4, 4, 9, 30, 30, 30)
            else:
                out += "# Isochrone from BaSTI-IAC\n# Scaled solar models & transformations - JOHNSON\n"
                out += f"# Np = {len(mass)} [M/H] = {feh} Z = 0.001 Y = {helium} Age (Myr) = {10 ** (age - 6)}\n"
                out += "# M/Mo(ini) M/Mo(fin) log(L/Lo) logTe B V I\n" + rows(mass, mass, log_l, log_teff, *mag.T)
        return out

    return text


def distance(points, line):
    line = np.asarray(line)
    return KDTree(np.linspace(line[:-1], line[1:], 300).reshape(-1, line.shape[1])).query(points)[0]


@pytest.mark.parametrize("kind", ["dartmouth", "mist", "base9", "parsec", "basti"])
def test_each_format(tmp_path, write, toy_isochrone, kind):
    (tmp_path / "a").write_text(write(kind, -1.5))
    (tmp_path / "b").write_bytes(gzip.compress(write(kind, -0.5).replace("\n", "\r\n").encode("utf-16")))
    grid = jc.read_isochrones(tmp_path, ["I", "b"])
    assert grid.bands == ("Bessell_I", "Bessell_B") and grid.helium is None
    isochrone, (mass, mag) = grid.isochrone(10.0, -0.5), toy_isochrone(10.0, -0.5, 0.25)
    # PARSEC's rows are moved to evolutionary points along the same line, which cuts its corners a little.
    assert distance(mag[:, [2, 0]], isochrone.mag).max() < (0.04 if kind == "parsec" else 1e-5)
    np.testing.assert_allclose(isochrone.mass[np.array([0, -1])], mass[[0, -1]], rtol=1e-5)

    (tmp_path / "a").write_text(write(kind, -1.5)[:-25])
    with pytest.raises(ValueError, match=r"line \d+ has \d+ columns"):
        jc.read_isochrones(tmp_path, "V")


def test_a_helium_axis_that_varies_with_metallicity(tmp_path, write, toy_isochrone):
    for k, (feh, helium) in enumerate([(-1.0, 0.25), (-1.0, 0.33), (0.07, 0.27), (0.0, 0.33)]):
        (tmp_path / f"{k}.iso").write_text(write("dartmouth", feh, helium))
    grid = jc.read_isochrones(tmp_path / "*.iso", ["V", "I"], extinction={"I": 0.5})
    np.testing.assert_allclose(grid.helium, [[0.25, 0.33], [0.25 + 0.02 / 1.07, 0.33]], atol=1e-6)
    isochrone = grid.isochrone(10.0, -0.4, 0.29)
    np.testing.assert_allclose(isochrone.mag, toy_isochrone(10.0, -0.4, 0.29)[1][:, 1:], atol=0.005)
    np.testing.assert_allclose(isochrone.extinction(2.0)[:, 1], 1.0, rtol=1e-6)
    with pytest.raises(ValueError, match=r"helium = 0.255 is outside the grid, which covers 0.26"):
        grid.isochrone(10.0, -0.2, 0.255)
    (tmp_path / "3.iso").unlink()
    with pytest.raises(ValueError, match="same number of helium abundances"):
        jc.read_isochrones(tmp_path, "V")


def test_mistakes_are_named(tmp_path, write):
    cases = {
        "mix": [write("mist"), write("base9")],
        "Choose one with alpha": [write("dartmouth"), write("dartmouth").replace(" 0.40\n", " 0.00\n")],
        "includes an extinction": [write("mist").replace("Av =  0.000", "Av =  0.300")],
        "declares 2": [write("dartmouth").rpartition("#AGE")[0]],
        "no age is given for every": [write("base9", -1, ages=[9.7]), write("base9", -2, ages=[10.0])],
        "different isochrones": [write("base9"), write("base9").replace("\n0 0.2 ", "\n0 0.19 ")],
        "lacks the band Bessell_V": [write("base9").replace("%f B V", "%f B R")],
        "none of the headers": ["1 2 3"],
    }
    for message, texts in cases.items():
        for k, text in enumerate(texts):
            (tmp_path / str(k)).write_text(text)
        with pytest.raises(ValueError, match=message):
            jc.read_isochrones([tmp_path / str(k) for k in range(len(texts))], "V")
    with pytest.raises(FileNotFoundError):
        jc.read_isochrones(tmp_path / "*.iso", "V")


@pytest.mark.parametrize(
    ("name", "bands", "log_age"),
    [
        ("dartmouth/NGC2808_he33.iso", ["ACS_F435W", "ACS_F606W", "ACS_F814W"], 10.0086),
        ("mist", ["PS_g", "PS_i"], 10.07918),  # AB in the file
        ("basti", ["Gaia_G_EDR3", "Gaia_RP_EDR3"], 9.47712),
        ("parsec/isoch_cmd_gaia.dat.gz", ["Gaia_G_EDR3", "Gaia_BP_EDR3"], 9.0),
        ("parsec/iso_acs_z008.50.dat.gz", ["ACS_F555W", "ACS_F814W"], 10.0),
    ],
)
@pytest.mark.filterwarnings("ignore:There are no model atmospheres")  # for the files' faintest and coolest stars
def test_real_magnitudes_agree_with_those_that_we_compute(data, name, bands, log_age):
    own, ours = (jc.read_isochrones(data / "data/isochrones" / name, bands, magnitudes=m) for m in ("file", "computed"))
    own, ours = (grid.isochrone(log_age, grid.feh[0]) for grid in (own, ours))
    warm = (own.log_teff > 3.68) & (own.log_teff < 4)
    assert 0 < np.median(np.abs(own.mag - ours.mag)[warm], axis=0).max() < 0.06


def test_dartmouths_corrupt_dwarfs_are_left_out(data):
    with pytest.warns(jc.JaxclusterWarning, match="corrupt"):
        grid = jc.read_isochrones(data / "data/isochrones/dartmouth/fehm15afep4.UBVRIJHKsKp.gz", ["U", "V"])
    for log_age in grid.log_age[::6]:
        isochrone = grid.isochrone(log_age, -1.49)
        assert 0.15 < isochrone.mass[0] < 0.25
        assert (np.diff(isochrone.mag[:20], axis=0) <= 0).all()


@pytest.mark.parametrize(("name", "feh"), [("dartmouth/fehm10afep0.*", -1.0), ("parsec/isochrones_ubvrijhk.*", -0.5)])
def test_an_age_left_out_is_recovered(data, name, feh):
    grid = jc.read_isochrones(data / "data/isochrones" / name, ["V", "I"], feh=(feh, feh))
    k = np.abs(np.asarray(grid.log_age) - 10).argmin()
    before, true, after = (grid.isochrone(age, feh) for age in grid.log_age[k - 1 : k + 2])
    giants = np.asarray((true.mass > 0.4) & (np.maximum.accumulate(true.log_l) < 3))
    assert true.log_g[giants].min() < 1.5
    assert distance(np.asarray(true.mag)[giants], (before.mag + after.mag) / 2).max() < 0.01
