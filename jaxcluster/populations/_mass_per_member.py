"""The mass of a cluster for each of its catalogued members."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxcluster.distributions.power_law import log_exprel
from jaxcluster.populations._kernels.sequences import sequences
from jaxcluster.populations.likelihood import Likelihood
from jaxcluster.populations.model import Cluster


@eqx.filter_jit
def mass_per_member(like: Likelihood, cluster: Cluster) -> Array:
    """The solar masses in the whole cluster for each member that is catalogued.

    It counts the initial masses of the stars on the isochrones and of their companions, whether they are seen or not.
    """
    stars = sequences(like.grid, cluster, like._recipe, like.mass_ratios * like.binaries, like.normalise)
    counts = jnp.exp(stars.pieces.log_density + log_exprel(stars.pieces.tilt))
    mass = (stars.mass + stars.mass_step / 2) * (1 + stars.mass_ratio)
    return jnp.sum(counts * mass) / like._terms(cluster).seen.sum()
