"""Observed against predicted magnitudes and colours, fitted distributions, and each cluster's mass and age."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array
from numpyro.distributions import Distribution

from jaxcluster._compile import short_running
from jaxcluster._units import in_unit
from jaxcluster._util import COLOURS, as_float, axes_or_new
from jaxcluster.demographics.classify import Posteriors
from jaxcluster.demographics.comparison import magnitude_and_colours, pooled
from jaxcluster.demographics.likelihood import Further, Likelihood
from jaxcluster.demographics.model import Population, log_density
from jaxcluster.demographics.predict import predict
from jaxcluster.demographics.problem import draws
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.predict import young_clusters
from jaxcluster.demographics.survey.problem import galaxies
from jaxcluster.demographics.survey.survey import Survey
from jaxcluster.inference import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 60
_AXES = r"$\log_{10}$(mass / M$_\odot$)", r"$\log_{10}$(age / yr)"


def plot_photometry(
    like: Survey | Likelihood,
    population: Fit | Galaxy | Population,
    axes: Sequence[Sequence["Axes"]] | np.ndarray | None = None,
    *,
    completeness: Further = None,
    extinction: Distribution | None = None,
) -> np.ndarray:
    """Histograms of each field's absolute magnitudes and neighbouring colours, with the population's prediction.

    Args:
        like: The `Survey` or the `Likelihood` that was fitted.
        population: Its fit; or one model, a `Galaxy` for a `Survey` and a population for a `Likelihood`.
        axes: Where to draw: a row for each field and a column for each band. By default a new figure.
        completeness: For a `Likelihood` with `fit_completeness`: the further function, if it is not the fit's.
        extinction: Needed only for a loaded fit that held a distribution of a class of your own fixed.

    Returns:
        The Matplotlib axes.
    """
    shape = len(like.fields), max(len(field.photometry.bands) for field in like.fields)
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(*shape, figsize=(2.9 * shape[1], 2.8 * shape[0]), squeeze=False, layout="constrained")[1]
    panels = np.reshape(np.array(axes, dtype=object), shape)
    predictions = predict(0, like, population, completeness=completeness, extinction=extinction)
    for number, (row, field, predicted) in enumerate(zip(panels, like.fields, predictions, strict=True), start=1):
        observed, expected = (magnitude_and_colours(field, p) for p in (field.photometry, predicted))
        for ax, label in zip(row, observed, strict=False):
            _histogram(ax, observed[label], expected[label])
            ax.set_xlabel(f"{label} (mag)")
        for ax in row[len(observed) :]:
            ax.set_visible(False)
        row[0].set(yscale="log", ylabel="Clusters per bin" + (f", field {number}" if len(panels) > 1 else ""))
        row[0].set_ylim(bottom=0.5)
    panels[0, 0].legend(frameon=False, fontsize="small", loc="upper left")
    return panels


def plot_colours(
    like: Survey | Likelihood,
    population: Fit | Galaxy | Population,
    axes: Sequence[Sequence["Axes"]] | np.ndarray | None = None,
    *,
    extinction: Distribution | None = None,
) -> np.ndarray:
    """Colour-magnitude and colour-colour diagrams of all fields together: the data, the model and their difference.

    The model's row shows as many predicted clusters as were observed. The last row is observed minus predicted counts,
    in standard deviations.

    Args:
        like: The `Survey` or the `Likelihood` that was fitted.
        population: Its fit; or one model, a `Galaxy` for a `Survey` and a population for a `Likelihood`.
        axes: Where to draw: three rows, and a column for each colour. By default a new figure.
        extinction: Needed only for a loaded fit that held a distribution of a class of your own fixed.

    Returns:
        The Matplotlib axes.
    """
    values = pooled(like.fields, predict(0, like, population, extinction=extinction))
    each = (pairwise(magnitude_and_colours(field, field.photometry)) for field in like.fields)
    if not (pairs := list(dict.fromkeys(pair for own in each for pair in own))):
        raise ValueError("Colours need at least two bands.")
    if axes is None:
        import matplotlib.pyplot as plt

        size = (3.1 * len(pairs) + 0.8, 8.4)
        axes = plt.subplots(3, len(pairs), figsize=size, squeeze=False, layout="constrained")[1]
    panels = np.reshape(np.array(axes, dtype=object), (3, len(pairs)))
    for column, (y, x) in zip(panels.T, pairs, strict=True):
        observed, predicted = (np.column_stack(pair) for pair in zip(values[x], values[y], strict=True))
        image = _compare(column, *(points[np.isfinite(points).all(axis=1)] for points in (observed, predicted)))
        for ax in column:
            ax.set(xlabel=f"{x} (mag)", ylabel=f"{y} (mag)")
    for ax, title in zip(panels[:, 0], ("Observed", "Predicted", "Difference"), strict=True):
        ax.set_title(title, loc="left", fontweight="bold")
    if image is not None:
        panels[2, -1].figure.colorbar(image, ax=panels[2, -1], label="Observed - predicted (standard deviations)")
    return panels


def _compare(column: Sequence["Axes"], observed: np.ndarray, predicted: np.ndarray) -> Any:
    """Draw one diagram's three panels from points (clusters, 2), and return the last one's image."""
    if min(len(observed), len(predicted)) < 2:
        return None
    low, high = np.quantile(observed, [0.005, 0.995], axis=0) + np.array([[-0.05], [0.05]])
    edges = np.linspace(low, high, 1 + int(np.clip(len(observed) ** 0.35, 4, 20))).T
    shown = np.random.default_rng(0).permutation(predicted)[: len(observed)]
    size = float(np.clip(4000 / len(observed), 1, 12))
    for ax, points, colour in zip(column, (observed, shown), ("black", COLOURS[0]), strict=False):
        ax.scatter(points[:, 0], points[:, 1], size, colour, linewidths=0, rasterized=True)
    counts, expected = (np.histogramdd(points, list(edges))[0] for points in (observed, predicted))
    # Anscombe's transform makes a Poisson count nearly normal, even a small one.
    deviation = 2 * (np.sqrt(counts + 3 / 8) - np.sqrt(expected * len(observed) / len(predicted) + 3 / 8))
    for ax in column:
        ax.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    return column[2].pcolormesh(*edges, deviation.T, cmap="RdBu_r", vmin=-4, vmax=4)


def _histogram(ax: "Axes", observed: np.ndarray, predicted: np.ndarray) -> None:
    observed, predicted = observed[np.isfinite(observed)], predicted[np.isfinite(predicted)]
    if not (observed.size and predicted.size):
        return
    span = np.quantile(observed, [0.003, 0.997])
    edges = np.histogram_bin_edges(observed, int(np.clip(np.sqrt(observed.size), 8, 30)), tuple(span))
    counts = np.histogram(observed, edges)[0]
    expected = np.histogram(predicted, edges)[0] * observed.size / predicted.size
    ax.stairs(expected, edges, fill=True, color="#9ECAE1", label="Predicted")
    ax.errorbar((edges[1:] + edges[:-1]) / 2, counts, np.sqrt(counts), fmt="k.", linewidth=0.8, label="Observed")


def plot_distributions(
    like: Survey | Likelihood,
    results: Mapping[str, Fit | Galaxy | Population],
    *,
    log_mass: tuple[float, float] = (3.5, 7.0),
    log_age: tuple[float, float] = (6.0, 8.5),
    extinction: Distribution | None = None,
    axes: Sequence["Axes"] | None = None,
) -> Sequence["Axes"]:
    """The mass function within `log_age` and the age distribution within `log_mass`, of all clusters, seen or not.

    Args:
        like: The `Survey` or the `Likelihood` that was fitted.
        results: Fits, which get 68% bands, or single models; under their labels. A survey's old component is left out.
        log_mass: The range of log10 solar masses over which the age distribution is summed.
        log_age: The range of log10 years over which the mass function is summed.
        extinction: Needed only for a loaded fit that held a distribution of a class of your own fixed.
        axes: Two to draw on. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    import matplotlib.pyplot as plt

    axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")[1] if axes is None else axes
    log_mass = in_unit(log_mass, "dex(solMass)", "log_mass")
    log_age = in_unit(log_age, "dex(yr)", "log_age")
    mass, age = (_centres(like.ranges[name], 80) for name in ("log_mass", "log_age"))
    young, heavy = (age > log_age[0]) & (age < log_age[1]), (mass > log_mass[0]) & (mass < log_mass[1])
    for k, (label, result) in enumerate(results.items()):
        density = _cluster_densities(like, result, mass, age, extinction)
        curves = (
            density[:, :, young].sum(axis=2) * (age[1] - age[0]),
            density[:, heavy].sum(axis=1) * (mass[1] - mass[0]),
        )
        for ax, x, curve in zip(axes, (mass, age), curves, strict=True):
            low, middle, high = np.percentile(curve, [16, 50, 84], axis=0)
            ax.fill_between(x, low, high, color=COLOURS[k % 5], alpha=0.25, linewidth=0)
            ax.plot(x, middle, color=COLOURS[k % 5], linestyle=("-", "--", ":", "-.")[k % 4], label=label)
    for ax, label, title in zip(
        axes, _AXES, ("log age {:g} to {:g}".format(*log_age), "log mass {:g} to {:g}".format(*log_mass)), strict=True
    ):
        ax.set(xlabel=label, ylabel=f"Clusters per dex, {title}", yscale="log")
        highest = max(np.max(line.get_ydata()) for line in ax.lines)
        ax.set_ylim(0.1, max(3 * highest, 1.0))
    axes[0].legend(fontsize="small")
    return axes


def _centres(limits: tuple[float, float], count: int) -> np.ndarray:
    return limits[0] + (limits[1] - limits[0]) * (np.arange(count) + 0.5) / count


def _density_and_seen(like: Likelihood, points: tuple, population: Population, further: Any) -> tuple[Array, Array]:
    return log_density(population, *points), like.observed_fraction(population, completeness=further)


_compiled_density_and_seen = short_running(_density_and_seen)


def _cluster_densities(
    like: Survey | Likelihood, result: Any, mass: np.ndarray, age: np.ndarray, extinction: Distribution | None
) -> np.ndarray:
    """dN / dlog M dlog T for each of some draws, (draws, masses, ages)."""
    if isinstance(like, Survey):
        return young_clusters(like, galaxies(like, result, _DRAWS // 2), mass, age)
    sizes, dust = np.array([len(field.photometry) for field in like.fields]), _centres(like.ranges["a_v"], 24)
    points = tuple(map(as_float, np.ix_(mass, age, dust)))
    # A fit's populations are sure to compile, and one of the user's own is not.
    evaluate = _compiled_density_and_seen if isinstance(result, Fit) else _density_and_seen
    densities = []
    for population, further, _ in draws(like, result, _DRAWS, extinction):
        ln_density, seen = (np.asarray(x, dtype=float) for x in evaluate(like, points, population, further))
        counts = np.exp(ln_density - ln_density.max()).sum(axis=2)
        total = np.sum(sizes / seen)
        densities.append(total * counts / counts.sum() / ((mass[1] - mass[0]) * (age[1] - age[0])))
    return np.array(densities)


def plot_clusters(posteriors: Posteriors, *, bars: int = 40, ax: "Axes | None" = None) -> "Axes":
    """Each cluster's median age and mass, coloured by its A_V.

    Args:
        posteriors: From `classify`.
        bars: How many of the clusters show their 68% intervals.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    ax, table = axes_or_new(ax, (6.5, 4.8)), posteriors.table.dropna(subset="log_age_50")
    size = float(np.clip(8000 / len(table), 1, 20))
    points = ax.scatter(table["log_age_50"], table["log_mass_50"], size, table["a_v_50"], linewidths=0, rasterized=True)
    some = table.iloc[np.linspace(0, len(table) - 1, min(bars, len(table))).astype(int)]
    x, y = (np.abs([some[f"{name}_{q}"] - some[f"{name}_50"] for q in (16, 84)]) for name in ("log_age", "log_mass"))
    ax.errorbar(some["log_age_50"], some["log_mass_50"], y, x, "none", ecolor="black", elinewidth=0.5)
    ax.figure.colorbar(points, ax=ax, label="$A_V$ (mag)")
    ax.set(xlabel=_AXES[1], ylabel=_AXES[0])
    return ax
