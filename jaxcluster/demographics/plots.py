"""Observed against predicted magnitudes and colours."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np

from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import Population
from jaxcluster.demographics.predict import magnitude_and_colours, predict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_photometry(
    like: Likelihood, population: Population, axes: Sequence[Sequence["Axes"]] | np.ndarray | None = None
) -> np.ndarray:
    """Histograms of each field's absolute magnitudes and neighbouring colours, with the population's prediction.

    Args:
        axes: Where to draw: a row for each field and a column for each band. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    shape = len(like.fields), max(len(field.photometry.bands) for field in like.fields)
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(*shape, figsize=(2.9 * shape[1], 2.8 * shape[0]), squeeze=False, layout="constrained")[1]
    panels = np.reshape(np.array(axes, dtype=object), shape)
    predictions = predict(jax.random.key(0), like, population)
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
