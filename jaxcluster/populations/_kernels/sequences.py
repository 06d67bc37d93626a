"""A cluster's stars as straight pieces: one sequence for each population and mass ratio."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxcluster._resolved.curves import Recipe, curve, mass_ratios, spread, straighten
from jaxcluster._resolved.kernel import Pieces
from jaxcluster._util import as_float, safe_log
from jaxcluster.populations.model import Cluster
from jaxcluster.stellar import IsochroneGrid


class Sequences(NamedTuple):
    pieces: Pieces
    inside: Array
    # What each piece's stars are. The living companion of a white dwarf counts as a single star.
    population: Array
    mass_ratio: Array  # 0 for a single star
    mass: Array
    mass_step: Array


def sequences(grid: IsochroneGrid, cluster: Cluster, recipe: Recipe, ratios: int, normalise: bool) -> Sequences:
    """The pieces of every population: its single stars, and its binaries at `ratios` mass ratios."""
    ratio = as_float(np.append(0.0, mass_ratios(ratios)[0] if ratios else []))

    def build(number: Array, fraction: Array, population: dict[str, Array]) -> Sequences:
        single = curve(grid, population)
        stars = spread(single, cluster.imf, population["imf_tilt"], normalise, population.get("low_mass_tilt"))
        pieces = straighten(
            single,
            stars,
            recipe,
            ratios,
            population.get("binary_fraction", 1.0),
            population.get("a_v_scatter"),
            population.get("binary_tilt"),
            population.get("mass_ratio_tilt"),
        )
        mass, mass_step = stars.masses(single)
        widowed = single.widowed(mass + mass_step / 2, ratio[:, None])
        shining = jnp.where(widowed, ratio[:, None], 1.0)
        labels = number, jnp.where(widowed, 0.0, ratio[:, None]), shining * mass, shining * mass_step
        return Sequences(
            pieces._replace(log_density=pieces.log_density + safe_log(fraction)),
            single.inside[None],
            *(jnp.broadcast_to(x, (len(ratio), len(stars.tilt))).ravel() for x in labels),
        )

    each = jax.vmap(build)(jnp.arange(len(cluster.fractions)), cluster.fractions, cluster._populations())
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), each)
