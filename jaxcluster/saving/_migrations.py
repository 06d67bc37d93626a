"""Today's fields, worked out from those that older files have. The table of saved classes refers to these."""

from collections.abc import Mapping
from typing import Any

from jaxcluster.sfh._kernels.comparisons import KINDS, Comparison

Fields = Mapping[str, Any]


def sfh_comparison(fields: Fields) -> Comparison:
    """A history's comparison, from the arrays that its likelihood once held itself."""
    return KINDS[fields["kind"]](fields["_log_uniform"], fields["_field"], fields["_observed"])
