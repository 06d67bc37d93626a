"""The errors that no refit of a `Survey` shows: the sizes of the constants in its `systematics` and `parallaxes`.

python -m benchmarks populations/scales DATA

None of it uses the clusters on which `gaia` tests the fits, except where those calibrated the stellar models.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from astropy.coordinates import SkyCoord

import jaxcluster as jc
from benchmarks.calibration.observations import GAIA, read_clusters, robust_spread, split
from benchmarks.populations.gaia import KNOWN, SAMPLE_SIZE, member_lists, read_published
from jaxcluster import populations as pop
from jaxcluster.populations.parallaxes import Parallaxes, summarise

NEAR = 2.0  # mas: the clusters whose depth is measured
BRIGHT = 13.0  # G, where Gaia changes how it reads a star out
FITTED = 60  # clusters
FEWEST = 20  # stars in a part of a cluster


def catalogues_scales(published: pd.DataFrame) -> None:
    """Each catalogue's mean offset from the consensus. Their scatter, over the root of their number, is its error."""
    for name, suffix in (("log_age", "_logage"), ("a_v", "_av")):
        offsets = published.filter(like=suffix).sub(published[name], axis=0).mean()
        error = offsets.std() / np.sqrt(len(offsets))
        print(f"{name}: {len(offsets)} catalogues differ by {offsets.std():.3f}, so the consensus by {error:.3f}")


def laws() -> None:
    """The A_V that another law needs to redden a main sequence as much."""

    def reddening(law: str) -> float:
        stars = jc.stellar.mist(GAIA, law=law).isochrone(8.3, 0.0)
        _, bp, rp = np.asarray(stars.extinction(1.0)).T
        return float(np.median((bp - rp)[(stars.mass > 0.8) & (stars.mass < 3)]))

    print(f"Fitzpatrick's A_V over Cardelli's: {reddening('milky_way') / reddening('fitzpatrick'):.3f}")


def mean_parallax(stars: jc.Photometry) -> Parallaxes:
    found = summarise(stars, np.ones(len(stars)), 0.0, 0.0)
    assert found is not None
    return found


def parallaxes(clusters: list[jc.Photometry]) -> None:
    """How a cluster's parallax changes with the choice of its stars."""
    by_brightness, by_radius = [], []
    for stars in clusters:
        is_bright = stars.mag[:, 0] < BRIGHT
        if FEWEST <= is_bright.sum() <= len(stars) - FEWEST:
            bright, faint = (float(mean_parallax(stars.select(rows)).mean.value) for rows in (is_bright, ~is_bright))
            by_brightness.append(bright - faint)

        whole = mean_parallax(stars)
        if whole.mean.value > NEAR:
            sky = SkyCoord(stars.position, unit="deg")
            radius = SkyCoord(sky.cartesian.mean()).separation(sky).deg
            halves = radius < np.median(radius), radius >= np.median(radius)
            inner, outer = (1000 / float(mean_parallax(stars.select(rows)).mean.value) for rows in halves)
            by_radius.append((inner - outer) / 2 / whole.depth)

    offset, spread = np.median(by_brightness), robust_spread(np.array(by_brightness))
    print(f"Bright less faint parallaxes: {offset:+.3f} +- {spread:.3f} mas, in {len(by_brightness)} clusters")
    print(f"Inner half less the whole: {robust_spread(np.array(by_radius)):.2f} depths, in {len(by_radius)} clusters")


def uneven_dust(clusters: list[jc.Photometry]) -> None:
    """How far A_V moves when the stars may not differ in it, and how much worse they are then fitted."""
    rows = []
    for stars in clusters:
        survey = pop.Survey(stars)
        uneven, even = (
            pop.fit(0, survey, priors=priors, systematics=False, walkers=128, draws=64, progress=False)
            for priors in ({}, {"a_v_scatter": 0.0})
        )
        shift = np.median(uneven.samples["a_v"]) - np.median(even.samples["a_v"])
        loss = np.subtract(*(fit.log_likelihood["stars"].sum(axis=-1).mean() for fit in (uneven, even)))
        rows.append((shift / np.median(uneven.samples["a_v_scatter"]), loss))
    share, loss = np.transpose(rows)
    print(f"With even dust, A_V falls by {np.median(share):.2f} of its scatter, and ln L by {loss.mean():.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data / "data"
    published = read_published(data)
    calibrating, _ = split(read_clusters(data / "gaia"))
    catalogues_scales(published.loc[[cluster.name for cluster in calibrating]])
    laws()
    members = member_lists(data)
    others = [members(name) for name in published.index[SAMPLE_SIZE:] if name not in KNOWN]
    parallaxes(others)
    with warnings.catch_warnings(action="ignore", category=jc.JaxclusterWarning):
        uneven_dust(others[:FITTED])


if __name__ == "__main__":
    main()
