import os
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.cli import _parser, demographics, main
from jaxcluster.cli._fields import read_fields

FILES = ("chain.nc", "summary.txt", "settings.toml", *demographics.FILES)
QUICK = ["--library-size", "2e5", "--warmup", "60", "--draws", "50"]


@pytest.fixture(scope="module")
def catalogue(grid, legus_text, tmp_path_factory):
    population = dg.MassDependent(-2, 5, 0.65, 8, extinction=dist.HalfNormal(0.5))
    cut = jc.completeness.HardCut("WFC3_UVIS_F555W", -5.5)
    phot = dg.simulate_catalogue(jax.random.key(0), grid, population, 4000, completeness=cut).photometry
    path = tmp_path_factory.mktemp("legus") / "galaxy.tab"
    path.write_text(legus_text(phot.mag + 29, phot.err, np.ones(len(phot))))
    return path, phot


@pytest.mark.slow
def test_demographics(catalogue, tmp_path, capsys, monkeypatch):
    path, phot = catalogue
    monkeypatch.setattr(dg, "systematics", partial(dg.systematics, seeds=1, brighter=()))
    command = ["demographics", str(path), "--bands", ",".join(phot.bands), "--distance-modulus", "29"]
    command += ["--out", str(tmp_path)]
    assert main([*command, "--model", "mdd", "--outliers", "--library-size", "5e4", *QUICK[2:]]) == 0
    assert sorted(file.name for file in tmp_path.iterdir()) == sorted(FILES)
    summary, fit = (tmp_path / "summary.txt").read_text(), jc.load_fit(tmp_path / "chain.nc")
    assert summary in capsys.readouterr().out
    kept = np.flatnonzero(phot.mag[:, 3] <= -6)
    assert f"{kept.size} of {len(phot)} clusters" in summary
    assert "Warning: The effective sample size" in summary
    assert "does not reproduce" not in summary
    assert abs(fit.samples["alpha_m"].mean() + 2) < 3.3 * fit.samples["alpha_m"].std() < 1.3
    assert fit.samples["outlier_fraction"].mean() < 0.05

    slope = fit.settings["systematics"]["alpha_m"]
    assert slope["total"] == pytest.approx(np.linalg.norm([slope[x] for x in ("sd", "library", "stellar_model")]))
    assert 0 < slope["library"] < 3 * slope["sd"]
    clusters = pd.read_csv(tmp_path / "clusters.csv")
    assert clusters["id"].tolist() == (kept + 1).tolist()
    np.testing.assert_allclose(clusters["ra"], 150.1 + 1e-5 * (kept + 1), atol=1e-6, rtol=0)

    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "summary.txt").read_text() == summary


def read(*command):
    return read_fields(_parser().parse_args(["demographics", *map(str, command), "--out", "unused"]))[0]


def test_any_table_is_cut_in_the_band_nearest_to_v_whatever_its_place(tmp_path):
    rng = np.random.default_rng(0)
    v = -5 - rng.laplace(0, 0.7, 2000)
    columns = {"I": v - 1, "V": v, "Ks": v - 2, "U": v + 0.5}
    pd.DataFrame(columns | {f"e_{band}": 0.1 for band in columns}).to_csv(path := tmp_path / "table.csv", index=False)
    (field,) = read(path)
    assert field.photometry.bands == ("Bessell_U", "Bessell_V", "Bessell_I", "2MASS_Ks")
    assert field.completeness.bands == ("Bessell_V",)
    assert float(field.completeness.limit) == pytest.approx(-5, abs=0.2)  # where the counts peak
    (field,) = read(path, "--cut-band", "I", "--cut", "-7")
    assert field.photometry.ids == tuple(str(row + 1) for row in np.flatnonzero(v - 1 <= -7))


def test_all_that_is_missing_is_named_at_once(catalogue, tmp_path):
    pd.DataFrame({"F555W": [20.0], "e_F555W": 0.1}).to_csv(path := tmp_path / "table.csv", index=False)
    with pytest.raises(ValueError, match="feh is") as error:
        read(catalogue[0], path, "--feh", "9")
    for words in ("which camera", f"distance to {catalogue[0]}", "F555W may be", f"distance to {path}"):
        assert words in str(error.value)


def test_a_completeness_is_learned_from_artificial_clusters(catalogue, tmp_path):
    path, phot = catalogue
    mag = np.random.default_rng(0).uniform(20, 25, (1000, 1)) + np.zeros(5)
    table = pd.DataFrame(mag, columns=phot.bands).assign(recovered=mag[:, 3] < 22.5)
    table.to_csv(artificial := tmp_path / "artificial.csv", index=False)
    options = "--bands", ",".join(phot.bands), "--distance-modulus", 29, "--artificial-clusters", artificial
    (field,) = read(path, *options)
    np.testing.assert_allclose(field.measured_completeness(*[np.array([21.5, 23.5])] * 5), [1, 0], atol=0.05)


@pytest.mark.slow
def test_the_demo_prints_truth_beside_estimate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "jaxcluster-demo").mkdir()
    assert main(["demo", *QUICK]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("alpha_m"))
    truth, mean, sd = map(float, row.split()[1:4])
    assert truth == -2
    assert abs(mean - truth) < 3.3 * sd < 0.3
    assert sorted(file.name for file in (tmp_path / "jaxcluster-demo-2").iterdir()) == sorted(FILES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--distance-modulus"),
        (["--distance-modulus", "0"], "apparent"),
        (["--distance-modulus", "29", "--cut", "23"], "absolute magnitude"),
        (["--distance-modulus", "29", "--cut", "-20"], "leaves some clusters"),
        (["--distance-modulus", "29", "--distance-modulus", "30"], "2 times for 1"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing_behind(catalogue, tmp_path, capsys, options, message):
    path, phot = catalogue
    assert (
        main(
            [
                "demographics",
                str(path),
                "--bands",
                ",".join(phot.bands),
                "--out",
                str(tmp_path / "out"),
                *options,
            ]
        )
        == 1
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_command_keeps_compiled_code_unless_told_not_to(tmp_path):
    def run(*flags):
        command = [sys.executable, "-m", "jaxcluster", "demo", "imf", "--draws", "50", "--overwrite", *flags]
        environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
        return subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True).stdout

    plain = run("--no-cache")
    assert not (tmp_path / "cache/jaxcluster").exists()
    assert run() == plain
    assert list((tmp_path / "cache/jaxcluster").glob("*/*"))
    assert run() == plain
