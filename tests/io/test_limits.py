"""A file that would unpack beyond the limit is refused before it has."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import h5py
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from jaxcluster import _util
from jaxcluster.io import limits
from jaxcluster.io.sources import read_table

LIMIT = 1_000_000
ROWS = b"1.5\n" * (LIMIT // 4)


def read(path):
    return read_table(path, lambda names: "V" in names)


@pytest.fixture(autouse=True)
def _low_limit(monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED", LIMIT)


def write_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", 30 * ROWS)


def write_npz(path):
    with path.open("wb") as file:
        np.savez_compressed(file, V=np.zeros(4 * LIMIT))


def write_xlsx(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1"] = book.active["A5000"] = 1.5
    book.save(path)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("V", (10**12,), float, chunks=(100,))


WRITERS = {
    "gzip": lambda path: path.write_bytes(200 * gzip.compress(ROWS)),
    "gzip in gzip": lambda path: path.write_bytes(gzip.compress(200 * gzip.compress(ROWS))),
    "xz": lambda path: path.write_bytes(200 * lzma.compress(ROWS, preset=0)),
    "bzip2": lambda path: path.write_bytes(200 * bz2.compress(bytes(LIMIT), 1)),
    "zip": write_zip,
    "npz": write_npz,
    "xlsx": write_xlsx,
    "hdf5": write_hdf5,
    "parquet": lambda path: pq.write_table(pa.table({"V": np.zeros(4 * LIMIT)}), path),
}


@pytest.mark.parametrize("form", WRITERS)
def test_a_small_file_of_vast_contents(tmp_path, monkeypatch, form):
    # gzip reads 128 kB ahead from Python 3.12 on. At the usual ratio that alone would allow 13 times this low limit.
    monkeypatch.setattr(limits, "LARGEST_RATIO", 20)
    WRITERS[form](path := tmp_path / "t")
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="unpacks to over 1 MB and over 20 times"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 10 * LIMIT
    finally:
        tracemalloc.stop()


def test_an_ordinary_file_is_limited_only_by_memory(tmp_path, monkeypatch):
    values = np.random.default_rng(0).random(LIMIT // 4)
    np.save(data := io.BytesIO(), values)
    (path := tmp_path / "t").write_bytes(gzip.compress(data.getvalue(), 1))
    np.testing.assert_array_equal(read(path).numbers("1"), values)

    path.write_bytes(gzip.compress(b"\n".join(b"%.1f" % x for x in values), 1))
    monkeypatch.setattr(_util, "machine_memory", lambda: 2 * LIMIT)
    with pytest.raises(MemoryError, match="as text needs about"):
        read(path)


def test_a_wide_table_is_asked_about_only_a_few_times(tmp_path, monkeypatch):
    names = [f"flux{k} (mJy)" for k in range(5000)]
    (path := tmp_path / "t").write_text(",".join(["V", *names]) + ("\n" + ",".join(["1.5"] * 5001)) * 20 + "\n")
    asked = []
    table = read_table(path, lambda names: asked.append(len(names)) or "V" in names)
    assert table.names[-1] == "flux4999" and asked == [5001]

    monkeypatch.setattr(limits, "MOST_COLUMNS", 5000)
    with pytest.raises(ValueError, match="has 5,001 columns, and the limit is 5,000"):
        read(path)
