import os
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import jaxcluster as jc

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of real catalogues, spectra and reference values, which is not part of the project."""
    if not (folder := os.environ.get("JAXCLUSTER_DATA")):
        pytest.skip("needs the real data: set JAXCLUSTER_DATA to its folder")
    return Path(folder)


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(params=["float32", "float64"])
def precision(request):
    with jax.enable_x64(request.param == "float64"):
        yield request.param


@pytest.fixture(scope="session")
def grid():
    return jc.stellar.mist([f"WFC3_UVIS_F{n}W" for n in (275, 336, 438, 555, 814)])


@pytest.fixture(scope="session")
def legus_text():
    """Writes a table in the layout of LEGUS, with made-up values in the columns that are not read."""

    def text(mag, err, classes, extra_coordinates=False):
        lines = []
        for number, (mags, errs, kind) in enumerate(zip(mag, err, classes, strict=True), start=1):
            pixels = [100.0 + 7 * number, 4000.0 - number] * (2 if extra_coordinates else 1)
            photometry = np.column_stack([mags, errs]).ravel()
            cells = [f"{x:.5f}" for x in (*pixels, 150.1 + 1e-5 * number, -2.2, *photometry, 1.5)]
            cells += ["1.000e+07"] * 6 + ["0.00000"] * 10 + ["5", f"{kind:.1f}", f"{kind:.3f}"]
            lines.append("  ".join([f"{number:5}", *cells]))
        return "\n".join(lines) + "\n"

    return text
