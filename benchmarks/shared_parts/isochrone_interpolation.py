"""Leave one isochrone out of a grid, interpolate it from its neighbours, and measure the miss in (V - I, V).

    python -m benchmarks shared_parts/isochrone_interpolation ISOCHRONE_FOLDER

The folder holds dartmouth/ and parsec/. The gap bridged is twice the grid's own, so its own error is about a quarter.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import jaxcluster as jc


def miss(grid: jc.stellar.IsochroneGrid, axis: str, **near: float) -> str:
    """The median and largest distance from the true isochrone's points to the interpolated line, in three parts."""
    nodes = {name: np.asarray(getattr(grid, name)) for name in near if name != "helium"}
    point = {name: values[np.abs(values - near[name]).argmin()] for name, values in nodes.items()}
    if "helium" in near:
        nodes["helium"] = np.asarray(grid.helium)[list(nodes["feh"]).index(point["feh"])]
        point["helium"] = near["helium"]
    k = np.abs(nodes[axis] - point[axis]).argmin()
    low, high = nodes[axis][[k - 1, k + 1]]
    true, below, above = (grid.isochrone(**point | {axis: x}) for x in (point[axis], low, high))
    between = np.asarray(below.mag + (above.mag - below.mag) * (point[axis] - low) / (high - low))
    line = np.linspace(between[:-1], between[1:], 200).reshape(-1, 2)
    stars, plane = np.asarray(true.mag), np.array([[1, 1], [-1, 0]])
    distance = KDTree(line @ plane).query(stars @ plane)[0]
    # Each part ends at a point of the isochrone: near the turn-off, at the base of the giant branch, and at its tip.
    log_g, log_l, rows = np.asarray(true.log_g), np.asarray(true.log_l), np.arange(len(stars))
    hottest = np.argmax(np.asarray(true.log_teff)[: np.argmax(log_g < 3.3)])
    start, base = np.argmax(log_l > log_l[hottest] - 0.3), np.argmax(log_g < log_g[hottest] - 0.8)
    tip = np.min(rows[(rows > base + 20) & (log_l < np.maximum.accumulate(log_l) - 0.3)], initial=len(rows))
    parts = distance[np.argmax(np.asarray(true.mass) > 0.4) : start], distance[start:base], distance[base:tip]
    return f"{axis} {point[axis]:.3g} from {low:.4g} and {high:.4g} | " + " | ".join(
        f"{np.median(part):.3f} / {part.max():.3f}" for part in parts
    )


def main(folder: Path) -> None:
    print("Left out | main sequence | turn-off and subgiants | red giants")
    dartmouth = jc.read_isochrones(folder / "dartmouth/feh*afep4*", ["V", "I"], magnitudes="computed")
    for axis, log_age in (("log_age", 10.08), ("log_age", 9.3), ("feh", 10.08), ("helium", 10.08)):
        print("Dartmouth", miss(dartmouth, axis, log_age=log_age, feh=-1.5, helium=0.33))
    for name, grid in {
        "PARSEC": jc.read_isochrones(folder / "parsec/isochrones_ubvrijhk*", ["V", "I"]),
        "Padova": jc.read_isochrones(folder / "parsec/iso_acs*", ["ACS_F555W", "ACS_F814W"]),
    }.items():
        for log_age in (10.0, 9.0, 8.3):
            print(name, miss(grid, "log_age", log_age=log_age, feh=-0.5))
        if len(grid.feh) > 2:
            print(name, miss(grid, "feh", log_age=10.0, feh=-1.0))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
