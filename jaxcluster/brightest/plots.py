"""Figures like the paper's 1, 2, 4 and 5, and a sample with its fit. Magnitudes are AB."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcluster._compile import short_running
from jaxcluster._core.driver import require_likelihood
from jaxcluster._units import in_unit
from jaxcluster._util import COLOURS, Key, as_float, axes_or_new, positive_int, threaded_map
from jaxcluster.brightest._kernels import orders
from jaxcluster.brightest.checks import total_errors
from jaxcluster.brightest.likelihood import Likelihood
from jaxcluster.brightest.magnitudes import ab_magnitude, from_ab_magnitude
from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import galaxy_values, one_model, order
from jaxcluster.brightest.problem import BrightestProblem
from jaxcluster.brightest.simpler import best_ratio, fixed_ratio, typical_greatest_mass
from jaxcluster.brightest.simulate import simulate
from jaxcluster.inference import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

(_BLUE, _ORANGE, _GREEN), _GREY = COLOURS[:3], "#888888"
_SIZE = 6.2, 4.4
_LOG_L = r"$\log_{10} L$ (erg s$^{-1}$ Hz$^{-1}$)"
_RATES = np.geomspace(1e-3, 1e3, 61)
_BAND = np.array([0.05, 0.5, 0.95])
_POSTERIOR_DRAWS = 40
_RATE = "solMass / yr"


def plot_relation(
    model: Model,
    sfr: ArrayLike = _RATES,
    k: int = 1,
    *,
    err_l: float = 0.0,
    err_sfr: float = 0.0,
    color: str = _BLUE,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The k-th brightest cluster's median against star formation rate, in a band from 5% to 95%.

    Args:
        model: One `Model`.
        sfr: The rates at which to draw it, in solar masses a year.
        k: The cluster's rank, 1 for the brightest.
        err_l, err_sfr: Normal errors in dex, of the luminosity and of the rate.
        color: Of the line and the band.
        label: For a legend.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    one_model(model, "plot_relation")
    ax, rates = axes_or_new(ax, _SIZE), _sorted(sfr)
    low, median, high = _band(model, rates, k, err_l=err_l, err_sfr=err_sfr)
    bottom = min(x[np.isfinite(x)].min(initial=30.0) for x in (low, median, high)) - 0.2
    if ax.has_data():
        bottom = min(bottom, ax.get_ylim()[0])
    # Where a galaxy may well have no such cluster, the band runs off the foot of the plot.
    ax.fill_between(rates, low.clip(0), high.clip(0), color=color, alpha=0.22, linewidth=0)
    ax.plot(rates, median, color=color, label=label)
    ax.set(xscale="log", xlabel=r"Star formation rate ($M_\odot$ yr$^{-1}$)", ylabel=_LOG_L)
    ax.set_ylim(bottom, max(ax.dataLim.y1, bottom) + 0.2)
    ax.margins(x=0)
    if not ax.child_axes:
        both_ways: Any = ab_magnitude, from_ab_magnitude
        ax.secondary_yaxis("right", functions=both_ways).set_ylabel(r"$M_\mathrm{AB}$")
    return ax


def _band(model: Model, rates: np.ndarray, k: int, *, err_l: float, err_sfr: float) -> np.ndarray:
    """`Model.relation`, from a program that is quicker to compile."""
    return np.array(_quantiles(model, as_float(_BAND[:, None]), galaxy_values(rates, err_l, err_sfr), order(k)))


@short_running
def _quantiles(model: Model, q: Array, galaxies: tuple[Array | None, ...], k: int) -> Array:
    return orders.quantile(model, q, *galaxies, k=k)


def plot_simpler_models(
    model: Model, sfr: ArrayLike = _RATES, *, err_l: float = 0.0, err_sfr: float = 0.0, ax: "Axes | None" = None
) -> "Axes":
    """The full relation beside section 2.5's two with one mass-to-light ratio, as in figure 1.

    Args:
        model: One `Model`.
        sfr: The rates at which to draw them, in solar masses a year.
        err_l, err_sfr: Normal errors in dex, of the luminosity and of the rate.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    rates = _sorted(sfr)
    ratio = best_ratio(model, rates, err_l=err_l, err_sfr=err_sfr)
    ax = plot_relation(model, rates, err_l=err_l, err_sfr=err_sfr, label="Full model", ax=ax)
    label = rf"One ratio, {ratio:.1e} $M_\odot$ per erg s$^{{-1}}$ Hz$^{{-1}}$"
    plot_relation(fixed_ratio(model, ratio), rates, color=_ORANGE, label=label, ax=ax)
    mass = np.asarray(typical_greatest_mass(model, rates), dtype=float)
    ax.plot(rates[mass > 0], np.log10(mass[mass > 0] / ratio), "k--", label="That ratio, one cluster expected above")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def plot_monte_carlo(
    key: Key,
    model: Model,
    sfr: float,
    k: int = 1,
    *,
    galaxies: int = 100_000,
    err_l: float = 0.0,
    err_sfr: float = 0.0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The k-th brightest cluster's density over a histogram of simulated galaxies, as in figure 2.

    Args:
        key: A JAX random key, or a whole number.
        model: One `Model`.
        sfr: The galaxies' rate, in solar masses a year.
        k: The cluster's rank, 1 for the brightest.
        galaxies: How many to simulate.
        err_l, err_sfr: Normal errors in dex, of the luminosity and of the rate.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    rates = np.full(positive_int("galaxies", galaxies), float(in_unit(sfr, _RATE, "sfr")))
    drawn = simulate(key, model, rates, k, err_l=err_l, err_sfr=err_sfr)[:, -1]
    if not (found := drawn[np.isfinite(drawn)]).size:
        raise ValueError(f"None of the galaxies has {k} clusters. Raise sfr or galaxies.")
    counts, edges = np.histogram(found, 80, tuple(np.quantile(found, [2e-4, 1 - 2e-3])))
    ax, log_l = axes_or_new(ax, _SIZE), np.linspace(edges[0], edges[-1], 400)
    density = counts / drawn.size / np.diff(edges)
    ax.stairs(density, edges, fill=True, color="#CCCCCC", label=f"{drawn.size:,} simulated galaxies")
    ax.plot(log_l, model.pdf(log_l, sfr, k, err_l=err_l, err_sfr=err_sfr), color=_BLUE, label="Predicted")
    ax.set(xlabel=_LOG_L, ylabel="Density per dex")
    ax.legend(frameon=False, fontsize="small")
    return ax


def plot_variations(
    model: Model,
    changes: Sequence[Mapping[str, Any]],
    *,
    sfr: tuple[float, float] = (10**-2.75, 10**2.75),
    err_l: float = 0.0,
    err_sfr: float = 0.0,
    axes: "Sequence[Sequence[Axes]] | np.ndarray | None" = None,
) -> np.ndarray:
    """A row for each change to the model or the errors, as in figures 4 and 5.

    The columns are one cluster's density, the brightest cluster's at the two rates `sfr`, and the relation.

    Args:
        model: One `Model`, which is drawn in every row.
        changes: Such as `[{"m_max": 1e6}, {"beta": -2.5}, {"err_sfr": 0.5}]`.
        sfr: The two rates, in solar masses a year.
        err_l, err_sfr: Normal errors in dex, of the luminosity and of the rate.
        axes: Three for each change. By default a new figure.

    Returns:
        The Matplotlib axes, (changes, 3).
    """
    import matplotlib.pyplot as plt

    one_model(model, "plot_variations")
    sfr = in_unit(sfr, _RATE, "sfr")
    usual: dict[str, Any] = {"err_l": err_l, "err_sfr": err_sfr}
    others = [model.replace(**{n: x for n, x in change.items() if n not in usual}) for change in changes]
    size = 12, 0.5 + 2.3 * len(changes)
    if axes is None:
        axes = plt.subplots(len(changes), 3, figsize=size, sharex="col", layout="constrained")[1]
    panels = np.reshape(np.array(axes, dtype=object), (len(changes), 3))
    log_l = np.arange(17, 33, 0.02)
    for (single, brightest, relation), change, other in zip(panels, changes, others, strict=True):
        errors = {name: change.get(name, value) for name, value in usual.items()}
        before, after = np.asarray(model.cluster_pdf(log_l)), np.asarray(other.cluster_pdf(log_l))
        single.fill_between(log_l, before, color=_GREY, alpha=0.35, linewidth=0, label="As given")
        single.plot(log_l, after, color=_ORANGE, label=", ".join(f"{n} = {_short(x)}" for n, x in change.items()))
        single.set(yscale="log", ylim=(1e-9, 30), ylabel="Density per dex")
        single.legend(frameon=False, fontsize="small", loc="upper right")
        curves = model.table(log_l, np.array(sfr), **usual).pdf, other.table(log_l, np.array(sfr), **errors).pdf
        for rate, color, old, new in zip(sfr, (_BLUE, _GREEN), *map(np.asarray, curves), strict=True):
            brightest.fill_between(log_l, old, color=color, alpha=0.25, linewidth=0)
            brightest.plot(log_l, new, color=color, label=rf"{rate:.2g} $M_\odot$ yr$^{{-1}}$")
        brightest.set_ylim(bottom=0)
        plot_relation(model, color=_GREY, ax=relation, err_l=err_l, err_sfr=err_sfr)
        plot_relation(other, color=_ORANGE, ax=relation, **errors)
        relation.set_ylabel(r"$\log_{10} L$")
    for ax in panels[:-1, 2]:
        ax.set_xlabel("")
    for column, title in enumerate(("One cluster", "The brightest cluster", "Its median, and 5% to 95%")):
        panels[0, column].set_title(title)
    for ax in panels[-1, :2]:
        ax.set(xlabel=_LOG_L, xlim=(19, 31))
    panels[0, 1].legend(frameon=False, fontsize="small")
    return panels


def _sorted(sfr: ArrayLike) -> np.ndarray:
    return np.sort(np.ravel(in_unit(sfr, _RATE, "sfr")))


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float | int) else str(value) if isinstance(value, list | tuple) else "new"


def plot_fit(like: Likelihood, fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """Each galaxy's brightest cluster, over the best draw's relation and the medians of some other draws.

    The band includes the sample's median errors, and any scatter that was fitted.

    Args:
        like: The galaxies.
        fit: From `fit`, new or loaded.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    require_likelihood(like, Likelihood)
    problem = BrightestProblem.of(fit)
    sfr = np.asarray(like.sfr)
    log_l = np.asarray(like.log_l)[:, 0]
    limit = np.asarray(like.upper_limit)[:, 0]
    rates = np.geomspace(sfr.min() / 2, sfr.max() * 2, _RATES.size)

    def typical_errors(values: dict[str, Any]) -> dict[str, Any]:
        return {name: float(np.median(x)) for name, x in total_errors(like, values).items()}

    best = problem.best_values(fit)
    ax = plot_relation(problem.model(best), rates, label="Best draw: median, 5% to 95%", ax=ax, **typical_errors(best))

    def median_of(values: dict[str, Any]) -> np.ndarray:
        """By the same call as the band, so that nothing more is compiled."""
        return _band(problem.model(values), rates, 1, **typical_errors(values))[1]

    for i, median in enumerate(threaded_map(median_of, problem.some_values(fit, _POSTERIOR_DRAWS))):
        ax.plot(rates, median, color=_BLUE, alpha=0.15, linewidth=0.6, label=None if i else "Other draws' medians")
    ax.errorbar(sfr[~limit], log_l[~limit], np.asarray(like.err_l)[~limit], fmt="k.", linewidth=0.6, label="Galaxies")
    if limit.any():
        ax.plot(sfr[limit], log_l[limit], "v", color=_ORANGE, markersize=4, label="Upper limits")
    ax.set_ylim(min(ax.get_ylim()[0], log_l.min() - 0.2), max(ax.get_ylim()[1], log_l.max() + 0.2))
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax
