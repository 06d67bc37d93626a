"""The figure of a cluster's members among the stars of their frame."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxcluster._util import COLOURS
from jaxcluster.photometry import Photometry
from jaxcluster.populations.membership import _king, _sphere
from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._stars import Stars, magnitudes, prepare
from jaxcluster.populations.membership.result import Membership

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection

_LEAST_COLOURED = 0.1  # a star with a lower probability is drawn in grey


def plot_membership(
    photometry: Photometry, membership: Membership, *, axes: "Sequence[Axes] | None" = None
) -> list["Axes"]:
    """The members on the sky, in proper motion and in parallax, and their radial profile under the King fit.

    Args:
        photometry: The catalogue that was given to `find_members`.
        membership: Its result.
        axes: Four to draw on. By default those of a new figure.

    Returns:
        The four Matplotlib axes.

    Example:
        ```python
        axes = populations.plot_membership(phot, populations.find_members(phot))
        axes[0].figure.savefig("members.png")
        ```
    """
    import matplotlib.pyplot as plt  # here, since it is slow to import

    if len(photometry) != len(membership.probability):
        raise ValueError(
            f"The membership is of {len(membership.probability)} stars, and this catalogue has {len(photometry)}. "
            "Give the catalogue that find_members was given."
        )
    given = plt.subplots(2, 2, figsize=(10, 8.5), layout="constrained")[1] if axes is None else axes
    panels = list(np.array(given, dtype=object).flat)
    if len(panels) != 4:
        raise ValueError(f"plot_membership needs four axes, not {len(panels)}.")
    sky, motion, parallax, profile = panels
    stars, frame = prepare(photometry)
    probability = membership.probability[stars.row]
    middle = {name: float(np.median(draws)) for name, draws in membership.samples.items()}
    centre = _sphere.direction(middle["ra"], middle["dec"])

    _draw_sky(sky, stars, probability, centre, middle, membership.others)

    pmra, pmdec = np.asarray(photometry.proper_motion)[stars.row].T
    points = _scatter(motion, pmra, pmdec, probability)
    motion.set(xlabel=r"$\mu_\alpha \cos\delta$ (mas/yr)", xlim=_limits(pmra, probability))
    motion.set(ylabel=r"$\mu_\delta$ (mas/yr)", ylim=_limits(pmdec, probability))
    motion.figure.colorbar(points, ax=motion, label="Probability of membership")

    band, magnitude = magnitudes(photometry)
    _scatter(parallax, magnitude[stars.row], stars.astrometry[0], probability)
    parallax.axhline(middle["parallax"], color=COLOURS[1], linewidth=0.8)
    parallax.set(xlabel=f"{band} (mag)", ylabel="Parallax (mas)", ylim=_limits(stars.astrometry[0], probability))

    _draw_profile(profile, stars, frame, probability, centre, membership.samples)
    return panels


def _scatter(ax: "Axes", x: np.ndarray, y: np.ndarray, probability: np.ndarray) -> "PathCollection":
    """Field stars in grey, and over them the others by their probability."""
    field = probability < _LEAST_COLOURED
    size = np.clip(10_000 / len(x), 0.3, 8)
    ax.scatter(x[field], y[field], s=size, color="0.65", linewidths=0, rasterized=True)
    order = np.argsort(probability)[field.sum() :]
    size = np.clip(4000 / len(order), 1, 14)
    return ax.scatter(x[order], y[order], s=size, c=probability[order], cmap="viridis_r", vmin=0, vmax=1, linewidths=0)


def _limits(values: np.ndarray, probability: np.ndarray) -> tuple[float, float]:
    """A range that holds the members and the bulk of the field."""
    members = values[probability >= min(0.5, probability.max())]
    shown = np.concatenate([members, np.percentile(values, [10, 90])])
    margin = 0.15 * np.ptp(shown) + 0.01
    return shown.min() - margin, shown.max() + margin


def _draw_sky(
    ax: "Axes", stars: Stars, probability: np.ndarray, centre: np.ndarray, middle: dict[str, float], others: np.ndarray
) -> None:
    plane = _sphere.Plane(centre)
    east, north = np.degrees(plane.project(stars.direction))
    _scatter(ax, east, north, probability)
    turn = np.linspace(0, 2 * np.pi, 200)
    for name, style in (("core", "-"), ("tidal", "--")):
        x, y = np.degrees(_chord(middle[f"{name}_radius"])) * np.array([np.cos(turn), np.sin(turn)])
        label = f"{name.capitalize()} radius"
        ax.plot(x, y, style, color=COLOURS[1], linewidth=1, label=label)
    if len(others):
        x, y = np.degrees(plane.project(_sphere.direction(*others.T)))
        ax.plot(x, y, "x", color="black", label="Other clusters")
    ax.set(xlim=(east.max(), east.min()), ylim=(north.min(), north.max()), aspect="equal", title=_sphere.place(centre))
    ax.set(xlabel="East of the centre (deg)", ylabel="North of the centre (deg)")
    ax.legend(loc="lower right", fontsize="small")


def _draw_profile(
    ax: "Axes", stars: Stars, frame: Frame, probability: np.ndarray, centre: np.ndarray, samples: dict[str, np.ndarray]
) -> None:
    """Members per square degree in rings, counting only the part of each ring that is in the frame."""
    radius = np.sqrt(_sphere.chord_squared(centre, stars.direction))
    innermost = np.quantile(radius, min(8 / probability.sum(), 0.3), weights=probability, method="inverted_cdf")
    rings = int(np.clip(np.sqrt(probability.sum()), 4, 14))
    edges = np.append(0, np.geomspace(max(innermost, 1e-4 * radius.max()), radius.max(), rings))
    squared, turns = frame.edge_from(centre)
    square_degree = np.radians(1) ** 2
    areas = np.diff(np.pi * np.minimum.outer(edges**2, squared) @ turns) / square_degree
    middles = _sphere.degrees(np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2))

    members = np.histogram(radius, edges, weights=probability)[0]
    field = np.histogram(radius, edges, weights=1 - probability)[0]
    seen = members > 0.5
    density, error = (members / areas)[seen], (np.sqrt(members) / areas)[seen]
    ax.errorbar(middles[seen], density, error, fmt="o", markersize=4, color=COLOURS[0], label="Members")
    if (seen := field > 0.5).any():
        ax.plot(middles[seen], (field / areas)[seen], "s", markersize=3, color="0.6", label="Field")

    radii = np.geomspace(edges[1] / 2, edges[-1], 100)
    core, tidal = _chord(samples["core_radius"]), _chord(samples["tidal_radius"])
    in_frame = samples["share_in_frame"] * _king.enclosed(tidal**2, core, tidal)
    king = _king.density(radii[:, None] ** 2, core, tidal) / in_frame
    whole = (1 - samples["corona_share"]) * king + samples["corona_share"] / frame.area
    low, median, high = np.percentile(samples["members"] * whole * square_degree, [16, 50, 84], axis=1)
    ax.plot(_sphere.degrees(radii), median, color=COLOURS[1], label="King profile and corona, 68% band")
    ax.fill_between(_sphere.degrees(radii), low, high, color=COLOURS[1], alpha=0.25, linewidth=0)
    ax.set(xscale="log", yscale="log", xlabel="Radius (deg)", ylabel="Stars per square degree")
    ax.set_ylim(bottom=density.min() / 5)
    ax.xaxis.set_minor_formatter("")
    ax.legend(loc="lower left", fontsize="small")


def _chord(degrees: np.ndarray | float) -> np.ndarray:
    return 2 * np.sin(np.radians(degrees) / 2)
