"""Each photometric system's own zero points, where they are not those of Vega's spectrum at magnitude 0."""

import math
import re

_AB_IN_JANSKY = 3631.0
# m_AB - m_Vega, for systems that define magnitude 0 by a flux.
PUBLISHED_AB_OFFSETS = {
    # The differences between the AB and VEGAMAG zero points of Riello et al. (2021) and Evans et al. (2018).
    "Gaia_G_EDR3": 0.1137,
    "Gaia_BP_EDR3": 0.0154,
    "Gaia_RP_EDR3": 0.3561,
    "Gaia_G_DR2Rev": 0.1001,
    "Gaia_BP_DR2Rev": 0.0373,
    "Gaia_RP_DR2Rev": 0.3535,
    # The flux densities of Cohen, Wheaton & Megeath (2003).
    "2MASS_J": 2.5 * math.log10(_AB_IN_JANSKY / 1594.0),
    "2MASS_H": 2.5 * math.log10(_AB_IN_JANSKY / 1024.0),
    "2MASS_Ks": 2.5 * math.log10(_AB_IN_JANSKY / 666.7),
    # The Explanatory Supplement to the WISE All-Sky Data Release, section IV.4.h.
    "WISE_W1": 2.699,
    "WISE_W2": 3.339,
}
_JOHNSON_COUSINS = 0.028  # Vega's V (Bohlin 2014); its colours are 0

# NIRCam's Vega-Sirius system, of STScI's pipeline and DOLPHOT, has Sirius's spectrum scaled to stand in for Vega's.
# 2.5 log10 of the ratio of the two flux densities of magnitude 0 in STScI's table for the calibration jwst_1126.pmap
# (NRC_ZPs_1126pmap.txt), as the mean of one detector in each of the two modules.
_NIRCAM = {
    "F070W": 0.0616,
    "F090W": 0.0342,
    "F115W": 0.0274,
    "F140M": 0.0222,
    "F150W": 0.0198,
    "F150W2": 0.0203,
    "F162M": 0.0151,
    "F164N": 0.0121,
    "F182M": 0.0113,
    "F187N": 0.0085,
    "F200W": 0.0115,
    "F210M": 0.0115,
    "F212N": 0.0123,
    "F250M": 0.0100,
    "F277W": 0.0076,
    "F300M": 0.0062,
    "F322W2": 0.0071,
    "F323N": 0.0065,
    "F335M": 0.0072,
    "F356W": 0.0065,
    "F360M": 0.0067,
    "F405N": 0.0003,
    "F410M": 0.0039,
    "F430M": 0.0030,
    "F444W": 0.0030,
    "F460M": 0.0014,
    "F466N": -0.0024,
    "F470N": 0.0011,
    "F480M": 0.0019,
}
_NIRCAM_BAND = re.compile(r"(?i)(?:jwst|nircam|jwst[\W_]?nircam)[\W_]?(F\d{3}(?:W2?|M|N))")


def vega_in_vega_sirius(band: str) -> float:
    """What to add to NIRCam magnitudes that have Vega at 0, to make them Vega-Sirius ones. It is 0 for other bands."""
    nircam = _NIRCAM_BAND.fullmatch(band)
    return _NIRCAM.get(nircam[1].upper(), 0.0) if nircam else 0.0


def magnitude_of_vega(band: str) -> float:
    """Vega's magnitude in a band that has none of the `PUBLISHED_AB_OFFSETS`, by its full name."""
    return _JOHNSON_COUSINS if band.startswith("Bessell_") else vega_in_vega_sirius(band)
