"""Compressed files and zip archives, unpacked a block at a time so that a limit can stop them."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any

from jaxcluster.io import limits

ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ": lzma.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
}
_BLOCK = 2**20  # bytes
_MOST_LAYERS = 2  # as in a zip archive that holds table.csv.gz
_MOST_MEMBERS_LISTED = 10


def unpack(label: str, data: bytes) -> bytes:
    """The contents of a gzip, xz or bzip2 file, or of a zip archive of one table. Anything else is returned as it is.

    A workbook and NumPy's .npz are zip archives too, and are left whole.
    """
    file_size = len(data)
    for _ in range(_MOST_LAYERS):
        if data.startswith(ZIP_SIGNATURES):
            with opened_zip(label, data, file_size) as archive:
                if is_document(archive) or is_npz(archive):
                    return data
                with archive.open(_only_table(label, archive)) as member:
                    data = _read(label, member, lambda: file_size)
        elif opener := next((opener for start, opener in _STREAMS.items() if re.match(start, data)), None):
            data = _inflate(label, data, opener, file_size)
    return data


def plain_name(name: str) -> str:
    """A file's name without the ending that compression added."""
    return re.sub(r"\.(gz|xz|bz2|zip)$", "", name)


@contextmanager
def opened_zip(label: str, data: bytes, file_size: int) -> Iterator[zipfile.ZipFile]:
    """An archive whose members are within the limits."""
    with _naming_damage(label), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise ValueError(f"{label} is a zip archive with a password. Unpack it, and pass the table.")
        if any(member.header_offset < 0 for member in archive.infolist()):
            raise zipfile.BadZipFile("its index points outside the file")
        limits.check_unpacked(label, sum(member.file_size for member in archive.infolist()), file_size)
        yield archive


def is_document(archive: zipfile.ZipFile) -> bool:
    """Whether an archive is a file of an office program."""
    return not {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())


def is_npz(archive: zipfile.ZipFile) -> bool:
    """Whether an archive is what `numpy.savez` writes."""
    return bool(archive.namelist()) and all(name.endswith(".npy") for name in archive.namelist())


def _only_table(label: str, archive: zipfile.ZipFile) -> str:
    """The name of the one member that is no folder, hidden file or readme."""
    files = [name for name in archive.namelist() if not name.endswith("/")]
    tables = [name for name in files if not PurePosixPath(name).name.lower().startswith((".", "readme"))]
    if len(tables) != 1:
        listing = ", ".join(tables[:_MOST_MEMBERS_LISTED]) + ", ..." * (len(tables) > _MOST_MEMBERS_LISTED)
        contents = f"{len(tables)} files: {listing}. Unpack it, and pass the right one" if tables else "no table"
        raise ValueError(f"{label} is a zip archive that holds {contents}.")
    return tables[0]


def _inflate(label: str, data: bytes, opener: Callable[[IO[bytes]], Any], file_size: int) -> bytes:
    source = io.BytesIO(data)
    with _naming_damage(label), opener(source) as stream:
        return _read(label, stream, lambda: source.tell() * file_size // len(data))


def _read(label: str, stream: IO[bytes], bytes_used: Callable[[], int]) -> bytes:
    """All of a stream. `bytes_used` says how much of the file has been unpacked so far."""
    contents = io.BytesIO()
    block = stream.read(_BLOCK)
    is_text = b"\0" not in block and not block.startswith(b"SIMPLE  =")
    while block:
        contents.write(block)
        limits.check_unpacked(label, contents.tell(), bytes_used(), is_text)
        block = stream.read(_BLOCK)
    return contents.getvalue()


@contextmanager
def _naming_damage(label: str) -> Iterator[None]:
    try:
        yield
    except EOFError as error:
        raise ValueError(f"{label} is cut short: it ends within its compressed data. Fetch it again.") from error
    except NotImplementedError as error:
        raise ValueError(f"{label} can't be unpacked here ({error}). Unpack it, and pass the table.") from error
    except zipfile.BadZipFile as error:
        lacks_index = "not a zip file" in str(error)
        cause = "cut short: the index at the end of a zip archive is missing" if lacks_index else f"damaged: {error}"
        raise ValueError(f"{label} is {cause}. Fetch it again.") from error
    except (OSError, lzma.LZMAError, zlib.error) as error:
        raise ValueError(f"{label} is damaged: {error}. Fetch it again.") from error
