"""Catalogues against their predictions, in one magnitude and in the colours of neighbouring bands."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcluster.demographics.field import Field
from jaxcluster.photometry import Photometry

_FEWEST = 10  # clusters, for a colour to be tested
# A misfit must be both unlikely and large, since no model is exact and a large catalogue shows it.
_MISFIT_CHANCE = 1e-4
_MISFIT_DISTANCE = 0.05


class Distance(NamedTuple):
    """Kolmogorov and Smirnov's, and the chance of one so large."""

    distance: float
    chance: float


def magnitude_and_colours(field: Field, phot: Photometry) -> dict[str, np.ndarray]:
    """By their labels: the absolute magnitude in the band that selects the field, and neighbouring colours."""
    bands = phot.bands
    main = bands.index(cut) if field.completeness and (cut := field.completeness.bands[0]) in bands else 0
    short = tuple(band.rpartition("_")[2] for band in bands)
    names = short if len(set(short)) == len(short) and not any("Gaia" in band for band in bands) else bands
    colours = {f"{names[k]} - {names[k + 1]}": -np.diff(phot.mag)[:, k] for k in range(len(names) - 1)}
    return {f"Absolute {names[main]}": phot.mag[:, main] - field.distance_modulus, **colours}


def pooled(fields: Sequence[Field], predictions: Sequence[Photometry]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each label, the observed and the predicted values of all fields. A field without the label gives NaN.

    The predictions are equally many, and each is cut down in proportion to its field's clusters.
    """
    largest, sides = max(len(field.photometry) for field in fields), []
    for field, predicted in zip(fields, predictions, strict=True):
        share = predicted.select(slice(max(len(predicted) * len(field.photometry) // largest, 1)))
        sides.append([magnitude_and_colours(field, phot) for phot in (field.photometry, share)])

    def joined(label: str, side: int) -> np.ndarray:
        own = [pair[side] for pair in sides]
        return np.concatenate([x.get(label, np.full_like(next(iter(x.values())), np.nan)) for x in own])

    return {label: (joined(label, 0), joined(label, 1)) for pair in sides for label in pair[0]}


def ks_distances(fields: Sequence[Field], predictions: Sequence[Photometry]) -> dict[str, Distance]:
    """Between the fields together and their predictions, under each label."""
    from scipy import stats  # here, since it is slow to import

    distances = {}
    for label, pair in pooled(fields, predictions).items():
        samples = [x[np.isfinite(x)] for x in pair]
        if min(map(len, samples)) >= _FEWEST:
            test = stats.ks_2samp(*samples, method="asymp")
            distances[label] = Distance(float(test.statistic), float(test.pvalue))
    return distances


def misfit_warning(fields: Sequence[Field], predictions: Sequence[Photometry]) -> Iterator[str]:
    """One warning if any field differs from its prediction, and otherwise none."""
    misfits = []
    for number, (field, predicted) in enumerate(zip(fields, predictions, strict=True), start=1):
        for label, test in ks_distances([field], [predicted]).items():
            if test.chance < _MISFIT_CHANCE and test.distance > _MISFIT_DISTANCE:
                misfits.append(label + (f" in field {number}" if len(fields) > 1 else ""))
    if misfits:
        yield (
            f"The best fit does not reproduce the distribution of {', '.join(misfits)}. The completeness, "
            "the library or the population's form is wrong, and the intervals understate the error."
        )
