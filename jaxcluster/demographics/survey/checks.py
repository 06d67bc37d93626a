"""Reasons to distrust a survey's fit that the chains alone don't show."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.demographics.survey.likelihood import SurveyLikelihood

_MANY_OUTLIERS = 0.1
_LARGE_ZERO_POINT = 0.2  # mag
_NOISIER = 3.0  # a draw with this many times the best galaxy's noise is beyond the likelihood's reach


def imprecision(like: SurveyLikelihood, best: Galaxy, draws: Sequence[Galaxy]) -> Iterator[str]:
    """The sampler went where the likelihood was not drawn for."""
    noise = np.array([like.noise(galaxy) for galaxy in draws]) / float(like.noise(best))
    if (share := np.mean(noise > _NOISIER)) > 0.1:
        yield (
            f"{share:.0%} of the draws lie where too few simulated clusters were kept to give a precise likelihood. "
            "Repeat the fit with another key, or with narrower priors, and compare."
        )


def strains(best: Galaxy) -> Iterator[str]:
    """Signs that the fit has absorbed a mistake in its input."""
    if best.outlier_fraction > _MANY_OUTLIERS:
        yield f"{best.outlier_fraction:.0%} of the clusters are outliers. Check the bands, and the classes kept."
    if (largest := float(np.abs(best.zero_point).max())) > _LARGE_ZERO_POINT:
        yield (
            f"A zero point is off by {largest:.2f} mag. Check that the magnitudes are Vega and corrected for "
            "foreground dust, and that each band has its right camera."
        )
