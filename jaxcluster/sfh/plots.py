"""The figures of Walmswell et al. (2013): the number of bursts, the history, each burst, and the classified stars."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcluster._resolved.diagram import Diagram
from jaxcluster._units import in_unit
from jaxcluster._util import COLOURS, as_float, axes_or_new
from jaxcluster.inference import Fit
from jaxcluster.sfh.bursts import NAMES, relabel
from jaxcluster.sfh.classify import classify
from jaxcluster.sfh.history import History, masses
from jaxcluster.sfh.likelihood import Likelihood
from jaxcluster.sfh.optimum import BestHistogram
from jaxcluster.sfh.results import burst_probabilities, cumulative, rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS, _LINES, _HATCHES = "o^sDv", ("-", "--", "-.", ":"), ("", "//", "..")
_MYR = 1e6


def plot_burst_count(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """The posterior probability of each number of bursts, stacked by shape.

    Args:
        fit: From `fit`, new or loaded.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    table, ax = burst_probabilities(fit), axes_or_new(ax)
    for k, shape in enumerate(table):
        style = {"color": COLOURS[k], "hatch": _HATCHES[k], "edgecolor": "white", "label": shape.capitalize()}
        ax.bar(table.index, table[shape], bottom=table.iloc[:, :k].sum(axis=1), **style)  # type: ignore[arg-type]
    ax.set(xlabel="Number of bursts", ylabel="Posterior probability", xticks=table.index[:: 1 + len(table) // 16])
    if table.shape[1] > 1:
        ax.legend(fontsize="small")
    return ax


def plot_history(
    fit: Fit,
    *,
    relative: bool = False,
    truth: History | None = None,
    total_mass: float | None = None,
    histogram: BestHistogram | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The rate's mean, mode and shortest 68% interval.

    Args:
        fit: From `fit` or `fit_histogram`, new or loaded.
        relative: Show the share of the mass per Myr, instead of solar masses per year.
        truth: Another history, such as a mock's or `best(fit)`.
        total_mass: The solar masses to which that is scaled. By default it is drawn as it is.
        histogram: The result of `best_histogram`.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    total_mass = in_unit(total_mass, "solMass", "total_mass")
    table, ax = rates(fit, relative=relative), axes_or_new(ax)
    edges, unit = np.append(table["young"], table["old"].iloc[-1]), _MYR if relative else 1.0
    low, high, mean, mode = (unit * table[name].to_numpy() for name in ("low", "high", "mean", "mode"))
    ax.stairs(high, edges / _MYR, baseline=low, fill=True, color=COLOURS[0], alpha=0.25, linewidth=0, label="68%")
    ax.stairs(mean, edges / _MYR, baseline=None, color=COLOURS[0], label="Mean")
    ax.stairs(mode, edges / _MYR, baseline=None, color=COLOURS[0], linestyle=":", label="Mode")
    if truth is not None:
        fine = np.array(fit.settings["age_edges"])
        mass = np.asarray(masses(truth, as_float(fine)))
        mass = mass * (1 / mass.sum() if relative else total_mass / mass.sum() if total_mass else 1.0)
        ax.plot((fine[1:] + fine[:-1]) / 2 / _MYR, unit * mass / np.diff(fine), "k--", linewidth=1, label="Given")
    if histogram is not None:
        bins, rate = np.asarray(histogram.history.edges), np.asarray(histogram.history.rate)
        rate = unit * rate / (rate @ np.diff(bins) if relative else 1.0)
        ax.stairs(rate, bins / _MYR, color=COLOURS[1], linewidth=0.8, label="Best histogram")
    ax.set(xlabel="Age (Myr)", xlim=edges[[0, -1]] / _MYR, ylim=(0, None))
    ax.set_ylabel("Share of the mass per Myr" if relative else r"Star formation rate (M$_\odot$ yr$^{-1}$)")
    ax.legend(fontsize="small")
    return ax


def plot_cumulative(fit: Fit, *, ax: "Axes | None" = None) -> "Axes":
    """The share of the mass formed before each age.

    Args:
        fit: From `fit` or `fit_histogram`, new or loaded.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    table, ax = cumulative(fit), axes_or_new(ax)
    age = table["age"].to_numpy() / _MYR
    ax.fill_between(age, table["low"], table["high"], color=COLOURS[0], alpha=0.25, linewidth=0, label="68%")
    ax.plot(age, table["mean"], color=COLOURS[0], label="Mean")
    ax.set(xlabel="Age (Myr)", ylabel="Share of the mass formed earlier", xlim=age[[0, -1]], ylim=(0, 1.02))
    ax.legend(fontsize="small")
    return ax


def plot_bursts(
    fit: Fit, *, n_bursts: int | None = None, shape: str | None = None, axes: "Sequence[Axes] | None" = None
) -> "Sequence[Axes]":
    """The relabelled bursts' times, widths and weights, on three axes.

    Args:
        fit: From `fit`, new or loaded.
        n_bursts, shape: Use only such draws. By default those of the most probable number and shape.
        axes: Three to draw on. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    import matplotlib.pyplot as plt

    draws = relabel(fit, n_bursts=n_bursts, shape=shape)
    axes = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")[1] if axes is None else axes
    for ax, name, label in zip(axes, NAMES, ("Time (Myr)", "Width (Myr)", "Share of the mass"), strict=True):
        values = draws[name].astype(float) / (1.0 if name == "weight" else _MYR)
        limits = np.percentile(values, 0.5, axis=0).min(), np.percentile(values, 99.5, axis=0).max()
        if np.isclose(*limits):  # as is the weight of a lone burst
            limits = 0.0, 1.02 * limits[1]
        for k, column in enumerate(values.T):
            style = {"color": COLOURS[k % 5], "linestyle": _LINES[k % 4], "label": f"Burst {k}"}
            ax.hist(column, 60, range=limits, density=True, histtype="step", **style)  # type: ignore[arg-type]
        ax.set(xlabel=label, ylabel="Posterior density")
    axes[0].legend(fontsize="small")
    return axes


def plot_cmd(
    like: Likelihood,
    fit: Fit | None = None,
    *,
    n_bursts: int | None = None,
    colour: str | tuple[str, str] | None = None,
    magnitude: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The stars, marked by their `origin` in `classify`.

    Args:
        like: The stars.
        fit: From `fit` or `fit_histogram`. With None, the stars are not marked.
        n_bursts: Use only the draws with so many. By default those of the most probable number.
        colour: Two of the catalogue's bands, or a column that is a colour. By default the first and the last.
        magnitude: The band on the vertical axis.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    diagram, ax, mag = Diagram(like.bands, colour, magnitude), axes_or_new(ax, (5.5, 6.5)), like._mag
    size = float(np.clip(12_000 / len(mag), 0.3, 16))
    if fit is None:
        diagram.scatter(ax, mag, "Stars", s=size, color="0.2", linewidths=0)
        return diagram.finish(ax, mag)
    table = classify(like, fit, n_bursts=n_bursts)
    origin = table["origin"].to_numpy()
    diagram.scatter(ax, mag[origin == "unclear"], "Unclear", s=size, color="0.7", linewidths=0)
    diagram.scatter(ax, mag[origin == "field"], "Field", s=size, color="0.4", marker="x", linewidths=0.6)
    diagram.scatter(ax, mag[origin == "outlier"], "Outliers", s=2 * size, color="black", marker="+", linewidths=0.6)
    for k, column in enumerate(table.filter(regex=r"^p_(burst|bin)_")):
        name = str(column).removeprefix("p_")
        marker = _MARKERS[(k + k // 5) % 5]  # a colour that comes round again gets another
        style = {"color": COLOURS[k % 5], "marker": marker, "linewidths": 0}
        diagram.scatter(ax, mag[origin == name], name.replace("_", " ").capitalize(), s=size, **style)
    return diagram.finish(ax, mag)
