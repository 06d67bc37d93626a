"""Reasons to distrust a history that has converged."""

from collections.abc import Iterator

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxcluster._core.draws import spread_rows
from jaxcluster._padding import repeat_last
from jaxcluster._util import as_float
from jaxcluster.inference import Fit, diagnostics
from jaxcluster.sfh._kernels.padding import padded
from jaxcluster.sfh.draws import counts, flat, member_share, others, shares, take
from jaxcluster.sfh.likelihood import VARIABLES, Likelihood, Model, terms

_FEW = 5  # stars
_CHECKED_DRAWS = 100
_EXACT_DRAWS = 4  # at which the partial CMDs are integrated again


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
    if "modes" in fit.samples:
        low, high = np.asarray(like._mode_tables().limits)
        places = np.moveaxis((fit.samples["modes"] - low) / (high - low), -1, 0)
        yield from diagnostics.edges({f"modes[{k}]": place for k, place in enumerate(places) if np.ptp(place)})
    if like._exact.value:
        yield from _rough_tables(like, fit, draws)


@eqx.filter_jit
def _model(like: Likelihood, values: dict[str, Array], moved: bool = True) -> Model:
    return like._model(values) if moved else like._unmoved(values, with_sides=False)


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
    typical = {name: as_float(np.asarray(np.median(draws[name], axis=0))) for name in VARIABLES if name in draws}
    seen = np.asarray(_model(padded(like), typical).counts)[0]
    edges, stars = np.asarray(like.age_edges), seen * 10 ** np.median(draws["log_mass"])
    unseen = (stars < 10) & (stars < like._stars / 10)
    if np.diff(edges) @ unseen > 0.1 * np.ptp(edges):
        yield (
            f"At ages such as {edges[:-1][unseen][0] / 1e6:.4g} Myr a tenth of the mass would leave no star in the "
            "catalogue. The rates there, the total mass and the number of bursts follow the prior. Lower max_age."
        )


def _rough_tables(like: Likelihood, fit: Fit, draws: dict[str, np.ndarray]) -> Iterator[str]:
    """The tables against the integral, in the middle of the cell that holds the best draw."""
    best = int(fit.sample_stats["lp"].argmax())
    rows = padded(like)
    where = {}
    for name, axis in like._table.axes.items():
        middles = (np.asarray(axis)[1:] + np.asarray(axis)[:-1]) / 2
        where[name] = float(middles[np.abs(middles - draws[name][best]).argmin()])

    def total(model: Model, row: int) -> float:
        draw = take(draws, np.array([row]))
        values = others(draw)
        mass, field, outliers = (
            as_float(x[0]) for x in (shares(fit, draw), values["field_fraction"], values["outlier_fraction"])
        )
        return float(np.asarray(terms(rows, model, mass, field, outliers, None), dtype=float).sum())

    def exact(**modes: np.ndarray) -> Model:
        found = like._exact.value(**where, **modes)
        return Model(as_float(repeat_last(found.density, len(rows))), as_float(np.array(found[1:])), unmoved.inside)

    def tabulated(**modes: np.ndarray) -> Model:
        return _model(rows, {name: as_float(np.asarray(x)) for name, x in (where | modes).items()}, moved=bool(modes))

    unmoved = tabulated()
    exact_unmoved = exact() if where else unmoved

    def between_nodes(row: int) -> float:
        return total(unmoved, row) - total(exact_unmoved, row)

    def in_modes(row: int) -> float:
        modes = draws["modes"][row]
        return total(tabulated(modes=modes), row) - total(exact(modes=modes), row) - between_nodes(row)

    if abs(error := between_nodes(best)) > 1:
        yield (
            f"Between the table's nodes the log-likelihood is off by {abs(error):.1f}, which may bias "
            f"{', '.join(like._table.axes)}. Narrow the ranges, or raise nodes_per_range."
        )
    if "modes" not in fit.samples:
        return
    spread = np.std([in_modes(row) for row in spread_rows(fit, _EXACT_DRAWS)], ddof=1)  # a shared error changes nothing
    if spread > 1:
        yield (
            f"The tables of the modes move the log-likelihood by {spread:.1f} from draw to draw, which may bias the "
            "fit. Build the Likelihood again with modes=(low, high), in narrower ranges about this fit's."
        )
