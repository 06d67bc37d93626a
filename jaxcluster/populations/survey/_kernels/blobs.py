"""A cluster as a few hundred overlapping Gaussians in the catalogue's columns.

Each piece of a thinned isochrone becomes a Gaussian that is drawn out along it. A binary's is drawn out along its
range of mass ratios too. Neighbours overlap enough for their sum to be smooth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxcluster._resolved.curves import Companions, Curve, Recipe, _blended, curve, in_columns, spread
from jaxcluster._resolved.laws import binary_share, mass_ratio_cdf
from jaxcluster._util import as_float
from jaxcluster.populations import stragglers
from jaxcluster.populations.model import Cluster
from jaxcluster.stellar.thinning import ThinGrid

# A Gaussian's standard deviation, over the length of what it stands for.
_ALONG_MASS = 0.55  # leaves a ripple of 0.5% along the isochrone
_ALONG_RATIO = 0.4
# Lighter companions than the first add no light. At the last, a giant's companion is still no giant.
RATIO_EDGES = np.array([0.2, 0.48, 0.67, 0.83, 0.98])
_RATIO_SHARES = np.append(RATIO_EDGES[:-1], 1.0)


class Blobs(NamedTuple):
    """The Gaussians, and what the stars of each are.

    Attributes:
        count: Each one's share of the cluster's stars.
        mean: Its centre.
        along_mass, along_ratio: Its shifts by one standard deviation, as the mass and the mass ratio change.
        model_scatter: The same, for the scatter of real stars about the isochrone.
        dust: The change of the mean with A_V.
        mass, ratio: The primary's mass and the mass ratio, at the centre.
        mass_shift, ratio_shift: Their changes with `along_mass` and `along_ratio`.
        binary: The share of its stars that have a companion.
        straggler: 1 for blue stragglers, and otherwise 0.
    """

    count: Float[Array, " blobs"]
    mean: Float[Array, "blobs columns"]
    along_mass: Float[Array, "blobs columns"]
    along_ratio: Float[Array, "blobs columns"]
    model_scatter: Float[Array, "blobs columns"]
    dust: Float[Array, "blobs columns"]
    mass: Float[Array, " blobs"]
    mass_shift: Float[Array, " blobs"]
    ratio: Float[Array, " blobs"]
    ratio_shift: Float[Array, " blobs"]
    binary: Float[Array, " blobs"]
    straggler: Float[Array, " blobs"]


_VECTORS = ("mean", "along_mass", "along_ratio", "model_scatter", "dust")


def blobs(thin: ThinGrid, cluster: Cluster, recipe: Recipe) -> tuple[Blobs, Array]:
    """Those of a cluster of one population, and whether it lies within the grid."""
    population = {name: values[0] for name, values in cluster._populations().items()}
    single = curve(thin, population)  # type: ignore[arg-type]
    if single.scatter is None:
        single = single._replace(scatter=jnp.zeros_like(single.mag))
    primaries = spread(single, cluster.imf, population["imf_tilt"], True, population.get("low_mass_tilt"))
    counts = jnp.exp(primaries.log_counts())

    paired = binary_share(_middle(single.mass), population.get("binary_fraction", 0.0), population.get("binary_tilt"))
    lighter = mass_ratio_cdf(as_float(_RATIO_SHARES), population.get("mass_ratio_tilt"))
    parts = [_singles(single, counts, paired, lighter[0])]
    if cluster.binary_fraction is not None:
        parts.append(_binaries(single, counts * paired, jnp.diff(lighter)))
    if cluster.straggler_fraction is not None:
        number = cluster.straggler_fraction * stragglers.parents(single.mass, counts)
        parts.append(_stragglers(stragglers.stragglers(thin, population), number))

    whole = jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)
    return whole._replace(**{name: in_columns(getattr(whole, name), recipe) for name in _VECTORS}), single.inside


def _filled(count: Array, mean: Array, **given: Array) -> Blobs:
    """Blobs in the grid's bands, on one axis. Whatever is not given is 0."""
    given |= {"count": count, "mean": mean}

    def flat(name: str) -> Array:
        shape = mean.shape if name in _VECTORS else count.shape
        return jnp.broadcast_to(given.get(name, 0.0), shape).reshape(count.size, *shape[count.ndim :])

    return Blobs(*map(flat, Blobs._fields))


def _middle(values: Array, axis: int = 0) -> Array:
    """The means of neighbours."""
    return jax.lax.slice_in_dim(values, 1, None, axis=axis) - jnp.diff(values, axis=axis) / 2


def _singles(single: Curve, counts: Array, paired: Array, unseen_share: Array) -> Blobs:
    """Single stars, with the binaries whose companions are too light to be seen."""
    assert single.scatter is not None
    share = 1 - paired * (1 - unseen_share)
    binary = paired * unseen_share / jnp.maximum(share, 1e-9)
    return _filled(
        counts * share,
        _middle(single.mag),
        along_mass=_ALONG_MASS * jnp.diff(single.mag, axis=0),
        model_scatter=_middle(single.scatter),
        dust=_middle(single.dust),
        mass=_middle(single.mass),
        mass_shift=_ALONG_MASS * single.mass_step,
        ratio=binary * RATIO_EDGES[0] / 2,
        binary=binary,
    )


def _binaries(single: Curve, counts: Array, ratio_shares: Array) -> Blobs:
    """Binaries lie in a broad band, so one blob serves for two pieces of isochrone. Arrays are (ratios, pieces)."""
    assert single.scatter is not None
    mass, primary = single.mass[::2], single.mag[::2]
    companions = Companions.of(single, as_float(RATIO_EDGES)[:, None] * mass)
    flux_ratio = companions.flux_ratio(primary, companions.take(single.mag))
    corners = _blended(primary, flux_ratio)
    at_each_mass = _middle(corners, axis=0)
    at_each_ratio = _middle(corners, axis=1)

    # The two stars scatter independently, and by about as much.
    own_light = _middle(_middle(1 / (1 + flux_ratio), axis=0), axis=1)
    averaging = jnp.sqrt(own_light**2 + (1 - own_light) ** 2)
    return _filled(
        ratio_shares[:, None] * (counts[::2] + counts[1::2]),
        _middle(at_each_mass, axis=1),
        along_mass=_ALONG_MASS * jnp.diff(at_each_mass, axis=1),
        along_ratio=_ALONG_RATIO * jnp.diff(at_each_ratio, axis=0),
        model_scatter=averaging * single.scatter[1::2],
        dust=single.dust[1::2],
        mass=_middle(mass),
        mass_shift=_ALONG_MASS * jnp.diff(mass),
        ratio=_middle(as_float(RATIO_EDGES))[:, None],
        ratio_shift=as_float(_ALONG_RATIO * np.diff(RATIO_EDGES))[:, None],
        binary=as_float(1.0),
    )


def _stragglers(groups: stragglers.Stragglers, number: Array) -> Blobs:
    return _filled(
        number * as_float(stragglers.SHARES),
        groups.mag,
        along_mass=groups.shifts[0],
        model_scatter=groups.shifts[1],
        dust=groups.dust,
        mass=groups.mass,
        mass_shift=groups.mass_shift,
        straggler=as_float(1.0),
    )
