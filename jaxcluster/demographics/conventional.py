"""The conventional analysis, as a baseline (Krumholz et al. 2019, section 4 and appendix B)."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from numpyro.distributions import Distribution
from scipy.optimize import OptimizeWarning, curve_fit

from jaxcluster._units import DIMENSIONLESS, in_unit
from jaxcluster.bands import columns
from jaxcluster.demographics._kernels.starlight import mean_light
from jaxcluster.demographics.nebula import Nebula
from jaxcluster.distributions import Chabrier2005
from jaxcluster.photometry import Photometry
from jaxcluster.stellar import IsochroneGrid

if TYPE_CHECKING:
    import pandas as pd

_WITHIN = 2.3  # in chi-squared: 68% for two parameters
_LN_10 = np.log(10)


def chi2_fits(
    grid: IsochroneGrid,
    photometry: Photometry,
    *,
    distance_modulus: float = 0.0,
    nebula: Nebula | None = None,
    imf: Distribution | None = None,
    feh: float = 0.0,
    helium: float | None = None,
) -> "pd.DataFrame":
    """Each cluster's best mass, age and dust among models with a fully sampled IMF.

    The models are 0.01 dex apart from 10^5 to 10^10 years, as far as the grid goes, and 0.05 apart in A_V to 3.

    Args:
        grid: Isochrones in the catalogue's bands.
        photometry: The clusters, corrected for foreground dust.
        distance_modulus: The magnitudes to subtract from them; 0 if they are absolute.
        nebula: Such as `Nebula()`, to add the light of its mean gas.
        imf: Any bounded NumPyro distribution of stellar mass. By default `Chabrier2005()`.
        feh: The clusters' [Fe/H], in dex.
        helium: Their mass fraction Y, if the grid has that axis.

    Returns:
        A row for each cluster, with `log_mass` (solar masses), `log_age` (years) and `a_v` (mag). Each has a 68% range,
        such as `log_age_low` to `log_age_high`. `reduced_chi2` is NaN for under four bands.
    """
    distance_modulus = in_unit(distance_modulus, "mag", "distance_modulus")
    feh = in_unit(feh, "dex", "feh")
    helium = in_unit(helium, DIMENSIONLESS, "helium")
    import pandas as pd

    ages, dust = np.arange(500, 1001) / 100, np.arange(61) / 20
    ages = ages[(ages >= float(grid.log_age[0]) - 1e-5) & (ages <= float(grid.log_age[-1]) + 1e-5)]
    light = mean_light(grid, ages, dust, imf=imf or Chabrier2005(), feh=feh, helium=helium, nebula=nebula)
    models = light.reshape(-1, len(grid.bands))[:, columns(photometry.bands, grid.bands, "grid")]
    if (photometry.err == 0).any():
        raise ValueError("Chi-squared needs errors above zero.")
    weights, mags, rows = np.nan_to_num(photometry.err**-2.0), np.nan_to_num(photometry.mag - distance_modulus), []
    places = np.repeat(ages, len(dust)), np.tile(dust, len(ages))
    terms = np.hstack([models, models**2]).T.copy()
    for weight, mag in zip(weights, mags, strict=True):
        shift = (weight @ mag - models @ weight) / weight.sum()
        chi2 = np.append(-2 * weight * mag, weight) @ terms + weight @ mag**2 - weight.sum() * shift**2
        best, near = chi2.argmin(), np.flatnonzero(chi2 < chi2.min() + _WITHIN)
        freedom = np.count_nonzero(weight) - 3
        fitted = [f for x in (-shift / 2.5, *places) for f in (x[best], x[near].min(), x[near].max())]
        rows.append([*fitted, max(chi2[best], 0) / freedom if freedom > 0 else np.nan])
    names = [name + end for name in ("log_mass", "log_age", "a_v") for end in ("", "_low", "_high")]
    return pd.DataFrame(rows, columns=[*names, "reduced_chi2"])


def binned_fits(
    clusters: "pd.DataFrame", *, min_log_mass: float = 3.75, max_log_age: float = 8.5, max_reduced_chi2: float = 5.0
) -> "pd.DataFrame":
    """Cut the result of `chi2_fits`, bin it by 0.25 dex in mass and 0.5 in age, and fit the bins by least squares.

    Args:
        clusters: The table from `chi2_fits`.
        min_log_mass: Lighter clusters are left out; in log10 solar masses.
        max_log_age: Older clusters are left out; in log10 years.
        max_reduced_chi2: Clusters with this reduced chi-squared or more are left out.

    Returns:
        A table whose rows are a "power law" and a "truncated" one for the masses, and a broken power law for the
        "ages". Each parameter has its error beside it, which is infinite if the bins don't constrain it.
    """
    min_log_mass = in_unit(min_log_mass, "dex(solMass)", "min_log_mass")
    max_log_age = in_unit(max_log_age, "dex(yr)", "max_log_age")
    max_reduced_chi2 = in_unit(max_reduced_chi2, DIMENSIONLESS, "max_reduced_chi2")
    import pandas as pd

    kept = clusters[
        (clusters["log_mass"] >= min_log_mass)
        & (clusters["log_age"] <= max_log_age)
        & (clusters["reduced_chi2"] < max_reduced_chi2)
    ]
    if len(kept) < 10:
        raise ValueError(f"Only {len(kept)} of {len(clusters)} clusters pass the cuts, too few to bin.")
    masses = kept["log_mass"], np.arange(min_log_mass, kept["log_mass"].max() + 0.25, 0.25)
    ages = kept["log_age"], np.arange(max_log_age + 1e-6, kept["log_age"].min() - 0.5, -0.5)[::-1]

    def power_law(x: np.ndarray, level: float, alpha: float, log_break: float = np.inf) -> np.ndarray:
        return 10 ** (level + (alpha + 1) * (x - 4)) * np.exp(-(10 ** np.minimum(x - log_break, 9)))

    def broken(x: np.ndarray, level: float, alpha: float, log_mid: float) -> np.ndarray:
        return 10 ** (level + x - 7 + alpha * np.maximum(x - log_mid, 0))

    rows = {
        "power law": _least_squares(power_law, *masses, ["alpha_m"], [[-2]]),
        "truncated": _least_squares(power_law, *masses, ["alpha_m", "log_m_break"], [[-2, 5], [-2, 6.5]]),
        "ages": _least_squares(broken, *ages, ["alpha_t", "log_t_mid"], [[-1, x] for x in ages[1][:-1] + 0.1]),
    }
    return pd.DataFrame.from_dict(rows, orient="index").assign(clusters=len(kept))


def _least_squares(
    form: Callable[..., np.ndarray], values: np.ndarray, edges: np.ndarray, names: list[str], starts: list
) -> dict[str, float]:
    counts = np.histogram(values, edges)[0]
    x, y, found = ((edges[1:] + edges[:-1]) / 2)[counts > 0], counts[counts > 0], []
    for start in starts if len(y) > len(names) + 1 else []:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", OptimizeWarning)
            try:
                best, covariance = curve_fit(form, x, y, [np.log10(y.mean()), *start], np.sqrt(y), absolute_sigma=True)
            except RuntimeError:  # this start did not converge
                continue
            found.append((np.sum((form(x, *best) - y) ** 2 / y), best[1:], np.sqrt(np.abs(np.diag(covariance)))[1:]))
    if not found:
        return {"reduced_chi2": np.nan}
    chi2, best, errors = min(found, key=lambda one: one[0])
    errors = np.where(errors < 100, errors, np.inf)
    pairs = {
        name + end: x
        for name, *both in zip(names, best, errors, strict=True)
        for end, x in zip(("", "_error"), both, strict=True)
    }
    return {"reduced_chi2": chi2 / (len(y) - len(names) - 1), **pairs}
