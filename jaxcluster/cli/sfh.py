"""`jaxcluster sfh`: fit the star formation history of resolved stars."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcluster import sfh
from jaxcluster._core import modes
from jaxcluster._core.problem import Problem
from jaxcluster._core.report import Report
from jaxcluster._notebook import brief
from jaxcluster._util import warn
from jaxcluster.bands import components
from jaxcluster.cli import _stars
from jaxcluster.cli._arguments import add_command, add_fit_options, add_table_and_out, count, given, say
from jaxcluster.cli._cuts import peak
from jaxcluster.cli._run import Run, running
from jaxcluster.completeness import HardCut
from jaxcluster.inference import Fit
from jaxcluster.io import read_artificial_stars
from jaxcluster.photometry import Photometry
from jaxcluster.sfh._kernels.comparisons import KINDS
from jaxcluster.sfh.history import SHAPES
from jaxcluster.sfh.problem import BurstsProblem, HistogramProblem
from jaxcluster.stellar import mist

FILES = ("rates.csv", "stars.csv", "history.png", "cumulative.png", "count.png", "bursts.png", "cmd.png")
_APPARENT = 14.0  # a median magnitude fainter than this is no absolute one
_SHOWN = 0.005  # the least probability of a number of bursts that the summary gives


def add_to(commands: argparse._SubParsersAction) -> None:
    """Declare the command."""
    command = add_command(commands, "sfh", "Fit the star formation history of resolved stars.")
    add_table_and_out(command, "the stars' photometry")
    _stars.add_options(command, "where the counts peak; with artificial stars, none")

    add = command.add_argument_group("the population").add_argument
    ranged = "one value, or two between which it is fitted"
    add("--distance-modulus", type=float, nargs="+", metavar="MU", help=f"{ranged}; needed for apparent magnitudes")
    add("--a-v", type=float, nargs="+", default=[0.0], metavar="MAG", help=f"extinction: {ranged} (default: 0)")
    add("--r-v", type=float, nargs="+", metavar="R", help=f"A_V / E(B-V): {ranged} (default: the law's own)")
    modes_help = (
        "the models' smooth errors in standard deviations: one value, 0 being the quickest, or two between which"
    )
    add("--modes", type=float, nargs="+", metavar="SD", help=f"{modes_help} they are fitted (default: -3 3)")
    add("--feh", type=float, default=0.0, help="[Fe/H] of all stars (default: 0)")
    add("--min-age", type=float, metavar="YEARS", help="default: the youngest isochrone's")
    add("--max-age", type=float, metavar="YEARS", help="default: 13.8e9")
    add("--binary-fraction", type=float, default=0.0, metavar="F", help="default: 0")
    add("--error-floor", type=float, default=0.0, metavar="MAG", help="added in quadrature to every error")
    add("--artificial-stars", type=Path, metavar="TABLE", help="tests that give the completeness")
    add("--artificial-system", choices=("vega", "ab"), help="of their magnitudes, if their table doesn't say")
    add("--kind", choices=KINDS, default="l2", help="of likelihood (default: each star with its own errors)")

    add = command.add_argument_group("the history").add_argument
    add("--max-bursts", type=count, default=10, metavar="N", help="default: %(default)s")
    add("--shapes", nargs="+", choices=SHAPES, default=["gaussian"], help="of the bursts (default: gaussian)")
    add("--histogram", type=float, metavar="DEX", help="fit bins of this width in log age, instead of bursts")
    add_fit_options(command, "thin")
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Fit the table."""
    with running(args, FILES) as this:
        if args.histogram is not None and args.thin:
            raise ValueError("--thin is for bursts. A histogram's sampler keeps every draw.")
        whole = _stars.read_stars(args)
        band = _stars.cut_band(whole, args)
        mag = whole.mag[:, whole.bands.index(band)]
        if args.distance_modulus is None and np.nanmedian(mag) > _APPARENT:
            raise ValueError(f"The magnitudes in {args.table} are apparent. Give --distance-modulus.")
        phot, cut, note = whole, None, f"{len(whole)} stars; columns {', '.join(whole.bands)}"
        if args.cut is not None or args.artificial_stars is None:
            phot, cut, note = _stars.apply_cut(whole, band, peak(mag) if args.cut is None else args.cut)

        like = _likelihood(phot, cut, args)
        problem: Problem
        if args.histogram is None:
            problem = BurstsProblem.pose(like, args.max_bursts, args.shapes, this.priors)
        else:
            problem = HistogramProblem.pose(like, args.histogram, this.priors)
        fit = this.fit(this.key, like, problem)
        this.finish(fit, _report(like, fit, f"{args.table.name}: {note}\n{brief(whole.report)}".strip()))


def _likelihood(phot: Photometry, cut: HardCut | None, args: argparse.Namespace) -> sfh.Likelihood:
    others = given(args, "feh", "min_age", "max_age", "binary_fraction", "error_floor", "kind")
    for name, values in given(args, "distance_modulus", "a_v", "r_v", "modes").items():
        others[name] = values[0] if len(values) == 1 else tuple(values)
    if args.artificial_stars is not None:
        if args.system == "ab" and args.artificial_system is None:
            warn("--system is not applied to the artificial stars. Give --artificial-system as well.")
        bands = list(dict.fromkeys(band for name in phot.bands for band in components(name)))
        others["artificial_stars"] = read_artificial_stars(args.artificial_stars, bands, system=args.artificial_system)
    elif args.artificial_system is not None:
        raise ValueError("--artificial-system is for --artificial-stars. Give that too, or neither.")
    field = _stars.read_field(args, phot.bands)
    say("Integrating over the isochrones")
    return sfh.Likelihood(_stars.grid_for(phot, args), phot, completeness=cut, field=field, **others)


def demo(this: Run) -> None:
    """A mock population that formed in two bursts."""
    grid = mist(["ACS_F555W", "ACS_F814W"], calibrated=not this.args.uncalibrated)
    truth = sfh.Bursts([30e6, 50e6], [4e6, 8e6], [0.4, 0.6])
    setting: dict[str, Any] = {"feh": -0.3, "distance_modulus": 24.5, "a_v": 0.2, "max_age": 150e6}
    setting["completeness"] = HardCut("ACS_F555W", 22.0)
    mock_key, fit_key = jax.random.split(this.key)
    mock = sfh.simulate(mock_key, grid, truth, 300, err=sfh.PhotonNoise([23.5, 23.0], 0.03), **setting)
    # The mock has none of the models' smooth errors, and to fit them would take several times as long.
    like = sfh.Likelihood(grid, mock.photometry, modes=0.0 if grid.modes else None, **setting)
    fit = this.fit(fit_key, like, BurstsProblem.pose(like, priors=this.priors))
    heading = (
        f"A mock population of {len(like)} stars: 40% of its mass formed 30 +- 4 Myr ago, and 60% 50 +- 8 Myr ago."
    )
    this.finish(fit, _report(like, fit, heading, (truth, mock)))


def _report(like: sfh.Likelihood, fit: Fit, heading: str, known: tuple[sfh.Bursts, sfh.Mock] | None = None) -> Report:
    """`known` holds a mock's true history, and the mock."""
    truths: dict[str, float] = {}
    drawn_too: dict[str, Any] = {}
    columns = {}
    if known is not None:
        truth, mock = known
        truths = {"n_bursts": len(truth.time), "log_mass": float(np.log10(mock.total_mass))}
        drawn_too = {"truth": truth, "total_mass": mock.total_mass}
        columns = {"true_age": mock.age}

    relative = "log_mass" not in fit.samples  # as after Ctrl-C
    tables = {"rates.csv": lambda: sfh.rates(fit, relative=relative).rename_axis("row")}
    figures: dict[str, Any] = {
        "history.png": partial(sfh.plot_history, fit, relative=relative, **drawn_too),
        "cumulative.png": partial(sfh.plot_cumulative, fit),
    }
    sections = modes.sections(fit)
    if "n_bursts" in fit.samples:
        sections += _burst_sections(fit)
        figures |= {"count.png": partial(sfh.plot_burst_count, fit), "bursts.png": partial(sfh.plot_bursts, fit)}
    has_stars = like._observed is None
    if has_stars:
        tables["stars.csv"] = lambda: sfh.classify(like, fit).assign(**columns).rename_axis("row")
    if len(like.bands) > 1:
        figures["cmd.png"] = partial(sfh.plot_cmd, like, fit if has_stars else None)
    return Report(heading, truths, sections=sections, tables=tables, figures=figures)


def _burst_sections(fit: Fit) -> list[str]:
    chances = sfh.burst_probabilities(fit).sum(axis=1)
    listing = ", ".join(f"{number} bursts: {chance:.2f}" for number, chance in chances.items() if chance >= _SHOWN)
    return [f"Probability of {listing}", sfh.burst_summary(fit).to_string(float_format="{:.3g}".format)]
