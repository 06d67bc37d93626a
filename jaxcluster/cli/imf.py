"""`jaxcluster imf`: fit the initial mass function of a cluster's stars."""

import argparse
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcluster import imf
from jaxcluster._core.report import Report
from jaxcluster._notebook import brief
from jaxcluster._util import Key, numpy_rng
from jaxcluster.cli._arguments import add_command, add_fit_options, add_table_and_out, column
from jaxcluster.cli._run import Run, running
from jaxcluster.imf.effects import Effect
from jaxcluster.imf.problem import MassFunctionProblem, SimulatedProblem
from jaxcluster.inference import Fit
from jaxcluster.io import read_masses

FILES = ("corner.png", "mass_function.png")
_MODELS = {
    "attachment": imf.PreferentialAttachment,
    "kroupa": imf.Kroupa,
    "chabrier": imf.Chabrier,
    "power-law": imf.PowerLaw,
}
_PARTICLES = 1000
_PREDICTED = 1000  # clusters


def add_to(commands: argparse._SubParsersAction) -> None:
    """Declare the command."""
    command = add_command(commands, "imf", "Fit the initial mass function of a cluster's stars.")
    add_table_and_out(command, "the stars' masses")
    add = command.add_argument
    add("--column", type=column, help='of the masses (default: the only one, or the one named like "mass")')
    add("--model", choices=_MODELS, help="default: attachment, or kroupa with --exact")
    add("--exact", action="store_true", help="use the exact likelihood; without it, --draws sets ABC's particles")

    add = command.add_argument_group("from birth to the catalogue", "They act in this order.").add_argument
    add("--age", type=float, metavar="YEARS", help="the cluster's, by which its heaviest stars have died")
    add("--binary-fraction", type=float, metavar="F", help="the share of stars with an unresolved companion")
    add("--completeness", type=float, nargs=2, metavar=("ZERO", "FULL"), help="the masses between which it rises")
    add("--error", type=float, metavar="SIGMA", help="of the natural log of each mass, so about the fractional one")
    add_fit_options(command, "generations", "starts")
    command.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Fit the table."""
    with running(args, FILES) as this:
        table = read_masses(args.table, args.column)
        masses = np.asarray(table)
        effects = _effects(args)
        model = _MODELS.get(args.model)
        fit_key, predict_key = jax.random.split(this.key)
        if not args.exact:
            fit, predict = _by_simulation(this, fit_key, masses, model, effects, this.priors)
        elif args.generations:
            raise ValueError("--generations is for ABC. Leave it out, or --exact.")
        else:
            like = imf.Likelihood(masses, effects)
            fit = this.fit(fit_key, like, MassFunctionProblem.pose(like, model, this.priors))
            predict = partial(imf.predict, fit=fit)
        heading = f"{args.table.name}: {len(masses)} stars, fitted with {fit.settings['model']}\n{brief(table.report)}"
        this.finish(fit, _report(partial(predict, predict_key), fit, masses, heading))


def _effects(args: argparse.Namespace) -> list[Effect]:
    effects: list[Effect] = []
    if args.age is not None:
        effects.append(imf.Ageing(args.age))
    if args.binary_fraction:
        effects.append(imf.Binaries(args.binary_fraction))
    if args.completeness is not None:
        effects.append(imf.Ramp(*args.completeness))
    if args.error:
        effects.append(imf.LognormalErrors(args.error))
    return effects


def _by_simulation(
    this: Run, key: Key, masses: np.ndarray, model: Any, effects: list[Effect], priors: Mapping[str, Any], **usual: Any
) -> tuple[Fit, Callable[[Key], imf.Prediction]]:
    """The fit, and its prediction from the programs that it has compiled. `usual` holds defaults for its options."""
    if unused := [name for name in ("warmup", "chains", "starts") if name in this.options]:
        raise ValueError(f"--{unused[0]} is not for imf by ABC, which has no chains. --draws sets its particles.")
    particles = this.options.pop("draws", _PARTICLES)
    ((catalogue, problem),) = SimulatedProblem.pose_several(masses, {"": model}, effects, {"": priors}).values()
    fit = this.fit(key, catalogue, problem, particles=particles, max_simulations=max(1000 * particles, 10**5), **usual)
    return fit, lambda key: problem.predict(numpy_rng(key), fit, _PREDICTED, catalogue.trial.clusters)


def demo(this: Run) -> None:
    """Form a cluster by preferential attachment, observe it, and fit it."""
    truths = {"mean_piece": 0.25, "alpha": 0.3, "gamma": 1.0}
    total_mass = 400.0
    effects: list[Effect] = [imf.Ramp(0.02, 0.1), imf.LognormalErrors(0.1)]
    mock_key, fit_key, predict_key = jax.random.split(this.key, 3)
    mock = imf.simulate(mock_key, imf.PreferentialAttachment(**truths, total_mass=total_mass), effects)
    priors = {"total_mass": total_mass} | this.priors
    fit, predict = _by_simulation(this, fit_key, mock.masses, None, effects, priors, generations=4)
    heading = (
        f"A mock cluster of {total_mass:g} solar masses, formed by preferential attachment: {len(mock.masses)} of its "
        f"{len(mock.initial)} stars seen, with errors of 10%"
    )
    this.finish(fit, _report(partial(predict, predict_key), fit, mock.masses, heading, truths, mock.initial))


def _report(
    predict: Callable[[], imf.Prediction],
    fit: Fit,
    masses: np.ndarray,
    heading: str,
    truths: Mapping[str, float] | None = None,
    initial: np.ndarray | None = None,
) -> Report:
    figures = {
        "corner.png": lambda: fit.plot_corner(truths=truths),
        "mass_function.png": lambda: imf.plot_mass_function(predict(), masses, initial=initial),
    }
    return Report(heading, truths or {}, figures=figures)
