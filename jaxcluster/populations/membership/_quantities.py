"""From draws of the fitted parameters to the quantities that are reported."""

import numpy as np

from jaxcluster.populations.membership import _king, _sphere
from jaxcluster.populations.membership._cluster import Cluster, Parameters

UNITS = {
    "ra": "deg",
    "dec": "deg",
    "parallax": "mas",
    "pmra": "mas/yr",
    "pmdec": "mas/yr",
    "parallax_dispersion": "mas",
    "pm_dispersion": "mas/yr",
    "core_radius": "deg",
    "tidal_radius": "deg",
    "half_radius": "deg",
    "members": "stars",
    "corona_share": "",
    "share_in_frame": "",
    "error_scale": "",
    "degrees_of_freedom": "",
    "radial_velocity": "km/s",
}
_MEASURED_VELOCITY = 3.0  # km/s: a radial velocity less sure than this is mostly its prior or Gaia's systematic errors


def quantities(cluster: Cluster, draws: list[Parameters], stars: int) -> dict[str, np.ndarray]:
    """Draws of each quantity in `UNITS`, for a frame with this many stars."""
    rows = [_of_draw(cluster, values, stars) for values in draws]
    samples = {name: np.array([row[name] for row in rows]) for name in UNITS}
    # Draws on both sides of RA = 0 stay together, so that their mean and scatter are right.
    together = np.unwrap(samples["ra"], period=360)
    samples["ra"] = together - 360 * np.floor(together.mean() / 360)
    if samples["radial_velocity"].std() > _MEASURED_VELOCITY:
        del samples["radial_velocity"]
    return samples


def _of_draw(cluster: Cluster, values: Parameters, stars: int) -> dict[str, float]:
    centre = cluster.centre(values)
    ra, dec = _sphere.ra_dec(centre)
    velocity = cluster.velocity(values)
    pmra, pmdec = _sphere.east_north(ra, dec) @ velocity
    core, tidal = values.radii
    radii = _sphere.degrees(np.array([core, tidal, _king.half_radius(core, tidal)]))
    return {
        "ra": ra,
        "dec": dec,
        "parallax": values.parallax,
        "pmra": pmra,
        "pmdec": pmdec,
        "parallax_dispersion": np.hypot(np.exp(values.log_parallax_floor), np.exp(values.log_depth) * values.parallax),
        "pm_dispersion": np.exp(values.log_dispersion),
        "core_radius": radii[0],
        "tidal_radius": radii[1],
        "half_radius": radii[2],
        "members": values.share * stars,
        "corona_share": values.corona,
        "share_in_frame": cluster.in_frame(values) / float(_king.enclosed(tidal**2, core, tidal)),
        "error_scale": np.exp(values.log_error_scale),
        "degrees_of_freedom": values.freedom,
        "radial_velocity": velocity @ centre / cluster.km_s,
    }
