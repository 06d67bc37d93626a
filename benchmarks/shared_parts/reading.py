"""The time and memory that reading takes, at the usual size and at ten times that, and for very many columns."""

import gc
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pyarrow as pa
from astropy.table import Table

import jaxcluster as jc

SIZES = (30_000, 300_000)
WIDTHS = (5_000, 50_000)
NAMES = [f"{e}{band}mag" for band in "UBVRI" for e in ("", "e_")]


def cost(path: Path) -> tuple[float, float]:
    """CPU-seconds and MB. tracemalloc doesn't see pyarrow's memory, which a pool of its own counts."""
    start = time.process_time()
    jc.read_photometry(path)
    seconds = time.process_time() - start

    usual_pool = pa.default_memory_pool()
    counting_pool = pa.proxy_memory_pool(usual_pool)
    pa.set_memory_pool(counting_pool)
    tracemalloc.start()
    jc.read_photometry(path)
    peak = tracemalloc.get_traced_memory()[1] + counting_pool.max_memory()
    tracemalloc.stop()
    gc.collect()  # nothing may outlive its pool
    pa.set_memory_pool(usual_pool)
    return seconds, peak / 1e6


def report(label: str, small: tuple[float, float], large: tuple[float, float]) -> None:
    print(f"{label}: {small[0]:.2f} and {large[0]:.2f} CPU-s, {small[1]:.0f} and {large[1]:.0f} MB", end="; ")
    print(f"ratios {np.divide(large, small).round(1)}")


def main() -> None:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for form in ("csv", "ascii.ecsv", "fits", "hdf5", "parquet"):
            costs = []
            for size in (10, *SIZES):  # the first pays for the imports
                path = Path(folder, f"{form}{size}")
                table = Table(rng.uniform(0.01, 8, (size, len(NAMES))).round(4), names=NAMES)
                table.write(path, format=form, **({"path": "stars"} if form == "hdf5" else {}))
                costs.append(cost(path))
            report(form, *costs[1:])

        costs = []
        for width in WIDTHS:
            path = Path(folder, f"wide{width}")
            header = ",".join([*NAMES, *(f"other{k}" for k in range(width))])
            np.savetxt(path, rng.uniform(0.01, 8, (5, len(NAMES) + width)), "%.4f", ",", header=header, comments="")
            costs.append(cost(path))
        report(f"csv of 5 rows, with {WIDTHS[0]:,} and {WIDTHS[1]:,} other columns", *costs)


if __name__ == "__main__":
    main()
