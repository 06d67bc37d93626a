"""The time and memory that reading takes, at the usual size and at ten times that."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.table import Table

import jaxcluster as jc

SIZES = (30_000, 300_000)


def cost(read: Callable[[Path], object], path: Path) -> tuple[float, float]:
    start = time.process_time()
    read(path)
    seconds = time.process_time() - start
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    rng, names = np.random.default_rng(0), [f"{e}{band}mag" for band in "UBVRI" for e in ("", "e_")]
    with tempfile.TemporaryDirectory() as folder:
        for form in ("csv", "ascii.ecsv", "fits", "hdf5"):
            costs = []
            for size in (10, *SIZES):  # the first pays for the imports
                table, path = (
                    Table(rng.uniform(0.01, 8, (size, 10)).round(4), names=names),
                    Path(folder, f"{form}{size}"),
                )
                table.write(path, format=form, **({"path": "stars"} if form == "hdf5" else {}))
                costs.append(cost(jc.read_photometry, path))
            (small, large), ratios = costs[1:], np.divide(costs[2], costs[1])
            print(f"{form}: {small[0]:.2f} and {large[0]:.2f} CPU-s, {small[1]:.0f} and {large[1]:.0f} MB", end="; ")
            print(f"ratios {ratios.round(1)}")


if __name__ == "__main__":
    main()
