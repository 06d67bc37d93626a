"""Which column of a LEGUS catalogue holds the visual class.

After the fit's results and the number of filters, the catalogues end in one of these ways:

    class
    class (the inspectors' mode), their mean, ...
    class, its quality, H-alpha morphology, ...
    class, its quality, H-alpha morphology, another flag, selection flag
    selection flag, class, its quality, H-alpha morphology
    class, how it was reached, the inspectors' class, a machine's class, ...

So the class comes first, unless a selection flag does. What follows the class has to confirm it.
"""

from collections.abc import Sequence

import numpy as np

_CLASSES = (0, 1, 2, 3, 4, 5)  # some catalogues mark an object that was not inspected with 5
_CONTAMINANT = 4
_SELECTION_FLAGS = (0, 1, 2)  # found by the pipeline, or added by one of two inspectors
_METHODS = (0, 1, 3, 4, 6)  # by a machine, by people, or by both in some order
_NEARLY_ALL = 0.95  # the published catalogues have a few slips of the pen


def holds_classes(column: np.ndarray) -> bool:
    """Whether a column is of whole numbers, nearly all of which are classes."""
    given = column[~np.isnan(column)]
    return bool(given.size and _is_whole(given) and np.isin(given, _CLASSES).mean() > _NEARLY_ALL)


def find(ending: Sequence[np.ndarray]) -> tuple[int, str] | None:
    """The class's place and the evidence for it, or None if the numbers leave it in doubt.

    Args:
        ending: The columns from the number of filters on.
    """
    columns = [np.nan_to_num(column) for column in ending]
    if len(columns) < 2 or not _is_whole(columns[0]):
        return None
    place = 2 if len(columns) > 2 and _is_selection_flag(columns[1], columns[2]) else 1
    if not holds_classes(columns[place]):
        return None
    evidence = _confirmation(columns[place], columns[place + 1 :])
    return None if evidence is None else (place, evidence)


def _is_whole(column: np.ndarray) -> bool:
    return bool((column == np.rint(column)).all())


def _is_selection_flag(column: np.ndarray, following: np.ndarray) -> bool:
    """A flag is 0 for most of the objects that the next column classifies, which a class would not be."""
    classified = following > 0
    if not (np.isin(column, _SELECTION_FLAGS).all() and classified.any()):
        return False
    return bool(np.mean(column[classified] == 0) > 0.5)


def _confirmation(classes: np.ndarray, later: list[np.ndarray]) -> str | None:
    """Why the later columns show that this one is the class, if they do."""
    if not later or not classes.any():
        return None if any(column.any() for column in later) else "it is the last that is filled"
    following = later[0]
    if _is_mean(following, classes):
        return "it is followed by the inspectors' mean"
    if len(later) >= 2 and _is_quality(following, classes):
        return "it is followed by its quality and the H-alpha morphology"
    if len(later) >= 3 and np.isin(following, _METHODS).all() and following.max() > max(_SELECTION_FLAGS):
        return "it is followed by how it was reached"
    if not any(_contradicts(column, classes) for column in later):
        return "no later column has other classes"
    return None


def _is_mean(column: np.ndarray, classes: np.ndarray) -> bool:
    """A mean of classes has fractions, and is 0 for the objects that were not inspected."""
    in_step = ((column == 0) == (classes == 0)) & (column <= _CONTAMINANT)
    return bool(in_step.mean() > _NEARLY_ALL and not _is_whole(column))


def _is_quality(column: np.ndarray, classes: np.ndarray) -> bool:
    """A quality is 1 (certain) to 3 (possible) for a cluster, and is given to nothing that was not inspected."""
    graded = column > 0
    if not graded.any():
        return False
    return bool(np.mean((column[graded] < _CONTAMINANT) & (classes[graded] > 0)) > _NEARLY_ALL)


def _contradicts(column: np.ndarray, classes: np.ndarray) -> bool:
    """Whether a column could be the class too, and then says something else of many objects."""
    if not holds_classes(column) or column.max() <= max(_SELECTION_FLAGS):
        return False
    classified = (column > 0) | (classes > 0)
    return bool(np.mean(column[classified] == classes[classified]) < 0.8)
