"""Membership in raw Gaia cones: real clusters, mock ones beside fastMP, empty fields, errors and speed.

    python -m benchmarks populations/membership DATA_FOLDER {real,mocks,empty,coverage,speed} [--peer-python PATH]

The data folder holds gaia/.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.table import Table
from scipy import stats

import jaxcluster as jc
from benchmarks.populations.membership_mocks import (
    Mock,
    from_the_model,
    in_any_cluster,
    read_cones,
    realistic,
    without_clusters,
)
from benchmarks.timing import machine, timed
from jaxcluster import populations as pop

BINS = (0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1)


def fields(args: argparse.Namespace) -> list[jc.Photometry]:
    rng = np.random.default_rng(args.seed)
    return [without_clusters(cone, in_any_cluster(cone), rng) for cone in read_cones(args.data).values()]


def found(photometry: jc.Photometry, near: tuple[float, float] | None = None) -> "pop.Membership | None":
    try:
        return pop.find_members(photometry, near=near)
    except pop.NoClusterError:
        return None


def listed(table: pd.DataFrame) -> jc.Photometry:
    """One cluster of the published member lists."""
    return jc.Photometry(
        ["Gaia_G_EDR3"],
        table[["Gmag"]].to_numpy(),
        0.01,
        position=table[["RA_ICRS", "DE_ICRS"]].to_numpy(),
        parallax=table["Plx"].to_numpy(),
        parallax_err=table["e_Plx"].to_numpy(),
        proper_motion=table[["pmRA", "pmDE"]].to_numpy(),
        proper_motion_err=table[["e_pmRA", "e_pmDE"]].to_numpy(),
        correlation=table[["PlxpmRAcor", "PlxpmDEcor", "pmRApmDEcor"]].to_numpy(),
    )


def real(args: argparse.Namespace) -> None:
    """The two cones, the three nearest lists of members, and lists drawn at random."""
    table = Table.read(args.data / "gaia/members.fits.gz").to_pandas()
    lists = dict(list(table.groupby(table["Cluster"].str.decode("ascii").str.strip())))
    nearest = {name: listed(lists[name]) for name in ("Melotte_25", "Melotte_22", "Melotte_20")}
    for name, photometry in (read_cones(args.data) | nearest).items():
        with timed(name):
            membership = pop.find_members(photometry)
        print(membership, membership.summary().to_string(), *membership.warnings, "", sep="\n")

    names = np.random.default_rng(args.seed).choice(sorted(lists), args.count, replace=False)
    results = [result for name in names if (result := found(listed(lists[name])))]
    kept = np.percentile([np.mean(result.probability > 0.5) for result in results], [0, 10, 50])
    print(
        f"Of {len(names)} lists, {len(results)} give a cluster and {sum(len(r.others) > 0 for r in results)} several."
    )
    print(f"The least, the 10th percentile and the median of the share of their stars that is kept: {kept.round(2)}")


def with_the_cmd(mock: Mock, membership: "pop.Membership") -> np.ndarray:
    survey = pop.Survey(mock.photometry, membership=membership, parallax_zero_point=0.0)
    return pop.classify(survey, pop.fit(0, survey))["p_member"].to_numpy()


def fastmp(made: list[Mock], python: str) -> dict[str, list[np.ndarray]]:
    """Run the peer in its own environment."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{index}.npz" for index in range(len(made))]
        for path, (stars, _, truth) in zip(paths, made, strict=True):
            columns = [stars.position, stars.parallax, stars.proper_motion, stars.parallax_err, stars.proper_motion_err]
            centre = [truth[name] for name in ("ra", "dec", "parallax", "pmra", "pmdec")]
            np.savez(path, stars=np.column_stack(columns), truth=centre, members=truth["members"])
        program = "from benchmarks.populations.membership_peer import main; main()"
        subprocess.run([python, "-W", "ignore", "-c", program, *paths], check=True, stdout=subprocess.DEVNULL)
        results = [dict(np.load(f"{path}.out.npz")) for path in paths]
    print(f"ASteCA {results[0]['version']}: a median of {np.median([r['seconds'] for r in results]):.1f} CPU-s")
    return {"fastMP": [r["estimated"] for r in results], "fastMP, told the number": [r["told"] for r in results]}


def report(made: list[Mock], methods: dict[str, list[np.ndarray]]) -> None:
    """Purity and completeness above a probability of 0.5, and the share of members in bins of probability."""
    is_member = np.concatenate([mock.is_member for mock in made])
    scores, shares = {}, {}
    for name, results in methods.items():
        right = np.array([np.sum(mock.is_member & (p > 0.5)) for mock, p in zip(made, results, strict=True)])
        chosen = np.array([np.sum(p > 0.5) for p in results])
        members = np.array([mock.is_member.sum() for mock in made])
        probability = np.concatenate(results)
        scores[name] = {
            "purity": right.sum() / chosen.sum(),
            "completeness": right.sum() / members.sum(),
            "mean purity": np.mean(right[chosen > 0] / chosen[chosen > 0]),
            "mean completeness": np.mean(right / members),
            "sum of p / members": probability.sum() / members.sum(),
            "Brier / members": np.sum((probability - is_member) ** 2) / members.sum(),
        }
        stars = pd.DataFrame({"p": probability, "true": is_member})
        binned = stars.groupby(pd.cut(probability, BINS, include_lowest=True), observed=False)
        shares[name] = binned.mean().assign(stars=binned.size())
    print(pd.DataFrame(scores).T.round(3).to_string(), pd.concat(shares, axis=1).round(4).to_string(), sep="\n")


def mocks(args: argparse.Namespace) -> None:
    """Realistic clusters in the real fields. One that is not found counts as having no members."""
    backgrounds = fields(args)
    grid = jc.stellar.mist(["Gaia_G_EDR3", "Gaia_BP_EDR3", "Gaia_RP_EDR3"])
    made = [realistic(backgrounds[i % 2], grid, np.random.default_rng([args.seed, i])) for i in range(args.count)]
    methods: dict[str, list[np.ndarray]] = {"astrometry": [], "with the CMD": []}
    for mock in made:
        membership = found(mock.photometry, near=(mock.truth["ra"], mock.truth["dec"]))
        probability = membership.probability if membership else np.zeros(len(mock.photometry))
        methods["astrometry"].append(probability)
        if not args.no_cmd:
            methods["with the CMD"].append(with_the_cmd(mock, membership) if membership else probability)
        outcome = f"{probability.sum():.0f} found" if membership else "not found"
        print(f"{mock.truth['members']} members at {1 / mock.truth['parallax']:.1f} kpc: {outcome}", flush=True)
    if args.peer_python:
        methods |= fastmp(made, args.peer_python)
    report(made, {name: results for name, results in methods.items() if results})


def empty(args: argparse.Namespace) -> None:
    """How often a cluster is found where there is none."""
    rng = np.random.default_rng(args.seed)
    cones = list(read_cones(args.data).values())
    shuffled = (cone._replaced(position=rng.permutation(cone.position)) for cone in cones * (args.count // 2))
    print(f"Positions shuffled: {sum(found(cone) is not None for cone in shuffled)} of {args.count // 2 * 2}")
    pairs = [(cone, in_any_cluster(cone)) for cone in cones] * (args.count // 2)
    emptied = [result for pair in pairs if (result := found(without_clusters(*pair, rng)))]
    print(f"Clusters taken out: {len(emptied)} of {len(pairs)}", *emptied, sep="\n")


def coverage(args: argparse.Namespace) -> None:
    """The ranks of the truth among the draws, for clusters from the model in the real fields."""
    backgrounds = fields(args)
    rows = []
    for index in range(args.count):
        mock = from_the_model(backgrounds[index % 2], np.random.default_rng([args.seed, index]))
        if membership := found(mock.photometry, near=(mock.truth["ra"], mock.truth["dec"])):
            rows.append({name: np.mean(membership.samples[name] < value) for name, value in mock.truth.items()})
    ranks = pd.DataFrame(rows).drop(columns="members")
    folded = (2 * ranks - 1).abs()
    table = {"in 68%": (folded < 0.68).mean(), "in 95%": (folded < 0.95).mean(), "mean rank": ranks.mean()}
    table["p uniform"] = ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue)
    print(f"{len(ranks)} of {args.count} found", pd.DataFrame(table).round(3).to_string(), sep="\n")


def speed(args: argparse.Namespace) -> None:
    """A cluster in a field of NGC 2323's size and in one of 200,000, both resampled from its stars."""
    rng = np.random.default_rng(args.seed)
    cone = read_cones(args.data)["NGC 2323"]
    field = without_clusters(cone, in_any_cluster(cone), rng)
    for size in (len(field), 200_000):
        many = field.select(rng.integers(len(field), size=size))
        many = many._replaced(
            position=rng.permutation(many.position) + rng.normal(0, 0.003, (size, 2)),
            parallax=rng.normal(many.parallax, 0.03),
            proper_motion=rng.normal(many.proper_motion, 0.2),
        )
        mock = from_the_model(many, np.random.default_rng(args.seed))
        start = time.process_time()
        total = pop.find_members(mock.photometry).probability.sum()
        print(
            f"{size:,} stars: {time.process_time() - start:.1f} CPU-s; {total:.0f} of {mock.truth['members']} members"
        )


def main() -> None:
    parts = {part.__name__: part for part in (real, mocks, empty, coverage, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--count", type=int, default=40, help="of clusters or fields")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--peer-python", help="an interpreter that has asteca; without it, fastMP is not run")
    parser.add_argument("--no-cmd", action="store_true", help="leave out the isochrone fits, which take the longest")
    args = parser.parse_args()
    print(machine())
    with warnings.catch_warnings(action="ignore", category=jc.JaxclusterWarning):
        parts[args.part](args)


if __name__ == "__main__":
    main()
