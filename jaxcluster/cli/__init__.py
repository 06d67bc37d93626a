"""The `jaxcluster` command. Each of its commands has a module here."""

import argparse
import os
import platform
from collections.abc import Sequence
from pathlib import Path

import jax

import jaxcluster as jc
from jaxcluster.cli import demo, run
from jaxcluster.cli._arguments import say
from jaxcluster.cli._run import CHECKPOINT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxcluster", description=jc.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxcluster {jc.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in (*demo.METHODS.values(), demo, run):
        command.add_to(commands)
    return parser


def _keep_compiled_code() -> None:
    """In JAX's persistent cache. A folder that the user has given to JAX stands, with its own settings."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        # Code for one kind of processor may crash another, and clusters share their home folders.
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "jaxcluster", platform.node())
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home, or none to write in
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 when it is done, 1 after an error, and 130 after Ctrl-C."""
    args = _parser().parse_args(argv)
    import matplotlib

    matplotlib.use("Agg")
    if not args.no_cache:
        _keep_compiled_code()
    try:
        args.run(args)
    except (ValueError, TypeError, OSError) as error:
        say(f"jaxcluster: {error}")
        return 1
    except KeyboardInterrupt:
        kept = args.out and (args.out / CHECKPOINT).exists()
        say("jaxcluster: interrupted" + (f". To go on, repeat it with --resume --out {args.out}" if kept else ""))
        return 130
    return 0
