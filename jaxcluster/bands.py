"""Band names: MIST's spellings, and the other usual ones."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache

# The ways people write each camera, and the filters for which models are shipped.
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


def _fold(name: str) -> str:
    return re.sub(r"[\s_./-]", "", name).lower().removeprefix("hst")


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


@cache
def _meanings() -> dict[str, set[str]]:
    table: dict[str, set[str]] = {}
    for spelling, band in _spellings():
        table.setdefault(_fold(spelling), set()).add(band)
    return table


def meanings(name: str) -> list[str]:
    """Every known band that the name could stand for."""
    if name in ("U", "R", "I"):  # by long custom the capitals are Johnson-Cousins
        return [f"Bessell_{name}"]
    return sorted(_meanings().get(_fold(name), ()))


def canonical(name: str) -> str:
    """MIST's name for a band. A name that is not known, such as a user's own band, is kept as it is."""
    if not isinstance(name, str):
        raise TypeError(f"A band's name must be a string, not {name!r}.")
    found = meanings(name.strip()) or [name.strip()]
    if len(found) > 1:
        raise ValueError(f"The band {name.strip()!r} could mean any of {', '.join(found)}. Give the full name.")
    return str(found[0])


def usual_meaning(name: str) -> str:
    """The shipped band that serves for a name given without a curve: WFC3/IR's for a bare "F160W".

    A name with no such meaning, or with several, is returned as it is.
    """
    if name.upper() in _WFC3_IR_FILTERS:
        return f"WFC3_IR_{name.upper()}"
    found = meanings(name)
    return found[0] if len(found) == 1 else name


def components(name: str) -> tuple[str, ...]:
    """The two bands of a colour such as "B-V", or else the one band named."""
    for split in (k for k, letter in enumerate(name) if letter == "-"):
        first, second = name[:split].strip(), name[split + 1 :].strip()
        if meanings(first) and meanings(second):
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
        raise ValueError(
            f"The {owner} lacks the band {', '.join(missing)}; it has {', '.join(available)}. {remedy}".strip()
        )
    return [available.index(band) if band in available else usual.index(usual_meaning(band)) for band in wanted]
