"""`jaxcluster populations`: fit isochrones to one cluster's stars."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcluster import populations as pop
from jaxcluster._core.report import Report
from jaxcluster._notebook import brief
from jaxcluster.cli import _stars
from jaxcluster.cli._arguments import add_command, add_fit_options, add_table_and_out, count
from jaxcluster.cli._run import Run, running
from jaxcluster.completeness import HardCut
from jaxcluster.inference import Fit
from jaxcluster.populations._mass_per_member import mass_per_member
from jaxcluster.populations.model import PER_POPULATION
from jaxcluster.populations.problem import ClusterProblem
from jaxcluster.stellar import mist

if TYPE_CHECKING:
    import pandas as pd

FILES = ("clusters.csv", "stars.csv", "corner.png", "cmd.png")
_ROUNDING = 1e-4  # mag, so that the faintest star passes a cut in float32


def add_to(commands: argparse._SubParsersAction) -> None:
    """Declare the command."""
    command = add_command(commands, "populations", "Fit a cluster's age, metallicity, distance and dust.")
    add_table_and_out(command, "the stars' photometry")
    _stars.add_options(command, "the faintest star's")
    add = command.add_argument_group("the cluster").add_argument
    add("--binaries", action="store_true", help="allow for unresolved companions, and fit their fraction")
    add("--populations", type=count, metavar="N", help="how many (default: 1)")
    add("--split", nargs="+", choices=PER_POPULATION, metavar="NAME", help="the parameters in which they differ")
    add("--membership", type=float, metavar="P", help="each star's prior chance (default: the table's, or 0.95)")
    add("--min-error", type=float, default=0.0, metavar="MAG", help="raise smaller errors to this")
    add_fit_options(command, "starts", "sampler", "thin")
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Fit the table."""
    with running(args, FILES) as this:
        whole = _stars.read_stars(args)
        band = _stars.cut_band(whole, args)
        faintest = float(np.nanmax(whole.mag[:, whole.bands.index(band)])) + _ROUNDING
        phot, cut, note = _stars.apply_cut(whole, band, faintest if args.cut is None else args.cut)
        like = pop.Likelihood(
            _stars.grid_for(phot, args),
            phot,
            binaries=args.binaries,
            membership=args.membership,
            completeness=cut,
            field=_stars.read_field(args, phot.bands),
            min_error=args.min_error,
        )
        fit = this.fit(this.key, like, ClusterProblem.pose(like, this.priors, args.populations, args.split))
        heading = f"{args.table.name}: {note}\n{brief(whole.report)}".strip()
        this.finish(fit, _report(args.table.stem, like, fit, pop.classify(like, fit), heading))


def demo(this: Run) -> None:
    """A mock cluster with two metallicities, fitted from wide priors."""
    values: dict[str, Any] = {"log_age": 10.03, "feh": [-1.4, -1.1], "distance_modulus": 15.0, "a_v": 0.3}
    values |= {"fractions": [0.65, 0.35], "imf_tilt": 0.0}
    grid = mist(["F336W", "WFC3_F606W", "WFC3_F814W"], calibrated=not this.args.uncalibrated)
    cut = HardCut("WFC3_F606W", 21.5)
    noise = pop.PhotonNoise([25, 26, 25.5])
    mock_key, fit_key = jax.random.split(this.key)
    mock = pop.simulate(mock_key, grid, pop.Cluster(**values), 950, err=noise, completeness=cut, field_stars=50)
    like = pop.Likelihood(grid, mock.photometry, completeness=cut)
    problem = ClusterProblem.pose(like, this.priors, populations=2, split="feh")
    fit = this.fit(fit_key, like, problem, warmup=150, draws=300)

    stars = pop.classify(like, fit).assign(true_population=mock.population, true_mass=mock.mass)
    member = mock.population >= 0
    right = (stars["p_population_1"] > 0.5) == mock.population
    heading = (
        f"A mock cluster with two metallicities: {member.sum()} members and {np.sum(~member)} field stars in three HST "
        f"bands.\n{right[member].mean():.0%} of the members are put in their own population, and "
        f"{np.sum(stars['p_member'][~member] > 0.5)} field stars are taken for members."
    )
    truths = {name: value for name, value in values.items() if not isinstance(value, list)}
    truths |= {f"{name}[{k}]": x for name in ("feh", "fractions") for k, x in enumerate(values[name])}
    truths |= {f"modes[{k}]": 0.0 for k in range(len(grid.modes))}
    this.finish(fit, _report("mock", like, fit, stars, heading, truths))


def _report(
    name: str,
    like: pop.Likelihood,
    fit: Fit,
    stars: "pd.DataFrame",
    heading: str,
    truths: Mapping[str, float] | None = None,
) -> Report:
    # The last population's fraction is what the others leave.
    implied = f"fractions[{fit.settings['populations'] - 1}]"
    summary = fit.summary()
    shown = [row for row in summary.index[summary["sd"] > 0] if row != implied and not row.startswith("modes[")]
    return Report(
        heading,
        truths or {},
        sections=_stars.mode_sections(fit),
        tables={
            "clusters.csv": lambda: _cluster_row(name, like, fit, stars),
            "stars.csv": lambda: stars.assign(cluster=name).rename_axis("row"),
        },
        figures={
            "corner.png": lambda: fit.plot_corner(shown, truths=truths),
            "cmd.png": lambda: pop.plot_cmd(like, fit),
        }
        if len(like.bands) > 1
        else {"corner.png": lambda: fit.plot_corner(shown, truths=truths)},
    )


def _cluster_row(name: str, like: pop.Likelihood, fit: Fit, stars: "pd.DataFrame") -> "pd.DataFrame":
    """The cluster's name, its warnings, its mass, and each parameter's median and standard deviation."""
    import pandas as pd

    members = stars["p_member"].sum()
    row = {"cluster": name, "flags": " ".join(fit.warnings)}
    row["total_mass"] = members * float(mass_per_member(like, pop.best(fit)))
    for parameter, estimate in fit.summary().iterrows():
        row |= {str(parameter): estimate["50%"], f"{parameter}_sd": estimate["sd"]}
    return pd.DataFrame([row])
