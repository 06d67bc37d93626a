"""Band names: MIST's spellings, and the other usual ones.

A spelling is treated in one of two ways:

- Those of the bands in `_CAMERAS`, and Gaia's, are replaced by the full name. See `meanings` and `canonical`.
- Those of the bands in `_KEPT` stay as the user wrote them, since programs and saved files use such names for bands
  of their own. They serve for the shipped band wherever bands are matched. See `usual_meaning`.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import product

# The ways people write each camera, and its filters.
_CAMERAS = {
    "WFC3_UVIS": (
        ("wfc3uvis", "wfc3uvis1", "wfc3uvis2", "wfc3", "uvis", "uv"),
        "F275W F336W F438W F475W F555W F606W F814W",
    ),
    "ACS_WFC": (("acswfc", "acs"), "F435W F475W F555W F606W F814W"),
    "Bessell": (("bessell", "bessel", "johnson", "cousins"), "U B V R I"),
    "2MASS": (("2mass", "twomass"), "J H Ks"),
    "PS": (("ps", "ps1", "panstarrs", "panstarrs1"), "g r i z y"),
    "SDSS": (("sdss", "sloan"), "u g r i z"),
    "NIRCAM": (("nircam", "jwst", "jwstnircam"), "F070W F090W F115W F150W F200W F277W F356W F444W"),
}
_GAIA_RELEASES = {"DR2Rev": ("dr2rev", "dr2"), "EDR3": ("edr3", "dr3")}
_OTHER = {"Rc": "Bessell_R", "Ic": "Bessell_I", "K": "2MASS_Ks", "2MASS_K": "2MASS_Ks"}
# NICMOS has filters of these names too, so a bare one is never renamed: it may be a user's own band.
_WFC3_IR_FILTERS = ("F105W", "F110W", "F125W", "F140W", "F160W")
_WFC3_IR_PREFIXES = ("wfc3ir", "wfc3", "ir")

_KEPT = {
    "WFC3_UVIS": (
        _CAMERAS["WFC3_UVIS"][0],
        "F200LP F218W F225W F280N F300X F343N F350LP F373N F390M F390W F395N F410M F467M F469N F475X F487N F502N "
        "F547M F600LP F621M F625W F631N F645N F656N F657N F658N F665N F673N F680N F689M F763M F775W F845M F850LP F953N "
        "FQ232N FQ243N FQ378N FQ387N FQ422M FQ436N FQ437N FQ492N FQ508N FQ575N FQ619N FQ634N FQ672N FQ674N FQ727N "
        "FQ750N FQ889N FQ906N FQ924N FQ937N",
    ),
    "WFC3_IR": (
        _WFC3_IR_PREFIXES,
        " ".join(_WFC3_IR_FILTERS) + " F098M F126N F127M F128N F130N F132N F139M F153M F164N F167N",
    ),
    "ACS_WFC": (_CAMERAS["ACS_WFC"][0], "F502N F550M F625W F658N F660N F775W F850LP F892N"),
    "NIRCAM": (
        _CAMERAS["NIRCAM"][0],
        "F150W2 F322W2 F140M F162M F182M F210M F250M F300M F335M F360M F410M F430M F460M F480M "
        "F164N F187N F212N F323N F405N F466N F470N",
    ),
    "Roman": (("roman", "romanwfi", "wfi", "wfirst"), "F062 F087 F106 F129 F146 F158 F184 F213"),
    "LSST": (("lsst", "rubin", "lsstcam", "lsstlsst", "lsst2023"), "u g r i z y"),
    "Euclid": (("euclid", "euclidnisp", "nisp"), "VIS Y J H"),
    "DECam": (("decam", "des", "ctiodecam"), "u g r i z Y"),
    "GALEX": (("galex", "galexgalex"), "FUV NUV"),
    "WISE": (("wise", "allwise", "catwise", "wisewise"), "W1 W2"),
}
# Other names of a band's filter.
_ALIASES = {
    **{f"Roman_F{name[1:]}": name for name in ("R062", "Z087", "Y106", "J129", "W146", "H158", "K213")},
    **{f"WISE_W{n}": f"w{n}mpro" for n in (1, 2)},
}
# Euclid's own notation. It counts only as written here: He is helium.
_EUCLID = {"I_E": "Euclid_VIS", "Y_E": "Euclid_Y", "J_E": "Euclid_J", "H_E": "Euclid_H"}
_SEPARATORS = re.compile(r"[\s_./-]")


def _fold(name: str) -> str:
    return _SEPARATORS.sub("", name).lower().removeprefix("hst")


def _spellings() -> Iterator[tuple[str, str]]:
    for camera, (prefixes, filters) in _CAMERAS.items():
        for name in filters.split():
            for prefix in ("", *prefixes):
                yield prefix + name, f"{camera}_{name}"
    for release, tags in _GAIA_RELEASES.items():
        for name in ("G", "BP", "RP"):
            for tag in ("", *tags):
                for spelling in (name + tag, f"gaia{name}{tag}", f"gaia{tag}{name}"):
                    yield spelling, f"Gaia_{name}_{release}"
    for name in _WFC3_IR_FILTERS:
        for prefix in _WFC3_IR_PREFIXES:
            yield prefix + name, f"WFC3_IR_{name}"
    yield from _OTHER.items()


def _kept_spellings() -> Iterator[tuple[str, str]]:
    for camera, (tags, filters) in _KEPT.items():
        for name in filters.split():
            band = f"{camera}_{name}"
            for written, tag in product({name, _ALIASES.get(band, name)}, ("", *tags)):
                yield tag + written, band
                yield written + tag, band


@cache
def _table(spellings: Callable[[], Iterator[tuple[str, str]]]) -> dict[str, set[str]]:
    table: dict[str, set[str]] = {}
    for spelling, band in spellings():
        table.setdefault(_fold(spelling), set()).add(band)
    return table


def meanings(name: str) -> list[str]:
    """The full names that may replace a name. There are none for a name that is kept as it is written."""
    if name in ("U", "R", "I"):  # by long custom the capitals are Johnson-Cousins
        return [f"Bessell_{name}"]
    return sorted(_table(_spellings).get(_fold(name), ()))


def kept_meanings(name: str) -> list[str]:
    """The other shipped bands that a name could stand for: GALEX's for "NUV", and Rubin's and DECam's for "g"."""
    if name in _EUCLID:
        return [_EUCLID[name]]
    return sorted(_table(_kept_spellings).get(_fold(name), ()))


def is_known(name: str) -> bool:
    """Whether a name could stand for any shipped band."""
    return bool(meanings(name) or kept_meanings(name))


def is_bare(name: str, band: str) -> bool:
    """Whether a name is only the filter of a band, without its camera or survey."""
    return _fold(name) == _fold(band.rpartition("_")[2])


def canonical(name: str) -> str:
    """MIST's name for a band. A name that is not known, such as a user's own band, is kept as it is."""
    if not isinstance(name, str):
        raise TypeError(f"A band's name must be a string, not {name!r}.")
    found = meanings(name.strip()) or [name.strip()]
    if len(found) > 1:
        raise ValueError(f"The band {name.strip()!r} could mean any of {', '.join(found)}. Give the full name.")
    return str(found[0])


@lru_cache(maxsize=4096)
def usual_meaning(name: str) -> str:
    """The shipped band that serves for a name given without a curve: WFC3/IR's for "F160W", Rubin's for "lsst_g".

    A name with no such meaning, or with several, is returned as it is.
    """
    found = meanings(name) or kept_meanings(name)
    return found[0] if len(found) == 1 else name


def components(name: str) -> tuple[str, ...]:
    """The two bands of a colour such as "B-V", or else the one band named."""
    for split in (k for k, letter in enumerate(name) if letter == "-"):
        first, second = name[:split].strip(), name[split + 1 :].strip()
        if is_known(first) and is_known(second):
            return canonical(first), canonical(second)
    return (name,)


def canonical_all(names: str | Iterable[str]) -> tuple[str, ...]:
    """The canonical names of one or more distinct bands."""
    bands = tuple(canonical(name) for name in ([names] if isinstance(names, str) else names))
    if not bands:
        raise ValueError("No bands were given. Name at least one.")
    if repeated := sorted({band for band in bands if bands.count(band) > 1}):
        raise ValueError(f"The band {', '.join(repeated)} is listed twice. Give each band once.")
    return bands


def columns(wanted: Sequence[str], available: Sequence[str], owner: str, remedy: str = "") -> list[int]:
    """Where each wanted band stands in `available`, which belongs to `owner`."""
    usual = [usual_meaning(band) for band in available]
    if missing := [band for band in wanted if usual_meaning(band) not in usual]:
        if len(options := kept_meanings(missing[0])) > 1 and not meanings(missing[0]):
            remedy = f"{missing[0]} could mean any of {', '.join(options)}: give the full name. {remedy}"
        raise ValueError(
            f"The {owner} lacks the band {', '.join(missing)}; it has {', '.join(available)}. {remedy}".strip()
        )
    return [available.index(band) if band in available else usual.index(usual_meaning(band)) for band in wanted]
