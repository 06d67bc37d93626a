"""One field of a survey: its catalogue, distance and completeness."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float

from jaxcluster._padding import padded_size
from jaxcluster._units import in_unit
from jaxcluster._util import as_float
from jaxcluster.bands import columns
from jaxcluster.completeness import Completeness
from jaxcluster.demographics.library import Library
from jaxcluster.photometry import Photometry

_BATCH = 16384
ADD_BAND = "Simulate the library from a grid that has it."


def _modulus(value: float) -> float:
    return float(in_unit(value, "mag", "distance_modulus"))


class Field(eqx.Module):
    """A catalogue with one distance and one completeness function.

    Attributes:
        photometry: The clusters, corrected for foreground dust.
        completeness: In the same magnitudes as `photometry`. None means that no cluster is ever missed.
        distance_modulus: In magnitudes, and subtracted from both; leave it at 0 if they are absolute.
        fit_completeness: Prepare for a further function in the same band, whose parameters can be fitted.
            `completeness` must then be a cut on observed magnitudes in one band. A `Survey` needs no such notice.
        measured_completeness: A function of true magnitudes that multiplies `completeness`, which is then usually
            a cut: what tests with artificial clusters give, in any number of bands.

    Example:
        ```python
        field = dg.Field(phot, jc.completeness.HardCut("ACS_F555W", 23.98), distance_modulus=29.98)
        ```
    """

    photometry: Photometry
    completeness: Completeness | None = None
    distance_modulus: float = eqx.field(default=0.0, converter=_modulus, static=True)
    fit_completeness: bool = eqx.field(default=False, converter=bool, static=True, kw_only=True)
    measured_completeness: Completeness | None = eqx.field(default=None, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.photometry, Photometry):
            raise TypeError(f"A field needs jaxcluster.Photometry, not {type(self.photometry).__name__}.")
        if not all(isinstance(x, Completeness | None) for x in (self.completeness, self.measured_completeness)):
            raise TypeError("completeness must come from jaxcluster.completeness; wrap your own in Function.")
        if self.measured_completeness is not None and self.measured_completeness.on != "true":
            raise ValueError('measured_completeness acts on true magnitudes, so build it with on="true".')
        cut = self.completeness
        if self.fit_completeness and (cut is None or cut.on != "observed" or len(cut.bands) > 1):
            raise ValueError(
                "To fit the completeness, give a HardCut on observed magnitudes, in the band that it is in."
            )
        if not math.isfinite(self.distance_modulus):
            raise ValueError(f"The distance modulus must be finite, not {self.distance_modulus}.")


def ids_of(fields: Sequence[Field]) -> np.ndarray:
    """Each cluster's name, or else its row number from 1 in its own field. If any is a name, all are strings."""
    return np.array([name for field in fields for name in field.photometry.ids or range(1, len(field.photometry) + 1)])


class Selection(NamedTuple):
    """The completeness, as it enters the likelihood.

    On observed magnitudes the chance that a library cluster is catalogued depends on the errors. It is
    tabulated at a few levels of error, between which each observed cluster's normalisation is interpolated.
    """

    library: Float[np.ndarray, "library levels"]
    interpolation: Float[np.ndarray, "clusters levels"]
    observed: Float[np.ndarray, " clusters"]  # the completeness at each cluster, or 1 on true magnitudes
    widths: Float[np.ndarray, " levels"] | None = None  # of the kernel, in the first band of the cut


def make_selection(field: Field, library: Library, width: Float[np.ndarray, "clusters bands"]) -> Selection:
    """`width` is the kernel's: the errors and the bandwidth in quadrature."""
    completeness, phot, ones = field.completeness, field.photometry, np.ones(len(field.photometry))
    if completeness is None:
        return Selection(np.ones((len(library), 1), np.float32), ones[:, None], ones)
    true = library.mag[:, columns(completeness.bands, library.bands, "library", ADD_BAND)] + field.distance_modulus
    if completeness.on == "true":
        return Selection(in_batches(completeness, true)[:, None], ones[:, None], ones)

    judged = columns(completeness.bands, phot.bands, "catalogue", "A cut on observed magnitudes needs it.")
    if (unmeasured := np.flatnonzero(np.isnan(phot.mag[:, judged]).any(axis=1))).size:
        raise ValueError(
            f"{unmeasured.size} clusters, the first in row {unmeasured[0]}, are not measured in "
            f"{' and '.join(completeness.bands)}, by which the catalogue is selected. Remove them with select()."
        )
    # With several bands, a cluster's errors are taken to be the typical ones times a common factor.
    ln_width = np.log(width[:, judged])
    typical = np.median(ln_width, axis=0)
    levels, interpolation = _levels((ln_width - typical).mean(axis=1))
    chance = np.stack([_blurred(completeness, true, np.exp(typical + level)) for level in levels], axis=1)
    return Selection(chance, interpolation, in_batches(completeness, phot.mag[:, judged]), np.exp(typical[0] + levels))


def measured_chance(field: Field, library: Library) -> Float[np.ndarray, " library"]:
    """The field's `measured_completeness` for each of the library's clusters, or 1."""
    if (function := field.measured_completeness) is None:
        return np.ones(len(library), np.float32)
    judged = columns(function.bands, library.bands, "library", ADD_BAND)
    return in_batches(function, library.mag[:, judged] + field.distance_modulus)


def in_batches(function: Completeness, mag: Float[np.ndarray, "clusters bands"]) -> Float[np.ndarray, " clusters"]:
    """In batches of one shape. A user's function may be a network, which would not fit in memory for a library."""
    batches = (np.resize(mag[start : start + _BATCH], (_BATCH, mag.shape[1])) for start in range(0, len(mag), _BATCH))
    return np.concatenate([np.zeros(0, np.float32), *(_checked(function(*batch.T)) for batch in batches)])[: len(mag)]


def _checked(chance: jax.Array) -> np.ndarray:
    values = np.asarray(chance)
    if not (values.min() >= 0 and values.max() <= 1 + 1e-4):
        raise ValueError(f"Completeness must lie between 0 and 1, but runs from {values.min()} to {values.max()}.")
    return values


def _levels(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points that span `x`, and the matrix that interpolates from them to it."""
    from scipy.interpolate import BarycentricInterpolator  # here, since it is slow to import

    if np.ptp(x) < 1e-6:
        return x[:1], np.ones((x.size, 1))
    count = min(math.ceil(3 + 2.5 * np.ptp(x)), 16)
    levels = x.min() + np.ptp(x) * (1 + np.polynomial.chebyshev.chebpts2(count)) / 2
    return levels, BarycentricInterpolator(levels, np.eye(count), rng=0)(x)


@jax.jit
def _blur(completeness: Completeness, mag: jax.Array, sigma: jax.Array) -> jax.Array:
    return completeness._blurred(mag, sigma)


def _blurred(completeness: Completeness, mag: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    if mag.shape[1] > 1:
        return _checked(_blur(completeness, as_float(mag), as_float(sigma)))
    # In one band a fine table is far shorter than the library.
    step = max(sigma[0] / 50, 1e-4)
    position = (mag[:, 0] - mag.min()) / step
    table = mag.min() + step * np.arange(padded_size(math.ceil(position.max()) + 2, least=_BATCH))
    chance = _checked(_blur(completeness, as_float(table[:, None]), as_float(sigma)))
    left = position.astype(np.int32)
    return (chance[left] + (position - left) * np.diff(chance)[left]).astype(chance.dtype)
