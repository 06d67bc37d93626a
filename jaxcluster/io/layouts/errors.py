"""Which column holds a magnitude's error, and not a reddening or another band's error."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from jaxcluster.io.band_columns import bands_in, known_bands_in, parse, stem
from jaxcluster.io.layouts.layout import Errors
from jaxcluster.io.names import fold
from jaxcluster.io.table import SourceTable

_FORMS = (
    *("e_{}", "{}_err", "{}_error", "sig{}", "sigma_{}", "err_{}", "{}_e", "{}_sigma", "{}_unc", "{}_magerr"),
    *("e{}", "e({})", "err{}", "{}err", "error_{}", "{}_uncertainty", "magerr_{}", "{}_sig"),
    *("{}_err_mmag", "e_{}_mmag"),
)
_SIDES = (("lo", "hi"), ("low", "high"), ("lower", "upper"), ("minus", "plus"), ("down", "up"))
_SIDE = re.compile(f"({'|'.join(side for sides in _SIDES for side in sides)})$")
_PUNCTUATION = re.compile(r"[\W_]")
_AFFIX_LETTERS = {tuple(_PUNCTUATION.sub("", affix) for affix in form.split("{}")) for form in _FORMS}
_LIKE_AN_ERROR = re.compile(rf"^e|err|sig|unc|e{_SIDE.pattern}|e$")
# A name that says nothing of its band. pandas and astropy number one that is repeated.
_BARE = re.compile(r"(?i)(err|error|sigma|sig|merr|mag_?err)([._]\d+)?")
_E_PREFIX = re.compile(r"(?i)e(?!rr)[_(]?")
_CAPITAL_E = re.compile(r"E(?!(?i:rr))")
_REDDENING = re.compile(r"(?i)redden|excess|extinction")


def pair(
    table: SourceTable, magnitudes: Sequence[str], spellings: Mapping[str, str] | None = None, by_place: bool = True
) -> dict[str, Errors]:
    """The errors of those columns that have any.

    Args:
        table: Whose columns they are.
        magnitudes: The columns of magnitudes and colours. Each has the first claim on an error of its own spelling.
        spellings: The name to go by, for each column that may be used. By default all are, under their own.
        by_place: Whether, if no error is named after its magnitude, a bare `err` or `sigma` may be one.
    """
    spellings = spellings or {name: column.name for name, column in table.columns.items()}
    colours = [name for name in magnitudes if _is_colour(spellings[name])]
    found = _by_name(table, [name for name in magnitudes if not _is_colour(spellings[name])], spellings)
    if colours:
        usual_prefixes = {_prefix(spellings.get(own.columns[0], own.columns[0])) for own in found.values()}
        found |= _of_colours(table, colours, spellings, usual_prefixes)
    return found if found or not by_place else _following(table, magnitudes)


def in_magnitudes(table: SourceTable, errors: Errors) -> np.ndarray:
    """The errors of a magnitude or a colour. One in dex is that of the flux's logarithm."""
    if errors.compute is not None:
        return errors.compute()
    columns = map(table.require, errors.columns)
    return averaged([2.5 * table.numbers(x) if table.unit(x).is_log else table.converted(x, "mag") for x in columns])


def averaged(sides: Sequence[np.ndarray]) -> np.ndarray:
    """One error from a lower and an upper one, of which the lower may be negative. A single error stays as it is."""
    return sides[0] if len(sides) == 1 else np.abs(sides).mean(axis=0)


def described(errors: Errors) -> str:
    """Their source, for the report."""
    if len(errors.columns) > 1:
        return f"the mean of {' and '.join(errors.columns)}"
    return ", ".join(filter(None, [*errors.columns, errors.source]))


def _by_name(table: SourceTable, magnitudes: Sequence[str], spellings: Mapping[str, str]) -> dict[str, Errors]:
    """The exact spellings are tried first, since R and r are different bands."""
    written = set(spellings.values())
    subjects = {name: of for name, spelling in spellings.items() if (of := _possible_subjects(spelling))}
    any_subject = set().union(*subjects.values())
    magnitudes = [x for x in magnitudes if {_letters(spellings[x]), _letters(stem(spellings[x]))} & any_subject]
    found = _lower_and_upper(table, magnitudes)
    known_as = {name: _known_as(spellings[name]) for name in magnitudes}
    if fluxes := [name for name in magnitudes if parse(spellings[name]).is_flux]:
        # Beside `V_flux` and `Vmag`, the error `V_err` is the magnitude's.
        other_stems = {parsed.stem for parsed in map(parse, written) if not parsed.is_flux}
        known_as |= {name: [spellings[name]] for name in fluxes if stem(spellings[name]) in other_stems}

    for simplify in (str, _without_decoration, fold):
        lacking = [name for name in magnitudes if name not in found]
        taken = {column for errors in found.values() for column in errors.columns}
        free = defaultdict(list)
        for name in subjects:
            if name not in taken and not _is_reddening(table, name):
                free[simplify(spellings[name])].append(name)
        for name in lacking:
            for wanted in _names_of_errors(known_as[name]):
                sides = [free.get(simplify(one), []) for one in wanted]
                if not all(sides) or name in sides[0]:
                    continue
                if simplify is str or not _is_exactly_anothers(spellings[sides[0][0]], written):
                    found[name] = Errors(tuple(_the_one(table, same) for same in sides))
                    break
    return found


def _lower_and_upper(table: SourceTable, magnitudes: Sequence[str]) -> dict[str, Errors]:
    """The errors of the magnitudes that have both of VizieR's, as `Vmag` may have `e_Vmag` and `E_Vmag`."""
    sides = {name: (f"e_{name}", f"E_{name}") for name in magnitudes if not _is_colour(name)}
    return {
        name: Errors(both)
        for name, both in sides.items()
        if all(side in table.columns and not _is_reddening(table, side) for side in both)
    }


def _known_as(magnitude: str) -> list[str]:
    """The names after which a column's error may be called: its own, and its band's."""
    return list(dict.fromkeys([magnitude, stem(magnitude)]))


def _letters(name: str) -> str:
    return _PUNCTUATION.sub("", name).lower()


def _possible_subjects(name: str) -> set[str]:
    """The `_letters` of whatever a column could be the error of. This spares trying every form of every name."""
    letters = _letters(name)
    if not _LIKE_AN_ERROR.search(letters):
        return set()
    return {
        text[len(start) : len(text) - len(end)]
        for text in {letters, _SIDE.sub("", letters)}
        for start, end in _AFFIX_LETTERS
        if text.startswith(start) and text.endswith(end)
    }


def _is_exactly_anothers(error: str, columns: set[str]) -> bool:
    """Whether an error's name is made of a column's, letter for letter, as `e_gmag` is of `gmag`."""
    affixes = (form.split("{}") for form in _FORMS)
    return any(
        error.startswith(start) and error.endswith(end) and error[len(start) : len(error) - len(end)] in columns
        for start, end in affixes
    )


def _names_of_errors(known_as: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """The usual names of a column's error, and then of its lower and upper errors."""
    symmetric = [form.format(name) for name in known_as for form in _FORMS]
    yield from ((name,) for name in symmetric)
    yield from ((f"{name}_{low}", f"{name}_{high}") for name in symmetric for low, high in _SIDES)


def _without_decoration(name: str) -> str:
    """`fold`, but with the case kept."""
    return name if fold(name).startswith("e(") else re.sub(r"[\s_.]", "", name)


def _the_one(table: SourceTable, same: Sequence[str]) -> str:
    """Of columns with one name. Those that differ are an error, once the errors are read."""
    return same[0] if len(same) == 1 else table.columns[same[0]].name


def _is_colour(name: str) -> bool:
    return 2 in (len(bands_in(stem(name))), len(known_bands_in(stem(name))))


def _is_reddening(table: SourceTable, name: str) -> bool:
    return bool(_REDDENING.search(table.columns[name].description))


def _prefix(error: str) -> str | None:
    return found[0] if (found := _E_PREFIX.match(error)) else None


def _of_colours(
    table: SourceTable, colours: Sequence[str], spellings: Mapping[str, str], usual_prefixes: set[str | None]
) -> dict[str, Errors]:
    """`e_B-V` and `eB-V` are errors. `E_B-V`, `e(B-V)` and `eBV` are so only if the magnitudes' begin alike."""
    sure = {f"e_{name}" for colour in colours for name in (spellings[colour], stem(spellings[colour]))}
    sure |= {f"e{spellings[colour]}" for colour in colours if "-" in spellings[colour]}
    allowed = {
        name: spelling
        for name, spelling in spellings.items()
        if spelling in sure or _prefix(spelling) in {None, *usual_prefixes}
    }
    found = _by_name(table, colours, allowed)
    why = "no reddening since the magnitudes' errors begin alike"
    return {name: own._replace(source=why) if _CAPITAL_E.match(own.columns[0]) else own for name, own in found.items()}


def _following(table: SourceTable, magnitudes: Sequence[str]) -> dict[str, Errors]:
    """The errors that are named only `err` or `sigma`, and stand right after their magnitudes."""
    after = dict(zip(table.names, table.names[1:], strict=False))
    bare = {name for name in table.names if _BARE.fullmatch(table.columns[name].name)}
    followed = [name for name in magnitudes if after.get(name) in bare]
    followed = [name for name in followed if "mag" in table.units.get(after[name], "mag").lower()]
    return {name: Errors((after[name],), source="which follows it") for name in followed}
