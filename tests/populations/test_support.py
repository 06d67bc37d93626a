"""The warning about stars that the model atmospheres don't support."""

import numpy as np
import pytest

import jaxcluster as jc
from jaxcluster import populations
from jaxcluster.populations import checks


@pytest.mark.parametrize(("coolest", "count"), [(3300, 1), (5000, 0)])
def test_cool_stars_in_the_ultraviolet(coolest, count):
    grid = jc.stellar.dartmouth(["GALEX_NUV", "V"], calibrated=False)
    stars = grid.isochrone(9.5)
    mag = np.asarray(stars.mag)[np.asarray((stars.log_teff > np.log10(coolest)) & (stars.mass < 1.0))] + 8.0
    like = populations.Likelihood(grid, jc.Photometry(grid.bands, mag, np.full_like(mag, 0.02)))
    found = list(checks.unsupported_stars(like, populations.Cluster(9.5, 0.0, 8.0, 0.0)))
    assert len(found) == count
    assert all("chromospheres" in text and "in GALEX_NUV." in text for text in found)
