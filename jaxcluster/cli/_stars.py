"""From a table of resolved stars to its photometry, its faint limit and its isochrones."""

import argparse
from pathlib import Path

import numpy as np

from jaxcluster.bands import components
from jaxcluster.cli._cuts import bands_meant
from jaxcluster.completeness import HardCut
from jaxcluster.io import read_photometry
from jaxcluster.photometry import Photometry
from jaxcluster.stellar import BUILT_IN, IsochroneGrid
from jaxcluster.stellar.corrections import is_shipped
from jaxcluster.stellar.extinction import LAWS


def add_options(command: argparse.ArgumentParser, usual_cut: str) -> None:
    """Those that `populations` and `sfh` share. `usual_cut` says where the catalogue is cut by default."""
    add = command.add_argument_group("the stars").add_argument
    add("--bands", metavar="B1,B2,...", help="the bands to fit, with their cameras (default: all that are recognised)")
    add("--err", type=float, metavar="MAG", help="the error of columns that have none")
    add("--system", choices=("vega", "ab"), help="of the table's magnitudes, if it doesn't say")
    add("--cut", type=float, metavar="MAG", help=f"keep stars of this magnitude or brighter (default: {usual_cut})")
    add("--cut-band", metavar="BAND", help="the band of that cut (default: the best measured that is nearest to V)")
    add("--field", type=Path, metavar="TABLE", help="the stars of a control field")
    add("--stellar-model", choices=BUILT_IN, default="mist", help="isochrones (default: %(default)s)")
    add("--law", choices=LAWS, default="milky_way", help="of extinction (default: %(default)s)")


def read_stars(args: argparse.Namespace) -> Photometry:
    """With ids even if the table has none, so that they outlast any cut."""
    path = args.table
    phot = read_photometry(path, bands=_bands(args), err=args.err, system=args.system)
    if unknown := [band for name in phot.bands for band in components(name) if not is_shipped(band)]:
        raise ValueError(f"There are no built-in models for {', '.join(unknown)} in {path}. List others in --bands.")
    return phot if phot.ids is not None else phot._replaced(ids=range(1, len(phot) + 1))


def read_field(args: argparse.Namespace) -> Photometry | None:
    """The control field, if there is one. It needs no errors."""
    return None if args.field is None else read_photometry(args.field, bands=_bands(args), err=0.0, system=args.system)


def _bands(args: argparse.Namespace) -> list[str] | None:
    return [band.strip() for band in args.bands.split(",")] if args.bands else None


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
    return BUILT_IN[args.stellar_model](phot.bands, law=args.law)
