"""NIRCam's Vega-Sirius system, in which STScI's pipeline and DOLPHOT give their "Vega" magnitudes.

Its zero points are those of Sirius's spectrum, scaled to stand in for Vega's. Every other band has Vega itself at 0.
"""

import re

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


def magnitude_of_vega(band: str) -> float:
    """Vega's magnitude in a band: what to add to magnitudes that have Vega at 0, to make them jaxcluster's.

    Args:
        band: A full name, such as "NIRCAM_F090W".

    Returns:
        Up to 0.06 for NIRCam's bands, and 0 for any other.
    """
    nircam = _NIRCAM_BAND.fullmatch(band)
    return _NIRCAM.get(nircam[1].upper(), 0.0) if nircam else 0.0
