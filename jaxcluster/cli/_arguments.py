"""The options that several commands have."""

import argparse
import sys
from pathlib import Path
from typing import Any, get_args

from jaxcluster._util import positive_int
from jaxcluster.inference.options import Sampler

_SAMPLER_HELP = {
    "chains": "Markov chains",
    "warmup": "tuning steps in each chain",
    "draws": "draws from each chain",
    "thin": "steps from one draw to the next",
    "starts": "starts of the optimiser",
    "walkers": "points of SMC that step together",
    "generations": "the most generations of ABC",
}
SAMPLER_OPTIONS = (*_SAMPLER_HELP, "sampler")


def count(text: str) -> int:
    """A positive whole number, which may be written as 1e6."""
    try:
        return positive_int("it", float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number") from None


def column(text: str) -> str | int:
    """A column's name, or its number from 1."""
    return int(text) if text.isdigit() else text


def table_or_none(text: str) -> Path | str:
    """A path, or the word "none"."""
    return text if text == "none" else Path(text)


def add_command(commands: argparse._SubParsersAction, name: str, purpose: str) -> argparse.ArgumentParser:
    """A command, with the options that say how to run it but don't change its results."""
    command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    add = command.add_argument
    add("--overwrite", action="store_true", help="replace earlier results in the folder")
    add("--resume", action="store_true", help="go on from the checkpoint of an interrupted run")
    add("--no-cache", action="store_true", help="don't keep compiled code for the next run")
    command.set_defaults(command=name, parser=command)
    return command


def add_fit_options(command: argparse.ArgumentParser, *sampler_options: str) -> None:
    """The seed, the priors, and the sampler's options: the usual ones and those named."""
    add = command.add_argument_group("the fit").add_argument
    add("--seed", type=int, default=0, help="random seed (default: 0)")
    add("--priors", dest="priors_file", type=Path, metavar="FILE", help="a TOML file of priors")
    example = 'one prior, such as a_v=0.3 or "feh=Normal(0, 0.1)"; it may be repeated'
    add("--prior", action="append", metavar="NAME=PRIOR", help=example)
    for name in ("chains", "warmup", "draws", *sampler_options):
        if name == "sampler":
            add("--sampler", choices=get_args(Sampler), help="default: auto, the quickest that passes its checks")
        else:
            add(f"--{name}", type=count, metavar="N", help=_SAMPLER_HELP[name])


def add_table_and_out(command: argparse.ArgumentParser, holds: str) -> None:
    """The arguments of a command that fits one table."""
    command.add_argument("table", type=Path, metavar="TABLE", help=f"{holds}, in any usual format")
    add_out(command)


def add_out(command: argparse.ArgumentParser) -> None:
    """The folder that every fit of a table needs."""
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="folder for the results")


def named_pairs(texts: list[str] | None, flag: str) -> dict[str, str]:
    """From the values of a flag that are written NAME=VALUE."""
    pairs = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals or not name.strip() or not value.strip():
            raise ValueError(f"{flag} takes NAME=VALUE, not {text!r}.")
        pairs[name.strip()] = value.strip()
    return pairs


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the named arguments that have a value, for use as keywords."""
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}


def say(message: str) -> None:
    """Progress and errors go to the standard error, so that the standard output is the summary."""
    print(message, file=sys.stderr, flush=True)
