"""The part of a `Survey` that is compiled. Its shapes don't depend on the number of stars, up to 1,024."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from jaxcluster._resolved.curves import Recipe
from jaxcluster.populations.model import Cluster
from jaxcluster.populations.parallaxes import MeanParallax
from jaxcluster.populations.survey._kernels.blobs import Blobs, blobs
from jaxcluster.populations.survey._kernels.pairs import Pairs, Stars, Triangle, blob_covariance, dot
from jaxcluster.stellar import IsochroneGrid
from jaxcluster.stellar.thinning import ThinGrid

_LEAST_SEEN = 1e-10  # the share of a cluster's stars below which it counts as invisible
_LEAST_DENSITY = 1e-30
_RECORDED_BLOCKS = 64  # the fewest, in the digest of a checkpoint of format version 2

# The columns of `Diagram.moments`. All but the first are multiplied by the first.
MOMENTS = ("p_member", "p_straggler", "p_binary", "mass", "mass_squared", "mass_ratio", "mass_ratio_squared")


class _Model(NamedTuple):
    """A cluster as the catalogue would show it. Its blobs' weights add up to 1 within the magnitude limits."""

    blobs: Blobs
    covariance: Triangle
    observed_fraction: Array
    possible: Array


class Diagram(eqx.Module):
    """The stars of a colour-magnitude diagram, its limits, and the isochrones.

    Attributes:
        thin: The isochrones.
        stars: Those within the limits.
        parallax: The cluster's, if it is known.
        limits: The bright and the faint limit.
        limit_variance: That of a typical star's magnitude at the faint limit.
        usual_membership: For a cluster that has none of its own.
        limit_column: The column of the limits.
        recipe: How the columns follow from the grid's bands.
    """

    thin: ThinGrid
    stars: Stars
    parallax: MeanParallax | None
    limits: Float[Array, " 2"]
    limit_variance: Array
    usual_membership: Array
    limit_column: int = eqx.field(static=True)
    recipe: Recipe = eqx.field(static=True)
    _in_step: ClassVar[int] = 16  # points that a sampler should interleave, since each step of one is so short

    @property
    def grid(self) -> IsochroneGrid:
        return self.thin.grid

    def _as_recorded(self) -> "Diagram":
        """As a checkpoint knows it."""
        return eqx.tree_at(lambda diagram: diagram.stars, self, self.stars.repadded(_RECORDED_BLOCKS))

    def log_prob(self, cluster: Cluster) -> Float[Array, " padded"]:
        """Each star's term, with an equal share of the term of the cluster's parallax. It is 0 for padding."""
        model = self._model(cluster)
        shared: Array | float = 0.0
        if self.parallax is not None:
            shared = self.parallax.log_prob(cluster.distance_modulus.reshape(())) / self.stars.present.sum()

        def of_block(block: Stars) -> Array:
            pairs = Pairs(block, model.blobs.mean, model.covariance)
            as_member, as_other = self._weights(block, cluster)
            density = as_member * jnp.matmul(model.blobs.weight, pairs.height, precision="highest") + as_other
            log_density = jnp.where(model.possible, jnp.log(density) + shared, -jnp.inf)
            return jnp.where(block.present, log_density, 0.0)

        return self.stars.map(of_block)

    def observed_fraction(self, cluster: Cluster) -> Array:
        """The share of the cluster's stars that lie within the limits."""
        model = self._model(cluster)
        return jnp.where(model.possible, model.observed_fraction, 0.0)

    def moments(self, cluster: Cluster) -> Float[Array, "padded moments"]:
        """What each star is: its `MOMENTS`."""
        model = self._model(cluster)
        each = model.blobs

        def of_block(block: Stars) -> Array:
            pairs = Pairs(block, each.mean, model.covariance)
            as_member, as_other = self._weights(block, cluster)
            chance = as_member * pairs.height * each.weight[:, None]
            chance /= chance.sum(axis=0) + as_other
            mass = _two_moments(pairs, each.mass, each.mass_shift, each.along_mass)
            ratio = _two_moments(pairs, each.ratio, each.ratio_shift, each.along_ratio)
            values = 1.0, each.straggler[:, None], each.binary[:, None], *mass, *ratio
            return jnp.stack([(chance * value).sum(axis=0) for value in values], axis=1)

        return self.stars.map(of_block)

    def _model(self, cluster: Cluster) -> _Model:
        each, inside = blobs(self.thin, cluster, self.recipe)
        covariance = blob_covariance(each, cluster)
        width = jnp.sqrt(covariance[self.limit_column][-1] + self.limit_variance)
        too_bright, bright_enough = ndtr((self.limits[:, None] - each.mean[self.limit_column]) / width)
        seen = jnp.sum(each.weight * (bright_enough - too_bright))
        possible = inside & jnp.array(list(cluster._possible().values())).all() & (seen > _LEAST_SEEN)
        normalised = each._replace(weight=each.weight / jnp.where(possible, seen, 1.0))
        return _Model(normalised, covariance, seen / each.weight.sum(), possible)

    def _weights(self, block: Stars, cluster: Cluster) -> tuple[Array, Array]:
        """A star's density is the first times its sum over blobs, plus the second."""
        follows_isochrone = self.usual_membership if cluster.membership is None else cluster.membership
        stray = block.prior * (1 - follows_isochrone) * block.stray
        return block.prior * follows_isochrone * block.scale, stray + (1 - block.prior) * block.field + _LEAST_DENSITY


def _two_moments(pairs: Pairs, centre: Array, shift: Array, direction: Array) -> tuple[Array, Array]:
    """The mean and mean square of a quantity that changes by `shift` as a blob's stars move by `direction`."""
    whitened = pairs.whitened(list(direction[..., None]))
    mean = centre[:, None] + shift[:, None] * dot(whitened, pairs.residual)
    return mean, mean**2 + shift[:, None] ** 2 * jnp.maximum(1 - dot(whitened, whitened), 0.0)
