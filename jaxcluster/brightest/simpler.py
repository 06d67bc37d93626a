"""The two simpler models of section 2.5, which leave out the spread in mass-to-light ratio."""

import math

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxcluster.brightest.model import Model
from jaxcluster.brightest.parameters import FIDUCIAL, one_model


def fixed_ratio(model: Model, upsilon: ArrayLike) -> Model:
    """The same clusters with no dust and one mass-to-light ratio (eq. 23).

    Args:
        model: The full `Model`.
        upsilon: Mass over luminosity, in solar masses per erg/s/Hz.

    Returns:
        The simpler `Model`.
    """
    return model.replace(upsilon=upsilon, zeta=0.0, tau_min=0.0, tau_max=0.0, dust_weights=None, mass_to_light=None)


def best_ratio(model: Model, sfr: ArrayLike, *, err_l: ArrayLike = 0.0, err_sfr: ArrayLike = 0.0) -> float:
    """The `upsilon` for `fixed_ratio` whose median brightest cluster is nearest the model's, over the given rates.

    The fit is by least squares in log luminosity.

    Args:
        model: The full `Model`, to which alone the errors apply.
        sfr: The star formation rate in solar masses a year, of any shape.
        err_l: The normal error in log10 luminosity, in dex, up to 10.
        err_sfr: The normal error in log10 rate, in dex, up to 2.

    Returns:
        Mass over luminosity, in solar masses per erg/s/Hz.
    """
    one_model(model, "best_ratio")
    full = np.asarray(model.quantile(0.5, sfr, err_l=err_l, err_sfr=err_sfr), dtype=float)
    simple = np.asarray(fixed_ratio(model, FIDUCIAL["upsilon"]).quantile(0.5, sfr), dtype=float)
    full, simple = np.broadcast_arrays(full, simple)
    if not (known := np.isfinite(full) & np.isfinite(simple)).any():
        raise ValueError("At these rates most galaxies have no cluster, so there is no median to fit. Raise sfr.")
    return FIDUCIAL["upsilon"] * 10 ** float(np.mean(simple[known] - full[known]))


def typical_greatest_mass(model: Model, sfr: ArrayLike) -> Array:
    """The mass above which one cluster is expected (eq. 24 and 25), or 0 if under one is expected at all.

    Divide it by a ratio for the luminosity of the paper's simplest model.

    Args:
        model: The clusters' `Model`.
        sfr: The star formation rate in solar masses a year, of any shape.

    Returns:
        Solar masses, in the shape to which all arguments and parameters broadcast.
    """
    # With one expected above a mass, the chance of none above it is 1 / e.
    return 10 ** (fixed_ratio(model, 1e-20).quantile(math.exp(-1), sfr) - 20)
