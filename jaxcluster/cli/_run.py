"""One run of a command: its folder, its checkpoint, its fit and its report.

Nothing in the folder is touched until the fit starts, by when the command has checked all of its arguments.
"""

import argparse
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from jaxcluster._core.driver import solve_quietly, with_warnings
from jaxcluster._core.problem import Problem
from jaxcluster._core.report import CHAIN, SUMMARY, Report, write_text
from jaxcluster._util import JaxclusterWarning, Key, as_key
from jaxcluster.cli import _settings
from jaxcluster.cli._arguments import SAMPLER_OPTIONS, given, say
from jaxcluster.cli._priors import parse_prior
from jaxcluster.inference import Fit, options
from jaxcluster.inference.checkpoint import recorded_settings

CHECKPOINT = "checkpoint.h5"
_OF_CHAINS = {"warmup", "thin"}
_COMMON_FILES = (CHAIN, SUMMARY, _settings.SETTINGS)


class Run:
    """Checks the arguments that all commands have, and the folder.

    Args:
        args: The command's.
        files: The names of the tables and figures that it may write.

    Attributes:
        key: From the seed.
        priors: The user's.
        options: Those of the sampler that were given.
        warnings: The package's, so far.
    """

    def __init__(self, args: argparse.Namespace, files: Sequence[str]) -> None:
        self.args = args
        self.folder: Path = args.out
        self.key = as_key(args.seed)
        self.priors = {name: parse_prior(name, text) for name, text in _settings.written_priors(args).items()}
        self.options = given(args, *SAMPLER_OPTIONS)
        options.check(self.options)
        self._files = (*_COMMON_FILES, *files)
        self._settings = _settings.as_text(args)
        self.warnings: list[str] = []
        self._check_folder()

    def _check_folder(self) -> None:
        nearest = next(folder for folder in (self.folder, *self.folder.resolve().parents) if folder.exists())
        if not nearest.is_dir():
            raise NotADirectoryError(f"{nearest} is a file, so {self.folder} can't hold the results.")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise PermissionError(f"{nearest} can't be written to. Choose another --out.")

        results = {(self.folder / name).resolve() for name in self._files if name != _settings.SETTINGS}
        if lost := [path for path in _paths_in(vars(self.args).values()) if path.resolve() in results]:
            raise FileExistsError(f"The results would replace {lost[0]}, which is an input. Choose another --out.")
        if folders := [path for path in results if path.is_dir()]:
            raise IsADirectoryError(f"{folders[0]} is a folder, where a result belongs. Choose another --out.")

        checkpoint = self.folder / CHECKPOINT
        if self.args.resume and not checkpoint.exists():
            raise FileNotFoundError(f"There is no {checkpoint} to resume from. Give the interrupted run's --out.")
        present = [name for name in (*self._files, CHECKPOINT) if (self.folder / name).exists()]
        present = [name for name in present if not self._is_own_settings(name)]
        if present and not (self.args.overwrite or self.args.resume):
            remedy = "Choose another --out, or add --overwrite" + " or --resume" * checkpoint.exists()
            raise FileExistsError(f"{self.folder} already holds {', '.join(present)}. {remedy}.")

    def _is_own_settings(self, name: str) -> bool:
        """Whether this file of the folder is the very one that is being run, and so repeats the run already."""
        source = getattr(self.args, "settings", None)
        path = self.folder / name
        return source is not None and path.exists() and path.samefile(source)

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Show the package's warnings as they come, and keep them for the summary."""

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if not issubclass(category, JaxclusterWarning):
                usual(message, category, *where)
            elif str(message) not in self.warnings:
                self.warnings.append(str(message))
                say(f"Warning: {message}")

        with warnings.catch_warnings():
            usual = warnings.showwarning
            warnings.simplefilter("always", JaxclusterWarning)
            warnings.showwarning = show  # type: ignore[assignment]
            yield

    def fit(self, key: Key, like: Any, problem: Problem, **defaults: Any) -> Fit:
        """Fit the problem, and save its draws. `defaults` are for the sampler's options that were not given."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / _settings.SETTINGS).exists():  # an older run keeps its own until it is replaced
            self.write_settings()
        say("Fitting")
        with self._old_checkpoint_aside():
            usual = self.usual_sampler() if problem.has_quick_route else {}
            chosen = defaults | usual | self.options | {"checkpoint": self.folder / CHECKPOINT}
            fit = solve_quietly(key, like, problem, False, chosen)  # the summary lists its warnings
        fit = with_warnings(fit, *(message for message in self.warnings if message not in fit.warnings))
        self.save(fit)
        for name in self._files:
            if name not in (CHAIN, _settings.SETTINGS):  # they describe draws that are gone
                (self.folder / name).unlink(missing_ok=True)
        return fit

    def usual_sampler(self) -> dict[str, str]:
        """The quickest, unless a flag is about chains, or the run is one that was made with the method's own."""
        resumes_chains = False
        with suppress(ValueError):  # a damaged checkpoint is for the sampler to refuse
            resumes_chains = self.args.resume and recorded_settings(self.folder / CHECKPOINT).get("sampler") == "nuts"
        keeps_own = (
            resumes_chains or getattr(self.args, "is_from_before_auto", False) or self.options.keys() & _OF_CHAINS
        )
        return {} if keeps_own else {"sampler": "auto"}

    @contextmanager
    def _old_checkpoint_aside(self) -> Iterator[None]:
        """It comes back if the sampler refuses the run before it has begun a new one."""
        checkpoint = self.folder / CHECKPOINT
        aside = self.folder / f".old-{CHECKPOINT}"
        if checkpoint.exists() and not self.args.resume:
            checkpoint.replace(aside)
        try:
            yield
        except KeyboardInterrupt:
            if checkpoint.exists() and not (self.folder / CHAIN).exists():
                self.write_settings()
            raise
        finally:
            if aside.exists() and not checkpoint.exists():
                aside.replace(checkpoint)
            aside.unlink(missing_ok=True)

    def write_settings(self) -> None:
        """Write the file that repeats the run, unless it is the one that is being run."""
        if not self._is_own_settings(_settings.SETTINGS):
            write_text(self.folder / _settings.SETTINGS, self._settings)

    def save(self, fit: Fit) -> None:
        """Write the draws, and the settings that gave them."""
        fit.save(self.folder / CHAIN)
        self.write_settings()

    def finish(self, fit: Fit, report: Report) -> None:
        """Write and print the report. The checkpoint is kept only if the fit was interrupted."""
        print(report.write(self.folder, fit))
        print(f"Wrote {', '.join([CHAIN, *report.files, _settings.SETTINGS])} in {self.folder}")
        if fit.settings["interrupted"]:
            raise KeyboardInterrupt
        (self.folder / CHECKPOINT).unlink(missing_ok=True)


@contextmanager
def running(args: argparse.Namespace, files: Sequence[str]) -> Iterator[Run]:
    """A `Run`, during which warnings are watched."""
    run = Run(args, files)
    with run.watching():
        yield run


def _paths_in(values: Any) -> Iterator[Path]:
    for value in values:
        if isinstance(value, list):
            yield from _paths_in(value)
        elif isinstance(value, Path):
            yield value
