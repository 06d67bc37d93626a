"""A library as set-up sees it: this process's share, one piece at a time."""

import os
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
from jax.sharding import Mesh

from jaxcluster import _devices
from jaxcluster.demographics.library import Library, load_library

Piece: TypeAlias = Library | str | os.PathLike[str] | Callable[[], Library]


class LibraryStream:
    """The pieces are read once here, and once more for each field. Only one is held at a time.

    Attributes:
        ranges, brightest, faintest: Of the whole library. The last two have a value for each band.
        level: A typical `log_sampling_density`.
        checksums: Of the whole library's columns, however it is divided into pieces and among processes.
        sizes: Of this process's pieces.
    """

    def __init__(self, library: Piece | Sequence[Piece], mesh: Mesh | None) -> None:
        pieces = list(library) if isinstance(library, Sequence) and not isinstance(library, str) else [library]
        if not pieces or not all(isinstance(piece, Library | str | os.PathLike) or callable(piece) for piece in pieces):
            raise TypeError(
                f"The first argument must be a Library, or a list of its pieces, not {type(library).__name__}."
            )
        number, processes = _devices.process(mesh)
        # With too few pieces to go round, each process takes its own rows of every one.
        self._pieces = pieces[number::processes] if len(pieces) >= processes else pieces
        self._rows = None if len(pieces) >= processes else (number, processes)
        self.sizes: list[int] = []
        low, high, levels, marks, checksums = [], [], [], [], []
        for piece in self:
            if self.sizes and piece.bands != self.bands:
                raise ValueError(f"The library's pieces differ in their bands: {self.bands} and {piece.bands}.")
            self.bands: tuple[str, ...] = piece.bands
            self.sizes.append(len(piece))
            least, most = zip(*(ranges := piece.ranges).values(), strict=True)
            low.append([*least, *(band.min() for band in piece.mag.T)])
            high.append([*most, *np.quantile(piece.mag[:: 1 + len(piece) // 10**5], 0.999, axis=0)])
            levels.append(np.median(piece.log_sampling_density))
            checksums.append(_checksums(piece))
            marks.append(zlib.crc32(piece.mag[:1000].tobytes()))
        if len(set(marks)) < len(marks):
            raise ValueError("Two of the library's pieces hold the same clusters. Simulate each with its own key.")
        if np.ptp(_devices.gather(mesh, zlib.crc32(repr(self.bands).encode()))):
            raise ValueError("The library's pieces differ in their bands, from one process to another.")
        lowest = _devices.gather(mesh, np.min(low, axis=0)).min(axis=0)
        highest = _devices.gather(mesh, np.max(high, axis=0)).max(axis=0)
        self.ranges = {name: (float(lowest[k]), float(highest[k])) for k, name in enumerate(ranges)}
        self.brightest, self.faintest = lowest[len(ranges) :], highest[len(ranges) :]
        self.checksums = tuple(_devices.gather(mesh, np.sum(checksums, axis=0)).sum(axis=0).tolist())
        self.level = float(_devices.gather(mesh, float(np.mean(levels))).mean())

    def __iter__(self) -> Iterator[Library]:
        for piece in self._pieces:
            library = piece if isinstance(piece, Library) else piece() if callable(piece) else load_library(piece)
            if not isinstance(library, Library):
                raise TypeError(f"A piece of the library must give a Library, not {type(library).__name__}.")
            if self._rows is not None:
                library = library.select(np.arange(self._rows[0], len(library), self._rows[1]))
            yield library
            del library  # before the next is read


def _checksums(piece: Library) -> np.ndarray:
    """For each column that a likelihood uses, the sum of its numbers' bits in float32."""
    columns = *piece.mag.T, piece.log_mass, piece.log_age, piece.a_v, piece.log_sampling_density
    return np.array([x.astype(np.float32, copy=False).view(np.uint32).sum(dtype=np.uint64) for x in columns])
