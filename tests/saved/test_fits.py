"""A release's fits answer to today's calls, with nothing passed a second time."""

import lzma
import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxcluster as jc

HERE = Path(__file__).parent
CASES = runpy.run_path(str(HERE / "fits.py"))["cases"]


@pytest.mark.slow
@pytest.mark.light
@pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")
@pytest.mark.parametrize("kept", sorted(HERE.glob("fits/*/*.xz")), ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_kept_fit_gives_its_model_and_its_prediction(kept, tmp_path):
    name = kept.name.partition(".")[0]
    method, build, _ = CASES()[name]
    (tmp_path / "fit.nc").write_bytes(lzma.decompress(kept.read_bytes()))
    fit, like = jc.load_fit(tmp_path / "fit.nc"), build()
    best = method.best(fit)
    if name == "abc":
        assert best.alpha in fit.samples["alpha"]
    else:  # the release kept each object's term at every draw, which only the very same model gives again
        (terms,) = fit.log_likelihood.values()
        others = {"outlier_fraction": 0.01} if method is jc.sfh else {}
        assert np.abs(terms - np.asarray(like.log_prob(best, **others))).max(axis=-1).min() < 0.01
    if method is jc.imf:
        prediction = method.predict(0, like, fit, draws=10)
        assert np.isin(prediction.observed[0], prediction.initial[0]).mean() < 0.1  # so it has the errors
    else:
        assert len(method.predict(0, like, fit))
        assert len(getattr(objects := method.classify(like, fit, draws=2), "table", objects)) == len(like)
