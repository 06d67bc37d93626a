"""Reasons to distrust a history that has converged."""

from collections.abc import Iterator

import numpy as np

from jaxcluster._core.draws import spread_rows
from jaxcluster._util import as_float
from jaxcluster.inference import Fit, diagnostics
from jaxcluster.sfh.draws import counts, flat, member_share, others, shares, take
from jaxcluster.sfh.likelihood import Likelihood, Model, terms

_FEW = 5  # stars
_CHECKED_DRAWS = 100


def check_fit(like: Likelihood, fit: Fit) -> Iterator[str]:
    """All of them."""
    if like.unexplained.size:
        yield like._report()
    draws = flat(fit)
    yield from _many_outliers(like, draws)
    yield from _unstated_faint_limit(like, fit, draws)
    yield from _unseen_ages(like, draws)
    free = {name: np.asarray(axis) for name, axis in like._table.axes.items() if name in fit.samples}
    yield from diagnostics.edges({name: (fit.samples[name] - x[0]) / np.ptp(x) for name, x in free.items()})
    if like._exact.value and abs(error := _interpolation_error(like, fit, draws)) > 1:
        yield (
            f"Between the table's nodes the log-likelihood is off by {abs(error):.1f}, which may bias "
            f"{', '.join(like._table.axes)}. Narrow the ranges, or raise nodes_per_range."
        )


def _many_outliers(like: Likelihood, draws: dict[str, np.ndarray]) -> Iterator[str]:
    outliers = np.median(draws["outlier_fraction"])
    if outliers * like._stars > 0.05 * like._stars + _FEW:
        yield (
            f"{outliers:.0%} of the stars are taken for outliers, so the models miss much of the diagram. Look at "
            "plot_cmd, and try an error_floor, binaries, a control field or another feh."
        )


def _unstated_faint_limit(like: Likelihood, fit: Fit, draws: dict[str, np.ndarray]) -> Iterator[str]:
    if like._observed is not None:  # cells end where the catalogue does
        return
    some = take(draws, spread_rows(fit, _CHECKED_DRAWS))
    seen, too_faint = counts(like, fit, some).T
    missing = np.median(member_share(others(some)) * too_faint / seen) * like._stars
    if missing > 2 * _FEW + 0.002 * like._stars:
        yield (
            f"The fit expects {missing:.0f} stars fainter than the catalogue's faintest. A faint limit that is not "
            "given as completeness biases the result."
        )


def _unseen_ages(like: Likelihood, draws: dict[str, np.ndarray]) -> Iterator[str]:
    seen = np.asarray(like._model({name: np.median(draws[name]) for name in like._table.axes}).counts[0])
    edges, stars = np.asarray(like.age_edges), seen * 10 ** np.median(draws["log_mass"])
    unseen = (stars < 10) & (stars < like._stars / 10)
    if np.diff(edges) @ unseen > 0.1 * np.ptp(edges):
        yield (
            f"At ages such as {edges[:-1][unseen][0] / 1e6:.4g} Myr a tenth of the mass would leave no star in the "
            "catalogue. The rates there, the total mass and the number of bursts follow the prior. Lower max_age."
        )


def _interpolation_error(like: Likelihood, fit: Fit, draws: dict[str, np.ndarray]) -> float:
    """In the middle of the table's cell that holds the best draw."""
    best = {name: x[[fit.sample_stats["lp"].argmax()]] for name, x in draws.items()}
    values, where = others(best), {}
    for name, axis in like._table.axes.items():
        middles = np.asarray(axis[1:] + axis[:-1]) / 2
        where[name] = float(middles[np.abs(middles - values[name]).argmin()])
    exact, table = like._exact.value(**where), like._model(where)
    direct = Model(as_float(exact.density), as_float(np.array(exact[1:])), table.inside)
    args = (
        as_float(shares(fit, best)[0]),
        as_float(values["field_fraction"][0]),
        as_float(values["outlier_fraction"][0]),
    )
    return float(np.sum(np.asarray(terms(like, table, *args, None)) - np.asarray(terms(like, direct, *args, None))))
