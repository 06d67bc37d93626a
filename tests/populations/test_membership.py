"""Members of mock clusters, which are built in space with astropy, and of real ones."""

import warnings

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy.coordinates import CartesianDifferential, CartesianRepresentation, SkyCoord
from scipy import integrate, stats

import jaxcluster as jc
from jaxcluster.populations.membership import NoClusterError, _king, _matrices, find_members, plot_membership
from jaxcluster.populations.membership._frame import Frame
from jaxcluster.populations.membership._sphere import chord_squared, direction

pytestmark = pytest.mark.filterwarnings("ignore::jaxcluster.JaxclusterWarning")

CORRELATION = [0.3, -0.2, 0.4]
VELOCITY = np.array([-6.0, 45.0, 5.0])  # km/s in ICRS, about that of the Hyades


def cone(rng, centre, radius, size):
    """Even on the sphere."""
    separation = np.arccos(rng.uniform(np.cos(np.radians(radius)), 1, size))
    return SkyCoord(*centre, unit="deg").directional_offset_by(rng.uniform(0, 360, size) * u.deg, separation * u.rad)


def field(rng, centre=(120, -30), radius=0.5, size=2500, distance=1500):
    """Positions in pc and velocities in km/s, each (stars, 3)."""
    places = cone(rng, centre, radius, size).cartesian.xyz.value.T * rng.gamma(3, distance / 3, (size, 1))
    return places, VELOCITY + rng.normal(8, 25, (size, 3))


def cluster(rng, centre=(120, -30), size=150, distance=1000, core=1.0, tidal=7.0, velocity=VELOCITY):
    """King's profile on the sky, about as deep as it is wide, with a dispersion of 0.5 km/s."""
    radii = np.linspace(0, tidal, 2000)
    weights = radii * (1 / np.hypot(core, radii) - 1 / np.hypot(core, tidal)) ** 2
    radius = rng.choice(radii, size, p=weights / weights.sum())
    bearing = rng.uniform(0, 360, size) * u.deg
    on_sky = SkyCoord(*centre, unit="deg").directional_offset_by(bearing, radius / distance * u.rad)
    distances = rng.normal(distance, np.hypot(core, radius) / 2)
    return (on_sky.cartesian.xyz.value * distances).T, rng.normal(velocity, 0.5, (size, 3))


def in_space(places, velocities):
    differential = CartesianDifferential(velocities.T * u.km / u.s)
    return SkyCoord(CartesianRepresentation(places.T * u.pc, differentials=differential), frame="icrs")


def observed(rng, *parts, error_scale=1.0):
    """A catalogue of these parts in order, whose errors grow with magnitude as Gaia's do."""
    stars = in_space(*map(np.concatenate, zip(*parts, strict=True)))
    magnitude = 19 - rng.exponential(2.0, len(stars)).clip(0, 12)
    error = np.hypot(0.015, 0.2 * 10 ** (0.28 * (magnitude - 19)))
    a, b, c = CORRELATION
    noise = rng.multivariate_normal(np.zeros(3), [[1, a, b], [a, 1, c], [b, c, 1]], len(stars))
    noise *= error_scale * error[:, None]
    motion = np.column_stack([stars.pm_ra_cosdec.to_value("mas/yr"), stars.pm_dec.to_value("mas/yr")])
    return jc.Photometry(
        ["Gaia_G_EDR3"],
        magnitude[:, None],
        0.01,
        position=np.column_stack([stars.ra.deg, stars.dec.deg]),
        parallax=1000 / stars.distance.pc + noise[:, 0],
        parallax_err=error,
        proper_motion=motion + noise[:, 1:],
        proper_motion_err=np.column_stack([error, error]),
        correlation=np.tile(CORRELATION, (len(stars), 1)),
    )


def assert_recovers(membership, **truth):
    summary = membership.summary()
    deviations = {name: (summary["mean"][name] - value) / summary["sd"][name] for name, value in truth.items()}
    assert max(map(abs, deviations.values())) < 3.5, deviations


def assert_selects(membership, members, share=0.9):
    """The members are these rows."""
    chosen = membership.probability > 0.5
    assert chosen[members].mean() > share
    assert chosen[members].sum() > share * chosen.sum()


def motion_at(ra, dec, distance):
    place = SkyCoord(ra, dec, unit="deg").cartesian.xyz.value * distance
    star = in_space(place[None], VELOCITY[None])[0]
    return {"pmra": star.pm_ra_cosdec.value, "pmdec": star.pm_dec.value, "radial_velocity": star.radial_velocity.value}


@pytest.fixture(autouse=True, scope="module")
def _short_chains():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxcluster.populations.membership._posterior._SWEEPS", (400, 400))
        yield


@pytest.fixture(scope="module")
def usual():
    rng = np.random.default_rng(0)
    phot = observed(rng, cluster(rng), field(rng))
    return phot, find_members(phot)


def test_a_cluster_is_found_and_measured(usual):
    _, membership = usual
    motion = motion_at(120, -30, 1000)
    assert_selects(membership, slice(150))
    assert_recovers(membership, ra=120, dec=-30, parallax=1, pmra=motion["pmra"], pmdec=motion["pmdec"], members=150)
    assert_recovers(membership, core_radius=np.degrees(1e-3), tidal_radius=np.degrees(7e-3), pm_dispersion=0.5 / 4.74)
    assert membership.summary()["sd"]["parallax"] < 0.01
    assert "radial_velocity" not in membership.samples
    assert not membership.warnings
    assert "Parallax: " in repr(membership) and "tidal_radius" in membership._repr_html_()


def test_probabilities_are_calibrated_in_a_field_that_moves_alike():
    rng = np.random.default_rng(1)
    places, velocities = field(rng, size=5000, distance=3000, radius=0.2)
    cold = (places, VELOCITY + (velocities - VELOCITY) / 5)
    probability = find_members(observed(rng, cluster(rng, size=400, distance=3000), cold)).probability
    is_member = np.arange(len(probability)) < 400
    for low, high in ((0.02, 0.3), (0.3, 0.8), (0.8, 1)):
        rows = (probability > low) & (probability <= high)
        assert rows.sum() > 30
        assert stats.binomtest(is_member[rows].sum(), rows.sum(), probability[rows].mean()).pvalue > 0.002


def test_the_prior_odds_do_not_depend_on_magnitude():
    """Members are made 3 mag brighter than the field, yet twins of either brightness get much the same odds."""
    rng = np.random.default_rng(2)
    phot = observed(rng, cluster(rng), field(rng))
    phot = phot._replaced(mag=rng.uniform(12, 18, (len(phot), 1)))
    mag = phot.mag.copy()
    mag[:150] = rng.uniform(12, 13, (150, 1))
    twins = phot._replaced(mag=mag).select(np.r_[: len(phot), :10])
    mag = twins.mag.copy()
    mag[-10:] = 17.0
    probability = find_members(twins._replaced(mag=mag)).probability
    log_odds = np.log(probability / (1 - probability))
    assert abs(np.median(log_odds[:10] - log_odds[-10:])) < 1  # the members' share differs by e^4


@pytest.mark.parametrize("centre", [(0.0, 10.0), (200.0, 89.95), (33.0, -90.0)])
def test_ra_zero_and_the_poles(centre):
    rng = np.random.default_rng(3)
    membership = find_members(observed(rng, cluster(rng, centre), field(rng, centre, size=1200)))
    assert_selects(membership, slice(150))
    draws = SkyCoord(membership.samples["ra"], membership.samples["dec"], unit="deg")
    assert np.median(draws.separation(SkyCoord(*centre, unit="deg")).deg) < 0.025
    if centre[0] == 0:
        assert membership.summary()["sd"]["ra"] < 0.02


def test_a_near_cluster_gives_its_radial_velocity():
    rng = np.random.default_rng(4)
    hyades = cluster(rng, (67, 17), size=300, distance=47, core=3, tidal=12)
    membership = find_members(observed(rng, hyades, field(rng, (66, 15), radius=20, size=6000, distance=200)))
    assert_selects(membership, slice(300), share=0.97)
    assert_recovers(membership, **motion_at(67, 17, 47), parallax=1000 / 47, core_radius=np.degrees(3 / 47))


def test_errors_that_are_too_small_are_scaled():
    rng = np.random.default_rng(5)
    membership = find_members(observed(rng, cluster(rng, size=400), field(rng), error_scale=1.5))
    assert_selects(membership, slice(400))
    assert membership.summary()["50%"]["error_scale"] == pytest.approx(1.5, abs=0.2)


def test_a_cluster_at_the_edge_is_normalised_over_the_frame():
    rng = np.random.default_rng(6)
    phot = observed(rng, cluster(rng, size=800, core=2, tidal=14), field(rng, radius=1, size=4000))
    with pytest.warns(jc.JaxclusterWarning, match="overfills"):
        membership = find_members(phot.select(phot.position[:, 1] > -30.03))
    inside = np.mean(phot.position[:800, 1] > -30.03)
    assert_recovers(membership, dec=-30, core_radius=np.degrees(2e-3), share_in_frame=inside)


@pytest.mark.parametrize("velocity", [VELOCITY, VELOCITY + 10], ids=["moving alike", "moving apart"])
def test_a_second_cluster_is_named_and_can_be_chosen(velocity):
    rng = np.random.default_rng(7)
    second = cluster(rng, (120, -29.75), size=120, core=0.7, tidal=4, velocity=velocity)
    phot = observed(rng, cluster(rng, (120, -30.1), size=200, core=0.7, tidal=4), second, field(rng))
    with pytest.warns(jc.JaxclusterWarning, match=r"more than one cluster.*Dec -29\.7"):
        first = find_members(phot)
    assert_selects(first, slice(200))
    np.testing.assert_allclose(first.others, [[120, -29.75]], atol=0.03)
    assert_selects(find_members(phot, near=SkyCoord(120, -29.76, unit="deg").galactic), slice(200, 320))


def test_ten_stars_are_found_in_a_field_and_alone():
    rng = np.random.default_rng(8)
    phot = observed(rng, cluster(rng, size=10, distance=600, core=0.3, tidal=2), field(rng))
    assert_selects(find_members(phot), slice(10), share=0.75)
    with pytest.warns(jc.JaxclusterWarning, match="not significantly concentrated"):
        assert_recovers(find_members(phot.select(slice(10))), parallax=1000 / 600)


def test_a_table_of_members_loses_only_its_intruders():
    rng = np.random.default_rng(9)
    membership = find_members(observed(rng, cluster(rng, size=200), field(rng, radius=0.3, size=8)))
    assert (membership.probability[:200] > 0.5).mean() > 0.98
    assert (membership.probability[200:] < 0.5).all()


def test_a_cluster_that_fills_a_narrow_frame_is_found_by_its_motion():
    rng = np.random.default_rng(11)
    phot = observed(rng, cluster(rng, size=3000, core=5, tidal=30), field(rng, radius=0.1, size=600))
    inside = SkyCoord(phot.position, unit="deg").separation(SkyCoord(120, -30, unit="deg")).deg < 0.1
    with pytest.warns(jc.JaxclusterWarning, match="not significantly concentrated"):
        assert_selects(find_members(phot.select(inside)), slice(inside[:3000].sum()))


@pytest.mark.parametrize("size", [12, 100, 3000])
def test_a_field_has_no_cluster(size):
    rng = np.random.default_rng(size)
    with pytest.raises(NoClusterError, match="no significant cluster"):
        find_members(observed(rng, field(rng, size=size)))


def test_a_gap_in_the_dust_is_no_cluster_but_a_globular_is():
    rng = np.random.default_rng(10)
    foreground = field(rng, size=3000)
    places, _ = cluster(rng, size=500, distance=6000, core=20, tidal=60)
    behind = (places, rng.normal(VELOCITY, 15, (500, 3)))
    with pytest.raises(NoClusterError):
        find_members(observed(rng, behind, foreground))
    places, _ = cluster(rng, size=500, distance=6000, core=2, tidal=40)
    with pytest.warns(jc.JaxclusterWarning, match="too much for an open cluster"):
        assert_selects(find_members(observed(rng, (places, behind[1]), foreground)), slice(500))


def test_shuffled_motions_are_no_cluster(usual):
    phot, _ = usual
    with pytest.raises(NoClusterError):
        find_members(phot._replaced(position=np.random.default_rng(0).permutation(phot.position)))


def test_a_place_without_a_cluster_says_where_one_is(usual):
    with pytest.raises(NoClusterError, match=r"near RA 120\.000, Dec -29\.650.*Elsewhere.*at RA 1(19\.9|20\.0)"):
        find_members(usual[0], near=(120, -29.65) * u.deg)


def test_stars_without_astrometry_get_nan_and_the_rest_keep_their_rows(usual):
    phot, whole = usual
    order = np.random.default_rng(0).permutation(len(phot))
    parallax = phot.parallax[order]
    parallax[::50] = np.nan
    probability = find_members(phot.select(order)._replaced(parallax=parallax)).probability
    assert (parallax < 0).any()
    np.testing.assert_array_equal(np.isnan(probability), np.isnan(parallax))
    assert np.nanmax(np.abs(probability - whole.probability[order])) < 0.25


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda phot: {"proper_motion": None}, "no proper motions"),
        (lambda phot: {"position": None, "parallax_err": None}, "no positions and no errors of the parallaxes"),
        (lambda phot: {"parallax": np.where(np.arange(len(phot)) < 5, 1, np.nan)}, "Only 5 stars"),
        (lambda phot: {"position": np.ones((len(phot), 2))}, "cover no area"),
        (lambda phot: {"position": phot.position * [300, 1] % [360, -90]}, "degrees from their middle"),
        (lambda phot: {"correlation": np.tile([0.9, 0.9, -0.9], (len(phot), 1))}, "contradict"),
    ],
)
def test_bad_tables_are_refused(usual, change, message):
    with pytest.raises(ValueError, match=message):
        find_members(usual[0]._replaced(**change(usual[0])))


@pytest.mark.parametrize(("near", "message"), [((8, -30), "outside"), ((-30, 120), "must be"), ("M67", "must be")])
def test_bad_places_are_refused(usual, near, message):
    with pytest.raises(ValueError, match=message):
        find_members(usual[0], near=near)


def test_the_footprint_of_a_box_near_the_pole_is_not_its_hull():
    rng = np.random.default_rng(0)
    low, high = np.sin(np.radians([70, 80]))
    stars = direction(rng.uniform(-40, 40, 40_000), np.degrees(np.arcsin(rng.uniform(low, high, 40_000))))
    frame, area = Frame(stars), np.radians(80) * (high - low)
    assert frame.area == pytest.approx(area, rel=0.01)
    for centre in (direction(10, 74), direction(0, 81)):  # inside and outside
        squared, turns = frame.edge_from(centre)
        by_sampling = area * _king.density(chord_squared(centre, stars), 0.05, 0.4).mean()
        assert turns @ _king.enclosed(squared, 0.05, 0.4) == pytest.approx(by_sampling, rel=0.02)


def test_the_kernels_agree_with_scipy():
    integral = integrate.quad(lambda r: 2 * np.pi * r * _king.density(r**2, 0.01, 0.08), 0, 0.05)[0]
    assert _king.enclosed(0.05**2, 0.01, 0.08) == pytest.approx(integral)
    matrices = stats.wishart(5, np.eye(3)).rvs(4, random_state=0)
    stacked, residual = np.moveaxis(matrices, 0, -1), np.array([0.3, -1.0, 2.0])
    expected = [stats.multivariate_normal(cov=matrix).pdf(residual) for matrix in matrices]
    np.testing.assert_allclose(_matrices.normal(*_matrices.chi_squared(stacked, residual[:, None])), expected)
    np.testing.assert_allclose(np.moveaxis(_matrices.inverse(stacked)[0], -1, 0), np.linalg.inv(matrices))


def test_the_figure_shows_every_star_and_a_profile_through_its_points(usual):
    phot, membership = usual
    sky, _, _, profile = plot_membership(phot, membership)
    assert sum(len(points.get_offsets()) for points in sky.collections) == len(phot)
    radius, density = profile.containers[0].lines[0].get_data()
    fitted = np.interp(radius, *profile.lines[-1].get_data())
    assert np.median(density / fitted) == pytest.approx(1, abs=0.25)
    with pytest.raises(ValueError, match="Give the catalogue"):
        plot_membership(phot.select(slice(100)), membership)
    plt.close("all")


def test_ngc_103_is_found_and_its_field_is_empty(data):
    phot = jc.read_photometry(data / "data/gaia/raw/ngc103.csv")
    with warnings.catch_warnings(action="error", category=jc.JaxclusterWarning):
        membership = find_members(phot)
    # The stars in the core that are bright enough to be mostly members, chosen without astrometry.
    core = SkyCoord(phot.position, unit="deg").separation(SkyCoord(6.31, 61.33, unit="deg")).deg < 0.03
    bright = core & (phot.mag[:, 0] < 16)
    means = membership.summary()["mean"]
    np.testing.assert_allclose(means[["pmra", "pmdec"]], np.nanmedian(phot.proper_motion[bright], axis=0), atol=0.05)
    with pytest.raises(NoClusterError):
        find_members(phot.select(np.random.default_rng(0).random(len(phot)) > membership.probability))
