"""The three scenarios of Stenning et al. (2016, section 4): coverage, bias, model choice and field stars.

    python -m benchmarks populations/recovery DARTMOUTH_FOLDER results.jsonl [--replicates 0 1 2] [--galaxy]

Each mock's results are added to the file as they come, and a second run goes on from there.
Field stars are uniform, or with --galaxy they are stars of other distances and metallicities.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxcluster as jc
from benchmarks.populations import globular
from jaxcluster import populations as pop

SCENARIOS = (0.5, 0.8, 1.0)
SAMPLER = {"chains": 2, "warmup": 60, "starts": 4, "target_accept": 0.8, "progress": False}
DRAWS = {True: 150, False: 60}  # in each chain, for the right model and for the wrong ones
IN_FULL = 2  # replicates in which two populations are also fitted as one, and without the selection term


def errors(fit: jc.Fit, share: float) -> dict[str, Any]:
    """For each parameter: the mean's error, the standard deviation, and the truth's quantile among the draws."""
    helium, first = fit.samples["helium"], globular.TRUTH["helium"][0]
    pairs = {name: (fit.samples[name], globular.TRUTH[name]) for name in ("log_age", *globular.PRIORS)}
    if share < 1:
        pairs |= {f"helium[{k}]": (helium[..., k], globular.TRUTH["helium"][k]) for k in (0, 1)}
        pairs |= {
            "helium difference": (np.diff(helium), 0.05),
            "fractions[0]": (fit.samples["fractions"][..., 0], share),
        }
    else:
        pairs["helium[0]"] = helium, first
    if "imf_tilt" in fit.samples:
        pairs["imf_tilt"] = fit.samples["imf_tilt"], 0.0
    return {
        name: [float(v) for v in (x.mean() - true, x.std(), np.mean(x < true))] for name, (x, true) in pairs.items()
    }


def study(grid: jc.stellar.IsochroneGrid, field: jc.Photometry | None, share: float, replicate: int) -> dict[str, Any]:
    seed = 100 * replicate + SCENARIOS.index(share)
    mock = globular.mock(seed, grid, globular.cluster(share), field=field)
    like = pop.Likelihood(grid, mock.photometry, completeness=globular.CUT)

    def fit(like: pop.Likelihood, count: int) -> jc.Fit:
        draws = DRAWS[like.normalise and count == 1 + (share < 1)]
        return pop.fit(
            jax.random.key(1000 + seed), like, priors=globular.PRIORS, populations=count, draws=draws, **SAMPLER
        )

    right = fit(like, 1 + (share < 1))
    member = pop.classify(like, right, draws=10)["p_member"].to_numpy() > 0.5
    result = {"share": share, "replicate": replicate, "selection": errors(right, share)}
    if share == 1 or replicate < IN_FULL:
        fits = {1: right, 2: fit(like, 2)} if share == 1 else {1: fit(like, 1), 2: right}
        table = jc.inference.compare(fits)
        result |= {"gain": float(table["elpd"][2] - table["elpd"][1]), "gain_se": float(table["diff_se"].max())}
        result["warned"] = any("Fit fewer" in warning for warning in fits[2].warnings)
    if share < 1 and replicate < IN_FULL:
        result["none"] = errors(fit(pop.Likelihood(grid, mock.photometry, normalise=False), 2), share)
    summary = right.summary()
    return result | {
        "r_hat": float(summary["r_hat"].max()),
        "ess": float(summary["ess_bulk"].min()),
        "field": int(np.sum(mock.population < 0)),
        "field_as_members": int(member[mock.population < 0].sum()),
        "members_as_field": int(np.sum(~member[mock.population >= 0])),
    }


def report(results: list[dict[str, Any]]) -> None:
    rows = [
        {"term": term, "populations": 1 + (r["share"] < 1), "name": name, "bias": error, "sd": sd}
        | {"pull": error / sd, "covered": 0.025 <= quantile <= 0.975}
        for r in results
        for term in ("selection", "none")
        for name, (error, sd, quantile) in r.get(term, {}).items()
    ]
    groups = pd.DataFrame(rows).groupby(["term", "populations", "name"], sort=False)
    table = groups.agg(bias=("bias", "mean"), sd=("sd", "mean"), pull=("pull", "mean"), pull_sd=("pull", "std"))
    print(
        table.join(groups["covered"].agg(["sum", "count"]))
        .sort_index(level=[0, 1], sort_remaining=False)
        .round(4)
        .to_string()
    )
    mocks = pd.DataFrame(results).drop(columns=["selection", "none"], errors="ignore")
    mocks["two_preferred"] = mocks["gain"] > np.maximum(4, 2 * mocks["gain_se"])
    print(mocks.groupby("share").agg({"gain": ["min", "max", "count"], "two_preferred": "sum", "warned": "sum"}))
    print(mocks[["field", "field_as_members", "members_as_field"]].sum().to_string())
    print(f"Largest R-hat {mocks['r_hat'].max():.3f}, least effective sample size {mocks['ess'].min():.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dartmouth", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--replicates", type=int, nargs="*", default=range(10))
    parser.add_argument("--galaxy", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", jc.JaxclusterWarning)  # the chains are short, and the report gives R-hat
    results = [json.loads(line) for line in args.results.read_text().splitlines()] if args.results.exists() else []
    done = {(r["share"], r["replicate"]) for r in results}
    if wanted := [(s, k) for k in args.replicates for s in SCENARIOS if (s, k) not in done]:
        grid = globular.dartmouth(args.dartmouth)
        field = globular.galaxy(grid) if args.galaxy else None
        for share, replicate in wanted:
            results.append(study(grid, field, share, replicate))
            with args.results.open("a") as file:
                print(json.dumps(results[-1]), file=file)
    report(results)


if __name__ == "__main__":
    main()
