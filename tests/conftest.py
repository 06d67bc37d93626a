import gc
import os
import platform
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import jaxcluster as jc

matplotlib.use("Agg")

MOST_MAPS = 35_000

# Most of the suite's time goes into compiling. JAX 0.10 can use XLA's older code generator, which is quicker at that.
if jax.__version_info__ < (0, 11):
    os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_use_fusion_emitters=false"


def pytest_configure(config):
    """Tests, workers and runs share their compiled programs, in pytest's cache. Each machine has its own."""
    if not hasattr(config, "cache"):
        jax.config.update("jax_enable_compilation_cache", False)  # or one test's command would turn it on for the rest
        return
    jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir(f"compiled-{platform.node()}")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
    # A worker may open a program that another is still writing. It then compiles its own.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache entry")


@pytest.fixture(autouse=True)
def _compile_quickly(request):
    """Tests marked `light` run so little that optimising their code would cost more than it saves."""
    jax.config.update("jax_disable_most_optimizations", request.node.get_closest_marker("light") is not None)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(autouse=True)
def _release_programs():
    """Each compiled kernel maps some memory. Linux allows a process 65,530 maps, and XLA crashes when they run out."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > MOST_MAPS:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True, scope="session")
def _own_cache_folder(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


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


@pytest.fixture(scope="session")
def toy_isochrone():
    """Made-up isochrones in B, V and I, with a turn-off, giants, and a horizontal branch that crosses them."""

    def isochrone(log_age, feh, helium):
        s = np.linspace(0, 1, 61)
        phase = [0, 0.4, 0.55, 0.8, 0.85, 1]
        turn_off = 0.85 * 10 ** (-0.3 * (log_age - 10) + 0.04 * feh - 0.6 * (helium - 0.25))
        mass = np.interp(s, phase, [0.2, *(turn_off * np.array([1, 1.05, 1.07, 1.0701, 1.08]))])
        shift = 2.2 * (log_age - 10) + 0.3 * feh
        v = np.interp(s, phase, [10 - 0.5 * feh, 4 + shift, 3.3 + shift, -1, 0.6, 0.5])
        colour = np.interp(s, phase, [1.5, 0.5 + 0.15 * shift, 0.75, 1.2, 1.2, 0.2]) + 0.12 * feh
        colour += 0.05 * np.sin(9 * s) - 1.5 * (helium - 0.25) * (1 - s)
        return mass, np.column_stack([v + colour + 0.1 * feh * colour, v, v - 1.1 * colour - 0.2 * colour**2])

    return isochrone
