"""Check the four built-in grids: their equivalent points, their authors' own files, and their lowest masses.

    python -m benchmarks shared_parts/stellar_grids ISOCHRONE_FOLDER

The folder holds dartmouth/, basti/ and parsec/. A distance is in magnitudes, in the
plane of M_bol and 12.5 log Teff, in which a step is about as long as it is in (V - I, V).
"""

import sys
import time
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

import jaxcluster as jc
from benchmarks.timing import machine
from jaxcluster.stellar import _basti, _dartmouth, _dwarfs, _mist, _parsec
from jaxcluster.stellar._tracks import LOWEST_MASS, Tracks

MODELS = {"mist": _mist, "parsec": _parsec, "basti": _basti, "dartmouth": _dartmouth}
PARTS = ("dwarfs", "turn-off, subgiants", "red giants")
OLD = (9.0, 10.18)  # the log ages that all four have
PLANE = np.array([12.5, 0.0, 2.5])  # the weights of log Teff, log g and log L


def whole(stars: np.ndarray) -> np.ndarray:
    """An isochrone as log mass, log Teff, log g and log L, with its missing points filled as a grid fills them."""
    (known,) = np.nonzero(np.isfinite(stars[:, 0]))
    columns = np.log10(stars[known, 0]), *stars[known, 1:].T
    return np.column_stack([np.interp(np.arange(len(stars)), known, column) for column in columns])


def between(tracks: Tracks, feh: float, log_age: float) -> np.ndarray:
    """The isochrone at any point of the grid."""

    def neighbours(axis: np.ndarray, value: float) -> list[tuple[int, float]]:
        place = np.interp(value, axis, np.arange(axis.size))
        low = min(int(place), axis.size - 2)
        return [(low, low + 1 - place), (low + 1, place - low)]

    return sum(
        feh_weight * age_weight * whole(tracks.stars[i, j])
        for i, feh_weight in neighbours(tracks.feh, feh)
        for j, age_weight in neighbours(tracks.log_age, log_age)
    )


def distances(true: np.ndarray, other: np.ndarray) -> list[np.ndarray]:
    """From the points of an old isochrone to another's line, in each of `PARTS`."""
    _, log_teff, log_g, log_l = true.T
    rows = np.arange(len(true))
    hottest = np.argmax(log_teff[: np.argmax(log_g < 3.3)])
    start = np.argmax(log_l > log_l[hottest] - 0.3)
    base = np.argmax(log_g < log_g[hottest] - 0.8)
    tip = np.min(rows[(rows > base + 20) & (log_l < np.maximum.accumulate(log_l) - 0.3)], initial=len(rows))
    line = np.linspace(other[:-1], other[1:], 30).reshape(-1, 4)
    distance = KDTree(line[:, 1:] * PLANE).query(true[:tip, 1:] * PLANE)[0]
    is_distinct = np.diff(true[:tip, 0], prepend=-np.inf) > 0
    return [distance[part][is_distinct[part]] for part in (slice(start), slice(start, base), slice(base, tip))]


def bolometric(stars: np.ndarray) -> float:
    """The magnitude of a population with a Salpeter IMF, up to a constant."""
    fine = np.linspace(stars[:-1], stars[1:], 9, axis=1)
    number = -np.diff(10 ** (-1.35 * fine[..., 0]))
    return -2.5 * np.log10(np.sum(number * 10 ** ((fine[:, 1:, 3] + fine[:, :-1, 3]) / 2)))


def summary(pairs: list[tuple[np.ndarray, np.ndarray]]) -> str:
    """The median and the 99th percentile of the distances in each part."""
    parts = map(np.concatenate, zip(*(distances(*pair) for pair in pairs), strict=True))
    return " | ".join(f"{np.median(part):.3f} / {np.quantile(part, 0.99):.3f}" for part in parts)


def left_out(tracks: Tracks, axis: str, span: tuple[float, float] = OLD) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each isochrone in a span of log age, and the same as interpolated from its two neighbours along an axis."""
    (ages,) = np.nonzero((tracks.log_age > span[0] - 1e-4) & (tracks.log_age < span[1] + 1e-4))
    stars = np.array([[whole(tracks.stars[i, j]) for j in ages] for i in range(tracks.feh.size)])
    nodes, stars = (tracks.feh, stars) if axis == "feh" else (tracks.log_age[ages], stars.swapaxes(0, 1))
    for k in range(1, nodes.size - 1):
        share = (nodes[k] - nodes[k - 1]) / (nodes[k + 1] - nodes[k - 1])
        yield from zip(stars[k], stars[k - 1] + share * (stars[k + 1] - stars[k - 1]), strict=True)


def error_of_light(pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> float:
    return np.sqrt(np.mean([(bolometric(other) - bolometric(true)) ** 2 for true, other in pairs]))


def equivalent_points() -> None:
    print(f"\nLeft out, from 1 to 15 Gyr: median / 99th percentile\nGrid | axis | {' | '.join(PARTS)} | light, rms")
    for name, model in MODELS.items():
        for axis in ("log_age", "feh"):
            pairs = list(left_out(model.tracks(), axis))
            print(f"{name} | {axis} | {summary(pairs)} | {error_of_light(pairs):.3f}")
    for name, span in product(("mist", "parsec"), ((6.0, 7.2), (7.2, 9.0))):
        errors = (error_of_light(left_out(MODELS[name].tracks(), axis, span)) for axis in ("log_age", "feh"))
        print(f"{name}, log age {span}: light, rms, along log_age and feh", *(f"{x:.3f}" for x in errors))


def against_files(name: str, label: str, paths: list[Path]) -> None:
    """The built-in grid against each old isochrone of some files, where it has such an age and metallicity."""
    tracks = MODELS[name].tracks()
    pairs = []
    for path in paths:
        grid = jc.read_isochrones(path, ["V"], magnitudes="computed")
        ages = np.asarray(grid.log_age)
        for feh in np.asarray(grid.feh)[np.asarray(grid.feh) > tracks.feh[0] - 1e-4]:
            for log_age in ages[(ages > OLD[0] - 1e-4) & (ages < OLD[1])]:
                own = grid.isochrone(log_age, feh)
                log_mass = np.log10(own.mass[0]) + np.cumsum(np.append(0.0, own.log_mass_step))
                native = np.column_stack([log_mass, own.log_teff, own.log_g, own.log_l])
                pairs.append((native[log_mass >= -1], between(tracks, feh, log_age)))
    print(f"{name} | {label} | {len(pairs)} | {summary(pairs)}")


def native_files(folder: Path) -> None:
    print(f"\nThe authors' files: median / 99th percentile\nGrid | files | isochrones | {' | '.join(PARTS)}")
    dartmouth = [folder / f"dartmouth/feh{x}afep0.UBVRIJHKsKp.gz" for x in ("m20", "m15", "m10", "m05", "p00")]
    against_files("dartmouth", "[Fe/H] -2 to -0.5", dartmouth[:-1])
    against_files("dartmouth", "[Fe/H] 0.07", dartmouth[-1:])
    against_files("basti", "3 Gyr, without overshooting or diffusion", sorted(folder.glob("basti/3000z*")))
    against_files("parsec", "CMD 3.7", sorted(folder.glob("parsec/isochrones_ubvrijhk*")))


def integrated(isochrone: jc.stellar.Isochrone) -> np.ndarray:
    """The magnitudes of a population with a Salpeter IMF from 0.5 to 120 solar masses, up to a constant."""
    log_mass = np.log10(isochrone.mass[0]) + np.cumsum(np.append(0.0, isochrone.log_mass_step))
    stars = np.column_stack([log_mass, isochrone.mag])
    fine = np.linspace(stars[:-1], stars[1:], 9, axis=1)
    number = -np.diff((10 ** fine[..., 0]).clip(0.5, 120) ** -1.35)
    return -2.5 * np.log10(np.einsum("ps,psb->b", number, 10 ** (-0.2 * (fine[:, 1:, 1:] + fine[:, :-1, 1:]))))


def parsecs_light(folder: Path) -> None:
    """What the stars that are borrowed from MIST do to a cluster's light."""
    bands = ["F275W", "B", "V", "I", "Ks"]
    print(f"\nPARSEC's light less its own files': root mean square / largest\nLog age | {' | '.join(bands)}")
    native = jc.read_isochrones(folder / "parsec/isochrones_ubvrijhk*", bands, magnitudes="computed")
    built_in = jc.stellar.parsec(bands, calibrated=False)
    nodes = np.array(list(product(np.asarray(native.log_age), np.asarray(native.feh))))
    errors = np.array([integrated(built_in.isochrone(*node)) - integrated(native.isochrone(*node)) for node in nodes])
    for first, last in ((6.6, 7.15), (7.2, 7.95), (8.0, 8.95), (9.0, 9.45), (9.5, 10.1)):
        chosen = np.abs(errors[(nodes[:, 0] > first - 0.01) & (nodes[:, 0] < last + 0.01)])
        cells = (f"{np.sqrt(np.mean(x**2)):.2f} / {x.max():.2f}" for x in chosen.T)
        print(f"{first:g} to {last:g}", *cells, sep=" | ")


def report_lowest(label: str, errors: list[np.ndarray]) -> None:
    log_teff, _, log_l = np.abs(np.vstack(errors)).T
    cells = (f"{np.sqrt(np.mean(x**2)):.3f} / {x.max():.3f}" for x in (log_teff, log_l))
    print(label, *cells, sep=" | ")


def lowest_masses() -> None:
    print("\nLow masses withheld and restored: root mean square / largest\nCase | log Teff | log L")
    mist = _mist.by_eep()
    log_mass = np.linspace(-1, np.log10(0.5), 30)
    errors = []
    for true, neighbour in zip(mist.stars[-2, mist.log_age > 6.6], mist.stars[-3, mist.log_age > 6.6], strict=True):
        restored = np.where(true[:, :1] >= 0.5, true, np.nan)
        _dwarfs.extend_like(restored, neighbour)
        errors.append(at(whole(restored), log_mass) - at(whole(true), log_mass))
    report_lowest("mist, [Fe/H] 0.25 below 0.5 solar masses", errors)

    parsec = _parsec.tracks()
    log_mass = np.linspace(np.log10(0.125), -0.5, 30)
    solar = np.abs(parsec.feh).argmin()
    errors = []
    for true, neighbour in zip(parsec.stars[solar], parsec.stars[solar - 1], strict=True):
        cut = np.column_stack([10**log_mass, at(whole(true), log_mass)])
        restored = _dwarfs.from_lowest_mass(cut, like=neighbour[neighbour[:, 0] < 1])
        errors.append(restored[0, 1:] - whole(true)[0, 1:])
    report_lowest("parsec, [M/H] 0 below 0.125", errors)

    errors = []
    for true in _dartmouth.tracks().stars.reshape(-1, *_dartmouth.tracks().stars.shape[2:]):
        start = np.searchsorted(true[:, 0], 0.135)
        scaled = true[true[:, 0] > 0.18] / [true[start, 0] / LOWEST_MASS, 1, 1, 1]
        errors.append(_dwarfs.from_lowest_mass(scaled)[0, 1:] - true[start, 1:])
    report_lowest("dartmouth, 0.135 from 0.18", errors)


def at(stars: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(log_mass, stars[:, 0], column) for column in stars[:, 1:].T])


def building() -> None:
    print(f"Building in V and I: CPU-s the first time / again ({machine()})")
    jc.stellar.mist(["V", "I"])  # JAX and the tables start up once, whichever grid comes first
    for name in MODELS:
        for model in MODELS.values():
            model.tracks.cache_clear()
        seconds = []
        for _ in range(2):
            start = time.process_time()
            jc.stellar.BUILT_IN[name](["V", "I"])
            seconds.append(time.process_time() - start)
        print(f"{name} | {seconds[0]:.2f} / {seconds[1]:.2f}")


if __name__ == "__main__":
    building()
    equivalent_points()
    native_files(Path(sys.argv[1]))
    parsecs_light(Path(sys.argv[1]))
    lowest_masses()
