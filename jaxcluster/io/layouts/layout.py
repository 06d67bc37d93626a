"""What a layout declares, and what it finds in a table."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxcluster.bands import usual_meaning
from jaxcluster.io.table import Guess, SourceTable


class Passband(NamedTuple):
    """The band of a column, as far as the table tells.

    Attributes:
        written: As the table names it.
        options: The bands that it may be: one, unless a camera or a survey is left open.
        also: A regular expression for the other bands that a user may say that it is.
        guess: How the one option was arrived at, if the column's name leaves others.
    """

    written: str
    options: tuple[str, ...]
    also: str | None = None
    guess: Guess | None = None

    def is_named(self, band: str) -> bool:
        """Whether the table's name for it allows this band, however that is spelt."""
        return usual_meaning(band) in map(usual_meaning, self.options)

    def can_be(self, band: str) -> bool:
        """Whether it is this band, if the user says so."""
        names = (band, usual_meaning(band)) if self.also else ()
        return self.is_named(band) or any(re.fullmatch(self.also or "", name, re.IGNORECASE) for name in names)


class Errors(NamedTuple):
    """Where a column's errors come from.

    Attributes:
        columns: One column; or a lower and an upper error, which are averaged.
        compute: In place of those, a function that gives the errors in magnitudes.
        source: What the report says of `compute`, or why the column was taken.
    """

    columns: tuple[str, ...] = ()
    compute: Callable[[], np.ndarray] | None = None
    source: str = ""


class Offer(NamedTuple):
    """A magnitude or a colour that a table has.

    Attributes:
        bands: Its band, or the two of a colour.
        column: The column of its values.
        errors: None if the table has none.
        system: "vega" or "ab" and the reason, if the layout says.
        zero_point: For fluxes in the instrument's own unit, the magnitude of a flux of 1.
        band_errors: For a colour, the errors of each of its bands, where the table has those.
        is_doubtful: Whether it gives way to others, as does a bare letter with no error, an absolute magnitude
            among apparent ones, or an older release.
    """

    bands: tuple[Passband, ...]
    column: str
    errors: Errors | None
    system: Guess | None = None
    zero_point: float | None = None
    band_errors: tuple[Errors | None, ...] = (None, None)
    is_doubtful: bool = False


class Measured(NamedTuple):
    """One band or colour in Vega magnitudes, (rows,). `limit` is what an undetected object is fainter than, or NaN."""

    mag: np.ndarray
    err: np.ndarray
    limit: np.ndarray


Finder = Callable[["Layout", SourceTable, Sequence[str]], list[Offer]]


@dataclasses.dataclass(frozen=True)
class Layout:
    """A survey's or a program's way of writing a catalogue.

    Attributes:
        name: What the report calls it.
        signature: Columns that a table must all have. `a|b` means either.
        magnitudes: The names of a band's column, in order of preference. `{}` stands for the band.
        errors: Those of its error. If there are none, the general rules find it.
        bands: The band that each word in place of `{}` means. Any other filter's name means that filter.
        only_these_bands: Whether other words in place of `{}` are to be passed over.
        find: In place of those four, a function from the layout, the table and its free columns to its offers.
        system: "vega" or "ab".
        header: The names of its columns, if its files have no header.
        ids: The columns that name its objects, before the usual ones.
        position: The columns of RA and Dec, before the usual ones.
        membership: The columns of its membership probability, before the usual ones.
        membership_scale: The value that stands for certain membership, if it is known.
        membership_is_prior: Whether that is a fit's prior, and not a survey's probability from motions alone.
        class_columns: The columns of morphological classes. A row's class is in the first that gives it one.
        aperture_correction: The column to add to every magnitude, to make it a total one.
        keep: Other columns that the catalogue keeps.
        distance_modulus: That of the survey's one galaxy, if it has only one.
        has_large_errors: Whether an error above 9 is a real one, unless it is a marker such as 99.999.
        not_detected: The magnitude that marks an object as too faint, where other markers mean other things.
        blank_error_is_limit: Whether a magnitude without an error is a limit, as it always is in 2MASS's bands.
        stands_alone: Whether, unless bands are asked for, the table's other magnitudes are left out.
        is_last_resort: Whether, unless bands are asked for, it gives way even to bare letters without errors.
        check: Looks at what was measured in the rows that are kept, to raise an error or to add to the report.
        remark: A line for the report.
    """

    name: str
    signature: tuple[str, ...] = ()
    magnitudes: tuple[str, ...] = ("{}",)
    errors: tuple[str, ...] = ()
    bands: Mapping[str, str] = dataclasses.field(default_factory=dict)
    only_these_bands: bool = False
    find: Finder | None = None
    system: str | None = None
    header: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    position: tuple[str, str] | None = None
    membership: tuple[str, ...] = ()
    membership_scale: float | None = None
    membership_is_prior: bool = False
    class_columns: tuple[str, ...] = ()
    aperture_correction: str | None = None
    keep: tuple[str, ...] = ()
    distance_modulus: float | None = None
    has_large_errors: bool = False
    not_detected: float | None = None
    blank_error_is_limit: bool = False
    stands_alone: bool = True
    is_last_resort: bool = False
    check: Callable[[SourceTable, Sequence[tuple[Offer, Measured]], np.ndarray], None] | None = None
    remark: str = ""

    def fits(self, table: SourceTable) -> bool:
        """Whether the table has the signature's columns."""
        return all(table.matches(*needed.split("|")) for needed in self.signature)

    @property
    def stated_system(self) -> Guess | None:
        """For an `Offer`."""
        return None if self.system is None else Guess(self.system, "the layout has it so")


class Match(NamedTuple):
    """A layout, and what it found in a table."""

    layout: Layout
    offers: list[Offer]
