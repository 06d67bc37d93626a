"""Find a posterior's modes by L-BFGS from many starts, and the Gaussian that fits each."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from jaxcluster._util import progress_bar
from jaxcluster.inference import descent
from jaxcluster.inference.batches import PRIOR_DRAWS, Gradients, prior_draws
from jaxcluster.inference.descent import End, together
from jaxcluster.inference.target import Target

_CANDIDATES = 4  # prior draws for each start, of which the best is used
_ROUGHLY_SETTLED = 0.1  # as `descent.SETTLED`, on a rough version of the target
_BARRIER = 2.0  # optima are one mode unless the potential rises this much between them
_HOPELESS = 200.0  # a rough optimum that is this far above the best, on the target too, is not followed further


class Mode(NamedTuple):
    position: Float[np.ndarray, " dimensions"]
    potential: float
    covariance: Float[np.ndarray, "dimensions dimensions"]
    starts: int  # how many ended here
    converged: bool

    @property
    def log_mass(self) -> float:
        """Laplace's estimate, up to a constant."""
        return float(np.linalg.slogdet(self.covariance)[1] / 2 - self.potential)


class Lead(NamedTuple):
    """Where some starts have got to."""

    end: End
    starts: int


def evaluate(target: Target, points: np.ndarray) -> descent.Slopes:
    """The potential and its gradient at each point; +inf where either is not finite."""
    return Gradients(target)(points)


def refine(target: Target, mode: Mode) -> Mode:
    """The optimum nearest to a similar target's mode, and the Gaussian that fits it."""
    slopes = Gradients(target)
    (end,) = together(slopes, [descent.descend(mode.position, np.linalg.cholesky(mode.covariance))])
    (covariance,) = together(slopes, [descent.covariance(end.position, mode.covariance)])
    return Mode(end.position, end.potential, covariance, mode.starts, end.converged)


def find_modes(
    key: PRNGKeyArray,
    target: Target,
    starts: int,
    progress: bool,
    rough: Sequence[Target] = (),
    initial: Mapping[str, Any] | None = None,
) -> list[Mode]:
    """The distinct optima reached from draws of the prior, the one with most posterior mass first.

    Args:
        key: A JAX random key.
        target: The model.
        starts: How many.
        progress: Whether to show a bar.
        rough: Smoother or cheaper versions of the target, down each of which the starts first descend in turn. Only
            the best few optima of the last go on to the target itself.
        initial: The values of some sites in every start.
    """
    return modes_from(target, find_leads(key, rough, starts, progress, initial, target), bool(rough), progress)


def find_leads(
    key: PRNGKeyArray,
    rough: Sequence[Target],
    starts: int,
    progress: bool,
    initial: Mapping[str, Any] | None = None,
    target: Target | None = None,
) -> list[Lead]:
    """The best few optima of the last rough version; or if there is none, the starts for the `target`."""
    first = rough[0] if rough or target is None else target
    leads = _starts(key, first, Gradients(first), starts, initial)
    for number, stage in enumerate(map(Gradients, rough)):
        leads = _distinct(stage, _descended(stage, leads, number > 0, _ROUGHLY_SETTLED, progress))
    return leads[: max(2, starts // 4)] if rough else leads


def modes_from(target: Target, leads: list[Lead], are_optima: bool, progress: bool) -> list[Mode]:
    """The distinct optima that some leads descend to, the one with most posterior mass first.

    If they `are_optima` of a rough version, with the best first, the hopeless ones are dropped.
    """
    slopes = Gradients(target)
    starts = sum(lead.starts for lead in leads)
    leads = _descended(
        slopes, _promising(slopes, leads) if are_optima else leads, are_optima, descent.SETTLED, progress
    )
    if not (leads := [lead for lead in leads if np.isfinite(lead.end.potential)]):
        raise _nowhere_finite(starts)

    modes: list[Mode] = []
    for end, count in leads:
        for number, mode in enumerate(modes):
            if _connected(slopes, mode, end):
                modes[number] = mode._replace(starts=mode.starts + count)
                break
        else:
            (covariance,) = together(slopes, [descent.covariance(end.position, end.shape)])
            modes.append(Mode(end.position, end.potential, covariance, count, end.converged))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _starts(
    key: PRNGKeyArray, target: Target, slopes: Gradients, count: int, initial: Mapping[str, Any] | None
) -> list[Lead]:
    """The best of each few draws from the prior."""
    candidates = prior_draws(key, target, max(count * _CANDIDATES, PRIOR_DRAWS), initial)[: count * _CANDIDATES]
    for name, is_inside in target.split(np.isfinite(candidates).any(axis=0)).items():
        if name in (initial or {}) and not is_inside.all():
            raise ValueError(f"The initial value of {name.lstrip('_')} must lie inside its prior's range.")
    values = slopes(candidates)[0]
    best = np.arange(count) * _CANDIDATES + values.reshape(count, _CANDIDATES).argmin(axis=1)
    if not (leads := [Lead(End(candidates[k], values[k], False), 1) for k in best if np.isfinite(values[k])]):
        raise _nowhere_finite(count)
    return leads


def _nowhere_finite(starts: int) -> ValueError:
    return ValueError(
        f"The posterior or its gradient is not finite at any of {starts * _CANDIDATES} draws from the prior. "
        "Check that the priors allow the data."
    )


def _descended(slopes: Gradients, leads: list[Lead], polish: bool, settled: float, progress: bool) -> list[Lead]:
    """Where each lead descends to. The best comes first."""

    def task(start: End) -> descent.Task[End]:
        if polish:
            return descent.polish(start.position, start.shape, settled)
        return descent.descend(start.position, np.eye(start.position.size), settled)

    tasks = [task(lead.end) for lead in leads]
    with progress_bar(None, "Optimising", progress, len(tasks)) as bar:
        ends = together(slopes, tasks, bar.update)
    moved = [Lead(end, lead.starts) for end, lead in zip(ends, leads, strict=True)]
    return sorted(moved, key=lambda lead: lead.end.potential)


def _distinct(slopes: Gradients, leads: list[Lead]) -> list[Lead]:
    """One lead for each optimum, so that the next stage doesn't repeat a descent."""
    kept: list[Lead] = []
    for end, count in leads:
        level = [k for k, other in enumerate(kept) if end.potential < other.end.potential + _BARRIER]
        halfway = np.array([(end.position + kept[k].end.position) / 2 for k in level])
        if level and (is_same := slopes(halfway)[0] < end.potential + _BARRIER).any():
            same = level[is_same.argmax()]
            kept[same] = kept[same]._replace(starts=kept[same].starts + count)
        else:
            kept.append(Lead(end, count))
    return kept


def _promising(slopes: Gradients, leads: list[Lead]) -> list[Lead]:
    """The first lead, and those that may yet beat it. On much data, a hopeless descent can outlast the whole fit."""
    rough = np.array([lead.end.potential for lead in leads])
    exact = slopes(np.array([lead.end.position for lead in leads]))[0]
    with np.errstate(invalid="ignore"):
        behind = np.minimum(rough - rough[0], exact - exact[0])
    return [lead for lead, gap in zip(leads, behind, strict=True) if not gap > _HOPELESS]


def _connected(slopes: Gradients, mode: Mode, end: End) -> bool:
    """Whether an end, which is no better than the mode, belongs to it."""
    offset = end.position - mode.position
    if offset @ np.linalg.solve(mode.covariance, offset) < 1:
        return True
    between = slopes(mode.position + np.linspace(0.1, 0.9, 9)[:, None] * offset)[0]
    return bool(between.max() < end.potential + _BARRIER)
