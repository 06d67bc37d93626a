"""`jaxcluster demographics`: fit a galaxy's clusters from tables of their photometry."""

import argparse
import dataclasses
from pathlib import Path

import jax

import jaxcluster as jc
from jaxcluster import demographics as dg
from jaxcluster.cli._common import add_command, make_folder, sampler_options, say
from jaxcluster.cli._fields import read_fields
from jaxcluster.demographics.priors import Disruption
from jaxcluster.demographics.report import CHAIN, FILES, write_report
from jaxcluster.stellar import BUILT_IN
from jaxcluster.stellar.extinction import LAWS

_MODELS: dict[str, Disruption] = {"mid": dg.MassIndependent, "mdd": dg.MassDependent}
_IMFS = {
    "chabrier2005": jc.distributions.Chabrier2005,
    "chabrier2003": jc.distributions.Chabrier2003,
    "kroupa": jc.distributions.Kroupa,
}


def add_to(commands: argparse._SubParsersAction) -> None:
    command = add_command(commands, "demographics", "Fit the masses and ages of a galaxy's clusters.")
    add = command.add_argument
    add("catalogues", type=Path, nargs="+", metavar="TABLE", help="photometry in any usual format; one for each field")
    add("--out", type=Path, required=True, metavar="DIR", help="folder for the results")
    cut = "keep clusters of this absolute magnitude or brighter (default: -6 for LEGUS; else where the counts peak)"
    add("--cut", type=float, metavar="M", help=cut)
    add("--cut-band", metavar="BAND", help="the band of that cut (default: the nearest to V)")
    add("--feh", type=float, default=0.0, help="the galaxy's [Fe/H], which centres its prior (default: 0)")
    add("--model", choices=_MODELS, default="mid", help="mass-independent (default) or mass-dependent disruption")
    add("--stellar-model", choices=BUILT_IN, default="mist", help="isochrones (default: %(default)s)")
    add("--law", choices=LAWS, default="milky_way", help="of extinction (default: %(default)s)")
    add("--imf", choices=_IMFS, default="chabrier2005", help="stellar mass function (default: %(default)s)")
    add(
        "--classes", type=int, nargs="+", default=[1, 2, 3], metavar="C", help="visual classes to keep (default: 1 2 3)"
    )
    add("--no-systematics", action="store_true", help="skip the refits that give the systematic error")
    for always_on in ("--outliers", "--nebular", "--fit-completeness"):
        add(always_on, action="store_true", help="always on; accepted for older scripts")

    add = command.add_argument_group("for each table", "Give these once for all tables, or once for each.").add_argument
    add("--distance-modulus", type=float, action="append", metavar="MU", help="if the table or its readme lacks it")
    add("--bands", action="append", metavar="B1,B2,...", help="with their cameras, if the table doesn't name those")
    add("--class-column", type=int, action="append", metavar="N", help="of a LEGUS table with an unusual layout")
    artificial = "input magnitudes and a column `recovered`, from which the completeness is learned; or `none`"
    add("--artificial-clusters", action="append", metavar="TABLE", help=artificial)
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    fields, notes = read_fields(args)
    make_folder(args, FILES)
    survey_key, fit_key, refit_key = jax.random.split(jax.random.key(args.seed), 3)

    say("Simulating clusters like the catalogue's")
    stars = {"stellar_model": args.stellar_model, "law": args.law, "imf": _IMFS[args.imf]()}
    size = {"library_size": args.library_size} if args.library_size else {}
    survey = dg.Survey(survey_key, fields, feh=args.feh, **stars, **size)
    notes.append(f"Library: {len(survey.library):,} clusters, {args.stellar_model}, {args.imf} IMF, {args.law} dust")

    say("Fitting")
    fit = dg.fit(fit_key, survey, model=_MODELS[args.model], **sampler_options(args))
    spread = None
    if not args.no_systematics and not fit.settings["interrupted"]:
        fit.save(args.out / CHAIN)  # so that the draws outlive an interruption
        say("Refitting for the systematic error")
        spread = dg.systematics(refit_key, survey, fit)
        fit = dataclasses.replace(fit, settings=fit.settings | {"systematics": spread.table.to_dict("index")})
    print(write_report(args.out, survey, fit, "\n".join(notes), spread=spread))
    print(f"Wrote {', '.join(name for name in FILES if (args.out / name).exists())} in {args.out}")
