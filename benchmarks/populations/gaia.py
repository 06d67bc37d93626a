"""Default fits of real open clusters from Gaia, beside published values.

python -m benchmarks populations/gaia DATA known|sample|halves OUT [--part K N] [--calibration FILE]

known: the Pleiades, the Hyades and alpha Persei. sample: 200 clusters drawn at random from those with a consensus.
halves: two random halves of each of those. Each fit is added to a table in OUT as it ends, and none is repeated, so
several processes may each take a part. The figures are of all that OUT holds.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import jaxcluster as jc
from benchmarks.calibration.observations import robust_spread
from benchmarks.timing import machine
from jaxcluster import populations as pop
from jaxcluster.stellar import calibration

MAIN = ("log_age", "feh", "distance_modulus", "a_v")
# Babusiaux et al. (2018), with A_V = 3.1 E(B-V).
KNOWN = {
    "Melotte_22": (8.04, -0.01, 5.667, 0.140),
    "Melotte_25": (8.90, 0.13, 3.389, 0.003),
    "Melotte_20": (7.85, 0.14, 6.214, 0.279),
}
DWARFS = {"G dwarfs": (0.85, 1.1), "late dwarfs": (0.3, 0.65)}  # solar masses
SAMPLE_SIZE = 200
FAR_OFF = 0.5  # in log age

Row = dict[str, Any]


def read_published(data: Path) -> pd.DataFrame:
    """The clusters that have a consensus, in random order, with its columns `log_age` and `a_v`."""
    table = pd.read_csv(data / "gaia/published.csv", index_col="name")
    ages = table.filter(like="_logage")
    table = table.assign(log_age=ages.median(axis=1), a_v=table.filter(like="_av").median(axis=1))
    names = table.index[(ages.count(axis=1) >= 4) & (table["members"] >= 100)]
    return table.loc[np.random.default_rng(0).permutation(sorted(names))]


def member_lists(data: Path) -> Callable[[str], jc.Photometry]:
    """A function from a cluster's name to its members."""
    table = jc.read_photometry(data / "gaia/members.fits.gz", keep=["Cluster"])
    names = np.char.strip(table.extra["Cluster"])
    return lambda name: table.select(names == name)


def fit_default(name: str, stars: jc.Photometry) -> Row:
    start = time.process_time()
    survey = pop.Survey(stars)
    fit = pop.fit(0, survey, progress=False)
    row = {"name": name, "seconds": time.process_time() - start, "stars": len(stars), "flags": list(fit.warnings)}
    for parameter, errors in fit.settings["systematics"].items():
        row |= {parameter: errors["value"], f"{parameter}_sd": errors["total"], f"{parameter}_mist": errors["mist"]}

    table = pop.classify(survey, fit)
    row["total_mass"] = float(np.median(pop.mass_function(survey, fit, stars=table).samples["total_mass"]))
    members = table[(table["p_member"] > 0.5) & table["fitted"]]
    for kind, masses in DWARFS.items():
        called = members["p_binary"][members["mass"].between(*masses)] > 0.5
        row[kind] = [int(called.sum()), len(called)]
    return row


def fit_halves(name: str, stars: jc.Photometry) -> Row:
    """With MIST alone, and with the posterior's errors: the systematic ones are the same in both halves."""
    row: Row = {"name": name}
    for number, rows in enumerate(np.array_split(np.random.default_rng(1).permutation(len(stars)), 2)):
        fit = pop.fit(number, pop.Survey(stars.select(rows)), systematics=False, walkers=128, draws=64, progress=False)
        for parameter in MAIN:
            row[f"{parameter}_{number}"] = float(np.median(fit.samples[parameter]))
            row[f"{parameter}_sd_{number}"] = float(fit.samples[parameter].std())
    return row


def report_known(found: pd.DataFrame, published: pd.DataFrame, out: Path) -> Iterator[str]:
    for name, row in found.iterrows():
        yield f"{name}, {row['seconds']:.0f} CPU-s; flags: {row['flags']}"
        for parameter, value in zip(MAIN, KNOWN[name], strict=True):
            miss, error = row[parameter] - value, row[f"{parameter}_sd"]
            yield f"  {parameter} {row[parameter]:.3f} +- {error:.3f}: {miss:+.3f}, or {miss / error:+.1f} errors"
        yield "  called binaries: " + ", ".join("{} of {} {}".format(*row[kind], kind) for kind in DWARFS)


def report_sample(found: pd.DataFrame, published: pd.DataFrame, out: Path) -> Iterator[str]:
    published = published.loc[found.index]
    flagged = found["flags"].map(bool)
    yield f"{len(found)} clusters, {flagged.sum()} flagged; median {found['seconds'].median():.1f} CPU-s"
    yield (
        pd.Series([text[:40].partition(":")[0] for flags in found["flags"] for text in flags])
        .value_counts()
        .to_string()
    )

    age = found["log_age"] - published["log_age"]
    misses = {
        "log age": age,
        "log age, MIST alone": found["log_age_mist"] - published["log_age"],
        "log age over its whole error": age / found["log_age_sd"],
        "A_V": found["a_v"] - published["a_v"],
        "A_V over its whole error": (found["a_v"] - published["a_v"]) / found["a_v_sd"],
        **{f"A_V beside {name}": found["a_v"] - values for name, values in published.filter(like="_av").items()},
        "A_V, where it scatters by under 0.15": (found["a_v"] - published["a_v"])[found["a_v_scatter"] < 0.15],
        "A_V less its scatter": found["a_v"] - found["a_v_scatter"] - published["a_v"],
        "[Fe/H] beside spectroscopy": found["feh"] - published["netopil22_feh"],
        "log mass beside Almeida et al.": np.log10(found["total_mass"] / published["almeida23_mass"]),
        "log mass beside Hunt & Reffert": np.log10(found["total_mass"] / published["hunt24_mass"]),
        "log mass, Almeida beside Hunt": np.log10(published["almeida23_mass"] / published["hunt24_mass"]),
    }
    for label, miss in misses.items():
        yield f"{label}: offset {miss.median():+.3f}, scatter {robust_spread(miss.dropna()):.3f}, of {miss.count()}"
    far = age.abs() > FAR_OFF
    yield f"Beyond {FAR_OFF} in log age: {far.mean():.1%}, and {np.mean(far & ~flagged):.1%} without a flag"
    plot_sample(found, published, flagged, out)


def plot_sample(found: pd.DataFrame, published: pd.DataFrame, flagged: pd.Series, out: Path) -> None:
    figure, (ages, dust, masses) = plt.subplots(1, 3, figsize=(11.5, 3.8), layout="constrained")
    for ax, name, label in ((ages, "log_age", "log age"), (dust, "a_v", "$A_V$ (mag)")):
        for rows, colour, kind in ((~flagged, "#0072B2", "No flag"), (flagged, "#D55E00", "Flagged")):
            values = published[name][rows], found[name][rows], found[f"{name}_sd"][rows]
            ax.errorbar(*values, fmt=".", color=colour, elinewidth=0.4, markersize=4, label=kind)
        ax.set(xlabel=f"Consensus {label}", ylabel=f"Fitted {label}")
    for name, colour, label in (("almeida23", "#009E73", "Almeida et al."), ("hunt24", "#CC79A7", "Hunt & Reffert")):
        masses.loglog(published[f"{name}_mass"], found["total_mass"], ".", color=colour, markersize=4, label=label)
    masses.set(xlabel=r"Published mass ($M_\odot$)", ylabel=r"Fitted mass ($M_\odot$)")
    for ax in figure.axes:
        ax.plot(ax.get_xlim(), ax.get_xlim(), color="0.5", linewidth=0.6, scalex=False, zorder=0)
        ax.legend(fontsize="small", frameon=False)
    figure.savefig(out / "gaia_clusters.png", dpi=90)


def report_halves(found: pd.DataFrame, published: pd.DataFrame, out: Path) -> Iterator[str]:
    yield f"{len(found)} clusters. The halves' differences over their errors:"
    for name in MAIN:
        z = (found[f"{name}_0"] - found[f"{name}_1"]) / np.hypot(found[f"{name}_sd_0"], found[f"{name}_sd_1"])
        within = ", ".join(f"{np.mean(z.abs() < errors):.0%} within {errors}" for errors in (2, 3))
        yield f"  {name}: scatter {robust_spread(z):.2f}; {within}"


STUDIES = {
    "known": (fit_default, report_known),
    "sample": (fit_default, report_sample),
    "halves": (fit_halves, report_halves),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("out", type=Path)
    parser.add_argument("--part", type=int, nargs=2, default=(0, 1), metavar=("K", "N"), help="every Nth from the Kth")
    parser.add_argument("--calibration", type=Path, default=calibration.PATH, help="as calibration/learn writes it")
    args = parser.parse_args()
    calibration.PATH = args.calibration
    warnings.simplefilter("ignore", jc.JaxclusterWarning)
    args.out.mkdir(exist_ok=True)
    path = args.out / f"{args.study}.jsonl"
    path.touch()

    def rows() -> list[Row]:
        return [json.loads(line) for line in path.read_text().splitlines()]

    published = read_published(args.data / "data")
    members = member_lists(args.data / "data")
    names = list(KNOWN) if args.study == "known" else list(published.index[:SAMPLE_SIZE])
    fit, report = STUDIES[args.study]
    for name in names[args.part[0] :: args.part[1]]:
        if all(row["name"] != name for row in rows()):
            line = json.dumps(fit(name, members(name)))
            with path.open("a") as file:
                file.write(line + "\n")
    found = pd.DataFrame(rows()).drop_duplicates("name").set_index("name")
    print(machine(), *report(found, published, args.out), sep="\n")


if __name__ == "__main__":
    main()
