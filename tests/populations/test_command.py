"""`jaxcluster populations` on tables as Gaia's archive gives them."""

from functools import partial

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxcluster as jc
from jaxcluster import populations as pop
from jaxcluster.cli import main
from jaxcluster.populations import campaign

pytestmark = pytest.mark.slow
BANDS = ("Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3")
LOG_AGES = {"Old 1": 9.1, "young/1": 8.0}
QUICK = ["--no-systematics", "--draws", "200"]


def members(name, log_age, size):
    cluster = pop.Cluster(log_age, 0.0, 9.0, 0.3, binary_fraction=0.3, imf=jc.distributions.Kroupa())
    cut = jc.completeness.HardCut(BANDS[0], 16.0)
    mag = pop.simulate(0, jc.stellar.mist(BANDS), cluster, size, err=0.005, completeness=cut).photometry.mag
    columns = {f"phot_{band}_mean_mag": values for band, values in zip(("g", "bp", "rp"), mag.T, strict=True)}
    parallax = np.random.default_rng(0).normal(10 ** (2 - 9.0 / 5) - 0.017, 0.03, size)
    return pd.DataFrame({"name": name, **columns, "parallax": parallax, "parallax_error": 0.03})


def test_many_clusters_are_fitted_through_a_failure_and_an_interruption(tmp_path, monkeypatch, capsys):
    parts = [members(name, log_age, 150) for name, log_age in LOG_AGES.items()]
    table = pd.concat([parts[0], parts[0][:3].assign(name="three"), parts[1], parts[1][:2].assign(name="")])
    table.assign(source_id=2**60 + np.arange(len(table))).to_csv(tmp_path / "stars.csv", index=False)
    command = ["populations", str(tmp_path / "stars.csv"), "--by", "name", "--out", str(out := tmp_path / "out")]

    begun, fit_one = [], campaign._fit_one

    def interrupted_once(recipe, name, *others):
        begun.append(name)
        if len(begun) == 3:
            raise KeyboardInterrupt
        fit_one(recipe, name, *others)

    monkeypatch.setattr(campaign, "_fit_one", interrupted_once)
    assert main([*command, *QUICK]) == 130
    assert main([*command, *QUICK, "--resume", "--cut", "15"]) == 1
    assert main([*command, *QUICK, "--resume"]) == 0
    assert begun == ["Old 1", "three", "young/1", "young/1"]
    assert "2 stars have no name" in capsys.readouterr().out

    clusters = pd.read_csv(out / "clusters.csv", index_col="cluster")
    assert clusters.loc["three", "flags"].startswith("Not fitted: Only 3 of the 3 stars")
    for name, log_age in LOG_AGES.items():
        row = clusters.loc[name]
        assert abs(row["log_age"] - log_age) < 3.5 * row["log_age_sd"] < 0.6
        assert 100 < row["observed_mass"] < row["total_mass"]
    stars = pd.read_csv(out / "stars.csv")
    assert stars["id"].tolist() == (2**60 + np.arange(303)).tolist()
    assert stars["cluster"].tolist() == table["name"][:303].tolist()
    assert jc.load_fit(out / "clusters/young_1/chain.nc").samples["log_age"].shape == (4, 200)


def test_workers_give_the_results_of_one_process_and_a_repeated_call_fits_nothing(tmp_path, monkeypatch):
    parts = [members(name, log_age, 150) for name, log_age in LOG_AGES.items()]
    table = pd.concat([*parts, parts[0][:3].assign(name="three")])
    astrometry = {"parallax": table["parallax"].to_numpy(), "parallax_err": table["parallax_error"].to_numpy()}
    stars = jc.Photometry(BANDS, table.filter(like="phot_").to_numpy(), 0.005, **astrometry)
    call = partial(
        pop.fit_clusters, 0, stars, table["name"], systematics=False, draws=200, priors={"feh": dist.Normal(0, 0.1)}
    )
    alone, shared = call(tmp_path / "alone", jobs=1), call(tmp_path / "shared", jobs=2)
    for name in ("log_age", "a_v"):  # threads round differently, and so the draws differ
        assert (np.abs(alone[name] - shared[name]) < 0.3 * alone[f"{name}_sd"])[:2].all()
    assert alone["flags"].str.startswith("Not fitted").tolist() == [False, False, True]

    monkeypatch.setattr(campaign, "_fit_one", lambda *_: pytest.fail("A cluster was fitted again."))
    pd.testing.assert_frame_equal(call(tmp_path / "shared"), shared)
    with pytest.raises(ValueError, match="from a run with other data"):
        call(tmp_path / "shared", priors={"feh": 0.0})
    (tmp_path / "shared/checkpoint.h5").unlink()
    with pytest.raises(FileExistsError, match="another run's results"):
        call(tmp_path / "shared")


def test_ngc_103_goes_from_its_raw_cone_to_a_fit(data, tmp_path):
    cone = data / "data/gaia/raw/ngc103.csv"
    assert main(["populations", str(cone), "--find-members", "--out", str(tmp_path), *QUICK]) == 0
    row = pd.read_csv(tmp_path / "clusters.csv").iloc[0]
    published = pd.read_csv(data / "data/gaia/published.csv", index_col="name").loc["NGC_103"]
    ages = published.filter(like="_logage").dropna()
    assert ages.min() < row["log_age"] < ages.max()
    assert 0.01 < pd.read_csv(tmp_path / "stars.csv")["p_member"].mean() < 0.2
    assert (tmp_path / "membership.png").exists()
