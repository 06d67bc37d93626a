"""`jaxcluster brightest`: fit the brightest clusters of a sample of galaxies."""

import argparse
from collections.abc import Mapping

import jax
import numpy as np

from jaxcluster import brightest as br
from jaxcluster._core.report import Report
from jaxcluster._notebook import brief
from jaxcluster._util import Key, as_key, numpy_rng
from jaxcluster.brightest.problem import BrightestProblem
from jaxcluster.brightest.read import read_galaxies
from jaxcluster.cli._arguments import add_command, add_fit_options, add_table_and_out, column, named_pairs
from jaxcluster.cli._run import Run, running
from jaxcluster.inference import Fit

FILES = ("galaxies.csv", "corner.png", "relation.png")
TRUTH = {"log_m_max": 6.5, "log_cluster_fraction": -1.5}  # of the demo
_GALAXIES = 100
_LIMIT = 24.0  # log10 erg/s/Hz, an AB magnitude of -8.4


def add_to(commands: argparse._SubParsersAction) -> None:
    """Declare the command."""
    command = add_command(commands, "brightest", "Fit galaxies' brightest clusters against their star formation.")
    add_table_and_out(command, "each galaxy's star formation rate and brightest cluster")
    add = command.add_argument
    roles = "the column of sfr, log_sfr, log_l, mag, err_sfr, err_l, err_mag or upper_limit; it may be repeated"
    add("--column", action="append", metavar="ROLE=COLUMN", help=roles)
    add("--band", default="V", help="of the magnitudes (default: V, for which the model's light is given)")
    add_fit_options(command, "starts", "sampler", "thin")
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Fit the table."""
    with running(args, FILES) as this:
        problem = BrightestProblem.pose(priors=this.priors)
        columns = {role: column(name) for role, name in named_pairs(args.column, "--column").items()}
        galaxies = read_galaxies(args.table, columns=columns, band=args.band)
        like = br.Likelihood(**galaxies, ids=galaxies.ids)
        fit = this.fit(this.key, like, problem)
        this.finish(fit, _report(like, fit, f"{args.table.name}: {_counts(like)}\n{brief(galaxies.report)}"))


def mock_sample(key: Key, log_m_max: float, log_cluster_fraction: float) -> br.Likelihood:
    """Galaxies from 0.01 to 100 solar masses a year, each with its own errors. Faint clusters are upper limits."""
    survey_key, cluster_key = jax.random.split(as_key(key))
    log_sfr, err_l, err_sfr = numpy_rng(survey_key).uniform((-2, 0.05, 0.1), (2, 0.2, 0.3), (_GALAXIES, 3)).T
    sfr = 10**log_sfr
    model = br.Model().replace(m_max=10**log_m_max, cluster_fraction=10**log_cluster_fraction)
    log_l = br.simulate(cluster_key, model, sfr, err_l=err_l, err_sfr=err_sfr)[:, 0]
    return br.Likelihood(np.maximum(log_l, _LIMIT), sfr, err_l=err_l, err_sfr=err_sfr, upper_limit=log_l < _LIMIT)


def demo(this: Run) -> None:
    """A mock sample with errors and upper limits."""
    problem = BrightestProblem.pose(priors=this.priors)
    mock_key, fit_key = jax.random.split(this.key)
    like = mock_sample(mock_key, **TRUTH)
    fit = this.fit(fit_key, like, problem)
    heading = f"A mock sample with errors in luminosity and star formation rate: {_counts(like)}"
    this.finish(fit, _report(like, fit, heading, TRUTH))


def _counts(like: br.Likelihood) -> str:
    return f"the brightest clusters of {len(like)} galaxies, {np.sum(like.upper_limit)} of them upper limits"


def _report(like: br.Likelihood, fit: Fit, heading: str, truths: Mapping[str, float] | None = None) -> Report:
    return Report(
        heading,
        truths or {},
        tables={"galaxies.csv": lambda: br.classify(like, fit).set_index("id")},
        figures={"corner.png": lambda: fit.plot_corner(truths=truths), "relation.png": lambda: br.plot_fit(like, fit)},
    )
