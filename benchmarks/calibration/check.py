"""Compare the shipped calibration with the clusters that it has not seen, and with the dwarf table.

python -m benchmarks calibration/check DATA_FOLDER [--figure docs/figures/stellar_calibration.png]
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.calibration import colours, observations, ridges, tracks
from benchmarks.calibration.observations import Cluster
from jaxcluster import stellar

EDGES = np.arange(4.0, 11.1)  # in absolute G
TARGET = 0.03  # in BP-RP
DWARF_TEFF = (3000.0, 7000.0)
DWARF_COLUMNS = ("B-V", "V-Ic", "V-Ks")
_DWARF_LOG_AGE = 9.0
_CASES = {  # whether the grid is calibrated, and whether the clusters' parameters are fitted
    "uncalibrated": (False, False),
    "calibrated": (True, False),
    "uncalibrated and fitted": (False, True),
    "calibrated and fitted": (True, True),
}
_NAMES = {"Melotte_25": "Hyades", "Melotte_22": "Pleiades", "Melotte_20": "alpha Per"}
_TITLES = {"mist": "MIST", "parsec": "PARSEC"}


def cluster_ridge(grid: stellar.IsochroneGrid, cluster: Cluster, fitted: bool) -> ridges.Ridge:
    """At its parallax distance. Its age, metallicity and dust are as published, or fitted with those as priors."""
    parameters = ridges.best_parameters(grid, cluster) if fitted else cluster.published
    return ridges.ridge(cluster, ridges.main_sequence(grid, *parameters), EDGES)


def dwarf_misses(model: str, calibrated: bool, dwarfs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A grid's colours minus the table's, at the table's temperatures. NaN where the grid has no such star."""
    pairs = {name: colours.COLUMNS[name] for name in DWARF_COLUMNS}
    grid = stellar.BUILT_IN[model](sorted({band for pair in pairs.values() for band in pair}), calibrated=calibrated)
    isochrone = grid.isochrone(_DWARF_LOG_AGE)
    teff = 10 ** np.asarray(isochrone.log_teff)
    rising = slice(np.argmax(teff > DWARF_TEFF[1]) + 1)
    mag = dict(zip(grid.bands, np.asarray(isochrone.mag)[rising].T, strict=True))
    return {
        name: np.interp(dwarfs["Teff"], teff[rising], mag[blue] - mag[red], left=np.nan) - dwarfs[name]
        for name, (blue, red) in pairs.items()
    }


def _summary(found: list[ridges.Ridge]) -> str:
    miss = np.concatenate([ridge.miss for ridge in found])
    bins = np.digitize(np.concatenate([ridge.absolute_g for ridge in found]), EDGES)
    worst_median = max(abs(np.median(miss[bins == k])) for k in set(bins))
    within = np.sum(np.abs(miss) <= TARGET)
    rms = np.sqrt(np.mean(miss**2))
    return f"{worst_median:.3f} | {rms:.3f} | {np.abs(miss).max():.3f} | {within} of {miss.size}"


def _draw(panels: dict[tuple[str, str], list[ridges.Ridge]], clusters: list[Cluster], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(
        len(_TITLES), len(_CASES), figsize=(11.5, 5.6), sharex=True, sharey=True, layout="constrained"
    )
    for ax, ((model, case), found) in zip(axes.flat, panels.items(), strict=True):
        ax.axhspan(-TARGET, TARGET, color="0.88")
        for cluster, ridge in zip(clusters, found, strict=True):
            name = _NAMES.get(cluster.name)
            style = {"label": name, "marker": "o", "ms": 3, "zorder": 3} if name else {"color": "0.45", "lw": 0.7}
            ax.plot(ridge.absolute_g, ridge.miss, **style)
        ax.set_title(f"{_TITLES[model]}, {case}", fontsize=10)
    axes[0, 0].plot([], color="0.45", lw=0.7, label=f"{len(clusters) - len(_NAMES)} others")
    axes[0, 0].legend(frameon=False, fontsize=9)
    figure.supxlabel("Absolute G, at the parallax distance")
    figure.supylabel("BP-RP, observed minus model")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--figure", type=Path)
    args = parser.parse_args()
    _, held_out = observations.split(observations.read_clusters(args.data / "gaia"))
    print("Held out:", ", ".join(cluster.name for cluster in held_out))

    print("Grid | Case | Largest of the bins' medians | RMS | Largest | Within the target")
    panels = {}
    for model in _TITLES:
        for case, (calibrated, fitted) in _CASES.items():
            grid = stellar.BUILT_IN[model](observations.GAIA, calibrated=calibrated)
            panels[model, case] = [cluster_ridge(grid, cluster, fitted) for cluster in held_out]
            print(model, "|", case, "|", _summary(panels[model, case]))
    for model in [name for name in stellar.BUILT_IN if name not in _TITLES]:
        for calibrated in (False, True):
            grid = stellar.BUILT_IN[model](observations.GAIA, calibrated=calibrated)
            found = [tracks.unevolved_ridge(grid, cluster, EDGES)[1] for cluster in tracks.usable(grid, held_out)]
            print(model, "|", "calibrated" if calibrated else "uncalibrated", "|", _summary(found))
    if args.figure:
        _draw(panels, held_out, args.figure)

    dwarfs = observations.read_dwarfs(args.data, *DWARF_TEFF)
    print("Grid | Calibrated | RMS and largest miss in", ", ".join(DWARF_COLUMNS))
    for model in stellar.BUILT_IN:
        for calibrated in (False, True):
            misses = dwarf_misses(model, calibrated, dwarfs).values()
            print(
                model,
                calibrated,
                *(f"{np.sqrt(np.nanmean(x**2)):.3f} / {np.nanmax(np.abs(x)):.3f}" for x in misses),
                sep=" | ",
            )


if __name__ == "__main__":
    main()
