"""Fit real galaxies with a Survey's defaults, and compare M31's results with those from its resolved stars."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from astropy.table import Table

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.cli.demographics import report

ULTRAVIOLET = ["WFC3_F275W", "WFC3_F336W"]
# Each field's B, V and I bands, distance in Mpc (Sabbi et al. 2018), and the [Fe/H] on which its prior is centred.
LEGUS = {
    "ngc1313-w": (["ACS_F435W", "ACS_F555W", "ACS_F814W"], 4.30, -0.4),
    "ngc7793-w": (["WFC3_F438W", "ACS_F555W", "ACS_F814W"], 3.79, -0.3),
    "ngc4656": (["WFC3_F438W", "WFC3_F555W", "WFC3_F814W"], 7.90, -0.6),
    "ngc3738": (["WFC3_F438W", "ACS_F606W", "ACS_F814W"], 5.09, -0.6),
}
NGC628, M31 = 29.98, 24.47  # distance moduli
CASES = ["ngc628:-6", "ngc628:-6.75", "ngc628:-7.5", "ngc628:measured", *LEGUS, "m31:20.5", "m31:21", "m31:21.5"]


def cut_field(phot: jc.Photometry, band: int, limit: float, distance: float, **more: object) -> dg.Field:
    cut = jc.completeness.HardCut(phot.bands[band], limit)
    return dg.Field(phot.select(phot.mag[:, band] <= limit), cut, distance, **more)


def network(path: Path, bands: tuple[str, ...]) -> jc.completeness.Function:
    """The completeness of NGC 628's central field, which Tang et al. learned from artificial clusters."""
    weights = dict(np.load(path))

    @jax.jit
    def chance(*mag: jax.Array) -> jax.Array:
        x = (jnp.stack(mag, axis=-1) - weights["mean"]) / weights["scale"]
        for layer in "01":
            x = jax.nn.gelu(x @ weights[f"w{layer}"].T + weights[f"b{layer}"], approximate=False)
        return jax.nn.sigmoid(x @ weights["w2"].T + weights["b2"])[..., 0]

    return jc.completeness.Function(bands, chance)


def fields(folder: Path, galaxy: str, variant: str) -> Iterator[dg.Field]:
    if galaxy == "m31":
        yield cut_field(jc.read_photometry(folder / "johnson2015_table2.fits"), 2, float(variant), M31)
    elif galaxy == "ngc628":
        for part in "ce":
            phot, measured = jc.read_photometry(next(folder.glob(f"*_ngc628-{part}_*.tab"))), None
            if variant == "measured" and part == "c":
                measured = network(folder / "ngc628c_completeness_network.npz", phot.bands)
            cut = -6.0 if variant == "measured" else float(variant)
            yield cut_field(phot, 3, cut + NGC628, NGC628, measured_completeness=measured)
    else:
        bands, mpc, _ = LEGUS[galaxy]
        distance = 5 * np.log10(mpc) + 25
        phot = jc.read_photometry(next(folder.rglob(f"*_{galaxy}_*.tab*")), bands=ULTRAVIOLET + bands)
        yield cut_field(phot, 3, distance - 6.0, distance)


def compare_with_resolved_stars(folder: Path, phot: jc.Photometry, results: Path) -> str:
    resolved = Table.read(folder / "johnson2016_table4.fits").to_pandas().set_index("APID")
    ours = Table.read(results / "clusters.csv").to_pandas().set_index("id")[phot.mag[:, 2] < 21]
    both, lines = ours.join(resolved, how="inner"), []
    age, mass = both["log_age_50"] - both["logAge"], both["log_mass_50"] - both["logMass"]
    well_dated = (both["B_logAge"] - both["b_logAge"]) / 2 < 0.101
    for label, error in {"Ages": age, "Ages known to 0.1 dex": age[well_dated], "Masses": mass}.items():
        scatter = 1.48 * np.median(np.abs(error - error.median()))
        lines.append(
            f"{label}, {len(error)} clusters brighter than F475W = 21: off by {error.median():+.2f}, "
            f"scatter {scatter:.3f}, {np.mean(error.abs() > 0.5):.1%} beyond 0.5"
        )
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with the LEGUS and PHAT tables, and the completeness network")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--warmup", type=int)
    parser.add_argument("--draws", type=int)
    args = parser.parse_args()
    warnings.simplefilter("ignore")  # each summary lists its own

    for case in args.cases:
        start, (galaxy, _, variant) = time.perf_counter(), case.partition(":")
        keys, results = jax.random.split(jax.random.key(0), 3), args.out / case.replace(":", "_")
        feh = LEGUS[galaxy][2] if galaxy in LEGUS else 0.0
        survey = dg.Survey(keys[0], list(fields(args.folder, galaxy, variant)), feh=feh)
        fit = dg.fit(keys[1], survey, chains=args.chains, warmup=args.warmup, draws=args.draws)
        spread = dg.systematics(keys[2], survey, fit) if galaxy == "m31" else None
        results.mkdir(parents=True, exist_ok=True)
        fit.save(results / "chain.nc")
        report(survey, fit, repr(survey), spread=spread).write(results, fit)

        print(f"\n{case}: {survey}, {time.perf_counter() - start:.0f} s")
        print(fit.summary().loc[["alpha_m", "log_m_break", "alpha_t", "log_t_mid", "feh"]].round(3).to_string())
        print("KS:", ", ".join(f"{label} {distance:.3f}" for label, distance in fit.settings["ks"].items()))
        if spread is not None:
            print(spread.table.round(3).to_string())
            print(compare_with_resolved_stars(args.folder, survey.fields[0].photometry, results))
        print(*fit.warnings, sep="\n", flush=True)


if __name__ == "__main__":
    main()
