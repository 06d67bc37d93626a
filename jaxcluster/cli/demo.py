"""`jaxcluster demo`: fit a mock with any of the five methods."""

import argparse
from pathlib import Path

import jax

from jaxcluster.brightest import demo as brightest
from jaxcluster.cli._common import add_command, make_folder, sampler_options, say
from jaxcluster.demographics import demo as demographics
from jaxcluster.imf import demo as imf
from jaxcluster.populations import demo as populations
from jaxcluster.sfh import demo as sfh

_DEMOS = {"demographics": demographics, "populations": populations, "sfh": sfh, "brightest": brightest, "imf": imf}


def add_to(commands: argparse._SubParsersAction) -> None:
    command = add_command(commands, "demo", "Fit mock data, and print the truth beside the estimate.")
    add = command.add_argument
    add("method", nargs="?", choices=_DEMOS, default="demographics")
    add("--out", type=Path, metavar="DIR", help="folder for the results (default: a new jaxcluster-demo)")
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if args.out is None:
        args.out, number = Path("jaxcluster-demo"), 1
        while args.out.exists() and not (args.overwrite or args.resume):
            number += 1
            args.out = Path(f"jaxcluster-demo-{number}")
    if args.library_size and args.method != "demographics":
        raise ValueError("--library-size is for demographics only.")
    if args.warmup and args.method == "imf":
        raise ValueError("--warmup is not for imf, whose sampler has no chains. --draws sets its particles.")
    demo = _DEMOS[args.method]
    make_folder(args, demo.FILES)
    options = sampler_options(args) | ({"library_size": args.library_size} if args.library_size else {})
    say("Simulating and fitting")
    print(demo.run(jax.random.key(args.seed), args.out, **options))
    print(f"Wrote {', '.join(demo.FILES)} in {args.out}")
