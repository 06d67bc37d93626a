"""The README's and the manual's Python, run page by page with small libraries and short chains."""

import re
from pathlib import Path

import h5py
import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.table import Table

import jaxcluster as jc

ROOT = Path(__file__).parents[2]
CHAINS = {"chains": 1, "warmup": 10, "draws": 50}
SEARCH, ABC = CHAINS | {"starts": 2}, {"particles": 100, "generations": 2}


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


PAGES = {page.stem: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page)}


def shorten(monkeypatch):
    def replace(module, name, small):
        function = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, **options: function(*args, **options | small(*args)))

    for module in (jc.demographics, jc.brightest, jc.inference):
        replace(module, "fit", lambda *_: SEARCH)
    replace(jc.populations, "fit", lambda *_: SEARCH | {"sampler": "metropolis", "warmup": 200, "thin": 2})
    for module, name in ((jc.sfh, "fit"), (jc.inference, "reversible_jump"), (jc.inference, "adaptive_metropolis")):
        replace(module, name, lambda *_: CHAINS)
    replace(jc.sfh, "Likelihood", lambda *_: {"modes": 0.0})
    fitted_exactly = jc.imf.Likelihood | jc.populations.MassFunction
    replace(jc.imf, "fit", lambda _, data: SEARCH if isinstance(data, fitted_exactly) else ABC)
    replace(jc.imf, "compare", lambda *_: ABC)
    replace(jc.inference, "calibrate", lambda *_: {"simulations": 3})
    replace(jc.demographics, "simulate_library", lambda *_: {"size": 100_000})
    replace(jc.demographics, "Survey", lambda *_: {"library_size": 30_000})
    monkeypatch.setattr("jaxcluster.demographics.survey.problem._MOST_ROUNDS", 2)
    monkeypatch.setattr("jaxcluster.demographics.survey.problem._REPEATS", 2)
    replace(jc.demographics, "systematics", lambda *_: {"seeds": 1, "brighter": (), "stellar_models": ()})


def write_table(name, phot, suffix=""):
    short = [band.rpartition("_")[2] for band in phot.bands]
    Table([*phot.mag.T, *phot.err.T], names=[b + suffix for b in short] + [f"{b}_ERR" for b in short]).write(name)


def write_clusters():
    grid, cut = jc.stellar.mist(["F336W", "F438W", "WFC3_F555W"]), jc.completeness.Ramp("WFC3_F555W", -6.0, -5.0)
    population = jc.demographics.MassIndependent(-2, 5, -1, 8, extinction=None)
    mock = jc.demographics.simulate_catalogue(jax.random.key(0), grid, population, 10_000, completeness=cut)
    write_table("clusters.csv", mock.photometry)


def write_globular():
    grid, cut = jc.stellar.mist(["F336W", "WFC3_F606W", "WFC3_F814W"]), jc.completeness.HardCut("F336W", 23.0)
    cluster = jc.populations.Cluster(10.0, -1.5, 15.0, 0.03)
    write_table(
        "cluster.csv", jc.populations.simulate(jax.random.key(0), grid, cluster, 100, completeness=cut).photometry
    )


def write_gaia(name, field_stars):
    """An open cluster, among field stars that are spread over its frame."""
    grid, rng = jc.stellar.mist(["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"]), np.random.default_rng(0)
    cut, cluster = jc.completeness.HardCut("Gaia_G_EDR3", 17.0), jc.populations.Cluster(8.8, 0.0, 10.0, 0.3)
    mock = jc.populations.simulate(0, grid, cluster, 100, completeness=cut, field_stars=field_stars)
    middle = [120.0, -30.0, 1.0, -3.0, 2.0]
    as_member = rng.normal(middle, 0.05, (100 + field_stars, 5))
    as_field = middle + rng.uniform(-1, 1, as_member.shape) * [0.5, 0.5, 0.9, 8, 8]
    astrometry = np.where(mock.population[:, None] < 0, as_field, as_member)
    table = Table(astrometry, names=["ra", "dec", "parallax", "pmra", "pmdec"])
    for quantity in table.colnames[2:]:
        table[f"{quantity}_error"] = 0.05
    for band, mag in zip(("g", "bp", "rp"), mock.photometry.mag.T, strict=True):
        table[f"phot_{band}_mean_mag"] = mag
        table[f"phot_{band}_mean_flux_over_error"] = 50.0
    table.write(name)


def write_field():
    grid, cut = jc.stellar.mist(["ACS_F555W", "ACS_F814W"]), jc.completeness.HardCut("ACS_F555W", 22.0)
    setting = {"feh": -0.3, "distance_modulus": 24.5, "a_v": 0.2, "max_age": 150e6, "completeness": cut}
    mock = jc.sfh.simulate(jax.random.key(0), grid, jc.sfh.Bursts(40e6, 8e6), 50, err=0.1, **setting)
    write_table("field.gst.fits", mock.photometry, "_VEGA")


def write_slug():
    with h5py.File("library.h5", "w") as file:
        file["clusters/target_mass"], file["clusters/A_V"], file["cluster_phot/time"] = [1e3, 1e4], [0, 1], [1e7, 1e8]
        file["clusters/uid"] = file["cluster_phot/uid"] = [0, 1]
        file["cluster_phot/phot"] = file["cluster_phot/phot_neb_extinct"] = np.full((2, 2), -6.0)
        file["cluster_phot"].attrs["filters"] = ["HST.WFC3_UVIS1.F336W", "HST.ACS_WFC.F814W"]
        file["cluster_phot/phot"].attrs["units"] = ["mag", "mag"]


# The reader's own files, by the names that the pages give them.
FILES = {"clusters.csv": write_clusters, "cluster.csv": write_globular, "field.gst.fits": write_field}
FILES["library.h5"] = write_slug
FILES |= {"members.csv": lambda: write_gaia("members.csv", 0), "cone.csv": lambda: write_gaia("cone.csv", 1000)}
COMPUTING = ("populations", "populations_survey")  # the other pages spend their time compiling


def run_models(namespace):
    """A page's NumPyro model of a likelihood is not only defined, but evaluated."""
    model = namespace.get("model")
    if getattr(model, "__code__", None) and model.__code__.co_varnames[:1] == ("like",):
        trace = namespace["numpyro"].handlers.trace(namespace["numpyro"].handlers.seed(model, 0))
        sites = trace.get_trace(namespace["like"]).values()
        assert any(np.size(getattr(site["fn"], "log_factor", ())) == len(namespace["like"]) for site in sites)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
@pytest.mark.parametrize("name", [n if n in COMPUTING else pytest.param(n, marks=pytest.mark.light) for n in PAGES])
def test_the_page_runs(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    shorten(monkeypatch)
    code = blocks(PAGES[name])
    for file, write in FILES.items():
        if f'"{file}"' in "".join(code):
            write()
    if '"dartmouth/' in "".join(code):
        Path("dartmouth").symlink_to(request.getfixturevalue("data") / "data/isochrones/dartmouth")
    imports, namespace = [] if name == "README" else blocks(PAGES["index"])[:1], {}
    for block in imports + code:
        exec(compile(block, f"{name}.md", "exec"), namespace)
    run_models(namespace)
    plt.close("all")
