"""DOLPHOT's raw artificial stars.

A row has the input's extension, chip, X and Y, then its counts and magnitude in each image, and then the columns of
the photometry, which that run's `.columns` file describes.
"""

import os
import re
from pathlib import Path

import numpy as np

from jaxcluster.io.packed import plain_name
from jaxcluster.io.table import Column, Source, SourceTable
from jaxcluster.io.text import is_comment, parse_rows, read_lines
from jaxcluster.photometry import LARGEST_MAGNITUDE

_POSITION_COLUMNS = 4
_IMAGE = re.compile(r"\d+\.\s+Measured counts,.*\((\w+),[^()]*\)")
_COMBINED = re.compile(r"(\d+)\.\s+Instrumental (VEGA|AB)MAG magnitude,\s+(\w+)")


def read(source: Source) -> SourceTable | None:
    """The stars as `<band>_IN` with `<band>_VEGA` or `<band>_AB`. None unless a `.columns` file lies beside them."""
    if not isinstance(source, str | os.PathLike) or (described_by := _column_file(Path(source))) is None:
        return None
    path = Path(source)
    descriptions = [line.strip() for line in read_lines(described_by) if line.strip()]
    image_filters = [found[1] for found in map(_IMAGE.fullmatch, descriptions) if found]
    lines = enumerate(read_lines(path), start=1)
    rows = [(number, line) for number, line in lines if line.strip() and not is_comment(line)]
    if not image_filters or not rows or not rows[0][1].lstrip()[0].isdigit():
        return None

    inputs = _POSITION_COLUMNS + 2 * len(image_filters)
    width = len(rows[0][1].split())
    if width < len(descriptions):  # some other table, such as MATCH's, under the name of DOLPHOT's
        return None
    if width != inputs + len(descriptions):
        raise ValueError(
            f"{path} has {width} columns, but DOLPHOT's artificial stars for {described_by} would have "
            f"{inputs + len(descriptions)}: {inputs} of input for its {len(image_filters)} images, and the photometry."
        )
    values = parse_rows(path, rows, width)
    input_magnitudes = values[:, _POSITION_COLUMNS + 1 : inputs : 2]

    columns = []
    for number, system, band in (found.groups() for found in map(_COMBINED.fullmatch, descriptions) if found):
        in_each_image = input_magnitudes[:, np.array(image_filters) == band]
        valid = np.ma.masked_where(~(np.abs(in_each_image) <= LARGEST_MAGNITUDE), in_each_image)
        columns.append(Column(f"{band}_IN", np.ma.median(valid, axis=1)))
        columns.append(Column(f"{band}_{system}", values[:, inputs + int(number) - 1]))
    if not columns:
        raise ValueError(f"{described_by} describes no filter's combined magnitude.")
    table = SourceTable(path, columns, lines=[number for number, _ in rows])
    table.notes.append(f"DOLPHOT's raw output, as {described_by.name} describes it. No quality cut is applied.")
    return table


def _column_file(path: Path) -> Path | None:
    """For `run.fake`, that is `run.fake.columns` or `run.columns`."""
    name = plain_name(path.name)
    beside = (path.with_name(f"{stem}.columns") for stem in (name, name.removesuffix(".fake")))
    return next((file for file in beside if file.is_file()), None)
