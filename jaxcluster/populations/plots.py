"""Colour-magnitude diagrams, with the fitted isochrones and the classified stars."""

from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array
from numpyro.distributions import Distribution

from jaxcluster._resolved.curves import curve, in_columns
from jaxcluster._resolved.diagram import Diagram
from jaxcluster._util import COLOURS, axes_or_new
from jaxcluster.inference import Fit
from jaxcluster.populations.classify import classify
from jaxcluster.populations.likelihood import Likelihood
from jaxcluster.populations.model import Cluster
from jaxcluster.populations.problem import clusters

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINES = ("-", "--", "-.", ":")


def plot_cmd(
    like: Likelihood,
    fit: Fit | Cluster | None = None,
    *,
    colour: str | tuple[str, str] | None = None,
    magnitude: str | None = None,
    imf: Distribution | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The stars, marked by what they most probably are, under the isochrones of a cluster or of a fit's best draw.

    Args:
        like: The stars.
        fit: From `fit`, or one `Cluster`. With None, only the stars are drawn.
        colour: Two of the catalogue's bands, or a column that is a colour. By default the first and the last.
        magnitude: The band on the vertical axis.
        imf: Needed only for a loaded fit whose mass function was of a class of your own.
        ax: Where to draw. By default a new figure.

    Returns:
        The Matplotlib axes.
    """
    diagram, mag = Diagram(like.bands, colour, magnitude), like._photometry()[0]
    ax = axes_or_new(ax, (5.5, 6.5))
    size, shown = float(np.clip(12_000 / len(like), 0.3, 12)), np.ones(len(like), bool)

    def scatter(rows: np.ndarray, label: str, **style: object) -> None:
        diagram.scatter(ax, mag[rows], label, **style)

    if fit is None:
        scatter(shown, "Stars", s=size, color="0.2", linewidths=0)
    else:
        table = classify(like, fit, draws=10, imf=imf)
        shown = table["p_member"].to_numpy() > 0.5
        binary = shown & (np.asarray(table.get("p_binary", 0)) > 0.5) & (np.asarray(table.get("mass_ratio", 0)) > 0.5)
        population = np.nan_to_num(table.filter(like="p_population").to_numpy()).argmax(axis=1)
        isochrones = np.asarray(_isochrones(like, clusters(fit, 1, imf)[0]))
        scatter(~shown, "Field", s=3 * size, color="0.55", marker="x", linewidths=0.6)
        for k, isochrone in enumerate(isochrones):
            name = f"Population {k}" if len(isochrones) > 1 else "Members"
            scatter(shown & ~binary & (population == k), name, s=size, color=COLOURS[k % 5], linewidths=0)
            label = f"Isochrone {k}" if len(isochrones) > 1 else "Isochrone"
            ax.plot(*diagram.project(isochrone), color="black", linewidth=0.7, linestyle=_LINES[k % 4], label=label)
        scatter(binary, "Binaries, q > 0.5", s=2.5 * size, facecolors="none", edgecolors=COLOURS[4], linewidths=0.6)
    return diagram.finish(ax, mag[shown] if shown.mean() > 0.5 else mag)


@eqx.filter_jit
def _isochrones(like: Likelihood, cluster: Cluster) -> Array:
    return jax.vmap(lambda one: in_columns(curve(like.grid, one).mag, like._recipe))(cluster._populations())
