"""A library's clusters, drawn from a population and observed as a field's catalogue was."""

from typing import Any, NamedTuple

import numpy as np

from jaxcluster._devices import whole
from jaxcluster.bands import columns
from jaxcluster.completeness import Completeness
from jaxcluster.demographics._kernels.field_setup import with_limits
from jaxcluster.demographics._kernels.tiles import TILE
from jaxcluster.demographics.likelihood import Likelihood
from jaxcluster.demographics.model import Population
from jaxcluster.photometry import Photometry

_NEIGHBOURS = 20
_MAX_ROUNDS = 1000


class Draw(NamedTuple):
    """What `Likelihood.log_prob` takes."""

    population: Population
    completeness: Any = None
    outlier_fraction: Any = 0.0


def observe_fields(rng: np.random.Generator, like: Likelihood, draw: Draw, size: int) -> list[Photometry]:
    """`size` clusters for each field."""
    further = like._further(draw.completeness)
    return [_observe_field(rng, like, number, draw.population, size, own) for number, own in enumerate(further)]


def _observe_field(
    rng: np.random.Generator,
    like: Likelihood,
    number: int,
    population: Population,
    size: int,
    further: Completeness | None,
) -> Photometry:
    field, prepared = like.fields[number], like._prepared[number]
    (phot, limit), exact = with_limits(field.photometry), prepared.exact
    depth = np.array(
        [np.median(x[rows]) if rows.any() else np.inf for x, rows in zip(phot.mag.T, limit.T, strict=True)]
    )
    ln_density = exact.log_density(population)
    log_weight = np.asarray(whole(like._mesh, exact.log_weight + ln_density)).ravel()
    if not np.isfinite(log_weight.max()):
        raise ValueError("This population has no cluster that could be seen.")
    weight = np.exp(log_weight - log_weight.max(), dtype=float)
    best = np.isfinite(phot.mag).sum(axis=0).argmax()
    donors = np.argsort(phot.mag[:, best])[: np.isfinite(phot.mag[:, best]).sum()]
    below = np.cumsum(weight)

    mags, errs = [], []
    for _ in range(_MAX_ROUNDS):
        rows = np.searchsorted(below, below[-1] * rng.random(size), side="right")
        true = whole(like._mesh, exact.tiles.mag[np.divmod(rows, TILE)])
        mag = np.asarray(true) + field.distance_modulus
        rank = np.searchsorted(phot.mag[donors, best], mag[:, best]) + rng.integers(-_NEIGHBOURS, _NEIGHBOURS, size)
        err = phot.err[donors[np.clip(rank, 0, donors.size - 1)]]
        mag = mag + np.hypot(err, np.asarray(prepared.bandwidth)) * rng.standard_normal(mag.shape)
        seen = ~(np.abs(mag) > 40).any(axis=1)  # a wild error is no measurement
        mag[mag > depth] = np.nan
        seen &= ~np.isnan(mag).all(axis=1)
        for cut in (field.completeness, further):
            if exact.seen is not None and cut is not None:
                seen &= rng.random(size) < np.asarray(cut(*mag.T[columns(cut.bands, phot.bands, "catalogue")]))
        mags.append(mag[seen])
        errs.append(err[seen])
        if sum(map(len, mags)) >= size:
            return Photometry(phot.bands, np.concatenate(mags)[:size], np.concatenate(errs)[:size])
    raise ValueError(f"Fewer than 1 in {_MAX_ROUNDS} of this population's clusters near the cut would be catalogued.")
