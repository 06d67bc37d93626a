"""From the command's tables and options to fields. All that is missing is named at once."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxcluster.cli._cuts import peak
from jaxcluster.completeness import HardCut, Learned
from jaxcluster.demographics import Field
from jaxcluster.demographics.survey._inputs import feh_problems, field_problems
from jaxcluster.io import read_photometry, read_recovery
from jaxcluster.io.clusters import Needs, needs
from jaxcluster.photometry import Photometry
from jaxcluster.stellar.choose_band import bands_meant
from jaxcluster.stellar.corrections import is_shipped, pivot_wavelength

USUAL_CLASSES = [1, 2, 3]
_LEGUS_CUT = -6.0  # below which its clusters were not inspected
_APPARENT = 5.0  # a median magnitude fainter than this is no absolute one
_DISTANCES = (15.0, 40.0)  # the moduli of galaxies whose clusters can be catalogued


class _Request(NamedTuple):
    """One table, and the options that belong to it."""

    path: Path
    distance_modulus: float | None
    bands: str | None
    class_column: int | None
    artificial_clusters: Path | str | None


def read_fields(args: argparse.Namespace) -> tuple[list[Field], list[str]]:
    """The fields, and a line about each."""
    if len({path.resolve() for path in args.tables}) < len(args.tables):
        raise ValueError("A catalogue is listed twice, which would count its clusters twice.")
    options = (_for_each(args, name) for name in _Request._fields[1:])
    fields, notes, problems = [], [], list(feh_problems(args.feh))
    if args.cut is not None and not args.cut < 0:
        problems.append(f"--cut {args.cut:g} must be an absolute magnitude. Subtract the distance modulus.")
    for number, request in enumerate(map(_Request, args.tables, *options), start=1):
        try:
            field, note = _read_field(request, args)
        except (ValueError, OSError) as problem:
            problems.append(str(problem))
        else:
            fields.append(field)
            notes.append(f"Field {number}, {note}")
            problems += [f"{request.path}: {problem}" for problem in field_problems(field)]
    if problems:
        raise ValueError("\n".join(problems))
    return fields, notes


def _for_each(args: argparse.Namespace, name: str) -> list:
    values, count = getattr(args, name) or [None], len(args.tables)
    if len(values) not in (1, count):
        flag = "--" + name.replace("_", "-")
        raise ValueError(
            f"{flag} was given {len(values)} times for {count} catalogues. Give it once, or once for each."
        )
    return values * (count // len(values))


def _read_field(request: _Request, args: argparse.Namespace) -> tuple[Field, str]:
    path, known = request.path, needs(request.path)
    distance = known.distance_modulus if request.distance_modulus is None else request.distance_modulus
    no_distance = f"The distance to {path} is not known. Give --distance-modulus."
    try:
        phot = _read_photometry(request, known, args)
    except ValueError as problem:
        raise ValueError("\n".join([str(problem), *[no_distance] * (distance is None)])) from problem

    problems = list(_band_problems(phot, path, args.cut_band))
    if np.nanmedian(phot.mag) < _APPARENT:
        if distance:
            problems.append(f"The magnitudes in {path} look absolute already. Leave --distance-modulus out.")
    elif distance is None:
        problems.append(no_distance)
    elif not _DISTANCES[0] < distance < _DISTANCES[1]:
        problems.append(f"The magnitudes in {path} are apparent, and {distance:g} is no galaxy's distance modulus.")
    if problems:
        raise ValueError("\n".join(problems))

    distance, band = distance or 0.0, bands_meant(phot.bands, args.cut_band)[0]
    mag = phot.mag[:, phot.bands.index(band)]
    cut = args.cut if args.cut is not None else _LEGUS_CUT if known.is_legus else peak(mag - distance)
    function = HardCut(band, cut + distance, on="observed")
    if not (kept := np.asarray(function(mag)) > 0).any():
        raise ValueError(f"--cut {cut:g} must be an absolute magnitude that leaves some clusters in {path}.")
    measured = None
    if request.artificial_clusters not in (None, "none"):
        measured = Learned.from_artificial(*read_recovery(request.artificial_clusters, phot.bands))
    note = (
        f"{path.name}: {kept.sum()} of {len(phot)} clusters have an absolute {band} <= {cut:g} at m-M = {distance:g}; "
        f"bands {', '.join(phot.bands)}"
    )
    return Field(phot.select(kept), function, distance, measured_completeness=measured), note


def _read_photometry(request: _Request, known: Needs, args: argparse.Namespace) -> Photometry:
    """With its bands from blue to red, and with ids even if the table has none."""
    if known.without_camera and not request.bands:
        choices = "; ".join(f"{name} may be {' or '.join(full)}" for name, full in known.without_camera.items())
        raise ValueError(f"{request.path} doesn't name every camera: {choices}. List all of its bands in --bands.")
    bands = request.bands.split(",") if request.bands else None
    chosen: dict[str, Any] = {} if args.classes == USUAL_CLASSES else {"classes": args.classes}
    phot = read_photometry(request.path, bands=bands, system=args.system, class_column=request.class_column, **chosen)
    order = np.argsort([pivot_wavelength(band) or math.inf for band in phot.bands], kind="stable")
    return phot._replaced(
        bands=[phot.bands[k] for k in order],
        mag=phot.mag[:, order],
        err=phot.err[:, order],
        ids=phot.ids or range(1, len(phot) + 1),
        limits=None if phot.limits is None else phot.limits[:, order],
    )


def _band_problems(phot: Photometry, path: Path, cut_band: str | None) -> Iterator[str]:
    if unknown := [band for band in phot.bands if not is_shipped(band)]:
        yield f"There are no built-in models for {', '.join(unknown)} in {path}. List the others in --bands."
    elif len(found := bands_meant(phot.bands, cut_band)) != 1:
        listing = ", ".join(found or phot.bands)
        yield f"--cut-band {cut_band} must name one of the bands of {path}: {listing}."
    elif np.isnan(phot.mag[:, phot.bands.index(found[0])]).all():
        yield f"No cluster in {path} is measured in {found[0]}. Choose another --cut-band."
