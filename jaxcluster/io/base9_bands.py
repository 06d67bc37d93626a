"""BASE-9's names for bands, which its .phot and .model files share. They are those of its source, Filters.cpp."""

import re

_GAIA = {"G": "Gaia_G_EDR3", "G_BP": "Gaia_BP_EDR3", "G_RP": "Gaia_RP_EDR3"}
# A regular expression, of any case, and the band. {0} is its group as written in a filter's name.
_CAMERAS = (
    (r"F(435W|475W|502N|550M|555W|606W|625W|658N|660N|775W|814W|850LP)", "ACS_WFC_F{0}"),
    (r"UVf(\d{3}W)", "WFC3_UVIS_F{0}"),
    (r"WFC(1\d\d)W?", "WFC3_IR_F{0}W"),
    (r"WFC([2-9]\d\dW)1?", "WFC3_UVIS_F{0}"),
    (r"JW(\d{3}W2?)", "NIRCAM_F{0}"),
)
_SURVEYS = {
    **{f"{letter}_ps": f"PS_{letter}" for letter in "grizyw"},
    **{f"{letter.lower()}_2m": f"2MASS_{letter}" for letter in ("J", "H", "Ks")},
}


def band_name(name: str) -> str:
    """What BASE-9 means by a band.

    A bare HST filter is ACS's, `UVf275w` and `WFC275W` are WFC3's, `JW090W` is NIRCam's, a small letter is SDSS's,
    `g_ps` is Pan-STARRS's and `J_2M` is 2MASS's. `G`, `G_BP` and `G_RP` have been Gaia EDR3's since June 2022.

    Args:
        name: As a BASE-9 file writes it.

    Returns:
        The band's full name. Any other name, such as `V` or `W1`, is returned as it is.
    """
    if name in tuple("ugriz"):
        return f"SDSS_{name}"
    if name.upper() in _GAIA:
        return _GAIA[name.upper()]
    for pattern, band in _CAMERAS:
        if found := re.fullmatch(pattern, name, re.IGNORECASE):
            return band.format(found[1].upper())
    return _SURVEYS.get(name.lower(), name)
