"""The checks behind a fit's warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcluster.inference.nuts import MAX_TREE_DEPTH
from jaxcluster.inference.result import Fit

_R_HAT = 1.01
LEAST_ESS = 400
_FEWEST_DRAWS = 4  # for which R-hat and the effective sample size are defined
_EDGE = 0.03  # of a prior's range
_MODE_WEIGHT = 1e-3  # low, because Laplace's estimate is rough


def chains(fit: Fit, remedy: str = "") -> Iterator[str]:
    draws = fit.sample_stats["lp"].shape[1]
    if fit.settings.get("interrupted") and draws < fit.settings["draws"]:
        yield f"The run was interrupted after {draws} of {fit.settings['draws']} draws."
    if draws < _FEWEST_DRAWS:
        yield f"With {draws} draw(s) from each chain, nothing shows whether the sampler has converged. Raise draws."
        return
    summary = fit.summary()
    summary = summary[summary["sd"] > 0]
    if (stats := fit.sample_stats)["lp"].shape[0] == 1:
        yield "With one chain, R-hat cannot show whether the sampler has converged. Run several."
    elif len(bad := summary[~(summary["r_hat"] < _R_HAT)]):
        yield (
            f"The chains disagree: R-hat reaches {bad['r_hat'].max():.3f} for {_some(bad.index)}. "
            f"{remedy or 'Raise warmup and draws.'}"
        )
    ess = summary[["ess_bulk", "ess_tail"]].min(axis=1, skipna=False)
    if len(bad := ess[~(ess > LEAST_ESS)]):
        yield (
            f"The effective sample size is as low as {bad.min():.0f} for {_some(bad.index)}. {remedy or 'Raise draws.'}"
        )
    if (np.ptp(stats["lp"], axis=1) == 0).any():
        yield "A chain never moved. The posterior may have a jump or a hard wall near its mode."
    if "diverging" not in stats:  # the rest is for NUTS
        return
    if divergences := stats["diverging"].sum():
        yield (
            f"{divergences} of {stats['diverging'].size} steps diverged, so part of the posterior may be "
            "missed. Raise target_accept."
        )
    if (capped := np.mean(stats["n_steps"] >= 2**MAX_TREE_DEPTH - 1)) > 0.05:
        yield f"{capped:.0%} of the steps were cut short at the greatest tree depth. Raise warmup."


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + f" and {len(names) - 8} more" * (len(names) > 8)


def edges(place: dict[str, np.ndarray]) -> Iterator[str]:
    """`place` holds each bounded parameter's draws, scaled so that its prior runs from 0 to 1."""
    for name, side in _pressed(place):
        yield f"The posterior of {name} is pressed against its prior's {side} limit, and depends on it."


def _pressed(place: dict[str, np.ndarray]) -> Iterator[tuple[str, str]]:
    """The parameters whose draws crowd against a limit, each with "lower" or "upper"."""
    for name, values in place.items():
        if not np.isfinite(values).all():
            continue
        for side, distance in (("lower", values), ("upper", 1 - values)):
            near = np.mean(distance < _EDGE, axis=(0, 1)) > 2 * _EDGE  # twice a flat posterior's share
            # A narrow posterior can lie near a limit without touching it.
            touching = np.mean(distance < np.median(distance, axis=(0, 1)) / 10, axis=(0, 1)) > 0.015
            if np.any(near & touching):
                yield name, side


def edges_of_other_modes(
    sampled: dict[str, np.ndarray], others: dict[str, np.ndarray], weights: np.ndarray
) -> Iterator[str]:
    """A mode that was not sampled may be the best one, but for a limit of the prior that cuts it off.

    Args:
        sampled: The argument of `edges`, whose warnings are not repeated.
        others: For each bounded parameter, (modes, 3, ...): its place in its prior's range at each other mode, and
            two standard deviations to either side. Those are reckoned on the sampler's unbounded scale.
        weights: Each of those modes' share of the posterior.
    """
    known = set(_pressed(sampled))
    for number in np.flatnonzero(weights > _MODE_WEIGHT):
        for name, places in others.items():
            for side, distance in (("lower", places[number]), ("upper", 1 - places[number])):
                nearest = distance.min(axis=0)
                # A narrow mode can lie near a limit without touching it.
                touching = nearest <= distance[0] / 2
                if np.any((nearest < _EDGE) & touching) and (name, side) not in known:
                    known.add((name, side))
                    yield (
                        f"Another mode, with roughly {weights[number]:.1%} of the posterior, is pressed against the "
                        f"{side} limit of the prior on {name}, and its weight depends on it. See Fit.mode_summary()."
                    )


def modes(fit: Fit, converged: bool) -> Iterator[str]:
    """For draws that started from the best mode alone."""
    yield from search(fit, converged)
    weights = fit.modes["mode_weight"]
    if (others := weights[1:] > _MODE_WEIGHT).any():
        yield (
            f"{others.sum()} other mode(s) hold roughly {weights[1:].sum():.1%} of the posterior, and the chains "
            "may not have visited them. See Fit.mode_summary()."
        )


def search(fit: Fit, converged: bool) -> Iterator[str]:
    """Reasons to think that the optimiser missed the best mode."""
    if not converged:
        yield "The optimiser ran out of steps, so the chains may not have started from a mode."
    starts = fit.modes["mode_starts"]
    if starts[0] == 1 and starts.sum() > 1:
        yield f"Only 1 of {starts.sum()} starts reached the best mode, so a better one may exist. Raise starts."
