"""Whether each column is in Vega, AB or ST magnitudes, and what makes it Vega."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from jaxcluster._util import warn
from jaxcluster.bands import is_bare, is_known, usual_meaning
from jaxcluster.io import band_columns
from jaxcluster.io.catalogues.choose import Choice
from jaxcluster.io.magnitude_systems import BY_CUSTOM_AB, USUALLY_AB
from jaxcluster.io.names import called
from jaxcluster.io.table import Guess, SourceTable
from jaxcluster.stellar import ab_offset
from jaxcluster.stellar.corrections import is_shipped, pivot_wavelength

_NAMES = {"vega": "Vega", "ab": "AB", "st": "ST", "mixed": "AB in one band"}
_CUSTOMS = {"Bessell_": "vega", "2MASS_": "vega", "Gaia_": "vega"} | dict.fromkeys(BY_CUSTOM_AB + USUALLY_AB, "ab")
_MENTIONS = {
    "vega": re.compile(r"(?i)\bvega(mag)?\b"),
    "ab": re.compile(r"\bAB[ -]?(?i:mag|system|photometry)|\(AB\)|\bin (the )?AB\b"),
}
_SAME_IN_AB_AND_ST = 5475.4  # Angstrom
_REMEDY = "Give system='ab' or system='vega'."


def decide(table: SourceTable, choices: Sequence[Choice], told: str | None) -> dict[str, str]:
    """The system of each of these bands and colours. Each goes into the report, with its evidence.

    Args:
        table: The catalogue.
        choices: Its columns of magnitudes, and none of fluxes.
        told: The user's word. It is for the columns that don't say; if they all do, it overrules them.
    """
    stated = {choice.name: _stated(table, choice) for choice in choices}
    stated |= _inherited(choices, stated)
    overrules = told is not None and None not in stated.values()
    columns = defaultdict(list)
    systems = {}
    for choice in choices:
        said = stated[choice.name]
        if told is not None and (said is None or overrules):
            if said is not None and said.choice != told:
                warn(
                    f"{table.label}: {choice.offer.column} is read as {_NAMES[told]}, as you asked. "
                    f"But it seems to be {_NAMES[said.choice]}, since {said.evidence}."
                )
            said = Guess(told, "system= says so")
        guess = said or _unstated(table, choice)
        systems[choice.name] = guess.choice
        columns[guess].append(called(choice.offer.column))

    for guess, names in columns.items():
        verb = "is" if len(names) == 1 else "are"
        what = (
            f"{verb} in Vega magnitudes" if guess.choice == "vega" else f"converted from {_NAMES[guess.choice]} to Vega"
        )
        table.note_guess(f"{', '.join(names)} {what}", guess.evidence, _REMEDY)
    return systems


def offset(table: SourceTable, choice: Choice, system: str) -> float:
    """What to subtract from a band or a colour in this system, to make it Vega."""
    if system == "vega":
        return 0.0
    if unknown := [band for band in choice.bands if not is_shipped(band)]:
        raise ValueError(
            f"{table.label}: {choice.offer.column} can't be converted to Vega, since jaxcluster has no curve for "
            f"{unknown[0]}. Leave it out with bands=; or convert it with jc.stellar.ab_offset(jc.stellar.Band(...))."
        )
    offsets = [ab_offset(band) for band in choice.bands]
    if system == "mixed":
        offsets = [x * (_custom(band) == "ab") for x, band in zip(offsets, choice.bands, strict=True)]
    if system == "st":
        offsets = [
            x + 5 * np.log10(pivot(band) / _SAME_IN_AB_AND_ST) for x, band in zip(offsets, choice.bands, strict=True)
        ]
    return float(offsets[0] - sum(offsets[1:]))


def pivot(band: str) -> float:
    """The pivot wavelength of a shipped band, in Angstrom."""
    return float(pivot_wavelength(band) or np.nan)


def _stated(table: SourceTable, choice: Choice) -> Guess | None:
    """What the column's unit, name, description or layout says."""
    column = table.columns[choice.offer.column]
    if system := table.unit(choice.offer.column).system:
        return Guess(system, "the unit says so")
    if system := band_columns.parse(column.name).system:
        return Guess(system, "the name says so")
    return _mentioned(column.description, "the description") or choice.offer.system


def _inherited(choices: Sequence[Choice], stated: Mapping[str, Guess | None]) -> dict[str, Guess]:
    """The system of the colours that state none, if the table's magnitudes all state the same one."""
    guesses = [stated[choice.name] for choice in choices if len(choice.bands) == 1]
    of_magnitudes = {None if guess is None else guess.choice for guess in guesses}
    if len(of_magnitudes) != 1 or (system := of_magnitudes.pop()) is None:
        return {}
    return {name: Guess(system, "the magnitudes are") for name, guess in stated.items() if guess is None}


def _mentioned(text: str, where: str) -> Guess | None:
    found = [system for system, mention in _MENTIONS.items() if mention.search(text)]
    return Guess(found[0], f"{where} says so") if len(found) == 1 else None


def _unstated(table: SourceTable, choice: Choice) -> Guess:
    """By the custom of the band's survey. HST, JWST and WISE have none, so the table's header is searched."""
    customs = {_custom(band) for band in choice.bands}
    mentioned = _mentioned(table.opening, "the table's header")
    usually_ab = [band for band in choice.bands if usual_meaning(band).startswith(USUALLY_AB)]
    if usually_ab and mentioned and mentioned.choice == "vega":
        return Guess("vega", None)  # the header may be speaking of other columns
    # A bare name, such as NUV, may be another instrument's.
    is_sure = mentioned is not None or not any(is_bare(band, usual_meaning(band)) for band in usually_ab)
    if "ab" in customs and len(customs) > 1:
        return Guess("mixed", "that is each survey's custom" if is_sure else None)
    if len(customs) == 1 and (custom := customs.pop()):
        return Guess(custom, "that is the survey's custom" if is_sure else None)
    if mentioned:
        return mentioned
    if any(band.upper().startswith("NIRCAM") for band in choice.bands):  # AB is as usual as Vega there
        raise ValueError(f"{table.label}: is {choice.offer.column} in AB or in Vega magnitudes? {_REMEDY}")
    return Guess("vega", None)


def _custom(band: str) -> str | None:
    if not is_known(band) and not band.startswith("Gaia_"):
        return None
    return next((system for start, system in _CUSTOMS.items() if usual_meaning(band).startswith(start)), None)
