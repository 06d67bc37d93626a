"""`jaxcluster run`: do what a settings file says."""

import argparse
from collections.abc import Mapping
from functools import partial
from pathlib import Path

from jaxcluster.cli._arguments import add_command, count
from jaxcluster.cli._settings import read_settings


def add_to(commands: argparse._SubParsersAction) -> None:
    """It must come after the commands that it can run."""
    others = dict(commands.choices)
    command = add_command(commands, "run", "Run any command from a settings file, such as each run writes.")
    add = command.add_argument
    add("settings", type=Path, metavar="SETTINGS.toml", help="the command, its arguments and its priors")
    add("--out", type=Path, metavar="DIR", help="folder for the results (default: the file's `out`)")
    add("--jobs", type=count, metavar="N", help="processes, for a file that has `by`")
    command.set_defaults(run=partial(run, others))


def run(parsers: Mapping[str, argparse.ArgumentParser], args: argparse.Namespace) -> None:
    """`args` becomes those of the file's command, but for what was given on the command line."""
    from_file = read_settings(args.settings, parsers)
    out = args.out or from_file.out
    if out is None and from_file.command != "demo":
        raise ValueError(f'{args.settings} doesn\'t say where to write. Give --out, or add a line out = "results".')
    vars(args).update(vars(from_file), out=out, overwrite=args.overwrite, resume=args.resume, jobs=args.jobs)
    args.run(args)
