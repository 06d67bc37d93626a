"""What all commands share: their usual options, and the folder for their results."""

import argparse
import sys
from collections.abc import Sequence

from jaxcluster._util import positive_int

CHECKPOINT = "checkpoint.h5"


def count(text: str) -> int:
    try:
        return positive_int("it", float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number") from None


def add_command(commands: argparse._SubParsersAction, name: str, purpose: str) -> argparse.ArgumentParser:
    """A command with the options that all have."""
    command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
    add = command.add_argument
    add("--overwrite", action="store_true", help="replace earlier results in the folder")
    add("--resume", action="store_true", help="go on from the checkpoint of an interrupted run")
    add("--no-cache", action="store_true", help="don't keep compiled code for the next run")
    add("--seed", type=int, default=0, help="random seed (default: 0)")
    add("--library-size", type=count, metavar="N", help="simulated clusters, for demographics")
    add("--warmup", type=count, metavar="N", help="tuning steps in each chain")
    add("--draws", type=count, metavar="N", help="draws from each chain")
    return command


def sampler_options(args: argparse.Namespace) -> dict:
    """The checkpoint, and the chains' lengths where they were given."""
    given = {name: value for name in ("warmup", "draws") if (value := getattr(args, name))}
    return given | {"checkpoint": args.out / CHECKPOINT}


def make_folder(args: argparse.Namespace, files: Sequence[str]) -> None:
    """Refuse to replace any of these files unless told to."""
    checkpoint = args.out / CHECKPOINT
    if args.resume and not checkpoint.exists():
        raise FileNotFoundError(f"There is no {checkpoint} to resume from. Give the interrupted run's --out.")
    present = [name for name in (*files, CHECKPOINT) if (args.out / name).exists()]
    if present and not (args.overwrite or args.resume):
        remedy = "Choose another --out, or add --overwrite" + " or --resume" * checkpoint.exists()
        raise FileExistsError(f"{args.out} already holds {', '.join(present)}. {remedy}.")
    args.out.mkdir(parents=True, exist_ok=True)
    if not args.resume:
        checkpoint.unlink(missing_ok=True)


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
