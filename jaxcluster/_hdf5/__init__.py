"""The frame of jaxcluster's own HDF5 files: what they hold, their format version, whole writes, and checksums.

Every byte that matters has a checksum:

| Part | Its checksum |
|---|---|
| Groups, shapes, numeric attributes and scalars | HDF5's own, of each object's header, since its format 1.10 |
| Arrays | That of a zlib stream, for each chunk |
| Text attributes | Ours: see `text.py` |
"""

import io
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from jaxcluster._hdf5 import heaps, structure, text
from jaxcluster._util import replacing
from jaxcluster._version import __version__

HDF5_FORMAT = ("v110", "v110")
# zlib at level 0 compresses nothing, and adds a checksum. HDF5's own Fletcher-32 accepts a chunk that has been zeroed.
WITH_CHECKSUM = {"compression": "gzip", "compression_opts": 0}
HINTS = {
    "fit": " Open it with load_fit.",
    "checkpoint": " Give it to a fit as checkpoint=.",
    **dict.fromkeys(("library", "grid", "likelihood"), " Open it with load."),
}
_SIGNS_OF_DAMAGE = (OSError, KeyError, RuntimeError, UnicodeError, json.JSONDecodeError)


@contextmanager
def writing(path: str | os.PathLike[str], kind: str, version: int) -> Iterator[h5py.File]:
    """A new file, which takes the place of any old one only once it is whole."""
    with replacing(path) as temporary, _framed(temporary, kind, version) as file:
        yield file


@contextmanager
def writing_at_once(path: str | os.PathLike[str], kind: str, version: int) -> Iterator[h5py.File]:
    """`writing`, by way of memory. A full disk then raises a plain OSError, and leaves HDF5 no half-closed file."""
    image = io.BytesIO()
    with _framed(image, kind, version) as file:
        yield file
    with replacing(path) as temporary:
        temporary.write_bytes(image.getbuffer())


@contextmanager
def _framed(place: Path | io.BytesIO, kind: str, version: int) -> Iterator[h5py.File]:
    with h5py.File(place, "w", libver=HDF5_FORMAT, track_order=True) as file:
        file.attrs.update(jaxcluster_format=kind, format_version=version, written_by=__version__)
        yield file
        text.add_checksums(file)


@contextmanager
def reading(path: str | os.PathLike[str], versions: dict[str, int]) -> Iterator[h5py.File]:
    """A file that is sound and self-contained. `versions` has the latest of each kind that is wanted."""
    if not Path(path).is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    signs: tuple[type[Exception], ...] = _SIGNS_OF_DAMAGE
    try:
        with h5py.File(path, "r") as file, open(path, "rb") as stream:
            heaps.check(stream)  # before any text is read
            text.check(file)
            _require_kind(file, versions)
            for node in structure.checked_members(file):
                text.check(node)
            if not text.has_checksums(file):  # then a damaged word can lead a reader anywhere
                signs += (AttributeError,)
            yield file
    except structure.Entangled as error:
        raise ValueError(
            f"{path} is refused: {error}. jaxcluster saves no such file, so it is damaged or altered."
        ) from error
    except signs as error:
        raise ValueError(f"{path} is not an HDF5 file, or is damaged: {error}") from error


class Unsound(Exception):
    """Another program's file can't be read safely. The text goes on from the file's name."""


@contextmanager
def reading_foreign(source: Path | io.BytesIO) -> Iterator[tuple[h5py.File, list[h5py.Group | h5py.Dataset]]]:
    """Another program's file and its members, once it is known that it won't hang HDF5 or draw on other files.

    Raises `Unsound`, also for damage that shows only when the values are read.
    """
    try:
        stream: IO[bytes] = source.open("rb") if isinstance(source, Path) else io.BytesIO(source.getvalue())
        with stream, h5py.File(source, "r") as file:
            heaps.check(stream)
            yield file, list(structure.members(file, inner_links=True))
    except structure.Entangled as error:
        raise Unsound(f"is refused: {error}. Copy the values into one file.") from error
    except (OSError, RuntimeError) as error:
        if "truncated file" in str(error):
            raise Unsound(f"is cut short or damaged: it is smaller than its header says. {error}") from error
        if re.search("plugin|filter.*not (registered|available)", str(error)):
            raise Unsound("is compressed in a way that needs a plugin. Import hdf5plugin first.") from error
        raise Unsound(f"is damaged: {error}") from error


def _require_kind(file: h5py.File, versions: dict[str, int]) -> None:
    kind = file.attrs.get("jaxcluster_format")
    if kind not in versions:
        hint = HINTS.get(kind, "" if kind is None else " It may be damaged.")
        raise ValueError(f"{file.filename} is no {' or '.join(versions)} that jaxcluster saved.{hint}")
    if (found := file.attrs["format_version"]) > versions[kind]:
        raise ValueError(f"{file.filename} has format version {found}, from a later release. Upgrade jaxcluster.")


def put(group: h5py.Group, name: str, values: Any) -> h5py.Dataset:
    """A dataset with a checksum, so that damage gives an error and not a wrong number."""
    values = np.asarray(values)
    if values.ndim:
        return group.create_dataset(name, data=values, **(WITH_CHECKSUM if values.size else {}))

    # A scalar can have no chunks, so it is kept inside its header. Only h5py's lower level can ask for that.
    in_header = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    in_header.set_layout(h5py.h5d.COMPACT)
    in_header.set_obj_track_times(False)
    kind = h5py.h5t.py_create(values.dtype, logical=True)
    scalar = h5py.Dataset(h5py.h5d.create(group.id, None, kind, h5py.h5s.create(h5py.h5s.SCALAR), dcpl=in_header))
    scalar[()] = values
    group[name] = scalar
    return scalar
