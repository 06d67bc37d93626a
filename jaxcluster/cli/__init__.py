"""The `jaxcluster` command. Each of its commands has a module here."""

import argparse
import os
import platform
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax

import jaxcluster as jc
from jaxcluster.cli import demo, demographics
from jaxcluster.cli._common import CHECKPOINT, say


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="jaxcluster", description=jc.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"jaxcluster {jc.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo.add_to(commands)
    demographics.add_to(commands)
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
    args = _parser().parse_args(argv)
    import matplotlib

    matplotlib.use("Agg")
    if not args.no_cache:
        _keep_compiled_code()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.JaxclusterWarning)  # the summary lists them
            args.run(args)
        if jc.load_fit(args.out / "chain.nc").settings["interrupted"]:
            raise KeyboardInterrupt
        (args.out / CHECKPOINT).unlink()
    except (ValueError, OSError) as error:
        say(f"jaxcluster: {error}")
        return 1
    except KeyboardInterrupt:
        kept = args.out and (args.out / CHECKPOINT).exists()
        say("jaxcluster: interrupted" + (f". To go on, repeat it with --resume --out {args.out}" if kept else ""))
        return 130
    return 0
