"""Today's fields, worked out from those that older files have. The table of saved classes refers to these."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxcluster._ids import keep_ids
from jaxcluster._opaque import UNKNOWN, Opaque
from jaxcluster.photometry import Photometry, pack_others
from jaxcluster.sfh._kernels.cells import Cells
from jaxcluster.sfh._kernels.comparisons import KINDS, Comparison
from jaxcluster.sfh._kernels.layouts import explained_stars

Fields = Mapping[str, Any]


def sfh_comparison(fields: Fields) -> Comparison:
    """A history's comparison, from the arrays that its likelihood once held itself."""
    return KINDS[fields["kind"]](fields["_log_uniform"], fields["_field"], fields["_observed"])


def row_numbers(counted: str) -> Callable[[Fields], Opaque]:
    """The ids of a likelihood that kept none. Its field `counted` has an entry for each object."""
    return lambda fields: keep_ids(None, len(fields[counted]))


def sfh_explained(fields: Fields) -> Opaque:
    """Which stars are explained. Where that takes the cells' edges, it is left to `sfh_from_inputs`."""
    stars = len(fields["_mag"])
    if fields["_observed"] is not None and fields["_far"].any():
        return UNKNOWN
    return Opaque(explained_stars(fields["_far"], np.arange(stars)))


def ids_from_inputs(like: Any, inputs: Fields) -> Fields:
    """The catalogue's own ids, which older files hold only among their inputs."""
    photometry = inputs["photometry"]
    return {"_ids": keep_ids(photometry.ids, len(photometry))}


def sfh_from_inputs(like: Any, inputs: Fields) -> Fields:
    """The ids, and which stars lie in unexplained cells."""
    found = dict(ids_from_inputs(like, inputs))
    if like._explained.value is None:
        # The resolution sets only the cells' nodes, which are not needed.
        cells = Cells(like.bands, like._mag, inputs["cells"], inputs["completeness"], resolution=np.inf)
        found["_explained"] = Opaque(explained_stars(like._far, cells.cell_of_star))
    return found


def others_as_text(phot: Photometry) -> Opaque | None:
    """A catalogue's classes and extra columns as lists, since an array of text can't be saved."""
    if phot._others is None:
        return None
    classes = None if phot.classes is None else phot.classes.tolist()
    extra = [(name, values.dtype.str, values.tolist()) for name, values in phot.extra.items()]
    return Opaque((classes, extra, phot.membership_is_prior))


def others_from_text(fields: Fields) -> Opaque | None:
    """The reverse of `others_as_text`."""
    if fields["_others"] is None:
        return None
    classes, extra, membership_is_prior = fields["_others"].value
    columns = {name: np.array(values, dtype) for name, dtype, values in extra}
    return pack_others(classes, columns, membership_is_prior, len(fields["mag"]))
