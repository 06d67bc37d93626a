"""Mock clusters in real Gaia fields, for membership.py. Their geometry is astropy's, and not that of the fit."""

import warnings
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.coordinates import CartesianDifferential, SkyCoord

import jaxcluster as jc
from jaxcluster import populations as pop

COLUMNS = ("mag", "err", "position", "parallax", "parallax_err", "proper_motion", "proper_motion_err", "correlation")
KM_S = 4.74047  # at 1 mas/yr and 1 mas


class Mock(NamedTuple):
    """A frame, which of its stars are members, and the cluster's true properties by the names of the summary's rows."""

    photometry: jc.Photometry
    is_member: np.ndarray
    truth: dict[str, float]


def read_cones(data: Path) -> dict[str, jc.Photometry]:
    with warnings.catch_warnings(action="ignore", category=jc.JaxclusterWarning):
        return {
            "NGC 103": jc.read_photometry(data / "gaia/raw/ngc103.csv"),
            "NGC 2323": jc.read_photometry(data / "gaia/raw/ngc2323.fits", err=0.01),
        }


def in_any_cluster(cone: jc.Photometry) -> np.ndarray:
    """Each star's probability of belonging to one of the frame's real clusters."""
    first = pop.find_members(cone)
    others = [pop.find_members(cone, near=centre).probability for centre in first.others]
    return first.probability + sum(others)


def without_clusters(cone: jc.Photometry, probability: np.ndarray, rng: np.random.Generator) -> jc.Photometry:
    """The stars with astrometry and colours, each left out with its probability of being in a cluster."""
    in_field = rng.random(len(cone)) > probability
    return cone.select(in_field & np.isfinite(cone.mag).all(axis=1))


def _column(photometry: jc.Photometry, name: str) -> np.ndarray:
    values = getattr(photometry, name)
    return np.zeros((len(photometry), 3)) if values is None else values  # only correlations are ever lacking


def _like_in_magnitude(field: jc.Photometry, magnitudes: np.ndarray, rng: np.random.Generator) -> jc.Photometry:
    """For each magnitude, one of the 20 real stars nearest to it."""
    order = np.argsort(field.mag[:, 0])
    rank = np.searchsorted(field.mag[order, 0], magnitudes).clip(10, len(field) - 10)
    return field.select(order[rank + rng.integers(-10, 10, len(rank))])


def _errors(stars: jc.Photometry, rng: np.random.Generator) -> np.ndarray:
    """A draw from each star's covariance."""
    return np.einsum("nab,nb->na", np.linalg.cholesky(stars.astrometric_covariance), rng.normal(size=(len(stars), 3)))


def _in_footprint(field: jc.Photometry, position: np.ndarray) -> np.ndarray:
    """The frames are a box and a cone, so a star is in one if it is in both the box and the cone of its stars."""
    low, high = field.position.min(axis=0), field.position.max(axis=0)
    middle = SkyCoord(*(low + high) / 2, unit="deg")
    radius = middle.separation(SkyCoord(field.position, unit="deg")).max()
    in_box = ((position >= low) & (position <= high)).all(axis=1)
    return in_box & (middle.separation(SkyCoord(position, unit="deg")) <= radius)


def _added(field: jc.Photometry, stars: jc.Photometry, truth: dict[str, float], **columns: np.ndarray) -> Mock:
    """The field, and after it those of the stars that fall in its footprint, with these columns in place of theirs."""
    inside = _in_footprint(field, columns["position"])
    members = {name: columns.get(name, _column(stars, name))[inside] for name in COLUMNS}
    joined = {name: np.concatenate([_column(field, name), members[name]]) for name in COLUMNS}
    is_member = np.arange(len(field) + inside.sum()) >= len(field)
    return Mock(jc.Photometry(field.bands, **joined), is_member, truth | {"members": inside.sum()})


def _place_and_motion(field: jc.Photometry, rng: np.random.Generator) -> dict[str, float]:
    """0.7 to 4 kpc away, off the frame's middle, and moving as some field star at about that distance does."""
    parallax = 1 / np.exp(rng.uniform(np.log(0.7), np.log(4.0)))
    ra, dec = np.median(field.position, axis=0) + np.ptp(field.position, axis=0) * rng.uniform(-0.15, 0.15, 2)
    motions = field.proper_motion[np.argsort(np.abs(field.parallax - parallax))[:300]]
    typical = np.median(motions, axis=0)
    # Clusters are young, and so nearer to the field's peak than most stars are.
    pmra, pmdec = typical + rng.uniform(0.2, 1.0) * (rng.choice(motions) - typical)
    return {"ra": ra, "dec": dec, "parallax": parallax, "pmra": pmra, "pmdec": pmdec}


def _observed(
    truth: dict[str, float], offsets: np.ndarray, speeds: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Positions and true astrometry, from offsets in pc and km/s, (stars, 3), from the cluster's own."""
    centre = SkyCoord(
        truth["ra"] * u.deg,
        truth["dec"] * u.deg,
        1000 / truth["parallax"] * u.pc,
        pm_ra_cosdec=truth["pmra"] * u.mas / u.yr,
        pm_dec=truth["pmdec"] * u.mas / u.yr,
        radial_velocity=rng.normal(0, 30) * u.km / u.s,
    )
    places = type(centre.cartesian)(centre.cartesian.xyz[:, None] + offsets.T * u.pc)
    velocities = CartesianDifferential(centre.velocity.d_xyz[:, None] + speeds.T * u.km / u.s)
    stars = SkyCoord(places.with_differentials(velocities), frame="icrs")
    motions = [stars.pm_ra_cosdec.to_value("mas/yr"), stars.pm_dec.to_value("mas/yr")]
    return np.column_stack([stars.ra.deg, stars.dec.deg]), np.column_stack([1000 / stars.distance.pc, *motions])


def realistic(field: jc.Photometry, grid: jc.stellar.IsochroneGrid, rng: np.random.Generator) -> Mock:
    """A cluster that differs from the fitted model in its shape, its tails and its errors.

    It is a flattened Plummer sphere with a corona. A quarter of its binaries have orbital motion, its errors are 10%
    larger than stated, 3% of its solutions are three times worse, and its parallaxes have a trend with magnitude.
    """
    truth = _place_and_motion(field, rng)
    size = int(np.exp(rng.uniform(np.log(40), np.log(800))))
    modulus = 10 - 5 * np.log10(truth["parallax"])
    a_v = rng.uniform(0.3, 0.7) / truth["parallax"]
    cluster = pop.Cluster(
        rng.uniform(7.7, 9.3), rng.normal(0, 0.1), modulus, a_v, binary_fraction=0.35, a_v_scatter=0.05
    )
    cut = jc.completeness.HardCut(field.bands[0], field.mag[:, 0].max())
    light = pop.simulate(int(rng.integers(2**31)), grid, cluster, size, err=1e-4, completeness=cut, bands=field.bands)
    stars = _like_in_magnitude(field, light.photometry.mag[:, 0], rng)

    # A Plummer sphere is Student's t with two degrees of freedom.
    radius = np.exp(rng.uniform(np.log(1.0), np.log(4.0))) * np.where(rng.random((size, 1)) < 0.15, 3, 1)
    offsets = radius * rng.normal(size=(size, 3)) / np.sqrt(rng.chisquare(2, (size, 1)))
    offsets = offsets.clip(-100, 100) * rng.permutation([1.0, 1.0, rng.uniform(0.6, 1.0)])
    orbiting = (light.mass_ratio > 0) & (rng.random(size) < 0.25)
    speeds = np.hypot(rng.uniform(0.3, 1.0), 2.0 * orbiting[:, None]) * rng.normal(size=(size, 3))
    position, astrometry = _observed(truth, offsets, speeds, rng)

    astrometry += 1.1 * np.where(rng.random((size, 1)) < 0.03, 3, 1) * _errors(stars, rng)
    astrometry[:, 0] += 0.004 * (stars.mag[:, 0] - 16)
    mag = light.photometry.mag + stars.err * rng.normal(size=stars.err.shape)
    return _added(
        field, stars, truth, mag=mag, position=position, parallax=astrometry[:, 0], proper_motion=astrometry[:, 1:]
    )


def from_the_model(field: jc.Photometry, rng: np.random.Generator) -> Mock:
    """A King cluster with Student's t for its astrometry. Its radii, dispersion and tails are from the priors."""
    truth = _place_and_motion(field, rng)
    size = int(np.exp(rng.uniform(np.log(100), np.log(600))))
    stars = field.select(rng.integers(len(field), size=size))
    parallax = truth["parallax"]
    core = rng.lognormal(np.log(1.5), 1.0)  # pc
    tidal = core + rng.lognormal(np.log(12.0), 1.0)

    radii = np.linspace(0, tidal, 20_000)
    cumulative = np.cumsum(radii * (1 / np.hypot(core, radii) - 1 / np.hypot(core, tidal)) ** 2)
    radius = np.interp(rng.random(size), cumulative / cumulative[-1], radii) * parallax / 1000  # radians
    centre = SkyCoord(truth["ra"], truth["dec"], unit="deg")
    places = centre.directional_offset_by(rng.uniform(0, 360, size) * u.deg, radius * u.rad)
    offsets = (places.cartesian.xyz.value.T - centre.cartesian.xyz.value) * 1000 / parallax
    position, astrometry = _observed(truth, offsets, np.zeros((size, 3)), rng)

    dispersion = rng.lognormal(np.log(np.hypot(0.6 * parallax / KM_S, 0.03)), 1.0)
    depth = np.hypot(np.median(radius), radius)[:, None] / 2 * rng.normal(size=(size, 1))
    own = rng.normal(size=(size, 3)) * [rng.lognormal(np.log(0.01), 0.7), dispersion, dispersion]
    scatter = rng.lognormal(0.05, 0.15) * _errors(stars, rng) + own + depth * astrometry
    freedom = 2 + rng.lognormal(np.log(6.0), 1.0)
    astrometry += scatter / np.sqrt(rng.chisquare(freedom, (size, 1)) / freedom)
    degrees = np.degrees(parallax / 1000)
    truth |= {"core_radius": core * degrees, "tidal_radius": tidal * degrees, "pm_dispersion": dispersion}
    return _added(field, stars, truth, position=position, parallax=astrometry[:, 0], proper_motion=astrometry[:, 1:])
