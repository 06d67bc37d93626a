"""A likelihood with further clusters of no weight, so that a second catalogue reuses the first one's programs."""

import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxcluster._padding import Padded, padded_rows, repeat_last, replaced
from jaxcluster._util import as_float
from jaxcluster.demographics._kernels.field_setup import PreparedField
from jaxcluster.demographics._kernels.tiles import GROUP
from jaxcluster.demographics.field import Field
from jaxcluster.demographics.likelihood import Likelihood, log_poisson_about, poisson_peak


class PaddedLikelihood(Padded):
    """Each field has copies of its last cluster. On the fast path it holds no library."""

    _count: Array
    _peak: Array

    def __init__(self, like: Likelihood) -> None:
        counts = [len(field.photometry) for field in like.fields]
        sizes = [padded_rows(count) for count in counts]
        prepared = tuple(_longer(f, size, like.method) for f, size in zip(like._prepared, sizes, strict=True))
        twin = replaced(like, fields=tuple(map(_outline, like.fields)), _prepared=prepared)
        real = [np.arange(size) < count for count, size in zip(counts, sizes, strict=True)]
        super().__init__(like, twin, np.concatenate(real))
        count = np.array(len(like), dtype=float)
        self._count, self._peak = as_float(count), as_float(np.asarray(poisson_peak(count)))

    @property
    def fields(self) -> tuple[Field, ...]:
        """They say only which completeness is fitted."""
        return self.like.fields

    def log_prob_count(self, n_expected: Array) -> Array:
        """The Poisson term of all fields together."""
        return log_poisson_about(n_expected, self._count, self._peak)


def _outline(field: Field) -> Field:
    cut = field.completeness if field.fit_completeness else None
    return replaced(field, photometry=None, completeness=cut, distance_modulus=0.0, measured_completeness=None)


def _longer(field: PreparedField, size: int, method: str) -> PreparedField:
    """With `size` clusters, and groups enough for them. It keeps only what the `method` needs."""

    def repeated(tree: Any, rows: int) -> Any:
        return jax.tree.map(lambda x: jax.device_put(repeat_last(x, rows)), tree)

    groups = math.ceil(size / GROUP)
    exact, blocks = None, None
    if method == "fast" and field.blocks is not None:
        blocks = field.blocks._replace(log_scale=repeated(field.blocks.log_scale, groups))
    else:
        exact = field.exact._replace(groups=repeated(field.exact.groups, groups))
    axis = None if field.axis is None else replaced(field.axis, mag=repeated(field.axis.mag, size))
    clusters = repeated(field.clusters, size)
    return replaced(field, clusters=clusters, exact=exact, blocks=blocks, axis=axis, nearest_chi2=None)
