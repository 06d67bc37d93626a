"""Differentiable likelihoods and samplers for star clusters."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from jaxcluster._version import __version__

if TYPE_CHECKING:
    from jaxcluster import (
        brightest,
        completeness,
        demographics,
        distributions,
        imf,
        inference,
        populations,
        sfh,
        stellar,
    )
    from jaxcluster._util import JaxclusterWarning
    from jaxcluster.brightest.read import read_galaxies
    from jaxcluster.inference import Fit, load_fit
    from jaxcluster.io import read_artificial_stars, read_isochrones, read_masses, read_photometry
    from jaxcluster.photometry import ArtificialStars, Photometry
    from jaxcluster.saving import load, save

__all__ = [
    "ArtificialStars",
    "Fit",
    "JaxclusterWarning",
    "Photometry",
    "__version__",
    "brightest",
    "completeness",
    "demographics",
    "distributions",
    "imf",
    "inference",
    "load",
    "load_fit",
    "populations",
    "read_artificial_stars",
    "read_galaxies",
    "read_isochrones",
    "read_masses",
    "read_photometry",
    "save",
    "sfh",
    "stellar",
]

# Each name is imported when it is first used: from one of these modules, or else as a module itself.
_HOMES = {
    "ArtificialStars": "photometry",
    "Fit": "inference",
    "JaxclusterWarning": "_util",
    "Photometry": "photometry",
    "load": "saving",
    "load_fit": "inference",
    "read_artificial_stars": "io",
    "read_galaxies": "brightest.read",
    "read_isochrones": "io",
    "read_masses": "io",
    "read_photometry": "io",
    "save": "saving",
}

if not TYPE_CHECKING:  # so that a type checker still reports a wrong name

    def __getattr__(name: str) -> Any:
        if name in _HOMES:
            globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
            return globals()[name]
        if name.isidentifier() and not name.startswith("__") and find_spec(f"{__name__}.{name}"):
            return import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
