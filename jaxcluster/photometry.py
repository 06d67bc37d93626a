"""A catalogue of magnitudes and their errors."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxcluster._identity import later_field
from jaxcluster._notebook import brief, by_band, columns_html
from jaxcluster._opaque import Opaque
from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster.bands import canonical_all

# Catalogues mark missing values with numbers such as 44.444, 99.999 and -99.
LARGEST_MAGNITUDE = 40.0
LARGEST_RESIDUAL = 9.0  # MATCH marks a lost star with 9.999 or 99.99
_PER_OBJECT = (
    *("ids", "membership", "limits", "position", "classes"),
    *("parallax", "parallax_err", "proper_motion", "proper_motion_err", "correlation"),
)


class Photometry(eqx.Module):
    """Vega magnitudes of some objects, with independent Gaussian errors.

    Args:
        bands: The bands' names. For isochrone fits a column may be a colour, named like "B-V".
        mag: Vega magnitudes, (objects, bands). NaN or a masked entry means not measured. AB magnitudes and fluxes
            that carry their unit are refused: subtract `jc.stellar.ab_offset(band)` from the former.
        err: Standard deviations in magnitudes: (objects, bands), one per band, or one for all.
        ids: A name for each object, (objects,).
        membership: Each object's probability of belonging to the cluster, (objects,), with NaN where it is not known.
        membership_is_prior: Whether a fit is to take that as it stands. False for a survey's probabilities, which
            come from motions alone: a sure member may still lie off the isochrone, so a fit multiplies them by 0.95.
        limits: Where a band was not detected, the magnitude that the object is fainter than, and elsewhere NaN.
            Its shape is that of `mag`. Only `demographics` uses them; for the other methods the band is missing.
        position: RA and Dec in degrees, (objects, 2), with NaN where they are not known.
        parallax: In mas, (objects,). In this and the next four, NaN means not known.
        parallax_err: Its standard deviation in mas, (objects,).
        proper_motion: In RA (times cos Dec) and in Dec, in mas/yr, (objects, 2).
        proper_motion_err: Their standard deviations in mas/yr, (objects, 2).
        correlation: Of the errors, (objects, 3): parallax with pmra, parallax with pmdec, and pmra with pmdec.
        classes: A whole number for each object, (objects,), such as a cluster's morphological class.
        extra: Any other columns by name, each (objects,), of numbers or of text. They follow `select`.
        report: How it was read: each value's source, each guess and each row left out.

    Example:
        ```python
        phot = jc.Photometry(["V", "I"], [[21.3, 20.6], [22.8, np.nan]], err=0.05)
        bright = phot.select(phot.mag[:, 0] < 22)
        ```
    """

    bands: tuple[str, ...] = eqx.field(static=True)
    mag: Float[np.ndarray, "objects bands"]
    err: Float[np.ndarray, "objects bands"]
    membership: Float[np.ndarray, " objects"] | None
    limits: Float[np.ndarray, "objects bands"] | None
    _labels: Opaque  # the ids and the report
    position: Float[np.ndarray, "objects 2"] | None = None
    parallax: Float[np.ndarray, " objects"] | None = later_field()
    parallax_err: Float[np.ndarray, " objects"] | None = later_field()
    proper_motion: Float[np.ndarray, "objects 2"] | None = later_field()
    proper_motion_err: Float[np.ndarray, "objects 2"] | None = later_field()
    correlation: Float[np.ndarray, "objects 3"] | None = later_field()
    _others: Opaque | None = later_field()  # the classes, the extra columns, and whether membership is a prior

    def __init__(
        self,
        bands: str | Iterable[str],
        mag: ArrayLike,
        err: ArrayLike,
        *,
        ids: Iterable[Any] | None = None,
        membership: ArrayLike | None = None,
        limits: ArrayLike | None = None,
        position: ArrayLike | None = None,
        parallax: ArrayLike | None = None,
        parallax_err: ArrayLike | None = None,
        proper_motion: ArrayLike | None = None,
        proper_motion_err: ArrayLike | None = None,
        correlation: ArrayLike | None = None,
        classes: ArrayLike | None = None,
        extra: Mapping[str, Any] | None = None,
        membership_is_prior: bool = True,
        report: str = "",
    ) -> None:
        self.bands = canonical_all(bands)
        mags = _vega(mag, "mag")
        errs = _numbers(err, "mag", "err")
        if mags.size == 0:
            raise ValueError("The catalogue is empty. Check the file, and any cuts made on it.")
        if mags.ndim != 2 or mags.shape[1] != len(self.bands):
            raise ValueError(
                f"Photometry needs mag of shape (objects, {len(self.bands)}), one column for each band, "
                f"but got {mags.shape}."
            )
        if errs.shape not in ((), mags.shape[1:], mags.shape):
            raise ValueError(f"Photometry got err of shape {errs.shape} for mag of shape {mags.shape}.")
        measured = ~np.isnan(mags)
        errs = np.where(measured, errs, np.nan)
        remedy = "Set the magnitude to NaN where a band was not measured."
        self._refuse(np.abs(mags) > LARGEST_MAGNITUDE, mags, "an impossible magnitude", remedy)
        self._refuse(errs < 0, errs, "a negative error", remedy)
        self._refuse(measured & ~np.isfinite(errs), errs, "a magnitude without a finite error", remedy)
        if (blank := np.flatnonzero(~measured.any(axis=1))).size:
            raise ValueError(f"{blank.size} objects have no measured band, the first in row {blank[0]}. Remove them.")
        mags.flags.writeable = errs.flags.writeable = False
        self.mag, self.err = mags, errs
        self._labels = Opaque((None if ids is None else tuple(map(str, ids)), report), rows=len(mags))
        self.limits = None if limits is None else _vega(limits, "limits")
        if self.limits is not None:
            if self.limits.shape != mags.shape:
                raise ValueError(f"Photometry got limits of shape {self.limits.shape} for mag of shape {mags.shape}.")
            remedy = "Give a limit only where the magnitude is NaN, and NaN elsewhere."
            bad = (np.abs(self.limits) > LARGEST_MAGNITUDE) | (measured & ~np.isnan(self.limits))
            self._refuse(bad, self.limits, "an impossible limit", remedy)
        self.membership = None if membership is None else _numbers(membership, DIMENSIONLESS, "membership")
        for name, values in (("ids", self.ids), ("membership", self.membership)):
            if values is not None and np.shape(values) != (len(mags),):
                raise ValueError(f"Photometry got {name} of shape {np.shape(values)} for {len(mags)} objects.")
        self.position = None if position is None else _checked_position(position, len(mags))

        objects = len(mags)
        self.parallax = _astrometry(parallax, "parallax", "mas", (objects,))
        self.parallax_err = _astrometry(parallax_err, "parallax_err", "mas", (objects,), least=0)
        self.proper_motion = _astrometry(proper_motion, "proper_motion", "mas / yr", (objects, 2))
        self.proper_motion_err = _astrometry(proper_motion_err, "proper_motion_err", "mas / yr", (objects, 2), least=0)
        self.correlation = _astrometry(correlation, "correlation", DIMENSIONLESS, (objects, 3), least=-1, most=1)
        self._others = pack_others(classes, extra or {}, membership_is_prior, objects)

    @property
    def ids(self) -> tuple[str, ...] | None:
        """A name for each object, or None: if none were given, and inside a traced function."""
        return None if self._labels.value is None else self._labels.value[0]

    @property
    def report(self) -> str:
        """How the catalogue was read: each value's source, each guess and each row left out."""
        return "" if self._labels.value is None else self._labels.value[1]

    @property
    def classes(self) -> np.ndarray | None:
        """Each object's class, (objects,), or None: if none were given, and inside a traced function."""
        return self._other("classes", None)

    @property
    def extra(self) -> dict[str, np.ndarray]:
        """The other columns that were kept, each (objects,). There are none inside a traced function."""
        return dict(self._other("extra", {}))

    @property
    def membership_is_prior(self) -> bool:
        """Whether a fit takes `membership` as it stands, or as a survey's probabilities from motions alone."""
        return self._other("membership_is_prior", True)

    @property
    def astrometric_covariance(self) -> Float[np.ndarray, "objects 3 3"]:
        """Of parallax, pmra and pmdec, in mas and mas/yr. A correlation that is not known counts as 0."""
        if self.parallax_err is None or self.proper_motion_err is None:
            raise ValueError("This catalogue lacks the errors of its parallaxes or of its proper motions.")
        coefficients = np.tile(np.eye(3), (len(self), 1, 1))
        if self.correlation is not None:
            first, second = np.triu_indices(3, k=1)
            coefficients[:, first, second] = coefficients[:, second, first] = np.nan_to_num(self.correlation)
        sigma = np.column_stack([self.parallax_err, self.proper_motion_err])
        return coefficients * sigma[:, :, None] * sigma[:, None, :]

    def _other(self, name: str, default: Any) -> Any:
        return default if self._others is None or self._others.value is None else self._others.value[name]

    def _replaced(self, **changes: Any) -> "Photometry":
        """A copy in which these arguments of the constructor are others."""
        names = ("bands", "mag", "err", *_PER_OBJECT, "extra", "membership_is_prior", "report")
        return Photometry(**{name: getattr(self, name) for name in names} | changes)

    def _refuse(self, bad: np.ndarray, values: np.ndarray, what: str, remedy: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            raise ValueError(
                f"Photometry has {what} ({values[row, column]:g}) in row {row}, band {self.bands[column]} "
                f"({bad.sum()} such values in all). {remedy}"
            )

    def __len__(self) -> int:
        return len(self.mag)

    def __repr__(self) -> str:
        return f"Photometry({len(self)} objects in {', '.join(self.bands)})\n{brief(self.report)}".strip()

    def _repr_html_(self) -> str:
        return columns_html(repr(self), by_band(self.bands, self.mag) | by_band(self.bands, self.err, "{} error (mag)"))

    def select(self, rows: ArrayLike | slice) -> "Photometry":
        """Some of the objects.

        Args:
            rows: A boolean mask, (objects,); indices; or a slice.

        Returns:
            A catalogue of those objects, with all else that is known of them.
        """
        index: Any = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        each = {name: getattr(self, name) for name in ("mag", "err", *_PER_OBJECT)}
        chosen = {name: np.asarray(values)[index] for name, values in each.items() if values is not None}
        extra = {name: values[index] for name, values in self.extra.items()}
        return self._replaced(**chosen, extra=extra, report="")


class ArtificialStars:
    """Stars that were added to the images and measured again.

    Args:
        bands: The bands' names.
        mag: The input Vega magnitudes, (stars, bands).
        residual: Output minus input in magnitudes, (stars, bands). NaN marks a star that was lost, or that fails the
            catalogue's quality cuts.
        report: How they were read.
    """

    def __init__(self, bands: str | Iterable[str], mag: ArrayLike, residual: ArrayLike, *, report: str = "") -> None:
        self.report = report
        self.bands = canonical_all(bands)
        self.mag = _vega(mag, "mag")
        self.residual = _numbers(residual, "mag", "residual")
        if self.mag.shape[1:] != (len(self.bands),) or self.residual.shape != self.mag.shape:
            raise ValueError(
                f"ArtificialStars needs mag and residual of shape (stars, {len(self.bands)}), "
                f"but got {self.mag.shape} and {self.residual.shape}."
            )
        if (bad := np.argwhere(~(np.abs(self.mag) <= LARGEST_MAGNITUDE))).size:
            raise ValueError(f"The artificial star in row {bad[0, 0]} has no valid input magnitude. Remove it.")
        if (bad := np.argwhere(np.abs(self.residual) >= LARGEST_RESIDUAL)).size:
            raise ValueError(
                f"The artificial star in row {bad[0, 0]} has the residual {self.residual[tuple(bad[0])]:g}. "
                "Give output minus input, and NaN for a lost star."
            )

    def __len__(self) -> int:
        return len(self.mag)

    def _identity(self) -> dict[str, Any]:
        return dict(vars(self))

    @property
    def recovered(self) -> np.ndarray:
        """Whether each star was measured in every band."""
        return ~np.isnan(self.residual).any(axis=1)

    def __repr__(self) -> str:
        found = self.recovered.sum()
        return (
            f"ArtificialStars({len(self)} in {', '.join(self.bands)}; {found} recovered)\n{brief(self.report)}".strip()
        )

    def _repr_html_(self) -> str:
        residuals = by_band(self.bands, self.residual, "{} out minus in (mag)")
        return columns_html(repr(self), by_band(self.bands, self.mag) | residuals)


def pack_others(classes: Any, extra: Mapping[str, Any], membership_is_prior: bool, objects: int) -> Opaque | None:
    """What a catalogue keeps that only the host uses, or None if that is nothing."""
    if classes is None and not extra and membership_is_prior:
        return None
    kinds = None if classes is None else _column(classes, "classes", objects)
    if kinds is not None and kinds.dtype.kind not in "iu":
        raise ValueError(f"Photometry needs classes that are whole numbers, not {kinds.dtype}. Put others in extra.")
    columns = {str(name): _column(values, f"extra[{name!r}]", objects) for name, values in extra.items()}
    return Opaque({"classes": kinds, "extra": columns, "membership_is_prior": bool(membership_is_prior)}, rows=objects)


def _column(values: Any, name: str, objects: int) -> np.ndarray:
    """A copy that can't be changed, of numbers or of text."""
    column = np.array(values)
    column = column if column.dtype.kind in "fiub" else column.astype(str)
    if column.shape[:1] != (objects,):
        raise ValueError(f"Photometry got {name} of shape {column.shape} for {objects} objects.")
    column.flags.writeable = False
    return column


def _astrometry(
    values: ArrayLike | None, name: str, unit: str, shape: tuple[int, ...], least: float = -np.inf, most: float = np.inf
) -> np.ndarray | None:
    if values is None:
        return None
    numbers = _numbers(values, unit, name)
    if numbers.shape != shape:
        raise ValueError(f"Photometry needs {name} of shape {shape}, but got {numbers.shape}.")
    if (bad := np.argwhere((numbers < least) | (numbers > most) | np.isinf(numbers))).size:
        raise ValueError(
            f"Photometry has the impossible {name} {numbers[tuple(bad[0])]:g} in row {bad[0, 0]}. "
            "Give NaN where it is not known."
        )
    return numbers


def _checked_position(position: ArrayLike, objects: int) -> np.ndarray:
    degrees = _numbers(position, "deg", "position")
    if degrees.shape != (objects, 2):
        raise ValueError(f"Photometry needs position of shape ({objects}, 2), RA and Dec, but got {degrees.shape}.")
    if (bad := np.flatnonzero((np.abs(degrees) > (360, 90)).any(axis=1))).size:
        ra, dec = degrees[bad[0]]
        raise ValueError(
            f"Photometry has the position ({ra:g}, {dec:g}) in row {bad[0]}. "
            "Give RA and then Dec in degrees, and NaN where they are not known."
        )
    return degrees


def _numbers(values: ArrayLike, unit: str, name: str) -> np.ndarray:
    """A copy in `unit`, with NaN for masked entries."""
    return np.array(np.ma.filled(np.ma.asarray(in_unit(values, unit, name), dtype=float), np.nan))


def _vega(values: ArrayLike, name: str) -> np.ndarray:
    try:
        values = in_unit(values, "mag", name)
    except ValueError as error:
        raise ValueError(
            f"{error} Magnitudes are in the Vega system. Turn fluxes into AB magnitudes, and from the values of "
            "those subtract jc.stellar.ab_offset(band)."
        ) from None
    return _numbers(values, "mag", name)
