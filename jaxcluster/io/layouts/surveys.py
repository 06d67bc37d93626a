"""The declared layouts. To add a survey, add its declaration to `LAYOUTS`.

The first that fits a table says what the table is. Each later one is offered the columns that are left.
"""

from jaxcluster.io.layouts import base9, gaia, general
from jaxcluster.io.layouts.layout import Layout


def _with_camera(camera: str, filters: str) -> dict[str, str]:
    return {name: f"{camera}_{name}" for name in filters.split()}


def _of_release(release: str) -> dict[str, str]:
    return {name: f"Gaia_{name}_{release}" for name in ("G", "BP", "RP")}


_M31_DISTANCE_MODULUS = 24.47  # as PHAT adopts
_PHAT_BANDS = _with_camera("ACS_WFC", "F475W F814W") | _with_camera("WFC3_IR", "F110W F160W")
_HUGS_BANDS = _with_camera("WFC3_UVIS", "F275W F336W F438W") | _with_camera("ACS_WFC", "F606W F814W")
_HUGS_EACH_BAND = ("{}", "{}_RMS", "{}_QFIT", "{}_SHARP", "{}_NFOUND", "{}_NGOOD")
_PHANGS_MAGNITUDES = ("PHANGS_{}_VEGA", "PHANGS_{}_VEGA_TOT", "PHANGS_{}_mJy", "PHANGS_{}_mJy_TOT")
_PHANGS_CLASSES = ("PHANGS_CLUSTER_CLASS_HUMAN", "PHANGS_CLUSTER_CLASS_ML_VGG")
_EUCLID_FILTERS = "VIS Y J H"
_PLAIN_MAGNITUDES = ("{}mag", "{}_mag", "mag_{}", "{}")
_GAIA_MEMBERSHIP = ("Prob", "probability", "probs")  # elsewhere these may be the chance of anything


def _any_of(templates: tuple[str, ...], band: str) -> str:
    return "|".join(template.format(band) for template in templates)


def _phangs_has(band: str) -> tuple[str]:
    return (_any_of(_PHANGS_MAGNITUDES, band),)


GENERAL = Layout("no declared layout", find=general.offers)

LAYOUTS = (
    Layout(
        "BASE-9",
        signature=("mass1|massRatio|CMprior|useDBI",),
        find=base9.offers,
        membership=("CMprior",),
        membership_is_prior=True,
        keep=("stage",),
        check=base9.note_ignored_bands,
    ),
    # PHANGS took F438W only of galaxies with no images from ACS. For the others, the cameras of V and I vary.
    Layout(
        "PHANGS-HST, with a galaxy that ACS observed",
        signature=_phangs_has("F435W"),
        magnitudes=_PHANGS_MAGNITUDES,
        class_columns=_PHANGS_CLASSES,
    ),
    Layout(
        "PHANGS-HST, all in WFC3 since it has F438W",
        signature=_phangs_has("F438W"),
        magnitudes=_PHANGS_MAGNITUDES,
        bands=_with_camera("WFC3_UVIS", "F555W F814W"),
        class_columns=_PHANGS_CLASSES,
    ),
    Layout("PHANGS-HST", signature=_phangs_has("F555W"), magnitudes=_PHANGS_MAGNITUDES, class_columns=_PHANGS_CLASSES),
    Layout(
        "PHAT's clusters of M31 (Johnson et al. 2015)",
        signature=("APID", "F475W"),
        bands=_PHAT_BANDS,
        system="vega",
        aperture_correction="mcor",
        distance_modulus=_M31_DISTANCE_MODULUS,
    ),
    Layout(
        "PHAT's first-year clusters of M31 (Johnson et al. 2012), in aperture magnitudes",
        signature=("PCID", "F475W"),
        bands=_PHAT_BANDS,
        system="vega",
        distance_modulus=_M31_DISTANCE_MODULUS,
    ),
    Layout(
        "PHAT's stars of M31 (Dalcanton et al. 2012)",
        signature=("F475W_VEGA", "F814W_VEGA", "INSIDE_BRICK|APID"),
        magnitudes=("{}_VEGA",),
        bands=_PHAT_BANDS,
        distance_modulus=_M31_DISTANCE_MODULUS,
        stands_alone=False,
    ),
    Layout(
        "the ACS survey of globular clusters (Sarajedini et al. 2007)",
        signature=("Vvega", "Ivega", "VIvega|Vground"),
        magnitudes=("{}vega",),
        bands={"V": "ACS_WFC_F606W", "I": "ACS_WFC_F814W"},
        only_these_bands=True,
        system="vega",
    ),
    Layout(
        "HUGS (Nardiello et al. 2018)",
        signature=("F275W_RMS", "F336W_RMS", "F438W_RMS", "F606W_RMS", "F814W_RMS"),
        errors=("{}_RMS",),
        bands=_HUGS_BANDS,
        only_these_bands=True,
        system="vega",
        header=(
            *("X", "Y"),
            *(template.format(band) for band in _HUGS_BANDS for template in _HUGS_EACH_BAND),
            *("MP", "RA", "Dec", "ID", "iteration"),
        ),
        membership=("MP",),
        membership_scale=100,
        remark="The errors are the scatter between exposures, as published",
    ),
    Layout("DOLPHOT", magnitudes=("{}_VEGA", "{}_AB"), stands_alone=False),
    Layout(
        "Hunt & Reffert's members of Gaia clusters",
        signature=("Name", "ID", "GaiaDR3|source_id", "Prob|probability"),
        find=gaia.offers,
        bands=_of_release("EDR3"),
        ids=("GaiaDR3", "source_id"),
        membership=_GAIA_MEMBERSHIP,
    ),
    Layout(
        "Cantat-Gaudin's members of Gaia clusters",
        signature=("Cluster", "Proba|PMemb", "o_Gmag|phot_g_n_obs", "RADEcor|ra_dec_corr", "BP-RP|bp_rp"),
        find=gaia.offers,
        bands=_of_release("DR2Rev"),
    ),
    Layout(
        "Vasiliev & Baumgardt's stars of globular clusters",
        signature=("g_mag", "bp_rp", "qflag", "memberprob"),
        find=gaia.offers,
        bands=_of_release("EDR3"),
    ),
    Layout(
        "the Gaia archive",
        signature=("phot_g_mean_mag|phot_g_mean_flux",),
        find=gaia.offers,
        membership=_GAIA_MEMBERSHIP,
    ),
    Layout("Gaia at VizieR", signature=("Gmag", "Source|RA_ICRS"), find=gaia.offers, membership=_GAIA_MEMBERSHIP),
    Layout("Gaia", find=gaia.offers, membership=_GAIA_MEMBERSHIP),
    Layout(
        "Euclid",
        signature=tuple(_any_of(_PLAIN_MAGNITUDES, band) for band in _EUCLID_FILTERS.split()),
        magnitudes=_PLAIN_MAGNITUDES,
        bands=_with_camera("Euclid", _EUCLID_FILTERS),
        only_these_bands=True,
    ),
    GENERAL,
    Layout(
        "2MASS",
        magnitudes=("{}_m",),
        errors=("{}_msigcom", "{}_cmsig"),
        bands={"j": "2MASS_J", "h": "2MASS_H", "k": "2MASS_Ks", "ks": "2MASS_Ks"},
        only_these_bands=True,
        system="vega",
    ),
    Layout(
        "SDSS",
        magnitudes=("psfMag_{}",),
        errors=("psfMagErr_{}",),
        bands=_with_camera("SDSS", "u g r i z"),
        only_these_bands=True,
        system="ab",
    ),
    Layout(
        "Pan-STARRS",
        magnitudes=("{}MeanPSFMag", "{}_mean_psf_mag", "{}PSFMag"),
        bands=_with_camera("PS", "g r i z y"),
        only_these_bands=True,
        system="ab",
    ),
    Layout(
        "WISE",
        magnitudes=("{}mpro",),
        errors=("{}sigmpro",),
        bands=_with_camera("WISE", "W1 W2"),
        only_these_bands=True,
        system="vega",
        blank_error_is_limit=True,
        is_last_resort=True,
    ),
    Layout(
        "Rubin",
        signature=("coord_ra",),
        magnitudes=("{}_psfMag", "{}_psfFlux"),
        bands=_with_camera("LSST", "u g r i z y"),
        only_these_bands=True,
        system="ab",
        is_last_resort=True,
    ),
    Layout("columns named after their bands", find=general.other_surveys, is_last_resort=True),
)
