"""`jaxcluster demographics`: fit a galaxy's clusters from tables of their photometry."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcluster import demographics as dg
from jaxcluster import distributions
from jaxcluster._core.driver import with_settings
from jaxcluster._core.report import Report
from jaxcluster.cli._arguments import add_command, add_fit_options, add_out, count, given, say, table_or_none
from jaxcluster.cli._fields import USUAL_CLASSES, read_fields
from jaxcluster.cli._run import Run, running
from jaxcluster.completeness import Ramp
from jaxcluster.demographics.family import MODELS, Disruption
from jaxcluster.demographics.problem import PopulationProblem
from jaxcluster.demographics.survey._inputs import STELLAR_MODELS
from jaxcluster.demographics.survey.parameters import PLAIN
from jaxcluster.demographics.survey.problem import SurveyProblem
from jaxcluster.inference import Fit
from jaxcluster.stellar import mist
from jaxcluster.stellar.extinction import LAWS

if TYPE_CHECKING:
    import pandas as pd

FILES = ("clusters.csv", "corner.png", "photometry.png", "colours.png", "clusters.png", "distributions.png")
_DEMO_LIBRARY = 10**6
_MODELS: dict[str, Disruption] = {"mid": dg.MassIndependent, "mdd": dg.MassDependent}
_IMFS = {
    "chabrier2005": distributions.Chabrier2005,
    "chabrier2003": distributions.Chabrier2003,
    "kroupa": distributions.Kroupa,
}


def add_to(commands: argparse._SubParsersAction) -> None:
    """Declare the command."""
    command = add_command(commands, "demographics", "Fit the masses and ages of a galaxy's clusters.")
    add = command.add_argument
    add("tables", type=Path, nargs="+", metavar="TABLE", help="photometry in any usual format; one for each field")
    add_out(command)
    cut = "keep clusters of this absolute magnitude or brighter (default: -6 for LEGUS; else where the counts peak)"
    add("--cut", type=float, metavar="M", help=cut)
    add("--cut-band", metavar="BAND", help="the band of that cut (default: the nearest to V)")
    add("--feh", type=float, default=0.0, help="the galaxy's [Fe/H], which centres its prior (default: 0)")
    add("--model", choices=_MODELS, default="mid", help="mass-independent (default) or mass-dependent disruption")
    add(
        "--stellar-model",
        choices=STELLAR_MODELS,
        default="mist",
        help="isochrones that have young stars (default: %(default)s)",
    )
    add("--law", choices=LAWS, default="milky_way", help="of extinction (default: %(default)s)")
    add("--imf", choices=_IMFS, default="chabrier2005", help="stellar mass function (default: %(default)s)")
    add("--classes", type=int, nargs="+", default=USUAL_CLASSES, metavar="C", help="to keep (default: 1 2 3)")
    add("--system", choices=("vega", "ab"), help="of the tables' magnitudes, if they don't say")
    add("--library-size", type=count, metavar="N", help="simulated clusters (default: 300,000)")
    add("--no-systematics", action="store_true", help="skip the refits that give the systematic error")
    for always_on in ("--outliers", "--nebular", "--fit-completeness"):
        add(always_on, action="store_true", help="always on; accepted for older scripts")

    add = command.add_argument_group("for each table", "Give these once for all tables, or once for each.").add_argument
    add("--distance-modulus", type=float, action="append", metavar="MU", help="if the table or its readme lacks it")
    add("--bands", action="append", metavar="B1,B2,...", help="with their cameras, if the table doesn't name those")
    add("--class-column", type=int, action="append", metavar="N", help="of a LEGUS table with an unusual layout")
    artificial = "input magnitudes and a column `recovered`, from which the completeness is learned; or `none`"
    add("--artificial-clusters", type=table_or_none, action="append", metavar="TABLE", help=artificial)
    add_fit_options(command)
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Fit the tables, and refit them for the systematic error."""
    with running(args, FILES) as this:
        model = _MODELS[args.model]
        known = (*MODELS[model], *PLAIN, "log_n_expected")
        if unknown := [name for name in this.priors if name not in known]:  # now, since the library takes a while
            raise ValueError(f"This model has no parameter {', '.join(unknown)}. It has {', '.join(known)}.")
        fields, notes = read_fields(args)
        survey_key, fit_key, refit_key = jax.random.split(this.key, 3)

        say("Simulating clusters like the catalogue's")
        setting = given(args, "feh", "stellar_model", "law", "library_size")
        survey = dg.Survey(survey_key, fields, imf=_IMFS[args.imf](), **setting)
        size = len(survey.library)
        notes.append(f"Library: {size:,} clusters, {args.stellar_model}, {args.imf} IMF, {args.law} dust")

        fit = this.fit(fit_key, survey, SurveyProblem.pose(survey, model, this.priors))
        spread = None
        if not args.no_systematics and not fit.settings["interrupted"]:
            say("Refitting for the systematic error")
            spread = dg.systematics(refit_key, survey, fit)
            fit = with_settings(fit, systematics=spread.table.to_dict("index"))
            this.save(fit)
        this.finish(fit, report(survey, fit, "\n".join(notes), spread=spread))


def demo(this: Run) -> None:
    """A mock galaxy whose light and completeness are known exactly, fitted as in Krumholz et al. (2019)."""
    truths = {"alpha_m": -2.0, "log_m_break": 5.0, "alpha_t": -1.0, "log_t_mid": 8.0}
    knots = np.linspace(0, 3, 7)
    dust = distributions.PiecewiseLinear(knots, np.exp(-1.5 * knots))
    population = dg.MassIndependent(*map(jnp.asarray, truths.values()), extinction=dust)
    truths |= {f"a_v_density[{k}]": float(value) for k, value in enumerate(dust.density)}

    grid = mist([f"WFC3_UVIS_F{n}W" for n in (275, 336, 438, 555, 814)])
    ramp = Ramp("WFC3_UVIS_F555W", full=-6.0, zero=-5.0)
    mock_key, library_key, fit_key = jax.random.split(this.key, 3)
    phot = dg.simulate(mock_key, grid, population, 60_000, err=0.1, completeness=ramp).photometry
    library = dg.simulate_library(library_key, grid, this.args.library_size or _DEMO_LIBRARY)
    like = dg.Likelihood(library, phot, completeness=ramp)
    fit = this.fit(fit_key, like, PopulationProblem.pose(like, priors=this.priors))
    heading = f"A mock galaxy: {len(phot)} clusters seen in five HST bands, with errors of 0.1 mag"
    this.finish(fit, report(like, fit, heading, truths))


def report(
    like: dg.Survey | dg.Likelihood,
    fit: Fit,
    heading: str,
    truths: Mapping[str, float] | None = None,
    spread: dg.Systematics | None = None,
) -> Report:
    """For a survey, `spread` is its systematic error."""
    of_population = {name for names in MODELS.values() for name in names}
    shown = [name for name in fit.settings["priors"] if name in fit.samples and name in of_population]
    shown += ["outlier_fraction"] * ("outlier_fraction" in fit.samples)
    clusters = dg.classify(like, fit)
    figures: dict[str, Any] = {
        "corner.png": lambda: fit.plot_corner(shown, truths=truths),
        "photometry.png": lambda: dg.plot_photometry(like, fit),
        "colours.png": lambda: dg.plot_colours(like, fit),
        "clusters.png": lambda: dg.plot_clusters(clusters),
        "distributions.png": lambda: dg.plot_distributions(like, {"Fit": fit}),
    }
    if all(len(field.photometry.bands) == 1 for field in like.fields):
        del figures["colours.png"]
    tables = {"clusters.csv": lambda: _with_positions(clusters.table, like.fields).rename_axis("row")}
    if isinstance(like, dg.Likelihood):
        return Report(heading, truths or {}, optima=shown, tables=tables, figures=figures)
    return Report("\n\n".join([heading, *_survey_sections(fit, spread)]), truths or {}, tables=tables, figures=figures)


def _survey_sections(fit: Fit, spread: dg.Systematics | None) -> list[str]:
    def numbers(values: float | Sequence[float]) -> str:
        return " ".join(f"{x:.3f}" for x in np.ravel(values))

    if spread is None:
        sections = ["The systematic error was not estimated, so the errors below are the posterior's alone."]
    else:
        table, refits = (x.to_string(float_format="{:.3f}".format, na_rep="") for x in spread)
        sections = [f"The population, with its whole error as `total`:\n{table}", f"Refits:\n{refits}"]
    distances = ", ".join(f"{label} {distance:.3f}" for label, distance in fit.settings.get("ks", {}).items())
    held = "\n".join(f"  {name}: {numbers(values)}" for name, values in fit.settings["held"].items())
    return [
        *sections,
        f"Kolmogorov-Smirnov distances from the prediction:\n  {distances or 'not measured'}",
        f"Bands, in the order of the parameters' indices:\n  {', '.join(fit.settings['bands'])}",
        f"Photometric errors, held at their most probable values:\n{held}",
    ]


def _with_positions(table: "pd.DataFrame", fields: Sequence[dg.Field]) -> "pd.DataFrame":
    """`ra` and `dec` are in degrees, as text that keeps its digits."""
    each = [field.photometry for field in fields]
    position = np.vstack([np.full((len(x), 2), np.nan) if x.position is None else x.position for x in each])
    ra, dec = (["" if np.isnan(x) else f"{x:.7f}" for x in column] for column in position.T)
    return table.assign(ra=ra, dec=dec)
