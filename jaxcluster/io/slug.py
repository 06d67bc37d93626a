"""SLUG's files: each cluster's target mass, age, A_V and photometry."""

import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from jaxcluster import _hdf5
from jaxcluster.bands import meanings, usual_meaning
from jaxcluster.stellar import ab_offset

PIECE = 2**15  # rows
_AB_OF_UNIT_LUMINOSITY = 51.5948  # of 1 erg / s / Hz
_SUPPLY = (
    "Give sampling_density=, a function of (log_mass, log_age, a_v) that returns the natural log of the density per "
    'unit of each; or "krumholz2019" if it was drawn as SLUG 2\'s standard library was.'
)
# SLUG 3's kinds of segment, as densities in x up to a constant.
_SEGMENTS: dict[str, Callable[..., np.ndarray]] = {
    "powerlaw": lambda x, s: x ** s["slope"],
    "schechter": lambda x, s: x ** s["slope"] * np.exp(-x / s["x_star"]),
    "exponential": lambda x, s: np.exp(-x / s["scale"]),
    "normal": lambda x, s: np.exp(-(((x - s["mean"]) / s["disp"]) ** 2) / 2),
    "lognormal": lambda x, s: np.exp(-((np.log10(x / s["mean"]) / s["disp"]) ** 2) / 2) / x,
}


class Source(NamedTuple):
    size: int
    read: Callable[[slice], tuple[np.ndarray, ...]]  # Vega magnitudes, mass, age and A_V
    sampling_density: Callable[[], Callable[..., np.ndarray]]


@contextmanager
def opened(path: Path, bands: Sequence[str], nebular: bool, extinction: bool) -> Iterator[Source]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with ExitStack() as stack:
            yield (_slug3 if h5py.is_hdf5(path) else _slug2)(stack, path, bands, nebular, extinction)
    except _hdf5.Unsound as error:
        raise ValueError(f"{path} {error}") from error
    except KeyError as error:
        raise ValueError(f"{path} is no SLUG cluster library, since a part of one is lacking: {error}") from error
    except (OSError, EOFError) as error:
        raise ValueError(f"{path} can't be read as a SLUG cluster library: {error}") from error


def _find(path: Path, names: Sequence[str], bands: Sequence[str]) -> list[int]:
    """SLUG 3 names a band with its facility and its detector's chip, such as HST.WFC3_UVIS1.F555W."""

    def spellings(name: str) -> list[str]:
        words = name.split(".")
        forms = (name, ".".join(words[1:]), words[0] + words[-1])
        return [name, *(band for form in forms for band in meanings(form) or [usual_meaning(form)])]

    found = [[k for k, name in enumerate(names) if usual_meaning(band) in spellings(name)] for band in bands]
    if lacking := [band for band, places in zip(bands, found, strict=True) if not places]:
        raise ValueError(f"{path} lacks the band {', '.join(lacking)}. It has {', '.join(names)}.")
    return [places[0] for places in found]


def _to_vega(path: Path, band: str, unit: str) -> Callable[[np.ndarray], np.ndarray]:
    if (system := re.sub(r"[\W_]", "", unit.lower())) in ("mag", "vegamag", "magvega"):
        return lambda x: x
    if system not in ("abmag", "magab", "ergshz", "erghzs"):
        raise ValueError(
            f"{path} has {band} in {unit!r}, which can't be converted without its pivot wavelength. "
            "Write the library in AB or Vega magnitudes, or in L_nu."
        )
    offset = ab_offset(band)
    if "ab" in system:
        return lambda x: x - offset
    return lambda x: _AB_OF_UNIT_LUMINOSITY - 2.5 * np.log10(np.maximum(x, 1e-30)) - offset


def _no_variant(path: Path, nebular: bool, extinction: bool) -> ValueError:
    return ValueError(f"{path} has no photometry with nebular={nebular} and extinction={extinction}. Change those.")


def _rows(stack: ExitStack, path: Path) -> tuple[int, dict[str, str], Callable[[slice], np.ndarray]]:
    """A FITS table's length, units and reader. It is read directly, since a memory map would grow to its size."""
    from astropy.io import fits

    with fits.open(path) as hdus:
        if len(hdus) < 2 or not isinstance(hdu := hdus[1], fits.BinTableHDU) or hdu.fileinfo()["file"].compression:
            raise ValueError(f"{path} is no plain FITS table. Unpack it, if it is compressed.")
        size, start, dtype = hdu.header["NAXIS2"], hdu.fileinfo()["datLoc"], hdu.columns.dtype.newbyteorder(">")
        units = {column.name: column.unit or "" for column in hdu.columns}
    if path.stat().st_size < start + size * dtype.itemsize:
        raise ValueError(f"{path} is cut short.")
    file = stack.enter_context(path.open("rb"))

    def read(rows: slice) -> np.ndarray:
        file.seek(start + rows.start * dtype.itemsize)
        return np.fromfile(file, dtype, rows.stop - rows.start)

    return size, units, read


def _slug2(stack: ExitStack, path: Path, bands: Sequence[str], nebular: bool, extinction: bool) -> Source:
    phot, prop = (path.with_name(re.sub("cluster_(phot|prop)", f"cluster_{x}", path.name)) for x in ("phot", "prop"))
    if phot == prop or not (phot.is_file() and prop.is_file()):
        raise ValueError(
            f"A SLUG 2 library is NAME_cluster_phot.fits with NAME_cluster_prop.fits beside it, not {path}."
        )
    (size, units, light), (count, known, properties) = _rows(stack, phot), _rows(stack, prop)
    plain = [name for name in units if not name.endswith(("_neb", "_ex"))]
    names = [plain[k] + "_neb" * nebular + "_ex" * extinction for k in _find(phot, plain, bands)]
    if not set(names) <= set(units) or (extinction and "A_V" not in known):
        raise _no_variant(phot, nebular, extinction)
    convert = [_to_vega(phot, band, units[name]) for band, name in zip(bands, names, strict=True)]

    def read(rows: slice) -> tuple[np.ndarray, ...]:
        one, other = light(rows), properties(rows)
        if size != count or any((one[name] != other[name]).any() for name in ("UniqueID", "Time")):
            raise ValueError(f"{phot} and {prop} don't list the same clusters in the same order.")
        mag = np.column_stack([f(one[name]) for f, name in zip(convert, names, strict=True)])
        a_v = other["A_V"] if extinction else np.zeros(len(mag))
        return mag, other["TargetMass"], other["Time"] - other["FormTime"], a_v

    def unknown() -> Any:
        raise ValueError(f"SLUG 2 doesn't record the density from which {phot} was drawn. {_SUPPLY}")

    return Source(size, read, unknown)


def _slug3(stack: ExitStack, path: Path, bands: Sequence[str], nebular: bool, extinction: bool) -> Source:
    file, _ = stack.enter_context(_hdf5.reading_foreign(path))
    clusters, group = file["clusters"], file["cluster_phot"]
    if (variant := "phot" + "_neb" * nebular + "_extinct" * extinction) not in group:
        raise _no_variant(path, nebular, extinction)
    names, units = (list(np.asarray(x).astype(str)) for x in (group.attrs["filters"], group["phot"].attrs["units"]))
    index = _find(path, names, bands)
    convert = [_to_vega(path, band, units[k]) for band, k in zip(bands, index, strict=True)]
    if (size := len(clusters["target_mass"])) != len(group[variant]):
        raise ValueError(f"{path} has several output times for each cluster, and a library has one.")

    def read(rows: slice) -> tuple[np.ndarray, ...]:
        if "uid" in group and "uid" in clusters and (group["uid"][rows] != clusters["uid"][rows]).any():
            raise ValueError(f"The clusters and the photometry of {path} are not in the same order.")
        light = group[variant][rows]
        mag = np.column_stack([f(light[:, k]) for f, k in zip(convert, index, strict=True)])
        return (
            mag,
            clusters["target_mass"][rows],
            group["time"][rows],
            clusters["A_V"][rows] if extinction else np.zeros(len(mag)),
        )

    def recorded() -> Callable[..., np.ndarray]:
        stored = dict(file["PDFs"].attrs) if "PDFs" in file else {}
        if not {"cmf", "outTimeDist", *["avDist"] * extinction} <= set(stored):
            raise ValueError(f"{path} doesn't record the density from which it was drawn. {_SUPPLY}")
        mass, age = (_density(path, stored[name]) for name in ("cmf", "outTimeDist"))
        dust = _density(path, stored["avDist"]) if extinction else np.zeros_like
        return lambda m, t, a_v: mass(10**m) + age(10**t) + np.log(10) * (m + t) + dust(a_v)

    return Source(size, read, recorded)


def _density(path: Path, descriptor: str | bytes) -> Callable[[np.ndarray], np.ndarray]:
    """The natural log of one of SLUG 3's densities: a weighted sum of segments, each normalised over its limits."""
    table = tomllib.loads(descriptor.decode() if isinstance(descriptor, bytes) else descriptor)
    segments = [x for x in table.values() if isinstance(x, dict)]
    if [segment["type"] for segment in segments] == ["delta"]:
        return np.zeros_like
    if table.get("format") != "advanced" or any(segment["type"] not in _SEGMENTS for segment in segments):
        raise ValueError(f"{path} was drawn from a kind of density that jaxcluster can't evaluate. {_SUPPLY}")
    ends = min(s["min"] for s in segments), max(s["max"] for s in segments)
    scales = []
    for s in segments:
        x = (np.geomspace if s["min"] > 0 else np.linspace)(s["min"], s["max"], 20_001)
        scales.append(s["weight"] / (_SEGMENTS[s["type"]]((x[1:] + x[:-1]) / 2, s) @ np.diff(x)))

    def log_density(x: np.ndarray) -> np.ndarray:
        x = np.where(np.isclose(x, x.clip(*ends), rtol=1e-5), x.clip(*ends), x)  # rounding may carry it past an end
        total = np.zeros(len(x))
        for scale, s in zip(scales, segments, strict=True):
            inside = (x >= s["min"]) & ((x < s["max"]) | (x == ends[1]) & (s["max"] == ends[1]))
            total[inside] += scale * _SEGMENTS[s["type"]](x[inside], s)
        with np.errstate(divide="ignore"):
            return np.log(total)

    return log_density
