"""`jaxcluster demo`: fit a mock with any of the five methods."""

import argparse
from pathlib import Path

from jaxcluster.cli import brightest, demographics, imf, populations, sfh
from jaxcluster.cli._arguments import add_command, add_fit_options, count, say
from jaxcluster.cli._run import running
from jaxcluster.cli._stars import STELLAR, UNCALIBRATED

METHODS = {"demographics": demographics, "populations": populations, "sfh": sfh, "brightest": brightest, "imf": imf}


def add_to(commands: argparse._SubParsersAction) -> None:
    """Declare the command."""
    command = add_command(commands, "demo", "Fit mock data, and print the truth beside the estimate.")
    add = command.add_argument
    add("method", nargs="?", choices=METHODS, default="demographics")
    add("--out", type=Path, metavar="DIR", help="folder for the results (default: a new jaxcluster-demo)")
    add("--library-size", type=count, metavar="N", help="simulated clusters, for demographics")
    add("--uncalibrated", action="store_true", help=f"{UNCALIBRATED}, for populations and sfh")
    add_fit_options(command)
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Each method's module has its own `demo`."""
    if args.out is None:
        args.out = _usual_folder(may_exist=args.overwrite or args.resume)
    if args.library_size and args.method != "demographics":
        raise ValueError("--library-size is for demographics only.")
    if args.uncalibrated and args.method not in STELLAR:
        raise ValueError("--uncalibrated is for populations and sfh only.")
    method = METHODS[args.method]
    with running(args, method.FILES) as this:
        say("Simulating")
        method.demo(this)


def _usual_folder(may_exist: bool) -> Path:
    folder = Path("jaxcluster-demo")
    number = 1
    while folder.exists() and not may_exist:
        number += 1
        folder = Path(f"jaxcluster-demo-{number}")
    return folder
