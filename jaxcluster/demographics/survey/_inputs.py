"""Checks on what a survey is given. All that is wrong is named at once, before any long step."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxcluster.bands import columns
from jaxcluster.demographics._kernels.field_setup import require_absolute
from jaxcluster.demographics.field import Field
from jaxcluster.demographics.library import Library
from jaxcluster.demographics.survey._kernels.tailor import RANGES
from jaxcluster.demographics.survey.galaxy import Galaxy
from jaxcluster.stellar import BUILT_IN, IsochroneGrid
from jaxcluster.stellar.corrections import is_shipped

STELLAR_MODELS = ("mist", "parsec")  # the built-in grids that have young stars
FEWEST_CLUSTERS = 10  # in a field, whose errors and zero points are learned from them
_YOUNGEST = RANGES["log_age"][0]
_ABSOLUTE = (-20.0, 5.0)  # where the median cluster's absolute magnitude can lie


def as_fields(fields: Field | Sequence[Field]) -> tuple[Field, ...]:
    each = tuple(fields) if isinstance(fields, Sequence) else (fields,)
    if not each or not all(isinstance(field, Field) for field in each):
        raise TypeError("Survey takes a random key, and then one Field(photometry, cut, distance_modulus) or a list.")
    return each


def field_problems(field: Field) -> Iterator[str]:
    phot = field.photometry
    if len(phot) < FEWEST_CLUSTERS:
        yield f"It has {len(phot)} clusters, and needs at least {FEWEST_CLUSTERS}."
    if empty := [band for band, mag in zip(phot.bands, phot.mag.T, strict=True) if np.isnan(mag).all()]:
        yield f"No cluster is measured in {', '.join(empty)}. Leave that band out."
    if np.isnan(phot.mag).any(axis=0).all():
        yield "There is no band in which all of its clusters are measured. Remove those that lack the selecting band."
    if not _ABSOLUTE[0] < (median := np.nanmedian(phot.mag) - field.distance_modulus) < _ABSOLUTE[1]:
        yield f"Its median absolute magnitude would be {median:.1f}. Check the distance modulus."
    for function in (field.completeness, field.measured_completeness):
        if function is None:
            continue
        if lacking := [band for band in function.bands if band not in phot.bands]:
            yield f"Its completeness needs {', '.join(lacking)}, which it lacks."
        elif function.on == "observed":
            judged = phot.mag[:, columns(function.bands, phot.bands, "catalogue")]
            if excluded := np.sum(np.isnan(judged).any(axis=1) | ~(np.asarray(function(*judged.T)) > 0)):
                yield f"{excluded} clusters fail its cut, or are not measured in its band. Remove them with select()."


def feh_problems(feh: float) -> Iterator[str]:
    if not -2.5 <= feh <= 0.5:
        yield f"feh is [Fe/H] in dex, from -2.5 to 0.5, not {feh:g}."


def name_problems(stellar_model: str) -> Iterator[str]:
    """Why a survey can't use the built-in grid of this name, if it can't."""
    usable = ", ".join(STELLAR_MODELS)
    if stellar_model not in BUILT_IN:
        yield f"The built-in stellar models are {usable}, not {stellar_model!r}."
    elif stellar_model not in STELLAR_MODELS:
        yield f"The grid {stellar_model!r} starts at 1 Gyr, and a survey's clusters at 1 Myr. Choose from {usable}."


def _model_problems(
    bands: tuple[str, ...], feh: float, stellar_model: str | IsochroneGrid, library: Library | None
) -> Iterator[str]:
    yield from feh_problems(feh)
    if isinstance(stellar_model, IsochroneGrid):
        if stellar_model.bands != bands:
            yield f"The grid must have exactly the fields' bands, in their order: {', '.join(bands)}."
        if library is None and (stellar_model.helium is not None or stellar_model.feh.size < 2):
            yield "The grid needs a range of [Fe/H] and no helium axis. Otherwise simulate a library, and give that."
        if library is None and (youngest := float(stellar_model.log_age[0])) > _YOUNGEST + 1e-4:
            yield f"The grid starts at log age {youngest:g}, but a survey's clusters start at {_YOUNGEST:g}."
    elif stellar_model not in STELLAR_MODELS:
        yield from name_problems(stellar_model)
    elif library is None and (unknown := [band for band in bands if not is_shipped(band)]):
        yield f"There are no built-in models for {', '.join(unknown)}. Name the camera, or give a grid with its curve."
    if library is not None and (lacking := [band for band in bands if band not in library.bands]):
        yield f"The library lacks {', '.join(lacking)}; it has {', '.join(library.bands)}."


def checked_grid(
    fields: Sequence[Field],
    bands: tuple[str, ...],
    feh: float,
    stellar_model: str | IsochroneGrid,
    law: str,
    library: Library | None,
) -> IsochroneGrid | None:
    """The grid, once the inputs are found to be in order. It is None for a library in bands of the user's own."""
    if not isinstance(library, Library | None):
        raise TypeError(f"library takes a Library, not {type(library).__name__}.")
    problems = [f"Field {k}: {text}" for k, field in enumerate(fields, start=1) for text in field_problems(field)]
    if problems := problems + list(_model_problems(bands, feh, stellar_model, library)):
        raise ValueError("\n".join(problems))
    if isinstance(stellar_model, IsochroneGrid):
        return stellar_model
    return BUILT_IN[stellar_model](bands, law=law) if all(map(is_shipped, bands)) else None


def in_bands(library: Library, bands: tuple[str, ...]) -> Library:
    if library.bands == bands:
        return library
    own = library._columns() | {"mag": library.mag[:, columns(bands, library.bands, "library")]}
    return Library(bands, **own, has_gas=library.has_gas)


def require_comparable(fields: Sequence[Field], library: Library) -> None:
    brightest, faintest = library.mag.min(axis=0), np.quantile(library.mag[:100_000], 0.999, axis=0)
    for field in fields:
        own = columns(field.photometry.bands, library.bands, "library")
        require_absolute(field, field.photometry.mag - field.distance_modulus, brightest[own], faintest[own])


def require_galaxies(galaxies: Sequence[Galaxy], fields: int, bands: int) -> None:
    if not galaxies or not all(isinstance(galaxy, Galaxy) for galaxy in galaxies):
        raise TypeError("A Survey needs a Galaxy or its own fit here. Wrap a population as Galaxy(population).")
    allowed: dict[str, list[tuple[int, ...]]] = {
        "zero_point": [(bands,), (fields, bands)],
        "error_scale": [(bands,)],
        "scatter": [(bands,)],
        "completeness_half": [(fields,)],
        "completeness_width": [(fields,)],
    }
    for name, shapes in allowed.items():
        if (shape := getattr(galaxies[0], name).shape) not in ((), *shapes):
            raise ValueError(f"{name} takes one value or the shape {' or '.join(map(str, shapes))}, not {shape}.")
