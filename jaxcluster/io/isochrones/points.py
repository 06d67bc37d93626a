"""Evolutionary points for isochrones whose files give none."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jaxcluster.io.isochrones.table import IsochroneRows
from jaxcluster.stellar import Band
from jaxcluster.stellar._phases import phases_from_labels, phases_from_shape, resample
from jaxcluster.stellar.corrections import Corrections, is_shipped
from jaxcluster.stellar.synthetic import M_BOL_SUN

_SOLAR_LOG_G = 4.438
_SOLAR_LOG_TEFF = np.log10(5772)
_LOG_TEFF = np.linspace(np.log10(2000), np.log10(60_000), 200)
_TYPICAL_LOG_G = 4.0


def log_gravity(mass: np.ndarray, log_teff: np.ndarray, log_l: np.ndarray) -> np.ndarray:
    """log10 of cm/s², from solar masses, log10 of K and log10 of solar luminosities."""
    log_radius = log_l / 2 - 2 * (log_teff - _SOLAR_LOG_TEFF)
    return _SOLAR_LOG_G + np.log10(mass) - 2 * log_radius


def with_points(table: IsochroneRows, surface: Mapping[str, np.ndarray], labels: np.ndarray | None) -> IsochroneRows:
    """The isochrone at evolutionary points, which follow from its stars' surfaces and any labels of PARSEC's."""
    stars = table.columns | dict(surface)
    phases = phases_from_shape(stars) if labels is None else phases_from_labels(labels, stars)
    points, resampled = resample(stars, phases)
    return replace(table, points=points, columns={name: resampled[name] for name in table.columns})


def with_points_from_colours(tables: Sequence[IsochroneRows], bands: Mapping[str, str | Band]) -> list[IsochroneRows]:
    """Isochrones of Vega magnitudes alone, at evolutionary points.

    The widest colour gives each star a rough temperature and luminosity, which serve only to place the points.
    """
    known = {name: band for name, band in bands.items() if isinstance(band, Band) or is_shipped(name)}
    if len(known) < 2:
        raise ValueError(
            f"{tables[0].path} has neither evolutionary points (EEP) nor temperatures and luminosities, so its "
            "isochrones can be matched only by their colours. Read at least two bands whose curves are known."
        )
    corrections = np.asarray(Corrections(known.values())(0.0, _LOG_TEFF, _TYPICAL_LOG_G))[:, 0]
    gain_with_heat = corrections[-1] - corrections[0]
    blue = int(gain_with_heat.argmax())
    red = int(gain_with_heat.argmin())
    blueness = np.maximum.accumulate(corrections[:, blue] - corrections[:, red])
    names = list(known)

    placed = []
    for table in tables:
        log_teff = np.interp(table.columns[names[red]] - table.columns[names[blue]], blueness, _LOG_TEFF)
        bolometric = table.columns[names[red]] + np.interp(log_teff, _LOG_TEFF, corrections[:, red])
        log_l = (M_BOL_SUN - bolometric) / 2.5
        log_g = log_gravity(table.columns["mass"], log_teff, log_l)
        placed.append(with_points(table, {"log_teff": log_teff, "log_g": log_g, "log_l": log_l}, None))
    return placed
