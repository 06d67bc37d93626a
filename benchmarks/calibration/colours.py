"""The first step: mend the model atmospheres' colours at a given temperature. No stellar model enters."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.calibration.fitting import smooth_basis, solve
from benchmarks.calibration.observations import GAIA, Cluster
from jaxcluster.stellar import _tables
from jaxcluster.stellar.calibration import TEFF_FADE, ColourResiduals
from jaxcluster.stellar.corrections import Corrections

COOLEST = 2500.0  # K
# The dwarf table's colours that are used, as pairs of bands. Its Gaia colours are DR2's.
COLUMNS = {
    "U-B": ("Bessell_U", "Bessell_B"),
    "B-V": ("Bessell_B", "Bessell_V"),
    "V-Rc": ("Bessell_V", "Bessell_R"),
    "V-Ic": ("Bessell_V", "Bessell_I"),
    "V-Ks": ("Bessell_V", "2MASS_Ks"),
    "J-H": ("2MASS_J", "2MASS_H"),
    "H-Ks": ("2MASS_H", "2MASS_Ks"),
    "Ks-W1": ("2MASS_Ks", "WISE_W1"),
    "W1-W2": ("WISE_W1", "WISE_W2"),
    "G-V": ("Gaia_G_DR2Rev", "Bessell_V"),
    "Bp-Rp": ("Gaia_BP_DR2Rev", "Gaia_RP_DR2Rev"),
}
BANDS = (*dict.fromkeys(band for pair in COLUMNS.values() for band in pair), *GAIA)

_WAVELENGTH = np.geomspace(2000.0, 50_000.0, 32)
# Priors. Lengths are in log Teff and in ln wavelength; sizes are in magnitudes, at these temperatures.
_TEFF_LENGTH = 0.025
_WAVELENGTH_LENGTH = 0.18
_SIZE_TEFF = (2800.0, 3500.0, 5000.0)
_SPECTRUM_SIZE = (0.3, 0.1, 0.03)
_OWN_SIZE = 0.015  # of a band's own residual, at any temperature
# Errors of the data:
_COLOUR_ERROR = 0.02
_TEFF_ERROR = 0.0015  # in log Teff, of each of the table's rows
_LOCUS_ERROR = 0.003
_LOCUS_EDGES = np.arange(0.4, 3.5, 0.1)  # in BP-RP
_LOCUS_BRIGHTEST_ABSOLUTE_G = 2.0


def table_colours(corrections: Corrections, log_teff: np.ndarray, log_g: np.ndarray) -> dict[str, jax.Array]:
    """The model's values of the dwarf table's columns, at solar metallicity. The table needs all of `BANDS`."""
    bc = dict(zip(corrections.bands, corrections(0.0, log_teff, log_g)[:, 0].T, strict=True))
    return {"BCv": bc["Bessell_V"]} | {name: bc[red] - bc[blue] for name, (blue, red) in COLUMNS.items()}


def learn(dwarfs: dict[str, np.ndarray], clusters: list[Cluster]) -> ColourResiduals:
    """From the dwarf table, and from the relation between G-RP and BP-RP in the clusters."""
    teff = _tables.array("teff")
    log_teff = np.log10(teff[(teff >= COOLEST) & (teff <= TEFF_FADE[0])])
    by_teff = smooth_basis(log_teff, _TEFF_LENGTH)
    size = np.interp(10**log_teff, _SIZE_TEFF, _SPECTRUM_SIZE)[:, None]
    by_wavelength = smooth_basis(np.log(_WAVELENGTH), _WAVELENGTH_LENGTH)
    published = Corrections(BANDS)
    bp_rp, g_rp, a_v = _gaia_locus(clusters)

    def residuals(unknowns: dict[str, jax.Array]) -> ColourResiduals:
        own = _OWN_SIZE * unknowns["own"] @ by_teff.T
        spectrum = size * (by_teff @ unknowns["spectrum"] @ by_wavelength.T)
        return ColourResiduals(log_teff, _WAVELENGTH, spectrum, dict(zip(BANDS, own, strict=True)))

    def misfits(unknowns: dict[str, jax.Array]) -> jax.Array:
        mended = residuals(unknowns).applied(published, jnp)
        rows = np.log10(dwarfs["Teff"]) + _TEFF_ERROR * unknowns["row_teff"]
        model = table_colours(mended, rows, dwarfs["log_g"])
        misses = [(values - dwarfs[name])[np.isfinite(dwarfs[name])] / _COLOUR_ERROR for name, values in model.items()]
        correction, ratio, _ = jnp.moveaxis(mended(0.0, rows, dwarfs["log_g"])[::-1, :, -len(GAIA) :], 1, 0)
        g, bp, rp = (a_v * ratio - correction).T
        return jnp.concatenate([*misses, (jnp.interp(bp_rp, bp - rp, g - rp) - g_rp) / _LOCUS_ERROR])

    start = {
        "spectrum": np.zeros((by_teff.shape[1], by_wavelength.shape[1])),
        "own": np.zeros((len(BANDS), by_teff.shape[1])),
        "row_teff": np.zeros_like(dwarfs["Teff"]),
    }
    return jax.device_get(residuals(solve(misfits, start)))


def _gaia_locus(clusters: list[Cluster]) -> tuple[np.ndarray, np.ndarray, float]:
    """Dwarfs' median BP-RP and G-RP in bins of the first, and the clusters' median A_V."""
    stars = []
    for c in clusters:
        kept = c.absolute_g > _LOCUS_BRIGHTEST_ABSOLUTE_G
        stars.append(np.column_stack([c.bp_rp, c.g_rp])[kept])
    colours = np.concatenate(stars)
    bins = np.digitize(colours[:, 0], _LOCUS_EDGES)
    medians = np.array([np.median(colours[bins == k], axis=0) for k in range(1, _LOCUS_EDGES.size) if k in bins])
    return medians[:, 0], medians[:, 1], float(np.median([c.a_v for c in clusters]))
