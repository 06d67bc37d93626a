"""From a NumPyro model to a `Fit`, by tempered sequential Monte Carlo."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from jaxcluster._util import numpy_rng, progress_bar
from jaxcluster.inference import batches, diagnostics, smc
from jaxcluster.inference.batches import Evaluated
from jaxcluster.inference.checkpoint import Arrays, Checkpoint, Location
from jaxcluster.inference.proposal import Points, StudentMixture
from jaxcluster.inference.result import Fit, provenance
from jaxcluster.inference.target import Target

_FEWEST_WALKERS = 32
_FIRST_CLOUD = 8  # points for each walker
_ESS_SHARE = 0.25  # of the draws: the effective sample size at which the walkers stop
_WIDENING = 1.5  # of a similar posterior, when it is the start


class Settings(NamedTuple):
    """The walkers' draws are dealt into so many chains, with so many draws in each."""

    chains: int
    draws: int
    walkers: int


def settings_from(
    chains: int | None = None,
    draws: int | None = None,
    walkers: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
) -> Settings:
    """From a fit's options, of which the last two are refused."""
    if warmup is not None or thin is not None:
        raise ValueError('warmup and thin are for Markov chains. sampler="smc" chooses its own numbers of steps.')
    settings = Settings(chains or 4, draws or 500, walkers or 256)
    if settings.walkers < _FEWEST_WALKERS:
        raise ValueError(f"walkers must be at least {_FEWEST_WALKERS}, not {walkers}.")
    return Settings(*map(int, settings))


def sample(
    key: PRNGKeyArray,
    target: Target,
    settings: Settings,
    mesh: Mesh | None,
    progress: bool,
    checkpoint: Location,
    unbounded: Collection[str] = (),
) -> tuple[Fit, Points]:
    """The fit, with its warnings; and its draws as unconstrained positions.

    Args:
        key: A JAX random key.
        target: The model.
        settings: The numbers of draws and walkers.
        mesh: The devices that share each batch.
        progress: Whether to show a bar.
        checkpoint: A file that keeps the stages.
        unbounded: Parameters that may rest against their priors' limits without a warning.
    """
    saved = Checkpoint(checkpoint, key, target, {"sampler": "smc", **settings._asdict()}, mesh)
    prior_key, walk_key = jax.random.split(key)
    sampler = smc.Sampler(partial(batches.evaluate, target, mesh=mesh), settings.walkers)
    first = np.asarray(batches.prior_draws(prior_key, target, _FIRST_CLOUD * settings.walkers), dtype=float)
    saved.confirm(lambda: np.nan_to_num(sampler.evaluate(first[:4]).log_likelihood, neginf=0.0))

    *stage_rngs, last_rng = numpy_rng(walk_key).spawn(smc.MOST_STAGES + 1)
    cloud, stages = _temper(sampler, first, stage_rngs, saved, progress)
    total = settings.chains * settings.draws
    draws = sampler.draws(last_rng, cloud, max(-(-total // settings.walkers), 2), _ESS_SHARE * total)
    points = draws.points.rows(np.arange(total).reshape(settings.chains, settings.draws))

    samples, log_likelihood, place = (dict(group) for group in points.details)
    stats = {"lp": (points.log_prior + points.log_likelihood).astype(jax.dtypes.canonicalize_dtype(float))}
    record = saved.settings | {"dimensions": first.shape[1], "stages": stages, "steps": draws.steps}
    record |= {"ess": float(draws.ess.min())} | provenance(key, stats, settings.draws)
    bounded = {name: values for name, values in place.items() if name not in unbounded}
    warnings = (*_unconverged(target, cloud, draws, total), *diagnostics.edges(bounded))
    fit = Fit(samples, log_likelihood, stats, _best_as_mode(points), warnings, record)
    return fit, draws.points.position[:total]


def sample_near(
    key: PRNGKeyArray, target: Target, positions: Points, walkers: int, mesh: Mesh | None
) -> dict[str, Any]:
    """A few hundred rough draws of each variable, quickly, for a posterior that lies near to these positions.

    The start is a widened copy of the positions' distribution, whose heavy tails let the cloud leave it.
    """
    rng = numpy_rng(key)
    start = StudentMixture.fit(positions, np.ones(len(positions))).widened(_WIDENING)
    sampler = smc.Sampler(partial(batches.evaluate, target, mesh=mesh), walkers, start)
    first = start.sample(rng, _FIRST_CLOUD * walkers)
    cloud, _ = _temper(sampler, first, rng.spawn(smc.MOST_STAGES), Checkpoint(), progress=False)
    return dict(sampler.evaluate(cloud.points.position[-2 * walkers :], details=True).details[0])


def _temper(
    sampler: smc.Sampler, first: Points, rngs: list[np.random.Generator], saved: Checkpoint, progress: bool
) -> tuple[smc.Cloud, int]:
    """The last cloud, and the number of stages. The checkpoint holds the latest cloud."""
    if "cloud" in saved.stages:
        cloud, done = _from_arrays(saved.stages["cloud"])
    else:
        cloud, done = sampler.first_cloud(first), 0
    with progress_bar(None, "Tempering", progress) as bar:
        while cloud.power < 1 and done < len(rngs):
            cloud = sampler.next_cloud(rngs[done], cloud)
            done += 1
            saved.stages["cloud"] = _as_arrays(cloud, done)
            saved.save(when_due=True)
            bar.set_postfix(power=f"{cloud.power:.2g}", refresh=False)
            bar.update()
    return cloud, done


def _as_arrays(cloud: smc.Cloud, stages: int) -> Arrays:
    points = {name: getattr(cloud.points, name) for name in ("position", "log_prior", "log_likelihood")}
    return points | {"progress": np.array([cloud.power, cloud.length, stages])}


def _from_arrays(arrays: Arrays) -> tuple[smc.Cloud, int]:
    power, length, stages = arrays["progress"].tolist()
    points = Evaluated(arrays["position"], arrays["log_prior"], arrays["log_likelihood"])
    return smc.Cloud(points, power, length), int(stages)


def _unconverged(target: Target, cloud: smc.Cloud, draws: smc.Draws, total: int) -> Iterator[str]:
    if cloud.power < 1:
        yield f"After {smc.MOST_STAGES} stages the likelihood's power was only {cloud.power:.2g}. Narrow the priors."
    least = min(diagnostics.LEAST_ESS, _ESS_SHARE * total)
    if slow := [name for name, ess in target.split(draws.ess).items() if ess.min() < least]:
        names = ", ".join(name.lstrip("_") for name in slow)
        yield (
            f"The effective sample size is as low as {draws.ess.min():.0f} for {names}. "
            "The posterior may have several modes, whose weights are then rough. Raise walkers."
        )


def _best_as_mode(points: Evaluated) -> dict[str, np.ndarray]:
    """No optimum is searched for, since the draws cover every mode. The best draw stands in `Fit.modes`."""
    log_density = points.log_prior + points.log_likelihood
    chain, draw = np.unravel_index(log_density.argmax(), log_density.shape)
    best = points.rows((chain, [draw]))
    own = {"mode_log_likelihood": best.log_likelihood, "mode_weight": np.ones(1), "mode_starts": np.ones(1, int)}
    return dict(best.details[0]) | own
