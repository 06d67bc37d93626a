"""From a NumPyro model to a `Fit` by importance sampling, which starts from tempered SMC or from some modes."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray
from scipy.special import logsumexp

from jaxcluster._util import numpy_rng, progress_bar
from jaxcluster.inference import batches, diagnostics, importance, pareto, smc
from jaxcluster.inference.batches import PRIOR_DRAWS, Evaluated, Values
from jaxcluster.inference.checkpoint import Arrays, Checkpoint, Location, recorded_settings
from jaxcluster.inference.clouds import around_cloud
from jaxcluster.inference.importance import Blend, Weighted
from jaxcluster.inference.proposal import Points, Proposal
from jaxcluster.inference.result import Fit, provenance, require_room
from jaxcluster.inference.target import Target

WALKERS = 256
_FEWEST_WALKERS = 32
_FIRST_CLOUD = 8  # points for each walker
_USUAL_ESS = 450  # of the default 2,000 draws
_ROUGH_DRAWS, _ROUGH_ESS = 1000, 64
_WIDENING = 1.15  # of a similar posterior's proposal, when it is the start
_DETAILED_ROUNDS = 6
_FIELDS = ("position", "log_prior", "log_likelihood")


class Settings(NamedTuple):
    """The draws are dealt into so many chains, with so many draws in each."""

    chains: int
    draws: int

    @property
    def total(self) -> int:
        return self.chains * self.draws

    @property
    def ess(self) -> float:
        """The effective sample size at which the sampler stops."""
        return max(self.total / 5, min(self.total / 2, _USUAL_ESS))


class Sampled(NamedTuple):
    """A fit, with what a later one can start from.

    Attributes:
        fit: With its warnings.
        positions: Its draws, as the sampler sees them.
        weighted: The importance sample that they were drawn from.
    """

    fit: Fit
    positions: Points
    weighted: Weighted


def by_tempering(
    key: PRNGKeyArray,
    target: Target,
    *,
    chains: int | None = None,
    draws: int | None = None,
    walkers: int | None = None,
    usual_walkers: int = WALKERS,
    mesh: Mesh | None = None,
    progress: bool = True,
    checkpoint: Location = None,
    unbounded: Collection[str] = (),
) -> Sampled:
    """The sampler "smc". The arguments are those of `posterior.sample_posterior`."""
    settings = Settings(int(chains or 4), int(draws or 500))
    walkers = int(walkers or recorded_settings(checkpoint).get("walkers", usual_walkers))
    if walkers < _FEWEST_WALKERS:
        raise ValueError(f"walkers must be at least {_FEWEST_WALKERS}, not {walkers}.")
    require_room(2 * settings.total, target.numbers_kept)
    saved = Checkpoint(checkpoint, key, target, {"sampler": "smc", **settings._asdict(), "walkers": walkers}, mesh)
    prior_key, walk_key = jax.random.split(key)
    values = Values(target, mesh)
    first = batches.prior_draws(prior_key, target, max(_FIRST_CLOUD * walkers, PRIOR_DRAWS), often=True)
    saved.confirm(lambda: np.nan_to_num(values(first[:4]).log_likelihood, neginf=0.0))

    *stage_rngs, rng = numpy_rng(walk_key).spawn(smc.MOST_STAGES + 1)
    cloud, stages = _temper(smc.Sampler(values, walkers), first, stage_rngs, saved, progress)
    weighted = weigh(rng, values, around_cloud(cloud.points.position), settings, saved, progress)
    record = saved.settings | {"stages": stages}
    doubts = _unconverged(cloud, weighted, settings)
    record |= evidence(rng, target, weighted, first)
    return as_fit(key, rng, values, weighted, settings, record, unbounded, *doubts)


def medians_near(key: PRNGKeyArray, target: Target, similar: Blend, mesh: Mesh | None) -> dict[str, np.ndarray]:
    """Each variable's median, to a sixth of its standard deviation. `similar` is a nearby posterior's proposal."""
    rng = numpy_rng(key)
    values = Values(target, mesh)
    weighted = importance.sample(
        rng, values.with_variables, similar.widened(_WIDENING), _ROUGH_DRAWS, _ROUGH_ESS, tails=importance.NO_TAILS
    )
    variables = weighted.points.rows(weighted.rows(rng, _ROUGH_DRAWS)).details
    return {name: np.median(draws, axis=0) for name, draws in variables.items()}


def _temper(
    sampler: smc.Sampler, first: Points, rngs: list[np.random.Generator], saved: Checkpoint, progress: bool
) -> tuple[smc.Cloud, int]:
    """The last cloud, and the number of stages. The checkpoint holds the latest cloud."""
    if "cloud" in saved.stages:
        power, length, stages = saved.stages["cloud"]["progress"].tolist()
        cloud, done = smc.Cloud(_from_arrays(saved.stages["cloud"]), power, length), int(stages)
    else:
        cloud, done = sampler.first_cloud(first), 0
    with progress_bar(None, "Tempering", progress) as bar:
        while cloud.power < 1 and done < len(rngs):
            cloud = sampler.next_cloud(rngs[done], cloud)
            done += 1
            saved.stages["cloud"] = _as_arrays(cloud.points) | {"progress": np.array([cloud.power, cloud.length, done])}
            saved.save(when_due=True)
            bar.set_postfix(power=f"{cloud.power:.2g}", refresh=False)
            bar.update()
    return cloud, done


def weigh(
    rng: np.random.Generator,
    values: Values,
    start: Blend,
    settings: Settings,
    saved: Checkpoint,
    progress: bool,
    most_rounds: int = importance.MOST_ROUNDS,
    may_be_short: bool = False,
    tails: importance.Tails = importance.WHOLE_TAILS,
) -> Weighted:
    """Importance sampling. The checkpoint holds each round's points.

    Their details are kept only in the first rounds of a run that `may_be_short`, and was not resumed. Otherwise
    `as_fit` finds those of the draws anew.
    """
    numbers = iter(range(most_rounds))
    detailed = _DETAILED_ROUNDS if may_be_short and "round 0" not in saved.stages else 0

    with progress_bar(None, "Sampling", progress) as bar:

        def evaluate(positions: Points) -> Evaluated:
            number = next(numbers)
            stage = f"round {number}"
            bar.update(len(positions))
            if stage in saved.stages:
                return _from_arrays(saved.stages[stage])
            points = values.with_details(positions) if number < detailed else values(positions)
            saved.stages[stage] = _as_arrays(points)
            saved.save(when_due=True)
            return points

        return importance.sample(rng, evaluate, start, settings.total, settings.ess, most_rounds, tails)


def _as_arrays(points: Evaluated) -> Arrays:
    return {name: getattr(points, name) for name in _FIELDS}


def _from_arrays(arrays: Arrays) -> Evaluated:
    return Evaluated(*(arrays[name] for name in _FIELDS))


def as_fit(
    key: PRNGKeyArray,
    rng: np.random.Generator,
    values: Values,
    weighted: Weighted,
    settings: Settings,
    record: dict[str, Any],
    unbounded: Collection[str],
    *doubts: str,
) -> Sampled:
    """Equally weighted draws, with the warnings. The best draw stands in `Fit.modes`."""
    rows = weighted.rows(rng, settings.total)
    pool = weighted.points
    if pool.details is None:
        distinct, rows = np.unique(rows, return_inverse=True)
        pool = values.with_details(pool.position[distinct])
    points = pool.rows(rows.reshape(settings.chains, settings.draws))

    record = record | {"ess": weighted.ess(settings.total), "ess_tail": weighted.ess_tail(settings.total)}
    record["evaluations"] = weighted.evaluations
    record["pareto_k"] = float(np.clip(weighted.shape, -1.0, 100.0))
    fit = from_points(key, points, record, unbounded, *doubts)
    return Sampled(fit, points.position.reshape(settings.total, -1), weighted)


def from_points(
    key: PRNGKeyArray, points: Evaluated, record: dict[str, Any], unbounded: Collection[str], *doubts: str
) -> Fit:
    """The fit that holds these draws, which have their details and the leading axes (chains, draws)."""
    samples, log_likelihood, place = (dict(group) for group in points.details)
    stats = {"lp": points.log_posterior.astype(jax.dtypes.canonicalize_dtype(float))}
    record = record | {"dimensions": points.position.shape[-1]} | provenance(key, stats, stats["lp"].shape[1])
    bounded = {name: values for name, values in place.items() if name not in unbounded}

    chain, draw = np.unravel_index(points.log_posterior.argmax(), points.log_prior.shape)
    best = points.rows((chain, [draw]))
    own = {"mode_log_likelihood": best.log_likelihood, "mode_weight": np.ones(1), "mode_starts": np.ones(1, int)}
    warnings = (*doubts, *diagnostics.edges(bounded))
    return Fit(samples, log_likelihood, stats, dict(best.details[0]) | own, warnings, record)


def evidence(rng: np.random.Generator, target: Target, weighted: Weighted, prior_draws: Points) -> dict[str, float]:
    """The natural log of the likelihood's mean over the prior, with its standard error.

    The prior's own integral is found too. It is not 1 if a prior is cut to a parameter's limits, or populations are
    ordered.
    """
    draws = prior_draws[np.isfinite(prior_draws).all(axis=1)]
    proposal = Proposal.fit(draws, np.ones(len(draws)))
    points = proposal.sample(rng, 2 * PRIOR_DRAWS)
    log_weight = np.nan_to_num(batches.log_priors(target, points), nan=-np.inf, neginf=-np.inf)
    log_weight -= proposal.log_prob(points)
    log_mean = logsumexp(log_weight) - np.log(len(points))
    error = np.exp(log_weight - log_mean).std() / np.sqrt(len(points))
    return {
        "log_evidence": float(weighted.log_integral - log_mean),
        "log_evidence_sd": float(np.hypot(weighted.log_integral_sd, error)),
    }


def _unconverged(cloud: smc.Cloud, weighted: Weighted, settings: Settings) -> Iterator[str]:
    if cloud.power < 1:
        yield f"After {smc.MOST_STAGES} stages the likelihood's power was only {cloud.power:.2g}. Narrow the priors."
    if not weighted.is_enough(settings.total, min(diagnostics.LEAST_ESS, settings.ess)):
        yield (
            f"The draws are rough: their effective sample size is {weighted.ess(settings.total):.0f}, and Pareto's k "
            f"is {weighted.shape:.2f}, where it should be below {pareto.GREATEST_SHAPE}. The posterior has long tails "
            'or several modes. Raise walkers, or use sampler="nuts".'
        )
