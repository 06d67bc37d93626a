"""From a table of resolved stars to its photometry, its faint limit and its isochrones."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxcluster.bands import components
from jaxcluster.cli._arguments import column, named_pairs
from jaxcluster.completeness import HardCut
from jaxcluster.inference import Fit
from jaxcluster.io import read_photometry
from jaxcluster.photometry import Photometry
from jaxcluster.stellar import BUILT_IN, IsochroneGrid
from jaxcluster.stellar.choose_band import bands_meant
from jaxcluster.stellar.corrections import is_shipped
from jaxcluster.stellar.extinction import LAWS

STELLAR = ("populations", "sfh")  # the methods that fit resolved stars
UNCALIBRATED = "take the stellar models as published, and as exact"
_KEYWORD = re.compile(r"\b(bands|columns|err|system)=")
_AS_FLAGS = "For this command, those keywords are --bands, --column BAND=COLUMN,ERROR, --err and --system."


def add_options(command: argparse.ArgumentParser, usual_cut: str) -> None:
    """Those that `populations` and `sfh` share. `usual_cut` says where the catalogue is cut by default."""
    add = command.add_argument_group("the stars").add_argument
    add("--bands", metavar="B1,B2,...", help="the bands to fit, with their cameras (default: all that are recognised)")
    named = "a band's or colour's column and its error's, by name or number, in place of --bands; it may be repeated"
    add("--column", action="append", metavar="BAND=COLUMN[,ERROR]", help=named)
    add("--err", type=float, metavar="MAG", help="the error of columns that have none")
    add("--system", choices=("vega", "ab"), help="of the table's magnitudes, if it doesn't say")
    add("--cut", type=float, metavar="MAG", help=f"keep stars of this magnitude or brighter (default: {usual_cut})")
    add("--cut-band", metavar="BAND", help="the band of that cut (default: the best measured that is nearest to V)")
    add("--field", type=Path, metavar="TABLE", help="the stars of a control field")
    add("--stellar-model", choices=BUILT_IN, default="mist", help="isochrones (default: %(default)s)")
    add("--uncalibrated", action="store_true", help=UNCALIBRATED)
    add("--law", choices=LAWS, default="milky_way", help="of extinction (default: %(default)s)")


def read_stars(args: argparse.Namespace) -> Photometry:
    """With ids even if the table has none, so that they outlast any cut."""
    path = args.table
    phot = _read(path, args, _columns(args), args.err)
    if unknown := [band for name in phot.bands for band in components(name) if not is_shipped(band)]:
        raise ValueError(f"There are no built-in models for {', '.join(unknown)} in {path}. List others in --bands.")
    return phot if phot.ids is not None else phot._replaced(ids=range(1, len(phot) + 1))


def read_field(args: argparse.Namespace, bands: Sequence[str]) -> Photometry | None:
    """The control field, if there is one, with as many of the stars' `bands` as it can give. It needs no errors."""
    if args.field is None:
        return None
    without_errors = {band: names[:1] for band, names in _columns(args).items()}
    field = _read(args.field, args, without_errors, err=0.0)
    return field if set(bands) <= set(field.bands) else _with_derived(field, bands)


def _with_derived(field: Photometry, bands: Sequence[str]) -> Photometry:
    """With the bands and colours that follow from its own. Without errors, the reader leaves a colour as it is."""
    mag = dict(zip(field.bands, field.mag.T, strict=True))
    colours = {name: components(name) for name in (*field.bands, *bands) if len(components(name)) == 2}
    for name, (first, second) in [*colours.items()] * len(colours):  # U - B may have to wait for B - V
        if first in mag and second in mag:
            mag.setdefault(name, mag[first] - mag[second])
        elif name in mag and first in mag:
            mag[second] = mag[first] - mag[name]
        elif name in mag and second in mag:
            mag[first] = mag[second] + mag[name]
    values = np.column_stack(list(mag.values()))
    return Photometry(list(mag), values, np.zeros_like(values))


def _columns(args: argparse.Namespace) -> dict[str, list[str | int]]:
    """For each band in --column, its column and any column of errors."""
    pairs = named_pairs(args.column, "--column")
    return {band: [column(name.strip()) for name in names.split(",")] for band, names in pairs.items()}


def _read(path: Path, args: argparse.Namespace, columns: dict[str, list[str | int]], err: float | None) -> Photometry:
    """The reader's remedies are its keywords, so an error that has one says which flags they are."""
    bands = [band.strip() for band in args.bands.split(",")] if args.bands else None
    try:
        return read_photometry(path, bands=bands, columns=columns or None, err=err, system=args.system)
    except ValueError as problem:
        if _KEYWORD.search(str(problem)):
            raise ValueError(f"{problem}\n{_AS_FLAGS}") from problem
        raise


def cut_band(phot: Photometry, args: argparse.Namespace) -> str:
    """The band in which the catalogue is cut."""
    measured = np.isfinite(phot.mag).sum(axis=0)
    bands = {name: stars for name, stars in zip(phot.bands, measured, strict=True) if len(components(name)) == 1}
    if not bands:
        raise ValueError(f"{args.table} has only colours. It needs a magnitude too.")
    if args.cut_band is None:
        return bands_meant([name for name, stars in bands.items() if stars >= 0.95 * max(bands.values())], None)[0]
    found = bands_meant([name for name, stars in bands.items() if stars], args.cut_band)
    if len(found) != 1:
        raise ValueError(f"--cut-band {args.cut_band} must name one of {', '.join(found or bands)}.")
    return found[0]


def apply_cut(phot: Photometry, band: str, limit: float) -> tuple[Photometry, HardCut, str]:
    """The stars that pass, the cut, and a line about both."""
    cut = HardCut(band, limit, on="observed")
    mag = phot.mag[:, phot.bands.index(band)]
    kept = np.asarray(cut(mag)) > 0
    if not kept.any():
        raise ValueError(f"--cut {limit:g} leaves no star: the brightest has {band} = {np.nanmin(mag):.2f}.")
    note = f"{kept.sum()} of {len(phot)} stars have {band} <= {limit:.6g}; columns {', '.join(phot.bands)}"
    return phot.select(kept), cut, note


def grid_for(phot: Photometry, args: argparse.Namespace) -> IsochroneGrid:
    """The chosen stellar model, in the catalogue's bands."""
    return BUILT_IN[args.stellar_model](phot.bands, law=args.law, calibrated=not args.uncalibrated)


def mode_sections(fit: Fit) -> list[str]:
    """For a summary: what its rows of modes are, if it has any."""
    if "modes" not in fit.samples:
        return []
    names = ", ".join(f"modes[{k}] {name}" for k, name in enumerate(fit.settings.get("mode_names", ())))
    return [f"The stellar models' smooth errors, in standard deviations: {names}"]
