"""Time to an answer for real open clusters: a whole catalogue by the command, and one cluster beside ASteCA.

    python -m benchmarks populations/survey_speed DATA catalogue --out FOLDER
    python -m benchmarks populations/survey_speed DATA peer --peer-python PATH [--count 30]

`catalogue` starts with no compiled code, and reads the memory of its processes from Linux's /proc. For `peer`, the
interpreter at PATH needs `pip install asteca`. The two codes take turns, on clusters near the median size.
"""

import argparse
import gzip
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import jaxcluster as jc
from benchmarks.calibration.observations import robust_spread
from benchmarks.populations import gaia
from benchmarks.timing import machine
from jaxcluster import populations as pop

MEMBERS = "gaia/members.fits.gz"
PARSEC = "isochrones/parsec/isoch_cmd_gaia.dat.gz"
STRETCH = 100  # clusters


def gigabytes(pid: int) -> float:
    """Resident in a process and all its descendants. What they share is counted for each."""
    with suppress(OSError):
        own = int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e9
        children = [
            child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
        ]
        return own + sum(gigabytes(int(child)) for child in children)
    return 0.0


def catalogue(args: argparse.Namespace) -> None:
    command = [sys.executable, "-m", "jaxcluster", "populations", args.data / MEMBERS, "--by", "Cluster"]
    memory = {}
    start = time.time()
    with subprocess.Popen([*command, "--out", args.out, "--no-cache"]) as process:
        while process.poll() is None:
            memory[time.time()] = gigabytes(process.pid)
            time.sleep(1)
    print(f"{(time.time() - start) / 60:.1f} minutes; at most {max(memory.values()):.2f} GB")

    rows = sorted((args.out / "clusters").glob("*/clusters.csv"), key=lambda path: path.stat().st_mtime)
    ends = np.array([start, *(path.stat().st_mtime for path in rows)])
    sizes = np.array([pd.read_csv(path)["stars"][0] for path in rows])
    for first in range(0, len(rows) - STRETCH + 1, STRETCH):
        begin, end = ends[first], ends[first + STRETCH]
        peak = max(size for moment, size in memory.items() if begin <= moment <= end)
        each = (end - begin) / STRETCH
        stars = sizes[first : first + STRETCH].mean()
        print(f"Clusters {first + 1}-{first + STRETCH}: {stars:.0f} stars, {each:.2f} s each, {peak:.2f} GB")

    settings = pd.DataFrame(jc.load_fit(path).settings for path in (args.out / "clusters").glob("*/chain.nc"))
    converged = (settings["ess"] > 400) & (settings["pareto_k"] < 0.7)
    print(f"{len(settings)} fitted, {converged.sum()} with an ESS over 400 and Pareto's k under 0.7")
    print(settings[["ess", "ess_tail", "pareto_k", "evaluations"]].quantile([0.05, 0.5, 0.95]).round(2).to_string())
    found = pd.read_csv(args.out / "clusters.csv", index_col="cluster")
    published = gaia.read_published(args.data)
    for name in ("log_age", "a_v"):
        miss = (found[name] - published[name]).dropna()
        print(f"{name} beside the consensus of {len(miss)}: {miss.median():+.3f}, scatter {robust_spread(miss):.3f}")
    far = (found["log_age"] - published["log_age"]).abs() > gaia.FAR_OFF
    print(f"{far.sum()} ages are beyond {gaia.FAR_OFF}, and {np.sum(far & found['flags'].isna())} of those unflagged")


def our_seconds(stars: jc.Photometry, systematics: bool) -> float:
    start = time.process_time()
    pop.fit(0, pop.Survey(stars), systematics=systematics, progress=False)
    return time.process_time() - start


def peer(args: argparse.Namespace) -> None:
    published = pd.read_csv(args.data / "gaia/published.csv", index_col="name")["members"]
    names = (published - published.median()).abs().sort_values(kind="stable").index[: args.count]
    members_of = gaia.member_lists(args.data)
    print(
        f"Our first fit, which loads the isochrones and compiles: {our_seconds(members_of(names[0]), True):.1f} CPU-s"
    )

    rows = []
    with tempfile.TemporaryDirectory() as name_of_folder:
        folder = Path(name_of_folder)
        (folder / "isochrones").mkdir()
        (folder / "isochrones/parsec.dat").write_bytes(gzip.decompress((args.data / PARSEC).read_bytes()))
        command = [args.peer_python, Path(__file__).with_name("survey_peer.py"), folder / "isochrones"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
            for name in names:
                stars = members_of(name)
                save_for_peer(folder / "stars.npz", stars)
                print(folder / "stars.npz", file=process.stdin, flush=True)
                theirs = json.loads(next(line for line in process.stdout if line.startswith("{")))
                ours = {"default": our_seconds(stars, True), "one stellar model": our_seconds(stars, False)}
                rows.append({"stars": len(stars), "ASteCA": theirs["seconds"], **ours})
    table = pd.DataFrame(rows)
    print(f"ASteCA {theirs['version']}, {theirs['evaluations']} evaluations. Medians of {len(table)}, in CPU-s:")
    print(table.median().round(2).to_string())
    print(f"Ratios to ASteCA's:\n{table[list(ours)].div(table['ASteCA'], axis=0).median().round(2).to_string()}")


def save_for_peer(path: Path, stars: jc.Photometry) -> None:
    whole = np.isfinite(stars.mag).all(axis=1)
    (g, bp, rp), (g_err, bp_err, rp_err) = stars.mag[whole].T, stars.err[whole].T
    modulus = 10 - 5 * np.log10(np.nanmedian(stars.parallax))
    np.savez(path, mag=g, e_mag=g_err, color=bp - rp, e_color=np.hypot(bp_err, rp_err), modulus=modulus)


def main() -> None:
    parts = {"catalogue": catalogue, "peer": peer}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--out", type=Path, default=Path("catalogue"))
    parser.add_argument("--peer-python", default=sys.executable)
    parser.add_argument("--count", type=int, default=30)
    args = parser.parse_args()
    print(machine())
    with warnings.catch_warnings(action="ignore", category=jc.JaxclusterWarning):
        parts[args.part](args)


if __name__ == "__main__":
    main()
