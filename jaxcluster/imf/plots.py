"""Predicted mass functions, with the observed one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import ArrayLike

from jaxcluster.imf.masses import checked
from jaxcluster.imf.prediction import Prediction, Stage

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BIN = 0.2  # dex


def plot_mass_function(
    prediction: Prediction,
    masses: ArrayLike,
    *,
    initial: ArrayLike | None = None,
    level: float = 0.95,
    axes: Sequence["Axes"] | np.ndarray | None = None,
) -> np.ndarray:
    """The predicted initial and observed mass functions, as medians and bands.

    Args:
        prediction: From `predict`.
        masses: The catalogue in solar masses, drawn over the observed one.
        initial: A mock's true birth masses, drawn over the initial one.
        level: The share of predicted clusters that the band holds in each bin.
        axes: Two to draw on. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    masses, born = checked(masses, 1), None if initial is None else checked(initial, 1)
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 2, figsize=(9, 3.6), sharex=True, sharey=True, layout="constrained")[1]
    panels = np.reshape(np.array(axes, dtype=object), 2)
    typical = np.median([(m.min(), m.max()) for m in prediction.initial if len(m)], axis=0)
    span = np.log10(np.concatenate([typical, masses, [] if born is None else born])) / _BIN
    edges = 10 ** (_BIN * np.arange(np.floor(span.min() - 1e-6), np.ceil(span.max() + 1e-6) + 1))
    stages: tuple[Stage, Stage] = "initial", "observed"
    for ax, stage, stars, label in zip(panels, stages, (born, masses), ("True", "Catalogue"), strict=True):
        low, median, high = prediction.band(stage, edges, level)
        ax.stairs(high, edges, baseline=low, fill=True, color="#C6DBEF", label=f"{level:.0%} of predictions")
        ax.stairs(median, edges, baseline=None, color="#2171B5", label="Median")
        if stars is not None:
            ax.plot(np.sqrt(edges[1:] * edges[:-1]), np.histogram(stars, edges)[0] / _BIN, "k.", label=label)
        ax.set(xscale="log", yscale="log", xlabel=r"Mass ($M_\odot$)", title=f"{stage.capitalize()} mass function")
        ax.legend(frameon=False, fontsize="small", loc="upper right")
    top = max(ax.dataLim.y1 for ax in panels)
    for ax in panels:
        ax.set_ylim(0.5 / _BIN, 4 * top)
    panels[0].set_ylabel("Stars per dex")
    return panels
